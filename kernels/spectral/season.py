"""A pattern that repeats, fitted as a sum of harmonics. Its period need not be whole."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core.checks import Floats
from . import harmonics
from .harmonics import Integers, Teeth

Amplitudes = NDArray[np.complex128]

_MOST_STEPS = 25
_SETTLED = 0.01  # a step that explains less than this share of one row's variance is the last
_REFINEMENTS, _REFILLS = 8, 2
_SHARP = 6  # harmonics, from which the fit has false optima near the true period
_WITHIN_CHANCE = 3.5  # standard errors


class Season(NamedTuple):
    period: float
    stderr: float  # of the period
    multiples: Integers  # the harmonics that it has
    amplitudes: Amplitudes
    teeth: Teeth

    def wave(self, rows: int) -> Floats:
        return _Phases(self.period, rows).wave(self.multiples, self.amplitudes)

    def response(self) -> Amplitudes:
        return harmonics.response(self.teeth.lag1, self.multiples / self.period)

    def power(self) -> Floats:
        """The variance at each harmonic, indexed by its number."""
        variance = np.where(2 * self.multiples == self.period, 1, 0.5) * abs(self.amplitudes) ** 2
        return np.asarray(np.bincount(self.multiples, variance), np.float64)

    def noise(self, rows: int) -> Floats:
        """A stand-in for the noise that the fit took with it, whose loss would leave notches."""
        size = 2 * np.sqrt(self._background() / rows) / abs(self.response())
        turns = np.random.default_rng(0).random(len(size))
        return self._replace(amplitudes=size * np.exp(2j * np.pi * turns)).wave(rows)

    def heights(self, rows: int) -> Floats:
        """Each harmonic's power over its background, or 0 if it may be only noise."""
        ratios = rows * abs(self.amplitudes * self.response()) ** 2 / 4 / self._background()
        return np.where(ratios >= min(harmonics.CLEAR, ratios.max()), ratios, 0.0)

    def allows(self, period: float, stderr: float = 0.0) -> bool:
        """Whether that period is within chance of this one."""
        return abs(period - self.period) <= _WITHIN_CHANCE * math.hypot(self.stderr, stderr)

    def _background(self) -> Floats:
        return self.teeth.background.take(self.multiples - 1, mode="clip")


class _Phases:
    """Each row's place on a fine grid over one cycle, where an FFT does all harmonics at once."""

    def __init__(self, period: float, rows: int) -> None:
        is_whole = period == round(period)
        self._size = 2 * round(period) if is_whole else 16 << max(int(period).bit_length(), 8)
        place = np.arange(rows) * (self._size / period)
        below = place.astype(np.int64)
        self._beyond, self._below = place - below, below % self._size

    def wave(self, multiples: Integers, amplitudes: Amplitudes) -> Floats:
        spectrum = np.zeros(self._size // 2 + 1, complex)
        np.add.at(spectrum, multiples, amplitudes * (self._size / 2))
        table = np.fft.irfft(spectrum)
        return table[self._below] + self._beyond * (np.roll(table, -1) - table)[self._below]

    def transform(self, values: Floats, multiples: Integers) -> Amplitudes:
        upper = np.bincount(self._below, values * self._beyond, self._size)
        whole = np.bincount(self._below, values, self._size)
        return np.fft.rfft(whole - upper + np.roll(upper, 1))[multiples]


def filled(x: Floats) -> Floats:
    """`x` with a line across each gap, between the means of as many samples on each side.

    A line between single samples would spread their noise over the gap, as a level that wanders.
    """
    present, absent = np.flatnonzero(~np.isnan(x)), np.flatnonzero(np.isnan(x))
    if not len(absent):
        return x
    sums, after = np.append(0.0, x[present].cumsum()), np.searchsorted(present, absent)
    bounds = np.concatenate([[-1], present, [len(x)]])
    length = bounds[after + 1] - bounds[after] - 1
    first, last = np.maximum(after - length, 0), np.minimum(after + length, len(present))
    left = (sums[after] - sums[first]) / np.maximum(after - first, 1)
    right = (sums[last] - sums[after]) / np.maximum(last - after, 1)
    left, right = np.where(after > 0, left, right), np.where(after < len(present), right, left)
    whole = x.copy()
    whole[absent] = left + (right - left) * (absent - bounds[after]) / (length + 1)
    return whole


def about_line(x: Floats) -> Floats:
    """Less its least-squares line, and with 0 for what is missing."""
    present = ~np.isnan(x)
    time = np.where(present, np.arange(len(x)) - np.flatnonzero(present).mean(), 0.0)
    centred = np.where(present, x - x[present].mean(), 0.0)
    rest: Floats = centred - time * (time @ centred / (time @ time))
    return rest


def fit(x: Floats, period: float, also: Integers | None, guess: Season | None = None) -> Season:
    """The season of exactly this period, with the harmonics that show and any in `also`.

    While those are chosen, the pattern of `guess` runs across the gaps.
    """
    pattern = guess.wave(len(x)) if guess and np.isnan(x).any() else 0.0
    teeth = harmonics.teeth(filled(x - pattern) + pattern, period)
    multiples = harmonics.worth_fitting(teeth.surprise)
    if also is not None:
        multiples = np.union1d(multiples, also[2 * also <= period])
    phases, white = _Phases(period, len(x)), harmonics.whiten(x, teeth.lag1)
    rest, amplitudes = about_line(white), np.zeros(len(multiples), complex)
    # Least squares by steepest descent, which is quick since harmonics are nearly orthogonal.
    for _ in range(_MOST_STEPS):
        direction = phases.transform(rest, multiples) / np.where(2 * multiples == period, 2, 1)
        change = about_line(phases.wave(multiples, direction) + 0 * white)
        length = rest @ change / (change @ change + 1e-300)
        rest, amplitudes = rest - length * change, amplitudes + length * direction
        if length**2 * (change @ change) <= _SETTLED * np.mean(rest**2):
            break
    amplitudes /= harmonics.response(teeth.lag1, multiples / period)
    season = Season(period, math.nan, multiples, amplitudes, teeth)
    information = season.heights(len(x)) @ multiples**2 + 1e-3  # for the Cramér-Rao bound
    return season._replace(stderr=period**2 / (2 * np.pi * len(x)) * math.sqrt(6 / information))


def refine(x: Floats, period: float, also: Integers | None = None) -> Season:
    """The season of about this period, which is made a whole number of rows if it may be one."""
    season, time = fit(x, period, also), np.arange(len(x)) - len(x) / 2
    for _ in range(_REFILLS if np.isnan(x).any() else 0):
        season = fit(x, period, also, season)
    if season.multiples[-1] >= _SHARP and not season.allows(sharper := _sharpen(x, season)):
        season = fit(x, sharper, also, season)
    for _ in range(_REFINEMENTS):  # Gauss-Newton; more harmonics show as it closes in
        white = harmonics.whiten(x - season.wave(len(x)), season.teeth.lag1)
        rates = 2j * np.pi * season.multiples * season.amplitudes * season.response()
        rates *= season.heights(len(x)) > 0
        slope = about_line(time * season._replace(amplitudes=rates).wave(len(x)) + 0 * white)
        step = float(about_line(white) @ slope / (slope @ slope + 1e-300))
        step = min(max(step, -0.3 / len(x)), 0.3 / len(x))
        period = max(1 / (1 / season.period + step), 2.0)
        is_settled = abs(period - season.period) < 0.5 * season.stderr
        if is_settled or 2 * period > len(x):
            break
        season = fit(x, period, also, season)
    if (whole := float(round(season.period))) != season.period:
        rounded = fit(x, whole, also, season) if _is_near(season, whole, len(x)) else None
        if rounded and (season.allows(whole) or _loss(x, rounded, season) < _WITHIN_CHANCE**2):
            return rounded._replace(stderr=max(rounded.stderr, abs(whole - season.period) / 2))
    return season


def _sharpen(x: Floats, season: Season) -> float:
    """The period nearby whose harmonics have the most power, by a search."""
    white, size = about_line(harmonics.whiten(x, season.teeth.lag1)), 8 << len(x).bit_length()
    power = abs(np.fft.fft(white, size)) ** 2
    multiples = np.arange(1, min(2 * season.multiples[-1], int(season.period / 2), 256) + 1)
    frequencies = 1 / season.period + np.linspace(-0.2, 0.2, 4 * len(multiples) + 1) / len(x)
    places = np.outer(size * frequencies, multiples).round().astype(int)
    return float(1 / frequencies[power[places].sum(axis=1).argmax()])


def _is_near(season: Season, period: float, rows: int) -> bool:
    return season.allows(period) or abs(rows / period - rows / season.period) < 0.25


def _loss(x: Floats, season: Season, better: Season) -> float:
    """Twice the log-likelihood by which it falls short."""
    rests = (harmonics.whiten(x - one.wave(len(x)), better.teeth.lag1) for one in (season, better))
    first, second = (about_line(rest).var() + 1e-300 for rest in rests)
    return len(x) * math.log(first / second)
