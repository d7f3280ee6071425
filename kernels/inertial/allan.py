"""Allan deviation and Haar wavelet variance as the data arrives."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core.checks import ParameterError
from ..core.kernel import Kernel
from ..core.step import Fields
from ..native.intrinsics import rarely
from . import cadence, calm, cascade, matching, mending, motion, repeats, terms
from .cascade import BLOCK

_OCTAVES = 30
_LARGEST_WINDOW = 2**40


def _step(row: Fields, params: Fields, state: Fields, out: Fields) -> None:
    cadence.observe(state, row.dt)
    if rarely(math.isnan(row.x)):
        state.holes += state.last_row == state.rows - 1
    else:
        if rarely(state.count == 0):
            state.pivot = state.previous = row.x
        if params.mend:
            mending.keep(state, row.x)
        sample, change = row.x - state.pivot, row.x - state.previous
        state.changes += change * change  # the next row would wait longer for an `fma`
        state.block_total += sample
        state.block_squares += sample * sample
        filled = (state.count & (BLOCK - 1)) + 1
        state.totals[0, BLOCK + filled] = state.block_total
        state.count += 1
        state.previous, state.last_row = row.x, state.rows
        if rarely(filled == BLOCK):
            if params.mend:
                mending.close(state, BLOCK)
            is_first = state.count == BLOCK
            motion.observe(state, state.block_total, state.block_squares, is_first, row.time)
            blocks = state.count // BLOCK
            cascade.absorb(row, params, state.totals, state.squares, blocks)
            if params.mend and state.wanders:
                cascade.absorb(row, params, state.change_totals, state.change_squares, blocks)
            state.total += state.block_total
            state.block_total = state.block_squares = 0.0
    if state.count > 1:
        out.noise = math.sqrt(state.changes / (2 * (state.count - 1)))


class Allan(Kernel, name="allan"):
    """Allan deviation of a still sensor, with confidence limits and its five noise terms.

        adev(τ)² = mean of (average over τ - average over the τ before)² / 2
                 ≈ 3 Q²/τ² + N²/τ + (2 ln 2/π) B² + K² τ/3 + R² τ²/2

    Args:
        rate: Samples per second. Left out, it comes from the timestamps. With neither, the report's
            `rate` is NaN and rows stand in for seconds throughout.
        tau: Averaging times in seconds, which need `rate`. Left out, they are 1, 2, 4, ... samples.
        mend: Whether the report allows for three oddities. `spikes` are left out; they would add
            `spike_share` to the variance. If each sample comes for `hold` rows, `rate` and the
            curve are those of the new samples. If the input is `integrated`, as angles are, the
            curve is that of its change per second. `stuck_rows`, in runs of 64 or more equal
            samples, are only counted.

    Windows of up to 128 samples overlap fully, and the result is exact. Longer ones start at least
    64 times in their own length, which is approximate, and are rounded to a whole number of those
    strides. The output `noise` is the deviation at one sample, NaN until the second.

    The report has `adev` against `tau`, NaN where two windows do not yet fit, with 95% limits
    `adev_low` and `adev_high` from `freedom`. `wavelet_variance`, with `_low` and `_high`, is the
    Haar variance at scale 2τ. For input in units u, the terms are `quantisation` (Q, u·s),
    `noise_density` (N, u/√Hz), `bias_instability` (B, u), `random_walk` (K, u/√s) and `ramp`
    (R, u/s). One that the recording cannot identify is NaN and is named in `unidentified`; each
    has an upper `_bound`. `fitted_adev` is their curve, and a `misfit` far above 1 says that it
    does not describe the sensor. `moved` warns of a burst, a step or sustained motion; the
    steadiest stretch is from the time `steady_from` to `steady_to`, in seconds. `whole_numbers`
    says that the samples vary but have no fractions, as with raw counts.

    Gaps are closed up: the samples on either side become neighbours. That leaves white noise as it
    is, and overstates K by about half the share that is absent. `gaps` counts runs of missing
    samples and breaks in the timestamps, and `lost` the rows absent from those breaks.

    >>> allan = Allan(rate=100.0)
    >>> _ = allan.update_many(np.random.default_rng(0).normal(0, 0.5, 100_000))
    >>> report = allan.report()
    >>> round(report["noise_density"], 3), report["unidentified"]
    (0.05, 'quantisation, bias_instability, random_walk, ramp')
    """

    _accuracy = "exact to 128 samples, strided beyond"
    _is_reusable = True

    def __init__(
        self, rate: float | None = None, tau: ArrayLike | None = None, mend: bool = False
    ) -> None:
        mend = checks.flag("mend", mend)
        self._rate = None if rate is None else checks.number("rate", rate, "[1e-12, 1e12]")
        sizes = 2 ** np.arange(_OCTAVES, dtype=np.int64)
        if tau is not None:
            if self._rate is None:
                raise ParameterError("tau", "is in seconds, so it needs rate too")
            wanted = np.rint(checks.array("tau", tau, None) * self._rate)
            if not len(wanted) or wanted.min() < 1 or wanted.max() > _LARGEST_WINDOW:
                span = f"{1 / self._rate:g} s to {_LARGEST_WINDOW / self._rate:g} s"
                raise ParameterError("tau", f"must list times from {span}, not {tau!r}")
            sizes = wanted.astype(np.int64)
        levels, lags = cascade.place(sizes)
        self._sizes = np.unique(lags << levels)
        levels, lags = cascade.place(self._sizes)
        sums = ("pivot", "previous", "changes", "total", "block_total", "block_squares")
        super().__init__(
            _step,
            outputs=("noise",),
            params={**cascade.params(levels, lags), "mend": mend},
            state={
                **dict.fromkeys(("count", "last_row", "holes"), 0),
                **dict.fromkeys(sums, 0.0),
                **cadence.state(),
                **motion.state(),
                **cascade.state(levels),
                **mending.state(levels, mend),
            },
            work=cascade.work(),
            time="optional",
        )

    def _carry_over(self, changes: Any) -> None:
        if "tau" in changes or ("rate" in changes and self._arguments.get("tau") is not None):
            raise ValueError("the sums belong to their averaging times; create a new kernel")

    def describe(self, params: Fields, state: Fields) -> dict[str, Any]:
        from scipy.special import chdtri

        clock, sizes = cadence.describe(state), self._sizes.astype(np.float64)
        rate = self._rate or clock["rate"]
        pace = 1.0 if math.isnan(rate) else rate
        if params.mend and state.count % BLOCK:
            mending.close(state, state.count % BLOCK)
        variance = cascade.mean_squares(params, state.totals, state.squares, int(state.count))
        variance /= 2 * sizes**2
        hold = repeats.hold(state.run_counts[0])
        changes = mending.of_changes(params, state, sizes, variance)
        if changes is not None:
            variance, hold = changes * pace**2, repeats.Hold()
        elif hold.rows > 1:
            variance = mending.of_new_samples(hold, sizes, variance)
        freedom = matching.freedom(sizes / hold.rows, variance, state.count / hold.rows)
        low, high = (np.sqrt(variance * freedom / chdtri(freedom, p)) for p in (0.025, 0.975))
        tau, adev, duration = sizes / pace, np.sqrt(variance), state.count / pace
        points = matching.curve(tau, adev, freedom, duration, pace / hold.rows)
        # Any sample with a fraction would leave one in the sum of the squared changes.
        ends = np.array([state.pivot, state.previous, state.changes])
        was_jolted = changes is None and motion.was_jolted(state)
        return {
            "n": state.count,
            "rate": rate / hold.rows,
            "duration": duration,
            "mean": state.pivot + (state.total + state.block_total) / state.count,
            "gaps": state.holes + clock["dropouts"],
            "lost": clock["lost"],
            "moved": was_jolted or motion.sways(sizes / rate, adev, low, high),
            **calm.describe(state),
            "spikes": state.spikes,
            "spike_share": state.spike_power / state.clean_power if state.spikes else 0.0,
            "hold": hold.rows,
            "stuck_rows": mending.stuck_rows(state, hold),
            "integrated": changes is not None,
            "whole_numbers": bool(state.changes > 0 and not (ends % 1).any()),
            "tau": tau,
            "adev": adev,
            "adev_low": low,
            "adev_high": high,
            "freedom": freedom,
            "wavelet_variance": variance / 2,
            "wavelet_variance_low": low**2 / 2,
            "wavelet_variance_high": high**2 / 2,
            **terms.describe(matching.past_filter(points), tau),
        }
