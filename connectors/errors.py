"""What can go wrong between the bytes and the graph."""

import difflib
from collections.abc import Iterable


class OptionError(ValueError):
    """An option is wrong, or one is needed to settle how the data is to be read."""


class MissingColumn(OptionError):
    """The data lacks a column that the graph reads."""

    def __init__(self, column: str, problem: str) -> None:
        super().__init__(problem)
        self.column = column


class DataError(Exception):
    """A source cannot be read further, or a sink cannot be written."""


class Mismatch(DataError):
    """A source or sink is not what it was when a checkpoint was saved."""


class ReaderGone(DataError):
    """Whoever read standard output has had enough, as `head` does."""


class Unreadable(ValueError):
    """One row or message is malformed. It is counted, and reading goes on."""


def quote(text: object, most: int = 40) -> str:
    """Foreign text, made short and safe for a message."""
    shown = text.decode(errors="replace") if isinstance(text, bytes) else str(text)
    return repr(shown[:most] + "..." if len(shown) > most else shown)


def offer(name: str, known: Iterable[str]) -> str:
    """The nearest of some names, if any is near, as a sentence to append."""
    spellings = {option.casefold(): option for option in known}
    near = difflib.get_close_matches(name.casefold(), spellings, n=1, cutoff=0.6)
    return f" Did you mean {quote(spellings[near[0]])}?" if near else ""
