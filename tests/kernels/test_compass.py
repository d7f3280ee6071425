import numpy as np
import pytest

from driftline.kernels import Compass
from support.attitudes import BIAS, imu, nowhere
from support.contract import Contract, assert_same_bits, ordinary, state_of


def circling(time):
    return np.outer(np.radians(20) * time, [1, 0, 0])


CIRCLING, TUMBLING = imu(circling, nowhere, seconds=21), imu(seconds=20)


def rows_of(sensor, bias=BIAS):
    return np.c_[sensor.rows[:, :3], sensor.rows[:, 6:], np.tile(bias, (len(sensor.time), 1))]


def checked(rows, time):
    kernel = Compass()
    kernel.update_many(rows, time)
    return kernel.report()


class TestCompass(Contract):
    examples = (Compass(),)
    test_exact_at_every_row = None  # there is no batch estimator; the rest compare with the truth

    def test_infinities_are_missing_and_every_row_is_counted(self, example):
        """As for any kernel, except that a row needs only its rates."""
        x, time = ordinary(example, 90, seed=0)
        x[10, 0], x[20, 2], x[30, 7], x[40, 3:6] = np.inf, 1.7e308, -np.inf, np.nan
        kernel, twin = example.copy(), example.copy()
        out = kernel.update_many(x, time)
        assert_same_bits(out, twin.update_many(np.where(abs(x) < 1e100, x, np.nan), time))
        assert_same_bits(state_of(kernel), state_of(twin))
        assert (kernel.report()["rows"], kernel.report()["missing"]) == (90, 2)


@pytest.mark.parametrize("share, astray", [(0, 0), (0.1, 0), (0.3, 1)])
def test_an_offset_is_astray_from_a_fifth_of_the_horizontal_field(share, astray):
    rows = rows_of(CIRCLING)
    rows[:, 3] += share * np.hypot(rows[:, 3], rows[:, 4]).mean()
    found = checked(rows, CIRCLING.time)
    assert 9 <= found["turns"] <= 420 / 40 and found["astray_share"] == astray


def test_the_bias_is_taken_out():
    extra = np.radians([0, 0, 8])
    rows = rows_of(CIRCLING)
    rows[:, :3] += extra
    assert checked(rows, CIRCLING.time)["astray_share"] == 1
    rows[:, 6:] += extra
    assert checked(rows, CIRCLING.time)["astray_share"] == 0


@pytest.mark.parametrize("late, every", [(0, 1), (3, 1), (0, 10)])
def test_a_late_or_slow_magnetometer_is_not_astray(late, every):
    rows = rows_of(TUMBLING)
    rows[:, 3:6] = np.roll(rows[:, 3:6], late, axis=0)
    rows[np.arange(len(rows)) % every > 0, 3:6] = np.nan
    found = checked(rows[late:], TUMBLING.time[late:])
    assert found["turns"] > 20 and found["astray_share"] == 0


def test_a_turn_with_a_gap_in_it_is_not_judged():
    kept = CIRCLING.time % 7 < 5
    found = checked(rows_of(CIRCLING)[kept], CIRCLING.time[kept])
    assert (found["turns"], found["astray_share"]) == (6, 0)
