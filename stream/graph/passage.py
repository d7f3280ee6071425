"""Single rows that skip the converter and the clock stage, which hears of them later in bulk."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ...connectors.batch import TIME, Batch, Labels
from ...connectors.parsing.calendars import Stored
from ...connectors.parsing.converter import Converter
from ...connectors.parsing.counts import Counts
from ...connectors.parsing.times import TimeReader
from ...kernels.core.timestamps import instant
from ..engine.conductor import FOREVER
from ..engine.engine import Engine
from ..running.clock import rushes, scanning
from ..running.clock.stage import Clock, is_sampled
from ..running.clock.tracks import LAST, ONLY, STREAM
from .single import Timer

_MOST_ROWS = 2048
_LEAST_REACH = 10 * 10**9  # a step that a shared clock never finds odd
_PACES = 6  # nor one of so many usual steps, even if those have shrunk somewhat


class Passage:
    """It lets a row by only if the clock would have left its stamp as it is."""

    def __init__(self, clock: Clock) -> None:
        self._clock, self._rows = clock, 0
        self._times: list[int] = []
        self._keys: list[Any] = []
        self._reach: dict[Any, int] = {}  # by key, the longest step. Empty until it is asked for.
        self._shared = self._latest = 0  # where keys share a clock: that step, and the time

    def timer(self, converter: Converter, row: Mapping[str, Any], engine: Engine) -> Timer | None:
        """For rows like this one, if they need nothing but to have their time read."""
        width, times, keys = len(row), self._times, self._keys
        is_checked = converter.selection or converter.asides or converter.empty_keys
        is_counted = converter.rate or converter.bound.keys() & {"seq", "key_seq"}
        if is_checked or is_counted or converter.second_key:
            return None
        if (reader := converter.time) is None:

            def count(given: Mapping[str, Any], latest: int) -> int | None:
                if len(given) > width or "time" in given:
                    return None
                self._rows += 1
                return 0

            return count
        spelt = spellings(converter)
        name, key_name, kind = spelt["time"], spelt.get("key", "key"), type(row[spelt["time"]])
        if converter.bound["time"][1:] or (read := _reader_of(reader, kind)) is None:
            return None

        def stamp(given: Mapping[str, Any], latest: int) -> int | None:
            if type(cell := given.get(name)) is not kind or len(given) > width:
                return None
            try:
                time: int = read(cell)
            except ValueError:
                return None
            if time < latest:
                return None
            key = given.get(key_name)
            if time > self._latest + self._shared or not self._shared:
                if not self._is_near(time, latest, key, engine):
                    return None
            if time > self._latest:
                self._latest = time
            times.append(time)
            keys.append(key)
            if len(times) == _MOST_ROWS:
                self._rows += self._tell_clock()
            return time

        return stamp

    def flush(self) -> int:
        """Tell the clock of the rows that passed. Returns how many there were since last time."""
        rows, self._rows = self._rows + self._tell_clock(), 0
        return rows

    def _is_near(self, time: int, latest: int, key: Any, engine: Engine) -> bool:
        if not self._reach and not self._shared:
            self._measure(engine)
        if self._shared:
            return time <= self._latest + self._shared
        return time - latest <= self._reach.get(key, -1)

    def _measure(self, engine: Engine) -> None:
        """Find the longest ordinary steps. There are none while the clock holds or mends rows."""
        if self._clock.dial is None:
            self._shared = FOREVER * 2
        elif self._clock.waiting is None and not self._clock.has_mended:
            parts = self._clock.snapshot()["clock"]
            if is_sampled(engine):
                tracks = parts["arrivals"]["tracks"]
                steps, pauses = tracks["table"][ONLY:, [rushes.STEP, rushes.PAUSE]].T
                reach = steps * np.minimum(pauses, 16 * _PACES) // 16
                self._reach = dict(zip([None, *tracks["keys"]], reach.tolist(), strict=True))
            else:
                stream = parts["mender"]["tracks"]["table"][STREAM].tolist()
                self._latest = stream[LAST]
                self._shared = max(_LEAST_REACH, _PACES * stream[scanning.PACE])

    def _tell_clock(self) -> int:
        self._reach, self._shared = {}, 0
        if not (rows := len(self._times)):
            return 0
        keys = {} if self._keys[0] is None else {"key": Labels.of(self._keys)}
        list(self._clock.take(Batch({"time": np.array(self._times).view(TIME), **keys})))
        if self._clock.waiting is not None:
            list(self._clock.finish(is_complete=False))
        self._times.clear()
        self._keys.clear()
        return rows


def spellings(converter: Converter) -> dict[str, str]:
    """What the rows call each of the graph's columns."""
    return {column: converter.survey.names[at[-1]] for column, at in converter.bound.items()}


def _reader_of(reader: TimeReader, kind: type) -> Callable[[Any], Any] | None:
    """What gives one cell the time that it would have in a column."""
    if isinstance(reader, Stored):
        return None if reader.zone else instant
    if isinstance(reader, Counts) and not reader.rounds_floats and kind is not str:
        return instant
    if issubclass(kind, np.generic) and reader.is_known:
        return lambda cell: reader(cell.item())
    return reader if reader.is_known and kind in (int, float, str) else None
