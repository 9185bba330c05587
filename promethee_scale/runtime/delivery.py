"""From the stages' files to the published output. Its format does the writing."""

import os
import time
from collections import Counter
from functools import partial

import numpy as np
import pyarrow as pa

from promethee_scale.formats.output import Finished, Part
from promethee_scale.model.job import described, score_columns
from promethee_scale.model.locations import is_url
from promethee_scale.model.names import listing
from promethee_scale.model.scores import CLASS
from promethee_scale.model.version import OUTPUT_FORMAT, VERSION
from promethee_scale.runtime import disk
from promethee_scale.runtime.classifying import class_counts
from promethee_scale.runtime.job_stages import TOP_RANK, JobStages
from promethee_scale.runtime.pipeline import Pipeline
from promethee_scale.runtime.plan import Stage
from promethee_scale.runtime.prepared import Prepared
from promethee_scale.runtime.session import Session
from promethee_scale.stages.task import Facts
from promethee_scale.stages.ties import SHOWN_ROWS, ties_in_words


class Delivery:
    def __init__(self, session: Session, prepared: Prepared, stages: JobStages) -> None:
        self._session, self._prepared, self._stages = session, prepared, stages
        self._format = session.output_format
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
        self._format.require_room(prepared.output_rows)
        self._uploads = self._format.uploads_parts(session.output)
        self._bands = {name: TOP_RANK if name == "rank" else name for name in score_columns(session.job)}
        self._parts: Stage | None = None
        if self._format.is_sorted:
            self._parts = parts = stages.parts(self._record, session.work.run if self._uploads else None)
            self.goals = [parts, *stages.behind([CLASS] if prepared.classifier else [])]
            self.output_bytes = parts.rows * parts.row_bytes * self._format.size_growth
        else:
            self.goals = stages.behind([*self._bands.values()])
            self.output_bytes = 8 * len(self._bands) * prepared.output_rows
        self._counting_ties = stages.counting_ties(self._parts)
        self.goals += [stage for stage in self._counting_ties if stage not in self.goals]
        self.first_rows: pa.Table | None = None
        """Of a remote file, which the run may not be allowed to read back."""

    def run(self, pipeline: Pipeline) -> Facts:
        """Publish the output, and return the run's summary."""
        session = self._session
        if self._uploads:
            self._format.clear_for_parts(session.output)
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
        with disk.filling(os.path.dirname(session.staging)):
            self._publish(self._finished(summary))
        session.runner.count("write", time.perf_counter() - started)
        pipeline.tidy()
        return summary | {"warnings": session.warnings[session.passing_warnings :]}

    def _finished(self, summary: Facts) -> Finished:
        session, prepared = self._session, self._prepared
        written = zip(self._parts.files, session.runner.facts(self._parts), strict=True) if self._parts else ()
        return Finished(
            location=session.output,
            labels=prepared.labels,
            record=self._record,
            summary=summary,
            rows=prepared.output_rows,
            batch_rows=prepared.batch_rows,
            parts=[Part(location, facts["rows"], facts["bytes"]) for location, facts in written],
            bands={name: partial(self._band, score) for name, score in self._bands.items()},
            staging=session.staging,
            run=session.work.run,
            memory=session.own_task().memory,
            threads=session.own_threads,
            warn=session.warn,
        )

    def _band(self, name: str, start: int, stop: int) -> np.ndarray:
        names = [name, TOP_RANK] if self._session.job.top else [name]
        column, *top = self._stages.scores(names).read(names, start, stop)
        return np.where(np.isnan(top[0]), np.nan, column) if top else column

    def _publish(self, ranking: Finished) -> None:
        session, output = self._session, self._format
        output.write(path := os.path.join(session.staging, output.staged_name), ranking)
        session.work.check()
        session.require_unchanged_input()
        self.first_rows = output.first_rows(path, ranking, SHOWN_ROWS) if is_url(session.output) else None
        if not self._uploads:
            output.require_replaceable(session.output)  # Again, as the run may have been long.
        output.publish(path, ranking)


def _repeated_ids(first: list[str]) -> str | None:
    if not (repeated := [name for name, count in Counter(first).items() if count > 1]):
        return None
    return (
        f"The first {len(first)} rows repeat an id: {listing(repeated)}. Each row is ranked as an alternative of its "
        "own. If they are of different dates or places, set group_by to that column, or add it to id."
    )
