"""Prices that can be trusted, from trades and quotes that cannot."""

import math
from typing import Any

import numpy as np

from ..core import checks, many
from ..core.kernel import Kernel
from ..core.step import Fields
from ..core.timestamps import Duration
from ..native.driver import NO_TIME
from . import clock, quotes, screening


class MidPrice(Kernel, name="mid_price"):
    """The middle of a quote, from the inputs bid and ask, and its `spread` as a share of that.

        value = (bid + ask) / 2

    Args:
        widest: Remove a quote whose spread is over so many times the usual one and over 1%, if only
            one side has moved, or whose ask is 100 times its bid. These count as `wide`.
        offset: As for `CleanPrice`.

    A quote gives NaN if a side is missing, if a side is zero or negative (counted in
    `nonpositive`) or if the bid is above the ask (`crossed`). A bid equal to the ask is valid.
    There is no warm-up. The report's `spread` is the mean over valid quotes.

    >>> MidPrice().update_many([[99.0, 101.0], [102.0, 101.0], [0.0, 101.0]])["value"]
    array([100.,  nan,  nan])
    """

    def __init__(self, widest: float | None = None, offset: float = 0.0) -> None:
        super().__init__(
            quotes.step,
            inputs=("bid", "ask"),
            outputs=("value", "spread"),
            params={
                "widest": math.inf
                if widest is None
                else checks.number("widest", widest, "(1, 1e6]"),
                "offset": checks.number("offset", offset, "[0, 1e15]"),
            },
            state=quotes.state(),
        )

    def describe(self, params: Fields, state: Fields) -> dict[str, Any]:
        screened = {"wide": state.wide, "negative": state.negative}
        return {
            "nonpositive": state.nonpositive,
            "crossed": state.crossed,
            "spread": np.divide(state.spreads, state.quotes),
            **(screened if params.widest < math.inf else {}),
        }


class CleanPrice(Kernel, name="clean_price"):
    """Prices as they came, with NaN in place of those that are zero, negative or spikes.

    A move is the higher of two prices over the lower, less 1. A price is withheld if its

        move from the last good price > max(threshold * typical move, least_move)

    until enough prices in a row have each been nearer to the one before than to the last good one.
    The move is then a real `jump`, and the prices that it cost are `delayed`. Otherwise they were
    `spikes`. `adjusted` is the price to take returns from: it carries on level over a likely split.

    Args:
        threshold: The largest move that passes at once, in typical moves.
        least_move: A move up to this size always passes; 0.005 is half a percent.
        gap: A duration. The first price after a session break, as `LogReturn` defines it, passes.
        confirm: The prices that prove a new level, or two that span a minute. Above 2, a tenfold
            move needs five times as many, a session that opens far away must be proved too, and
            first prices that the next ones outnumber are `bad_starts`, which give no return.
            Daily prices then pass at once, unless they move as in a split or nearly twofold.
        splits: Whether a move overnight near a ratio such as 2, 3/2 or 1/10 is a split. With
            `confirm` above 2, so is any lasting hundredfold move. The report has the last `split`.
        offset: Is added to every price, for `adjusted` too, as for a spread that crosses zero. If
            it is far above the prices, log returns are their differences divided by it.

    The typical move is the mean of about the last 100 that passed and were not zero. It starts at
    `least_move`, so there is no warm-up. A missing price changes nothing. `round_trips` counts
    jumps that were undone within 100 rows, and `negative` the different prices below zero. The
    last `pending` spikes may yet prove real.

    >>> prices = [100.0, 100.1, 1001.0, 100.2, 0.0, 120.0, 120.1]
    >>> CleanPrice().update_many(prices)["value"]
    array([100. , 100.1,   nan, 100.2,   nan,   nan, 120.1])
    """

    def __init__(
        self,
        threshold: float = 15.0,
        least_move: float = 0.005,
        gap: Duration | None = None,
        confirm: int = 2,
        splits: bool = True,
        offset: float = 0.0,
    ) -> None:
        least_move = checks.number("least_move", least_move, "(0, 1]")
        confirm = checks.whole("confirm", confirm, least=2, most=10_000)
        super().__init__(
            screening.step,
            outputs=("value", "adjusted"),
            params={
                "threshold": checks.number("threshold", threshold, "(1, 1e6]"),
                "least_move": least_move,
                "confirm": confirm,
                "checked_start": confirm if confirm > 2 else 0,  # prices of a session
                "splits": checks.flag("splits", splits),
                "offset": checks.number("offset", offset, "[0, 1e15]"),
                **clock.session_params(gap),
            },
            state=screening.state(least_move),
            time="ignored" if gap is None else "optional",
        )

    @many.at_once
    def describe(self, params: Fields, state: Fields) -> dict[str, Any]:
        counts = ("nonpositive", "spikes", "jumps", "delayed", "bad_starts", "round_trips")
        return {
            **{name: getattr(state, name) for name in (*counts, "negative", "splits", "split")},
            "split_time": many.pick(state.split_time != NO_TIME, state.split_time / 1e9),
            "pending": many.pick(state.suspect > 0, state.run, 0),
            "pending_move": state.suspect / state.price - 1,
            "price": state.price - params.offset,
            "offset": params.offset,
        }
