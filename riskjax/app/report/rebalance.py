"""The report of one portfolio beside today's holdings and the benchmark."""

from collections.abc import Iterator

import numpy as np

from riskjax.app.outcome import Answer, Figure, Outcome, Part, ShortTable, Topic, columns, from_rows
from riskjax.app.posing import Posed
from riskjax.app.rebalance import SHOWN
from riskjax.app.report.sentences import dates_used, is_known, share
from riskjax.charts import HELD
from riskjax.charts.holdings import plot_bands_of, plot_books
from riskjax.labels import listing

BEFORE, AFTER, BENCHMARK = "Current holdings", "This portfolio", "Benchmark"
NAMED_LIMITS = 3


def other_books(posed: Posed) -> dict[str, tuple[float, float]]:
    """The mean and the risk of today's holdings and of the benchmark, as far as there are any."""
    return {name: _mean_and_risk(posed, weights) for name, weights in _others(posed).items()}


def _others(posed: Posed) -> dict[str, np.ndarray]:
    books = {BEFORE: posed.previous and posed.previous.weights, BENCHMARK: posed.benchmark}
    return {name: weights for name, weights in books.items() if weights is not None}


def _mean_and_risk(posed: Posed, weights: np.ndarray) -> tuple[float, float]:
    settings, active = posed.settings, posed.active(weights)
    interest = settings.cash_rate * (settings.budget * (posed.against is None) - active.sum())
    if not active.any():
        return interest, -posed.risk.cash_slope * interest
    law = posed.fitted.model._law_of(active)
    return float(law.mean()) + interest, float(posed.risk(law + interest if interest else law))


def rebalance_parts(outcome: Outcome, posed: Posed, others: dict[str, tuple[float, float]]) -> Iterator[Part]:
    data, names = outcome.data, posed.fitted.model.names
    books = {AFTER: np.array(data["weights"][0]), **_others(posed)}
    books = {name: books[name] for name in (BEFORE, AFTER, BENCHMARK) if name in books}
    yield _answer(outcome, posed, books, others)
    if others:
        figures = others | {AFTER: (data["mean"][0], data["risk"][0])}
        rows = [
            {
                "book": name,
                "annual_mean": float(posed.span.annual(figures[name][0])),
                "risk": figures[name][1],
                "holdings": int(np.sum(abs(weights) >= HELD)),
                "largest_weight": float(weights.max()),
            }
            for name, weights in books.items()
        ]
        sold = listing(posed.previous.gone) if posed.previous else ""
        caption = f"The current holdings are without {sold}, outside the model, as if that were cash." * bool(sold)
        title = "Before and after" if BEFORE in books else "Beside the benchmark"
        yield ShortTable(title, from_rows(rows), {"risk": posed.label}, Topic.RESULT, caption)
        yield Figure("The weights side by side", "", plot_books(names, books), Topic.HOLDINGS)
    if BEFORE in books and "trades" not in data and abs(change := books[AFTER] - books[BEFORE]).max() >= HELD:
        order = [at for at in np.argsort(-abs(change))[:SHOWN] if abs(change[at]) >= HELD]
        sides = {"previous": books[BEFORE][order], "change": change[order], "weight": books[AFTER][order]}
        table = columns(asset=np.array(names)[order], **sides)
        yield ShortTable("The largest trades, in weight", table, {"weight": "After"}, Topic.TRADES)
    if posed.bands:
        (sectors, members), low, high = posed.bands
        plot = plot_bands_of(sectors, {name: members @ weights for name, weights in books.items()}, low, high)
        yield Figure("Sectors against their bands", "The shaded range is what the mandate allows.", plot, Topic.SECTORS)


def _answer(outcome: Outcome, posed: Posed, books: dict[str, np.ndarray], others: dict[str, tuple]) -> Answer:
    data, sentences, headlines = outcome.data, [], {}
    if posed.previous:
        turnover = abs(books[AFTER] - books[BEFORE]).sum() + posed.previous.sold
        sentences.append(
            f"The current holdings have a risk of {share(others[BEFORE][1])}. Getting from there to here trades "
            f"{turnover:.1%} of the fund, purchases and sales together."
        )
        headlines["Turnover"] = f"{turnover:.1%}"
    if is_known(yearly := data.get("annual_tracking_error")):
        sentences.append(f"The tracking error is {data['annual_tracking_error']:.2%} a year.")
        headlines["Tracking error a year"] = f"{yearly:.2%}"
    for view in outcome.views:
        if view.topic == Topic.LIMITS:
            sentences.append(f"These limits bind: {listing(view.columns['limit'], NAMED_LIMITS)}.")
    return Answer([*sentences, dates_used(data)], headlines)
