"""A law as a list of numbers, however its fields are nested: their names, domains and values."""

import dataclasses
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from riskjax.numerics.boundary import as_float, is_traced
from riskjax.numerics.domain import ends_of


@dataclasses.dataclass(frozen=True)
class Blueprint:
    """Builds a law from its numbers, unchecked. Those of like laws are equal, so that their fits share a program."""

    structure: Any
    leaves: tuple[Any, ...]
    """The shape of each leaf of floats, and any other leaf itself."""

    @classmethod
    def of(cls, law: Any) -> "Blueprint":
        leaves, structure = jax.tree.flatten(law)
        return cls(structure, tuple(np.shape(leaf) if _is_float(leaf) else leaf for leaf in leaves))

    def __call__(self, *values: Any) -> Any:
        rest = iter(values)

        def filled(shape: tuple[int, ...]) -> Any:
            if not shape:
                return as_float(next(rest))
            return as_float([next(rest) for _ in range(math.prod(shape))]).reshape(shape)

        return self.structure.unflatten([filled(leaf) if isinstance(leaf, tuple) else leaf for leaf in self.leaves])


def field_values(law: Any) -> list[Any]:
    leaves = (leaf if is_traced(leaf) else np.asarray(leaf) for leaf in jax.tree.leaves(law) if _is_float(leaf))
    return [value for leaf in leaves for value in (leaf.ravel() if leaf.ndim else [leaf])]


def field_names(law: Any) -> list[str]:
    """A field's own name if no other has it, else its path with dots. An entry of an array ends in its place."""
    paths = [
        (jax.tree_util.keystr(path, simple=True, separator="."), _own_name(path), "".join(f".{i}" for i in index))
        for path, leaf in _float_leaves(law)
        for index in np.ndindex(leaf.shape)
    ]
    short = [name + place for _, name, place in paths]
    return [name + place if short.count(name + place) == 1 else path + place for path, name, place in paths]


def field_ends(law: Any) -> np.ndarray:
    """The low and the high end of each number's domain, as two rows."""
    ends = []
    for path, leaf in _float_leaves(law):
        node, own = law, (-math.inf, math.inf)
        for key in path:
            if isinstance(key, jax.tree_util.GetAttrKey) and dataclasses.is_dataclass(node):
                own = ends_of(next(field for field in dataclasses.fields(node) if field.name == key.name))
            children = jax.tree_util.tree_leaves_with_path(node, lambda child, parent=node: child is not parent)
            node = dict(children)[key,]
        ends += [own] * leaf.size
    return np.reshape(ends, (-1, 2)).T


def _own_name(path: tuple[Any, ...]) -> str:
    last = max(place for place, key in enumerate(path) if isinstance(key, jax.tree_util.GetAttrKey))
    return jax.tree_util.keystr(path[last:], simple=True, separator=".")


def _float_leaves(law: Any) -> list[tuple[Any, Any]]:
    return [(path, leaf) for path, leaf in jax.tree_util.tree_leaves_with_path(law) if _is_float(leaf)]


def _is_float(leaf: Any) -> bool:
    return hasattr(leaf, "dtype") and jnp.issubdtype(leaf.dtype, jnp.floating)
