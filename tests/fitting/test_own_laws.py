"""Fits of laws that are given as the start, against families that hold the same laws and against the exact engine."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, special, stats

import riskjax as rj
from riskjax.fitting.families import family_named
from riskjax.fitting.fields import Blueprint, field_ends, field_names, field_values


class JumpDiffusion(rj.FourierLaw):
    drift: float
    sigma: float = rj.parameter(low=0)
    jumps: float = rj.parameter(low=0, high=3)

    def cgf(self, s):
        """Each jump is normal, with a mean of -3 and a deviation of 2 times `sigma`."""
        scaled = self.sigma * s
        return self.drift * s + scaled**2 / 2 + self.jumps * (jnp.exp(2 * scaled**2 - 3 * scaled) - 1)

    def strip(self):
        return -jnp.inf, jnp.inf


class Density(rj.MixingLaw):
    """The inverse Gaussian law, without its constant. One parameter only scales it."""

    delta: float = rj.parameter(low=0)
    gamma: float = rj.parameter(low=0)

    def logpdf(self, z):
        return -1.5 * jnp.log(z) - (self.delta**2 / z + self.gamma**2 * z) / 2


class Clock(rj.MixingLaw):
    """The same, with mean 1."""

    omega: float = rj.parameter(low=0)

    def cgf(self, t):
        return self.omega * (1 - jnp.sqrt(1 - 2 * t / self.omega))

    def strip(self):
        return -jnp.inf, self.omega / 2


RANDOM = np.random.default_rng(0)
COUNTS = RANDOM.poisson(0.1, 250)
SERIES = 0.002 + 0.01 * RANDOM.normal(-3 * COUNTS, np.sqrt(1 + 4 * COUNTS))
Z = RANDOM.wald(1, 0.8, (250, 1))
TABLE = 0.01 * np.sqrt(Z) * RANDOM.normal(size=(250, 3)) @ np.triu(np.ones((3, 3))) - 0.002 * Z
START = JumpDiffusion(0.0, 0.02, 0.5)


def log_likelihood(values, returns=SERIES):
    (drift, sigma, jumps), counts = values, np.arange(60)[:, None]
    normals = stats.norm.logpdf(returns, drift - 3 * sigma * counts, sigma * np.sqrt(1 + 4 * counts))
    return special.logsumexp(normals + stats.poisson.logpmf(counts, jumps), axis=0).sum()


def test_a_law_reaches_the_maximum_of_its_poisson_series_with_its_standard_errors():
    fitted = rj.fit(SERIES, START)
    best = optimize.minimize(
        lambda values: -log_likelihood(values), [0.002, 0.01, 0.1], method="Nelder-Mead", options={"fatol": 1e-10}
    )
    assert (fitted.family, fitted.status, fitted.parameters, type(fitted.model)) == ("JumpDiffusion", 0, 3, type(START))
    assert fitted.log_likelihood == pytest.approx(-best.fun, abs=1e-7)
    frame, steps = fitted.to_frame(), np.diag(1e-3 * best.x)
    np.testing.assert_allclose(frame.estimate[["drift", "sigma", "jumps"]], best.x, rtol=1e-4)

    def bend(one, other):
        return sum(i * j * log_likelihood(best.x + i * one + j * other) for i in (1, -1) for j in (1, -1)) / 4

    covariance = steps @ np.linalg.inv([[-bend(one, other) for one in steps] for other in steps]) @ steps
    np.testing.assert_allclose(frame.standard_error, np.sqrt(covariance.diagonal()), rtol=1e-3)


@pytest.mark.parametrize("unit", [100.0, 0.01])
def test_a_start_in_the_wrong_unit_reaches_the_same_maximum(unit):
    fitted = rj.fit(SERIES, JumpDiffusion(0.0, 0.02 * unit, 0.5))
    assert fitted.status == 0
    assert fitted.log_likelihood == pytest.approx(rj.fit(SERIES, START).log_likelihood, abs=1e-7)


@pytest.mark.filterwarnings("ignore::riskjax.RiskjaxWarning")
def test_a_return_far_out_in_a_normal_tail_keeps_its_density():
    returns = np.append(SERIES, 0.4)
    fitted = rj.fit(returns, START)
    assert 0.4 / fitted.model.sigma > 12
    assert fitted.log_likelihood == pytest.approx(log_likelihood(field_values(fitted.model), returns), abs=1e-6)


def test_a_parameter_that_runs_to_its_edge_stays_inside_and_is_reported():
    gains = 0.01 * stats.gamma.ppf((np.arange(250) + 0.5) / 250, 2)
    with pytest.warns(rj.RiskjaxWarning, match="runs to a boundary"):
        fitted = rj.fit(gains, START)
    assert fitted.status == 3
    assert 0 < fitted.model.jumps < 1e-5


def test_forecasts_take_a_law():
    forecasts = rj.forecast_risk(SERIES, START, window=240, volatility=None)
    assert forecasts.var.iloc[0] == pytest.approx(float(rj.VaR(0.99)(rj.fit(SERIES[:240], START).model)), rel=1e-9)


@pytest.mark.slow
def test_a_mixing_density_reaches_the_maximum_of_its_family_and_its_scale_is_not_counted():
    ranked = rj.compare(TABLE, ["nig", Density(1.0, 1.0), Density(0.01, 30.0)])
    assert set(ranked.index) == {"nig", "Density", "Density 2"}
    assert ranked.converged.all()
    assert ranked.parameters.nunique() == 1
    assert np.ptp(ranked.log_likelihood) < 1e-7
    own, built_in = (rj.fit(TABLE, family).model for family in (Density(1.0, 1.0), "nig"))
    np.testing.assert_allclose(own.gamma * own.mixing.delta / own.mixing.gamma, built_in.gamma, rtol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("start", [Density(1.0, 1.0), Clock(3.0)], ids=["density", "clock"])
def test_a_mixing_law_is_matched_to_the_tails_as_its_family_is(start):
    own, built_in = (rj.fit(TABLE, family, match="tails") for family in (start, "nig"))
    assert own.status == 0
    assert np.prod(field_values(own.model.mixing)) == pytest.approx(float(built_in.model.mixing.chi), rel=1e-5)
    np.testing.assert_allclose(own.model.mu, built_in.model.mu, rtol=1e-4)
    assert np.isnan(own.log_likelihood) == isinstance(start, Clock)


@pytest.mark.parametrize(
    ("returns", "start", "options", "message"),
    [
        (TABLE, Clock(3.0), {}, 'match="tails"'),
        (TABLE, START, {}, "law of one series"),
        (SERIES, START, {"match": "tails"}, "no mixture"),
        (SERIES, START, {"fixed": {"sigm": 1}}, "Did you mean sigma"),
        (SERIES, START, {"fixed": {"jumps": 4}}, "between 0 and 3"),
        (SERIES, JumpDiffusion, {}, "values to start from"),
        (SERIES, rj.Empirical(SERIES), {}, "from 1 to 30"),
        (TABLE, rj.Constant(), {}, "normal"),
    ],
)
def test_a_start_that_cannot_serve_is_refused(returns, start, options, message):
    with pytest.raises(rj.InputError, match=message):
        rj.fit(returns, start, **options)


def test_of_an_added_shift_and_scale_only_what_is_new_is_fitted():
    family = family_named(rj.Normal(0.0, 0.01) + 0.0, 1)
    assert list(family.likelihood.high > 0) == [True, True, False, False]


def test_nested_fields_have_their_names_and_domains():
    class Several(rj.MixingLaw):
        parts: tuple
        sizes: jax.Array = rj.parameter(1, high=5)
        count: int = 2
        label: str = eqx.field(static=True, default="a")

        def logpdf(self, z):
            return -z

    law = Several((rj.Gamma(1.0, 2.0), rj.InverseGamma(3.0, 4.0)), [1.5, 2.5])
    assert field_names(law) == ["parts.0.shape", "rate", "parts.1.shape", "scale", "sizes.0", "sizes.1"]
    np.testing.assert_array_equal(field_ends(law), [[0] * 4 + [-np.inf] * 2, [np.inf] * 4 + [5] * 2])
    assert eqx.tree_equal(Blueprint.of(law)(*field_values(law)), law)
