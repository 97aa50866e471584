"""The first step of reading: a file of any format becomes grids of text cells."""

import bz2
import codecs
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
from typing import IO, Any, NamedTuple

import numpy as np

from riskjax.errors import InputError

MAX_CELLS = 50_000_000
MAX_BYTES = 2_000_000_000
CHUNK_BYTES = 1 << 22
CHUNK_ROWS = 256
# Commas come late, because the other files hold them inside their numbers.
SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}
COMPRESSIONS: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
FILLED_CELL = re.compile(rb'<c r="([A-Z]{1,3})(\d{1,7})"[^>]*(?<!/)>')
TEXT = np.dtypes.StringDType()


class Grid(NamedTuple):
    """The trimmed cells of one sheet, padded to a rectangle."""

    cells: np.ndarray
    widths: np.ndarray  # How many cells each row had before padding.
    form: str  # For the user: "cp1252 text with semicolons".
    sheet: str = ""
    separator: str = ","


def read_grids(path: Path, sheet: str | None = None, encoding: str | None = None) -> Iterator[Grid]:
    """The sheets of a workbook, the members of an archive, or the one grid of a text or Parquet file."""
    with _refusing_damage():
        if path.stat().st_size > MAX_BYTES:
            raise _too_large()
        with path.open("rb") as file:
            unpack = next((open_ for magic, open_ in COMPRESSIONS.items() if file.peek(8).startswith(magic)), None)
            content = _read_limited(unpack(file) if unpack else file)
        if not content.startswith(b"PK\x03\x04"):
            yield from _grids(content, sheet, encoding)
            return
        archive = zipfile.ZipFile(io.BytesIO(content))
        if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
            raise _too_large()
        if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
            _check_sheet_sizes(archive)
            yield from _sheets(content, sheet)
            return
        members = [name for name in archive.namelist() if not re.search(r"/$|(^|/)(\.|__MACOSX)", name)]
        for name in _chosen(members, sheet):
            for grid in _grids(_read_limited(archive.open(name)), None, encoding):
                yield grid._replace(sheet=name)


def check_size(cells: int) -> None:
    if cells > MAX_CELLS:
        raise _too_large()


def _too_large() -> InputError:
    return InputError(
        f"It exceeds the limit of {MAX_CELLS:,} cells or {MAX_BYTES / 1e9:g} GB, unpacked. "
        "Keep only the assets and dates that you need."
    )


@contextlib.contextmanager
def _refusing_damage() -> Iterator[None]:
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit, GeneratorExit):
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
        check_size(max(line_feeds, returns) + max(separators))
        if size > MAX_BYTES:
            raise _too_large()
    return b"".join(chunks)


def _grids(content: bytes, sheet: str | None, encoding: str | None) -> Iterator[Grid]:
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        yield from _sheets(content, sheet)
    elif content.startswith(b"PAR1"):
        yield _parquet(content)
    else:
        yield _delimited(*decode(content, encoding))


def decode(content: bytes, encoding: str | None = None) -> tuple[str, str]:
    """The text of a file, and the name of its encoding."""
    guesses = [name for mark, name in BYTE_ORDER_MARKS.items() if content.startswith(mark)][:1]
    if not guesses and content[:200].count(0) > len(content[:200]) / 3:
        guesses = ["utf-16-le" if content[0] else "utf-16-be"]
    for guess in [encoding] if encoding else guesses or ["utf-8", "cp1252", "latin-1"]:
        with contextlib.suppress(ValueError, LookupError):
            text = content.decode(guess).replace("\ufeff", "").rstrip("\x00\x1a")
            if "\x00" not in text:
                return text, guess
    cause = f"is not {encoding} text" if encoding else "holds NUL bytes, so it is not text"
    raise InputError(f"It {cause}. Export it again as UTF-8 CSV, or set --encoding.")


def _delimited(text: str, encoding: str) -> Grid:
    if not text.strip():
        raise InputError("It is empty. Export it again.")
    separator = _separator(text)
    end = "\x00"  # Not in the text; it vanishes into a cell whose quote never closes.
    lines: Iterable[str] = itertools.chain((line[0] for line in re.finditer(r"[^\r\n]*(?:\r*\n|\r|\Z)", text)), [end])
    if separator == " ":
        lines = (line.strip() for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        cells, widths = _rectangle(reader)
    except csv.Error:
        raise InputError(f'A cell runs on to line {reader.line_num}. Close the quote (") that opens it.') from None
    if widths[-1] != 1 or cells[-1, 0] not in (end, ""):
        raise InputError(f'Row {len(cells)} opens a quote (") that never closes. Close or remove it.')
    form = f"{encoding} text with {SEPARATORS.get(separator, 'spaces')}"
    return Grid(cells[:-1], widths[:-1], form, separator=separator)


def _separator(text: str) -> str:
    lines = [re.sub(r'"[^"]*"', "0", line).strip(" ") for line in text[:1_000_000].splitlines()[:200]]
    lines = [line for line in lines if re.search(r"\d", line)]
    for separator in [*SEPARATORS, " "]:
        if 2 * sum(separator in line for line in lines) > len(lines):
            return separator
    return max(reversed(SEPARATORS), key=lambda separator: sum(separator in line for line in lines))


def _rectangle(rows: Iterable[Any]) -> tuple[np.ndarray, np.ndarray]:
    """Packs the rows a block at a time: a Python string takes four times the memory of a packed one."""
    rows, blocks, widths, width = iter(rows), [], list[int](), 1
    while block := list(itertools.islice(rows, CHUNK_ROWS)):
        widths += map(len, block)
        width = max(width, *widths[-len(block) :])
        check_size((len(widths) - 2) * width)
        blocks.append(np.array([[*map(str.strip, row), *[""] * (width - len(row))] for row in block], TEXT))
    cells = np.zeros((len(widths), width), TEXT)
    for number, packed in enumerate(blocks):
        np.copyto(cells[number * CHUNK_ROWS : (number + 1) * CHUNK_ROWS, : packed.shape[1]], packed)
    return cells, np.array(widths, int)


def _chosen(names: list[str], sheet: str | None) -> list[str]:
    if sheet is None:
        return names
    chosen = [name for name in names if name.strip().casefold() == sheet.strip().casefold()]
    chosen = chosen or [name for number, name in enumerate(names, 1) if str(number) == sheet]
    if not chosen:
        raise InputError(f"It has no sheet {sheet!r}. Its sheets are {', '.join(map(repr, names))}.")
    return chosen[:1]


def _check_sheet_sizes(archive: zipfile.ZipFile) -> None:
    """A sheet loads as a full rectangle, so one far cell in a small file could exhaust the memory."""
    for name in archive.namelist():
        if name.startswith("xl/worksheets/"):
            height, letters = 0, {b"A"}
            for cell in FILLED_CELL.finditer(archive.read(name)):
                height = max(height, int(cell[2]))
                letters.add(cell[1])
            widths = (sum((byte - 64) * 26**place for place, byte in enumerate(word[::-1])) for word in letters)
            check_size(height * max(widths))


def _sheets(content: bytes, sheet: str | None) -> Iterator[Grid]:
    from python_calamine import CalamineWorkbook

    workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
    for name in _chosen(workbook.sheet_names, sheet):
        rows = workbook.get_sheet_by_name(name).to_python(skip_empty_area=False)
        texts = ([str(cell).removesuffix(".0") if type(cell) is float else str(cell) for cell in row] for row in rows)
        yield Grid(*_rectangle(texts), "a workbook", name)


def _parquet(content: bytes) -> Grid:
    import pyarrow as pa
    import pyarrow.parquet as pq

    file = pq.ParquetFile(pa.BufferReader(content))
    check_size(file.metadata.num_rows * file.metadata.num_columns)
    table = file.read(use_threads=False)
    cells = np.zeros((table.num_rows + 1, table.num_columns), TEXT)
    for position, (name, column) in enumerate(zip(table.column_names, table.columns, strict=True)):
        cells[:, position] = [name.strip(), *column.cast(pa.large_string()).fill_null("").to_pylist()]
    return Grid(cells, np.full(len(cells), table.num_columns), "Parquet")
