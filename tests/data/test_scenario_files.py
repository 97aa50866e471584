"""Files of scenarios, and saved scenario models."""

import json

import jax
import numpy as np
import pytest

import riskjax as rj

ROWS, CHANCES = np.array([[-0.2, 0.03], [0.05, 0.01], [0.125, -0.02]]), [0.2, 0.5, 0.3]
LARGE = np.random.default_rng(0).normal(size=(4000, 3)) / 100


@pytest.mark.parametrize(
    ("text", "weighed"),
    [
        ("A,B\n-0.2,0.03\n0.05,0.01\n0.125,-0.02\n", False),
        ("A,B\n%,%\n-20%,3%\n5%,1%\n12.5%,-2%\n", False),
        (",A,B\n0,-0.2,0.03\n1,0.05,0.01\n2,0.125,-0.02\n", False),
        ('"A","B"\n"1",-0.2,0.03\n"2",0.05,0.01\n"3",0.125,-0.02\n', False),
        ("Scenario,Probability,A,B\nCrash,0.2,-0.2,0.03\nBase,0.5,0.05,0.01\nBoom,0.3,0.125,-0.02\nTotal,1,,\n", True),
        ("Outlook for 2025\n\nid;A;B;p\n7;-20%;3%;20%\n3;5%;1%;50%\n9;12,5%;-2%;30%\n\nSource: us\n", True),
        ("A\tB\tweight\n-0.2\t0.03\t2\n0.05\t0.01\t5\n0.125\t-0.02\t3\n", True),
        ("date,prob,A,B\n2008-10-15,0.2,-0.2,0.03\n2015-01-05,0.5,0.05,0.01\n2020-03-24,0.3,0.125,-0.02\n", True),
        ("asset,Crash,Base,Boom\nprobability,0.2,0.5,0.3\nA,-0.2,0.05,0.125\nB,0.03,0.01,-0.02\n", True),
    ],
)
def test_scenarios_read_as_people_write_them(text, weighed, tmp_path):
    (tmp_path / "s.csv").write_text(text)
    model = rj.read_scenarios(tmp_path / "s.csv")
    assert model.names == ("A", "B")
    assert model.returns == pytest.approx(ROWS)
    assert model.probabilities == pytest.approx(CHANCES if weighed else [1 / 3] * 3)


@pytest.mark.parametrize("cells", [("", "", ""), ("low", "high", "fair")])
def test_probabilities_that_are_no_numbers_warn_and_do_not_turn_the_table(cells, tmp_path):
    (tmp_path / "s.csv").write_text("A,B,probability\n-0.2,0.03,{}\n0.05,0.01,{}\n0.125,-0.02,{}\n".format(*cells))
    with pytest.warns(rj.RiskjaxWarning, match="Ignored 'probability'"):
        model = rj.read_scenarios(tmp_path / "s.csv")
    assert model.names == ("A", "B")
    assert model.returns == pytest.approx(ROWS)


@pytest.mark.parametrize("header", ["7203,6758", "0,1", "P,PR"])
def test_headings_that_look_like_numbers_or_probabilities_are_names(header, tmp_path):
    np.savetxt(tmp_path / "s.csv", ROWS, delimiter=",", header=header, comments="")
    model = rj.read_scenarios(tmp_path / "s.csv")
    assert (model.names, len(model.returns)) == (tuple(header.split(",")), 3)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("A,probability\n0.1,0.5\n-0.1,0.4\n", "sum to 0.9"),
        ("A,probability\n0.1,1.5\n-0.1,-0.5\n", "row 3 is -0.5"),
        ("A,B\n0.1,0.2\n-0.1,\n0.1,0.1\n", "B in row 3 is missing"),
        ("A,B\n0.1,0.2\n-0.1,oops\n0.1,0.1\n", "not a number"),
        ("A,B\n0.1,0.2\n-0.1,0,3\n0.1,0.1\n", "stray separator"),
        ("A,B\n101.5,50.2\n99.2,51.3\n", "no dates, and prices"),
        ("A,A\n0.1,0.2\n-0.1,0.1\n", "two columns"),
        ("scenario,asset,return\n1,A,0.1\n1,B,0.2\n2,A,-0.1\n2,B,0.1\n", "a column an asset"),
    ],
)
def test_a_file_that_is_no_table_of_scenarios_is_refused(text, words, tmp_path):
    (tmp_path / "s.csv").write_text(text)
    with pytest.raises(rj.InputError, match=words):
        rj.read_scenarios(tmp_path / "s.csv")


def test_a_column_without_values_is_dropped_with_a_warning(tmp_path):
    (tmp_path / "s.csv").write_text("A,B,C\n0.1,,0.2\n-0.1,,0.1\n")
    with pytest.warns(rj.RiskjaxWarning, match="Dropped 'B'"):
        assert rj.read_scenarios(tmp_path / "s.csv").names == ("A", "C")


def test_a_return_that_spans_a_gap_is_left_to_be_estimated(tmp_path):
    (tmp_path / "p.csv").write_text(
        "Date,A,B\n2024-01-02,100,\n2024-01-03,101,50\n2024-01-04,,51\n2024-01-05,103,52\n2024-01-08,104,53\n"
    )
    with pytest.warns(rj.RiskjaxWarning):
        gaps = rj.read_returns(tmp_path / "p.csv", missing="estimate").isna()
    assert gaps.to_numpy().T.tolist() == [[False, True, True, False], [True, False, False, False]]


@pytest.mark.parametrize("rows", [ROWS, LARGE], ids=["small", "large"])
def test_a_model_is_restored_to_the_last_bit_with_large_tables_beside_it(rows, tmp_path):
    count = rows.shape[1]
    model = rj.Scenarios(rows, None, 0.3, np.cov(rows.T), list("ABC")[:count], 1 + rows[:, 0])
    rj.save(model, tmp_path / "m.json")
    assert {path.name for path in tmp_path.iterdir()} == {"m.json", *["m.tables.npz"] * (rows is LARGE)}
    loaded = rj.load(tmp_path / "m.json")
    assert jax.tree.structure(loaded) == jax.tree.structure(model)
    assert all(map(np.array_equal, jax.tree.leaves(loaded), jax.tree.leaves(model)))


def test_tables_that_are_lost_damaged_or_elsewhere_are_refused_and_a_renamed_pair_opens(tmp_path):
    rj.save(rj.Scenarios(LARGE), tmp_path / "m.json")
    saved, tables = (tmp_path / "m.json").rename(tmp_path / "n.json"), tmp_path / "n.tables.npz"
    (tmp_path / "m.tables.npz").rename(tables)
    assert rj.load(saved).smoothing == 0
    tables.write_bytes(tables.read_bytes()[:-1])
    with pytest.raises(rj.InputError, match="damaged"):
        rj.load(saved)
    tables.unlink()
    with pytest.raises(rj.InputError, match="Copy the two files"):
        rj.load(saved)
    saved.write_text(json.dumps(json.loads(saved.read_text()) | {"tables": {"file": "../m.tables.npz"}}))
    with pytest.raises(rj.InputError, match="no file beside it"):
        rj.load(saved)


def test_a_save_that_fails_leaves_the_earlier_pair(tmp_path):
    rj.save(rj.Scenarios(LARGE), tmp_path / "m.json")
    with pytest.raises(rj.InputError, match="NaN"):
        rj.save(jax.tree.map(lambda leaf: np.asarray(leaf) * np.nan, rj.Scenarios(LARGE)), tmp_path / "m.json")
    assert np.array_equal(rj.load(tmp_path / "m.json").returns, LARGE)
