"""A term with a ridge."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from riskjax.numerics.boundary import Scalar
from riskjax.numerics.dispersion import Diagonal, Index, LowRank
from riskjax.optimise.expansion import Expansion
from riskjax.optimise.terms import Tangent, Term, Vector, Witness


class Penalised(Term):
    """`weight·term(x) + Σ ridge_i·x_i²`."""

    weight: Scalar
    term: Term
    ridge: Vector

    def __call__(self, x: Vector) -> Scalar:
        return self.weight * self.term(x) + self.ridge @ x**2

    def tangent(self, x: Vector, witness: Witness) -> Tangent:
        value, slope, shortfall = (self.weight * jnp.asarray(part) for part in self.term.tangent(x, witness))
        return Tangent(value + self.ridge @ x**2, slope + 2 * self.ridge * x, shortfall)

    def conditions(self, x: Vector, witness: Witness) -> tuple[Vector, Witness]:
        gradient, residual = self.term.conditions(x, witness)
        residual = None if residual is None else jnp.where(self.weight == 0, witness, self.weight * residual)
        return self.weight * gradient + 2 * self.ridge * x, residual

    def hessian(self, x: Vector, witness: Witness, index: Index) -> Array:
        return self.weight * self.term.hessian(x, witness, index) + jnp.diag(2 * self.ridge[index])

    def low_rank_hessian(self, x: Vector, witness: Witness) -> LowRank | None:
        own = self.term.low_rank_hessian(x, witness)
        return None if own is None else own.scaled(self.weight).plus(Diagonal(2 * self.ridge).low_rank())

    def size(self, x: Vector) -> Scalar:
        return self.term.size(x)

    def scales(self) -> ArrayLike:
        return self.term.scales()

    def piece(self, x: Vector, witness: Witness) -> tuple[Term, Witness]:
        term, witness = self.term.piece(x, witness)
        return Penalised(self.weight, term, self.ridge), witness

    def heading(self, x: Vector, smoothing: ArrayLike) -> Any:
        return self.term.heading(x, smoothing)

    def witness(self, x: Vector, heading: Any) -> Witness:
        return self.term.witness(x, heading)

    def expansion(self, x: Vector, heading: Any, smoothing: Scalar) -> Expansion:
        own = self.term.expansion(x, heading, smoothing)
        curvature, pairs = own.curvature.scaled(self.weight), own.pairs
        if pairs is not None:
            pull = pairs.pull
            pairs = pairs._replace(pull=lambda targets: self.weight * pull(targets)).idle_if(self.weight == 0, heading)
        return own._replace(
            value=self.weight * own.value + self.ridge @ x**2,
            gradient=self.weight * own.gradient + 2 * self.ridge * x,
            pull=self.weight * own.pull,
            pairs=pairs,
            curvature=curvature._replace(dispersion=curvature.dispersion.plus_diagonal(2 * self.ridge)),
        )

    def probe(self, x: Vector, heading: Any) -> Vector:
        return self.term.probe(x, heading)
