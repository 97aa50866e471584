import importlib
import importlib.util
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import riskjax as rj
from experiments.papers import PAPERS, inputs, ivanov_2023, kim, maina
from experiments.papers import __main__ as command
from experiments.papers.claims import judged
from experiments.papers.inputs import config_of
from experiments.papers.results import Results


def test_every_config_loads_and_has_its_experiment():
    assert {path.stem for path in (Path(inputs.__file__).parent / "configs").iterdir()} == set(PAPERS)
    for paper in PAPERS:
        assert config_of(paper)["title"].lower().startswith(paper.split("_")[0])
        assert callable(importlib.import_module(f"experiments.papers.{paper}").run)


def test_an_unknown_paper_is_refused_with_the_choices(capsys):
    with pytest.raises(SystemExit, match="2"):
        command.main(["kin"])
    assert "no paper is named kin; choose from abudurexiti, kim" in capsys.readouterr().err


# The other two run beside the tests that compile the same programs: in test_tempered.py and test_credit.py.
@pytest.mark.slow
@pytest.mark.parametrize("paper", ["abudurexiti", "maina", "ivanov_2023"])
def test_the_claims_about_a_paper_hold(paper, tmp_path):
    assert command.main([paper, "--data", os.environ.get("RISKJAX_DATA", "data"), "--out", str(tmp_path)]) == 0
    verdicts = set(pd.read_csv(tmp_path / paper / "claims.csv")["verdict"])
    assert verdicts - ({"skipped"} if paper == "abudurexiti" else set()) == {"holds"}


def test_a_missed_claim_fails_the_run_by_name(tmp_path, monkeypatch, capsys):
    config = config_of("ivanov_2023")
    config["table"]["law"]["delta"] = 0.596
    monkeypatch.setattr(command, "config_of", lambda name: config)
    assert command.main(["ivanov_2023", "--out", str(tmp_path)]) == 1
    assert "ivanov_2023: table_1_errors" in capsys.readouterr().err


def test_a_claim_with_no_figure_is_missed_unless_its_prices_are_lacking():
    near, priced = {"value": 1, "within": 0.1}, {"above": 0, "needs": "prices"}
    claims = {"near": near, "far": near, "nan": near, "empty": near, "absent": near, "priced": priced}
    figures = {"near": [0.95, 1.05], "far": [1, 1.2], "nan": np.nan, "empty": []}
    assert list(judged(claims, figures, {"prices"})["verdict"]) == ["holds", *["MISSED"] * 4, "skipped"]
    assert list(judged({"priced": priced}, {}, set())["verdict"]) == ["MISSED"]


def test_the_normal_law_gives_kims_var_but_not_the_avar():
    printed = kim.PAPER["laws"]["Normal"]
    table = kim.tails("Normal", {"printed": kim.printed_law("Normal")}, config_of("kim")["levels"])
    np.testing.assert_allclose(table[["var", "avar"]].T, [printed["exact_var"], printed["exact_avar"]], rtol=1e-9)
    gaps = kim.differences(table).iloc[0]
    assert gaps["var"] < 2e-4
    assert gaps["avar"] > 0.06


def test_goodness_of_fit_on_kims_losses_agrees_with_the_fits_own():
    losses = inputs.skfolio_log_returns(config_of("kim")["data"], None)
    assert len(losses) == kim.PAPER["observations"]
    assert losses.mean() == pytest.approx(kim.PAPER["sample"]["mean"], rel=1e-9)
    fitted = rj.fit(losses, "normal")
    ours = kim.goodness(fitted.model, losses)
    for name in "log_likelihood", "ks", "ad":
        assert ours[name] == pytest.approx(getattr(fitted, name), rel=1e-8)


def test_without_skfolio_an_experiment_says_so_and_writes_what_needs_no_prices(tmp_path, monkeypatch, capsys):
    find = importlib.util.find_spec
    monkeypatch.setattr(
        importlib.util, "find_spec", lambda name, *rest: None if name == "skfolio" else find(name, *rest)
    )
    config = config_of("maina")
    maina.run(config | {"cases": config["cases"][2:3]}, tmp_path, Results(tmp_path))
    assert "Skipped what needs the prices of CVX" in capsys.readouterr().out
    assert {path.name for path in tmp_path.iterdir()} == {"tails.csv", "var.html"}
    table = pd.read_csv(tmp_path / "tails.csv")
    np.testing.assert_allclose(-table["true_var"], maina.MODELS[3]["exact_quantile"], rtol=1e-9)
    assert table["var_understated_by"].max() == pytest.approx(0.143, abs=1e-3)


def test_ivanovs_table_has_one_misprint():
    table = ivanov_2023.cdf_table(config_of("ivanov_2023")["table"])
    for column in "ours", "integrated":
        np.testing.assert_allclose(table[column], ivanov_2023.PAPER["exact_cdf"], rtol=1e-10)
    assert list(table["x"][abs(table["ours"] - table["printed"]) > 5e-6]) == [-0.5]
