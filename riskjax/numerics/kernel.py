"""Run a loop of many small operations as one native routine on a CPU."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.extend
import jax.numpy as jnp
from jax import lax
from jax.custom_batching import sequential_vmap
from jax.experimental.xla_metadata import set_xla_metadata

Result = TypeVar("Result")

# The attributes below are not a public interface of XLA, so they are used only with versions that the tests have run on.
FIRST_UNTESTED_JAX = (0, 13)
# XLA hands a reduction of this many numbers to a library, which a whole routine cannot call.
LIBRARY_REDUCTION = 4096


def as_one_kernel(function: Callable[..., Result], *arguments: Any) -> Result:
    """`function(*arguments)`, with no derivative.

    XLA's CPU runtime dispatches each fused operation on its own, which costs more than the arithmetic on a few dozen
    numbers. It compiles very small loops whole instead, and marks them with the attributes used here, which change no
    result. `function` may use no scatter, sort, LAPACK routine or matrix-matrix product, and may not close over traced
    values. On a CPU a batch runs member by member, so that none waits for the slowest. Other devices get the plain
    function, which `vmap` vectorises.
    """
    leaves, structure = jax.tree.flatten(jax.tree.map(jnp.asarray, lax.stop_gradient(arguments)))
    kinds = [(leaf.shape, leaf.dtype) for leaf in leaves]
    sizes = [leaf.size for leaf in leaves]

    # One packed argument, because XLA aborts on a whole routine with an argument that turns out to be unused.
    @jax.jit
    def kernel(packed: jax.Array) -> Result:
        parts = (
            part.reshape(shape).astype(dtype)
            for part, (shape, dtype) in zip(lax.split(packed, sizes), kinds, strict=True)
        )
        return function(*structure.unflatten(parts))

    packed = jnp.concatenate([leaf.ravel() for leaf in leaves], dtype=jnp.float64)
    whole = jax.__version_info__ < FIRST_UNTESTED_JAX and _is_small(kernel.trace(packed).jaxpr.jaxpr)

    @sequential_vmap
    def on_cpu(packed: jax.Array) -> Result:
        result = kernel(packed)
        return set_xla_metadata(result, xla_cpu_small_call="true", inlineable="false") if whole else result

    return lax.platform_dependent(packed, cpu=on_cpu, default=kernel)


def _is_small(jaxpr: Any) -> bool:
    reduced = (eqn.invars[0].aval for eqn in jaxpr.eqns if eqn.primitive.name.startswith("reduce_"))
    small = all(operand.size < LIBRARY_REDUCTION for operand in reduced)
    return small and all(map(_is_small, jax.extend.core.subjaxprs(jaxpr)))
