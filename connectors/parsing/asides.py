"""Columns of market data that no node reads, but by which its rows are checked."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from ..batch import Labels
from ..options import Column
from . import ids, names
from .message_types import Census
from .readers import Cells, Readers
from .selection import labels_of, text_of

TRADE_ID, ANY_ID, VENUE, MESSAGE_TYPE = COLUMNS = "#trade_id", "#id", "#venue", "#message_type"
"""Their names in a batch and in a recording. `ANY_ID` may be that of an order or an instrument."""
SETTINGS = ("trade_id", "venue", "message_type")
"""Their names in `source.columns`."""
PRICES = ("price", "bid", "ask")

# Patterns over squeezed names, in order of preference.
_PATTERNS = {
    TRADE_ID: (
        "(trade|trd)(id|no|num|number|uid)",
        "(agg|aggregate|exchange|last)tradeid|(trd)?matchid|match(no|num|number)",
        "(exec|execution|fill|deal)id|tid",
    ),
    ANY_ID: ("id|uid|uuid|(transaction|tick|tx)id",),
    VENUE: (
        "(exchange|exch|venue)(id|code|name)?|ex|mic|marketcent(er|re)(id)?",
        "publisherid|(participant|lp|provider|dealer|broker)(id|name)?|market|source",
    ),
    MESSAGE_TYPE: (
        "(message|msg|event|tick|update|record|mdentry)type",
        "action",
        "type|event|ev",
        "channel|stream",
    ),
}
# Feeds such as Binance's name their fields by a letter, which means something only among others.
_LETTERS = {
    TRADE_ID: (("t", "pqT"), ("a", "pqfl")),
    ANY_ID: (("i", "p"),),
    VENUE: (("x", "p"),),
    MESSAGE_TYPE: (("e", "pE"),),
}


def has_prices(columns: Sequence[str] | Mapping[str, Any]) -> bool:
    return any(name in columns for name in PRICES)


class Asides:
    """Finds and reads them. `keys` are the positions of the columns that make the key."""

    def __init__(
        self,
        readers: Readers,
        bound: Mapping[str, list[int]],
        mapping: Mapping[str, Column],
        keys: Sequence[int],
        is_recording: bool,
    ) -> None:
        self.at: dict[str, int] = {}
        """The position in the data of each that was found."""
        self.census = Census()
        self._names = readers.names
        self._taken = {*keys, *(at for c in (*names.ENGINE, *PRICES) for at in bound.get(c, ()))}
        price = next(bound[name][0] for name in PRICES if name in bound)
        for column in COLUMNS:
            setting = "trade_id" if column == ANY_ID else column[1:]
            if (given := mapping.get(setting)) == "" or (column == ANY_ID and TRADE_ID in self.at):
                continue
            if is_recording:
                found = [at for at, name in enumerate(self._names) if name == column]
            elif given is not None:
                found = names.mapped(setting, given, self._names)
            else:
                found = self._candidates(column)
            if column == ANY_ID:  # not that of a greeting among the messages
                rows = len(readers.sample[price])
                found = [at for at in found if 2 * len(readers.sample[at]) > rows]
            if found and (column != MESSAGE_TYPE or "price" in bound):
                self.at[column] = found[0]
        self._known: dict[str, tuple[Any, Labels]] = {}  # the last names, and their texts

    @property
    def roles(self) -> dict[int, str]:
        """How a decoder may deliver each."""
        return {at: "id" if c in (TRADE_ID, ANY_ID) else "label" for c, at in self.at.items()}

    def name(self, column: str) -> str:
        """What the data calls one."""
        return self._names[self.at[column]].removeprefix("#")

    def read(self, cells: Cells) -> dict[str, Any]:
        """Read the columns that stand beside a price. None of their cells can reject a row."""
        return {
            column: ids.column(cells[at])
            if column in (TRADE_ID, ANY_ID)
            else self._texts(column, cells[at])
            for column, at in self.at.items()
        }

    def _texts(self, column: str, cells: Any) -> Labels:
        given = labels_of(cells)
        known = self._known.get(column)
        if known is None or (known[0] is not given.names and known[0] != given.names):
            merged = Labels.of([text_of(name)[:100] for name in given.names])
            valid = (text.encode(errors="replace").decode() for text in merged.names)
            self._known[column] = given.names[:], Labels(tuple(valid), merged.codes)
        texts = self._known[column][1]
        is_same = len(texts.names) == len(given.names)
        return Labels(texts.names, given.codes if is_same else texts.codes[given.codes])

    def _candidates(self, column: str) -> list[int]:
        taken = {*self._taken, *self.at.values()}
        free = {at: name for at, name in enumerate(self._names) if at not in taken}
        for letter, fellows in _LETTERS[column]:
            for at, name in free.items():
                if re.fullmatch(rf"(.*\.)?{letter}", name):
                    if all(name[:-1] + other in self._names for other in fellows):
                        return [at]
        found = names.by_pattern(_PATTERNS[column], free)
        if column == ANY_ID:  # "order.id" says whose it is
            found = [at for at in found if re.fullmatch(r"((data|trade)s?\.)*[^.]*", free[at])]
        return found
