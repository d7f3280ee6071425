"""Numbers that are dates, numbers that only look so, and numbers since 1970 that go wrong."""

import datetime

import numpy as np
import polars as pl
import pytest

from driftline.connectors.errors import OptionError
from driftline.connectors.formats import delimited
from driftline.connectors.parsing import counts
from driftline.kernels.native.program import compiled
from support.reading import Reading, nanoseconds, read, table

START = datetime.datetime(2023, 11, 28, 9, 30)
DAY = 86_400 * 10**9


def moments(step, rows=300, start=START):
    return [start + datetime.timedelta(seconds=step * i) for i in range(rows)]


def uneven(mean, rows=300):
    seconds = np.random.default_rng(0).exponential(mean, rows).cumsum().round(3)
    return [START + datetime.timedelta(seconds=second) for second in seconds]


def serial(moment):
    return (moment - datetime.datetime(1899, 12, 30)) / datetime.timedelta(days=1)


@pytest.mark.parametrize(
    ("times", "decimals"),
    [
        (moments(1), 8),
        (moments(1), 6),
        (moments(0.25), 9),
        (moments(60), 5),
        (moments(900), 10),
        (moments(3600), 12),
        (uneven(0.4), 10),
    ],
)
def test_a_spreadsheets_days_are_read_to_the_round_time(file, times, decimals):
    path = file(table("time,x", [round(serial(time), decimals) for time in times]))
    got = read(path, "x")
    assert (got.time, got.kinds) == (list(map(nanoseconds, times)), ["time_notation"])
    got = read(path, "x", time_format="spreadsheet", time_zone="Asia/Tokyo")
    assert (got.time[0], got.doubts) == (nanoseconds(times[0]) - 9 * DAY // 24, [])


def test_a_burst_of_seconds_since_midnight_is_not_days(file):
    seconds = 34_200 + np.random.default_rng(0).exponential(3e-5, 500).cumsum()
    for decimals in (6, 9):
        got = read(file(table("time,x", [f"{second:.{decimals}f}" for second in seconds])), "x")
        assert (got.time[0] // 10**9, got.doubts) == (34_200, [])


def test_whole_days_are_known_by_their_name_or_their_weekends(file):
    days = np.busday_offset("2023-01-02", range(40))
    serials = (days - np.datetime64("1899-12-30")).astype(int)
    for title, kinds in [("Date", []), ("time", ["time_notation"])]:
        got = read(file(table(f"{title},x", serials)), "x")
        assert (got.time, got.kinds) == (list(map(nanoseconds, days)), kinds)


@pytest.mark.parametrize(
    ("layout", "times"),
    [
        ("%Y%m%d", moments(86_400, start=datetime.datetime(2019, 12, 30))),
        ("%Y%m%d%H", moments(3600, start=START.replace(minute=0))),
        ("%Y%m%d%H%M", moments(300)),
        ("%Y%m%d%H%M%S", moments(7)),
        ("%Y%m%d%H%M%S.%f", uneven(2)),
        ("%Y%m", [datetime.datetime(1950 + i // 12, 1 + i % 12, 1) for i in range(30)]),
    ],
)
def test_dates_in_digits(file, layout, times):
    got = read(file(table("time,x", [f"{time:{layout}}" for time in times])), "x")
    assert (got.time, got.doubts) == (list(map(nanoseconds, times)), [])


@pytest.mark.parametrize(
    ("layout", "times"),
    [
        ("%y%m%d", moments(86_400, start=datetime.datetime(2009, 1, 1))),
        ("%Y%m%d", [datetime.datetime(2024, 2, 29)] * 30),
        ("%H%M%S", [datetime.datetime(1970, 1, 1, 12, 0, i // 20) for i in range(600)]),
    ],
)
def test_digits_that_show_less_are_read_with_a_doubt(file, layout, times):
    got = read(file(table("time,x", [f"{time:{layout}}" for time in times])), "x")
    assert (got.time, got.kinds) == (list(map(nanoseconds, times)), ["time_notation"])


def test_dates_in_a_typed_column_of_integers(file):
    days = {"date": [20240229, 20240301], "x": [1.0, 2.0]}
    pl.DataFrame(days).write_parquet(file("", "a.parquet"))
    assert read("a.parquet", "x").time == [nanoseconds("2024-02-29"), nanoseconds("2024-03-01")]


@pytest.mark.parametrize(
    ("write", "times"),
    [
        (lambda t: f"{t:%H%M%S}", moments(1)),
        (lambda t: f"{t:%H%M%S}".lstrip("0"), moments(60)),
        (lambda t: f"{t:%H%M%S}".lstrip("0"), moments(1800, 13)),
        (lambda t: f"{t:%H%M%S.%f}"[1:-3], uneven(0.5)),
        (lambda t: f"{t:%H%M%S%f}"[1:-3], uneven(0.5)),
        (lambda t: f"{t:%H%M%S.%f}", uneven(0.01)),
    ],
)
def test_times_of_day_in_digits_alone_or_beside_a_date(file, write, times):
    expected = list(map(nanoseconds, times))
    got = read(file(table("time,x", map(write, times))), "x")
    assert (got.time, got.kinds) == ([time % DAY for time in expected], ["time_notation"])
    for day in ("%Y%m%d", "%Y-%m-%d", "%m/%d/%Y"):
        got = read(file(table("<DATE>,<TIME>,x", [f"{t:{day}},{write(t)}" for t in times])), "x")
        assert (got.time, got.doubts) == (expected, [])


def test_hours_and_minutes_are_asked_about_unless_a_date_stands_beside_them(file):
    times = moments(300, 70)
    with pytest.raises(OptionError, match='time_format to "%H%M" or "%H%M%S"'):
        read(file(table("time,x", [f"{t:%H%M}" for t in times])), "x")
    path = file(table("date,time,x", [f"{t:%Y%m%d},{t.hour * 100 + t.minute}" for t in times]))
    assert read(path, "x").time == list(map(nanoseconds, times))


@pytest.mark.parametrize("most", [50, 10**6])
def test_a_clock_that_shows_itself_only_after_the_first_rows_is_doubted(file, most):
    path = file(table("time,x", [f"{t:%H%M%S.%f}"[1:] for t in moments(0.05, 1500)]))
    assert '"%H%M%S"' in read(path, "x", most).doubts[0]["text"]
    assert read(path, "x", time_format="%H%M%S").time[-1] == (34_200_000 + 74_950) * 10**6


def test_decimal_years_are_months_or_claim_no_unit(file):
    months = np.arange("1959-01", "1969-01", dtype="M8[M]")
    got = read(file(table("time,x", [f"{1959 + i / 12:.8g}" for i in range(120)])), "x")
    assert (got.time, got.kinds) == (list(map(nanoseconds, months)), ["time_notation"])
    path = file(table("time,x", [1959 + i / 4 for i in range(40)]))
    got = read(path, "x")
    assert (got.time[1], got.kinds) == (1959.25, ["time_notation"])
    assert read(path, "x", time_format="years").time == list(map(nanoseconds, months[::3]))


@pytest.mark.parametrize("first", [0, 1959, 2000.5, 34_200, 45_446.5, 93_000, 120_000, 20_200_101])
def test_seconds_that_pass_through_those_ranges_stay_seconds(file, first):
    rng = np.random.default_rng(0)
    steps = [np.full(600, step) for step in (1e-4, 0.005, 1 / 30, 1 / 120, 0.1, 1, 50, 100)]
    for step in [*steps, *(rng.exponential(mean, 600) for mean in (0.002, 0.3, 20))]:
        cells = [f"{first + second:.6f}" for second in step.cumsum() - step[0]]
        got = read(file(table("time,x", cells)), "x")
        assert (got.time[-1], got.doubts) == (int(cells[-1].replace(".", "")) * 1000, []), cells[:3]


@pytest.mark.parametrize("first", [0, 93_000, 20_000_101, 93_000_000, -2_000_000_000])
def test_whole_counters_get_no_unit(file, first):
    for step in (1, 5, 50, 100, 5000, 10_000):
        got = read(file(table("time,x", range(first, first + 300 * step, step))), "x")
        assert (got.time[-1], got.doubts) == (float(first + 299 * step), [])


@pytest.mark.parametrize(
    ("wanted", "step", "advice"),
    [
        ("gx", 5000, "time_unit=us, which would make the rate 200 Hz"),
        ("gx", 10, "time_unit=ms, which would make the rate 100 Hz"),
        ("gx", 1_250_000, "time_unit=ns, which would make the rate 800 Hz"),
        ("price", 2000, "time_unit=ms, which would make the rate 0.5 Hz"),
        ("price", 86_400, "time_unit=s, which would make the rate one row in 1 d"),
        ("gx", 1, "source.rate"),
    ],
)
def test_advice_about_a_unit_fits_the_data(file, wanted, step, advice):
    got = read(file(table(f"time,{wanted}", range(10**6, 10**6 + 50 * step, step))), wanted)
    assert advice in got.converter.time.advice


def stamp(milliseconds, unit):
    if unit == "s":
        return f"{milliseconds // 1000}.{milliseconds % 1000:03}"
    return milliseconds * {"ms": 1, "us": 10**3, "ns": 10**6}[unit]


@pytest.mark.parametrize("first", ["s", "ms", "us", "ns"])
@pytest.mark.parametrize("second", ["s", "ms", "us", "ns"])
def test_every_reader_follows_a_unit_that_changes(file, monkeypatch, first, second):
    monkeypatch.setattr(delimited, "_WORTH_COMPILING", 1)
    times = range(1_700_000_000_000, 1_700_000_000_000 + 1500 * 37, 37)
    path = file(
        table("time,x", [stamp(t, first if i < 700 else second) for i, t in enumerate(times)])
    )
    for most, compiler in [(100, None), (250, None), (250, compiled)]:
        got = read(path, "x", most, compiler=compiler)
        assert got.time == [time * 10**6 for time in times]
        assert got.kinds == ([] if first == second else ["time_unit_changes"])


def test_a_unit_that_changes_between_files_is_not_read_cell_by_cell(file, monkeypatch):
    file(table("time,x", range(1_700_000_000_000, 1_700_000_005_000)), "1.csv")
    file(table("time,x", range(1_700_000_005_000_000, 1_700_000_005_005_000)), "2.csv")
    with Reading("?.csv", "x", time_unit="ms") as reading:
        monkeypatch.setattr(counts, "count", None)
        got = reading.to_end()
    assert (got.time[-1], got.kinds) == (1_700_000_005_004_999_000, ["time_unit_changes"])


@pytest.mark.parametrize("most", [3, 10**6])
@pytest.mark.parametrize("unit", ["s", "ms"])
def test_zero_stamps_pass_and_others_out_of_range_are_doubted(file, most, unit):
    good = [stamp(1_700_000_000_000 + i, unit) for i in range(100)]
    got = read(file(table("time,x", [0] * 300 + good)), "x", most)
    assert (got.time[299:301], got.rejects, got.doubts) == ([0, 17 * 10**17], [], [])
    got = read(file(table("time,x", [-1, "oops", 17.5, *good, 2**63 - 1])), "x", most)
    assert (len(got.time), len(got.rejects), got.kinds) == (100, 4, ["stamp_out_of_range"])


def test_a_few_bad_stamps_do_not_spoil_a_notation(file):
    times = moments(1)
    for cells in ([f"{t:%H%M%S}" for t in times], [f"{serial(t):.8f}" for t in times], times):
        got = read(file(table("time,x", ["99999999999", *cells[:50], "x", *cells[50:]])), "x")
        assert [time % DAY for time in got.time] == [nanoseconds(t) % DAY for t in times]


@pytest.mark.parametrize("most", [3, 10**6])
def test_a_signed_counter_passes(file, most):
    got = read(file(table("time (us),x", range(-1500, 1500, 10))), "x", most)
    assert (got.time, got.converter.time.tick) == (list(range(-1_500_000, 1_500_000, 10_000)), 1000)


def test_a_checkpoint_of_the_first_release_keeps_its_reading(file):
    """That release gave YYYYMMDD no unit, and knew neither ts_event nor RIC."""
    for title, columns, options, expected in [
        ("date,ric,x", {"time": "'date'"}, {"time_format": "number"}, {"time": [20240103.0]}),
        ("ts_event,ric,x", {}, {}, {}),
    ]:
        path = file(table(title, ["20240102,A", "20240103,A"]))
        with Reading(path, "x", **options) as reading:
            reading.step(1)
            position = reading.intake.position()
        feed = position["feeds"][0]
        del feed["where"], feed["settled"], feed["has_rows"]
        feed["columns"] = {**columns, "x": "'x'"}
        with Reading(path, "x", position) as reading:
            position = reading.intake.position()
        assert read(path, "x", position=position).columns == {**expected, "x": [1]}
