"""Workbooks and Parquet keep their types, and text its letters."""

import decimal
import warnings
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import riskjax as rj
from riskjax.data.grids import read_grids

pytestmark = pytest.mark.filterwarnings("error")
PRICES, RETURNS = [1.125, 1.35, 1.215], [0.2, -0.1]
DAYS = pd.date_range("2024-01-30", periods=3, name="Date")
LINKS = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"


def xlsx(path, cells, from_1904=False):
    """A workbook of cells by address. A tuple holds a serial number that is shown as a date."""

    def cell(address, value):
        if isinstance(value, str):
            return f'<c r="{address}" t="inlineStr"><is><t>{value}</t></is></c>'
        return (
            f'<c s="1" r="{address}"><v>{value[0]}</v></c>'
            if isinstance(value, tuple)
            else f'<c r="{address}"><v>{value}</v></c>'
        )

    rows = {}
    for address, value in cells.items():
        rows.setdefault(int("".join(filter(str.isdigit, address))), []).append(cell(address, value))
    data = "".join(f'<row r="{number}">{"".join(row)}</row>' for number, row in sorted(rows.items()))
    link = f'<Relationships><Relationship Id="r" Type="{LINKS}/%s" Target="%s"/></Relationships>'
    parts = {
        "[Content_Types].xml": "<Types/>",
        "_rels/.rels": link % ("officeDocument", "xl/workbook.xml"),
        "xl/_rels/workbook.xml.rels": link % ("worksheet", "worksheets/sheet1.xml"),
        "xl/workbook.xml": f'<workbook xmlns:r="{LINKS}"><workbookPr date1904="{from_1904:d}"/>'
        '<sheets><sheet name="Prices" sheetId="1" r:id="r"/></sheets></workbook>',
        "xl/styles.xml": '<styleSheet><cellXfs><xf numFmtId="0"/><xf numFmtId="14"/></cellXfs></styleSheet>',
        "xl/worksheets/sheet1.xml": f"<worksheet><sheetData>{data}</sheetData></worksheet>",
    }
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in parts.items():
            archive.writestr(name, text)
    return path


def table(dates=(45321, 45322, 45323), top=1, **columns):
    columns = {"A": ["Date", *dates], "B": ["X", *PRICES]} | columns
    return {f"{letter}{row}": value for letter, cells in columns.items() for row, value in enumerate(cells, top)}


def assert_read(returns, dates=DAYS):
    assert list(returns.index) == list(pd.to_datetime(dates)[1:])
    np.testing.assert_allclose(returns, np.transpose([RETURNS] * returns.shape[1]))


@pytest.mark.parametrize("dates", [(43859, 43860, 43861), ((43859,), (43860,), (43861,))])
def test_a_1904_workbook_counts_its_dates_from_1904(tmp_path, dates):
    assert_read(rj.read_returns(xlsx(tmp_path / "mac.xlsx", table(dates), from_1904=True)))


@pytest.mark.parametrize("options", [{}, {"decimal": ","}])
def test_a_stored_number_takes_no_decimal_mark_from_text_beside_it(tmp_path, options):
    cells = table(C=["Y", "11,25", 13.5, "12,15"], D=["Z", 1.125, "1,35", 1.215])
    assert_read(rj.read_returns(xlsx(tmp_path / "mixed.xlsx", cells), **options))


def test_a_table_may_start_anywhere_on_its_sheet(tmp_path):
    cells = {address.replace("A", "D").replace("B", "E"): value for address, value in table(top=4).items()}
    assert_read(rj.read_returns(xlsx(tmp_path / "inset.xlsx", cells), field="5"))
    with pytest.raises(rj.InputError, match="no rows of dates"):
        rj.read_returns(xlsx(tmp_path / "empty.xlsx", {}))


@pytest.mark.parametrize("address", ["A1048576", "AT1048576", "XFD1048576"])
def test_a_far_note_takes_no_room_and_keeps_its_row_number(tmp_path, address):
    path = xlsx(tmp_path / "far.xlsx", table(top=3) | {address: "a note"})
    assert next(read_grids(path)).cells.size < 50
    returns = rj.read_returns(path)
    assert_read(returns)
    assert "from row 1048576 on ('a note')" in returns.attrs["reading"]


def test_a_far_note_in_an_opendocument_sheet_takes_no_room(tmp_path):
    cell = '<table:table-cell office:value-type="string"><text:p>%s</text:p></table:table-cell>'

    def row(*texts, repeated=1):
        cells = "".join(cell % text for text in texts) or "<table:table-cell/>"
        return f'<table:table-row table:number-rows-repeated="{repeated}">{cells}</table:table-row>'

    rows = [row("Date", "X"), *map(row, DAYS.date, PRICES), row(repeated=1_048_571), row(*[""] * 40, "a note")]
    with zipfile.ZipFile(tmp_path / "far.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr("content.xml", f'<body><table:table table:name="Prices">{"".join(rows)}</table:table></body>')
    returns = rj.read_returns(tmp_path / "far.ods")
    assert_read(returns)
    assert "from row 1048576 on" in returns.attrs["reading"]


def test_a_small_workbook_that_spans_too_many_cells_is_refused(tmp_path):
    letters = [
        a + b + c for a in "ABCDEFGHIJKL" for b in "ABCDEFGHIJKLMNOPQRSTUVWXYZ" for c in "ABCDEFGHIJKLMNOPQRSTUVWXYZ"
    ]
    with pytest.raises(rj.InputError, match="50,000,000 cells"):
        rj.read_returns(xlsx(tmp_path / "diagonal.xlsx", {f"{word}{row}": 1 for row, word in enumerate(letters, 1)}))


INDEXES = {
    "days": (pd.period_range("2024-01-30", periods=3, freq="D"), DAYS),
    "weeks": (pd.period_range("2024-01-05", periods=3, freq="W-FRI"), ["2024-01-05", "2024-01-12", "2024-01-19"]),
    "months": (pd.period_range("2024-01", periods=3, freq="M"), ["2024-01-31", "2024-02-29", "2024-03-31"]),
    "quarters": (pd.period_range("2024Q1", periods=3, freq="Q"), ["2024-03-31", "2024-06-30", "2024-09-30"]),
    "years": (pd.period_range("2022", periods=3, freq="Y"), ["2022-12-31", "2023-12-31", "2024-12-31"]),
    "dates": (DAYS.date, DAYS),
    "midnight in Tokyo": (DAYS.tz_localize("Asia/Tokyo"), DAYS),
    "categories": (pd.CategoricalIndex(DAYS), DAYS),
    "Unix times as floats": (pd.Index(DAYS.as_unit("ms").astype("int64") * 1.0, name="t"), DAYS),
}


@pytest.mark.parametrize(("index", "dates"), INDEXES.values(), ids=INDEXES)
def test_parquet_keeps_its_dates(tmp_path, index, dates):
    pd.DataFrame({"X": PRICES}, index).to_parquet(tmp_path / "f.parquet")
    assert_read(rj.read_returns(tmp_path / "f.parquet"), dates)


def test_parquet_keeps_its_numbers_and_passes_over_what_is_none(tmp_path):
    columns = {
        "Date": DAYS.date,
        "decimals": [decimal.Decimal(str(price)) for price in PRICES],
        "singles": pa.array(PRICES, pa.float32()),
        "categories": pa.array(PRICES).dictionary_encode(),
        "whole": [1125, 1350, 1215],
        "durations": pa.array([1, 2, 3], pa.duration("s")),
        "lists": [[1], [2], []],
        "flags": [True, False, None],
        "bytes": [b"\xff", b"\xfe", b""],
    }
    pq.write_table(pa.table(columns), tmp_path / "f.parquet")
    returns = rj.read_returns(tmp_path / "f.parquet", decimal=",")
    assert list(returns) == ["decimals", "singles", "categories", "whole"]
    assert_read(returns)


def test_a_long_parquet_table_may_be_keyed_by_categories(tmp_path):
    frame = pd.DataFrame({"month": INDEXES["months"][0].repeat(2), "firm": [7, 8] * 3, "p": np.repeat(PRICES, 2)})
    frame.astype({"firm": "category"}).set_index(["month", "firm"]).to_parquet(tmp_path / "f.parquet")
    returns = rj.read_returns(tmp_path / "f.parquet")
    assert list(returns) == ["7", "8"]
    assert_read(returns, INDEXES["months"][1])


def test_parquet_keeps_two_rows_of_headings(tmp_path):
    columns = {
        (field, name): PRICES if field == "Close" else [5, 1, 9] for field in ("Close", "Extra") for name in "AB"
    }
    pd.DataFrame(columns, DAYS).to_parquet(tmp_path / "f.parquet")
    returns = rj.read_returns(tmp_path / "f.parquet")
    assert list(returns) == ["A", "B"]
    assert_read(returns)


def text_file(tmp_path, name, encoding, first="Date", end=b""):
    text = f"{first},{name}\n" + "".join(f"{day},{price}\n" for day, price in zip(DAYS.date, PRICES, strict=True))
    (tmp_path / "f.csv").write_bytes(text.encode(encoding) + end)
    return tmp_path / "f.csv"


@pytest.mark.parametrize("name", ["X", "Nestlé", "Сбербанк", "トヨタ"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_unicode_keeps_its_names_in_silence(tmp_path, name, encoding):
    assert list(rj.read_returns(text_file(tmp_path, name, encoding))) == [name]


@pytest.mark.parametrize(("name", "encoding"), [("Сбербанк", "cp1251"), ("日経平均", "shift_jis"), ("Ťěř", "cp1250")])
def test_an_assumed_encoding_is_named_with_the_setting_that_corrects_it(tmp_path, name, encoding):
    path = text_file(tmp_path, name, encoding)
    with pytest.warns(rj.RiskjaxWarning, match=r"read as cp1252.* set encoding"):
        assert_read(rj.read_returns(path))
    with pytest.raises(rj.InputError, match=r"no asset .* set encoding"):
        rj.read_returns(path, assets=[name])
    assert list(rj.read_returns(path, encoding=encoding)) == [name]


@pytest.mark.parametrize(("first", "end"), [("Día", b"\x1a"), ("Día", b"\x00" * 512), ("BMV día", b"")])
def test_text_that_starts_or_ends_like_a_binary_file_reads(tmp_path, first, end):
    assert_read(rj.read_returns(text_file(tmp_path, "X", "cp1252", first, end)))


def test_dates_that_an_assumed_encoding_hides_point_to_it(tmp_path):
    (tmp_path / "f.csv").write_text("日期,X\n2024年1月30日,10\n2024年1月31日,11\n", "gbk")
    with pytest.raises(rj.InputError, match=r"no rows of dates.* set encoding"):
        rj.read_returns(tmp_path / "f.csv")


def test_a_librarys_warning_raised_as_an_error_is_not_blamed_on_the_file(tmp_path, monkeypatch):
    monkeypatch.setattr("riskjax.data.grids.Workbook", lambda _: warnings.warn("old", DeprecationWarning, 2))
    with pytest.raises(DeprecationWarning):
        rj.read_returns(xlsx(tmp_path / "sound.xlsx", table()))
