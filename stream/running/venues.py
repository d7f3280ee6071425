"""Measuring how much of a price's movement comes only from mixing its venues.

If two venues stand d apart, each move from one to the other is about d, and so the product of two
successive such moves is about d². At one level it averages zero, whatever the bid-ask bounce. The
sum of those products is therefore the part of the sum of squared moves that is due to `levels`.

A venue's own quotes may also stray from the best ones, to no side in particular. That shows as
moves onto a steady venue's quote which are far larger than that venue's own: `strays`.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ...kernels.native.program import compiled, schema
from .repeats import mixed

MOST_KEYS = 2**14
_PLACES = 2**17
_LARGEST_MOVE = 0.005  # so that a few bad prints, which are cleaned away, hide nothing
_HALF_LIFE = 256  # changes of venue, for the recent sums
_MEMORY = 20  # rows of a venue, by which it is judged steady
_STEADIER = 2.5  # in variance
_TIGHT = 1e-4  # a spread, as a share of the price
_SURE = 5.0  # standard errors
_LEVELS_SHARE = np.array([1 / 3, 1 / 2])  # of the squared moves: of the whole run, and recent
_STRAYS_SHARE = np.array([1 / 20, 1 / 10])
_PRICE, _MOVE, _CHANGES, _MOST_ROWS = range(4)  # in `last`
_SEEN, _VENUE, _BUSIEST = range(3)  # in `venues`
_SQUARES, _ZIGZAG, _LEVELS, _LEVELS_SQUARED, _STRAYS, _STRAYS_SQUARED = range(6)  # in `sums`
_RECENT = 6  # where the second set of those starts
_OWN_PRICE, _ROWS, _OWN_SQUARE, _MIXED_SQUARE = range(4)  # in `entries`; a pair has only its move


class _Tables(NamedTuple):
    # A row for each key.
    last: Any
    venues: Any
    sums: Any  # those of the whole run, and then the recent ones
    # An entry for each venue of a key, and each pair of them. A newcomer takes over its place.
    tags: Any
    entries: Any


class Mixture(NamedTuple):
    key: Any
    busiest: int  # the digest of the venue with most rows
    has_levels: bool  # or else only strays


def _blank(keys: int, places: int) -> _Tables:
    by_key = np.zeros((keys, 4)), np.zeros((keys, 3), np.int64), np.zeros((keys, 2 * _RECENT))
    return _Tables(*by_key, np.zeros(places, np.int64), np.zeros((places, 4)))


class Venues:
    """Measures how the venues of the first `MOST_KEYS` keys differ."""

    def __init__(self) -> None:
        self._tables = _blank(MOST_KEYS, _PLACES)
        self._slots: dict[Any, int] = {}

    def slots(self, keys: Sequence[Any]) -> Any:
        """Each key's row of the tables, or -1 if there is no room."""
        for key in keys:
            if key not in self._slots and len(self._slots) < MOST_KEYS:
                self._slots[key] = len(self._slots)
        return np.array([self._slots.get(key, -1) for key in keys], np.int64)

    def add(self, slots: Any, series: Any, venues: Any, prices: Any, spreads: Any) -> None:
        """Take some prices.

        `venues` are digests for each row, and `series` those of its key and venue together.

        `spreads` are those of quotes, and empty for trades.
        """
        adder()(slots, series, venues, prices, spreads, self._tables)

    def mixtures(self) -> Iterator[Mixture]:
        """The keys whose volatility is much inflated, over the whole run or lately."""
        sums = self._tables.sums[: len(self._slots)].reshape(-1, 2, _RECENT).transpose(2, 0, 1)

        def exceeds(part: int, share: Any) -> Any:
            is_sure = sums[part] > _SURE * np.sqrt(sums[part + 1])
            return is_sure & (sums[part] > share * sums[_SQUARES])

        # A steady trend also repeats its moves, but it does not turn back.
        has_levels = (exceeds(_LEVELS, _LEVELS_SHARE) & (sums[_ZIGZAG] < 0)).any(axis=1)
        has_strays, keys = exceeds(_STRAYS, _STRAYS_SHARE).any(axis=1), list(self._slots)
        for slot in np.flatnonzero(has_levels | has_strays).tolist():
            busiest = int(self._tables.venues[slot, _BUSIEST])
            yield Mixture(keys[slot], busiest, bool(has_levels[slot]))

    def busiest(self) -> list[int]:
        """The digests of the venues that have most rows, or tight quotes, of some key."""
        return sorted(set(self._tables.venues[: len(self._slots), _BUSIEST].tolist()))

    def snapshot(self) -> dict[str, Any]:
        tables, used = self._tables, np.flatnonzero(self._tables.tags)
        by_key = [table[: len(self._slots)] for table in tables[:3]]
        entries = {"tags": tables.tags[used], "entries": tables.entries[used]}
        return {"keys": list(self._slots), "by_key": by_key, **entries}

    def restore(self, saved: Mapping[str, Any]) -> None:
        self.slots(saved["keys"])
        for table, rows in zip(self._tables[:3], saved["by_key"], strict=True):
            table[: len(self._slots)] = rows
        used = saved["tags"] & (_PLACES - 1)
        self._tables.tags[used], self._tables.entries[used] = saved["tags"], saved["entries"]


@cache
def adder() -> Callable[..., int]:
    return compiled(_add, "i1", "i1", "i1", "f1", "f1", schema(_blank(0, 0)))


def _add(slots: Any, series: Any, venues: Any, prices: Any, spreads: Any, tables: Any) -> int:
    last, sums, entries = tables.last, tables.sums, tables.entries
    for row in range(len(prices)):
        key, price = slots[row], prices[row]
        if key < 0 or not 0.0 < price < 1e100:
            continue
        move = _move(last[key, _PRICE], price)
        levels = strays = 0.0
        if tables.venues[key, _SEEN] and tables.venues[key, _VENUE] != venues[row]:
            pair = _entry(tables, mixed(series[row], tables.venues[key, _VENUE]))
            levels, entries[pair, 0] = move * entries[pair, 0], move
            last[key, _CHANGES] += 1
        own = _entry(tables, series[row])
        if len(spreads):
            strays = _stray(entries, own, price, move)
        # Of quotes, a tight one counts for more, so that no stray venue is recommended.
        entries[own, _ROWS] += 1 / max(spreads[row] / price, _TIGHT) if len(spreads) else 1.0
        if entries[own, _ROWS] > last[key, _MOST_ROWS]:
            last[key, _MOST_ROWS], tables.venues[key, _BUSIEST] = entries[own, _ROWS], venues[row]
        has_changed = last[key, _CHANGES] > 0 or sums[key, _RECENT + _SQUARES] > 0
        for first in range(0, (1 + has_changed) * _RECENT, _RECENT):
            sums[key, first + _SQUARES] += move * move
            sums[key, first + _ZIGZAG] += move * last[key, _MOVE]
            if levels != 0.0 or strays != 0.0:
                sums[key, first + _LEVELS] += levels
                sums[key, first + _LEVELS_SQUARED] += levels * levels
                sums[key, first + _STRAYS] += strays
                sums[key, first + _STRAYS_SQUARED] += strays * strays
        if last[key, _CHANGES] == _HALF_LIFE:
            last[key, _CHANGES] = 0
            _halve_recent(sums, key)
        last[key, _PRICE], last[key, _MOVE] = price, move if move != 0.0 else last[key, _MOVE]
        tables.venues[key, _SEEN], tables.venues[key, _VENUE] = 1, venues[row]
    return 0


def _halve_recent(sums: Any, key: int) -> None:
    for part in range(_RECENT, 2 * _RECENT):
        sums[key, part] *= 0.5
    sums[key, _RECENT + _LEVELS_SQUARED] *= 0.5
    sums[key, _RECENT + _STRAYS_SQUARED] *= 0.5


def _stray(entries: Any, own: int, price: float, move: float) -> float:
    """By how much a squared move passes all that its venue explains, if that has been steady."""
    square = _move(entries[own, _OWN_PRICE], price) ** 2
    is_steady = entries[own, _MIXED_SQUARE] > _STEADIER * entries[own, _OWN_SQUARE]
    entries[own, _OWN_PRICE] = price
    entries[own, _OWN_SQUARE] += (square - entries[own, _OWN_SQUARE]) / _MEMORY
    entries[own, _MIXED_SQUARE] += (move * move - entries[own, _MIXED_SQUARE]) / _MEMORY
    return move * move - _STEADIER * square if is_steady else 0.0


def _move(before: float, price: float) -> float:
    if before == 0.0:
        return 0.0
    return min(max(2.0 * (price - before) / (price + before), -_LARGEST_MOVE), _LARGEST_MOVE)


def _entry(tables: Any, tag: int) -> int:
    place = tag & (_PLACES - 1)
    if tables.tags[place] != tag:
        tables.tags[place] = tag
        for column in range(4):
            tables.entries[place, column] = 0.0
    return place
