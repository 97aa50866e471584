"""Strategies walked forward: each sees the past, and its holdings drift with prices until it decides again."""

import contextlib
import functools
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from riskjax.backtesting.holder import Holder, Window
from riskjax.backtesting.results import Walk, Walks
from riskjax.backtesting.schedule import dated, periods
from riskjax.backtesting.universe import universe
from riskjax.backtesting.walk_inputs import benchmark_series, holdings, trading_costs, with_listed_only
from riskjax.errors import InputError, collect_warnings, naming, warn
from riskjax.fitting.table import Returns
from riskjax.numerics.waiting import reporter
from riskjax.slips import find_slips

Strategy = Callable[[Any, Any], Any]


def walk_forward(
    returns: Any,
    strategy: Strategy | Mapping[str, Strategy],
    window: int = 1000,
    hold: int | str = 63,
    cost: Any = 0.0,
    *,
    expanding: bool = False,
    initial: Any = None,
    benchmark: Any = None,
    progress: bool | Callable[[int, int], Any] | None = None,
) -> Walk | Walks:
    """Every `hold` rows, trade to the weights that `strategy(past_returns, held_weights)` gives.

    Dated rows are put in order of time. The strategy sees the last `window` rows, or all earlier ones if `expanding`,
    of the assets that traded throughout the last `window`, and without NaN: a holiday is compounded into the next date.
    It gets a DataFrame and a Series, or arrays if `returns` is one. It gives an array, a dict or Series by name, or a
    portfolio result. If it raises, the holdings are kept and the reason is recorded. A dict of strategies gives
    `Walks`, which compares them on the same dates.

    `hold` may be "weekly", "monthly", "quarterly" or "yearly". The walk starts from the weights `initial`, or from
    cash. On a date with NaN a holding earns nothing, and at the next decision it is sold. `cost`, one number or one for
    each asset, is the share of each trade's value that is lost, and comes off the first return of the period.

    `benchmark` is a series of returns, or weights that are restored at each decision at no cost. `progress` is True,
    False or a function of the decisions made and their total; by default they are counted on a terminal.
    """
    table = dated(returns)
    warn(*find_slips(table.rows, table.names, table.dates, fractions=True))
    _require_simple(table)
    strategies, schedule = _named(strategy), periods(table.dates, window, hold, "hold", expanding)
    costs, nothing = trading_costs(cost, table), np.zeros(table.rows.shape[1])
    start = nothing if initial is None else holdings(initial, table, "initial")
    holders = {name: Holder(each, start, costs) for name, each in strategies.items()}
    index = None if benchmark is None else benchmark_series(benchmark, table, schedule[0][1].start)
    tracked = holdings(benchmark, table, "benchmark") if benchmark is not None and index is None else None
    tracker, report = Holder(None, nothing, nothing), reporter(progress, "decisions")

    labels = returns.columns if table.names and hasattr(returns, "iloc") else table.names
    for done, (past, coming) in enumerate(schedule, 1):
        listed, shown, history = universe(table.rows, past, window)
        columns, dates = None if labels is None else pd.Index(labels)[listed], table.dates[shown]
        slips = functools.partial(find_slips, history, columns, None if labels is None else dates)
        seen = Window(listed, history, dates, columns, slips, table.rows[coming], table.dates[coming])
        for name, holder in holders.items():
            with _in_strategy(name):
                holder.decide_and_hold(seen)
        if tracked is not None:
            tracker.hold(with_listed_only(tracked, listed), seen)
        if report:
            report(done, len(schedule))

    decisions, tested = table.dates[[coming.start for _, coming in schedule]], table.dates[schedule[0][1].start :]
    earned = index if tracked is None else np.concatenate(tracker.earned)
    against, walks = None if earned is None else pd.Series(earned, tested, name="benchmark"), {}
    for name, holder in holders.items():
        with _in_strategy(name):
            walks[name] = holder.walk(tested, decisions, labels, against)
    return Walks(walks) if isinstance(strategy, Mapping) else walks[None]


def _named(strategy: Any) -> dict[Any, Strategy]:
    strategies = dict(strategy) if isinstance(strategy, Mapping) else {None: strategy}
    if not strategies or not all(map(callable, strategies.values())):
        raise InputError(
            "strategy must be a function of the past returns and the held weights that gives new weights, or a dict "
            "of such functions by name."
        )
    return strategies


@contextlib.contextmanager
def _in_strategy(name: Any) -> Iterator[None]:
    """Among several, an error or a warning says whose it is."""
    if name is None:
        yield
        return
    with naming(whose := f"In {name!r}"), collect_warnings() as told:
        yield
    warn(*(f"{whose}: " + message for message in told))


def _require_simple(table: Returns) -> None:
    bad = np.argwhere((table.rows < -1) | np.isinf(table.rows))
    if bad.size:
        row, column = bad[0]
        raise InputError(
            f"{table.asset(column)} returns {table.rows[row, column]:g} at {table.date(row)}, which no simple return "
            "can. Give fractions, not percent or logs."
        )
