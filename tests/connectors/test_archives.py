"""Zips and workbooks."""

import datetime
import gzip
import io

import pytest
import xlsxwriter

from driftline.connectors.errors import DataError, OptionError
from support.reading import Reading, read
from support.tables import (
    DAY,
    MONDAY,
    as_csv,
    as_parquet,
    as_workbook,
    as_zip,
    by_time,
    records,
    ticks,
    with_restarts,
)

A, B = ticks(20), ticks(20, MONDAY + 0.5, price=70, seed=1)
LATER = ticks(20, MONDAY + DAY, seed=2)
BOTH = by_time(*([row | {"symbol": key} for row in rows] for key, rows in (("A", A), ("B", B))))
LITTER = {"__MACOSX/._a.csv": b"\0\5\x16\7", ".DS_Store": b"\0\0", "README.txt": "1, 2", "in/": ""}


@pytest.mark.parametrize(
    ("members", "rows", "kinds"),
    [
        ({"in/a.csv": as_csv(A), **LITTER}, A, []),
        ({"a.csv.gz": gzip.compress(as_csv(A))}, A, []),
        ({"a.parquet": as_parquet(A)}, A, []),
        ({"a.xlsx": as_workbook({"Sheet1": A})}, A, []),
        ({"day2.csv": as_csv(LATER), "day1.csv": as_csv(A)}, A + LATER, []),
        ({"in/A.csv": as_csv(A), "in/B.csv": as_csv(B)}, BOTH, ["keyed_by_name"]),
        ({"a.csv": as_csv(A), "about.csv": "n,m\n1,2\n3,4\n5,6\n"}, A, ["left_out"]),
    ],
    ids=["litter", "gzip", "parquet", "workbook", "days", "symbols", "another table"],
)
def test_a_zip_is_read_as_its_files_would_be(file, members, rows, kinds):
    got = read(file(as_zip(members), "data.zip"), "price")
    assert (records(got), got.kinds) == (rows, kinds)
    assert records(with_restarts("data.zip", 5)) == rows


def test_members_can_be_chosen(file):
    path = file(as_zip({"in/A.csv": as_csv(A), "in/B.csv": as_csv(B)}), "data.zip")
    assert records(read(f"{path}?member=b.*", "price")) == B
    with pytest.raises(OptionError, match="no member 'C.csv'.*It has 'in/A.csv', 'in/B.csv'"):
        read(path, "price", member="C.csv")
    with pytest.raises(OptionError, match="no column 'bid'.*source.member chooses among"):
        read(path, "bid")


def with_password(archive):
    flags = archive.index(b"PK\x01\x02") + 8
    return archive[:flags] + b"\1" + archive[flags + 1 :]


ZIP, BOOK = as_zip({"a.csv": as_csv(A)}), as_workbook({"Sheet1": A})


@pytest.mark.parametrize(
    ("content", "options", "problem"),
    [
        (with_password(ZIP), {}, "a zip with a password"),
        (ZIP[:-30], {}, "not a whole, readable zip"),
        (as_zip({}), {}, "holds no tables"),
        (as_zip({"inner.zip": ZIP}), {}, "zip within a zip"),
        (ZIP, {"max_zip_bytes": 99}, r"more than source.max_zip_bytes \(99\)"),
        (ZIP, {"follow": True}, "not from a pipe or with source.follow"),
        (BOOK, {"max_block_bytes": 999}, r"more than source.max_block_bytes \(999\)"),
        (as_zip({"xl/workbook.xml": "<"}), {}, "not a whole, readable workbook"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(600), {}, "not a whole, readable workbook"),
        (b"7z\xbc\xaf\x27\x1c....", {}, "7z archive"),
        (gzip.compress(b"a.csv".ljust(257, b"\0") + b"ustar\0" + as_csv(A)), {}, "tar archive"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_unpacked_is_named(file, content, options, problem):
    with pytest.raises(DataError, match=f"^data.*{problem}"):
        read(file(content, "data"), "price", **options)


def test_a_sheet_with_a_title_empty_rows_and_dates(file):
    start = datetime.datetime(2024, 3, 4, 23, 59, 59)
    stamps = [start + datetime.timedelta(milliseconds=500 * i) for i in range(5)]
    body = [[None, stamp, 1200.25 + i, "a\tnote\n"] for i, stamp in enumerate(stamps)]
    rows = [[], [None, "Trades, March 2024"], [], [None, "Time", "Price", "Note"], *body[:2]]
    rows += [[], [None, start, "oops", "x"], *body[2:]]
    got = read(file(as_workbook({"Notes": [["From the desk"]], "Q1": rows}), "b.xlsx"), "price")
    assert got.time == [1_709_596_799 * 10**9 + i * 5 * 10**8 for i in range(5)]
    assert (got.price, got.doubts) == ([1200.25 + i for i in range(5)], [])
    assert got.rejects == ["b.xlsx/Q1 line 8: 'Price': 'oops' is not a number"]


def test_a_date_and_a_time_in_two_columns_and_options_meant_for_text(file):
    with xlsxwriter.Workbook(buffer := io.BytesIO()) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["Date", "Time", "Price"])
        sheet.write(1, 0, datetime.date(2024, 3, 4), book.add_format({"num_format": "d/m/yy"}))
        sheet.write(1, 1, datetime.time(10), book.add_format({"num_format": "hh:mm"}))
        sheet.write(1, 2, 1.234)
    got = read(file(buffer.getvalue()), "price", separator=";", decimal=",", encoding="utf-16")
    assert records(got) == [{"time": MONDAY, "price": 1.234}]


def test_sheets_are_keys_or_one_series_and_can_be_chosen(file):
    path = file(as_workbook({"A": A, "B": B, "Old": LATER}, hidden=["Old"]), "book.xlsx")
    assert records(read(path, "price")) == BOTH
    assert records(read(path, "price", sheet="old")) == LATER
    assert records(read(path, "price", sheet=2)) == B
    with pytest.raises(OptionError, match="no sheet 'C'. It has 'A', 'B', 'Old'"):
        read(path, "price", sheet="C")
    assert records(read(file(as_workbook({"Mon": A, "Tue": LATER})), "price")) == A + LATER


def test_sheets_without_times_are_not_joined(file):
    got = read(file(as_workbook({"One": [["x"], [1]], "Two": [["x"], [2], [3]]})), "x")
    assert (got.x, got.kinds) == ([1], ["left_out"])


def test_a_stray_cell_in_the_far_corner_does_not_bring_the_run_down(file):
    with xlsxwriter.Workbook(buffer := io.BytesIO()) as book:
        sheet = book.add_worksheet()
        sheet.write_column(0, 0, ["x", 1, 2])
        sheet.write(2**20 - 1, 2**14 - 1, 3)
    with pytest.raises(DataError, match="too many cells.*stray cell"):
        read(file(buffer.getvalue()), "x")


def test_unpacked_files_are_removed(file, tmp_path, monkeypatch):
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(scratch))
    with Reading(file(BOOK), "price"):
        assert list(scratch.iterdir())
    assert not list(scratch.iterdir())
