"""Any smooth convex function of one norm and a few sums, as a term. Its Hessian is a multiple of `S` plus low rank."""

from collections.abc import Callable
from typing import ClassVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from riskjax.numerics.boundary import Scalar
from riskjax.numerics.dispersion import Dispersion, Index, LowRank
from riskjax.optimise.expansion import Expansion, of_norm
from riskjax.optimise.terms import SmoothTerm, Vector, Witness, norm_of

Arguments = Float[Array, " arguments"]


class NormFunction(SmoothTerm):
    """`outer([σ, *sums·x])`, with `σ = √(x'Sx)`. `outer` is a pytree, is convex, and does not fall as `σ` rises."""

    cheap_blocks: ClassVar[bool] = True

    outer: Callable[[Arguments], Scalar]
    dispersion: Dispersion
    sums: Float[Array, "sums variables"]
    least_at_zero: ArrayLike = False

    def __call__(self, x: Vector) -> Scalar:
        return self.outer(self._arguments(x)[0])

    def gradient(self, x: Vector) -> Vector:
        arguments, slopes = self._arguments(x)
        return jax.jacfwd(self.outer)(arguments) @ slopes

    def hessian(self, x: Vector, witness: Witness, index: Index) -> Array:
        multiple, rest = self._hessian_parts(x)
        return multiple * self.dispersion.block(index) + rest.block(index)

    def low_rank_hessian(self, x: Vector, witness: Witness) -> LowRank | None:
        if (own := self.dispersion.low_rank()) is None:
            return None
        multiple, rest = self._hessian_parts(x)
        return own.scaled(multiple).plus(rest)

    def expansion(self, x: Vector, heading: Vector, smoothing: Scalar) -> Expansion:
        return of_norm(self._with_derivatives, self.dispersion, self.sums, x, heading, smoothing, homogeneous=False)

    def is_least_at_zero(self) -> ArrayLike:
        return self.least_at_zero

    def size(self, x: Vector) -> Scalar:
        return norm_of(x, self.dispersion.times(x))

    def scales(self) -> Vector:
        return jnp.sqrt(self.dispersion.diagonal())

    def _arguments(self, x: Vector) -> tuple[Arguments, Float[Array, "arguments variables"]]:
        """With their gradients."""
        product = self.dispersion.times(x)
        norm = norm_of(x, product)
        return jnp.append(norm, self.sums @ x), jnp.vstack([product / norm, self.sums])

    def _with_derivatives(self, arguments: Arguments) -> tuple[Scalar, Arguments, Array]:
        def slopes(arguments: Arguments) -> tuple[Arguments, tuple[Scalar, Arguments]]:
            first, value = jax.jacfwd(lambda at: (self.outer(at),) * 2, has_aux=True)(arguments)
            return first, (value, first)

        second, (value, first) = jax.jacfwd(slopes, has_aux=True)(arguments)
        return value, first, second

    def _hessian_parts(self, x: Vector) -> tuple[Scalar, LowRank]:
        """The multiple of `S`, and the rest."""
        arguments, slopes = self._arguments(x)
        _, first, second = self._with_derivatives(arguments)
        multiple = first[0] / arguments[0]
        weights, axes = jnp.linalg.eigh(second.at[0, 0].add(-multiple))
        return multiple, LowRank(jnp.zeros_like(x), slopes.T @ axes, weights)
