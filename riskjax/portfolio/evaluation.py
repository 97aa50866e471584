"""The figures of weights that no optimiser chose."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from riskjax.errors import InputError, warn
from riskjax.labels import Names, arranged, by_asset, keyed
from riskjax.laws.law import Law
from riskjax.models.model import Model, given_weights, require_model_and_measure
from riskjax.numerics.boundary import as_float, is_traced, nan_unless, require_x64
from riskjax.numerics.compilation import program
from riskjax.numerics.domain import in_domain, require_single
from riskjax.numerics.notes import notes_on
from riskjax.portfolio.benchmarks import benchmark_weights
from riskjax.portfolio.constraints import Constraints
from riskjax.portfolio.ledger import note_limits
from riskjax.portfolio.limits import Assets
from riskjax.portfolio.mandate import Mandate, resolve, takes_mandate
from riskjax.portfolio.result import MODEL, Figures, Portfolio, Prices, Status, as_portfolio
from riskjax.portfolio.unit_slips import benchmark_slips
from riskjax.risk.measure import RiskMeasure


def evaluate(
    model: Model,
    risk: RiskMeasure,
    weights: Any,
    constraints: Constraints | None = None,
    *,
    benchmark: Any = None,
    throw: bool = True,
) -> Portfolio:
    """A `Portfolio` of the given weights, under any measure. It claims no optimality, so its `gap` is NaN.

    `weights` are one portfolio's, a row for each of many, or a `Portfolio`; labels are matched. With `constraints`,
    trades pay their `cost` and the rest of the `budget` is cash at `cash_rate`; a limit may be broken, and
    `limits()` shows by how much. With a `benchmark`, the figures are those of `weights − benchmark`.
    """
    require_x64()
    require_model_and_measure(model, risk)
    books = _books(weights, model.names, model._count)
    if throw and books.ndim == 1:
        given_weights(books, None, model._count)  # For its warning of percentages.
    limits = None if constraints is None else resolve(constraints, model.names, model._count)
    benchmark = benchmark_weights(benchmark, Assets(model.names, model._count, np, None))
    if throw and benchmark is not None and not is_traced(benchmark, constraints, books):
        warn(*benchmark_slips(benchmark, limits.mandate.budget if limits else np.asarray(books).sum(-1).mean()))
    figures = _figures(model.unnamed(), risk, limits and limits.argument, books, benchmark)
    if throw and not is_traced(figures) and not (ok := np.asarray(figures.ok)).all():
        failed = np.asarray(books)[~ok][0] - (0.0 if benchmark is None else benchmark)
        risk(model.portfolio(failed))  # Which raises its own reason, unless the risk is infinite.
        raise InputError(
            f"{type(risk).__name__} is infinite for these weights: the model's tail is too heavy. "
            "Use VaR, or a family with lighter tails such as 'nig'."
        )
    axes = weights._axes if isinstance(weights, Portfolio) else min(books.ndim - 1, 1)
    portfolio = as_portfolio(figures, model.names, type(risk).__name__, False, axes)
    if not is_traced(figures):
        notes_on(portfolio)[MODEL] = model
        if limits:
            note_limits(portfolio, limits, lambda: figures)
    return portfolio


def _books(weights: Any, names: Names, count: int) -> Float[Array, "*points assets"]:
    if isinstance(weights, Portfolio):
        keys, weights = weights.names, weights.weights
        weights = weights if is_traced(weights) else np.asarray(weights)
        weights = arranged(keys, weights, names, count, "weights") if keys and names else weights
    if names and (labelled := keyed(weights)) and not hasattr(weights, "columns") and not is_traced(labelled[1]):
        # As after a trade list, which keeps the row of a holding that it sold.
        gone = [
            key for key, weight in weights.items() if isinstance(key, str) and key not in names and not np.any(weight)
        ]
        weights = (
            weights.drop(gone)
            if hasattr(weights, "drop")
            else {key: weights[key] for key in labelled[0] if key not in gone}
        )
    books = as_float(by_asset(weights, names, count, "weights"), "weights")
    if books.shape[-1:] != (count,) or not books.size:
        raise InputError(f"weights has shape {books.shape}, but the model has {count} assets. Give a number for each.")
    return books


@program()
@takes_mandate
def _figures(
    model: Model, risk: RiskMeasure, mandate: Mandate | None, books: Array, benchmark: Array | None
) -> Figures:
    require_single((model, risk))

    def law_of(weights: Array, against: Array | None) -> Law:
        law = model.portfolio(weights if against is None else weights - against)
        if mandate is None:
            return law
        cash = (mandate.budget if against is None else against.sum()) - weights.sum()
        return law + (cash * mandate.cash_rate - (mandate.costs * jnp.abs(weights - mandate.kinks)).sum())

    def one(weights: Array) -> Figures:
        law, cash = law_of(weights, benchmark), jnp.zeros(()) if mandate is None else mandate.budget - weights.sum()
        caps = mandate.risk_limits if mandate else ()
        risks = [
            nan_unless(cap.measure.evaluate(law_of(weights, cap.benchmark)), in_domain(cap.measure)) for cap in caps
        ]
        size = risk.evaluate(law)
        ok = jnp.isfinite(size) & in_domain((model, risk)) & jnp.isfinite(weights).all()
        skewness = jnp.where((weights != (0.0 if benchmark is None else benchmark)).any(), law.skewness(), 0.0)
        return Figures(
            weights=nan_unless(weights, ok),
            cash=nan_unless(cash, ok),
            mean=nan_unless(law.mean(), ok),
            risk=nan_unless(size, ok),
            skewness=nan_unless(skewness, ok),
            gap=jnp.full((), jnp.nan),
            ok=ok,
            status=jnp.where(ok, Status.OK, Status.INVALID),
            prices=Prices(jnp.array(risks, float)),
        )

    found = jax.vmap(one)(books.reshape(-1, books.shape[-1]))
    return jax.tree.map(lambda leaf: leaf.reshape(books.shape[:-1] + leaf.shape[1:]), found)
