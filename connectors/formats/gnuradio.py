"""The header that GNU Radio's ZeroMQ sinks put before the items when they pass tags.

Tags are serialised as its polymorphic types. Their content is of no use here, but their length is
known only by walking them.
"""

import struct

from ..errors import Unreadable

_HEADER = struct.Struct("<HBQQ")  # magic, version, number of the first item, number of tags
_START = struct.pack("<HB", 0x5FF0, 1)
_TRUE, _FALSE, _SYMBOL, _INT32, _DOUBLE, _COMPLEX, _NULL, _PAIR = range(8)
_VECTOR, _DICT, _UNIFORM_VECTOR, _UINT64, _TUPLE, _INT64 = range(8, 14)
_FIXED_BYTES = {_TRUE: 0, _FALSE: 0, _NULL: 0, _INT32: 4, _COMPLEX: 16}
_FIXED_BYTES |= dict.fromkeys((_DOUBLE, _UINT64, _INT64), 8)
_ELEMENT_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)


def is_tagged(message: object) -> bool:
    return isinstance(message, bytes) and message.startswith(_START)


def strip_tags(message: bytes) -> tuple[int, bytes]:
    """The number of the first item, and the items."""
    if not is_tagged(message):
        raise Unreadable("it lacks the tag header of the messages before it")
    try:
        _, _, first, tags = _HEADER.unpack_from(message)
        at = _HEADER.size
        for _ in range(tags):
            at = _skip(message, at + 8, values=3)  # its item's number; then key, value and origin
    except (struct.error, IndexError):
        at = len(message) + 1
    if at > len(message):
        raise Unreadable("its tags are cut short or malformed")
    return first, message[at:]


def _skip(message: bytes, at: int, values: int) -> int:
    while values:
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
    return at
