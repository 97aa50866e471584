"""VaR and CVaR at 99% for a batch of different laws, against SciPy's `norminvgauss`."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np
from scipy import stats

import riskjax as rj
from experiments.benchmarks.timing import duration, once, peak_gigabytes, table, timed
from experiments.references import reference

LEVEL = 0.99
NIG_LAWS, TEMPERED_LAWS, PEER_LAWS = 10_000, 1_000, 40


def nig_laws(random: np.random.Generator) -> rj.NIG:
    """Daily laws, from nearly normal to an excess kurtosis near 60."""
    alpha = random.uniform(20, 120, NIG_LAWS)
    beta = alpha * random.uniform(-0.5, 0.5, NIG_LAWS)
    return rj.NIG(alpha, beta, random.uniform(0.004, 0.03, NIG_LAWS), random.uniform(-0.001, 0.001, NIG_LAWS))


def tempered_laws(family: str, random: np.random.Generator) -> rj.Law:
    """Kim and Rachev's fitted law, with each parameter moved by up to a fifth."""
    fitted = next(row for row in reference("tempered-stable.jsonl") if row["id"] == f"{family.lower()}-paper")
    moved = {name: value * random.uniform(0.8, 1.2, TEMPERED_LAWS) for name, value in fitted["params"].items()}
    return getattr(rj, family)(**moved)


def by_scipy(alpha: float, beta: float, delta: float, mu: float) -> tuple[float, float]:
    law = stats.norminvgauss(alpha * delta, beta * delta, mu, delta)
    quantile = law.ppf(1 - LEVEL)
    return -quantile, -law.expect(lambda x: x, ub=quantile) / (1 - LEVEL)


def risks(law: rj.Law) -> tuple[jax.Array, jax.Array]:
    return rj.VaR(LEVEL)(law), rj.CVaR(LEVEL)(law)


def per_law(function: Callable[[Any], Any], laws: rj.Law) -> tuple[np.ndarray, float, float]:
    """The results, the seconds a law, and the seconds of the first call."""
    batched = jax.jit(jax.vmap(function))
    timing = timed(lambda: batched(laws), budget=1.0)
    results = np.array(jax.tree.leaves(timing.result))
    if not np.isfinite(results).all():
        raise rj.ConvergenceError(f"Some of the {type(laws).__name__} laws gave no result, so their time says nothing.")
    return results, timing.seconds / results.shape[1], timing.first


def run(data: Path) -> None:
    random = np.random.default_rng(0)
    nig = nig_laws(random)
    some = np.array(jax.tree.leaves(nig)).T[:PEER_LAWS]
    by_scipy(*some[0])
    peer_risks, peer_seconds = once(lambda: np.array([by_scipy(*parameters) for parameters in some]))
    peer = peer_seconds / PEER_LAWS

    rows, checks = [], []
    for family in ["NIG", "CTS", "NTS", "MTS", "KR", "RDTS"]:
        laws = nig if family == "NIG" else tempered_laws(family, random)
        values, seconds, first = per_law(risks, laws)
        _, cvar_seconds, _ = per_law(rj.CVaR(LEVEL), laws)
        _, gradient_seconds, _ = per_law(jax.grad(rj.CVaR(LEVEL)), laws)
        figures = [
            duration(seconds),
            f"{peer / seconds:,.0f}×",
            f"{gradient_seconds / cvar_seconds:.1f}×",
            duration(first),
        ]
        rows.append([family, f"{values.shape[1]:,}", *figures])
        if family == "NIG":
            difference = np.abs(values.T[:PEER_LAWS] / peer_risks - 1).max()
            checks.append([duration(peer), f"{difference:.0e}", f"{peak_gigabytes():.2f} GB"])
    header = ["law", "batch", "time a law", "against SciPy's NIG", "CVaR's gradient / CVaR", "first call"]
    table("VaR and CVaR at 99% under vmap", header, rows)
    table("The NIG batch", ["SciPy, time a law", "largest difference from SciPy", "our peak memory"], checks)
