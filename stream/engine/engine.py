"""Runs batches through a wiring. It calls the conductor, and does what that hands back."""

from collections.abc import Callable, Iterator, Mapping
from functools import cache

import numpy as np

from ...connectors.batch import Batch, Labels
from ...kernels.core.checks import Floats
from ...kernels.native.program import compiled, schema
from ..errors import RunError
from . import conductor
from .closings import Added, ClosingTable, in_order
from .conductor import NEVER, Closings, Course, Integers, Rows, Runner
from .keys import KeyTable
from .plan import Columns, Plan
from .schedule import Shape
from .state import Limits, State

Outputs = tuple[str, ...]
_LATE = {"keep": conductor.KEEP, "drop": conductor.DROP, "fail": conductor.FAIL}
_NONE, _NO_MARKS, _ZERO = np.empty(0, np.int64), np.empty((0, 0)), np.array(0)
_NO_CLOSINGS = Closings(np.empty((0, 0), int), _NONE, _NONE, _NO_MARKS, _NONE, _NONE, _ZERO, _ZERO)
_NO_RUNNER, _NO_COLUMNS = Runner(_NONE, _NONE, _ZERO, _ZERO), {"none": _NONE}


class Engine(State):
    def __init__(self, limits: Limits) -> None:
        super().__init__(limits)
        self._course = _blank_course()

    def plan(self, shape: Shape) -> Plan:
        _conductor()  # so that all is compiled by now
        return super().plan(shape)

    def feed(
        self,
        batch: Batch,
        outputs: Outputs,
        late: str = "keep",
        closing: bool = False,
        into: Mapping[str, Floats] | None = None,
    ) -> Iterator[Batch]:
        """Process rows, and yield their outputs. A RunError follows those of the rows before it.

        Args:
            late: What becomes of a row that is earlier than one before it with the same key:
                "keep", "drop" or "fail".
            closing: Whether rows are added for the bars that the stream's time closes.
            into: Buffers for any of the outputs. Given these, outputs come without masks.
        """
        keys, count = batch.columns.get("key"), len(batch)
        is_keyed, is_timed = keys is not None or self.always_keyed, batch.clock is not None
        shape = Shape(outputs, is_keyed, is_timed, tuple(batch.present), False, into is None)
        plan = self.plan(shape)  # any error comes before state changes
        plan.expect(count)
        marks = np.empty((len(plan.marks), count)) if plan.marks else _NO_MARKS
        columns = plan.columns(batch, marks, into or {})
        if not count:
            yield plan.outputs(columns, batch.columns)
            return
        if self.keys.slots and (keys is not None) != self.keys.are_named:
            raise RunError("some rows have a key and some have none; a graph takes one kind only")
        if keys is None and not self.keys.slots:
            self.admit([None])
        is_dropped = np.zeros(count, np.int64) if late == "drop" else _NONE
        own = columns.get("time", _NONE), columns.get("key", _NONE), marks, is_dropped
        rows = Rows(*own, self.periods if closing else _NONE, *self._look_up(keys))
        self._set_course(count, NEVER, late, keys is not None)
        added, problem = self._conduct(batch, shape, rows, columns)
        out, done = plan.outputs(columns, batch.columns), self._course.done.item()
        if added or done < count or (late == "drop" and is_dropped.any()):
            out = in_order(out, done, is_dropped, added)
        yield out
        if problem:
            raise RunError(problem)

    def advance(self, time: int, outputs: Outputs, closing: bool = True) -> Iterator[Batch]:
        """Move the stream's time on: close the bars that end by then, and evict idle keys."""
        periods = self.periods if closing else _NONE
        rows = Rows(_NONE, _NONE, _NO_MARKS, _NONE, periods, *self._look_up(None))
        self._set_course(0, time, "keep", self.keys.are_named)
        shape = Shape(outputs, self.keys.are_named or self.always_keyed, True)
        added, problem = self._conduct(Batch(), shape, rows, _NO_COLUMNS)
        yield from (out for out, _ in added)
        if problem:
            raise RunError(problem)

    def _look_up(self, keys: Labels | None) -> tuple[Integers, Integers, Integers, Integers]:
        """The codes of some keys and their slots, and the same for the watched keys."""
        codes, slot_of, names = _NONE, _NONE, keys.names if keys else ()
        if keys is not None:
            codes = np.ascontiguousarray(keys.codes, np.int64)
            slot_of, unknown = self.keys.slots_of(names)
            if unknown:
                self._reserve(min(unknown, len(codes)))
        if not (watched := self.wiring.watched):
            return codes, slot_of, _NONE, _NONE
        watched_codes = np.array([self.keys.watched_code(key, names) for key in watched])
        return codes, slot_of, watched_codes, np.array([*map(self.keys.watched_slot, watched)])

    def _set_course(self, count: int, until: int, late: str, has_keys: bool) -> None:
        if self.failure:
            raise RunError(f"this graph cannot carry on after an earlier error: {self.failure}")
        course = self._course
        course.done[()] = course.rested[()] = course.dropped[()] = 0
        course.total[()], course.until[()] = count, until
        course.late[()], course.most_keys[()] = _LATE[late], self.most_keys
        course.idle[()] = self.limits.idle if has_keys and self.limits.idle else 0

    def _conduct(
        self, batch: Batch, shape: Shape, rows: Rows, columns: Columns
    ) -> tuple[list[Added], str | None]:
        """Call the conductor until it is done. Returns the closings, and what stopped it early."""
        course, keys, added = self._course, batch.columns.get("key"), list[Added]()
        status, problem = -1, None
        while status != conductor.DONE and problem is None:
            plan = self.plan(shape) if len(batch) else None
            table = self._tables.get((shape.outputs, shape.keyed))
            status = _conductor()(
                tuple(columns.values()),
                rows,
                plan.runner if plan else _NO_RUNNER,
                tuple((table.columns if table else _NO_COLUMNS).values()),
                table.closings if table else _NO_CLOSINGS,
                table.plan.runner if table else _NO_RUNNER,
                course,
                self.keys.seats,
            )
            if keys is not None:
                self.keys.name_arrivals(keys.names)
            if plan and status == conductor.RUN_ROWS:
                problem = self._run(plan, columns, course.done)
            elif table and status == conductor.RUN_CLOSINGS:
                problem = self._run(table.plan, table.columns, table.closings.used)
            elif plan and (first := course.rested.item()) < (done := course.done.item()):
                plan.run_rest(*(column[first:done] for column in columns.values()))
                course.rested[()] = done
            if problem or status not in (conductor.RUN_ROWS, conductor.RUN_CLOSINGS):
                added += table.take_out(self.keys) if table else []
                problem = problem or self._attend(status, batch, shape)
        return added, problem

    def _run(self, plan: Plan, columns: Columns, stop: Integers) -> str | None:
        """Run the rows that the conductor has handed over. A failure moves `stop` back."""
        first = self._course.first.item()
        if failure := plan.run(*(column[first : stop.item()] for column in columns.values())):
            stop.fill(first + failure.row)
            self.failure = failure.problem
        return self.failure

    def _attend(self, status: int, batch: Batch, shape: Shape) -> str | None:
        """Give the conductor what it returned for, or say why the batch cannot go on."""
        if self.limits.idle:
            self._release()
        if status == conductor.DONE:
            return None
        rest = batch[self._course.done.item() :]
        if status == conductor.LATE:
            self.keys.seats.late.fill(self.late + 1)
            return _went_backwards(rest[:1])
        if status == conductor.NEEDS_CLOSINGS:
            # A bar needs a row, so there is room for all that the rest of the batch can close.
            room = (len(self.periods) + 1) * (len(rest) + self.keys.capacity)
            plan = self.plan(Shape(shape.outputs, shape.keyed, True, closing=True))
            self._tables[shape.outputs, shape.keyed] = ClosingTable(plan, room)
        elif len(self.keys.slots) >= self.most_keys:
            return self._no_room_for(rest[:1].columns["key"].tolist()[0])
        else:
            self._reserve(len(rest) if self.limits.idle else 1)
        return None


def _blank_course() -> Course:
    return Course(*(np.array(NEVER) for _ in Course._fields))


@cache
def _conductor() -> Callable[..., int]:
    rows = Rows(_NONE, _NONE, _NO_MARKS, *[_NONE] * 6)
    groups = rows, _NO_RUNNER, _NO_CLOSINGS, _blank_course(), KeyTable().seats
    of_rows, runner, closings, *others = map(schema, groups)
    return compiled(conductor.conduct, "a1", of_rows, runner, "a1", closings, runner, *others)


def _went_backwards(row: Batch) -> str:
    whose = f" of {row.columns['key'].tolist()[0]!r}" if "key" in row.columns else ""
    return (
        f"the time{whose} steps back to {row.columns['time'][0]}. To accept such rows, set "
        'time.late to "keep" or "drop", or sort them with time.reorder.'
    )
