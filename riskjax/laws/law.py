"""What every law offers, written once over the few scalar functions that an engine supplies."""

import abc
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from riskjax.errors import InputError
from riskjax.numerics.boundary import Checked, Scalar, as_float, compiled, is_traced, marked

# A `side` picks a tail. It may be traced, so that one program serves `law` and `-law`.
LOWER, UPPER = 1.0, -1.0


class Law(Checked):
    """The distribution of one return, gains positive.

    The abstract methods are an engine's side: scalars in, a scalar out, NaN where nine digits are out of reach.
    """

    @abc.abstractmethod
    def cgf(self, s: Array) -> Array:
        """`log E exp(sX)`, elementwise, for real or complex `s` whose real part lies in the strip."""

    @abc.abstractmethod
    def strip(self) -> tuple[ArrayLike, ArrayLike]:
        """The ends of the real interval round 0 on which `cgf` is finite."""

    @abc.abstractmethod
    def _cumulants(self) -> Float[Array, "4"]:
        """The first four cumulants."""

    @abc.abstractmethod
    def _logpdf(self, x: Scalar) -> Scalar: ...

    @abc.abstractmethod
    def _tail_moment(self, order: float, x: Scalar, side: ArrayLike) -> Scalar:
        """`E[|x - X|^order]` over the tail beyond `x`. The order is static, and 0 gives the tail's mass."""

    @abc.abstractmethod
    def _tail_cgf(self, s: Scalar, x: Scalar, side: ArrayLike) -> Scalar:
        """`log E[exp(sX)]` over the tail beyond `x`."""

    @abc.abstractmethod
    def _quantile(self, mass: Scalar, side: ArrayLike) -> Scalar:
        """The point with `mass`, in (0, 1), beyond it."""

    @abc.abstractmethod
    def _sample(self, key: PRNGKeyArray, shape: tuple[int, ...]) -> Array: ...

    def pdf(self, x: ArrayLike) -> Array:
        """The density."""
        return _density(self, as_float(x, "x"))

    def logpdf(self, x: ArrayLike) -> Array:
        """The log of the density, finite far beyond where the density underflows."""
        return _log_density(self, as_float(x, "x"))

    def cdf(self, x: ArrayLike) -> Array:
        """`P(X <= x)`."""
        return _partial_moment(self, 0, as_float(x, "x"), LOWER)

    def sf(self, x: ArrayLike) -> Array:
        """`P(X > x)`, with its relative accuracy kept in the far upper tail."""
        return _partial_moment(self, 0, as_float(x, "x"), UPPER)

    def partial_moment(self, order: float, x: ArrayLike) -> Array:
        """`E[(x - X)^order; X <= x]`."""
        return _partial_moment(self, order, as_float(x, "x"), LOWER)

    def ppf(self, p: ArrayLike) -> Array:
        """The least `x` with `cdf(x) >= p`."""
        p = as_float(p, "p")
        if not is_traced(p) and not np.all((np.asarray(p) >= 0) & (np.asarray(p) <= 1)):
            raise InputError(f"ppf takes probabilities from 0 to 1, such as 0.05. Got {p}.")
        return _quantile(self, p)

    def cf(self, u: ArrayLike) -> Array:
        """The characteristic function, `E exp(iuX)`."""
        return _characteristic_function(self, as_float(u, "u"))

    def mean(self) -> Scalar:
        """The mean."""
        return _moment(self, 0)

    def variance(self) -> Scalar:
        """The variance."""
        return _moment(self, 1)

    def skewness(self) -> Scalar:
        """The third cumulant over the cube of the standard deviation."""
        return _moment(self, 2)

    def excess_kurtosis(self) -> Scalar:
        """The fourth cumulant over the square of the variance."""
        return _moment(self, 3)

    def sample(self, key: PRNGKeyArray, shape: int | tuple[int, ...] = ()) -> Array:
        """Independent draws."""
        return _sample(self, key, (shape,) if isinstance(shape, int) else tuple(shape))


def _elementwise(function: Callable[[Scalar], Scalar], x: Array) -> Array:
    return function(x) if x.ndim == 0 else jax.vmap(function)(x.ravel()).reshape(x.shape)


@compiled
def _density(law: Law, x: Array) -> Array:
    return jnp.exp(_elementwise(law._logpdf, x))


@compiled
def _log_density(law: Law, x: Array) -> Array:
    return _elementwise(law._logpdf, x)


def _tail_moments(law: Law, order: float, x: Array, side: Scalar) -> Array:
    return _elementwise(lambda point: law._tail_moment(order, point, side), x)


@compiled
def _quantile(law: Law, p: Array) -> Array:
    def one(p: Scalar) -> Scalar:
        return law._quantile(jnp.where(p <= 0.5, p, 1 - p), jnp.where(p <= 0.5, LOWER, UPPER))

    return marked(_elementwise(one, p), (p >= 0) & (p <= 1))


@compiled
def _characteristic_function(law: Law, u: Array) -> Array:
    return jnp.exp(law.cgf(1j * u))


def _standardised_moment(law: Law, index: int) -> Scalar:
    cumulants = law._cumulants()
    return cumulants[index] / (cumulants[1] ** ((index + 1) / 2) if index > 1 else 1)


def _draws(law: Law, key: PRNGKeyArray, shape: tuple[int, ...]) -> Array:
    return law._sample(key, shape)


_partial_moment = compiled(_tail_moments, static=(1,))
_moment = compiled(_standardised_moment, static=(1,))
_sample = compiled(_draws, static=(2,))
