"""Run a loop of many small operations as one native routine on a CPU."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
from jax import lax
from jax.custom_batching import sequential_vmap
from jax.experimental.xla_metadata import set_xla_metadata

Result = TypeVar("Result")


def as_one_kernel(function: Callable[..., Result], *arguments: Any) -> Result:
    """`function(*arguments)`, with no derivative.

    XLA's CPU runtime dispatches each fused operation on its own, which costs more than the arithmetic on a few
    dozen numbers. It compiles very small loops whole instead, and marks them with the attributes used here; they
    change no result. `function` may use no scatter, sort, LAPACK routine or matrix-matrix product, and may not
    close over traced values. On a CPU a batch runs member by member, so that none waits for the slowest. Other
    devices get the plain function, which `vmap` vectorises.
    """
    call = jax.jit(function)

    @sequential_vmap
    def whole(*arguments: Any) -> Result:
        return set_xla_metadata(call(*arguments), xla_cpu_small_call="true", inlineable="false")

    return lax.platform_dependent(*lax.stop_gradient(arguments), cpu=whole, default=call)
