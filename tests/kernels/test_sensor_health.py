"""The timing of a stream, and the faults of one axis."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from driftline.kernels import SensorHealth, Timing
from support.alerts import raised
from support.contract import Contract, interpret
from support.series import autoregression, noise


class TestTiming(Contract):
    examples = (Timing(),)

    def reference(self, x, time):
        intervals, alerts = np.diff(time), np.zeros(len(time))
        early, median, late = np.quantile(intervals[:64], [0.1, 0.5, 0.95])
        limit = median + max(0.6 * median, 5 * (median - early))
        limit = 3 * late if early <= 0.1 * late else limit
        alerts[65 + np.flatnonzero(intervals[64:] > limit)[:1]] = 1
        return alerts


def timed(time):
    kernel = Timing()
    return raised(kernel, np.zeros(len(time)), time), kernel.report()


def test_rate_jitter_and_dropouts_equal_their_definitions():
    gone = [30, 1000, 1100, 1101, *range(5000, 5040)]
    time = np.delete(np.arange(20_000) / 200 + 1e-4 * noise(20_000), gone)
    alerts, report = timed(time)
    regular = np.diff(time)[np.diff(time) < 0.0075]
    assert [row for row, *_ in alerts] == [999, 4996]  # the one at 1100 is the same episode
    assert (report["dropouts"], report["lost"]) == (4, len(gone))
    assert_allclose([report["rate"], report["jitter"]], [1 / regular.mean(), regular.std()], 1e-5)
    assert report["longest_dropout"] == alerts[1][2] == pytest.approx(0.205, abs=1e-3)


@pytest.mark.parametrize(
    ("rate", "stamp"),
    [
        (400, lambda time: time.round(3)),
        (833, lambda time: time.round(3)),
        (200, lambda time: np.floor(time * 25 + 1e-9) / 25),
        (100, lambda time: time + 1e-3 * noise(len(time)).clip(-3, 3)),
    ],
    ids=["milliseconds", "barely milliseconds", "bursts", "jitter"],
)
def test_coarse_or_uneven_stamps_are_not_dropouts(rate, stamp):
    alerts, report = timed(stamp(np.arange(50_000) / rate))
    assert (alerts, report["dropouts"]) == ([], 0)
    assert report["rate"] == pytest.approx(rate, rel=1e-3)


class TestSensorHealth(Contract):
    examples = (SensorHealth(), SensorHealth(limit=21.5))

    def reference(self, x, time, limit=np.inf):
        alerts, absent = np.zeros(len(x)), 0
        for t, value in enumerate(x):
            absent = absent + 1 if np.isnan(value) else 0
            alerts[t] = 6 * (absent == 16)
        alerts[np.flatnonzero(abs(x) >= limit)[:1]] = 5
        return alerts


def test_the_comparison_of_blocks_stays_within_its_fields():
    x = noise(2600) + 2.0 * (np.arange(2600) > 1900)
    expected = interpret(SensorHealth(), x, np.zeros(len(x)))
    assert expected["alert"].max() == 1
    assert_allclose(SensorHealth().update_many(x)["value"], expected["value"])


@pytest.mark.parametrize(
    ("fault", "reason", "delay", "value"),
    [
        (lambda x: x + 1, "bias stepped", 640, 1.0),
        (lambda x: x - 50, "bias stepped", 640, -50.0),
        (lambda x: 2 * x, "noise rose", 512, 1.8),
        (lambda x: x / 2, "noise fell", 640, 0.55),
        (lambda x: 0 * x + 0.25, "stuck", 16, 0.25),
        (lambda x: np.nan * x, "no samples", 16, 16),
    ],
)
@pytest.mark.parametrize("scale", [1e-6, 1e4])
def test_one_fault_is_one_alert_of_the_right_kind_in_any_units(fault, reason, delay, value, scale):
    for start in range(4000, 4064, 3):
        x = noise(8000, seed=start)
        x[start:] = fault(x[start:])
        ((row, found, size),) = raised(SensorHealth(), scale * x)
        assert found == reason
        assert start <= row < start + delay
        assert size == pytest.approx(value * (1 if reason == "no samples" else scale), rel=0.3)


@pytest.mark.parametrize("limit", [None, 2000])
def test_clipping_is_saturation(limit):
    x = np.round(3 * noise(6000))
    x[3000:3314] += np.round(3000 * np.sin(np.arange(314) / 100))
    kernel, clipped = SensorHealth(limit), np.flatnonzero(x >= 2000)
    wait = 0 if limit else 3
    assert raised(kernel, x.clip(max=2000)) == [(clipped[0] + wait, "saturated", 2000)]
    assert kernel.report()["saturated_rows"] == len(clipped) - wait


@pytest.mark.parametrize(
    "make",
    [
        noise,
        lambda n: np.random.default_rng(0).standard_t(4, n),
        lambda n: autoregression([0.7], n),
        lambda n: np.round(0.3 * noise(n)),
        lambda n: np.repeat(noise(n // 4), 4),
        lambda n: noise(n) + 50 * np.sin(np.arange(n) / 90) * (np.arange(n) // 5000 % 2),
    ],
    ids=["white", "heavy tails", "filtered", "coarse", "polled too fast", "moved by turns"],
)
def test_a_sound_axis_raises_nothing(make):
    assert raised(SensorHealth(), make(1_000_000)) == []


def test_bias_noise_and_drift_come_from_the_longest_still_spell():
    rows = np.arange(60_000)
    x = 5 + 0.1 * noise(len(rows)) + 1e-6 * rows
    x[10_000:20_000] += 20 * np.sin(rows[:10_000] / 70)
    kernel = SensorHealth()
    still = kernel.update_many(x)["still"]
    assert still[600:10_000].all()
    assert not still[10_100:20_000].any()
    report = kernel.report()
    assert report["still_share"] == pytest.approx(5 / 6, abs=0.02)
    assert report["still_rows"] == pytest.approx(40_000, rel=0.02)
    assert_allclose([report["bias"] - 5, report["noise"]], [0.04, 0.1], rtol=0.03)
    assert report["bias_drift"] == pytest.approx(0.04, rel=0.1)
