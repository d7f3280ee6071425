"""ZeroMQ messages: which frame is the topic, which the payload, and what format that has."""

import re
from collections.abc import Sequence
from typing import Any

from ..errors import DataError, Unreadable
from ..options import SourceOptions, listed
from ..parsing import numbers
from ..parsing.converter import Converter, Survey, Table
from .base import Decoder, text_of
from .delimited import Delimited
from .dtypes import too_wide
from .packed import Packed
from .records import Records, load_labelled

END = b'{"driftline":"end"'
"""How the message starts by which a Driftline sink says that its stream is complete."""
MOST_FRAMES = 3
"""A topic, a description of an array, and the payload."""

_MOST_LISTS = 2**20  # in a message that is little else
_NOT_MSGPACK_LISTS = bytes(code for code in range(256) if not 0x80 <= code < 0xA0)
_PREFIXED = re.compile(rb"([^\s\[{,;]{1,255})(?: +|(?=[\[{]))(?=\S)")
_RAW = ("binary", "gnuradio")


class Framing:
    def __init__(self, options: SourceOptions) -> None:
        self._format, self._prefix = _stated_format(options), options.prefix
        self._most_columns = options.max_columns
        self.topics = tuple(topic.encode() for topic in listed(options.topic))

    def split(self, frames: list[bytes]) -> tuple[bytes | None, Any]:
        """The topic, if there is one, and the payload: bytes, or NumPy's pair of frames."""
        if len(frames) == 1:
            topic, payload = self._split_text(frames[0])
        elif len(frames) > MOST_FRAMES:
            raise Unreadable(f"it has more than {MOST_FRAMES} frames")
        elif frames[-2].startswith(b"{") and b'"dtype"' in frames[-2]:
            return frames[0] if len(frames) == 3 else None, (frames[-2], frames[-1])
        elif len(frames) == 3:
            raise Unreadable("it has 3 frames, but the second holds no dtype and shape")
        else:
            topic, payload = frames
        if payload[:1] == b"\x80" and self._is_pickle(payload):
            raise Unreadable(
                "it is a pickle, as from send_pyobj. Loading one could run any code, so Driftline "
                "never does: use send_json"
            )
        if len(payload) > self._most_columns and self._format not in (*_RAW, "csv"):
            _require_sane_shape(payload, self._most_columns)
        return topic or None, payload

    def is_wanted(self, topic: bytes | None) -> bool:
        """Whether a message's topic is one of ours.

        ZeroMQ's own filter is by prefix, and would let imu10 pass for imu1.
        """
        if not self.topics:
            return True
        return topic is not None and (
            topic.startswith(self.topics) if self._prefix else topic in self.topics
        )

    def _split_text(self, frame: bytes) -> tuple[bytes | None, bytes]:
        if self._format in (*_RAW, "msgpack") or frame[:1] >= b"\x80":
            topic, space, payload = frame.partition(b" ")
            return (topic, payload) if self.topics and space else (None, frame)
        if match := _PREFIXED.match(frame):
            word = text_of(match[1])
            is_data = numbers.is_missing(word) or re.match(r"[-+]?(\.?\d|inf)|\w+[:=]", word)
            if self.topics or not is_data:
                return match[1], frame[match.end() :]
        return None, frame

    def _is_pickle(self, payload: bytes) -> bool:
        if self._format in _RAW:  # any bytes may be rows, so only a frame's own length will do
            length = int.from_bytes(payload[3:11], "little")
            return payload[1:3] in (b"\x04\x95", b"\x05\x95") and length == len(payload) - 11
        return payload[1:2] in (b"\x02", b"\x03", b"\x04", b"\x05") and payload.endswith(b".")


def _require_sane_shape(payload: bytes, most_columns: int) -> None:
    """Refuse JSON or MessagePack that would unpack to a vast row, or to millions of empty ones."""
    columns = lists = 0
    if payload[:1] in (b"{", b"["):
        lists = payload.count(b"[") + payload.count(b"{")
        if lists == 1:
            columns = payload.count(b'":') if payload[:1] == b"{" else payload.count(b",") + 1
    elif payload[0] >= 0x80:
        lists = len(payload.translate(None, _NOT_MSGPACK_LISTS))
        if end := {0xDC: 3, 0xDD: 5, 0xDE: 3, 0xDF: 5}.get(payload[0]):  # of a list's or map's size
            first = payload[end : end + 1]
            has_rows = b"\x80" <= first < b"\xa0" or b"\xdc" <= first <= b"\xdf"
            columns = 0 if has_rows else int.from_bytes(payload[1:end])
    if columns > most_columns:
        raise too_wide(most_columns)
    if lists > max(_MOST_LISTS, 0.3 * len(payload)):
        raise Unreadable(
            f"it is more than {_MOST_LISTS:,} lists or records that hold next to nothing"
        )


def _stated_format(options: SourceOptions) -> str:
    return "binary" if options.format == "auto" and options.dtype else options.format


def decoder_for(payload: Any, options: SourceOptions, wanted: Sequence[str]) -> Decoder:
    """The decoder of the stated format, or of the one that a first payload seems to have."""
    kind = _stated_format(options)
    if kind == "auto":
        if isinstance(payload, tuple):
            kind = "numpy"
        elif payload.lstrip()[:1] in (b"{", b"["):
            kind = "json"
        elif payload[:1] >= b"\x80":
            kind = "msgpack"
        elif b"\0" in payload:
            raise Unreadable("it is not text. For raw rows, set source.dtype")
        else:
            kind = "csv"
    if kind in (*_RAW, "numpy"):
        return Packed(kind, options)
    if isinstance(payload, tuple):
        raise Unreadable(f"it is a NumPy array, not {kind}")
    if kind == "csv":
        return Records("labelled", None) if is_labelled([payload]) else _TextLines(options, wanted)
    return Records(kind, options.records)


def is_labelled(lines: Sequence[bytes]) -> bool:
    good = 0
    for line in lines:
        try:
            good += any(map(numbers.is_number, load_labelled(line).values()))
        except Unreadable:
            continue
    return 2 * good > len(lines)


class _TextLines:
    """Messages of delimited text, with one line or several in each."""

    def __init__(self, options: SourceOptions, wanted: Sequence[str]) -> None:
        self._delimited = Delimited(options, wanted)

    def survey(self, records: Sequence[bytes]) -> Survey:
        try:
            found = self._delimited.survey(records[0].rstrip() + b"\n", final=False)
        except DataError as error:  # what ends the reading of a file costs a feed one message
            raise Unreadable(str(error)) from None
        if found is None:
            raise Unreadable("it holds no numbers")
        return found[0]

    def decode(self, records: Sequence[bytes], converter: Converter) -> Table:
        pairs = [(i, text_of(line)) for i, raw in enumerate(records) for line in raw.splitlines()]
        rows, origins, faults, _ = self._delimited.rows([line for _, line in pairs], final=True)
        own = [j for j in converter.positions if j < len(self._delimited.dialect.names)]
        return Table(
            {j: [row[j] for row in rows] for j in own},
            [pairs[at][0] for at in origins],
            [(pairs[at][0], cause) for at, cause in faults],
        )
