"""The flows of a few rows, from every pair that they are in."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from promethee_scale.analysis.group_checks import Peers
from promethee_scale.analysis.lookup import definition_of, values_at, values_of
from promethee_scale.runtime.prepared import Prepared
from promethee_scale.runtime.progress import Progress
from promethee_scale.runtime.session import Session

_CACHED_ROWS = 2**14


def own_flows(session: Session, prepared: Prepared, rows: Sequence[int]) -> np.ndarray:
    """For each criterion and each of the rows, its unweighted φ⁺ and φ⁻."""
    columns, blocks, peers = prepared.columns, range(len(prepared.blocks)), Peers(prepared, rows)
    chosen = [np.flatnonzero(peers.of_chosen == group).tolist() for group in range(len(peers))]

    def sums(block: int) -> tuple[np.ndarray, np.ndarray]:
        groups, found = peers.in_block(block), np.zeros((len(columns), len(rows), 2))
        for column, own, totals in zip(columns, values, found, strict=True):
            (keys, present), definition = column.read(block), definition_of(column)
            taking_part = groups if present is None else np.where(present, groups, -1)
            near = np.flatnonzero(taking_part >= 0)
            for group, places in enumerate(chosen):
                parts = [np.zeros((len(places), 2))]
                for others, times in _repeated(values_of(column, keys[near[taking_part[near] == group]]), len(places)):
                    session.work.check()
                    both = [definition.both_ways(own[rows[at]], others) if rows[at] in own else (0, 0) for at in places]
                    parts.append(times * np.array(both))
                totals[places] = np.stack(parts, axis=-1).sum(axis=-1)  # Along the last axis, NumPy adds in pairs.
        return found, np.bincount(groups + 1, minlength=len(peers) + 1)[1:]

    values = [values_at(column, rows) for column in columns]
    (total, lost), sizes = np.zeros((2, len(columns), len(rows), 2)), np.zeros(len(peers), np.int64)
    progress = Progress("comparing", len(blocks), len(blocks))
    with ThreadPoolExecutor(session.own_threads) as pool:
        try:
            for part, counts in pool.map(sums, blocks):
                lost += (total - (total + part)) + part
                total += part
                sizes += counts
                progress.advance()
        except BaseException:
            session.work.stop_tasks()
            raise
    return (total + lost) / np.maximum(sizes - 1, 1)[peers.of_chosen, None]


def _repeated(values: np.ndarray, uses: int) -> Iterator[tuple[np.ndarray, int]]:
    """A block's values as small arrays, and how many times each array counts. Where values repeat, there is one array
    for each binary digit of their counts."""
    head = np.sort(values[:_CACHED_ROWS])
    parts = [(values, 1)]
    if uses > 2 and np.count_nonzero(head[1:] != head[:-1]) < len(head) / 4:
        distinct, counts = np.unique(values, return_counts=True)
        parts = [(distinct[counts >> digit & 1 == 1], 1 << digit) for digit in range(int(counts.max()).bit_length())]
    for part, times in parts:
        yield from ((part[start : start + _CACHED_ROWS], times) for start in range(0, len(part), _CACHED_ROWS))
