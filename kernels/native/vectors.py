"""Writing LLVM IR that works on a vector of lanes."""

from typing import NamedTuple

from .writer import Writer


class Vectors(NamedTuple):
    """What a processor offers."""

    lanes: int
    converts_integers: bool  # of 64 bits to floats, in one instruction


class LaneWriter(Writer):
    """A writer of IR with operations on vectors.

    A mask is an `i32` with a bit for each lane. Truths are a vector of `i1`.
    """

    def __init__(self, vectors: Vectors) -> None:
        super().__init__()
        self.vectors, self.lanes = vectors, vectors.lanes
        self.words = f"<{self.lanes} x i64>"

    def get(self, base: str, place: int | str = 0) -> str:
        return self.load(self.words, base, self.times(place, self.lanes))

    def put(self, vector: str, base: str, place: int | str = 0) -> None:
        self.store(f"{self.words} {vector}", base, self.times(place, self.lanes))

    def gather(self, addresses: list[str], word: str) -> str:
        vector = "poison"
        for lane, address in enumerate(addresses):
            value = self.load("i64", address, word)
            vector = self.let(f"insertelement {self.words} {vector}, i64 {value}, i64 {lane}")
        return vector

    def scatter(self, vector: str, addresses: list[str], word: str) -> None:
        for lane, address in enumerate(addresses):
            value = self.let(f"extractelement {self.words} {vector}, i64 {lane}")
            self.store(f"i64 {value}", address, word)

    def gather_rows(self, addresses: list[str], first: str, count: int) -> list[str]:
        """`gather` for some words in a row. Several are loaded as vectors, and shuffled."""
        if count == 1:
            return [self.gather(addresses, first)]
        kind = f"<{count} x i64>"
        runs = [self.let(f"load {kind}, ptr {self.at(one, first)}, align 8") for one in addresses]
        return self._transposed(runs, count)

    def scatter_rows(self, vectors: list[str], addresses: list[str], first: str) -> None:
        if len(vectors) == 1:
            self.scatter(vectors[0], addresses, first)
            return
        for run, address in zip(self._transposed(vectors, self.lanes), addresses, strict=True):
            self.do(f"store <{len(vectors)} x i64> {run}, ptr {self.at(address, first)}, align 8")

    def _transposed(self, vectors: list[str], length: int) -> list[str]:
        count, size = len(vectors), length
        while len(vectors) > 1:
            pairs = zip(vectors[::2], vectors[1::2], strict=True)
            vectors = [self._shuffled(a, b, size, range(2 * size)) for a, b in pairs]
            size *= 2
        places = (range(i, count * length, length) for i in range(length))
        return [self._shuffled(vectors[0], "poison", size, one) for one in places]

    def _shuffled(self, first: str, second: str, size: int, places: range) -> str:
        order = f"<{len(places)} x i32> <{', '.join(f'i32 {i}' for i in places)}>"
        return self.let(f"shufflevector <{size} x i64> {first}, <{size} x i64> {second}, {order}")

    def splat(self, kind: str, value: str) -> str:
        vector, order = f"<{self.lanes} x {kind}>", f"<{self.lanes} x i32> zeroinitializer"
        first = self.let(f"insertelement {vector} poison, {kind} {value}, i64 0")
        return self.let(f"shufflevector {vector} {first}, {vector} poison, {order}")

    def choose(self, truths: str, first: str, second: str) -> str:
        options = f"{self.words} {first}, {self.words} {second}"
        return self.let(f"select <{self.lanes} x i1> {truths}, {options}")

    def mask(self, truths: str) -> str:
        bits = self.let(f"bitcast <{self.lanes} x i1> {truths} to i{self.lanes}")
        return self.let(f"zext i{self.lanes} {bits} to i32")

    def truths(self, mask: str) -> str:
        bits = ", ".join(f"i64 {1 << lane}" for lane in range(self.lanes))
        spread = self.splat("i64", self.let(f"zext i32 {mask} to i64"))
        own = self.let(f"and {self.words} {spread}, <{bits}>")
        return self.let(f"icmp ne {self.words} {own}, zeroinitializer")

    def floats(self, integers: str) -> str:
        """Convert a vector of integers to floats.

        By halves if need be. Each is exact, and their sum rounds as the whole would.
        """
        whole, real = self.words, f"<{self.lanes} x double>"
        if self.vectors.converts_integers:
            return self.let(f"sitofp {whole} {integers} to {real}")
        low = self.let(f"and {whole} {integers}, splat (i64 {2**32 - 1})")
        high = self.let(f"lshr {whole} {integers}, splat (i64 32)")
        # As floats, these are 2⁵² plus the low half, and 2⁸⁴ + 2⁶³ plus the high one.
        low = self.let(f"or {whole} {low}, splat (i64 {0x433 << 52})")
        high = self.let(f"xor {whole} {high}, splat (i64 {0x453 << 52 | 2**31})")
        low, high = (self.let(f"bitcast {whole} {half} to {real}") for half in (low, high))
        high = self.let(f"fsub {real} {high}, splat (double {2**84 + 2**63 + 2**52}.0)")
        return self.let(f"fadd {real} {high}, {low}")
