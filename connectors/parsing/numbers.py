"""Numbers as people write them: decimal commas, thousands marks, money, and words for "missing"."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from ..errors import Unreadable, quote
from . import money

_WORDS = (
    r"- -- — – ? . na n/a n.a. nan null none nil missing <na> \n "
    "#n/a #na #value! #div/0! #num! -nan(ind) 1.#qnan ovf"
)
MISSING = frozenset(["", *_WORDS.split()])
_MARKS = "'’ \N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}"
_PLAIN = re.compile(r"[-+]?(\d++\.?\d*+|\.\d++)([eE][-+]?\d++)?", re.ASCII)
_STYLES = {
    decimal: re.compile(
        rf"[-+]?(?:(?:[1-9]\d{{0,2}}([{other}{_MARKS}])\d{{3}}(?:\1\d{{3}})*|\d+)(?:[{decimal}]\d*)?"
        rf"|[{decimal}]\d+)(?:[eE][-+]?\d+)?",
        re.ASCII,
    )
    for decimal, other in (".,", ",.")
}
_POINTED = re.compile(r"-?\d++\.(?!\d{3}$)\d++", re.ASCII)  # the usual case, which has one reading
_LAKHS = re.compile(r"[-+]?[1-9]\d?(,\d\d)+,\d{3}(\.\d*)?", re.ASCII)  # as India groups digits
_MINUS = str.maketrans(dict.fromkeys("\N{MINUS SIGN}\N{EN DASH}\N{FULLWIDTH HYPHEN-MINUS}", "-"))
_LONGEST = 400  # characters


class Literal(str):
    """The text of a JSON number, which is the same in every locale."""

    __slots__ = ()


def is_number(text: str) -> bool:
    return bool(readings(text)) or text.strip().casefold().lstrip("+-") in ("inf", "infinity")


def is_missing(text: str) -> bool:
    return text.strip().casefold() in MISSING


def readings(text: str) -> dict[str, str]:
    """The number in plain form, under each decimal mark with which the text is one."""
    if len(text := text.strip()) > _LONGEST:
        return {}
    if _POINTED.fullmatch(text):
        return {".": text}
    text = text if text.isascii() else text.translate(_MINUS)
    if (found := _bare_readings(text)) or (amount := amount_in(text)) is None:
        return found
    found = _bare_readings(amount.figure)
    if len(found) == 2 and "," in amount.figure and amount.currency in money.WITH_A_POINT:
        del found[","]
    return found


def _bare_readings(text: str) -> dict[str, str]:
    found = {
        decimal: (text.replace(match[1], "") if match[1] else text).replace(",", ".")
        for decimal, style in _STYLES.items()
        if (match := style.fullmatch(text))
    }
    if not found and _LAKHS.fullmatch(text):
        return {".": text.replace(",", "")}
    return found


def amount_in(text: str) -> money.Amount | None:
    """The parts of a number that has a currency or an accountant's brackets."""
    if len(text) > _LONGEST or (text.lstrip("-")[:1].isdigit() and text[-1].isdigit()):
        return None
    return money.split(text.strip().translate(_MINUS))


def decimal_mark(cells: Iterable[Any]) -> str | None:
    """The mark that most cells can only be read with, if any show it."""
    votes = {".": 0, ",": 0}
    for cell in cells:
        if type(cell) is str and ("." in cell or "," in cell) and len(marks := readings(cell)) == 1:
            votes[next(iter(marks))] += 1
    return None if votes["."] == votes[","] else max(votes, key=votes.__getitem__)


class NumberReader:
    """Reads one column. With no known decimal mark it takes a point, and refuses "1,234".

    Amounts of money are numbers only if there is an `on_currency`, which is told of each currency.
    """

    def __init__(
        self,
        decimal: str | None,
        missing: Sequence[str | float] = (),
        on_currency: Callable[[str], None] | None = None,
    ) -> None:
        self.decimal, self._on_currency = decimal, on_currency
        self._words = MISSING | {str(word).casefold() for word in missing}
        self.sentinels = [float(x) for x in missing if _PLAIN.fullmatch(str(x))]

    def plain(self, text: str) -> str | None:
        """The text as Python reads numbers, or None if it stands for a missing value."""
        if (self.decimal != "," or type(text) is Literal) and _PLAIN.fullmatch(text):
            return text
        if self.decimal == "," and "." not in text:
            if _PLAIN.fullmatch(pointed := text.replace(",", ".")):
                return pointed
        word = text.strip().casefold()
        if word in self._words or word.lstrip("+-") in ("nan", "inf", "infinity"):
            return None
        found = readings(text)
        if found and (amount := amount_in(text)):
            if self._on_currency is None:
                raise Unreadable(f"{quote(text)} is not a plain number")
            if amount.currency:
                self._on_currency(amount.currency)
            if self.decimal == "," and "," not in found:  # "$1,234" among decimal commas
                found = _bare_readings(amount.figure)
        if self.decimal in found:
            return found[self.decimal]
        if not found:
            raise Unreadable(f"{quote(text)} is not a number")
        if self.decimal is None and (len(found) == 1 or "," not in text):
            return found.get(".") or found[","]
        advice = 'set source.decimal to "." or ","'
        if self.decimal is None:
            raise Unreadable(f"{quote(text)} could be {' or '.join(found.values())}: {advice}")
        raise Unreadable(f"{quote(text)} does not have {self.decimal!r} as decimal mark: {advice}")

    def __call__(self, cell: Any) -> float:
        if type(cell) is float:
            return cell
        if isinstance(cell, bytes):
            cell = cell.decode(errors="replace")
        if isinstance(cell, str):
            cell = self.plain(cell)
        elif not isinstance(cell, int | None) or isinstance(cell, bool):
            raise Unreadable(f"{quote(cell)} is not a number")
        elif cell is not None and abs(cell) > 10**300:
            return math.inf
        return math.nan if cell is None else float(cell)
