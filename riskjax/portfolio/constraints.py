"""The limits on a portfolio, as the user states them."""

from collections.abc import Iterable, Mapping
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import ArrayLike

from riskjax.errors import InputError
from riskjax.numerics.boundary import as_float, host_floats, is_traced


class ByName(eqx.Module):
    """Numbers for some of the assets: the last axis of `values` follows `keys`."""

    keys: tuple[Any, ...] = eqx.field(static=True)
    values: Any


class Group(eqx.Module):
    name: str = eqx.field(static=True)
    members: tuple[Any, ...] = eqx.field(static=True)
    low: Any
    high: Any


class Constraints(eqx.Module):
    """The limits on the weights. The default is long-only and fully invested.

    - `lower`, `upper`: bounds on each weight, which may be infinite. Like `previous` and `cost`, each is a number, an
      array, or a dict or Series by name, where an asset left out keeps the default.
    - `budget`: what the weights and the cash sum to.
    - `groups`: `{"energy": (["CVX", "XOM"], 0.05, 0.2)}` bounds the sum of some weights.
    - `linear`: `(matrix, low, high)` bounds `matrix @ weights`. A DataFrame's columns are matched by name.
    - `previous`: the weights now held. `turnover` caps `Σ|w − previous|`, and `cost·|w − previous|` comes off the
      return, so it lowers the mean and raises the risk.
    - `gross`: a cap on `Σ|w|`.
    - `cash`: `(low, high)`, the share of the budget that may earn `cash_rate` without risk.
    - `max_holdings`: a cap on the number of assets held, met by a heuristic.
    """

    lower: Any
    upper: Any
    budget: Any
    groups: tuple[Group, ...]
    linear: tuple[Any, Any, Any] | None
    previous: Any
    turnover: Any
    cost: Any
    gross: Any
    cash: tuple[Any, Any] | None
    cash_rate: Any
    max_holdings: Any

    def __init__(
        self,
        lower: Any = 0.0,
        upper: Any = 1.0,
        budget: ArrayLike = 1.0,
        groups: Mapping[str, tuple[Any, Any, Any]] | None = None,
        linear: tuple[Any, Any, Any] | None = None,
        previous: Any = None,
        turnover: ArrayLike | None = None,
        cost: Any = 0.0,
        gross: ArrayLike | None = None,
        cash: tuple[ArrayLike, ArrayLike] | None = None,
        cash_rate: ArrayLike = 0.0,
        max_holdings: ArrayLike | None = None,
    ) -> None:
        self.lower = _per_asset(-np.inf if lower is None else lower, "lower", infinite=True)
        self.upper = _per_asset(np.inf if upper is None else upper, "upper", infinite=True)
        self.budget = numbers(budget, "budget")
        self.groups = _groups(groups)
        self.linear = None if linear is None else _linear(linear)
        self.previous = None if previous is None else _per_asset(previous, "previous")
        self.turnover = None if turnover is None else numbers(turnover, "turnover", infinite=True, least=0)
        self.cost = _per_asset(cost, "cost", least=0)
        self.gross = None if gross is None else numbers(gross, "gross", infinite=True, least=0)
        self.cash = None if cash is None else _range(*_parts(cash, "cash", "a pair (low, high)", 2), name="cash")
        self.cash_rate = numbers(cash_rate, "cash_rate")
        self.max_holdings = None if max_holdings is None else numbers(max_holdings, "max_holdings", least=1)
        if self.max_holdings is not None and not is_traced(self.max_holdings) and np.any(self.max_holdings % 1):
            raise InputError(f"max_holdings must be a whole number, not {max_holdings}.")
        charged = is_traced(self.cost) or np.any(getattr(self.cost, "values", self.cost))
        if previous is None and (turnover is not None or charged):
            raise InputError("turnover and cost are measured from the weights now held. Give them as previous=.")


def numbers(value: Any, name: str, *, infinite: bool = False, least: float = -np.inf) -> Any:
    """`value` in float64: on the host and checked, unless it is traced."""
    if is_traced(value):
        return as_float(value)
    array = host_floats(value, name)
    if np.isnan(array).any() or (not infinite and np.isinf(array).any()):
        raise InputError(f"{name} must be {'a number' if infinite else 'finite'}, not {value!r:.80}.")
    if (array < least).any():
        raise InputError(f"{name} must be at least {least:g}, not {array.min():g}.")
    return array


def _per_asset(value: Any, name: str, **checks: Any) -> Any:
    if hasattr(value, "columns"):
        return ByName(tuple(value.columns), numbers(value, name, **checks))
    if hasattr(value, "items"):
        return ByName(tuple(value.keys()), numbers([number for _, number in value.items()], name, **checks))
    return numbers(value, name, **checks)


def _parts(value: Any, name: str, form: str, count: int) -> tuple[Any, ...]:
    if not isinstance(value, tuple | list) or len(value) != count:
        raise InputError(f"{name} must be {form}, not {value!r:.80}.")
    return tuple(value)


def _range(low: Any, high: Any, *, name: str) -> tuple[Any, Any]:
    low = numbers(-np.inf if low is None else low, f"The low end of {name}", infinite=True)
    high = numbers(np.inf if high is None else high, f"The high end of {name}", infinite=True)
    return low, high


def _groups(groups: Any) -> tuple[Group, ...]:
    form = "(assets, low, high), such as (['CVX', 'XOM'], 0.05, 0.2)"
    if groups is not None and not isinstance(groups, Mapping):
        raise InputError(f"groups must be a dict from each group's name to {form}, not {groups!r:.80}.")
    made = []
    for name, group in (groups or {}).items():
        members, low, high = _parts(group, f"Group {name!r}", form, 3)
        made.append(Group(str(name), _members(members), *_range(low, high, name=f"group {name!r}")))
    return tuple(made)


def _members(members: Any) -> tuple[Any, ...]:
    """Names or positions, or a mask over all the assets. A mask with an index gives the names that it marks."""
    marks = dict(members.items()) if hasattr(members, "items") else {}
    named = isinstance(members, Mapping) or all(isinstance(key, str) for key in marks)
    if marks and all(isinstance(mark, bool | np.bool_) or (named and mark in (0, 1)) for mark in marks.values()):
        return tuple(name for name, mark in marks.items() if mark)
    if marks and isinstance(members, Mapping):
        raise InputError(f"A group marks its assets with 1 or True, not as in {marks!r:.60}. For weights, use linear=.")
    members = members.tolist() if hasattr(members, "tolist") else members
    return tuple(members) if isinstance(members, Iterable) and not isinstance(members, str) else (members,)


def _linear(linear: Any) -> tuple[Any, Any, Any]:
    matrix, low, high = _parts(linear, "linear", "(matrix, low, high), with a row of the matrix for each limit", 3)
    if hasattr(matrix, "columns"):
        low, high = (_in_row_order(end, list(matrix.index)) for end in (low, high))
    if isinstance(matrix, list | tuple) and matrix and all(isinstance(row, Mapping) for row in matrix):
        keys = tuple(dict.fromkeys(key for row in matrix for key in row))
        matrix = ByName(keys, numbers([[row.get(key, 0.0) for key in keys] for row in matrix], "linear's matrix"))
    else:
        matrix = _per_asset(matrix, "linear's matrix")
    return matrix, *_range(low, high, name="linear")


def _in_row_order(end: Any, rows: list[Any]) -> Any:
    if not hasattr(end, "items"):
        return end
    by_row = dict(end.items())
    if set(by_row) != set(rows):
        raise InputError(f"The ends of linear are labelled {list(by_row)!r:.80}. Give one for each of {rows!r:.80}.")
    return [by_row[row] for row in rows]
