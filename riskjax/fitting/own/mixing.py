"""A normal mixture over any mixing law, in any dimension: on a grid if it has a density, and else by its cgf."""

import dataclasses
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from riskjax.fitting.family import Family, Nodes, TailSearch
from riskjax.fitting.fields import Blueprint
from riskjax.fitting.likelihood.em import Latent, MixtureLikelihood, Parameters
from riskjax.fitting.likelihood.subordinated import GridLikelihood
from riskjax.fitting.own.chart import REACH, Chart, chart_of, judged
from riskjax.fitting.sample import Column, Sample
from riskjax.fitting.search.newton import Vector
from riskjax.fitting.status import FitStatus
from riskjax.laws.quadrature.mixing import MixingLaw
from riskjax.laws.quadrature.mixture import NormalMixture
from riskjax.numerics.boundary import Scalar, nan_unless
from riskjax.numerics.domain import in_domain

# With several shapes, the relative error in a CVaR that a move of 1 from the start is as bad as.
PULL = 0.005
# A grid spans the range in which some integrand is within exp(-DROP) of its peak, as this many points find it, and at
# most ±FARTHEST in log Z.
DROP, SCANNED, FARTHEST = 32.0, 384, 200.0
# The law itself takes this many nodes, and the rows' posteriors more as they narrow with the root of the assets.
NODES, NODES_PER_ROOT = 192, 10
# The trapezoid rule gives about eight digits while the mean second difference of a log density is below this.
ROUGHEST = 1.0


@dataclasses.dataclass(frozen=True)
class _MixtureBlueprint:
    mixing: Blueprint

    def __call__(self, *values: Any) -> NormalMixture:
        return NormalMixture(self.mixing(*values[:-3]), *values[-3:])


class _AnyMixing(MixtureLikelihood):
    """The shape is the chart's coordinates. One that only scales `Z` is held, since `sigma` does the same."""

    chart: Chart

    @classmethod
    def of(cls, mixing: MixingLaw) -> Self:
        chart, needed = chart_of(mixing, cls._signature)  # type: ignore[attr-defined]
        return cls(np.zeros((1, len(needed))), -REACH * needed, REACH * needed, chart)

    def family(self) -> Family:
        count, blueprint = (self.low < self.high).sum(), self.chart.blueprint
        pull = PULL * (count > 1) * np.ones(self.low.shape)
        tails = TailSearch(self.starts, self.low[None], self.high[None], np.ones(1), pull)
        whole = dataclasses.replace(self, low=np.full(self.low.shape, -REACH), high=np.full(self.low.shape, REACH))
        unheld = Family(whole, self.low.size, _MixtureBlueprint(blueprint), blueprint)
        return unheld._replace(likelihood=self, shapes=count, tails=tails, unheld=unheld)

    def judge(self, shape: Vector) -> tuple[Vector, Array, Array]:
        free, on_edge = judged(shape, self.low, self.high)
        return shape, free, FitStatus.BOUNDARY.value * on_edge


class DensityLikelihood(_AnyMixing, GridLikelihood):
    """EM sees `Z` over `exp E log Z`, which is of the order of 1 whatever the shape."""

    @staticmethod
    def _signature(law: MixingLaw, start: MixingLaw) -> tuple[Array, Array]:
        centre, width = start._peak(0.0, 0.0, 0.0)
        t = centre + width * np.linspace(-1.5, 1.5, 64)
        kernel, slope = jax.jvp(law._log_kernel, (t,), (jnp.ones_like(t),))
        root = lax.stop_gradient(jnp.sqrt(jax.nn.softmax(kernel)))
        return root * (kernel - root**2 @ kernel), jnp.stack([root, root * slope], axis=1)

    def _prior(self, shape: Vector) -> tuple[MixingLaw, Array, Array, Scalar]:
        """The law; nodes in `log Z` as far as its variance reaches, and their probabilities; the log of its area."""
        law = self.chart.law(shape)
        centre, width = law._peak(0.0, 0.0, 0.0)
        scanned = _scanned(centre, width)
        kernel = lax.stop_gradient(law)._log_kernel(centre + width * jnp.sinh(scanned))
        heights = kernel + np.array([[0.0], [2.0]]) * width * jnp.sinh(scanned)
        # Where Z has no variance, the second integrand peaks at the very end.
        u, step = _spanning(
            scanned, jnp.where(jnp.nanargmax(heights, 1)[:, None] < SCANNED - 1, heights, kernel), NODES
        )
        t = centre + width * jnp.sinh(u)
        masses = _log_masses(law, t, step * width * jnp.cosh(u))
        area, probability = jax.nn.logsumexp(masses), jax.nn.softmax(masses)
        ended = probability[0] + probability[-1] < 1e-9
        return law, t, probability, nan_unless(area, ended & _is_resolved(masses) & in_domain(law))

    def grid(self, shape: Vector, skew: Scalar, assets: int, extremes: Array) -> tuple[Array, Array]:
        law, nodes, probability, area = self._prior(shape)
        log_unit = probability @ nodes
        centre, width = law._peak(0.0, 0.0, 0.0)
        scanned = lax.stop_gradient(centre - log_unit + width * jnp.sinh(_scanned(centre, width)))
        tilts = -(assets * scanned + extremes[:, None] * jnp.exp(-scanned) + skew * jnp.exp(scanned)) / 2
        heights = lax.stop_gradient(law._log_kernel(scanned + log_unit) + tilts)
        t, step = _spanning(scanned, heights, NODES + int(NODES_PER_ROOT * assets**0.5))
        masses = _log_masses(law, t + log_unit, step) - area
        return t, nan_unless(masses, _is_resolved(masses))

    def nodes(self, shapes: Array, log_deviation: Array) -> Any:
        def one(shape: Vector) -> tuple[Array, Array]:
            law, t, probability, area = self._prior(shape)
            return jnp.exp(t - probability @ t), nan_unless(probability, jnp.isfinite(area) & (law._tail_index() > 2))

        return Nodes(*jax.vmap(one, 1)(shapes))

    def mixing(self, shape: Vector, log_scale: Scalar) -> tuple[tuple[Scalar, ...], Scalar]:
        _, t, probability, _ = self._prior(shape)
        return self.chart.values(shape), jnp.exp(-probability @ t)

    def concentration(self, shape: Vector) -> Scalar:
        _, t, probability, _ = self._prior(shape)
        return 1 / (probability @ (t - probability @ t) ** 2)

    def mean_and_index(self, shape: Vector, log_scale: Scalar) -> tuple[Any, Any]:
        law, t, probability, _ = self._prior(shape)
        return probability @ jnp.exp(t - probability @ t), law._tail_index()


class ClockLikelihood(_AnyMixing):
    """For a mixing law known by its cgf, which only a fit to the tails can use. It sees `Z` in the law's own unit."""

    has_density: ClassVar[bool] = False

    @staticmethod
    def _signature(law: MixingLaw, start: MixingLaw) -> tuple[Array, Array]:
        t = np.geomspace(0.02, 50.0, 32) * (0.5j - 1) / start._cumulants()[0]
        value, slope = jax.jvp(lambda t: jnp.exp(law.cgf(t)), (t,), (t,))
        return jnp.append(value.real, value.imag), jnp.append(slope.real, slope.imag)[:, None]

    def nodes(self, shapes: Array, log_deviation: Array) -> Any:
        return jax.vmap(self.chart.law, 1, axis_size=shapes.shape[1])(shapes)

    def mixing(self, shape: Vector, log_scale: Scalar) -> tuple[tuple[Scalar, ...], Scalar]:
        return self.chart.values(shape), jnp.ones(())

    def mean_and_index(self, shape: Vector, log_scale: Scalar) -> tuple[Any, Any]:
        return self.chart.law(shape)._cumulants()[0], np.inf

    def log_densities(self, parameters: Parameters, sample: Sample) -> Column:
        """The Fourier engine gives those of one series. Those of many assets are NaN."""
        mu, gamma, sigma, shape = parameters
        if mu.size > 1:
            return jnp.nan * sample.weights
        law = NormalMixture(self.chart.law(shape), mu[0], gamma[0], jnp.sqrt(sigma[0, 0]))
        return jax.vmap(law._logpdf)(sample.rows[:, 0])

    def posterior(
        self, shape: Vector, assets: int, distance: Column, skew: Scalar, log_scale: Scalar
    ) -> tuple[Column, Latent]:
        raise self.chart.law(shape)._no_density()

    def concentration(self, shape: Vector) -> Scalar:
        raise self.chart.law(shape)._no_density()


def _scanned(centre: Scalar, width: Scalar) -> Array:
    """Points `u`, for `log Z = centre + width·sinh(u)`."""
    return jnp.arcsinh(FARTHEST / width) * np.linspace(-1, 1, SCANNED)


def _spanning(scanned: Array, heights: Array, count: int) -> tuple[Array, Scalar]:
    """Even nodes, and their step, across the points at which any row of log integrands matters."""
    heights = jnp.where(jnp.isfinite(heights), heights, -jnp.inf)
    notable = (heights > heights.max(axis=1, keepdims=True) - DROP).any(axis=0)
    low = scanned[jnp.maximum(jnp.argmax(notable) - 1, 0)]
    high = scanned[::-1][jnp.maximum(jnp.argmax(notable[::-1]) - 1, 0)]
    return low + (high - low) * np.linspace(0, 1, count), (high - low) / (count - 1)


def _log_masses(law: MixingLaw, t: Array, widths: Array) -> Array:
    return law._log_kernel(t) + jnp.log(widths)


def _is_resolved(log_masses: Array) -> Array:
    return jax.nn.softmax(log_masses)[1:-1] @ jnp.abs(jnp.diff(log_masses, 2)) < ROUGHEST
