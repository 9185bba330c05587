"""A number that seems to stand for a gap draws a warning, and an ordinary one does not."""

from dataclasses import replace
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pytest

from promethee_scale import Criterion, Job, flows, rank
from tests.helpers import X, job_for, save_raster


@pytest.mark.parametrize(
    ("values", "mark"),
    [
        ([-9999, 5, 500_000], "-9999"),
        ([-999.9, -20.5, 35.0], "-999.9"),
        ([1, 5, 99], "99"),
        ([15, 3, -99], "-99"),
        ([Decimal("-9999.00"), Decimal("1.50"), Decimal(2)], "-9999"),
        (pa.array([-32768, 0, 3000], pa.int16()), "-32768"),
        (pa.array([1, 12, 255], pa.uint8()), "255"),
        (pa.array([-3.4028235e38, 1, 2], pa.float32()), "-3.4028235e+38"),
        ([9.969209968386869e36, 1, 2], "9.969209968386869e+36"),
    ],
    ids=str,
)
def test_the_warning_gives_the_setting_that_ends_it(tmp_path, values, mark):
    job = job_for(tmp_path, {"x": values}, X, missing="drop")
    (warning,) = rank(job).warnings
    assert f'missing_values = ["{mark}"]' in warning
    mended = rank(replace(job, missing_values=[mark]))
    assert (mended.dropped, mended.warnings) == (1, [])


@pytest.mark.parametrize(
    "values",
    [[199, 450, 999], [-999, -800, 100], [0, 255, 0], [10, 200, 255], [6e24, 7e22, 1e15], [-12345, 1, 2]],
    ids=str,
)
def test_ordinary_values_draw_none(tmp_path, values):
    assert rank(job_for(tmp_path, {"x": values}, X)).warnings == []


def test_it_counts_the_rows_of_every_block_and_each_mark(tmp_path, tiny_pieces):
    values = [-9999] * 40 + [-999, *range(50), -9999]
    (warning,) = rank(job_for(tmp_path, {"x": values}, X)).warnings
    assert "-999 in 1 row and -9999 in 41 rows" in warning
    with pytest.warns(UserWarning, match="-9999 in 41 rows"):
        flows({"x": values}, X)


def test_a_raster_with_no_nodata(tmp_path):
    path = save_raster(tmp_path / "in.tif", np.array([[-9999, 1], [2, 3]], np.int16))
    (warning,) = rank(Job(path, [Criterion("band_1", "min")], tmp_path / "out.csv")).warnings
    assert "-9999 in 1 row" in warning


@pytest.mark.parametrize(
    ("value", "where", "warns"),
    [
        ("a / 100", None, True),
        ("x", "a < 15", True),
        ("a / 100", "a >= 0", False),
        ("nullif(a, -9999)", None, False),
        ("if(a = -9999, 0, a)", None, False),
    ],
)
def test_the_columns_of_expressions_are_watched_unless_the_job_accounts_for_it(tmp_path, value, where, warns):
    criteria = [Criterion("v", "max", value=value)]
    job = job_for(tmp_path, {"a": [-9999, 1, 2], "x": [1, 2, 3]}, criteria, where=where, missing="drop")
    assert ["Column 'a' has -9999" in warning for warning in rank(job).warnings] == ([True] if warns else [])
