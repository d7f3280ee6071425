"""The peaks of a spectrum that chance does not explain."""

import math
from typing import NamedTuple

import numpy as np

from ..core.checks import Floats

MOST = 5
_FALSE_ALARM = 0.01  # for a whole spectrum of white noise
_LEAST_RATIO = 2.0  # ripples below this are not worth naming however certain they are
_FLANK = 4  # fewest independent estimates on which a background rests
_DYNAMIC_RANGE = 1e-20  # below this share of the largest density lies only rounding error


class Peaks(NamedTuple):
    """The highest first, padded with NaN. Places and areas are in bins."""

    place: Floats
    density: Floats
    ratio: Floats
    area: Floats


def find(density: Floats, freedom: float, resolution: float) -> Peaks:
    """Peaks of an estimate that is χ² with `freedom` degrees, independent every `resolution` bins.

    Each flank of a maximum runs to the nearest higher point, or to the end. The background is the
    higher of the two flanks' medians, so a ripple on a slope does not count as a peak.
    """
    found = Peaks(*np.full((4, MOST), np.nan))
    # The two end bins are left out: they hold half the power, and lose more with the mean.
    inner = density[1:-1]
    if not (freedom > 0 and np.isfinite(inner).all() and inner.max() > 0):
        return found
    from scipy.special import chdtri, fdtri

    inner = np.maximum(inner, _DYNAMIC_RANGE * inner.max())
    chances = max(len(inner) / resolution, 1.0)
    is_maximum = (inner[1:-1] > inner[:-2]) & (inner[1:-1] >= inner[2:])
    places = 1 + np.flatnonzero(is_maximum & (inner[1:-1] > _LEAST_RATIO * inner.min()))
    median_over_mean = chdtri(freedom, 0.5) / freedom
    certain_background = chdtri(freedom, _FALSE_ALARM / chances) / freedom / median_over_mean
    least, reach = max(_LEAST_RATIO, certain_background), math.ceil(_FLANK * resolution)
    places = places[inner[places] > least * inner.min()]

    count = 0
    for place in places[np.argsort(-inner[places], kind="stable")]:
        height = inner[place]
        flanks = [_flank(side, height) for side in (inner[place - 1 :: -1], inner[place + 1 :])]
        if height < least * max(flank.min() for flank in flanks):
            continue
        background, width = max((_median(flank), len(flank)) for flank in flanks)
        # A median of few values is itself uncertain; it has about half the precision of a mean.
        precision = freedom * max(width, reach) / resolution / 2
        needed = fdtri(freedom, precision, 1 - _FALSE_ALARM / chances) / median_over_mean
        if height < background * max(_LEAST_RATIO, needed):
            continue
        before, at, after = np.log(inner[place - 1 : place + 2])
        found.place[count] = 1 + place + 0.5 * (before - after) / (before - 2 * at + after)
        found.density[count], found.ratio[count] = height, height / background
        found.area[count] = height - background + sum(_excess(f, background) for f in flanks)
        count += 1
        if count == MOST:
            break
    return found


def _flank(side: Floats, height: float) -> Floats:
    higher = side > height
    return side[: higher.argmax()] if higher.any() else side


def _median(values: Floats) -> float:
    return float(np.partition(values, len(values) // 2)[len(values) // 2])


def _excess(flank: Floats, background: float) -> float:
    """The power above the background, out to where the flank first falls to it."""
    return float((flank[: (flank <= background).argmax()] - background).sum())
