"""What a frontier costs in a batch, and what its gradient costs."""

from pathlib import Path

import jax
import jax.numpy as jnp

import riskjax as rj
from experiments.benchmarks.timing import duration, peak_gigabytes, table, timed
from experiments.market import simulate

MEMBERS = 1000


def solve(model: rj.NMVM) -> rj.Portfolio:
    return rj.frontier(model, rj.CVaR(0.95))


def run(data: Path) -> None:
    models = [rj.fit(simulate(20, seed=seed), "nig").model for seed in range(MEMBERS)]
    batch = jax.tree.map(lambda *leaves: jnp.stack(leaves), *models)
    single, batched = jax.jit(solve), jax.jit(jax.vmap(solve))
    alone = timed(lambda: [jax.block_until_ready(single(model)) for model in models]).seconds / MEMBERS
    together = timed(lambda: batched(batch))
    assert together.result.ok.all()
    each = together.seconds / MEMBERS
    row = [duration(alone), duration(each), f"{each / alone:.2f}", f"{peak_gigabytes():.2f} GB"]
    table(f"{MEMBERS:,} frontiers of 20 assets", ["one at a time", "each, in one batch", "ratio", "peak memory"], [row])

    gradient = jax.jit(jax.grad(lambda model: (solve(model).weights ** 2).sum()))
    rows = []
    for assets in (20, 100, 500):
        model = rj.fit(simulate(assets), "nig").model
        value, slope = (timed(lambda call=call, model=model: call(model)).seconds for call in (single, gradient))
        rows.append([assets, duration(value), duration(slope), f"{slope / value:.1f}"])
    table("Reverse gradient of a frontier's weights in the whole model", ["assets", "solve", "gradient", "ratio"], rows)
