"""What compiled code needs of its machine: a processor, memory to run in, and C's maths."""

import ctypes
import sys
from typing import Any

from llvmlite import binding as llvm

C_MATH = frozenset(
    "acos acosh asin asinh atan atan2 atanh cbrt ceil cos cosh erf erfc exp exp2 expm1 floor fmod "  # noqa: SIM905
    "hypot ldexp lgamma log log10 log1p log2 pow sin sinh sqrt tan tanh tgamma".split()
)
"""Anything else that a step needs from outside would allocate, raise or call Python."""
# LLVM calls these where the processor has no instruction for the job.
_FOR_LLVM = "fma fmax fmin memcpy memmove memset nearbyint rint round trunc".split()  # noqa: SIM905
_STANDARD_NAMES = {"_hypot": "hypot"}


def processor() -> tuple[str, str, str]:
    """This machine's triple, processor and features, as LLVM names them."""
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # on Arm they are read from /proc/cpuinfo, which a sandbox may hide
        features = ""
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), features


def require_executable_memory() -> None:
    """Raise PermissionError if this process may not make memory executable.

    LLVM does not notice a refusal, and the first call of its code would end the process.
    """
    try:
        llvm.check_jit_execution()
    except OSError:
        raise PermissionError(
            "Driftline compiles its kernels as it runs, and this process may not make memory "
            "executable. Lift the rule that forbids it (such as systemd's MemoryDenyWriteExecute, "
            "or SELinux's execmem), or run `driftline export` where there is none: the C object "
            "that it writes needs no such memory"
        ) from None


def register_c_library() -> None:
    """Tell LLVM where the C library's functions are.

    Windows may have several C libraries loaded, and LLVM would take the first that it found.
    """
    if sys.platform == "win32":
        library = ctypes.CDLL("ucrtbase")
        for name in (*C_MATH, *_FOR_LLVM):
            llvm.add_symbol(name, ctypes.cast(library[name], ctypes.c_void_p).value)


def use_standard_names(module: Any) -> None:
    """Rename the C functions that a module calls to their standard names.

    On Windows, Numba calls a function by Microsoft's name, which no export could link with.
    """
    for function in module.functions:
        if function.is_declaration and function.name in _STANDARD_NAMES:
            function.name = _STANDARD_NAMES[function.name]
