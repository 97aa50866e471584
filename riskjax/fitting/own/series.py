"""The likelihood of one series under any law."""

import dataclasses
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from riskjax.fitting.family import Family, SeriesLikelihood
from riskjax.fitting.own.chart import REACH, Chart, chart_of, judged
from riskjax.fitting.own.density import sample_log_densities
from riskjax.fitting.sample import Column, Sample
from riskjax.fitting.search.derivative import Search
from riskjax.fitting.search.newton import Vector
from riskjax.fitting.status import FitStatus
from riskjax.laws.families.normal import Normal
from riskjax.laws.law import Law
from riskjax.numerics.boundary import Scalar, nan_unless
from riskjax.numerics.domain import in_domain

# Laws are told apart by their characteristic functions at these frequencies, in inverse spreads.
FREQUENCIES = np.geomspace(0.1, 20.0, 32)


class LawLikelihood(SeriesLikelihood):
    """Its law is in the unit of the returns, since nothing says how its fields scale."""

    chart: Chart
    shared: bool = eqx.field(static=True)
    """Whether all the points share a few contours. Otherwise each goes through the law's own engine."""
    rough: bool = eqx.field(static=True, default=False)

    @classmethod
    def of(cls, law: Law) -> "LawLikelihood":
        chart, needed = chart_of(law, _signature)
        return cls(np.zeros((1, len(needed))), -REACH * needed, REACH * needed, chart, law._is_inverted())

    def family(self) -> Family:
        whole = dataclasses.replace(self, low=np.full(self.low.shape, -REACH), high=np.full(self.low.shape, REACH))
        return Family(
            self,
            (self.low < self.high).sum() - 3,
            self.chart.blueprint,
            unheld=Family(whole, self.low.size - 3, self.chart.blueprint),
            surer=dataclasses.replace(self, shared=False) if self.shared else None,
        )

    @property
    def is_normal(self) -> bool:
        return self.chart.blueprint.structure.node_data()[0] is Normal

    def search(self, sample: Sample) -> Search:
        return SeriesLikelihood.search(self.blurred(0.0), sample)

    def blurred(self, blur: Any) -> "LawLikelihood":
        """A start may make some returns too unlikely to compute, and a search must be able to leave it."""
        return dataclasses.replace(self, rough=True)

    def judge(self, point: Vector) -> tuple[Vector, Array, Array]:
        free, on_edge = judged(point, self.low, self.high)
        return point, free, FitStatus.BOUNDARY.value * on_edge

    def log_densities(self, parameters: Vector, sample: Sample) -> Column:
        law = self.chart.law(parameters)
        x = sample.centre + sample.scale * jnp.where(sample.weights > 0, sample.rows[:, 0], 0.0)
        values = sample_log_densities(law, x, self.rough) if self.shared else jax.vmap(law._logpdf)(x)
        return nan_unless(values + jnp.log(sample.scale), in_domain(law))

    def values(self, parameters: Vector, sample: Sample) -> tuple[Scalar, ...]:
        return self.chart.values(parameters)

    def moments(self, parameters: Vector, sample: Sample) -> tuple[Array, Any]:
        mean, variance = lax.stop_gradient(self.chart.law(parameters))._cumulants()[:2]
        return (mean - sample.centre) / sample.scale, variance < jnp.inf


def _signature(law: Law, start: Law) -> tuple[Array, Array]:
    cf = jnp.exp(law.cgf(1j * FREQUENCIES / start._spread()))
    return jnp.append(cf.real, cf.imag), jnp.zeros((2 * cf.size, 0))
