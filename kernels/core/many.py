"""Describing many records in one call, where Python would take far longer over each in turn.

A `describe` that is marked `at_once` may be given a state in which every field has a further, last
axis, with an entry for each record. It answers in kind. The functions here serve either case, and
give a record the same bits in both.
"""

from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import repeat
from operator import setitem
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

_Describe = TypeVar("_Describe", bound=Callable[..., Any])
_MOST_RECORDS, _MOST_BYTES = 2**11, 2**23  # at a time


def at_once(describe: _Describe) -> _Describe:
    vars(describe)["takes_many"] = True
    return describe


class States:
    """The fields of some records. Each is copied when it is first read."""

    def __init__(self, records: NDArray[Any], places: Sequence[int]) -> None:
        self._records, self._places = records, np.asarray(places)

    def __getattr__(self, name: str) -> Any:
        if name not in (self._records.dtype.names or ()):
            raise AttributeError(name)
        field = np.moveaxis(self._records[name][self._places], 0, -1)
        setattr(self, name, field := np.ascontiguousarray(field))
        return field


def groups(records: NDArray[Any], places: Sequence[int]) -> Iterator[States]:
    count = min(max(_MOST_BYTES // records.itemsize, 1), _MOST_RECORDS)
    return (States(records, places[i : i + count]) for i in range(0, len(places), count))


def reports(found: Mapping[str, Any]) -> list[dict[str, Any]]:
    """A report for each record. A value that is no array belongs in them all."""
    count = len(found["rows"])

    def for_each(value: Any) -> Any:
        if not isinstance(value, np.ndarray):
            return repeat(value.item() if isinstance(value, np.generic) else value)
        if value.ndim == 1:
            return value.tolist()
        return list(np.moveaxis(np.broadcast_to(value, (*value.shape[:-1], count)), -1, 0).copy())

    # To fill copies of one dict is quicker than to grow each. A value may have two names.
    made = list(map(dict.copy, repeat(dict.fromkeys(found), count)))
    columns = {id(value): value for value in found.values()}
    columns = {place: for_each(value) for place, value in columns.items()}
    for name, value in found.items():
        deque(map(setitem, made, repeat(name), columns[id(value)]), maxlen=0)
    return made


def shared(vector: NDArray[Any], number: Any) -> Any:
    """A vector that all records share, shaped to go with a number that each has."""
    return vector[:, None] if isinstance(number, np.ndarray) else vector


def pick(condition: Any, chosen: Any, otherwise: Any = np.nan) -> Any:
    """`chosen if condition else otherwise`, for each record."""
    if isinstance(condition, np.ndarray):
        return np.where(condition, chosen, otherwise)
    return chosen if condition else otherwise


def entry(vectors: NDArray[Any], place: Any) -> Any:
    """`vectors[place]`, for each record."""
    return vectors[place, np.arange(len(place))] if vectors.ndim > 1 else vectors[place]


def by_record(vectors: NDArray[Any]) -> Any:
    """Each record's vector in one piece of memory, where NumPy sums it as it would by itself."""
    return np.ascontiguousarray(vectors.T)


def total(vectors: NDArray[Any]) -> Any:
    return by_record(vectors).sum(-1)


def each(function: Callable[..., Any], *numbers: Any) -> Any:
    """A function from plain numbers to one or a tuple of them, for each record."""
    if not isinstance(numbers[0], np.ndarray):
        return function(*numbers)
    columns = np.broadcast_arrays(*numbers)
    try:
        return np.array(list(map(function, *(one.tolist() for one in columns)))).T
    except ZeroDivisionError:  # NumPy's own numbers are slower, but give NaN or infinity
        return np.array(list(map(function, *columns))).T
