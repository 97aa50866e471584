"""The report of `riskjax frontier`."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import riskjax as rj
from riskjax.app import mandate
from riskjax.app.outcome import Answer, Figure, Outcome, Part, Topic
from riskjax.app.posing import POINTS, Posed
from riskjax.app.report.rebalance import other_books, rebalance_parts
from riskjax.app.report.sentences import counted, dates_used, is_known, meaning, share
from riskjax.app.report.tails import tail_figures
from riskjax.charts import HELD, portfolios
from riskjax.charts.holdings import plot_contributions

# From so many assets on, compiling a profile takes less time than a law for each.
MANY_ASSETS = 500
ALONE = " Grey dots are the assets held alone, as the model sees them."


def frontier_report(outcome: Outcome, posed: Posed) -> Iterator[Part]:
    data, fitted, label = outcome.data, posed.fitted, f"{posed.label} in {posed.span.name}"
    names, weights, mean, risk = fitted.model.names, *(np.array(data[key]) for key in ("weights", "mean", "risk"))
    line, means, risks = (array[:, 0] if weights.ndim == 3 else array for array in (weights, mean, risk))
    # Not the first point: at the least risk, each asset's share of the risk is just its weight.
    best = int(np.argmax(means / np.where(risks > 0, risks, np.inf)))
    if mandate.objective(posed.settings):
        subject, others = "the portfolio", other_books(posed)
        yield _portfolio_answer(outcome, posed)
        yield _on_its_frontier(posed, {"This portfolio": (means[0], risks[0]), **others}, label)
        yield from rebalance_parts(outcome, posed, others)
    else:
        subject, assets = f"point {best + 1}", _assets_alone(posed)
        yield _frontier_answer(outcome, posed, means, risks, best)
        plot = portfolios.plot_frontier(names, line, means, risks, label, assets)
        yield Figure("Mean against risk", "Hover over a blue point for its holdings." + ALONE * bool(assets), plot)
        caption = "The holdings from the least risk, on the left, to the highest mean."
        yield Figure("Weights along the frontier", caption, portfolios.plot_weights_along(names, line, risks, label))
    if weights.ndim == 3:
        yield Figure(
            "The skewness surface",
            "From each point of the frontier, more skewness (a longer tail of gains, a shorter one of losses) "
            "costs more risk.",
            portfolios.plot_surface(names, weights, mean, risk, data["skewness"], label),
        )
    subject, held = subject + " less the benchmark" * (posed.against is not None), posed.active(line[best])
    if abs(held).max() < HELD:
        return
    gross = abs(held).sum()
    yield Figure(
        f"Risk contributions of {subject}",
        "This point has the highest mean for its risk. " * (len(line) > 1) + "Each side has a scale of its own.",
        plot_contributions(names, held, rj.contributions(fitted.model, posed.risk, held / gross) * gross),
        Topic.RISK,
    )
    if fitted.returns is not None:
        laws = {fitted.family: fitted.model._law_of(held)}
        yield from tail_figures(subject, fitted.returns @ held, fitted.weights, laws)


def _mean_in_words(posed: Posed, mean: float) -> tuple[str, str]:
    """The figure, and the time that it is for."""
    yearly = float(posed.span.annual(mean))
    return (f"{yearly:.1%}", "a year") if is_known(yearly) else (share(mean), f"in {posed.span.name}")


def _risk_in_words(posed: Posed) -> str:
    settings, span = posed.settings, posed.span
    return posed.label + meaning(settings.measure, settings.level, span.period.name, span.periods)


def _portfolio_answer(outcome: Outcome, posed: Posed) -> Answer:
    row = {key: values[0] for key, values in outcome.tables["frontier"].items()}
    (mean, time), beyond = _mean_in_words(posed, row["mean"]), " beyond the benchmark" * (posed.against is not None)
    sentences = [
        f"The portfolio holds {counted(row['holdings'], 'asset')}"
        + f" and {row['cash']:.0%} in cash" * (abs(row["cash"]) >= 0.005)
        + f", led by {row['largest']}" * bool(row["largest"])
        + ".",
        f"It is expected to earn {mean} {time}{beyond}.",
        f"Its {_risk_in_words(posed)} is {share(row['risk'])}{_evidence(row, posed)}.",
    ]
    headlines = {f"Mean {time}": mean, posed.label: share(row["risk"]), "Holdings": f"{row['holdings']:,}"}
    return Answer(sentences, headlines)


def _evidence(row: dict[str, Any], posed: Posed) -> str:
    if posed.span.periods > 1:  # History holds few long spans, and at means of its own.
        return ""
    found = {"history gives the same weights": row["historical_risk"], "dates held out give": row.get("held_out_risk")}
    return "".join(f"; {source} {share(value)}" for source, value in found.items() if is_known(value))


def _frontier_answer(outcome: Outcome, posed: Posed, means: np.ndarray, risks: np.ndarray, best: int) -> Answer:
    table = outcome.tables["frontier"]
    first, chosen = ({key: table[key][table["point"].index(point + 1)] for key in table} for point in (0, best))
    (low, time), (middle, _), (high, _) = (_mean_in_words(posed, means[point]) for point in (0, best, -1))
    beyond = " beyond the benchmark" * (posed.against is not None)
    sentences = [
        f"Of {counted(len(outcome.data['assets']), 'asset')}, the safest portfolio is expected to earn {low} {time}"
        f"{beyond}.",
        f"Its {_risk_in_words(posed)} is {share(risks[0])}{_evidence(first, posed)}.",
        f"The most for its risk comes from point {best + 1}, with a mean of {middle} at {share(risks[best])}"
        + f", led by {chosen['largest']}" * bool(chosen["largest"])
        + ".",
        f"The highest mean, {high}, takes a risk of {share(risks[-1])}.",
        dates_used(outcome.data),
    ]
    headlines = {f"Least {posed.label}": share(risks[0]), f"Its mean {time}": low}
    return Answer(
        sentences,
        headlines | {"Risk at the best ratio": share(risks[best]), f"Mean there, {time.removeprefix('in ')}": middle},
    )


def _on_its_frontier(posed: Posed, books: dict[str, tuple[float, float]], label: str) -> Figure:
    model, searched = posed.fitted.model, bool(posed.settings.min_position or posed.settings.max_holdings)
    limits = posed.limits.replace(min_position=None, max_holdings=None)
    options = {"constraints": limits, "benchmark": posed.against, "solver": posed.settings.solver, "throw": False}
    front = rj.frontier(model, posed.risk, POINTS, **options)
    if rj.Status.UNBOUNDED in np.asarray(front.status[1:]) and front.ok[0]:
        least = float(front.mean[0])
        reach = max(2 * (books["This portfolio"][0] - least), np.ptp(np.asarray(model.mean())))
        front = rj.frontier(model, posed.risk, targets=least + np.linspace(0, reach, POINTS), **options)
    weights, mean, risk = (np.asarray(each)[np.asarray(front.ok)] for each in (front.weights, front.mean, front.risk))
    assets = _assets_alone(posed) if len(books) == 1 else None
    caption = (
        "The line is the highest mean for each risk within the same limits"
        + ", but for those on the number and the least size of holdings" * searched
        + "."
        + " Other books need not keep to them." * (len(books) > 1)
    )
    plot = portfolios.plot_frontier(model.names, weights, mean, risk, label, assets, books)
    return Figure("The portfolio on its frontier", caption + ALONE * bool(assets), plot)


def _assets_alone(posed: Posed) -> tuple[Any, Any] | None:
    """Their means and their risks, which have no place among active figures."""
    model, risk = posed.fitted.model, posed.risk
    if posed.against is not None:
        return None
    if not isinstance(model, rj.NMVM) or model._count < MANY_ASSETS:
        return model.mean(), [float(risk(law)) for law in model._alone()]
    mu, gamma, deviations = np.asarray(model.mu), np.asarray(model.gamma), np.sqrt(model._dispersion.diagonal())
    standard = np.asarray(rj.risk_profile(model, risk).standard(gamma / deviations))
    return model.mean(), deviations * standard - risk.cash_slope * mu
