"""Writing the body of an LLVM function, as text."""

from collections.abc import Iterator
from contextlib import contextmanager

DECLARATIONS = """
    declare void @llvm.memcpy.p0.p0.i64(ptr, ptr, i64, i1)
    declare void @llvm.prefetch.p0(ptr, i32, i32, i32)
    declare double @llvm.fabs.f64(double)
    declare i64 @llvm.smin.i64(i64, i64)
    declare void @an_exception()
"""


class Writer:
    """Builds the text of an LLVM function. Memory is addressed in words of 8 bytes."""

    def __init__(self) -> None:
        self._lines: list[str] = []
        self._locals: list[str] = []

    def function(self, header: str) -> str:
        return "\n".join([f"define {header} nounwind {{", *self._locals, *self._lines, "}\n"])

    def do(self, instruction: str) -> None:
        self._lines.append(instruction)

    def let(self, instruction: str) -> str:
        name = f"%v{len(self._lines)}"
        self.do(f"{name} = {instruction}")
        return name

    def local(self, words: int, kind: str = "i64") -> str:
        name = f"%local{len(self._locals)}"
        self._locals.append(f"{name} = alloca [{words} x {kind}]")
        return name

    def is_local(self, address: str) -> bool:
        return address.startswith("%local")

    def at(self, base: str, word: int | str) -> str:
        return self.let(f"getelementptr inbounds i64, ptr {base}, i64 {word}")

    def load(self, kind: str, base: str, word: int | str = 0) -> str:
        return self.let(f"load {kind}, ptr {self.at(base, word)}")

    def store(self, value: str, base: str, word: int | str = 0) -> None:
        self.do(f"store {value}, ptr {self.at(base, word)}")

    def add(self, a: int | str, b: int | str) -> str:
        return self.let(f"add nsw i64 {a}, {b}")

    def times(self, a: int | str, b: int | str) -> str:
        return self.let(f"mul nsw i64 {a}, {b}")

    def least(self, a: int | str, b: int | str) -> str:
        return self.let(f"call i64 @llvm.smin.i64(i64 {a}, i64 {b})")

    def copy(self, target: str, origin: str, words: int) -> None:
        self.do(
            f"call void @llvm.memcpy.p0.p0.i64(ptr {target}, ptr {origin}, i64 {8 * words}, i1 0)"
        )

    def require(self, condition: str, otherwise: str) -> None:
        """Go on if the condition holds, and to a label if not."""
        label = f"met{len(self._lines)}"
        self.do(f"br i1 {condition}, label %{label}, label %{otherwise}\n{label}:")

    def label(self, name: str) -> None:
        self.do(f"br label %{name}\n{name}:")

    @contextmanager
    def when(self, condition: str) -> Iterator[None]:
        end = f"end{len(self._lines)}"
        self.require(condition, end)
        yield
        self.label(end)

    def either(self, condition: str) -> Iterator[bool]:
        """Yields True for writing what is done if the condition holds, and then False."""
        name = f"either{len(self._lines)}"
        self.require(condition, f"{name}.else")
        yield True
        self.do(f"br label %{name}.end\n{name}.else:")
        yield False
        self.label(f"{name}.end")

    def seldom(self, condition: str) -> str:
        return self.let(f"call i1 @llvm.expect.i1(i1 {condition}, i1 false)")

    @contextmanager
    def loop(self, start: int | str, stop: int | str, step: int | str = 1) -> Iterator[str]:
        """A loop that runs at least once. Yields its index."""
        name = f"loop{len(self._lines)}"
        self.label(f"{name}.before")
        self.label(name)
        index = self.let(f"phi i64 [{start}, %{name}.before], [%{name}.next, %{name}.latch]")
        yield index
        self.label(f"{name}.latch")
        self.do(f"%{name}.next = add nuw nsw i64 {index}, {step}")
        more = self.let(f"icmp slt i64 %{name}.next, {stop}")
        self.do(f"br i1 {more}, label %{name}, label %{name}.after\n{name}.after:")

    def call_step(self, arguments: list[str]) -> str:
        """Call what the frontend made. Returns the address of its result."""
        result = self.local(8)
        pointers = ", ".join(f"ptr {one}" for one in (result, self.local(1), *arguments))
        status = self.let(f"call i32 @step({pointers})")
        with self.when(self.let(f"icmp sgt i32 {status}, 0")):
            self.do("call void @an_exception()")  # the backend refuses code in which this remains
        return result


def preamble(arguments: int) -> str:
    """What a module needs around a function from the frontend.

    No step reads `errno`. Told so, LLVM makes a square root one instruction, with no test.
    """
    return f"""{DECLARATIONS}
        declare i32 @step({", ".join(["ptr"] * (2 + arguments))})
        declare double @sqrt(double) nounwind memory(none)
    """
