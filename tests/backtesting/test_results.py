import pickle

import numpy as np
import pandas as pd
import pytest
import skfolio

import riskjax as rj

STOCKS = rj.read_returns("sample:stocks").iloc[:1100, :4]
INDEX = rj.read_returns("sample:index")["SP500"]


def fixed(*weights):
    return lambda past, held: np.array(weights)


@pytest.fixture(scope="module")
def walks():
    strategies = {"equal": fixed(0.25, 0.25, 0.25, 0.25), "hedged": fixed(1.0, -0.2, 0.2, 0.0)}
    return rj.walk_forward(STOCKS, strategies, 100, "monthly", 0.002, benchmark=INDEX)


@pytest.mark.parametrize("level", [0.95, 0.9925])
def test_the_summary_agrees_with_skfolio(walks, level):
    for name, row in walks.summary(level).iterrows():
        walk = walks[name]
        theirs, active = (
            skfolio.Portfolio(returns.to_frame(), [1], compounded=True, cvar_beta=level, value_at_risk_beta=level)
            for returns in (walk.returns, walk.returns - INDEX[walk.returns.index])
        )
        expected = {
            "compound_return": theirs.cumulative_returns[-1] ** (252 / 1000) - 1,
            "volatility": theirs.annualized_standard_deviation,
            "sharpe": theirs.annualized_sharpe_ratio,
            "sortino": theirs.annualized_sortino_ratio,
            "var": float(rj.VaR(level)(rj.Empirical(walk.returns))),
            "cvar": theirs.cvar,
            "max_drawdown": theirs.max_drawdown,
            "turnover": walk.turnover[1:].mean(),
            "costs": 0.002 * walk.turnover.sum() * 252 / 1000,
            "tracking_error": active.annualized_standard_deviation,
            "information_ratio": active.annualized_sharpe_ratio,
        }
        assert row[list(expected)].to_dict() == pytest.approx(expected, rel=1e-10)
        # Where the tail is a whole number of dates, every loss between two of them is a VaR.
        assert level == 0.95 or row["var"] == pytest.approx(theirs.value_at_risk)
        assert row[["forecast_cvar", "breach_rate"]].isna().all()


@pytest.mark.parametrize(("frequency", "per_year"), [("W-FRI", 52), ("ME", 12), ("D", 365), ("6h", 4 * 365)])
def test_the_year_is_told_from_the_dates(frequency, per_year):
    returns = STOCKS[:400].set_axis(pd.date_range("1990-01-01", periods=400, freq=frequency))
    walk = rj.walk_forward(returns, fixed(1, 0, 0, 0), 100)
    assert walk.summary()["volatility"].item() == pytest.approx(returns["AAPL"][100:].std() * per_year**0.5)


def test_undated_rows_need_their_year_told():
    walk = rj.walk_forward(STOCKS.to_numpy(), fixed(1, 0, 0, 0), 100)
    with pytest.warns(rj.RiskjaxWarning, match="252 periods"):
        assert walk.summary()["volatility"].item() == pytest.approx(2 * walk.summary(0.95, 63)["volatility"].item())
    with pytest.raises(rj.InputError, match="no dates"):
        walk.by_year()


def test_the_years_compound_each_strategy_and_the_benchmark(walks):
    years = walks.by_year()
    assert (list(years), list(years.index)) == (["equal", "hedged", "benchmark"], [2015, 2016, 2017, 2018, 2019])
    assert years.loc[2017, "benchmark"] == pytest.approx(np.prod(1 + INDEX["2017"]) - 1)
    assert np.prod(1 + years["hedged"]) == pytest.approx(np.prod(1 + walks["hedged"].returns))


def test_an_optimisers_own_forecast_stands_beside_what_happened_within_a_cap_on_turnover():
    chosen = []

    def strategy(past, held):
        limits = rj.Constraints(previous=held, turnover=0.1)
        chosen.append(rj.min_risk(rj.fit(past, "normal").model, rj.CVaR(0.95), constraints=limits))
        return chosen[-1]

    with pytest.raises(rj.InputError, match=r"every window.*initial="):
        rj.walk_forward(STOCKS, strategy, 500, 400)
    walk = rj.walk_forward(STOCKS, strategy, 500, 400, initial=[0.25] * 4)
    np.testing.assert_allclose(walk.turnover, 0.1)
    claimed = np.repeat([portfolio.risk for portfolio in chosen], [400, 200])
    np.testing.assert_allclose(walk.forecasts()["cvar"], claimed, rtol=1e-9)
    row = pickle.loads(pickle.dumps(walk)).summary().iloc[0]
    assert row["forecast_cvar"] == pytest.approx(claimed.mean())
    assert row["breach_rate"] == np.mean(walk.returns < -walk.forecasts()["var"]) > 0


def test_the_differences_are_paired_and_repeatable(walks):
    gaps, summary = walks.differences(samples=200), walks.summary()
    expected = (summary.loc["hedged"] - summary.loc["equal"]).dropna().drop("failures")
    pd.testing.assert_series_equal(gaps.loc["hedged", "difference"], expected, check_names=False)
    pd.testing.assert_frame_equal(gaps, walks.differences(samples=200))
    # Half the exposure has half the volatility on any dates, which only the same dates for both can show.
    halved = rj.walk_forward(STOCKS, {"whole": fixed(1, 0, 0, 0), "half": fixed(0.5, 0, 0, 0)}, 100, 1)
    gaps = halved.differences(samples=200).loc["half"]
    np.testing.assert_allclose(gaps.loc["sharpe"], 0, atol=1e-12)
    assert gaps.loc["volatility", "high"] < 0


def test_an_interval_has_the_width_that_theory_gives_and_blocks_keep_dependence():
    count, noise = 2000, np.random.default_rng(0).normal(0, 0.001, 2020)
    # Sums of ten draws: the mean of such a series varies ten times as much as that of its shuffled values.
    series = pd.DataFrame({"A": np.convolve(noise, np.ones(10), "valid")[: count + 1]})
    walks = rj.walk_forward(series, {"cash": fixed(0), "held": fixed(1)}, 1, count)
    for block, spread in ((1, 10**0.5), (100, 10)):
        _, low, high = walks.differences(0.95, 1, block=block, samples=400).loc["held", "compound_return"]
        assert high - low == pytest.approx(2 * 1.96 * 0.001 * spread / count**0.5, rel=0.25)


@pytest.mark.parametrize(
    "options", [{"level": 95}, {"confidence": 1}, {"block": 0}, {"samples": 5}, {"periods_per_year": -1}]
)
def test_a_comparison_that_cannot_work_names_its_argument(walks, options):
    with pytest.raises(rj.InputError, match=next(iter(options))):
        walks.differences(**options)


@pytest.mark.parametrize("dates", [1, 3, 29])
def test_a_few_dates_give_a_difference_but_no_interval(dates):
    walks = rj.walk_forward(STOCKS, {"cash": fixed(0, 0, 0, 0), "held": fixed(1, 0, 0, 0)}, 1100 - dates)
    gaps = walks.differences().loc["held"]
    assert gaps.loc["compound_return", "difference"] == walks.summary().loc["held", "compound_return"]
    assert gaps[["low", "high"]].isna().all(axis=None)
