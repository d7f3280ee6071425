"""The column that says which series a row belongs to."""

import math
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..batch import Labels
from ..doubts import Doubts
from ..errors import Unreadable, quote
from . import numbers
from .cells import as_list, each
from .names import flag

UNNAMED = "(none)"
_LONGEST = 1000  # characters
_MISSING = "it is missing"


class KeyReader:
    """Reads keys. A row that has none is rejected, unless `has_unnamed` gives it `UNNAMED`."""

    def __init__(self, name: str, has_unnamed: bool, doubts: Doubts) -> None:
        self._name, self._has_unnamed, self._doubts = name, has_unnamed, doubts
        # The last names that were all fit, and the key for each unless they needed no cleaning.
        self._known: Sequence[Any] | None = None
        self._cleaned: Labels | None = None

    def column(self, given: Any, faults: dict[int, str]) -> Labels:
        """A column's keys. Rows that have none are added to `faults`, with the cause."""
        keys, has_empty = self.read(given, faults)
        if has_empty:
            self._note_empty()
        return keys

    def read(self, given: Any, faults: dict[int, str]) -> tuple[Labels, bool]:
        """The keys, and whether any cell is empty. It raises no doubt."""
        cells = _labels(given)
        if cells.names is self._known and type(cells.names) is tuple:
            return cells if self._cleaned is None else self._cleaned[cells.codes], False
        if _are_clean(cells.names):
            self._known, self._cleaned = cells.names, None
            return cells, False
        unfit: dict[int, str] = {}
        clean = each(_key, cells.names, unfit)
        empty = [code for code, cause in unfit.items() if cause == _MISSING]
        has_empty = bool(empty and np.isin(cells.codes, empty).any())
        for code in empty if self._has_unnamed else ():
            clean[code] = UNNAMED
            del unfit[code]
        if unfit:
            for row in np.flatnonzero(np.isin(cells.codes, list(unfit))).tolist():
                faults[row] = unfit[cells.codes[row]]
        merged = Labels.of(clean)  # " A" and "A" are one key
        merged.names = tuple(merged.names)
        if not (unfit or empty):
            self._known, self._cleaned = cells.names, merged
        return merged[cells.codes], has_empty

    def _note_empty(self) -> None:
        done = f"are the series {UNNAMED}" if self._has_unnamed else "were rejected"
        self._doubts.add(
            "empty_key",
            f"Rows in which {quote(self._name)} is empty {done}, since it is not known whose they "
            "are. If all rows are one series, use no key with --column key=",
            subject=self._name,
        )


def joined(first: Labels, second: Labels) -> Labels:
    """Keys made of two columns, such as "BTCUSD@kraken"."""
    count = len(second.names)
    pairs, codes = np.unique(first.codes.astype(np.int64) * count + second.codes, False, True)
    merged = Labels.of([f"{first.names[p // count]}@{second.names[p % count]}" for p in pairs])
    return Labels(merged.names, merged.codes[codes])


class EmptyKeys:
    """Watches a column that was not taken as the key, because its first rows are all empty."""

    def __init__(self, name: str, doubts: Doubts) -> None:
        self._name, self._doubts = name, doubts
        doubts.add(
            "empty_key",
            f"{quote(name)} is empty, so all rows were taken as one series. Choose another column "
            "with --column key=NAME, or confirm that there is none with --column key=",
            subject=name,
        )

    def check(self, given: Any) -> None:
        cells = _labels(given)
        named = [code for code, name in enumerate(cells.names) if not _is_empty(name)]
        if named and np.isin(cells.codes, named).any():
            self._doubts.add(
                "late_key",
                f"{quote(self._name)} is empty at first, but later rows have names, and they are "
                f"all mixed in one series. To keep them apart, add {flag('key', self._name)}",
                subject=self._name,
            )


def are_empty(sample: Sequence[Any]) -> bool:
    """Whether there are cells, and none of them holds a key."""
    return bool(len(sample)) and all(map(_is_empty, sample))


def _is_empty(cell: Any) -> bool:
    if isinstance(cell, str | bytes):
        return not cell.strip()
    return cell is None or (isinstance(cell, float) and math.isnan(cell))


def _labels(given: Any) -> Labels:
    if isinstance(given, Labels):
        return given
    try:
        return Labels.of(as_list(given))
    except TypeError:  # a list or a record stands among them
        return Labels(as_list(given), np.arange(len(given)))


def _key(cell: Any) -> str:
    if _is_empty(cell):
        raise Unreadable(_MISSING)
    if isinstance(cell, bytes):
        cell = cell.decode(errors="surrogateescape")
    if isinstance(cell, numbers.Literal | float):
        cell = str(cell).removesuffix(".0")
    if isinstance(cell, list | dict):
        raise Unreadable(f"{quote(cell)} is not a name")
    if not (name := str(cell).strip()):
        raise Unreadable(_MISSING)
    if len(name) > _LONGEST:
        raise Unreadable(f"it is longer than {_LONGEST} characters")
    if not name.isascii() and any("\ud800" <= letter <= "\udfff" for letter in name):
        raise Unreadable("it is not UTF-8: set source.encoding")
    return unicodedata.normalize("NFC", name)  # é is one key, however its accent was typed


def _are_clean(names: Any) -> bool:
    """Whether `_key` would leave them all as they are, found without a call for each."""
    return (
        set(map(type, names)) == {str}
        and all(names)
        and (text := "".join(names)).isascii()
        and text.isprintable()
        and " " not in text
        and max(map(len, names)) <= _LONGEST
    )
