"""Calibrate on a simulated day of a six-axis IMU at 400 Hz, and compare with the truth.

Run it as `python benchmarks/calibration.py`. It exits with 1 if a figure misses its target.
"""

import math
import sys
import time
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy.signal import lfilter

from driftline.kernels import NoiseModel
from driftline.stream import Graph

IS_TINY = "--tiny" in sys.argv
RATE, HOURS, TRACKED_HOURS = (400.0, 1, 1) if IS_TINY else (400.0, 24, 2)
CHUNK = 240_000
# Noise density and random walk. They cross at 17 s, 87 s and 520 s, so the last has few windows.
AXES = {
    "gx": (2e-4, 2e-5),
    "gy": (2e-4, 4e-6),
    "gz": (1.5e-4, 5e-7),
    "ax": (2e-3, 2e-4),
    "ay": (2e-3, 4e-5),
    "az": (3e-3, 1e-5),
}
Floats = NDArray[np.float64]


def chunks(axis: str, hours: float, seed: int) -> Iterator[tuple[Floats, Floats]]:
    """The true bias and the samples."""
    (density, walk), level = AXES[axis], 9.80665 if axis == "az" else 0.01
    rng = np.random.default_rng([seed, list(AXES).index(axis)])
    for _ in range(round(hours * 3600 * RATE / CHUNK)):
        bias = level + rng.normal(0, walk / math.sqrt(RATE), CHUNK).cumsum()
        level = bias[-1]
        yield bias, bias + rng.normal(0, density * math.sqrt(RATE), CHUNK)


def error_ratio(axis: str, model: NoiseModel) -> float:
    """The fitted filter's RMS bias error on fresh data, over that of the ideal filter."""
    density, walk = AXES[axis]
    ratio = (walk / density / RATE) ** 2
    gain = (math.sqrt(ratio**2 + 4 * ratio) - ratio) / 2  # the steady state of the true model
    bias, x = map(np.concatenate, zip(*chunks(axis, TRACKED_HOURS, seed=1), strict=True))
    ideal = bias[0] + lfilter([gain], [1, gain - 1], x - bias[0])
    fitted = model.kalman().update_many(x, outputs=["state_0"])["state_0"]
    settled = slice(len(x) // 4, None)
    return float(np.linalg.norm((fitted - bias)[settled]) / np.linalg.norm((ideal - bias)[settled]))


def main() -> int:
    graph, done, seconds = Graph.from_config("imu-calibrate"), 0, 0.0
    for parts in zip(*(chunks(axis, HOURS, seed=0) for axis in AXES), strict=True):
        columns = {axis: x for axis, (_, x) in zip(AXES, parts, strict=True)}
        stamps = ((done + np.arange(CHUNK)) * round(1e9 / RATE)).astype("datetime64[ns]")
        start = time.process_time()
        graph.process({"time": stamps, **columns}, outputs=[])
        seconds, done = seconds + time.process_time() - start, done + CHUNK
    size = graph._engine.bytes_per_key
    print(f"{done:,} rows in {seconds:.1f} s of CPU, with {size:,} bytes of state")
    print("axis  noise density  random walk  bias error over the ideal filter's")
    passed = size < 5e6
    for report in graph.report()["allan"]:
        axis = report["channel"]
        density, walk = np.divide([report["noise_density"], report["random_walk"]], AXES[axis]) - 1
        excess = error_ratio(axis, NoiseModel.fit(report)) - 1
        print(f"{axis:4}  {density:+13.2%}  {walk:+11.1%}  {excess:+10.2%}")
        passed &= abs(density) < 0.02 and abs(walk) < 0.25 and excess < 0.1
    return 0 if passed or IS_TINY else 1


if __name__ == "__main__":
    sys.exit(main())
