"""One way of spoiling a clean log, at a random place and size, and whether a run owned up to it.

Run as a module, it tries as many as it is told: `python -m support.damage 2000`.
"""

import collections
import contextlib
import datetime
import sys
import tempfile
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from .logs import MONDAY, outcome, save, sensor, trades, with_time

ROWS = 2400


def _size(rng, least, most):
    return float(np.exp(rng.uniform(np.log(least), np.log(most))))


def _step(log):
    return log["time"][1] - log["time"][0]


def wrap(log, at, rng):
    bits, unit, scale = [(16, "ms", 1e3), (24, "us", 1e6), (32, "us", 1e6), (32, "ms", 1e3)][
        rng.integers(4)
    ]
    counts = np.rint((log["time"] - log["time"][at]) * scale).astype(int) % 2**bits
    return with_time(log, counts - rng.integers(2) * 2 ** (bits - 1), f"time ({unit})"), "wrap"


def reboot(log, at, rng):
    time = log["time"] - log["time"][0] + _size(rng, 40, 5000) * _step(log)
    time[at:] -= time[at] - rng.integers(10) * _step(log)
    return with_time(log, time.round(6)), "restart bad_stamp wrap steps_back"


def future(log, at, rng):
    time = log["time"].copy()
    time[at : at + rng.integers(1, 7)] += _size(rng, 40 * _step(log), 3e8)
    return with_time(log, time), "bad_stamp last_stamps"


def zero(log, at, rng):
    time = log["time"].copy()
    time[at : at + rng.integers(1, 7)] = 0
    return with_time(log, time), "bad_stamp"


def unit(log, at, rng):
    before, after = rng.permutation([1e3, 1e6])
    counts = np.rint(log["time"] * np.where(np.arange(ROWS) < at, before, after)).astype(int)
    name = "time" if log["time"][0] > 1e9 else f"time ({'ms' if before == 1e3 else 'us'})"
    return with_time(log, counts, name), "time_unit_changed time_unit_changes bad_stamp last_stamps"


def stalls(log, at, rng):
    late = np.where(rng.random(ROWS) < _size(rng, 1e-3, 0.02), _size(rng, 2, 30), 0)
    late[at] = _size(rng, 2, 100)
    pace = np.arange(ROWS) * _step(log) * rng.uniform(0, 0.1)
    time = np.maximum.accumulate(log["time"] + late * _step(log) - pace) + pace
    return with_time(log, time.round(6)), "stamped_on_arrival"


def _as_text(times, zone, form):
    moments = (datetime.datetime.fromtimestamp(time, ZoneInfo(zone)) for time in times.tolist())
    return [moment.strftime(form) for moment in moments]


def midnight(log, at, rng):
    times = log["time"] - log["time"][at] + MONDAY - MONDAY % 86_400
    return with_time(log, _as_text(times, "UTC", "%H:%M:%S.%f")), "midnight"


def autumn(log, at, rng):
    times = log["time"] - log["time"][at] + 1_729_990_800
    texts = _as_text(times, "Europe/Paris", "%Y-%m-%d %H:%M:%S.%f")
    return with_time(log, texts), "repeated_hour hour_carried_on"


def newest_first(log, at, rng):
    return {name: column[::-1] for name, column in log.items()}, "newest_first"


def sent_again(log, at, rng):
    """Fewer than some 25 rows are not told from a packet that was delayed."""
    again = max(at - (count := int(_size(rng, 40, 1000))), 0)
    at = again + count
    return {n: np.r_[c[:at], c[again:]] for n, c in log.items()}, "steps_back restart bad_stamp"


def nul(log, at, rng):
    text = Path(save(log)).read_bytes()
    place = rng.integers(text.index(b"\n") + 1, len(text))
    Path("log.csv").write_bytes(text[:place] + bytes(int(_size(rng, 1, 4000))) + text[place:])
    return "log.csv", "nul_bytes cut_short"


def power_cut(log, at, rng):
    text = Path(save(log)).read_bytes()
    Path("log.csv").write_bytes(
        text[: rng.integers(2000, len(text))] + bytes(rng.integers(1, 4096))
    )
    return "log.csv", "nul_bytes cut_short"


DAMAGES = (
    wrap,
    reboot,
    future,
    zero,
    unit,
    midnight,
    autumn,
    newest_first,
    sent_again,
    nul,
    power_cut,
)


def figures(found):
    if "allan" in found.nodes:
        axis = found.nodes["allan"][0]
        return [axis["rate"], axis["noise_density"], axis["lost"]]
    variances = [key["robust_variance"] for key in found.nodes["realised"]]
    return [*variances, sum(key["n"] for key in found.nodes["risk"]), found.rows["late"]]


def trial(seed):
    """The damage that a seed picks, and "clean", "named" or "silent" for what a run made of it."""
    rng = np.random.default_rng(seed)
    job, log, damages = "imu-calibrate", sensor(ROWS, rng.choice([50, 200, 500]), seed), DAMAGES
    if seed % 2:
        job, log = (
            "ticks",
            trades(ROWS, rng.choice([0.25, 2]), tuple("ABC"[: rng.integers(4)]), seed),
        )
    else:
        damages = (*DAMAGES, stalls)
    damage, at = damages[seed // 2 % len(damages)], int(rng.integers(1, ROWS))
    clean = figures(outcome(job, log))
    spoilt, causes = damage(log, at, rng)
    found = outcome(job, spoilt, status=(0, 1, 2))
    if found.status == 0 and figures(found) == pytest.approx(clean, rel=0.005):
        return damage.__name__, "clean"
    return damage.__name__, "named" if set(found.kinds) & set(causes.split()) else "silent"


if __name__ == "__main__":
    tally = collections.Counter()
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for seed in range(int(sys.argv[1])):
            tally[result := trial(seed)] += 1
            if result[1] == "silent":
                print("silent:", seed, result[0])
    for (name, result), count in sorted(tally.items()):
        print(name, result, count)
