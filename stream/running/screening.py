"""Checks on rows of prices, by the columns that come beside them: ids and venues."""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from ...connectors.batch import Batch, Labels
from ...connectors.doubts import Doubts
from ...connectors.errors import quote
from ...connectors.parsing import conditions, names
from ...connectors.parsing.asides import ANY_ID, COLUMNS, TRADE_ID, VENUE
from ...connectors.parsing.converter import Converter
from ..reporting.doubts import Doubt
from . import repeats, venues
from .repeats import Repeats
from .stage import Saved, Stage
from .venues import Mixture, Venues

_LONG_ECHO = 10  # rows
_MANY_NAMES = 2 * venues.MOST_KEYS
_SHOWN = 3


def without_asides(batch: Batch) -> Batch:
    if batch.columns.keys().isdisjoint(COLUMNS):
        return batch
    return Batch(
        {name: column for name, column in batch.columns.items() if name not in COLUMNS},
        {name: mask for name, mask in batch.present.items() if name not in COLUMNS},
    )


def warm() -> None:
    repeats.finder()
    repeats.stirrer()
    repeats.mixer()
    venues.adder()


class Screen(Stage):
    """Drops rows that were sent again, and watches for venues that should not be mixed.

    `found` has the doubts about venues, which may pass. It may be read from any thread.
    """

    def __init__(
        self, doubts: Doubts, converters: Callable[[], list[Converter]], where: str | None
    ) -> None:
        self.replayed = 0
        self.found: list[Doubt] = []
        self._doubts, self._converters, self._where = doubts, converters, where
        self._repeats: Repeats | None = None
        self._venues: Venues | None = None
        self._venue_names: dict[int, str] = {}
        self._titles: dict[str, str] = {}  # what the data calls the columns
        self._tables: dict[str, tuple[Any, Any]] = {}  # the last names, and what they became

    def start(self, blank: Batch) -> Batch:
        return without_asides(blank)

    def clean(self, batch: Batch) -> Batch:
        """The rows that are not repeats, with only the graph's columns."""
        columns, rows = batch.columns, without_asides(batch)
        if rows is batch or not len(batch):
            return rows
        keys = columns.get("key") or Labels.repeat(None, len(batch))
        series = self._by_row("key", keys, _digests)
        if VENUE in columns:
            places = self._by_row("venue", columns[VENUE], self._name_venues)
            repeats.mixer()(series, places)
        is_repeat = self._find_repeats(columns, rows, series)
        if VENUE in columns:
            self._venues = self._venues or Venues()
            prices, spreads = _prices(rows)
            prices = prices if is_repeat is None else np.where(is_repeat, 0.0, prices)
            slots = self._by_row("slot", keys, self._venues.slots)
            self._venues.add(slots, series, places, prices, spreads)
        return rows if is_repeat is None else rows[~is_repeat]

    def look(self) -> None:
        """Bring `found` up to date. Ask between batches."""
        mixtures = sorted(self._venues.mixtures(), key=str) if self._venues else []
        had_doubt, self.found = bool(self.found), [self._mixed(mixtures)] if mixtures else []
        if self.found and not had_doubt:
            self._doubts.announce(f"doubt: {self.found[0]['text']}")

    def snapshot(self) -> dict[str, Any]:
        if not (self._repeats or self._venues):
            return {}
        saved = {
            "replayed": self.replayed,
            "repeats": self._repeats and self._repeats.snapshot(),
            "venues": self._venues and self._venues.snapshot(),
            "venue_names": list(self._names_of_busiest().values()),
            "titles": {column: self._title(column) for column in (VENUE, "key")},
        }
        return {"screen": saved}

    def restore(self, saved: Saved) -> None:
        if (own := saved.get("screen")) is None:
            return
        self.replayed, self._titles = own["replayed"], dict(own["titles"])
        self._name_venues(own["venue_names"])
        if own["repeats"] is not None:
            self._repeats = Repeats()
            self._repeats.restore(own["repeats"])
        if own["venues"] is not None:
            self._venues = Venues()
            self._venues.restore(own["venues"])

    def _by_row(self, use: str, labels: Labels, numbers_of: Callable[[Any], Any]) -> Any:
        """A number for each row, from one for each name."""
        known = self._tables.get(use)  # a list of names is copied, since it may grow
        if known is None or (known[0] is not labels.names and known[0] != labels.names):
            if len(labels.names) > 2 * len(labels):  # most of its names are not used
                labels = Labels.of(labels.tolist())
            known = self._tables[use] = labels.names[:], numbers_of(labels.names)
        return known[1].take(labels.codes)

    def _name_venues(self, texts: Sequence[str]) -> Any:
        digests = _digests(texts)
        if len(self._venue_names) > _MANY_NAMES + 2 * len(texts):
            self._venue_names = self._names_of_busiest()
        self._venue_names |= zip(digests.tolist(), texts, strict=True)
        return digests

    def _names_of_busiest(self) -> dict[int, str]:
        busiest = self._venues.busiest() if self._venues else []
        return {one: self._venue_names[one] for one in busiest if one in self._venue_names}

    def _find_repeats(self, columns: Mapping[str, Any], rows: Batch, series: Any) -> Any:
        if (column := next((c for c in (TRADE_ID, ANY_ID) if c in columns), None)) is None:
            return None
        ids = np.ascontiguousarray(columns[column], np.float64)
        if column == TRADE_ID and ANY_ID in columns:  # from two sources
            ids, column = np.where(np.isnan(ids), columns[ANY_ID], ids), ANY_ID
        values = np.zeros(len(rows), np.int64)
        times = values.copy() if rows.clock is None else np.ascontiguousarray(rows.clock)
        for name in sorted(rows.columns.keys() - {"key"}):
            if name != "time" or rows.clock is None:
                repeats.stirrer()(values, np.ascontiguousarray(rows.columns[name]).view(np.int64))
        self._repeats = self._repeats or Repeats()
        echo = self._repeats.longest_echo
        is_repeat = self._repeats.find(ids, series, times, values, column == TRADE_ID)
        if is_repeat is not None:
            self.replayed += int(is_repeat.sum())
            self._doubts.add("replayed", _replayed(self.replayed, self._title(column)))
        if self._repeats.longest_echo > max(echo, _LONG_ECHO - 1):
            text = _echoed(self._repeats.longest_echo, self._title(column))
            self._doubts.add("repeated_ids", text)
        return is_repeat

    def _title(self, column: str) -> str:
        for converter in self._converters():
            if column == "key" and "key" in converter.bound:
                return converter.names[converter.bound["key"][0]]
            if converter.asides and column in converter.asides.at:
                return converter.asides.name(column)
        return self._titles.get(column, "" if column == "key" else column[1:])

    def _mixed(self, mixtures: list[Mixture]) -> Doubt:
        column, key, first = self._title(VENUE), self._title("key"), mixtures[0]
        whose = ", ".join(str(one.key) for one in mixtures[:_SHOWN] if one.key is not None)
        if len(mixtures) > _SHOWN:
            whose += f" and {len(mixtures) - _SHOWN:,} more"
        problem = "stand at different prices"
        if not first.has_levels:
            problem = "each give their own quotes, some far from the best"
        choice = conditions.flag(column, [self._venue_names.get(first.busiest, "")], self._where)
        text = (
            f"{whose and f'{whose}: '}The venues in {quote(column)} {problem}, so that each change "
            "of venue counts as a return, and volatility and risk come out too high. To read only "
            f"the main one, add {choice}"
        )
        # The key of a recording is settled, and one from a label or a file's name has no column.
        is_recording = any(one.survey.facts.get("recording") for one in self._converters())
        if (key or first.key is None) and not is_recording:
            text += " or, to make each a series, "
            text += names.flag("key", f"{key}+{column}" if key else column)
        only = first.key if len(mixtures) == 1 else None
        return {"key": only, "kind": "mixed_venues", "text": text}


def _prices(rows: Batch) -> tuple[Any, Any]:
    """The price of each row, or the middle of its quote; and any spreads. Zero is no price."""
    columns = rows.columns
    if "price" in columns or not {"bid", "ask"} <= columns.keys():
        name = next(name for name in ("price", "bid", "ask") if name in columns)
        return np.ascontiguousarray(columns[name], np.float64), np.empty(0)
    bid, ask = columns["bid"], columns["ask"]
    with np.errstate(invalid="ignore", over="ignore"):
        return np.where((bid > 0) & (ask >= bid), bid / 2 + ask / 2, 0.0), ask - bid


def _digests(texts: Sequence[Any]) -> Any:
    return np.fromiter(map(_digest, texts), np.int64, len(texts))


@lru_cache(2**14)
def _digest(text: Any) -> int:
    spelling = str(text).encode(errors="backslashreplace")
    return int.from_bytes(hashlib.blake2b(spelling, digest_size=8).digest(), signed=True)


def _replayed(count: int, column: str) -> str:
    rows = "1 row repeats an earlier one" if count == 1 else f"{count:,} rows repeat earlier ones"
    return (
        f"{rows} in {quote(column)}, time and price, as when a feed sends trades again after a "
        "reconnect. Each trade is read once, and its repeats are counted as replayed. To read "
        "them all, add --column trade_id="
    )


def _echoed(count: int, column: str) -> str:
    return (
        f"At least {count:,} rows in a row repeat earlier ones in {quote(column)} and price, but "
        "not in time, so they were kept. If they were sent again, and the time is that of arrival, "
        "name the time of the trade with --column time=NAME. If not, add --column trade_id="
    )
