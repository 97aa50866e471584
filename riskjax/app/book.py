"""The book of `riskjax risk`: its weights, the base that they are shares of, and a trade."""

from typing import Any, NamedTuple

import numpy as np

from riskjax.app.holdings import as_holdings, by_any_name, ordered, with_known_names
from riskjax.app.settings import Risk
from riskjax.app.workspace import AssetReturns, Workspace
from riskjax.data.holdings import read_trades
from riskjax.data.positions import Holdings
from riskjax.data.reading import Reading
from riskjax.errors import InputError, naming, warn

# A net value under this share of the gross is no base: a small change in it would change every percentage.
LEAST_NET = 0.2
# Numbers with no unit that add up to more than this, signs aside, are money.
LARGEST_PARTS = 1000


class Book(NamedTuple):
    """Positions in the order of the returns."""

    weights: np.ndarray
    base: float | None = None
    """The money that a weight of 1 stands for, if that is known."""
    base_kind: str | None = None
    """`nav`, `net` or `gross`."""
    trade: np.ndarray | None = None
    """Its changes to the weights."""

    def amounts(self, row: dict[str, Any], *keys: str) -> dict[str, Any]:
        """Those of a row's figures in currency, if they can be."""
        return {f"{key}_amount": None if row[key] is None else row[key] * self.base for key in keys if self.base}

    def data(self) -> dict[str, Any]:
        exposures = {"gross": float(abs(self.weights).sum()), "net": float(self.weights.sum())}
        return {"base": self.base, "base_kind": self.base_kind, **exposures, **self.amounts(exposures, *exposures)}

    def facts(self) -> list[str]:
        if not self.base:
            return []
        long, short = (self.base * np.maximum(sign * self.weights, 0).sum() for sign in (1, -1))
        base = "the NAV" if self.base_kind == "nav" else f"the {self.base_kind} value"
        sides = (
            f"The book is {long:,.0f} long and {short:,.0f} short: {long + short:,.0f} gross, {long - short:,.0f} net. "
        )
        return [sides * bool(short) + f"Percentages are of {base}, {self.base:,.0f}."]


def read_book(workspace: Workspace, settings: Any) -> tuple[Reading, AssetReturns, Book]:
    """With the returns of what is held, shocked or traded. Only `risk` has the last two, and a NAV."""
    given, nav, trade = settings.weights, getattr(settings, "nav", None), None
    held = None if given in (None, "equal") else as_holdings(given, settings)
    if held and not held.amounts.any():
        raise InputError("The weights hold nothing but cash, so there is no risk to measure.")
    if getattr(settings, "trade", None) is not None:
        trade = _trades(settings, held)
    if held is None:
        reading, returns = workspace.read(settings)
        count = len(returns.columns) if given else 1
        book = Book(np.full(count, 1 / count), nav, "nav" if nav else None)
    else:
        others = [*(trade.names if trade else ()), *(getattr(settings, "shock", None) or ())]
        reading, returns = by_any_name(held, lambda names: workspace.read(settings, [*names, *others]))
        book = _book(with_known_names(held, given, reading, "weights"), given, reading, nav)
    if trade is None:
        return reading, returns, book
    trade = with_known_names(trade, settings.trade, reading, "trade")
    with naming(settings.trade if isinstance(settings.trade, str) else "trade"):
        changes = trade.in_money(reading.last_prices).amounts
        if _is_money(trade) and not book.base:
            raise InputError(
                "The trade is in money or shares, and the holdings are weights. Give their worth as --nav."
            )
        if trade.unit == "parts" and not _is_money(trade):
            raise InputError("Its weights are too large for fractions. Write percentages with their % sign.")
    scale = book.base if book.base and _is_money(trade) else 1.0
    return reading, returns, book._replace(trade=ordered(trade, changes / scale, reading, "trade"))


def _trades(settings: Risk, held: Holdings | None) -> Holdings:
    if isinstance(settings.trade, str):
        return read_trades(settings.trade, held.unit if held else "fractions", settings.decimal, settings.encoding)
    return as_holdings(settings.trade or {}, settings)


def _is_money(held: Holdings) -> bool:
    return held.unit in ("money", "shares") or bool(abs(held.amounts).sum() > LARGEST_PARTS)


def _book(held: Holdings, given: Any, reading: Reading, nav: float | None) -> Book:
    source, is_money = given if isinstance(given, str) else "weights", _is_money(held)
    held = held._replace(unit="money") if is_money and held.unit != "shares" else held
    with naming(source):
        amounts = held.in_money(reading.last_prices).amounts
        net, gross = float(amounts.sum() + held.cash), float(abs(amounts).sum())
        base, kind = (net, "net") if net >= LEAST_NET * gross else (gross, "gross")
        base, kind = (nav, "nav") if nav and is_money else (base, kind)
        weights, notices = held.weights(reading.last_prices, None if kind == "net" else base)
    if kind == "gross" and held.unit != "fractions":
        notices.append(
            f"The net value, {round(net, 2):,.12g}, is under a fifth of the gross, {round(gross, 2):,.12g}, so "
            "percentages are of the gross." + " --nav gives another base." * is_money
        )
    warn(*(f"{source}: {notice}" for notice in notices if isinstance(given, str) or held.unit != "fractions"))
    if kind == "nav" and not 0.01 < gross / base < 100:
        warn(f"The positions are {gross / base:.3g} times --nav {nav:,.12g}. Give both in the same unit.")
    weights = ordered(held, weights, reading, "weights")
    return Book(weights, base, kind) if is_money else Book(weights, nav, "nav" if nav else None)
