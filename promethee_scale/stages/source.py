"""Stage 1: convert input that cannot be read in place, and survey each column."""

from collections.abc import Sequence
from dataclasses import asdict

import numpy as np
import xxhash

from promethee_scale.model.criterion import Criterion
from promethee_scale.model.job import Job
from promethee_scale.sources import dataset, raster
from promethee_scale.sources.companions import Companions
from promethee_scale.sources.discovery import Input
from promethee_scale.sources.table import BATCH_ROWS, Table, criterion_key, wanted_columns
from promethee_scale.sources.values import Measure, Profile
from promethee_scale.stages.engine import to_cargo
from promethee_scale.stages.scratch_files import read_flags
from promethee_scale.stages.task import Facts, Task


def convert(path: str, task: Task, source: Input, companions: Sequence[Companions], job: Job) -> Facts:
    """Write text, a workbook or rasters as Parquet."""
    wanted = wanted_columns(job)
    try:
        if source.format == "raster":
            with raster.open_layers(source.files, source.layers, task.folder, task.memory) as layers:
                return asdict(raster.convert(layers, wanted, job.missing_values, path, task.memory, task.check))
        from promethee_scale.sources.text.conversion import TextInput

        return asdict(TextInput(source.files, job, task.folder, task.memory, task.check).convert(wanted, path))
    finally:
        for file in source.files:
            file.require_unchanged()
        for beside in companions:
            beside.require_unchanged(task.folder)


def repack(path: str, task: Task, table: Table) -> Facts:
    """Copy Parquet that is remote, or in very many pieces."""
    return asdict(dataset.repack(table, path, task.check))


def measure_of(table: Table, criterion: Criterion) -> Measure:
    return Measure(criterion, table.schema.field(criterion_key(criterion)).type, table.locate)


def survey(path: str, task: Task, table: Table, criterion: Criterion) -> Facts:
    """Profile a criterion's column, and flag the rows that it lacks."""
    measure, profile = measure_of(table, criterion), Profile()
    with open(path, "wb") as flags:
        for start, (column,) in table.batches([criterion_key(criterion)]):
            task.check()
            if (missing := measure.survey(column, start, profile)) is not None:
                flags.seek(start)
                flags.write(missing.data)
    return asdict(profile)


def survey_labels(path: str, task: Task, table: Table, keys: Sequence[str]) -> Facts:
    """Measure how wide ids and kept columns are. A file's own sizes hide that behind its dictionaries."""
    widest = total = 0
    for _, columns in table.batches(keys, table.cautious_rows(2**10)):
        task.check()
        size = sum(to_cargo(column).nbytes for column in columns)
        widest, total = max(widest, size // len(columns[0])), total + size
    open(path, "wb").close()
    return {"widest": widest, "mean": total // table.rows}


def flag_dropped(path: str, task: Task, rows: int, flag_files: Sequence[str]) -> Facts:
    """Flag the rows that any criterion lacks."""
    count, digest = 0, xxhash.xxh3_128()
    with open(path, "wb") as file:
        for start in range(0, rows, 8 * BATCH_ROWS):
            task.check()
            dropped = np.zeros(min(8 * BATCH_ROWS, rows - start), bool)
            for flags in flag_files:
                dropped |= read_flags(flags, start, start + len(dropped))
            count += int(np.count_nonzero(dropped))
            digest.update(dropped.tobytes())
            file.write(dropped.data)
    return {"count": count, "digest": digest.hexdigest()}
