"""What a book of long and short positions may lose over a span of clock time."""

import math
from collections.abc import Iterator, Mapping
from numbers import Real
from typing import Any

import numpy as np

from ..core.checks import Floats, ParameterError
from ..core.kernel import Kernel
from ..core.step import Fields
from ..core.timestamps import Duration
from ..native.driver import NO_TIME
from ..native.intrinsics import rarely
from . import clock, covariance, grid, spans, trials

_MOST_POSITIONS = 2000
_LONGEST_CELL = 20e9  # nanoseconds
_LARGE_NEWCOMER = 0.1  # of the gross value that has prices
_STALE_SPACINGS = 10.0
_NOTABLE_SPANS = 10.0
_CROWDED = 20  # moves
_FROZEN_PACES = 100.0  # usual times between moves


def _step(row: Fields, params: Fields, state: Fields, out: Fields) -> None:
    price, place = row.values[0], row.values[1]
    if rarely(not 1.0 <= place <= len(params.values)):
        state.others += 1
    elif price > 0.0:
        if rarely(row.time >= state.cell_end):
            _end_cell(params, state, out)
            _start_cell(row, params, state)
        _gather(state, int(place) - 1, price, row.time)
        # Bars share a stamp. Once all have come, the forecast need not wait for the next.
        if rarely(state.gathering == len(params.values) and row.time == state.cell_start):
            _end_cell(params, state, out)
    out.value_at_risk, out.expected_shortfall = state.value_at_risk, state.expected_shortfall


def _start_cell(row: Fields, params: Fields, state: Fields) -> None:
    if clock.opens_session(row, params, state):
        spans.open_session(params, state, row.time)
        for own in range(len(params.values)):
            state.log_prices[own] = math.nan
    elif state.cell_start != NO_TIME:
        covariance.advance(state, float(row.time - state.cell_start))
    if state.cell_last != NO_TIME and row.time - state.cell_last > params.span / trials.STEPS:
        spans.forecast(params, state, row.time)  # from now, though some bars may never come
    state.cell_start, state.cell_end = row.time, row.time + int(params.cell * state.cell_share)


def _gather(state: Fields, own: int, price: float, time: int) -> None:
    if state.price_counts[own] == 0.0 and state.gathering < len(state.gatherers):
        state.gatherers[state.gathering] = own
        state.gathering += 1
    if price != state.prices[own]:
        state.grid_steps[own] = grid.step(state.grid_steps[own], price - state.prices[own])
        state.prices[own], state.moved_at[own] = price, state.seconds
        state.price_moves[own] += 1
    state.price_sums[own] += price
    state.price_counts[own] += 1.0
    state.cell_last = time


def _end_cell(params: Fields, state: Fields, out: Fields) -> None:
    """Move the book, and the covariances, by the mean prices of the symbols that ticked."""
    if state.gathering == 0:
        return
    state.joining = 0.0
    for i in range(state.gathering):
        _move_level(params, state, state.gatherers[i])
    for i in range(state.gathering):
        own = state.gatherers[i]
        if math.isnan(state.log_prices[own]):
            covariance.anchor(state, own)
        else:
            covariance.add_return(state, own)
    for i in range(state.gathering):
        own = state.gatherers[i]
        state.earlier[own] = state.levels[own]
        state.log_prices[own] = math.log(state.price_sums[own] / state.price_counts[own])
        state.price_sums[own] = state.price_counts[own] = 0.0
    state.gathering = 0
    if state.joining > _LARGE_NEWCOMER * state.priced_value:
        spans.relearn(state)
    spans.take(params, state, out, state.cell_last, state.profit)


def _move_level(params: Fields, state: Fields, own: int) -> None:
    change = math.log(state.price_sums[own] / state.price_counts[own]) - state.log_prices[own]
    if not math.isnan(change):
        state.levels[own] += change
        state.profit += params.values[own] * change
    if state.cells[own] == 0:
        state.priced_value += abs(params.values[own])
        state.first_seen_at[own] = state.seconds
    if state.cells[own] == 0 or covariance.was_absent(state, own):
        state.joining += abs(params.values[own])
        state.absences[own] += state.seconds - state.seen_at[own]
    state.cells[own] += 1
    rounding = (params.values[own] * min(state.grid_steps[own] / state.prices[own], 1.0)) ** 2
    state.rounding += rounding - state.roundings[own]
    state.roundings[own] = rounding


def _coverage(params: Fields, state: Fields, silence: Floats) -> Floats:
    """The share of the trading so far in which each symbol has had prices."""
    missed = np.where(state.cells > 0, state.absences + silence, state.seconds)
    # Symbols come one by one as a run starts, which is no gap in their history.
    missed = np.where(missed > _NOTABLE_SPANS * params.span / 1e9, missed, 0.0)
    coverage = np.maximum(1 - missed / max(state.seconds, 1e-9), 0.0)
    # Rows that are sorted by symbol fall into one cell, and do not show it.
    return np.where((state.cells <= 2) & (state.price_moves > _CROWDED), np.nan, coverage)


def _flattened(table: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """A nested table's entries, by their whole paths.

    TOML takes the dot in a symbol such as BRK.B for a table.
    """
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _checked(positions: Any) -> dict[str, float]:
    if not isinstance(positions, Mapping):
        form = "must give the value held in each symbol, as in { AAA = 250000, BBB = -100000 }"
        raise ParameterError("positions", form)
    held = dict(_flattened(positions))
    for key, value in held.items():
        if isinstance(value, bool) or not isinstance(value, Real) or not abs(float(value)) < 1e18:
            raise ParameterError("positions", f"gives {key!r} {value!r}, which is no sum of money")
    held = {key: float(value) for key, value in held.items() if value}
    if len(held) > _MOST_POSITIONS:
        problem = f"must hold at most {_MOST_POSITIONS:,} symbols, not {len(held):,}"
        raise ParameterError("positions", problem)
    return held


class Portfolio(Kernel, name="portfolio"):
    """Value at risk and expected shortfall of a book, in its currency, from its symbols' prices.

        profit = Σ value held * log return

    The book's own profit is modelled as `Horizon` models a log price, with the same outputs and
    backtest. So the risk rests on no matrix, and a hedge counts for what it has been worth.

    Args:
        positions: The value held in each key, negative if short. It is taken to stay the same.
        span: A duration such as "5m".
        risk_level: The probability of a loss beyond the value at risk.
        gap: A duration. It defines the book's session breaks, as for `Horizon`.
        stale: A duration. A position is `stale` if it has had no price for so long while others
            traded, and for ten of its usual spacings; or the same price for far longer.
        time_zone: The zone of the day's pattern; by default that of the stamps.

    All keys share one state, of 16 bytes for each pair of positions. Outside a graph, a second
    input is the place of the row's key among the positions, from 1. Rows of `others` are skipped.

    In the order of `symbols`, the report has each position's `share` of the book's variance, which
    is negative for a hedge, and `volatility` over a span, and a matrix of `correlation`. These come
    from about the last five days of trading, and do not fade when ticks are not synchronous. The
    risk leaves out the positions listed as `unpriced`, and understates those that are `stale`.
    `coverage` is the share of the trading so far in which each has had prices.

    >>> rng = np.random.default_rng(1)
    >>> market = rng.normal(0, 1e-4, 100_000).cumsum()
    >>> places = rng.integers(1, 3, 100_000)
    >>> book = Portfolio({"AAA": 1e6, "BBB": -4e5})
    >>> _ = book.update_many(np.c_[np.exp(market), places], time=np.arange(100_000))
    >>> book.report()["share"].round(1)
    array([ 1.7, -0.7])
    """

    _accuracy = "approximate: a model, with a tail from a histogram"
    _learned_under = ("risk_level", "span")
    _watched_key = ""

    def __init__(
        self,
        positions: Mapping[str, float],
        span: Duration = "5m",
        risk_level: float = 0.01,
        gap: Duration | None = "30m",
        stale: Duration = "5m",
        time_zone: str | None = None,
    ) -> None:
        held = self._arguments["positions"] = _checked(positions)
        self._roster, count = tuple(held), len(held)
        params = spans.params(span, risk_level, gap, time_zone)
        super().__init__(
            _step,
            inputs=2,
            outputs=spans.OUTPUTS,
            params={
                **params,
                "is_level": True,
                "cell": min(params["span"] / (1.5 * trials.STEPS), _LONGEST_CELL),
                "stale": clock.length("stale", stale) / 1e9,
                "values": np.array(list(held.values())),
            },
            state={
                **dict.fromkeys(("cell_start", "cell_last", "cell_end"), NO_TIME),
                **dict.fromkeys(("gathering", "others"), 0),
                **dict.fromkeys(("profit", "priced_value", "joining"), 0.0),
                **dict.fromkeys(("gatherers", "cells", "price_moves"), np.zeros(count, np.int64)),
                **dict.fromkeys(("price_sums", "price_counts", "first_seen_at"), np.zeros(count)),
                **dict.fromkeys(("moved_at", "grid_steps", "roundings"), np.zeros(count)),
                "absences": np.zeros(count),  # seconds of trading
                **dict.fromkeys(("prices", "log_prices"), np.full(count, np.nan)),
                **spans.state(risk_level),
                **covariance.state(count),
            },
            time="required",
        )
        self._step.expect_absent(_step, 0)

    def describe(self, params: Fields, state: Fields) -> dict[str, Any]:
        rates, correlation = covariance.estimate(state)
        volatility = np.sqrt(rates.diagonal() * params.span / 1e9)
        parts = params.values * (np.nan_to_num(rates) @ params.values)
        shares = parts / parts.sum() if parts.sum() > 0 else np.full(len(parts), np.nan)
        is_waiting = state.price_counts > 0
        silence = np.where(is_waiting, 0.0, state.seconds - state.seen_at)
        spacing = (state.seen_at - state.first_seen_at) / np.maximum(state.cells - 1, 1)
        is_priced = is_waiting | (state.cells > 0)
        is_stale = is_priced & (silence > np.maximum(params.stale, _STALE_SPACINGS * spacing))
        frozen = state.seconds - state.moved_at
        pace = (state.moved_at - state.first_seen_at) / np.maximum(state.price_moves - 1, 1)
        is_frozen = is_priced & (frozen > np.maximum(6 * params.stale, _FROZEN_PACES * pace))
        is_stale, silence = is_stale | is_frozen, np.where(is_frozen, frozen, silence)
        return {
            **spans.describe(params, state),
            "symbols": list(self._roster),
            "positions": params.values,
            "share": np.where(np.isnan(volatility), np.nan, shares),
            "volatility": volatility,
            "correlation": correlation.round(4),
            "silence": np.where(is_priced, silence, np.nan),
            "coverage": _coverage(params, state, np.where(is_stale, silence, 0.0)),
            "last_price_time": state.last_stamp / 1e9 if state.stamps else math.nan,
            "unpriced": [key for key, has in zip(self._roster, is_priced, strict=True) if not has],
            "stale": [key for key, stale in zip(self._roster, is_stale, strict=True) if stale],
            "others": state.others,
        }
