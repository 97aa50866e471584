"""A factor model against its own dense twin, and its programs searched for any array of assets by assets."""

import jax
import jax.extend
import numpy as np
import pandas as pd
import pytest

import riskjax as rj
from riskjax.portfolio import conflicts
from riskjax.portfolio.mandate import resolve

# More than every solver takes whole.
COUNT, CVAR, MIXING = 261, rj.CVaR(0.95), rj.InverseGaussian(1.2, 1.2)
RNG, NAMES = np.random.default_rng(0), [f"A{asset}" for asset in range(COUNT)]
LOADINGS = pd.DataFrame(RNG.normal([0.01, 0, 0], 0.003, (COUNT, 3)), NAMES, ["market", "size", "value"])
SPECIFIC = pd.Series(RNG.uniform(0.008, 0.025, COUNT) ** 2, NAMES)
MU, GAMMA = RNG.normal(8e-4, 3e-4, COUNT), RNG.normal(-6e-4, 3e-4, COUNT)
MODEL = rj.NMVM(MIXING, MU, GAMMA, rj.Factors(LOADINGS, SPECIFIC[::-1]))
DENSE = rj.NMVM(MIXING, MU, GAMMA, LOADINGS @ LOADINGS.T + np.diag(SPECIFIC))
WEIGHTS = RNG.dirichlet(np.ones(COUNT))
CAPPED = rj.Constraints(upper=1.3 / COUNT)


def moved(x):
    return rj.NMVM(MIXING, MU * x, GAMMA, rj.Factors(LOADINGS.to_numpy() * x, SPECIFIC.to_numpy() / x))


def test_factors_are_matched_by_name_and_saved_with_their_names(tmp_path):
    turned = rj.NMVM(MIXING, pd.Series(MU, NAMES)[::-1], GAMMA[::-1], MODEL.sigma)
    rj.save(turned, tmp_path / "model.json")
    loaded = rj.load(tmp_path / "model.json")
    assert MODEL.names == tuple(NAMES) and loaded.names == MODEL.names[::-1]
    expected = LOADINGS.assign(specific=SPECIFIC)[::-1].rename_axis("asset")
    pd.testing.assert_frame_equal(loaded.sigma.to_frame(), expected, check_exact=True)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: rj.Factors(LOADINGS, SPECIFIC[1:]), "specific lacks 'A0'"),
        (lambda: rj.Factors(LOADINGS, 0 * SPECIFIC), "must be positive"),
        (lambda: rj.Factors(LOADINGS.T.to_numpy(), SPECIFIC.to_numpy()), r"shape \(n, k\)"),
        (lambda: rj.Factors(LOADINGS * np.nan, SPECIFIC), "loadings must be finite"),
        (lambda: rj.NMVM(MIXING, MU[1:], GAMMA[1:], MODEL.sigma, NAMES[1:]), "sigma names 'A0'"),
        (lambda: rj.contributions(DENSE, CVAR, WEIGHTS, factors=True), "no factors"),
        (lambda: rj.contributions(MODEL, CVAR, WEIGHTS, groups={"B0": "x"}), "groups names 'B0'"),
    ],
)
def test_what_does_not_match_is_refused(make, words):
    with pytest.raises(rj.InputError, match=words):
        make()


def test_twins_are_found_among_the_assets_that_factors_explain():
    loadings, specific = LOADINGS.to_numpy().copy(), SPECIFIC.to_numpy().copy()
    loadings[200], specific[[7, 100, 200]] = 2 * loadings[7], 1e-10
    assert rj.Factors(loadings, specific).twins(1e-4) == (7, 200) and MODEL.sigma.twins(1e-4) is None


def test_contributions_are_the_dense_models_by_asset_and_add_up_by_group_and_by_factor():
    assets = rj.contributions(MODEL, CVAR, WEIGHTS, labelled=True)
    np.testing.assert_allclose(assets[NAMES], rj.contributions(DENSE, CVAR, WEIGHTS), rtol=1e-10)
    sectors = pd.Series(np.arange(COUNT + 1) % 3, [*NAMES, "elsewhere"])[::-1]
    by_sector = rj.contributions(MODEL, CVAR, WEIGHTS, groups=sectors)
    np.testing.assert_allclose(by_sector.sort_index(), assets.groupby(sectors).sum())
    pair = rj.contributions(MODEL, CVAR, WEIGHTS, groups={"pair": ["A3", "A1"]})
    assert pair.to_dict() == pytest.approx({"pair": assets.A1 + assets.A3, "ungrouped": assets.sum() - pair.pair})

    split, law = rj.contributions(MODEL, CVAR, WEIGHTS, factors=True), DENSE.portfolio(WEIGHTS)
    assert split.sum() == pytest.approx(assets.sum()) and split["mean"] == pytest.approx(-float(law.mean()))
    variances = pd.Series({**(WEIGHTS @ LOADINGS) ** 2, "specific": SPECIFIC @ WEIGHTS**2})
    wider, narrower = (float(CVAR(rj.NormalMixture(MIXING, law.mu, law.gamma, law.sigma * x))) for x in (1.001, 0.999))
    np.testing.assert_allclose(split[variances.index], (wider - narrower) / 2e-3 * variances / variances.sum(), 1e-6)


def test_with_every_asset_free_the_optimum_and_its_slope_meet_the_dense_conditions():
    found = jax.jit(
        lambda x: jax.jvp(lambda x: rj.closed_form_frontier(moved(x), CVAR, [2e-3]).weights[0], (x,), (1.0,))
    )
    weights, slope = map(np.asarray, found(1.0))
    gradient, rows = np.asarray(rj.contributions(DENSE, CVAR, weights)) / weights, np.c_[np.ones(COUNT), MU + GAMMA]
    np.testing.assert_allclose(rows @ np.linalg.lstsq(rows, gradient)[0], gradient, atol=1e-11)
    np.testing.assert_allclose(slope, (found(1 + 1e-5)[0] - found(1 - 1e-5)[0]) / 2e-5, atol=1e-8)


def shapes_in(jaxpr):
    for equation in jaxpr.eqns:
        yield from (getattr(variable.aval, "shape", ()) for variable in equation.outvars)
    for inner in jax.extend.core.subjaxprs(jaxpr):
        yield from shapes_in(inner)


def has_square(function):
    return any(sum(size >= COUNT for size in shape) > 1 for shape in shapes_in(jax.make_jaxpr(function)(1.0).jaxpr))


CALLS = {
    "frontier": lambda model: rj.frontier(model, CVAR, 2, constraints=CAPPED).risk[0],
    "risk_parity": lambda model: rj.risk_parity(model, CVAR, constraints=CAPPED).risk,
    "descend": lambda model: rj.descend(rj.risk_profile(model, CVAR), WEIGHTS).weights[0],
    "laws": lambda model: model.logpdf(model.sample(jax.random.key(0), 2)).sum(),
}


@pytest.mark.parametrize("call", CALLS)
def test_no_call_nor_its_gradient_holds_an_array_of_assets_by_assets(call):
    assert not has_square(jax.grad(lambda x: CALLS[call](moved(x))))


def test_nor_does_the_explanation_of_a_conflict_though_the_covariance_does():
    mandate = resolve(CAPPED, None, COUNT).argument
    assert not has_square(lambda side: conflicts._push(mandate, 0, side))
    assert has_square(lambda x: moved(x).covariance())


def test_the_critical_line_alone_certifies_a_frontier_of_many_assets_from_the_short_form_of_its_pivots(monkeypatch):
    twice = rj.Factors(np.vstack([LOADINGS, LOADINGS[::-1]]), np.tile(SPECIFIC, 2))
    model = rj.NMVM(MIXING, np.append(MU, 0.9 * MU), np.tile(GAMMA, 2), twice)
    monkeypatch.setattr("riskjax.portfolio.frontier.solve_frontier", None)
    front = rj.frontier(model, CVAR, 5, constraints=rj.Constraints(upper=0.04))
    assert front.gap.max() < 1e-9
    assert front.mean[-1] == pytest.approx(np.sort(model.mu + model.gamma)[-25:].mean())
