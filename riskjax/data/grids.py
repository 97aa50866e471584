"""The first step of reading: a file of any format becomes grids of cells."""

import bz2
import contextlib
import csv
import gzip
import io
import itertools
import lzma
import re
import zipfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from riskjax.data.cells import CellGrid, check_size, rectangle, without_empty_runs
from riskjax.data.parquet import parquet_grid
from riskjax.data.workbooks import Workbook
from riskjax.errors import InputError, setting

CHUNK_BYTES = 1 << 22
# Commas come late, because the other files hold them inside their numbers.
SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}
COMPRESSIONS: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
# Given more to choose from, chardet garbles the few Western letters of a file that is nearly all digits.
ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be", "cp1252")
PADDING = "\x00\x1a"  # What old programs leave at the end of a file.


def read_grids(
    path: Path, sheet: str | None = None, encoding: str | None = None, numeric: bool = True
) -> Iterator[CellGrid]:
    """The sheets of a workbook, the members of an archive, or the one grid of a text or Parquet file.

    If the table is `numeric`, only lines with a digit show its separator.
    """
    with _refusing_damage():
        check_size(size=path.stat().st_size)
        with path.open("rb") as file:
            unpack = next((open_ for magic, open_ in COMPRESSIONS.items() if file.peek(8).startswith(magic)), None)
            content = _read_limited(unpack(file) if unpack else file)
        if not content.startswith(b"PK\x03\x04"):
            yield from _grids(content, sheet, encoding, numeric)
            return
        archive = zipfile.ZipFile(io.BytesIO(content))
        check_size(size=sum(member.file_size for member in archive.infolist()))
        if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
            yield from _sheets(content, sheet)
            return
        members = [name for name in archive.namelist() if not re.search(r"/$|(^|/)(\.|__MACOSX)", name)]
        for name in _chosen(members, sheet):
            for grid in _grids(_read_limited(archive.open(name)), None, encoding, numeric):
                yield grid._replace(sheet=name)


@contextlib.contextmanager
def _refusing_damage() -> Iterator[None]:
    try:
        yield
    except (InputError, Warning, KeyboardInterrupt, SystemExit, GeneratorExit):
        raise
    except FileNotFoundError:
        raise InputError("No such file. Check the path, or try sample:stocks.") from None
    except (IsADirectoryError, PermissionError) as error:
        raise InputError(f"It cannot be opened: {error.strerror}. Name a file that you may read.") from None
    except BaseException as error:  # Each decoder has errors of its own, and a panic in one is no Exception.
        raise InputError(f"It is damaged or of an unknown format ({error!s:.200}). Export it again as CSV.") from None


def _read_limited(file: IO[bytes]) -> bytes:
    """Stops as soon as a limit is passed, so that a small archive of a huge table is never unpacked whole."""
    chunks, size, counts = [], 0, dict.fromkeys(b"\n\r" + "".join(SEPARATORS).encode(), 0)
    while chunk := file.read(CHUNK_BYTES):
        chunks.append(chunk)
        size += len(chunk)
        counts = {byte: count + chunk.count(byte) for byte, count in counts.items()}
        line_feeds, returns, *separators = counts.values()
        check_size(max(line_feeds, returns) + max(separators), size)
    return b"".join(chunks)


def _grids(content: bytes, sheet: str | None, encoding: str | None, numeric: bool) -> Iterator[CellGrid]:
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        yield from _sheets(content, sheet)
    elif content.startswith(b"PAR1"):
        yield parquet_grid(content)
    else:
        text, used = decode(content, encoding)
        yield _delimited(text, used, numeric)._replace(
            assumed_encoding="" if encoding or used.startswith("utf") else used
        )


def _sheets(content: bytes, sheet: str | None) -> Iterator[CellGrid]:
    workbook = Workbook(content)
    return map(workbook.grid, _chosen(workbook.names, sheet))


def decode(content: bytes, encoding: str | None = None) -> tuple[str, str]:
    """The text of a file, and the name of its encoding."""
    used = encoding or _encoding_of(content)
    errors = "backslashreplace" if used == "cp1252" and not encoding else "strict"  # Five bytes mean nothing in it.
    with contextlib.suppress(ValueError, LookupError):
        text = content.decode(used, errors).replace("\ufeff", "").rstrip(PADDING)
        if "\x00" not in text:
            return text, used
    cause = "holds NUL bytes, so it is not text" if b"\x00" in content and not encoding else f"is not {used} text"
    raise InputError(f"It {cause}. Export it again as UTF-8 CSV, or set " + setting("encoding") + ".")


def _encoding_of(content: bytes) -> str:
    # chardet takes padding, and first letters such as those of BMW, for the signs of a binary file.
    sample = content[:1].swapcase() + content[1:].rstrip(PADDING.encode())
    if b"\x00" in sample:
        sample = content
    elif sample.isascii():
        return "utf-8"  # Nothing to detect, and loading chardet takes 0.15 s.
    import chardet

    found = chardet.detect(sample, max_bytes=len(sample), include_encodings=ENCODINGS, compat_names=False)
    return (found["encoding"] or "utf-8").removesuffix("-sig")


def _delimited(text: str, encoding: str, numeric: bool) -> CellGrid:
    if not text.strip():
        raise InputError("It is empty. Export it again.")
    separator = _separator(text, numeric)
    end = "\x00"  # Not in the text; it vanishes into a cell whose quote never closes.
    lines: Iterable[str] = itertools.chain((line[0] for line in re.finditer(r"[^\r\n]*(?:\r*\n|\r|\Z)", text)), [end])
    if separator == " ":
        lines = (line.strip() for line in lines)
    reader, positions = csv.reader(lines, delimiter=separator, skipinitialspace=True), list[int]()
    try:
        cells, widths = rectangle(without_empty_runs(reader, positions))
    except csv.Error:
        raise InputError(f'A cell runs on to line {reader.line_num}. Close the quote (") that opens it.') from None
    if widths[-1] != 1 or cells[-1, 0] not in (end, ""):
        raise InputError(f'Row {positions[-1] + 1} opens a quote (") that never closes. Close or remove it.')
    form = f"{encoding} text with {SEPARATORS.get(separator, 'spaces')}"
    return CellGrid(cells[:-1], widths[:-1], np.array(positions[:-1]) + 1, form, separator=separator)


def _separator(text: str, numeric: bool) -> str:
    lines = [re.sub(r'"[^"]*"', "0", line).strip(" ") for line in text[:1_000_000].splitlines()[:200]]
    lines = [line for line in lines if re.search(r"\d" if numeric else r"\w", line)]
    for separator in [*SEPARATORS, *" " * (numeric or not any(map("".join(lines).count, SEPARATORS)))]:
        if 2 * sum(separator in line for line in lines) > len(lines):
            return separator
    return max(reversed(SEPARATORS), key=lambda separator: sum(separator in line for line in lines))


def _chosen(names: list[str], sheet: str | None) -> list[str]:
    if sheet is None:
        return names
    chosen = [name for name in names if name.strip().casefold() == sheet.strip().casefold()]
    chosen = chosen or [name for number, name in enumerate(names, 1) if str(number) == sheet]
    if not chosen:
        raise InputError(f"It has no sheet {sheet!r}. Its sheets are {', '.join(map(repr, names))}.")
    return chosen[:1]
