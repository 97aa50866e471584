"""The normal law, and the mixing law that gives it."""

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtri
from jaxtyping import Array, PRNGKeyArray

from riskjax.laws.core import on_host
from riskjax.laws.law import Law
from riskjax.laws.quadrature.mixing import MixingLaw
from riskjax.numerics.boundary import Real, Scalar, as_float
from riskjax.numerics.domain import parameter
from riskjax.numerics.normal_tails import LOG_ROOT_TWO_PI, partial_moments, tilted_log_cdf


class Normal(Law):
    """The normal law with mean `mu` and standard deviation `sigma`."""

    mu: Real = parameter()
    sigma: Real = parameter(low=0)

    def cgf(self, s: Array) -> Array:
        return s * self.mu + (s * self.sigma) ** 2 / 2

    def strip(self) -> tuple[Real, Real]:
        return -jnp.inf, jnp.inf

    def _cumulants(self) -> Array:
        return jnp.array([self.mu, self.sigma**2, 0.0, 0.0])

    def _logpdf(self, x: Scalar) -> Scalar:
        return -(((x - self.mu) / self.sigma) ** 2) / 2 - jnp.log(self.sigma) - LOG_ROOT_TWO_PI

    def _tail_moment(self, order: float, x: Scalar, side: Real) -> Scalar:
        return self.sigma**order * partial_moments(int(order), side * (x - self.mu) / self.sigma)[-1]

    def _tail_cgf(self, s: Scalar, x: Scalar, side: Real) -> Scalar:
        d = side * (x - self.mu) / self.sigma
        return tilted_log_cdf(d - side * s * self.sigma, self.cgf(s), s * x - d**2 / 2)

    def _quantile(self, mass: Scalar, side: Real) -> Scalar:
        return self.mu + side * self.sigma * ndtri(mass)

    def _sample(self, key: PRNGKeyArray, shape: tuple[int, ...]) -> Array:
        return self.mu + self.sigma * jax.random.normal(key, shape)

    def _over(self, periods: Scalar) -> Law:
        law, periods = on_host((self, periods))
        return Normal(periods * law.mu, periods**0.5 * law.sigma)


class Constant(MixingLaw):
    """`Z = 1`, which makes a mixture normal."""

    def logpdf(self, z: Real) -> Array:
        return jnp.where(as_float(z, "z") == 1, jnp.inf, -jnp.inf)

    def cgf(self, t: Real) -> Array:
        return jnp.asarray(t) * 1.0

    def _own_standard(self, a: Scalar) -> Law:
        return Normal(a, 1.0)

    def _summed(self, periods: Real) -> tuple[MixingLaw, Real]:
        return self, periods

    def _own_tilt(self, power: Real, chi: Real, psi: Real) -> MixingLaw:
        return self

    def _tilted(self, power: Real, chi: Real, psi: Real) -> tuple[Scalar, Scalar]:
        return jnp.zeros(()), jnp.zeros(())

    def _cumulants(self) -> Array:
        return jnp.array([1.0, 0.0, 0.0, 0.0])

    def _tail_index(self) -> Real:
        return jnp.inf

    def strip(self) -> tuple[Real, Real]:
        return -jnp.inf, jnp.inf

    def _sample(self, key: PRNGKeyArray, shape: tuple[int, ...]) -> Array:
        return jnp.ones(shape)
