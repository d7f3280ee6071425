"""PX4's ULog files."""

import contextlib
import re
import struct
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from operator import itemgetter

from ..errors import DataError
from .base import Damage, LogFile, Message, Topic, text
from .definitions import ulog_sizes
from .walking import MESSAGE, Grammar, Record, Window, cut_record, walk, window_on

_HEADER_BYTES = 16
_FLAGS, _FORMAT, _SUBSCRIPTION, _DATA, _DROPOUT = b"BFADO"
_KNOWN = b"ABCDFILMOPQRS"
_KINDS = range(ord("A"), ord("Z") + 1)  # with those that later versions may add
_HEAD = struct.Struct("<HBH")  # length and kind, and then the channel if it is data
_FLAG_BITS = struct.Struct("<HB8xQ3Q")  # then the flags that must be known, and appended parts
_HAS_APPENDED = 1
_RUN_BYTES = 2**14
_STARTS = re.compile(rb"..[ADF]", re.DOTALL)
_DATA_HEAD = re.compile(rb"(?=(..D..))", re.DOTALL)
_DOUBTED_SHARE = 0.01  # of the log's time, as for rows that are lost


class ULog(LogFile):
    format = "ULog"
    _is_gappy = False

    def _survey(self) -> dict[int, Topic]:
        self._sizes: dict[int, range] = {}  # that each channel's records may have
        self._find_parts()
        formats: dict[str, str] = {}
        topics, counts = dict[int, Topic](), Counter[int]()
        firsts, lasts = dict[int, int](), dict[int, int]()  # places of each channel's messages
        dropouts = dropped_ms = 0
        for window, record in self._records():
            if members := record.members:
                counts.update(map(itemgetter(0), members))
                channel, at, end = members[0]
                if channel not in topics or end - at not in self._sizes.get(channel, [end - at]):
                    self.damage.note(record.start)
                firsts = {own: at for own, at, _ in reversed(members) if own not in firsts} | firsts
                lasts.update((own, at) for own, at, _ in members)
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
        if dropouts and counts:
            busiest = counts.most_common(1)[0][0]
            with window_on(self.path) as window:  # a message starts with its time in microseconds
                first, last = (
                    _number(window.get(at, at + 8)) for at in (firsts[busiest], lasts[busiest])
                )
            self._is_gappy = 1000 * dropped_ms > _DOUBTED_SHARE * (last - first)
            count = "1 dropout" if dropouts == 1 else f"{dropouts:,} dropouts"
            self.remark = f"{count} of the logger, {dropped_ms:,} ms in all"
        definition = "\n".join(formats.values())
        return {n: replace(t, definition=definition, count=counts[n]) for n, t in topics.items()}

    def doubts(self) -> Iterator[tuple[str, str, str]]:
        yield from super().doubts()
        if self._is_gappy:
            yield (
                "logger_dropouts",
                self.name,
                f"{self.name} notes {self.remark}, as when its card is too slow. Messages are "
                "missing there, and the figures run across the gaps.",
            )

    def _find_parts(self) -> None:
        """Find where each part of the file starts.

        After a crash, PX4 appends a report to the log, perhaps in the middle of a record.
        """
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
            for channel, body, end in record.members:
                if channel in channels:
                    yield 0, window.get(body, end)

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
        fits = length - 2 in self._sizes.get(channel, ())
        body = at + _HEAD.size
        message = Record(MESSAGE, at, body, end, members=[(channel, body, end)])
        if kind == _DATA and fits:
            return self._run(window, at) or message
        # Three bytes are too few to go by, so what follows them has to bear them out.
        following = window.get(end + 2, end + 3)
        if kind not in (_KNOWN if fits else _KINDS) or length < 2:
            return None
        if (following and following[0] not in _KINDS) or self._holds_data(window.get(at + 3, end)):
            return None
        return message if kind == _DATA else Record(kind, at, at + 3, end)

    def _run(self, window: Window, start: int) -> Record | None:
        """Many sound messages as one record, which is much quicker than one by one.

        The last is left to stand alone, since damage after it would put it in doubt.
        """
        piece, at, members = window.get(start, start + _RUN_BYTES), 0, []
        unpack, sizes, room = _HEAD.unpack_from, self._sizes, len(piece) - _HEAD.size
        while at <= room:
            length, kind, channel = unpack(piece, at)
            if kind != _DATA or length - 2 not in sizes.get(channel, ()):
                break
            members.append((channel, start + at + 5, start + (at := at + 3 + length)))
        if len(members) < 2:
            return None
        return Record(_DATA, start, start, members[-2][2], members=members[:-1])

    def _holds_data(self, body: bytes) -> bool:
        """Whether two messages follow one another within what is supposed to be one record."""
        ends = set()
        for match in _DATA_HEAD.finditer(body):
            length, _, channel = _HEAD.unpack(match[1])
            if length - 2 in self._sizes.get(channel, ()):
                if match.start() in ends:
                    return True
                ends.add(match.start() + 3 + length)
        return False


def _number(data: bytes) -> int:
    return int.from_bytes(data, "little")
