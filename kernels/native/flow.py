"""The ways through a function's blocks, and where its addresses point."""

import re

from .listing import Blocks

_RARE = 100  # odds; `rarely` gives 2,000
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


def onward(blocks: Blocks) -> dict[str, set[str]]:
    """For each block, those that can follow it. One that is in a loop is among its own."""
    reach = {label: set(block[-1].targets) for label, block in blocks.items()}
    has_changed = True
    while has_changed:
        has_changed = False
        for label in reversed(blocks):
            before = len(reach[label])
            reach[label].update(*(reach[target] for target in blocks[label][-1].targets))
            has_changed |= len(reach[label]) > before
    return reach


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


def usually_written(blocks: Blocks, arguments: list[str]) -> set[str]:
    """The arguments that are written with no rare branch taken."""
    found, usual = origins(blocks, arguments), {next(iter(blocks))}
    written = set[str]()
    for label, block in blocks.items():
        for one in block:
            addresses = [name for name in one.operands if name in found]
            if label in usual and one.operation in ("store", "call") and addresses:
                written |= found[addresses[0]]
        if label in usual:
            ways, odds = block[-1].targets, block[-1].odds
            usual.update(ways[:1] if odds > _RARE else ways[1:] if odds < 1 / _RARE else ways)
    return written


def fixed_addresses(blocks: Blocks, arguments: list[str]) -> set[str]:
    """Those at a constant distance from an argument or a local."""
    fixed = set(arguments)
    for block in blocks.values():
        for one in block:
            if one.operation in ("alloca", "getelementptr") and fixed.issuperset(one.operands):
                fixed.add(one.name)
    return fixed


def words_loaded(blocks: Blocks, base: str) -> dict[str, int]:
    """The values that are loaded from constant places in an argument, with those places."""
    places, loaded = {base: 0}, {}
    for block in blocks.values():
        for one in block:
            if found := re.fullmatch(rf"i8, ptr {base}, i64 (\d+)", one.text):
                places[one.name] = int(found[1]) // 8
            elif one.operation == "load" and one.operands[:1] and one.operands[0] in places:
                loaded[one.name] = places[one.operands[0]]
    return loaded


def in_indices(blocks: Blocks) -> set[str]:
    """The values from which indices are computed by integer arithmetic."""
    made = [one for block in blocks.values() for one in block if one.name]
    reads = {one.name: one.operands for one in made if one.operation in _ARITHMETIC}
    found = {name for one in made if one.operation == "getelementptr" for name in one.operands}
    while more := {name for value in found for name in reads.get(value, ())} - found:
        found |= more
    return found
