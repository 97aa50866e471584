"""Dates as people write them. A time of day and its zone are ignored: the calendar date stays as written."""

import calendar
import datetime
import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from riskjax.errors import InputError

# How each month's name starts in English, German, French, Spanish, Italian, Portuguese and Dutch, without accents.
MONTHS = [
    re.compile(start)
    for start in (
        *("jan|ene|gen", "fe[bv]", "mar|mrz|mrt|maa|mae", "a[pvb]r", "ma[yig]|mei", "jun|juin|giu"),
        *("jul|juil|lug", "aug|aou|ago", "se[pt]", "o[cktu]t", "nov", "de[cz]|dic"),
    )
]
DECIMAL = re.compile(r"-?\d*[.,]\d\d+")
TIME = re.compile(r"[t ,]\s?\d\d?:\d\d.*")
YEAR_FIRST = re.compile(r"(\d{4})[-/.年] ?(\d\d?)[-/.月] ?(\d\d?)[日.]?")
COMPACT = re.compile(r"((?:18|19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)?(?:\.0)?")
GROUPED = re.compile(r"(19|20)([,. ])\d{3}\2\d{3}")  # 20240131, which a spreadsheet took for an amount.
YEAR_MONTH = re.compile(r"(?P<year>\d{4})[-/m](?P<month>\d\d?)")
MONTH_YEAR = re.compile(r"(?P<month>\d\d?)[-/](?P<year>\d{4})")
QUARTER = re.compile(r"(\d{4})[- ]?q([1-4])")
YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)")
WORDS = re.compile(
    r"(?:[a-z]{2,10}\.?, )?(?:(\d{4}|\d\d?)(?:st|nd|rd|th)?[-/. ]{0,2})?([a-z]{3,10})[-/. ]{0,2}"
    r"(?:(\d\d?)(?:st|nd|rd|th)?[-/,. ]{1,2})?(\d{4}|\d\d)"
)
NUMBER = re.compile(r"(\d{4,13})(?:[.,]\d*)?")
SERIAL_ORIGIN, UNIX_ORIGIN = datetime.date(1899, 12, 30), datetime.date(1970, 1, 1)
LAST_DAY = -1
CENTURY_PIVOT = 50  # A two-digit year from here on is in the 1900s.


class Stamp(NamedTuple):
    """The parts of a date. With `mark` set they were three bare numbers, taken for now as day, month and year."""

    year: int
    month: int
    day: int
    mark: str = ""


def stamp(text: str, numbers: bool = False) -> Stamp | None:
    """The parts of `text`, if it is shaped like a date. `numbers` admits years, serial numbers and Unix times."""
    if not 4 <= len(text) <= 60 or (not numbers and DECIMAL.fullmatch(text)):
        return None
    plain = "".join(letter for letter in unicodedata.normalize("NFKD", text) if not unicodedata.combining(letter))
    plain = TIME.sub("", plain.lower()).strip("' ,")
    plain = re.sub(r"\D", "", plain) if GROUPED.fullmatch(plain) else plain
    if found := YEAR_FIRST.fullmatch(plain) or COMPACT.fullmatch(plain):
        return Stamp(int(found[1]), int(found[2]), int(found[3] or LAST_DAY))
    if found := YEAR_LAST.fullmatch(plain):
        return Stamp(int(found[4]), int(found[3]), int(found[1]), found[2])
    if found := YEAR_MONTH.fullmatch(plain) or MONTH_YEAR.fullmatch(plain):
        return Stamp(int(found["year"]), int(found["month"]), LAST_DAY)
    if found := QUARTER.fullmatch(plain):
        return Stamp(int(found[1]), 3 * int(found[2]), LAST_DAY)
    if found := WORDS.fullmatch(plain):
        month = next((number for number, name in enumerate(MONTHS, 1) if name.match(found[2])), None)
        day, year = found[1] or found[3], found[4]
        if len(day or "") == 4:
            day, year = year, day
        return Stamp(int(year), month, int(day or LAST_DAY)) if month else None
    if numbers and (found := NUMBER.fullmatch(plain)):
        return _counted(int(found[1]))
    return None


def _counted(number: int) -> Stamp | None:
    if 1800 <= number <= 2100:
        return Stamp(number, 12, LAST_DAY)
    if 10_000 <= number <= 80_000:
        date = SERIAL_ORIGIN + datetime.timedelta(number)
    elif number >= 10**8:
        date = UNIX_ORIGIN + datetime.timedelta(seconds=number if number < 10**10 else number // 1000)
    else:
        return None
    return Stamp(date.year, date.month, date.day)


def read_dates(columns: Sequence[Sequence[str]], day_first: bool | None) -> tuple[list[np.ndarray], str]:
    """The dates of columns written in one style, NaT for a cell that is no date, and a word on that style."""
    stamps = {text: stamp(text, numbers=True) for text in dict.fromkeys(text for column in columns for text in column)}
    bare = {text: parts for text, parts in stamps.items() if parts and parts.mark}
    orders = {True: ["day first"], False: ["month first"], None: ["day first", "month first"]}[day_first]
    if day_first is None and all(parts.mark == "." for parts in bare.values()):
        orders = ["day first"]  # Nobody writes the month first with points.
    if day_first is None and bare and all(parts.year < 100 for parts in bare.values()):
        orders.append("year first")
    days = {order: {text: _day(parts, order) for text, parts in stamps.items() if parts} for order in orders}
    invalid = {order: [text for text, day in days[order].items() if day is None] for order in orders}
    valid = [order for order in orders if not invalid[order]]
    if not valid:
        order = min(orders, key=lambda order: len(invalid[order]))
        raise InputError(f"{invalid[order][0]!r} is not a date{f' when read {order}' * bool(bare)}. Correct it.")
    readings = {
        order: [np.array([days[order].get(text) for text in column], "datetime64[D]") for column in columns]
        for order in valid
    }
    likely = [order for order in valid if all(map(_is_sorted, readings[order]))] or valid
    if likely[:2] == ["day first", "month first"] and days["day first"] != days["month first"]:
        example = next(text for text in bare if days["day first"][text] != days["month first"][text])
        raise InputError(
            f"Dates such as {example!r} can be read day first or month first. "
            "Say which with --day-first or --no-day-first (day_first=True or False)."
        )
    return readings[likely[0]], likely[0] if bare else ""


def _day(parts: Stamp, order: str) -> int | None:
    """Days since 1970, or None for a date that the calendar lacks."""
    year, month, day, mark = parts
    if mark and order == "month first":
        month, day = day, month
    if mark and order == "year first":
        year, day = day, year
    if year < 100:
        year += 1900 if year >= CENTURY_PIVOT else 2000
    try:
        date = datetime.date(year, month, calendar.monthrange(year, month)[1] if day == LAST_DAY else day)
    except ValueError:
        return None
    return (date - UNIX_ORIGIN).days


def _is_sorted(dates: np.ndarray) -> bool:
    steps = np.diff(dates[~np.isnat(dates)]).astype(int)
    return bool(np.all(steps >= 0) or np.all(steps <= 0))
