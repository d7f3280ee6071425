import math
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

from driftline.kernels import Orientation
from driftline.kernels.attitude import rotations
from support.attitudes import BIAS, COLUMNS, errors, imu, nowhere, ramp, still
from support.contract import Contract, assert_same_bits, ordinary, state_of

MOVING = imu()


def run(sensor, rows=None, **settings):
    kernel = Orientation(**settings)
    out = kernel.update_many(sensor.rows if rows is None else rows, sensor.time)
    return out, kernel.report()


def between(sensor, start, stop=math.inf):
    return (sensor.time > start) & (sensor.time <= stop)


class TestOrientation(Contract):
    examples = (Orientation(),)
    test_exact_at_every_row = None  # there is no batch estimator; the rest compare with the truth

    def test_infinities_are_missing_and_every_row_is_counted(self, example):
        """As for any kernel, except that a row needs no magnetometer."""
        x, time = ordinary(example, 90, seed=0)
        x[10, 0], x[20, 4], x[30, 7], x[40, 6:] = np.inf, 1.7e308, -np.inf, np.nan
        kernel, twin = example.copy(), example.copy()
        out = kernel.update_many(x, time)
        assert_same_bits(out, twin.update_many(np.where(abs(x) < 1e100, x, np.nan), time))
        assert_same_bits(state_of(kernel), state_of(twin))
        assert (kernel.report()["rows"], kernel.report()["missing"]) == (90, 2)


def test_its_own_trigonometry_is_right():
    rng = np.random.default_rng(0)
    for y, x in [*rng.normal(size=(2000, 2)), (0, 1), (1, 0), (0, -1), (-1, 0), (1, 1)]:
        assert rotations.bearing(y, x) == pytest.approx(math.atan2(y, x), abs=1e-13)
    for angles in rng.normal(size=(200, 3)) * np.logspace(-6, 1, 200)[:, None]:
        expected = np.roll(Rotation.from_rotvec(angles).as_quat(), 1)
        assert_allclose(rotations.turn(tuple(angles)), expected, atol=1e-11)


@pytest.mark.parametrize(
    "yaw, pitch, roll", [(0, 0, 0), (90, 0, 0), (-130, 25, 40), (60, 0, 179), (20, -89, -100)]
)
def test_a_still_sensor_has_its_angles_from_the_first_row(yaw, pitch, roll):
    sensor = imu(still(yaw, pitch, roll), nowhere, seconds=4, flaws=0)
    for rows, heading in (sensor.rows, yaw), (sensor.rows[:, :6], 0):
        out, _ = run(sensor, rows)
        for name, angle in {"yaw": heading, "pitch": pitch, "roll": roll}.items():
            assert_allclose(out[name], angle, atol=1e-6)


def test_the_frame_is_east_north_up():
    north_ahead = [0, 0, 0, 0, 0, 9.8, 20, 0, -42]
    nose_up = [0, 0, 0, 4.9, 0, 4.9 * 3**0.5, 0, 20, 0]
    forward_right_down = [0, 0, 0, 0, 0, -9.8, 20, 0, 42]
    for row, expected in (
        (north_ahead, (0, 0, 90)),
        (nose_up, (0, -30, 0)),
        (forward_right_down, (180, 0, 90)),
    ):
        out = Orientation().update_many([row], [0.0])
        assert_allclose([abs(out["roll"][0]), out["pitch"][0], out["yaw"][0]], expected, atol=1e-9)


def test_the_angles_are_the_quaternion_even_straight_up():
    looping = imu(lambda t: np.c_[0 * t + 1, t * np.pi / 2, 0 * t], nowhere, seconds=8, flaws=0)
    for sensor in looping, imu(still(30, 90, 0), nowhere, seconds=2, flaws=0), MOVING:
        out, _ = run(sensor)
        angles = np.c_[out["yaw"], out["pitch"], out["roll"]]
        assert errors(out, Rotation.from_euler("ZYX", angles, degrees=True))[1].max() < 1e-6
        assert (abs(angles) <= [180, 90, 180]).all()
        assert errors(out, sensor.truth)[1][100:].max() < 2


@pytest.mark.parametrize("rate", [25, 100, 1000])
def test_it_follows_a_tumbling_sensor_at_any_rate(rate):
    sensor = imu(rate=rate, seconds=30)
    (out, report), late = run(sensor), between(sensor, 4)
    tilt, total = errors(out, sensor.truth)
    assert tilt[late].max() < 0.6 and total[late].max() < 1.2
    assert errors(run(sensor, sensor.rows[:, :6])[0], sensor.truth)[0][late].max() < 0.6
    assert_allclose(report["bias"], BIAS, atol=np.radians(0.06))
    linear = np.c_[out["linear_x"], out["linear_y"], out["linear_z"]]
    assert (linear - sensor.linear)[late].std() < 0.05 < 1 < sensor.linear.std()
    assert out["rest"][between(sensor, 2, 5)].all() and not out["rest"][between(sensor, 6)].any()
    assert not out["disturbed"].any() and report["disagreement"] < 5


def test_bias_and_scale_are_learned_without_any_rest():
    sensor = imu(time=np.arange(1000, 13000) / 100)
    sensor.rows[:, :3] *= [1.008, 0.994, 1.005]
    out, report = run(sensor, sensor.rows[:, :6])
    assert report["rest_share"] == 0
    assert np.linalg.norm(report["bias"] - BIAS) < np.linalg.norm(BIAS) / 5
    assert errors(out, sensor.truth)[0][-3000:].mean() < 0.25


def test_a_large_bias_is_found_at_rest_and_a_slow_turn_is_not_taken_for_it():
    turning = lambda t: np.c_[np.radians(2) * np.clip(t - 10, 0, None), 0 * t, 0 * t]  # noqa: E731
    sensor = imu(turning, nowhere, seconds=70)
    sensor.rows[:, :3] += np.radians([6, -4, 3])
    out, report = run(sensor, sensor.rows[:, :6])
    assert_allclose(report["bias"], BIAS + np.radians([6, -4, 3]), atol=np.radians(0.03))
    assert out["yaw"][-1] - out["yaw"][999] == pytest.approx(120, abs=1.5)
    assert not out["rest"][1100:].any()


@pytest.mark.parametrize("rate, start, roll", [(0.5, 10, 0), (-1, 0, 180), (3, 0, 70)])
def test_a_magnetometer_tells_a_slow_turntable_from_bias(rate, start, roll):
    def turning(time):
        return still(roll=roll)(time) + np.outer(np.clip(time, start, 70), np.radians([rate, 0, 0]))

    sensor = imu(turning, nowhere, seconds=100)
    out = Orientation().update_many(sensor.rows, sensor.time)
    assert errors(out, sensor.truth)[1][between(sensor, 30)].max() < 1.5
    assert not out["rest"][between(sensor, 30, 70)].any() and out["rest"][-1]


def test_a_magnet_that_is_put_down_is_no_turn():
    sensor = imu(still(), nowhere)
    sensor.rows[:, 6] += 3 * ramp(sensor.time, 10)
    assert Orientation().update_many(sensor.rows, sensor.time)["rest"][between(sensor, 2)].all()


def test_a_noisy_gyroscope_is_found_at_rest():
    sensor = imu(still(), nowhere, seconds=60, rate=30)
    sensor.rows[:, :3] += np.random.default_rng(1).normal(0, np.radians(1), (1800, 3))
    out = Orientation().update_many(sensor.rows[:, :6], sensor.time)
    assert out["rest"].mean() > 0.8 and abs(np.degrees(out["bias_z"][-1] - BIAS[2])) < 0.1


def test_vibration_of_three_g_changes_no_unit():
    sensor, kernel = imu(rate=400), Orientation()
    sensor.rows[400:, 3:6] += 30 * np.sin(np.outer(sensor.time[400:], [530, 611, 707]))
    out = kernel.update_many(sensor.rows, sensor.time)
    assert errors(out, sensor.truth)[0][between(sensor, 10)].max() < 2
    assert kernel.report()["unit_changes"] == 0 and kernel.report()["shows_gravity"]


def test_angles_alone_are_those_of_all_outputs_and_lapse_with_them():
    sensor = imu(seconds=50)
    sensor.rows[4100:4200, :3] = np.nan
    whole = Orientation().update_many(sensor.rows, sensor.time)
    some = Orientation().update_many(sensor.rows, sensor.time, ["yaw", "rest", "pitch"])
    assert list(some) == ["yaw", "rest", "pitch"]
    for name, column in some.items():
        assert_array_equal(column, whole[name])
        assert_array_equal(np.isnan(column), np.isnan(whole["qw"]))


def test_a_car_that_speeds_up_is_not_taken_to_be_tilted():
    def road(time):  # 2 m/s² for six seconds
        ahead = np.clip(time - 10, 0, None) ** 2 - np.clip(time - 16, 0, None) ** 2
        return np.c_[ahead, 0 * time, 0 * time]

    sensor = imu(still(), road)
    assert errors(run(sensor)[0], sensor.truth)[0].max() < np.degrees(math.atan(2 / 9.8)) / 2


def test_a_magnet_is_flagged_and_moves_neither_heading_nor_tilt():
    rows, near = MOVING.rows.copy(), between(MOVING, 15, 30)
    rows[near, 6:] += MOVING.truth[near].inv().apply([25.0, 0, 10])
    out, report = run(MOVING, rows)
    tilt, total = errors(out, MOVING.truth)
    assert tilt[400:].max() < 0.6 and total[400:].max() < 1.5
    assert (out["disturbed"] != near).mean() < 0.01
    assert report["disturbed_share"] == pytest.approx(15 / 40, abs=0.01)


def test_a_start_beside_iron_is_outgrown():
    sensor = imu(seconds=60)
    sensor.rows[:600, 6:] += sensor.truth[:600].inv().apply([20.0, 0, 15])
    out, report = run(sensor)
    total = errors(out, sensor.truth)[1]
    assert total[500] > 40 and total[3500:].max() < 2 and report["fields"] == 2


@pytest.mark.parametrize("kind", ["absent between samples", "held", "late"])
def test_a_slow_or_late_magnetometer_serves(kind):
    rows, index = MOVING.rows.copy(), np.arange(len(MOVING.rows))
    rows[:, 6:] = rows[np.maximum(index - 3, 0) if kind == "late" else index // 10 * 10, 6:]
    if kind == "absent between samples":
        rows[index % 10 > 0, 6:] = np.nan
    out, report = run(MOVING, rows)
    assert errors(out, MOVING.truth)[1][1000:].max() < 1.2
    assert report["missing"] == 0 and report["disturbed_share"] < 0.01


def test_uneven_times_and_missing_samples_cost_little():
    rng = np.random.default_rng(1)
    sensor = imu(time=rng.uniform(0.002, 0.02, 4000).cumsum())
    sensor.rows[1:][rng.random((3999, 9)) < 0.01] = np.nan
    out, report = run(sensor)
    has_rate = np.isfinite(sensor.rows[:, :3]).all(axis=1)  # other rows hold the last attitude
    assert errors(out, sensor.truth)[1][has_rate][500:].max() < 2
    assert report["missing"] == np.isnan(sensor.rows[:, :6]).any(axis=1).sum() > 100


def test_a_row_that_is_sent_twice_changes_nothing():
    rows = MOVING.rows[:, :6]
    twice = Orientation().update_many(rows.repeat(2, axis=0), MOVING.time.repeat(2))
    assert_array_equal(twice["yaw"][::2], run(MOVING, rows)[0]["yaw"])


@pytest.mark.parametrize("gap", [0.1, 0.4, 3.0, 1e5])
def test_it_is_right_again_soon_after_a_gap(gap):
    sensor = imu(time=np.r_[np.arange(1, 1500) / 100, 15 + gap + np.arange(1500) / 100])
    sensor.rows[1499] = sensor.rows[1500]  # a real sensor gives no mean over the gap
    out, report = run(sensor)
    tilt, total = errors(out, sensor.truth)
    assert tilt[-900:].max() < 1.5 and total[-900:].max() < 4
    assert report["gaps"] == (gap > 0.5)


def test_outputs_lapse_while_the_gyroscope_is_silent():
    rows = MOVING.rows.copy()
    rows[1000:1200, :3] = np.nan
    known = np.isfinite(run(MOVING, rows)[0]["qw"])
    assert known[:1020].all() and not known[1030:1200].any() and known[1200:].all()


@pytest.mark.parametrize("degrees", [12, 30, 150])
def test_a_turn_that_the_gyroscope_missed_is_made_good(degrees):
    sensor = imu(seconds=50)
    sensor.rows[1200:1210, 0] += np.radians(degrees) / 0.1
    tilt, _ = errors(run(sensor)[0], sensor.truth)
    assert tilt[1220] > degrees / 2 and tilt[3700:].max() < 1.5


def test_a_knock_that_leaves_it_tilted_at_rest_is_made_good():
    sensor = imu(lambda t: np.c_[0 * t, 0 * t, 0.2 * ramp(t, 5, 0.1)], nowhere, seconds=12)
    sensor.rows[:, :3] = sensor.rows[:, :3].clip(-0.1, 0.1)
    tilt, _ = errors(run(sensor)[0], sensor.truth)
    assert tilt[520] > 8 and tilt[900:].max() < 0.3


def test_units_are_converted_and_gravity_overrules_a_wrong_one():
    expected, _ = run(MOVING)
    for unit, scale in {"g": 9.80665, "mg": 9.80665e-3}.items():
        rows = MOVING.rows * np.repeat([180 / np.pi, 1 / scale, 1e-6], 3)
        for stated in unit, "m/s^2":
            out, report = run(MOVING, rows, gyro_unit="deg/s", accel_unit=stated)
            assert report["accel_unit"] == unit
            for name in expected:
                assert_allclose(out[name], expected[name], atol=1e-7, err_msg=name)


def test_a_fall_or_a_spike_changes_no_unit():
    rows = MOVING.rows.copy()
    rows[1000:1100, 3:6] *= 0.1
    rows[2000, 3:], rows[2500, :3] = 1e9, 1e9
    out, report = run(MOVING, rows)
    assert report["unit_changes"] == 0 and errors(out, MOVING.truth)[1][-1000:].max() < 2


def test_the_time_constants_mean_what_they_say():
    """The sensor reports a step of 1° that its gyroscope did not see, with no rest to help."""
    sensor = imu(lambda t: np.c_[0 * t, 0 * t, 0.05 * np.sin(3 * t)], nowhere, 400, flaws=0)
    for name, axis, columns in ("tilt_time", "x", slice(3, 6)), ("heading_time", "z", slice(6, 9)):
        rows = sensor.rows.copy()
        rows[:, 6:] = sensor.truth.inv().apply([0.0, 20.0, 0.0])
        step = sensor.truth.inv() * Rotation.from_euler(axis, 1, degrees=True) * sensor.truth
        rows[30000:, columns] = step[30000:].apply(rows[30000:, columns])
        for seconds in 3, 8:
            out, _ = run(sensor, rows, **{name: f"{seconds}s"})
            taken = np.argmax(errors(out, sensor.truth)[1][30000:] > 1 - 1 / math.e) / 100
            # A second-order Butterworth filter takes 1.75 time constants to get so far.
            expected = seconds * (1.75 if name == "tilt_time" else 1.0)
            assert taken == pytest.approx(expected, rel=0.25), name


def test_arrays_tables_rates_and_single_rows_agree():
    rows, time = MOVING.rows[:700], MOVING.time[:700]
    table = pd.DataFrame(rows, columns=COLUMNS).assign(time=time, other=1.0).iloc[:, ::-1]
    for width in 6, 9:
        expected = Orientation().update_many(rows[:, :width], time)
        found = Orientation().update_many(table.drop(columns=COLUMNS[width:]))
        assert_array_equal(found["yaw"], expected["yaw"])
        by_rate = Orientation(rate=100).update_many(rows[:, :width])
        assert_allclose(by_rate["yaw"], expected["yaw"], atol=1e-9)
        kernel = Orientation()
        single = [kernel.update(row, t) for row, t in zip(rows[:, :width], time, strict=True)]
        assert_array_equal(single, expected["qw"])


def test_mistakes_are_named():
    table = pd.DataFrame(MOVING.rows, columns=COLUMNS)
    for call, message in (
        (lambda: Orientation().update_many(MOVING.rows), "give Orientation a rate"),
        (lambda: Orientation(rate=1).update_many(MOVING.rows[:, :7]), "may hold mx"),
        (lambda: Orientation(rate=1).update_many(table.drop(columns="ay")), "needs the columns"),
        (lambda: Orientation().update_many(MOVING.rows, [1.0]), "time has 1"),
        (lambda: Orientation(tilt_time=3), "tilt_time must be a duration"),
        (lambda: Orientation(gyro_unit="rpm"), "Choose from: rad/s"),
    ):
        with pytest.raises(ValueError, match=message):
            call()


def test_the_state_is_under_two_kilobytes():
    assert Orientation()._state.nbytes < 2000


def test_it_is_ahead_of_vqf_on_the_recorded_trials(data, monkeypatch):
    pytest.importorskip("vqf")
    monkeypatch.syspath_prepend(folder := Path(__file__).parents[2] / "benchmarks")
    benchmark = runpy.run_path(str(folder / "orientation.py"))
    trials = benchmark["recorded"](data / "orientation")
    ours, theirs = (
        np.mean([benchmark[scores](trial) for trial in trials], axis=0)
        for scores in ("our_scores", "vqf_scores")
    )
    assert_allclose(theirs, [0.76, 2.48], atol=0.01)
    assert len(trials) == 10 and (ours < 0.9 * theirs).all()
