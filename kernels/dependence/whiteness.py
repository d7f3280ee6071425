"""A test of whiteness that may be looked at on every row.

For white noise, the sum of products at each lag is a martingale. Each is set against the squares of
its own increments, so that heavy tails and clustered volatility count for nothing, and never
against less than independent noise would give, which guards against skew. The evidence is a
weighted mean over the lags of Robbins's normal mixture.

An increment is what a whole block of `lag_products` adds, which costs next to nothing. That would
waste the evidence in a block that is a large part of the whole, as the first few and loud bursts
are, so there each product is an increment.
"""

import math
from typing import Any

import numpy as np

from ..core import many, moments, sequential
from ..core.checks import Floats
from ..core.moments import COUNT, PRODUCT
from ..core.step import Fields
from ..native.intrinsics import fma, rarely
from . import lag_products
from .autocovariance import SQUARES, Estimate
from .lag_products import BLOCK

_MANY = 32  # blocks
_LARGEST = 1e150  # product; the square of more would overflow


def state(lags: int) -> dict[str, Any]:
    """The starting state.

    The test has its own sums, since a checkpoint may have rows from before there was one.
    """
    return {
        "tested_from": -1,  # the rows that it has not seen, once that is known
        "is_in_blocks": False,
        "settled_spread": 0.0,  # the centred squares when the last block ended
        "settled": np.zeros(lags),  # and the centred products
        "drifts": np.zeros(lags),
        "variations": np.zeros(lags),
    }


def before_sample(row: Fields, params: Fields, state: Fields) -> None:
    if rarely(state.waiting == BLOCK - 1):
        squares = moments.load(state.near, SQUARES)
        spread = moments.centred_product(squares, squares)
        added = spread - params.age_weights[BLOCK - 1] * state.settled_spread
        is_young = state.rows - max(state.tested_from, 0) <= _MANY * BLOCK
        state.is_in_blocks = not is_young and _MANY * added < spread
        if rarely(not state.is_in_blocks):
            _add_squared_products(row, params, state)


def after_sample(params: Fields, state: Fields) -> None:
    if rarely(state.waiting == 0):
        _add_block(params, state)


def _add_squared_products(row: Fields, params: Fields, state: Fields) -> None:
    """Add the squared products of the block that this row is about to end."""
    mean, squares = moments.mean(moments.load(state.near, SQUARES)), row.centred
    state.recent[0] = row.x  # where it is about to go
    for i in range(len(state.recent)):
        square = (state.recent[i] - mean) ** 2
        squares[i] = 0.0 if math.isnan(square) else min(square, _LARGEST)
    for k in range(len(state.variations)):
        state.variations[k] *= params.age_weights[BLOCK] ** 2
    lag_products.add_products(row, params, 2, state.variations)


def _add_block(params: Fields, state: Fields) -> None:
    decay, squares = params.age_weights[BLOCK], moments.load(state.near, SQUARES)
    # The pivot has just moved to the mean, so the products are centred already.
    fading, share = (decay * decay, 1.0) if state.is_in_blocks else (1.0, 0.0)
    for k in range(state.last_lag):  # as in `lag_products.add_block`
        gain = fma(-decay, state.settled[k], state.pair_products[k])
        state.settled[k] = state.pair_products[k]
        state.drifts[k] = fma(decay, state.drifts[k], gain)
        size = share * min(abs(gain), _LARGEST)
        state.variations[k] = fma(size, size, fading * state.variations[k])
    if rarely(state.tested_from < 0):
        state.tested_from = 0 if state.rows == BLOCK else state.rows
        for k in range(len(state.settled) if state.tested_from else 0):
            state.drifts[k] = state.variations[k] = 0.0
    state.settled_spread = squares[PRODUCT]


def of_stream(params: Fields, state: Fields, estimate: Estimate) -> Any:
    """The p-value, with the samples that still wait in the block."""
    forgetting = params.forgetting
    squares, decay = moments.load(state.near, SQUARES), params.age_weights[state.waiting]
    drifts = lag_products.centred_products(params, state, squares)
    drifts += decay * (state.drifts - state.settled)
    sizes = (state.recent - estimate.mean) ** 2 / estimate.variance
    variations = np.square(decay) * state.variations / estimate.variance / estimate.variance
    variations += lag_products.waiting_products(sizes, params.age_weights**2, state.waiting)
    tested = state.rows - np.maximum(state.tested_from, 0)
    pairs = lag_products.pair_weights(params, state) * state.weight_squares / squares[COUNT]
    if forgetting < 1:
        pairs *= (1 - np.power(forgetting, 2 * tested)) / (1 - np.power(forgetting, 2 * state.rows))
    else:
        pairs *= tested / state.rows
    renewals = tested * (1 - forgetting)
    p_value = _p_value(drifts / estimate.variance, np.maximum(variations, pairs), renewals)
    return many.pick((state.tested_from < 0) & (state.rows >= BLOCK), 1.0, p_value)


def of_window(state: Fields, estimate: Estimate) -> float:
    lags, recent = len(estimate.acf) - 1, np.roll(state.samples, -state.position)[::-1]
    variations = _squared_products(recent, np.ones(len(recent)), estimate, lags)
    drifts = np.nan_to_num(estimate.acf[1:]) * estimate.n
    return _p_value(drifts, np.maximum(variations, estimate.n), state.rows / len(recent))


def _squared_products(recent: Floats, weights: Floats, estimate: Estimate, lags: int) -> Floats:
    """Sums of squared products over the first `len(weights)` of `recent`, over variance²."""
    if not len(weights):
        return np.zeros(lags)
    squares = np.zeros(len(weights) + lags)
    squares[: len(recent)] = (recent - estimate.mean) ** 2 / estimate.variance
    squares[np.isnan(squares)] = 0.0
    return np.correlate(squares[1:], weights * squares[: len(weights)], "valid")


def _p_value(drifts: Floats, variations: Floats, renewals: float) -> float:
    """The sequential p-value.

    `renewals` is how many times over the rows in memory have been replaced.
    """
    early = np.arange(1.0, len(drifts) + 1) ** -2
    weights = many.shared((early / early.sum() + 1 / len(drifts)) / 2, renewals)
    evidence = np.logaddexp.reduce(np.log(weights) + sequential.mixed_drifts(drifts, variations))
    p_value: float = many.each(_after_renewals, evidence, renewals)
    return p_value


def _after_renewals(evidence: float, renewals: float) -> float:
    # Each renewal is a new test. These shares of the level add up to 1 over all of them.
    share = 1 / ((1 + renewals) * (1 + math.log1p(renewals)) ** 2)
    return float(sequential.p_value(evidence + math.log(share)))
