"""The second pass over text or a workbook: decide each column's type from all its cells, and convert it."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from promethee_scale.model.errors import InputError, refuse
from promethee_scale.model.job import Job
from promethee_scale.model.job_file import stated
from promethee_scale.sources import stand_ins
from promethee_scale.sources.arrays import to_arrow, to_numpy
from promethee_scale.sources.table import Provenance, value_key
from promethee_scale.sources.text.blocks import Record
from promethee_scale.sources.text.cells import Findings
from promethee_scale.sources.text.column import Context, Evidence, Reading
from promethee_scale.sources.text.delimited import uneven_lines
from promethee_scale.sources.text.totals import check_for_total


@dataclass
class Survey:
    """What the first pass found in all the files."""

    evidence: dict[str, Evidence]
    context: Context
    provenance: Provenance
    guesses: dict[str, str | int]

    @classmethod
    def of(cls, files: Iterable[Sequence[Findings]], wanted: Mapping[str, str]) -> "Survey":
        """From the findings of each span of each file."""
        evidence = {key: Evidence(name) for key, name in wanted.items() if key == value_key(name)}
        provenance, guesses, has_decimal_point = Provenance(), dict[str, str | int](), True
        for spans in files:
            first, lines, lengths = spans[0], 0, dict[int, int]()
            for span in spans:
                for key, column in evidence.items():
                    column.absorb(span.evidence[key], lines)
                for cells, line in span.lengths:
                    lengths.setdefault(cells, line + lines)
                foot, lines = [Record(line + lines, cells) for line, cells in span.foot], lines + span.lines
            uneven = uneven_lines(first.name, lengths, first.width, first.layout[1])
            provenance.warnings += filter(None, [uneven, check_for_total(first.name, foot)])
            has_decimal_point &= first.has_decimal_point
            guesses |= first.guesses
            provenance.layout.append(first.layout)
            provenance.origins.append((first.name, sum(span.rows for span in spans)))
            provenance.spellings = first.spellings | provenance.spellings
            provenance.guesses += [stated(key, value) for key, value in first.guesses.items()]
        provenance.warnings += filter(None, (column.warning() for column in evidence.values()))
        shown = {mark for column in evidence.values() for mark in column.decimals_shown}
        return cls(evidence, Context(shown, has_decimal_point), provenance, guesses)

    def readings(self, job: Job) -> dict[str, Reading]:
        """How to read each column, which is noted in the provenance, or one error for all that cannot be read."""
        readings, problems, provenance = {}, [], self.provenance
        for key, column in self.evidence.items():
            guesses: dict[str, str | int] = {}
            try:
                readings[key] = reading = column.decide(job, self.context, guesses)
            except InputError as error:
                problems.append(str(error))
                continue
            provenance.readings[key] = repr(reading)
            provenance.guesses += [f"{stated(*guess)} for {column.name!r}" for guess in guesses.items()]
        refuse(problems, InputError, "The input")
        provenance.guesses = list(dict.fromkeys(provenance.guesses))
        return readings


def converted(
    batches: Iterable[list[pa.Array]],
    keys: Sequence[str],
    readings: Mapping[str, Reading],
    missing_values: Sequence[str],
    lines_before: int,
) -> Iterator[list[pa.Array]]:
    """Batches of cells and line numbers, with each column that has a reading in its type."""
    gaps = {key: reading.respelt(missing_values) for key, reading in readings.items()}
    for *columns, lines in batches:
        typed = [
            stand_ins.nulled(readings[key].convert(cells), gaps[key]) if key in readings else cells
            for key, cells in zip(keys, columns, strict=True)
        ]
        yield [*typed, to_arrow(to_numpy(lines, np.int64) + lines_before)]
