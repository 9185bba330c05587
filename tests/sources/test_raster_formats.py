"""Rasters other than GeoTIFF, and layers that pick a band."""

from dataclasses import replace

import numpy as np
import pytest
import rasterio
import rasterio.shutil

from promethee_scale import Criterion, InputError, Job, JobError, rank, verify, write_job
from tests.helpers import X, job_for, ranked, save_raster

VALUES = np.array([[0.1, 16_777_217.0, 16_777_216.0], [-9999, 0.1000000001, 3]])
LINEAR = [Criterion("x", "max", function="linear", q=0, p=5)]


def converted(folder, name, driver, *bands, **options):
    source = save_raster(folder / "source.tif", *bands, nodata=-9999)
    rasterio.shutil.copy(source, folder / name, driver=driver, **options)
    if driver != "VRT":
        source.unlink()
    return folder / name


@pytest.mark.parametrize(
    ("name", "driver"),
    [
        ("x.asc", "AAIGrid"),
        ("x.txt", "AAIGrid"),
        ("x.img", "HFA"),
        ("x.vrt", "VRT"),
        ("x.nc", "netCDF"),
        ("x.dat", "ENVI"),
    ],
)
def test_each_format_gives_the_bits_of_parquet_and_keeps_its_crs(tmp_path, name, driver):
    job = Job({"x": converted(tmp_path, name, driver, VALUES)}, LINEAR, tmp_path / "out.tif")
    due = ranked(job_for(tmp_path, {"x": VALUES.ravel()}, LINEAR, missing="drop", missing_values=["-9999"]))
    found = ranked(job).to_pydict()
    assert found["phi"] == due["phi"].to_pylist() and verify(job).ok
    assert [3 * row + col for row, col in zip(found["row"], found["col"], strict=True)] == due["row"].to_pylist()
    with rasterio.open(job.output) as output:
        assert (output.crs.to_epsg(), output.transform.f) == (32631, 5_600_000)


def test_a_mosaics_tiles_and_a_grids_projection_are_input(tmp_path):
    job = Job({"x": converted(tmp_path, "x.vrt", "VRT", VALUES)}, X, tmp_path / "out.tif")
    rank(job)
    with pytest.raises(JobError, match="which the input draws on"):
        rank(replace(job, output=tmp_path / "source.tif"))
    save_raster(tmp_path / "source.tif", VALUES + 1)
    with pytest.raises(JobError, match="input has changed"):
        verify(job)
    rank(job := replace(job, input={"x": converted(tmp_path, "x.asc", "AAIGrid", VALUES)}))
    with rasterio.open(tmp_path / "x.asc") as grid:
        grid.stats()
    assert verify(job).ok
    (tmp_path / "x.prj").unlink()
    with pytest.raises(JobError, match="input has changed"):
        verify(job)


def test_a_layer_picks_a_band_by_number_or_name(tmp_path):
    path = save_raster(tmp_path / "in.tif", *np.array([[[1, 2]], [[2, 1]]], "u1"), descriptions=["height", "slope"])
    for band, best in ((1, 1), (2, 0), ("Height", 1)):
        job = Job({"x": {"path": path, "band": band}}, X, tmp_path / "out.tif")
        assert ranked(job, work_dir=tmp_path / "work")["col"][0].as_py() == best
    with pytest.raises(JobError, match="input has changed"):
        verify(replace(job, input={"x": {"path": path, "band": 2}}))
    for layer in (path, {"path": path, "band": 3}):
        with pytest.raises(InputError, match=r"1 \('height'\), 2 \('slope'\)") as caught:
            rank(replace(job, input={"x": layer}))
        assert "picture" not in str(caught.value)
    with pytest.raises(InputError, match="rendered picture"):
        rank(replace(job, input={"x": save_raster(tmp_path / "rgb.tif", *np.ones((3, 2, 2), "u1"))}))
    with pytest.raises(JobError, match="a band by its number from 1"):
        replace(job, input={"x": {"path": path, "band": 0}})


def test_the_variables_of_netcdf_are_columns(tmp_path):
    path = converted(tmp_path, "in.nc", "netCDF", VALUES, -VALUES)
    by_name = Job(path, [Criterion("Band1", "max")], tmp_path / "out.tif")
    picked = replace(by_name, input={"x": {"path": path, "band": "band1"}}, criteria=X)
    assert ranked(by_name)["col"].to_pylist() == ranked(picked)["col"].to_pylist() == [1, 2, 2, 1, 0]


def test_init_names_the_layers_of_a_folder_after_their_files(tmp_path):
    (folder := tmp_path / "layers").mkdir()
    converted(folder, "land use.asc", "AAIGrid", VALUES)
    converted(folder, "terrain.img", "HFA", VALUES, VALUES)
    path = write_job(folder, tmp_path / "job.toml")
    path.write_text(path.read_text().replace('"?"', '"max"'))
    job = Job.load(path)
    assert [c.column for c in job.criteria] == ["land use", "terrain_Layer_1", "terrain_Layer_2"] == list(job.input)
    assert rank(job).rows == 5


def test_a_grid_on_s3_comes_with_its_projection(tmp_path, s3):
    converted(tmp_path, "x.asc", "AAIGrid", VALUES)
    for part in tmp_path.iterdir():
        s3.upload_file(part, "data", part.name)
    job = Job({"x": "s3://data/x.asc"}, X, tmp_path / "out.tif")
    assert rank(job).rows == 5
    with rasterio.open(job.output) as output:
        assert output.crs.to_epsg() == 32631


def test_a_large_output_has_overviews_of_real_ranks(tmp_path):
    values = np.arange(2100 * 8).reshape(8, -1).astype("u2") % 7
    rank(job := Job({"x": save_raster(tmp_path / "x.tif", values)}, X, tmp_path / "out.tif"))
    with rasterio.open(job.output) as whole, rasterio.open(job.output, overview_level=0) as coarse:
        assert whole.overviews(1) == [4, 8] and set(coarse.read(4).ravel()) <= set(whole.read(4).ravel())
