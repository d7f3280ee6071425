"""Logs as a power cut, a rotation or a careless program leaves them."""

import gzip
import os
import zlib
from pathlib import Path

import pyarrow
import pytest

from driftline.connectors.errors import DataError
from driftline.connectors.formats import delimited
from support.reading import Reading, read
from support.tables import WRITERS, as_csv, records, save, ticks

ROWS = ticks(300, symbol="AAA")
CSV = as_csv(ROWS)


@pytest.mark.parametrize("suffix", ["csv", "jsonl"])
@pytest.mark.parametrize(("row", "place"), [(0, 0), (3, 5), (3, 13), (250, -2)])
@pytest.mark.parametrize("count", [1, 600])
def test_nuls_cost_only_their_row(file, suffix, row, place, count):
    lines = WRITERS[suffix](ROWS).splitlines(keepends=True)
    at = row + len(lines) - len(ROWS)
    lines[at] = lines[at][:place] + bytes(count) + lines[at][place:]
    got = read(file(b"".join(lines)), "price")
    assert (records(got), got.kinds) == (ROWS[:row] + ROWS[row + 1 :], ["nul_bytes"])
    assert got.rejects == [f"data.csv line {at + 1}: it holds NUL bytes"]


@pytest.mark.parametrize("most", [2**30, 7])
@pytest.mark.parametrize("suffix", ["csv", "jsonl"])
@pytest.mark.parametrize(("count", "cut"), [(3, 0), (3, 3), (300, 0), (300, 3), (300, 12)])
def test_a_log_that_ends_in_nuls_gives_its_whole_rows(file, suffix, count, cut, most):
    whole = WRITERS[suffix](ROWS[:count])
    got = read(file(whole[: len(whole) - cut] + bytes(4096)), "price", most)
    assert records(got) == ROWS[: count - bool(cut)]
    assert (got.kinds, len(got.rejects)) == (["cut_short"], bool(cut))


def test_more_nuls_than_a_line_may_hold(file):
    got = read(file(CSV + bytes(5_000_000)), "price", max_record_bytes=1000)
    assert (records(got), got.kinds) == (ROWS, ["nul_bytes"])


LABELLED = "".join(f"time:{r['time']} symbol:AAA price:{r['price']:.4f}\n" for r in ROWS).encode()
FIXED = as_csv([row | {"price": f"{row['price']:.4f}"} for row in ROWS])


@pytest.mark.parametrize("whole", [FIXED, LABELLED, WRITERS["jsonl"](ROWS)], ids=len)
def test_a_cut_anywhere_in_the_last_line_is_never_believed(file, whole):
    for cut in range(2, len(whole.splitlines()[-1]) + 1, 2):
        got = read(file(whole[:-cut]), "price")
        assert (records(got), got.kinds, len(got.rejects)) == (ROWS[:-1], ["cut_short"], 1)
    got = read(file(whole[:-1]), "price")
    assert (records(got), got.doubts) == (ROWS, [])


def test_a_last_value_that_may_be_whole_is_read_with_a_doubt(file):
    got = read(file("x,size\n" + "1,100\n1,5\n1,250\n" * 9 + "1,2"), "size")
    assert (got.size[-1], got.kinds) == (2, ["cut_short"])
    assert read("data.csv", "x").doubts == []


def test_a_footer_is_no_cut(file):
    assert read(file(CSV + b"End of report"), "price").doubts == []


def test_an_array_that_is_never_closed(file):
    got = read(file(WRITERS["json"](ROWS)[:-1]), "price")
    assert (records(got), got.kinds) == (ROWS, ["cut_short"])


def flushed_gzip(text):
    packer = zlib.compressobj(wbits=31)
    return packer.compress(text) + packer.flush(zlib.Z_SYNC_FLUSH)


def flushed_zstd(text):
    packer = pyarrow.CompressedOutputStream(sink := pyarrow.BufferOutputStream(), "zstd")
    packer.write(text), packer.flush()
    size = sink.tell()
    packer.close()
    return sink.getvalue().to_pybytes()[:size]


@pytest.mark.parametrize("padding", [0, 1000])
@pytest.mark.parametrize("pack", [flushed_gzip, flushed_zstd])
def test_cut_compressed_data_gives_the_rows_that_it_has(file, pack, padding):
    got = read(file(pack(CSV[:-2]) + bytes(padding)), "price")
    assert (records(got), got.kinds) == (ROWS[:-1], ["cut_short"])


def test_the_rest_of_a_cut_line_is_not_taken_for_a_row(file):
    with Reading(file("x\n" + "1.250\n" * 20 + "7."), "x") as reading:
        reading.to_end()
        position = reading.intake.position()
    assert read(file("x\n" + "1.250\n" * 20 + "7.125\n2.500\n"), "x", position=position).x == [2.5]


def test_a_line_of_too_many_columns_is_rejected_or_refused(file):
    wide, limit = b"," * 20_000 + b"\n", r"more columns than source.max_columns \(20,000\)"
    for content in (wide, wide + CSV.partition(b"\n")[2]):
        with pytest.raises(DataError, match=f"line 1: it has {limit}"):
            read(file(content), "price")
    for rows in (ROWS[:5], ROWS * 2):
        got = read(file(as_csv(rows) + wide + CSV), "price")
        assert (records(got), len(got.rejects)) == (rows + ROWS, 1)
        assert "source.max_columns" in got.rejects[0]


@pytest.mark.parametrize("blank", [b"\n", b"\r\n", b"  \n", b",,\n"])
@pytest.mark.parametrize("after", [0, 1, 5])
def test_empty_lines_cost_no_work_for_each(file, monkeypatch, blank, after):
    if b"," in blank and after < 5:
        blank = b"\t\n"
    seen, rows = [], delimited.Delimited.rows

    def counting(self, lines, final):
        seen.append(len(lines))
        return rows(self, lines, final)

    monkeypatch.setattr(delimited.Delimited, "rows", counting)
    lines = [*CSV.splitlines(keepends=True), b"oops\n"]
    got = read(file(b"".join([*lines[:after], blank * 100_000, *lines[after:]])), "price")
    assert (records(got), sum(seen) < 2000) == (ROWS, True)
    assert got.rejects[0].startswith("data.csv line 100302: ")


@pytest.mark.parametrize(
    ("older", "kinds"),
    [
        (["imu.log.2", "imu.log.1"], []),
        (["imu.log.3.gz", "imu.log.2.gz", "imu.log.1"], []),
        (["imu.log-20240304.gz", "imu.log-20240305", "imu.log-20240306"], []),
        (["imu.2024-03-04.log", "imu.2024-03-05.log"], []),
        (["imu.1.log", "imu.2.log", "imu.3.log"], []),
        (["imu.log.3", "imu.log.1"], ["missing_file"]),
        (["imu.log.2"], ["missing_file"]),
    ],
)
def test_a_log_that_rotated_several_times_is_read_through(file, older, kinds):
    with Reading(file("x\n0\n", "imu.log"), "x", follow=True) as reading:
        reading.take(1)
        position = reading.intake.position()
    os.remove("imu.log")
    file("x\n99\n", "imu2.log")  # of another sensor
    for number, name in enumerate([*older, "imu.log"]):
        text = (b"x\n0\n" if not number else b"x\n") + b"%d\n" % (number + 1)
        os.utime(
            file(gzip.compress(text) if name.endswith(".gz") else text, name), (number, number)
        )
    raised = []
    for number in range(len(older) + 1):  # with a restart after each row
        with Reading("imu.log", "x", position, follow=True) as reading:
            got, position = reading.take(1), reading.intake.position()
        assert got.x == [number + 1]
        raised += got.kinds
    assert raised == kinds


def test_a_log_that_rotates_twice_between_two_reads(file):
    with Reading(file("x\n1\n", "imu.log"), "x", follow=True) as reading:
        reading.take(1)
        os.rename("imu.log", "imu.log.2")
        file("x\n2\n", "imu.log.1"), file("x\n3\n", "imu.log")
        assert reading.take(3).x == [1, 2, 3]


@pytest.mark.parametrize(("gone", "kinds"), [(1, []), (2, ["missing_file"]), (3, [])])
def test_a_recording_that_lacks_a_file_in_its_middle(file, gone, kinds):
    for number in (1, 2, 3):
        save(f"tape/{number:09}.parquet", ROWS[10 * number : 10 * number + 10])
    Path(f"tape/{gone:09}.parquet").unlink()
    assert read("tape", "price").kinds == kinds
