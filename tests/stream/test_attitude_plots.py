"""The plots of an orientation, and the simulated sensor that moves."""

import filecmp

import numpy as np
import pandas as pd
import pytest

from driftline.kernels import Orientation
from driftline.stream import Graph
from driftline.stream.viewing import plot
from support.attitudes import BIAS, COLUMNS, imu, nowhere, ramp, still
from support.commands import driftline
from support.viewing import content, marks

pytest.importorskip("bokeh")


@pytest.fixture
def page(tmp_path):
    def of(*arguments, **options):
        plot(*arguments, **options).save(tmp_path / "plot.html")
        pages = content(tmp_path / "plot.html")["plotted"][0]["pages"]
        return pages["attitude" if isinstance(arguments[0], Graph) else "orientation"]

    return of


def turning(yaw):
    return lambda time: np.c_[np.radians(yaw(time)), 0 * time, 0 * time]


def apart(first, second):
    return np.abs((first - second + 180) % 360 - 180)


def simulated(*options):
    driftline("simulate", "motion", "--to", "m.csv", *options)
    return pd.read_csv("m.csv").rename(columns=lambda name: name.split()[0])


@pytest.mark.parametrize("seconds", [4, 300])
def test_an_upside_down_sensor_has_a_thin_line_at_180(page, seconds):
    sensor = imu(
        lambda t: np.radians(np.c_[0 * t, 0 * t, 180 + 3 * np.sin(9 * t)]), nowhere, seconds
    )
    roll = marks(page(Orientation(), sensor.rows, time=sensor.time), "Roll")["roll"].y
    assert 174 < roll.min() < 178 and 182 < roll.max() < 186


@pytest.mark.parametrize(("seconds", "pace"), [(5, 200), (300, -9), (300, 47)])
def test_a_few_turns_wrap_with_no_line_across_the_plot(page, seconds, pace):
    sensor = imu(turning(lambda t: pace * t), nowhere, seconds, flaws=0)
    yaw = marks(page(Orientation(), sensor.rows, time=sensor.time), "Yaw")["yaw"]
    assert 175 < np.nanmax(yaw.y) <= 180 and -180 <= np.nanmin(yaw.y) < -175
    assert np.nanmax(np.abs(np.diff(yaw.y))) < 35
    assert yaw.x[0] == yaw.x.min()  # the page takes the date from it
    within = np.abs(yaw.y) < 180
    assert within.sum() > 490 and apart(yaw.y, pace * yaw.x)[within].max() < 2


def test_a_long_spin_counts_its_turns(page):
    sensor = imu(turning(lambda t: 700 * t), nowhere, 300, flaws=0)
    yaw = marks(page(Orientation(), sensor.rows, time=sensor.time), "Yaw")["yaw"]
    assert yaw.y == pytest.approx(700 * yaw.x, abs=10)


def test_an_angle_that_lingers_at_180_wraps_elsewhere(page):
    course = turning(lambda t: 180 + 5 * np.sin(5 * t) + 720 * ramp(t, 50, 20))
    sensor = imu(course, nowhere, 120, flaws=0)
    yaw = marks(page(Orientation(), sensor.rows, time=sensor.time), "Yaw")["yaw"]
    assert np.nanmax(np.abs(yaw.y[(yaw.x < 50) | (yaw.x > 70)] - 180)) < 7
    assert np.nanmin(yaw.y) >= 0 and np.nanmax(yaw.y) <= 360


def test_shading_is_full_only_where_every_row_has_the_flag(page, file):
    table = simulated("--rows", 12_000)
    out, time = Orientation().update_many(table[["time", *COLUMNS]]), table["time"].to_numpy()
    (chart,) = (one for one in page(Orientation(), table)["charts"] if one["title"] == "Yaw")
    assert [mark["label"] for mark in chart["marks"]][1::2] == ["at rest", "magnetic disturbance"]

    def shaded(mark):
        (edges,) = marks({"charts": [chart | {"marks": [mark]}]}, "Yaw").values()
        return (np.searchsorted(edges.x, time + 1e-6) % 2 == 1)[:-1]

    for flag, (pale, full) in {
        "rest": chart["marks"][1:3],
        "disturbed": chart["marks"][3:],
    }.items():
        is_set = np.asarray(out[flag])[:-1] > 0
        assert shaded(pale)[is_set].all() and is_set[shaded(full)].all()
        assert shaded(full).sum() > 0.85 * shaded(pale).sum()


def test_six_axes_give_bias_in_degrees_and_claim_no_north(page):
    sensor = imu(still(), nowhere, seconds=20)
    found = page(Orientation(rate=100), sensor.rows[:, :6])
    bias = [marks(found, "Gyroscope bias")[axis].y[-1] for axis in "xyz"]
    assert bias == pytest.approx(np.degrees(BIAS), abs=0.02)
    assert np.abs(marks(found, "Acceleration without gravity")["z"].y).max() < 0.3
    assert marks(found, "Yaw from the start, with no magnetometer")
    assert not found["body"]["pose"]["hasNorth"]


def test_before_any_row_there_is_no_pose(page):
    assert page(Orientation(rate=100))["body"]["pose"] is None


def test_a_doubt_that_withholds_the_findings_marks_the_body(page):
    sensor = imu()
    table = {"time": sensor.time, **dict(zip(COLUMNS, sensor.rows.T, strict=True))}
    assert not page(Graph.from_config("orientation"), table)["body"]["isDoubted"]
    swapped = table | {"gx": table["gy"], "gy": table["gx"]}
    assert page(Graph.from_config("orientation"), swapped)["body"]["isDoubted"]


def test_each_simulated_sensor_is_plotted_at_its_true_angles(file):
    table = simulated("--rows", 24_000, "--keys", 2)
    said = driftline("run", "orientation", "--source", "m.csv", "--report", "m.html").err
    assert "doubt" not in said.lower()
    plotted = content("m.html")["plotted"]
    assert len(plotted) == 2
    for one in plotted:
        front, own = one["pages"]["/overview"], table[table["key"] == one["id"]]
        assert [chart["title"] for chart in front["charts"]] == ["Roll", "Pitch", "Yaw"]
        for name in ("roll", "pitch", "yaw"):
            line = marks(front, name.capitalize())[name]
            truth = np.interp(line.x, own["time"], np.unwrap(own[f"true_{name}"], period=360))
            assert apart(line.y, truth)[(np.abs(line.y) < 180) & (line.x > 2)].max() < 3
        magnet = marks(front, "Yaw")["magnetic disturbance"].x
        assert magnet == pytest.approx([40, 46, 100, 106], abs=1)


def test_the_simulated_sensor_agrees_with_another_filter(file):
    vqf = pytest.importorskip("vqf")
    from scipy.spatial.transform import Rotation

    table = simulated("--rows", 3500)
    parts = (np.array(table[COLUMNS[i : i + 3]], order="C") for i in (0, 3, 6))
    found = Rotation.from_quat(vqf.VQF(0.01).updateBatch(*parts)["quat9D"][:, [1, 2, 3, 0]])
    truth = Rotation.from_euler("ZYX", table[["true_yaw", "true_pitch", "true_roll"]], degrees=True)
    assert np.degrees((found * truth.inv()).magnitude()[200:].max()) < 2


def test_the_same_seed_gives_the_same_motion(file):
    for name, seed in (("a.csv", 1), ("b.csv", 1), ("c.csv", 2)):
        driftline("simulate", "motion", "--to", name, "--rows", 100, "--seed", seed)
    assert filecmp.cmp("a.csv", "b.csv", False) and not filecmp.cmp("a.csv", "c.csv", False)
