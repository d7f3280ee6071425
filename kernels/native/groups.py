"""One group of channels taken through a widened step, as LLVM IR.

A *group* is as many channels as a vector has lanes, and its state is transposed: a vector for each
word. A *pass* brings in the group's cells, calls the step, and commits what that leaves.
"""

from . import undoing
from .driver import CHANNELS, COLUMNS, PARAMS, STATE, WORK
from .variant import Variant
from .vectors import LaneWriter, Vectors
from .wide_step import WideStep

_BAND_BYTES, _MOST_GROUPS = 20_000, 16
_LARGEST_COPY = 1024  # bytes


class Channels(LaneWriter):
    """Finds each channel's state and cells through the call."""

    def __init__(self, variant: Variant, vectors: Vectors) -> None:
        super().__init__(vectors)
        self.variant, self.is_array = variant, variant.layout != "series"
        self.size, self.channels = variant.state.itemsize // 8, self.load("i64", "%call", CHANNELS)
        self.band_groups = min(max(_BAND_BYTES // (8 * self.lanes * self.size), 2), _MOST_GROUPS)

    def state(self, channel: str) -> str:
        states = self.load("ptr", "%call", STATE)
        if self.is_array:
            return self.at(states, self.times(channel, self.size))
        return self.load("ptr", states, channel)

    def cell(self, column: int, row: str, channel: str) -> str:
        names, word = self.variant.columns, str(COLUMNS + column)
        if not self.is_array:
            word = self.add(word, self.times(channel, len(names)))
        elif names[column] != "time":
            row = self.add(self.times(row, self.channels), channel)
        return self.at(self.load("ptr", "%columns", self.load("i64", "%call", word)), row)


class Passes(Channels):
    """Writes passes. A subclass keeps the groups' state, and says which rows they take."""

    def __init__(self, variant: Variant, vectors: Vectors, step: WideStep) -> None:
        super().__init__(variant, vectors)
        names, self._everyone = variant.columns, 2**self.lanes - 1
        # After a group's state come its first channel in an array, or its addresses of each column.
        self._stride = self.lanes * (self.size + (1 if self.is_array else len(names)))
        self._inputs = [i for i, name in enumerate(names) if name.startswith(("gate", "input"))]
        self._outputs = [i for i, name in enumerate(names) if name.startswith("output")]
        self._deferred = [one.offset + i for one in step.deferred for i in range(one.words)]
        self._log = undoing.Log(self, self.size, step.rows * step.text.count("@log_store("))
        self._new = self.local(2 * self.size, self.words)
        self._cells = [self.local(step.rows, self.words) for _ in names]
        # In lockstep, outputs that turn out to be wrong are all written again by the full step.
        self._is_in_place = self.is_array and step.rows > 1
        self._records = [self._own_copy(WORK, variant.row.itemsize)]
        self._records += [self._own_copy(PARAMS, variant.params.itemsize)]
        self._step, self._others = step, self._other_fields(step)
        self._bases = [self.cell(column, "0", "0") for column in range(len(names))]

    def _group(self, states: str, group: str) -> str:
        return self.at(states, self.times(group, self._stride))

    def _pass(self, row: str, state: str, mask: str) -> str:
        """Returns the lanes that stayed in. Nothing is committed yet."""
        names = self.variant.columns
        time = self.at(self._bases[names.index("time")], row) if self.variant.timed else "null"
        fields = [
            self._others.get(i) or self.at(state, field.offset * self.lanes)
            for i, (_, field) in enumerate(self._step.in_memory)
        ]
        cells, spacing = self._bring_in(state, row), self.local(1)
        self.store(f"i64 {self.channels if self._is_in_place else self.lanes}", spacing)
        for word in self._deferred:
            self.put("splat (i64 1)", self._new, self.size + word)
        self._log.begin_pass(state)
        given = [self._log.address, time, state, self._new, *self._records, spacing]
        arguments = ", ptr ".join([*given, *cells, *fields])
        return self.let(f"call i32 @{self._step.name}(i32 {mask}, ptr {arguments})")

    def _bring_in(self, state: str, row: str) -> list[str]:
        """The addresses at which the step finds its columns."""
        if self._is_in_place:
            return [self._in_array(state, column, row) for column in self._step.columns]
        for column in self._inputs:
            for i, vector in enumerate(self._read(state, column, row)):
                self.put(vector, self._cells[column], i)
        return [self._cells[column] for column in self._step.columns]

    def _commit(self, row: str, state: str, stayed: str | None) -> None:
        """Store the deferred state and the outputs of the lanes that stayed in, or of all."""
        for word in self._deferred:
            flags = self.get(self._new, self.size + word)
            flag = self.let(f"extractelement {self.words} {flags}, i64 0")
            with self.when(self.let(f"icmp ne i64 {flag}, 0")):
                new = self.get(self._new, word)
                if stayed:
                    new = self.choose(stayed, new, self.get(state, word))
                self.put(new, state, word)
        for column in [] if self._is_in_place else self._outputs:
            vectors = [self.get(self._cells[column], i) for i in range(self._step.rows)]
            if stayed:
                vectors = [self.choose(stayed, vectors[0], self._read(state, column, row)[0])]
            self._write(state, column, row, vectors)

    def _own_copy(self, word: int, size: int) -> str:
        """A small record is copied, so that the compiler knows that no store can change it."""
        if size > _LARGEST_COPY:
            return self.load("ptr", "%call", word)
        self.copy(local := self.local(size // 8), self.load("ptr", "%call", word), size // 8)
        return local

    def _other_fields(self, step: WideStep) -> dict[int, str]:
        """The addresses of what stays in memory besides state. All groups can use the same."""
        addresses = {}
        for i, (group, field) in enumerate(step.in_memory):
            if group == "params":
                addresses[i] = self.at(self.load("ptr", "%call", PARAMS), field.offset)
            elif group != "state":
                addresses[i] = self.local(field.words, self.words)
            if group == "row" and field.words:
                start = self.at(self.load("ptr", "%call", WORK), field.offset)
                with self.loop(0, field.words) as word:
                    self.put(self.splat("i64", self.load("i64", start, word)), addresses[i], word)
        return addresses

    def _in_array(self, state: str, column: int, row: str) -> str:
        first = self.at(self._bases[column], self.times(row, self.channels))
        return self.at(first, self.load("i64", state, self.size * self.lanes))

    def _neighbours(self, state: str, column: int, row: str) -> str:
        return f"ptr {self._in_array(state, column, row)}, align 8"

    def _columns(self, state: str, column: int) -> list[str]:
        first = (self.size + column) * self.lanes
        return [self.load("ptr", state, first + lane) for lane in range(self.lanes)]

    def _read(self, state: str, column: int, row: str) -> list[str]:
        """A vector for each of the step's rows."""
        if self.is_array:
            return [self.let(f"load {self.words}, {self._neighbours(state, column, row)}")]
        return self.gather_rows(self._columns(state, column), row, self._step.rows)

    def _write(self, state: str, column: int, row: str, vectors: list[str]) -> None:
        if self.is_array:
            self.do(f"store {self.words} {vectors[0]}, {self._neighbours(state, column, row)}")
        else:
            self.scatter_rows(vectors, self._columns(state, column), row)
