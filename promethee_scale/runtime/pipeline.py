"""The task graph of a job: sort and scan for each criterion, merge for each bucket, then ranks and the output."""

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from promethee_scale.model.criterion import normalised_weights
from promethee_scale.model.job import score_columns
from promethee_scale.model.locations import format_of, is_url
from promethee_scale.model.version import VERSION
from promethee_scale.runtime import disk
from promethee_scale.runtime.folders import remove
from promethee_scale.runtime.local import LocalExecutor
from promethee_scale.runtime.prepared import make_step, names_of, prepare
from promethee_scale.runtime.session import Session
from promethee_scale.runtime.steps import Step
from promethee_scale.runtime.work_folder import hash_of
from promethee_scale.sources.values import constant_warning
from promethee_scale.stages import merge, rank, row_ranks, scan, sort
from promethee_scale.stages.scores import Scores
from promethee_scale.stages.scratch_files import Buckets, RowValues

_RANKED_FLOWS = {"rank": "phi", "rank_plus": "phi_plus", "rank_minus": "phi_minus"}


def own_flow(position: int) -> str:
    """The name under which `Pipeline.scores` gives a criterion's net flow, even if two criteria share a column."""
    return f"flow {position}"


class Pipeline:
    def __init__(self, session: Session) -> None:
        self.session, self.prepared = session, prepare(session)
        self.weights = normalised_weights(session.job.criteria)
        self._buckets = Buckets.for_rows(self.prepared.table.rows)
        self._scans = self._scan_steps()
        self._merges = self._merge_steps()
        merged = RowValues([step.path for step in self._merges], 1 << self._buckets.bits, 2)
        self._merged = Scores(self._buckets.rows, merged)
        self._columns = self._own_flow_steps() | self._rank_steps()
        sorts = [need for step in self._scans for need in step.needs]
        steps = [*self.prepared.steps, *sorts, *self._scans, *self._merges, *self._columns.values()]
        session.work.keep_only({step.path for step in steps} | {published_path(session)})

    def scores(self, names: Sequence[str], *, with_output: bool = False) -> Scores:
        """Run what it takes to read these columns in row order. The flows always come with them."""
        runner = self.session.runner
        wanted = [self._columns[name] for name in names if name in self._columns]
        self._require_space(names, with_output)
        facts = runner.run(self._scans)
        criteria = self.session.job.criteria
        self.session.warn(*(constant_warning(c) for c, found in zip(criteria, facts, strict=True) if found["constant"]))
        runner.run([*self._merges, *(step for step in wanted if step.stage == "merge")])
        if self._frees_scratch and with_output:  # The output is the last step, and reads only merged files.
            for step in self._scans:
                remove(step.path)
        runner.run(wanted, alone=True)
        return self._with_columns(names)

    def write_output(self, record: dict[str, Any]) -> tuple[str, int]:
        """Write the output among the scratch files. Return its path, and how many cells were guarded."""
        session, prepared = self.session, self.prepared
        names = score_columns(session.job)
        if format_of(session.output) != "raster":
            names.remove("rank")  # A sorted output gets its ranks on the way out.
        path = os.path.join(session.work.temporary, "output")
        arguments = (
            self.scores(names, with_output=True),
            prepared.labels,
            prepared.label_bytes["widest"],
            prepared.batch_rows,
            record,
        )
        (facts,) = session.runner.run([Step("write", "output", path, rank.write_output, arguments)])
        return path, facts["guarded"]

    def _require_space(self, names: Sequence[str], with_output: bool) -> None:
        session, prepared = self.session, self.prepared
        rows, kept = prepared.table.rows, prepared.alternatives

        def absent(steps: Sequence[Step]) -> int:
            return len({step.path for step in steps if not os.path.exists(step.path)})

        sorts = absent([step.needs[0] for step in self._scans if absent([step])])
        share = session.runner.executor.budget.share(1)
        sorted_at_once = min(sorts, 2) if self._frees_scratch else sorts
        flows = kept * (sorted_at_once * disk.BYTES_A_ROW["sorted"] + absent(self._scans) * disk.BYTES_A_ROW["flows"])
        columns = absent([self._columns[name] for name in names if name in self._columns])
        by_row = rows * (bool(absent(self._merges)) * disk.BYTES_A_ROW["merged"] + columns * disk.BYTES_A_ROW["column"])
        row_bytes = prepared.label_bytes["mean"] + 8 * len(score_columns(session.job))
        output = disk.output_bytes(kept, row_bytes, format_of(session.output) == "text") if with_output else 0
        ending = output + disk.spill_bytes(kept, row_bytes if with_output else 0, share.engine_memory)
        needed = by_row + (max(flows, ending) if self._frees_scratch and with_output else flows + ending)
        session.space_needed = needed
        disk.require_space(session.work.path, needed)
        if not is_url(session.output):
            disk.require_space(os.path.dirname(session.staging), output)

    @property
    def _frees_scratch(self) -> bool:
        """A cluster may run a task again, and then needs the files that the task reads."""
        return not self.session.work.lasting and isinstance(self.session.runner.executor, LocalExecutor)

    def _with_columns(self, names: Sequence[str]) -> Scores:
        rows = self._buckets.rows
        extra = {name: RowValues([self._columns[name].path], rows) for name in names if name in self._columns}
        return replace(self._merged, extra=extra)

    def _scan_steps(self) -> list[Step]:
        session, prepared, steps = self.session, self.prepared, []
        for column, makings in zip(prepared.columns, prepared.column_makings, strict=True):
            criterion = column.criterion
            sorting = make_step(session, "sorted", makings, "sort", criterion.column, sort.sort, column)
            shape = [makings, criterion.function, criterion.q, criterion.p, criterion.s, self._buckets.bits]
            arguments = (sorting.path, criterion, column.coding, prepared.alternatives, self._buckets)
            steps.append(
                make_step(session, "flows", shape, "scan", criterion.column, scan.scan, *arguments, needs=[sorting])
            )
        readers = Counter(step.needs[0].path for step in steps)
        return [
            replace(step, spends=[path]) if self._frees_scratch and readers[path := step.needs[0].path] == 1 else step
            for step in steps
        ]

    def _weighted(self, weights: Sequence[float]) -> list[merge.Weighted]:
        criteria = zip(self._scans, weights, self.session.job.criteria, strict=True)
        return [merge.Weighted(step.path, weight, criterion.direction == "min") for step, weight, criterion in criteria]

    def _merge_steps(self) -> list[Step]:
        flows, buckets, dropped = self._weighted(self.weights), self._buckets, self.prepared.dropped_flags
        makings = hash_of([_makings(weighted) for weighted in flows])
        return [
            make_step(self.session, "merged", [makings, b], "merge", "bucket", merge.merge, flows, buckets, b, dropped)
            for b in range(len(buckets))
        ]

    def _own_flow_steps(self) -> dict[str, Step]:
        steps, criteria = dict[str, Step](), self.session.job.criteria
        for position, flows in enumerate(self._weighted([1.0] * len(criteria))):
            column, arguments = criteria[position].column, (flows, self._buckets, self.prepared.dropped_flags)
            step = make_step(self.session, "net", _makings(flows), "merge", column, merge.net_flow, *arguments)
            steps |= {own_flow(position): step, f"flow_{column}": step}
        return steps

    def _rank_steps(self) -> dict[str, Step]:
        session, merged, buckets = self.session, names_of([self._merges[0].path]), self._buckets
        steps = {
            name: make_step(
                session, "ranks", [merged, name], "rank", name, row_ranks.rank_rows, self._merged, flow, buckets
            )
            for name, flow in _RANKED_FLOWS.items()
        }
        both = {name: steps[name] for name in ("rank_plus", "rank_minus")}
        ranks = replace(self._merged, extra={name: RowValues([step.path], buckets.rows) for name, step in both.items()})
        unbeaten = make_step(
            session,
            "front",
            merged,
            "rank",
            "unbeaten",
            row_ranks.flag_unbeaten,
            ranks,
            buckets,
            needs=[*both.values()],
        )
        return steps | {"unbeaten": unbeaten}


def published_path(session: Session) -> str:
    """Where the work folder notes that it has published this job's output."""
    makings = [VERSION, session.job_hash, session.inputs, session.data_hash, session.output]
    return session.work.place("published", session.data_hash, hash_of(makings))


def _makings(flows: merge.Weighted) -> list[Any]:
    return [*names_of([flows.path]), flows.weight, flows.less_is_better]
