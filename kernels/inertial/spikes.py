"""Lone samples that lie far outside the noise of the block that they are in."""

import math

from ..core.step import Fields

_FAR = 7.0  # standard deviations of the other samples
_LONGEST = 3  # distinct values in a row; more are a movement
_LEAST_SAMPLES = 16
_ROUNDS = 5


def suspect_square(squares: float, count: int) -> float:
    """The squared distance from a block's mean within which there is no need to look for spikes.

    `squares` is the sum of all such. Spikes swell it, so over one in 16 samples hide each other.
    """
    return squares / count * min(count / 6, 16.0)


def remove(samples: Fields, axis: int, count: int) -> int:
    """Put the block's level in the place of each spike in a column, and return their number."""
    frozen = _frozen(samples, axis, count)
    if count - (frozen[1] - frozen[0]) < _LEAST_SAMPLES:
        return 0
    level, deviation = _clipped(samples, axis, count, frozen, samples[0, axis], math.inf)
    for _ in range(_ROUNDS):
        level, deviation = _clipped(samples, axis, count, frozen, level, 3.0 * deviation)
    changes, resolution = 0, math.inf
    for i in range(1, count):
        change = abs(samples[i, axis] - samples[i - 1, axis])
        if change > 0.0:
            changes, resolution = changes + 1, min(resolution, change)
    # Few distinct values give a rough deviation, and a count or two is never a spike.
    far = max(_FAR * deviation * (1.0 + 24.0 / max(changes, 1)), 4.0 * resolution)

    found = start = 0
    while start < count:
        end, values, peak = start, 0, 0.0
        while end < count and abs(samples[end, axis] - level) > far / 2:
            values += end == start or samples[end, axis] != samples[end - 1, axis]
            peak = max(peak, abs(samples[end, axis] - level))
            end += 1
        if peak > far and values <= _LONGEST and 8 * (end - start) <= count:
            found += 1
            for i in range(start, end):
                samples[i, axis] = level
        start = end + 1
    return found


def _frozen(samples: Fields, axis: int, count: int) -> tuple[int, int]:
    """The start and the end of the longest run of one value, if it is over a quarter of them all.

    A stuck sensor shows no noise, and beside it every sound sample would be a spike.
    """
    start = first = last = 0
    for end in range(1, count + 1):
        if end == count or samples[end, axis] != samples[start, axis]:
            if end - start > max(last - first, count // 4):
                first, last = start, end
            start = end
    return first, last


def _clipped(
    samples: Fields, axis: int, count: int, frozen: tuple[int, int], level: float, reach: float
) -> tuple[float, float]:
    """The mean and standard deviation of the samples within reach of a level, less the frozen."""
    kept, total, squares = 0, 0.0, 0.0
    for i in range(count):
        if abs(samples[i, axis] - level) <= reach and not frozen[0] <= i < frozen[1]:
            kept, total = kept + 1, total + samples[i, axis]
    if kept == 0:
        return level, 0.0
    for i in range(count):
        if abs(samples[i, axis] - level) <= reach and not frozen[0] <= i < frozen[1]:
            squares += (samples[i, axis] - total / kept) ** 2
    return total / kept, math.sqrt(squares / kept)
