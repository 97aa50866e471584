"""`--previous`: today's holdings as weights, those that have left the universe, and the shares behind them."""

import contextlib
import difflib
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from riskjax.app.holdings import as_holdings, in_order, places_of
from riskjax.app.settings import Frontier
from riskjax.app.workspace import Workspace
from riskjax.data.by_asset import matched
from riskjax.data.positions import Holdings
from riskjax.data.reading import Reading
from riskjax.errors import InputError, collect_warnings, naming, warn
from riskjax.labels import listing

# An unknown name so like that of an asset is a slip, and no holding to sell.
ALIKE = 0.75
# From these differences between a statement's price and the data's last, it is pointed out, or is in another unit.
STALE, OTHER_UNIT = 0.02, 0.4


class Account(NamedTuple):
    """What a list of trades starts from."""

    shares: dict[str, float]
    prices: dict[str, float]
    cash: float


class Previous(NamedTuple):
    weights: np.ndarray
    gone: Mapping[str, float] = {}
    """The weights of holdings that are not among the assets, and are sold."""
    account: Account | None = None

    @property
    def sold(self) -> float:
        return float(sum(map(abs, self.gone.values())))


def previous_of(settings: Frontier, reading: Reading, workspace: Workspace, trades: bool = False) -> Previous | None:
    """With `trades`, holdings in shares or money also give an account."""
    given, names = settings.previous, reading.returns.names
    if given is None or given == "equal":
        return None if given is None else Previous(np.full(len(names), settings.budget / len(names)))
    held, prices = as_holdings(given, settings), dict(reading.last_prices)
    keys = max([held.names, *held.other_names], key=lambda keys: sum(map(bool, matched(keys, names))))
    held = held._replace(names=[asset or key for key, asset in zip(keys, matched(keys, names), strict=True)])
    outside = [
        name for name, amount in zip(held.names, held.amounts, strict=True) if amount and name not in {*names, "*"}
    ]
    if len(set(held.names)) < len(held.names):
        raise InputError("--previous names an asset twice, in two spellings. Give each asset once.")
    if outside:
        prices |= _prices_of(outside, held, settings, names, workspace)
    amounts = held.amounts
    if isinstance(given, str):
        with naming(given):
            amounts, notices = held.weights(prices)
        if held.unit == "shares":
            day = reading.returns.dates[-1]
            notices.insert(0, f"{held.heading} holds numbers of shares, which were valued at the prices of {day}.")
        warn(*(f"{given}: {notice}" for notice in notices))
    weights = {
        name: weight for name, weight in zip(held.names, amounts.tolist(), strict=True) if weight or name in names
    }
    gone = {name: weights.pop(name) for name in outside}
    if gone:
        sold = listing(f"{name} ({weight:.1%})" for name, weight in gone.items())
        warn(f"--previous holds {sold}, outside the assets of this run. That is sold, and counts as turnover.")
    account = _account(held, prices, names) if trades and held.unit in ("money", "shares") else None
    return Previous(in_order(weights, names, "previous"), gone, account)


def _prices_of(
    outside: list[str], held: Holdings, settings: Frontier, names: Sequence[str], workspace: Workspace
) -> dict[str, float]:
    """From the files, which may hold more than `--assets`, or else from the statement."""
    known, prices = list[str](), dict[str, float]()
    if settings.assets:
        with contextlib.suppress(InputError), collect_warnings():
            whole, _ = workspace.read(settings.model_copy(update={"assets": None}), missing="keep")
            found = {
                key: name for key, name in zip(outside, matched(outside, whole.returns.names), strict=True) if name
            }
            known, prices = (
                list(found),
                {key: whole.last_prices[n] for key, n in found.items() if n in whole.last_prices},
            )
    unheld = [name.upper() for name in names if name not in held.names]
    for name in (name for name in outside if name not in known):
        if len(unheld) == len(names) or difflib.get_close_matches(name.upper(), unheld, 1, ALIKE):
            try:
                places_of([name], names, "previous")
            except InputError as error:
                raise InputError(f"{error} If it is to be sold, count its value as Cash.") from None
        at = held.names.index(name)
        if held.quotes is not None and held.quotes[at] > 0:
            prices[name] = float(held.quotes[at])
        elif held.counts is not None and abs(held.counts[at]) > 0:
            prices[name] = float(held.amounts[at] / held.counts[at])
        elif held.unit == "shares":
            raise InputError(
                f"--previous holds shares of {name!r:.60}, which has no price in the data, so it cannot be sold. "
                "Add a column of 'price' to the holdings, or count its value as Cash."
            )
    return prices


def _account(held: Holdings, prices: dict[str, float], names: Sequence[str]) -> Account | None:
    held_at = {name: at for at, name in enumerate(held.names) if held.amounts[at]}
    if lacking := [name for name in dict.fromkeys([*names, *held_at]) if name not in prices]:
        warn(f"There is no list of trades, since the files give no price for {listing(lacking)}.")
        return None
    shares = held.amounts
    if held.unit == "money":
        implied = held.amounts / [prices.get(name, 1.0) for name in held.names]
        shares = implied if held.counts is None else np.where(abs(held.counts) > 0, held.counts, implied)
        off = {name: abs(shares[at] / implied[at] - 1) for name, at in held_at.items()}
        if (worst := max(off, key=off.__getitem__, default=None)) and off[worst] > STALE:
            fault = f"The shares of {worst}, at the last price, are off its value in --previous by {off[worst]:.0%}"
            if off[worst] > OTHER_UNIT:
                warn(f"{fault}, so there is no list of trades. Check its currency, and for a split.")
                return None
            warn(f"{fault}. The weights count from the values and the trades from the shares; give the same date's.")
    return Account({name: float(shares[at]) for name, at in held_at.items()}, prices, held.cash)
