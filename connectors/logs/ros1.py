"""ROS 1 bags, of format 2.0."""

import re
import struct
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace

from ..errors import DataError, quote
from .base import Damage, Topic, text
from .chunks import COMPRESSIONS, Chunk, ChunkedFile
from .walking import CHUNK, MESSAGE, Grammar, Record, Window, cut_record, walk, window_on

_VERSION = b"#ROSBAG V2.0\n"
_BAG_HEADER, _INDEX, _CHUNK, _CHUNK_INFO, _CONNECTION = range(3, 8)
_MOST_HEADER_BYTES = 2**12
_MOST_CONNECTION_BYTES = 2**22
_MESSAGE_HEADER_BYTES = 46
_MESSAGE_HEADER = re.compile(  # its three fields come in any order
    rb"&\0\0\0(?:\x04\0\0\0op=\x02|\t\0\0\0conn=(....)|\r\0\0\0time=(.{8})){3}(....)", re.DOTALL
)
_MESSAGE_NUMBERS = struct.Struct("<4I")
_STARTS = re.compile(rb"..\0\0..\0\0(?:op|conn|time|topic|compression|size)=", re.DOTALL)


class Bag(ChunkedFile):
    format = "ROS 1 bag"

    def _survey(self) -> dict[int, Topic]:
        self._grammar, self._first = Grammar(_parse, _STARTS), len(_VERSION)
        with window_on(self.path) as window:
            if not _VERSION.startswith(version := window.get(0, self._first)):
                problem = f"it is a bag of version {quote(version[9:].strip())}"
                raise DataError(f"{problem}. Convert it to 2.0 with rosbag fix")
            first = _parse(window, self._first)
            header = _header(window, first) if first else {}
            index = _number(header.get(b"index_pos"))
            if self._first < index <= window.size:
                if (channels := self._from_index(window, index, header)) is not None:
                    self._last = index
                    return channels
            elif b"index_pos" in header or first is not None:
                self.damage.ending = "it has no index, as when a recorder is killed"
            window.drop_padding()
            self._last = window.size
        channels = self._topics(self._records(), MESSAGE)
        if not self.damage.places:
            self.damage.ending = self.damage.ending or "its index is not whole"
        return channels

    def _from_index(
        self, window: Window, at: int, header: dict[bytes, bytes]
    ) -> dict[int, Topic] | None:
        """The topics by connection, as the index lists them.

        None if the index is not all that the header promises.
        """
        damage, kinds = Damage(), Counter[int]()

        def records() -> Iterable[tuple[Window, Record]]:
            for record in walk(window, at, self._grammar, damage):
                kinds[record.kind] += 1
                yield window, record

        channels = self._topics(records(), _CHUNK_INFO)
        promised = [_number(header.get(name)) for name in (b"conn_count", b"chunk_count")]
        is_whole = [len(channels), kinds[_CHUNK_INFO]] == promised and damage == Damage()
        return channels if is_whole else None

    def _topics(self, records: Iterable[tuple[Window, Record]], counted: int) -> dict[int, Topic]:
        """The topics that some records describe.

        `counted` is the kind of record by which messages are counted.
        """
        topics, counts = dict[int, Topic](), Counter[int]()
        for window, record in records:
            if record.kind == counted == MESSAGE:
                counts[record.channel] += 1
                continue
            self.limits.check_stop()
            if record.kind not in (counted, _CONNECTION):
                continue
            body = window.get(record.body, min(record.end, record.body + _MOST_CONNECTION_BYTES))
            if record.kind == _CHUNK_INFO:
                counts.update(dict(struct.iter_unpack("<2I", body[: len(body) // 8 * 8])))
            elif (about := _fields(body)) and b"type" in about:
                header = _header(window, record)
                name, definition = header.get(b"topic", b""), about.get(b"message_definition", b"")
                topic = Topic(text(name), text(about[b"type"]), "ros1", text(definition))
                topics.setdefault(_number(header.get(b"conn")), topic)
        return {number: replace(topic, count=counts[number]) for number, topic in topics.items()}

    def _chunk(self, window: Window, record: Record) -> Chunk:
        header = _header(window, record)
        return Chunk(text(header[b"compression"]), _number(header.get(b"size")))


def _parse(window: Window, at: int) -> Record | None:
    head = window.get(at, body := at + _MESSAGE_HEADER_BYTES)
    if match := _MESSAGE_HEADER.fullmatch(head):
        channel, seconds, nanoseconds, size = _MESSAGE_NUMBERS.unpack(b"".join(match.groups()))
        return Record(MESSAGE, at, body, body + size, channel, seconds * 10**9 + nanoseconds)
    if (length := _number(head[:4])) > _MOST_HEADER_BYTES:
        return None
    if (body := at + 8 + length) > window.size:
        return cut_record(window, at)
    header = _fields(window.get(at + 4, body - 4))
    kind, size = _number(header.get(b"op")), _number(window.get(body - 4, body))
    if kind != _CHUNK:
        is_known = kind in (_BAG_HEADER, _INDEX, _CHUNK_INFO, _CONNECTION)
        return Record(kind, at, body, body + size) if is_known else None
    if header.get(b"compression") == b"none":
        return Record(kind, at, body, body)  # its records are read as if they were not in a chunk
    if text(header.get(b"compression", b"")) not in COMPRESSIONS:
        return None
    return Record(CHUNK, at, body, body + size if size else window.size + 1)  # 0 until it is closed


def _header(window: Window, record: Record) -> dict[bytes, bytes]:
    return _fields(window.get(record.start + 4, max(record.body - 4, record.start + 4)))


def _fields(data: bytes) -> dict[bytes, bytes]:
    """The names and values in a header. Empty if it is malformed."""
    fields, at = {}, 0
    while at < len(data):
        start, at = at + 4, at + 4 + _number(data[at : at + 4])
        name, sign, fields[name] = data[start:at].partition(b"=")
        if not sign or at > len(data):
            return {}
    return fields


def _number(data: bytes | None) -> int:
    return int.from_bytes(data or b"", "little")
