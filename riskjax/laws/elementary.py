"""The complex exponential and logarithm, as polynomials that the compiler can vectorise.

Inverting a characteristic function is little else, and XLA's own versions call the C library once an element.
Each result is within a few roundings of its modulus.
"""

import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

_SINE = [(-1) ** k / math.factorial(2 * k + 1) for k in range(11)]  # to π/2
_COSINE = [(-1) ** k / math.factorial(2 * k) for k in range(11)]
_ARCTANGENT = [1 / (2 * k + 1) for k in range(11)]  # of either kind, to 0.2
_EXPREL = [1 / math.factorial(k + 1) for k in range(10)]  # to _SMALL
_SMALL = 0.1
# π to 24 bits, whose multiples are exact, and what remains of it.
_PI_HEAD, _PI_REST = 3.1415927410125732, -8.742278000372485e-08
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
# Stands in for a base of exactly 0, so that its powers from 0.1 up vanish without passing through infinity.
_TINY = 1e-150


def _horner(coefficients: Sequence[float], x: Array) -> Array:
    total = coefficients[-1] * x
    for coefficient in coefficients[-2:0:-1]:
        total = (total + coefficient) * x
    return total + coefficients[0]


def times(factor: Array | float, z: Array) -> Array:
    """A real number times a complex one, without promoting it."""
    return lax.complex(factor * z.real, factor * z.imag)


def squared_modulus(z: Array) -> Array:
    return z.real**2 + z.imag**2


@jax.custom_jvp
def exp(z: Array) -> Array:
    half_turns = jnp.round(z.imag * (1 / math.pi))
    # Beyond 1e16 the phase is lost, but the modulus must survive.
    angle = jnp.clip(z.imag - half_turns * _PI_HEAD - half_turns * _PI_REST, -1.6, 1.6)
    modulus = jnp.exp(z.real) * (1 - 2 * half_turns + 4 * jnp.floor(half_turns / 2)).clip(-1, 1)
    return lax.complex(modulus * _horner(_COSINE, angle**2), modulus * angle * _horner(_SINE, angle**2))


@exp.defjvp
def _exp_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    value = exp(*primals)
    return value, value * tangents[0]


def expm1_over(rate: Array, z: Array) -> Array:
    """`(exp(rate·z) - 1) / rate`, smooth in value and derivatives through a real `rate` of 0."""
    w = times(rate, z)
    small = squared_modulus(w) < _SMALL**2
    inverse = 1 / jnp.where(jnp.abs(rate) < _TINY, 1.0, rate)
    return jnp.where(small, z * _horner(_EXPREL, w), times(inverse, exp(w) - 1))


def one_plus(z: Array) -> Array:
    """`1 + z`, kept off 0."""
    return lax.complex(jnp.where(z.real == -1, _TINY, 1 + z.real), z.imag)


@jax.custom_jvp
def log1p(z: Array) -> Array:
    """The principal `log(1 + z)`."""
    base = one_plus(z)
    square = squared_modulus(base)
    bits = lax.bitcast_convert_type(square, jnp.int64)
    exponent = (bits - _ROOT_HALF_BITS) >> 52
    mantissa = lax.bitcast_convert_type(bits - (exponent << 52), jnp.float64)
    excess = jnp.where(exponent == 0, z.real * (2 + z.real) + z.imag**2, mantissa - 1)
    ratio = excess / (2 + excess)
    log_modulus = exponent.astype(jnp.float64) * (math.log(2) / 2) + ratio * _horner(_ARCTANGENT, ratio**2)
    return lax.complex(jnp.where(jnp.isfinite(square), log_modulus, square), _argument(base))


@log1p.defjvp
def _log1p_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    base = one_plus(*primals)
    return log1p(*primals), tangents[0] * times(1 / squared_modulus(base), base.conj())


def _argument(z: Array) -> Array:
    x, y = jnp.abs(z.real), jnp.abs(z.imag)
    short, long = jnp.minimum(x, y), jnp.maximum(x, y)
    # Measure from the nearest multiple of π/8.
    first, second = short > math.tan(math.pi / 16) * long, short > math.tan(3 * math.pi / 16) * long
    tangent = jnp.where(second, 1.0, jnp.where(first, math.tan(math.pi / 8), 0.0))
    rest = (short - tangent * long) / (long + tangent * short)
    angle = jnp.where(second, math.pi / 4, jnp.where(first, math.pi / 8, 0.0)) + rest * _horner(_ARCTANGENT, -(rest**2))
    angle = jnp.where(y > x, math.pi / 2 - angle, angle)
    angle = jnp.where(z.real < 0, math.pi - angle, angle)
    return jnp.where(z.imag < 0, -angle, angle)
