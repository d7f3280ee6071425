"""Prices in wide form: a time, and then a column for each symbol."""

from collections.abc import Collection

import numpy as np

from ..batch import Batch, Delivery, Labels
from ..errors import OptionError, offer
from ..options import Column
from . import names, numbers
from .names import Request
from .readers import Readers

_PRICES = ("price", "bid", "ask")
_TIMES = ("date", "time", "datetime", "timestamp")


def engine_columns(readers: Readers) -> dict[str, Column]:
    """Where the engine's columns are, since a symbol may have any name, such as T or KEY.

    The time is the first column, unless that holds numbers and another is headed as a time. A
    date may be followed by a time of day.
    """
    numeric = priced(readers, ())
    headed = [at for at, name in enumerate(readers.names) if names.squeeze(name) in _TIMES]
    written = [at for at in headed if at not in numeric]
    places = written[:2] or (headed[:1] if 0 in numeric else []) or [0]
    time = "+".join(str(at + 1) for at in places)
    return {"time": time, "key": "", "seq": "", "key_seq": ""}


def priced(readers: Readers, taken: Collection[int]) -> list[int]:
    """The columns that hold numbers, or in their first rows nothing."""

    def holds_numbers(at: int) -> bool:
        texts = (str(cell).strip() for cell in readers.sample[at] if cell is not None)
        given = [text for text in texts if not numbers.is_missing(text)]
        return 2 * sum(numbers.is_number(t) or bool(numbers.amount_in(t)) for t in given) >= len(
            given
        )

    return [at for at in range(len(readers.names)) if at not in taken and holds_numbers(at)]


def advice(readers: Readers, request: Request) -> str | None:
    """What to do, if a graph wants prices and the data has none by name, but may be wide."""
    columns = readers.names
    if "price" not in request.required + request.optional or len(columns) < 3:
        return None
    if any(names.find(name, columns, exact=False) for name in _PRICES):
        return None
    if len(priced(readers, [0])) < len(columns) - 1 or offer("price", columns):
        return None
    return (
        f"there is no column 'price'. {names.listing(columns)} If each holds the prices of one "
        "symbol, add --set source.wide=true. If one is the price, say --column price=NAME."
    )


class Stacker:
    """Turns each row into one for each of its prices, with the name of the column as the key."""

    def __init__(self, readers: Readers, taken: Collection[int]) -> None:
        self.positions = {f"price {at}": [at] for at in priced(readers, taken)}
        if not self.positions:
            raise OptionError(f"wide needs a column of prices. {names.listing(readers.names)}")
        self._keys = tuple(readers.names[at].strip() for (at,) in self.positions.values())
        if len(set(self._keys)) < len(self._keys):
            raise OptionError(f"wide needs a name for each column. {names.listing(readers.names)}")

    def stacked(self, delivery: Delivery) -> Delivery:
        columns = dict(delivery.batch.columns)
        prices = np.column_stack([columns.pop(name) for name in self.positions])
        rows, codes = np.nonzero(~np.isnan(prices))
        delivery.batch = Batch({name: column[rows] for name, column in columns.items()})
        delivery.batch.columns |= {
            "key": Labels(self._keys, codes.copy()),
            "price": prices[rows, codes],
        }
        delivery.rejects = [
            one._replace(row=int(rows.searchsorted(one.row))) for one in delivery.rejects
        ]
        return delivery
