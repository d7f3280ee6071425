"""The integers in state that compiled steps use as indices, and a check of saved ones.

A step does not check bounds, so one that is out of range would reach other memory. The checksum
finds accidents; this is for a checkpoint that something else wrote.
"""

from collections.abc import Callable, Iterator
from typing import Any

from numpy.typing import NDArray

from ...kernels.dependence.lag_products import BLOCK

_RANGES: dict[tuple[str, str], Callable[[int], range]] = {
    # An index, the array that the same kernel must have, and the values allowed for its length.
    ("position", "samples"): lambda length: range(max(length, 1)),
    ("position", "squares"): lambda length: range(length - 1),
    ("pair_position", "neighbours"): lambda length: range(max(length - 1, 1)),
    ("phase", "season"): lambda length: range(max(length, 1)),
    ("phase", "means"): range,
    ("waiting", "recent"): lambda _: range(BLOCK),
    ("span", "opening"): lambda _: range(2**62),
    ("count", "times"): lambda length: range(length + 1),
    ("pairs", "differences"): lambda length: range(length + 1),
    ("kept", "ordered"): lambda length: range(length + 1),
    ("recent", "counts"): lambda length: range(-1, length),
    ("previous", "transitions"): range,
    ("cursor", "counts"): range,
    ("slot", "visits"): range,
    ("day_slot", "day_sizes"): range,
    ("hour", "hour_trials"): range,
    ("trial_hours", "hour_trials"): range,
    ("oldest_trial", "trial_times"): range,
    ("open_trials", "trial_times"): lambda length: range(length + 1),
    ("gatherers", "gatherers"): range,
    ("gathering", "gatherers"): lambda length: range(length + 1),
    ("filled", "samples"): range,
    ("next_stretch", "stretches"): range,
}


def has_any(records: NDArray[Any]) -> bool:
    """Whether these are the records of a shipped kernel that keeps an index."""
    return any(_indices(records))


def require_in_range(records: NDArray[Any], node: str) -> None:
    """Raise ValueError if an index in a shipped kernel's state is outside its array."""
    for index, bounds in _indices(records):
        values = records[index]
        if values.size and (int(values.min()) not in bounds or int(values.max()) not in bounds):
            raise ValueError(f"the state {index!r} of {node!r} is out of range")


def _indices(records: NDArray[Any]) -> Iterator[tuple[str, range]]:
    fields = records.dtype.names or ()
    for (index, array), allowed in _RANGES.items():
        if index in fields and array in fields:
            if records[array].ndim > 1 and records[index].dtype.kind == "i":
                yield index, allowed(records[array].shape[1])
