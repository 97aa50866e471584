import jax
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import riskjax as rj
from riskjax.errors import collect_warnings


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(3)
    z = rng.wald(1.0, 1.3, (600, 1))
    noise = rng.normal(size=(600, 3)) @ np.array([[1.0, 0.5, 0.2], [0.0, 1.5, -0.4], [0.0, 0.0, 0.7]])
    return pd.DataFrame(0.01 * ([0.1, 0.2, 0.0] + z * [-0.1, -0.1, 0.05] + z**0.5 * noise), columns=["A", "B", "C"])


@pytest.fixture(scope="module")
def series(table):
    return table["A"].to_numpy()


def nig_likelihood(rows, omega, mu, gamma, sigma):
    """From the closed form, for a mixing law of mean 1."""
    inverse, order = np.linalg.inv(sigma), (len(mu) + 1) / 2
    chi, psi = omega + np.sum((rows - mu) @ inverse * (rows - mu), axis=1), omega + gamma @ inverse @ gamma
    bessel = np.log(special.kve(order, np.sqrt(chi * psi))) - np.sqrt(chi * psi) - order / 2 * np.log(chi / psi)
    constant = np.log(2 * omega**0.5) + omega - order * np.log(2 * np.pi) - np.linalg.slogdet(sigma)[1] / 2
    return np.sum(bessel + (rows - mu) @ inverse @ gamma + constant)


def highest(function, start, method="BFGS"):
    return -optimize.minimize(lambda point: -function(point), start, method=method, tol=1e-9).fun


@pytest.mark.parametrize("fixed", [{"mu": 0}, {"gamma": 0}, {"mu": 0, "gamma": 0}, {"mu": [1e-3, 2e-3, -1e-3]}])
def test_a_held_vector_gives_the_maximum_that_a_direct_search_finds(table, fixed):
    fitted, rows = rj.fit(table, "nig", fixed=fixed), 100 * table.to_numpy()

    def likelihood(point):
        root = np.eye(3)
        root[np.tril_indices(3)] += point[7:]
        vectors = {"mu": point[1:4], "gamma": point[4:7]} | {key: 100 * (it + np.zeros(3)) for key, it in fixed.items()}
        return nig_likelihood(rows, np.exp(point[0]), sigma=root @ root.T, **vectors) + rows.size * np.log(100)

    assert fitted.log_likelihood == pytest.approx(highest(likelihood, np.zeros(13)), abs=1e-6)
    for key, value in fixed.items():
        np.testing.assert_array_equal(getattr(fitted.model, key), value)
    assert (fitted.status, fitted.parameters) == (0, 13 - 3 * len(fixed))
    assert fitted.aic == pytest.approx(2 * fitted.parameters - 2 * fitted.log_likelihood)


def test_a_held_mu_goes_by_name_and_a_normal_law_spreads_about_it(table):
    fitted = rj.fit(table, "normal", fixed={"mu": {"C": 0.0, "A": 1e-3, "B": 2e-3}, "gamma": 0})
    apart = table.to_numpy() - [1e-3, 2e-3, 0.0]
    np.testing.assert_allclose(fitted.model.covariance(), apart.T @ apart / len(table), rtol=1e-12)
    assert fitted.parameters == 6


@pytest.mark.parametrize("dates", [600, 11])
@pytest.mark.parametrize("key", ["mu", "gamma"])
def test_shrinkage_leaves_what_is_held_and_moves_the_rest(table, key, dates):
    plain, shrunk = (rj.fit(table[:dates], fixed={key: 0}, shrinkage=kind, throw=False) for kind in (None, "auto"))
    np.testing.assert_array_equal(getattr(shrunk.model, key), 0)
    assert np.ptp(shrunk.model.mean()) < np.ptp(plain.model.mean())
    assert shrunk.shrinkage.gamma == (0 if key == "gamma" else shrunk.shrinkage.mean)


def test_with_no_skew_the_skew_t_is_students(series):
    fitted = rj.fit(series, "skew_t", fixed={"gamma": 0})
    nu, mu, sigma = stats.t.fit(100 * series)
    np.testing.assert_allclose(jax.tree.leaves(fitted.model), [nu, mu / 100, 0, sigma / 100], rtol=5e-3)
    assert 0 <= fitted.log_likelihood - stats.t.logpdf(series, nu, mu / 100, sigma / 100).sum() < 1e-4
    assert fitted.parameters == 3


@pytest.mark.slow
def test_any_field_of_one_series_can_be_fixed_with_the_others_errors_given_it(series):
    fitted = rj.fit(series, "nig", fixed={"alpha": 70})

    def likelihood(point):
        beta, delta, mu = point * [10, 0.01, 0.001]
        return stats.norminvgauss.logpdf(series, 70 * delta, beta * delta, mu, delta).sum()

    assert fitted.log_likelihood == pytest.approx(highest(likelihood, [0.1, 1, 0.1], "Nelder-Mead"), abs=1e-6)
    assert (fitted.model.alpha, fitted.parameters, fitted.status) == (70, 3, 0)
    point, steps = np.array(jax.tree.leaves(fitted.model)[1:]) / [10, 0.01, 0.001], 1e-3 * np.eye(3)
    bends = [
        [sum(a * b * likelihood(point + a * one + b * other) for a in (1, -1) for b in (1, -1)) for one in steps]
        for other in steps
    ]
    errors = np.diag(np.linalg.inv(-np.array(bends) / 4e-6)) ** 0.5 * [10, 0.01, 0.001]
    np.testing.assert_allclose(list(fitted.standard_errors.values()), [0, *errors], rtol=1e-4)


@pytest.mark.slow
def test_tied_fields_are_equal_at_the_highest_likelihood_that_allows(series):
    raised = series + 0.008
    fitted = rj.fit(raised, "nig", tied=[("mu", "delta")])

    def likelihood(point):
        alpha, beta, both = point * [100, 10, 0.01]
        return stats.norminvgauss.logpdf(raised, alpha * both, beta * both, both, both).sum()

    assert fitted.log_likelihood == pytest.approx(highest(likelihood, [1, 0.1, 1], "Nelder-Mead"), abs=1e-6)
    assert (fitted.model.mu, fitted.parameters) == (fitted.model.delta, 3)


def test_the_gradient_through_a_held_mu_is_that_of_differences(table):
    def variance(rows):
        return rj.fit(rows, "normal", fixed={"mu": 1e-3}).model.sigma[0, 0]

    rows = table.to_numpy()
    np.testing.assert_allclose(jax.grad(variance)(rows)[:, 0], 2 * (rows[:, 0] - 1e-3) / len(rows), rtol=1e-8)


@pytest.mark.parametrize(
    ("family", "options", "words"),
    [
        ("nig", {"fixed": {"alfa": 1}}, "no field 'alfa'. Did you mean alpha?"),
        ("nig", {"fixed": {"delta": -1}}, "No nig law has delta = -1: delta must be"),
        ("nig", {"fixed": {"alpha": 1, "beta": 2}}, "beta must lie between"),
        ("nig", {"tied": [("alpha", "beta")]}, "No nig law has alpha = beta"),
        ("nig", {"fixed": {"mu": np.nan}}, "fixed mu must be a finite number"),
        ("nig", {"fixed": {"mu": "zero"}}, "fixed mu must be a real number"),
        ("nig", {"fixed": ["mu"]}, "fixed gives values by name"),
        ("nig", {"tied": "alpha"}, "tied lists fields that are equal"),
        ("nig", {"tied": [("mu", "delta")], "fixed": {"mu": 1, "delta": 2}}, "only one value"),
        ("nig", {"fixed": {"mu": 0}, "match": "tails"}, 'use match="likelihood"'),
        ("nig", {"free_weight": True}, "is for nwig1 to nwig6"),
    ],
)
def test_a_restriction_that_cannot_hold_is_refused(series, family, options, words):
    with pytest.raises(rj.InputError) as error:
        rj.fit(series, family, **options)
    assert words in str(error.value)


@pytest.mark.parametrize(
    ("fixed", "words"),
    [({"gamma": 1e-3}, "only at 0"), ({"sigma": 1}, "one series"), ({"mu": {"A": 0}}, "lacks 'B', 'C'")],
)
def test_a_table_holds_only_whole_vectors(table, fixed, words):
    with pytest.raises(rj.InputError, match=words):
        rj.fit(table, "nig", fixed=fixed)


@pytest.mark.parametrize("match", ["likelihood", "tails"])
@pytest.mark.parametrize("family", [f"nwig{case}" for case in range(1, 7)])
def test_nwig_on_fractions_warns_that_it_is_no_blend(series, family, match):
    with collect_warnings() as told:
        rj.fit(series, family, match=match)
    assert any("is no blend" in message and "free_weight=True" in message for message in told)


@pytest.mark.parametrize("family", ["nwig1", "nwig3", "nwig6"])
def test_a_free_weight_does_not_depend_on_the_unit_and_fits_no_worse(series, family):
    small, large = (rj.fit(unit * series, family, free_weight=True, throw=False) for unit in (1, 100))
    assert small.log_likelihood - len(series) * np.log(100) == pytest.approx(large.log_likelihood, abs=1e-6)
    assert float(small.model.weight) == pytest.approx(float(large.model.weight), abs=1e-4)
    assert small.converged
    assert small.parameters == 5
    assert small.log_likelihood > rj.fit(series, family, throw=False).log_likelihood - 1e-5
    assert large.log_likelihood > rj.fit(100 * series, family, throw=False).log_likelihood - 1e-5


def test_a_free_weight_is_the_share_of_the_first_law_and_is_saved(series, tmp_path):
    fitted = rj.fit(series, "nwig6", free_weight=True)
    alpha, beta, delta, mu, weight = map(float, jax.tree.leaves(fitted.model))
    first, second = (
        stats.genhyperbolic.pdf(series, lam, alpha * delta, beta * delta, mu, delta) for lam in (-1.5, 1.5)
    )
    expected = np.log(weight * first + (1 - weight) * second)
    assert 0.05 < weight < 0.95
    assert fitted.log_likelihood == pytest.approx(expected.sum(), abs=1e-6)
    rj.save(fitted.model, tmp_path / "law.json")
    np.testing.assert_allclose(rj.load(tmp_path / "law.json").logpdf(series), expected, rtol=1e-9)


@pytest.mark.parametrize("match", ["likelihood", "tails"])
def test_a_free_weight_frees_many_assets_of_the_unit(table, match):
    small, large = (rj.fit(unit * table, "nwig6", match=match, free_weight=True).model for unit in (1, 100))
    np.testing.assert_allclose(jax.tree.leaves(small.mixing), jax.tree.leaves(large.mixing), rtol=1e-5)
    np.testing.assert_allclose(1e4 * small.sigma, large.sigma, rtol=1e-5)
