"""Rasters, whose cells are the alternatives."""

import os
from collections.abc import Iterator, Sequence

import pyarrow as pa

from promethee_scale.formats.output import Finished, OutputFormat, digest_of
from promethee_scale.model.errors import PrometheeError
from promethee_scale.model.job import Job
from promethee_scale.model.locations import is_url, shown
from promethee_scale.outputs import geotiff
from promethee_scale.outputs.publishing import publish, withdraw, writing
from promethee_scale.sources import storage
from promethee_scale.sources.companions import Companions, stale_beside
from promethee_scale.sources.discovery import Input
from promethee_scale.sources.gdal import gdal
from promethee_scale.sources.grid import Grid
from promethee_scale.sources.placing import differences, grid_of


class GeoTiffOutput(OutputFormat):
    is_sorted = False
    is_read_locally = True
    holds_nested_columns = True
    read_record = staticmethod(geotiff.read_record)
    read = staticmethod(geotiff.read)
    read_top = staticmethod(geotiff.read_top)

    def job_problems(self, job: Job, source: Input) -> Iterator[str]:
        if source.format != "raster":
            yield "A .tif output needs raster input, for its grid. Write .parquet or .csv."
        elif job.keep:
            yield "A .tif output holds only the results. Remove keep, or write .parquet or .csv."

    def write(self, path: str, ranking: Finished) -> None:
        grid = ranking.labels.table.grid
        assert grid
        geotiff.write(path, grid, ranking.bands, ranking.record, ranking.threads)
        if not geotiff.write_sidecar(path, grid):
            return
        if lost := geotiff.misplacing(path, grid):
            ranking.warn(f"A GeoTIFF cannot hold the input's placing: the two differ in {' and '.join(lost)}.")
        else:
            ranking.warn(
                f"A GeoTIFF cannot hold the input's CRS, so that is in {shown(ranking.location)}{geotiff.SIDECAR}. "
                "Keep the two files together."
            )

    def publish(self, path: str, ranking: Finished) -> None:
        super().publish(path, ranking)
        output = ranking.location
        try:
            for raster in {output, output if is_url(output) else os.path.realpath(output)}:
                for stale in stale_beside(raster):
                    with writing(stale):
                        withdraw(stale)
        except PrometheeError as error:  # The output is in place, so the run has not failed.
            ranking.warn(f"A file that describes the previous output may remain beside the new one. {error}")
        if os.path.exists(path + geotiff.SIDECAR):
            publish(path + geotiff.SIDECAR, output + geotiff.SIDECAR, ranking.staging)

    def fingerprints(self, location: str) -> list[str | None]:
        if not (own := digest_of(location)):
            return [None]
        return [own, Companions.of(storage.stat(location), "raster").fingerprint]  # Its CRS may lie beside it.

    def placing_problems(self, location: str, grid: Grid | None) -> list[str]:
        assert grid
        with gdal(0), Companions.of(storage.stat(location), "raster").opened() as dataset:
            return [f"The input and the output differ in {what}." for what in differences(grid, grid_of(dataset))]

    def read_rows(self, location: str, rows: Sequence[int], batch_rows: int) -> Iterator[pa.RecordBatch]:
        return geotiff.read(location, batch_rows, rows)


OUTPUT = GeoTiffOutput()
