"""PX4's ULog files."""

import contextlib
import re
import struct
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

from ..errors import DataError
from .base import Damage, LogFile, Message, Topic, text
from .definitions import ulog_sizes
from .walking import MESSAGE, Grammar, Record, Window, cut_record, walk, window_on

_HEADER_BYTES = 16
_FLAGS, _FORMAT, _SUBSCRIPTION, _DATA, _DROPOUT = b"BFADO"
_KINDS = range(ord("A"), ord("Z") + 1)  # with those that later versions may add
_HEAD = struct.Struct("<HBH")  # length and kind, and then the channel if it is data
_FLAG_BITS = struct.Struct("<HB8xQ3Q")  # then the flags that must be known, and appended parts
_HAS_APPENDED = 1
_STARTS = re.compile(rb"..[ADF]", re.DOTALL)
_DOUBTED_SHARE = 0.01  # of the log's time, as for rows that are lost


class ULog(LogFile):
    format = "ULog"

    def _survey(self) -> dict[int, Topic]:
        self._sizes: dict[int, range] = {}  # that each channel's records may have
        self._find_parts()
        formats: dict[str, str] = {}
        topics, counts = dict[int, Topic](), Counter[int]()
        ends: dict[int, list[bytes]] = {}  # the first and last stamp of each channel
        dropouts = dropped_ms = 0
        for window, record in self._records():
            if record.kind == MESSAGE:
                counts[record.channel] += 1
                stamp = window.get(record.body, record.body + 8)
                ends.setdefault(record.channel, [stamp, stamp])[1] = stamp
                if record.channel not in topics and counts[record.channel] == 1:
                    self.damage.note(record.start)
                continue
            self.limits.check_stop()
            body = window.get(record.body, record.end)
            if record.kind == _FORMAT:
                formats.setdefault(text(body).partition(":")[0], text(body))
            elif record.kind == _DROPOUT and len(body) == 2:
                dropouts, dropped_ms = dropouts + 1, dropped_ms + _number(body)
            elif record.kind == _SUBSCRIPTION and (channel := _number(body[1:3])) not in topics:
                kind, instance = text(body[3:]), _number(body[:1])
                topics[channel] = Topic(f"{kind}/{instance}" if instance else kind, kind, "ulog")
                with contextlib.suppress(DataError):  # which is for whoever reads that topic
                    self._sizes[channel] = ulog_sizes(kind, formats)
        first, last = map(_number, ends[counts.most_common(1)[0][0]]) if counts else (0, 0)
        self._is_gappy = 1000 * dropped_ms > _DOUBTED_SHARE * (last - first)
        if dropouts:
            count = "1 dropout" if dropouts == 1 else f"{dropouts:,} dropouts"
            self.remark = f"{count} of the logger, {dropped_ms:,} ms in all"
        definition = "\n".join(formats.values())
        return {n: replace(t, definition=definition, count=counts[n]) for n, t in topics.items()}

    def doubts(self) -> Iterator[tuple[str, str, str]]:
        yield from super().doubts()
        if self.remark and self._is_gappy:
            yield (
                "logger_dropouts",
                self.name,
                f"{self.name} notes {self.remark}, as when its card is too slow. Messages are "
                "missing there, and the figures run across the gaps.",
            )

    def _find_parts(self) -> None:
        """After a crash, PX4 appends a report to the log, perhaps in the middle of a record."""
        with window_on(self.path) as window:
            if window.drop_padding():
                self.damage.ending = "it ends in NUL bytes, as a power cut leaves"
            first, appended = window.get(_HEADER_BYTES, _HEADER_BYTES + _FLAG_BITS.size), []
            if len(first) == _FLAG_BITS.size and first[2] == _FLAGS:
                _, _, flags, *appended = _FLAG_BITS.unpack(first)
                if flags & ~_HAS_APPENDED:
                    raise DataError("it is damaged, or is a newer kind of ULog than can be read")
            starts = sorted(at for at in appended if _HEADER_BYTES < at < window.size)
            self._parts = list(pairwise([_HEADER_BYTES, *starts, window.size]))

    def _read(self, channels: set[int]) -> Iterator[Message]:
        for window, record in self._records():
            if record.kind == MESSAGE and record.channel in channels:
                data = window.get(record.body, record.end)
                yield 1000 * _number(data[:8]), data

    def _records(self) -> Iterator[tuple[Window, Record]]:
        for start, end in self._parts:
            is_last = end == self._parts[-1][1]
            damage = self.damage if is_last else Damage(places=self.damage.places)
            with window_on(self.path, end) as window:
                for record in walk(window, start, Grammar(self._parse, _STARTS), damage):
                    yield window, record

    def _parse(self, window: Window, at: int) -> Record | None:
        if len(head := window.get(at, at + _HEAD.size)) < _HEAD.size:
            return cut_record(window, at)
        length, kind, channel = _HEAD.unpack(head)
        end = at + 3 + length
        if kind != _DATA or length - 2 not in self._sizes.get(channel, ()):
            # Three bytes are too few to go by, so the next record has to bear this one out.
            following = window.get(end + 2, end + 3)
            if kind not in _KINDS or length < 2 or (following and following[0] not in _KINDS):
                return None
            if kind != _DATA:
                return Record(kind, at, at + 3, end)
        return Record(MESSAGE, at, at + _HEAD.size, end, channel)


def _number(data: bytes) -> int:
    return int.from_bytes(data, "little")
