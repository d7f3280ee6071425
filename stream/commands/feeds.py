"""Simulated feeds, for trying things out. The same seed gives the same rows."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ...connectors.batch import TIME, Batch, Labels
from ...kernels import simulation
from ...kernels.core.checks import ParameterError
from ...kernels.simulation import metric, motion
from ..errors import ConfigError
from .sending import Timed

_BATCH_ROWS = 4096
_OPENING = np.datetime64("2024-01-02T14:30", "ns").astype(np.int64)
_NEW_YEAR = np.datetime64("2024-01-01", "ns").astype(np.int64)
_GRAVITY = 9.80665  # m/s²
Maker = Callable[[int], dict[str, Any]]


def feed(what: str, rows: int, rate: float | None, keys: int | None, seed: int) -> Iterator[Timed]:
    """The batches of a simulated feed.

    `what` is "imu", "motion", "ticks", "metric", or a process such as "arima(ar=[0.5])".
    """
    if what == "ticks":
        make = _ticks(rate or 20.0, keys or 3, seed)
    elif what == "imu":
        rate = rate or 200.0
        make = _regular(_imu(rate, _GRAVITY), rate, keys, seed)
    elif what == "motion":
        make = _motion(rate or 100.0, keys, seed)
    elif what == "metric":
        make = _metric(rate or 1 / 300, keys, seed)
    else:
        try:
            make = _regular({"value": (simulation.parse(what), 0.0)}, rate or 1.0, keys, seed)
        except ParameterError as error:
            raise ConfigError(
                "simulate", f"give imu, motion, ticks, metric or a process; {error}"
            ) from None
    # Always whole batches, so that a longer feed begins with a shorter one.
    batches = (Batch(make(_BATCH_ROWS))[: rows - done] for done in range(0, rows, _BATCH_ROWS))
    return ((batch, batch.clock) for batch in batches)


def _imu(rate: float, gravity: float) -> dict[str, tuple[simulation.Process, float]]:
    """A still consumer-grade sensor, with each axis's noise and its constant part."""

    def noise(density: float, walk: float) -> simulation.Process:
        return simulation.white(density * rate**0.5) + simulation.random_walk(walk / rate**0.5)

    gyro = {
        f"g{axis} [rad/s]": (noise(2e-4, 2e-5), bias)
        for axis, bias in zip("xyz", (0.002, -0.001, 0.004), strict=True)
    }
    accel = {
        f"a{axis} [m/s^2]": (noise(2e-3, 3e-4), pull)
        for axis, pull in zip("xyz", (0.05, -0.03, gravity), strict=True)
    }
    return gyro | accel


def _motion(rate: float, keys: int | None, seed: int) -> Maker:
    """The same sensor with a magnetometer, on the move. Its true angles follow its nine axes."""
    field = {f"m{axis} [uT]": (simulation.white(0.3), 0.0) for axis in "xyz"}
    axes = _imu(rate, gravity=0.0) | field
    flaws = _regular(axes, rate, keys, seed)

    def make(rows: int) -> dict[str, Any]:
        made = flaws(rows)
        heading = 30.0 + 45.0 * (made["key"].codes if keys else np.zeros(rows))
        perfect, truth = motion.tour(made["time"].view(np.int64) / 1e9, 1 / rate, heading)
        for name, values in zip(axes, perfect.T, strict=True):
            made[name] += values
        for name, values in zip(("roll", "pitch", "yaw"), truth.T, strict=True):
            made[f"true_{name} [deg]"] = values.round(6)
        return made

    return make


def _metric(rate: float, keys: int | None, seed: int) -> Maker:
    """A daily pattern with noise, and an incident of each kind in every 10,000 rows."""
    noise = _regular({"value": (simulation.white(), 0.0)}, rate, keys, seed)

    def make(rows: int) -> dict[str, Any]:
        made = noise(rows)
        elapsed = made["time"].view(np.int64)
        row = np.rint(elapsed / 1e9 * rate).astype(np.int64)
        made["value"] = metric.values(row, elapsed / 1e9, made["value"]).round(3)
        made["time"] = (_NEW_YEAR + elapsed).view(TIME)
        return made

    return make


def _regular(
    columns: dict[str, tuple[simulation.Process, float]], rate: float, keys: int | None, seed: int
) -> Maker:
    """Evenly spaced rows; with several keys, a row for each at every time."""
    count = keys or 1
    seeds = iter(np.random.SeedSequence(seed).generate_state(len(columns) * count).tolist())
    if len(columns) * count == 1:
        seeds = iter([seed])  # the same samples as from Python
    streams = {
        name: [process.stream(next(seeds)) for _ in range(count)]
        for name, (process, _) in columns.items()
    }
    done = 0

    def make(rows: int) -> dict[str, Any]:
        nonlocal done
        index, done = np.arange(done, done + rows), done + rows
        made: dict[str, Any] = {
            "time": np.rint(index // count * 1e9 / rate).astype(np.int64).view(TIME)
        }
        if keys:
            made["key"] = Labels(_names(count), index % count)
        for name, (_, offset) in columns.items():
            made[name] = offset + _interleave(streams[name], index % count)
        return made

    return make


def _ticks(rate: float, keys: int, seed: int) -> Maker:
    """Trades at random times, whose returns are GARCH with heavy tails."""
    rng = np.random.default_rng(seed)
    process = simulation.garch(omega=2e-9, alpha=0.08, beta=0.9, errors="t", shape=6)
    streams = [process.stream(own) for own in rng.integers(2**32, size=keys).tolist()]
    levels, now = np.log(rng.uniform(50, 200, keys)), int(_OPENING)

    def make(rows: int) -> dict[str, Any]:
        nonlocal now
        time = now + 1000 * np.ceil(rng.exponential(1e6 / rate, rows)).astype(np.int64).cumsum()
        codes, now = rng.integers(keys, size=rows), int(time[-1])
        prices = np.empty(rows)
        for code, own in _places(codes):
            prices[own] = levels[code] + streams[code].take(len(own)).cumsum()
            levels[code] = prices[own[-1]]
        return {
            "time": time.view(TIME),
            "key": Labels(_names(keys), codes),
            "price": np.exp(prices).round(4),
            "size": 100.0 * rng.geometric(0.4, rows),
        }

    return make


def _names(count: int) -> list[str]:
    return [f"SIM{number + 1}" for number in range(count)]


def _places(codes: Any) -> Iterator[tuple[int, Any]]:
    order = codes.argsort(kind="stable")
    present, starts = np.unique(codes[order], return_index=True)
    return zip(present.tolist(), np.split(order, starts[1:]), strict=True)


def _interleave(streams: list[simulation.Stream], codes: Any) -> Any:
    values = np.empty(len(codes))
    for code, own in _places(codes):
        values[own] = streams[code].take(len(own))
    return values
