"""Ways in from Python, as LLVM IR for built-in functions. A call through ctypes costs ten of these.

Each takes `(self, arguments, count, keywords)`. Only `update` checks what it is given.
"""

from . import driver
from .flushing import flushing
from .variant import DESCRIPTOR_WORDS, Argument, Array
from .writer import DECLARATIONS, Writer, preamble

BLOCK_ROWS = 1024
"""Rows that pass through all nodes at once; columns between nodes then stay in the L1/L2 cache."""
LARGEST_SECOND = 9_223_372_035

CALLS, COLUMNS, COLUMN_COUNT, BLOCK = range(4)  # words of a program
UNTIMED, TIMED, FLOAT_TYPE, NUMPY_FLOAT_TYPE = range(4)  # words of a switch
TIME_CELL, OUTPUT_CELL, INPUT_CELL = range(3)  # columns of a one-row program

PYTHON = {
    "PyEval_SaveThread": "ptr @{}()",
    "PyEval_RestoreThread": "void @{}(ptr)",
    "PyFloat_FromDouble": "ptr @{}(double)",
    "PyLong_FromLongLong": "ptr @{}(i64)",
    "PyDict_GetItem": "ptr @{}(ptr, ptr)",
    "PyFunction_GetCode": "ptr @{}(ptr)",
    "PyFunction_GetDefaults": "ptr @{}(ptr)",
    "PyObject_Vectorcall": "ptr @{}(ptr, ptr, i64, ptr)",
}
_HEADER = "ptr @routine(ptr %self, ptr %arguments, i64 %count, ptr %keywords)"
_PYTHON = "".join(f"declare {form.format(name)}\n" for name, form in PYTHON.items())
_WORTH_THE_GIL = 256  # rows; for fewer, handing it over costs more than others gain

# Words of Python's and NumPy's objects.
_BODY = object.__basicsize__ // 8
_TYPE, _FLOAT_VALUE, _ARRAY_DATA, _ARRAY_SHAPE = _BODY - 1, _BODY, _BODY, _BODY + 2
_TUPLE_SIZE, _TUPLE_ITEMS = _BODY, tuple.__basicsize__ // 8


def run() -> str:
    """`run(*arrays)` makes them the program's first columns; with none, it runs one pinned row."""
    w = Writer()
    return _run(w, w.load("ptr", _item(w, "%self", 0), _ARRAY_DATA), "%arguments", "%count")


def _run(w: Writer, program: str, arrays: str, given: str) -> str:
    rows, columns = w.local(1), _own_columns(w, program)
    w.store("i64 1", rows)
    with w.when(w.let(f"icmp sgt i64 {given}, 0")):
        w.store(f"i64 {_extent(w, w.load('ptr', arrays), 0)}", rows)
        with w.loop(0, given) as i:
            data = w.load("ptr", w.load("ptr", arrays, i), _ARRAY_DATA)
            w.store(f"ptr {data}", columns, i)
    count = w.load("i64", rows)
    with w.when(w.let(f"icmp sgt i64 {count}, 0")):
        thread = _release(w, count)
        w.do(f"call void @execute(ptr {program}, ptr {columns}, i64 {given}, i64 {count})")
        _reacquire(w, thread)
    w.do(f"ret ptr {w.let('call ptr @PyLong_FromLongLong(i64 0)')}")
    return DECLARATIONS + _PYTHON + _execute() + w.function(_HEADER)


def run_on() -> str:
    """`run_on(params, state, work, *arrays)` runs a program's one call on that memory."""
    w = Writer()
    shared, program = w.load("ptr", _item(w, "%self", 0), _ARRAY_DATA), w.local(BLOCK + 1)
    template = w.load("ptr", shared, CALLS)
    words = w.add(w.load("i64", template, driver.LENGTH), 1)  # with the null that ends the calls
    call, count = w.let(f"alloca i64, i64 {words}"), w.add("%count", -3)
    with w.loop(0, words) as place:
        w.store(f"i64 {w.load('i64', template, place)}", call, place)
    for i, word in enumerate((driver.PARAMS, driver.STATE, driver.WORK)):
        w.store(f"ptr {w.load('ptr', w.load('ptr', '%arguments', i), _ARRAY_DATA)}", call, word)
    w.copy(program, shared, BLOCK + 1)
    w.store(f"ptr {call}", program, CALLS)
    return _run(w, program, w.at("%arguments", 3), count)


def update() -> str:
    """`update(x[, time])` on floats. Anything else, or a switch that is off, goes to Python."""
    w = Writer()
    switch = w.load("ptr", _item(w, "%self", 0), _ARRAY_DATA)

    def number(position: int) -> str:
        given = w.load("ptr", "%arguments", position)
        kind = w.load("ptr", given, _TYPE)
        matches = [
            w.let(f"icmp eq ptr {kind}, {w.load('ptr', switch, word)}")
            for word in (FLOAT_TYPE, NUMPY_FLOAT_TYPE)
        ]
        w.require(w.let(f"or i1 {', '.join(matches)}"), "python")
        return w.load("double", given, _FLOAT_VALUE)

    mode = w.add("%count", -1)
    w.require(w.let("icmp eq ptr %keywords, null"), "python")
    w.require(w.let(f"icmp ule i64 {mode}, {TIMED}"), "python")
    program = w.load("ptr", switch, mode)
    w.require(w.let(f"icmp ne ptr {program}, null"), "python")
    columns = w.load("ptr", program, COLUMNS)
    cells = w.load("ptr", columns)
    w.store(f"double {number(0)}", cells, INPUT_CELL)
    with w.when(w.let(f"icmp eq i64 {mode}, {TIMED}")):
        seconds = number(1)
        size = w.let(f"call double @llvm.fabs.f64(double {seconds})")
        w.require(w.let(f"fcmp ole double {size}, {LARGEST_SECOND}.0"), "python")
        whole = w.let(f"fptosi double {seconds} to i64")
        fraction = w.let(f"fsub double {seconds}, {w.let(f'sitofp i64 {whole} to double')}")
        scaled = w.let(f"fmul double {fraction}, 1.0e9")
        rounded = w.let(f"call double @llvm.rint.f64(double {scaled})")
        part = w.let(f"fptosi double {rounded} to i64")
        w.store(f"i64 {w.add(w.times(whole, 10**9), part)}", cells, TIME_CELL)
    w.do(f"call void @execute(ptr {program}, ptr {columns}, i64 0, i64 1)")
    result = w.load("double", cells, OUTPUT_CELL)
    w.do(f"ret ptr {w.let(f'call ptr @PyFloat_FromDouble(double {result})')}\npython:")
    method = _item(w, "%self", 1)
    given = "ptr %arguments, i64 %count, ptr %keywords"
    w.do(f"ret ptr {w.let(f'call ptr @PyObject_Vectorcall(ptr {method}, {given})')}")
    rounding = "declare double @llvm.rint.f64(double)\n"
    return DECLARATIONS + rounding + _PYTHON + _execute() + w.function(_HEADER)


def unchanged() -> str:
    """`unchanged(items, functions)` is 1 if the rows of two tables of addresses all still hold.

    They are (dict, key, value) and (function, code, defaults), with zero for what is absent.
    """
    w = Writer()

    def require(getter: str, row: str, arguments: int, word: int) -> None:
        given = ", ".join(f"ptr {w.load('ptr', row, i)}" for i in range(arguments))
        found = w.let(f"call ptr @{getter}({given})")
        w.require(w.let(f"icmp eq ptr {found}, {w.load('ptr', row, word)}"), "changed")

    items, functions = (w.load("ptr", "%arguments", i) for i in range(2))
    for table in (items, functions):
        count = _extent(w, table, 0)
        with w.when(w.let(f"icmp sgt i64 {count}, 0")), w.loop(0, count) as i:
            row = w.at(w.load("ptr", table, _ARRAY_DATA), w.times(i, 3))
            if table == items:
                require("PyDict_GetItem", row, 2, 2)
            else:
                require("PyFunction_GetCode", row, 1, 1)
                require("PyFunction_GetDefaults", row, 1, 2)
    w.do(f"ret ptr {w.let('call ptr @PyLong_FromLongLong(i64 1)')}\nchanged:")
    w.do(f"ret ptr {w.let('call ptr @PyLong_FromLongLong(i64 0)')}")
    return _PYTHON + w.function(_HEADER)


def function(arguments: tuple[Argument, ...]) -> str:
    """Calls a compiled function of arrays or tuples of them, and returns its integer."""
    w = Writer()
    given = [w.load("ptr", "%arguments", i) for i in range(len(arguments))]
    tables = [_described(w, one, kind) for one, kind in zip(given, arguments, strict=True)]
    is_array = isinstance(arguments[0], Array) and arguments[0].kind != "a"
    thread = _release(w, _extent(w, given[0] if is_array else _item(w, given[0], 0), 0))
    result = w.load("i64", w.call_step(tables))
    _reacquire(w, thread)
    w.do(f"ret ptr {w.let(f'call ptr @PyLong_FromLongLong(i64 {result})')}")
    return preamble(len(arguments)) + _PYTHON + _execute() + _run_program() + w.function(_HEADER)


def _described(w: Writer, given: str, kind: Argument) -> str:
    """The descriptors of an array, of a group of arrays, or of the addresses of some."""
    if not isinstance(kind, Array):
        arrays = [(_item(w, given, i), ndim) for i, (_, _, ndim) in enumerate(kind)]
    elif kind.kind != "a":
        arrays = [(given, kind.ndim)]
    else:
        count, table = w.load("i64", given, _TUPLE_SIZE), w.local(DESCRIPTOR_WORDS)
        addresses = w.let(f"alloca ptr, i64 {count}")
        with w.loop(0, count) as place:
            w.store(f"ptr {w.load('ptr', _item(w, given, place), _ARRAY_DATA)}", addresses, place)
        w.store(f"ptr {addresses}", table)
        w.store(f"i64 {count}", table, 1)
        return table
    table = w.local(DESCRIPTOR_WORDS * len(arrays))
    for i, (array, dimensions) in enumerate(arrays):
        w.store(f"ptr {w.load('ptr', array, _ARRAY_DATA)}", table, DESCRIPTOR_WORDS * i)
        for axis in range(dimensions):
            w.store(f"i64 {_extent(w, array, axis)}", table, DESCRIPTOR_WORDS * i + 1 + axis)
    return table


def _run_program() -> str:
    """The intrinsic `run_program`, whose first two arguments are descriptors."""
    w = Writer()
    program, addresses = w.load("ptr", "%header"), w.load("ptr", "%given")
    columns, moving = _own_columns(w, program), w.load("i64", "%given", 1)
    with w.loop(0, moving) as i:
        w.store(f"ptr {w.at(w.load('ptr', addresses, i), '%first')}", columns, i)
    w.do(f"call void @execute(ptr {program}, ptr {columns}, i64 {moving}, i64 %count)\nret void")
    return w.function("void @run_program(ptr %header, ptr %given, i64 %first, i64 %count)")


def _own_columns(w: Writer, program: str) -> str:
    """Copy the columns' addresses, so that two threads in one program keep to their own arrays."""
    size = w.load("i64", program, COLUMN_COUNT)
    columns = w.let(f"alloca ptr, i64 {size}")
    with w.loop(0, size) as i:
        w.store(f"ptr {w.load('ptr', w.load('ptr', program, COLUMNS), i)}", columns, i)
    return columns


def _item(w: Writer, given: str, place: int | str) -> str:
    return w.load("ptr", w.at(given, _TUPLE_ITEMS), place)


def _extent(w: Writer, array: str, axis: int) -> str:
    return w.load("i64", w.load("ptr", array, _ARRAY_SHAPE), axis)


def _release(w: Writer, rows: str) -> str:
    thread = w.local(1, "ptr")
    w.store("ptr null", thread)
    with w.when(w.let(f"icmp sge i64 {rows}, {_WORTH_THE_GIL}")):
        w.store(f"ptr {w.let('call ptr @PyEval_SaveThread()')}", thread)
    return w.load("ptr", thread)


def _reacquire(w: Writer, thread: str) -> None:
    with w.when(w.let(f"icmp ne ptr {thread}, null")):
        w.do(f"call void @PyEval_RestoreThread(ptr {thread})")


def _execute(triple: str | None = None) -> str:
    """`@execute` runs every call over every block. The calls end with a null routine.

    The first `moving` columns span all rows and advance from block to block; the rest hold one
    block. Subnormal numbers are flushed to zero for the duration.
    """
    from llvmlite.binding import get_process_triple

    w = Writer()
    place, columns, block = w.local(1, "ptr"), "%columns", w.load("i64", "%program", BLOCK)
    with flushing(w, triple or get_process_triple()), w.loop(0, "%rows", block) as done:
        count = w.least(w.let(f"sub i64 %rows, {done}"), block)
        w.store(f"ptr {w.load('ptr', '%program', CALLS)}", place)
        w.label("node")
        call = w.load("ptr", place)
        routine = w.load("ptr", call, driver.ROUTINE)
        w.require(w.let(f"icmp ne ptr {routine}, null"), "advance")
        w.do(f"call void {routine}(ptr {call}, ptr {columns}, i64 {count})")
        w.store(f"ptr {w.at(call, w.load('i64', call, driver.LENGTH))}", place)
        w.do("br label %node\nadvance:")
        with w.when(w.let("icmp sgt i64 %moving, 0")), w.loop(0, "%moving") as i:
            w.store(f"ptr {w.at(w.load('ptr', columns, i), count)}", columns, i)
    w.do("ret void")
    return w.function("void @execute(ptr %program, ptr %columns, i64 %moving, i64 %rows)")
