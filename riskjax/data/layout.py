"""The third step of reading: say which cells belong to which asset, in a wide, a long or a paired table."""

import collections
import functools
import itertools
import re
import unicodedata
from typing import NamedTuple

import numpy as np

from riskjax.data import headings
from riskjax.data.dates import read_dates
from riskjax.data.headings import key, tidy
from riskjax.data.messages import listing
from riskjax.data.numbers import is_missing, is_number
from riskjax.data.table import PROBES, Table, spread
from riskjax.errors import InputError

WHOLE = re.compile(r"\d{1,12}([.,]0)?")
TICKER = re.compile(r"[A-Z0-9^][A-Z0-9^.=/-]*( [A-Z]{2})?( (Equity|Index|Curncy|Comdty))?")


class Series(NamedTuple):
    """One asset's cells, still text, so that an asset that is not asked for cannot spoil the reading."""

    name: str
    dates: np.ndarray
    cells: np.ndarray
    field: str  # The key of the column's heading, where that names a field.


def find_series(table: Table, stem: str, wanted: tuple[str, ...], day_first: bool | None) -> list[Series]:
    """The assets of a table. `wanted` lists the fields that may stand for an asset, best first."""
    rows = [[tidy(text) for text in row] for row in table.header.tolist()]
    others = [column for column in range(table.grid.cells.shape[1]) if column not in table.date_columns]
    labels = _labels(rows, others, table)
    contents = {column: _content(table.column(column), labels[column]) for column in others}
    dates, order = read_dates([table.column(column).tolist() for column in table.date_columns], day_first)
    if order:
        table.notes.facts.append(f"dates {order}")
    owners = _owner_columns(table, labels, contents, dates[0])
    columns = [column for column in others if contents[column] in ("numbers", "empty") and column not in owners]
    columns = [column for column in columns if contents[column] == "numbers" or labels[column]]
    if not any(contents[column] == "numbers" for column in columns):
        raise InputError("It has dates, but no column of numbers. Give a column of prices or returns for each asset.")
    if owners:
        column = _long_value_column(columns, labels, contents, wanted)
        table.notes.facts.append(f"a row for each date and asset, values from {labels[column]!r}")
        return _long_series(table, owners, column, dates[0], key(labels[column]))
    if ignored := [labels[column] for column in others if contents[column] in ("text", "counter") and labels[column]]:
        table.notes.facts.append(f"ignored {listing([repr(label) for label in ignored])}")
    anchors = _anchors(table.date_columns, columns)
    if len(set(anchors.values())) > 1:  # An asset's name may stand above its own dates.
        rows = [[text or row[anchors.get(at, at)] for at, text in enumerate(row)] for row in rows]
    named = _bars(rows, labels, columns, contents, wanted, stem, table) or _plain(labels, columns, stem, table)
    calendars = dict(zip(table.date_columns, dates, strict=True))
    return [Series(name, calendars[anchors[at]], table.column(at), field) for at, (name, field) in named.items()]


def _labels(rows: list[list[str]], columns: list[int], table: Table) -> list[str]:
    """The row of headings that best tells the columns apart: not a title, a row of groups or a row of units."""

    def merit(row: list[str]) -> tuple[int, bool, int]:
        given = [row[column] for column in columns if row[column].strip("-")]
        return len(given), headings.is_date_heading(row[table.date_columns[0]]), len(set(given))

    return max(reversed(rows), key=merit, default=[""] * table.grid.cells.shape[1])


def _content(cells: np.ndarray, label: str) -> str:
    """Whether a column holds `numbers`, `text`, a `counter` such as row numbers, or is `empty`."""
    probes = spread(cells).tolist()
    if key(label) in headings.COUNTERS and not label[:1].isdigit() and all(map(WHOLE.fullmatch, probes)):
        # Prices may be whole numbers too, and X is a ticker. Those do not rise by 1 from row to row.
        steps = np.diff([float(text) for text in cells[:PROBES].tolist() if WHOLE.fullmatch(text)], prepend=0)
        if key(label) in headings.BOOKKEEPING or np.median(abs(steps)) == 1:
            return "counter"
    if any(map(is_number, probes)):
        return "numbers"
    given = [text for text in dict.fromkeys(cells.tolist()) if not is_missing(text)]
    return "numbers" if any(map(is_number, given)) else "text" if given else "empty"


def _owner_columns(table: Table, labels: list[str], contents: dict[int, str], dates: np.ndarray) -> list[int]:
    """In a long table, the column that identifies each row's asset and the one that names it."""
    repeats = len(np.unique(dates)) < 0.75 * len(dates)

    def first_of(words: tuple[str, ...]) -> list[int]:
        found = [column for column in contents if key(labels[column]) in words and contents[column] != "empty"]
        found = [at for at in found if repeats or contents[at] == "text" or len(set(table.column(at))) == 1]
        return sorted(found, key=lambda column: words.index(key(labels[column])))[:1]

    texts = [column for column in contents if contents[column] == "text"] if repeats else []
    by_variety = sorted(texts, key=lambda column: -len(set(table.column(column).tolist())))
    return first_of(headings.CODES) + (first_of(headings.NAMES) or by_variety[:1])


def _long_value_column(columns: list[int], labels: list[str], contents: dict[int, str], wanted: tuple[str, ...]) -> int:
    numeric = [column for column in columns if contents[column] == "numbers"]
    known = [column for column in numeric if key(labels[column]) in wanted]
    if not known and len(numeric) > 1:
        raise _no_field([labels[column] for column in numeric])
    return min(known, key=lambda column: wanted.index(key(labels[column])), default=numeric[0])


def _no_field(labels: list[str]) -> InputError:
    choices = listing(list(dict.fromkeys(labels)), 12)
    return InputError(f"Which column holds the prices or returns? Name one of {choices} with --field (field=).")


def _long_series(table: Table, owners: list[int], column: int, dates: np.ndarray, field: str) -> list[Series]:
    groups = collections.defaultdict(list)
    folded = functools.cache(lambda code: unicodedata.normalize("NFKC", tidy(code)).casefold())
    for position, code in enumerate(table.column(owners[0]).tolist()):
        groups[folded(code)].append(position)
    if "" in groups:
        raise InputError(f"Row {table.rows[groups[''][0]] + 1} names no asset. Fill in the name, or remove the row.")
    cells, titles = table.column(column), table.column(owners[-1])
    names = {code: tidy(titles[rows[dates[rows].argmax()]] or code) for code, rows in groups.items()}
    uses = collections.Counter(names.values())
    # Two share classes may have one ticker.
    names = {code: f"{name} {code}" if uses[name] > 1 else name for code, name in names.items()}
    return [Series(names[code], dates[rows], cells[rows], field) for code, rows in groups.items()]


def _are_fields(labels: list[str], wanted: tuple[str, ...]) -> bool:
    """Tickers such as LOW, OPEN and NAV spell a field, so a few matches among many do not count."""
    known = [word for word in map(key, labels) if word in headings.FIELDS or word in wanted]
    if len(set(known)) >= 4 and 6 * len(known) >= len(labels):
        return True
    priced = {label for label in labels if key(label) in headings.VALUES or key(label) in wanted}
    # Price 1 and Price 2, or Price (A) and Price (B), are two assets.
    return 0 < len(priced) == len(set(map(key, priced))) and 2 * len(known) > len(labels)


def _bars(
    rows: list[list[str]],
    labels: list[str],
    columns: list[int],
    contents: dict[int, str],
    wanted: tuple[str, ...],
    stem: str,
    table: Table,
) -> dict[int, tuple[str, str]]:
    """Each asset's best column, where the headings name fields such as Open and Close. Empty where they do not."""
    pairs = {column: headings.split(labels[column]) for column in columns[:1]}
    if all(pairs.values()):
        pairs = {column: headings.split(labels[column]) for column in columns}
    if all(pairs.values()) and len({pair[0] for pair in pairs.values() if pair}) < len(pairs):
        halves = [[(pairs.get(column) or ("", ""))[half] for column in range(len(labels))] for half in (0, 1)]
        rows = halves if not _are_fields([labels[column] for column in columns], wanted) else rows
    field_rows = [row for row in rows if _are_fields([row[column] for column in columns], wanted)]
    if not field_rows:
        return {}
    fields = field_rows[-1]
    present = {key(fields[column]) for column in columns if contents[column] == "numbers"}
    offered = [column for word in wanted if word in present for column in columns if key(fields[column]) == word]
    if not offered:
        raise _no_field([fields[column] for column in columns])
    commonest = collections.Counter(key(fields[column]) for column in offered).most_common(1)[0][0]
    best = [column for column in offered if key(fields[column]) == commonest]
    names = _asset_row([row for row in rows if row not in field_rows], best, columns) or [stem] * len(labels)
    chosen: dict[str, int] = {}
    for column in sorted(offered, key=lambda column: contents[column] == "empty") if len(best) > 1 else best:
        chosen.setdefault(names[column], column)
    if len(chosen) < len(best):
        raise InputError(f"It has {len(best)} columns headed {fields[best[0]]!r}. Put each asset's name above its own.")
    table.notes.facts.append(f"values from {listing(list(dict.fromkeys(repr(fields[at]) for at in chosen.values())))}")
    if unknown := [repr(fields[at]) for at in columns if key(fields[at]) not in headings.FIELDS.union(wanted)]:
        table.notes.facts.append(f"ignored {listing(unknown)}")
    return {column: (names[column], key(fields[column])) for column in sorted(chosen.values())}


def _asset_row(rows: list[list[str]], best: list[int], columns: list[int]) -> list[str] | None:
    """The row that names the assets above or below their fields. A name reaches over the empty cells to its right."""
    announced = [row for row in rows if any(key(text) in headings.NAMES for text in row)]
    for row in announced + rows[::-1]:
        names = list(itertools.accumulate(row, _or_left))
        given = {names[column] for column in best}
        if len(given) < len(best) or any(not name.strip("-") or headings.is_date_heading(name) for name in given):
            continue
        # Above a single asset, a row is as likely to be a title.
        alone = len(set(row) - {""}) == 1 and (all(row[at] for at in columns) or TICKER.fullmatch(names[best[0]]))
        if len(best) > 1 or row in announced or alone:
            return names
    return None


def _or_left(left: str, text: str) -> str:
    return text or left


def _plain(labels: list[str], columns: list[int], stem: str, table: Table) -> dict[int, tuple[str, str]]:
    if len(columns) == 1:
        return {columns[0]: (labels[columns[0]] or stem, "")}
    if unnamed := [column for column in columns if not labels[column]]:
        table.notes.warnings.append(f"Column {unnamed[0] + 1} has no heading; such columns are named by position.")
    names = {column: labels[column] or f"{stem} {column + 1}" for column in columns}
    name, uses = collections.Counter(names.values()).most_common(1)[0]
    if uses > 1:
        raise InputError(f"It has {uses} columns headed {name!r}. Rename or remove the copies.")
    return {column: (name, "") for column, name in names.items()}


def _anchors(date_columns: list[int], columns: list[int]) -> dict[int, int]:
    """Each column's column of dates: the one beside it where each asset has its own, or else the main one."""
    edges = sorted(date_columns)
    blocks = np.searchsorted(edges, columns).tolist()
    if len(edges) == 1 or len(set(blocks)) != len(edges):
        return dict.fromkeys(columns, date_columns[0])
    return {column: edges[block - (edges[0] < columns[0])] for column, block in zip(columns, blocks, strict=True)}
