"""Compiled steps that reduce an output of any length to something of fixed size to plot."""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ...kernels import ACF, Kernel
from ...kernels.core.checks import Floats
from ...kernels.core.operator import KernelOperator, Operator
from ...kernels.core.step import Fields
from ...kernels.dependence.acf import NORMAL_975
from ...kernels.native.intrinsics import rarely

RESIDUAL_LAGS = 20
_START, _LOW_AT, _LOW, _HIGH_AT, _HIGH = range(5)  # of a bucket
_COUNT, _LEAST, _GREATEST = range(3)  # of a bin
_BINS = 96
_KNEE = 3.0  # bins are even in z / (|z| + _KNEE), so they have no end


class Probe(NamedTuple):
    """Something to keep about some signals.

    "series" is the envelope of a signal, "lower" and "upper" that of the 95% limits around a
    prediction and its variance, and "breach" that of the returns beyond their value at risk.
    "ranks" keeps order statistics and the count within ±1.96, and "correlation" an autocorrelation.
    """

    kind: str
    signals: tuple[str, ...]

    def step(self, buckets: int) -> Operator:
        if self.kind == "correlation":
            return residual_acf()
        return _ranks_step() if self.kind == "ranks" else _envelope_step(buckets)

    def values(self, columns: dict[str, Any]) -> Floats:
        first, *others = (columns[signal] for signal in self.signals)
        if self.kind == "breach":
            first = np.where(first < -others[0], first, np.nan)
        elif others:
            reach = np.sqrt(others[0])
            reach *= NORMAL_975 if self.kind == "upper" else -NORMAL_975
            first = np.add(reach, first, out=reach)
        return np.ascontiguousarray(first, np.float64)


class Envelope:
    """The least and greatest sample in each run of `width` rows, with their places."""

    def __init__(self, record: np.void) -> None:
        buckets = record["buckets"][: record["used"]]
        buckets = np.where(np.isinf(buckets), np.nan, buckets)
        self.width = int(record["width"])
        self.start, self.low_at, self.low, self.high_at, self.high = buckets.T
        self.end = np.append(self.start[1:], record["latest"])[: len(buckets)]

    def line(self) -> tuple[Floats, Floats]:
        """Real samples in their order. A bucket with none is NaN, which breaks the line."""
        if self.width == 1:
            return self.start, self.low
        at, values = np.c_[self.low_at, self.high_at], np.c_[self.low, self.high]
        falls = self.high_at < self.low_at
        at[falls], values[falls] = at[falls, ::-1], values[falls, ::-1]
        return at.ravel(), values.ravel()


def order_statistics(record: np.void) -> tuple[Floats, Floats]:
    """Some ranks, counted from 1, and exactly the samples that have them."""
    bins = record["bins"][record["bins"][:, _COUNT] > 0]
    last = bins[:, _COUNT].cumsum()
    ranks, first = np.unique(np.c_[last - bins[:, _COUNT] + 1, last], return_index=True)
    return ranks, bins[:, [_LEAST, _GREATEST]].ravel()[first]


def coverage(record: np.void) -> tuple[int, int]:
    """How many standardised residuals were within their 95% limits, and how many in all."""
    return int(record["inside"]), int(record["bins"][:, _COUNT].sum())


def _keep_extremes(row: Fields, params: Fields, state: Fields, out: Fields) -> None:
    at = state.latest = row.values[1]
    if rarely(state.left == 0):
        if state.used == state.buckets.shape[0]:
            _merge_pairs(state)
        state.buckets[state.used, _START] = at
        state.buckets[state.used, _LOW_AT] = state.buckets[state.used, _HIGH_AT] = at
        state.buckets[state.used, _LOW] = math.inf
        state.buckets[state.used, _HIGH] = -math.inf
        state.used += 1
        state.left = state.width
    state.left -= 1
    last = state.used - 1
    if rarely(row.x < state.buckets[last, _LOW]):
        state.buckets[last, _LOW_AT], state.buckets[last, _LOW] = at, row.x
    if rarely(row.x > state.buckets[last, _HIGH]):
        state.buckets[last, _HIGH_AT], state.buckets[last, _HIGH] = at, row.x


def _merge_pairs(state: Fields) -> None:
    state.used //= 2
    state.width *= 2
    for merged in range(state.used):
        first, second = 2 * merged, 2 * merged + 1
        lower = second if state.buckets[second, _LOW] < state.buckets[first, _LOW] else first
        higher = second if state.buckets[second, _HIGH] > state.buckets[first, _HIGH] else first
        state.buckets[merged, _START] = state.buckets[first, _START]
        state.buckets[merged, _LOW_AT] = state.buckets[lower, _LOW_AT]
        state.buckets[merged, _LOW] = state.buckets[lower, _LOW]
        state.buckets[merged, _HIGH_AT] = state.buckets[higher, _HIGH_AT]
        state.buckets[merged, _HIGH] = state.buckets[higher, _HIGH]


def _keep_ranks(row: Fields, params: Fields, state: Fields, out: Fields) -> None:
    if math.isnan(row.x):
        return
    place = min(int(_BINS / 2 * (1 + row.x / (abs(row.x) + _KNEE))), _BINS - 1)
    state.bins[place, _COUNT] += 1
    state.bins[place, _LEAST] = min(state.bins[place, _LEAST], row.x)
    state.bins[place, _GREATEST] = max(state.bins[place, _GREATEST], row.x)
    state.largest = max(state.largest, abs(row.x))
    state.inside += abs(row.x) <= NORMAL_975


def _number_rows(row: Fields, params: Fields, state: Fields, out: Fields) -> None:
    out.number = state.rows


@cache
def _envelope_step(buckets: int) -> Operator:
    counts = {"used": 0, "left": 0, "width": 1}
    state = {**counts, "latest": 0.0, "buckets": np.zeros((buckets, 5))}
    return KernelOperator(Kernel(_keep_extremes, inputs=2, outputs=(), state=state))


@cache
def _ranks_step() -> Operator:
    bins = np.tile([0.0, math.inf, -math.inf], (_BINS, 1))
    state = {"largest": 0.0, "inside": 0, "bins": bins}
    return KernelOperator(Kernel(_keep_ranks, outputs=(), state=state))


@cache
def numbering() -> Operator:
    """Numbers the rows of each key, for data with no time."""
    return KernelOperator(Kernel(_number_rows, outputs="number"))


@cache
def residual_acf() -> Operator:
    return KernelOperator(ACF(RESIDUAL_LAGS))
