"""One source for two backends: JAX under a transformation or on an accelerator, NumPy for a table on the host.

A mixture's fit is a few dozen small steps. Compiling them takes a hundred times longer than running them, and would
be paid again for every new shape of table, so a plain call runs the same functions on NumPy's arrays.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from riskjax.numerics import trees
from riskjax.numerics.boundary import is_traced

State = TypeVar("State")

# NumPy has no triangular solve. By blocks of this many rows it is nearly all matrix products.
BLOCK = 128


def namespace(*values: Any) -> Any:
    """`jax.numpy` if any leaf is JAX's, else `numpy`."""
    if set(map(type, values)) <= {np.ndarray, np.float64}:
        return np
    return jnp if any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(values)) else np


def on_accelerator(array: Any) -> bool:
    """Whether a concrete array lives on a GPU or the like, and so should be fitted there."""
    return isinstance(array, jax.Array) and any(device.platform != "cpu" for device in array.devices())


def loop(xp: Any, going: Callable[[State], Any], step: Callable[[State], State], state: State) -> State:
    if xp is jnp:
        return lax.while_loop(going, step, state)
    while going(state):
        state = step(state)
    return state


def choose(xp: Any, condition: Any, chosen: State, other: State) -> State:
    """One of two like pytrees."""
    if xp is jnp:
        return trees.choose(condition, chosen, other)
    return chosen if condition else other


def cholesky(matrix: Any) -> Any:
    """The lower factor, or NaN if there is none."""
    try:
        return namespace(matrix).linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return np.full_like(matrix, np.nan)


def gram(rows: Any, weights: Any) -> Any:
    """`rows' diag(weights) rows`, for weights that are not negative."""
    if namespace(rows, weights) is jnp:
        # No root here: it has no slope at a weight of 0.
        return (rows.T * weights) @ rows
    # NumPy sees that a matrix times its own transpose is symmetric, and computes one half.
    scaled = rows * np.sqrt(weights)[:, None]
    return scaled.T @ scaled


def solve_lower(factor: Any, columns: Any) -> Any:
    """`factor⁻¹ columns`, or NaN if the factor is."""
    if namespace(factor, columns) is jnp:
        return lax.linalg.triangular_solve(factor, columns, left_side=True, lower=True)
    if not np.isfinite(factor).all():
        return columns * np.nan
    solved = np.empty(columns.shape)
    for start in range(0, len(factor), BLOCK):
        block = slice(start, start + BLOCK)
        rest = columns[block] - factor[block, :start] @ solved[:start] if start else columns[block]
        np.matmul(np.linalg.inv(factor[block, block]), rest, out=solved[block])
    return solved


def plain(tree: Any) -> Any:
    """Python's own numbers for the scalars, and NumPy's arrays for the rest, unless they are traced."""
    if is_traced(tree):
        return tree
    return jax.tree.map(lambda leaf: leaf if np.ndim(leaf) else np.asarray(leaf).item(), jax.device_get(tree))
