"""The modified Bessel function of the second kind, of real order, in logs."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike

from riskjax.errors import InputError
from riskjax.numerics.boundary import as_float, is_traced, nan_unless
from riskjax.numerics.quadrature import integrate
from riskjax.numerics.shell import compiled

# The widest window, at SMALL, is 26 long, so the step stays below 0.28 and the rule's error below 1e-14.
NODES = 96
# The window ends where the integrand has fallen by exp(-DEPTH), which leaves room for two derivatives.
DEPTH = 40.0
# Below this, x² is lost in Bessel's equation, which then has a closed solution in log x.
SMALL = 1e-9


def log_bessel_k(order: ArrayLike, x: ArrayLike, *, scaled: bool = False) -> Array:
    """`log K_order(x)` for real orders and `x >= 0`, elementwise and differentiable in both.

    With `scaled` it is `log K_order(x) + x`, which keeps its digits at large `x`.
    """
    order, x = as_float(order, "order"), as_float(x, "x")
    if not is_traced(order, x) and (np.any(np.asarray(x) < 0) or np.isinf(order).any()):
        raise InputError(f"log_bessel_k takes a finite order and x >= 0. Got order={order}, x={x}.")
    return _compiled(order, x, scaled)


def _bessel_function(order: Array, x: Array, scaled: bool) -> Array:
    inside = (x > 0) & (x < jnp.inf)
    value = log_scaled_k(order, jnp.where(inside, x, 1.0)) - (0 if scaled else x)
    return nan_unless(jnp.where(inside, value, jnp.where(x == 0, jnp.inf, -jnp.inf)), x >= 0)


_compiled = compiled(_bessel_function, static=(2,))


@jax.jit
def log_scaled_k(order: Array, x: Array) -> Array:
    """`log K_order(x) + x` for `x > 0`, by the midpoint rule on `K = ∫₀^∞ cosh(order·t)·exp(−x·cosh t) dt`."""
    order, x = jnp.broadcast_arrays(jnp.where(order < 0, -order, order), x)
    tiny = x < SMALL
    anchor = jnp.where(tiny, SMALL, x)
    peak, low, high = _window(lax.stop_gradient(order), lax.stop_gradient(anchor))
    step = (high - low) / NODES
    t = low[..., None] + step[..., None] * (np.arange(NODES) + 0.5)
    rise = _cosh_minus_one(t)
    top = order * peak - anchor * _cosh_minus_one(peak)
    exponent = order[..., None] * t - anchor[..., None] * rise - top[..., None]
    weights = jnp.exp(exponent) * (1 + jnp.exp(-2 * order[..., None] * t))
    total = weights.sum(-1)

    # In L = log(SMALL/x), K'' = order²·K, so K = K₀·cosh(order·L) + K₀'·sinh(order·L)/order: no term cancels.
    length = jnp.where(tiny, math.log(SMALL) - jnp.log(x), 0.0)
    slope = SMALL * (1 + (weights * rise).sum(-1) / total)
    twice = 2 * order * length
    near = twice < 1e-4
    mean_decay = jnp.where(near, 1 - twice / 2 + twice**2 / 6 - twice**3 / 24, -jnp.expm1(-twice) / (twice + near))
    growth = (1 + jnp.exp(-twice)) / 2 + slope * length * mean_decay
    return top + twice / 2 + (x - anchor) + jnp.log(total * step / 2 * growth)


def _cosh_minus_one(t: Array) -> Array:
    rise = jnp.expm1(t)
    return rise * (rise / (2 * rise + 2))


def _window(order: Array, x: Array) -> tuple[Array, Array, Array]:
    """The peak of `order·t − x·cosh t`, and points on each side beyond which it has fallen by DEPTH."""
    curvature = jnp.hypot(order, x)
    peak = jnp.log(order + curvature) - jnp.log(x)
    left, right = peak_reach(curvature)
    return peak, jnp.maximum(peak - left, 0.0), peak + right


def peak_reach(curvature: Array) -> tuple[Array, Array]:
    """How far left and right of a peak its log has fallen by DEPTH.

    At a distance `s` the fall must be at least `curvature` times `s − 1 + e^−s` on the left, `cosh s − 1` on the right.
    """
    room = DEPTH / curvature
    return room + jnp.sqrt(2 * room), jnp.log1p(room + jnp.sqrt(room * (room + 2)))


def complex_log_scaled_k(order: Array, x: Array) -> Array:
    """`log K_order(x) + x` for one complex `x` in the right half plane, on the branch that is continuous there.

    With v = |order|, `K·eˣ = √(π/2x)/Γ(v + ½)·∫ e^−s·(s + s²/2x)^(v − ½) ds`. On the ray through the saddle the
    integrand hardly turns, so its phase there fixes the branch.
    """
    order = jnp.where(order < 0, -order, order)
    power, fixed = lax.stop_gradient((order + 0.5, x))
    saddle = power + power**2 / (fixed + jnp.sqrt(power**2 + fixed**2))

    def exponent(order: Array, real: Array, imaginary: Array, saddle: Array, t: ArrayLike) -> Array:
        s = saddle * jnp.exp(t)
        return (order + 0.5) * t - s + (order - 0.5) * jnp.log(1 + s / (2 * lax.complex(real, imaginary)))

    arguments = (order, x.real, x.imag, saddle)
    top = lax.stop_gradient(exponent(*arguments, 0.0))
    area = integrate(lambda top, *rest: jnp.exp(exponent(*rest) - top), (top, *arguments), 0.0, 2 / jnp.sqrt(power + 1))
    front = (math.log(math.pi / 2) - jnp.log(x)) / 2 - lax.lgamma(order + 0.5) + (order + 0.5) * jnp.log(saddle)
    return front + top + jnp.log(area)
