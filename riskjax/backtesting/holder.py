"""One strategy's book through a walk: what it decides, trades and earns in each window."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from riskjax.backtesting.journal import Journal
from riskjax.backtesting.results import Walk
from riskjax.backtesting.walk_inputs import given_by
from riskjax.errors import InputError, in_python
from riskjax.labels import date_label
from riskjax.numerics.notes import noted
from riskjax.portfolio.result import MODEL


class Window(NamedTuple):
    """What one decision may see, and the rows that it is for."""

    listed: np.ndarray
    past: np.ndarray
    past_dates: pd.Index
    columns: pd.Index | None
    """Of the listed assets, if they have names."""
    slips: Callable[[], list[str]]
    coming: np.ndarray
    coming_dates: pd.Index


class Holder:
    def __init__(self, strategy: Any, initial: np.ndarray, costs: np.ndarray) -> None:
        self.strategy, self.held, self.costs, self.from_cash = strategy, initial, costs, not initial.any()
        self.journal = Journal()
        self.earned: list[np.ndarray] = []
        self.chosen: list[np.ndarray] = []
        self.trades: list[np.ndarray] = []
        self.laws: dict[Any, Any] = {}

    def decide_and_hold(self, window: Window) -> None:
        new, date = self.held * window.listed, window.coming_dates[0]
        # Any error: a strategy may call any solver, and one bad window must not lose the run.
        with self.journal.window(date, Exception, window.slips):
            answer = self._ask(window)
            names = None if window.columns is None else tuple(map(str, window.columns))
            new[window.listed] = given_by(answer, names, window.past.shape[1], "The strategy's answer")
            self.laws[date] = _forecast(answer)
        self.hold(new, window)

    def hold(self, weights: np.ndarray, window: Window) -> None:
        trades = np.abs(weights - self.held)
        moves = np.cumprod(1 + np.nan_to_num(window.coming), axis=0)
        wealth = 1 + (moves - 1) @ weights
        if wealth.min() <= 0:
            ruin = date_label(window.coming_dates[np.argmax(wealth <= 0)])
            raise InputError(
                f"The portfolio loses all its value on {ruin}. Use less leverage, and give weights as fractions."
            )
        self.earned.append(wealth / np.append(1, wealth[:-1]) - 1)
        self.earned[-1][0] -= self.costs @ trades
        self.chosen.append(weights)
        self.trades.append(trades)
        self.held = weights * moves[-1] / wealth[-1]

    def walk(self, dates: pd.Index, decisions: pd.Index, labels: Any, benchmark: pd.Series | None) -> Walk:
        if len(self.journal.failures) == len(decisions):
            cause = self.journal.first_failure()
            if self.from_cash and "turnover" in cause:
                cause += in_python(" The walk started from cash: give the weights to start from as initial=.")
            raise InputError("The strategy failed in every window. " + cause)
        trades = np.array(self.trades)
        return Walk(
            pd.Series(np.concatenate(self.earned), dates, name="return"),
            pd.DataFrame(self.chosen, decisions, labels),
            pd.Series(trades.sum(axis=1), decisions, name="turnover"),
            *self.journal.close(len(decisions), "kept their holdings"),
            costs=pd.Series(trades @ self.costs, decisions, name="cost"),
            benchmark=benchmark,
            _laws=self.laws,
            _from_cash=self.from_cash,
        )

    def _ask(self, window: Window) -> Any:
        """The strategy gets copies, so it can neither change nor reach other rows."""
        if not window.past.size:
            raise InputError("No asset has a full window of returns.")
        past, held = window.past.copy(), self.held[window.listed]
        if window.columns is None:
            return self.strategy(past, held)
        return self.strategy(pd.DataFrame(past, window.past_dates, window.columns), pd.Series(held, window.columns))


def _forecast(answer: Any) -> Any:
    """The law of the weights under the model that chose them, if they came straight from an optimiser."""
    model = noted(answer, MODEL)
    return None if model is None else model._law_of(np.asarray(answer.weights))
