"""Python to LLVM IR, through Numba. Imported only when the cache has no answer.

The IR is generic in the extents of its arrays and is left unoptimised, so that the driver can
supply constants and LLVM can then specialise the whole step for them. Numba is therefore asked
for types and IR alone: its own optimising, linking and machine code would be thrown away, and
take most of its time.
"""

import gc
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from types import CellType, FunctionType, ModuleType
from typing import Any

import numba
from llvmlite import binding as llvm
from numba.core import cgutils, codegen, compiler, compiler_lock, errors
from numba.core.compiler_machinery import PassManager
from numba.core.registry import cpu_target

from . import lowering, source
from .intrinsics import INTRINSICS
from .passes import PASSES
from .system import use_standard_names
from .variant import Argument

_compiled: dict[str, Any] = {}  # by fingerprint, so that steps share their helpers
_signatures: dict[tuple[Any, ...], Any] = {}


class _Unlinked(codegen.JITCodeLibrary):  # type: ignore[misc]
    """The IR of one function, which Numba takes for a finished library."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.texts: list[str] = []

    @property
    def codegen(self) -> Any:
        return self

    def add_ir_module(self, module: Any) -> None:
        self.texts.append(cgutils.normalize_ir_text(str(module)))

    def finalize(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0

    def set_env(self, name: str, environment: object) -> None:
        """Ignore Numba's environment, since there is no running code to give it to."""

    def modules(self, seen: set[Any]) -> Iterator[Any]:
        yield from map(llvm.parse_assembly, self.texts)
        for library in self._linking_libraries:
            if library not in seen:
                seen.add(library)
                if isinstance(library, _Unlinked):
                    yield from library.modules(seen)
                else:  # one of Numba's own functions
                    yield library._get_module_for_linking().clone()


class _Pipeline(compiler.CompilerBase):  # type: ignore[misc]
    def define_pipelines(self) -> list[Any]:
        self.state.library = _Unlinked(self.state.targetctx.codegen(), "step")
        self.state.type_annotation = None
        manager = PassManager("driftline")
        for stage in PASSES:
            manager.add_pass(stage, stage.__name__)
        manager.finalize()
        return [manager]


def _dispatcher(function: FunctionType) -> Any:
    """`function` with compiled functions in place of its helpers, which so need no decorator."""

    def substitute(value: object) -> object:
        if isinstance(value, dict):
            module = ModuleType("helpers")
            vars(module).update({name: substitute(item) for name, item in value.items()})
            return module
        helper = source.helper_of(value)
        return value if helper is None or helper in INTRINSICS else _dispatcher(helper)

    if (digest := source.fingerprint(function)) not in _compiled:
        names = {name: substitute(value) for name, value in source.references(function).items()}
        cells = tuple(CellType(names[name]) for name in function.__code__.co_freevars)
        scope = {**function.__globals__, **names}
        _compiled[digest] = numba.njit(
            FunctionType(function.__code__, scope, None, function.__defaults__, cells),
            pipeline_class=_Pipeline,
            no_cpython_wrapper=True,
            no_cfunc_wrapper=True,
            error_model="numpy",
            _nrt=False,
        )
    return _compiled[digest]


@contextmanager
def _uncollected() -> Iterator[None]:
    """Suspend the garbage collector.

    Numba makes so many objects that looking for garbage among them takes a fifth of its time.
    """
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@contextmanager
def _remembering(context: Any) -> Iterator[None]:
    """Cache Numba's choices of signature.

    Numba would try dozens of templates afresh for every `a + b`, at a sixth of its time.
    """
    resolve = context.resolve_function_type

    def recall(function: Any, arguments: Any, keywords: Any) -> Any:
        if keywords:
            return resolve(function, arguments, keywords)
        if (key := (function, *arguments)) not in _signatures:
            _signatures[key] = resolve(function, arguments, keywords)
        return _signatures[key]

    with compiler_lock.global_compiler_lock:  # so that nobody else's compilation meets it
        context.resolve_function_type = recall
        try:
            yield
        finally:
            del context.resolve_function_type


def translate(function: FunctionType, arguments: Sequence[Argument]) -> bytes:
    """LLVM bitcode that defines `i32 step(ptr result, ptr error, ptr arguments...)`.

    It returns a status, which is positive if the function raised.
    """
    signature = tuple(map(lowering.type_of, arguments))
    with _uncollected(), _remembering(cpu_target.typing_context):
        try:
            (dispatcher := _dispatcher(function)).compile(signature)
        except (errors.NumbaError, errors.UnsupportedBytecodeError) as error:
            cause = str(error).partition("During: Pass")[0]  # the rest is about our own code
            raise TypeError(re.sub("Failed in driftline mode.*\n", "", cause).rstrip()) from None
        result = dispatcher.overloads[signature]
        module, *others = result.library.modules(set())
    for other in others:
        module.link_in(other)
    module.get_function(result.fndesc.llvm_func_name).name = "step"
    use_standard_names(module)
    module.verify()
    return bytes(module.as_bitcode())
