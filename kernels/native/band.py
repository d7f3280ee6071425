"""Some groups of channels taken through some rows in lanes, as LLVM IR.

A *band* is as many groups as the nearest cache holds. They take turns, so that none need wait for
its own last result and an array is read nearly in order. A group first tries a few rows in
lockstep. If it gives up, each of those rows is one pass through the full step, and one more for
each set of lanes that fell out.
"""

from .groups import Passes
from .lockstep import ROWS
from .variant import Variant
from .vectors import Vectors
from .wide_step import WideStep

HEADER = "void @band(ptr %call, ptr %columns, i64 %first, i64 %stop, i64 %start, i64 %groups)"
USUAL_HEADER = (
    "i64 @usual_rows(ptr noalias %call, ptr noalias %columns, i64 %first, i64 %stop, "
    "ptr noalias %states, i64 %groups, ptr noalias %left)"
)
_LONGEST_REST = 256  # rows


class UsualRows(Passes):
    """Takes a band through rows in lockstep, until `%stop` or until some groups give up.

    It returns the row that it reached. Groups that gave up are as they were before that row, and
    are listed in `%left`, with a null after them. The others are `ROWS` further on.
    """

    def __init__(self, variant: Variant, vectors: Vectors, step: WideStep) -> None:
        super().__init__(variant, vectors, step)
        self.store("i64 0", count := self.local(1))
        with self.loop("%first", "%stop", ROWS) as row:
            with self.loop(0, "%groups") as group:
                self._attempt(row, group, count)
            listed = self.load("i64", count)
            with self.when(self.let(f"icmp ne i64 {listed}, 0")):
                self.store("ptr null", "%left", listed)
                self.do(f"ret i64 {row}")
        self.do("ret i64 %stop")

    def _attempt(self, row: str, group: str, count: str) -> None:
        state = self._group("%states", group)
        if self.is_array:
            self._prefetch(state, group, self.add(row, ROWS))
        done = self._pass(row, state, str(self._everyone))
        for gave_up in self.either(self.seldom(self.let(f"icmp ne i32 {done}, {self._everyone}"))):
            if gave_up:
                self._log.undo_but_for("zeroinitializer", state)
                self.store(f"ptr {state}", "%left", listed := self.load("i64", count))
                self.store(f"i64 {self.add(listed, 1)}", count)
            else:
                self._commit(row, state, None)

    def _prefetch(self, state: str, group: str, row: str) -> None:
        """A processor does not foresee short walks down an array's columns.

        Two groups of four share their cache lines, so each sends for half of the rows.
        """
        first = self.add(row, self.let(f"urem i64 {self.times(group, self.lanes)}, {ROWS}"))
        with self.loop(0, self.lanes) as i:
            for column in self._inputs + self._outputs:
                ahead = self._in_array(state, column, self.add(first, i))
                self.do(f"call void @llvm.prefetch.p0(ptr {ahead}, i32 0, i32 3, i32 1)")


class Band(Passes):
    """Takes `%groups` groups from channel `%start` through the rows `%first` to `%stop`."""

    def __init__(self, variant: Variant, vectors: Vectors, step: WideStep) -> None:
        super().__init__(variant, vectors, step)
        room = self.band_groups + 1
        self._states = self.local(room * self._stride // self.lanes, self.words)
        # Lists of groups, each of which ends with a null.
        self._all, self._left = self.local(room + 1, "ptr"), self.local(room + 1, "ptr")
        with self.loop(0, "%groups") as group:
            self.store(f"ptr {self._group(self._states, group)}", self._all, group)
        self.store("ptr null", self._all, "%groups")
        self._transpose(is_inward=True)
        self._take_rows()
        self._transpose(is_inward=False)
        self.do("ret void")

    def _take_rows(self) -> None:
        """By turns: lockstep as far as it goes, and the full step for what that left.

        While lockstep gives up at once, it has a longer rest each time.
        """
        done, rest = self.local(1), self.local(1)
        self.store("i64 %first", done)
        self.store("i64 0", rest)
        self.label("turn")
        first = self.load("i64", done)
        whole = self.let(f"and i64 {self.let(f'sub i64 %stop, {first}')}, {-ROWS}")
        last = self.add(first, whole)
        self.store(f"i64 {last}", done)
        with self.when(self.let(f"icmp ne i64 {whole}, 0")):
            given = f"i64 {first}, i64 {last}, ptr {self._states}, i64 %groups, ptr {self._left}"
            # Not inlined, so that it has all the registers to itself.
            call = f"call i64 @usual_rows(ptr %call, ptr %columns, {given}) noinline"
            self.store(f"i64 {self.let(call)}", done)
        reached = self.load("i64", done)
        self.require(self.let(f"icmp ne i64 {reached}, %stop"), "taken")

        gave_up = self.let(f"icmp ne i64 {reached}, {last}")
        tried = self.let(f"select i1 {gave_up}, i64 {self.add(reached, ROWS)}, i64 {reached}")
        longer = self.least(self.add(self.times(self.load("i64", rest), 2), ROWS), _LONGEST_REST)
        at_once = self.let(f"icmp eq i64 {reached}, {first}")
        rows = self.let(f"select i1 {at_once}, i64 {longer}, i64 0")
        self.store(f"i64 {rows}", rest)
        stop = self.least(self.add(reached, self.add(rows, ROWS)), "%stop")
        with self.loop(reached, stop) as row:
            was_tried = self.let(f"icmp slt i64 {row}, {tried}")
            groups = self.let(f"select i1 {was_tried}, ptr {self._left}, ptr {self._all}")
            self._take_row(row, groups)
        self.store(f"i64 {stop}", done)
        self.require(self.let(f"icmp eq i64 {stop}, %stop"), "turn")
        self.label("taken")

    def _take_row(self, row: str, groups: str) -> None:
        """Each listed group passes through the full step until all its lanes have stayed in once.

        It is one loop. Out of an inner one, LLVM would hoist more addresses than it has registers.
        """
        at, waiting, everyone = self.local(1), self.local(1, "i32"), self._everyone
        self.store(f"ptr {groups}", at)
        self.store(f"i32 {everyone}", waiting)
        self.label("pass")
        entry, mask = self.load("ptr", at), self.load("i32", waiting)
        state = self.load("ptr", entry)
        done = self._pass(row, state, mask)
        for has_split in self.either(self.seldom(self.let(f"icmp ne i32 {done}, {everyone}"))):
            if has_split:
                self._log.undo_but_for(stayed := self.truths(done), state)
                self._commit(row, state, stayed)
                left = self.let(f"xor i32 {mask}, {done}")
                is_over = self.let(f"icmp eq i32 {left}, 0")
                left = self.let(f"select i1 {is_over}, i32 {everyone}, i32 {left}")
                ahead = self.let(f"zext i1 {is_over} to i64")
            else:
                self._commit(row, state, None)
                left, ahead = str(everyone), "1"
            self.store(f"i32 {left}", waiting)
            self.store(f"ptr {self.at(entry, ahead)}", at)
        following = self.load("ptr", self.load("ptr", at))
        self.require(self.let(f"icmp eq ptr {following}, null"), "pass")

    def _channel(self, group: str, lane: int | str) -> str:
        """The channel of a lane.

        Spare lanes repeat other channels, and so write just what those do.
        """
        first = self.add("%start", self.times(group, self.lanes))
        if self.is_array:
            return self.add(self.least(first, self.add(self.channels, -self.lanes)), lane)
        return self.least(self.add(first, lane), self.add(self.channels, -1))

    def _transpose(self, is_inward: bool) -> None:
        with self.loop(0, "%groups") as group:
            state = self._group(self._states, group)
            channels = [self._channel(group, lane) for lane in range(self.lanes)]
            records = [self.state(channel) for channel in channels]
            with self.loop(0, self.size) as word:
                if is_inward:
                    self.put(self.gather(records, word), state, word)
                else:
                    self.scatter(self.get(state, word), records, word)
            if is_inward and self.is_array:
                self.store(f"i64 {channels[0]}", state, self.size * self.lanes)
            elif is_inward:
                for column in self._inputs + self._outputs:
                    for lane, channel in enumerate(channels):
                        start = self.cell(column, "0", channel)
                        self.store(f"ptr {start}", state, (self.size + column) * self.lanes + lane)
