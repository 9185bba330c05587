"""From the stages' files to the published output: one joined file, a folder of parts, or a GeoTIFF."""

import os
import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np
import pyarrow as pa

from promethee_scale.model.errors import JobError, PrometheeError, RunError
from promethee_scale.model.job import CLASS, described, score_columns
from promethee_scale.model.limits import SHEET_ROWS
from promethee_scale.model.locations import is_url, joined, output_format, shown
from promethee_scale.model.names import listing
from promethee_scale.model.version import OUTPUT_FORMAT, VERSION
from promethee_scale.outputs import folder, geotiff, joining, parquet
from promethee_scale.outputs.publishing import bring, publish, withdraw, writing
from promethee_scale.outputs.reading import read_top
from promethee_scale.outputs.record_file import publish_with_record
from promethee_scale.runtime import disk
from promethee_scale.runtime.classifying import class_counts
from promethee_scale.runtime.job_stages import TOP_RANK, JobStages
from promethee_scale.runtime.pipeline import Pipeline
from promethee_scale.runtime.plan import Stage
from promethee_scale.runtime.prepared import Prepared
from promethee_scale.runtime.published import require_replaceable
from promethee_scale.runtime.session import Session
from promethee_scale.sources import companions, storage
from promethee_scale.stages import store
from promethee_scale.stages.task import Facts
from promethee_scale.stages.ties import SHOWN_ROWS, ties_in_words


class Delivery:
    def __init__(self, session: Session, prepared: Prepared, stages: JobStages) -> None:
        self._session, self._prepared, self._stages = session, prepared, stages
        self._format = output_format(session.output)
        self._counts = {
            **prepared.rule.summary,
            "rows": prepared.alternatives,
            "dropped": prepared.dropped,
            "missing": prepared.missing,
            "excluded": prepared.excluded,
            "groups": prepared.grouping.sizes.total() if prepared.grouping else None,
        }
        self._record = {
            "format": OUTPUT_FORMAT,
            "version": VERSION,
            "job": described(session.job),
            **{key: value for key, value in self._counts.items() if value not in (None, [])},
            "inputs": session.inputs,
            **session.hashes,
        }
        self._columns = {field.name: str(field.type) for field in prepared.labels.output_schema}
        if self._format == "workbook" and prepared.output_rows >= SHEET_ROWS:
            raise JobError(
                f"The ranking has {prepared.output_rows:,} rows, and a sheet holds {SHEET_ROWS - 1:,} under its "
                "header. Write only the best, with top = 1000 in the job, or write .csv or .parquet."
            )
        self._uploads = self._format == "folder" and is_url(session.output)
        self._bands = {name: TOP_RANK if name == "rank" else name for name in score_columns(session.job)}
        if self._format == "raster":
            self.goals = stages.behind([*self._bands.values()])
            self.output_bytes = 8 * len(self._bands) * prepared.output_rows
        else:
            self.goals = [parts := stages.parts(self._record, session.work.run if self._uploads else None)]
            self.goals += stages.behind([CLASS] * bool(prepared.classifier))
            self.output_bytes = parts.rows * parts.row_bytes * {"workbook": 7, "vector": 3}.get(str(self._format), 1)
        self._counting_ties = stages.counting_ties(None if self._format == "raster" else self.goals[0])
        self.goals += [stage for stage in self._counting_ties if stage not in self.goals]
        self._sidecar: str | None = None
        self.first_rows: pa.Table | None = None
        """Of a remote file, which the run may not be allowed to read back."""

    def run(self, pipeline: Pipeline) -> Facts:
        """Publish the output, and return the run's summary."""
        session = self._session
        if self._uploads:
            with writing(session.output):
                store.remove([joined(session.output, name) for name in folder.replaceable(session.output)])
        pipeline.run(self.goals, output_bytes=0 if self._uploads else self.output_bytes)
        swept, *dealt = map(session.runner.facts, self._counting_ties)
        unsorted = sum(facts["tied_past_the_top"] for each in dealt for facts in each)
        session.warn(_repeated_ids([name for facts in swept for name in facts.get("first_ids", ())][:SHOWN_ROWS]))
        summary = self._counts | {
            "ties": ties_in_words([facts["ties"] for facts in swept], unsorted, is_grouped=bool(self._prepared.groups)),
            "guesses": self._prepared.table.provenance.guesses,
            "guarded": sum(facts.get("guarded", 0) for facts in session.runner.facts(self.goals[0])),
            "warnings": session.warnings[session.passing_warnings :],
        }
        if self._prepared.classifier:
            summary["classes"] = class_counts(self._prepared, self._stages.columns[CLASS], session.runner)
        started = time.perf_counter()
        path = os.path.join(session.staging, "output.gpkg" if self._format == "vector" else "output")
        with disk.filling(os.path.dirname(session.staging)):
            if self._format == "folder":
                self._publish_folder(self.goals[0], path, summary)
            else:
                writers = {"raster": self._write_geotiff, "workbook": self._write_workbook, "vector": self._write_layer}
                writers.get(str(self._format), self._join)(path)
                self._publish_file(path)
        session.runner.count("write", time.perf_counter() - started)
        pipeline.tidy()
        return summary | {"warnings": session.warnings[session.passing_warnings :]}

    def _join(self, path: str) -> None:
        def opened() -> Iterator[IO[bytes]]:
            for location in self.goals[0].files:
                with store.reading(location):
                    part = storage.open_binary(location, sequential=False)
                with part:
                    yield part
                store.remove([location])  # So that the output is never on the disk twice.

        with open(path, "wb") as target:
            (joining.join_text if self._format == "text" else joining.join_parquet)(opened(), target)

    def _batches(self) -> Iterator[pa.RecordBatch]:
        for location in self.goals[0].files:
            with store.reading(location):
                yield from parquet.read(location, self._prepared.batch_rows)

    def _write_layer(self, path: str) -> None:
        from promethee_scale.outputs import geopackage

        labels, geometry = self._prepared.labels, self._prepared.table.geometry
        assert geometry
        rows, memory = (labels.output_schema, self._batches), self._session.own_task().memory
        geopackage.write(path, *rows, geometry, len(labels.leading_fields), self._record, memory)

    def _write_workbook(self, path: str) -> None:
        from promethee_scale.outputs import workbook
        from promethee_scale.outputs.worksheet import Contents

        prepared, labels, record = self._prepared, self._prepared.labels, self._record | {"columns": self._columns}
        contents = Contents(
            labels.output_schema, self._batches(), prepared.output_rows, len(labels.leading_fields), labels.shown_keys
        )
        workbook.write(path, contents, record)

    def _write_geotiff(self, path: str) -> None:
        session, grid = self._session, self._prepared.table.grid
        scores = self._stages.scores([*self._bands.values()])

        def band(name: str) -> geotiff.Band:
            def values(start: int, stop: int) -> np.ndarray:
                (column,) = scores.read([name], start, stop)
                if session.job.top:
                    return np.where(np.isnan(scores.read([TOP_RANK], start, stop)[0]), np.nan, column)
                return column

            return values

        assert grid
        bands = {name: band(score) for name, score in self._bands.items()}
        geotiff.write(path, grid, bands, self._record, session.own_threads)
        self._sidecar = geotiff.sidecar_for(path, grid)
        if lost := self._sidecar and geotiff.misplacing(path, grid):
            session.warn(f"A GeoTIFF cannot hold the input's placing: the two differ in {' and '.join(lost)}.")
        elif self._sidecar:
            session.warn(
                f"A GeoTIFF cannot hold the input's CRS, so that is in {shown(session.output)}{geotiff.SIDECAR}. "
                "Keep the two files together."
            )

    def _publish_file(self, path: str) -> None:
        session, output = self._session, self._session.output
        session.work.check()
        session.require_unchanged_input()
        self.first_rows = read_top(path, SHOWN_ROWS, self._format, self._columns) if is_url(output) else None
        if self._format == "text":
            publish_with_record(path, output, self._record | {"columns": self._columns}, session.staging)
            return
        require_replaceable(output)  # Again, as the run may have been long.
        publish(path, output, session.staging)
        if self._format != "raster":
            return
        try:
            for raster in {output, output if is_url(output) else os.path.realpath(output)}:
                for stale in companions.stale_beside(raster):
                    with writing(stale):
                        withdraw(stale)
        except PrometheeError as error:  # The output is in place, so the run has not failed.
            session.warn(f"A file that describes the previous output may remain beside the new one. {error}")
        if self._sidecar:
            publish(self._sidecar, output + geotiff.SIDECAR, session.staging)

    def _publish_folder(self, parts: Stage, path: str, summary: dict[str, Any]) -> None:
        session, output = self._session, self._session.output
        written = {
            folder.part_name(number, parts.tasks, session.work.run): (parts.files[number], facts["bytes"])
            for number, facts in enumerate(session.runner.facts(parts))
            if facts["rows"]
        }
        os.mkdir(path)
        if not self._uploads:
            list(storage.read_each(lambda name: bring(written[name][0], os.path.join(path, name)), written, 4))
        marker = Path(session.staging, folder.MARKER)
        marker.write_text(
            folder.marker_text(self._record, {name: size for name, (_, size) in written.items()}, summary)
        )
        session.work.check()
        session.require_unchanged_input()
        if self._uploads:
            if folder.names_in(output) != sorted(written):
                raise RunError(f"Something else wrote to {shown(output)} during the run. Run again, with nothing else.")
            publish(str(marker), joined(output, folder.MARKER), session.staging)
        else:
            bring(str(marker), os.path.join(path, folder.MARKER))
            folder.replaceable(output)
            folder.swap(path, output)


def _repeated_ids(first: list[str]) -> str | None:
    if not (repeated := [name for name, count in Counter(first).items() if count > 1]):
        return None
    return (
        f"The first {len(first)} rows repeat an id: {listing(repeated)}. Each row is ranked as an alternative of its "
        "own. If they are of different dates or places, set group_by to that column, or add it to id."
    )
