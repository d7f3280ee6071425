"""The loop around a step, as LLVM IR.

A step handles one row. Its driver is a routine `void (call, columns, rows)` that runs it over a
block of rows. Every routine has this signature, so a graph is a table of calls.

A driver is written for one `Variant`. Extents and integer parameters become constants, so small
loops unroll and untaken options vanish; outputs that nobody reads are never computed; and small
fields are copied to locals, which end up in registers.
"""

from .variant import DESCRIPTOR_WORDS, Field, Variant, fields
from .writer import Writer, preamble

# Words of a call. The indices of its columns follow, in the order of `Variant.columns`.
ROUTINE, LENGTH, PARAMS, STATE, WORK, CHANNELS, SCALAR_ROUTINE, COLUMNS = range(8)
NO_TIME = -(2**63)
HEADER = "void @routine(ptr noalias %call, ptr noalias %columns, i64 %rows)"
LOCAL_WORDS = 96
"""A field of up to this size is copied to a local."""
STRANDS = 4
"""Keys whose rows take turns in a braid."""

_CHUNK_ROWS = 64  # that one channel takes before the next, so that their cache lines stay near
_PREFETCH_ROWS, _FEW_KEYS = 8, 64
_PREFETCH_WORDS, _LINE_WORDS, _MOST_PREFETCHES, _MOST_LINES = 36, 8, 12, 64
_TIDIED_ROWS = 1024  # so that the NaN of a warm-up does not cost a second pass over a long array
_NAN = "0x7FF8000000000000"
_PART = "(ptr noalias %call, ptr noalias %columns, i64 %first, i64 %stop, i64 %channel)"


class Stepper(Writer):
    """One row's way in and out of a step. A subclass says where the columns and fields are."""

    column: dict[str, str]

    def __init__(self, variant: Variant) -> None:
        super().__init__()
        self.variant = variant

    def place(self, row: dict[str, str], params: dict[str, str], out: dict[str, str]) -> None:
        """Take the addresses of fields. Local copies of parameters are given their constants."""
        self._row, self._params, self._out = row, params, out
        for name, place, value in self.variant.constants:
            if self.is_local(params[name]):
                kind = "i64" if isinstance(value, int) else "double"
                self.store(f"{kind} {value}", params[name], place)
        self.outputs = [
            self.at(out[one.name], i) for one in fields(self.variant.out) for i in range(one.words)
        ]

    def step(self, row: str, cell: str, state: dict[str, str]) -> None:
        """Emit one row of the step. `cell` is the row's place in the columns of values."""
        variant = self.variant
        for address in self.outputs:
            self.store(f"double {_NAN}", address)
        self.store("double 0.0", self._out["emitted"])
        for gate in range(variant.gates):
            mark = self.load("double", self.column[f"gate{gate}"], cell)
            self.require(self.let(f"fcmp one double {mark}, 0.0"), "stepped")
        if not variant.emits:
            self.store("double 1.0", self._out["emitted"])
        for i in range(variant.inputs):
            value = self.load("double", self.column[f"input{i}"], cell)
            self.store(f"double {value}", self._row["values"], i)
        time = self.load("i64", self.column["time"], row) if variant.timed else NO_TIME
        self.store(f"i64 {time}", self._row["time"])
        tables = []
        addresses = self._row, self._params, state, self._out
        for group, found in zip(map(fields, variant.groups), addresses, strict=True):
            tables.append(self.local(DESCRIPTOR_WORDS * len(group)))
            for i, field in enumerate(group):
                self.store(f"ptr {found[field.name]}", tables[-1], DESCRIPTOR_WORDS * i)
                for axis, extent in enumerate(field.shape):
                    self.store(f"i64 {extent}", tables[-1], DESCRIPTOR_WORDS * i + 1 + axis)
        self.call_step(tables)
        self.label("stepped")

    def write(self, cell: str) -> None:
        for word in self.variant.wanted:
            result = self.tidy(self.load("double", self.outputs[word]))
            self.store(f"double {result}", self.column[f"output{word}"], cell)

    def tidy(self, value: str) -> str:
        """One spelling of "no value": infinities and every kind of NaN leave as the same NaN."""
        zero = self.let(f"fsub double {value}, {value}")  # comparing would take a branch
        finite = self.let(f"fcmp oeq double {zero}, 0.0")
        return self.let(f"select i1 {finite}, double {value}, double {_NAN}")


class _Stepper(Stepper):
    """The body of a routine, which finds its columns and fields through its call."""

    def __init__(self, variant: Variant) -> None:
        super().__init__(variant)
        self.record_words = variant.state.itemsize // 8
        self.column = {
            name: self.load("ptr", "%columns", self.load("i64", "%call", COLUMNS + i))
            for i, name in enumerate(variant.columns)
        }
        self.states = self.load("ptr", "%call", STATE)
        row = self.localise(fields(variant.row), self.load("ptr", "%call", WORK))
        params = self.localise(fields(variant.params), self.load("ptr", "%call", PARAMS))
        out = {one.name: self.local(one.words, one.type) for one in fields(variant.out)}
        self.place(row, params, out)

    def localise(self, group: list[Field], record: str) -> dict[str, str]:
        """The address of each field: a local copy of the small ones, the original of the rest."""
        addresses = {}
        for field in group:
            addresses[field.name] = original = self.at(record, field.offset)
            if field.words <= LOCAL_WORDS:
                addresses[field.name] = self.local(field.words, field.type)
                self.copy(addresses[field.name], original, field.words)
        return addresses

    def record(self, slot: str) -> str:
        return self.at(self.states, self.times(slot, self.record_words))


def routine(variant: Variant) -> str:
    """IR of `@routine`, which calls an external `@step` on each row."""
    if variant.layout == "channels":
        part = _series(variant, "%first", "%stop").function(f"void @series{_PART}")
        return preamble(4) + part + _channels().function(HEADER)
    body = _keys(variant) if variant.layout == "keys" else _series(variant, "0", "%rows")
    return preamble(4) + body.function(HEADER)


def _series(variant: Variant, first: str, stop: str) -> Writer:
    w, group = _Stepper(variant), fields(variant.state)
    channel, channels = "0", "1"
    if variant.layout == "channels":
        channel, channels = "%channel", w.load("i64", "%call", CHANNELS)
    record = w.record(channel)
    state = w.localise(group, record)
    if variant.layout == "series" and len(variant.wanted) == 1 and not variant.gates:
        _rows_tidied_later(w, state)
    else:
        with w.loop(first, stop) as row:
            cell = w.add(w.times(row, channels), channel)
            w.step(row, cell, state)
            w.write(cell)
    for field in group:
        if field.words <= LOCAL_WORDS:
            w.copy(w.at(record, field.offset), state[field.name], field.words)
    w.do("ret void")
    return w


def _rows_tidied_later(w: _Stepper, state: dict[str, str]) -> None:
    """One number shows whether a lone output needs tidying, for less than that costs.

    It is an integer, since a float that LLVM keeps on the stack would hold up every row.
    """
    (word,), oddities = w.variant.wanted, w.local(1)
    column = w.column[f"output{word}"]
    with w.loop(0, "%rows", _TIDIED_ROWS) as first:
        stop = w.least(w.add(first, _TIDIED_ROWS), "%rows")
        w.store("i64 0", oddities)
        with w.loop(first, stop) as row:
            w.step(row, row, state)
            w.store(f"double {(result := w.load('double', w.outputs[word]))}", column, row)
            bits = w.let(f"bitcast double {w.let(f'fsub double {result}, {result}')} to i64")
            merged = w.let(f"or i64 {w.load('i64', oddities)}, {bits}")
            w.store(f"i64 {merged}", oddities)
        is_untidy = w.let(f"icmp ne i64 {w.load('i64', oddities)}, 0")
        with w.when(is_untidy), w.loop(first, stop) as row:
            w.store(f"double {w.tidy(w.load('double', column, row))}", column, row)


def _keys(variant: Variant) -> Writer:
    w = _Stepper(variant)
    # Slots are given from 0, so a few rows show whether the records are too many to stay near.
    rows = 0, w.let("lshr i64 %rows, 1"), w.add("%rows", -1)
    first, middle, last = (w.load("i64", w.column["slot"], row) for row in rows)
    are_many = w.let(f"icmp sgt i64 {w.add(w.add(first, middle), last)}, {_FEW_KEYS}")
    with w.loop(0, "%rows") as row:
        with w.when(are_many):
            _look_ahead(w, row)
        record = w.record(w.load("i64", w.column["slot"], row))
        w.step(row, row, {one.name: w.at(record, one.offset) for one in fields(variant.state)})
        w.write(row)
    w.do("ret void")
    return w


def _look_ahead(w: _Stepper, row: str) -> None:
    """Send for the record of a coming row. In a braid, send line by line for the next key's."""
    coming, before = (
        w.load("i64", w.column["slot"], w.least(w.add(row, rows), w.add("%rows", -1)))
        for rows in (_PREFETCH_ROWS, _PREFETCH_ROWS - STRANDS)
    )
    record, lines = w.record(coming), 2 ** (w.record_words // _LINE_WORDS).bit_length()
    for is_braided in w.either(w.let(f"icmp eq i64 {coming}, {before}")):
        if not is_braided:
            for word in _words_to_prefetch(w.variant):
                prefetch(w, record, word)
        elif lines <= _MOST_LINES:
            line = w.let(f"urem i64 {w.let(f'udiv i64 {row}, {STRANDS}')}, {lines}")
            prefetch(w, record, w.add(w.times(line, _LINE_WORDS), w.record_words))


def prefetch(w: Writer, record: str, word: int | str) -> None:
    """Have a word brought into the cache. It may lie beyond the state."""
    address = w.let(f"getelementptr i64, ptr {record}, i64 {word}")
    w.do(f"call void @llvm.prefetch.p0(ptr {address}, i32 1, i32 3, i32 1)")


def _words_to_prefetch(variant: Variant) -> list[int]:
    """One in each cache line of the small fields. A row seldom touches much of a table."""
    small = (field for field in fields(variant.state) if field.words <= _PREFETCH_WORDS)
    words = {field.offset + i for field in small for i in range(field.words)}
    chosen: list[int] = []
    for word in sorted(words):
        is_end = word - 1 not in words or word + 1 not in words
        if is_end or word - chosen[-1] == _LINE_WORDS:
            chosen.append(word)
    return chosen[:_MOST_PREFETCHES]


def _channels() -> Writer:
    w = Writer()
    with w.loop(0, "%rows", _CHUNK_ROWS) as first:
        stop = w.least(w.add(first, _CHUNK_ROWS), "%rows")
        with w.loop(0, w.load("i64", "%call", CHANNELS)) as channel:
            part = f"ptr %call, ptr %columns, i64 {first}, i64 {stop}, i64 {channel}"
            w.do(f"call void @series({part})")
    w.do("ret void")
    return w
