"""Columns that come from the names of folders, in every format that can lie in them."""

from dataclasses import replace

import pytest

from promethee_scale import Criterion, InputError, Job, JobError, rank, verify
from tests.formats.test_vector import plots, saved
from tests.helpers import X, ranked, save


@pytest.fixture(params=["parquet", "csv", "gpkg"])
def write(request):
    def part(folder, **columns):
        folder.mkdir(parents=True)
        path = folder / f"part.{request.param}"
        if request.param == "csv":
            path.write_text(
                "\n".join(",".join(map(str, row)) for row in [columns, *zip(*columns.values(), strict=True)])
            )
        elif request.param == "gpkg":
            saved(plots(columns), path)
        else:
            save(path, columns)
        return path

    return part


@pytest.fixture
def doses(tmp_path, write):
    for x, text in enumerate(["-9999.0", "0.5", "1.0", "1.4"]):
        write(tmp_path / "in" / f"dose={text}", x=[x])
    return Job(tmp_path / "in", X, tmp_path / "out.csv", id="x", missing="drop", missing_values=["-9999"])


def xs(job):
    return [int(x) for x in ranked(job)["x"].to_pylist()]


def test_missing_values_apply_however_the_folder_spells_them(doses):
    assert xs(replace(doses, criteria=[Criterion("dose", "min")])) == [1, 2, 3]
    assert xs(replace(doses, where="dose is null")) == [0]


def test_a_folders_number_is_not_rounded_to_meet_an_integer(doses):
    assert xs(replace(doses, where="dose = 1")) == [2]


@pytest.mark.parametrize("ending", ["", "/", "/part.*", "file"])
def test_one_partition_as_the_input_keeps_its_keys(tmp_path, write, ending):
    folder = tmp_path / "run=7" / "routes" / "year=2026" / "date=2026-03-01"
    path = write(folder, x=[1, 2])
    job = Job(path if ending == "file" else f"{folder}{ending}", X, tmp_path / "out.csv", keep=["year", "date"])
    assert {str(day) for day in ranked(job)["date"].to_pylist()} == {"2026-03-01"}
    with pytest.raises(InputError, match="'run' is not in"):
        rank(replace(job, keep="run"))


def test_the_key_of_the_inputs_own_folder_hides_no_column(tmp_path, write):
    write(tmp_path / "x=7", X=[1, 2])
    assert ranked(Job(tmp_path / "x=7", X, tmp_path / "out.csv"))["row"].to_pylist() == [1, 0]


def test_the_same_bytes_under_another_key_are_another_input(tmp_path, write):
    write(tmp_path / "day=1", x=[1, 2])
    rank(job := Job(tmp_path / "day=1", X, tmp_path / "out.csv", keep="day"), work_dir=tmp_path / "work")
    job = replace(job, input=(tmp_path / "day=1").rename(tmp_path / "day=2"))
    with pytest.raises(JobError, match="input has changed"):
        verify(job)
    assert {str(day) for day in ranked(job, work_dir=tmp_path / "work")["day"].to_pylist()} == {"2"}


def test_the_warning_about_an_empty_delivery_comes_and_goes_with_it(tmp_path, write):
    empty = write(tmp_path / "in" / "day=1", x=[1, 2]).with_stem("late")
    job, found = Job(tmp_path / "in", X, tmp_path / "out.csv"), []
    for change in (empty.touch, empty.unlink, empty.touch):
        change()
        found.append(["0 bytes" in text for text in rank(job, work_dir=tmp_path / "work").warnings])
    assert found == [[True], [], [True]]
