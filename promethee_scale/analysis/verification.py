"""`verify`: hold an output to the definition."""

from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Unpack

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import xxhash

from promethee_scale.analysis.lookup import block_values, definition_of, id_texts, input_ids, values_at
from promethee_scale.analysis.output_checks import FlowCheck, RankCheck, check_unsorted_ranks, floats
from promethee_scale.analysis.promising import promising_rows
from promethee_scale.model.criterion import normalised_weights
from promethee_scale.model.errors import JobError
from promethee_scale.model.job import Job
from promethee_scale.model.locations import names_a_folder, shown
from promethee_scale.model.names import counted, listing
from promethee_scale.model.preference import TIE
from promethee_scale.model.version import OUTPUT_FORMAT
from promethee_scale.outputs.delimited import unguarded
from promethee_scale.outputs.labels import label_text
from promethee_scale.outputs.reading import StoredRanking
from promethee_scale.runtime.prepared import Prepared, prepare
from promethee_scale.runtime.progress import Progress
from promethee_scale.runtime.session import Resources, Session, open_session
from promethee_scale.sources import storage
from promethee_scale.sources.arrays import to_arrow, to_numpy
from promethee_scale.stages import engine
from promethee_scale.stages.columns import KeyColumn

_SEED = 20_180_101
_NAMESAKES = 8
"""How many rows with the id of the best, or of the worst, are recomputed."""
_CACHED_ROWS = 2**14
_LONG_ID = 200
"""Bytes, from which ids are hashed before they are sorted."""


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
        if not names_a_folder(session.output) and not storage.exists(session.output):
            raise JobError(f"There is no output at {shown(session.output)} yet. Run rank first.")
        stored = StoredRanking(session.output, session.staging)
        notes = _require_current(session, stored)
        session.work.forget_other_inputs(session.data_hash)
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
        self._due = prepared.output_rows
        self._complete = self._due == prepared.alternatives

    def run(self, sample: int, notes: list[str]) -> Verification:
        first = next(self._output(), None)
        if first is None:
            return Verification(0, 0, 0.0, ["The output has no rows."], notes)
        if absent := [name for name in self._prepared.labels.output_schema.names if name not in first.column_names]:
            return Verification(0, 0, 0.0, [f"The output lacks the columns {listing(absent)}."], notes)
        rows, least, listed = self._check_every_row(sample)
        chosen = self._choose_rows(sample, listed)
        expected = self._by_definition(list(chosen))
        errors = self._errors(chosen, expected)
        if not self._complete:
            errors[self._rightly_left_out(chosen, listed, errors, expected["phi"] <= least + TIE)] = 0
        wrong = [(row, error) for row, error in zip(chosen, errors, strict=True) if not error <= TIE]
        for name, (_, error) in zip(id_texts(self._prepared, [row for row, _ in wrong[:5]]), wrong, strict=False):
            fault = "is not in the output" if np.isinf(error) else f"is {error:.3g} away from the definition"
            self._problems.append(f"{name!r} {fault}.")
        if self._prepared.labels.id_keys and (repeats := self._repeated_ids()):
            notes = [*notes, f"Some ids are repeated: {counted(repeats, 'row')} with the id of an earlier one."]
        return Verification(rows, len(chosen), float(errors[np.isfinite(errors)].max(initial=0)), self._problems, notes)

    def _rightly_left_out(
        self, chosen: dict[int, object], listed: list[object], errors: np.ndarray, below_the_top: np.ndarray
    ) -> np.ndarray:
        """An id that the output lists must be matched by a row of that id, unless there are too many to try."""
        ids = list(chosen.values())
        matched = {name for name, error in zip(ids, errors, strict=True) if error <= TIE}
        owed = {name for name, count in Counter(ids).items() if count < _NAMESAKES} & set(listed) - matched
        return below_the_top & ~(errors <= TIE) & np.array([name not in owed for name in ids])

    def _output(self) -> Iterator[pa.RecordBatch]:
        return (batch for batch in self._stored.batches(self._prepared.batch_rows) if len(batch))

    def _output_ids(self, batch: pa.RecordBatch) -> pa.Array:
        labels, grid = self._prepared.labels, self._prepared.table.grid
        if labels.id_keys:
            return _joined([batch[field.name] for field in labels.id_fields])
        numbers = floats(batch, "row") * grid.width + floats(batch, "col") if grid else floats(batch, "row")
        return to_arrow(numbers.astype(np.int64))

    def _check_every_row(self, sample: int) -> tuple[int, float, list[object]]:
        """The row count, the least φ, and the ids of the best, the worst and, of a top, some random rows."""
        places = np.random.default_rng(_SEED).choice(self._due, 0 if self._complete else min(sample, self._due), False)
        picked: list[object] = []
        flows, ranks = FlowCheck(list(zip(self._own_flows, self._weights, strict=False))), RankCheck("rank")
        best: list[tuple[float, object]] = []
        for batch in self._output():
            here = places[(places >= flows.rows) & (places < flows.rows + len(batch))] - flows.rows
            picked += self._output_ids(batch.take(to_arrow(here))).to_pylist() if len(here) else []
            flows.add(batch)
            phi = floats(batch, "phi")
            if self._stored.is_sorted:
                ranks.add(phi, floats(batch, "rank"))
            ends = [(phi[at], self._output_ids(batch.slice(at, 1))[0].as_py()) for at in (phi.argmin(), phi.argmax())]
            best = [pick(best + ends, key=lambda end: end[0]) for pick in (min, max)]
        if flows.rows != self._due:
            self._problems.append(f"The output has {counted(flows.rows, 'row')}, and the input gives {self._due:,}.")
        unsorted = {} if self._stored.is_sorted else {"phi": RankCheck("rank")}
        for side in ("plus", "minus") if self._session.job.partial else ():
            unsorted[f"phi_{side}"] = RankCheck(f"rank_{side}", complete=self._complete)
        others = [check_unsorted_ranks(self._output(), check, flow, self._session) for flow, check in unsorted.items()]
        self._problems += filter(None, [*flows.problems(complete=self._complete), ranks.problem, *others])
        return flows.rows, best[0][0], [*(name for _, name in best), *picked]

    def _ranked_ids(self) -> Iterator[tuple[np.ndarray, pa.Array]]:
        for rows, columns, kept in input_ids(self._prepared):
            yield rows[kept], (_joined(columns) if columns else to_arrow(rows)).filter(to_arrow(kept))

    def _choose_rows(self, sample: int, listed: list[object]) -> dict[int, object]:
        """Input rows and their ids."""
        total = self._prepared.alternatives
        places = np.random.default_rng(_SEED).choice(total, min(sample, total), replace=False)
        chosen: dict[int, object] = {}
        room = dict.fromkeys(listed, _NAMESAKES)
        promising = np.zeros(0, np.int64) if self._complete else promising_rows(self._prepared, sample)
        for rows, ids in self._ranked_ids():
            picks = places[(places >= 0) & (places < len(rows))].tolist()
            here = promising[(promising >= rows[0]) & (promising <= rows[-1])] if len(rows) else promising[:0]
            picks += np.searchsorted(rows, here).tolist()
            places = places - len(rows)
            if wanted := [name for name in room if room[name]]:
                for at in np.flatnonzero(to_numpy(pc.is_in(ids, pa.array(wanted, ids.type)), bool)).tolist():
                    if room[name := ids[at].as_py()]:
                        room[name] -= 1
                        picks.append(at)
            chosen |= {int(rows[pick]): ids[pick].as_py() for pick in picks}
        self._problems += [f"{name!r} is not a ranked row of the input." for name in room if room[name] == _NAMESAKES]
        return chosen

    def _by_definition(self, rows: list[int]) -> dict[str, np.ndarray]:
        def sums(column: KeyColumn, own: dict[int, np.generic], block: int) -> np.ndarray:
            definition, parts = definition_of(column), [np.zeros((len(rows), 2))]
            for others, times in _repeated(block_values(column, block), len(rows)):
                self._task.check()
                both = [definition.both_ways(own[row], others) if row in own else (0, 0) for row in rows]
                parts.append(times * np.array(both))
            return np.stack(parts, axis=-1).sum(axis=-1)  # Along the last axis, NumPy adds in pairs.

        columns, blocks, each = self._prepared.columns, range(len(self._prepared.blocks)), []
        progress = Progress("verifying", len(columns) * len(blocks), len(columns) * len(blocks))
        with ThreadPoolExecutor(self._session.own_threads) as pool:
            try:
                for column in columns:
                    total, lost = np.zeros((2, len(rows), 2))
                    for part in pool.map(partial(sums, column, values_at(column, rows)), blocks):
                        lost += (total - (total + part)) + part
                        total += part
                        progress.advance()
                    each.append((total + lost) / max(self._prepared.alternatives - 1, 1))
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
        wide = self._prepared.widest_labels >= _LONG_ID
        feed = ([_shortened(ids) if wide else ids] for _, ids in self._ranked_ids())
        for (ids,) in engine.sorted_batches(
            [pa.string()], feed, self._prepared.batch_rows, self._task, self._session.own_threads
        ):
            repeats += pc.equal(ids[1:], ids[:-1]).true_count + (ids[0].as_py() == last)
            last = ids[-1].as_py()
        return repeats


def _repeated(values: np.ndarray, uses: int) -> Iterator[tuple[np.ndarray, int]]:
    """A block's values as small arrays, and how many times each array counts. Where values repeat, there is one array
    for each binary digit of their counts."""
    head = np.sort(values[:_CACHED_ROWS])
    groups = [(values, 1)]
    if uses > 2 and np.count_nonzero(head[1:] != head[:-1]) < len(head) / 4:
        distinct, counts = np.unique(values, return_counts=True)
        groups = [(distinct[counts >> digit & 1 == 1], 1 << digit) for digit in range(int(counts.max()).bit_length())]
    for group, times in groups:
        yield from ((group[start : start + _CACHED_ROWS], times) for start in range(0, len(group), _CACHED_ROWS))


def _shortened(ids: pa.Array) -> pa.Array:
    return pa.array([xxhash.xxh3_128_hexdigest(text.encode()) for text in ids.to_pylist()], pa.string())


def _joined(columns: list[pa.Array]) -> pa.Array:
    """Id columns as one text, which is the same whether they come from the input, Parquet or CSV."""
    return pc.binary_join_element_wise(*(unguarded(label_text(column)).fill_null("") for column in columns), "\x1f")
