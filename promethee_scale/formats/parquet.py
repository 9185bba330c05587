"""Parquet files."""

from promethee_scale.formats.output import Finished, OutputFormat
from promethee_scale.outputs import joining, parquet


class ParquetOutput(OutputFormat):
    holds_nested_columns = True
    read_record = staticmethod(parquet.read_record)
    read = staticmethod(parquet.read)

    def carries_geometry(self, *, is_layer: bool) -> bool:
        return is_layer  # GeoParquet's own stays behind, as it did in 0.1.0.

    def write(self, path: str, ranking: Finished) -> None:
        with open(path, "wb") as target:
            joining.join_parquet(ranking.opened_parts(), target)


OUTPUT = ParquetOutput()
