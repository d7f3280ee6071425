"""A function of scalars, rewritten to work on several lanes at once.

Each word of a lane's own memory becomes a vector, and so does each value that depends on one.
Branches and addresses stay scalar. Where the lanes disagree on one, some of them *fall out*: they
are struck from the mask, and what is computed for them from there on is rubbish. The caller undoes
that and runs them again. A lane that stays in has gone through just the operations that it would
have alone, so its results are the same to the last bit.
"""

import re
from collections.abc import Iterator
from typing import Literal

from . import flow
from .listing import Blocks, Instruction
from .vectors import LaneWriter, Vectors

Memory = Literal["shared", "column", "own", "unchanging", "logged"]
"""What an argument points to. It is the same for all lanes, or a column whose cells have those of
the other lanes after them, or words of each lane's own. Of those, some are only read, and some must
be logged before they are written."""

_LANEWISE = frozenset(
    "add sub mul and or xor shl lshr ashr fadd fsub fmul fdiv frem fneg icmp fcmp freeze select "  # noqa: SIM905
    "zext sext trunc sitofp uitofp fptosi fptoui fpext fptrunc bitcast sdiv udiv srem urem".split()
)
_VECTOR_INTRINSICS = re.compile(
    r"llvm\.(fma|fabs|sqrt|copysign|floor|ceil|trunc|rint|minnum|maxnum|[su]min|[su]max)\."
)
DIVISIONS = ("sdiv", "udiv", "srem", "urem")
_MAY_POISON = ("fptosi", "fptoui", "shl", "lshr", "ashr")
_TYPE = r"(?:i\d+|double|float)"
_TYPED = re.compile(rf"\b({_TYPE}) ([^ ,()]+)")


class Unsuited(Exception):
    """The function has something that lanes cannot do."""


def widen(blocks: Blocks, memory: dict[str, Memory], vectors: Vectors) -> str:
    """IR of `i32 @wide(i32 mask, ptr log, arguments...)`, which returns those that stayed in."""
    return Widener(blocks, memory, vectors).text("wide") + _agree(vectors)


def _agree(vectors: Vectors) -> str:
    """`@agree` reads the first lane in the mask from an address. Those that differ fall out."""
    w = LaneWriter(vectors)
    mask = w.load("i32", "%mask")
    first = w.let(f"call i32 @llvm.cttz.i32(i32 {mask}, i1 true)")
    value = w.load("i64", "%values", w.let(f"zext i32 {first} to i64"))
    same = w.mask(w.let(f"icmp eq {w.words} {w.get('%values')}, {w.splat('i64', value)}"))
    w.store(f"i32 {w.let(f'and i32 {mask}, {same}')}", "%mask")
    w.do(f"ret i64 {value}")
    return w.function("i64 @agree(ptr %values, ptr %mask)")


class Widener(LaneWriter):
    """Writes the wide function, an instruction at a time."""

    def __init__(self, blocks: Blocks, memory: dict[str, Memory], vectors: Vectors) -> None:
        super().__init__(vectors)
        self._blocks, self._memory = blocks, memory | {"@": "shared"}
        self._origins = flow.origins(blocks, list(memory))
        self._dominators = flow.dominators(blocks)
        self._varying = self._find_varying()
        self._in_loops, self._settled = self._find_repeated(), self._find_settled()
        self._agreed: dict[tuple[str, str], str] = {}  # by value and block
        self._unread: dict[str, str] = {}  # addresses, read at each use to spare registers
        self._mask = self.local(1, "i32")
        self._arguments = "".join(f", ptr {name}" for name in memory)

    def text(self, name: str) -> str:
        self._body()
        return self.function(f"i32 @{name}(i32 %given, ptr %log{self._arguments})")

    def _body(self) -> None:
        self.store("i32 %given", self._mask)
        self.do(f"br label {next(iter(self._blocks))}")
        for label, block in self._blocks.items():
            self._block = label
            self.do(f"{label[1:]}:")
            self._take(block)

    def _take(self, block: list[Instruction]) -> None:
        for one in block[:-1]:
            self._instruction(one)
        self._leave(block[-1])

    def _find_varying(self) -> set[str]:
        """The values that may differ between lanes. An address never does."""
        varying = self._own_loads()
        reads = {one.name: set(one.operands) for one in self._values()}
        while more := {name for name in reads.keys() - varying if reads[name] & varying}:
            varying |= more
        return varying

    def _values(self) -> list[Instruction]:
        made = (one for block in self._blocks.values() for one in block)
        return [one for one in made if one.name and one.name not in self._origins]

    def _own_loads(self) -> set[str]:
        loads = (one for one in self._values() if one.operation == "load")
        return {one.name for one in loads if self._is_own(one.text.partition("ptr ")[2])}

    def _find_repeated(self) -> set[str]:
        """The blocks whose stores could overfill the log."""
        return flow.in_loops(self._blocks)

    def _find_settled(self) -> set[str]:
        """The blocks in and after which no lane can fall out."""

        def may_part(one: Instruction) -> bool:
            is_scalar = one.name in self._origins or not (one.name or one.operation == "store")
            needs_agreement = is_scalar or one.operation in DIVISIONS
            return needs_agreement and not self._varying.isdisjoint(one.operands)

        parting = {label for label, block in self._blocks.items() if any(map(may_part, block))}
        return self._blocks.keys() - flow.leading_to(self._blocks, parting)

    def _kinds(self, address: str) -> set[str]:
        if "@" not in address and address not in self._origins:
            raise Unsuited(address)
        return {self._memory.get(origin, "own") for origin in self._origins.get(address, "@")}

    def _is_own(self, address: str) -> bool:
        kinds = self._kinds(address)
        if kinds & {"shared", "column"} and len(kinds) > 1:
            raise Unsuited(address)
        return "shared" not in kinds

    def _vector(self, kind: str, value: str) -> str:
        """Any value as a vector, without its type."""
        if value in self._unread:
            return self.load(self._wide(kind), self._unread[value])
        if value in self._varying:
            return value
        if value in ("undef", "poison"):
            return "undef"  # poison would spread from a lane to the whole mask
        return self.splat(kind, value)

    def _wide(self, kind: str) -> str:
        if not re.fullmatch(_TYPE, kind):
            raise Unsuited(kind)
        return f"<{self.lanes} x {kind}>"

    def _typed(self, found: re.Match[str]) -> str:
        return f"{self._wide(found[1])} {self._vector(found[1], found[2])}"

    def _scalar(self, kind: str, value: str) -> str:
        """An integer on which the lanes that stay in agree."""
        if value not in self._varying:
            return value
        for block in sorted(self._dominators[self._block]):
            if (value, block) in self._agreed:
                return self._agreed[value, block]
        self._agreed[value, self._block] = agreed = self._agree(kind, value)
        return agreed

    def _agree(self, kind: str, value: str) -> str:
        if not (address := self._unread.get(value)):
            whole, address = value, self.local(1, self.words)
            if kind != "i64":
                whole = self.let(f"zext {self._wide(kind)} {value} to {self.words}")
            self.put(self.let(f"freeze {self.words} {whole}"), address)
        agreed = self.let(f"call i64 @agree(ptr {address}, ptr {self._mask})")
        return agreed if kind == "i64" else self.let(f"trunc i64 {agreed} to {kind}")

    def _scalars(self, text: str) -> str:
        return _TYPED.sub(lambda found: f"{found[1]} {self._scalar(found[1], found[2])}", text)

    def _scaled(self, layout: str) -> str:
        """A type in memory, with each number in it repeated for the lanes."""
        return re.sub(_TYPE, rf"[{self.lanes} x \g<0>]", layout)

    def _instruction(self, one: Instruction) -> None:
        name, operation, text, _ = one
        if operation == "phi":
            kind = text.partition(" [ ")[0]
            pairs = (f"[ {name}.{block[1:]}, {block}.{self._block[1:]} ]" for block in one.incoming)
            kind = self._wide(kind) if name in self._varying else kind
            self.do(f"{name} = phi {kind} {', '.join(pairs)}")
        elif operation == "alloca":
            self.do(f"{name} = alloca {self._scaled(text)}, align {8 * self.lanes}")
        elif operation == "getelementptr":
            layout, rest = text.split(", ", 1)
            if self._is_own(name) and "column" not in self._kinds(name):
                layout = self._scaled(layout)
            self.do(f"{name} = getelementptr {layout}, {self._scalars(rest)}")
        elif operation == "store":
            self._store(text)
        elif operation == "call" and not name:
            self._move_memory(text)
        elif name in self._origins:
            self.do(f"{name} = {operation} {self._scalars(text)}")
        elif name not in self._varying:
            self.do(f"{name} = {operation} {text}")
        elif operation == "load" and text.startswith(("i64,", "double,")):
            kind, address = text.split(", ptr ")
            if self._kinds(address) == {"unchanging"}:
                self._unread[name] = address
            else:
                self.do(f"{name} = load {self._wide(kind)}, ptr {address}, align 8")
        elif operation == "call":
            self._call(name, text)
        elif operation in _LANEWISE:
            self._compute(name, operation, text)
        else:
            raise Unsuited(operation)

    def _compute(self, name: str, operation: str, text: str) -> None:
        if "ptr" in text:
            raise Unsuited(text)
        if operation == "sitofp" and re.fullmatch(r"i64 \S+ to double", text):
            floats = self.floats(self._vector("i64", text.split()[1]))
            self.do(f"{name} = freeze {self._wide('double')} {floats}")
            return
        if operation != "select" and ", " in text:  # the second operand is written with no type
            *predicate, kind, first, second = text.replace(",", "").split()
            if operation in DIVISIONS and second[0] == "%":
                # Rubbish in a lane could make the processor trap.
                first, second = self._scalar(kind, first), self._scalar(kind, second)
            operands = f"{self._vector(kind, first)}, {self._vector(kind, second)}"
            text = f"{' '.join(predicate)} {self._wide(kind)} {operands}"
        else:
            text, _, kind = text.partition(" to ")
            text = _TYPED.sub(self._typed, text) + (f" to {self._wide(kind)}" if kind else "")
        if operation in _MAY_POISON:  # which would spread from one lane to the whole mask
            self.do(f"{name} = freeze {self._wide(kind)} {self.let(f'{operation} {text}')}")
        else:
            self.do(f"{name} = {operation} {text}")

    def _call(self, name: str, text: str) -> None:
        found = re.fullmatch(rf"({_TYPE}) @([\w.]+)\((.*)\)", text)
        if not found or "ptr" in found[3]:
            raise Unsuited(text)
        kind, function, given = found.groups()
        function = "llvm.sqrt.f64" if function == "sqrt" else function  # exact either way
        if _VECTOR_INTRINSICS.match(function):
            stem, _, suffix = function.rpartition(".")
            call = f"@{stem}.v{self.lanes}{suffix}({_TYPED.sub(self._typed, given)})"
            self.do(f"{name} = call {self._wide(kind)} {call}")
            return
        result = "zeroinitializer"
        for lane in range(self.lanes):  # a vector library would round differently
            value = self.let(f"call {kind} @{function}({', '.join(self._of_lane(given, lane))})")
            result = self.let(
                f"insertelement {self._wide(kind)} {result}, {kind} {value}, i64 {lane}"
            )
        self.do(f"{name} = freeze {self._wide(kind)} {result}")

    def _of_lane(self, given: str, lane: int) -> Iterator[str]:
        for kind, value in _TYPED.findall(given):
            if value in self._varying:
                vector = f"{self._wide(kind)} {self._vector(kind, value)}"
                value = self.let(f"extractelement {vector}, i64 {lane}")
            yield f"{kind} {value}"

    def _store(self, text: str) -> None:
        found = re.fullmatch(r"(i64|double) (\S+), ptr (%\w+)", text)
        if not found or not self._is_own(found[3]):
            raise Unsuited(text)
        kind, value, address = found.groups()
        wide = self._wide(kind)
        new = f"{wide} {self._vector(kind, value)}"
        if self._kinds(address) == {"logged"} and self._block in self._settled:
            # The lanes that are in will stay in, so it costs less to leave the others as they are.
            truths = f"{self._wide('i1')} {self.truths(self.load('i32', self._mask))}"
            old = self.let(f"load volatile {wide}, ptr {address}")  # a masked store is slow on AMD
            new = f"{wide} {self.let(f'select {truths}, {new}, {wide} {old}')}"
        elif "logged" in self._kinds(address):
            self._log(address, self._block in self._in_loops)
        self.do(f"store {new}, ptr {address}, align 8")

    def _log(self, address: str, is_in_loop: bool) -> None:
        if self._kinds(address) != {"logged"}:
            raise Unsuited(address)
        self.do(f"call void @{'log_once' if is_in_loop else 'log_store'}(ptr %log, ptr {address})")

    def _move_memory(self, text: str) -> None:
        found = re.fullmatch(
            r"void @(llvm\.mem[\w.]+)\(ptr (%\w+), (ptr|i8) (\S+), i64 (\S+), i1 false\)", text
        )
        if not found or not self._is_own(found[2]) or found[4] in self._varying:
            raise Unsuited(text)
        function, target, kind, origin, length = found.groups()
        length, vector = self._scalar("i64", length), self._wide("i64")
        is_logged = "logged" in self._kinds(target)
        is_spread = kind == "ptr" and not self._is_own(origin)
        if is_logged or is_spread:
            words = self.let(f"lshr i64 {length}, 3")
            with self.when(self.let(f"icmp ne i64 {words}, 0")), self.loop(0, words) as word:
                address = self.at(target, self.times(word, self.lanes))
                self._origins[address] = self._origins[target]
                if is_logged:
                    self._log(address, is_in_loop=True)
                if is_spread:
                    value = self._vector("i64", self.load("i64", origin, word))
                    self.do(f"store {vector} {value}, ptr {address}")
        if not is_spread:
            size = self.times(length, self.lanes)
            self.do(f"call void @{function}(ptr {target}, {kind} {origin}, i64 {size}, i1 false)")

    def _leave(self, one: Instruction) -> None:
        """End a block. Each way out gets a block of its own, in which to prepare the phis."""
        edges = re.sub(r"label %(\w+)", rf"label {self._block}.\1", one.text)
        condition, masks = next(iter(one.operands), None), {}
        if one.operation == "ret":
            self.do(f"ret i32 {self.load('i32', self._mask)}")
        elif one.operation == "switch":
            head, rest = edges.split(", ", 1)
            self.do(f"switch {self._scalars(head)}, {rest}")
        elif one.operation == "br" and condition in self._varying:
            # If any lane takes the rarer way, those that do go on, and the others fall out.
            rare, usual = one.operands[1:]
            if one.odds > 1:
                rare, usual = usual, rare
                condition = self.let(f"xor {self._wide('i1')} {condition}, splat (i1 true)")
            taking = self.mask(str(condition))
            masks[rare] = self.let(f"and i32 {taking}, {self.load('i32', self._mask)}")
            ways = f"label {self._block}.{rare[1:]}, label {self._block}.{usual[1:]}"
            any_takes = self.let(f"icmp ne i32 {masks[rare]}, 0")
            self.do(f"br i1 {any_takes}, {ways}{_weights(min(one.odds, 1 / one.odds))}")
        elif one.operation in ("br", "unreachable"):
            self.do(f"{one.operation} {edges}{_weights(one.odds)}")
        else:
            raise Unsuited(one.operation)
        for target in one.targets:
            self.do(f"{self._block[1:]}.{target[1:]}:")
            if target in masks:
                self.store(f"i32 {masks[target]}", self._mask)
            for phi in (one for one in self._blocks[target] if one.operation == "phi"):
                kind, value = phi.text.partition(" [ ")[0], phi.incoming[self._block]
                if phi.name in self._varying:
                    kind, value = self._wide(kind), self._vector(kind, value)
                self.do(f"{phi.name}.{self._block[1:]} = bitcast {kind} {value} to {kind}")
            self.do(f"br label {target}")


def _weights(odds: float) -> str:
    if odds == 1:
        return ""
    first = round(10**6 * odds / (1 + odds))
    return f', !prof !{{!"branch_weights", i32 {first}, i32 {10**6 - first}}}'
