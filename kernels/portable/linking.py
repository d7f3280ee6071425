"""An interface and its routines, joined into one object file."""

from typing import Any

from . import budget, compiling, entries
from .budget import Budget
from .entries import Interface
from .targets import Target


def build(interface: Interface, target: Target) -> tuple[bytes, Budget]:
    module = _linked(interface, target)
    # Emitting changes a module, so the listing is made from a copy.
    listing = target.machine().emit_assembly(module.clone())
    made, state = _emitted(module, target), sum(record.nbytes for record in interface.records)
    return made, budget.measured(made, listing, state)


def code(interface: Interface, target: Target) -> bytes:
    """The object alone, in two thirds of the time."""
    return _emitted(_linked(interface, target), target)


def _emitted(module: Any, target: Target) -> bytes:
    made = bytes(target.machine().emit_object(module))
    # A linker for bare metal would warn that every other object lacks this note.
    return made.replace(b".note.GNU-stack\0", b".note.driftline\0") if target.is_small else made


def _linked(interface: Interface, target: Target) -> Any:
    """The whole module of an export.

    Each part is optimised alone, so that no routine is copied into its callers.
    """
    module = compiling.optimised(target.parse(entries.text(interface, target)), target)
    for routine, name in interface.routines.items():
        module.link_in(routine.module(name, target))
    if not target.has_doubles:
        from . import helpers

        for helper in helpers.modules(target):
            module.link_in(helper)
    for function in module.functions:
        if not function.is_declaration and function.name not in interface.functions:
            function.linkage = "internal"
    return module
