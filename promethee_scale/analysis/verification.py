"""`verify`: hold an output to the definition."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Unpack

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import xxhash

from promethee_scale.analysis.lookup import definition_of, id_texts, input_ids, value_batches, values_at
from promethee_scale.analysis.output_checks import FlowCheck, RankCheck, check_unsorted_ranks, floats
from promethee_scale.model.criterion import normalised_weights
from promethee_scale.model.errors import JobError
from promethee_scale.model.job import Job
from promethee_scale.model.locations import shown
from promethee_scale.model.names import counted, listing
from promethee_scale.model.preference import TIE
from promethee_scale.model.version import OUTPUT_FORMAT
from promethee_scale.outputs.delimited import unguarded
from promethee_scale.outputs.labels import label_text
from promethee_scale.outputs.reading import StoredRanking
from promethee_scale.runtime.prepared import Prepared, prepare
from promethee_scale.runtime.session import Resources, Session, open_session
from promethee_scale.runtime.steps import report_progress
from promethee_scale.sources import storage
from promethee_scale.sources.arrays import to_arrow, to_numpy
from promethee_scale.stages import engine
from promethee_scale.stages.sort import KeyColumn
from promethee_scale.stages.wide_rows import WIDE_BYTES

_SEED = 20_180_101
_NAMESAKES = 8
"""How many rows with the id of the best, or of the worst, are recomputed."""
_CACHED_ROWS = 2**14


@dataclass(frozen=True)
class Verification:
    rows: int
    sampled: int
    largest_error: float
    problems: list[str]
    notes: list[str]

    @property
    def ok(self) -> bool:
        return not self.problems


def verify(job: Job, *, sample: int = 20, **resources: Unpack[Resources]) -> Verification:
    """Recompute the best, the worst and `sample` random rows from the definition, and check the rest for consistency.

    A mismatch is in the result's `problems`. An output that is absent, or older than its job or input, is an error.
    """
    if type(sample) is not int or sample < 1:
        raise JobError(f"sample must be a whole number, 1 or more, not {sample!r}.")
    with open_session(job, resources) as session:
        if not storage.exists(session.output):
            raise JobError(f"There is no output at {shown(session.output)} yet. Run rank first.")
        stored = StoredRanking(session.output, session.work.temporary)
        notes = _require_current(session, stored)
        return _Verifier(session, prepare(session), stored).run(sample, notes)


def _require_current(session: Session, stored: StoredRanking) -> list[str]:
    record, output = stored.record(), shown(session.output)
    if not isinstance(record, dict):
        return ["The output has no record of its run, so it is simply held to the job and the input as they are now."]
    if record.get("format") != OUTPUT_FORMAT:
        raise JobError(
            f"{output} has format {record.get('format')}, and this program reads {OUTPUT_FORMAT}. Upgrade it."
        )
    changed = {
        "job": record.get("job_hash") != session.job_hash,
        # A record of 0.1.0 says nothing of a raster's companions, and is not held to them.
        "input": record.get("input_hash") != session.input_hash
        or record.get("companions", session.companion_digests) != session.companion_digests,
    }
    for what in filter(changed.get, changed):
        raise JobError(f"The {what} has changed since {output} was written. Run rank again.")
    return []


class _Verifier:
    def __init__(self, session: Session, prepared: Prepared, stored: StoredRanking) -> None:
        self._session, self._prepared, self._stored = session, prepared, stored
        self._task, job = session.own_task(), session.job
        self._weights = normalised_weights(job.criteria)
        self._own_flows = [f"flow_{criterion.column}" for criterion in job.criteria] if job.unicriterion else []
        self._problems: list[str] = []

    def run(self, sample: int, notes: list[str]) -> Verification:
        first = next(self._output(), None)
        if first is None:
            return Verification(0, 0, 0.0, ["The output has no rows."], notes)
        if absent := [name for name in self._prepared.labels.output_schema.names if name not in first.column_names]:
            return Verification(0, 0, 0.0, [f"The output lacks the columns {listing(absent)}."], notes)
        rows, extremes = self._check_every_row()
        chosen = self._choose_rows(sample, extremes)
        errors = self._errors(chosen, self._by_definition(list(chosen)))
        wrong = [(row, error) for row, error in zip(chosen, errors, strict=True) if not error <= TIE]
        for name, (_, error) in zip(id_texts(self._prepared, [row for row, _ in wrong[:5]]), wrong, strict=False):
            fault = "is not in the output" if np.isinf(error) else f"is {error:.3g} away from the definition"
            self._problems.append(f"{name!r} {fault}.")
        if self._prepared.labels.id_keys and (repeats := self._repeated_ids()):
            notes = [*notes, f"Some ids are repeated: {counted(repeats, 'row')} with the id of an earlier one."]
        return Verification(rows, len(chosen), float(errors[np.isfinite(errors)].max(initial=0)), self._problems, notes)

    def _output(self) -> Iterator[pa.RecordBatch]:
        return (batch for batch in self._stored.batches(self._prepared.batch_rows) if len(batch))

    def _output_ids(self, batch: pa.RecordBatch) -> pa.Array:
        labels, grid = self._prepared.labels, self._prepared.table.grid
        if labels.id_keys:
            return _joined([batch[field.name] for field in labels.id_fields])
        numbers = floats(batch, "row") * grid.width + floats(batch, "col") if grid else floats(batch, "row")
        return to_arrow(numbers.astype(np.int64))

    def _check_every_row(self) -> tuple[int, list[object]]:
        """The row count, and the ids of the best and the worst."""
        flows, ranks = FlowCheck(list(zip(self._own_flows, self._weights, strict=False))), RankCheck("rank")
        best: list[tuple[float, object]] = []
        for batch in self._output():
            flows.add(batch)
            phi = floats(batch, "phi")
            if self._stored.is_sorted:
                ranks.add(phi, floats(batch, "rank"))
            ends = [(phi[at], self._output_ids(batch.slice(at, 1))[0].as_py()) for at in (phi.argmin(), phi.argmax())]
            best = [pick(best + ends, key=lambda end: end[0]) for pick in (min, max)]
        if flows.rows != (due := self._prepared.alternatives):
            self._problems.append(f"The output has {counted(flows.rows, 'row')}, and the input gives {due:,}.")
        unsorted = {} if self._stored.is_sorted else {"rank": "phi"}
        unsorted |= {"rank_plus": "phi_plus", "rank_minus": "phi_minus"} if self._session.job.partial else {}
        others = [check_unsorted_ranks(self._output(), rank, flow, self._task) for rank, flow in unsorted.items()]
        self._problems += filter(None, [*flows.problems(), ranks.problem, *others])
        return flows.rows, [name for _, name in best]

    def _ranked_ids(self) -> Iterator[tuple[np.ndarray, pa.Array]]:
        for rows, columns, kept in input_ids(self._prepared):
            yield rows[kept], (_joined(columns) if columns else to_arrow(rows)).filter(to_arrow(kept))

    def _choose_rows(self, sample: int, extremes: list[object]) -> dict[int, object]:
        """Input rows and their ids."""
        total = self._prepared.alternatives
        places = np.random.default_rng(_SEED).choice(total, min(sample, total), replace=False)
        chosen: dict[int, object] = {}
        room = dict.fromkeys(extremes, _NAMESAKES)
        for rows, ids in self._ranked_ids():
            picks = places[(places >= 0) & (places < len(rows))].tolist()
            places = places - len(rows)
            for name in room:
                namesakes = np.flatnonzero(to_numpy(pc.equal(ids, name), bool))[: room[name]].tolist()
                room[name] -= len(namesakes)
                picks += namesakes
            chosen |= {int(rows[pick]): ids[pick].as_py() for pick in picks}
        self._problems += [f"{name!r} is not a ranked row of the input." for name in room if room[name] == _NAMESAKES]
        return chosen

    def _by_definition(self, rows: list[int]) -> dict[str, np.ndarray]:
        def flows(column: KeyColumn) -> np.ndarray:
            definition, own = definition_of(column), values_at(column, rows)
            sums, lost = np.zeros((2, len(rows), 2))
            for values, _ in value_batches(column):
                batch = np.zeros((len(rows), 2))
                for others in np.split(values, range(_CACHED_ROWS, len(values), _CACHED_ROWS)):
                    self._task.check()
                    batch += [definition.both_ways(own[row], others) if row in own else (0, 0) for row in rows]
                total = sums + batch
                lost += (sums - total) + batch
                sums = total
            return (sums + lost) / max(self._prepared.alternatives - 1, 1)

        columns, each = self._prepared.columns, []
        with ThreadPoolExecutor(self._task.threads) as pool:
            try:
                report_progress("verify", 0, len(columns))
                for result in pool.map(flows, columns):
                    each.append(result)
                    report_progress("verify", len(each), len(columns))
            except BaseException:
                self._session.work.stop_tasks()
                raise
        plus, minus = np.tensordot(self._weights, each, 1).T
        own_flows = {name: both[:, 0] - both[:, 1] for name, both in zip(self._own_flows, each, strict=False)}
        return {"phi": plus - minus, "phi_plus": plus, "phi_minus": minus} | own_flows

    def _errors(self, chosen: dict[int, object], expected: dict[str, np.ndarray]) -> np.ndarray:
        """For each chosen row, the error of the nearest output row with its id. Ids need not be unique."""
        names = list(dict.fromkeys(chosen.values()))
        codes = np.array([*map({name: code for code, name in enumerate(names)}.get, chosen.values())])
        wanted, errors = np.array(list(expected.values())), np.full(len(chosen), np.inf)
        for batch in self._output():
            ids = self._output_ids(batch)
            matched = pc.index_in(ids, pa.array(names, ids.type))
            found, found_codes = to_numpy(matched.is_valid(), bool), to_numpy(matched.drop_null(), np.int32)
            actual = np.array([floats(batch, name)[found] for name in expected])
            for at in np.flatnonzero(np.isin(codes, found_codes)):
                distances = abs(actual[:, found_codes == codes[at]] - wanted[:, [at]]).max(axis=0)
                errors[at] = np.fmin.reduce(distances, initial=errors[at])
        return errors

    def _repeated_ids(self) -> int:
        repeats, last = 0, None
        wide = self._prepared.label_bytes["widest"] >= WIDE_BYTES
        feed = ([_shortened(ids) if wide else ids] for _, ids in self._ranked_ids())
        for (ids,) in engine.sorted_batches([pa.string()], feed, 1, self._prepared.batch_rows, self._task):
            repeats += pc.equal(ids[1:], ids[:-1]).true_count + (ids[0].as_py() == last)
            last = ids[-1].as_py()
        return repeats


def _shortened(ids: pa.Array) -> pa.Array:
    return pa.array([xxhash.xxh3_128_hexdigest(text.encode()) for text in ids.to_pylist()], pa.string())


def _joined(columns: list[pa.Array]) -> pa.Array:
    """Id columns as one text, which is the same whether they come from the input, Parquet or CSV."""
    return pc.binary_join_element_wise(*(unguarded(label_text(column)).fill_null("") for column in columns), "\x1f")
