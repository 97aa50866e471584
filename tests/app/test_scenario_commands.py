"""`--model scenarios` and `--missing estimate`."""

import numpy as np
import pandas as pd
import pytest

import riskjax as rj
from experiments.market import simulate

TABLE = pd.DataFrame(simulate(4, 250), pd.bdate_range("2020", periods=250, name="Date"), list("ABCD"))
OUTLOOK = "Scenario,Probability,A,B\nCrash,0.04,-0.3,0.02\nDip,0.16,-0.1,0.0\nBase,0.5,0.06,0.02\nBoom,0.3,0.2,-0.02\n"


@pytest.fixture
def riskjax(riskjax, tmp_path):
    TABLE.to_csv("r.csv")
    (tmp_path / "s.csv").write_text(OUTLOOK)
    return riskjax


def test_the_risk_of_a_file_of_scenarios_follows_its_probabilities(riskjax):
    ran = riskjax("risk s.csv --model scenarios --smoothing 0 --weights equal --level 0.9 --json --out out")
    assert ran.json["cvar"] == pytest.approx((0.04 * 0.14 + 0.06 * 0.05) / 0.1)
    assert ran.json["contributions"] == pytest.approx([(0.04 * 0.15 + 0.06 * 0.05) / 0.1, -0.004])
    assert [ran.json["start"], ran.json["annual_mean"], ran.json["warnings"]] == [None, None, []]
    assert rj.load("out/model.json").probabilities == pytest.approx([0.04, 0.16, 0.5, 0.3])


def test_a_horizon_of_scenarios_is_the_sum_of_independent_rows(riskjax):
    ran = riskjax("risk s.csv --model scenarios --smoothing 0 --assets A --level 0.9 --horizon 2 --json").json
    # A crash with a crash, a dip or the base, then two dips.
    worst = 0.0016 * 0.6 + 0.0128 * 0.4 + 0.04 * 0.24 + 0.0256 * 0.2 + 0.02 * 0.1
    assert ran["cvar"] == pytest.approx(worst / 0.1, rel=0.02)


def test_the_commands_give_pythons_figures(riskjax):
    fitted = rj.fit(TABLE, "scenarios", half_life=100)
    ran = riskjax("risk r.csv --model scenarios --weights equal --half-life 100 --json").json
    assert ran["cvar"] == pytest.approx(float(rj.CVaR(0.99)(fitted.model.portfolio(np.full(4, 0.25)))))
    assert riskjax("fit r.csv --model scenarios --half-life 100 --json --out out").json["smoothing"] == fitted.smoothing
    assert np.asarray(rj.load("out/model.json").returns) == pytest.approx(TABLE.to_numpy())
    forecasts = riskjax(
        "backtest r.csv --assets A --model scenarios --smoothing 0.2 --volatility none --json --out back"
    )
    assert forecasts.json["forecasts"] == 125
    assert rj.load("back/model.json").variance() == pytest.approx(TABLE["A"][125:].var(ddof=0))


def test_a_file_of_scenarios_has_the_optimum_of_a_search_over_its_one_free_weight(riskjax):
    line = "frontier s.csv --model scenarios --smoothing 0 --shrinkage none --level 0.9 --objective min_risk"
    ran, model = riskjax(line, "--json", "--out", "out").json, rj.read_scenarios("s.csv")
    outcomes = np.asarray(model.returns) @ np.linspace([0, 1], [1, 0], 100_001).T
    risks = np.min([model.probabilities @ np.maximum(row - outcomes, 0) / 0.1 - row for row in outcomes], axis=0)
    assert ran["risk"] == pytest.approx([risks.min()], abs=1e-5)
    assert ran["historical_risk"] == pytest.approx(ran["risk"])


def test_a_young_asset_costs_no_dates_when_its_returns_are_estimated(riskjax):
    young = TABLE.assign(D=TABLE["D"][150:])
    young.to_csv("y.csv")
    ran = riskjax("risk y.csv --model scenarios --weights equal --missing estimate --json").json
    law = rj.fit(young, "scenarios", missing="estimate").model.portfolio(np.full(4, 0.25))
    assert [ran["observations"], ran["cvar"]] == pytest.approx([250, float(rj.CVaR(0.99)(law))])
    alone = riskjax("risk y.csv --model scenarios --missing estimate --json").json
    assert alone["mean"] == pytest.approx(young.mean().tolist())


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("risk s.csv", "--model scenarios reads"),
        ("backtest s.csv --model scenarios", "needs a history"),
        ("risk s.csv --model scenarios --half-life 100", "--half-life needs"),
        ("risk s.csv --model scenarios --start 2020", "leave out --start"),
        ("risk r.csv --smoothing 0.3", "--smoothing is for --model scenarios"),
        ("risk r.csv --model scenarios --smoothing much", "auto, or a number"),
        ("fit r.csv --model scenarios --model nig", "no likelihood"),
        ("backtest r.csv --missing estimate", "whole window"),
    ],
)
def test_what_does_not_apply_is_refused(riskjax, line, words):
    riskjax(line).refused(words)
