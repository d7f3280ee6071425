"""Pairing a log's magnetometer with its IMU."""

from bisect import bisect_left

import numpy as np
import pytest
from pyulog import ULog

from driftline.connectors.errors import OptionError
from driftline.connectors.logs import series
from driftline.stream.reporting.sources import units
from support import robots
from support.reading import Reading, read
from support.robots import START, STEP, bag, imu, in_order, magnetometer, times

pytestmark = pytest.mark.usefixtures("file")


def by_rule(rows, stamps):
    """The number of the sample that each row is to have."""
    expected = np.full(len(rows), np.nan)
    for number, stamp in enumerate(stamps):
        if (row := bisect_left(rows, stamp)) < len(rows):
            expected[row] = number
    return expected


@pytest.mark.parametrize("block", [7, 2048])
@pytest.mark.parametrize("count", [30, 300])
@pytest.mark.parametrize("order", [in_order, lambda first, second: first + second])
def test_each_sample_goes_to_the_first_row_at_or_after_it(monkeypatch, block, count, order):
    monkeypatch.setattr(series, "_BLOCK_MESSAGES", block)
    halves = np.sort(np.random.default_rng(0).integers(-9, 220, count))
    stamps = (START + halves * STEP // 2).tolist()
    late = [stamp + 20 * STEP for stamp in stamps]
    found = read(
        bag("a.bag", order(imu(100), magnetometer(stamps, recorded=late))), "mx mz", most=9
    )
    np.testing.assert_array_equal(found.mx, by_rule(times(100), stamps))
    assert np.array_equal(np.isnan(found.mx), np.isnan(found.mz)) and not found.doubts


def test_a_simulation_that_runs_slowly_is_paired_by_its_stamps():
    stamps = [i * STEP for i in range(1, 201)]
    slow = [START + 30 * stamp for stamp in stamps]
    rows = [one._replace(recorded=t) for one, t in zip(imu(200, stamps=stamps), slow, strict=True)]
    samples = magnetometer(stamps[::20], recorded=[time + 40 * STEP for time in slow[::20]])
    found = read(bag("a.bag", in_order(rows, samples)), "mx")
    np.testing.assert_array_equal(found.mx, by_rule(stamps, stamps[::20]))


def test_wild_stamps_and_a_reboot_hold_up_no_other_sample():
    stamps = [START + i % 40 * 10**9 for i in range(80)]
    recorded = [START + i * 10**9 for i in range(80)]
    own, other = stamps.copy(), stamps.copy()
    own[21], other[10] = START + 10**16, START + 10**15
    rows = [one._replace(recorded=t) for one, t in zip(imu(80, stamps=own), recorded, strict=True)]
    samples = magnetometer(other[::2], recorded=recorded[::2])
    found = read(bag("a.bag", in_order(rows, samples)), "gx mx", order="file")
    expected = [np.nan if i % 2 or i == 10 else i // 2 for i in range(80)]
    np.testing.assert_array_equal(found.mx, expected)


@pytest.mark.parametrize("stamps", [[0] * 5, [(i + 1) * STEP for i in range(5)]])
def test_another_clock_is_paired_by_the_recording(stamps):
    samples = magnetometer(stamps, recorded=times(20)[::4])
    found = read(bag("a.bag", in_order(imu(20), samples)), "mx")
    np.testing.assert_array_equal(found.mx, by_rule(times(20), times(20)[::4]))
    assert found.kinds == ["magnetometer_clock"]


def test_a_magnetometer_that_never_meets_the_imu_is_a_doubt():
    found = read(bag("a.bag", imu(9) + magnetometer([START + 10**11])), "mx")
    assert np.isnan(found.mx).all() and found.kinds == ["magnetometer_unpaired"]


@pytest.mark.parametrize(("kind", "unit"), [(robots.FIELD, "T"), (robots.VECTOR, None)])
def test_units(kind, unit):
    other = magnetometer(times(2), "/image/offset", kind=robots.VECTOR)
    bag("a.bag", in_order(imu(4), magnetometer(times(4), frame="/imu_link", kind=kind), other))
    with Reading("a.bag", "mx") as reading:
        found = reading.to_end()
        assert found.mx == [0, 1, 2, 3] and not found.doubts
        assert units(reading.intake).get("mx") == unit


@pytest.mark.parametrize("is_old", [False, True])
def test_px4(is_old):
    with Reading(robots.ulog("a.ulg", 20, is_old=is_old), "mx") as reading:
        found = reading.to_end()
        np.testing.assert_array_equal(
            found.mx, [i // 4 if i % 4 == 1 else np.nan for i in range(20)]
        )
        assert units(reading.intake)["mx"] == "gauss" and not found.doubts


def test_another_frame_is_paired_only_if_asked():
    bag("a.bag", in_order(imu(4), magnetometer(times(4), frame="mast")))
    assert not read("a.bag", "gx").doubts
    with Reading("a.bag", "gx", columns={"unused": "mx"}) as reading:
        (doubt,) = reading.to_end().doubts
    assert "'mast'" in doubt["text"] and "source.topic=/imu/data,/imu/mag" in doubt["text"]
    found = read("a.bag", "mx", topic="/imu/data,/imu/mag")
    assert found.mx == [0, 1, 2, 3] and not found.doubts
    with pytest.raises(OptionError, match="holds no magnetic field"):
        read("a.bag", "mx", topic="/imu/data,/imu/data")


def test_the_nearest_of_several_is_taken():
    topics = [imu(4), magnetometer(times(4)), magnetometer(times(1), "/gps/mag")]
    found = read(bag("a.bag", in_order(*topics)), "mx")
    assert found.mx == [0, 1, 2, 3] and not found.doubts
    found = read(bag("b.bag", in_order(*topics, magnetometer(times(1), "/imu/mag_raw"))), "mx")
    assert found.mx == [0, 1, 2, 3] and found.kinds == ["magnetometer_choice"]


def test_a_later_bag_may_lack_the_magnetometer():
    bag("1.bag", in_order(imu(4), magnetometer(times(4)))), bag("2.bag", imu(8)[4:])
    np.testing.assert_array_equal(read("*.bag", "gx mx").mx, [0, 1, 2, 3] + [np.nan] * 4)


def test_a_real_flight_agrees_with_pyulog(data):
    found = read(path := data / "logs" / "px4_cubeorange.ulg", "mz")
    samples = ULog(str(path)).get_dataset("vehicle_magnetometer").data
    numbers = by_rule(found.time, (samples["timestamp"] * 1000).tolist())
    expected = [np.nan if np.isnan(i) else samples["magnetometer_ga[2]"][int(i)] for i in numbers]
    np.testing.assert_array_equal(found.mz, expected)
    assert np.isfinite(found.mz).sum() > 300 and not found.doubts
