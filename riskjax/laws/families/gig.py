"""The generalised inverse Gaussian mixing law, its special cases, and the weighted inverse Gaussian."""

import abc
import math
from collections.abc import Callable, Iterable
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.tree_util import Partial
from jaxtyping import Array

from riskjax.laws.families.gig_integral import centred, complex_cgf, log_area, log_gamma_area
from riskjax.laws.quadrature.mixing import MixingLaw, centred_tilt, cumulants_from_moments, node_width
from riskjax.numerics.boundary import Real, Scalar, as_float, is_traced
from riskjax.numerics.domain import Rule, parameter
from riskjax.numerics.shell import compiled

ORDERS = np.arange(1.0, 5.0)
# Above this curvature raw moments cancel to under 11 digits, and a fixed grid round the mode is exact instead.
NARROW = 30.0
# Below this tail index a shortfall takes its share of the mean in closed form, at a cost of under three digits.
SLOW_INDEX = 1.15
# The powers of z by which each case of the weighted law multiplies the inverse Gaussian density.
CASES = {1: (0, 1), 2: (0, -1), 3: (0, 2), 4: (1, -1), 5: (1, 2), 6: (-1, 2)}


class _ClosedFormMixing(MixingLaw):
    """A mixing law that gives the density of `log Z` itself, with no quadrature."""

    _has_plain_kernel: ClassVar[bool] = True

    def logpdf(self, z: Real) -> Array:
        """The log of the density, elementwise."""
        return _log_density(self, as_float(z, "z"))

    def _log_kernel(self, t: Array) -> Array:
        return self._log_density()(t)

    @abc.abstractmethod
    def _gig(self) -> tuple[Real, Real, Real]:
        """`(lam, chi, psi)` of the GIG law that this is, or lies close to."""

    def _peak(self, power: Real, chi: Real, psi: Real) -> tuple[Scalar, Scalar]:
        lam, own_chi, own_psi = self._gig()
        mode, inner, outer = lax.stop_gradient(centred(lam + power, own_chi + chi, own_psi + psi))
        return mode, node_width(inner + outer)

    def _tail_index(self) -> Real:
        lam, _, psi = self._gig()
        return jnp.where(psi > 0, jnp.inf, -lam)

    def _slow_mean(self) -> Real:
        lam, chi, psi = self._gig()
        slow = (psi == 0) & (lam > -SLOW_INDEX) & (lam < -1)
        return jnp.where(slow, chi / jnp.where(slow, -2 * (lam + 1), 1.0), 0.0)

    def strip(self) -> tuple[Real, Real]:
        return -jnp.inf, self._gig()[2] / 2


class _GIGForm(_ClosedFormMixing):
    """A GIG law under some parametrisation. A tilt of it is a GIG law again."""

    def _log_area(self, inner: Scalar, outer: Scalar) -> Scalar:
        return log_area(jnp.asarray(self._gig()[0]), inner, outer)

    def _log_kernel(self, t: Array) -> Array:
        return centred_tilt(self._gig()[0], *centred(*self._gig()), t)

    def _log_density(self) -> Partial:
        mode, inner, outer = centred(*self._gig())
        return Partial(_gig_density, self._gig()[0], mode, inner, outer, self._log_area(inner, outer))

    def _own_tilt(self, power: Real, chi: Real, psi: Real) -> MixingLaw:
        lam, own_chi, own_psi = self._gig()
        return GIG(lam + power, own_chi + chi, own_psi + psi)

    def _tilted(self, power: Real, chi: Real, psi: Real) -> tuple[Scalar, Scalar]:
        lam, own_chi, own_psi = self._gig()
        mode, inner, outer = centred(lam + power, own_chi + chi, own_psi + psi)
        return mode, self._log_density()(mode) + log_area(*jnp.broadcast_arrays(lam + power, inner, outer))

    def cgf(self, t: Real) -> Array:
        if not jnp.iscomplexobj(t):
            return self._log_moment(0.0, 0.0, -2 * as_float(t, "t"))
        return complex_cgf(*self._gig(), jnp.asarray(t))


class GIG(_GIGForm):
    """The generalised inverse Gaussian law, with density proportional to `z^(lam−1)·exp(−(chi/z + psi·z)/2)`.

    `chi = 0` with `lam > 0` is the gamma law, and `psi = 0` with `lam < 0` the inverse gamma law.
    """

    lam: Real = parameter()
    chi: Real = parameter()
    psi: Real = parameter()

    def domain(self) -> Iterable[Rule]:
        return gig_rules(self.lam, self.chi, self.psi)

    def _gig(self) -> tuple[Real, Real, Real]:
        return self.lam, self.chi, self.psi

    def _summed(self, periods: Real) -> tuple[MixingLaw, Real] | None:
        if not is_traced(self.lam) and np.all(np.asarray(self.lam) == -0.5):
            return GIG(self.lam, periods**2 * self.chi, self.psi), 1.0
        if not is_traced(self.chi) and np.all(np.asarray(self.chi) == 0):
            return GIG(periods * self.lam, self.chi, self.psi), 1.0
        return None

    def _cumulants(self) -> Array:
        mode, inner, outer = centred(*self._gig())
        finite = self._tail_index() > ORDERS
        areas = log_area(
            *jnp.broadcast_arrays(self.lam + jnp.append(jnp.where(finite, ORDERS, 0.0), 0.0), inner, outer)
        )
        curvature = lax.stop_gradient(inner + outer)
        narrow = curvature > NARROW
        s = np.linspace(-13.0, 22.0, 64) * lax.rsqrt(jnp.maximum(curvature, NARROW)) * jnp.where(self.lam > 0, -1, 1)
        weights = jnp.exp(centred_tilt(self.lam, 0.0, inner, outer, s))
        central = (jnp.stack([jnp.expm1(s) ** k for k in range(1, 5)]) * weights).sum(-1) / weights.sum()
        moments = jnp.where(narrow, central, jnp.exp(areas[:4] - areas[4])) * jnp.exp(ORDERS * mode)
        return cumulants_from_moments(jnp.where(narrow, jnp.exp(mode), 0.0), moments, finite)


class Gamma(_GIGForm):
    """The gamma law, with density proportional to `z^(shape−1)·exp(−rate·z)`."""

    shape: Real = parameter(low=0)
    rate: Real = parameter(low=0)

    def _gig(self) -> tuple[Real, Real, Real]:
        return self.shape, 0.0, 2 * self.rate

    def _summed(self, periods: Real) -> tuple[MixingLaw, Real]:
        return Gamma(periods * self.shape, self.rate), 1.0

    def _log_area(self, inner: Scalar, outer: Scalar) -> Scalar:
        return log_gamma_area(self.shape, outer)

    def cgf(self, t: Real) -> Array:
        return _cgf_within_limit(self, t, lambda t: -self.shape * jnp.log1p(-t / self.rate))

    def _cumulants(self) -> Array:
        return self.shape * np.array([1.0, 1.0, 2.0, 6.0]) / self.rate**ORDERS


class InverseGamma(_GIGForm):
    """The inverse gamma law, with density proportional to `z^(−shape−1)·exp(−scale/z)`."""

    shape: Real = parameter(low=0)
    scale: Real = parameter(low=0)

    def _gig(self) -> tuple[Real, Real, Real]:
        return -self.shape, 2 * self.scale, 0.0

    def _log_area(self, inner: Scalar, outer: Scalar) -> Scalar:
        return log_gamma_area(self.shape, inner)

    def _cumulants(self) -> Array:
        finite = self.shape > ORDERS
        one, two, three, four = jnp.where(finite, self.shape - ORDERS, 1.0)
        ratios = jnp.array([1.0, 1 / two, 4 / (two * three), 6 * (5 * self.shape - 11) / (two**2 * three * four)])
        return jnp.where(finite, ratios * (self.scale / one) ** ORDERS, jnp.inf)


class InverseGaussian(_GIGForm):
    """The inverse Gaussian law `GIG(−½, delta², gamma²)`, of mean `delta/gamma`."""

    delta: Real = parameter(low=0)
    gamma: Real = parameter(low=0)

    def _gig(self) -> tuple[Real, Real, Real]:
        return -0.5, self.delta**2, self.gamma**2

    def _summed(self, periods: Real) -> tuple[MixingLaw, Real]:
        return InverseGaussian(periods * self.delta, self.gamma), 1.0

    def _log_area(self, inner: Scalar, outer: Scalar) -> Scalar:
        return jnp.log(math.pi / inner) / 2 + (jnp.sqrt(inner) - jnp.sqrt(outer)) ** 2

    def cgf(self, t: Real) -> Array:
        return _cgf_within_limit(self, t, lambda t: 2 * t * self.delta / (self.gamma + jnp.sqrt(self.gamma**2 - 2 * t)))

    def _cumulants(self) -> Array:
        return self.delta * np.array([1.0, 1.0, 3.0, 15.0]) / self.gamma ** (2 * ORDERS - 1)


class WeightedInverseGaussian(_ClosedFormMixing):
    """A blend of two laws `GIG(·, delta², gamma²)` of half-integer index, in the six cases of Maina et al. (2022).

    Its density is the inverse Gaussian's times `z^j + z^k`, so it depends on the unit of `z`, unless `weight` gives
    the first law's share.
    """

    case: int = eqx.field(static=True)
    delta: Real = parameter(low=0)
    gamma: Real = parameter(low=0)
    weight: Real = parameter(low=0, high=1, default=None)

    def domain(self) -> Iterable[Rule]:
        yield case_rule(self.case)

    def _gig(self) -> tuple[Real, Real, Real]:
        return sum(CASES[self.case]) / 2 - 0.5, self.delta**2, self.gamma**2

    def _base(self) -> InverseGaussian:
        return InverseGaussian(self.delta, self.gamma)

    def _log_weights(self) -> Array:
        """The log of what multiplies each power of `z` in the density."""
        return jnp.log(self._shares() / self._powers(self.gamma))

    def _shares(self) -> Array:
        if self.weight is not None:
            return jnp.stack([self.weight, 1 - self.weight])
        ratio = weight_odds(self.case, self.delta, self.gamma)
        return jnp.stack([ratio, jnp.ones_like(ratio)]) / (1 + ratio)

    def _powers(self, gamma: Array) -> Array:
        """The means of the case's two powers under `InverseGaussian(delta, gamma)`, on a new last axis."""
        mean, spread = self.delta / gamma, 1 + 1 / (self.delta * gamma)
        means = {-1: spread / mean, 0: jnp.ones_like(mean), 1: mean, 2: spread * mean**2}
        return jnp.stack([means[power] for power in CASES[self.case]], -1)

    def _log_density(self) -> Partial:
        j, k = CASES[self.case]

        def density(base: Partial, log_weights: Array, t: Array) -> Array:
            return base(t) + jnp.logaddexp(log_weights[0] + j * t, log_weights[1] + k * t)

        return Partial(density, self._base()._log_density(), self._log_weights())

    def _tilted(self, power: Real, chi: Real, psi: Real) -> tuple[Scalar, Scalar]:
        powers = np.array(CASES[self.case], np.float64)
        lam, chi, psi = power - 0.5, self.delta**2 + chi, self.gamma**2 + psi
        mode, inner, outer = centred(lam + powers.mean(), chi, psi)
        areas = log_area(*jnp.broadcast_arrays(lam + powers, inner, outer))
        return mode, self._base()._log_density()(mode) + jax.nn.logsumexp(self._log_weights() + powers * mode + areas)

    def cgf(self, t: Real) -> Array:
        def within(t: Array) -> Array:
            gamma = jnp.sqrt(self.gamma**2 - 2 * t)
            # The mean turn of the terms is taken out first, so that the log stays on one branch.
            turn = jnp.log(gamma / self.gamma) * (sum(CASES[self.case]) + (2 in CASES[self.case])) / 2
            blend = (self._shares() * self._powers(gamma) / self._powers(self.gamma)).sum(-1)
            return self._base().cgf(t) + jnp.log(blend * jnp.exp(turn)) - turn

        return _cgf_within_limit(self, t, within)


def gig_rules(lam: Scalar, chi: Scalar, psi: Scalar) -> Iterable[Rule]:
    yield Rule((chi > 0) | ((chi == 0) & (lam > 0)), "chi must be positive, or zero with lam > 0")
    yield Rule((psi > 0) | ((psi == 0) & (lam < 0)), "psi must be positive, or zero with lam < 0")


def case_rule(case: int) -> Rule:
    return Rule(isinstance(case, int | np.integer) and case in CASES, "case must be a whole number from 1 to 6")


def weight_odds(case: int, delta: Real, g: Real) -> Real:
    """The paper's weight of the first law, over the second's."""
    return {1: g / delta, 2: delta**2, 3: g**3 / delta, 4: delta**3 / g, 5: g**2, 6: g**3 / delta**3}[case]


def _cgf_within_limit(law: _ClosedFormMixing, t: Real, cgf: Callable[[Array], Array]) -> Array:
    """A closed form of the cgf, made infinite beyond the limit on the real line."""
    if jnp.iscomplexobj(t):
        return cgf(jnp.asarray(t))
    t = as_float(t, "t")
    beyond = t > law.strip()[1]
    return jnp.where(beyond, jnp.inf, cgf(jnp.where(beyond, 0.0, t)))


def _gig_density(lam: Scalar, mode: Scalar, inner: Scalar, outer: Scalar, area: Scalar, t: Array) -> Array:
    return centred_tilt(lam, mode, inner, outer, t) - area


@compiled
def _log_density(law: _ClosedFormMixing, z: Array) -> Array:
    outside = (z <= 0) | (z == jnp.inf)
    t = jnp.log(jnp.where(outside, 1.0, z))
    return jnp.where(outside, -jnp.inf, law._log_density()(t) - t)
