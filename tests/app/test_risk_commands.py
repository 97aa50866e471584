"""The commands risk and fit, and the backtest of forecasts."""

from pathlib import Path
from statistics import NormalDist

import numpy as np
import pandas as pd
import pytest

import riskjax as rj

CONFIGS = Path(__file__).parents[2] / "configs"


@pytest.fixture(scope="module")
def returns():
    return rj.read_returns("sample:stocks")


def test_the_risk_of_a_series_stands_beside_the_normal_and_the_historical(riskjax):
    found = riskjax("risk sample:index --json").json
    index = rj.read_returns("sample:index")["SP500"]
    laws = {row["law"]: row for row in found["laws"]}
    assert found["cvar"] == pytest.approx(float(rj.CVaR(0.99)(rj.fit(index).model)), rel=1e-9)
    assert laws["normal"]["var"] == pytest.approx(-NormalDist(index.mean(), index.std(ddof=0)).inv_cdf(0.01))
    assert laws["historical"]["var"] == -np.sort(index)[20]
    assert (found["period"], found["annual_mean"]) == ("day", pytest.approx(252 * index.mean()))


def test_monthly_data_has_twelve_periods_a_year(riskjax):
    found = riskjax("risk sample:index --frequency monthly --json").json
    assert (found["period"], found["annual_mean"]) == ("month", pytest.approx(12 * found["mean"]))


@pytest.mark.parametrize(("lately", "word"), [(3, "understate"), (0.3, "overstate"), (1, None)])
def test_risk_says_when_current_volatility_is_far_from_the_samples(riskjax, returns, lately, word):
    steady = pd.Series(0.01 * np.random.default_rng(0).standard_t(8, len(returns)), returns.index, name="A")
    (steady * np.where(np.arange(len(steady)) < 1950, 1, lately)).to_csv("returns.csv")
    ran = riskjax("risk returns.csv")
    assert ran.status == 0
    assert word in ran.err if word else not ran.err


def test_a_table_gives_for_each_asset_what_it_gives_alone(riskjax):
    both = riskjax("risk sample:stocks --assets KO,XOM --json").json
    assert both["cvar"][1] == riskjax("risk sample:stocks --assets XOM --json").json["cvar"]


def test_holdings_are_matched_by_name_and_their_contributions_sum_to_the_risk(riskjax, returns):
    Path("held.csv").write_text("Ticker;Weight\nxom;30 %\nKO;60 %\nCash;10 %\n")
    found = riskjax("risk sample:stocks --weights held.csv --out out --json").json
    law = rj.fit(returns[["KO", "XOM"]], shrinkage="auto").model.portfolio({"KO": 0.6, "XOM": 0.3})
    assert found["risk"] == pytest.approx(float(rj.CVaR(0.99)(law)), rel=1e-7)
    table = pd.read_csv("out/contributions.csv", index_col="asset")
    assert table["weight"].to_dict() == {"XOM": 0.3, "KO": 0.6}
    assert table["contribution"].sum() == pytest.approx(found["risk"], rel=1e-9)
    assert "Risk contributions" in Path("out/report.html").read_text("utf-8")


def test_a_holding_that_the_prices_lack_is_refused(riskjax):
    Path("held.csv").write_text("APPL,0.5\nKO,0.5\n")
    riskjax("risk sample:stocks --weights held.csv").refused("'APPL'", "Did you mean 'AAPL'")


def test_the_example_of_a_horizon_sums_ten_days(riskjax):
    found = riskjax("run --json", CONFIGS / "risk.toml").json
    fitted = rj.fit(rj.read_returns("sample:stocks")[found["assets"]], shrinkage="auto", volatility="ewma")
    ten_days = fitted.model.portfolio(found["weights"]).over(10)
    assert found["cvar"] == pytest.approx(float(rj.CVaR(0.99)(ten_days)), rel=1e-7)
    assert sum(found["contributions"]) == pytest.approx(found["cvar"], rel=1e-8)


def test_fit_ranks_by_the_maximum_likelihood_and_saves_the_best(riskjax):
    found = riskjax("fit sample:stocks --model normal --model nig --json --out out").json
    assert [row["family"] for row in found["families"]] == ["nig", "normal"]
    assert found["families"][0]["log_likelihood"] == pytest.approx(121617.4165, abs=0.01)
    assert len(rj.load("out/model.json").names) == 20


def test_the_example_of_families_gives_a_laws_own_parameters(riskjax):
    found = riskjax("run --json", CONFIGS / "families.toml").json
    assert (found["best"], found["period"]) == ("nig", "week")
    assert [row["parameter"] for row in found["parameters"]] == ["alpha", "beta", "delta", "mu"]


def test_the_example_backtest_counts_the_breaches_of_each_window(riskjax):
    rows = riskjax("run --json --out out", CONFIGS / "backtest.toml").json["rows"]
    run = rj.forecast_risk(rj.read_returns("sample:index"), window=1000, refit=252)
    assert [(row["window"], row["forecasts"]) for row in rows] == [(750, 1261), (1000, 1011)]
    assert rows[1]["breaches"] == (run.returns < -run.var).sum()
    assert len(pd.read_csv("out/sweep_forecasts.csv")) == 1261 + 1011


@pytest.mark.parametrize(
    ("flags", "words"), [("--window 3000", ["3000", "2011"]), ("--max-weight 0.5", ["--max-weight", "several assets"])]
)
def test_a_backtest_that_cannot_run_says_why(riskjax, flags, words):
    riskjax(f"backtest sample:index {flags}").refused(*words)
