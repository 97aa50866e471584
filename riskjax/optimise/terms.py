"""The convex functions that a programme minimises or limits."""

import abc
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float

from riskjax.numerics.boundary import Scalar
from riskjax.numerics.dispersion import EVERY, Dense, Diagonal, Dispersion, Index, LowRank
from riskjax.numerics.piecewise import PiecewisePolynomial
from riskjax.optimise.expansion import TIP, Expansion, of_norm, plain

Vector = Float[Array, " variables"]
Witness = Any
"""What a solver found besides `x` to pick a term's slope at a corner, such as the weights of the tied members of a
maximum. A smooth term has None. In the `piece` of a term it is a short vector of unknowns, or None."""

# A norm is √(x'Sx + APEX²), so that the tip of a cone, x = 0, is an ordinary point with a gradient.
APEX = 1e-13


class Tangent(NamedTuple):
    """A linear lower bound on a term, taken at `x`: `f(y) >= value - shortfall + slope'(y - x)` for every `y`."""

    value: Scalar
    """`f(x)`."""
    slope: Vector
    shortfall: ArrayLike = 0.0


class Term(eqx.Module):
    """A convex function `f` of order one. The certificate and the derivatives know it by these methods alone."""

    cheap_blocks: ClassVar[bool] = False
    """Whether a block of the Hessian costs less than the whole."""
    opaque: ClassVar[bool] = False
    """Whether the Hessian is known only by its products, so that a large one is better not formed."""

    @abc.abstractmethod
    def __call__(self, x: Vector) -> Scalar:
        """`f(x)`."""

    @abc.abstractmethod
    def tangent(self, x: Vector, witness: Witness) -> Tangent:
        """A lower bound that holds whatever the witness is, and touches if it is right."""

    @abc.abstractmethod
    def conditions(self, x: Vector, witness: Witness) -> tuple[Vector, Witness]:
        """The gradients in `x` and in the witness of one smooth function, which at an optimum equals `f`.

        The first is the term's part in the conditions of optimality. The second vanishes there.
        """

    @abc.abstractmethod
    def hessian(self, x: Vector, witness: Witness, index: Index) -> Float[Array, "block block"]:
        """A block of that function's Hessian in `x`."""

    def blocks(self, x: Vector, witness: Witness) -> Callable[[Index], Array]:
        """`hessian` for any index, with the work that all of them share done once."""
        return lambda index: self.hessian(x, witness, index)

    def low_rank_hessian(self, x: Vector, witness: Witness) -> LowRank | None:
        """That Hessian as a diagonal plus low rank, if it has such a form."""
        return None

    def size(self, x: Vector) -> Scalar:
        """How large `x` is to this term. Tolerances on its value are relative to that."""
        return norm_of(x, x)

    def is_at_tip(self, x: Vector) -> Bool[Array, ""]:
        return self.size(x) <= TIP

    def scales(self) -> ArrayLike:
        """The `size` of one unit of each variable."""
        return 1.0

    def piece(self, x: Vector, witness: Witness) -> tuple["Term", Witness]:
        """What stands for this term and its witness in the derivatives of an optimum at `x`."""
        return self, witness

    def heading(self, x: Vector, smoothing: ArrayLike) -> Any:
        """What the interior point keeps for this term, as it starts from `x`."""
        return x / jnp.hypot(self.size(x), smoothing)

    def witness(self, x: Vector, heading: Any) -> Witness:
        """The one that `heading` stands for. A term that has one is never started warm."""
        return None

    def blank_witness(self, x: Vector) -> Witness:
        """Zeros in the shape of a witness."""
        shapes = jax.eval_shape(lambda: self.witness(x, self.heading(x, 1.0)))
        return jax.tree.map(lambda leaf: jnp.zeros(leaf.shape), shapes)

    def expansion(self, x: Vector, heading: Any, smoothing: Scalar) -> Expansion:
        """For the interior point. This one suits a term that is smooth everywhere."""
        return plain(self(x), self.conditions(x, None)[0], Dense(self.hessian(x, None, EVERY)))

    def probe(self, x: Vector, heading: Vector) -> Vector:
        """A point whose tangent is the one that `heading` stands for."""
        return x

    def is_least_at_zero(self) -> ArrayLike:
        """Whether that is known. Such a term may be too flat or too sharp there for a solver to find it."""
        return False


class SmoothTerm(Term):
    """A term with two derivatives. Only `__call__` must be defined."""

    def gradient(self, x: Vector) -> Vector:
        return jax.grad(self.__call__)(x)

    def tangent(self, x: Vector, witness: Witness) -> Tangent:
        return Tangent(self(x), self.gradient(x))

    def conditions(self, x: Vector, witness: Witness) -> tuple[Vector, Witness]:
        return self.gradient(x), None

    def hessian(self, x: Vector, witness: Witness, index: Index) -> Array:
        return jax.jacfwd(self.gradient)(x)[index][:, index]


class Linear(SmoothTerm):
    """`slopes'x`."""

    slopes: Vector

    def __call__(self, x: Vector) -> Scalar:
        return self.slopes @ x

    def low_rank_hessian(self, x: Vector, witness: Witness) -> LowRank:
        return Diagonal(jnp.zeros_like(x)).low_rank()

    def expansion(self, x: Vector, heading: Vector, smoothing: Scalar) -> Expansion:
        return plain(self(x), self.slopes, Diagonal(jnp.zeros_like(x)))


class Quadratic(SmoothTerm):
    """`x'Sx / 2`."""

    dispersion: Dispersion

    def __call__(self, x: Vector) -> Scalar:
        return x @ self.dispersion.times(x) / 2

    def low_rank_hessian(self, x: Vector, witness: Witness) -> LowRank | None:
        return self.dispersion.low_rank()

    def expansion(self, x: Vector, heading: Vector, smoothing: Scalar) -> Expansion:
        gradient = self.dispersion.times(x)
        return plain(x @ gradient / 2, gradient, self.dispersion)


class Cone(SmoothTerm):
    """`slopes'x + σ·h(a)`, with the norm `σ = √(x'Sx)`, the angle `a = tilt'x / σ` and the profile `h`.

    With `u = Sx / σ`, `v = tilt - a·u` and `b = h - a·h'`:

        gradient = slopes + h'·tilt + b·u
        Hessian  = (b·(S - uu') + h''·vv') / σ
    """

    cheap_blocks: ClassVar[bool] = True

    dispersion: Dispersion
    tilt: Vector
    slopes: Vector
    profile: PiecewisePolynomial
    reach: Scalar
    """A bound on `|a|`."""
    has_corners: bool = eqx.field(static=True, default=False)
    """Whether the profile bends so sharply in places that Newton's method would leap to and fro across them."""

    def __call__(self, x: Vector) -> Scalar:
        norm, angle, _ = self._polar(x)
        return self.slopes @ x + norm * self.profile(angle)

    def gradient(self, x: Vector) -> Vector:
        # Differentiating the value would take a second product, not knowing that S is symmetric.
        _, angle, radial = self._polar(x)
        value, slope = self.profile.with_slope(angle)
        return self.slopes + slope * self.tilt + (value - angle * slope) * radial

    def hessian(self, x: Vector, witness: Witness, index: Index) -> Array:
        return self.blocks(x, witness)(index)

    def blocks(self, x: Vector, witness: Witness) -> Callable[[Index], Array]:
        multiple, rest = self._hessian_parts(x)
        return lambda index: multiple * self.dispersion.block(index) + rest.block(index)

    def low_rank_hessian(self, x: Vector, witness: Witness) -> LowRank | None:
        if (own := self.dispersion.low_rank()) is None:
            return None
        multiple, rest = self._hessian_parts(x)
        return own.scaled(multiple).plus(rest)

    def size(self, x: Vector) -> Scalar:
        return norm_of(x, self.dispersion.times(x))

    def scales(self) -> Vector:
        return jnp.sqrt(self.dispersion.diagonal())

    def expansion(self, x: Vector, heading: Vector, smoothing: Scalar) -> Expansion:
        def outer(arguments: Array) -> tuple[Scalar, Array, Array]:
            norm, angle = arguments[0], arguments[1] / arguments[0]
            (value, slope), (_, curvature) = jax.jvp(self.profile.with_slope, (angle,), (jnp.ones_like(angle),))
            across = jnp.stack([angle, -1.0])
            return norm * value, jnp.stack([value - angle * slope, slope]), curvature / norm * jnp.outer(across, across)

        if self.has_corners:
            # In the finish a heading that lags would jitter by more than a corner's width.
            size = self.size(x)
            heading = jnp.where((smoothing <= APEX) & (size > TIP), x / size, heading)
        own = of_norm(outer, self.dispersion, self.tilt[None], x, heading, smoothing, homogeneous=True)
        own = own._replace(value=own.value + self.slopes @ x, gradient=own.gradient + self.slopes)

        def longest(move: Vector) -> Scalar:
            before, after = (self.tilt @ own.turned(move, jnp.asarray(share)) for share in (0.0, 1.0))
            return self.profile.share_into_next_panel(before, after - before)

        return own._replace(longest=longest) if self.has_corners else own

    def probe(self, x: Vector, heading: Vector) -> Vector:
        length = self.dispersion.times(heading) @ heading
        return jnp.where(self.is_at_tip(x), APEX * heading * lax.rsqrt(jnp.maximum(1 - length, 1e-15)), x)

    def angle(self, x: Vector) -> Scalar:
        return self.tilt @ x / self.size(x)

    def _hessian_parts(self, x: Vector) -> tuple[Scalar, LowRank]:
        """The multiple of `S`, and the rest."""
        norm, angle, radial = self._polar(x)
        (value, slope), (_, curvature) = jax.jvp(self.profile.with_slope, (angle,), (jnp.ones_like(angle),))
        multiple, columns = (value - angle * slope) / norm, jnp.stack([radial, self.tilt - angle * radial], axis=1)
        return multiple, LowRank(jnp.zeros_like(x), columns, jnp.stack([-multiple, curvature / norm]))

    def _polar(self, x: Vector) -> tuple[Scalar, Scalar, Vector]:
        """`σ`, `a` and `u`."""
        product = self.dispersion.times(x)
        norm = norm_of(x, product)
        return norm, self.tilt @ x / norm, product / norm


class Function(SmoothTerm):
    """`function(x, *parameters)`. It may not close over traced values."""

    opaque: ClassVar[bool] = True

    function: Callable[..., Scalar] = eqx.field(static=True)
    parameters: Any

    def __call__(self, x: Vector) -> Scalar:
        return self.function(x, *self.parameters)


class LinearOr(Term):
    """`linear` where `is_linear`, and otherwise `other`: one compiled solver then serves both in the same loop."""

    is_linear: Bool[Array, ""]
    linear: Linear
    other: Term

    def __call__(self, x: Vector) -> Scalar:
        return jnp.where(self.is_linear, self.linear(x), self.other(x))

    def tangent(self, x: Vector, witness: Witness) -> Tangent:
        pairs = zip(self.linear.tangent(x, None), self.other.tangent(x, witness), strict=True)
        return Tangent(*(jnp.where(self.is_linear, *pair) for pair in pairs))

    def conditions(self, x: Vector, witness: Witness) -> tuple[Vector, Witness]:
        gradient, residual = self.other.conditions(x, witness)
        # An idle witness gets an equation of its own, so that it holds nothing else.
        residual = None if residual is None else jnp.where(self.is_linear, witness, residual)
        return jnp.where(self.is_linear, self.linear.slopes, gradient), residual

    def piece(self, x: Vector, witness: Witness) -> tuple[Term, Witness]:
        other, witness = self.other.piece(x, witness)
        return LinearOr(self.is_linear, self.linear, other), witness

    def hessian(self, x: Vector, witness: Witness, index: Index) -> Array:
        return jnp.where(self.is_linear, 0.0, self.other.hessian(x, witness, index))

    def scales(self) -> ArrayLike:
        return self.other.scales()

    def expansion(self, x: Vector, heading: Vector, smoothing: Scalar) -> Expansion:
        other = self.other.expansion(x, heading, smoothing)
        return other._replace(
            value=jnp.where(self.is_linear, self.linear(x), other.value),
            gradient=jnp.where(self.is_linear, self.linear.slopes, other.gradient),
            pull=jnp.where(self.is_linear, 0.0, other.pull),
            curvature=other.curvature.scaled(1.0 - self.is_linear),
            size=jnp.where(self.is_linear, 1.0, other.size),
            longest=lambda move: jnp.where(self.is_linear, 1.0, other.longest(move)),
            pairs=other.pairs and other.pairs.idle_if(self.is_linear, heading),
        )

    def heading(self, x: Vector, smoothing: ArrayLike) -> Any:
        return self.other.heading(x, smoothing)

    def witness(self, x: Vector, heading: Any) -> Witness:
        return self.other.witness(x, heading)

    def probe(self, x: Vector, heading: Vector) -> Vector:
        return self.other.probe(x, heading)

    def is_least_at_zero(self) -> ArrayLike:
        known = self.other.is_least_at_zero()
        return known if known is False else ~self.is_linear & known


def norm_of(x: Vector, product: Vector) -> Scalar:
    """The norm of `x`, given `Sx`."""
    return jnp.sqrt(jnp.maximum((x * product).sum(), 0) + APEX**2)
