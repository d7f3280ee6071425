"""The usual way through a step, for lanes that all take it together.

Nearly every row takes no `rarely` branch and parts no lanes. Code for such rows alone is mostly one
straight run, which can keep the state in registers for several rows and test for all the rare cases
once, at the end. If there was one it *gives up*, and the rows are left to the full step.
"""

from . import flow
from .listing import Blocks, Instruction
from .vectors import Vectors
from .widening import DIVISIONS, Memory, Widener

ROWS = 8
"""Taken at a time. More would waste more on each rare row."""
END_OF_ROW = "call void @end_of_row()"
DEFINITIONS = """
    declare void @end_of_row() noduplicate nounwind willreturn memory(inaccessiblemem: readwrite)
    declare void @give_up_if(i1) nounwind memory(inaccessiblemem: readwrite)
    define i1 @rarely(i1 %condition, i1 %expected) {
        call void @give_up_if(i1 %condition)
        %is_usual = xor i1 %condition, true
        call void @llvm.assume(i1 %is_usual)
        ret i1 false
    }
"""
"""`@rarely` replaces the hint to the optimiser, which then drops all that is rare. It makes no
branch, since LLVM would move arithmetic past that and run out of registers for the operands."""


def widen(blocks: Blocks, memory: dict[str, Memory], vectors: Vectors, alike: set[str]) -> str:
    """IR of `@lockstep`, which is like `@wide` but has given up unless it returns every lane.

    The values in `alike` are taken to be the same in all lanes, and it gives up if they are not.
    """
    return _Lockstep(blocks, memory, vectors, alike).text("lockstep")


class _Lockstep(Widener):
    """Goes on past a reason to give up, until doing so could trap or never end."""

    def __init__(
        self, blocks: Blocks, memory: dict[str, Memory], vectors: Vectors, alike: set[str]
    ) -> None:
        self._alike, self._row_ends = alike, _blocks_with(blocks, END_OF_ROW)
        super().__init__(blocks, memory, vectors)
        # The times come first. They and the other columns are indexed by the row and nothing else.
        columns = {next(iter(memory)), *(name for name in memory if memory[name] == "column")}
        self._safe = flow.fixed_addresses(blocks, list(memory))
        self._safe |= {name for name, into in self._origins.items() if into and into <= columns}
        self._exits = _blocks_with(blocks, "call void @give_up_if(i1 true)")
        # Reasons to give up: those of all lanes, and two vectors with all ones in a lane that has
        # one. The second is for what was known before the first row, which LLVM would combine with
        # the rest at great cost.
        self._common, self._reasons = self.local(1, "i1"), self.local(2, self.words)
        self._known_early = {one.name for one in next(iter(blocks.values()))}
        self._is_tested = False

    def _own_loads(self) -> set[str]:
        return super()._own_loads() - self._alike

    def _find_repeated(self) -> set[str]:
        """The log has room for what each row stores outside the step's own loops."""
        cut = {label: [Instruction("", "ret", "void")] for label in self._row_ends}
        return flow.in_loops(self._blocks | cut)

    def _find_settled(self) -> set[str]:
        return set()  # it may give up until the very end

    def _body(self) -> None:
        self.store("i1 false", self._common)
        for place in range(2):
            self.put("zeroinitializer", self._reasons, place)
        super()._body()
        self.do("given_up:\nret i32 0")

    def _take(self, block: list[Instruction]) -> None:
        self._is_tested = False
        super()._take(block)

    def _instruction(self, one: Instruction) -> None:
        if one.text.startswith("void @give_up_if("):
            self._give_up_if(one.text.partition("(i1 ")[2][:-1])
        elif one.name in self._alike:
            address = one.text.partition("ptr ")[2]
            self.do(f"{one.name} = freeze i64 {self._first('i64', self.get(address))}")
        elif f"{one.operation} {one.text}" != END_OF_ROW:
            addresses = {name for name in one.operands if name in self._origins}
            may_stray = one.operation in ("load", "store", "call") and not addresses <= self._safe
            if may_stray or one.operation in DIVISIONS:
                self._test()
            super()._instruction(one)

    def _move_memory(self, text: str) -> None:
        self._scalars(text)  # its length
        self._test()
        super()._move_memory(text)

    def _agree(self, kind: str, value: str) -> str:
        return self._first(kind, self._vector(kind, value))

    def _first(self, kind: str, vector: str) -> str:
        """The value of the first lane. Another that differs is a reason to give up."""
        first = self.let(f"extractelement {self._wide(kind)} {vector}, i64 0")
        self._note(self.let(f"icmp ne {self._wide(kind)} {vector}, {self.splat(kind, first)}"))
        return first

    def _leave(self, one: Instruction) -> None:
        if one.operation == "br" and one.operands[0] in self._varying:
            condition, first, second = one.operands
            if first in self._exits and second not in self._exits:  # no need to branch for that
                self._give_up_if(condition)
                one = Instruction("", "br", f"i1 false, label {first}, label {second}")
        labels = list(self._blocks)
        goes_back = not set(one.targets).isdisjoint(labels[: labels.index(self._block) + 1])
        if not one.targets or (goes_back and self._block not in self._row_ends):
            self._test()
        super()._leave(one)

    def _give_up_if(self, condition: str) -> None:
        if condition in self._varying:
            self._note(condition, int(condition in self._known_early))
        else:
            merged = self.let(f"or i1 {self.load('i1', self._common)}, {condition}")
            self.store(f"i1 {merged}", self._common)
            self._is_tested = False

    def _note(self, truths: str, place: int = 0) -> None:
        ones = self.let(f"sext {self._wide('i1')} {truths} to {self.words}")
        merged = self.let(f"or {self.words} {self.get(self._reasons, place)}, {ones}")
        self.put(merged, self._reasons, place)
        self._is_tested = False

    def _test(self) -> None:
        """Give up now if there has been a reason to."""
        if not self._is_tested:
            both = f"{self.get(self._reasons, 0)}, {self.get(self._reasons, 1)}"
            merged = self.let(f"or {self.words} {both}")
            mask = self.mask(self.let(f"icmp slt {self.words} {merged}, zeroinitializer"))
            for reason in (self.load("i1", self._common), self.let(f"icmp ne i32 {mask}, 0")):
                self.require(self.let(f"xor i1 {self.seldom(reason)}, true"), "given_up")
        self._is_tested = True


def _blocks_with(blocks: Blocks, instruction: str) -> set[str]:
    return {
        label
        for label, block in blocks.items()
        if any(f"{one.operation} {one.text}" == instruction for one in block)
    }
