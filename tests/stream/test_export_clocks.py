"""What firmware gets wrong about time and units, and what `export` and `explain` say to it."""

import re
from pathlib import Path

import numpy as np
import pytest

from driftline.stream import Graph
from support import devices
from support.commands import driftline
from support.devices import Loaded, structs

WARM = """
[nodes.smooth]
kernel = "ewma"
input = "temp"
halflife = "1s"
[nodes.hot]
kernel = "threshold"
input = "smooth"
above = 40.0
[nodes.counted]
kernel = "ewma"
input = "temp"
alpha = 0.5
"""
MICROSECONDS = 10_000 * np.arange(2001)
TEMP = np.linspace(30, 45, 2001)


def wrapping(row):
    return (MICROSECONDS - MICROSECONDS[row]) % 2**32


def said(*command):
    done = driftline(*command)
    return " ".join((done.err + done.out).split())


def log(file, times):
    return file("t_us,temp\n" + "".join(f"{t},30\n" for t in times), "log.csv")


@pytest.fixture
def device(file):
    return Loaded(Graph.from_config(file(WARM, "warm.toml")), Path.cwd())


def explained(device, times, origin="warm.toml"):
    device.init()
    device.step(structs(times, TEMP))
    Path("state").write_bytes(device.state.raw)
    return said("explain", origin, "state")


def test_a_timer_that_wraps_withholds_the_figures_that_follow_time(device):
    for row in (500, 1990):
        text = explained(device, 1000 * wrapping(row))
        assert f"{2001 - row:,} of 2,001 rows" in text and "no time passed for them" in text
        assert "The figures of smooth, hot are withheld" in text
        assert "halflife" not in text and "EWMA(alpha=0.5)" in text


def test_the_span_and_the_rate_are_stated_and_leave_out_a_restart(device):
    text = explained(device, 1000 * MICROSECONDS)
    assert "time 20 s, at 100 Hz" in text and "Doubts" not in text
    device.library.unit_resume(device.state)
    device.step(structs(1000 * MICROSECONDS, TEMP))
    Path("state").write_bytes(device.state.raw)
    assert "time 40 s, at 100 Hz" in said("explain", "warm.toml", "state")


def test_another_unit_of_time_is_doubted(device, file):
    text = explained(device, MICROSECONDS)
    assert "100,000 Hz, which few sensors reach" in text and "withheld" in text
    assert "Doubts" not in said("explain", "warm.toml", "state", "--set", "source.rate=1e5")
    assert "Every row had the same time" in explained(device, 0 * MICROSECONDS)
    paused = MICROSECONDS + 10**11 * (np.arange(2001) > 1000)
    driftline("export", "warm.toml", "--source", log(file, paused), "--to", "c")
    assert "Doubts" not in explained(device, 1000 * MICROSECONDS, "c")
    for divisor, unit in ((1, "microseconds"), (1000, "milliseconds")):
        text = explained(device, MICROSECONDS // divisor, "c")
        assert "made for 100 Hz" in text and f"seems to be in {unit}" in text and "withheld" in text
    text = explained(device, 10**6 * MICROSECONDS, "c")
    assert "came at 0.1 Hz" in text and "withheld" not in text


def test_export_warns_of_a_wrap_and_the_headers_lines_mend_it(file):
    command = "export", file(WARM, "warm.toml"), "--to", "c", "--source"
    assert "doubt" not in said(*command, log(file, MICROSECONDS))
    assert "The object mends none" in said(*command, log(file, wrapping(500)))
    lines = "\n".join(re.findall(r" \*     (.*;)", Path("c/warm.h").read_text()))
    program = f"""#include "warm.h"
        int main(void) {{
            warm_input in;
            for (int64_t truth = 4000000000; truth < 20000000000; truth += 999999937) {{
                uint32_t timer = (uint32_t)truth;
                {lines}
                if (in.time != truth * 1000) return 1;
            }}
            return 0;
        }}
    """
    file(program, "c/timer.c")
    devices.require("cc")
    devices.shell("cc", "timer.c", folder="c")
    devices.shell("./a.out", folder="c")


@pytest.mark.slow
def test_an_accelerometer_in_g_is_pointed_out_though_the_gyroscope_is_misread(file):
    driftline("simulate", "motion", "--rows", 3000, "--to", "a.csv")
    rows = np.genfromtxt("a.csv", delimiter=",", skip_header=1, usecols=range(1, 7))
    rows = np.c_[np.arange(3000) / 200, np.degrees(rows[:, :3]), rows[:, 3:] / 9.80665]
    np.savetxt("b.csv", rows, delimiter=",", header="time,gx,gy,gz,ax,ay,az", comments="")
    command = "export", "orientation", "--source", "b.csv", "--to", "c"
    assert said(*command).count("--set source.units.accel=g") == 1
    text = said(*command, "--set", "source.units.gyro=deg/s", "--set", "source.units.accel=g")
    assert "doubt" not in text and "gz in deg/s, ax in g" in text
