"""The IMU jobs say where to look: which axis, when, and what they did not judge."""

import re
import shlex

import numpy as np
import pytest

from support.inertial import RATE, as_log, lying, tumbled
from support.logs import outcome
from support.viewing import content

pytestmark = pytest.mark.usefixtures("file")


@pytest.mark.parametrize("start", [0, 1_760_000_000])
def test_the_doubt_about_motion_selects_the_longest_still_part(start):
    log = as_log(tumbled(14_000, 3000, 5000))
    name = next(iter(log))
    log[name] = log[name] + start
    (advice,) = re.findall('--set "[^"]+"', outcome("imu-calibrate", log).text)
    first, last = (int(one) - start for one in re.findall(r"(\d+)s", advice))
    assert 5000 / RATE <= first < 32 and last > 65
    found = outcome("imu-calibrate", log, *shlex.split(advice))
    assert not found.kinds and found.rows["read"] == pytest.approx((last - first) * RATE, abs=1)


def test_glitches_in_motion_are_counted_and_not_called_faults():
    x = tumbled(8000, 2000, 6000)
    clean = outcome("imu", as_log(x))
    assert "Lone samples" not in clean.said and "any magnetometer" in clean.said
    x[[3000, 3500, 4000, 5000], 3] = 150
    found = outcome("imu", as_log(x))
    assert "in motion: 4 on ax." in found.said and not found.kinds and not found.alerts["counts"]


def test_the_overview_shows_the_faulty_axes_and_the_vibration():
    x = lying(8000)
    x[4000:, 1] += 0.01
    x[6000:6100, 3] = x[6000, 3]
    x[:, 5] += 0.02 * np.sin(np.arange(8000))
    found = outcome("imu", as_log(x), "--report", "r.html")
    overview = content("r.html")["plotted"][0]["pages"]["/overview"]
    titles = [chart["title"] for chart in overview["charts"]]
    assert titles[:3] == ["Alerts on gy", "Alerts on ax", "Spectrum of az"]
    assert " ".join(overview["findings"]) == found.said
    size, time = re.search(r"gy once, by (\S+) rad/s, found at (\S+) s", found.said).groups()
    assert float(size) == pytest.approx(0.01, rel=0.1) and 20 < float(time) < 23.3
    assert " lost" not in found.err
