"""Trade ids and venues are checked on the driver, which alone meets all the rows in order."""

from typing import Any

from ...connectors.batch import Batch, Labels
from ...connectors.parsing.asides import ANY_ID, TRADE_ID, VENUE
from ..errors import RunError
from ..running.screening import Screen


def packed(batch: Batch) -> list[list[Any]]:
    """The columns for the driver, if there is anything to check."""
    if batch.columns.keys().isdisjoint((TRADE_ID, ANY_ID, VENUE)):
        return []
    return [
        [name, column.codes.astype(int), list(column.names)]
        if isinstance(column, Labels)
        else [name, column, None]
        for name, column in batch.columns.items()
    ]


def require_no_repeats(screen: Screen, columns: list[list[Any]]) -> None:
    """Stop the run if trades were sent again.

    The shards have already had these rows, so it is too late to drop any.
    """
    batch = Batch()
    for name, values, names in columns:  # copied, since compiled loops need aligned memory
        batch.columns[name] = values.copy() if names is None else Labels(names, values.copy())
    if len(screen.clean(batch)) < len(batch):
        raise RunError(
            "Spark cannot drop trades that were sent again, and some rows repeat earlier ones in "
            "id, time and price. Run it in one process, or add --column trade_id= to read them all."
        )
