"""The seasons of a series: found one at a time, each taken out before the next is looked for.

A peak of the periodogram suggests a period, and so does any multiple of that which has more peaks
as its harmonics. It is a season if its teeth stand above their background, and if its pattern is
there in each third of the series, as that of a few outliers or of a passing cycle is not.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ..core.checks import Floats
from ..dependence import autoregression
from . import harmonics
from .harmonics import CLEAR, FEWEST_CYCLES, Integers
from .season import Season, about_line, filled, refine

MOST = 4

_PADDING = 4
_SEARCH_COST = 9.5  # of surprise, beyond the log of the cycles; noise then passes once in 500
_PROMISING = 4.0  # how far short of that a rough period may fall, and still be refined
_MORE_TEETH = 5.0  # the surprise of the teeth that a longer period adds, beyond their search
_LEAST_GAIN = 22.0  # of twice the log-likelihood, over an autoregression alone
_MOST_LAGS = 8
_MOST_MULTIPLE = 256
_LEAST_NESTED, _MOST_NESTED = 4, 31  # cycles of one season in another; fewer make a harmonic
_DOMINANT = 5.0  # the power of a nested season's harmonics over that of those beside them
_LEAST_PRESENCE = 0.25  # of the pattern, in each third
_OUTLIERS = 0.01  # the share at each end that is clipped
_ROUNDING = 1e-12  # of the variance; what is left below this is the error of the fit


def find(x: Floats) -> list[Season]:
    """The seasons of a series that may have gaps. If outliers may hide them, it is clipped."""
    if seasons := _find(x):
        return seasons
    clipped = np.clip(x, *np.nanquantile(x, [_OUTLIERS, 1 - _OUTLIERS]))
    is_changed = 0 < about_line(clipped).var() < 0.5 * about_line(x).var()
    return _find(clipped) if is_changed else []


def _find(x: Floats) -> list[Season]:
    seasons: list[Season] = []
    for _ in range(2 * MOST):
        rest = x - total(seasons, len(x))
        if len(seasons) >= MOST or np.nanvar(np.diff(rest)) <= _ROUNDING * np.nanvar(np.diff(x)):
            break
        if (season := _next(rest, seasons)) is None:
            break
        seasons = _refit(x, _joined(seasons, season, len(x)))
        # A season may only have made up for another that was not yet rightly fitted.
        for weakest in sorted(seasons, key=lambda one: one.power().sum())[:-1]:
            if _margin(weakest.teeth) < -_PROMISING:
                seasons = _refit(x, [one for one in seasons if one is not weakest])
                break
    return seasons


def total(seasons: Sequence[Season], rows: int) -> Floats:
    return sum((season.wave(rows) for season in seasons), np.zeros(rows))


def parts(period: float, power: Floats) -> list[tuple[float, Floats]]:
    """A season's period and power by harmonic, after any season inside it, as a day in a week."""

    def contrast(own: Integers) -> tuple[float, Floats]:
        padded = np.append(power, [0, 0])
        return power[own].sum(), np.array([padded[own + step].sum() for step in (-2, -1, 1, 2)])

    def is_whole(multiple: int) -> bool:
        return abs(period / multiple - round(period / multiple)) < 1e-3

    excess = {}
    for multiple in range(_LEAST_NESTED, min(len(power), int(period / _LEAST_NESTED) + 1)):
        own, beside = contrast(np.arange(multiple, len(power), multiple))
        # A pattern of many harmonics has strong ones by chance, and few are whole periods.
        needed = _DOMINANT if is_whole(multiple) else _DOMINANT**3
        if own > max(needed * beside.max(), 0.01 * power.sum()):
            excess[multiple] = own - needed * beside.max()
    if not excess:
        return [(period, power)]
    # What stands out most may be only a harmonic of the inner season.
    clearest = max(one for one in excess if excess[one] > 0.9 * max(excess.values()))
    for multiple in range(_LEAST_NESTED, clearest + 1):
        teeth = np.arange(multiple, len(power), multiple)
        own, beside = contrast(teeth[teeth % clearest > 0])
        if clearest % multiple == 0 and own > max(2 * beside.mean(), 0.02 * excess[clearest]):
            break
    outer = power.copy()
    outer[teeth] = 0
    return [*parts(period / multiple, np.append(0.0, power[teeth])), (period, outer)]


def _refit(x: Floats, seasons: list[Season]) -> list[Season]:
    """Fit each again, with the others out of the way."""
    for _ in range(2 if seasons[1:] else 1):
        done: list[Season] = []
        for i, season in enumerate(seasons):
            own = x - total(done + seasons[i + 1 :], len(x))
            done = _joined(done, refine(own, season.period, season.multiples), len(x))
        seasons = done
    return seasons


def _joined(seasons: list[Season], new: Season, rows: int) -> list[Season]:
    """The seasons with a new one. If one period is a multiple of another, the longer takes both."""
    for i, old in enumerate(seasons):
        short, long = sorted((old, new), key=lambda season: season.period)
        multiple = round(long.period / short.period)
        is_telling = multiple <= _MOST_NESTED and long.stderr < short.period / 4
        is_same = rows / short.period - rows / long.period < 0.5  # no periodogram parts them
        if is_same or (
            is_telling and long.allows(multiple * short.period, multiple * short.stderr)
        ):
            period, stderr = multiple * short.period, multiple * short.stderr
            if long.stderr < stderr:
                period, stderr = long.period, long.stderr
            both = np.append(long.multiples, multiple * short.multiples)
            amplitudes = np.append(long.amplitudes, short.amplitudes)
            joined = Season(period, stderr, both, amplitudes, long.teeth)
            return _joined(seasons[:i] + seasons[i + 1 :], joined, rows)
    return [*seasons, new]


class _Periodogram:
    """Whitened, on a fine grid of frequencies, and as a ratio to a rough background."""

    def __init__(self, x: Floats) -> None:
        self.rows, x = len(x), about_line(x)
        self.lag1 = float(x[1:] @ x[:-1] / (x @ x))
        self.size = _PADDING << (len(x) - 1).bit_length()
        white = about_line(harmonics.whiten(x, self.lag1))
        self.power = abs(np.fft.rfft(white, self.size)) ** 2 / len(x) + 1e-300
        self.frequency, self.bin = np.fft.rfftfreq(self.size), self.size / len(x)
        edges = [1.0]
        while edges[-1] < len(x) / 2 - 8:
            edges.append(edges[-1] + min(max(edges[-1] / 2, 8), 128))
        cuts = (self.bin * np.array(edges[:-1])).astype(int)
        levels = np.log([np.median(part) for part in np.split(self.power, cuts)[1:]])
        centres = (cuts + np.append(cuts[1:], len(self.power))) / 2
        background = np.exp(np.interp(np.arange(len(self.power)), centres, levels)) / math.log(2)
        self.ratio = self.power / background

    def peaks(self, seasons: list[Season]) -> list[float]:
        """The periods of the three clearest peaks and of the largest."""
        power = np.append(self.power, 0.0)
        is_peak = np.append(False, (power[1:-1] > power[:-2]) & (power[1:-1] >= power[2:]))
        is_peak &= self.frequency * self.rows > FEWEST_CYCLES - 0.25
        for season in seasons:
            is_peak &= ~self._is_skirt(season)
        places = np.flatnonzero(is_peak)
        if not len(places):
            return []
        sizes = power[places] / abs(harmonics.response(self.lag1, self.frequency[places])) ** 2
        chosen = [*places[np.argsort(-self.ratio[places])[:3]], places[sizes.argmax()]]
        return [self._period(place) for place in dict.fromkeys(chosen)]

    def _period(self, place: int) -> float:
        if place == self.size // 2:
            return 2.0
        before, at, after = np.log(self.power[place - 1 : place + 2])
        period = self.size / (place + 0.5 * (before - after) / (before - 2 * at + after))
        return float(min(period, self.rows / FEWEST_CYCLES))

    def _is_skirt(self, season: Season) -> NDArray[np.bool_]:
        """Where the power may be that of a season's own harmonics, spread as it changes."""
        multiple = self.frequency * season.period
        nearest = multiple.round().astype(int)
        is_close = abs(multiple - nearest) < max(3.5 * season.period / self.rows, 0.05)
        power = np.pad(season.power(), (1, nearest[-1] + 2))
        largest = np.maximum(np.maximum(power[:-2], power[1:-1]), power[2:])
        gain = abs(harmonics.response(self.lag1, self.frequency)) ** 2
        is_weaker = self.power < largest[nearest] * gain * self.rows / 2
        is_skirt: NDArray[np.bool_] = is_close & (nearest > 0) & is_weaker
        return is_skirt

    def multiples(self, period: float) -> list[int]:
        """The two multiples of a period whose further harmonics are the most surprising."""
        scores = {}
        most = min(int(self.rows / (FEWEST_CYCLES - 0.05) / period), _MOST_MULTIPLE)
        for multiple in range(2, most + 1):
            teeth = np.arange(1, min(int(multiple * period / 2), 4 * _MOST_MULTIPLE) + 1)
            places = (teeth * self.size / (multiple * period)).round().astype(int)
            heights = np.minimum(self.ratio[places[teeth % multiple > 0]], _cap(multiple))
            scores[multiple] = harmonics.together(heights, self.rows / (multiple * period))
        best = sorted(scores, key=lambda multiple: -scores[multiple])[:2]
        return [multiple for multiple in best if scores[multiple] > _PROMISING]


def _cap(multiple: int) -> float:
    """The most that a tooth counts for. Far multiples are many, and one would hit a stray peak."""
    return CLEAR if multiple >= _LEAST_NESTED else math.inf


def _next(x: Floats, seasons: list[Season]) -> Season | None:
    whole = filled(x)
    periodogram = _Periodogram(whole)
    for period in periodogram.peaks(seasons):
        if not _is_promising(whole, periodogram, period):
            continue
        season = refine(x, period)
        while longer := _longer(x, periodogram, season):
            season = longer
        if _margin(season.teeth) > 0 and _is_throughout(x, season) and _is_needed(whole, season):
            return season
    return None


def _is_promising(x: Floats, periodogram: _Periodogram, period: float) -> bool:
    def passes(multiple: int) -> bool:
        return _margin(harmonics.teeth(x, multiple * period)) > -_PROMISING

    return passes(1) or any(map(passes, periodogram.multiples(period)))


def _margin(teeth: harmonics.Teeth) -> float:
    if teeth.cycles < FEWEST_CYCLES:
        return -math.inf
    cost = _SEARCH_COST + math.log(teeth.cycles)
    return harmonics.together(teeth.surprise, teeth.cycles) - cost


def _longer(x: Floats, periodogram: _Periodogram, season: Season) -> Season | None:
    """The season of which this one is only some harmonics, if there is one."""
    for multiple in periodogram.multiples(season.period):
        longer = refine(x, multiple * season.period, multiple * season.multiples)
        surprise, cycles = longer.teeth.surprise, longer.teeth.cycles
        added = np.arange(1, len(surprise) + 1)
        added = added[added % multiple > 0]
        # Some multiple is always common to two seasons, so the other's harmonics do not count.
        clear = added[surprise[added - 1] > CLEAR]
        for other in (clear[0], clear[surprise[clear - 1].argmax()]) if len(clear) else ():
            if other > 1 and max(other, multiple) >= _LEAST_NESTED:
                added = added[added % other > 0]
        heights = np.minimum(surprise[added - 1], _cap(multiple))
        needed = _MORE_TEETH + 2 * math.log(multiple)
        if not len(added) or harmonics.together(heights, cycles) < needed:
            continue
        # A season that stands out from the longer one is its own, and may not quite divide it.
        inner = [period for period, _ in parts(longer.period, longer.power())[:-1]]
        is_own = any(abs(period / season.period - 1) < 0.01 for period in inner)
        if cycles >= FEWEST_CYCLES and not (is_own and _margin(season.teeth) > 0):
            return longer
    return None


def _is_needed(x: Floats, season: Season) -> bool:
    """Whether it beats an autoregression, whose cycles can keep their phase in a short series."""
    before, after = (
        autoregression.fit(about_line(one), _MOST_LAGS).bic for one in (x, x - season.wave(len(x)))
    )
    return before - after > _LEAST_GAIN + 2 * len(season.multiples)


def _is_throughout(x: Floats, season: Season) -> bool:
    white = harmonics.whiten(x, season.teeth.lag1)
    pattern = harmonics.whiten(season.wave(len(x)), season.teeth.lag1)
    present = ~np.isnan(white)
    seen, pattern = (about_line(white - pattern) + pattern)[present], pattern[present]
    thirds = zip(np.array_split(seen, 3), np.array_split(pattern, 3), strict=True)
    return all(some @ own > _LEAST_PRESENCE * (own @ own) for some, own in thirds)
