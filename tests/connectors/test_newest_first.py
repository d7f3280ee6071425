"""Files whose rows are kept newest first."""

import os
import tempfile
import threading

import pytest

from driftline.connectors.errors import DataError, Mismatch
from driftline.connectors.sources import merging
from support.reading import Reading, read
from support.tables import (
    DAY,
    MONDAY,
    WRITERS,
    as_csv,
    by_time,
    records,
    save,
    ticks,
    with_restarts,
)

pytestmark = pytest.mark.usefixtures("file")
A, B = ticks(symbol="A"), ticks(90, MONDAY + 0.5, 0.75, 70, seed=1, symbol="B")


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(merging, "_HELD_ROWS", 40)


@pytest.mark.parametrize("suffix", WRITERS)
def test_every_format_is_read_oldest_first(suffix):
    got = read(save(f"ticks.{suffix}", A[::-1]), "price")
    assert (records(got), got.kinds) == (A, ["newest_first"])


@pytest.mark.parametrize("suffix", WRITERS)
def test_a_file_in_order_raises_no_doubt(suffix):
    got = read(save(f"ticks.{suffix}", by_time(A, B)), "price")
    assert (records(got), got.doubts) == (by_time(A, B), [])


BURSTS = [row | {"time": MONDAY + i // 300} for i, row in enumerate(ticks(1500))]
WIDE = [
    {"time": MONDAY + d * DAY, "symbol": f"S{i}", "price": i} for d in (0, 1) for i in range(700)
]
LAYOUTS = {
    "interleaved": (by_time(A, B)[::-1], by_time(A, B)),
    "grouped by symbol": (A[::-1] + B[::-1], by_time(A, B)),
    "pages that were joined": (A[:20][::-1] + A[20:45][::-1] + A[45:][::-1], A),
    "many rows at each stamp": (BURSTS[::-1], BURSTS),
    "more symbols than a sample has rows": (WIDE[::-1], WIDE),
    "three rows": (A[:3][::-1], A[:3]),
}


@pytest.mark.parametrize("most", [2**30, 11])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(layout, most):
    kept, wanted = LAYOUTS[layout]
    assert records(read(save("ticks.csv", kept), "price", most)) == wanted


FAULTS = {
    "wrap": [(60_000 + 700 * i) % 2**16 for i in range(300)],
    "reboot": [*range(3), *range(100)],
    "midnight": [(DAY - 3 + i) % DAY for i in range(50)],
    "first stamp far ahead": [10**6, *range(50)],
    "last stamp zero": [*range(1, 5), 0],
    "a few rows backwards": [5, 4, 3, 2, 1, *range(6, 300)],
    "every other row early": [i + 3 * (i % 2) for i in range(300)],
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_of_the_clock_is_not_taken_for_it_and_is_kept_in_place(fault):
    rows = [{"time": time, "price": i} for i, time in enumerate(FAULTS[fault])]
    got = read(save("ticks.csv", rows), "price", time_unit="s")
    assert (records(got), got.doubts) == (rows, [])
    if len(rows) > 10 and fault != "every other row early":
        assert records(read(save("back.csv", rows[::-1]), "price", time_unit="s")) == rows


def test_a_time_of_unknown_unit_shows_the_order_too(file):
    assert read(file("time,x\n30,3\n20,2\n10,1\n"), "x").x == [1, 2, 3]


def test_rows_that_are_left_out_are_counted_and_not_lost():
    rows = [row | {"seq": i, "kind": "ab"[i % 2]} for i, row in enumerate(A)]
    got = read(save("ticks.csv", rows[::-1]), "price", where="kind == 'a'")
    assert (records(got), got.filtered, got.lost) == (A[::2], 30, 0)
    got = with_restarts(save("ticks.csv", A[::-1] + B[::-1]), 4, where="symbol == 'A'")
    assert (records(got), got.filtered) == (A, len(B))


def test_the_option_decides_otherwise(file):
    got = read(save("ticks.csv", A[::-1]), "price", order="file")
    assert (records(got), got.doubts) == (A[::-1], [])
    got = read(file("x\n3\n2\n1\n"), "x", order="reversed")
    assert (got.x, got.doubts) == ([1, 2, 3], [])


@pytest.mark.parametrize("every", [1, 4])
def test_restarts_give_each_row_and_each_reject_once(file, every):
    lines = as_csv(A[:20][::-1] + B[:20][::-1]).splitlines(keepends=True)
    got = with_restarts(file(b"".join([*lines[:9], b"oops\n", *lines[9:]])), every + 2)
    assert records(got) == by_time(A[:20], B[:20])
    assert got.rejects == ["data.csv line 10: it has 1 field where 3 are expected"]


def test_a_position_holds_when_newer_rows_are_put_on_top_but_not_in_other_data():
    with Reading(save("ticks.csv", A[:40][::-1]), "price") as reading:
        reading.to_end()
        position = reading.intake.position()
    assert records(read(save("ticks.csv", A[::-1]), "price", position=position)) == A[40:]
    with pytest.raises(Mismatch, match="changed"):
        read(save("ticks.csv", A[1:][::-1]), "price", position=position)


def test_a_position_of_reading_from_the_top_goes_on_from_there_with_a_doubt():
    with Reading(save("ticks.csv", A[::-1]), "price", order="file") as reading:
        reading.step(10)
        position = reading.intake.position()
    got = read("ticks.csv", "price", position=position)
    assert (records(got), got.kinds) == (A[::-1][10:], ["read_backwards"])


def test_a_followed_file_cannot_be_turned_round_and_says_so():
    with Reading(save("ticks.csv", A[::-1]), "price", follow=True) as reading:
        assert reading.take(len(A)).kinds == ["read_backwards"]


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
@pytest.mark.parametrize(("rows", "kinds"), [(A[:4][::-1], ["read_backwards"]), (A, [])])
def test_nor_can_a_pipe(file, rows, kinds):
    os.mkfifo("pipe")
    threading.Thread(target=file, args=(as_csv(rows), "pipe"), daemon=True).start()
    assert read("pipe", "price").kinds == kinds


def test_a_temporary_folder_that_cannot_be_written_is_named(monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", "nowhere")
    with pytest.raises(DataError, match="TMPDIR"):
        read(save("ticks.csv", A[::-1]), "price")


def test_real_ticks_reversed_give_the_original(data, file):
    header, *lines = (data / "ticks/multi_symbol.csv").read_bytes().splitlines(keepends=True)
    got = read(file(b"".join([header, *lines[::-1]])), "price size")
    assert got.columns == read(data / "ticks/multi_symbol.csv", "price size").columns
