"""The ways through a function's blocks, and where its addresses point."""

import re

from .listing import Blocks

_ARITHMETIC = ("add", "sub", "mul", "shl", "and", "or", "phi", "select", "freeze")


def dominators(blocks: Blocks) -> dict[str, set[str]]:
    """For each block, those that every way to it passes through, itself included."""
    entry = next(iter(blocks))
    found, has_changed = {entry: {entry}}, True
    while has_changed:
        has_changed = False
        for label, block in blocks.items():
            for target in block[-1].targets:
                common = (found[label] | {target}) & found.get(target, {target, *blocks})
                has_changed |= common != found.get(target)
                found[target] = common
    return found


def leading_to(blocks: Blocks, ends: set[str]) -> set[str]:
    """Some blocks, and all from which there is a way to one of them."""
    found, targets = set(ends), {label: set(block[-1].targets) for label, block in blocks.items()}
    while more := {label for label in blocks.keys() - found if targets[label] & found}:
        found |= more
    return found


def in_loops(blocks: Blocks) -> set[str]:
    """The blocks from which there is a way back to themselves."""
    reach = {label: set(block[-1].targets) for label, block in blocks.items()}
    has_changed = True
    while has_changed:
        has_changed = False
        for label in reversed(blocks):
            before = len(reach[label])
            reach[label].update(*(reach[target] for target in blocks[label][-1].targets))
            has_changed |= len(reach[label]) > before
    return {label for label in blocks if label in reach[label]}


def origins(blocks: Blocks, arguments: list[str]) -> dict[str, set[str]]:
    """For each address, the arguments and locals that it may point into. "@" is any constant."""
    found = {name: {name} for name in arguments}
    made = [
        one
        for block in blocks.values()
        for one in block
        if one.operation in ("alloca", "getelementptr")
        or (one.operation in ("phi", "select") and re.search(r"\bptr\b", one.text))
    ]
    for one in made:
        found[one.name] = {one.name} if one.operation == "alloca" else {"@"} & set(one.text)
    has_changed = True
    while has_changed:
        has_changed = False
        for one in made:
            more = {origin for name in one.operands for origin in found.get(name, ())}
            has_changed |= not more <= found[one.name]
            found[one.name] |= more
    return found


def fixed_addresses(blocks: Blocks, arguments: list[str]) -> set[str]:
    """Those at a constant distance from an argument or a local."""
    fixed = set(arguments)
    for block in blocks.values():
        for one in block:
            if one.operation in ("alloca", "getelementptr") and fixed.issuperset(one.operands):
                fixed.add(one.name)
    return fixed


def places(blocks: Blocks, base: str) -> dict[str, int]:
    """The addresses at a constant distance from an argument, with that distance in words."""
    made = (one for block in blocks.values() for one in block)
    found = ((one.name, re.fullmatch(rf"i8, ptr {base}, i64 (\d+)", one.text)) for one in made)
    return {base: 0} | {name: int(match[1]) // 8 for name, match in found if match}


def words_loaded(blocks: Blocks, base: str) -> dict[str, int]:
    """The values that are loaded from constant places in an argument, with those places."""
    known = places(blocks, base)
    loads = (one for block in blocks.values() for one in block if one.operation == "load")
    addresses = {one.name: one.text.partition("ptr ")[2] for one in loads}
    return {name: known[address] for name, address in addresses.items() if address in known}


def in_indices(blocks: Blocks) -> set[str]:
    """The values from which indices are computed by integer arithmetic."""
    made = [one for block in blocks.values() for one in block if one.name]
    reads = {one.name: one.operands for one in made if one.operation in _ARITHMETIC}
    found = {name for one in made if one.operation == "getelementptr" for name in one.operands}
    while more := {name for value in found for name in reads.get(value, ())} - found:
        found |= more
    return found
