"""A microcontroller's raw counts, with and without the data sheet's sensitivity."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest
import yaml

from driftline.kernels import Orientation
from driftline.kernels.attitude import units
from support.attitudes import errors, imu
from support.commands import driftline
from support.inertial import as_log, lying
from support.logs import outcome

pytestmark = pytest.mark.usefixtures("file")
COUNTS = np.repeat([131 * 180 / np.pi, 16384 / 9.80665], 3)
STILL = lying(14_000)
RAW = as_log(np.round(STILL * COUNTS), gyro="", accel="")
GYRO, ACCEL = "source.units.gyro=131 LSB/deg/s", "source.units.accel=16384 LSB/g"


@pytest.mark.parametrize(
    "text, in_si",
    [
        ("131 LSB/(°/s)", np.radians(1 / 131)),
        ("16.4 counts per dps", np.radians(1 / 16.4)),
        ("8.75 mdps/digit", np.radians(8.75e-3)),
        ("1e-3 rad/s/LSB", 1e-3),
        ("16,384 LSB/g", 9.80665 / 16384),
        ("0.061 mg/LSB", 9.80665 * 0.061e-3),
        ("100 LSB/(m/s²)", 0.01),
        *((bad, None) for bad in ("0 LSB/g", "-1 LSB/g", "1e999 g/LSB", "0,061 mg/LSB", "LSB/g")),
    ],
)
def test_a_sensitivity_is_read_as_data_sheets_write_it(text, in_si):
    known = units.GYROSCOPE + units.ACCELEROMETER
    if in_si is None:
        assert units.find(text, known) is None
    else:
        assert (unit := units.find(text, known)).in_si == pytest.approx(in_si)
        assert units.find(unit.name, known) == unit


def test_the_advice_for_counts_leads_to_the_yaml_of_the_same_data_in_si_units():
    outcome("imu-calibrate", as_log(STILL), "--report", "si.yaml")
    said = outcome("imu-calibrate", RAW, "--report", "raw.yaml", status=1).said
    advice = shlex.split(" ".join(sorted(set(re.findall('--set "[^"]+"', said)))))
    assert advice == ["--set", ACCEL, "--set", GYRO]
    found = outcome("imu-calibrate", RAW, "--report", "raw.yaml", *advice)
    assert not found.kinds and re.search(r"gx: noise density 0\.01\d* deg/s/√Hz", found.said)
    raw, si = (yaml.safe_load(Path(name).read_text()) for name in ("raw.yaml", "si.yaml"))
    for sensor in "gyroscope", "accelerometer":
        figure = f"{sensor}_noise_density"
        assert raw[figure] == pytest.approx(si[figure], rel=0.005)


@pytest.mark.parametrize("job", ["imu", "imu-calibrate", "orientation"])
def test_counts_that_are_called_degrees_are_doubted(job):
    found = outcome(job, RAW, "--set", "source.units.gyro=deg/s", "--set", ACCEL)
    assert (
        len(found.kinds) == 1 and GYRO in found.text and "deg/s" not in found.said.replace(GYRO, "")
    )
    assert not outcome(job, RAW, "--set", GYRO, "--set", ACCEL).kinds


@pytest.mark.parametrize("job", ["imu", "imu-calibrate", "orientation"])
def test_gravity_shows_the_sensitivity_of_another_range(job):
    found = outcome(job, RAW, "--set", GYRO, "--set", "source.units.accel=8192 LSB/g")
    assert len(found.kinds) == 1 and ACCEL in found.text


def test_a_gyroscope_far_noisier_than_any_is_remarked_on():
    found = outcome("imu-calibrate", as_log(STILL * COUNTS, gyro="deg/s", accel="16384 LSB/g"))
    assert "its unit is not deg/s" in found.said


def test_counts_give_the_true_angles_even_after_a_blow_at_the_start():
    sensor = imu(seconds=20)
    rows = np.round(sensor.rows[:, :6] * COUNTS)
    rows[0, 3:] *= 5
    kernel = Orientation(gyro_unit="131 LSB/deg/s", accel_unit="16384 LSB/g")
    out = kernel.update_many(rows, sensor.time)
    assert errors(out, sensor.truth)[0][400:].max() < 1
    assert kernel.report()["accel_unit"] == "16384 LSB/g"


@pytest.mark.slow
def test_an_export_takes_its_units_from_the_settings_without_a_source():
    driftline("export", "orientation", "--set", GYRO, "--to", "made")
    header = Path("made/orientation.h").read_text()
    assert "double gx; /* 131 LSB/deg/s */" in header and "gyro_unit='131 LSB/deg/s'" in header
