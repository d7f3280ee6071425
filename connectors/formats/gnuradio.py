"""The header that GNU Radio's ZeroMQ sinks put before the items, and the rows that those make.

Tags are serialised as its polymorphic types. Their content is of no use here, but their length is
known only by walking them. Without tags nothing is counted, and a message must hold whole rows.
If every other message is lost from the start, that can look like smaller items and no loss.
"""

import math
import struct
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

from ..errors import Unreadable

_HEADER = struct.Struct("<HBQQ")  # magic, version, number of the first item, number of tags
_START = struct.pack("<HB", 0x5FF0, 1)
_TRUE, _FALSE, _SYMBOL, _INT32, _DOUBLE, _COMPLEX, _NULL, _PAIR = range(8)
_VECTOR, _DICT, _UNIFORM_VECTOR, _UINT64, _TUPLE, _INT64 = range(8, 14)
_FIXED_BYTES = {_TRUE: 0, _FALSE: 0, _NULL: 0, _INT32: 4, _COMPLEX: 16}
_FIXED_BYTES |= dict.fromkeys((_DOUBLE, _UINT64, _INT64), 8)
_MOST_VALUES = 2**18  # in the tags of one message
_ELEMENT_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)
_PDU_STARTS = (  # with no metadata, with some, and with some held as a list of pairs
    bytes([_PAIR, _NULL, _UNIFORM_VECTOR]),
    bytes([_PAIR, _DICT, _PAIR, _SYMBOL]),
    bytes([_PAIR, _PAIR, _PAIR, _SYMBOL]),
)


def is_tagged(message: object) -> bool:
    return isinstance(message, bytes) and message.startswith(_START)


def strip_tags(message: bytes) -> tuple[int, bytes]:
    """The number of the first item, and the items."""
    if not is_tagged(message):
        raise Unreadable("it lacks the tag header of the messages before it")
    try:
        _, _, first, tags = _HEADER.unpack_from(message)
        at = _skip(message, _HEADER.size, tags=tags)
    except (struct.error, IndexError):
        at = len(message) + 1
    if at > len(message):
        raise Unreadable("its tags are cut short or malformed")
    return first, message[at:]


def refuse_pdu(message: object) -> None:
    """A message sink sends pairs of metadata and a vector, whose bytes could pass for items."""
    if not isinstance(message, bytes) or not message.startswith(_PDU_STARTS):
        return
    try:
        end = _skip(message, 0, values=1)
    except (struct.error, IndexError, Unreadable):
        return
    if end == len(message):
        raise Unreadable(
            "it is a PDU, as from a ZMQ Message Sink. Turn it into a stream in the flowgraph, "
            "and send that with a ZMQ PUB Sink or PUSH Sink"
        )


def _skip(message: bytes, at: int, values: int = 0, tags: int = 0) -> int:
    """The place after so many serialised values, and then so many tags."""
    for _ in range(_MOST_VALUES):
        if not values:
            if not tags:
                return at
            at, values, tags = at + 8, 3, tags - 1  # its item's number; then key, value and origin
        kind, at, values = message[at], at + 1, values - 1
        if kind in _FIXED_BYTES:
            at += _FIXED_BYTES[kind]
        elif kind == _SYMBOL:
            at += 2 + struct.unpack_from(">H", message, at)[0]
        elif kind in (_PAIR, _DICT):
            values += 2
        elif kind in (_VECTOR, _TUPLE):
            at, values = at + 4, values + struct.unpack_from(">I", message, at)[0]
        elif kind == _UNIFORM_VECTOR:
            element, count, padding = struct.unpack_from(">BIB", message, at)
            at += 6 + padding + count * _ELEMENT_BYTES[element & 0x7F]
        else:
            raise Unreadable(f"one of its tags has the unknown type {kind}")
    raise Unreadable(f"its tags hold more than {_MOST_VALUES:,} values")


@dataclass
class Items:
    """Cuts items into rows, and numbers the rows so that a gap is as long as what was lost.

    A header counts items, but does not say how large one is: that is the sink's type times its
    vector length, and may be a row, part of one or many. A message's bytes over the step to the
    next message's number give that size, or less if something was lost in between. So the largest
    ratio that could be an item is taken.
    """

    row_bytes: int
    cell_bytes: int  # the largest size that divides every field's
    guess: int  # of an item's bytes, until there is a ratio
    item_bytes: int = 0
    common_bytes: int = 0  # the largest size that divides every message's
    origin: int = 0  # the number of an item, from which
    origin_byte: int = 0  # bytes are counted on
    offset: int = -1  # of the latest message,
    size: int = 0  # its bytes,
    end: int = 0  # and the count of bytes after it
    is_ragged: bool = False  # whether rows run over the ends of messages
    was_misaligned: bool = False
    rest: bytes = b""  # the start of a row

    def cut(self, offset: int, data: bytes) -> tuple[int, bytes]:
        """The number of the first row that ends in a message, and all the rows that do."""
        if not data:
            return self.end // self.row_bytes, data
        if not 0 <= self.offset < offset:  # the flowgraph has started, perhaps with another type
            self.origin, self.origin_byte = offset, 0 if self.size else offset * self.row_bytes
            self.item_bytes = self.common_bytes = self.size = self.end = 0
        self.common_bytes = math.gcd(self.common_bytes, len(data))
        self.is_ragged |= bool(len(data) % self.row_bytes)
        if self.size:
            self._learn(offset - self.offset)
        item = self.item_bytes or math.gcd(self.guess, self.common_bytes)
        start = max(self.origin_byte + (offset - self.origin) * item, self.end)
        if self.is_ragged:  # rows begin with the flowgraph's first item
            start += (offset * item - start) % self.row_bytes
            if self.size and (self.offset * item + self.size - self.end) % self.row_bytes:
                self.was_misaligned = True
        else:
            start -= start % self.row_bytes
        follows = bool(self.size) and (offset - self.offset) * item == self.size
        self.offset, self.size, self.end = offset, len(data), start + len(data)
        return self._rows(start, data, follows)

    def snapshot(self) -> dict[str, Any]:
        return asdict(self) | {"rest": self.rest.hex()}

    def restore(self, saved: Mapping[str, Any]) -> None:
        """Carry on from a snapshot, unless it was of other rows."""
        if saved["row_bytes"] == self.row_bytes:
            vars(self).update(saved, rest=bytes.fromhex(saved["rest"]))

    def _learn(self, step: int) -> None:
        """Take the size of an item from the number of them since the latest message began."""
        if self.item_bytes and self.common_bytes % self.item_bytes:  # it cannot have been one
            self.item_bytes = 0
        ratio, surplus = divmod(self.size, step)
        is_item = ratio == 1 or (ratio > 1 and not ratio % self.cell_bytes)
        if is_item and not surplus and not self.common_bytes % ratio:
            self.item_bytes = max(self.item_bytes, ratio)

    def _rows(self, start: int, data: bytes, follows: bool) -> tuple[int, bytes]:
        """Complete the row that the message before began, or else pass over a torn one."""
        if follows and len(self.rest) == start % self.row_bytes:
            start, data = start - len(self.rest), self.rest + data
        else:
            torn = -start % self.row_bytes
            start, data = start + torn, data[torn:]
        whole = len(data) - len(data) % self.row_bytes
        self.rest = data[whole:]
        return start // self.row_bytes, data[:whole]
