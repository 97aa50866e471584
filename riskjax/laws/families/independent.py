"""A weighted sum of independent returns, whose cgfs add."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.tree_util import Partial
from jaxtyping import Array, Float, PRNGKeyArray

from riskjax.errors import InputError
from riskjax.laws.law import Affine, FourierLaw, Law
from riskjax.numerics.boundary import Real, Scalar, asset_weights
from riskjax.numerics.complex_pairs import ComplexPair
from riskjax.numerics.domain import Rule, parameter


def independent_sum(laws: Iterable[Law] | Mapping[str, Law], weights: Any = None) -> Law:
    """The law of `Σ weight·X` for independent returns `X`. Weights have any sign, and are 1 by default.

    For a dict of laws, the weights may be a dict or Series by name, with 0 for the rest. The sum needs a density.
    """
    names = tuple(map(str, laws)) if isinstance(laws, Mapping) else None
    parts = _as_laws(laws.values() if isinstance(laws, Mapping) else laws)
    return IndependentSum(parts, asset_weights(np.ones(len(parts)) if weights is None else weights, names, len(parts)))


class IndependentSum(FourierLaw):
    """What `independent_sum` gives."""

    laws: tuple[Law, ...]
    weights: Float[Array, " laws"] = parameter(1)

    def __check_init__(self) -> None:
        if self.weights.shape[-1:] != (len(_as_laws(self.laws)),):
            raise InputError(
                f"independent_sum takes a weight for each of {len(self.laws)} laws, not {self.weights.shape}."
            )

    def domain(self) -> Iterable[Rule]:
        yield Rule((self.weights != 0).any(-1), "some weight must not be zero, or there is no risk to measure")

    def cgf(self, s: Array) -> Array:
        return self._each(lambda law, weight: law.cgf(weight * s)).sum(0)

    def strip(self) -> tuple[Real, Real]:
        ends = self._held(lambda term: jnp.stack(term.strip()), np.array([-np.inf, np.inf]))
        return ends[:, 0].max(), ends[:, 1].min()

    def _exponent(self) -> Callable[[ComplexPair], ComplexPair]:
        return Partial(_added, [(jax.vmap(_exponent_of)(laws, weights), weights) for laws, weights in self._alike()])

    def _cumulants(self) -> Float[Array, "4"]:
        def scaled(law: Law, weight: Scalar) -> Array:
            cumulants = Affine(law, weight, 0.0)._cumulants()
            return jnp.where((weight == 0) & ~jnp.isfinite(cumulants), 0.0, cumulants)

        return self._each(scaled).sum(0)

    def _tail_index(self, side: Real) -> Real:
        return self._held(lambda term: term._tail_index(side), jnp.inf).min()

    def _support(self) -> tuple[Real, Real]:
        low, high = self._held(lambda term: jnp.stack(term._support()), 0.0).sum(0)
        return low, high

    def _landmarks(self) -> Array:
        return self._held(lambda term: term._landmarks()[:1], 0.0).sum(0)

    def _spread(self) -> Scalar:
        return jnp.sqrt((self._held(lambda term: term._spread(), 0.0) ** 2).sum())

    def _sample(self, key: PRNGKeyArray, shape: tuple[int, ...]) -> Array:
        def add(total: Array, term: tuple[Law, Scalar, PRNGKeyArray]) -> tuple[Array, None]:
            return total + term[1] * term[0]._sample(term[2], shape), None

        total = jnp.zeros(shape)
        for place, (laws, weights) in enumerate(self._alike()):
            total = lax.scan(
                add, total, (laws, weights, jax.random.split(jax.random.fold_in(key, place), len(weights)))
            )[0]
        return total

    def _alike(self) -> list[tuple[Law, Array]]:
        """The laws of each family in one batch, with their weights, so that a family compiles once."""
        places: dict[Any, list[int]] = {}
        for place, law in enumerate(self.laws):
            leaves, structure = jax.tree.flatten(law)
            places.setdefault((structure, *map(np.shape, leaves)), []).append(place)
        return [
            (
                jax.tree.map(lambda *leaves: jnp.stack(leaves), *(self.laws[i] for i in group)),
                self.weights[np.array(group)],
            )
            for group in places.values()
        ]

    def _each(self, figure: Callable[[Law, Scalar], Array]) -> Array:
        """A row for each law, in no particular order."""
        return jnp.concatenate([jax.vmap(figure)(laws, weights) for laws, weights in self._alike()])

    def _held(self, figure: Callable[[Law], Real], otherwise: Real) -> Array:
        """The same for each weighted law, with a stand-in where the weight is 0."""

        def masked(law: Law, weight: Scalar) -> Array:
            return jnp.where(weight == 0, otherwise, figure(Affine(law, jnp.where(weight == 0, 1.0, weight), 0.0)))

        return self._each(masked)


def _as_laws(laws: Any) -> tuple[Law, ...]:
    parts = tuple(laws) if isinstance(laws, Iterable) else ()
    if not parts or not all(isinstance(part, Law) for part in parts):
        raise InputError(
            f"independent_sum takes a list or a dict of laws, such as [rj.Normal(0, 0.01), law]. Got {laws!r:.80}."
        )
    return parts


def _exponent_of(law: Law, weight: Scalar) -> Callable[[ComplexPair], ComplexPair]:
    """The weight only gives `vmap` an axis, where the law has no parameter."""
    return law._exponent()


def _added(families: list[tuple[Any, Array]], s: ComplexPair) -> ComplexPair:
    batches = [jax.vmap(lambda exponent, weight: exponent(s * weight))(*family) for family in families]
    return jax.tree.map(lambda *parts: sum(part.sum(0) for part in parts), *batches)
