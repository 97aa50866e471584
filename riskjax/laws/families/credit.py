"""The credit book of Ivanov (2018).

Given the time of the downgrade the income is known, and every tail of the book is a tail of the variance-gamma
return. So the law is a mean, over that time, of what the quadrature engine gives.
"""

from collections.abc import Callable, Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.nn import sigmoid
from jaxtyping import Array, PRNGKeyArray

from riskjax.errors import InputError
from riskjax.laws.by_parts import tail_exponential
from riskjax.laws.core import LOWER, UPPER, elementwise
from riskjax.laws.families.hyperbolic import VarianceGamma
from riskjax.laws.law import Law
from riskjax.laws.quadrature.mixing import cumulants_from_moments
from riskjax.numerics.boundary import Real, Scalar
from riskjax.numerics.domain import Rule, parameter
from riskjax.numerics.quadrature import integrate
from riskjax.numerics.roots import increasing_root


class CreditBook(Law):
    """A lender's return over one period: `r1 + (r0 − r1)·min(τ, 1) − (S − strike)⁺`.

    The book earns `r0` until an exponential time `τ` of rate `intensity`, then `r1`, and has sold a call on
    `S ~ VarianceGamma(mu, theta, sigma, shape)`. The law has an atom at `r0`; `pdf` is the density of the rest.
    """

    r0: Real = parameter()
    r1: Real = parameter()
    intensity: Real = parameter()
    strike: Real = parameter()
    mu: Real = parameter()
    theta: Real = parameter()
    sigma: Real = parameter(low=0)
    shape: Real = parameter(low=0)

    def domain(self) -> Iterable[Rule]:
        yield Rule(self.r1 <= self.r0, "r1, the rate after the downgrade, must not exceed r0")
        yield Rule(self.intensity >= 0, "intensity must not be negative")

    def _underlying(self) -> tuple[Law, Scalar]:
        """The law of `S − mu`, whose cusp is exactly at zero, and the strike on that scale."""
        return VarianceGamma(0.0, self.theta, self.sigma, self.shape), self.strike - self.mu

    def _unexercised(self) -> Scalar:
        underlying, strike = self._underlying()
        return underlying._tail_moment(0, strike, LOWER)

    def _mean_over_time(self, given: Callable[..., Scalar], arguments: tuple[Any, ...], x: Scalar) -> Scalar:
        """The mean of `given(underlying, *arguments, room, point, above)` over the time of the downgrade.

        `room` is the income less `x`, `above` whether it is positive, and `point` the value of the underlying at
        which the call uses it up. Time is cut where `room` or `point` is zero; a last piece is "no downgrade".
        """
        underlying, strike = self._underlying()
        least, most, drop = self.r1 - x, self.r0 - x, self.r0 - self.r1
        cuts = jnp.array([0.0, jnp.where(strike < 0, -strike, 0.0)])
        early, late = (cuts <= least) | (drop == 0), cuts >= most
        inner_times = jnp.where(early, 0.0, jnp.where(late, 1.0, (cuts - least) / jnp.where(drop > 0, drop, 1.0)))
        times = jnp.array([0.0, *inner_times, 1.0, 1.0])[:, None]
        rooms = jnp.array([least, *jnp.where(early, least, jnp.where(late, most, cuts)), most, most])[:, None]

        def integrand(
            underlying: Law, arguments: Any, strike: Any, rate: Any, times: Any, rooms: Any, t: Array
        ) -> Array:
            def between(edges: Array) -> Array:
                return edges[:-1] * sigmoid(-t) + edges[1:] * sigmoid(t)

            share = rate * jnp.diff(times, axis=0) + (np.arange(4) == 3)[:, None]
            above = jnp.broadcast_to((rooms[:-1] + rooms[1:] > 0) & (share != 0), (4, len(t)))
            point = jnp.where(above, between(rooms + strike), strike)
            at_nodes = jax.vmap(lambda *node: given(underlying, *arguments, *node))
            values = at_nodes(between(rooms).ravel(), point.ravel(), above.ravel()).reshape(4, -1)
            return (values * share * jnp.exp(-rate * between(times))).sum(0) * sigmoid(t) * sigmoid(-t)

        return integrate(integrand, (underlying, arguments, strike, self.intensity, times, rooms), 0.0, 2.0)

    def cgf(self, s: Array) -> Array:
        underlying, strike = self._underlying()

        def one(s: Scalar) -> Scalar:
            if jnp.iscomplexobj(s):
                call = jnp.log1p(tail_exponential(underlying, -s, strike, UPPER))
            else:
                call = jnp.logaddexp(_log(self._unexercised()), s * strike + underlying._tail_cgf(-s, strike, UPPER))
            rate = s * (self.r0 - self.r1) - self.intensity
            top = jnp.where(rate.real > 0, rate, 0.0)
            income = jnp.exp(rate - top) + self.intensity * _mean_exp(rate - 2 * top)
            return s * self.r1 + top + jnp.log(income) + call

        return elementwise(one, s)

    def strip(self) -> tuple[Real, Real]:
        return -jnp.asarray(self._underlying()[0].strip()[1]), jnp.inf

    def _cumulants(self) -> Array:
        underlying, strike = self._underlying()
        orders, finite = np.arange(1, 5), np.ones(4, bool)

        def lost_time(rate: Scalar, t: Array) -> Array:
            return rate * jnp.exp(-rate * sigmoid(t)) * sigmoid(t) * sigmoid(-t) ** (orders[:, None] + 1)

        lost = integrate(lost_time, (self.intensity,), 0.0, 2.0)
        income = jnp.stack([(self.r0 - self.r1) ** order for order in range(1, 5)]) * lost
        call = jnp.stack([underlying._tail_moment(order, strike, UPPER) for order in range(1, 5)])
        losses = cumulants_from_moments(0.0, income, finite) + cumulants_from_moments(0.0, call, finite)
        return (losses * (-1.0) ** orders).at[0].add(self.r0)

    def _logpdf(self, x: Scalar) -> Scalar:
        def given(underlying: Law, room: Scalar, point: Scalar, above: Array) -> Scalar:
            return jnp.where(above, jnp.exp(underlying._logpdf(jnp.where(above, point, 1.0))), 0.0)

        earning = (self.r1 <= x) & (x < self.r0)
        rate = self.intensity / jnp.where(earning, self.r0 - self.r1, 1.0)
        income = jnp.where(earning, rate * jnp.exp(-rate * jnp.where(earning, x - self.r1, 0.0)), 0.0)
        density = self._mean_over_time(given, (), x) + income * self._unexercised()
        return jnp.where(density == 0, -jnp.inf, _log(density))

    def _tail_moment(self, order: float, x: Scalar, side: Real) -> Scalar:
        underlying, strike = self._underlying()
        side = jnp.asarray(side)
        first = underlying._tail_moment(1, strike, -side) if order == 2 else 0.0

        def given(underlying: Law, side: Scalar, first: Scalar, room: Scalar, point: Scalar, above: Array) -> Scalar:
            if not order:
                mass = underlying._tail_moment(0, jnp.where(above, point, underlying._spread()), -side)
                return jnp.where(above, mass, side > 0)
            # The call never pays less than nothing, which the underlying's tail does not know.
            excess = jnp.where(above == (side < 0), -room, 0.0)
            correction = jnp.where(side > 0, excess**order, 0.0) + 2 * first * excess
            return underlying._tail_moment(order, point, -side) + correction

        mean = self._mean_over_time(given, (side, first), x)
        if not order:
            return jnp.where(x >= self.r0, side > 0, mean)
        upper = jnp.where(x >= self.r0, 0.0, jnp.maximum(mean - underlying._tail_moment(order, strike, LOWER), 0.0))
        return jnp.where(side > 0, mean, upper)

    def _tail_cgf(self, s: Scalar, x: Scalar, side: Real) -> Scalar:
        underlying, strike = self._underlying()
        lower = jnp.asarray(side) > 0
        # The book's upper tail is a bounded range of the underlying: a difference of the tails that are finite.
        tail_side = jnp.where(lower | (s > 0), UPPER, LOWER)

        def given(underlying: Law, constants: Any, room: Scalar, point: Scalar, above: Array) -> Scalar:
            s, strike, lower, tail_side, unexercised, at_strike = constants
            beyond = jnp.exp(s * (room + strike) + underlying._tail_cgf(-s, point, tail_side))
            without_call = unexercised * jnp.exp(s * jnp.where(lower == above, 0.0, room))
            within = tail_side * (beyond - jnp.exp(s * (jnp.where(lower, 0.0, room) + strike) + at_strike))
            return jnp.where(
                lower, beyond + jnp.where(above, 0.0, without_call), jnp.where(above, without_call + within, 0.0)
            )

        constants = (s, strike, lower, tail_side, self._unexercised(), underlying._tail_cgf(-s, strike, tail_side))
        return s * x + jnp.log(self._mean_over_time(given, (constants,), x))

    def _quantile(self, mass: Scalar, side: Real) -> Scalar:
        atom = self._atom(self.r0)[1]
        on_atom = jnp.where(jnp.asarray(side) > 0, 1 - mass, mass) <= atom
        # On the atom there is no root, so the search is given one that it will find.
        start = self.r1 - self._spread()
        target = jnp.log(jnp.where(on_atom, 1.0, mass))

        def residual(x: Scalar) -> Scalar:
            return jnp.where(on_atom, x - start, side * (_log(self._tail_moment(0, x, side)) - target))

        return jnp.where(
            on_atom, self.r0, increasing_root(residual, start, self._spread(), high=self.r0, tolerance=1e-10)
        )

    def _sample(self, key: PRNGKeyArray, shape: tuple[int, ...]) -> Array:
        underlying, strike = self._underlying()
        for_time, for_underlying = jax.random.split(key)
        lost = jnp.maximum(1 - jax.random.exponential(for_time, shape) / self.intensity, 0.0)
        return self.r0 - (self.r0 - self.r1) * lost - jnp.maximum(underlying._sample(for_underlying, shape) - strike, 0)

    def _support(self) -> tuple[Real, Real]:
        return -jnp.inf, self.r0

    def _atom(self, x: Scalar) -> tuple[Real, Real]:
        return self.r0, self._unexercised() * jnp.where(self.r0 > self.r1, jnp.exp(-self.intensity), 1.0)

    def _landmarks(self) -> Array:
        cusp = jnp.maximum(self.mu - self.strike, 0.0)
        return jnp.stack([self.r1 - cusp, self.r0 - cusp, self.r1, self.r0])

    def _spread(self) -> Scalar:
        return self._underlying()[0]._spread()

    def _over(self, periods: Scalar) -> Law:
        raise InputError(
            "A CreditBook describes one period, and its atom leaves a sum of periods out of reach. Give the book the "
            "parameters of the whole horizon, or add draws: rj.Empirical(book.sample(key, (100_000, n)).sum(1))."
        )


def _log(mass: Scalar) -> Scalar:
    """A log that stays finite, as does its slope, where the mass underflows."""
    return jnp.log(jnp.where(mass == 0, 1e-307, mass))


def _mean_exp(rate: Array) -> Array:
    """`(exp(rate) − 1)/rate`."""
    small = jnp.abs(rate) < 1e-4
    return jnp.where(small, 1 + rate / 2 + rate**2 / 6 + rate**3 / 24, jnp.expm1(rate) / jnp.where(small, 1.0, rate))
