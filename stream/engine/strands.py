"""Compiled loops that put rows in the order of a braid, and move columns to and from an order."""

from collections.abc import Callable
from functools import cache

from ...kernels.core.step import Fields
from ...kernels.native.driver import STRANDS
from ...kernels.native.intrinsics import rarely
from ...kernels.native.program import compiled

# For each slot: the place of its next row, the end of that stretch, and the start of a second.
_NEXT, _STOP, _RESUME = range(SLOT_WORDS := 3)
_NOWHERE = -1
Loop = Callable[..., int]


@cache
def movers() -> tuple[Loop, Loop]:
    """`gather` and `scatter`, compiled."""
    return compiled(gather, "i1", "i1", "i1"), compiled(scatter, "i1", "i1", "i1")


def gather(rows: Fields, source: Fields, target: Fields) -> int:
    for i in range(len(rows)):
        target[i] = source[rows[i]]
    return 0


def scatter(rows: Fields, source: Fields, target: Fields) -> int:
    for i in range(len(rows)):
        target[rows[i]] = source[i]
    return 0


def braid(slots: Fields, places: Fields, braided: Fields, table: Fields) -> int:
    """Fill in each row's place in the braid, and the slots in that order. `table` is scratch.

    Rows that do not fit in the strands follow them, in the order in which they came.
    """
    depth = _count(slots, table)
    _lay(table, depth)
    tail = STRANDS * depth
    for row in range(len(slots)):
        slot = slots[row]
        place = table[slot, _NEXT]
        if rarely(place == table[slot, _STOP]):
            place, table[slot, _RESUME] = table[slot, _RESUME], _NOWHERE
            if place == _NOWHERE:
                places[row], braided[tail] = tail, slot
                tail += 1
                continue
            table[slot, _STOP] = STRANDS * depth + place % STRANDS
        places[row], braided[place], table[slot, _NEXT] = place, slot, place + STRANDS
    return 0


def _count(slots: Fields, table: Fields) -> int:
    """Count each slot's rows, as its `_NEXT`. Returns the length of the strands."""
    for slot in range(len(table)):
        table[slot, _NEXT] = 0
    for row in range(len(slots)):
        table[slots[row], _NEXT] += 1
    largest = second = third = 0
    for slot in range(len(table)):
        count = table[slot, _NEXT]
        third, second = max(third, min(second, count)), max(second, min(largest, count))
        largest = max(largest, count)
    # No key may be in two strands at once, so the busiest ones can fill only one each.
    others = len(slots) - largest
    return min(len(slots) // STRANDS, others // 3, (others - second) // 2, others - second - third)


def _lay(table: Fields, depth: int) -> None:
    """Lay the keys end to end along the strands (McNaughton's rule).

    A key that overruns one strand has its first rows at the start of the next.
    """
    strand = used = 0
    for slot in range(len(table)):
        count = min(table[slot, _NEXT], depth if strand < STRANDS - 1 else depth - used)
        start, resume = strand + STRANDS * used, _NOWHERE
        used += count
        if used > depth:
            strand, used = strand + 1, used - depth
            start, resume = strand, start if count > used else _NOWHERE
        table[slot, _NEXT], table[slot, _STOP] = start, strand + STRANDS * used
        table[slot, _RESUME] = resume
