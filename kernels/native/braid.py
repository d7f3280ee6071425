"""Rows of different keys taken through a step in lanes, as LLVM IR.

Each four rows in turn are one group. A lane keeps its key's state until a row of another key comes
to it. Any order of rows gives the right results, but lanes stop at the first four that repeat a
key. They pay where the rows are *braided*: for a while, every fourth has the same key.
"""

from .driver import COLUMNS, SCALAR_ROUTINE, STRANDS, prefetch
from .groups import Passes
from .variant import Variant
from .vectors import Vectors
from .wide_step import WideStep
from .widening import Unsuited

_SLOTS = 0  # the column
_LINE_WORDS = 8


class Braid(Passes):
    """Takes the rows from `%first` to `%stop`, as a `Band` does."""

    def __init__(self, variant: Variant, vectors: Vectors, step: WideStep) -> None:
        super().__init__(variant, vectors, step)
        if self.lanes != STRANDS:
            raise Unsuited
        if variant.timed:
            self._inputs.append(variant.columns.index("time"))
        self._state, self._held = self.local(self.size, self.words), self.local(1, self.words)
        self.store("i64 %first", done := self.local(1))
        self.store("i32 0", loaded := self.local(1, "i32"))  # the mask of lanes that have a key
        self.put("splat (i64 -1)", self._held)
        last = self.add("%stop", 1 - STRANDS)
        self.require(self.let(f"icmp slt i64 %first, {last}"), "ended")
        with self.loop("%first", last, STRANDS) as row:
            self._seat(row, loaded)
            self._take_row(row)
            self.store(f"i64 {self.add(row, STRANDS)}", done)
        self.label("ended")
        self._move(self.load("i32", loaded), "at_end", is_inward=False)
        with self.when(self.let(f"icmp slt i64 {self.load('i64', done)}, %stop")):
            self._singly(self.load("i64", done))
        self.do("ret void")

    def _seat(self, row: str, loaded: str) -> None:
        """Give each lane the state of its row's key, or end if two rows have the same."""
        slots = self.let(f"load {self.words}, {self._neighbours(self._state, _SLOTS, row)}")
        changing = self.mask(self.let(f"icmp ne {self.words} {slots}, {self.get(self._held)}"))
        with self.when(self.seldom(self.let(f"icmp ne i32 {changing}, 0"))):
            for turn in (1, 2):
                order = ", ".join(f"i32 {(lane + turn) % STRANDS}" for lane in range(STRANDS))
                given = f"{self.words} {slots}, {self.words} poison, <{STRANDS} x i32> <{order}>"
                turned = self.let(f"shufflevector {given}")
                repeats = self.mask(self.let(f"icmp eq {self.words} {slots}, {turned}"))
                self.require(self.let(f"icmp eq i32 {repeats}, 0"), "ended")
            # All leave before any arrives, since a key may be changing lanes.
            leaving = self.let(f"and i32 {changing}, {self.load('i32', loaded)}")
            self._move(leaving, "leave", is_inward=False)
            self.put(slots, self._held)
            self._move(changing, "arrive", is_inward=True)
            self.store(f"i32 {self._everyone}", loaded)

    def _move(self, mask: str, label: str, is_inward: bool) -> None:
        """Copy the state of some lanes from their keys' records, or to them."""
        self.store(f"i32 {mask}", left := self.local(1, "i32"))
        self.label(label)
        mask = self.load("i32", left)
        with self.when(self.let(f"icmp ne i32 {mask}, 0")):
            lowest = self.let(f"call i32 @llvm.cttz.i32(i32 {mask}, i1 true)")
            lane = self.let(f"zext i32 {lowest} to i64")
            record, own = self.state(self.load("i64", self._held, lane)), self.at(self._state, lane)
            for word in range(self.size):
                places = self.at(record, word), self.at(own, word * STRANDS)
                origin, target = places if is_inward else places[::-1]
                self.store(f"i64 {self.load('i64', origin)}", target)
            if is_inward:  # the next slot is likely to follow
                for word in range(self.size, 2 * self.size + _LINE_WORDS, _LINE_WORDS):
                    prefetch(self, record, word)
            bit = self.let(f"shl i32 1, {lowest}")
            self.store(f"i32 {self.let(f'xor i32 {mask}, {bit}')}", left)
            self.require("false", label)

    def _take_row(self, row: str) -> None:
        """Pass through the step until every lane has stayed in once."""
        everyone = self._everyone
        self.store(f"i32 {everyone}", waiting := self.local(1, "i32"))
        self.label("pass")
        mask = self.load("i32", waiting)
        stayed = self._pass(row, self._state, mask)
        for has_split in self.either(self.seldom(self.let(f"icmp ne i32 {stayed}, {everyone}"))):
            if has_split:
                self._log.undo_but_for(truths := self.truths(stayed), self._state)
                self._commit(row, self._state, truths)
                self.store(f"i32 {(left := self.let(f'xor i32 {mask}, {stayed}'))}", waiting)
                self.require(self.let(f"icmp eq i32 {left}, 0"), "pass")
            else:
                self._commit(row, self._state, None)

    def _singly(self, first: str) -> None:
        count = len(self.variant.columns)
        call, columns = self.local(COLUMNS + count), self.local(count, "ptr")
        self.copy(call, "%call", COLUMNS)
        for column in range(count):
            self.store(f"i64 {column}", call, COLUMNS + column)
            self.store(f"ptr {self.at(self._bases[column], first)}", columns, column)
        rows = self.let(f"sub i64 %stop, {first}")
        scalar = self.load("ptr", "%call", SCALAR_ROUTINE)
        self.do(f"call void {scalar}(ptr {call}, ptr {columns}, i64 {rows})")

    def _neighbours(self, state: str, column: int, row: str) -> str:
        return f"ptr {self.at(self._bases[column], row)}, align 8"
