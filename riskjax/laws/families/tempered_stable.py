"""Tempered stable laws: stable jumps of index `alpha` whose large ones are damped, so that every moment is finite.

The parameters are those of Kim, Rachev, Bianchi and Fabozzi, "Computing VaR and AVaR in infinitely divisible
distributions". In each law `m` is the mean.
"""

import abc
import dataclasses
import math
from collections.abc import Callable, Iterable
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import gammaln
from jax.tree_util import Partial
from jaxtyping import Array, ArrayLike, Float

from riskjax.laws.core import on_host
from riskjax.laws.families import tempered_sides
from riskjax.laws.families.rapid_side import rapid
from riskjax.laws.families.subordinator import TemperedStableSubordinator
from riskjax.laws.fourier.contour import AGREEMENT, SMOOTH_AGREEMENT
from riskjax.laws.law import FourierLaw, Law
from riskjax.laws.quadrature.standard_mixture import StandardMixture
from riskjax.numerics.boundary import Scalar
from riskjax.numerics.complex_pairs import ComplexPair
from riskjax.numerics.domain import Rule, parameter

_ORDERS = np.arange(2.0, 5.0)


class _TemperedStable(FourierLaw):
    _agreement: ClassVar[float] = SMOOTH_AGREEMENT
    # The fields to which the cgf is proportional.
    _extensive: ClassVar[tuple[str, ...]] = ("c", "m")

    @abc.abstractmethod
    def _exponent(self) -> Callable[[ComplexPair], ComplexPair]: ...

    def cgf(self, s: Array) -> Array:
        value = self._exponent()(ComplexPair.of(s))
        return value.joined() if jnp.iscomplexobj(s) else value.real

    def _over(self, periods: Scalar) -> Law:
        scaled = {name: on_host(periods) * on_host(getattr(self, name)) for name in self._extensive}
        return dataclasses.replace(self, **scaled)


def _two_sided(m: Scalar, intensities: Array, rates: Array, sides: tempered_sides.Side, s: ComplexPair) -> ComplexPair:
    """`ms + Σ intensity·side(s / rate)` over two stacked sides, of which the lower has a negative rate."""

    def add(total: ComplexPair, stacked: tuple[Scalar, Scalar, tempered_sides.Side]) -> tuple[ComplexPair, None]:
        intensity, rate, side = stacked
        return total + side(s / rate) * intensity, None

    # As a loop, the side compiles once and its arithmetic stays vectorised.
    return lax.scan(jax.checkpoint(add), s * m, (intensities, rates, sides))[0]


class _TwoRates(_TemperedStable):
    """`cgf(s) = ms + c·(lam_plus^alpha·S(s/lam_plus) + lam_minus^alpha·S(-s/lam_minus))`."""

    alpha: Scalar = parameter(low=0, high=2)
    c: Scalar = parameter(low=0)
    lam_plus: Scalar = parameter(low=0)
    lam_minus: Scalar = parameter(low=0)
    m: Scalar = parameter()

    @abc.abstractmethod
    def _side(self) -> tempered_sides.Side: ...

    @abc.abstractmethod
    def _log_side_cumulants(self) -> Array:
        """The logs of the derivatives of `S` at 0, of the orders 2 to 4."""

    def strip(self) -> tuple[ArrayLike, ArrayLike]:
        return -self.lam_minus, self.lam_plus

    def _exponent(self) -> Callable[[ComplexPair], ComplexPair]:
        rates = jnp.stack([self.lam_plus, -self.lam_minus])
        sides = jax.vmap(self._side, axis_size=2)()
        return Partial(_two_sided, self.m, self.c * jnp.abs(rates) ** self.alpha, rates, sides)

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

    # Far out the cf is nearly periodic, and its faint revivals converge no faster than a jump.
    _agreement: ClassVar[float] = AGREEMENT

    def strip(self) -> tuple[ArrayLike, ArrayLike]:
        return -math.inf, math.inf

    def _side(self) -> tempered_sides.Side:
        return rapid(self.alpha)

    def _log_side_cumulants(self) -> Array:
        return (_ORDERS - self.alpha - 2) / 2 * math.log(2) + gammaln((_ORDERS - self.alpha) / 2)


class KR(_TemperedStable):
    """The Kim-Rachev law: on each side, classical jumps whose scale is spread over `(0, r)` like its power `p - 1`."""

    _extensive: ClassVar[tuple[str, ...]] = ("k_plus", "k_minus", "m")

    alpha: Scalar = parameter(low=0, high=2)
    k_plus: Scalar = parameter(low=0)
    k_minus: Scalar = parameter(low=0)
    r_plus: Scalar = parameter(low=0)
    r_minus: Scalar = parameter(low=0)
    p_plus: Scalar = parameter()
    p_minus: Scalar = parameter()
    m: Scalar = parameter()

    def domain(self) -> Iterable[Rule]:
        yield Rule(self.p_plus > -self.alpha, "p_plus must exceed -alpha")
        yield Rule(self.p_minus > -self.alpha, "p_minus must exceed -alpha")

    def strip(self) -> tuple[ArrayLike, ArrayLike]:
        return -1 / self.r_minus, 1 / self.r_plus

    def _exponent(self) -> Callable[[ComplexPair], ComplexPair]:
        sides = jax.vmap(tempered_sides.kim_rachev, (None, 0))(self.alpha, jnp.stack([self.p_plus, self.p_minus]))
        return Partial(_two_sided, self.m, jnp.stack([self.k_plus, self.k_minus]), jnp.stack(self.strip()[::-1]), sides)

    def _cumulants(self) -> Float[Array, "4"]:
        upper = self.k_plus * self.r_plus**_ORDERS / (self.p_plus + _ORDERS)
        lower = self.k_minus * self.r_minus**_ORDERS / (self.p_minus + _ORDERS)
        return jnp.append(self.m, tempered_sides.gamma(_ORDERS - self.alpha) * (upper + (-1) ** _ORDERS * lower))


class NTS(_TemperedStable):
    """The normal tempered stable law, `m + beta·(Z - EZ) + √Z·N` for a tempered stable `Z`: NIG at `alpha = 1`."""

    alpha: Scalar = parameter(low=0, high=2)
    c: Scalar = parameter(low=0)
    lam: Scalar = parameter(low=0)
    beta: Scalar = parameter()
    m: Scalar = parameter()

    def domain(self) -> Iterable[Rule]:
        yield Rule(abs(self.beta) < self.lam, "beta must lie strictly between -lam and lam")

    def strip(self) -> tuple[ArrayLike, ArrayLike]:
        return -self.lam - self.beta, self.lam - self.beta

    def _mixing(self) -> TemperedStableSubordinator:
        return TemperedStableSubordinator(self.alpha, self.c, (self.lam - self.beta) * (self.lam + self.beta))

    def _exponent(self) -> Callable[[ComplexPair], ComplexPair]:
        mixing = self._mixing()
        return mixing._normal_exponent(self.strip(), self.m - self.beta * mixing._mean())

    def _cumulants(self) -> Float[Array, "4"]:
        return StandardMixture(self._mixing(), self.beta)._cumulants().at[0].set(self.m)
