import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import riskjax as rj
from riskjax.app import batching
from riskjax.app.posing import pose
from riskjax.app.settings import Frontier
from riskjax.app.validation import validated
from riskjax.app.workspace import Workspace
from riskjax.data.reading import SAMPLES
from riskjax.errors import collect_warnings

CONFIGS = Path(__file__).parents[2] / "configs"
FOUR = ["AAPL", "KO", "MSFT", "PEP"]
PRICES = pd.read_csv(SAMPLES["sample:stocks"], index_col=0)
RETURNS = PRICES[FOUR].pct_change().dropna()
PLAIN = {"files": ["sample:stocks"], "assets": FOUR, "model": "normal", "shrinkage": "none"}
FRONTIER = f"frontier sample:stocks --assets {','.join(FOUR)} --model normal --shrinkage none"


def posed(**settings):
    with collect_warnings() as told:
        return pose(validated(Frontier, PLAIN | settings), Workspace()), " ".join(told)


def column(name):
    return pd.read_csv(CONFIGS / name, index_col=0).iloc[:, 0]


def test_the_example_keeps_its_mandate_and_pays_for_its_trades(riskjax):
    found = riskjax("run", CONFIGS / "rebalance.toml", "--out", "out", "--json").json
    weights, model = pd.Series(found["weights"][0], found["assets"]), rj.load("out/model.json")
    active = weights - column("benchmark.csv").str.rstrip("%").astype(float) / 100
    error = np.sqrt(252 * active @ np.asarray(model.covariance()) @ active)
    assert found["annual_tracking_error"] == pytest.approx(error) and error <= 0.03 + 1e-8
    assert active.groupby(column("sectors.csv")).sum().abs().max() <= 0.04 + 1e-8
    assert weights[weights != 0].between(0.02 - 1e-8, 0.15 + 1e-8).all()
    # Half way from the forecasts' -0.5% to the view's 1%.
    assert 252 * model.portfolio({"KO": 1, "PEP": -1}).mean() == pytest.approx(0.0025)

    trades, prices = pd.read_csv("out/trades.csv", index_col=0), pd.Series({**PRICES.iloc[-1], "INTC": 26.4})
    assert trades["before"][lambda shares: shares != 0].to_dict() == column("shares.csv").drop("Cash").to_dict()
    assert trades.loc["INTC", "after"] == 0 and not (trades["trade"] % 100).any()
    assert 150_000 - (trades["trade"] * prices).sum() == pytest.approx(found["cash_left"]) and found["cash_left"] >= 0
    before = trades["before"] * prices / ((trades["before"] * prices).sum() + 150_000)
    limits = pd.read_csv("out/limits.csv", index_col=0)
    assert limits.loc["turnover", "use"] == pytest.approx(weights.sub(before, fill_value=0).abs().sum())
    assert limits.loc["turnover", "bound"] == pytest.approx(0.5) and limits.loc["turnover", "breach"] == 0
    rounded = model.portfolio(trades["weight"].drop("INTC"))
    assert found["rounding"][-1]["risk"] == pytest.approx(rj.CVaR(0.95)(rounded))
    assert limits.loc["crash", "rounded_use"] == pytest.approx(rj.CVaR(0.99)(rounded))
    assert "The limits that bind" in Path("out/report.html").read_text("utf-8")

    config = tomllib.loads(Path("out/run.toml").read_text())
    files = {config[key] for key in ("expected_returns", "benchmark", "sectors", "previous")}
    assert files <= set(config["record"]["sha256"])
    assert riskjax("run out/run.toml --out again --json").json["trades"] == found["trades"]


def test_the_example_of_a_year_has_the_forecasts_for_its_means(riskjax):
    found = riskjax("run", CONFIGS / "allocation.toml", "--out", "out", "--json").json
    rows, interest = np.asarray(rj.load("out/model.json").returns), 1.00012**252 - 1
    np.testing.assert_allclose(rows.mean(axis=0), [0.07, 0.06, 0.09, 0.075])
    gains = np.sort(rows @ found["weights"][0] + found["cash"][0] * interest)
    assert [*found["risk"], *found["annual_mean"]] == pytest.approx([-gains[:250].mean(), 0.06])
    assert found["compound"] and any("compounded from blocks" in note for note in found["notes"])


def test_an_active_frontier_starts_at_the_benchmark(riskjax):
    found = riskjax(f"{FRONTIER} --benchmark equal --points 3 --out out --json").json
    active = RETURNS @ (np.transpose(found["weights"]) - 0.25)
    np.testing.assert_allclose(found["weights"][0], 0.25, atol=1e-7)
    np.testing.assert_allclose(found["risk"], 2.0627128 * active.std(ddof=0) - active.mean(), atol=1e-8)
    np.testing.assert_allclose(found["historical_risk"][-1], rj.CVaR(0.95)(rj.Empirical(active[2].to_numpy())))


def test_a_month_is_summed_with_its_interest_and_its_tracking_error():
    case, _ = posed(horizon=21, cash_rate=1e-4, max_cash=0.1, benchmark="equal", max_tracking_error="3% a year")
    np.testing.assert_allclose(case.fitted.model.covariance(), 21 * RETURNS.cov(ddof=0))
    assert [case.limits.cash_rate, case.limits.risk_limits[0].limit] == pytest.approx([21e-4, 0.03 / 12**0.5])
    assert "summed" in " ".join(case.facts) and "benchmark" not in case.call()[1]


@pytest.mark.parametrize(
    ("settings", "compound"),
    [
        ({"horizon": 22}, True),
        ({"horizon": 22, "compound": False}, False),
        ({"horizon": 22, "frequency": "weekly", "compound": False}, False),
        ({"horizon": 2, "frequency": "monthly"}, True),
        ({"horizon": 2, "model": "scenarios"}, True),
    ],
)
def test_a_horizon_is_compounded_beyond_a_month_or_where_it_has_no_sum(settings, compound):
    case, _ = posed(**settings, paths=100, expected_returns=dict.fromkeys(FOUR, "8%"), annual=True)
    assert isinstance(case.fitted.model, rj.Scenarios) == compound
    np.testing.assert_allclose(case.span.annual(np.asarray(case.fitted.model.mean())), 0.08)


@pytest.mark.parametrize(
    ("text", "settings", "mean"),
    [
        ("asset,Annual return\nko,6%\nIBM,9%", {}, 0.06 / 252),
        ("KO,0.06\nIBM,0.09", {"annual": True}, 0.06 / 252),
        ("asset,monthly mean\nKO,0.005", {}, 0.06 / 252),
        ("asset,mean\nKO,0.0003", {}, 0.0003),
        ("asset,mean\nKO,0.06", {"annual": False}, 0.06),
    ],
)
def test_forecasts_are_for_the_period_that_is_stated(tmp_path, text, settings, mean):
    (tmp_path / "means.csv").write_text(text)
    case, told = posed(expected_returns=str(tmp_path / "means.csv"), **settings)
    np.testing.assert_allclose(case.fitted.model.mean(), RETURNS.mean().mask(RETURNS.columns == "KO", mean))
    assert "none for AAPL, MSFT" in told


def test_sector_bands_are_absolute_and_round_the_benchmark_at_once():
    sectors = {"AAPL": "Tech", "MSFT": "Tech", "KO": "Drinks"}
    case, told = posed(benchmark="equal", sectors=sectors, sector_band=0.1, max_sector={"tech": 0.55})
    bands = {group.name: (group.members, float(group.low), float(group.high)) for group in case.limits.groups}
    assert bands == {"sector Drinks": (("KO",), 0.15, 0.35), "sector Tech": (("AAPL", "MSFT"), 0.4, 0.55)}
    assert "no sector to PEP" in told


def test_a_holding_outside_the_assets_is_sold_at_the_price_of_the_files(tmp_path):
    (tmp_path / "held.csv").write_text("asset,shares,value\nKO,1000,62609\nXOM,100,10662.7\nCash,,26728.3")
    case, told = posed(previous=str(tmp_path / "held.csv"), objective="min_risk", turnover=0.5)
    assert (case.previous.account.shares, case.previous.account.cash) == ({"KO": 1000, "XOM": 100}, 26728.3)
    assert case.limits.turnover == pytest.approx(0.5 - 0.106627) and "XOM (10.7%)" in told


def test_slips_of_unit_are_pointed_out():
    assert "write 1%/year" in posed(benchmark="equal", max_tracking_error=0.01)[1]
    assert "look annual" in posed(frequency="monthly", views={"KO": 0.06})[1]
    assert "at most 0.030% a year" in posed(views={"KO": 3e-4}, annual=True)[1]
    assert "write the percent sign" in posed(min_position=2)[1]


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ("--expected-returns means.csv", "say --annual"),
        ("--expected-returns percent.csv --annual", "% sign"),
        ("--max-tracking-error 3%/year", "--benchmark FILE"),
        ("--benchmark equal --max-tracking-error 3%/fortnight", "such as 3%/year"),
        ("--benchmark wide.csv", "needs returns"),
        ("--max-sector 30%", "--sectors FILE"),
        ("--objective max_utility", "--aversion"),
        ("--horizon 5 --model scenarios --no-compound", "Use --compound"),
        ("--horizon 5 --cross-validate", "--frequency"),
        ("--benchmark equal --resample 5", "an active objective"),
        ("--previous typo.csv --turnover 1", "Did you mean 'AAPL'"),
    ],
)
def test_what_cannot_be_meant_is_refused_with_its_cure(riskjax, more, words):
    files = {"means": "KO,6%", "percent": "KO,6", "wide": "KO,50%\nXOM,50%", "typo": "APPL,50%\nKO,50%"}
    for name, text in files.items():
        Path(f"{name}.csv").write_text(text)
    riskjax(f"{FRONTIER} {more}").refused(words)


def test_a_batch_gets_each_case_its_own_means_and_benchmark(monkeypatch):
    batches, workspace = [], Workspace()
    monkeypatch.setattr(batching, "LEAST_WORK_ON_CPU", 0)
    monkeypatch.setattr(batching, "usable_cores", lambda: 2)
    monkeypatch.setattr(batching, "_solve", lambda name, fixed, members, _: batches.append(members))
    own = [{"benchmark": {"KO": n / 8, "PEP": 1 - n / 8}, "views": {"KO": n * 1e-4}, "horizon": 5} for n in range(8)]
    cases = [validated(Frontier, PLAIN | each) for each in own]
    assert list(batching.in_batches(cases, workspace)) == cases
    (members,) = batches
    found = [(model.mean()[1], keywords["benchmark"][1]) for *_, (model, _, keywords) in members]
    np.testing.assert_allclose(found, [(5e-4 * n, n / 8) for n in range(8)], atol=1e-15)
    assert not batching._pays([case.model_copy(update={"target": 0.0}) for case in cases], workspace)


def test_scenarios_reach_their_tracking_error_and_price_it(riskjax):
    line = f"{FRONTIER} --model scenarios --objective min_risk --benchmark equal --json --max-tracking-error"
    tight, loose = (riskjax(line, cap).json for cap in (0.002, 0.00201))
    active = np.array(tight["weights"][0]) - 0.25
    assert np.sqrt(active @ RETURNS.cov(ddof=0) @ active) == pytest.approx(0.002)
    (price,) = [limit["price"] for limit in tight["limits"] if limit["limit"] == "tracking error"]
    assert price == pytest.approx((tight["risk"][0] - loose["risk"][0]) / 1e-5, rel=0.02)
