"""Seeded damage to bytes and to trees of values, for trying on parsers."""

import contextlib
import json

import msgspec
import numpy as np

NUMBERS = [0, 1, -1, 2, 255, 10**6, 2**31, 2**53, 2**63 - 1, -(2**63), 2**64, 10**30]
NUMBERS += [0.5, -0.0, 1e300, float("nan"), float("inf")]
WORDS = ["", "x", "time", "key", "f8", "c16", "U1", "S0", "V8", "O", "M8[ns]", "m8[D]", "9999f8"]
WORDS += ["M8[as]", "?", "\ud800", "1e999", "[('x', 'f8')]", "1s", "\0"]
ODD = [None, True, [], {}, [[]], [None], {"x": 1}, *NUMBERS, *WORDS]
_FILLS = [b"\xff" * 8, bytes(8), b"\xff" * 7 + b"\x7f", bytes(7) + b"\x80", b"\x7f\xff\xff\xff"]


def of_bytes(dice, data):
    data = bytearray(data)
    for _ in range(dice.randint(1, 3)):
        at, size = dice.randint(0, len(data)), dice.choice([1, 1, 2, 4, 8])
        filling = dice.choice([dice.randbytes(size), dice.choice(_FILLS)[-size:]])
        other = dice.choice([b"", data[dice.randint(0, len(data)) :][:40]])
        data[at : at + size] = filling if dice.random() < 0.7 else other
    return bytes(data)


def of_frame(dice, frame):
    """Damage what a frame holds, if it is JSON or MessagePack, or else its bytes."""
    if dice.random() < 0.7:
        with contextlib.suppress(ValueError):
            return json.dumps(of_tree(dice, json.loads(frame))).encode()
        with contextlib.suppress(ValueError, OverflowError):
            return msgspec.msgpack.encode(of_tree(dice, msgspec.msgpack.decode(frame)))
    return of_bytes(dice, frame)


def of_tree(dice, value):
    """A copy with one part replaced, removed or repeated."""
    if isinstance(value, np.ndarray) and dice.random() < 0.9:
        return _of_array(dice, value)
    if isinstance(value, dict | list) and len(value) and dice.random() < 0.93:
        copy = value.copy()
        at = dice.choice(list(value)) if isinstance(value, dict) else dice.randrange(len(value))
        if (chance := dice.random()) < 0.05:
            del copy[at]
        elif chance < 0.1 and isinstance(copy, list):
            copy.append(copy[at])
        else:
            copy[at] = of_tree(dice, value[at])
        return copy
    return dice.choice(NUMBERS if type(value) in (int, float) and dice.random() < 0.7 else ODD)


def _of_array(dice, array):
    if array.size and array.itemsize == 8 and dice.random() < 0.8:
        copy = array.copy()
        whole = dice.choice([-1, -7, 3, 10**3, 10**6, 2**40, 2**63 - 1, -(2**63)])
        number = dice.choice([whole, np.nan, np.inf]) if array.dtype.kind == "f" else whole
        copy.flat[dice.randrange(array.size)] = number
        return copy
    other = np.zeros(array.shape, dice.choice(["f8", "i8", "?", "M8[ns]"]))
    return dice.choice([other, array.ravel()[1:], np.stack([array, array])])
