"""Running sums of x[t] x[t-k] for every lag k, with gaps and forgetting.

These are the pair moments of `core.moments`, one per lag, about a common pivot that follows the
mean. Samples wait in a block and are then added together, so each sum is read and written once
per block and the loop over lags vectorises. Blocks are cut by row count, never by batch.
"""

import math
from typing import Any

import numpy as np

from ..core import many, moments
from ..core.checks import Floats
from ..core.step import Fields
from ..native.intrinsics import fma, rarely

BLOCK = 64
_AGES = np.arange(BLOCK + 1.0)
_LANES = 32  # lags whose sums stay in vector registers for a whole block


def params(forgetting: float) -> dict[str, Any]:
    weights = forgetting**_AGES
    return {
        "forgetting": forgetting,
        "forgets": forgetting < 1,
        "age_weights": weights,
        "block_weight": np.add.reduce(weights[:BLOCK]),
    }


def state(lags: int) -> dict[str, Any]:
    return {
        "waiting": 0,
        "last_lag": lags,
        "pivot": 0.0,
        "recent": np.full(BLOCK + lags, np.nan),  # newest first; the block fills from its end
        "pair_counts": np.zeros(lags),  # these three start at lag 1
        "pair_sums": np.zeros(lags),
        "pair_products": np.zeros(lags),
    }


def work(lags: int) -> dict[str, Any]:
    lanes = min(_LANES, lags + -lags % 4)
    return {
        "centred": np.zeros(BLOCK + lags + -lags % lanes),  # padded to whole lanes
        "block_sums": np.zeros(1 + lags),
        "parts": np.zeros(4),
        "lanes": np.zeros(lanes),
    }


def collect(row: Fields, state: Fields) -> bool:
    """Put this row's sample in the block, and say whether the block is now full."""
    waiting = state.waiting + 1
    state.recent[BLOCK - waiting], state.waiting = row.x, waiting
    return rarely(waiting == BLOCK)


def add_block(row: Fields, params: Fields, state: Fields, pivot: float) -> None:
    lags = len(state.pair_products)
    decay = params.age_weights[BLOCK]
    # Up to a bound that the compiler does not know. It would otherwise keep every lag's sums in
    # registers, and leave none for what changes on each row.
    for k in range(state.last_lag):
        sums = state.pivot, state.pair_counts[k], state.pair_sums[k], state.pair_products[k]
        _, count, total, product = moments.about(sums, pivot)
        state.pair_counts[k], state.pair_sums[k] = decay * count, decay * total
        state.pair_products[k] = decay * product
    for i in range(BLOCK + lags):
        row.centred[i] = state.recent[i] - pivot
    _sum_blocks(row, params)
    if math.isnan(row.block_sums[0]):
        _add_pairs_with_gaps(row, params, state)
    else:
        _add_pairs(row, params, state)
    for back in range(1, lags + 1):
        state.recent[BLOCK + lags - back] = state.recent[lags - back]
    state.pivot, state.waiting = pivot, 0


def _weight(params: Fields, age: int) -> float:
    return params.age_weights[age] if params.forgets else 1.0


def _sum_blocks(row: Fields, params: Fields) -> None:
    """The weighted sum of the block of samples that starts at each lag, from the last lag back.

    Any missing sample makes the first one NaN.
    """
    lags, parts = len(row.block_sums) - 1, row.parts
    for i in range(len(parts)):
        parts[i] = 0.0
    for age in range(0, BLOCK, len(parts)):
        for i in range(len(parts)):
            parts[i] = fma(_weight(params, age + i), row.centred[lags + age + i], parts[i])
    row.block_sums[lags] = total = (parts[0] + parts[1]) + (parts[2] + parts[3])
    for back in range(1, lags + 1):
        lag = lags - back
        change = fma(-_weight(params, BLOCK), row.centred[lag + BLOCK], row.centred[lag])
        row.block_sums[lag] = total = fma(_weight(params, 1), total, change)


def _add_pairs(row: Fields, params: Fields, state: Fields) -> None:
    """Add a block's lagged products, when it has no missing sample.

    With every sample present, the count and the later sample's sum are alike for all lags.
    """
    add_products(row, params, 1, state.pair_products)
    for k in range(len(state.pair_products)):
        state.pair_counts[k] += params.block_weight
        state.pair_sums[k] += row.block_sums[0] + row.block_sums[k + 1]


def add_products(row: Fields, params: Fields, power: int, sums: Fields) -> None:
    """Add the block's products of `row.centred` at each lag, with the weights to a power 1 or 2."""
    lanes = row.lanes
    for first in range(0, len(sums), len(lanes)):
        for k in range(len(lanes)):
            lanes[k] = 0.0
        for part in range(BLOCK // 4):
            _add_four_ages(row, params, power, part // 4 * 16 + part % 4, first)
        for k in range(len(lanes)):
            if first + k < len(sums):
                sums[first + k] += lanes[k]


def _add_four_ages(row: Fields, params: Fields, power: int, youngest: int, first: int) -> None:
    """Add the products of four samples with all their lags.

    Ages four apart pair with the same vectors of earlier samples, so those are loaded once.
    """
    for k in range(len(row.lanes)):
        total = 0.0  # apart from the lane, so that a few lanes need not wait for each product
        for i in range(4):
            age = youngest + 4 * i
            weight = _weight(params, age)
            later = (weight if power == 1 else weight * weight) * row.centred[age]
            total = fma(later, row.centred[age + first + k + 1], total)
        row.lanes[k] += total


def _add_pairs_with_gaps(row: Fields, params: Fields, state: Fields) -> None:
    for age in range(BLOCK):
        later, weight = row.centred[age], _weight(params, age)
        for k in range(len(state.pair_products)):
            earlier = row.centred[age + k + 1]
            present = not math.isnan(later + earlier)
            state.pair_counts[k] += weight if present else 0.0
            state.pair_sums[k] += weight * (later + earlier) if present else 0.0
            state.pair_products[k] += weight * later * earlier if present else 0.0


def centred_products(params: Fields, state: Fields, squares: moments.Moments) -> Floats:
    """Σ (x[t] - mean)(x[t-k] - mean) from lag 1, with the samples still waiting in the block."""
    sums = state.pivot, state.pair_counts, state.pair_sums, state.pair_products
    added: Floats = params.age_weights[state.waiting] * moments.centred_product(sums, squares)
    offset = 0.5 * squares[moments.SUM] / squares[moments.COUNT]
    centred = (state.recent - squares[moments.PIVOT]) - offset
    return added + waiting_products(centred, params.age_weights, state.waiting)


def pair_weights(params: Fields, state: Fields) -> Floats:
    """The total weight of the pairs in `centred_products`, from lag 1."""
    added: Floats = params.age_weights[state.waiting] * state.pair_counts
    present = np.isfinite(state.recent).astype(np.float64)
    return added + waiting_products(present, params.age_weights, state.waiting)


def waiting_products(values: Floats, weights: Floats, waiting: Any) -> Floats:
    """Weighted sums of products from lag 1, over the rows in the block. NaN counts as zero.

    `values` has one for each of `state.recent`, and `weights` one for each age.
    """
    rows = many.by_record(np.where(np.isnan(values), 0.0, values)).reshape(-1, len(values))
    lags, counts = len(values) - BLOCK, np.ravel(waiting)
    sums = np.zeros((len(rows), lags))
    for count in set(counts.tolist()) - {0}:
        own = rows[is_own := counts == count, BLOCK - count :].copy()
        earlier = np.ndarray((len(own), lags, count), float, own, 8, (own.strides[0], 8, 8))
        sums[is_own] = np.vecdot(earlier, (weights[:count] * own[:, :count])[:, None])
    return sums.T.reshape(lags, *np.shape(waiting))


def products_of(recent: Floats, squares: moments.Moments, weights: Floats, lags: int) -> Floats:
    """The same sums directly, over the first `len(weights)` of `recent`, which is newest first."""
    if not len(weights):
        return np.zeros(lags)
    offset = 0.5 * squares[moments.SUM] / squares[moments.COUNT]
    centred = np.zeros(len(weights) + lags)
    centred[: len(recent)] = (recent - squares[moments.PIVOT]) - offset
    centred[np.isnan(centred)] = 0.0
    return np.correlate(centred[1:], weights * centred[: len(weights)], "valid")
