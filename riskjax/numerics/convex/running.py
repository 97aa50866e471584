"""Runs a sequence of warm-started solves as one kernel, with as few slots as will do."""

from collections.abc import Callable
from typing import Any, TypeVar

import equinox.internal as eqxi
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from riskjax.numerics.convex.active_set import OUT_OF_SLOTS, Start, cold_start
from riskjax.numerics.convex.programme import Programme
from riskjax.numerics.kernel import as_one_kernel

Result = TypeVar("Result")

# Up to this many variables each has a slot. Beyond it few are usually free at once, so fewer slots are tried first.
ALL_SLOTS_UP_TO = 128


def run(solves: Callable[..., tuple[Start, Result]], programme: Programme, *arguments: Any) -> Result:
    """The result of `solves(programme, cold start, *arguments)`, which also returns its last start. No derivative."""
    variables = len(programme.lower)

    def with_enough_slots(programme: Programme, *arguments: Any) -> Result:
        def with_slots(slots: int) -> tuple[Start, Result]:
            return solves(programme, cold_start(programme, slots), *arguments)

        if variables <= ALL_SLOTS_UP_TO:
            return with_slots(variables)[1]
        last, result = with_slots(max(96, variables // 10))
        crowded = eqxi.unvmap_any(last.solution.status == OUT_OF_SLOTS)
        return lax.cond(crowded, lambda: with_slots(variables)[1], lambda: result)

    return as_one_kernel(with_enough_slots, programme, *arguments)


def choose(condition: Array, first: Result, second: Result) -> Result:
    return jax.tree.map(lambda one, other: jnp.where(condition, one, other), first, second)
