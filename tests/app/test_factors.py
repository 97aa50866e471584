from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import psutil
import pytest

import riskjax as rj
from riskjax.app.factors import read_factors
from riskjax.fitting import refusals

DATES = pd.bdate_range("2020-01-01", periods=400, name="Date")
RNG = np.random.default_rng(0)
MOVES = pd.DataFrame(RNG.standard_t(4, (400, 2)) * 0.008, DATES, ["Mkt-RF", "SMB"]).round(4)
RETURNS = pd.DataFrame(MOVES.to_numpy() @ RNG.uniform(0.2, 1.2, (2, 6)), DATES, list("ABCDEF"))
RETURNS += RNG.normal(5e-4, 0.008, RETURNS.shape)


@pytest.fixture(autouse=True)
def files(riskjax):
    RETURNS[50:].to_csv("returns.csv")
    (100 * MOVES).assign(RF=0.004).to_csv("ff.csv", date_format="%Y%m%d", float_format="%.3f")


def test_risk_is_split_by_the_factors_of_a_file_and_the_run_repeats(riskjax):
    found = riskjax("risk returns.csv --weights equal --factors ff.csv --out results --json").json
    split = pd.read_csv("results/factors.csv", index_col="source").contribution
    assert list(split.index) == ["Mkt-RF", "SMB", "specific", "skew", "mean"]
    assert split.sum() == pytest.approx(found["risk"]) and "on the factors Mkt-RF, SMB" in " ".join(found["notes"])
    expected = rj.fit(RETURNS[50:], match="tails", book=np.full(6, 1 / 6), factors=MOVES).model.sigma
    np.testing.assert_allclose(rj.load("results/model.json").sigma.loadings, expected.loadings, rtol=1e-6)
    assert 'factors = "../ff.csv"' in Path("results/run.toml").read_text()
    assert riskjax("run results/run.toml --json").json["risk"] == found["risk"]


def test_a_command_takes_factors_and_says_so_where_a_matrix_would_not_fit(riskjax, monkeypatch):
    monkeypatch.setattr(refusals, "GIGABYTE", 1)
    # Room for the tables, and not for the matrices as well.
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=8 * 6 * 6 * 350 + 100))
    with pytest.raises(rj.InputError, match=r"factors=.* would fit them all"):
        rj.fit(RETURNS[50:])
    assert (
        "statistical factors (a whole matrix of 6 assets would not fit" in riskjax("fit returns.csv --model normal").out
    )


def test_factors_are_compounded_over_dropped_dates_and_longer_periods():
    days = read_factors("ff.csv", DATES.delete(10).to_numpy("datetime64[D]"), None)
    np.testing.assert_allclose(days.iloc[10], (1 + MOVES.iloc[10:12]).prod() - 1)
    expected = (1 + MOVES).resample("BME").prod()[1:-1] - 1
    np.testing.assert_allclose(read_factors("ff.csv", expected.index.to_numpy("datetime64[D]"), None), expected)


def test_factors_that_cannot_serve_are_refused(riskjax):
    MOVES[:300].to_csv("short.csv")
    MOVES.resample("ME").sum().to_csv("monthly.csv")
    riskjax("fit returns.csv --factors short.csv").refused("short.csv", "--start and --end")
    riskjax("fit returns.csv --factors monthly.csv").refused("each month", "--frequency")
    riskjax("fit returns.csv --factors 6").refused("1 to 5 factors")
    riskjax("fit returns.csv --factors 2.5").refused("--factors", "whole number")
    riskjax("risk returns.csv --factors 2").refused("--factors", "one series")
