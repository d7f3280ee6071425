"""Sums of squared second differences of a running total, at many scales in fixed memory.

Level k holds the total at every 2^k-th sample, and serves the scales that are at most `REACH` of
its steps. It works a block at a time, so that the loops run on vectors, and then hands every other
total to the next level. Each block is measured from its own start: no total grows with the stream.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core.checks import Floats
from ..core.step import Fields
from ..native.intrinsics import fma

REACH = 128
BLOCK = 2 * REACH
"""A level's row has `BLOCK` earlier totals, a zero at index `BLOCK`, then the open block."""
_LANES = 16  # partial sums, which stay in vector registers
Integers = NDArray[np.int64]


def place(sizes: Integers) -> tuple[Integers, Integers]:
    """The level of each window size, and the nearest whole number of that level's steps."""
    levels = np.maximum(np.ceil(np.log2(sizes / REACH)), 0).astype(np.int64)
    return levels, np.rint(sizes / 2.0**levels).astype(np.int64)


def params(levels: Integers, lags: Integers) -> dict[str, Any]:
    # As floats they are not compiled in, so other averaging times need no new compilation.
    first = np.searchsorted(levels, np.arange(levels[-1] + 2))
    return {"lags": lags.astype(float), "first_scale": first.astype(float)}


def state(levels: Integers) -> dict[str, Any]:
    return {
        "totals": np.zeros((levels[-1] + 1, 2 * BLOCK + 1)),
        "squares": np.zeros(len(levels)),
    }


def work() -> dict[str, Any]:
    return {"lanes": np.zeros(_LANES)}


def absorb(row: Fields, params: Fields, totals: Fields, squares: Fields, blocks: int) -> None:
    """Use the full block of level 0, which is its `blocks`-th, and of each level that it fills."""
    depth = totals.shape[0]
    for level in range(depth):
        for scale in range(int(params.first_scale[level]), int(params.first_scale[level + 1])):
            lag = int(params.lags[scale])
            squares[scale] += _squares(row.lanes, totals, level, lag, blocks == 1)
        if level + 1 < depth:
            start = BLOCK if blocks & 1 else BLOCK + BLOCK // 2
            base = totals[level + 1, start]
            for i in range(1, BLOCK // 2 + 1):
                totals[level + 1, start + i] = base + totals[level, BLOCK + 2 * i]
        last = totals[level, 2 * BLOCK]
        for i in range(BLOCK):
            totals[level, i] = totals[level, BLOCK + i] - last
        if blocks & 1:
            break
        blocks >>= 1


def _difference(totals: Fields, level: int, end: int, lag: int) -> float:
    outer = totals[level, end] + totals[level, end - 2 * lag]
    return fma(-2.0, totals[level, end - lag], outer)


def _squares(lanes: Fields, totals: Fields, level: int, lag: int, is_first: bool) -> float:
    total = 0.0
    if is_first:
        for end in range(BLOCK + 2 * lag, 2 * BLOCK + 1):
            total += _difference(totals, level, end, lag) ** 2
        return total
    for lane in range(_LANES):
        lanes[lane] = 0.0
    for part in range(BLOCK // _LANES):
        for lane in range(_LANES):
            difference = _difference(totals, level, BLOCK + 1 + part * _LANES + lane, lag)
            lanes[lane] = fma(difference, difference, lanes[lane])
    for lane in range(_LANES):
        total += lanes[lane]
    return total


def mean_squares(params: Fields, levels: Floats, squares: Floats, count: int) -> Floats:
    """For reports: each scale's mean, with the unfinished blocks; NaN until two windows fit."""
    means, handed = np.full(len(params.lags), np.nan), np.zeros(0)
    for level, row in enumerate(levels):
        steps = count >> level
        if steps < 2:
            break
        held = row[: BLOCK + 1 + (steps - len(handed)) % BLOCK]
        totals = np.concatenate([held, held[-1] + handed])
        handed = totals[BLOCK + 2 :: 2]
        before = steps - (len(totals) - BLOCK - 1)  # steps that the sums already cover
        for scale in range(int(params.first_scale[level]), int(params.first_scale[level + 1])):
            lag = int(params.lags[scale])
            if steps >= 2 * lag:
                first = BLOCK + (1 if before else 2 * lag)
                outer = totals[first:] + totals[first - 2 * lag : -2 * lag]
                differences = outer - 2 * totals[first - lag : -lag]
                total = squares[scale] + differences @ differences
                means[scale] = total / (steps - 2 * lag + 1)
    return means
