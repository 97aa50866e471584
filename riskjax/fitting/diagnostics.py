"""Standard errors and goodness of fit for one series. Each is a program of its own, compiled only when asked for."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array

from riskjax.fitting.core import Table, standardise
from riskjax.fitting.em import Column
from riskjax.fitting.family import Likelihood
from riskjax.laws.law import Law
from riskjax.numerics.boundary import Scalar


@functools.partial(jax.jit, static_argnames=("law", "kinked"))
def standard_errors(
    likelihood: Likelihood, optimum: tuple[Any, Any], rows: Table, weights: Column, law: Callable, kinked: bool
) -> Law:
    """A tree like the law, of its fields' standard errors, from the observed information and the delta method.

    At a kink the Hessian misses the curvature, so the scores' outer product stands in for it.
    """
    sample = standardise(rows, weights)
    point, unravel = ravel_pytree(optimum[0])
    free = ravel_pytree(optimum[1])[0]

    def log_densities(point: Array) -> Column:
        return likelihood.log_densities(unravel(point), sample)

    if kinked:
        scores = jax.jacfwd(log_densities)(point)
        information = (scores.T * weights) @ scores
    else:
        information = -jax.hessian(lambda point: weights @ log_densities(point))(point)
    both = free & free[:, None]
    covariance = jnp.where(both, jnp.linalg.inv(jnp.where(both, information, jnp.eye(point.size))), 0)
    slopes = jax.jacfwd(lambda point: law(*likelihood.values(unravel(point), sample)))(point)
    return jax.tree.map(lambda slope: jnp.sqrt(slope @ covariance @ slope), slopes)


@jax.jit
def distances(law: Law, returns: Column, weights: Column) -> tuple[Scalar, Scalar]:
    """The Kolmogorov-Smirnov statistic and Anderson and Darling's `A²`."""
    order = jnp.argsort(returns)
    ordered, share = returns[order], weights[order] / weights.sum()
    after = jnp.cumsum(share)
    before = after - share
    below, above = law.cdf(ordered), law.sf(ordered)
    gaps = jnp.where(share > 0, jnp.maximum(after - below, below - before), 0)
    terms = jnp.where(share > 0, (after + before) * jnp.log(below) + (2 - after - before) * jnp.log(above), 0)
    return jnp.max(gaps), -weights.sum() * (1 + share @ terms)
