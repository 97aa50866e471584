"""The optimisers on scenarios. `make stress` takes every measure and call through many more mandates."""

import jax
import numpy as np
import pytest
from scipy.optimize import minimize

import riskjax as rj
from experiments.lock_step import on_other_devices
from experiments.market import simulate
from experiments.stress import fund
from experiments.stress.oracle import Oracle
from experiments.stress.posing import Kind, pose
from experiments.stress.scenarios import QUIRKS, quirky
from experiments.stress.trial import verdict

pytestmark = [
    pytest.mark.filterwarnings("ignore::riskjax.RiskjaxWarning"),
]

CVAR, ASSETS, POINTS = rj.CVaR(0.95), 8, 5
RETURNS = simulate(ASSETS, 250, 3)


def assert_as_highs(found, returns, chances, level, cap=1.0):
    oracle, deviation = Oracle({"upper": cap}, chances @ returns), returns.std()
    assert found.ok.all() and found.gap.max() < 1e-8
    for mean, risk in zip(found.mean, found.risk, strict=True):
        least = oracle.least_tail_mean(returns, chances, [level], np.ones(1), mean - 1e-13 * deviation)
        assert risk == pytest.approx(least, rel=1e-8, abs=1e-11 * deviation)


@pytest.mark.parametrize("quirk", QUIRKS)
@pytest.mark.parametrize("level", [0.95, 0.999])
def test_an_unsmoothed_frontier_is_that_of_highs(quirk, level):
    returns, chances = quirky(np.random.default_rng(0), ASSETS, 200, quirk)
    found = rj.frontier(rj.Scenarios(returns, chances), rj.CVaR(level), points=POINTS)
    assert_as_highs(found, returns, chances, level)


def test_a_frontier_is_that_of_skfolio():
    skfolio = pytest.importorskip("skfolio.optimization")
    found = rj.frontier(rj.Scenarios(RETURNS), CVAR, points=POINTS)
    measure, floors = pytest.importorskip("skfolio").RiskMeasure.CVAR, np.asarray(found.mean[:-1])
    theirs = skfolio.MeanRisk(risk_measure=measure, cvar_beta=0.95, min_return=floors).fit(RETURNS)
    np.testing.assert_allclose(found.weights[:-1], theirs.weights_, atol=1e-5)


@pytest.mark.slow
def test_a_spectral_frontier_of_many_assets_keeps_every_constraint_and_is_that_of_highs():
    kind = Kind("frontier", 70, "Spectral", family="scenarios")
    assert [verdict(kind, seed, "", ["auto"]) for seed in (0, 1, 2)].count("certified") >= 2


def test_a_batch_abreast_is_that_of_highs_and_lowers_for_cuda():
    def frontier(returns, chances, level):
        model, limits = rj.Scenarios(returns, chances), rj.Constraints(upper=0.4)
        return rj.frontier(model, rj.CVaR(level), points=POINTS, constraints=limits)

    cases = [
        quirky(np.random.default_rng(1), ASSETS, 96, quirk) for quirk in ("ties", "repeated rows", "zeros", "cash")
    ]
    batch = (*map(np.stack, zip(*cases, strict=True)), np.array([0.9, 0.95, 0.8, 0.999]))
    with on_other_devices():
        traced = jax.jit(jax.vmap(frontier)).trace(*batch)
        assert "callback" not in traced.lower(lowering_platforms=("cuda",)).as_text()
        found = traced.lower().compile()(*batch)
    for member, *case in zip(rj.unstack(found), *batch, strict=True):
        assert_as_highs(member, *case, cap=0.4)


@jax.jit
def traced_least(smoothing):
    return rj.min_risk(rj.Scenarios(RETURNS, smoothing=smoothing), CVAR)


@pytest.mark.slow
def test_a_traced_smoothing_of_zero_gives_the_linear_programmes_optimum():
    least = Oracle({}, RETURNS.mean(0)).least_tail_mean(RETURNS, np.full(250, 1 / 250), [0.95], np.ones(1), -1)
    assert float(traced_least(0.0).risk) == pytest.approx(least, rel=1e-8)


def searched(model, risk):
    """The least risk of the model's own laws that SciPy finds."""
    value = jax.jit(jax.value_and_grad(lambda weights: 100 * risk(model.portfolio(weights))))
    options = {"bounds": [(0, 1)] * ASSETS, "constraints": {"type": "eq", "fun": lambda w: w.sum() - 1}, "tol": 1e-13}
    return minimize(lambda w: jax.device_get(value(w)), np.ones(ASSETS) / ASSETS, jac=True, method="SLSQP", **options)


def test_a_smoothed_optimum_is_that_of_the_models_laws():
    model = rj.Scenarios(RETURNS, smoothing=0.4)
    found, expected = traced_least(0.4), searched(model, CVAR)
    assert found.risk == pytest.approx(expected.fun / 100, rel=1e-9) and found.gap < 1e-8
    np.testing.assert_allclose(found.weights, expected.x, atol=1e-5)
    assert found.skewness == pytest.approx(float(model.portfolio(found.weights).skewness()), rel=1e-9)


@pytest.mark.parametrize(("level", "smoothing"), [(0.9, 0.3), (0.9, 1e-30), (0.999, 1e-30)])
def test_evar_is_least_whether_or_not_tied_rows_fill_its_tail(level, smoothing):
    model, risk = rj.Scenarios(RETURNS, smoothing=smoothing), rj.EVaR(level)
    found = rj.min_risk(model, risk, solver="interior_point")
    if level == 0.999:
        # With under one row in the tail, both measures are the worst loss.
        least = Oracle({}, RETURNS.mean(0)).least_tail_mean(RETURNS, np.full(250, 1 / 250), [level], np.ones(1), -1)
    else:
        least = float(risk(model.portfolio(found.weights)))
        nearby = 0.999 * found.weights + 0.001 * np.eye(ASSETS)
        assert min(risk(model.portfolio(weights)) for weights in nearby) > least
    assert found.risk == pytest.approx(least, rel=1e-9) and found.gap < 1e-8


def test_semivariance_counts_costs_and_interest_as_a_sure_gain():
    cp = pytest.importorskip("cvxpy")
    held, weights = np.full(ASSETS, 1 / ASSETS), cp.Variable(ASSETS)
    limits = rj.Constraints(previous=held, cost=1e-3, cash=(0, 0.2), cash_rate=1e-4)
    found = rj.min_risk(rj.Scenarios(RETURNS), rj.LowerPartialMoment(2, 1e-3), constraints=limits)
    gains = RETURNS @ weights - 1e-3 * cp.norm1(weights - held) + 1e-4 * (1 - cp.sum(weights))
    within = [weights >= 0, cp.sum(weights) >= 0.8, cp.sum(weights) <= 1]
    least = cp.Problem(cp.Minimize(cp.sum_squares(cp.pos(100 * (1e-3 - gains))) / 250), within).solve("CLARABEL")
    assert found.risk == pytest.approx(least / 1e4, rel=1e-7) and found.gap < 1e-8


def test_risk_parity_shares_out_a_smoothed_cvar_and_tends_to_that_of_the_rows():
    budgets = np.arange(1.0, ASSETS + 1)
    model = rj.Scenarios(RETURNS, smoothing=0.3)
    parts = rj.contributions(model, CVAR, rj.risk_parity(model, CVAR, budgets).weights)
    np.testing.assert_allclose(parts / parts.sum(), budgets / budgets.sum(), rtol=1e-8)
    sharp, nearly = (rj.risk_parity(rj.Scenarios(RETURNS, smoothing=s), CVAR, budgets) for s in (1e-40, 1e-12))
    assert sharp.gap < 1e-8
    np.testing.assert_allclose(sharp.weights, nearly.weights, atol=1e-5)


@pytest.mark.parametrize("smoothing", [0.0, 0.4])
def test_an_optimum_has_derivatives_in_the_rows_their_chances_the_level_and_the_limits(smoothing):
    rng = np.random.default_rng(0)
    chances, tilt = np.full(250, 1 / 250), rng.normal(size=250)
    point = (RETURNS, chances, np.array(0.951), np.array(0.2))
    moves = (0.01 * rng.normal(size=RETURNS.shape), chances * (tilt - tilt.mean()), 0.1, 1.0)

    def figure(returns, chances, level, cap):
        model = rj.Scenarios(returns, chances, smoothing)
        found = rj.min_risk(model, rj.CVaR(level), constraints=rj.Constraints(upper=cap))
        return found.weights @ np.arange(ASSETS) + 100 * found.risk

    # Each optimum has twelve digits, and a difference loses six.
    noise = 1e-6
    slopes = jax.grad(figure, range(4))(*point)
    for place, (slope, move) in enumerate(zip(slopes, moves, strict=True)):
        up, down = (figure(*point[:place], point[place] + step * move, *point[place + 1 :]) for step in (1e-6, -1e-6))
        assert float(np.sum(slope * move)) == pytest.approx(float(up - down) / 2e-6, rel=1e-5, abs=noise)


@pytest.mark.parametrize(
    ("call", "advice"),
    [
        (lambda model: rj.min_risk(model, rj.VaR(0.95)), "not convex.*Use CVaR"),
        (lambda model: rj.min_risk(model, rj.Entropic(2.0)), "Use CVaR"),
        (lambda model: rj.frontier(model, CVAR, method="two_point"), "exact"),
        (lambda model: rj.min_risk(model, CVAR, min_skewness=0.1), "nig"),
        (lambda model: rj.skewness_frontier(model, CVAR), "nig"),
        (lambda model: rj.closed_form_frontier(model, CVAR, [0.001]), "nig"),
        (lambda model: rj.risk_parity(model, rj.LowerPartialMoment(2)), "Use CVaR"),
    ],
)
def test_what_does_not_apply_is_refused_with_what_would(call, advice):
    with pytest.raises(rj.InputError, match=advice):
        call(rj.Scenarios(RETURNS))


@pytest.mark.slow
@pytest.mark.parametrize(("assets", "seed"), [(12, 320024), (12, 320083), (100, 340040)])
def test_the_interior_point_is_not_thrown_along_a_direction_of_no_risk(assets, seed):
    assert verdict(Kind("frontier", assets, family="smoothed"), seed, "", ["interior_point"]) == "certified"


@pytest.mark.slow
@pytest.mark.parametrize("seed", [410030, 410072])
def test_a_smoothed_ratio_that_rises_with_ever_larger_short_sales_is_unbounded(seed):
    assert verdict(Kind("max_ratio", 12, family="smoothed"), seed, "", ["interior_point"]) == "unbounded"


@pytest.mark.slow
def test_a_singular_covariance_finds_no_conflict_among_limits_that_can_be_met():
    assert verdict(Kind("frontier", 12, "StandardDeviation", family="scenarios"), 380017, "", ["auto"]) == "certified"


@pytest.mark.slow
def test_nor_does_it_under_jit():
    posed = pose(Kind("frontier", 12, "StandardDeviation", family="scenarios"), 380017, "")
    limits = rj.Constraints(**posed.limits)
    found = jax.jit(lambda model: rj.frontier(model, posed.risk, constraints=limits, **posed.arguments))(posed.model)
    assert posed.top > -np.inf
    assert rj.Status.INFEASIBLE not in np.asarray(found.status)


@pytest.mark.slow
def test_a_breakdown_far_out_is_a_runaway():
    assert verdict(Kind("frontier", 12, "EVaR", family="smoothed"), 370063, "", ["interior_point"]) == "unbounded"


@pytest.mark.slow
def test_huge_multipliers_of_dependent_limits_do_not_end_the_steps_early(market_data):
    kind = Kind("frontier", 12, family="scenarios", option="risk_limits")
    assert fund.verdict(kind, 300026, str(market_data / "us_wide_adjclose.csv.gz")) == "certified"


@pytest.mark.slow
@pytest.mark.parametrize("seed", [360009, 360011, 360012])
def test_a_sharp_evar_finds_no_conflict_among_limits_that_can_be_met(seed):
    assert verdict(Kind("frontier", 12, "EVaR", family="scenarios"), seed, "", ["auto"]) == "certified"
