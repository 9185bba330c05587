"""Give each row of a block its class."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from promethee_scale.decision.classes import MOST_NETS, Classifier
from promethee_scale.engine.tasks.columns import KeyColumn
from promethee_scale.runtime.sizes import Blocks
from promethee_scale.runtime.task import Facts, Task


def classify(task: Task, *, classifier: Classifier, columns: Sequence[KeyColumn]) -> Facts:
    """Write the classes from 1, with NaN for a row that is not ranked, and count them."""
    blocks, left_out = columns[0].blocks, columns[0].left_out
    slabs = Blocks(blocks.rows, min(blocks.bits, (MOST_NETS // classifier.count).bit_length() - 1))

    def batches(slab: int, position: int) -> Iterator[tuple[int, np.ndarray, np.ndarray | None]]:
        task.check()
        return replace(columns[position], blocks=slabs).batches(slab)

    counts = np.zeros(len(classifier.classes.names) + 1, np.int64)
    with open(task.path, "wb") as file:
        for slab, _, rows in slabs.within(*blocks.span(task.number)):
            found = classifier.assign(partial(batches, slab), rows)
            if left_out:
                found[left_out.read(*slabs.span(slab))] = 0
            counts += np.bincount(found, minlength=len(counts))
            file.write(np.where(found, found, np.nan).data)
    return {"counts": counts[1:].tolist()}
