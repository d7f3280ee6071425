"""One file for each symbol, for each day, or for both."""

import psutil
import pytest

from driftline.connectors.errors import OptionError
from driftline.connectors.sources import merging
from support.commands import driftline, report
from support.reading import Reading, read
from support.tables import DAY, MONDAY, by_time, records, save, ticks, with_restarts

pytestmark = pytest.mark.usefixtures("file")
A, B = ticks(), ticks(90, MONDAY + 0.5, 0.75, 70, seed=1)
DAYS = [ticks(30, MONDAY + day * DAY, seed=day) for day in range(3)]
WEEK = by_time(*DAYS)


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(merging, "_HELD_ROWS", 40)


def named(rows, symbol):
    return [row | {"symbol": symbol} for row in rows]


BOTH = by_time(named(A, "AAA"), named(B, "BRK.B"))


@pytest.mark.parametrize("most", [2**30, 3])
@pytest.mark.parametrize(
    "uris",
    [
        "in/*.csv",
        ["in/trades_AAA.csv", "in/trades_BRK.B.csv"],
        ["in/trades_AAA.csv?time_unit=s", "in/trades_BRK.B.csv"],
    ],
    ids=["pattern", "sources", "sources with their own options"],
)
def test_files_of_the_same_times_are_keys(uris, most):
    save("in/trades_AAA.csv", A), save("in/trades_BRK.B.csv", B[::-1])
    with Reading(uris, "price") as reading:
        got = reading.to_end(most)
        assert reading.intake.is_rearranged
    assert (records(got), got.kinds) == (BOTH, ["keyed_by_name", "newest_first"])
    assert records(with_restarts(uris, 9)) == BOTH


def test_the_job_reports_on_each_file_as_it_does_on_that_file_alone():
    save("in/AAA.csv", ticks(300)), save("in/BBB.csv", ticks(300, MONDAY + 0.5, price=90, seed=1))
    driftline("run", "ticks", "--source", "in/*.csv", "--report", "both.json")
    driftline("run", "ticks", "--source", "in/BBB.csv?label=BBB", "--report", "one.json")
    both, (one,) = report("both.json"), report("one.json")["findings"]
    assert [found["key"] for found in both["findings"]] == ["AAA", "BBB"]
    assert both["findings"][1]["text"][0] == one["text"][0]
    assert both["rows"]["late"] == 0


@pytest.mark.parametrize("options", [{"columns": {"key": ""}}, {"label": "all"}])
def test_an_option_makes_them_one_series(options):
    save("a.csv", A), save("b.csv", B)
    for uris in ("*.csv", ["a.csv", "b.csv"]):
        got = read(uris, "price", **options)
        assert (got.price, got.doubts) == ([row["price"] for row in by_time(A, B)], [])


def test_files_with_a_key_column_are_merged_without_a_doubt():
    save("1.parquet", named(A, "AAA")), save("2.parquet", named(B, "BRK.B"))
    got = read(".", "price")
    assert (records(got), got.doubts) == (BOTH, [])


@pytest.mark.parametrize(
    ("names", "step", "kinds"),
    [
        (["0304", "0305", "0306"], 1, []),
        (["monday", "tuesday", "friday"], 1, ["file_order"]),
        (["0304", "0305", "0306"], -1, ["newest_first"]),
        (["c", "b", "a"], -1, ["file_order", "newest_first"]),
    ],
)
def test_files_that_continue_one_another_are_one_series(names, step, kinds):
    files = [save(f"{name}.csv", rows[::step]) for name, rows in zip(names, DAYS, strict=True)]
    with Reading("*.csv", "price") as reading:
        got = reading.to_end()
        assert reading.intake.is_rearranged == bool(kinds)
    assert (records(got), got.kinds) == (WEEK, kinds)
    assert records(with_restarts("*.csv", 5)) == records(read(files[::-1], "price")) == WEEK


@pytest.mark.parametrize(
    "layout",
    [
        "{symbol}_2024-03-0{day}.csv",
        "{symbol}/{day}.csv.gz",
        "2024030{day}/{symbol}.csv",
        "symbol={symbol}/date=2024-03-0{day}/part-0.parquet",
        "{symbol}-trades-{day}.zip",
    ],
)
def test_a_file_for_each_symbol_and_day(layout):
    tables = []
    for number, symbol in enumerate(["BTC-USD", "ETH-EUR", "X7"]):
        for day in range(4, 7 - number // 2):
            tables.append(named(ticks(20, MONDAY + day * DAY + number, 3, seed=day), symbol))
            rows = [{"time": row["time"], "price": row["price"]} for row in tables[-1]]
            save(layout.format(symbol=symbol, day=day), rows)
    assert records(read("**/*.*", "price")) == by_time(*tables)


def test_days_with_only_a_time_of_day_are_told_by_their_names():
    for name in ("A_20240304", "A_20240305", "B_20240304", "B_20240305"):
        save(f"{name}.csv", [{"time": f"09:30:0{i}", "price": int(name[-1])} for i in range(3)])
    got = read("A*.csv", "price")
    assert (got.price, "key" in got.columns, got.doubts) == ([4] * 3 + [5] * 3, False, [])
    got = read("*.csv", "price")
    assert (got.price, got.key) == ([4] * 6 + [5] * 6, ["A", "B"] * 6)


def test_two_assets_on_different_days_are_not_one_series():
    save("AAA.csv", DAYS[0]), save("BBB.csv", ticks(30, MONDAY + DAY, price=170))
    assert read("*.csv", "price").key == ["AAA"] * 30 + ["BBB"] * 30


@pytest.mark.parametrize("shared", [1, 4, 25])
def test_rows_that_two_files_share_are_read_once(shared):
    save("a.csv", A[:30]), save("b.csv", A[30 - shared : 45][::-1]), save("c.csv", A[45:])
    for got in (read("*.csv", "price"), read(["a.csv", "b.csv", "c.csv"], "price")):
        assert (records(got), got.filtered) == (A, shared)
        assert got.kinds == ["newest_first", "repeated_rows"]
    got = with_restarts("*.csv", 8)
    assert (records(got), got.filtered) == (A, shared)


def test_equal_trades_on_either_side_of_a_seam_are_no_repeats():
    rows = [{"time": MONDAY + i // 4, "price": 50} for i in range(40)]
    save("a.csv", rows[:22]), save("b.csv", rows[22:])
    got = read("*.csv", "price")
    assert (records(got), got.doubts) == (rows, [])


def test_recordings_that_each_start_at_zero_are_keys(file):
    save("run1.csv", ticks(9, 0.0, 0.5)), save("run2.csv", ticks(5, 0.0, 0.5, seed=1))
    assert read("run*.csv", "price").key == ["run1", "run2"] * 5 + ["run1"] * 4
    assert read("run*.csv", "price", columns={"key": ""}).time[8:10] == [4 * 10**9, 0]
    sources = [file("x\n1\n2\n", "left.txt"), file("x\n3\n", "right.txt")]
    assert read(sources, "x", rate=10).key == ["left", "right", "left"]


def test_a_counter_that_wraps_across_files_is_one_series():
    rows = [{"time": 500 * i % 2**16, "price": i} for i in range(400)]
    for number in range(8):
        save(f"log{number}.csv", rows[50 * number : 50 * number + 50])
    got = read("log*.csv", "price", time_unit="ms")
    assert (got.price, "key" in got.columns, got.doubts) == (list(range(400)), False, [])


def test_sources_that_bring_different_columns_are_one_sensor(file):
    for name in ("left_gx", "left_ax", "right_gx", "right_ax"):
        file(f"time,{name[-2:]}\n0.0,1\n0.5,2\n", f"{name}.csv")
    got = read(["left_gx.csv", "left_ax.csv"], "gx ax")
    assert ("key" in got.columns, got.doubts) == (False, [])
    got = read(["left_gx.csv", "left_ax.csv", "right_gx.csv", "right_ax.csv"], "gx ax")
    assert got.key == ["left", "left", "right", "right"] * 2


@pytest.mark.parametrize("uris", ["*.csv", ["A.csv?label=A", "B.csv?label=B"]])
@pytest.mark.parametrize("place", [0, 30, 59])
@pytest.mark.parametrize("stamp", [MONDAY + 400 * DAY, MONDAY - 400 * DAY])
def test_one_bad_stamp_holds_up_no_other_row(uris, place, stamp):
    save("A.csv", [*A[:place], A[place] | {"time": stamp}, *A[place + 1 :]]), save("B.csv", B)
    good = [row for row in records(read(uris, "price")) if row["time"] != stamp]
    assert good == by_time(named(A[:place] + A[place + 1 :], "A"), named(B, "B"))


@pytest.mark.parametrize("most", [2**30, 7])
@pytest.mark.parametrize("uris", ["*.csv", ["A.csv?label=A", "B.csv?label=B"]])
def test_files_whose_clocks_wrap_together_go_on_taking_turns(uris, most):
    counts = [40_000 + 400 * i for i in range(420)]
    rows = [{"time (ms)": count % 2**16, "price": i} for i, count in enumerate(counts)]
    save("A.csv", rows[::2]), save("B.csv", rows[1::2])
    got = read(uris, "price", most)
    assert (got.price, got.key) == (list(range(420)), ["A", "B"] * 210)
    assert with_restarts(uris, 17).price == got.price


def test_sources_that_a_checkpoint_of_the_release_mixed_stay_so_with_a_doubt():
    sources = [save("A.csv", A), save("B.csv", B)]
    with Reading(sources, "price", columns={"key": ""}) as reading:
        reading.step(), reading.step(), reading.step(5)
        position = {part: reading.intake.position()[part] for part in ("feeds", "held", "clocks")}
    got = read(sources, "price", position=position)
    assert (records(got), got.kinds) == (by_time(A, B)[5:], ["read_unmerged"])


def test_each_file_has_its_own_sequence_numbers():
    save("A.csv", [row | {"seq": i} for i, row in enumerate(A) if i != 7])
    save("B.csv", [row | {"seq": 500 + i} for i, row in enumerate(B)])
    assert read("*.csv", "price").lost == 1


def test_a_file_at_fault_is_met_after_the_rows_of_the_others(file):
    save("A.csv", A), file("time,other\n1.5,2\n", "AB.csv"), save("B.csv", B)
    with Reading("*.csv", "price") as reading:
        with pytest.raises(OptionError, match="AB.csv: there is no column 'price'"):
            reading.to_end()
        assert len(reading.result().price) == len(A) + len(B)


def test_followed_files_of_the_same_times_raise_a_doubt():
    save("A.csv", A), save("B.csv", B)
    with Reading("*.csv", "price", follow=True) as reading:
        assert reading.take(1).kinds == ["read_unmerged"]


@pytest.mark.parametrize("as_sources", [False, True])
def test_many_files_are_not_all_open_at_once(as_sources):
    tables = {f"S{i}": ticks(4, MONDAY + i / 64, seed=i) for i in range(60)}
    names = [save(f"{symbol}.csv", rows) for symbol, rows in tables.items()]
    before = len(psutil.Process().open_files())
    with Reading(names if as_sources else "*.csv", "price") as reading:
        reading.take(1)
        assert len(psutil.Process().open_files()) <= before + 3
        got = reading.to_end()
    assert records(got) == by_time(*(named(rows, symbol) for symbol, rows in tables.items()))
