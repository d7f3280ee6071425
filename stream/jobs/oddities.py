"""How the IMU jobs word repeated samples and spikes."""

import math
from collections.abc import Mapping

from .sensors import names

NOTABLE_SPIKES = 0.05  # the share that they would add to an axis's variance


def repeats(holds: Mapping[str | None, float], row_rate: float) -> str | None:
    """The doubt about repeated samples, if any.

    `holds` has the rows for which each axis holds a sample.
    """
    groups: list[list[str | None]] = []
    for axis in (axis for axis, hold in holds.items() if hold > 1):
        alike = [
            group for group in groups if math.isclose(holds[group[0]], holds[axis], rel_tol=0.1)
        ]
        if alike:
            alike[0].append(axis)
        else:
            groups.append([axis])
    said = []
    for group in groups:
        hold = holds[group[0]]
        times = "twice" if f"{hold:.3g}" == "2" else f"{hold:.3g} times"
        text = f"Each sample of {names(group)} is repeated: it is delivered {times}"
        if not math.isnan(row_rate):
            text += f", so new ones come at {row_rate / hold:.3g} Hz, not {row_rate:.4g} Hz"
        said.append(f"{text}.")
    return " ".join(said) or None


def spikes(counts: Mapping[str | None, int]) -> str | None:
    listed = ", ".join(f"{count:,} on {names([axis])}" for axis, count in counts.items() if count)
    text = f"Spikes, lone samples far from their neighbours, are left out of the noise: {listed}."
    return text if listed else None
