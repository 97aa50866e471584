"""Files of holdings and of trades, and the unit of their amounts."""

import os
import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from riskjax.data import headings
from riskjax.data.cells import CellGrid
from riskjax.data.grids import read_grids
from riskjax.data.numbers import decimal_marks, is_missing, is_number, number, read_numbers
from riskjax.data.positions import Holdings, Unit
from riskjax.data.statements import words
from riskjax.data.statements.columns import CURES, TICKER, Amounts, amounts_column, name_columns, sides
from riskjax.data.statements.table import (
    ROUNDING,
    Statement,
    find_statement,
    totals,
    with_sides_of_sections,
    without_notes,
)
from riskjax.data.statements.words import Role
from riskjax.errors import InputError, naming, warn
from riskjax.labels import listing

MAX_CELLS = 1_000_000
LARGEST_WEIGHTS = 5.0  # Weights that add up to more, signs aside, are percentages or money.
LARGEST_USUAL_PRICE = 1000
CHANGES = ("trade", "change", "delta", "order")


def is_cash(name: str) -> bool:
    return words.means_only(words.CASH, name)


@np.errstate(all="ignore")
def read_holdings(path: str | Path, decimal: str | None = None, encoding: str | None = None) -> Holdings:
    """The first table of names and amounts in a file. `decimal` and `encoding` settle what it leaves open."""
    return _read(path, decimal, encoding, lambda statement, _: amounts_column(statement))


@np.errstate(all="ignore")
def read_trades(path: str | Path, unit: Unit, decimal: str | None = None, encoding: str | None = None) -> Holdings:
    """Changes to holdings, in their form. Numbers of no stated unit are in `unit`, that of the holdings."""

    def column(statement: Statement, notices: list[str]) -> Amounts:
        keys = [headings.key(heading) for heading in statement.header]
        if {"before", "trade", "after"} <= set(keys):  # A trade list, whose values and weights are those after it.
            return Amounts(keys.index("trade"), Role.SHARES)
        headed = [at for at, key in enumerate(keys) if key in CHANGES and any(map(is_number, statement.column(at)))]
        chosen = Amounts(headed[0], Role.UNKNOWN) if headed else amounts_column(statement)
        texts = [statement.header[chosen.column], *statement.column(chosen.column)]
        marked = words.currencies(texts) or any("%" in text for text in texts)
        if chosen.role is not Role.UNKNOWN or unit not in ("money", "shares") or marked:
            return chosen
        notices.append(f"Its numbers state no unit, and were taken as {unit}, like the holdings. {CURES}")
        return chosen._replace(role=Role.SHARES if unit == "shares" else Role.MONEY)

    return _read(path, decimal, encoding, column)


def _read(
    path: str | Path, decimal: str | None, encoding: str | None, column: Callable[[Statement, list[str]], Amounts]
) -> Holdings:
    notices: list[str] = []
    with naming(path):
        statement, grid = read_statement(path, encoding)
        if statement.ignored:
            notices.append(f"Read the first table, and ignored the one headed {statement.ignored!r:.80}.")
        statement = with_sides_of_sections(statement)
        held = _holdings(statement, column(statement, notices), grid.separator, decimal, notices)
    warn(*(f"{path}: " + notice for notice in notices + grid.encoding_doubt(held.names)))
    return held


def read_statement(path: str | Path, encoding: str | None) -> tuple[Statement, CellGrid]:
    """The first table of names and numbers in a file, and the grid that it stands in."""
    grid = _first_with_numbers(path, None)
    if grid.assumed_encoding and encoding:
        grid = _first_with_numbers(path, encoding)
    cells = grid.cells.tolist()
    # A stored 1.234 is no thousand, whatever the text around it. One more digit says so.
    for row, column in np.argwhere(grid.typed) if grid.typed is not None else ():
        cells[row][column] += "0" * bool(re.search(r"\.\d{3}$", cells[row][column]))
    return find_statement(cells, grid.widths.tolist()), grid


def _first_with_numbers(path: str | Path, encoding: str | None) -> CellGrid:
    for grid in read_grids(Path(os.path.expanduser(path)), None, encoding):
        if grid.cells.size > MAX_CELLS:
            raise InputError(f"It exceeds the limit of {MAX_CELLS:,} cells for holdings. Is it a file of prices?")
        if any(map(is_number, grid.cells.flat)):
            return grid
    raise InputError("It holds no numbers. Give a row for each asset, such as AAPL,0.25.")


def _holdings(
    statement: Statement, chosen: Amounts, separator: str, decimal: str | None, notices: list[str]
) -> Holdings:
    named, *also_named = name_columns(statement, chosen.column)
    notices += _spoilt_first_row(statement, chosen.column, named)
    statement = without_notes(statement, chosen.column, named)
    names, cells = names_in(statement, named), statement.column(chosen.column)
    mark = decimal_mark(statement, chosen.column, separator, decimal)
    signs, unknown = sides(statement, named)
    numbers = np.array([number(text, mark) for text in cells], float)
    kept = np.flatnonzero(~totals(statement, names, numbers, signs, notices)).tolist()
    if not kept:
        raise InputError("It holds only totals. Give a row for each asset, such as AAPL,0.25.")
    if unclear := [row for row in kept if row in unknown]:
        raise InputError(f"The side of {names[unclear[0]]} is {unknown[unclear[0]]!r:.40}. Write Long or Short.")
    statement = statement._replace(lines=[statement.lines[row] for row in kept])
    names, cells = names_in(statement, named), statement.column(chosen.column)
    cash = np.array([_is_cash_row(name, line.cells) for name, line in zip(names, statement.lines, strict=True)], bool)

    noun = {Role.MONEY: "value", Role.SHARES: "number of shares"}.get(chosen.role, "weight")
    amounts, percent = read_numbers(cells, mark, lambda at: f"The {noun} of {names[at]}")
    if np.isnan(amounts).any():
        raise InputError(f"{names[np.isnan(amounts).argmax()] or 'A row'} has no {noun}. Give one, or 0.")
    if nameless := [text for text, name, is_cash in zip(cells, names, cash, strict=True) if not (name or is_cash)]:
        raise InputError(f"The {noun} {nameless[0]!r} has no name. Name its asset.")
    amounts = _signed(amounts, signs[kept], names, statement)
    if not 0 < (gross := abs(amounts).sum()) < np.inf:
        raise InputError(f"Its amounts add up to {gross:g}. Give parts of the portfolio, such as 0.25.")
    unit, scale = _unit(statement, chosen, amounts, percent, notices)
    if unit in ("money", "shares"):
        notices += _mixed_currencies(statement, chosen)

    rows = np.flatnonzero(~cash)
    first_rows, merged = _merged([names[row] for row in rows], amounts[rows], statement, unit, notices)
    others = ([column[row] for row in rows[first_rows]] for column in (names_in(statement, at) for at in also_named))
    heading = statement.header[chosen.column]
    counts, quotes = (_beside(statement, role, mark)[rows] for role in (Role.SHARES, Role.PRICE))
    counts = _merged([names[row] for row in rows], np.copysign(counts, amounts[rows]), statement, unit, [])[1]
    return Holdings(
        [names[row] for row in rows[first_rows]],
        merged / scale,
        unit,
        float(amounts[cash].sum()) / scale,
        "" if chosen.role is Role.UNKNOWN else repr(heading) if heading else f"Column {chosen.column + 1}",
        tuple(other for other in others if all(other) and len(set(other)) == len(other)),
        counts if unit == "money" else None,
        quotes[first_rows] if unit == "shares" else None,
    )


def _spoilt_first_row(statement: Statement, amounts: int, named: int) -> list[str]:
    """A first holding whose amount is no number passes for the headings, or for a title."""
    if (row := statement.above) is None or row.width <= max(amounts, named):
        return []
    name, amount = row.cells[named], row.cells[amounts]
    alike = TICKER.fullmatch(name) or (name and amount and (is_missing(amount) or re.match(r"\W?\d", amount)))
    if not alike or words.name_rank(name) is not None or (amount.isalpha() and words.role(amount) is not Role.UNKNOWN):
        return []
    return [f"Took the row of {name!r:.60} for a heading, since {amount!r:.60} is no number. If it is held, mend that."]


def _beside(statement: Statement, role: Role, mark: str) -> np.ndarray:
    """The numbers of the only column of this role, or NaN."""
    found = [at for at, heading in enumerate(statement.header) if words.role(heading) is role]
    return np.array(
        [number(line.cells[found[0]], mark) if len(found) == 1 else None for line in statement.lines], float
    )


def names_in(statement: Statement, column: int) -> list[str]:
    """Without the apostrophe that keeps a spreadsheet from running a name."""
    return [headings.tidy(re.sub(r"^'(?=[=+@-])|^-+$", "", name)) for name in statement.column(column)]


def _is_cash_row(name: str, cells: list[str]) -> bool:
    """Its ticker may be blank or a currency."""
    return is_cash(name) or ((not name or words.currencies([name]) == {name}) and any(map(is_cash, cells)))


def decimal_mark(statement: Statement, column: int, separator: str, given: str | None) -> str:
    """Where the amounts leave it open, the other columns decide, and then the user."""
    others = [at for at in range(len(statement.header)) if at != column]
    try:
        columns = [np.array(statement.column(at), object) for at in (column, *others)]
        return decimal_marks(columns, separator)[0]
    except InputError:
        if given is None:
            raise
        return given


def _signed(amounts: np.ndarray, signs: np.ndarray, names: list[str], statement: Statement) -> np.ndarray:
    """Some statements give every amount as positive, and its side in a column of its own or with the quantity."""
    if (clash := (signs > 0) & (amounts < 0)).any():
        raise InputError(f"{names[clash.argmax()]} is marked long, but its amount is negative. Correct one of them.")
    short = signs < 0
    for at, heading in enumerate(statement.header):
        if words.role(heading) is Role.SHARES:
            short |= [(number(text, ".") or number(text, ",") or 0) < 0 for text in statement.column(at)]
    return np.where(short, -abs(amounts), amounts)


def _unit(
    statement: Statement, chosen: Amounts, amounts: np.ndarray, percent: bool, notices: list[str]
) -> tuple[Unit, float]:
    """The unit, and what the amounts must be divided by to be in it."""
    heading, total, gross = statement.header[chosen.column], amounts.sum(), abs(amounts).sum()
    if chosen.role is Role.SHARES and not percent:
        return "shares", 1
    # A spreadsheet shows 25% and stores 0.25.
    if percent or (words.says_percent(heading) and not (gross <= LARGEST_WEIGHTS and abs(total - 1) <= 0.05)):
        return "fractions", 100
    priced = chosen.role is not Role.WEIGHT and words.currencies([heading, *statement.column(chosen.column)])
    if chosen.is_product or priced:
        return "money", 1
    may_count = heading and chosen.role is Role.UNKNOWN and total > 1 and not (amounts % 1).any()
    if gross <= LARGEST_WEIGHTS and not may_count:
        return "fractions", 1
    if chosen.role in (Role.MONEY, Role.AMOUNT):
        return "money", 1
    if chosen.role is Role.WEIGHT or abs(total - 100) <= 100 * ROUNDING:
        return "parts", 1
    if heading and not _has_cents(amounts):
        raise InputError(f"The column {heading!r:.60} could hold money or numbers of shares. {CURES}")
    cause = f"under {heading!r:.60} have cents" if heading else "have no heading"
    notices.append(f"The amounts {cause}, and were taken as money. If they count shares, head them 'shares'.")
    return "money", 1


def _has_cents(amounts: np.ndarray) -> bool:
    """Numbers of shares are whole, halves or finer than cents, and prices are smaller."""
    cents = np.array_equal(amounts, amounts.round(2)) and np.mean(amounts % 0.5 > 0) > 0.5
    return bool(cents and np.median(abs(amounts)) > LARGEST_USUAL_PRICE)


def _mixed_currencies(statement: Statement, chosen: Amounts) -> list[str]:
    """A value that is a quantity times a price is in the currency of that price."""
    found = words.currencies(statement.column(chosen.column))
    if chosen.role is Role.SHARES or (chosen.is_product and not words.currencies([statement.header[chosen.column]])):
        for at in range(len(statement.header)):
            codes = {text for text in statement.column(at) if not is_missing(text)}
            found = codes if len(codes) > 1 and words.currencies(list(codes)) == codes else found
    mixed = f"The positions are in {listing(sorted(found))}, and nothing was converted. Give values in one currency."
    return [mixed] * (len(found) > 1)


def _merged(
    names: list[str], amounts: np.ndarray, statement: Statement, unit: Unit, notices: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """The first row and the sum of each asset. A broker lists it once for each account or lot."""
    rows: dict[str, list[int]] = {}
    for row, name in enumerate(names):
        rows.setdefault(name, []).append(row)
    if repeated := [name for name, found in rows.items() if len(found) > 1]:
        if unit not in ("money", "shares") or sum(map(bool, statement.header)) < 3:
            raise InputError(f"It lists {repeated[0]} twice. Give each asset once.")
        notices.append(f"Added up the rows of {listing(repeated)}.")
    first = np.array([found[0] for found in rows.values()], int)
    return first, np.array([amounts[found].sum() for found in rows.values()])
