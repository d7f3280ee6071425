"""The routine that steps channels side by side, as LLVM IR.

Whether lanes pay depends on the step, the processor, and how often the data parts them. Both ways
give the same bits, so each chunk of rows is timed, the next goes the quicker way, and now and then
the other has a trial.

The call is that of the scalar routine, with the address of those timings as a last word. For a
series it stands for several calls: it has all their columns, and the addresses of their states.
"""

from . import band, braid, undoing
from .driver import COLUMNS, HEADER, LENGTH, SCALAR_ROUTINE, STATE
from .groups import Channels
from .variant import Variant
from .vectors import Vectors
from .wide_step import Optimiser, full_step, usual_step
from .widening import Unsuited
from .writer import DECLARATIONS

# Words of the timings. The costs are 0 until they are known, and the others count rows.
_IN_LANES, _SINGLY, _UNTIL_TRIAL, _BETWEEN_TRIALS = range(4)
_CHUNK_ROWS, _FIRST_ROWS, _MOST_BETWEEN_TRIALS = 1024, 256, 65_536


def routine(variant: Variant, optimise: Optimiser, vectors: Vectors) -> str:
    """IR of `@routine`, or none if the step cannot be widened."""
    try:
        usual = usual_step(variant, optimise, vectors)
        full = full_step(variant, optimise, vectors, usual)
    except Unsuited:
        return ""
    if variant.layout == "keys":  # whose rare rows do not coincide, so lockstep would not pay
        needs = full.needs
        bands = [braid.Braid(variant, vectors, full).function(band.HEADER)]
    else:
        needs = usual.needs | full.needs
        bands = [
            usual.text,
            band.UsualRows(variant, vectors, usual).function(band.USUAL_HEADER),
            band.Band(variant, vectors, full).function(band.HEADER),
        ]
    chunks = _Chunks(variant, vectors).function(HEADER)
    parts = [DECLARATIONS, *needs.values(), full.text, undoing.functions(vectors), *bands, chunks]
    return "\n".join(parts)


class _Chunks(Channels):
    def __init__(self, variant: Variant, vectors: Vectors) -> None:
        super().__init__(variant, vectors)
        self._timings = self.load("ptr", "%call", self.add(self.load("i64", "%call", LENGTH), -1))
        self.store("i64 0", done := self.local(1))
        self.label("chunk")
        first, (is_scalar, most) = self.load("i64", done), self._choose()
        rows = self.least(self.let(f"sub i64 %rows, {first}"), most)
        self.store(f"i64 {(stop := self.add(first, rows))}", done)
        # A few rows are not worth transposing the state for, and would time nothing but the call.
        is_short = self.let(f"icmp slt i64 {rows}, {min(8 + self.size // 8, _FIRST_ROWS)}")
        is_scalar, began = self.let(f"or i1 {is_scalar}, {is_short}"), self._clock()
        for singly in self.either(is_scalar):
            if singly:
                self._singly(first, rows)
            else:
                self._in_bands(first, stop)
        with self.when(self.let(f"xor i1 {is_short}, true")):
            self._note(is_scalar, rows, self.let(f"sub i64 {self._clock()}, {began}"))
        self.require(self.let(f"icmp eq i64 {stop}, %rows"), "chunk")
        self.do("ret void")

    def _clock(self) -> str:
        return self.let("call i64 @llvm.readcyclecounter()")

    def _timing(self, word: int | str) -> str:
        """Threads share the timings. They may muddle them, which can only cost time."""
        return self.let(f"load atomic i64, ptr {self.at(self._timings, word)} unordered, align 8")

    def _set_timing(self, word: int | str, value: str) -> None:
        self.do(f"store atomic i64 {value}, ptr {self.at(self._timings, word)} unordered, align 8")

    def _choose(self) -> tuple[str, str]:
        """Whether the next chunk goes to the scalar routine, and the most rows that it may have."""
        lanes, singly, until = map(self._timing, (_IN_LANES, _SINGLY, _UNTIL_TRIAL))
        is_due = self.let(f"icmp slt i64 {until}, 0")
        with self.when(is_due):  # often at first, when cold caches may have misled
            rows = self.add(self.times(self._timing(_BETWEEN_TRIALS), 2), _CHUNK_ROWS)
            self._set_timing(_BETWEEN_TRIALS, rows := self.least(rows, _MOST_BETWEEN_TRIALS))
            self._set_timing(_UNTIL_TRIAL, rows)
        is_scalar = self.let(f"xor i1 {self.let(f'icmp slt i64 {singly}, {lanes}')}, {is_due}")
        is_new = self.let(f"icmp eq i64 {self.least(lanes, singly)}, 0")
        return is_scalar, self.let(f"select i1 {is_new}, i64 {_FIRST_ROWS}, i64 {_CHUNK_ROWS}")

    def _note(self, is_scalar: str, rows: str, ticks: str) -> None:
        """Update a running cost.

        A cost falls at once and rises by steps, since the thread may have been interrupted.
        """
        word = self.let(f"select i1 {is_scalar}, i64 {_SINGLY}, i64 {_IN_LANES}")
        scaled, values = self.let(f"shl i64 {ticks}, 16"), self.times(rows, self.channels)
        cost, last = self.add(self.let(f"udiv i64 {scaled}, {values}"), 1), self._timing(word)
        limited = self.least(cost, self.add(last, self.add(self.let(f"lshr i64 {last}, 4"), 1)))
        is_first = self.let(f"icmp eq i64 {last}, 0")
        self._set_timing(word, self.let(f"select i1 {is_first}, i64 {cost}, i64 {limited}"))
        self._set_timing(_UNTIL_TRIAL, self.let(f"sub i64 {self._timing(_UNTIL_TRIAL)}, {rows}"))

    def _singly(self, first: str, rows: str) -> None:
        count = len(self.variant.columns)
        call, columns = self.local(COLUMNS + count), self.local(count, "ptr")
        self.copy(call, "%call", COLUMNS)
        with self.loop(0, 1 if self.is_array else self.channels) as channel:
            self.store(f"ptr {self.state(channel)}", call, STATE)
            for column in range(count):
                self.store(f"i64 {column}", call, COLUMNS + column)
                self.store(f"ptr {self.cell(column, first, channel)}", columns, column)
            scalar = self.load("ptr", "%call", SCALAR_ROUTINE)
            self.do(f"call void {scalar}(ptr {call}, ptr {columns}, i64 {rows})")

    def _in_bands(self, first: str, stop: str) -> None:
        """A last group that is not full joins the band before it, some of whose lanes it shares."""
        width = self.band_groups * self.lanes
        with self.loop(0, self.add(self.channels, 1 - self.lanes), width) as start:
            left = self.add(self.let(f"sub i64 {self.channels}, {start}"), self.lanes - 1)
            needed = self.let(f"udiv i64 {left}, {self.lanes}")
            is_last = self.let(f"icmp slt i64 {left}, {width + 2 * self.lanes - 1}")
            groups = self.let(f"select i1 {is_last}, i64 {needed}, i64 {self.band_groups}")
            part = f"i64 {first}, i64 {stop}, i64 {start}, i64 {groups}"
            self.do(f"call void @band(ptr %call, ptr %columns, {part})")
