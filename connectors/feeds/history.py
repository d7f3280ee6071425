"""The latest messages of a feed, kept as digests, by which one that comes again is known."""

from base64 import b64decode, b64encode
from collections import Counter, deque
from hashlib import blake2b
from itertools import islice

_KEPT = 2**15
_SAVED = 256  # in a checkpoint; with --record, that is after every read
_BYTES = 8


def digest(message: bytes) -> bytes:
    return blake2b(message, digest_size=_BYTES).digest()


class History:
    def __init__(self) -> None:
        self._order: deque[bytes] = deque()
        self._counts: dict[bytes, int] = {}
        self.has_twins = False
        """Whether it has been given the same message twice."""

    def __len__(self) -> int:
        return len(self._order)

    def __contains__(self, mark: bytes) -> bool:
        return mark in self._counts

    def add(self, mark: bytes) -> None:
        counts = self._counts
        counts[mark] = count = counts.get(mark, 0) + 1
        self.has_twins |= count > 1
        self._order.append(mark)
        if len(self._order) > _KEPT:
            oldest = self._order.popleft()
            if left := counts.pop(oldest) - 1:
                counts[oldest] = left

    def counted(self) -> Counter[bytes]:
        return Counter(self._counts)

    def snapshot(self, extra: int = 0) -> tuple[str, bool]:
        latest = list(islice(reversed(self._order), _SAVED + extra))
        return b64encode(b"".join(reversed(latest))).decode(), self.has_twins

    def restore(self, saved: tuple[str, bool]) -> None:
        marks = b64decode(saved[0])
        for start in range(0, len(marks), _BYTES):
            self.add(marks[start : start + _BYTES])
        self.has_twins = bool(saved[1])
