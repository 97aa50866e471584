"""Tools for writing derivative rules that skip what does not move, and that nest to any order."""

from collections.abc import Callable
from typing import Any

import jax
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array


def moving_leaves(tangents: Any) -> dict[int, Array]:
    """The tangents that are not known to be zero, by their place among the leaves."""
    return {i: leaf for i, leaf in enumerate(jax.tree.leaves(tangents)) if not isinstance(leaf, SymbolicZero)}


def with_leaves(tree: Any, replacements: dict[int, Array]) -> Any:
    """The tree with the leaves at some places replaced."""
    leaves, structure = jax.tree.flatten(tree)
    return jax.tree.unflatten(structure, [replacements.get(i, leaf) for i, leaf in enumerate(leaves)])


def along(function: Callable[..., Any], primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Any, Any]:
    """`jax.jvp` in the leaves that move. Derivatives in the others would cost time, and may be infinite."""
    leaves, moving = jax.tree.leaves(primals), moving_leaves(tangents)
    return jax.jvp(lambda moved: function(*with_leaves(primals, moved)), ({i: leaves[i] for i in moving},), (moving,))


def whole(function: Callable[..., Any]) -> Callable[..., Any]:
    """A `custom_jvp` function, kept in one piece.

    Reverse mode through `lax.scan` inlines a bare call, so that the next derivative would silently be its body's.
    """
    return jax.checkpoint(function, prevent_cse=False, policy=jax.checkpoint_policies.everything_saveable)
