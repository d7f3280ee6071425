"""Covariances of prices that tick at different times, and bounce.

Each symbol's prices are averaged within short cells of time. Its return runs from one cell in which
it ticked to the next, and is multiplied by every return of another symbol that touches those cells
(Hayashi and Yoshida, 2005). Any instant of common movement is then counted once, however the ticks
fall, and on the diagonal the products of neighbours cancel the bounce. Prices an hour
or more apart, as closes are, have too little bounce to repay the noise of that, and only returns
that overlap are multiplied.

Row i of `products` holds symbol i's returns times what the others had moved by when each ended, so
a return costs one pass along a row. A pair of returns that end together is shared half and half.
"""

import math
from typing import Any

import numpy as np

from ..core.checks import Floats
from ..core.step import Fields

_HALF_LIFE = 5 * 86_400e9  # nanoseconds of trading
_LEAST_HALF_LIFE = 1000.0  # cells
_LEAST_RETURNS = 20
_ABSENCE = 4 * 3600.0  # seconds
_FAR_APART = 3500e9  # nanoseconds between cells
_FACTOR_ROUNDS = 20
_BEST_LIKENESS = -0.1  # of neighbouring returns; bounce is then about a quarter of a cell's drift
_CELL_GAIN, _LEAST_CELL_SHARE = 0.1, 0.1
_OVERLAP = 2.0  # by which the products of neighbours raise the variance of an estimate


def state(count: int) -> dict[str, Any]:
    return {
        "cell_share": 0.5,  # of the longest cell
        "is_apart": 0,  # whether this cell came long after the last
        "age": 0.0,  # in half-lives
        "seconds": 0.0,  # of trading
        # `levels` adds up each symbol's log returns, and `earlier` is that before this cell.
        **dict.fromkeys(("levels", "earlier", "aged_at", "seen_at"), np.zeros(count)),
        **dict.fromkeys(("exposures", "returns", "squares"), np.zeros(count)),
        **dict.fromkeys(("products", "anchors"), np.zeros((count, count))),
    }


def advance(state: Fields, nanoseconds: float) -> None:
    state.age += min(nanoseconds / _HALF_LIFE, 1.0 / _LEAST_HALF_LIFE)
    state.seconds += nanoseconds / 1e9
    state.is_apart = nanoseconds >= _FAR_APART


def was_absent(state: Fields, own: int) -> bool:
    """Whether a symbol has missed so much trading that this tells nothing of its risk."""
    silence: float = state.seconds - state.seen_at[own]
    return silence > max(_ABSENCE, 10.0 * state.exposures[own] / max(state.returns[own], 1.0))


def anchor(state: Fields, own: int) -> None:
    """Start a symbol's next return in this cell."""
    for other in range(len(state.levels)):
        state.anchors[own, other] = state.levels[other] if state.is_apart else state.earlier[other]
    if state.returns[own] > 0.0 and not was_absent(state, own):  # it was only late to open
        state.exposures[own] += state.seconds - state.seen_at[own]
    state.seen_at[own] = state.seconds


def add_return(state: Fields, own: int) -> None:
    """Count the return by which a symbol's level has just moved, once all levels have."""
    change, kept = state.levels[own] - state.earlier[own], 0.5 ** (state.age - state.aged_at[own])
    _fit_cell(state, change, state.earlier[own] - state.anchors[own, own])
    is_apart = state.is_apart != 0
    for other in range(len(state.levels)):
        before, after = state.earlier[other], state.levels[other]
        overlap = 0.5 * (after + before) - state.anchors[own, other]
        state.products[own, other] = kept * state.products[own, other] + change * overlap
        state.anchors[own, other] = after if is_apart else before
    state.exposures[own] = kept * state.exposures[own] + state.seconds - state.seen_at[own]
    state.returns[own] = kept * state.returns[own] + 1.0
    state.squares[own] = kept * state.squares[own] + change * change
    state.aged_at[own], state.seen_at[own] = state.age, state.seconds


def _fit_cell(state: Fields, change: float, previous: float) -> None:
    """Short cells give more returns, and long ones less bounce. Seek the best of both."""
    if change != 0.0 and previous != 0.0:
        likeness = 2.0 / (change / previous + previous / change)
        push = (_BEST_LIKENESS - likeness) * _CELL_GAIN / len(state.levels)
        state.cell_share = min(max(state.cell_share * (1.0 + push), _LEAST_CELL_SHARE), 1.0)


def estimate(state: Fields) -> tuple[Floats, Floats]:
    """Covariances of a second's log returns, and correlations. NaN for a symbol with too few."""
    count = len(state.levels)
    covariance, correlation = np.full((2, count, count), np.nan)
    known = np.flatnonzero((state.returns >= _LEAST_RETURNS) & (state.squares > 0))
    if not len(known):
        return covariance, correlation
    among, kept = np.ix_(known, known), 0.5 ** (state.age - state.aged_at[known])
    products, exposures = state.products[among] * kept[:, None], state.exposures[known] * kept
    rates = (products + products.T) / np.minimum.outer(exposures, exposures)
    least = 0.02 * state.squares[known] / state.exposures[known]  # where bounce is nearly all
    np.fill_diagonal(rates, np.maximum(rates.diagonal(), least))
    deviations = np.sqrt(rates.diagonal())
    scales = np.outer(deviations, deviations)
    if np.isfinite(sample := rates / scales).all():
        covariance[among] = rates
        sizes = state.returns[known] / (1.0 if state.is_apart else _OVERLAP)
        correlation[among] = _shrunk(np.clip(sample, -1, 1), sizes)
    return covariance, correlation


def _shrunk(sample: Floats, sizes: Floats) -> Floats:
    """Correlations drawn towards those of their few real factors, as far as noise explains the gap.

    A factor is real if its eigenvalue is beyond Marchenko and Pastur's edge, and the intensity is
    Ledoit and Wolf's. `sizes` are each symbol's effective numbers of returns.
    """
    values, vectors = np.linalg.eigh(sample)
    is_real = values > (1 + math.sqrt(len(sample) * np.mean(1 / sizes))) ** 2
    factors = _explained(sample, vectors[:, is_real] * np.sqrt(values[is_real]))
    noise = ((1 - sample**2) ** 2 / np.minimum.outer(sizes, sizes)).sum()
    # The factors were fitted to the same noise, and their loadings have taken up this much of it.
    noise *= max(1 - 2 * is_real.sum() / max(len(sample) - 1, 1), 0)
    gap = ((sample - factors) ** 2).sum()
    share = min(noise / gap, 1.0) if gap > 0 else 0.0
    values, vectors = np.linalg.eigh(share * factors + (1 - share) * sample)
    valid = (vectors * np.maximum(values, 0)) @ vectors.T
    scales = np.sqrt(valid.diagonal())
    return np.asarray(valid / np.outer(scales, scales))


def _explained(sample: Floats, loadings: Floats) -> Floats:
    """The correlations that some factors explain, by principal axes from these first loadings.

    Principal components alone take each symbol's own variance for common, and so overstate them.
    """
    common = sample.copy()
    for _ in range(_FACTOR_ROUNDS if loadings.size else 0):
        np.fill_diagonal(common, np.minimum((loadings**2).sum(axis=1), 1.0))
        basis = np.linalg.qr(common @ loadings)[0]
        values, turn = np.linalg.eigh(basis.T @ common @ basis)
        loadings = basis @ turn * np.sqrt(np.maximum(values, 0))
    explained = loadings @ loadings.T
    np.fill_diagonal(explained, 1.0)
    return explained
