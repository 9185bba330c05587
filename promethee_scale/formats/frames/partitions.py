"""The partitions of a Dask frame in order, from one run of its graph."""

import os
import pickle
import tempfile
from collections import deque
from collections.abc import Generator
from typing import Any

import dask
import dask.base


def partitions_of(frame: Any) -> Generator[Any, None, None]:
    """Computed apart, each would repeat any shuffle, and `diff` or `sample` would give other values.

    They finish in any order, so they wait on the frame's cluster or, without one, where Dask spills.
    """
    parts = frame.to_delayed()
    client = getattr(dask.base.get_scheduler(collections=parts), "__self__", None)
    if client is not None and hasattr(client, "gather"):
        futures = deque(client.compute(parts))
        while futures:
            yield futures.popleft().result()
        return
    with tempfile.TemporaryDirectory(dir=dask.config.get("temporary-directory", None)) as folder:
        paths = [os.path.join(folder, str(number)) for number in range(len(parts))]
        dask.compute(*map(dask.delayed(_store), parts, paths))
        for path in paths:
            with open(path, "rb") as file:
                yield pickle.load(file)
            os.remove(path)


def _store(part: Any, path: str) -> None:
    with open(path, "wb") as file:
        pickle.dump(part, file, pickle.HIGHEST_PROTOCOL)
