"""Delimited files as people and programs save them."""

import gzip
import math
import re

import pyarrow
import pytest
from hypothesis import given
from hypothesis import strategies as st

from driftline.connectors.errors import DataError, OptionError
from support.reading import read

ROWS = 300  # enough to take the path through polars
TIMES = [1_700_000_000_000_000_000 + 1_250_000 * i + 1 for i in range(ROWS)]
KEYS = ["AAA", "Zürich", "NA"] * (ROWS // 3)
PRICES = [1200.5 + i / 4 for i in range(ROWS)]
CELLS = [
    [f"{t // 10**9}.{t % 10**9:09}", k, str(p)] for t, k, p in zip(TIMES, KEYS, PRICES, strict=True)
]
HEADER = ["time", "symbol", "price"]


def text(separator=",", header=HEADER, cell=str, end="\n"):
    rows = [header] * bool(header) + [list(map(cell, row)) for row in CELLS]
    return "".join(separator.join(row) + end for row in rows)


def grouped(cell, thousands, decimal):
    if not re.fullmatch(r"\d{4}\.\d+", cell):
        return cell.replace(".", decimal)
    return f"{cell[0]}{thousands}{cell[1:].replace('.', decimal)}"


CLEAN = text()
SAVED = {
    "clean": CLEAN,
    "semicolons": text(";"),
    "tabs": text("\t"),
    "bars": text("|"),
    "aligned": text(" ", cell=lambda cell: cell.rjust(22)),
    "padded": text(" , "),
    "quoted": text(header=[f'"{name}"' for name in HEADER], cell=lambda cell: f'"{cell}"'),
    "decimal comma": text(";", cell=lambda cell: cell.replace(".", ",")),
    "quoted decimal comma": text(cell=lambda cell: f'"{cell.replace(".", ",")}"'),
    "thousands points": text(";", cell=lambda cell: grouped(cell, ".", ",")),
    "thousands commas": text(cell=lambda cell: f'"{grouped(cell, ",", ".")}"'),
    "thousands spaces": text(";", cell=lambda cell: grouped(cell, "\N{NO-BREAK SPACE}", ",")),
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "code page": CLEAN.encode("cp1252"),
    "windows": text(end="\r\n"),
    "old mac": text(end="\r"),
    "doubled returns": text(end="\r\r\n"),
    "no last line end": CLEAN.rstrip(),
    "declared separator": "sep=;\n" + text(";"),
    "preamble": "Export, by a logger\nRate,100,1\n\nDevice: 7\n" + CLEAN,
    "padded title": "Trades,,\n,,\n" + CLEAN,
    "comments": "# one\n// two\n" + CLEAN.replace("\n1700000000.1", "\n# more\n1700000000.1"),
    "header in a comment": "# about\n# " + CLEAN,
    "units row": CLEAN.replace("price\n", "price\n(s),,(USD)\n"),
    "empty rows": CLEAN.replace(".5\n", ".5\n\n,,\n") + "\n\n",
    "trailing separator": text(end=",\n"),
    "trailing separator on rows only": text(end=",\n").replace("price,", "price"),
    "repeated header": CLEAN.replace("\n1700000000.2", "\ntime,symbol,price\n1700000000.2"),
    "other names": text(header=[" Time Stamp (s)", "TICKER", "Price [USD]"]),
    "row names": '"time","symbol","price"\n'
    + "".join(f'"{i}",{",".join(r)}\n' for i, r in enumerate(CELLS)),
    "a note with a line end": text(end=',"a\nb, c"\n').replace('price,"a\nb, c"', "price,note"),
    "gzip": gzip.compress(CLEAN[:999].encode()) + gzip.compress(CLEAN[999:].encode()),
    "zstd": pyarrow.compress(CLEAN.encode(), "zstd", asbytes=True),
}


@pytest.mark.parametrize("most", [2**30, 7])
@pytest.mark.parametrize("form", SAVED)
def test_every_way_of_saving_gives_the_same_rows(file, form, most):
    got = read(file(SAVED[form]), "price", most)
    assert (got.time, got.key, got.price, got.rejects) == (TIMES, KEYS, PRICES, [])


def test_columns_by_position_or_given_names_without_a_header(file):
    path = file(text(header=None))
    assert read(path, "price", columns={"price": 3, "time": "1"}).time == TIMES
    assert read(path, "price", names="time,key,price").key == KEYS
    with pytest.raises(OptionError, match="3 columns and no header.*--column price="):
        read(path, "price")


def test_a_column_that_looks_whole_until_a_late_row(file):
    got = read(file("x\n" + "1\n" * 300_000 + "2.5\n"), "x")
    assert (len(got.x), got.x[-1], got.rejects) == (300_001, 2.5, [])


@pytest.mark.parametrize("word", ["", "NA", "n/a", "NaN", "null", "-", "#N/A", "None", "-999"])
def test_spellings_of_missing_values(file, word):
    got = read(file(f"x,y\n1,2\n{word},3\n" + "4,5\n" * ROWS), "x y", missing=[-999])
    assert (math.isnan(got.x[1]), got.y[1], len(got.x), got.rejects) == (True, 3, ROWS + 2, [])


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("1700000001,AAA", "it has 2 fields where 3 are expected"),
        ("1700000001,AAA,1,2", "it has 4 fields where 3 are expected"),
        ("1700000001,AAA,12x", "'price': '12x' is not a number"),
        ("1700000001,AAA,1_000", "'price': '1_000' is not a number"),
        ('1700000001,AAA,"1,5"', "does not have '.' as decimal mark"),
        (",AAA,1", "'time': it is missing"),
        ("17000,AAA,1", "'time': '17000' is out of range"),
        ("1700000001,,1", "'symbol': it is missing"),
        ('1700000001,"AAA,1', "a quote is never closed"),
        ("#1700000001,AAA,1", "a row in a comment"),
        ("\0\0\0", "it holds NUL bytes"),
    ],
)
def test_a_malformed_row_is_named_and_costs_no_other(file, line, cause):
    lines = CLEAN.splitlines()
    got = read(file("\n".join([*lines[:100], line, *lines[100:], ""])), "price")
    assert got.price == PRICES
    assert len(got.rejects) == 1
    assert got.rejects[0].startswith("data.csv line 101: ")
    assert cause in got.rejects[0]


def test_a_short_row_and_a_long_one_do_not_cancel(file):
    got = read(file("x,y,z\n" + "1,2,3\n" * ROWS + "4,5\n6,7,8,9\n"), "x")
    assert (len(got.x), len(got.rejects)) == (ROWS, 2)


@pytest.mark.parametrize("content", ["a\tx\n1\t1,234\n2\t5,678\n", "a;x\n1;1.234\n2;5.678\n"])
def test_a_mark_that_could_be_either_kind_is_asked_about(file, content):
    with pytest.raises(OptionError, match="could be.*source.decimal"):
        read(file(content), "x")
    assert {read("data.csv", "x", decimal=mark).x[0] for mark in ".,"} == {1.234, 1234}


def test_blanks_within_an_unknown_stamp_are_not_taken_for_the_separator(file):
    with pytest.raises(OptionError, match="08:00:00 Ship Time.*time_format"):
        read(file("time,price\n" + "2024-06-03 08:00:00 Ship Time,100.5\n" * 3), "price")


def test_one_column_with_decimal_commas(file):
    assert read(file("x\n1,5\n2,25\n"), "x").x == [1.5, 2.25]


def test_titles_with_spaces_over_aligned_columns(file):
    got = read(file("Time (ms)  Gyro X (deg/s)\n   10  0.5\n   20 -0.5\n"), "gx")
    assert (got.time, got.gx) == ([10**7, 2 * 10**7], [0.5, -0.5])


def test_a_guessed_code_page_is_announced_and_can_be_overridden(file):
    path = file("\n".join(["key,x", "Газ,1", ""]).encode("cp1251"))
    assert "source.encoding" in read(path, "x").notes
    assert read(path, "x", encoding="cp1251").key == ["Газ"]


def test_a_line_beyond_the_limit_is_skipped_without_being_held(file):
    got = read(
        file("x,y\n" + "1,2\n" * 600 + "9" * 3_000_000 + ",9\n3,4\n"), "x", max_record_bytes=999
    )
    assert got.x == [1] * 600 + [3]
    assert got.rejects == ["data.csv line 602: it is longer than source.max_record_bytes (999)"]


def test_endless_expansion_is_refused(file):
    with pytest.raises(DataError, match="does not end.*max_record_bytes"):
        read(file(gzip.compress(b"7" * 2**22) * 500), "x")


@pytest.mark.parametrize(
    ("content", "problem"),
    [
        ("", "it is empty"),
        (b"PK\x03\x04....", "zip or spreadsheet"),
        (b"\1\0\2\3" * 3 + b"\0\0\5", "not text"),
    ],
)
def test_what_is_no_table_is_named(file, content, problem):
    with pytest.raises(DataError, match=problem):
        read(file(content), "x")


def test_a_header_alone_is_an_empty_table(file):
    assert read(file("time,price\n"), "price").price == []


CELL = st.sampled_from(
    [
        "1",
        "-2.5",
        "+3e2",
        " 4",
        "5 ",
        ".5",
        "6.",
        "",
        "NA",
        "nan",
        "1_0",
        "x",
        '"7"',
        '"a""b"',
        '8"',
        '"9"1',
        '""',
    ]
    + ["1.0000000005", "1e-12", "#", "1,5", "0x1", "\r", "1e999", "é", "2024-01-01 00:00:00"]
)


@given(
    st.lists(st.lists(CELL, min_size=3, max_size=3), min_size=1, max_size=2), st.sampled_from(",; ")
)
def test_blocks_and_single_lines_are_read_alike(file, odd, separator):
    rows = [["time", "key", "x"], *[["1.5", "A", "2.5"]] * 600, *odd, *[["2.5", "B", "3.5"]] * 5]
    path = file("".join(separator.join(row) + "\n" for row in rows))
    at_once, by_line = read(path, "x"), read(path, "x", most=50)
    assert (at_once.time, at_once.key, at_once.rejects) == (
        by_line.time,
        by_line.key,
        by_line.rejects,
    )
    assert [x for x in at_once.x if math.isfinite(x)] == [x for x in by_line.x if math.isfinite(x)]


def test_an_accent_gives_one_key_however_it_is_typed(file):
    got = read(file("key,x\n\u00e9,1\ne\u0301,2\n"), "x")
    assert got.key == ["\u00e9"] * 2


def test_a_short_row_and_a_long_one_do_not_cancel_out_in_a_large_block(file):
    got = read(file("x,y,z\n" + "1,2,3\n" * 900 + "4,5\n6,7,8,9\n"), "x")
    assert (got.x, len(got.rejects)) == ([1] * 900, 2)


def test_a_time_may_gain_a_fraction_after_many_whole_ones(file):
    got = read(file("time_s,x\n" + "1,1\n" * 900 + "2.5,2\n"), "x")
    assert got.time[-2:] == [10**9, 25 * 10**8]


def test_the_encoding_is_judged_beyond_the_first_chunk(file):
    rows = 3 * 2**20 // 64
    content = "key,x,note\n" + f"A,1,{'.' * 59}\n" * rows + "Zürich,2,.\n"
    got = read(file(content.encode("cp1252")), "x")
    assert (got.key[-1], len(got.x), got.rejects) == ("Zürich", rows + 1, [])
