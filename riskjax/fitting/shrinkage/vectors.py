"""Stein's shrinkage of a mean or a skew for each asset."""

import numpy as np
from jaxtyping import Array, Float

from riskjax.fitting.backend import held, namespace
from riskjax.fitting.matrices import in_units, sum_of_squares
from riskjax.fitting.sample import Matrix, Sample, effective_dates
from riskjax.numerics.boundary import Scalar

PerAsset = Float[Array, " assets"]

# Midpoints over the intensity, which give its posterior mean to 1e-3 at worst.
INTENSITY_NODES = 512
# An asset with under this share of the median deviation is nearly cash. Its mean is a rate, known well and unlike a
# reward for risk, so it neither sets the target nor moves toward it.
CASH_LIKE = 0.15


def mean_shift(sample: Sample, correlation: Matrix) -> tuple[PerAsset, Scalar]:
    """How far each mean moves, in its own deviations, and the intensity.

    The target is in proportion to each asset's deviation, up to the median one: so stocks are treated alike, and a
    quiet asset is not expected to earn what they do.
    """
    xp, scale = namespace(sample), sample.scale
    median = xp.median(scale)
    risky = scale / xp.hypot(scale, CASH_LIKE * median)
    mean, target = risky * sample.centre / scale, risky * xp.minimum(1, median / scale)
    shrunk, intensity = toward_line(mean, target, in_units(correlation, risky), effective_dates(sample.weights))
    return risky * (shrunk - mean), intensity


def toward_line(estimate: PerAsset, direction: PerAsset, noise: Matrix, information: Scalar) -> tuple[PerAsset, Scalar]:
    """Shrinkage toward a multiple of `direction`, of an estimate with covariance `noise / information`.

    The intensity is its posterior mean under a flat prior (Strawderman, 1971). It is near James and Stein's but never
    reaches 1, where every asset would have one mean and a frontier would be one point.
    """
    xp = namespace(estimate)
    unit = direction / xp.sqrt(direction @ direction + 1e-300)
    residual = estimate - unit * (unit @ estimate)
    # The trace and squared norm of the noise with `unit` projected out: Satterthwaite's degrees of freedom.
    pulled = noise @ unit
    trace = noise.trace() - unit @ pulled
    freedom = trace**2 / xp.maximum(
        sum_of_squares(noise) - 2 * pulled @ pulled + (unit @ pulled) ** 2, trace**2 / len(unit)
    )
    statistic = freedom * information * (residual @ residual) / trace
    nodes = (np.arange(INTENSITY_NODES) + 0.5) / INTENSITY_NODES
    logs = (freedom * np.log(nodes) - statistic * nodes) / 2
    # XLA may compute the logs twice with other rounding, and the derivative of a maximum that none equals is NaN.
    posterior = xp.exp(logs - held(logs).max())
    intensity = posterior @ nodes / posterior.sum()
    return estimate - intensity * residual, intensity
