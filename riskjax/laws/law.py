"""What every law offers, and the laws that its own arithmetic gives."""

import math
import numbers
from collections.abc import Callable, Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, PRNGKeyArray

from riskjax.errors import InputError, warn
from riskjax.laws.by_parts import tail_moment
from riskjax.laws.core import LOWER, UPPER, LawCore, elementwise, on_host
from riskjax.laws.fourier.inversion import FourierCore
from riskjax.laws.fourier.soundness import cgf_rules
from riskjax.laws.horizon import note_sum
from riskjax.laws.transforms.affine import ImageCore
from riskjax.laws.transforms.exponentiated import ExponentialCore
from riskjax.laws.transforms.summed import SumCore
from riskjax.numerics.boundary import Real, Scalar, as_float, is_traced, nan_unless
from riskjax.numerics.complex_pairs import ComplexPair
from riskjax.numerics.domain import Rule, convert_floats, is_users, parameter, require_domain
from riskjax.numerics.shell import compiled


class Law(LawCore):
    """The distribution of one return, gains positive."""

    # So that `numpy.float64(2) * law` comes here, and is not taken for an array operation.
    __array_ufunc__ = None

    def __check_init__(self) -> None:
        if is_users(type(self)):
            convert_floats(self)

    def _affine(self, scale: Scalar, shift: Scalar) -> "Law":
        return Affine(self, scale, shift)

    def _over(self, periods: Scalar) -> "Law":
        return Summed(self, periods)

    def _exponentiated(self) -> LawCore:
        return ExponentialCore(self)

    def _warn_of_tail(self, mass: np.ndarray) -> None:
        """On the host: say so if the law knows too little of a tail this small."""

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
        """`E[(x - X)^order; X <= x]`, for any order from 0 up."""
        return _partial_moment(self, as_order(order), as_float(x, "x"), LOWER)

    def ppf(self, p: ArrayLike) -> Array:
        """The least `x` with `cdf(x) >= p`. At 0 and 1 it is the end of the support."""
        p = as_float(p, "p")
        if not is_traced(p) and not np.all((np.asarray(p) >= 0) & (np.asarray(p) <= 1)):
            raise InputError(f"ppf takes probabilities from 0 to 1, such as 0.05. Got {p}.")
        return _quantile(self, p)

    def cf(self, u: ArrayLike) -> Array:
        """The characteristic function, `E exp(iuX)`."""
        return _characteristic_function(self, as_float(u, "u"))

    def mean(self) -> Scalar:
        """The mean. Like each moment it may be infinite, and is NaN with a warning where it is undefined."""
        return self._moment(0, "mean")

    def variance(self) -> Scalar:
        """The variance."""
        return self._moment(1, "variance")

    def skewness(self) -> Scalar:
        """The third cumulant over the cube of the standard deviation."""
        return self._moment(2, "skewness")

    def excess_kurtosis(self) -> Scalar:
        """The fourth cumulant over the square of the variance."""
        return self._moment(3, "excess kurtosis")

    def sample(self, key: PRNGKeyArray, shape: int | tuple[int, ...] = ()) -> Array:
        """Independent draws."""
        return draw(self, key, shape)

    def over(self, n: ArrayLike) -> "Law":
        """The law of the sum of `n` independent periods."""
        periods = as_float(n, "n")
        if not is_traced(periods) and not (periods.ndim == 0 and 0 < float(periods) < math.inf):
            raise InputError(f"over takes a positive number of periods, such as 10. Got {n}.")
        if not is_traced(periods) and float(periods) == 1:
            return self
        total = self._over(periods)
        if not is_traced(total):
            note_sum(total, self)
        return total

    def __mul__(self, scale: ArrayLike) -> "Law":
        return self._affine(as_float(scale, "The factor of a law"), as_float(0.0))

    def __add__(self, shift: ArrayLike) -> "Law":
        return self._affine(as_float(1.0), as_float(shift, "What is added to a law"))

    __rmul__, __radd__ = __mul__, __add__

    def __neg__(self) -> "Law":
        return self * -1.0

    def __sub__(self, shift: ArrayLike) -> "Law":
        return self + -on_host(as_float(shift, "What is taken from a law"))

    def __rsub__(self, shift: ArrayLike) -> "Law":
        return self._affine(as_float(-1.0), as_float(shift, "What a law is taken from"))

    def __truediv__(self, divisor: ArrayLike) -> "Law":
        with np.errstate(divide="ignore"):
            return self * (1 / on_host(as_float(divisor, "The divisor of a law")))

    def _moment(self, index: int, name: str) -> Scalar:
        value = _moment(self, index, throw=False)
        if not is_traced(value) and np.isnan(value):
            require_domain(self)
            warn(f"The {name} of this {type(self).__name__} is undefined or out of reach, so it is NaN.")
        return value


class FourierLaw(FourierCore, Law):
    """A law given by `cgf(s)` and `strip()` alone, which gets everything else by inverting them.

    Subclass it with the parameters as fields. `cgf` is `log E exp(sX)`, so the characteristic function is
    `exp(cgf(iu))`. It must take complex arrays and be analytic off the real axis as well as in the strip, as
    formulas in `jnp.log`, `jnp.sqrt` and powers are when their cuts lie on the real axis. The law needs a density.
    A call refuses a `cgf` and a `strip` that belong to no law.
    """

    def _soundness(self) -> Iterable[Rule]:
        return cgf_rules(self) if is_users(type(self).cgf) or is_users(type(self).strip) else ()


class Affine(ImageCore, Law):
    """The law of `scale·X + shift`, as made by `scale * law + shift`."""

    law: Law
    scale: Real = parameter()
    shift: Real = parameter()

    def domain(self) -> Iterable[Rule]:
        yield Rule(self.scale != 0, "scale must not be zero, which would leave no risk to measure")

    def _parts(self) -> tuple[LawCore, Scalar, Scalar]:
        return self.law, self.scale, self.shift

    def _exponent(self) -> Callable[[ComplexPair], ComplexPair]:
        return jax.tree_util.Partial(_affine_exponent, self.law._exponent(), self.scale, self.shift)

    def _affine(self, scale: Scalar, shift: Scalar) -> Law:
        scale, shift, inner_scale, inner_shift = on_host((scale, shift, self.scale, self.shift))
        return Affine(self.law, scale * inner_scale, scale * inner_shift + shift)

    def _over(self, periods: Scalar) -> Law:
        return Affine(self.law._over(periods), self.scale, on_host(periods) * on_host(self.shift))

    def _warn_of_tail(self, mass: np.ndarray) -> None:
        self.law._warn_of_tail(mass)


class Summed(SumCore, FourierLaw):
    """The sum of `n` independent copies of `law`, as made by `law.over(n)`."""

    law: Law

    def _over(self, periods: Scalar) -> Law:
        return Summed(self.law, on_host(self.n) * on_host(periods))


def _affine_exponent(
    exponent: Callable[[ComplexPair], ComplexPair], scale: Scalar, shift: Scalar, s: ComplexPair
) -> ComplexPair:
    return exponent(s * scale) + s * shift


def as_order(order: Any) -> float:
    """The order of a partial moment as a plain number, since it chooses the program."""
    value = np.asarray(order).item() if not is_traced(order) and np.ndim(order) == 0 else None
    if not isinstance(value, numbers.Real) or not 0 <= float(value) < math.inf:
        raise InputError(f"order must be a plain number from 0 up, such as 2, and cannot be traced. Got {order!r}.")
    return int(float(value)) if float(value).is_integer() else float(value)


def draw(law: Any, key: PRNGKeyArray, shape: int | tuple[int, ...]) -> Array:
    """The public form of `law._sample`."""
    sizes = tuple(np.atleast_1d(shape).tolist())
    if not all(isinstance(size, int) and size >= 0 for size in sizes):
        raise InputError(f"sample takes a whole number of draws or a shape, such as (250, 4). Got {shape!r}.")
    require_key(key, "sample takes a JAX random key first")
    return _compiled_sample(law, key, sizes)


def require_key(key: Any, rule: str) -> None:
    if not hasattr(key, "dtype") or not (jnp.issubdtype(key.dtype, jax.dtypes.prng_key) or key.dtype == np.uint32):
        raise InputError(f"{rule}, such as jax.random.key(0). Got {key!r:.60}.")


def _finite(x: Array) -> Array:
    """`x`, with a harmless point in place of each infinite one."""
    return jnp.where(jnp.isinf(x), 1.0, x)


def _log_densities(law: Law, x: Array) -> Array:
    return jnp.where(jnp.isinf(x), -jnp.inf, elementwise(law._logpdf, _finite(x)))


@compiled
def _density(law: Law, x: Array) -> Array:
    return jnp.exp(_log_densities(law, x))


@compiled
def _log_density(law: Law, x: Array) -> Array:
    return _log_densities(law, x)


def _tail_probability_or_moment(law: Law, order: float, x: Array, side: Scalar) -> Array:
    value = elementwise(lambda point: tail_moment(law, order, point, side), _finite(x))
    whole = jnp.inf if order else 1.0
    return jnp.where(jnp.isinf(x), jnp.where(side * x > 0, whole, 0.0), jnp.where(value > whole, whole, value))


@compiled
def _quantile(law: Law, p: Array) -> Array:
    def one(p: Scalar) -> Scalar:
        mass = jnp.where(p <= 0.5, p, 1 - p)
        inner = law._quantile(jnp.where(mass > 0, mass, 0.25), jnp.where(p <= 0.5, LOWER, UPPER))
        return jnp.where(mass > 0, inner, jnp.where(p <= 0.5, *law._support()))

    return nan_unless(elementwise(one, p), (p >= 0) & (p <= 1))


@compiled
def _characteristic_function(law: Law, u: Array) -> Array:
    return jnp.exp(law.cgf(1j * u))


def _standardised_moment(law: Law, index: int) -> Scalar:
    cumulants = law._cumulants()
    return cumulants[index] / cumulants[1] ** ((index + 1) / 2) if index > 1 else cumulants[index]


def _draws(law: Law, key: PRNGKeyArray, shape: tuple[int, ...]) -> Array:
    return law._sample(key, shape)


_partial_moment = compiled(_tail_probability_or_moment, static=(1,))
_moment = compiled(_standardised_moment, static=(1,))
_compiled_sample = compiled(_draws, static=(2,))
