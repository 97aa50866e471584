"""Tempered stable laws: stable jumps of index `alpha` whose large ones are damped, so that every moment is finite.

The parameters are those of Kim, Rachev, Bianchi and Fabozzi, "Computing VaR and AVaR in infinitely divisible
distributions". In each law `m` is the mean.
"""

import abc
import math
from collections.abc import Callable, Iterable

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import gammaln
from jax.tree_util import Partial
from jaxtyping import Array, ArrayLike, Float

from riskjax.laws import tempered_sides
from riskjax.laws.elementary import expm1_over, log1p, times
from riskjax.laws.fourier import FourierLaw
from riskjax.numerics.boundary import Rule, Scalar, parameter

_ORDERS = np.arange(2.0, 5.0)


def stability_rule(alpha: Scalar) -> Rule:
    return Rule((alpha > 0) & (alpha < 2), "alpha must lie strictly between 0 and 2")


def _positive(law: FourierLaw, *names: str) -> Iterable[Rule]:
    return (Rule(getattr(law, name) > 0, f"{name} must be positive") for name in names)


class _TemperedStable(FourierLaw):
    @abc.abstractmethod
    def _exponent(self) -> Callable[[Array], Array]: ...

    def cgf(self, s: Array) -> Array:
        value = self._exponent()(jnp.asarray(s, jnp.complex128))
        return value if jnp.iscomplexobj(s) else value.real


def _two_sided(m: Scalar, intensities: Array, rates: Array, side: tempered_sides.Side, s: Array) -> Array:
    """`ms + Σ intensity·side(s / rate)`, where the lower side's rate is negative."""
    flat = s.ravel()
    jumps = times(intensities[:, None], side(lax.complex(flat.real / rates[:, None], flat.imag / rates[:, None])))
    return times(m, s) + (jumps[0] + jumps[1]).reshape(s.shape)


class _TwoRates(_TemperedStable):
    """`cgf(s) = ms + c·(lam_plus^alpha·S(s/lam_plus) + lam_minus^alpha·S(-s/lam_minus))`."""

    alpha: Scalar = parameter()
    c: Scalar = parameter()
    lam_plus: Scalar = parameter()
    lam_minus: Scalar = parameter()
    m: Scalar = parameter()

    @abc.abstractmethod
    def _side(self) -> tempered_sides.Side: ...

    @abc.abstractmethod
    def _log_side_cumulants(self) -> Array:
        """The logs of the derivatives of `S` at 0, of the orders 2 to 4."""

    def domain(self) -> Iterable[Rule]:
        return stability_rule(self.alpha), *_positive(self, "c", "lam_plus", "lam_minus")

    def strip(self) -> tuple[ArrayLike, ArrayLike]:
        return -self.lam_minus, self.lam_plus

    def _exponent(self) -> Callable[[Array], Array]:
        rates = jnp.stack([self.lam_plus, -self.lam_minus])
        return Partial(_two_sided, self.m, self.c * jnp.abs(rates) ** self.alpha, rates, self._side())

    def _cumulants(self) -> Float[Array, "4"]:
        sides = self.lam_plus ** (self.alpha - _ORDERS) + (-1) ** _ORDERS * self.lam_minus ** (self.alpha - _ORDERS)
        return jnp.append(self.m, self.c * jnp.exp(self._log_side_cumulants()) * sides)


class CTS(_TwoRates):
    """The classical tempered stable law (CGMY, KoBoL): jumps of density `c·exp(-lam·|x|) / |x|^(1 + alpha)`."""

    def _side(self) -> tempered_sides.Side:
        return tempered_sides.classical(self.alpha)

    def _log_side_cumulants(self) -> Array:
        return gammaln(_ORDERS - self.alpha)


class MTS(_TwoRates):
    """The modified tempered stable law, whose jumps are damped by a Bessel function of `lam·|x|`."""

    def _side(self) -> tempered_sides.Side:
        return tempered_sides.modified(self.alpha)

    def _log_side_cumulants(self) -> Array:
        halves = np.log([math.gamma((n + 1) / 2) for n in _ORDERS])
        return (_ORDERS - (self.alpha + 3) / 2) * math.log(2) + halves + gammaln((_ORDERS - self.alpha) / 2)


class RDTS(_TwoRates):
    """The rapidly decreasing tempered stable law: jumps of density `c·exp(-(lam·x)²/2) / |x|^(1 + alpha)`."""

    def strip(self) -> tuple[ArrayLike, ArrayLike]:
        return -math.inf, math.inf

    def _side(self) -> tempered_sides.Side:
        return tempered_sides.rapid(self.alpha)

    def _log_side_cumulants(self) -> Array:
        return (_ORDERS - self.alpha - 2) / 2 * math.log(2) + gammaln((_ORDERS - self.alpha) / 2)


class KR(_TemperedStable):
    """The Kim-Rachev law: on each side, classical jumps whose scale is spread over `(0, r)` like its power `p - 1`."""

    alpha: Scalar = parameter()
    k_plus: Scalar = parameter()
    k_minus: Scalar = parameter()
    r_plus: Scalar = parameter()
    r_minus: Scalar = parameter()
    p_plus: Scalar = parameter()
    p_minus: Scalar = parameter()
    m: Scalar = parameter()

    def domain(self) -> Iterable[Rule]:
        yield stability_rule(self.alpha)
        yield from _positive(self, "k_plus", "k_minus", "r_plus", "r_minus")
        yield Rule(self.p_plus > -self.alpha, "p_plus must exceed -alpha")
        yield Rule(self.p_minus > -self.alpha, "p_minus must exceed -alpha")

    def strip(self) -> tuple[ArrayLike, ArrayLike]:
        return -1 / self.r_minus, 1 / self.r_plus

    def _exponent(self) -> Callable[[Array], Array]:
        side = tempered_sides.kim_rachev(self.alpha, jnp.stack([self.p_plus, self.p_minus]))
        return Partial(_two_sided, self.m, jnp.stack([self.k_plus, self.k_minus]), jnp.stack(self.strip()[::-1]), side)

    def _cumulants(self) -> Float[Array, "4"]:
        upper = self.k_plus * self.r_plus**_ORDERS / (self.p_plus + _ORDERS)
        lower = self.k_minus * self.r_minus**_ORDERS / (self.p_minus + _ORDERS)
        return jnp.append(self.m, tempered_sides.gamma(_ORDERS - self.alpha) * (upper + (-1) ** _ORDERS * lower))


class NTS(_TemperedStable):
    """The normal tempered stable law, `m + beta·(Z - EZ) + √Z·N` for a tempered stable `Z`. At `alpha = 1` it is NIG."""

    alpha: Scalar = parameter()
    c: Scalar = parameter()
    lam: Scalar = parameter()
    beta: Scalar = parameter()
    m: Scalar = parameter()

    def domain(self) -> Iterable[Rule]:
        yield stability_rule(self.alpha)
        yield from _positive(self, "c", "lam")
        yield Rule(abs(self.beta) < self.lam, "beta must lie strictly between -lam and lam")

    def strip(self) -> tuple[ArrayLike, ArrayLike]:
        return -self.lam - self.beta, self.lam - self.beta

    def _exponent(self) -> Callable[[Array], Array]:
        psi = (self.lam - self.beta) * (self.lam + self.beta)
        mean = subordinator_mean(self.alpha, self.c, psi)
        return Partial(_normal_tempered, self.alpha, psi * mean / 2, jnp.stack(self.strip()), self.m - self.beta * mean)

    def _cumulants(self) -> Float[Array, "4"]:
        psi = (self.lam - self.beta) * (self.lam + self.beta)
        # Each cumulant of Z is the last one times (2n - alpha) / psi.
        first = subordinator_mean(self.alpha, self.c, psi)
        second = first * (2 - self.alpha) / psi
        third = second * (4 - self.alpha) / psi
        fourth = third * (6 - self.alpha) / psi
        square = self.beta**2
        skew, kurtosis = self.beta * (3 * second + square * third), 3 * second + square * (6 * third + square * fourth)
        return jnp.stack([self.m, first + square * second, skew, kurtosis])


def subordinator_mean(alpha: Scalar, c: Scalar, psi: Scalar) -> Scalar:
    """`EZ` for the mixing variable of NTS, where `psi = lam² - beta²`."""
    return c * math.sqrt(2 * math.pi) * jnp.exp(gammaln(1 - alpha / 2) + alpha / 2 * jnp.log(psi / 2)) / psi


def _normal_tempered(alpha: Scalar, intensity: Scalar, ends: Array, drift: Scalar, s: Array) -> Array:
    """`drift·s - intensity·(P^(alpha/2) - 1) / (alpha/2)`, where `P = (1 - s/low)·(1 - s/high)`."""
    low, high = (lax.complex(-s.real / end, -s.imag / end) for end in ends)
    # P - 1, in a form that is exactly -1 at either end.
    excess = jnp.where(s.real < 0, low + high * (1 + low), high + low * (1 + high))
    return times(drift, s) - times(intensity, expm1_over(alpha / 2, log1p(excess)))
