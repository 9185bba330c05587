"""The stages that give each ranked row its group."""

from collections import Counter
from dataclasses import dataclass
from functools import partial
from itertools import accumulate

from promethee_scale.engine.session import Session
from promethee_scale.engine.tasks.columns import Groups, LeftOut
from promethee_scale.runtime.plan import Stage
from promethee_scale.runtime.sizes import Blocks, Sizes
from promethee_scale.table.labels import Labels


@dataclass(frozen=True)
class Grouping:
    of_rows: Groups
    sizes: Counter[int]
    """How many groups have each size."""
    stage: Stage


def find_groups(session: Session, labels: Labels, sizes: Sizes, left_out: LeftOut | None, batch_rows: int) -> Grouping:
    from promethee_scale.engine.tasks import groups

    table, keys, blocks = labels.table, labels.order_keys, Blocks(labels.table.rows, sizes.block_bits)
    stage, runner, count = session.maker.about("group").stage, session.runner, len(blocks)
    work = partial(
        groups.gather,
        table=table.only(keys),
        keys=keys,
        blocks=blocks,
        left_out=left_out,
        batch_rows=batch_rows,
        sizes=sizes,
    )
    gather = stage("gather", work, tasks=count, rows=table.rows, recalled=True)
    ranges = -(-sum(facts["size"] for facts in runner.recall(gather, "grouping")) // sizes.round_bytes)
    work = partial(groups.split, gathered=gather.files, ranges=ranges)
    split = stage("split", work, tasks=1, needs=[gather])
    work = partial(groups.deal, gathered=gather.files, splitters=split.files, ranges=ranges, blocks=blocks, sizes=sizes)
    deal = stage("deal", work, tasks=count, needs=[gather, split], rows=table.rows)
    work = partial(groups.number, dealt=deal.files, blocks=blocks, sizes=sizes)
    number = stage("number", work, tasks=ranges, needs=[deal], rows=table.rows, recalled=True)
    found = [Counter(dict(facts["sizes"])) for facts in runner.recall(number, "grouping", keeping=[gather])]
    before = [0, *accumulate(sum(size * times for size, times in each.items()) for each in found)]
    work = partial(
        groups.place, gathered=gather.files, numbers=number.files, before=before, blocks=blocks, left_out=left_out
    )
    place = stage("place", work, tasks=count, needs=[gather, number], rows=table.rows, kept=True)
    runner.results([place], "grouping")
    total = Counter[int]()
    for each in found:
        total.update(each)
    return Grouping(Groups(place.files, blocks), total, place)
