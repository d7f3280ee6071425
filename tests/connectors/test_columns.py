"""Money, empty keys, vendors' names, and files with two clocks."""

import numpy as np
import pytest

from driftline.connectors.parsing.names import unit_of
from support.reading import nanoseconds, read, table


def prices(cells, separator=","):
    return f"n{separator}price\n" + "".join(f'1{separator}"{cell}"\n' for cell in cells)


@pytest.mark.parametrize("rows", [1, 300])
@pytest.mark.parametrize(
    ("cell", "expected"),
    [
        ("$1,234.50", 1234.5),
        ("$1,234", 1234),
        ("-$5.25", -5.25),
        ("$-5.25", -5.25),
        ("$ (1,234.50)", -1234.5),
        ("(£7.10)", -7.1),
        ("(7.10)", -7.1),
        ("−€3.5", -3.5),
        ("1.234,50 €", 1234.5),
        ("1\N{NO-BREAK SPACE}234,50 zł", 1234.5),
        ("R$ 12,30", 12.3),
        ("HK$88", 88),
        ("CHF 1'234.50", 1234.5),
        ("12.5 USD", 12.5),
        ("USD12.50", 12.5),
        ("0.05BTC", 0.05),
        ("₹1,23,456.75", 123456.75),
        ("Rs.50.25", 50.25),
        ("12,5 kr.", 12.5),
        ("$.75", 0.75),
        ("1500円", 1500),
    ],
)
def test_amounts_of_money(file, cell, expected, rows):
    got = read(file(prices([cell] * rows)), "price")
    assert (got.price, got.rejects, got.doubts) == ([expected] * rows, [], [])


@pytest.mark.parametrize(
    "cell", ["$", "12 ERR", "(12", "--$5", "$5-", "TOP10", "$1 2", "5%", "$5k"]
)
def test_what_only_looks_like_money_is_rejected(file, cell):
    got = read(file(prices(["$1.50", "$1.75", cell])), "price")
    assert (got.price, len(got.rejects)) == ([1.5, 1.75], 1)


def test_two_currencies_in_a_column_are_doubted(file):
    assert read(file(prices(["$1.50", "1.75 USD", "2.0"])), "price").doubts == []
    got = read(file(prices(["$1.50"] * 600 + ["€1.25"])), "price")
    assert (got.price[-1], got.kinds) == (1.25, ["two_currencies"])
    assert "$ and €" in got.doubts[0]["text"]


@pytest.mark.parametrize("most", [7, 10**6])
def test_a_key_that_is_always_empty_is_no_key(file, most):
    got = read(file(table("symbol,x", [""] * 300)), "x", most)
    assert (got.columns, got.rejects, got.kinds) == ({"x": [1] * 300}, [], ["empty_key"])
    path = file('{"symbol": null, "x": 1}\n{"symbol": " ", "x": 2}\n', "a.jsonl")
    assert read(path, "x", most).columns == {"x": [1, 2]}


def test_a_few_empty_keys_are_rejected_and_doubted(file):
    got = read(file(table("symbol,x", ["", "A", "B"])), "x")
    assert (got.key, len(got.rejects), got.kinds) == (["A", "B"], 1, ["empty_key"])


def test_keys_that_begin_late_are_doubted_and_can_be_had(file):
    path = file(table("symbol,x", [""] * 600 + ["A", "B"]))
    assert "--column key=symbol" in read(path, "x").doubts[-1]["text"]
    assert read(path, "x", columns={"key": "symbol"}).key[599:] == ["(none)", "A", "B"]


@pytest.mark.parametrize(
    ("column", "titles"),
    [
        ("ask", "OFR BEST_OFR ask_px_00 asks[0].price AskPrice1"),
        ("bid", "bid_px_00 bids[0].price bid1"),
        ("price", "Close/Last LTP"),
        ("gy", "gyro_rad[1] gyroADC[1] float(GyroY) imu_gyro_y gyroRotationY(rad/s) AsY(°/s)"),
        ("az", "accelerometer_m_s2[2] accSmooth[2] lin_acc_z int16(AccZ)"),
    ],
)
def test_vendors_names(file, column, titles):
    for title in titles.split():
        assert read(file(f"other,{title}\n1,2\n"), column).columns == {column: [2]}, title


@pytest.mark.parametrize(
    ("title", "unit"),
    [
        ("float(GyroX)", None),
        ("float(GyroX [dps])", "dps"),
        ("gyroADC[0]", None),
        ("gyro_rad[0]", "rad/s"),
        ("accelerometer_m_s2[1]", "m/s^2"),
    ],
)
def test_a_type_or_an_index_is_no_unit(title, unit):
    assert unit_of(title) == unit


@pytest.mark.parametrize(
    ("titles", "cells", "expected"),
    [
        ("timestamp,gyro_rad[0]", "1000000000", 10**12),
        ("TimeUS,GyrX", "5000", 5 * 10**6),
        ("time_usec,xgyro", "5000", 5 * 10**6),
        ("time_boot_ms,xgyro", "5", 5 * 10**6),
        ("ts_event,gx", "1700000000000000001", 1_700_000_000_000_000_001),
        ("DATE,TIME_M,gx", "20240315,9:30:00.25", nanoseconds("2024-03-15T09:30:00.25")),
        ("rtcDate,rtcTime,gX", "03/15/2024,09:30:00.25", nanoseconds("2024-03-15T09:30:00.25")),
    ],
)
def test_vendors_times(file, titles, cells, expected):
    got = read(file(table(titles, [cells])), "gx")
    assert (got.time, got.doubts) == ([expected], [])


@pytest.mark.parametrize("cell", ["morning", ""])
def test_a_rare_name_is_no_time_unless_its_cells_are(file, cell):
    assert read(file(table("log_time,x", [cell] * 3)), "x").columns == {"x": [1, 1, 1]}


SENT = 1_700_000_000 * 10**9 + np.arange(100) * 100_000_123
ARRIVED = SENT + np.random.default_rng(0).integers(10**6, 10**8, 100)


@pytest.mark.parametrize(
    ("taken", "other"),
    [("%time", "field.header.stamp"), ("ts_event", "ts_recv"), ("timestamp", "local_timestamp")],
)
def test_of_two_clocks_the_doubt_names_both(file, taken, other):
    titles, pairs = f"{taken},{other},x", zip(SENT, ARRIVED, strict=True)
    path = file(table(titles, [f"{a},{b}" for a, b in pairs]))
    got = read(path, "x")
    assert (got.time, got.kinds) == (SENT.tolist(), ["two_clocks"])
    assert f"{taken.lstrip('%')!r} was taken" in got.doubts[0]["text"]
    assert f"--column time={other}" in got.doubts[0]["text"]
    got = read(path, "x", columns={"time": other})
    assert (got.time, got.doubts) == (ARRIVED.tolist(), [])


@pytest.mark.parametrize(
    ("title", "cells"),
    [
        ("local_time", (SENT + 3600 * 10**9).view("M8[ns]").astype("M8[s]")),
        ("elapsed_time", (SENT - SENT[0]) / 1e9),
        ("millis", (SENT - SENT[0]) // 10**6),
        ("close_time", ARRIVED),
        ("lots", ARRIVED),
        ("loop_time", np.random.default_rng(0).integers(900, 1100, 100)),
        ("time_in_force", ["GTC"] * 100),
    ],
)
def test_a_copy_of_the_clock_or_another_thing_is_no_second_clock(file, title, cells):
    rows = [f"{a},{b}" for a, b in zip(SENT, cells, strict=True)]
    assert read(file(table(f"timestamp,{title},x", rows)), "x").doubts == []
