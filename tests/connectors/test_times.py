"""Times in every notation, and the names by which columns are found."""

import numpy as np
import pytest

from driftline.connectors.errors import OptionError
from support.reading import read


def at(text):
    return int(np.datetime64(text, "ns").astype(np.int64))


NOON = at("2024-03-15T12:30:45")


@pytest.mark.parametrize("rows", [1, 300])
@pytest.mark.parametrize(
    ("title", "cell", "expected"),
    [
        ("time", "1710505845", NOON),
        ("time", "1710505845.123456789", NOON + 123_456_789),
        ("time", "1710505845123", NOON + 123_000_000),
        ("time", "1710505845123456", NOON + 123_456_000),
        ("time", "1710505845123456789", NOON + 123_456_789),
        ("time", "1.710505845E+9", NOON),
        ("time", "0.25", 250_000_000),
        ("Time (ms)", "1500", 1_500_000_000),
        ("time_us", "1710505845", 1_710_505_845_000),
        ("millis", "20", 20_000_000),
        ("Time [min]", "1.5", 90 * 10**9),
        ("timestamp", "2024-03-15T12:30:45.123456789Z", NOON + 123_456_789),
        ("timestamp", "2024-03-15 14:30:45+02:00", NOON),
        ("timestamp", "2024-03-15T07:00:45-0530", NOON),
        ("timestamp", "2024/03/15 12:30:45.5", NOON + 500_000_000),
        ("date", "2024-03-15", at("2024-03-15")),
        ("time", "20240315 123045065", NOON + 65_000_000),
        ("time", "15.03.2024 12:30:45", NOON),
        ("time", "3/15/2024 12:30:45 AM", NOON - 12 * 3600 * 10**9),
        ("time", "15-Mar-24 12:30:45", NOON),
        ("time", "12:30:45.25", NOON - at("2024-03-15") + 250_000_000),
    ],
)
def test_notations(file, title, cell, expected, rows):
    got = read(file(f"{title},x\n" + f"{cell},1\n" * rows), "x")
    assert (got.time, got.rejects) == ([expected] * rows, [])


def test_a_given_format_keeps_every_digit(file):
    path = file("time,x\n075|2024|12h30m45.123456789,1\n")
    assert read(path, "x", time_format="%j|%Y|%Hh%Mm%S.%f", separator=",").time == [
        NOON + 123_456_789
    ]


def test_date_and_time_in_two_columns(file):
    assert read(file("Date,Time,x\n2024-03-15,12:30:45,1\n"), "x").time == [NOON]
    path = file("20240315,123045,1\n")
    assert read(path, "x", columns={"time": "1+2", "x": 3}).time == [NOON]


def test_day_and_month_are_settled_by_a_later_row_or_asked_about(file):
    assert read(file("date,x\n03/04/2024,1\n03/15/2024,2\n"), "x").time[0] == at("2024-03-04")
    path = file("date,x\n03/04/2024 1:05 PM,1\n")
    with pytest.raises(OptionError, match='time_format to "%d/%m/%Y %I:%M %p" or "%m/%d/%Y'):
        read(path, "x")
    assert read(path, "x", time_format="%d/%m/%Y %I:%M %p").time == [at("2024-04-03T13:05")]


def test_a_day_that_is_not_on_the_calendar_is_rejected(file):
    got = read(file("time,x\n" + "2024-02-28 00:00:00,1\n" * 300 + "2024-02-30 00:00:00,2\n"), "x")
    assert got.rejects == [
        "data.csv line 302: 'time': '2024-02-30 00:00:00' is not on the calendar"
    ]


@pytest.mark.parametrize("first", [14_430_270, 1_000_000_000])
def test_a_counter_gets_no_unit_unless_it_is_given(file, first):
    path = file(f"time,x\n{first},1\n{first + 10_007},2\n")
    assert read(path, "x").time == [float(first), first + 10_007.0]
    assert read(path, "x", time_unit="us").time == [first * 1000, (first + 10_007) * 1000]


def test_a_rate_makes_times_in_which_a_rejected_row_takes_its_turn(file):
    path = file("x\n1\n2\noops\n4\n")
    assert read(path, "x", rate=3, most=1).time == [0, 333_333_333, 10**9]
    assert read(path, "x", rate=3).time == [0, 333_333_333, 10**9]
    assert read(file("key,x\na,1\nb,1\na,1\n"), "x", rate=2).time == [0, 0, 500_000_000]


def test_two_possible_time_columns_are_asked_about(file):
    path = file("timestamp,datetime,x\n1.5,2024-03-15,1\n")
    with pytest.raises(
        OptionError, match=r"time could be 'timestamp'.* or 'datetime'.*--column time="
    ):
        read(path, "x")
    assert read(path, "x", columns={"time": "DateTime"}).time == [at("2024-03-15")]
    assert "time" not in read(path, "x", columns={"time": ""}).columns


@pytest.mark.parametrize(
    "title",
    ["gx", "GX", "Gyr_X", "Gyroscope X (deg/s)", "w_RS_S_x [rad s^-1]", "X Gyro", "gyro_x_dps"],
)
def test_usual_names(file, title):
    assert read(file(f"other,{title}\n1,2\n"), "gx").gx == [2]


def test_names_that_differ_only_by_case_must_be_given_exactly(file):
    path = file("ab,AB\n1,2\n")
    assert read(path, "x", columns={"x": "AB"}).x == [2]
    with pytest.raises(OptionError, match="could be 'ab'"):
        read(path, "x", columns={"x": "Ab"})


def test_a_missing_column_names_the_nearest(file):
    with pytest.raises(OptionError, match="no column 'speed'. Did you mean 'sped'?"):
        read(file("sped,other\n1,2\n"), "speed")
