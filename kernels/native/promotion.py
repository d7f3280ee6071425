"""Calls move into lanes once they have done enough work to be worth compiling again."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from . import backend
from .program import Call, unbound
from .variant import Variant

LEAST_CHANNELS = 4
LEAST_ROWS = 32
"""In a batch. Smaller ones do not count, so that a live feed never waits for the compiler."""
LOADED_AFTER, COMPILED_AFTER = 2**16, 2**20
"""Values that a routine must have taken in this process, if its lanes are on disk and if not."""
FIRST_TIMINGS = 0, 0, 1024, 1024
"""As `lanes` keeps them: no cost is known yet, and the first trial is soon."""
_MOST_BYTES = 8192  # of a channel's fields, which the stack holds a few times for each lane
_MOST_BYTES_IN_EIGHTS = 2048
_FEW_BYTES = 80  # of state; so short a step gains by eight lanes, though they take two registers

_values = Counter[tuple[int, int]]()  # by a scalar routine's address and the lanes, as is the next
_addresses: dict[tuple[int, int], int] = {}
_timings: dict[int, NDArray[np.int64]] = {}  # by the address of a routine in lanes


class Promotion:
    """The calls of a program. Those of one step on several channels come to be one, in lanes."""

    def __init__(self, calls: Sequence[Call]) -> None:
        self._groups = _grouped(calls)
        self._waiting = [group for group in self._groups if _may_widen(group)]

    @property
    def calls(self) -> list[Call]:
        return [call for group in self._groups for call in group]

    def expect(self, rows: int) -> bool:
        """Note that a batch is about to run, and say whether `calls` has changed."""
        if rows < LEAST_ROWS or not self._waiting:
            return False
        has_changed, waiting = False, []
        for group in self._waiting:
            address = _address(group, rows)
            if address is None:
                waiting.append(group)
            elif address:
                group[:], has_changed = [_joined(group, address)], True
        self._waiting = waiting
        return has_changed


class OverArrays:
    """One call on the channels of an array, for the memory of any kernel with its layout.

    Like kernels share it, so a new one has nothing to wire.
    """

    def __init__(self, call: Call, columns: int) -> None:
        nothing = np.zeros(0)  # so that no kernel's memory is kept
        self._call = call._replace(params=nothing, state=nothing, work=nothing)
        self._columns, self._may_widen = columns, _may_widen([call])
        self._singly = unbound(call, columns)
        self._in_lanes: tuple[NDArray[np.int64] | None, Callable[..., int]] = None, self._singly

    def expect(self, rows: int) -> Callable[..., int]:
        """`run(params, state, work, *arrays)`, for a batch that is about to run."""
        address = rows >= LEAST_ROWS and self._may_widen and _address([self._call], rows)
        if not address:
            return self._singly
        timings, run = self._in_lanes
        if timings is None or timings is not _timings.get(address):
            run = unbound(_joined([self._call], address), self._columns)
            self._in_lanes = _timings[address], run
        return run


def _address(group: list[Call], rows: int) -> int | None:
    """The routine in lanes: None until it is due, and 0 if there can be none."""
    routine = backend.routines[group[0].routine]
    identity = group[0].routine, _lanes(group, routine.variant)
    if identity not in _addresses:
        before = _values[identity]
        _values[identity] = after = before + rows * _channels(group)
        if after >= COMPILED_AFTER or before < LOADED_AFTER <= after:
            address = backend.lanes_address(routine, identity[1], after >= COMPILED_AFTER)
            if address is not None:
                _addresses[identity] = address
    return _addresses.get(identity)


def _lanes(group: list[Call], variant: Variant) -> int:
    """How many lanes a group of channels gets.

    An array's channels must fill them. Other series need only be too many for the narrowest.
    """
    widest = 8 if variant.state.itemsize <= _FEW_BYTES else backend.vectors().lanes
    is_small = variant.state.itemsize + variant.row.itemsize <= _MOST_BYTES_IN_EIGHTS
    are_enough = group[0].channels >= widest or len(group) > LEAST_CHANNELS
    return widest if is_small and are_enough else LEAST_CHANNELS


def _channels(group: list[Call]) -> int:
    return group[0].channels or len(group)


def _may_widen(group: list[Call]) -> bool:
    if _channels(group) < LEAST_CHANNELS:
        return False
    variant = backend.routines[group[0].routine].variant
    return variant.state.itemsize <= _MOST_BYTES and variant.row.itemsize <= 2 * _MOST_BYTES


def _grouped(calls: Sequence[Call]) -> list[list[Call]]:
    groups: list[list[Call]] = []
    for call in calls:
        if groups and _goes_beside(call, groups[-1]):
            groups[-1].append(call)
        else:
            groups.append([call])
    return groups


def _goes_beside(call: Call, group: list[Call]) -> bool:
    """Whether it is the same step on another series, which needs nothing that the group makes."""
    if call.routine != group[0].routine or call.params is not group[0].params:
        return False
    variant = backend.routines[call.routine].variant
    first_output = len(variant.columns) - len(variant.wanted)
    made = (column for other in group for column in other.columns[first_output:])
    return variant.layout == "series" and set(call.columns).isdisjoint(made)


def _joined(group: list[Call], address: int) -> Call:
    first, columns = group[0], [column for call in group for column in call.columns]
    state = first.state if first.channels else _Addresses.of([call.state for call in group])
    columns.append(_timings.setdefault(address, np.array(FIRST_TIMINGS, np.int64)).ctypes.data)
    return Call(address, first.params, state, first.work, columns, _channels(group), first.routine)


class _Addresses(np.ndarray[Any, Any]):
    """The addresses of some arrays, which it keeps alive."""

    arrays: list[NDArray[Any]]

    @classmethod
    def of(cls, arrays: list[NDArray[Any]]) -> Self:
        made = np.array([one.ctypes.data for one in arrays], np.uint64).view(cls)
        made.arrays = arrays
        return made
