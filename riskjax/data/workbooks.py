"""Excel and OpenDocument workbooks as grids of cells."""

import datetime
import io
import re
import zipfile
from collections.abc import Iterator
from typing import Any

import numpy as np

from riskjax.data.cells import SERIAL_ORIGIN, CellGrid, check_size, rectangle, without_empty_runs

# How each format says that it counts days from 1904, and in which of its parts.
FROM_1904 = {
    "xl/workbook.xml": rb"""date1904=["'](1|true)""",
    "xl/workbook.bin": rb"(?s)\A.{0,200}\x99\x01[\x0c-\x7f][\x01!][\x00-\x7f]",
    "content.xml": rb'<table:null-date [^>]*"1904-01-01"',
}
XLS_FROM_1904 = b"\x22\x00\x02\x00\x01\x00\x0e\x00\x02\x00"
FILLED_CELL = re.compile(rb"""<(?:\w+:)?c\s(?:[^>]*?\s)??r=["']([A-Z]{1,3})(\d{1,7})["'][^>]*(?<!/)>""")
ADDRESS = re.compile(rb"""(<(?:\w+:)?(?:c|row)\s(?:[^>]*?\s)??r=["'])([A-Z]{0,3})(\d{1,7})""")
ODS_ROW = re.compile(rb'<table:table-row\b(?:[^>]*?number-rows-repeated="(\d+)")?')
ODS_LONG_RUN = re.compile(rb'(?<=number-rows-repeated=")\d{3,}')
SMALL_SHEET = 1_000_000  # Cells. calamine holds a sheet as a full rectangle, at 32 bytes a cell.


class Workbook:
    """One far cell would make a small file a huge rectangle, so long empty stretches are closed up before it loads."""

    def __init__(self, content: bytes) -> None:
        from python_calamine import CalamineWorkbook

        # The user's number of each row, where rows were closed up: of all sheets, or of each.
        self._row_numbers = list[np.ndarray]()
        from_1904 = XLS_FROM_1904 in content
        if content.startswith(b"PK"):
            archive = zipfile.ZipFile(io.BytesIO(content))
            check_size(size=sum(member.file_size for member in archive.infolist()))
            parts = {name: archive.read(name) for name in archive.namelist()}
            from_1904 = any(re.search(sign, parts.get(name, b"")) for name, sign in FROM_1904.items())
            if changed := self._close_up_ods(parts) if "content.xml" in parts else self._close_up_xlsx(parts):
                content = _zipped(parts | changed)
        self._origin = datetime.date(1904, 1, 1) if from_1904 else SERIAL_ORIGIN
        self._book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        self.names = self._book.sheet_names

    def grid(self, name: str) -> CellGrid:
        sheet = self._book.get_sheet_by_name(name, load_merged_cells=False)
        check_size(sheet.height * sheet.width)
        margin, positions, typed = [""] * (sheet.start or (0, 0))[1], list[int](), list[bytes]()

        def spelled(rows: Iterator[list[Any]]) -> Iterator[list[str]]:
            for row in without_empty_runs(rows, positions):
                typed.append(bytes(type(cell) in (float, int) for cell in margin + row))
                yield margin + [str(cell).removesuffix(".0") if type(cell) is float else str(cell) for cell in row]

        cells, widths = rectangle(spelled(sheet.iter_rows() if sheet.height else iter([])))
        numbers = np.array(positions, int) + 1
        if self._row_numbers:
            numbers = self._row_numbers[self.names.index(name) % len(self._row_numbers)].take(positions, mode="clip")
        stored = np.frombuffer(b"".join(row.ljust(cells.shape[1], b"\0") for row in typed), bool).reshape(cells.shape)
        return CellGrid(cells, widths, numbers, "a workbook", name, typed=stored, serial_origin=self._origin)

    def _close_up_xlsx(self, parts: dict[str, bytes]) -> dict[str, bytes]:
        used = {name: _used(xml) for name, xml in parts.items() if re.fullmatch(r"xl/worksheets/[^/]*\.xml", name)}
        if all(
            max(rows) * max(columns) <= max(SMALL_SHEET, 2 * len(rows) * len(columns))
            for rows, columns in used.values()
        ):
            check_size(max((max(rows) * max(columns) for rows, columns in used.values()), default=0))
            return {}
        new_rows = _closed_up(set().union(*(rows for rows, _ in used.values())))
        self._row_numbers = [
            np.interp(range(1, max(new_rows.values()) + 1), [*new_rows.values()], [*new_rows]).astype(int)
        ]
        changed = {}
        for name, (rows, columns) in used.items():
            new_columns = _closed_up(columns)
            check_size(new_rows[max(rows)] * max(new_columns.values()))
            changed[name] = _readdressed(parts[name], new_rows, new_columns)
        return changed

    def _close_up_ods(self, parts: dict[str, bytes]) -> dict[str, bytes]:
        xml = parts["content.xml"]
        if not ODS_LONG_RUN.search(xml):
            return {}
        for table in xml.split(b"<table:table ")[1:]:
            runs = [int(count or 1) for count in ODS_ROW.findall(table)]
            starts = np.cumsum([1, *runs])
            kept = [
                start + row for start, run in zip(starts, runs, strict=False) for row in range(run if run < 100 else 1)
            ]
            self._row_numbers.append(np.array(kept or [1]))
        return {"content.xml": ODS_LONG_RUN.sub(b"1", xml)}


def _used(xml: bytes) -> tuple[set[int], set[int]]:
    """The numbers of the rows and of the columns that hold something, and of the first of each."""
    rows, columns = {b"1"}, {b"A"}
    for cell in FILLED_CELL.finditer(xml):
        columns.add(cell[1])
        rows.add(cell[2])
    return set(map(int, rows)), set(map(_column_number, columns))


def _closed_up(used: set[int]) -> dict[int, int]:
    """New numbers that leave one empty row, or column, in place of many."""
    old = sorted(used)
    return dict(zip(old, np.minimum(np.diff(old, prepend=0), 2).cumsum().tolist(), strict=True))


def _readdressed(xml: bytes, rows: dict[int, int], columns: dict[int, int]) -> bytes:
    def moved(address: re.Match[bytes]) -> bytes:
        # Cells that are only formatted have no new place, and calamine passes over them wherever they stand.
        letters = address[2] and _column_letters(columns.get(_column_number(address[2]), 1))
        return b"%s%s%d" % (address[1], letters, rows.get(int(address[3]), 1))

    return ADDRESS.sub(moved, xml)


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(letters[::-1]))


def _column_letters(number: int) -> bytes:
    return _column_letters((number - 1) // 26) + bytes([65 + (number - 1) % 26]) if number else b""


def _zipped(parts: dict[str, bytes]) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return buffer.getvalue()
