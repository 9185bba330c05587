from dataclasses import replace
from datetime import date
from itertools import product

import numpy as np
import pytest

from promethee_scale import Criterion, Job, JobError, RunError, compare, explain, rank, stability
from promethee_scale.analysis import explanation
from promethee_scale.engine.pipeline import Pipeline
from tests import exact
from tests.helpers import SIX, X, assert_close, job_for, save, save_raster, six_columns

pytestmark = pytest.mark.slow


def test_contributions_are_those_of_the_definition(tmp_path, tiny_pieces):
    columns = six_columns(20)
    columns["level"][11] = None
    job, expected = job_for(tmp_path, columns, SIX, missing="indifferent"), exact.flows(columns, SIX)
    for row in (0, 11, 19):
        result = explain(job, row, work_dir=tmp_path / "work")
        own = [exact.flows(columns, [criterion])["phi"][row] for criterion in SIX]
        assert result.rank == exact.ranks(expected["phi"])[row]
        assert_close([result.phi, result.phi_plus, result.phi_minus], [flow[row] for flow in expected.values()])
        assert [part.value for part in result.criteria] == [column[row] for column in columns.values()]
        assert_close([part.flow for part in result.criteria], own)
        assert_close(
            [p.contribution for p in result.criteria], [w * f for w, f in zip(exact.weights(SIX), own, strict=True)]
        )


def test_pairs_are_those_of_the_definition(tmp_path):
    columns = {name: [*values, values[0]] for name, values in six_columns(8, seed=3).items()}
    columns["linear"][2] = None
    job, expected, seen = job_for(tmp_path, columns, SIX, missing="indifferent"), exact.flows(columns, SIX), set()
    for a, b in product(range(4), range(4, 9)):
        result = compare(job, a, b, work_dir=tmp_path / "work")
        both = [
            [exact.preference(c, columns[c.column][x], columns[c.column][y]) for x, y in ((a, b), (b, a))] for c in SIX
        ]
        assert_close([duel.preference for duel in result.criteria], both)
        shares = exact.weights(SIX)
        assert_close(result.preference, [sum(w * p[s] for w, p in zip(shares, both, strict=True)) for s in (0, 1)])
        leads = (expected["phi_plus"][a] - expected["phi_plus"][b], expected["phi_minus"][b] - expected["phi_minus"][a])
        names = {(True, False): "outranks", (False, True): "outranked", (True, True): "incomparable"}
        assert result.relation == names.get((max(leads) > 0, min(leads) < 0), "indifferent")
        seen.add(result.relation)
    assert len(seen) == 4


@pytest.mark.parametrize(("wanted", "words"), [("z", "Unknown id 'z'"), ("a", "repeated: 2 rows"), ("c", "dropped")])
def test_an_id_that_names_no_single_row(tmp_path, wanted, words):
    job = job_for(tmp_path, {"id": ["a", "a", "b", "c"], "x": [1, 2, 3, None]}, X, id="id", missing="drop")
    with pytest.raises(JobError, match=words):
        explain(job, wanted)


@pytest.mark.parametrize("wanted", [-1, 2, "x", "0,1", 10**30])
def test_a_row_number_out_of_range(tmp_path, wanted):
    with pytest.raises(JobError, match="Unknown id"):
        explain(job_for(tmp_path, {"x": [1, 2]}, X), wanted)


def test_ids_of_several_columns_and_types(tmp_path):
    columns = {"day": [date(2026, 1, 1)] * 3, "n": [1.0, 2.0, 2.0], "name": ["a,b", "a,b", " c"]}
    job = job_for(tmp_path, columns, [Criterion("n", "max"), Criterion("day", "max")], id=list(columns))
    assert explain(job, '2026-01-01,1.0,"a,b"').rank == 3
    assert [part.value for part in explain(job, (date(2026, 1, 1), 2, "c")).criteria] == [2, "2026-01-01"]


def test_an_input_that_changes_under_an_explanation_fails_it(tmp_path, monkeypatch):
    job = job_for(tmp_path, {"x": [1, 2]}, X)
    monkeypatch.setattr(explanation, "shown_values", lambda *_: [save(tmp_path / "in.parquet", {"x": [2, 1]})])
    with pytest.raises(RunError, match="changed during the run"):
        explain(job, 0)


def test_an_explanation_follows_the_input(tmp_path):
    job = job_for(tmp_path, {"x": [1, 2]}, X)
    rank(job, work_dir=tmp_path / "work")
    save(tmp_path / "in.parquet", {"x": [2, 1]})
    assert explain(job, 0, work_dir=tmp_path / "work").rank == 1


@pytest.mark.parametrize("output", ["out.parquet", "out.csv", "out.xlsx", "out/", "out.tif"])
def test_an_output_that_is_up_to_date_saves_the_sort(tmp_path, monkeypatch, output):
    columns = {name: [*values, values[0], None] for name, values in six_columns(10).items()}
    if output == "out.tif":
        bands = (np.array(values, float).reshape(3, 4) for values in columns.values())
        source, keys = save_raster(tmp_path / "in.tif", *bands, descriptions=list(columns)), {}
        ids = [(0, 0), (2, 2), (1, 0)]
    else:
        names = ['="a,\nb"', *"bcdefghijkl"]
        source = save(tmp_path / "in.parquet", columns | {"id": names, "g": [1, 2] * 6})
        keys, ids = {"id": "id", "group_by": "g"}, [names[0], names[10], names[4]]
    job = Job(source, SIX, f"{tmp_path}/{output}", missing="drop", **keys)

    def results():
        return [*(explain(job, each) for each in ids), compare(job, *ids[:2]), compare(job, *ids[1:])]

    anew = results()
    rank(job)
    monkeypatch.setattr(Pipeline, "scores", None)
    assert results() == anew


def test_an_output_that_is_stale_or_lacks_the_row_is_passed_over(tmp_path):
    rank(job := job_for(tmp_path, {"x": [1, 3, 2]}, X, top=1))
    assert [explain(job, row).rank for row in range(3)] == [3, 1, 2]
    assert explain(replace(job, criteria=[Criterion("x", "min")]), 1).rank == 3
    (tmp_path / "out.parquet").write_text("damaged")
    assert explain(job, 1).rank == 1


@pytest.mark.parametrize("edit", ["0,1,-1,0,1", "0,,-1,0,1", "0,3,0.5,0,1"])
def test_an_output_that_was_edited_is_not_believed(tmp_path, edit):
    rank(job := job_for(tmp_path, {"x": [1, 3, 2]}, X, output="out.csv"))
    lines = (tmp_path / "out.csv").read_text().splitlines()
    (tmp_path / "out.csv").write_text("\n".join([*lines[:-1], edit]))
    assert (explain(job, 0).rank, explain(job, 0).phi) == (3, -1)


def test_the_ids_that_other_results_give_are_taken(tmp_path):
    job = job_for(tmp_path, {"a": ["Paris, TX", '"b'], "b": [1, 2], "x": [2, 1]}, X, id=["a", "b"])
    assert [explain(job, name).rank for name in stability(job, top=2).top] == [1, 2]
