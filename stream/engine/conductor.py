"""The compiled loop that takes a batch through the graph, with all that happens between rows.

It seats new keys, notes each row's time, and runs the program over the rows up to the next end of
a period. There it closes bars, evicts idle keys and moves the clock. It acts only where the
stream's own time says so, which makes batching irrelevant. If it needs Python it returns and says
why, and the next call carries on from there.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...kernels.core.checks import Floats
from ...kernels.core.step import Fields
from ...kernels.native.intrinsics import run_program

Integers = NDArray[np.int64]
Number = Integers
"""An array with no dimensions, which compiled code sees as a number."""

NEVER, FOREVER = -(2**63), 2**63 - 1
UNKNOWN, FIRST_KEY = -1, -2  # in place of a slot or a code
EVICTED = FOREVER  # in place of a period
KEEP, DROP, FAIL = range(3)  # what becomes of a late row
# From `RUN_ROWS` on, nothing happens to keys or state before the conductor carries on.
DONE, NEEDS_SLOTS, NEEDS_CLOSINGS, LATE, RUN_ROWS, RUN_CLOSINGS, _DUE, _MORE = range(8)
_FEW_ROWS = 128


class Rows(NamedTuple):
    """A batch. An array that does not apply is empty."""

    time: Integers
    slots: Integers  # is filled in, as are the next two
    marks: Floats  # for each watched key, 1 on its rows
    is_dropped: Integers
    periods: Integers  # at whose ends to close
    codes: Integers  # of the keys
    slot_of: Integers  # by code
    watched_codes: Integers  # of the keys that shared nodes follow
    watched_slots: Integers


class Course(NamedTuple):
    """The way through a batch."""

    total: Number  # of its rows
    until: Number  # a time to move on to after the last row
    late: Number  # KEEP, DROP or FAIL
    idle: Number  # the period of evictions, or 0
    most_keys: Number
    done: Number
    first: Number  # of the rows or closings that Python is to run
    rested: Number  # the rows that the rest of the program has done
    dropped: Number  # the rows up to the latest that was dropped
    closed: Number  # the latest end of a period that has been closed


class Seats(NamedTuple):
    """The keys that have state. A slot that an eviction leaves is freed by Python."""

    latest: Integers  # by slot: the greatest time of the key's rows
    period: Integers  # by slot: the period of evictions in which it last had a row
    code: Integers  # by slot: the key's code in the batch that brought it
    order: Integers  # the first `held` are the slots in use, in order of first sight
    free: Integers  # the first `spare` are slots with fresh state
    held: Number
    spare: Number
    clock: Number  # the greatest time of all rows
    late: Number
    evicted: Number


class Runner(NamedTuple):
    """Two programs, and the numbers of rows from which Python must run them instead."""

    header: Integers
    rest: Integers  # the nodes that no closing affects, which need not stop where one is due
    python_rows: Number
    python_rest_rows: Number


class Closings(NamedTuple):
    """Rows that the clock adds: one for each key at the end of a period, kept if a node emits."""

    cells: Integers  # by column and row; the next four are among those columns
    time: Integers
    slots: Integers
    marks: Floats
    places: Integers  # the row of the batch before which each belongs
    emits: Integers  # the columns that say whether a node emitted
    used: Number
    sifted: Number


def conduct(
    columns: Fields,
    rows: Fields,
    runner: Fields,
    closing_columns: Fields,
    closings: Fields,
    closer: Fields,
    course: Fields,
    seats: Fields,
) -> int:
    status = _MORE
    while status == _MORE:
        _sift(closings)
        course.first = course.done
        status = _admit(rows, course, seats)
        if _hands_over(runner, columns, course.first, course.done):
            status = RUN_ROWS
        elif status == _DUE:
            status = _meet_end(rows, closings, course, seats)
            if status == RUN_CLOSINGS:
                if not _hands_over(closer, closing_columns, course.first, closings.used):
                    status = _MORE
        waiting, drops = course.done - course.rested, status == LATE and course.late == DROP
        if status < RUN_ROWS and waiting > 0 and (drops or waiting < runner.python_rest_rows):
            run_program(runner.rest, columns, course.rested, waiting)
            course.rested = course.done
        if drops:
            rows.is_dropped[course.done] = 1
            seats.late += 1
            course.done = course.rested = course.dropped = course.done + 1
            status = _MORE
    return status


def _hands_over(runner: Fields, columns: Fields, first: int, stop: int) -> bool:
    """Run some rows, unless they are for Python to run."""
    if stop == first:
        return False
    if stop - first >= runner.python_rows:
        return True
    run_program(runner.header, columns, first, stop - first)
    return False


def _admit(rows: Fields, course: Fields, seats: Fields) -> int:
    """Note the slot and time of each row, up to one before which something must happen.

    Each job has a short loop of its own, and may bring forward the row at which all stop.
    """
    first, idle, is_timed = course.done, course.idle, len(rows.time) > 0
    due = next_end(rows.periods, seats.clock, NEVER)
    if idle:
        due = min(due, _end_of(seats.clock, idle))
    stop, status = course.total, DONE
    reach = max(_FEW_ROWS, first - course.dropped)  # so that a row to drop wastes little
    if course.late == DROP and first + reach < stop:
        stop, status = first + reach, _MORE
    if is_timed and due < FOREVER:
        for row in range(first, stop):
            if rows.time[row] >= due:
                stop, status = row, _DUE
                break
    if len(rows.codes):
        for row in range(first, stop):
            slot = rows.slot_of[rows.codes[row]]
            if slot == UNKNOWN or (idle > 0 and seats.period[slot] == EVICTED):
                if seats.spare == 0 or seats.held >= course.most_keys:
                    stop, status = row, NEEDS_SLOTS
                    break
                slot = _seat(rows.codes[row], rows, seats)
            rows.slots[row] = slot
    if is_timed and course.late == KEEP and not len(rows.codes):
        _stamp_keyless(first, stop, rows, seats)
    elif is_timed:
        late_row = _stamp(first, stop, rows, course, seats)
        if late_row < stop:
            stop, status = late_row, LATE
    if idle:
        period = seats.clock // idle
        for row in range(first, stop):
            seats.period[rows.slots[row]] = period
    _mark(rows.marks, rows.slots, first, stop, rows, seats)
    course.done = stop
    return _DUE if status == DONE and course.until > seats.clock else status


def _stamp(first: int, stop: int, rows: Fields, course: Fields, seats: Fields) -> int:
    """Note the times of rows. Returns the first that is late and not to be kept, or `stop`."""
    clock, late, end, keeps = seats.clock, 0, stop, course.late == KEEP
    for row in range(first, stop):
        time = rows.time[row]
        slot = rows.slots[row] if len(rows.codes) else 0
        if time >= seats.latest[slot]:
            seats.latest[slot], clock = time, max(clock, time)
        elif keeps:
            late += 1
        else:
            end = row
            break
    seats.clock = clock
    seats.late += late
    return end


def _stamp_keyless(first: int, stop: int, rows: Fields, seats: Fields) -> None:
    """Note the times of rows that have no key and are all kept. One slot stays in a register."""
    latest, late = seats.latest[0], 0
    for row in range(first, stop):
        late += rows.time[row] < latest
        latest = max(latest, rows.time[row])
    if stop > first:
        seats.latest[0], seats.clock = latest, max(seats.clock, latest)
        seats.late += late


def _seat(code: int, rows: Fields, seats: Fields) -> int:
    seats.spare -= 1
    slot: int = seats.free[seats.spare]
    rows.slot_of[code], seats.code[slot], seats.order[seats.held] = slot, code, slot
    seats.held += 1
    for i in range(len(rows.watched_codes)):
        if rows.watched_codes[i] == code:
            rows.watched_slots[i] = slot
        elif rows.watched_slots[i] == slot:  # it was evicted
            rows.watched_slots[i] = UNKNOWN
    return slot


def _mark(marks: Fields, slots: Fields, first: int, stop: int, rows: Fields, seats: Fields) -> None:
    for i in range(len(rows.watched_codes)):
        watched = seats.order[0] if rows.watched_codes[i] == FIRST_KEY else rows.watched_slots[i]
        for row in range(first, stop):
            marks[i, row] = len(slots) == 0 or slots[row] == watched


def _end_of(time: int, period: int) -> int:
    rest = period - time % period
    return time + rest if time < FOREVER - rest else FOREVER


def next_end(periods: Fields, clock: int, closed: int) -> int:
    """The earliest end, later than `closed`, among those of the periods that the clock is in."""
    earliest = FOREVER
    for i in range(len(periods)):
        end = _end_of(clock, periods[i])
        if end > closed:
            earliest = min(earliest, end)
    return earliest


def _meet_end(rows: Fields, closings: Fields, course: Fields, seats: Fields) -> int:
    """Add closings for the next end before the coming time, or if there is none, move on to it."""
    time = rows.time[course.done] if course.done < course.total else course.until
    end = next_end(rows.periods, seats.clock, course.closed)
    if seats.clock == NEVER or end > time or end == FOREVER:
        _move_clock(time, course, seats)
        return _MORE
    if closings.used + seats.held > len(closings.time):
        return NEEDS_CLOSINGS
    course.first, course.closed = closings.used, end
    for i in range(seats.held):
        row, slot = closings.used + i, seats.order[i]
        closings.time[row], closings.slots[row], closings.places[row] = end, slot, course.done
    closings.used += seats.held
    _mark(closings.marks, closings.slots, course.first, closings.used, rows, seats)
    return RUN_CLOSINGS


def _sift(closings: Fields) -> None:
    """Of the latest closings, keep those on which some node emitted."""
    kept = closings.sifted
    for row in range(kept, closings.used):
        has_emitted = 0
        for i in range(len(closings.emits)):
            has_emitted |= closings.cells[closings.emits[i], row]
        if has_emitted:
            for column in range(len(closings.cells)):
                closings.cells[column, kept] = closings.cells[column, row]
            kept += 1
    closings.used = closings.sifted = kept


def _move_clock(time: int, course: Fields, seats: Fields) -> None:
    """Move on, and evict the keys that have had no row in the new period or the one before."""
    if course.idle and seats.clock != NEVER and seats.clock // course.idle < time // course.idle:
        kept = 0
        for i in range(seats.held):
            slot = seats.order[i]
            if seats.period[slot] < time // course.idle - 1:
                seats.period[slot] = EVICTED
            else:
                seats.order[kept] = slot
                kept += 1
        seats.evicted += seats.held - kept
        seats.held = kept
    seats.clock = time
