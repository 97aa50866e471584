"""What a book would lose: given a shock, in a past episode, and on its worst days."""

from typing import Any

import numpy as np

import riskjax as rj
from riskjax.app.book import Book
from riskjax.app.holdings import places_of
from riskjax.app.outcome import Outcome, ShortTable, Topic, from_rows
from riskjax.app.settings import Risk
from riskjax.app.wording import percent
from riskjax.app.workspace import Workspace
from riskjax.data.panel import Panel
from riskjax.data.reading import Reading, day_bound
from riskjax.errors import collect_warnings, naming, warn
from riskjax.labels import listing
from riskjax.labels.periods import DAY
from riskjax.slips import find_slips

WORST_DAYS, NAMED = 10, 3
# Data may miss an episode's ends by a closed market's days, or by one of their own periods.
CLOSURE = 7


def add_stress(outcome: Outcome, settings: Risk, workspace: Workspace, reading: Reading, book: Book) -> None:
    names, period = reading.returns.names, reading.period.name
    rows = [_shocked(settings, outcome.model, names, book.weights)] if settings.shock else []
    if rows:
        outcome.facts.append(f"The shock takes one {period}. Its loss is the expected one, and its tail is given it.")
    if settings.replay:
        if not reading.dated:
            raise rj.InputError(f"{settings.files[0]} holds scenarios in no order, and --replay needs dates.")
        history = _whole_history(settings, workspace, [name for name, w in zip(names, book.weights, strict=True) if w])
        held = dict(zip(names, book.weights, strict=True))
        rows += [_replayed(episode, history, held) for episode in settings.replay]
        outcome.facts.append("An episode is replayed on today's positions, bought and held through it.")
    if rows:
        rows = [row | book.amounts(row, "loss", "var", "cvar") for row in rows]
        outcome.tables["stress"], outcome.data["stress"] = from_rows(rows), rows
        shown = {key: values for key, values in outcome.tables["stress"].items() if any(v is not None for v in values)}
        level = percent(settings.level)
        headings = {"var": f"VaR {level}", "cvar": f"CVaR {level}"}
        outcome.views.append(ShortTable("Stress tests", shown, headings, Topic.STRESS))
    if reading.dated:
        outcome.data["worst_days"] = worst = _worst(reading.returns, book)
        title = f"The worst {period}s of today's positions"
        outcome.details += [ShortTable(title, from_rows(worst), topic=Topic.STRESS)] * bool(worst)


def _shocked(settings: Risk, model: Any, names: list[str], weights: np.ndarray) -> dict[str, Any]:
    given = settings.shock or {}
    shock = {names[at]: size for at, size in zip(places_of(list(given), names, "--shock"), given.values(), strict=True)}
    if len(names) == 1:
        loss = var = cvar = -float(weights[0]) * shock[names[0]]
    else:
        law = rj.stress(model, weights, shock)
        loss, var, cvar = -float(law.mean()), float(rj.VaR(settings.level)(law)), float(rj.CVaR(settings.level)(law))
    test = ", ".join(f"{name} {100 * size:+.4g}%" for name, size in shock.items())
    return {"test": test, "loss": loss, "var": var, "cvar": cvar}


def _whole_history(settings: Risk, workspace: Workspace, held: list[str]) -> Reading:
    """An episode may lie outside the dates that are fitted, or on some that were dropped."""
    whole = settings.model_copy(update=dict.fromkeys(("start", "end", "frequency", "assets")))
    with collect_warnings():
        return workspace.read(whole, held, missing="keep")[0]


def _replayed(episode: str, history: Reading, held: dict[str, float]) -> dict[str, Any]:
    """From the close of the first day. A month, a year or a lone day counts whole."""
    (dates, names, values), (start, _, end) = history.returns, (part.strip() for part in episode.partition(":"))
    try:
        first, last = day_bound(start, "start"), day_bound(end or start, "end")
    except rj.InputError:
        raise rj.InputError(f"--replay takes dates such as 2020-02-19:2020-03-23, not {episode!r:.60}.") from None
    first += DAY * int(first == day_bound(start, "end") and first < last)
    inside, slack = (dates >= first) & (dates <= last), DAY * round(CLOSURE + 366 / history.period.per_year)
    with naming(f"--replay {episode}"):
        if not inside.any():
            raise rj.InputError(
                f"No return falls in it. Give START:END, in that order, from {dates[0]} to {dates[-1]}."
            )
        dates, values = dates[inside], values[inside]
        known = ~np.isnan(values)
        whole = known[dates <= dates[0] + slack].any(0) & known[dates >= dates[-1] - slack].any(0)
        if lacking := [name for name, ok in zip(names, whole, strict=True) if not ok]:
            raise rj.InputError(f"The data of {listing(lacking)} do not cover it. Choose another, or use --shock.")
    if dates[0] > first + slack or dates[-1] < last - slack:
        warn(f"--replay {episode}: the data cover only {dates[0]} to {dates[-1]} of it.")
    warn(*find_slips(values, names, dates, fractions=True))
    gain = (np.nanprod(1 + values, axis=0) - 1) @ [held[name] for name in names]
    return {"test": episode, "loss": -float(gain), "var": None, "cvar": None}


def _worst(returns: Panel, book: Book) -> list[dict[str, Any]]:
    """Among the dates on which every position has a return."""
    dates, names, values = returns
    gains = np.where(book.weights == 0, 0.0, values * book.weights)
    losses, rows = -gains.sum(axis=1), []
    for at in np.argsort(-losses)[: min(WORST_DAYS, np.count_nonzero(losses > 0))]:
        row = {"date": str(dates[at]), "loss": float(losses[at])}
        causes = [f"{names[a]} {values[at, a]:+.1%}" for a in np.argsort(gains[at])[:NAMED] if gains[at, a] < 0]
        rows.append(row | book.amounts(row, "loss") | {"chiefly_from": ", ".join(causes)})
    return rows
