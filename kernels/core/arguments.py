"""The arguments that a kernel was made from: as a copy to keep, and as a key to look it up by."""

import copy
import marshal
from typing import Any

import numpy as np

Given = tuple[tuple[Any, ...], dict[str, Any]]
"""Arguments by position and by name."""

_PLAIN = frozenset({float, int, bool, str, type(None)})
_NUMPY, _DTYPES = (np.ndarray, np.float64, np.int64), (np.dtype("f8"), np.dtype("i8"))
_LONGEST_KEY = 2**14  # bytes


def kept(args: tuple[Any, ...], kwargs: dict[str, Any]) -> Given:
    """The arguments as they are now, whatever the caller does to them later."""
    if _PLAIN.issuperset(map(type, (*args, *kwargs.values()))):
        return args, kwargs
    return tuple(map(_copy, args)), {name: _copy(value) for name, value in kwargs.items()}


def key(constructor: object, args: tuple[Any, ...], kwargs: dict[str, Any]) -> object:
    """A key for a constructor's arguments, or None if they cannot have one.

    Equal only for the same types and bits, so not for 1 and True, nor for 0.0 and -0.0.

    It is None for arguments that are long, or are not numbers, text, or arrays or lists of them.
    """
    values: Any = (*args, *kwargs.values())
    try:
        if not _PLAIN.issuperset(map(type, values)):
            values = _spelled(values)
    except TypeError:
        return None
    found = marshal.dumps((values, *kwargs), 2)  # later versions depend on what is interned
    return (constructor, found) if len(found) <= _LONGEST_KEY else None


def _copy(value: Any) -> Any:
    if type(value) is np.ndarray and not value.dtype.hasobject:
        return value.copy("K")
    return value if type(value) in _PLAIN or type(value) is np.float64 else copy.deepcopy(value)


def _spelled(value: Any) -> Any:
    kind = type(value)
    if kind in _PLAIN:
        return value
    if kind is tuple or kind is list:
        return kind is tuple, *map(_spelled, value)
    if kind in _NUMPY and value.dtype in _DTYPES and value.nbytes <= _LONGEST_KEY:
        return [kind is np.ndarray, value.dtype.char, value.shape, value.tobytes()]
    raise TypeError(kind)
