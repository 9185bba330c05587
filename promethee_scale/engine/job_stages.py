"""The stages that rank a surveyed input. Making them reads and writes nothing."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from promethee_scale.engine.prepared import Prepared, Tally
from promethee_scale.engine.tasks import merge, order, rank, scan, write
from promethee_scale.engine.tasks.classify import class_stage
from promethee_scale.engine.tasks.columns import KeyColumn
from promethee_scale.engine.tasks.ranges import Ranges, Summary, collect, summarise
from promethee_scale.engine.tasks.scores import FLOWS, Part, Score, ScoreKeys, Scores, own_flow
from promethee_scale.model.formats import output_of
from promethee_scale.model.job import carried_columns
from promethee_scale.model.scores import CLASS, own_flow_score
from promethee_scale.runtime.plan import Stage
from promethee_scale.runtime.stage_maker import StageMaker

TOP_RANK = "top rank"
"""The rank of each row that is within the job's top, and NaN for the others."""
_SAMPLE_A_RANGE = 128


@dataclass(frozen=True)
class _Ordered:
    deal: Stage
    sort: Stage
    index: Stage
    ranges: Ranges
    sweep: rank.Sweep


class JobStages:
    def __init__(self, prepared: Prepared, maker: StageMaker) -> None:
        self._prepared, self._maker, self._job = prepared, maker, prepared.labels.job
        self._sizes, self._blocks = prepared.sizes, prepared.blocks
        self._row_bytes = np.dtype(self._blocks.row_type).itemsize
        self._scans = list(map(self._scan, prepared.columns, prepared.tallies))
        merged = self._merge(range(len(self._scans)), prepared.rule.weights)
        self.columns = dict.fromkeys(FLOWS, merged)
        """The stage whose files hold each score."""
        self._parts: dict[str, Part] = dict(FLOWS)
        for position, criterion in enumerate(self._job.criteria):
            parts = {own_flow(position, part): part for part in FLOWS.values()}
            parts[own_flow_score(criterion.column).name] = "net"
            self.columns |= dict.fromkeys(parts, self._merge([position], [1.0], subject=criterion.column))
            self._parts |= parts
        for name, flow in {"rank": "phi", "rank_plus": "phi_plus", "rank_minus": "phi_minus"}.items():
            self.columns[name] = self._ranks(name, (flow,))
        self.columns["unbeaten"] = self._ranks("unbeaten", ("rank_plus", "rank_minus"))
        self.columns[TOP_RANK] = self._ranks("rank", ("phi",), self._top)
        self.columns |= {CLASS: class_stage(prepared, maker)} if prepared.classifier else {}

    @property
    def _top(self) -> int | None:
        return self._job.top if self._prepared.output_rows < self._prepared.alternatives else None

    def behind(self, names: Sequence[str]) -> list[Stage]:
        """The stages whose files hold some scores."""
        return list({self.columns[name].name: self.columns[name] for name in names}.values())

    def counting_ties(self, parts: Stage | None) -> list[Stage]:
        """The stage that sweeps the rows in the order of φ: the `parts` if there are any. With a top, also the one
        that sets the other rows aside."""
        sweeping = parts or self.columns[TOP_RANK].needs[0]
        (sort,) = (stage for stage in sweeping.needs if stage.kind == "sort")
        return [sweeping, *sort.needs] if self._top and not self._prepared.groups else [sweeping]

    def scores(self, names: Sequence[str]) -> Scores:
        columns = {name: Score(self.columns[name].files, self._parts.get(name)) for name in names}
        return Scores(self._blocks, columns, self._prepared.groups)

    def parts(self, record: dict[str, Any], upload_as: str | None) -> Stage:
        """The output as parts, in order. They get their ranks on the way out."""
        prepared, maker = self._prepared, self._maker.about("write")
        names = carried_columns(self._job)
        rows = write.OutputRows(self.scores(names), prepared.labels, prepared.batch_rows)
        width = self._row_bytes + 8 * len(names) + prepared.mean_labels
        ordered = self._ordered(maker, ("phi",), self._top, payload=(rows, width))
        work = partial(
            write.write,
            rows=rows,
            sweep=ordered.sweep,
            ranges=ordered.ranges,
            index=ordered.index.files,
            dealt=ordered.deal.files,
            sizes=self._sizes,
            record=record,
            upload_as=upload_as,
        )
        return maker.stage(
            "write",
            work,
            tasks=ordered.sort.tasks,
            needs=[ordered.deal, ordered.sort, ordered.index],
            rows=prepared.output_rows,
            row_bytes=(width + 16) * output_of(self._job.output).part_growth,
        )

    def _scan(self, column: KeyColumn, tally: Tally) -> Stage:
        criterion, sizes, counted = column.criterion, self._sizes, tally.counted
        maker, dealt, files = self._maker.about("sort", criterion.column), tally.stage, tally.files
        groups, count = None if counted else self._prepared.groups, tally.ranges
        types = ["uint64"] * (2 if groups else 1) + ["uint64" if counted else self._blocks.row_type]
        rows, record_bytes = tally.distinct or tally.rows, sum(np.dtype(kind).itemsize for kind in types)
        if not counted:
            source, needs = replace(column.for_a_task, groups=groups), []
            if groups:  # The survey came before the groups, so its sample lacks them.
                stride = max((1 << sizes.block_bits) // sizes.sample, 1)
                needs = [self._split(maker, source, [], stride, count, None)]
            deal = partial(order.deal, source=source, splitters=needs[0].files if needs else files, sizes=sizes)
            dealt = maker.stage("deal", deal, tasks=len(self._blocks), needs=needs, rows=rows, row_bytes=record_bytes)
            files = dealt.files
        sort = maker.stage(
            "sort",
            partial(order.sort, dealt=files, types=types, sizes=sizes),
            tasks=count,
            needs=[dealt],
            rows=rows,
            row_bytes=record_bytes,
            kept=True,
        )
        maker, ranges = maker.about("scan", criterion.column), Ranges(sort.files, sizes.chunk_rows)
        method = scan.Scan(replace(criterion, direction="max", weight=1), column.coding, counted, bool(groups))
        index = _index_stage(maker, sort, ranges, columns=2 if counted or groups else 1, summary=method.summary)
        work = partial(
            scan.scan,
            method=method,
            ranges=ranges,
            index=index.files,
            alternatives=self._prepared.alternatives,
            blocks=self._blocks,
            sizes=sizes,
        )
        return maker.stage(
            "scan",
            work,
            tasks=sort.tasks,
            needs=[sort, index],
            rows=rows,
            row_bytes=np.dtype(types[-1]).itemsize + 16,
            kept=True,
        )

    def _merge(self, positions: Sequence[int], weights: Sequence[float], subject: str = "") -> Stage:
        prepared, criteria = self._prepared, []
        for position, weight in zip(positions, weights, strict=True):
            column, counted = prepared.columns[position], prepared.tallies[position].counted
            less_is_better = column.criterion.direction == "min"
            criteria.append(
                merge.Weighted(
                    self._scans[position].files, weight, less_is_better, column.for_a_task if counted else None
                )
            )
        return self._maker.about("merge", subject).stage(
            "merge",
            partial(
                merge.merge, criteria=criteria, blocks=self._blocks, left_out=prepared.unranked, groups=prepared.groups
            ),
            tasks=len(self._blocks),
            needs=[self._scans[position] for position in positions],
            rows=self._blocks.rows,
            row_bytes=16,
            kept=True,
        )

    def _ranks(self, subject: str, by: tuple[str, ...], top: int | None = None) -> Stage:
        maker, blocks = self._maker.about("rank", subject), self._blocks
        ordered = self._ordered(maker, by, top)
        sort, index = ordered.sort, ordered.index
        ranked = maker.stage(
            "rank",
            partial(
                rank.rank,
                sweep=ordered.sweep,
                ranges=ordered.ranges,
                index=index.files,
                blocks=blocks,
                sizes=self._sizes,
            ),
            tasks=sort.tasks,
            needs=[sort, index],
            rows=sort.rows,
            row_bytes=8 + self._row_bytes,
        )
        place = partial(rank.place, ranked=ranked.files, blocks=blocks)
        return maker.stage("place", place, tasks=len(blocks), needs=[ranked], rows=blocks.rows, row_bytes=8, kept=True)

    def _ordered(
        self,
        maker: StageMaker,
        by: tuple[str, ...],
        top: int | None,
        payload: tuple[write.OutputRows, int] | None = None,
    ) -> _Ordered:
        """The rows, or at least the `top` ones, in the order of some scores, with any payload of so many bytes."""
        sizes, blocks, rows = self._sizes, len(self._blocks), self._prepared.alternatives
        keys, sources = ScoreKeys(self.scores(by), by, descending=by[0] in ("phi", "phi_plus")), self.behind(by)
        sweep, columns = rank.Sweep(len(by), top, keys.leads_with_group), len(by) + keys.leads_with_group
        top = None if sweep.grouped else top  # A place in a group is counted from the rows before it.
        carried, width = payload or (None, self._row_bytes)
        range_rows = max(min(sizes.range_rows, sizes.round_bytes // width), 1) if carried else sizes.range_rows
        stride = max(min(min(top or rows, 1 << sizes.block_bits) // sizes.sample, range_rows // _SAMPLE_A_RANGE), 1)
        rows = min(top + blocks * (stride - 1), rows) if top else rows
        count = -(-rows // range_rows)
        split = self._split(maker, keys, [*sources], stride, count, top)
        sources += self.behind(carried.names) if carried else []
        deal = maker.stage(
            "deal",
            partial(order.deal, source=keys, splitters=split.files, sizes=sizes, payload=carried),
            tasks=blocks,
            needs=[*sources, split],
            rows=rows,
            row_bytes=8 * columns + width,
        )
        types = ["uint64"] * columns + [self._blocks.row_type]
        work = partial(order.sort, dealt=deal.files, types=types, sizes=sizes)
        sort = maker.stage("sort", work, tasks=count, needs=[deal], rows=rows, row_bytes=8 * columns + self._row_bytes)
        ranges = Ranges(sort.files, sizes.chunk_rows)
        index = _index_stage(maker, sort, ranges, columns=columns, summary=sweep.summary)
        return _Ordered(deal, sort, index, ranges, sweep)

    def _split(
        self, maker: StageMaker, keys: order.Keyed, needs: list[Stage], stride: int, ranges: int, top: int | None
    ) -> Stage:
        work, blocks = partial(order.sample, source=keys, stride=stride, top=top), self._blocks
        sample = maker.stage("sample", work, tasks=len(blocks), needs=needs, rows=blocks.rows)
        work = partial(order.split, samples=sample.files, ranges=ranges, top=top)
        return maker.stage("split", work, tasks=1, needs=[sample])


def _index_stage(maker: StageMaker, sort: Stage, chunks: Ranges, *, columns: int, summary: Summary) -> Stage:
    """The index of some sorted ranges, with a summary of the first columns of each chunk."""
    work = partial(summarise, ranges=chunks, columns=columns, summary=summary)
    summaries = maker.stage("summarise", work, tasks=sort.tasks, needs=[sort], rows=sort.rows)
    return maker.stage("index", partial(collect, summaries=summaries.files), tasks=1, needs=[summaries])
