"""Derivatives of the measures, through the quadrature engine."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree

import riskjax as rj

GH = [rj.GeneralizedHyperbolic(-3.0, 1.2, 0.3, 0.1, gamma, 0.9) for gamma in (0.0, -0.3)]
GRADIENTS = [
    *((measure, GH) for measure in (rj.VaR(0.99), rj.CVaR(0.99), rj.EVaR(0.99), rj.TailEntropic(0.9, 0.2))),
    (rj.EVaR(0.95), [rj.NIG(2.0, beta, 1.5, 0.1) for beta in (0.0, -0.5)]),
    (rj.CVaR(0.6), [rj.VarianceGamma(0.1, theta, 0.5, 0.3) for theta in (0.0, 0.4)]),
    (rj.CVaR(0.99), [0.1 - 2 * rj.SkewT(2.6, 0.1, gamma, 1.0) for gamma in (0.2, -0.2)]),
    (rj.LowerPartialMoment(0.5, 0.3), [rj.Exponentiated(rj.Normal(0.1, 0.2))]),
    (rj.Entropic(0.3), [rj.NWIG(6, 1.4, 0.0, 1.8, 0.6)]),
    (rj.StandardDeviation(), GH),
]


@pytest.mark.parametrize(
    ("measure", "laws"), GRADIENTS, ids=lambda part: type(part[0] if isinstance(part, list) else part).__name__
)
def test_gradients_in_every_parameter_match_differences_also_at_zero_skew(measure, laws):
    unravel = ravel_pytree((measure, laws[0]))[1]

    def risk(point):
        measure, law = unravel(point)
        return measure(law)

    both = jax.jit(jax.value_and_grad(risk))
    for law in laws:
        point = np.array(jax.tree.leaves((measure, law)))
        differences = [(both(point + step)[0] - both(point - step)[0]) / 2e-6 for step in 1e-6 * np.eye(len(point))]
        assert np.asarray(both(point)[1]) == pytest.approx(np.array(differences), rel=1e-6, abs=1e-8)


def test_forward_mode_and_the_hessian_of_cvar_are_right_also_through_a_scan():
    def risk(point):
        return jax.lax.map(lambda level: rj.CVaR(level)(rj.NIG(*point[:4])), point[4:]).sum()

    def all_three(point):
        gradient, hessian = jax.vmap(lambda axis: jax.jvp(jax.value_and_grad(risk), (point,), (axis,)))(jnp.eye(6))
        return gradient[1][0], *hessian

    derivatives, point = jax.jit(all_three), np.array([2.0, 0.0, 1.5, 0.1, 0.9, 0.99])
    reverse, forward, hessian = map(np.asarray, derivatives(point))
    differences = [(derivatives(point + step)[0] - derivatives(point - step)[0]) / 2e-6 for step in 1e-6 * np.eye(6)]
    assert forward == pytest.approx(reverse, rel=1e-10)
    assert hessian == pytest.approx(np.array(differences), rel=1e-6, abs=1e-7)
