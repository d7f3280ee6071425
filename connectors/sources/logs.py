"""One topic of a robot's log to batches."""

import re
import zlib
from bisect import bisect_left
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..batch import Delivery, Labels
from ..errors import DataError, Mismatch, MissingColumn, OptionError, quote
from ..formats.base import SAMPLE_ROWS
from ..formats.packed import sample_of
from ..logs import pairing, sensors
from ..logs.base import Log
from ..logs.columns import columns_of, is_absent
from ..logs.kinds import size_of
from ..logs.series import FRAME, Block, Series
from ..options import listed
from ..parsing.converter import Converter, Survey, Table
from .base import Position, Source
from .log_files import LogOpener
from .reader import converter_for, wanted_names

_MOST_FRAMES = 8


class LogReader:
    """Reads one topic of one log.

    Its position is a count and a checksum of messages, so a restart reads up to there again.
    """

    _log: Log
    _series: Series

    def __init__(self, path: Path, source: Source) -> None:
        self.name, self._path, self._source = str(path), path, source
        self.converter: Converter | None = None
        self._opener, self._size = LogOpener(source), size_of(path)
        self._opened: list[Series] = []
        self._pairing: pairing.Pairing | None = None
        self._magnetic: list[str] = []  # the names of the last columns, which pairing fills
        self._block: Block | None = None
        self._cells: dict[int, Any] = {}  # of the block
        self._used = 0  # of the block's messages
        self._count = self._checksum = self._lost = 0
        self._frames: set[str] = set()

    def bind(self, wait: float) -> bool:
        options = self._source.options
        if options.follow:
            raise OptionError("a robot's log cannot be followed. Leave out source.follow")
        if len(names := listed(options.topic)) > 2:
            raise OptionError("source.topic takes one topic of a log, and then its magnetometer's")
        self._log = log = self._opener.open(self._path, self.name)
        try:
            if not log.topics:
                state = " that can be read: it is cut short or damaged" if any(log.doubts()) else ""
                raise sensors.NoSuchTopic(f"it holds no messages{state}")
            if names:
                topic = sensors.named(log.topics, names[0])
            else:
                topic = sensors.usual(log.topics, self._of_first_file("topic"))
        except sensors.NoSuchTopic as error:
            if self._source.converter is None:
                raise
            self._doubt("left_out", f"{self.name} is not read, since {error}".rstrip(".") + ".")
            return False
        self._series = Series(log, topic, options.max_record_bytes)
        self._opened.append(self._series)
        # The words of the options, since some fields are columns only if they are asked for.
        asked = " ".join([*wanted_names(self._source), options.where or ""])
        self._mentioned = set(re.findall(r"\w[\w.]*", re.sub(r"\[(\d+)\]", r".\1", asked)))
        self._columns = columns_of(self._series, self._mentioned)
        self._absent = [v for v in sensors.vectors_of(topic) if self._is_left_out(v)]
        self._pair(names[1:])
        self._load()
        try:
            self.converter = converter_for(self._survey(), self._source)
        except MissingColumn as error:
            raise MissingColumn(error.column, f"{error} {self._about_columns()}") from None
        self._compare_with_first_file()
        self._report(has_ended=False)
        return True

    def read(self, most: int, wait: float) -> Delivery | None:
        if self.converter is None:
            return None
        if not self._load():
            self._report(has_ended=True)
            lost = self._missing() - self._lost
            self._lost += lost
            return Delivery(lost=lost) if lost > 0 else None
        assert self._block
        messages, fields, first = self._block.messages, self._block.fields, self._count - self._used
        start, end = self._take(most)
        rows = slice(*fields.origins.searchsorted([start, end]))
        faults = fields.faults[bisect_left(fields.faults, (start,)) :]
        table = Table(
            {at: self._cells_at(at)[rows] for at in self.converter.positions},
            fields.origins[rows].tolist(),
            faults[: bisect_left(faults, (end,))],
        )
        place = f"{self.name} {self._series.topic.name} message"
        self._report(has_ended=False)
        return self.converter.convert(
            table, lambda number: (f"{place} {first + number + 1}", messages[number][:100].hex())
        )

    def skip_to_end(self) -> None:
        """Do nothing: the last messages of a topic can only be reached through the others."""

    def position(self) -> Position:
        return {
            "topics": [series.topic.name for series in self._opened],
            "messages": self._count,
            "checksum": self._checksum,
            "lost": self._lost,
        }

    def seek(self, position: Position) -> None:
        then, now = position.get("topics"), self.position()["topics"]
        if then and then != now:
            raise Mismatch(
                f"it was read from {' and '.join(then)}, and now from {' and '.join(now)}"
            )
        while self._count < position.get("messages", 0) and self._load():
            self._take(position["messages"] - self._count)
        self._lost = position.get("lost", 0)
        if self.position() != position:
            raise Mismatch("it has changed since the checkpoint")

    def tell(self) -> int:
        if self.converter is None:
            return 0
        return min(self._size * self._count // self._series.topic.count, self._size)

    def close(self) -> None:
        for series in self._opened:
            series.close()
        self._opener.close()

    def _of_first_file(self, fact: str) -> Any:
        """A fact about the source's first file, or None if this is the first."""
        first = self._source.converter
        return None if first is None else first.survey.facts.get(fact)

    def _compare_with_first_file(self) -> None:
        topic, frame = self._of_first_file("topic"), self._of_first_file("frame")
        if topic is not None and (topic, frame) != (self._series.topic.name, self._series.frame):
            self._doubt(
                "other_sensor",
                f"{self.name} is read from {self._series.topic.name} in the frame "
                f"{quote(self._series.frame)}, and the first file from {topic} in {quote(frame)}. "
                "If they are different sensors, run each by itself.",
            )

    def _is_left_out(self, vector: sensors.Vector) -> bool:
        return is_absent(vector, self._series.first) and vector.fields[0] not in self._columns

    def _pair(self, names: list[str]) -> None:
        """Find the magnetometer, if it is wanted. Later files give the columns of the first."""
        source, log, series = self._source, self._log, self._series
        is_wanted = source.request.rest or not self._mentioned.isdisjoint(sensors.MAGNETIC)
        if not is_wanted or source.options.columns.get("mx") == "":
            return
        limit, doubt = source.options.max_record_bytes, ""
        earlier = self._of_first_file("magnetic")
        if names and (not earlier or names[0] in {topic.name for topic in log.topics}):
            self._pairing = pairing.stated(log, series, sensors.named(log.topics, names[0]), limit)
        elif sensors.is_imu(series.topic) and not names:
            self._pairing, doubt = pairing.found(log, series, limit)
        if self._pairing is not None and earlier is not None:
            if self._pairing.vector.columns != earlier:
                self._pairing.series.close()
                doubt = f"The magnetometer of {self.name} is not used, since the first file "
                doubt += "has none like it."
                self._pairing = None
        if self._pairing is not None:
            self._opened.append(self._pairing.series)
        self._magnetic = self._pairing.vector.columns if self._pairing else earlier or []
        if doubt:
            source.control.doubts.add("magnetometer_choice", doubt, subject=doubt)

    def _survey(self) -> Survey:
        names = [*self._columns, *self._magnetic]
        if len(names) > (most := self._source.options.max_columns):
            raise DataError(f"it has more columns than source.max_columns ({most:,})")
        firsts = (self._cells_at(at)[:SAMPLE_ROWS] for at in range(len(names)))
        sample: list[Any] = [c.tolist() if isinstance(c, Labels) else sample_of(c) for c in firsts]
        series, log = self._series, self._log
        facts = {
            "format": log.format,
            "topic": series.topic.name,
            "frame": series.frame,
            "magnetometer": self._pairing.series.topic.name if self._pairing else "",
            "magnetic": self._magnetic,
            "clock": series.clock,
            "remark": log.remark,
            "topics": list(map(sensors.described, log.topics)),
            "zoned": ["time", "recorded", "header.stamp"],
        }
        return Survey(names, sample, facts)

    def _about_columns(self) -> str:
        series = self._series
        text = f"Those are of the topic {series.topic.name}"
        for vector in self._absent:
            text += f", whose messages say that they have no {vector.field}"
        more = "; source.topic chooses another." if len(self._log.topics) > 1 else "."
        return text + more

    def _load(self) -> bool:
        """Have a block with messages that are not yet used, unless there are no more."""
        if self._block is None or self._used == len(self._block.messages):
            self._block, self._used, self._cells = self._series.read(), 0, {}
            if (block := self._block) is None:
                return False
            field = np.full((len(block.time), len(self._magnetic)), np.nan)
            if self._pairing is not None:
                field = self._pairing.field_for(block)
            self._cells = dict(enumerate(field.T.copy(), len(self._columns)))
            if len(self._frames) < _MOST_FRAMES:
                self._frames.update(filter(None, block.fields.texts(FRAME).names))
        return True

    def _take(self, most: int) -> tuple[int, int]:
        assert self._block
        start, self._used = self._used, min(self._used + most, len(self._block.messages))
        taken = self._block.messages[start : self._used]
        self._count += len(taken)
        self._checksum = zlib.crc32(b"".join(taken), self._checksum)
        return start, self._used

    def _cells_at(self, at: int) -> Any:
        assert self._block
        if at not in self._cells:
            self._cells[at] = list(self._columns.values())[at](self._block)
        return self._cells[at]

    def _missing(self) -> int:
        """At the end, the messages that the index counts and that were not found."""
        return min(max(self._series.topic.count - self._count, 0), self._size)

    def _report(self, has_ended: bool) -> None:
        for kind, subject, text in self._log.doubts():
            self._source.control.doubts.add(kind, text, subject=subject)
        for kind, text in self._doubts(has_ended):
            self._doubt(kind, text)

    def _doubt(self, kind: str, text: str) -> None:
        self._source.control.doubts.add(kind, text, subject=self.name)

    def _doubts(self, has_ended: bool) -> Iterator[tuple[str, str]]:
        series, topic = self._series, f"{self._series.topic.name} in {self.name}"
        if self._pairing is not None:
            yield from self._pairing.doubts(has_ended)
        if series.has_bad_stamps and "time" not in self._source.options.columns:
            yield (
                "no_stamps",
                f"The first stamps of {topic} are zero or all the same, so the times of "
                "recording are used, which hold the delays of delivery. Confirm that with "
                "--column time=recorded",
            )
        if series.unstamped and "time" not in self._source.options.columns:
            yield (
                "no_stamps",
                f"Some stamps of {topic} are zero ({series.unstamped:,} of them). Those rows have "
                "the time of their recording, less the last known delay. To use the time of "
                "recording for all, add --column time=recorded",
            )
        if len(self._frames) > 1 and FRAME not in self._columns:
            frames = sorted(self._frames)[:_MOST_FRAMES]
            yield (
                "several_frames",
                f"{topic} has the frames {', '.join(map(quote, frames))}, so it may mix sensors. "
                "They are read as one. To keep them apart, add --column key=frame_id",
            )
        for vector in self._absent:
            if self._block is not None and not is_absent(vector, self._block):
                yield (
                    "absent_at_first",
                    f"The first messages of {topic} say that they have no {vector.field}, so that "
                    f"of the later ones is not read. Read it with --column {vector.letter}x="
                    f"{vector.fields[0]}, and likewise for y and z.",
                )
        if has_ended and self._missing():
            yield (
                "messages_missing",
                f"{self._missing():,} of the {series.topic.count:,} messages that {self.name} "
                f"counts for {series.topic.name} could not be read. They are counted as lost.",
            )
