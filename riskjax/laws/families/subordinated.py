"""One clock run for the random time of another."""

from collections.abc import Callable, Iterable

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from riskjax.errors import InputError
from riskjax.laws.families.gig import WeightedInverseGaussian
from riskjax.laws.quadrature.clock import clock_rules
from riskjax.laws.quadrature.mixing import MixingLaw
from riskjax.laws.quadrature.mixture import require_mixing
from riskjax.numerics.boundary import Real, Scalar, as_float
from riskjax.numerics.domain import Rule, is_users

# These halve the strip's end to its last digit, even where it is 1e-12 of the bracket.
BISECTIONS = 96


class Subordinated(MixingLaw):
    """The clock `outer`, whose law is that of one unit of time, run for the random time `inner`.

    Its cgf is `inner.cgf(outer.cgf(t))`. `outer` must be infinitely divisible, as every GIG and tempered stable law is.
    """

    outer: MixingLaw
    inner: MixingLaw

    def __check_init__(self) -> None:
        require_mixing(self.outer)
        require_mixing(self.inner)
        if not _is_divisible(self.outer):
            raise InputError(
                f"Subordinated: outer must be infinitely divisible, with a formula for its cgf, which "
                f"{type(self.outer).__name__} is not known to be. Use a GIG or tempered stable law, or make it inner."
            )

    def cgf(self, t: Real) -> Array:
        if jnp.iscomplexobj(t):
            return self.inner.cgf(self.outer.cgf(t))
        t = as_float(t, "t")
        beyond = t > self.outer.strip()[1]
        elapsed = jnp.real(self.outer.cgf(jnp.where(beyond, 0.0, t)))
        beyond |= elapsed > self.inner.strip()[1]
        return jnp.where(beyond, jnp.inf, jnp.real(self.inner.cgf(jnp.where(beyond, 0.0, elapsed))))

    def strip(self) -> tuple[Real, Real]:
        own, most = (jnp.asarray(part.strip()[1], jnp.float64) for part in (self.outer, self.inner))
        # The outer cgf lies above its tangent at 0, so it has passed `most` by `most / mean`.
        mean = self.outer._cumulants()[0]
        bound = lax.stop_gradient(jnp.minimum(own, jnp.where(own > 0, most / mean, 0.0)))
        top = jnp.where(bound < jnp.inf, bound, 0.0)

        def excess(t: Scalar) -> Scalar:
            return jnp.real(self.outer.cgf(t)) - jnp.where(most < jnp.inf, most, 0.0)

        def bisect(count: Array, t: Scalar) -> Scalar:
            trial = t + top * 0.5 ** (count + 1)
            return jnp.where((trial < top) & (excess(trial) <= 0), trial, t)

        found = lax.stop_gradient(lax.fori_loop(0, BISECTIONS, bisect, jnp.zeros(())))
        crosses = (most < jnp.inf) & (most > 0) & (found < own * (1 - 1e-15))
        root = lax.custom_root(excess, jnp.where(crosses, found, -1 / lax.stop_gradient(mean)), lambda _, t: t, _divide)
        return -jnp.inf, jnp.where(crosses, root, jnp.where(most > 0, own, 0.0))

    def _soundness(self) -> Iterable[Rule]:
        # Only a user's outer clock may fail to be divisible, and then the whole is no law.
        if is_users(type(self.outer).cgf) and self.inner._gives("cgf"):
            law = lax.stop_gradient(self)
            holds = jnp.stack([jnp.all(rule.holds) for rule in clock_rules(law)]).all() | (law.strip()[1] == 0)
            yield Rule(holds, "outer must be infinitely divisible, or the density comes out negative")

    def _cumulants(self) -> Float[Array, "4"]:
        """By Faà di Bruno's formula."""
        outer, inner = self.outer._cumulants(), self.inner._cumulants()
        finite = jnp.isfinite(outer + inner)
        (a, b, c, d), (p, q, r, s) = jnp.where(finite, outer, 0.0), jnp.where(finite, inner, 0.0)
        fourth = p * d + q * (3 * b**2 + 4 * a * c) + 6 * r * a**2 * b + s * a**4
        return jnp.where(
            finite, jnp.stack([p * a, p * b + q * a**2, p * c + 3 * q * a * b + r * a**3, fourth]), jnp.inf
        )

    def _tail_index(self) -> Real:
        return jnp.minimum(self.outer._tail_index(), self.inner._tail_index())


def _divide(linear: Callable[[Scalar], Scalar], y: Scalar) -> Scalar:
    return y / linear(jnp.ones_like(y))


def _is_divisible(mixing: MixingLaw) -> bool:
    if isinstance(mixing, Subordinated):
        return _is_divisible(mixing.inner)
    return mixing._gives("cgf") and not isinstance(mixing, WeightedInverseGaussian)
