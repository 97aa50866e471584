"""What comes with one portfolio under a mandate: its sectors, its trades, and the limits that bind."""

import re
from typing import Any

import numpy as np

import riskjax as rj
from riskjax.app.holdings import in_order
from riskjax.app.outcome import Outcome, ShortTable, Topic, columns, picked, to_rows
from riskjax.app.posing import Posed, lists_limits
from riskjax.errors import InputError, collect_warnings, message_of, warn

# So many rows are shown, and up to the second number a report lists all. `trades.csv` always does.
SHOWN, LISTED = 15, 80
# Rounding breaks a limit that binds by a little as a rule. It is warned of beyond this share of the book, or of a cap
# on risk.
LARGE_BREACH, LARGE_RISK_BREACH = 0.005, 0.02


def add_rebalance(outcome: Outcome, posed: Posed, result: Any) -> None:
    weights = np.asarray(result.weights)
    if posed.benchmark is not None:
        outcome.data["benchmark"] = posed.benchmark.tolist()
        _add_tracking_error(outcome, posed, weights)
    if posed.bands:
        _add_sectors(outcome, posed, weights)
    rounded = _add_trades(outcome, posed, result) if posed.previous and posed.previous.account else None
    if lists_limits(posed.settings):
        _add_limits(outcome, posed, result.limits(), rounded)


def _add_tracking_error(outcome: Outcome, posed: Posed, weights: np.ndarray) -> None:
    active = weights - posed.benchmark
    error = float(rj.StandardDeviation()(posed.fitted.model._law_of(active))) if active.any() else 0.0
    yearly = error * posed.span.per_year**0.5
    outcome.data |= {"tracking_error": error, "annual_tracking_error": yearly}
    outcome.facts.append(
        f"The tracking error is {error:.3%} in {posed.span.name}"
        + f", or {yearly:.2%} a year" * (yearly == yearly)
        + "."
    )


def _add_sectors(outcome: Outcome, posed: Posed, weights: np.ndarray) -> None:
    assert posed.bands
    (names, members), low, high = posed.bands
    books = {"previous": posed.previous and posed.previous.weights, "benchmark": posed.benchmark, "weight": weights}
    sums = {key: members @ book for key, book in books.items() if book is not None}
    ends = {key: np.where(np.isfinite(end), end, np.nan) for key, end in {"least": low, "most": high}.items()}
    table = outcome.tables["sectors"] = columns(sector=names, **sums, **ends)
    outcome.data["sectors"] = to_rows(table)
    shown = [key for key in table if key not in ends or np.isfinite(ends[key]).any()]
    outcome.views.append(ShortTable("Its sectors", picked(table, shown), topic=Topic.SECTORS))


def _add_trades(outcome: Outcome, posed: Posed, result: Any) -> Any:
    """Returns the limits as the rounded book uses them."""
    assert posed.previous and posed.previous.account
    (shares, prices, cash), names, lot = posed.previous.account, posed.reading.returns.names, posed.settings.lot
    lots = dict(zip(names, in_order(lot, names, "lot", 1.0), strict=True)) if isinstance(lot, dict) else lot
    try:
        trades = rj.trade_list(result, shares, prices, cash, 1 if lots is None else lots)
    except InputError as error:
        if lot is not None:
            raise
        warn("There is no list of trades. " + message_of(error))
        return None
    rounded, left = trades["weight"][names].to_numpy(), trades.attrs["cash"]
    trades = trades[(trades["before"] != 0) | (trades["after"] != 0)]
    price = np.array([prices[name] for name in trades.index])
    table = columns(asset=trades.index, **trades, price=price, trade_value=trades["trade"] * price)
    outcome.tables["trades"] = table
    sizes = np.array(table["trade_value"])
    largest = np.argsort(-abs(sizes))[: min(SHOWN, np.count_nonzero(sizes))]
    keys = ["asset", "before", "trade", "after", "price", "trade_value", "weight"]
    if len(largest):
        outcome.views.append(
            ShortTable("The largest trades, in shares", picked(table, keys, largest), {}, Topic.TRADES)
        )
    if len(largest) < len(sizes) <= LISTED:
        outcome.details.append(ShortTable("All holdings and trades", picked(table, keys), topic=Topic.APPENDIX))
    outcome.facts.append(
        f"The trades buy {sizes[sizes > 0].sum():,.0f} and sell {abs(sizes[sizes < 0].sum()):,.0f} at the prices of "
        f"{posed.reading.returns.dates[-1]}, and leave {left:,.2f} in cash, before any fees."
    )

    books = np.stack([posed.previous.weights, result.weights, rounded])
    with collect_warnings():
        found = rj.evaluate(posed.fitted.model, posed.risk, books, posed.limits, benchmark=posed.against, throw=False)
    mean = np.asarray(found.mean)
    figures = {"mean": mean, "annual_mean": posed.span.annual(mean), "risk": found.risk, "cash": found.cash}
    rounding = columns(book=["before", "optimum", "rounded"], **figures)
    # The risk of a holding outside the model is unknown.
    rounding = picked(rounding, rounding, range(bool(posed.previous.gone), len(books)))
    outcome.views.append(ShortTable("What rounding to whole lots does", rounding, {"risk": posed.label}, Topic.TRADES))
    outcome.data |= {"trades": to_rows(table), "cash_left": left, "rounding": to_rows(rounding)}
    return found.limits().loc[len(books) - 1]


def _add_limits(outcome: Outcome, posed: Posed, limits: Any, rounded: Any) -> None:
    if rounded is not None:
        limits = limits.assign(rounded_use=rounded["use"].to_numpy(), rounded_breach=rounded["breach"].to_numpy())
    limits.index = [_named(label, posed) for label in limits.index]
    if posed.previous and "turnover" in limits.index:
        limits.loc["turnover", limits.columns.intersection(["high", "bound", "use", "rounded_use"])] += (
            posed.previous.sold
        )
    table = outcome.tables["limits"] = columns(limit=limits.index, **limits)
    outcome.data["limits"] = to_rows(table)
    # The budget is no choice, and a long-only book leaves out many assets.
    usual = (limits.index == "budget") | ((limits["kind"] == "asset") & (limits["bound"] == 0)).to_numpy()
    breach = np.zeros(len(limits)) if rounded is None else limits["rounded_breach"].to_numpy() * ~usual
    binding = np.flatnonzero((limits["binds"].to_numpy() & ~usual) | (breach > 0))
    rows = binding[np.lexsort((-limits["price"].to_numpy()[binding], limits["kind"].to_numpy()[binding] == "asset"))]
    if not len(rows):
        outcome.facts.append("No limit binds, other than the budget and bounds of 0.")
        return
    shown = picked(table, ["limit", "side", "bound", "price", "rounded_use"], rows[:SHOWN])
    for key in {"bound", "rounded_use"} & set(shown):
        shown[key] = [
            round(x) if name == "max_holdings" else x for name, x in zip(shown["limit"], shown[key], strict=True)
        ]
    outcome.facts.append("A limit's price is the fall in the least risk at this mean, for each unit that it gives way.")
    title = "The limits that bind" + f", {SHOWN} of {len(rows)}" * (len(rows) > SHOWN)
    outcome.views.append(ShortTable(title, shown, {}, Topic.LIMITS, outcome.facts[-1]))
    allowed = np.where(limits["kind"] == "risk", LARGE_RISK_BREACH * abs(limits["bound"]), LARGE_BREACH)
    for name, row in limits[breach > allowed].head(3).iterrows():
        warn(f"Rounded to whole lots, {name} is {row['rounded_use']:.3%}, beyond its limit. Try a smaller --lot.")


def _named(label: str, posed: Posed) -> str:
    """As the settings name it."""
    if row := re.fullmatch(r"linear row (\d+)", label):
        return f"linear {list(posed.settings.linear)[int(row[1])]}"
    return re.sub(
        r"""^(?:group (['"])(sector .*)\1|(asset|group) (['"])(.*)\4)$""", lambda m: m[2] or f"{m[3]} {m[5]}", label
    )
