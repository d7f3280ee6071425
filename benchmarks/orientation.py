"""Compare `Orientation` with vqf: errors on the trials of BROAD, and speed.

Run it as `python benchmarks/orientation.py`. It reads `$DRIFTLINE_DATA/orientation`, and exits with
1 if the errors miss their target. With `--tiny`, a short simulated trial stands in.
"""

import itertools
import os
import sys
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation
from vqf import VQF

from driftline.kernels import Orientation
from measure import Race, Size, timer

Floats = NDArray[np.float64]
COLUMNS = ["gx", "gy", "gz", "ax", "ay", "az", "mx", "my", "mz"]
QUATERNION = ["qw", "qx", "qy", "qz"]
TARGET = 0.9
CANDIDATES = [
    {"tilt_time": tilt, "heading_time": heading}
    for tilt, heading in itertools.product(("2s", "3s", "4s", "6s"), ("10s", "20s", "40s"))
]


class Trial(NamedTuple):
    name: str
    rate: float
    rows: Floats
    truth: Floats  # w, x, y, z; NaN on the rows that are not scored

    def decimated(self, factor: int, is_averaged: bool) -> "Trial":
        """The mean of each few rows, as a sensor set to a lower rate gives, or the last of them."""
        groups = self.rows[: len(self.rows) // factor * factor].reshape(-1, factor, len(COLUMNS))
        rows = groups.mean(axis=1) if is_averaged else groups[:, -1]
        return Trial(self.name, self.rate / factor, rows, self.truth[factor - 1 :: factor])

    def sensors(self) -> list[Floats]:
        return [np.ascontiguousarray(part) for part in np.hsplit(self.rows, 3)]


def recorded(folder: Path) -> list[Trial]:
    trials = []
    for path in sorted(folder.glob("broad_*.parquet")):
        table = pl.read_parquet(path)
        rows, truth = (
            np.array(table.select(names).to_numpy(), np.float64, order="C")
            for names in (COLUMNS, QUATERNION)
        )
        truth[~table["moving"].to_numpy()] = np.nan
        trials.append(Trial(path.stem.removeprefix("broad_"), 2000 / 7, rows, truth))
    return trials


def simulated(seed: int, rate: float = 300.0) -> Trial:
    rng, time = np.random.default_rng(seed), np.arange(round(20 * rate)) / rate
    angles = 1 - np.cos(np.outer(np.clip(time - 4, 0, None), rng.uniform(0.5, 2, 3)))
    truth = Rotation.from_euler("ZYX", angles)
    gyro = np.r_[np.zeros((1, 3)), (truth[:-1].inv() * truth[1:]).as_rotvec() * rate]
    rows = np.c_[gyro + 0.005, truth.inv().apply([0, 0, 9.81]), truth.inv().apply([0, 20, -42])]
    rows += rng.normal(size=rows.shape) * np.repeat([0.002, 0.05, 0.5], 3)
    return Trial(f"simulated {seed}", rate, rows, np.roll(truth.as_quat(), 1, axis=1))


def scores(trial: Trial, without: Floats, with_field: Floats) -> tuple[float, float]:
    """RMS degrees: of inclination without the magnetometer, and in total with it."""
    scored = np.isfinite(trial.truth[:, 0])
    truth = trial.truth[scored] / np.linalg.norm(trial.truth[scored], axis=1, keepdims=True)
    (w, x, y, z), (tw, tx, ty, tz) = without[scored].T, truth.T
    # The parts w and z of each quaternion times the inverse of the truth.
    upright = np.hypot(w * tw + x * tx + y * ty + z * tz, z * tw - w * tz + y * tx - x * ty)
    aligned = np.abs(np.sum(with_field[scored] * truth, axis=1))
    tilt, total = (2 * np.degrees(np.arccos(np.minimum(c, 1.0))) for c in (upright, aligned))
    return float(np.sqrt(np.mean(tilt**2))), float(np.sqrt(np.mean(total**2)))


def our_scores(trial: Trial, **settings: Any) -> tuple[float, float]:
    outputs = (
        Orientation(rate=trial.rate, **settings).update_many(trial.rows[:, :width])
        for width in (6, 9)
    )
    return scores(trial, *(np.column_stack([out[name] for name in QUATERNION]) for out in outputs))


def vqf_scores(trial: Trial) -> tuple[float, float]:
    out = VQF(1 / trial.rate).updateBatch(*trial.sensors())
    return scores(trial, out["quat6D"], out["quat9D"])


def show(title: str, ours: Floats, theirs: Floats) -> None:
    cells = (f"{a:.2f} | {b:.2f} | {a / b:.2f}" for a, b in zip(ours, theirs, strict=True))
    print(f"| {title} | {' | '.join(cells)} |", flush=True)


def left_out(trials: list[Trial], theirs: Floats) -> Floats:
    """Each trial's scores with the settings that do best on the others."""
    table = np.array([[our_scores(trial, **one) for trial in trials] for one in CANDIDATES])
    others = (table.sum(axis=1, keepdims=True) - table) / (theirs.sum(axis=0) - theirs)
    return table[others.sum(axis=2).argmin(axis=0), np.arange(len(trials))]


def compare_errors(trials: list[Trial]) -> bool:
    print("| Trial | Inclination | vqf's | Ratio | Total | vqf's | Ratio |\n" + "|---" * 7 + "|")
    ours, theirs = (np.array(list(map(one, trials))) for one in (our_scores, vqf_scores))
    for trial, *pair in zip(trials, ours, theirs, strict=True):
        show(trial.name, *pair)
    show("Mean", ours.mean(axis=0), theirs.mean(axis=0))
    is_met = (ours.mean(axis=0) <= TARGET * theirs.mean(axis=0)).all()
    show("Mean, each trial left out", left_out(trials, theirs).mean(axis=0), theirs.mean(axis=0))
    for factor, is_averaged in itertools.product((3, 6), (True, False)):
        slower = [trial.decimated(factor, is_averaged) for trial in trials]
        pair = [np.mean(list(map(one, slower)), axis=0) for one in (our_scores, vqf_scores)]
        show(f"Mean at {slower[0].rate:.0f} Hz, {'averaged' if is_averaged else 'thinned'}", *pair)
        is_met &= (pair[0] < pair[1]).all()
    return bool(is_met)


def race(trial: Trial, width: int, outputs: list[str] | None) -> Race:
    """Each is given a new filter, and arrays in the form that it takes."""
    rows, sensors = np.ascontiguousarray(trial.rows[:, :width]), trial.sensors()[: width // 3]
    kernel = Orientation(rate=trial.rate)
    return Race(
        f"{width} axes, {'the quaternion' if outputs else 'all 15 outputs'}",
        "vqf updateBatch",
        2,
        timer(lambda: kernel.copy().update_many(rows, outputs=outputs), len(rows)),
        timer(lambda: VQF(1 / trial.rate).updateBatch(*sensors), len(rows)),
    )


def main() -> int:
    size = Size("--tiny" in sys.argv)
    data = Path(os.environ.get("DRIFTLINE_DATA", Path(__file__).parents[2] / "shared" / "data"))
    trials = [simulated(0), simulated(1)] if size.is_tiny else recorded(data / "orientation")
    if len(trials) < 2:
        sys.exit(f"there are no trials in {data / 'orientation'}: set DRIFTLINE_DATA")
    is_met = compare_errors(trials)
    print("\n| Work | Time | Peer | Its time | Ratio (quartiles) | Target |\n" + "|---" * 6 + "|")
    for width, outputs in itertools.product((6, 9), (QUATERNION, None)):
        print(f"| {' | '.join(race(trials[0], width, outputs).run(size))} |", flush=True)
    print(f"\nThe state is {Orientation()._state.nbytes:,} bytes.")
    return 0 if is_met or size.is_tiny else 1


if __name__ == "__main__":
    sys.exit(main())
