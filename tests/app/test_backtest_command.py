"""The backtest of portfolios."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import riskjax as rj

ASSETS = ["AAPL", "JNJ", "KO", "MSFT", "XOM"]
FIVE = "sample:stocks --assets " + ",".join(ASSETS)
RETURNS = rj.read_returns("sample:stocks", assets=ASSETS)
CONFIG = {"version": 2, "command": "backtest", "files": ["sample:stocks"], "assets": ASSETS, "hold": 500}


def test_a_backtest_holds_what_the_library_chooses_from_earlier_rows(riskjax):
    found = riskjax(f"backtest {FIVE} --hold 500 --max-weight 0.3 --out out --json").json
    returns, weights = (
        rj.read_returns("sample:stocks", assets=ASSETS),
        pd.read_csv("out/weights.csv", index_col="asset"),
    )
    model = rj.fit(returns[500:1500], match="tails", shrinkage="auto").model
    expected = rj.min_risk(model, rj.CVaR(0.95), constraints=rj.Constraints(upper=0.3))
    np.testing.assert_allclose(weights[f"{returns.index[1500]:%Y-%m-%d}"], expected.weights, atol=1e-9)
    earned = pd.read_csv("out/returns.csv")["return"]
    assert found["strategies"][0]["annual_mean"] == pytest.approx(252 * earned.mean())
    assert all(words in Path("out/report.html").read_text("utf-8") for words in ("Wealth", "Breaches over time"))
    assert rj.load("out/model.json").names == tuple(ASSETS)


def test_a_late_listing_costs_the_others_no_dates(riskjax):
    returns = rj.read_returns("sample:stocks", assets=[*ASSETS, "PG"])
    returns.assign(PG=returns["PG"].iloc[1900:]).to_csv("returns.csv")
    found = riskjax("backtest returns.csv --hold 500 --json").json
    assert (found["observations"], found["strategies"][0]["failures"], found["warnings"]) == (2011, 0, [])


def test_repeated_flags_compare_each_combination_as_the_library_does_and_repeat_from_the_config(riskjax):
    line = "--model nig --model normal --objective min_risk,max_return --max-risk 0.04 --benchmark sample:index"
    found = riskjax(f"backtest {FIVE} --hold yearly --cost 0.001 {line} --json --out out").json
    rows = {row["strategy"]: row for row in found["strategies"]}
    assert list(rows) == ["nig min_risk", "nig max_return", "normal min_risk", "normal max_return", "equal weights"]

    def strategy(past, held):
        limits = rj.Constraints(previous=held, cost=0.001 / 252) if held.any() else None
        return rj.max_return(rj.fit(past, "normal", shrinkage="auto").model, rj.CVaR(0.95), 0.04, limits)

    walk = rj.walk_forward(RETURNS, strategy, 1000, "yearly", 0.001, benchmark=rj.read_returns("sample:index"))
    expected = walk.summary().iloc[0].to_dict()
    assert {key: rows["normal max_return"][key] for key in expected} == pytest.approx(expected, rel=1e-6)
    years = pd.read_csv("out/years.csv", index_col=["strategy", "year"])["return"]
    np.testing.assert_allclose(years["normal max_return"], walk.by_year()["strategy"], rtol=1e-6)
    assert {row["strategy"] for row in found["differences"]} == set(list(rows)[1:])
    assert riskjax("run out/run.toml --json").json["strategies"] == found["strategies"]


def test_a_mandate_holds_in_every_window_also_before_an_asset_lists(riskjax):
    RETURNS.assign(AAPL=RETURNS["AAPL"].iloc[400:]).to_csv("returns.csv")
    Path("sectors.csv").write_text("asset,sector\nAAPL,Tech\nMSFT,Tech\nJNJ,Other\nKO,Other\nXOM,Other\n")
    Path("held.csv").write_text("asset,weight\nJNJ,0.25\nKO,0.25\nMSFT,0.25\nXOM,0.25\n")
    mandate = "--benchmark equal --sectors sectors.csv --sector-band 1% --previous held.csv --turnover 0.3"
    found = riskjax(f"backtest returns.csv --hold 500 {mandate} --json --out out").json
    weights, returns = pd.read_csv("out/weights.csv", index_col="asset"), pd.read_csv("out/returns.csv")
    np.testing.assert_allclose(weights.loc[["AAPL", "MSFT"]].sum(), [0.25, 0.4, 0.4], atol=0.01 + 1e-9)
    assert returns["turnover"].max() <= 0.3 + 1e-9
    assert (found["strategies"][0]["failures"], found["strategies"][1]["tracking_error"]) == (0, 0)


def test_a_list_stays_a_sweep_above_the_strategies_and_inside_one(tmp_path):
    strategies = {"plain": {}, "capped": {"max_weight": [0.25, 0.3]}}
    tables = rj.run(CONFIG | {"level": [0.9, 0.95], "strategies": strategies}, tmp_path)
    assert list(tables["sweep"]["strategy"]) == ["plain", "capped", "equal weights"] * 4
    held = tables["sweep_strategy_weights"].query("strategy == 'capped'")
    np.testing.assert_allclose(held.groupby("strategies")["weight"].max(), [0.25, 0.3])
    pd.testing.assert_frame_equal(rj.run(tmp_path / "run.toml")["sweep"], tables["sweep"])


@pytest.mark.parametrize(
    ("strategies", "words"),
    [
        ({"a": {"modle": "nig"}}, "strategy 'a'.*Did you mean model"),
        ({"a": {"hold": 21}}, "All strategies share hold"),
        ({"a": {"max_tracking_error": 0.001}}, "counts from a benchmark"),
        ({"a": {"objective": "max_return"}}, "needs a limit"),
        ({"equal weights": {}}, "name is taken"),
        ({"a": "nig"}, "strategies.a"),
    ],
)
def test_a_strategy_that_cannot_work_is_named_before_the_walk(strategies, words):
    with pytest.raises(rj.InputError, match=words):
        rj.run(CONFIG | {"strategies": strategies})


@pytest.mark.parametrize(
    ("line", "words"),
    [
        (f"{FIVE} --hold fortnightly", "weekly, monthly"),
        (f"{FIVE} --objective min_risk,sharpe", "--objective is 'sharpe'"),
        (f"{FIVE} --benchmark sample:index --max-tracking-error 3%/year", "Give its holdings"),
        ("sample:index --model nig,normal", "sweep them"),
        ("sample:index --benchmark equal", "--benchmark is for choosing"),
    ],
)
def test_flags_that_cannot_work_are_refused(riskjax, line, words):
    riskjax(f"backtest {line}").refused(words)
