"""The shipped IMU jobs, from the command line to their sentences, alerts and YAML."""

import csv
import re
from pathlib import Path

import numpy as np
import polars as pl
import pytest
import yaml

from driftline.stream import Graph
from driftline.stream.commands.feeds import feed
from driftline.stream.jobs.sensors import SENSORS
from support.commands import address, driftline, report, started

RATE, ONSET = 200, 6000


def still(rows, rate=RATE):
    """The simulated sensor, by its header's names, with time in seconds."""
    batches = [batch.columns for batch, _ in feed("imu", rows, rate, None, seed=0)]
    columns = {name: np.concatenate([batch[name] for batch in batches]) for name in batches[0]}
    return pl.DataFrame({**columns, "time": np.arange(rows) / rate}).rename({"time": "time [s]"})


def run(config, frame, *options, **expected):
    frame.write_csv("data.csv")
    return driftline("run", config, "--source", "data.csv", *options, **expected).err


def later(name, change):
    column = pl.col(name)
    faulty = pl.when(pl.int_range(pl.len()) >= ONSET).then(change(column)).otherwise(column)
    return lambda frame: frame.with_columns(faulty.alias(name))


# Health


@pytest.mark.parametrize(
    ("fault", "event", "delay", "sentence"),
    [
        (
            lambda frame: pl.concat([frame[:ONSET], frame[ONSET + 20 :]]),
            ("timing", "", "dropout"),
            20,
            "Dropouts: 1, the longest 105 ms. Going by the times, about 20 rows are absent.",
        ),
        (
            later("gy [rad/s]", lambda x: 0.001),
            ("health", "gy", "stuck"),
            15,
            "Stuck: gy once, for 4,000 rows, found at 30.075 s.",
        ),
        (
            later("gz [rad/s]", lambda x: x + 0.003),
            ("health", "gz", "bias stepped"),
            640,
            "Bias stepped: gz once, by +0.00278 rad/s, found at 32.315 s.",
        ),
        (
            later("ax [m/s^2]", lambda x: 2 * x - x.mean()),
            ("health", "ax", "noise rose"),
            512,
            "Noise rose: ax once, to 0.05",
        ),
    ],
    ids=["dropout", "stuck axis", "bias step", "doubled noise"],
)
def test_a_fault_raises_its_alert_and_no_other(file, fault, event, delay, sentence):
    said = run("imu", fault(still(10_000)), "--alerts", "alerts.csv")
    (alert,) = csv.DictReader(Path("alerts.csv").read_text().splitlines())
    assert (alert["node"], alert["channel"], alert["reason"]) == event
    assert 0 < round(float(alert["time"]) * RATE) - ONSET <= delay
    assert sentence in said
    assert re.search(rf"alert [\d.]+ s {event[0]}.*: {event[2]}", said)


def test_times_counted_from_a_rate_vouch_for_nothing(file):
    said = run("imu", still(2000).drop("time [s]"), "--set", f"source.rate={RATE}")
    assert "200 Hz, with times counted from it, so jitter is unknown" in said
    assert "No dropouts" not in said


def test_a_clean_hour_raises_nothing(file):
    driftline("simulate", "imu", "--rows", 3600 * RATE, "--to", "hour.parquet")
    options = "--source", "hour.parquet", "--alerts", "alerts.csv", "--report", "r.json"
    said = driftline("run", "imu", *options).err
    assert report("r.json")["rows"]["read"] == 3600 * RATE
    assert report("r.json")["alerts"]["counts"] == []
    assert Path("alerts.csv").read_text().split() == ["time,node,channel,value,reason"]
    for words in ("No axis was stuck", "still for 100%", "No vibration peak", "close to white"):
        assert words in said


def test_vibration_is_named_and_the_bias_is_tracked_on_the_axes_there_are(file):
    frame = still(10_000).select("time [s]", "ay [m/s^2]", "az [m/s^2]")
    hum = 0.1 * (2 * np.pi * 37 * pl.col("time [s]")).sin()
    said = run("imu", frame.with_columns(pl.col("ay [m/s^2]") + hum), "--output", "out.csv")
    assert "Strongest vibration: ay 37 Hz (0.071 m/s^2 rms)." in said
    bias = pl.read_csv("out.csv")["bias.estimate.az"][-1]
    assert bias == pytest.approx(frame["az [m/s^2]"][-2000:].mean(), abs=0.002)


@pytest.mark.parametrize(
    ("name", "rate", "alerts"),
    [
        ("euroc.csv", "200 Hz", []),
        ("xio_fusion.csv", "100 Hz", [{"node": "timing", "reason": "dropout", "count": 9}]),
        ("phyphox_semicolon.csv", "203.03 Hz", []),
        ("static_adis16405_6axis.csv", "no times", []),
    ],
)
def test_real_sensors_in_motion_and_at_rest_raise_only_their_dropouts(
    file, data, name, rate, alerts
):
    said = driftline("run", "imu", "--source", data / "imu" / name, "--report", "r.json").err
    assert rate in said
    assert report("r.json")["alerts"]["counts"] == alerts


@pytest.mark.parametrize("config", ["imu", "imu-calibrate"])
@pytest.mark.parametrize("rows", [1, 2, 5])
def test_a_few_rows_say_that_they_are_too_few(file, config, rows):
    said = run(config, still(rows))
    assert "too few" in said
    assert not re.search(r"\bnan\b", said)


# Calibration


def calibrated(frame, *options):
    said = run("imu-calibrate", frame, "--report", "imu.yaml", *options)
    return said, Path("imu.yaml").read_text()


def test_six_axes_give_kalibr_the_simulated_truth(file):
    said, text = calibrated(still(144_000, rate=10))
    assert yaml.safe_load(text) == {
        "accelerometer_noise_density": pytest.approx(2e-3, rel=0.02),
        "accelerometer_random_walk": pytest.approx(3e-4, rel=0.1),
        "gyroscope_noise_density": pytest.approx(2e-4, rel=0.02),
        "gyroscope_random_walk": pytest.approx(2e-5, rel=0.1),
        "rostopic": "/imu0",
        "update_rate": 10.0,
    }
    assert "bound" not in text
    assert "moved" not in said + text
    assert re.search(r"gx: noise density 0\.000(2|199|201) rad/s/√Hz", said)


def test_degrees_and_radians_give_one_yaml_from_header_or_config(file):
    frame = still(20_000)
    scaled = frame.with_columns(pl.col("^g.*$").degrees(), pl.col("^a.*$") / 9.80665)
    headed = scaled.rename(lambda name: name.replace("rad/s", "°/s").replace("m/s^2", "g"))
    bare = scaled.rename(lambda name: name if name.startswith("time") else name[:2])
    units = "--set", "source.units.gyro=dps", "--set", "source.units.accel=g"
    assert calibrated(frame)[1] == calibrated(headed)[1] == calibrated(bare, *units)[1]


def test_a_short_log_says_what_is_unidentified_and_marks_the_bound(file):
    said, text = calibrated(still(1000).select("time [s]", "gx [rad/s]"))
    assert re.search("Not identified.*random walk", said)
    assert "an upper bound, as it is not identified on gx" in text
    assert "no accelerometer" in text
    assert yaml.safe_load(text)["gyroscope_random_walk"] > 2e-5


def test_dropped_rows_and_motion_are_reported(file):
    frame = still(20_000).filter(pl.int_range(pl.len()) % 100 != 50)
    said, text = calibrated(frame)
    assert "Gaps: 200, closed up. Samples absent: 200 (1.00%)." in said
    assert yaml.safe_load(text)["gyroscope_noise_density"] == pytest.approx(2e-4, rel=0.05)
    tilted = later("ax [m/s^2]", lambda x: x + 0.1)(frame)
    said = run("imu-calibrate", tilted, "--report", "tilted.yaml", status=1)
    assert "The sensor moved (ax)" in said
    assert not Path("tilted.yaml").exists()


@pytest.mark.parametrize(
    ("change", "remedy"),
    [
        (lambda f: f.rename({"gy [rad/s]": "gy"}), "gy is not stated: give it as in --set source"),
        (lambda f: f.rename({"ax [m/s^2]": "ax [LSB]"}), "ax is 'LSB', which is not known"),
        (lambda f: f.rename({"gx [rad/s]": "gx [g]"}), "source.units.gyro="),
        (lambda f: f.drop("time [s]"), "--set source.rate="),
        (lambda f: f[:6], "shows no white noise: record longer"),
        (lambda f: f.with_columns(pl.col("time [s]").sin().alias("az [m/s^2]")), "it moved"),
    ],
)
def test_nothing_is_guessed_for_the_yaml(file, change, remedy):
    said = run("imu-calibrate", change(still(2000)), "--report", "imu.yaml", status=1)
    assert remedy in said.partition("cannot write imu.yaml")[2]
    assert not Path("imu.yaml").exists()


@pytest.mark.parametrize(
    ("axis", "name", "spellings"),
    [
        ("gx", "rad/s", ["rad s^-1", "rad_s", "rads", "radians/second", "rad·s⁻¹"]),
        ("gx", "deg/s", ["°/s", "DPS", "deg/sec", "degrees per second", "deg_s"]),
        ("ax", "m/s^2", ["m s^-2", "m/s²", "m/s/s", "m_s2", "m/s**2"]),
        ("gx", None, ["rad", "deg", "rps", "rad/s^2", "counts", ""]),
        ("ax", None, ["m/s", "m", "gauss", "rad/s"]),
    ],
)
def test_units_are_known_by_their_spellings(axis, name, spellings):
    sensor = next(sensor for sensor in SENSORS if axis in sensor.axes)
    found = [sensor.unit(axis, {axis: spelling}) for spelling in spellings]
    assert [unit and unit.name for unit in found] == [name] * len(spellings)


def test_six_axes_take_under_five_megabytes():
    assert Graph.from_config("imu-calibrate")._engine.bytes_per_key < 5e6


def test_a_socket_gives_the_same_yaml_as_the_file(file):
    expected = calibrated(still(3000))[1]
    with started("replay", "data.csv", "--to", "tcp://127.0.0.1:*") as sender:
        driftline("run", "imu-calibrate", "--source", address(sender), "--report", "live.yaml")
    assert Path("live.yaml").read_text() == expected
