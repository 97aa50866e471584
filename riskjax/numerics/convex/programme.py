"""The convex programmes that the solver takes.

    minimise    shape(√(x'Sx), tilt(x)) + cost(x)
    subject to  lower <= x <= upper,   low <= rows(x) <= high

The rows, the tilt and the cost are the programme's *terms*: sums of `x_i` and of `|x_i - kink_i|`. Every
optimum has `Sx + Σ dual_j·∇term_j = 0` on its free variables, whatever the shape. The tolerances assume that `S`
has a diagonal of order one and that each row's largest coefficient is one.
"""

from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float

from riskjax.numerics.boundary import Scalar
from riskjax.numerics.piecewise import PiecewisePolynomial
from riskjax.numerics.roots import increasing_root

Vector = Float[Array, " variables"]

TILT, COST = -2, -1
# The norm is √(x'Sx + APEX²), so that the tip of the cone, x = 0, is an ordinary point with a gradient.
APEX = 1e-13
# How far one step may stretch the norm along a direction in which the objective falls without end.
STRETCH = 1e6
# A reward so large that the programme is linear in effect, and the shape only breaks ties.
LINEAR = 1e10


class Face(NamedTuple):
    """What a shape must know of the affine set that the active limits leave.

    Its least-norm point has `norm` and `tilt`. `gram` holds the inner products, under `S⁻¹` restricted to the set,
    of the gradients of the tilt and the cost: (tilt, tilt), (tilt, cost) and (cost, cost).
    """

    norm: Scalar
    tilt: Scalar
    gram: tuple[Scalar, Scalar, Scalar]


class Optimum(NamedTuple):
    """A shape's optimum on a face, as the duals of the tilt and the cost, with the norm and `tilt / norm` there."""

    tilt_dual: Scalar
    cost_dual: Scalar
    norm: Scalar
    angle: Scalar
    endless: Array
    """The face has no optimum, and the duals lead far along a direction of descent."""


class Cone(NamedTuple):
    """The shape `norm·h(a)` at the angle `a = tilt / norm`, with `h(a) = profile(a) + line[0] + line[1]·a`."""

    profile: PiecewisePolynomial
    reach: Scalar
    """A bound on `|a|`."""
    line: Float[Array, "2"]

    def __call__(self, norm: Scalar, tilt: Scalar) -> Scalar:
        return norm * (self.profile(tilt / norm) + self.line[0]) + self.line[1] * tilt

    def optimum(self, face: Face, norm: Scalar, angle: Scalar) -> Optimum:
        """The exact optimum on a face, by a root in the angle. `norm` and `angle` are the current point's."""
        tilt_tilt, tilt_cost, cost_cost = face.gram
        least_angle = jnp.clip(face.tilt / face.norm, -self.reach, self.reach)

        def tangent(angle: Scalar) -> tuple[Scalar, Scalar, Scalar]:
            value, slope = self.profile.with_slope(angle)
            intercept = jnp.maximum(value - angle * slope + self.line[0], APEX)
            slope = slope + self.line[1]
            # The linear part of the objective over the norm's weight, squared: from 1 on, it wins without end.
            pull = (slope**2 * tilt_tilt + 2 * slope * tilt_cost + cost_cost) / intercept**2
            return intercept, slope, pull

        def mismatch(angle: Scalar) -> Scalar:
            intercept, slope, pull = tangent(angle)
            implied = least_angle * jnp.sqrt(jnp.maximum(1 - pull, STRETCH**-2))
            implied -= (slope * tilt_tilt + tilt_cost) / (intercept * jnp.sqrt(jnp.maximum(pull, 1)))
            return angle - jnp.clip(implied, -self.reach, self.reach)

        angle = increasing_root(mismatch, angle, 1.0)
        intercept, slope, pull = tangent(angle)
        endless = 1 - pull < STRETCH**-2
        norm = jnp.where(endless, STRETCH * jnp.maximum(norm, face.norm), face.norm * lax.rsqrt(1 - pull))
        cost_dual = norm / (intercept * jnp.sqrt(jnp.maximum(pull, 1)))
        return Optimum(cost_dual * slope, cost_dual, norm, angle, endless)


class Quadratic(NamedTuple):
    """The shape `norm² / 2`."""

    def __call__(self, norm: Scalar, tilt: Scalar) -> Scalar:
        return norm**2 / 2

    def optimum(self, face: Face, norm: Scalar, angle: Scalar) -> Optimum:
        norm = jnp.sqrt(face.norm**2 + face.gram[2])
        return Optimum(jnp.zeros(()), jnp.ones(()), norm, (face.tilt - face.gram[1]) / norm, jnp.asarray(False))


class Programme(NamedTuple):
    shape: Cone | Quadratic
    matrix: Float[Array, "variables variables"]
    slopes: Float[Array, "terms variables"]
    bends: Float[Array, "terms kinks variables"]
    """Each term's coefficients of `|x - kink|`."""
    kinks: Float[Array, "kinks variables"]
    lower: Vector
    upper: Vector
    low: Float[Array, " rows"]
    high: Float[Array, " rows"]

    @property
    def cone(self) -> Cone:
        return cast(Cone, self.shape)

    def terms(self, x: Vector) -> Float[Array, " terms"]:
        return self.slopes @ x + (self.bends * jnp.abs(x - self.kinks)).sum((1, 2))

    def gradients(self, x: Vector) -> Float[Array, "terms variables"]:
        """Of the terms, taken from the right at a kink."""
        return self.slopes + (self.bends * jnp.where(x >= self.kinks, 1.0, -1.0)).sum(1)

    def norm(self, x: Vector) -> Scalar:
        return norm_of(x, self.matrix @ x)

    def smooth(self, x: Vector) -> Scalar:
        """The objective less its cost."""
        return self.shape(self.norm(x), self.slopes[TILT] @ x)

    def smooth_gradient(self, x: Vector, product: Vector) -> Vector:
        """Given `Sx`. Differentiating `smooth` would take a second product, not knowing that `S` is symmetric."""
        norm, tilts = norm_of(x, product), self.slopes[TILT]
        by_norm, by_tilt = jax.grad(self.shape.__call__, (0, 1))(norm, tilts @ x)
        return by_norm / norm * product + by_tilt * tilts

    def objective(self, x: Vector) -> Scalar:
        return self.smooth(x) + self.terms(x)[COST]

    def row(self, row: int, x: Vector) -> Scalar:
        return self.terms(x)[:TILT][row]

    def with_profile(self, profile: PiecewisePolynomial) -> "Programme":
        return self._replace(shape=self.cone._replace(profile=profile))

    def with_cost(self, slopes: ArrayLike, bends: ArrayLike) -> "Programme":
        return self._replace(slopes=self.slopes.at[COST].set(slopes), bends=self.bends.at[COST].set(bends))

    def restricted(self, allowed: Bool[Array, " variables"]) -> "Programme":
        """With every other variable held at zero."""
        return self._replace(lower=jnp.where(allowed, self.lower, 0.0), upper=jnp.where(allowed, self.upper, 0.0))

    def bounding(self, row: ArrayLike, low: ArrayLike, high: ArrayLike = jnp.inf) -> "Programme":
        """With new bounds on one row."""
        chosen = jnp.arange(len(self.low)) == jnp.asarray(row) % len(self.low)
        return self._replace(low=jnp.where(chosen, low, self.low), high=jnp.where(chosen, high, self.high))

    def rewarding(self, row: ArrayLike, reward: ArrayLike) -> "Programme":
        """With `reward` times one row taken off the objective."""
        row = jnp.asarray(row) % len(self.low)
        share = jnp.where(jnp.arange(len(self.slopes)) == len(self.slopes) + COST, reward, 0.0)
        return self._replace(
            slopes=self.slopes - share[:, None] * self.slopes[row],
            bends=self.bends - share[:, None, None] * self.bends[row],
        )


def norm_of(x: Vector, product: Vector) -> Scalar:
    """The norm of `x`, given `Sx`."""
    return jnp.sqrt(jnp.maximum((x * product).sum(), 0) + APEX**2)
