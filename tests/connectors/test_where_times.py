"""A number that `source.where` compares with a time means the same moment in every format."""

import numpy as np
import polars as pl
import pytest

from driftline.connectors.errors import OptionError
from support.reading import read

START = 1_760_000_000
SECONDS = np.arange(10)
STAMPS = pl.Series((START + SECONDS) * 10**9).cast(pl.Datetime("ns"))


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def kept(name, times, kind, where, **options):
    table = pl.DataFrame({name: times, "x": SECONDS})
    getattr(table, f"write_{kind}")(path := f"in.{kind}")
    return read(path, "x", where=where, **options).x


@pytest.mark.parametrize(
    "name, times, kind",
    [
        ("time", STAMPS, "parquet"),
        ("time", STAMPS.cast(pl.Datetime("ms", "UTC")), "parquet"),
        ("time", STAMPS, "csv"),
        ("time", START + SECONDS + 0.0, "csv"),
        ("time", (START + SECONDS) * 1000, "csv"),
        ("time", (START + SECONDS) * 1000, "ndjson"),
        ("timestamp", (START + SECONDS) * 10**6, "csv"),
        ("timestamp", (START + SECONDS) * 10**9, "parquet"),
    ],
)
def test_seconds_since_1970_select_the_same_rows_however_times_are_stored(name, times, kind):
    for where, rows in {
        f"time > {START + 6}": [7, 8, 9],
        f"{name} < {START + 1}.5": [0, 1],
        f"time >= {START + 8}000": [8, 9],
        f"{START + 2}s < time <= {START + 4}s": [3, 4],
        f"time in ({START + 1}, {START + 3})": [1, 3],
        "time > 0": list(SECONDS),
    }.items():
        assert kept(name, times, kind, where) == rows, where
    for where in "time > 5", "time < 5s":
        with pytest.raises(OptionError, match=r"on the calendar.*'2025-10-09 08:53:2"):
            kept(name, times, kind, where)


@pytest.mark.parametrize(
    "name, times, kind, where",
    [
        ("millis", 5000 + 1000 * SECONDS, "csv", "time > 11"),
        ("millis", 5000 + 1000 * SECONDS, "csv", "millis > 11000"),
        ("millis", 5000 + 1000 * SECONDS, "csv", "millis > 11s"),
        ("time", SECONDS + 0.5, "csv", "time > 6500ms"),
        ("time", pl.Series(SECONDS * 10**9).cast(pl.Duration("ns")), "parquet", "time > 6"),
        ("time", pl.Series(SECONDS * 10**9).cast(pl.Datetime("ns")), "parquet", "time > 6"),
        ("date", 20240301 + SECONDS, "csv", "date > 20240307"),
        ("date", 1990 + SECONDS, "csv", "time > 1996"),
    ],
)
def test_times_from_a_start_are_in_seconds_unless_a_unit_is_named(name, times, kind, where):
    assert kept(name, times, kind, where) == [7, 8, 9]


def test_a_number_that_could_be_in_two_units_is_refused():
    with pytest.raises(OptionError, match="Say which is meant: 6s or 6ms"):
        kept("time", 1000 * SECONDS, "csv", "time > 6", time_unit="ms")
    assert kept("time", 1000 * SECONDS, "csv", "time > 6s", time_unit="ms") == [7, 8, 9]


def test_a_power_of_ten_parts_stamps_of_two_units():
    times = (START + SECONDS) * np.where(SECONDS < 7, 1, 1000)
    assert kept("time", times, "csv", "time > 1e12") == [7, 8, 9]


def test_the_times_of_robots_logs_are_in_seconds(data):
    for name in "px4_cubeorange.ulg", "ardrone_imu.bag":
        times = np.array(read(data / "logs" / name, "gx").time)
        limit = int(np.median(times)) // 10**9
        found = read(data / "logs" / name, "gx", where=f"time > {limit}").time
        assert found == times[times > limit * 10**9].tolist()
    with pytest.raises(OptionError, match="Compare `time`"):
        read(data / "logs" / "px4_cubeorange.ulg", "gx", where="timestamp > 25")
