"""The tempered stable mixing law, which makes a normal mixture NTS."""

import math
from collections.abc import Callable
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import gammaln
from jax.tree_util import Partial
from jaxtyping import Array, ArrayLike, Float

from riskjax.laws.families.zolotarev import log_density, rough_log_density
from riskjax.laws.fourier.contour import SMOOTH_AGREEMENT
from riskjax.laws.law import Law
from riskjax.laws.quadrature.mixing import MixingLaw, node_width
from riskjax.laws.quadrature.standard_mixture import InvertedMixture
from riskjax.numerics.boundary import Real, Scalar, as_float
from riskjax.numerics.complex_pairs import ComplexPair, expm1_over, log1p, where
from riskjax.numerics.domain import parameter
from riskjax.numerics.shell import compiled

# These halve a range of ±128 in log Z to 1e-7.
PEAK_BISECTIONS = 31


class TemperedStableSubordinator(MixingLaw):
    """The positive law with `log E exp(tZ) = κ·((psi − 2t)^(alpha/2) − psi^(alpha/2))`.

    Here `κ = c·√π·Γ(−alpha/2) / 2^((alpha+1)/2)`. It is the mixing law of `NTS` for `psi = lam² − beta²`, and at
    `alpha = 1` the inverse Gaussian law with `delta = πc` and `gamma = √psi`.
    """

    alpha: Scalar = parameter(low=0, high=2)
    c: Scalar = parameter(low=0)
    psi: Scalar = parameter(low=0)

    def logpdf(self, z: ArrayLike) -> Array:
        """The log of the density, elementwise."""
        return _log_density(self, as_float(z, "z"))

    def cgf(self, t: ArrayLike) -> Array:
        if jnp.iscomplexobj(t):
            return (_jumps(self.alpha, ComplexPair.of(jnp.asarray(t)) / (-self.psi / 2)) * self._intensity()).joined()
        t = as_float(t, "t")
        beyond = t > self.strip()[1]
        return jnp.where(beyond, jnp.inf, self.cgf(jnp.where(beyond, 0.0, t) + 0j).real)

    def _intensity(self) -> Scalar:
        """`psi·EZ/2`, which does not depend on the unit of `Z`."""
        half = self.alpha / 2
        return self.c * math.sqrt(math.pi / 2) * jnp.exp(gammaln(1 - half) + half * jnp.log(self.psi / 2))

    def _mean(self) -> Scalar:
        return 2 * self._intensity() / self.psi

    def _cumulants(self) -> Float[Array, "4"]:
        return self._mean() * jnp.cumprod(jnp.append(1.0, (np.array([2.0, 4.0, 6.0]) - self.alpha) / self.psi))

    def _tail_index(self) -> ArrayLike:
        return jnp.inf

    def strip(self) -> tuple[Real, Real]:
        return -jnp.inf, self.psi / 2

    def _summed(self, periods: Real) -> tuple[MixingLaw, float]:
        return TemperedStableSubordinator(self.alpha, periods * self.c, self.psi), 1.0

    def _own_standard(self, a: Scalar) -> Law:
        return _StandardNTS(self, a)

    def _normal_exponent(
        self, strip: tuple[ArrayLike, ArrayLike], drift: ArrayLike
    ) -> Callable[[ComplexPair], ComplexPair]:
        """The cgf of `drift + aZ + √Z·N`, for the `a` that gives it this strip."""
        return Partial(_normal_exponent, self.alpha, self._intensity(), *strip, jnp.asarray(drift, jnp.float64))

    def _log_density(self) -> Partial:
        return Partial(_about_mean, self.alpha / 2, self._intensity(), jnp.log(self._mean()))

    def _log_kernel(self, t: Array) -> Array:
        return self._log_density()(t)

    def _peak(self, power: ArrayLike, chi: ArrayLike, psi: ArrayLike) -> tuple[Scalar, Scalar]:
        law, power, chi, psi = lax.stop_gradient((self, power, chi, psi))
        intensity, log_mean = law._intensity(), jnp.log(law._mean())

        def slope(t: Scalar) -> Scalar:
            tilt = power + (chi * jnp.exp(-t) - psi * jnp.exp(t)) / 2
            return jax.grad(rough_log_density, 2)(law.alpha / 2, intensity, t - log_mean) + tilt

        peak = lax.fori_loop(0, PEAK_BISECTIONS, lambda k, t: t + jnp.sign(slope(t)) * 64 * 0.5**k, log_mean)
        return peak, node_width(-jax.grad(slope)(peak))


class _StandardNTS(InvertedMixture):
    """The law of `aZ + √Z·N`. Unlike `NTS`, it keeps the digits of `psi` when `a²` is far larger."""

    _agreement: ClassVar[float] = SMOOTH_AGREEMENT

    mixing: TemperedStableSubordinator

    def cgf(self, s: Array) -> Array:
        value = self._exponent()(ComplexPair.of(s))
        return value.joined() if jnp.iscomplexobj(s) else value.real

    def _exponent(self) -> Callable[[ComplexPair], ComplexPair]:
        return self.mixing._normal_exponent(self.strip(), 0.0)


def _jumps(alpha: Scalar, excess: ComplexPair) -> ComplexPair:
    """`(1 − (1 + excess)^(alpha/2)) / (alpha/2)`."""
    return -expm1_over(alpha / 2, log1p(excess))


def _normal_exponent(
    alpha: Scalar, intensity: Scalar, low: Scalar, high: Scalar, drift: Scalar, s: ComplexPair
) -> ComplexPair:
    below, above = -s / low, -s / high
    # (1 + below)·(1 + above) − 1, in a form that is exactly −1 at either end of the strip.
    excess = where(s.real < 0, below + above * (below + 1), above + below * (above + 1))
    return s * drift + _jumps(alpha, excess) * intensity


def _about_mean(index: Scalar, intensity: Scalar, log_mean: Scalar, t: Array) -> Array:
    return log_density(index, intensity, t - log_mean)


@compiled
def _log_density(law: TemperedStableSubordinator, z: Array) -> Array:
    outside = (z <= 0) | (z == jnp.inf)
    t = jnp.log(jnp.where(outside, 1.0, z))
    return jnp.where(outside, -jnp.inf, law._log_kernel(t) - t)
