"""Local times, and stamps that name their zone."""

import datetime
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl
import pytest

from driftline.connectors.errors import Mismatch, OptionError
from support.reading import Reading, nanoseconds, read, table

NOON = nanoseconds("2024-06-03T12:00")
HOUR = 3600 * 10**9


@pytest.mark.parametrize(
    "stamp",
    [
        "2024-06-03 08:00:00 EDT",
        "2024-06-03 14:00:00 CEST",
        "2024-06-03 13:00:00 CET",
        "2024-06-03 08:00:00 ET",
        "2024-06-03 13:00:00 GMT+0100",
        "2024-06-03 13:00 UTC+1",
        "2024-06-03 17:30:00 UTC+5:30",
        "2024-06-03 08:00:00 America/New_York",
        "2024-06-03 09:00:00 America/Argentina/Buenos_Aires",
        "2024-06-03T14:00:00+02:00[Europe/Paris]",
        "2024-06-03T14:00:00[Europe/Paris]",
        "2024-06-03T12:00:00Z[UTC]",
        "2024-06-03 08:00:00 -0400 EDT",
        "20240603 08:00:00 US/Eastern",
        "Mon Jun 03 2024 08:00:00 GMT-0400 (Eastern Daylight Time)",
        "Mon Jun  3 08:00:00 EDT 2024",
        "Mon Jun 03 12:00:00 +0000 2024",
        "03/Jun/2024:05:00:00 -0700",
        "3 Jun 2024 8:00 AM EDT",
    ],
)
def test_a_zone_in_the_stamp_is_used_whatever_the_source_has(file, stamp):
    got = read(file(table("time,x", [stamp] * 3)), "x", time_zone="Asia/Tokyo")
    assert (got.time, got.rejects, got.doubts) == ([NOON] * 3, [], [])


def test_an_abbreviation_of_several_zones_is_doubted_until_time_zone_settles_it(file):
    path = file(table("time,x", ["2024-06-03 20:00:00 CST"]))
    assert read(path, "x").kinds == ["zone_abbreviation"]
    got = read(path, "x", time_zone="Asia/Shanghai")
    assert (got.time, got.doubts) == ([NOON], [])
    path = file(table("time,x", ["2024-06-03 13:00:00 IST"]))
    assert read(path, "x", time_zone="Europe/Dublin").time == [NOON]


def test_an_unknown_abbreviation_is_asked_about(file):
    path = file(table("time,x", ["2024-06-03 15:30:00 IRST"]))
    with pytest.raises(OptionError, match="marked IRST.*source.time_zone"):
        read(path, "x")
    assert read(path, "x", time_zone="Asia/Tehran").time == [NOON]


@pytest.mark.parametrize("most", [1, 7, 10**6])
@pytest.mark.parametrize("zone", ["America/New_York", "Australia/Lord_Howe", "America/Santiago"])
def test_a_year_of_local_times_is_read_as_zoneinfo_reads_it(file, zone, most):
    start, rows = datetime.datetime(2024, 1, 1), 250 if most < 10 else 14_000
    walls = [start + i * datetime.timedelta(days=366) // rows for i in range(rows)]
    got = read(file(table("time,x", walls)), "x", most, time_zone=zone)
    moments = [wall.replace(tzinfo=ZoneInfo(zone)).astimezone(datetime.UTC) for wall in walls]
    assert got.time == [nanoseconds(moment.replace(tzinfo=None)) for moment in moments]


@pytest.mark.parametrize("rows", [1, 300])
def test_the_hour_that_comes_twice_is_its_first_and_a_skipped_one_is_doubted(file, rows):
    options = {"time_zone": "America/New_York"}
    got = read(file(table("time,x", ["2024-11-03 01:30:00"] * rows)), "x", **options)
    assert (set(got.time), got.doubts) == ({nanoseconds("2024-11-03T05:30")}, [])
    got = read(file(table("time,x", ["2024-03-10 02:30:00"] * rows)), "x", **options)
    assert got.kinds == ["skipped_local_time"]
    assert "between 02:00 and 03:00 on 2024-03-10" in got.doubts[0]["text"]


def test_stamps_with_and_without_an_offset_may_share_a_file(file):
    path = file(table("time,x", ["2024-06-03 14:00:00"] * 600 + ["2024-06-03 12:00:00Z"] * 900))
    assert set(read(path, "x", 300, time_zone="Europe/Paris").time) == {NOON}


@pytest.mark.parametrize(
    ("cell", "expected", "kind"),
    [
        ("1717416000", NOON, "epoch"),
        ("12:00:00", 12 * HOUR, "time of day"),
        ("0.5", 500_000_000, ""),
        ("2024-06-03T12:00:00Z", NOON, "epoch"),
        ("2024-06-03 12:00:00", NOON - 2 * HOUR, "epoch local"),
        ("2024-06-03 12:00:00 Europe/London", NOON - HOUR, "epoch local"),
    ],
)
def test_the_zone_applies_only_to_dates_that_have_none(file, cell, expected, kind):
    got = read(file(table("time,x", [cell])), "x", time_zone="Europe/Paris")
    time = got.converter.time
    facts = {"epoch": time.is_epoch, "time of day": time.is_time_of_day, "local": time.is_local}
    assert (got.time, " ".join(name for name in facts if facts[name])) == ([expected], kind)


def test_stored_timestamps_are_local_unless_they_have_a_zone(file):
    naive = pl.Series("time", np.array([NOON] * 3).view("M8[ns]"))
    for column, expected in [(naive, NOON - 2 * HOUR), (naive.dt.replace_time_zone("UTC"), NOON)]:
        pl.DataFrame([column, pl.Series("x", [1.0] * 3)]).write_parquet(file("", "a.parquet"))
        assert read("a.parquet", "x", time_zone="Europe/Paris").time == [expected] * 3


@pytest.mark.parametrize(
    ("given", "meant"),
    [
        ("new york", "America/New_York"),
        ("europe/paris", "Europe/Paris"),
        ("ET", "America/New_York"),
    ],
)
def test_a_wrong_zone_is_refused_before_anything_is_opened(given, meant):
    with pytest.raises(OptionError, match=f"Did you mean '{meant}'"):
        read("no such file", "x", time_zone=given)


@pytest.mark.parametrize("given", ["", "../etc", "Europe", "/", "+02:00", "a\0", "zone.tab"])
def test_what_is_no_zone_gets_advice(given):
    with pytest.raises(OptionError, match="IANA name"):
        read("no such file", "x", time_zone=given)


def test_a_run_cannot_resume_in_another_zone(file):
    path = file(table("time,x", ["2024-06-03 12:00:00"] * 3))
    with Reading(path, "x") as reading:
        reading.step(1)
        position = reading.intake.position()
    with pytest.raises(Mismatch, match="Europe/Paris"):
        read(path, "x", position=position, time_zone="Europe/Paris")
