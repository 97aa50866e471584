"""Derivatives of an optimum, of every order, from the optimality conditions on its active set."""

import functools
from collections.abc import Callable
from typing import Any

import equinox.internal as eqxi
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from riskjax.numerics.boundary import Scalar
from riskjax.numerics.convex.active_set import Solution
from riskjax.numerics.convex.programme import COST, TILT, Programme, Vector, norm_of
from riskjax.numerics.derivatives import along, whole

Smooth = Callable[[Any, Vector], Scalar]
# The free variables' block is factored at the least of these sizes that holds it.
BLOCK_SIZES = (32, 64, 128, 256)


def differentiable(
    programme: Programme, solution: Solution, smooth: Smooth | None = None, parameters: Any = None
) -> Vector:
    """`solution.x`, with its derivatives in the programme's data.

    Where the solution minimises `smooth(parameters, x)` in place of the programme's shape, also in `parameters`.
    """
    return whole(functools.partial(_optimum, smooth))((programme, parameters), solution)[: len(solution.x)]


def as_vertex(solution: Solution) -> Solution:
    """A linear programme's solution, fit to differentiate: its limits alone move it, and its multipliers are huge."""
    return solution._replace(multipliers=jnp.zeros_like(solution.multipliers))


def implicit(condition: Callable[[Scalar], Scalar], root: Scalar) -> Scalar:
    """`root`, which is known to solve `condition`, with its derivatives in what the condition closes over."""
    return lax.custom_root(condition, root, lambda _, known: known, lambda linear, y: y / linear(jnp.ones_like(y)))


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _optimum(smooth: Smooth | None, data: tuple[Programme, Any], solution: Solution) -> Array:
    return jnp.concatenate([solution.x, solution.multipliers])


def _optimum_jvp(smooth: Smooth | None, primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
    data, solution = primals
    programme, parameters = data
    point, variables = whole(functools.partial(_optimum, smooth))(data, solution), len(solution.x)

    def at_new_data(programme: Programme, parameters: Any) -> tuple[Array, Vector]:
        x = jnp.where(solution.free, point[:variables], _anchors(programme, solution))
        return _conditions(smooth, programme, parameters, solution, x, point[variables:]), x

    def at_new_point(moved: Array) -> Array:
        x = jnp.where(solution.free, moved[:variables], point[:variables])
        return jnp.where(unknown, _conditions(smooth, programme, parameters, solution, x, moved[variables:]), moved)

    unknown = jnp.concatenate([solution.free, solution.binding])
    push, carried = along(at_new_data, data, tangents[0])[1]
    response = lax.custom_linear_solve(
        lambda direction: jax.jvp(at_new_point, (point,), (direction,))[1],
        jnp.where(unknown, -push, 0.0),
        lambda _, right: _solve_conditions(smooth, programme, parameters, solution, right),
        symmetric=True,
    )
    return point, response + jnp.pad(carried, (0, len(solution.binding)))


_optimum.defjvp(_optimum_jvp, symbolic_zeros=True)


def _anchors(programme: Programme, solution: Solution) -> Vector:
    """The bound or kink that each fixed variable rests on."""
    x = anchors = solution.x
    for kink in programme.kinks:
        anchors = jnp.where(x == kink, kink, anchors)
    pressed_up = (x == programme.upper) & ((x != programme.lower) | (solution.reduced_gradient < 0))
    return jnp.where(pressed_up, programme.upper, jnp.where(x == programme.lower, programme.lower, anchors))


def _conditions(
    smooth: Smooth | None, programme: Programme, parameters: Any, solution: Solution, x: Vector, multipliers: Array
) -> Array:
    """The gradient of the Lagrangian on the active set, in the variables and in the multipliers."""
    sides = jnp.where(solution.floor >= programme.kinks, 1.0, -1.0)
    gradients = programme.gradients(solution.floor)
    rows = (gradients @ x - (programme.bends * sides * programme.kinks).sum((1, 2)))[:TILT]
    nearer_high = jnp.abs(rows - programme.high) < jnp.abs(rows - programme.low)
    at_high = jnp.where(programme.low == programme.high, solution.multipliers > 0, nearer_high)
    bounds = jnp.where(solution.binding, jnp.where(at_high, programme.high, programme.low), 0.0)
    if smooth is None:
        gradient = programme.smooth_gradient(x, x @ programme.matrix)
    else:
        gradient = jax.grad(smooth, 1)(parameters, x)
    gradient += (
        gradients[COST] + jnp.where(solution.binding, multipliers, lax.stop_gradient(multipliers)) @ gradients[:TILT]
    )
    return jnp.concatenate([gradient, rows - bounds])


def _solve_conditions(
    smooth: Smooth | None, programme: Programme, parameters: Any, solution: Solution, right: Array
) -> Array:
    variables, rows = len(solution.x), len(solution.binding)

    def on_block(size: int) -> Array:
        # The free variables first. In 32-bit floats XLA selects them without a whole sort.
        index = slice(None) if size == variables else lax.top_k(solution.free.astype(jnp.float32), size)[1]
        if smooth is None:
            hessian = _hessian(programme, solution.x, index)
        else:
            hessian = jax.hessian(smooth, 1)(parameters, solution.x)[index][:, index]
        gradients = programme.gradients(solution.floor)[:TILT, index]
        system = jnp.block([[hessian, gradients.T], [gradients, jnp.zeros((rows, rows))]])
        unknown = jnp.concatenate([solution.free[index], solution.binding])
        system = jnp.where(unknown[:, None] & unknown, system, jnp.eye(size + rows))
        if size == variables:
            return jnp.linalg.solve(system, right)
        index = jnp.concatenate([jnp.asarray(index), variables + jnp.arange(rows)])
        return right.at[index].set(jnp.linalg.solve(system, right[index]))

    sizes = [size for size in BLOCK_SIZES if size < variables and smooth is None] + [variables]
    needed = eqxi.unvmap_max((solution.free.sum() > jnp.array(sizes)).sum())
    return lax.switch(needed, [functools.partial(on_block, size) for size in sizes])


def _hessian(programme: Programme, x: Vector, index: Int[Array, " block"] | slice) -> Float[Array, "block block"]:
    """A block of the shape's Hessian: the matrix, scaled, plus a term of rank two."""
    product = x @ programme.matrix
    norm = norm_of(x, product)
    basis = jnp.stack([product / norm, programme.slopes[TILT]])[:, index]
    arguments = jnp.stack([norm, programme.slopes[TILT] @ x])
    weight = jax.grad(programme.shape.__call__)(*arguments) / norm
    curvature = jax.hessian(lambda pair: programme.shape(*pair))(arguments).at[0, 0].add(-weight)
    block = programme.matrix if isinstance(index, slice) else programme.matrix[index[:, None], index]
    return weight * block + sum(map(jnp.outer, basis, curvature @ basis))
