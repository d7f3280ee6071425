"""A magnetometer that cannot be right is noticed, on a robot that only turns on the floor."""

import numpy as np
import pytest

from driftline.configs import earlier
from driftline.kernels import Orientation
from support.attitudes import COLUMNS, errors, imu, nowhere, still
from support.logs import outcome

pytestmark = pytest.mark.usefixtures("file")


def driving(time):
    """At rest for 10 s, round to the left for 20 s, and at rest again."""
    return np.outer(0.5 + 0.35 * np.clip(time - 10, 0, 20), [1, 0, 0])


ROBOT = imu(driving, nowhere, seconds=60, rate=50)
FIELD = ROBOT.rows[:, 6:]
LATER = (ROBOT.time > 5)[:, None]


def run(field, sensor=ROBOT, job="orientation", options=()):
    rows = np.c_[sensor.rows[:, :6], field]
    log = {"time": sensor.time, **dict(zip(COLUMNS, rows.T, strict=True))}
    return outcome(job, log, *options)


@pytest.mark.parametrize(
    "field",
    [FIELD, FIELD + [1, -1, 1], FIELD[::50].repeat(50, axis=0), np.round(FIELD)],
    ids=["sound", "small offset", "held at 1 Hz", "coarse"],
)
def test_a_sound_one_gives_an_absolute_yaw(field):
    found = run(field)
    assert not found.kinds and "Yaw is absolute" in found.said and "calibrat" not in found.said


@pytest.mark.parametrize(
    "field",
    [
        FIELD[:, [1, 0, 2]] * [1, 1, -1],
        FIELD * [1, -1, 1],
        FIELD + [8, -5, 3],
        FIELD + [300, 200, 0],
        FIELD * [0, 1, 1],
        FIELD[0] + np.random.default_rng(1).normal(0, 0.3, FIELD.shape),
    ],
    ids=["MPU-9250", "reversed", "hard iron", "magnet on board", "dead axis", "only noise"],
)
def test_one_that_does_not_turn_with_the_gyroscope_is_doubted(field):
    found = run(field)
    assert found.kinds == ["unsteady_field"] and "calibrating" in found.text
    assert "absolute" not in found.said


def test_a_stuck_one_is_doubted_and_does_not_drag_yaw_back():
    field = np.where(LATER, FIELD[250], FIELD)
    found = run(field)
    assert found.kinds == ["stuck_field"] and "absolute" not in found.said
    assert "not to be trusted" in found.text and "--column mx=" in found.text
    assert found.nodes["compass"][0]["stuck_seconds"] == pytest.approx(55, abs=0.3)
    out = Orientation().update_many(np.c_[ROBOT.rows[:, :6], field], ROBOT.time)
    assert errors(out, ROBOT.truth)[1][-1] < 3


def test_one_that_comes_unstuck_is_used_again():
    found = run(np.where(LATER & (ROBOT.time < 17)[:, None], FIELD[250], FIELD))
    assert not found.kinds and "absolute" in found.said and "was stuck for 1" in found.said


def test_zeros_are_named():
    assert "gives only zeros" in run(0 * FIELD).said
    assert "has given only zeros for 5" in run(np.where(LATER, 0, FIELD)).said


def test_one_that_was_never_turned_is_said_to_be_unchecked():
    sensor = imu(still(), nowhere, seconds=10, rate=50, flaws=0)
    found = run(sensor.rows[:, 6:], sensor)
    assert not found.kinds and "are not checked" in found.said


def test_the_check_follows_the_unit_and_rate_that_are_set_on_the_filter():
    log = dict(zip(COLUMNS, np.c_[np.degrees(ROBOT.rows[:, :3]), ROBOT.rows[:, 3:]].T, strict=True))
    settings = (f"--set=nodes.attitude.{one}" for one in ("gyro_unit=deg/s", "rate=50"))
    found = outcome("orientation", log, *settings)
    assert not found.kinds and found.nodes["compass"][0]["turns"] >= 9


def test_a_checkpoint_of_the_job_without_the_check_resumes_and_says_so():
    run(FIELD, job=earlier("orientation")[-1], options=("--checkpoint", "state", "--limit", 900))
    found = run(FIELD, options=("--checkpoint", "state"))
    assert list(found.nodes) == ["attitude"] and found.nodes["attitude"][0]["rows"] == 3000
    assert not found.kinds and "not checked: that takes the node compass" in found.said
