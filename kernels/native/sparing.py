"""Spares a pass the copying of state that it has not changed.

The step reads each deferred word and leaves its new value in a cell. Where a way through the step
has not touched the word, the phis on that way are given no value, and a flag that goes beside them
tells the caller to store nothing. Most of a model's state changes only on rare ways.
"""

from . import flow
from .listing import Blocks, Instruction


def changed_words(blocks: Blocks, state: str, cells: str) -> set[int]:
    """The words whose cells may get another value than the state had."""
    places, loaded = flow.places(blocks, cells), flow.words_loaded(blocks, state)
    stores = (_parts(one) for block in blocks.values() for one in block if one.operation == "store")
    return {
        places[address]
        for _, value, address in stores
        if address in places and loaded.get(value) != places[address]
    }


def _parts(store: Instruction) -> tuple[str, str, str]:
    """Its type, value and address."""
    kind, value, _, address = store.text.replace(",", "").split(maxsplit=3)
    return kind, value, address


def spare(blocks: Blocks, state: str, cells: str, words: int) -> None:
    """The first `words` cells have the new state, and as many after those are for the flags."""
    made = {one.name: one for block in blocks.values() for one in block if one.name}
    homes = {one.name: block for block in blocks.values() for one in block}
    places, loaded = flow.places(blocks, cells), flow.words_loaded(blocks, state)

    def follow(value: str, word: int, seen: set[str]) -> tuple[str, str]:
        """What stands for a new value of a word, and its flag."""
        one = made.get(value)
        if loaded.get(value) == word:
            return "undef", "0"
        if not one or one.operation != "phi":
            return value, "1"
        new, flag = f"{value}new{word}", f"{value}flag{word}"
        if value not in seen:
            seen.add(value)
            ways = {label: follow(given, word, seen) for label, given in one.incoming.items()}
            for i, (name, kind) in enumerate([(new, one.text.split()[0]), (flag, "i64")]):
                pairs = ", ".join(f"[ {pair[i]}, {label} ]" for label, pair in ways.items())
                homes[value].insert(0, Instruction(name, "phi", f"{kind} {pairs}"))
        return new, flag

    followed: dict[int, set[str]] = {}
    stores = [
        (block, one) for block in blocks.values() for one in block if one.operation == "store"
    ]
    for count, (block, one) in enumerate(stores):
        kind, value, address = _parts(one)
        if (cell := places.get(address)) is not None:
            new, flag = follow(value, cell, followed.setdefault(cell, set()))
            place = block.index(one)
            block[place : place + 1] = [
                Instruction("", "store", f"{kind} {new}, ptr {address}"),
                Instruction(
                    f"%flag{count}", "getelementptr", f"i64, ptr {cells}, i64 {cell + words}"
                ),
                Instruction("", "store", f"i64 {flag}, ptr %flag{count}"),
            ]
