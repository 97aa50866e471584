"""Array operations on every leaf of a pytree."""

from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import ArrayLike

Tree = TypeVar("Tree")


def choose(condition: ArrayLike, chosen: Tree, other: Tree) -> Tree:
    """One of two like trees."""
    return jax.tree.map(lambda first, second: jnp.where(condition, first, second), chosen, other)


def indexed(tree: Tree, index: Any) -> Tree:
    return jax.tree.map(lambda leaf: leaf[index], tree)
