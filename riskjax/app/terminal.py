"""Text for a person: messages, aligned tables and a progress line."""

import contextlib
import re
import sys
import unicodedata
from collections.abc import Callable, Iterator
from typing import TextIO

CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")
CLEAR_LINE = "\r\x1b[K"
BAR = 24


def say(text: str, stream: TextIO | None = None) -> None:
    """Prints, by default to standard error. Users' words can neither steer the terminal nor break its encoding."""
    stream = stream or sys.stderr
    encoding = stream.encoding or "utf-8"
    printable = CONTROL.sub("?", text).encode(encoding, "backslashreplace").decode(encoding)
    print(CLEAR_LINE * (stream is sys.stderr and stream.isatty()) + printable, file=stream, flush=True)


def aligned(rows: list[list[str]], left: list[bool]) -> str:
    """Rows of cells as a table, with a rule under the first."""
    widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]

    def line(row: list[str]) -> str:
        gaps = [" " * (width - _width(cell)) for cell, width in zip(row, widths, strict=True)]
        cells = (cell + gap if first else gap + cell for cell, gap, first in zip(row, gaps, left, strict=True))
        return "  ".join(cells).rstrip()

    return "\n".join(map(line, [rows[0], ["-" * width for width in widths], *rows[1:]]))


def _width(text: str) -> int:
    return sum(1 + (unicodedata.east_asian_width(letter) in "WF") for letter in text)


@contextlib.contextmanager
def progress(label: str) -> Iterator[Callable[[int, int], None]]:
    """A function of the steps done and their total, which redraws one line if standard error is a terminal."""

    def write(text: str) -> None:
        if sys.stderr.isatty():
            print(CLEAR_LINE + text, end="", file=sys.stderr, flush=True)

    def show(done: int, total: int) -> None:
        write(f"{label} [{'#' * (BAR * done // max(total, 1)):<{BAR}}] {done}/{total}")

    write(f"{label} ...")
    try:
        yield show
    finally:
        write("")
