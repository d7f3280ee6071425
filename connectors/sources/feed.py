"""What is the same for every source: a fixed key, times from a rate, and counting rows not read."""

import time
from collections import Counter
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from ..batch import LEFT_OUT, TIME, Batch, Delivery, Labels
from ..errors import Mismatch, OptionError, quote
from ..parsing import message_types
from ..parsing.asides import ANY_ID, MESSAGE_TYPE, TRADE_ID, Asides
from ..parsing.names import ENGINE
from ..parsing.readers import check_options
from .base import Position, Source

_PATIENCE = 1000  # rows of a live source that are left out before it is said that none has passed


class Feed:
    """A source whose deliveries are complete, and no larger than was asked for."""

    def __init__(self, source: Source) -> None:
        self.source, self._options = source, source.options
        self.is_quiet = False
        self._surplus = Batch()  # read beyond what was asked for
        self._last: dict[Any, float] = {}  # sequence numbers, by key or under None
        self._ticks: dict[Any, int] = {}  # sample periods so far, likewise
        self._unplaced = 0  # rejects since the last good row
        self._heard_at = time.monotonic()
        self._has_rows, self._filtered = False, 0  # what is filtered is counted until it has
        self._settled: dict[str, Any] = {}  # options that keep to the way in which a run began
        self._stamps: dict[Any, int] = {}  # the times of the rows that `_last` is from
        self._types: message_types.Counts = {}
        check_options(self._options)

    def open(self, position: Position | None) -> None:
        if position is not None:
            self._restore(position)
        self.source.open(position and position["source"])
        self._heard_at = time.monotonic()
        then, now = position["columns"] if position else {}, self._columns()
        for column in then.keys() & now.keys():
            if then[column] != now[column]:
                problem = f"{column} was read from {then[column]}, and now from {now[column]}"
                if then[column].endswith("' in s") and not now[column].endswith("' in s"):
                    problem += ". If it does hold seconds, set source.time_unit=s"
                raise Mismatch(problem)

    def position(self) -> Position:
        return {
            "source": self.source.position(),
            "columns": self._columns(),
            "surplus": self._surplus.snapshot(),
            "last": list(self._last.items()),
            "ticks": list(self._ticks.items()),
            "unplaced": self._unplaced,
            "where": self._options.where,
            "has_rows": self._has_rows,
            "settled": self._settled,
            "stamps": list(self._stamps.items()),
            "types": self._types,
        }

    def empty(self) -> Batch | None:
        """The columns that it delivers, once they are known."""
        if self.source.converter is None:
            return None
        return self._complete(Delivery(self.source.empty())).batch

    def read(self, most: int, wait: float) -> Delivery | None:
        """At most `most` rows, or None at the end."""
        if self._surplus.columns:
            delivery = Delivery(self._surplus)
        elif (found := self.source.read(most, wait)) is not None:
            delivery = self._complete(found)
        else:
            self._note_if_none_passed()
            last, self.source.last_seq = self.source.last_seq, None
            tail = 0 if last is None else last - int(self._last.get(None, last)) - self._unplaced
            return Delivery(lost=tail) if tail > 0 else None
        if (rows := len(delivery.batch)) > most:
            delivery.batch, self._surplus = delivery.batch[:most], delivery.batch[most:]
        elif self._surplus.columns:
            self._surplus = Batch()
        if (converter := self.source.converter) and converter.asides:
            self._note_types(converter.asides, converter.names)
        if not self._has_rows:
            self._await_rows(delivery)
        if self.source.is_live:
            self._listen(bool(rows or delivery.rejects or delivery.filtered))
        return delivery

    def _restore(self, position: Position) -> None:
        self._surplus = Batch.restore(position["surplus"])
        self._last, self._ticks = dict(position["last"]), dict(position["ticks"])
        self._unplaced, self._has_rows = position["unplaced"], position.get("has_rows", True)
        self._stamps, self._types = dict(position.get("stamps", ())), position.get("types", {})
        then, now = position.get("where") or None, self._options.where or None
        if self.source.can_rewind and then != now:
            raise Mismatch(f"source.where was {quote(then or '')}, and is now {quote(now or '')}")
        if "settled" in position:
            self._settled = position["settled"]
        elif position["columns"]:
            self._settled = self._as_read_before(position["columns"])
        if self._settled:
            columns = {**self._settled["columns"], **self._options.columns}
            settings = {**self._settled, "columns": columns}
            self.source.options = msgspec.structs.replace(self._options, **settings)

    def _as_read_before(self, columns: dict[str, str]) -> dict[str, Any]:
        """Options for a checkpoint of release 0.1, which knew fewer names and notations."""
        wanted = (*ENGINE, *self.source.request.optional)
        settings: dict[str, Any] = {"columns": {c: "" for c in wanted if c not in columns}}
        has_no_unit = columns.get("time", "").endswith(("'", '"'))
        if has_no_unit and not (self._options.time_unit or self._options.time_format):
            settings["time_format"] = "number"
        return settings

    def _note_types(self, asides: Asides, columns: list[str]) -> None:
        if asides.census.has_news:
            asides.census.has_news = False
            self._types = message_types.merged(self._types, asides.census.counts)
            name, where = asides.name(MESSAGE_TYPE), self._options.where
            if text := message_types.doubt(self._types, name, columns, where):
                kind = message_types.kind(self._types, name, columns)
                self.source.control.doubts.add(kind, text, subject=name)

    def _await_rows(self, delivery: Delivery) -> None:
        before, self._filtered = self._filtered, self._filtered + delivery.filtered
        self._has_rows = len(delivery.batch) > 0
        if self.source.is_live and not self._has_rows and before < _PATIENCE <= self._filtered:
            self.source.control.tell(f"so far, {self._none_passed()}")

    def _note_if_none_passed(self) -> None:
        if self._filtered and not self._has_rows:
            self.source.control.doubts.add(
                "no_row_selected", self._none_passed(), subject=self.source.name
            )

    def _none_passed(self) -> str:
        where, converter = quote(self._options.where, 80), self.source.converter
        text = f"source.where {where} leaves no row of {self.source.name}."
        if converter and converter.selection:
            text += f" In the first rows, {converter.selection.examples()}."
        return text

    def _columns(self) -> dict[str, str]:
        """Where each column comes from, for a source that is to be read on in the same way."""
        converter = self.source.converter
        if converter is None or not self.source.can_rewind:
            return {}
        names = {
            c: " + ".join(repr(converter.names[i]) for i in at) for c, at in converter.bound.items()
        }
        for at in converter.second_key:
            names["key"] += f" + {converter.names[at]!r}"
        if converter.time and converter.time.unit:
            names["time"] += f" in {converter.time.unit}"
        if converter.time and converter.time.time_format in ("spreadsheet", "years"):
            names["time"] += f" as {converter.time.time_format}"
        if converter.time and converter.time.is_local and converter.time.home:
            names["time"] += f" in the zone {converter.time.home}"
        return names

    def _listen(self, is_heard: bool) -> None:
        silence, name = time.monotonic() - self._heard_at, self.source.name
        if is_heard:
            if self.is_quiet:
                self.source.control.tell(f"{name} is back after {silence:.0f} s")
            self.is_quiet, self._heard_at = False, time.monotonic()
        elif silence > self._options.quiet_after and not self.is_quiet:
            self.is_quiet = True
            self.source.control.tell(f"{name} has been quiet for {self._options.quiet_after:g} s")

    def _complete(self, delivery: Delivery) -> Delivery:
        columns, rows = delivery.batch.columns, len(delivery.batch)
        if not columns or self.source.converter is None:
            self._unplaced += len(delivery.rejects)
            return delivery
        seq, key_seq, rate = columns.get("seq"), columns.get("key_seq"), self.source.converter.rate
        if seq is not None or key_seq is not None or rate:
            # For each row, the rows of the sender that are missing just before it.
            places = [reject.row for reject in delivery.rejects]
            rejected = np.bincount(np.array(places, np.int64), minlength=rows + 1)
            rejected[0] += self._unplaced
            self._unplaced, missing = int(rejected[-1]), rejected[:-1]
            keys = columns["key"].tolist() if "key" in columns and (rate or seq is None) else None
            stamps = self._stamps_of_trades(delivery.batch)
            if seq is not None:
                gaps = self._gaps(None, seq, stamps)
                delivery.lost = int(np.maximum(gaps - missing, 0).sum())
                missing = np.maximum(gaps, missing) if keys is None else 0 * missing
            elif key_seq is not None:
                missing = np.zeros(rows, np.int64)
                for key, own in _groups(keys, rows):
                    missing[own] = self._gaps(
                        key, key_seq[own], None if stamps is None else stamps[own]
                    )
                delivery.lost = int(missing.sum())
            elif keys is not None:
                missing = 0 * missing  # whose the rejected rows were is not known
            if rate:
                columns["time"] = self._times(keys, missing, rate)
        if self._options.label is not None:
            columns["key"] = Labels.repeat(self._options.label, rows)
        if LEFT_OUT in columns:
            _drop_left_out(delivery)
            columns = delivery.batch.columns
        if not self.source.request.rest:
            columns.pop("seq", None), columns.pop("key_seq", None)
        return delivery

    def _stamps_of_trades(self, batch: Batch) -> NDArray[np.int64] | None:
        """The times of rows that have ids, and so may have been sent again."""
        converter = self.source.converter
        is_dated = converter and converter.time and converter.time.is_epoch
        return batch.clock if is_dated and batch.columns.keys() & {TRADE_ID, ANY_ID} else None

    def _are_new(self, key: Any, numbers: NDArray[np.float64], stamps: Any) -> NDArray[np.bool_]:
        """Which rows go on from the last in number or in time. The others are no restart."""
        modulus, is_new = self._options.seq_modulus, np.ones(len(numbers), bool)
        last, latest = self._last.get(key, numbers[0] - 1), self._stamps.get(key, -(2**63))

        def is_ahead(steps: Any) -> Any:
            return 2 * ((steps - 1) % modulus) < modulus if modulus else steps > 0

        if is_ahead(np.diff(numbers, prepend=last)).all():
            latest = int(stamps[-1])
        else:
            for row, number in enumerate(numbers.tolist()):
                if is_ahead(number - last) or stamps[row] > latest:
                    last, latest = number, int(stamps[row])
                else:
                    is_new[row] = False
        self._stamps[key] = latest
        return is_new

    def _gaps(self, key: Any, numbers: NDArray[np.float64], stamps: Any) -> NDArray[np.int64]:
        gaps = np.zeros(len(numbers), np.int64)
        known = np.abs(numbers) < 2**53
        if stamps is not None and known.any():
            known[known.copy()] = self._are_new(key, numbers[known], stamps[known])
        if len(numbers := numbers[known]):
            steps = np.diff(numbers, prepend=self._last.get(key, numbers[0] - 1))
            if self._options.seq_modulus:
                steps %= self._options.seq_modulus
            if steps.min() < 0:
                self.source.control.tell(f"{self.source.name}: its sequence numbers started again")
            self._last[key] = float(numbers[-1])
            gaps[known] = np.maximum(steps - 1, 0)
        return gaps

    def _times(self, keys: list[Any] | None, missing: NDArray[np.int64], rate: float) -> Any:
        ticks = np.zeros(len(missing), np.int64)
        for key, own in _groups(keys, len(missing)):
            ticks[own] = self._ticks.get(key, -1) + np.cumsum(missing[own] + 1)
            self._ticks[key] = int(ticks[own][-1])
        if len(ticks) and ticks.max() / rate > 9e9:
            raise OptionError(
                f"{self.source.name}: at a rate of {rate:g}, time passes the year 2255"
            )
        whole, fraction = divmod(1e9 / rate, 1)
        return (ticks * int(whole) + np.rint(ticks * fraction).astype(np.int64)).view(TIME)


def _drop_left_out(delivery: Delivery) -> None:
    """Remove the rows that stayed only to be counted."""
    is_kept = ~delivery.batch.columns.pop(LEFT_OUT)
    delivery.batch = delivery.batch[is_kept]
    delivery.filtered += len(is_kept) - len(delivery.batch)
    if delivery.rejects:
        before = np.append(0, is_kept.cumsum())
        delivery.rejects = [one._replace(row=int(before[one.row])) for one in delivery.rejects]


def _groups(keys: list[Any] | None, rows: int) -> list[tuple[Any, Any]]:
    """Each key with the places of its rows."""
    if keys is None:
        return [(None, slice(None))] if rows else []
    labels = Labels.of(keys)
    ends = np.cumsum(list(Counter(keys).values()), dtype=np.int64)
    return list(
        zip(labels.names, np.split(labels.codes.argsort(kind="stable"), ends), strict=False)
    )
