"""Benchmarks, limits on risk, utility and least positions. Under a normal law every problem is one for Clarabel."""

import itertools

import cvxpy as cp
import jax
import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import riskjax as rj

COUNT, COST, RATE = 8, 2e-4, 1e-4
NAMES = tuple("ABCDEFGH")
RNG = np.random.default_rng(3)
LOADINGS = 0.006 * (RNG.normal(size=(COUNT, 3)) + np.array([1.5, 0, 0]))
SIGMA, MEANS = LOADINGS @ LOADINGS.T + np.diag(RNG.uniform(0.006, 0.014, COUNT) ** 2), RNG.uniform(0, 1e-3, COUNT)
INDEX, HELD = RNG.dirichlet(np.full(COUNT, 8.0), 2)
MODEL = rj.NMVM(rj.Constant(), MEANS, np.zeros(COUNT), SIGMA, NAMES)
CVAR, DEVIATION = rj.CVaR(0.95), rj.StandardDeviation()
LIMITS = {"upper": 0.172, "group": 0.35, "turnover": 0.45, "tracking": 0.0021, "tail": 0.03}


def mandate(**changes):
    ends = LIMITS | changes
    index = pd.Series(INDEX, NAMES)[::-1]
    return rj.Constraints(
        upper=ends["upper"],
        groups={"first": (["A", "B", "C"], ends["group"], 0.6)},
        previous=HELD,
        turnover=ends["turnover"],
        cost=COST,
        cash=(0, 0.02),
        cash_rate=RATE,
        risk_limits=[rj.RiskLimit(DEVIATION, ends["tracking"], index), rj.RiskLimit(rj.CVaR(0.99), ends["tail"])],
    )


class Peer:
    """The same mandate in cvxpy, in percent."""

    def __init__(self, against=None, **changes):
        ends, self.weights = LIMITS | changes, cp.Variable(COUNT)
        w = self.weights
        self.mean, self.risk = self.mean_of(against), self.cvar(0.95, against)
        self.limits = [w >= 0, w <= ends["upper"], cp.sum(w) <= 1, cp.sum(w) >= 0.98, cp.sum(w[:3]) <= 0.6]
        self.limits += [cp.sum(w[:3]) >= ends["group"], cp.norm1(w - HELD) <= ends["turnover"]]
        self.limits += [self.deviation(INDEX) <= 100 * ends["tracking"], self.cvar(0.99, None) <= 100 * ends["tail"]]

    def mean_of(self, against):
        active, whole = (self.weights, 1) if against is None else (self.weights - against, against.sum())
        return 100 * (MEANS @ active + RATE * (whole - cp.sum(self.weights)) - COST * cp.norm1(self.weights - HELD))

    def deviation(self, against):
        return cp.norm(100 * np.linalg.cholesky(SIGMA).T @ (self.weights - (0 if against is None else against)))

    def cvar(self, level, against):
        return norm.pdf(norm.ppf(level)) / (1 - level) * self.deviation(against) - self.mean_of(against)

    def least(self, objective, *more):
        problem = cp.Problem(cp.Minimize(objective), [*self.limits, *more])
        return problem.solve("CLARABEL", tol_gap_abs=1e-9) / 100


def test_a_frontier_under_limits_on_risk_runs_from_the_least_risk_to_the_highest_mean():
    front, peer = rj.frontier(MODEL, CVAR, 4, constraints=mandate()), Peer()
    assert front.gap.max() <= 1e-8
    assert front.mean[-1] == pytest.approx(-peer.least(-peer.mean), rel=1e-6)
    for mean, risk in zip(front.mean[:-1], front.risk[:-1], strict=True):
        assert risk == pytest.approx(peer.least(peer.risk, peer.mean >= 100 * float(mean)), rel=1e-6)
    limits = front.limits()
    assert limits.index.names == ["point", "limit"]
    assert limits.loc[(3, "risk limit 0 (tracking error)"), "binds"]
    pd.testing.assert_frame_equal(rj.unstack(front)[2].limits(), limits.loc[2])


@pytest.mark.parametrize("limit", [0.0222, 0.1])
def test_the_highest_mean_keeps_every_limit_on_risk(limit):
    peer = Peer()
    best = rj.max_return(MODEL, CVAR, limit, mandate())
    assert best.mean == pytest.approx(-peer.least(-peer.mean, peer.risk <= 100 * limit), rel=1e-6)


def test_with_equal_means_any_portfolio_within_the_limits_has_the_highest():
    assert rj.max_return(
        MODEL.with_mean(np.full(COUNT, 1e-3)), CVAR, 0.1, mandate().replace(cost=0)
    ).mean == pytest.approx(1e-3)


@pytest.mark.slow
def test_each_price_is_the_slope_of_the_least_risk_and_so_is_each_derivative():
    def least(**changes):
        return rj.min_risk(MODEL, CVAR, constraints=mandate(**changes))

    limits = least().limits()
    prices = {
        "upper": limits["price"][(limits["kind"] == "asset") & (limits["side"] == "high")].sum(),
        "group": -limits["price"]["group 'first'"],
        "turnover": limits["price"]["turnover"],
        "tracking": limits["price"]["risk limit 0 (tracking error)"],
        "tail": limits["price"]["risk limit 1 (CVaR)"],
    }
    slopes = jax.jacfwd(lambda ends: least(**ends).weights)(LIMITS)
    assert np.count_nonzero(list(prices.values())) == 4
    for name, end in LIMITS.items():
        below, above = (least(**{name: end + step}) for step in (-1e-7, 1e-7))
        assert prices[name] == pytest.approx(float(below.risk - above.risk) / 2e-7, rel=1e-5, abs=1e-9)
        np.testing.assert_allclose(slopes[name], (above.weights - below.weights) / 2e-7, rtol=1e-4, atol=1e-6)
    assert (limits["binds"] == (limits["price"] > 0)).all()
    assert not limits["breach"].any()


def test_a_conflict_names_the_limit_on_risk_and_the_least_value_that_works():
    with pytest.raises(rj.InfeasibleError, match=r"turnover.*risk limit 0 \(tracking error\)") as caught:
        rj.min_risk(MODEL, CVAR, constraints=mandate(turnover=0.3, tracking=1e-3, tail=1))
    words = str(caught.value).rstrip(".").split("works: ")[1].split("; ")
    tracking, turnover = (float(cure.split()[-1]) for cure in words[:2])
    peer = Peer(turnover=0.3, tracking=1, tail=1)
    assert tracking == pytest.approx(peer.least(peer.deviation(INDEX)), rel=2e-5)
    assert rj.min_risk(MODEL, CVAR, constraints=mandate(turnover=0.3, tracking=tracking, tail=1)).ok
    assert rj.min_risk(MODEL, CVAR, constraints=mandate(turnover=turnover, tracking=1e-3, tail=1)).ok


def test_the_best_utility_against_a_benchmark_has_its_ridge_on_the_active_weights():
    peer = Peer(against=INDEX)
    best = rj.max_utility(MODEL, CVAR, 0.01, 1e-3, mandate(), benchmark=INDEX)
    utility = best.mean - 0.01 * best.risk - 1e-3 * ((best.weights - INDEX) ** 2).sum()
    least = peer.least(0.01 * peer.risk - peer.mean + 0.1 * cp.sum_squares(peer.weights - INDEX))
    assert utility == pytest.approx(-least, abs=1e-10)
    np.testing.assert_allclose(best.weights, peer.weights.value, atol=1e-4)


def test_with_no_ridge_the_best_utility_lies_on_the_frontier():
    for aversion in (0.0, 0.1):
        weights = cp.Variable(COUNT, nonneg=True)
        utility = 100 * (MEANS @ weights - aversion * cp.norm(np.linalg.cholesky(SIGMA).T @ weights))
        most = cp.Problem(cp.Maximize(utility), [cp.sum(weights) == 1]).solve("CLARABEL") / 100
        best = rj.max_utility(MODEL, DEVIATION, aversion)
        assert best.mean - aversion * best.risk == pytest.approx(most, abs=1e-9)


def test_a_feasible_benchmark_is_its_own_optimum_and_any_other_is_met_exactly_at_the_bounds():
    own = rj.min_risk(
        MODEL, CVAR, constraints=rj.Constraints(upper=0.5), benchmark=dict(zip(NAMES, INDEX, strict=True))
    )
    np.testing.assert_allclose(own.weights, INDEX, atol=1e-11)
    assert own.gap <= 1e-8
    capped = rj.min_risk(MODEL, CVAR, constraints=rj.Constraints(upper=0.14), benchmark=INDEX)
    peer = Peer()
    peer.limits = [cp.sum(peer.weights) == 1, peer.weights <= 0.14]
    cvar = norm.pdf(norm.ppf(0.95)) / 0.05 * peer.deviation(INDEX) - 100 * MEANS @ (peer.weights - INDEX)
    assert capped.risk == pytest.approx(peer.least(cvar), rel=1e-6)
    assert capped.weights.max() == 0.14
    assert capped.mean == pytest.approx(MEANS @ (np.asarray(capped.weights) - INDEX))


def test_a_feasible_benchmark_is_certified_on_smoothed_scenarios():
    smoothed = rj.Scenarios(np.random.default_rng(0).multivariate_normal(MEANS, SIGMA, 200), smoothing=0.5)
    own = rj.min_risk(smoothed, CVAR, benchmark=INDEX, solver="interior_point")
    np.testing.assert_allclose(own.weights, INDEX, atol=1e-11)


@pytest.mark.parametrize(("lower", "least", "most"), [(0.0, 0.13, 8), (0.0, 0.2, 3), (-0.3, 0.15, 4)])
def test_a_least_position_comes_to_the_best_of_all_choices_of_assets(lower, least, most):
    def best(lower, upper, **limits):
        return rj.min_risk(
            MODEL, CVAR, None, None, rj.Constraints(lower, upper, **limits), benchmark=INDEX, throw=False
        )

    found = best(lower, 0.5, min_position=least, max_holdings=most)
    choices = [np.array(sides) for sides in itertools.product([0, 1, -1][: 2 + (lower < 0)], repeat=COUNT)]
    risks = [
        best(np.choose(sides, [0, least, lower], mode="wrap"), np.choose(sides, [0, 0.5, -least], mode="wrap")).risk
        for sides in choices
        if np.count_nonzero(sides) <= most and (sides > 0).sum() >= 2 and (sides < 0).sum() <= 1
    ]
    held = np.abs(found.weights[found.weights != 0])
    assert held.min() >= least
    assert len(held) <= most
    assert found.risk == pytest.approx(np.nanmin(risks), rel=2e-4)
    assert found.gap == pytest.approx(float(1 - best(lower, 0.5).risk / found.risk), abs=1e-7)


def test_evaluate_shows_what_a_trade_list_did_to_the_limits():
    trades = rj.trade_list(
        dict(zip("ABD", [0.2, 0.3, 0.5], strict=True)), {"OLD": 99}, dict.fromkeys([*NAMES, "OLD"], 10)
    )
    after = rj.evaluate(MODEL, DEVIATION, trades["weight"], mandate(), benchmark=INDEX)
    active, limits = after.weights - INDEX, after.limits()
    assert after.risk == pytest.approx(np.sqrt(active @ SIGMA @ active))
    assert limits["breach"]["risk limit 0 (tracking error)"] == pytest.approx(after.risk - LIMITS["tracking"])
    assert limits["breach"]["asset 'D'"] == pytest.approx(49 / 99 - LIMITS["upper"])
    assert limits["price"].isna().all()


def test_portfolios_under_unlike_limits_stack_and_keep_their_own():
    plain = rj.min_risk(MODEL, CVAR, constraints=rj.Constraints(upper=0.2))
    batch = rj.stack([plain, rj.min_risk(MODEL, CVAR, constraints=mandate())])
    assert batch.limits().groupby("member").size().tolist() == [1 + COUNT, 5 + COUNT]
    first = rj.frontier(MODEL, CVAR, 3, constraints=rj.Constraints(upper=0.2)).limits().loc[0]
    pd.testing.assert_frame_equal(first, rj.unstack(batch)[0].limits())
    with pytest.raises(rj.InputError, match="does not know its limits"):
        jax.tree.map(np.asarray, plain).limits()


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: rj.frontier(MODEL, CVAR, benchmark={"A": 0.7, "X": 0.3, "Y": 0}), "holds 'X', with a weight of 0.3"),
        (lambda: rj.frontier(MODEL, CVAR, benchmark=0.1), "a weight for each of the 8"),
        (lambda: rj.risk_parity(MODEL, CVAR, constraints=mandate()), "cannot keep risk_limits"),
        (lambda: rj.skewness_frontier(MODEL, CVAR, constraints=mandate()), "cannot keep risk_limits"),
        (lambda: rj.min_risk(MODEL, CVAR, None, 0.1, mandate()), "cannot keep risk_limits"),
        (lambda: rj.descend(sum, HELD, constraints=rj.Constraints(min_position=0.1)), "cannot keep min_position"),
        (lambda: rj.min_risk(MODEL, CVAR, constraints=mandate(), solver="active_set"), "linear limits"),
        (lambda: rj.Constraints(risk_limits=[(CVAR, 0.1)]), "must be a list such as"),
        (lambda: rj.RiskLimit(0.03, CVAR), "a measure and its cap"),
        (lambda: rj.max_utility(MODEL, CVAR, -1), "aversion must be at least 0"),
    ],
)
def test_what_cannot_be_kept_is_refused(call, words):
    with pytest.raises(rj.InputError, match=words):
        call()


def test_slips_of_unit_are_told():
    with pytest.raises(rj.InfeasibleError, match="Lower min_position to 1 or less"):
        rj.min_risk(MODEL, CVAR, constraints=rj.Constraints(min_position=2))
    with pytest.warns(rj.RiskjaxWarning, match="benchmark sums to 100"):
        rj.min_risk(MODEL, CVAR, benchmark=100 * INDEX)
    with pytest.warns(rj.RiskjaxWarning, match=r"For 3% a year, give 0\.00189"):
        rj.min_risk(MODEL, CVAR, constraints=mandate(tracking=0.03))
