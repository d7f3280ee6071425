"""Noticing that only some of a feed's messages are trades, by the usual words for their types."""

import re
from collections.abc import Collection, Mapping

import numpy as np
from numpy.typing import NDArray

from ..batch import Labels
from ..errors import quote
from . import conditions, names

Counts = dict[str, list[int]]
"""For each type, its rows that have a price and those that were rejected, up to `_MANY`."""

_MANY = 20
_MOST_TYPES, _TYPES_SHOWN = 200, 8
# A feed that has several of these tells of each trade in them all, and the first tells most.
_TRADES = (
    "(last|public|market|all)?(trades?|match(es)?)(executed)?|last(price)?|print"
    "|(order|hidden|visible)?(exec|executed?|executions?)(hidden|visible)?",
    "(order)?fill(ed|s)?",
    "aggtrades?",
    "(24hr)?(mini)?ticker",
)
_OTHERS = re.compile(
    "(order|limit)?(open|received|done|changed?|activate|new|add(ed)?|submit|submission|created?"
    "|insert|amend(ed)?|modif(y|ied)|replaced?|cancel(l?ed|lation)?|deleted?|deletion|removed?)"
    "(order)?|(limit)?orders?|(best)?(bid|ask|offer)(price)?"
    "|.*(book|depth|quote|bbo|l2|level2|markprice|indexprice|kline|candle|forceorder).*"
)
_ACTIONS = ({"T"}, {"A", "C", "M", "F", "R"})  # Databento's; a fill repeats its trade
_LETTERS = ({"T", "t"}, {"Q", "q"})
_EVENTS = ({"4", "5"}, {"1", "2", "3"})  # LOBSTER's


class Census:
    """The types of the rows that `source.where` has let through."""

    def __init__(self) -> None:
        self.counts: Counts = {}
        self.has_news = False

    def add(self, types: Labels, prices: NDArray[np.float64], rejected: Collection[int]) -> None:
        if not rejected and all(self.counts.get(name, (0,))[0] == _MANY for name in types.names):
            return
        is_priced = ~np.isnan(prices)
        is_priced[list(rejected)] = False
        for side, codes in enumerate((types.codes[is_priced], types.codes[list(rejected)])):
            tally = np.bincount(codes.astype(np.int64, copy=False))
            for code in np.flatnonzero(tally).tolist():
                name = types.names[code]
                if name in self.counts or len(self.counts) < _MOST_TYPES:
                    counts = self.counts.setdefault(name, [0, 0])
                    self.has_news |= counts[side] < _MANY
                    counts[side] = min(counts[side] + int(tally[code]), _MANY)


def merged(one: Counts, other: Counts) -> Counts:
    return {
        name: list(map(max, one.get(name, (0, 0)), other.get(name, (0, 0))))
        for name in list(one | other)[:_MOST_TYPES]
    }


def kind(counts: Counts, column: str, columns: Collection[str]) -> str:
    """The kind of the doubt. Only messages that had a price can have spoilt the figures."""
    others = _sorted(counts, column, columns)[1]
    return "mixed_messages" if any(counts[name][0] for name in others) else "unpriced_messages"


def doubt(counts: Counts, column: str, columns: Collection[str], where: str | None) -> str | None:
    """What to say if the types are those of trades and of other market data."""
    trades, others = _sorted(counts, column, columns)
    if not trades or not others:
        return None
    fate = "The others were taken for trades too, so the figures are wrong"
    if kind(counts, column, columns) != "mixed_messages":
        fate = "The others have no price, and were rejected"
    return (
        f"{quote(column)} tells apart messages of several types ({_listed(counts)}), and the "
        f"trades are only {_listed(trades)}. {fate}. To read the trades alone, add "
        f"{conditions.flag(column, sorted(trades), where)}"
    )


def _sorted(
    counts: Mapping[str, list[int]], column: str, columns: Collection[str]
) -> tuple[set[str], set[str]]:
    """The types that are trades, and those that are known not to be."""
    priced = {name for name, (rows, _) in counts.items() if rows}
    title = names.squeeze(column)
    if counts.keys() <= set("1234567"):  # small numbers might stand for anything
        has_orders = any("order" in name.casefold() for name in columns)
        is_book = has_orders or title.endswith(("eventtype", "event", "messagetype", "msgtype"))
        if not (is_book and {"1", "3"} <= priced):
            return set(), set()
        return (_EVENTS[0] if priced & _EVENTS[0] else set()), priced & _EVENTS[1]
    for trades, others in (_LETTERS, _ACTIONS):
        if priced & trades and counts.keys() & others:
            if others is _LETTERS[1] or title.endswith(("action", "messagetype")):
                return priced & trades, counts.keys() & others
    # Binance's streams are such as "btcusdt@depth@100ms".
    words = {name: re.sub(r"^[^@]*@|@.*|[\W_]", "", name.casefold()) for name in counts}
    ranks = [{name for name in priced if re.fullmatch(one, words[name])} for one in _TRADES]
    trades, *lesser = [rank for rank in ranks if rank] or [set()]
    others = {name for name in counts if _OTHERS.fullmatch(words[name])}.union(*lesser)
    if {words[name] for name in others} == {"open"} and "close" in words.values():
        return trades, set()  # those are the trades of auctions
    if title in ("e", "datae") and counts.get("", (0, 0))[1] == _MANY:  # its quotes have no type
        others.add("")
    return trades, others


def _listed(types: Collection[str]) -> str:
    shown = [quote(name, 30) if name else "none" for name in sorted(types)[:_TYPES_SHOWN]]
    return ", ".join(shown) + (", ..." if len(types) > _TYPES_SHOWN else "")
