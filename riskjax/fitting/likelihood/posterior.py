"""The integral behind every generalised hyperbolic likelihood, with the two derivatives that Newton's method needs.

`log J(lam, chi, psi) = log ∫ z^(lam-1) exp(-(chi/z + psi z)/2) dz` is a cumulant function: its derivatives are the
mean and covariance of `(log z, -1/2z, -z/2)`. One pass of the trapezoid rule gives them all, which is several times
faster than differentiating a Bessel function twice, and needs no case for `chi = 0` or `psi = 0`.
"""

import functools
import operator
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float

from riskjax.fitting.backend import blended_rows, held, namespace

# The rule spans the range of log z in which the integrand is within exp(-DROP) of its peak.
DROP = 30.0
# Beyond this distance from the peak, squares of z would overflow.
MAX_REACH = 300.0
# The error is about exp(-10 nodes / range). A row's range is under 20 unless it lies on a cusp. That of the
# normaliser, whose error every row repeats, reaches DROP / |lam|.
ROW_NODES, NORMALISER_NODES = 64, 768
# A grid for a fit to the tails has this many nodes, which give moments and CVaRs to 1e-8.
GRID_NODES = 96
# Six points of a lattice this fine in log chi interpolate a row's moments to 1e-9.
LATTICE, STENCIL = 0.125, np.arange(-2, 4)
# A program's lattice has this many points. From so many assets, the rows' distances lie close enough for the second.
WIDE_LATTICE, NARROW_LATTICE, MANY_ASSETS = 192, 64, 10
LAGRANGE = np.linalg.inv(np.vander(STENCIL, increasing=True)).T
# How many moments are kept, and where among them the covariance matrix lies.
MOMENTS, SQUARE = 10, np.array([[4, 5, 6], [5, 7, 8], [6, 8, 9]])


class Cumulants(NamedTuple):
    """In tuples, by `lam`, `chi` and `psi`: XLA is slow to stack long rows and take them apart again."""

    log_integral: Array
    mean: tuple[Array, ...]
    covariance: tuple[tuple[Array, ...], ...]


def lattice_size(assets: int) -> int:
    return WIDE_LATTICE if assets < MANY_ASSETS else NARROW_LATTICE


def cumulants(lam: Any, chi: Any, psi: Any, nodes: int = ROW_NODES, lattice: int = WIDE_LATTICE) -> Cumulants:
    """`log J` and its derivatives, elementwise. Rows differ in `chi` alone, along its last axis."""
    xp = namespace(lam, chi, psi)
    if xp is np:
        return _assemble(lam, chi, psi, _interpolated(lam, chi, psi, nodes, lattice))
    return _differentiable(nodes, lattice, lam, chi, psi)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
@functools.partial(jax.jit, static_argnums=(0, 1))
def _differentiable(nodes: int, lattice: int, lam: Array, chi: Array, psi: Array) -> Cumulants:
    return _assemble(lam, chi, psi, _interpolated(lam, chi, psi, nodes, lattice))


@_differentiable.defjvp
def _(nodes: int, lattice: int, primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Cumulants, Cumulants]:
    found = _differentiable(nodes, lattice, *primals)
    value, *mean = (
        functools.reduce(operator.add, map(operator.mul, slopes, tangents))
        for slopes in (found.mean, *found.covariance)
    )
    # A third derivative is not computed, and must not pass for zero.
    return found, Cumulants(value, tuple(mean), ((np.nan * value,) * 3,) * 3)


def _peak(lam: Any, chi: Any, psi: Any) -> tuple[Array, Array, Array]:
    """The `z` at which the integrand over `log z` peaks, and there `chi / 2z` and `psi z / 2`."""
    xp = namespace(lam, chi, psi)
    larger = xp.sqrt(lam**2 + chi * psi) + xp.abs(lam)
    peak = xp.where(lam > 0, larger, chi) / xp.where(lam > 0, psi, larger)
    return peak, chi / peak / 2, psi * peak / 2


def _reach(steep: Array, gentle: Array) -> Array:
    """An `s > 0` beyond where `steep (e^s - 1 - s) + gentle (e^-s - 1 + s)` reaches `DROP`. Either term gives one."""
    xp = namespace(steep)
    ratio = DROP / (steep + 1e-200)
    return xp.minimum(xp.minimum(xp.log1p(ratio + xp.sqrt(2 * ratio)), DROP / (gentle + 1e-200) + 1), MAX_REACH)


def on_grid(lam: Array, chi: Array, psi: Array) -> tuple[Array, Array]:
    """Nodes and probabilities, on a last axis, that stand for the GIG law as far out as its variance reaches."""
    xp = namespace(lam, chi, psi)
    peak, left, right = (part[..., None] for part in held(_peak(lam, chi, psi)))
    # Weighed by z², a power tail falls more slowly. Without a variance it is followed as far as with barely one.
    low, high = -_reach(left, right), _reach(right / 3, xp.maximum(left - 2, 0.25))
    width = 3 / xp.sqrt(1 + left + right)
    first, last = xp.arcsinh(low / width), xp.arcsinh(high / width)
    u = first + (last - first) * np.linspace(0, 1, GRID_NODES)
    s = width * xp.sinh(u)
    lam, chi, psi = lam[..., None], chi[..., None], psi[..., None]
    density = xp.cosh(u) * xp.exp(lam * s - (chi / peak * xp.expm1(-s) + psi * peak * xp.expm1(s)) / 2)
    return peak * xp.exp(s), density / density.sum(axis=-1, keepdims=True)


def _moments(lam: Any, chi: Any, psi: Any, nodes: int) -> Float[Array, "10 ..."]:
    """The log of the area under the integrand, and the means and covariances of `(s, e^-s, e^s)`, about its peak."""
    _, left, right = (part[..., None] for part in _peak(lam, chi, psi))
    xp = namespace(left)
    low, high = -_reach(left, right), _reach(right, left)
    s = low + (high - low) * (np.arange(nodes) / (nodes - 1))
    grown = xp.exp(s)
    down, up = 1 / grown - 1, grown - 1
    density = xp.exp(-left * (down + s) - right * (up - s))
    terms = xp.stack([xp.ones_like(s), s, down, up], axis=-2)
    sums = (terms * density[..., None, :]) @ terms.mT
    sums = xp.moveaxis(sums, (-2, -1), (0, 1))
    mean = sums[0, 1:] / sums[0, 0]
    covariance = sums[1:, 1:] / sums[0, 0] - mean * mean[:, None]
    area = xp.log(sums[0, 0] * (high - low)[..., 0] / (nodes - 1))
    return xp.concatenate([area[None], mean[:1], mean[1:] + 1, covariance[0], covariance[1, 1:], covariance[2, 2:]])


def _interpolated(lam: Any, chi: Any, psi: Any, nodes: int, lattice: int) -> Float[Array, "10 ..."]:
    """`_moments` for many rows, from a lattice in `log chi` that has fewer points than there are rows."""
    xp, logs = namespace(lam, chi, psi), namespace(chi).log(chi)
    span, spare = logs.max() - logs.min(), len(STENCIL) + 1
    # A program needs a fixed size, and widens its step if it must. The host takes just the points that it needs.
    size = np.ceil(span / LATTICE) + spare if xp is np else lattice
    if not size < chi.shape[-1]:
        return _moments(lam, chi, psi, nodes)
    step = xp.maximum(LATTICE, span / (size - spare + 1e-9))
    position = logs / step
    cell = xp.floor(position)
    first = cell.min() + STENCIL[0]
    table = _moments(lam[..., :1], xp.exp(step * (first + np.arange(size))), psi[..., :1], nodes).reshape(MOMENTS, -1)
    index = (cell - first + size * np.arange(len(chi))[:, None]).astype(int)
    powers = [xp.ones(chi.size), fraction := (position - cell).ravel()]
    while len(powers) < len(STENCIL):
        powers.append(powers[-1] * fraction)
    blend = LAGRANGE @ xp.stack(powers)
    return blended_rows(table.T, index.ravel() + STENCIL[0], blend).reshape(MOMENTS, *chi.shape)


def _assemble(lam: Any, chi: Any, psi: Any, moments: Float[Array, "10 ..."]) -> Cumulants:
    xp = namespace(moments)
    peak, left, right = _peak(lam, chi, psi)
    log_peak = xp.log(peak)
    unit = 1.0, -0.5 / peak, -0.5 * peak
    mean = log_peak + moments[1], unit[1] * moments[2], unit[2] * moments[3]
    covariance = tuple(tuple(unit[a] * unit[b] * moments[SQUARE[a, b]] for b in range(3)) for a in range(3))
    return Cumulants(lam * log_peak - left - right + moments[0], mean, covariance)
