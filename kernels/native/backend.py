"""LLVM IR to an address that can be called. With a warm cache this never imports Numba."""

import sys
import threading
from collections.abc import Callable
from functools import cache
from types import FunctionType
from typing import Any

import llvmlite
from llvmlite import binding as llvm

from . import cache as disk
from . import driver, source

# Anything else that a step needs from outside would allocate, raise or call Python.
_C_MATH = frozenset(
    "acos acosh asin asinh atan atan2 atanh cbrt ceil cos cosh erf erfc exp exp2 expm1 floor fmod "  # noqa: SIM905
    "hypot ldexp lgamma log log10 log1p log2 pow sin sinh sqrt tan tanh tgamma".split()
)
_lock = threading.RLock()
_loaded: dict[object, tuple[Any, int]] = {}


def routine_address(step: FunctionType, variant: driver.Variant, name: str) -> int:
    """The address of the driver loop for one variant of a step; `name` is for errors."""
    digest = source.fingerprint(step)

    def translate() -> bytes:
        from . import frontend

        return frontend.translate(step, variant.schemas)

    def build() -> Any:
        try:
            bitcode = disk.fetch(
                (llvmlite.__version__, _host(), digest, variant.schemas), translate
            )
        except TypeError as error:
            raise source.StepError(f"the step of {name} does not compile:\n{error}") from None
        module = _parse(driver.routine(variant))
        module.link_in(llvm.parse_bitcode(bitcode))
        _optimise(module)
        _require_self_contained(module, name)
        return module

    return _load((digest, variant), build)


@cache
def executor_address() -> int:
    return _load("executor", lambda: _parse(driver.executor(_host()[0].startswith("x86_64"))))


def _load(identity: object, build: Callable[[], Any]) -> int:
    with _lock:
        if identity not in _loaded:
            code = disk.fetch(
                (llvmlite.__version__, _host(), identity),
                lambda: bytes(_machine().emit_object(build())),
            )
            # Each engine owns its machine and its code, and must outlive every call.
            engine = llvm.create_mcjit_compiler(_parse(""), _machine())
            engine.add_object_file(llvm.ObjectFileRef.from_data(code))
            engine.finalize_object()
            _loaded[identity] = engine, engine.get_function_address("routine")
        return _loaded[identity][1]


@cache
def _host() -> tuple[str, str, str]:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    if sys.platform == "win32":
        # There the C runtime's symbols are not visible to LLVM until Numba registers them.
        from numba.core.registry import cpu_target

        cpu_target.target_context.refresh()
    features = llvm.get_host_cpu_features().flatten()
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), features


def _machine() -> Any:
    triple, cpu, features = _host()
    relocation = "static" if triple.startswith("x86") else "default"
    return llvm.Target.from_triple(triple).create_target_machine(
        cpu=cpu, features=features, opt=3, reloc=relocation, codemodel="jitdefault", jit=True
    )


def _parse(text: str) -> Any:
    header = f'target triple = "{_host()[0]}"\ntarget datalayout = "{_data_layout()}"\n'
    return llvm.parse_assembly(header + text)


@cache
def _data_layout() -> str:
    return str(_machine().target_data)


def _optimise(module: Any) -> None:
    for function in module.functions:
        if not function.is_declaration and function.name != "routine":
            function.linkage = "internal"
            function.add_function_attribute("alwaysinline")
    for variable in module.global_variables:
        if not variable.is_declaration:
            variable.linkage = "internal"
    machine = _machine()
    # Twice: the first round inlines and unrolls, which is what lets the second keep small arrays
    # in registers. Vectorising before that would hide the loops.
    for vectorise in (False, True):
        options = llvm.create_pipeline_tuning_options(speed_level=3)
        options.loop_vectorization = options.slp_vectorization = vectorise
        builder = llvm.create_pass_builder(machine, options)
        builder.getModulePassManager().run(module, builder)


def _require_self_contained(module: Any, name: str) -> None:
    needed = {f.name for f in (*module.functions, *module.global_variables) if f.is_declaration}
    if foreign := sorted(n for n in needed - _C_MATH if not n.startswith("llvm.")):
        raise source.StepError(
            f"the step of {name} may raise, allocate or call Python (it needs {foreign[0]}). "
            "Keep arrays in `state` or `work`, and report trouble through a counter."
        )
