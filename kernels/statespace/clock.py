"""Keeps a filter to the unit that its variances were fitted in: the second, or the row."""

import math

import numpy as np
from numpy.typing import NDArray

from ..core.step import Fields
from ..native.intrinsics import rarely
from . import filter as recursion

# What a fit says of the time between rows.
FIELDS = {
    "followed_below": math.inf,  # the clock counts if less has passed: 0 after a fit without times
    "fitted_dt": math.nan,  # what counts otherwise; NaN leaves it to the parameter
}


def step(row: Fields, params: Fields, state: Fields, out: Fields) -> None:
    if rarely(not row.dt < state.followed_below):
        row.dt = state.fitted_dt
    recursion.step(row, params, state, out)


def usual_spacing(stamps: NDArray[np.int64]) -> float:
    """In seconds, or NaN if no time passes."""
    steps = np.diff(stamps)
    return float(np.median(steps[steps > 0])) / 1e9 if (steps > 0).any() else math.nan
