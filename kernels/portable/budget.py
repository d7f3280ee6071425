"""What an object needs of its machine, read from the object and from its assembly listing."""

import re
from typing import NamedTuple

from llvmlite import binding as llvm

_FUNCTION = re.compile(r"^([A-Za-z_][\w.]*):.*?\.(?:cfi_endproc|fnend)", re.MULTILINE | re.DOTALL)
_BRANCHES = "callq|j[a-z]+|bl?(?:eq|ne|hs|lo|mi|pl|vs|vc|hi|ls|ge|lt|gt|le)?"
# Arm also loads the address of a function that it calls often.
_CALL = re.compile(rf"(?:\t(?:{_BRANCHES})(?:\.w)?\t|:lower16:)([A-Za-z_][\w.]*)")
_LOADED = (
    ".text",
    ".rodata",
    ".ARM.exidx",
    ".eh_frame",
    "__text",
    "__const",
    "__literal",
    ".rdata",
)


class Budget(NamedTuple):
    """Bytes, and what the linker has yet to find."""

    code: int  # with its constants, and the state that it starts from
    state: int
    stack: int  # at the deepest, but for the functions in `needs`
    needs: tuple[str, ...]


def measured(code: bytes, listing: str, state: int) -> Budget:
    sections = llvm.ObjectFileRef.from_data(code).sections()
    size = sum(one.size() for one in sections if (one.name() or b"").decode().startswith(_LOADED))
    bodies = {found[1]: found[0] for found in _FUNCTION.finditer(listing)}
    calls = {name: set(_CALL.findall(body)) for name, body in bodies.items()}

    def depth(name: str) -> int:
        return _frame(bodies[name]) + max(map(depth, calls[name] & bodies.keys()), default=0)

    needs = {name for called in calls.values() for name in called} - bodies.keys()
    return Budget(size, state, max(map(depth, bodies)), tuple(sorted(needs)))


def _frame(body: str) -> int:
    """The bytes of stack that a function takes.

    From the directives that tell a debugger, or ARM's unwinder, how the stack has moved.
    """
    if offsets := re.findall(r"\.cfi_def_cfa_offset (\d+)", body):
        return max(map(int, offsets))
    saved = re.findall(r"\.(v?)save\s+\{(.*)\}", body)
    registers = sum((8 if is_wide else 4) * len(names.split(",")) for is_wide, names in saved)
    return registers + sum(map(int, re.findall(r"\.pad\s+#(\d+)", body)))
