import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from driftline.kernels import Orientation
from driftline.stream import Graph
from support.attitudes import COLUMNS, GRAVITY, errors, imu, nowhere, still
from support.commands import driftline, report

MOVING = imu(seconds=30)
TO_DEGREES_AND_G = np.repeat([180 / np.pi, 1 / 9.80665, 1], 3)
LABELS = ["(deg/s)"] * 3 + ["(g)"] * 3 + ["(uT)"] * 3
LABELLED = [f"{name} {label}" for name, label in zip(COLUMNS, LABELS, strict=True)]


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(rows, names=COLUMNS, time=MOVING.time):
    pl.DataFrame({"time": time, **dict(zip(names, rows.T, strict=False))}).write_csv("in.csv")


def run(*options, source="in.csv"):
    """The rows, the doubts by kind, and the findings."""
    outputs = "--output", "out.csv", "--report", "report.json"
    driftline("run", "orientation", "--source", source, *outputs, *options)
    found = report("report.json")
    assert not found["alerts"]["counts"]
    doubts = {doubt["kind"]: doubt["text"] for doubt in found["doubts"]}
    return pl.read_csv("out.csv"), doubts, " ".join(found["findings"][0]["text"])


def assert_right(out):
    expected = Orientation().update_many(MOVING.rows, MOVING.time)
    assert out.columns == ["time", *(f"attitude.{name}" for name in expected)]
    for name, column in expected.items():
        assert_allclose(out[f"attitude.{name}"], column, atol=1e-6, err_msg=name)


def test_clean_data_gives_every_output_and_no_doubt():
    write(MOVING.rows)
    out, doubts, said = run()
    assert_right(out)
    assert not doubts and errors(out, MOVING.truth, "attitude.")[1][400:].max() < 1.2
    assert "Yaw is absolute" in said and "never disturbed" in said and "read as rad/s" in said


def test_findings_say_where_it_points_and_that_yaw_drifts():
    sensor = imu(still(50, 10, 180), nowhere, seconds=20, flaws=0)
    write(sensor.rows[:, :6] + np.r_[np.radians([0.25, 0, -0.5]), 0, 0, 0], time=sensor.time)
    _, doubts, said = run()
    assert not doubts and "pitch 10.0°" in said and "z axis is 10.0° from straight down" in said
    assert "bias is 0.250, 0.000 and -0.500 deg/s" in said and "at rest for 92% of 19.9 s" in said
    assert "yaw counts from 0 at the first row, and drifts" in said


def test_units_come_from_the_header_or_a_setting():
    write(MOVING.rows * TO_DEGREES_AND_G, LABELLED)
    from_header = run()
    write(MOVING.rows * TO_DEGREES_AND_G)
    from_source = run("--set", "source.units.gyro=dps", "--set", "source.units.accel=G")
    from_node = run(*(f"--set=nodes.attitude.{s}" for s in ("gyro_unit=deg/s", "accel_unit=g")))
    for out, doubts, said in from_header, from_source, from_node:
        assert_right(out)
        assert not doubts and "read as rad/s" not in said


def test_axes_in_different_units_are_refused():
    write(MOVING.rows, ["gx (deg/s)", "gy (rad/s)", *COLUMNS[2:]])
    error = driftline("run", "orientation", "--source", "in.csv", status=2).err
    assert "gx in deg/s, gy in rad/s" in error


def test_units_last_across_a_checkpoint_and_may_not_change():
    write(MOVING.rows * TO_DEGREES_AND_G, LABELLED)
    run("--checkpoint", "state", "--limit", 1234)
    other = "--checkpoint", "state", "--set", "source.units.gyro=rad/s"
    error = driftline("run", "orientation", "--source", "in.csv", *other, status=(1, 2)).err
    assert "gyro unit was deg/s and is now rad/s" in error
    assert_right(run("--checkpoint", "state")[0])


@pytest.mark.parametrize(
    "label, factor, text",
    [
        (" (m/s^2)", 1 / 9.80665, "said to be in m/s^2, but gravity shows that it is in g"),
        (" (g)", 1, "said to be in g, but gravity shows that it is in m/s^2"),
        ("", 1000 / 9.80665, "not stated, but gravity shows that it is in mg"),
    ],
)
def test_gravity_settles_the_unit_of_the_accelerometer(label, factor, text):
    names = [name + label * name.startswith("a") for name in COLUMNS]
    write(MOVING.rows * np.repeat([1, factor, 1], 3), names)
    out, doubts, said = run()
    assert_right(out)
    assert list(doubts) == ["accel_unit"] and text in doubts["accel_unit"] and "roll" in said


@pytest.mark.parametrize("counts", [256, 2048, 16384])
def test_an_accelerometer_in_counts_is_scaled_by_gravity(counts):
    write(MOVING.rows * np.repeat([1, counts / 9.80665, 1], 3))
    out, doubts, _ = run()
    assert list(doubts) == ["accel_unit"] and "fits none" in doubts["accel_unit"]
    assert errors(out, MOVING.truth, "attitude.")[0][1000:].max() < 1
    assert (out["attitude.linear_x"] - MOVING.linear[:, 0])[1000:].std() < 0.1


def changed(change):
    rows = MOVING.rows.copy()
    return rows[:, change] if isinstance(change, list) else rows * change


@pytest.mark.parametrize(
    "rows, names, kind, remedy",
    [
        (changed(np.repeat([180 / np.pi, 1, 1], 3)), COLUMNS, "sensors_disagree", "gyro=deg/s"),
        (MOVING.rows, LABELLED[:3] + COLUMNS[3:], "sensors_disagree", "gyro=rad/s"),
        (changed([1, 0, 2, 3, 4, 5]), COLUMNS, "sensors_disagree", "swapped"),
        (changed(np.r_[1, 1, -1, np.ones(6)]), COLUMNS, "sensors_disagree", "reversed"),
        (MOVING.rows, ["gx (LSB)", *COLUMNS[1:]], "gyro_unit", "'LSB'"),
        (
            np.c_[MOVING.rows[:, :3], MOVING.rows[:, 3:6] - MOVING.truth.inv().apply(GRAVITY)],
            COLUMNS,
            "sensors_disagree",
            "taken out",
        ),
        (
            imu(still(), nowhere, 30).rows - np.r_[0, 0, 0, GRAVITY, 0, 0, 0],
            COLUMNS,
            "no_gravity",
            "raw",
        ),
    ],
    ids=[
        "deg/s unstated",
        "rad/s called deg/s",
        "swapped",
        "reversed",
        "counts",
        "linear",
        "still",
    ],
)
def test_sensors_that_cannot_be_right_withhold_the_findings(rows, names, kind, remedy):
    write(rows, names)
    _, doubts, said = run()
    assert list(doubts) == [kind] and remedy in doubts[kind]
    assert "withheld" in said and "roll" not in said


def test_a_still_gyroscope_in_degrees_is_noticed_too():
    sensor = imu(still(), nowhere, seconds=30)
    write(sensor.rows[:, :6] * np.repeat([180 / np.pi, 1], 3))
    assert "gyro=deg/s" in run()[1]["sensors_disagree"]


def test_a_magnetometer_with_other_axes_is_doubted_and_can_be_left_out():
    write(changed([0, 1, 2, 3, 4, 5, 7, 6, 8]) * np.r_[np.ones(8), -1])
    _, doubts, said = run()
    assert list(doubts) == ["unsteady_field"] and "not to be relied on" in said
    _, doubts, said = run("--column", "mx=")
    assert not doubts and "Without a magnetometer" in said


@pytest.mark.parametrize(
    "names",
    [
        "mag_x mag_y mag_z",
        "magnetic_field.x magnetic_field.y magnetic_field.z",
        "Magnetometer_X_(uT) Magnetometer_Y_(uT) Magnetometer_Z_(uT)",
        "magnetometer_ga[0] magnetometer_ga[1] magnetometer_ga[2]",
        "xmag ymag zmag",
    ],
)
def test_the_magnetometer_is_found_by_its_usual_names(names):
    write(MOVING.rows[:300], COLUMNS[:6] + names.split(), MOVING.time[:300])
    assert run()[0]["attitude.yaw"][-1] == pytest.approx(np.degrees(0.7), abs=2)


def test_a_magnetometer_that_stops_and_a_gap_are_told_of():
    rows = MOVING.rows.copy()
    rows[2000:, 6:], rows[700:900, :3] = np.nan, np.nan
    write(rows)
    _, doubts, said = run()
    assert not doubts and "has given nothing for 9.9" in said
    assert "200 of 3,000" in said and "started again: 1." in said


@pytest.mark.parametrize(
    "first, text",
    [(0, "last sample, 3 s before the last row"), (3, "accelerometer has given nothing for 3 s")],
)
def test_a_sensor_that_stops_before_the_end_is_told_of(first, text):
    rows = MOVING.rows.copy()
    rows[-300:, first : first + 3] = np.nan
    write(rows)
    assert text in run()[2]


def test_a_large_bias_about_the_vertical_is_said_to_be_perhaps_a_turn():
    rows = imu(still(), nowhere, seconds=30).rows[:, :6]
    write(rows + np.radians([0, 0, 3, 0, 0, 0]))
    assert "if it was turning" in run()[2]


def test_the_job_runs_from_python_with_or_without_a_magnetometer():
    for width in 6, 9:
        columns = {"time": MOVING.time, **dict(zip(COLUMNS[:width], MOVING.rows.T, strict=False))}
        out = Graph.from_config("orientation").process(columns)
        expected = Orientation().update_many(MOVING.rows[:, :width], MOVING.time)
        assert_array_equal(out["attitude.yaw"], expected["yaw"])


def test_recordings_of_healthy_sensors_raise_no_doubt(data):
    real = [data / "imu" / name for name in ("euroc.csv", "xio_fusion.csv", "ximu3.csv")]
    for path in [*real, *sorted(data.glob("orientation/*.parquet"))]:
        driftline("run", "orientation", "--source", path, "--report", "report.json")
        found = report("report.json")
        assert not found["doubts"] and not found["alerts"]["counts"], path.name
