"""The law that gives each observed return the same weight."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from riskjax.errors import InputError, collect_warnings, warn
from riskjax.labels import dates_of
from riskjax.laws.core import elementwise, on_host
from riskjax.laws.families.discrete import log_mean_exp
from riskjax.laws.law import Law
from riskjax.numerics.boundary import Real, Scalar, as_float, host_floats, is_traced
from riskjax.numerics.buckets import padded
from riskjax.numerics.domain import parameter
from riskjax.slips import find_slips

# `1 - 0.7` of ten returns is three of them, though in floats it is a little more.
ROUNDING = 1e-9


def _as_series(returns: Any) -> Array:
    dates = dates_of(returns)
    if hasattr(returns, "columns"):
        if len(returns.columns) != 1:
            raise InputError(
                f"Empirical takes one series, not a table of {len(returns.columns)} columns. "
                "Pick a column, or give a portfolio's returns: returns @ weights."
            )
        returns = host_floats(returns, "returns")[:, 0]
    series = as_float(returns, "returns")
    if not series.ndim or not series.size:
        raise InputError(f"Empirical takes a series with at least one return. Got shape {series.shape}.")
    if not is_traced(series) and not np.isfinite(series).all():
        position = np.argwhere(~np.isfinite(series))[0, -1]
        raise InputError(f"Empirical: returns is missing or infinite at position {position}. Drop such values first.")
    if not is_traced(series) and series.ndim == 1:
        warn(*find_slips(series, None, dates))
    return series


class Empirical(Law):
    """The historical law of a Series or vector of returns.

    A tail counts the right fraction of the return on its boundary. The variance divides by the number of returns.
    The law is all atoms, so its density is zero.
    """

    returns: Float[Array, " dates"] = eqx.field(converter=_as_series, metadata={"ndim": 1})

    def _count(self) -> Real:
        return len(self.returns)

    def _observed(self) -> Array:
        return jnp.arange(len(self.returns)) < self._count()

    def _average(self, values: Array) -> Scalar:
        return values.sum(where=self._observed()) / self._count()

    def _in_common_shape(self) -> Law:
        if is_traced(self) or np.ndim(self.returns) != 1:
            return self
        returns = np.asarray(self.returns)
        return _Padded(padded(returns, returns[0]), len(returns))

    def cgf(self, s: Array) -> Array:
        return elementwise(lambda s: log_mean_exp(s * self.returns, self._observed() / self._count()), s)

    def strip(self) -> tuple[Real, Real]:
        return -jnp.inf, jnp.inf

    def _cumulants(self) -> Array:
        mean = self._average(self.returns)
        second, third, fourth = (self._average((self.returns - mean) ** order) for order in (2, 3, 4))
        return jnp.stack([mean, second, third, fourth - 3 * second**2])

    def _logpdf(self, x: Scalar) -> Scalar:
        return 0 * x - jnp.inf

    def _has_order(self, order: float) -> bool:
        return True

    def _beyond(self, x: Scalar, side: Real) -> Array:
        return self._observed() & ((self.returns <= x) == (jnp.asarray(side) > 0))

    def _share(self, chosen: Array) -> Scalar:
        # From a table, because XLA divides by a constant through its reciprocal, which may miss 1 itself.
        return jnp.asarray(np.arange(len(chosen) + 1) / self._count())[chosen.sum()]

    def _tail_moment(self, order: float, x: Scalar, side: Real) -> Scalar:
        if not order:
            return self._share(self._beyond(x, side)) + 0 * x
        distance = side * (x - self.returns)
        return self._average(jnp.where(distance <= 0, 0.0, jnp.where(distance <= 0, 1.0, distance) ** order))

    def _tail_cgf(self, s: Scalar, x: Scalar, side: Real) -> Scalar:
        return jax.nn.logsumexp(s * self.returns, where=self._beyond(x, side)) - jnp.log(self._count())

    def _quantile(self, mass: Scalar, side: Real) -> Scalar:
        rank = jnp.ceil(self._count() * jnp.where(jnp.asarray(side) > 0, mass, 1 - mass) - ROUNDING)
        in_order = jnp.sort(jnp.where(self._observed(), self.returns, jnp.inf))
        return in_order[jnp.clip(rank, 1, self._count()).astype(int) - 1]

    def _sample(self, key: PRNGKeyArray, shape: tuple[int, ...]) -> Array:
        return self.returns[jax.random.randint(key, shape, 0, jnp.asarray(self._count(), int))]

    def _support(self) -> tuple[Real, Real]:
        return self.returns.min(), self.returns.max()

    def _atom(self, x: Scalar) -> tuple[Real, Real]:
        place = self.returns[jnp.argmin(jnp.abs(self.returns - x))]
        return place, self._share(self._observed() & (self.returns == place))

    def _spread(self) -> Scalar:
        # Equal returns have no spread, and then their size will do.
        return jnp.ptp(self.returns) / 8 + 1e-3 * jnp.abs(self.returns[0]) + 1e-100

    def _affine(self, scale: Scalar, shift: Scalar) -> Law:
        returns, scale, shift = on_host((self.returns, scale, shift))
        if scale.ndim or shift.ndim:
            raise InputError("A law is scaled and shifted by single numbers. For several, use jax.vmap.")
        return _derived(returns * scale + shift)

    def _exponentiated(self) -> Law:
        return _derived(jnp.expm1(self.returns))

    def _over(self, periods: Scalar) -> Law:
        raise InputError(
            "An Empirical law has no sum over periods. Give it returns of that horizon, "
            "or fit a law first: rj.fit(returns, 'nig').model.over(n)."
        )

    def _warn_of_tail(self, mass: np.ndarray) -> None:
        count = len(self.returns)
        if count * mass < 1 - ROUNDING:
            warn(
                f"The worst {100 * mass:.6g}% of {count} returns is less than one observation, so the risk rests on "
                f"the worst one alone. Use {np.ceil(1 / mass - ROUNDING):.0f} returns or more, or fit a law."
            )


class _Padded(Empirical):
    """The law of the first `count` returns. The rest repeat the first, which moves no extreme."""

    returns: Float[Array, " dates"] = parameter(1)
    count: Real = parameter()

    def _count(self) -> Real:
        return self.count


def _derived(returns: Any) -> Empirical:
    """The user's arithmetic on a law, such as `1 + law`, is no slip of unit."""
    with collect_warnings():
        return Empirical(returns)
