"""The table of positions among a statement's titles, details, section labels, totals and notes."""

import itertools
from typing import NamedTuple

import numpy as np

from riskjax.data.numbers import is_missing, is_number
from riskjax.data.statements import words
from riskjax.data.statements.words import Role
from riskjax.errors import InputError

AMOUNTS = (Role.WEIGHT, Role.PERCENTAGE, Role.MONEY, Role.AMOUNT, Role.SHARES)
WORDS_OF_A_NOTE = 4
ROUNDING = 0.005  # Amounts that miss their total by less than this share of it were rounded.


class Line(NamedTuple):
    """A row of the file that is not empty."""

    cells: list[str]
    width: int
    """Before padding."""
    after_gap: bool
    filled: int
    numbers: int

    @property
    def is_data(self) -> bool:
        return self.filled > 1 and self.numbers > 0


class Statement(NamedTuple):
    """The headings, blank if there are none, and the rows under them."""

    header: list[str]
    lines: list[Line]
    ignored: str = ""
    """The headings of a later table."""
    above: Line | None = None
    """The row that was taken for the headings or, right above rows that have none, for a title."""

    def column(self, at: int) -> list[str]:
        return [line.cells[at] for line in self.lines]


def find_statement(rows: list[list[str]], widths: list[int]) -> Statement:
    lines = _lines(rows, widths)
    if across := _across(lines):
        return across
    top = _header_at(lines)
    if top is None:
        first = next((at for at, line in enumerate(lines) if line.is_data), len(lines))
        touches = 0 < first < len(lines) and not lines[first].after_gap
        return Statement([""] * len(rows[0]), lines[first:], above=lines[first - 1] if touches else None)
    header, body = lines[top], list[Line]()
    for line in lines[top + 1 :]:
        if line.cells == header.cells:
            continue
        if _is_plain_header(line) and any(earlier.is_data for earlier in body):
            return Statement(header.cells, body, ", ".join(filter(None, line.cells)))
        if _is_plain_header(line) and line.filled > header.filled:
            header, body = line, []  # The first were those of the statement's details.
            continue
        if line.is_data and any(map(is_number, line.cells[header.width :])):
            raise InputError(
                f"The row of {line.cells[0]!r:.60} has more cells than there are headings. "
                "Put a number that holds a comma in quotes."
            )
        body.append(line)
    return Statement(header.cells, body, above=header)


def _lines(rows: list[list[str]], widths: list[int]) -> list[Line]:
    lines, gap = [], False
    for row, width in zip(rows, widths, strict=True):
        if not any(row):
            gap = True
        elif not row[0].startswith(("# ", "```")) and any(text.strip("-:=%") for text in row):
            lines.append(Line(row, width, gap, sum(map(bool, row)), sum(map(is_number, filter(None, row)))))
            gap = False
    return lines


def _across(lines: list[Line]) -> Statement | None:
    """Names in one row and amounts in the next, perhaps after a label that serves as their heading."""
    wide = [line for line in lines if line.filled > 1]
    if len(wide) != 2 or wide[1].numbers < 2 or 0 < wide[0].numbers < wide[0].filled - 1:
        return None
    if _is_plain_header(wide[0]) or (_names_amounts(wide[0]) and wide[1].numbers < wide[1].filled):
        return None
    pairs = [list(pair) for pair in zip(wide[0].cells, wide[1].cells, strict=True) if any(pair)]
    if wide[0].numbers and not is_number(pairs[0][1]) and words.role(pairs[0][1]) not in AMOUNTS:
        return None
    heading = next((amount for _, amount in pairs if words.role(amount) is not Role.UNKNOWN), "")
    held = [pair for pair in pairs if is_number(pair[1]) and pair != ["", "0"]]  # pandas numbers the row.
    return Statement(["asset", heading], _lines(held, [2] * len(held)))


def _names_amounts(line: Line) -> bool:
    return any(words.role(text) in AMOUNTS for text in line.cells if text and not is_number(text))


def _is_plain_header(line: Line) -> bool:
    return not line.numbers and _names_amounts(line) and any(words.name_rank(text) is not None for text in line.cells)


def _header_at(lines: list[Line]) -> int | None:
    """The first row that names both assets and amounts; failing that, the row of words over the most cells of data."""
    last = max((at for at, line in enumerate(lines) if line.is_data), default=0)
    starts, widest = [-1], 0
    for at, line in enumerate(lines[:last]):
        if _is_plain_header(line):
            return at
        if line.is_data:
            widest = max(widest, line.filled)
        elif not line.numbers and (line.filled > 1 or not line.cells[0]):
            # Or a holding whose amount is no number would pass for headings, and hide the rows above it.
            stands_out = line.filled > widest or (line.after_gap and line.filled == widest) or _names_amounts(line)
            if stands_out and not any(text and is_missing(text) for text in line.cells[:2]):
                starts.append(at)
    sizes = {
        start: sum(line.filled for line in lines[start + 1 : end] if line.is_data)
        for start, end in itertools.pairwise([*starts, len(lines)])
    }
    named = [start for start in starts[1:] if sizes[start] and _names_amounts(lines[start])]
    best = max(named or starts, key=lambda start: (sizes[start], start))
    return None if best < 0 else best


def with_sides_of_sections(statement: Statement) -> Statement:
    """A label such as `Short positions`, alone in its row, becomes the side of the rows up to a label or a total."""
    lines, side = list[Line](), ""
    for line in statement.lines:
        if line.filled == 1 and not line.numbers:
            label = max(line.cells, key=len)
            side = "Short" if words.is_side_word(label) and words.side(label) == -1 else ""
            if words.is_side_word(label):
                continue
        if side and any(words.means_only(end, text) for end in (words.TOTAL, words.CASH) for text in line.cells):
            side = ""
        lines.append(line._replace(cells=[*line.cells, side]))
    labelled = len(lines) < len(statement.lines)
    return statement._replace(header=[*statement.header, "Side"], lines=lines) if labelled else statement


def without_notes(statement: Statement, amounts: int, names: int) -> Statement:
    """Drops units, the labels of sections and the text under the table. A holding that lacks its amount stays."""
    lines = statement.lines
    last = max(at for at, line in enumerate(lines) if is_number(line.cells[amounts]))
    end = next((at for at in range(last + 1, len(lines)) if _ends_table(lines[at - 1], lines[at])), len(lines))
    wide = min(line.filled for line in lines[: last + 1] if is_number(line.cells[amounts]) and line.filled > 1) > 2

    def is_note(line: Line) -> bool:
        text = max(line.cells, key=len)
        if is_number(line.cells[amounts]):
            return False
        if line.filled > 1:
            name = line.cells[names]
            return words.means_only(words.TOTAL, name or text) or not (name or line.numbers)
        prose = len(text.split()) >= WORDS_OF_A_NOTE or text.endswith(":") or words.means_only(words.TOTAL, text)
        return wide or prose or text != line.cells[names]

    return statement._replace(lines=[line for line in lines[:end] if not is_note(line)])


def _ends_table(before: Line, line: Line) -> bool:
    return line.after_gap or any(words.means_only(words.TOTAL, text) for text in before.cells)


def totals(
    statement: Statement, names: list[str], amounts: np.ndarray, signs: np.ndarray, notices: list[str]
) -> np.ndarray:
    """Which rows add up others. A word alone does not make one, since companies and funds are called Total too."""
    found = np.zeros(len(names), bool)
    # A total may or may not heed the column of sides.
    both = np.nan_to_num([amounts, np.where(signs, signs * abs(amounts), amounts)]).T
    section = 0
    for at, (name, line) in enumerate(zip(names, statement.lines, strict=True)):
        label = name or next((text for text in line.cells if words.has(words.TOTAL, text)), "")
        plain, last = words.means_only(words.TOTAL, label), at == len(names) - 1
        worded = words.has(words.TOTAL, label)
        # In any language, a total has no price or quantity of its own.
        sparse = (
            last and at > 1 and not name.isupper() and line.numbers < min(row.numbers for row in statement.lines[:at])
        )
        if not worded and ((name and not sparse) or any(words.has(words.CASH, text) for text in line.cells)):
            continue
        # Two equal holdings are common, so one row is summed only under words such as `Subtotal`.
        fewest = 1 if plain and (last or label.lower() != "total") else 2
        parts = [both[:at][~found[:at]], both[section:at]] if at else [both[1:]]
        sums = [rows.sum(axis=0) for rows in parts if len(rows) >= fewest]
        adds_up = np.isclose(sums, amounts[at], rtol=ROUNDING, atol=0).any()
        like_a_holding = name == "SUM" or (line.filled >= max(3, statement.lines[at - 1].filled) and not plain)
        if (adds_up and not like_a_holding) or (plain and last) or (label and not name):
            found[at], section = True, at + 1
            if not adds_up and not np.isnan(amounts[at]):
                notices.append(f"Skipped the row {label!r:.60} as a total, but the rows above it do not add up to it.")
            elif name and not worded:
                notices.append(f"Skipped the last row, {name!r:.60}, which is the total of the others.")
    return found
