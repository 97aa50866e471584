"""The few scalar functions that an engine supplies for a law. All else is written once over them."""

import abc
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from riskjax.numerics.boundary import Real, Scalar, is_traced
from riskjax.numerics.complex_pairs import ComplexPair
from riskjax.numerics.domain import Checked

# A `side` picks a tail. It may be traced, so that one program serves `law` and `-law`.
LOWER, UPPER = 1.0, -1.0


class LawCore(Checked):
    """A law as the engines and the transforms see it, without the public methods that `Law` adds.

    The private methods take scalars and give a scalar, NaN where nine digits are out of reach.
    The lower tail beyond `x` is `X <= x`, and the upper one `X > x`.
    """

    @abc.abstractmethod
    def cgf(self, s: Array) -> Array:
        """`log E exp(sX)`, elementwise, for real or complex `s` whose real part lies in the strip."""

    @abc.abstractmethod
    def strip(self) -> tuple[Real, Real]:
        """The ends of the real interval round 0 on which `cgf` is finite."""

    @abc.abstractmethod
    def _cumulants(self) -> Float[Array, "4"]:
        """The first four cumulants: infinite where they diverge, NaN where they are undefined."""

    @abc.abstractmethod
    def _logpdf(self, x: Scalar) -> Scalar: ...

    @abc.abstractmethod
    def _tail_moment(self, order: float, x: Scalar, side: Real) -> Scalar:
        """`E[|x - X|^order]` over the tail beyond `x`. The order is static, and 0 gives the tail's mass."""

    @abc.abstractmethod
    def _tail_cgf(self, s: Scalar, x: Scalar, side: Real) -> Scalar:
        """`log E[exp(sX)]` over the tail beyond `x`."""

    @abc.abstractmethod
    def _quantile(self, mass: Scalar, side: Real) -> Scalar:
        """The point with `mass`, in (0, 1), beyond it."""

    @abc.abstractmethod
    def _sample(self, key: PRNGKeyArray, shape: tuple[int, ...]) -> Array: ...

    def _exponent(self) -> Callable[[ComplexPair], ComplexPair]:
        """`cgf` as a pytree. A law whose `cgf` starts with costly constants works them out here, once."""
        return jax.tree_util.Partial(_paired_cgf, self)

    def _tail_mean(self, mass: Scalar, side: Real) -> Scalar:
        """The mean of the outermost `mass` of outcomes, with the right share of an atom at the quantile."""
        quantile = self._quantile(mass, side)
        return quantile - side * self._tail_moment(1, quantile, side) / mass

    def _is_inverted(self) -> bool:
        """Whether its density comes from its cgf."""
        return False

    def _has_order(self, order: float) -> bool:
        """Whether `_tail_moment` takes this order. The others are integrals of the tail's mass."""
        return order in (0, 1, 2)

    def _tail_index(self, side: Real) -> Real:
        """The order from which the moments of a tail are infinite."""
        return jnp.inf

    def _support(self) -> tuple[Real, Real]:
        """The least and the greatest outcome."""
        return -jnp.inf, jnp.inf

    def _atom(self, x: Scalar) -> tuple[Real, Real]:
        """The place and the mass of the atom nearest to `x`."""
        return x, 0.0

    def _landmarks(self) -> Array:
        """The centre, then any other points at which the cdf is not smooth."""
        return self._cumulants()[:1]

    def _spread(self) -> Scalar:
        """The rough width of the bulk, finite even where the variance is not. It only guides searches."""
        return jnp.sqrt(self._cumulants()[1])


def _paired_cgf(law: LawCore, s: ComplexPair) -> ComplexPair:
    return ComplexPair.of(law.cgf(s.joined()))


def on_host(tree: Any) -> Any:
    """The tree with its concrete leaves in NumPy, where arithmetic compiles nothing."""
    return jax.tree.map(lambda leaf: leaf if is_traced(leaf) else np.asarray(leaf), tree)


def elementwise(function: Callable[[Scalar], Scalar], x: ArrayLike) -> Array:
    """A scalar function on an array of any shape."""
    x = jnp.asarray(x)
    return function(x) if x.ndim == 0 else jax.vmap(function)(x.ravel()).reshape(x.shape)
