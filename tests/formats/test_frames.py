from datetime import UTC, date, datetime, timedelta

import numpy as np
import pandas as pd
import pytest

from promethee_scale import Criterion, InputError, flows
from tests.helpers import X

BOTH = [*X, Criterion("y", "max")]
FRAME = pd.DataFrame({"x": [3, 1, 2], "y": [6, 4, 5]}, index=[7, 8, 9])
DAY = date(2026, 1, 1)


@pytest.mark.parametrize("table", [FRAME.to_dict(), FRAME.to_dict("series"), {"x": FRAME["x"], "y": [6, 4, 5]}])
def test_labelled_columns_give_their_values(table):
    assert flows(table, BOTH).phi.tolist() == [1, -1, 0]


@pytest.mark.parametrize(
    "table",
    [
        {"x": FRAME["x"], "y": FRAME["y"][::-1]},
        {"x": FRAME["x"], "y": FRAME["y"].reset_index(drop=True)},
        {"x": {"a": 1, "b": 2}, "y": {"b": 1, "a": 2}},
        [FRAME.iloc[0], FRAME.iloc[1][::-1]],
    ],
)
def test_labels_that_differ_are_refused(table):
    with pytest.raises(InputError, match="Line them up first"):
        flows(table, BOTH)


@pytest.mark.parametrize(
    "rows", [lambda f: [row for _, row in f.iterrows()], lambda f: list(f.itertuples()), lambda f: f.to_dict("records")]
)
def test_rows_that_name_their_values_are_read_by_name(rows):
    frame = pd.DataFrame({"y": [3, 2, 1], "x": [1, 2, 3]})
    assert flows(rows(frame), [Criterion("x", "max", 9), Criterion("y", "max")]).rank.tolist() == [3, 2, 1]


@pytest.mark.parametrize("container", [list, pd.Series, lambda values: np.array(values, object)])
@pytest.mark.parametrize(
    "values",
    [
        [DAY, datetime(2026, 1, 1, 9), None, datetime(2026, 1, 1, 8)],
        [pd.Timestamp(0), pd.Timestamp(2), pd.NaT, pd.Timestamp(1)],
        [timedelta(0), pd.Timedelta(2), pd.NA, pd.Timedelta(1)],
    ],
)
def test_no_part_of_a_time_is_lost(values, container):
    assert flows({"x": container(values)}, X, missing="drop").rank.tolist() == [3, 1, 0, 2]


@pytest.mark.parametrize(
    ("column", "words"),
    [
        ({3, 1, 2}, "no row order"),
        (b"abc", "no row order"),
        ([DAY, 5], "mixes dates and numbers"),
        ([timedelta(1), 5], "mixes durations and numbers"),
        ([datetime(2026, 1, 1), datetime(2026, 1, 1, tzinfo=UTC)], "time zone"),
    ],
)
def test_a_column_with_no_one_meaning_is_refused(column, words):
    with pytest.raises(InputError, match=words):
        flows({"x": column}, X)
