"""MCAP files, in which ROS 2 records by default."""

import re
import struct
import zlib
from collections import Counter
from collections.abc import Iterable

from .base import Damage, Topic, text
from .chunks import COMPRESSIONS, Chunk, ChunkedFile
from .kinds import MCAP
from .walking import CHUNK, MESSAGE, Grammar, Record, Window, cut_record, walk, window_on

_SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _STATISTICS = 3, 4, 5, 6, 11
_KINDS = (*range(1, 16), *range(0x80, 0x100))  # the standard's, and those left to applications
_HEAD = struct.Struct("<BQ")  # of every record: its kind and length
_MESSAGE_HEAD = struct.Struct("<BQHIQQ")  # then channel, number, time recorded and time published
_CHUNK_HEAD = struct.Struct("<BQQQQII")  # then two times, size, checksum and length of a name
_FOOT = struct.Struct("<BQQQI8s")  # then where the summary and its offsets start, and a checksum
_COUNTS_AT = 46  # in the statistics
_MOST_RECORD_BYTES = 2**36
_MOST_DESCRIPTION_BYTES = 2**22
_STARTS = re.compile(rb"[\x03-\x06]....\0\0\0\0", re.DOTALL)


class Mcap(ChunkedFile):
    format = "MCAP"

    def _survey(self) -> dict[int, Topic]:
        self._grammar, self._first = Grammar(_parse, _STARTS), len(MCAP)
        with window_on(self.path) as window:
            foot = window.get(max(window.size - _FOOT.size, 0), window.size)
            if len(foot) == _FOOT.size and foot.endswith(MCAP):
                self._last = window.size = window.size - _FOOT.size
                _, _, summary, _, checksum, _ = _FOOT.unpack(foot)
                if channels := self._from_summary(window, summary, checksum, foot):
                    self._last = summary
                    return channels
            else:
                self.damage.ending = "it has no footer, as when a recorder is killed"
                window.drop_padding()
                self._last = window.size
        return self._topics(self._records(), MESSAGE)

    def _from_summary(
        self, window: Window, at: int, checksum: int, foot: bytes
    ) -> dict[int, Topic] | None:
        """The topics by channel, as the summary lists them.

        None if there is no summary, or it does not describe and count every channel.
        """
        if not self._first < at < window.size or window.size - at > self.limits.block_bytes:
            return None
        if checksum and checksum != zlib.crc32(window.get(at, window.size) + foot[:-12]):
            return None
        damage = Damage()
        records = ((window, record) for record in walk(window, at, self._grammar, damage))
        channels = self._topics(records, _STATISTICS)
        is_whole = all(topic.type for topic in channels.values()) and damage == Damage()
        return channels if is_whole and any(topic.count for topic in channels.values()) else None

    def _topics(self, records: Iterable[tuple[Window, Record]], counted: int) -> dict[int, Topic]:
        """The topics that some records describe.

        `counted` is the kind of record by which messages are counted.
        """
        schemas: dict[int, list[str]] = {}
        channels: dict[int, tuple[int, list[str]]] = {}
        counts = Counter[int]()
        for window, record in records:
            if record.kind == counted == MESSAGE:
                counts[record.channel] += 1
                continue
            self.limits.check_stop()
            if record.kind not in (counted, _SCHEMA, _CHANNEL):
                continue
            body = window.get(record.body, min(record.end, record.body + _MOST_DESCRIPTION_BYTES))
            if record.kind == _SCHEMA:
                schemas.setdefault(_number(body[:2]), _strings(body, 2, 3))
            elif record.kind == _CHANNEL:
                channels.setdefault(_number(body[:2]), (_number(body[2:4]), _strings(body, 4, 2)))
            else:
                pairs = body[_COUNTS_AT:][: _number(body[_COUNTS_AT - 4 : _COUNTS_AT])]
                counts.update(dict(struct.iter_unpack("<HQ", pairs[: len(pairs) // 10 * 10])))
        if counted == _STATISTICS and not counts.keys() <= channels.keys():
            return {}
        topics = {}
        for number, (schema, (name, encoding)) in channels.items():
            type_name, _, definition = schemas.get(schema, ["", "", ""])
            topics[number] = Topic(name, type_name, encoding, definition, counts[number])
        return topics

    def _chunk(self, window: Window, record: Record) -> Chunk:
        head = window.get(record.start, record.body)
        *_, size, checksum, _ = _CHUNK_HEAD.unpack_from(head)
        return Chunk(text(head[_CHUNK_HEAD.size : -8]), size, checksum)


def _parse(window: Window, at: int) -> Record | None:
    head = window.get(at, body := at + _MESSAGE_HEAD.size)
    if len(head) == _MESSAGE_HEAD.size and head[0] == _MESSAGE:
        _, length, channel, _, recorded, _ = _MESSAGE_HEAD.unpack(head)
        end = at + _HEAD.size + length
        is_sound = end >= body and length < _MOST_RECORD_BYTES
        return Record(MESSAGE, at, body, end, channel, recorded) if is_sound else None
    if len(head) < _HEAD.size:
        return cut_record(window, at)
    kind, length = _HEAD.unpack_from(head)
    if kind == _CHUNK:
        return _parse_chunk(window, at, length)
    if kind not in _KINDS or not 0 < length < _MOST_RECORD_BYTES:
        return None
    return Record(kind, at, at + _HEAD.size, at + _HEAD.size + length)


def _parse_chunk(window: Window, at: int, length: int) -> Record | None:
    head = window.get(at, name_at := at + _CHUNK_HEAD.size)
    if len(head) < _CHUNK_HEAD.size:
        return cut_record(window, at)
    *_, checksum, name_length = _CHUNK_HEAD.unpack(head)
    if name_length > max(map(len, COMPRESSIONS)):
        return None
    if (body := name_at + name_length + 8) > window.size:
        return cut_record(window, at)
    compression, end = text(window.get(name_at, body - 8)), at + _HEAD.size + length
    if not compression and (not checksum or end > window.size):
        return Record(_CHUNK, at, body, body)  # its records are read as if they were not in a chunk
    is_sound = compression in ("", *COMPRESSIONS) and end >= body
    return Record(CHUNK, at, body, end) if is_sound else None


def _strings(data: bytes, at: int, count: int) -> list[str]:
    found = []
    for _ in range(count):
        start, at = at + 4, at + 4 + _number(data[at : at + 4])
        found.append(text(data[start:at]))
    return found


def _number(data: bytes) -> int:
    return int.from_bytes(data, "little")
