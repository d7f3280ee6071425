"""LLVM IR to an address that can be called. With a warm cache this never imports Numba."""

import ctypes
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from types import FunctionType
from typing import Any, NamedTuple, TypeVar

from llvmlite import binding as llvm

from . import bridge, driver, inlining, sharing, source, versions
from . import cache as disk
from .system import C_MATH, processor, register_c_library, require_executable_memory
from .variant import Argument, Variant
from .vectors import Vectors

_USUAL_LOOPS, _SHORT_LOOPS = 300, 1500  # instructions to which a loop may unroll wholly
_SMALL_STATE = 4096  # bytes; with more, unrolling further only slowed compiling
_T = TypeVar("_T")
_lock = threading.RLock()
_loaded: dict[object, tuple[Any, int]] = {}


class Routine(NamedTuple):
    """What a driver loop was made from."""

    step: Any  # a function, which mypy would take for a method
    digest: str
    variant: Variant


routines: dict[int, Routine] = {}
"""By their addresses."""


def routine_address(step: FunctionType, variant: Variant, name: str) -> int:
    """The address of the driver loop for one variant of a step; `name` is for errors."""
    digest, title = source.fingerprint(step), f"the step of {name}"
    address = _address(step, digest, variant.schemas, variant, driver.routine, title)
    routines[address] = Routine(step, digest, variant)
    return address


def function_address(function: FunctionType, arguments: tuple[Argument, ...]) -> int:
    digest = source.fingerprint(function)
    return _address(function, digest, arguments, arguments, bridge.function, function.__name__)


@cache
def bridge_address(name: str) -> int:
    return _load(name, lambda: _optimised(_parse(getattr(bridge, name)())))


def bitcode(function: FunctionType, arguments: Sequence[Argument], name: str) -> bytes:
    """What the frontend makes of a function, which suits any processor. `name` is for errors."""

    def translate() -> bytes:
        sharing.announce()
        versions.import_numba()
        from . import frontend

        return frontend.translate(function, arguments)

    identity = _host(), source.fingerprint(function), arguments
    try:
        return disk.fetch(identity, translate)
    except TypeError as error:
        raise source.StepError(f"{name} does not compile:\n{error}") from None


def vectors() -> Vectors:
    """The widest that this processor has. Four lanes are two of NEON's registers, and pay there."""
    triple, _, features = _host()
    is_avx512 = "+avx512dq" in features
    return Vectors(8 if is_avx512 else 4, is_avx512 or not triple.startswith("x86"))


def lanes_address(routine: Routine, lanes: int, may_compile: bool) -> int | None:
    """A loop that does this one's work in lanes: 0 if none can, and None if it is not compiled."""

    if source.fingerprint(routine.step) != routine.digest:
        return 0  # something that it reads has been changed, and it would be another step

    def build() -> Any:
        if not may_compile:
            raise FileNotFoundError
        return lanes_module(routine, lanes)

    try:
        return _load(("lanes", lanes, routine.digest, routine.variant), build)
    except FileNotFoundError:
        return None


def lanes_module(routine: Routine, lanes: int) -> Any:
    from .lanes import routine as wrap

    step = bitcode(routine.step, routine.variant.schemas, "a step")

    def optimise(text: str) -> str:
        module, linked = _parse(text), llvm.parse_bitcode(step)
        for function in linked.functions:
            if function.name == "llvm.expect.i1" and "@rarely(" in text:
                function.name = "rarely"  # the text has a meaning of its own for that hint
        module.link_in(linked)
        module = inlining.into(module, "routine")
        for _ in range(2):
            _improve(module, vectorise=False)
        return str(module)

    module = _parse(wrap(routine.variant, optimise, vectors()._replace(lanes=lanes)))
    module = inlining.into(module, "routine")
    _simplify(module)
    return module


def _address(
    function: FunctionType,
    digest: str,
    arguments: Sequence[Argument],
    shape: _T,
    wrap: Callable[[_T], str],
    name: str,
) -> int:
    """The address of a function's machine code, from the cache or compiled now.

    `wrap(shape)` is the IR that calls the function.
    """

    def build() -> Any:
        module = _parse(wrap(shape))
        module.link_in(llvm.parse_bitcode(bitcode(function, arguments, name)))
        variant = shape if isinstance(shape, Variant) else None
        module = _optimised(module, variant)
        require_self_contained(module, name)
        return module

    return sharing.address_from(lambda: _load((digest, shape), build))


def _load(identity: object, build: Callable[[], Any]) -> int:
    with _lock:
        if identity not in _loaded:
            code = disk.fetch((_host(), identity), lambda: bytes(_machine().emit_object(build())))
            # Each engine owns its machine and its code, and must outlive every call.
            engine = llvm.create_mcjit_compiler(_parse(""), _machine())
            engine.add_object_file(llvm.ObjectFileRef.from_data(code))
            engine.finalize_object()
            _loaded[identity] = engine, engine.get_function_address("routine")
        return _loaded[identity][1]


@cache
def _host() -> tuple[str, str, str]:
    versions.installed()  # first, since LLVM's own errors would not name the cause
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    require_executable_memory()
    register_c_library()
    for name in bridge.PYTHON:
        llvm.add_symbol(name, ctypes.cast(ctypes.pythonapi[name], ctypes.c_void_p).value)
    return processor()


def _machine(is_plain: bool = False) -> Any:
    """LLVM's target for this processor.

    A plain one is a processor for which LLVM unrolls a loop either wholly or not at all.
    """
    triple, cpu, features = _host()
    relocation = "default"
    if triple.startswith("x86"):
        cpu, relocation = "k8" if is_plain else cpu, "static"
    return llvm.Target.from_triple(triple).create_target_machine(
        cpu=cpu, features=features, opt=3, reloc=relocation, codemodel="jitdefault", jit=True
    )


def _parse(text: str) -> Any:
    header = f'target triple = "{_host()[0]}"\ntarget datalayout = "{_data_layout()}"\n'
    return llvm.parse_assembly(header + text)


@cache
def _data_layout() -> str:
    return str(_machine().target_data)


def _optimised(module: Any, variant: Variant | None = None) -> Any:
    module = inlining.into(module, "routine")
    # For a step, a first round inlines and unrolls, which is what lets the second keep small arrays
    # in registers. Vectorising before that would hide the loops.
    if variant:
        is_small = variant.has_short_loops and variant.state.itemsize <= _SMALL_STATE
        with _unrolling(_SHORT_LOOPS if is_small else _USUAL_LOOPS):
            _improve(module, vectorise=False)
    _improve(module, vectorise=True, loops=not (variant and variant.has_short_loops))
    return module


@contextmanager
def _unrolling(size: int) -> Iterator[None]:
    """Set how large a loop LLVM may unroll.

    LLVM has this setting only for the whole process. It changes no result.
    """
    llvm.set_option("", f"-unroll-threshold-aggressive={size}")
    try:
        yield
    finally:
        llvm.set_option("", f"-unroll-threshold-aggressive={_USUAL_LOOPS}")


def _improve(module: Any, vectorise: bool, loops: bool = True) -> None:
    options = llvm.create_pipeline_tuning_options(speed_level=3)
    options.loop_vectorization, options.slp_vectorization = vectorise and loops, vectorise
    builder = llvm.create_pass_builder(_machine(is_plain=not vectorise), options)
    builder.getModulePassManager().run(module, builder)


def _simplify(module: Any) -> None:
    """Optimise, and leave the loops as they are."""
    options = llvm.create_pipeline_tuning_options(speed_level=2)
    options.loop_vectorization = options.slp_vectorization = options.loop_unrolling = False
    builder = llvm.create_pass_builder(_machine(), options)
    builder.getModulePassManager().run(module, builder)


def require_self_contained(module: Any, name: str) -> None:
    needed = {f.name for f in (*module.functions, *module.global_variables) if f.is_declaration}
    allowed = C_MATH | bridge.PYTHON.keys()
    if foreign := sorted(name for name in needed - allowed if not name.startswith("llvm.")):
        raise source.StepError(
            f"{name} may raise, allocate or call Python (it needs {foreign[0]}). "
            "Keep arrays in `state` or `work`, and report trouble through a counter."
        )
