"""Fields of vector layers that store something other than their type says."""

import json
import sqlite3
from contextlib import closing
from dataclasses import replace

import pytest

from promethee_scale import Criterion, InputError, Job, rank
from promethee_scale.formats.geo import vector
from tests.formats.test_vector import plots, saved
from tests.helpers import X, by_row, ranked

POINT = {"type": "Point", "coordinates": [0, 0]}


def geopackage(folder, kind, values):
    path = saved(plots({"n": range(len(values))}), folder / "in.gpkg", layer="l", SPATIAL_INDEX="NO")
    with closing(sqlite3.connect(path)) as package, package:
        package.execute(f"alter table l add x {kind}")
        package.executemany("update l set x = ? where n = ?", [(value, n) for n, value in enumerate(values)])
    return Job(path, X, folder / "out.parquet", missing="drop")


def shapefile(folder, first, text):
    """The second of three features stores `text`."""
    path = saved(plots({"x": [first, first + 1, first + 2]}), folder / "in.shp")
    data = bytearray(path.with_suffix(".dbf").read_bytes())
    start, size = (int.from_bytes(data[at : at + 2], "little") for at in (8, 10))
    data[start + size + 1 : start + 2 * size] = text.rjust(size - 1).encode()
    path.with_suffix(".dbf").write_bytes(data)
    return Job(path, X, folder / "out.parquet", missing="drop")


def geojson(path, rows, ids=None):
    features = [{"type": "Feature", "geometry": POINT, "properties": row} for row in rows]
    features = [feature | {"id": ids[at]} if ids else feature for at, feature in enumerate(features)]
    lines = [{"type": "FeatureCollection", "features": features}] if path.suffix == ".geojson" else features
    path.write_text("\n".join(map(json.dumps, lines)))
    return Job(path, X, path.with_name("out.parquet"))


@pytest.mark.parametrize(
    ("kind", "plain", "odd"),
    [
        ("REAL", 1.5, "unknown"),
        ("REAL", 1.5, "2,5"),
        ("REAL", 1.5, b"\x01"),
        ("INTEGER", 1, 2.9),
        ("INTEGER", 1, 1e19),
        ("MEDIUMINT", 1, 2**31),
        ("SMALLINT", 1, 70_000),
        ("FLOAT", 1.5, 1e39),
        ("BOOLEAN", 1, "true"),
        ("BOOLEAN", 1, 2),
        ("DATE", "2026-01-01", "soon"),
        ("DATE", "2026-01-01", "2026-01-02T12:00:00"),
        ("DATETIME", "2026-01-01T00:00:00.000Z", 1767225600),
        ("DATETIME", "2026-01-01T00:00:00.000Z", "2026-01-01T24:00:00Z"),
        ("DATETIME", "2026-01-01T00:00:00.000Z", "2026-04-31T10:00:00Z"),
        ("DATETIME", "2026-01-01T00:00:00.000Z", "01.02.2026"),
    ],
)
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_geopackage_value_that_gdal_would_change_is_refused(tmp_path, monkeypatch, kind, plain, odd):
    monkeypatch.setattr(vector, "_BATCH_FEATURES", 2)
    with pytest.raises(InputError, match=r"Field 'x' of .* feature 4 stores"):
        rank(geopackage(tmp_path, kind, [plain, None, plain, odd]))


@pytest.mark.parametrize(
    ("kind", "values"),
    [("FLOAT", [0.1, 0.5]), ("DATE", ["2026/01/01", "2026-01-02"]), ("DATETIME", ["2026-01-01 09:00", "2026-01-02"])],
)
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_another_spelling_of_the_same_value_is_read(tmp_path, kind, values):
    ranking = rank(geopackage(tmp_path, kind, values))
    assert ranking.top()["row"].to_pylist() == [1, 0]
    assert ranking.warnings == []


@pytest.mark.parametrize(
    ("kind", "values", "warning"),
    [
        ("FLOAT", [1, 16777217], "Declare it as DOUBLE"),
        ("DATETIME", ["2026-01-01T00:00:00Z", "2026-01-01T00:00:01.000004Z"], "finer than the milliseconds"),
    ],
)
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_lost_last_digits_draw_a_warning(tmp_path, kind, values, warning):
    (found,) = rank(geopackage(tmp_path, kind, values)).warnings
    assert warning in found


def test_a_word_for_a_gap_is_a_gap_and_not_0(tmp_path):
    job = geopackage(tmp_path, "REAL", [5, "n/a", "", "unknown", -2])
    assert by_row(replace(job, missing_values=["unknown"]))["row"] == [0, 4]
    assert rank(replace(job, missing_values=["unknown"])).warnings == []


def test_a_shapefile_real_with_too_many_digits_draws_a_warning(tmp_path):
    assert "more digits than the 15" in rank(shapefile(tmp_path, 1.5, "9007199254740993")).warnings[0]


def test_so_do_fine_times_in_geojson_lines(tmp_path):
    job = geojson(tmp_path / "in.geojsonl", [{"x": f"2026-01-01T09:00:0{n}.0002"} for n in (1, 2)])
    assert "finer than the milliseconds" in rank(job).warnings[0]


def test_a_field_that_the_job_does_not_read_may_hold_anything(tmp_path):
    job = geopackage(tmp_path, "REAL", ["a", "b"])
    assert by_row(replace(job, criteria=[Criterion("n", "max")]))["rank"] == [2, 1]


@pytest.mark.parametrize(("first", "text"), [(1, "2.9"), (1, "12a"), (1.5, "high"), (1, "1,000")])
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_shapefile_value_that_gdal_would_change_is_refused(tmp_path, first, text):
    with pytest.raises(InputError, match=f"feature 1 stores '{text}'"):
        rank(shapefile(tmp_path, first, text))


@pytest.mark.parametrize(
    ("text", "rows"), [("n/a", [2, 0]), ("*****", [2, 0]), ("7.000", [1, 2, 0]), ("+7", [1, 2, 0])]
)
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_shapefile_spells_gaps_and_numbers_in_several_ways(tmp_path, text, rows):
    assert ranked(shapefile(tmp_path, 1, text))["row"].to_pylist() == rows


def test_esri_json_is_held_to_its_types_too(tmp_path):
    features = [{"attributes": {"x": x}, "geometry": {"x": 1, "y": 1}} for x in (1, 2.9)]
    fields = [{"name": "x", "type": "esriFieldTypeInteger"}]
    (path := tmp_path / "in.json").write_text(
        json.dumps({"geometryType": "esriGeometryPoint", "fields": fields, "features": features})
    )
    with pytest.raises(InputError, match=r"feature 1 stores '2\.9'"):
        rank(Job(path, X, tmp_path / "out.csv"))


@pytest.mark.parametrize("ending", ["geojson", "geojsonl"])
@pytest.mark.parametrize(("name", "due"), [("x", [3, 2, 1]), ("X", [1, 2, 3])])
def test_fields_that_differ_only_in_case_are_told_apart(tmp_path, ending, name, due):
    job = geojson(tmp_path / f"in.{ending}", [{"n": "a", "x": x, "X": 4 - x} for x in (1, 2, 3)])
    assert by_row(replace(job, criteria=[Criterion(name, "max")], keep="n"))["rank"] == due


def test_geojson_lines_have_their_own_ids(tmp_path):
    job = geojson(tmp_path / "in.geojsonl", [{"x": 1}, {"x": 2}], ids=[12, 11])
    assert ranked(replace(job, id="id"))["id"].to_pylist() == [11, 12]


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_an_integer_that_gdal_clamps_is_refused(tmp_path):
    with pytest.raises(InputError, match="past 63 bits"):
        rank(geojson(tmp_path / "in.geojsonl", [{"x": 2**64}, {"x": 2**65}]))
