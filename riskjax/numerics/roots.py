"""The root of an increasing function of one variable, differentiated implicitly."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike

from riskjax.numerics.boundary import Scalar, marked

# Enough to double a step across the range of float64 that matters and then bisect to the last digit.
MAX_STEPS = 200


class _Search(NamedTuple):
    x: Scalar
    low: Scalar
    high: Scalar
    reach: Scalar
    last_move: Scalar
    earlier_move: Scalar
    steps: Array
    done: Array


def increasing_root(
    residual: Callable[[Scalar], Scalar],
    start: ArrayLike,
    scale: ArrayLike,
    low: ArrayLike = -jnp.inf,
    high: ArrayLike = jnp.inf,
    *,
    with_slope: Callable[[Scalar], tuple[Scalar, Scalar]] | None = None,
    tolerance: float = 1e-8,
) -> Scalar:
    """The `x` in `(low, high)` at which `residual` crosses zero from below, or NaN if the search fails.

    Newton's method inside a bracket. It ends with a Newton step below `tolerance * scale`, which leaves an error
    near the square of that. `with_slope` gives the residual and its slope together where that is cheaper than
    differentiating. Derivatives in what `residual` closes over come from the implicit function theorem.
    """
    start, scale, low, high = (lax.stop_gradient(jnp.asarray(x, jnp.float64)) for x in (start, scale, low, high))
    evaluate = with_slope or (lambda x: jax.jvp(residual, (x,), (jnp.ones_like(x),)))

    def step(search: _Search) -> _Search:
        value, slope = evaluate(search.x)
        low = jnp.where(value < 0, search.x, search.low)
        high = jnp.where(value > 0, search.x, search.high)
        newton = jnp.where(value == 0, search.x, search.x - value / slope)
        distance = jnp.abs(newton - search.x)
        resolution = 4e-16 * jnp.abs(search.x)
        settled = (distance <= tolerance * scale + resolution) & (jnp.isfinite(slope) | (value == 0))
        bracketed = jnp.isfinite(low) & jnp.isfinite(high)
        longest = jnp.where(bracketed, search.earlier_move / 2, search.reach)
        trusted = settled | ((low < newton) & (newton < high) & (distance <= longest))
        fallback = jnp.where(bracketed, (low + high) / 2, search.x - jnp.sign(value) * search.reach)
        x = jnp.where(trusted, newton, fallback)
        closed = high - low <= tolerance**2 * scale + resolution
        return _Search(
            x=marked(x, ~jnp.isnan(value)),
            low=low,
            high=high,
            reach=jnp.where(trusted | bracketed, search.reach, 4 * search.reach),
            last_move=jnp.abs(x - search.x),
            earlier_move=search.last_move,
            steps=search.steps + 1,
            done=settled | closed | jnp.isnan(value),
        )

    def solve(_: Callable[[Scalar], Scalar], x: Scalar) -> Scalar:
        far = jnp.asarray(jnp.inf, jnp.float64)
        first = _Search(x, low, high, 4 * scale, far, far, jnp.asarray(0), jnp.asarray(False))
        last = lax.while_loop(lambda search: ~search.done & (search.steps < MAX_STEPS), step, first)
        return marked(last.x, last.done)

    return lax.custom_root(residual, start, solve, lambda linear, y: y / linear(jnp.ones_like(y)))
