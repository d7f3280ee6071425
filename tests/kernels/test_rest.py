"""Health that knows about motion: what raises nothing, and what is caught all the same."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import butter, lfilter

from driftline.kernels import Rest, SensorHealth
from driftline.stream import Graph
from driftline.stream.errors import ConfigError
from support.contract import Contract, interpret
from support.inertial import AXES, RATE, SIGMA, eased, judged, lying, noise, tumbled, turning

ROWS = 9000


class TestRest(Contract):
    examples = (Rest(),)

    def reference(self, x, time):
        return np.zeros(len(x))  # nothing is called still before 512 samples


def eventful():
    x = tumbled(5200, 2600, 3200)
    x[1700:, 3] += 2 * SIGMA[3]
    x[3000:, 0] += 0.03
    x[900, 1] = 1.0
    return x


def test_the_judging_of_blocks_stays_within_its_fields():
    x = eventful()
    expected = interpret(Rest(), x, np.zeros(len(x)))
    assert [expected[f"verdict_{axis}"].max() for axis in ("gx", "gy", "ax")] == [5, 4, 5]
    for name, actual in Rest().update_many(x).items():
        assert_allclose(actual, expected[name], atol=1e-9, err_msg=name)


def test_batches_and_a_checkpoint_change_no_alert(tmp_path):
    columns = dict(zip(AXES, eventful().T, strict=True))
    whole, graph, parts = Graph.from_config("imu"), Graph.from_config("imu"), []
    columns["time"] = np.arange(5200) / RATE
    for start in range(0, 5200, 743):
        parts.append(graph.process({k: v[start : start + 743] for k, v in columns.items()}))
        graph.save(tmp_path / "saved")
        graph = Graph.load(tmp_path / "saved")
    expected = whole.process(columns)
    assert expected["health.alert.gx"].any()
    for name in (name for name in expected if name.startswith("health")):
        assert_array_equal(np.concatenate([part[name] for part in parts]), expected[name])


def about(axis, rate, ramp=200):
    return lambda: turning(np.outer(rate * eased(ROWS, 3000, 6000, ramp), np.eye(3)[axis]))


def swung():
    x, seconds = lying(ROWS), np.arange(ROWS) / RATE
    x[:, 0] += np.sin(6 * np.pi * seconds) * (0.3 + 0.4 * eased(ROWS, 3000, 6000))
    return x


def turned_over_at_once():
    return lying(ROWS) + np.outer(np.arange(ROWS) > 4000, [0, 0, 0, 9.81, 0, -9.81])


def driven():
    return lying(ROWS) + 30 * noise(ROWS, seed=1) * eased(ROWS, 3000, 6000, 5)[:, None]


HEALTHY = {
    "swung": swung,
    "put down another way up": lambda: tumbled(ROWS, 3000, 5000),
    "uncalibrated": lambda: tumbled(ROWS, 3000, 5000, 1) * 1.02 + [0, 0, 0, 0.3, -0.4, 0.5],
    "turned over at once": turned_over_at_once,
    "slow turntable": about(2, 0.02),
    "fast turntable": about(2, 1.0, ramp=40),
    "creeping tilt": about(0, 0.003, ramp=1),
    "slow roll": about(1, 0.05),
    "nudged": lambda: turning(np.outer(0.03 * eased(ROWS, 4000, 4000, 20), [1, 0, 0])),
    "turning from the start": lambda: turning(np.outer(0.05 * eased(ROWS, 0, 4000), [0, 0, 1])),
    "driven": driven,
    "coarse": lambda: np.round(lying(20 * ROWS) / SIGMA / 3),
    "filtered": lambda: lfilter(*butter(2, 0.2), noise(20 * ROWS), axis=0),
    "held": lambda: lying(20 * ROWS).repeat(7, axis=0)[: 20 * ROWS],
}


@pytest.mark.parametrize("name", HEALTHY)
def test_a_sound_sensor_raises_nothing_however_it_moves(name):
    assert judged(HEALTHY[name]())[0] == []


@pytest.mark.parametrize("make", [about(2, 0.02), about(0, 0.003), driven, swung])
def test_steady_motion_is_not_rest(make):
    assert not judged(make())[1][3700:6000].any()


def test_bias_and_noise_are_those_at_rest_without_spikes():
    x = tumbled(ROWS, 1000, 3000)
    x[4800:8800:300, 0] = 0.5
    _, still, reports = judged(x)
    assert still[4000:].all() and not still[1000:3200].any()
    found = {name: [one[name] for one in reports["health"]] for name in ("bias", "noise")}
    assert_allclose(found["noise"], SIGMA, rtol=0.04)
    assert_allclose(found["bias"], np.median(x[4000:], axis=0), atol=0.002, rtol=0)
    assert reports["rest"][0]["spikes"].tolist() == [14, 0, 0, 0, 0, 0]
    assert reports["rest"][0]["gravity"] == pytest.approx(9.81, abs=0.01)


FAULTS = [
    (lambda x: x + 1, "bias stepped", 640),
    (lambda x: x - 50, "bias stepped", 640),
    (lambda x: 2 * x, "noise rose", 512),
    (lambda x: x / 2, "noise fell", 640),
    (lambda x: 0 * x + 0.25, "stuck", 16),
    (lambda x: np.nan * x, "no samples", 16),
]


@pytest.mark.parametrize(("fault", "reason", "delay"), FAULTS)
@pytest.mark.parametrize(
    ("faulty", "present"),
    [(["gz"], AXES), (["ax"], AXES), (AXES[:3], AXES), (AXES, AXES), (["az"], ["gy", "az"])],
)
def test_a_fault_at_rest_is_one_alert_on_each_of_its_axes(fault, reason, delay, faulty, present):
    for start in range(1600, 1664, 9):
        z, columns = noise(4500, start) / SIGMA, [AXES.index(axis) for axis in faulty]
        z[start:, columns] = fault(z[start:, columns])
        alerts = judged(z * SIGMA + [0, 0, 0, 0, 0, 9.81], present)[0]
        assert sorted(alert[1:3] for alert in alerts) == [(axis, reason) for axis in sorted(faulty)]
        assert all(start <= row < start + delay for row, *_ in alerts)


def test_one_fault_does_not_hide_the_next():
    x = lying(ROWS)
    x[2000:, 1] = 0.0
    x[3000:, 0] += SIGMA[0]
    x[3200:, 5] += 2 * SIGMA[5]
    assert [alert[1] for alert in judged(x)[0]] == ["gy", "gx", "az"]


@pytest.mark.parametrize(("axis", "step"), [(0, 0.02), (1, -0.3), (2, 0.02)])
def test_a_bias_that_changed_in_motion_is_caught_at_the_next_rest(axis, step):
    x = tumbled(ROWS, 3000, 5000, seed=axis)
    x[4000:, axis] += step
    ((row, found, reason, size),) = judged(x)[0]
    assert (found, reason, size) == (AXES[axis], "bias stepped", pytest.approx(step, rel=0.05))
    assert 5200 < row <= 5200 + 640


@pytest.mark.parametrize(
    ("axis", "fault", "reason", "by"),
    [
        (5, lambda x: x + 0.3, "bias stepped", 5200 + 1152),
        (1, lambda x: x + 2 * noise(len(x), 1)[:, 1], "noise rose", 5200 + 1792),
        (0, lambda x: 0 * x + x[0], "stuck", 4016),
    ],
)
def test_other_faults_that_began_in_motion(axis, fault, reason, by):
    x = lying(ROWS)
    x[:, 0] += np.sin(np.arange(ROWS) / 20) * eased(ROWS, 3000, 5000)
    x[4000:, axis] = fault(x[4000:, axis])
    ((row, found, named, _),) = judged(x)[0]
    assert (found, named) == (AXES[axis], reason) and 4000 < row <= by


def test_a_flat_top_is_saturation_unless_the_whole_row_was_repeated():
    x = tumbled(ROWS, 3000, 5000)
    peak, clipped = abs(x[:, 0]).argmax(), x.copy()
    clipped[:, 0] = x[:, 0].clip(-1.5, 1.5)
    assert judged(clipped)[0][0][:3] == ((abs(x[:, 0]) > 1.5).argmax() + 3, "gx", "saturated")
    x[peak : peak + 6] = 1.1 * x[peak]
    assert judged(x)[0] == []


def test_sensors_that_come_on_different_rows_are_judged_together():
    x = lying(2 * ROWS)
    x[9000:, 5] += 2 * SIGMA[5]
    x[np.arange(len(x)) % 3 != 0, 3:] = x[::3, :3] = np.nan
    assert [alert[1:3] for alert in judged(x)[0]] == [("az", "bias stepped")]


def test_a_channel_that_rest_does_not_know_is_judged_alone():
    x = noise(4000)[:, 0] + SIGMA[0] * (np.arange(4000) > 2000)
    graph = Graph().add("rest", Rest(), [f"{axis}?" for axis in AXES])
    graph.add("health", SensorHealth(rest="rest"), ["pressure"])
    alerts = graph.process({"pressure": x})["health.alert.pressure"]
    assert alerts.any()
    assert_array_equal(alerts, SensorHealth().update_many(x)["alert"])
    with pytest.raises(ConfigError, match="there is no node 'rest'"):
        Graph().add("health", SensorHealth(rest="rest"), ["gx"])
