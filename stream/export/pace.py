"""What a device's state shows of its clock, and the doubts that this raises."""

from collections import Counter
from collections.abc import Iterator, Mapping

from ...connectors.wording import amount
from ..jobs.job import span
from ..reporting.doubts import Doubt, counted
from .bookkeeping import LATEST_ROW
from .folder import Exported
from .layout import Account
from .subject import following_time

_LEAST_ROWS = 10  # to judge a clock by
_FAR = 300.0  # times the expected rate. Units of time are 1,000 apart
_FASTEST = 40_000.0  # rows a second. The fastest IMUs give 32,000
_UNITS = {"microseconds": 1e3, "milliseconds": 1e6, "seconds": 1e9}  # in nanoseconds
_MUST_GROW = (
    "The device's time must only grow: extend a timer that wraps, as the header shows at "
    "NAME_step, and call NAME_resume after putting a stored state back."
)


def described(account: Account) -> str:
    """The span of time and the rate."""
    if account.steps <= 0:
        return "unknown: no two rows in order had a time, or the export is too old to keep it"
    if account.seconds <= 0:
        return "none passed"
    return f"{span(account.seconds)}, at {_rate(account.steps / account.seconds)}"


def doubts(account: Account, rows: Mapping[str, int], exported: Exported) -> Iterator[Doubt]:
    """Those of a run, with the remedies that firmware has, and those about the unit of time."""
    if skipped := rows["rejected"]:
        verb = "was" if skipped == 1 else "were"
        text = f"{amount(skipped, 'row')} had no time, which a node needs, and {verb} skipped."
        yield _doubt("rejected", text)
    yield from _of_order(account, rows, exported.drops_late)
    if account.steps >= _LEAST_ROWS and following_time(exported.engine):
        yield from _of_rate(account, exported.rate)


def _of_order(account: Account, rows: Mapping[str, int], drops_late: bool) -> Iterator[Doubt]:
    fate = "were left out" if drops_late else "no time passed for them"
    late = f"{rows['late']:,} of {rows['read']:,} rows are earlier than one before them, and {fate}"
    # However few they are, the figures are not of the present if the clock has yet to catch up.
    if account.behind > LATEST_ROW / 1e9 and rows["late"] >= _LEAST_ROWS:
        behind = f"The last is {span(account.behind)} behind"
        yield _doubt("out_of_order", f"{late}. {behind}. {_MUST_GROW}")
    else:
        for doubt in counted({**rows, "rejected": 0}, Counter(), drops_late):
            yield _doubt(doubt["kind"], f"{late}. {_MUST_GROW}")


def _of_rate(account: Account, expected: float | None) -> Iterator[Doubt]:
    if account.seconds <= 0:
        yield _doubt("wrong_rate", "Every row had the same time. Give each its own, in ns.")
        return
    rate = account.steps / account.seconds
    said = f"By their times, the rows came at {_rate(rate)}"
    if expected is None:
        if rate > _FASTEST:
            text = (
                f"{said}, which few sensors reach. The time must be in nanoseconds: if it was in "
                f"microseconds, they came at {_rate(rate / 1000)}. If the rate is true, export "
                f"with --set source.rate={rate:.0f}."
            )
            yield _doubt("wrong_rate", text)
        return
    said += f", and the export was made for {_rate(expected)}. The time must be in nanoseconds"
    if rate > _FAR * expected:
        fitting = (unit for unit, size in _UNITS.items() if 0.5 < rate / expected / size < 2)
        guess = f", and seems to be in {unit}" if (unit := next(fitting, None)) else ""
        yield _doubt("wrong_rate", f"{said}{guess}.")
    elif rate < expected / _FAR:
        text = f"{said}. If it is, the device paused for long, or its clock was set forward."
        yield _doubt("slow_rate", text)


def _rate(rate: float) -> str:
    return f"{rate:,.0f} Hz" if rate >= 100 else f"{rate:.3g} Hz"


def _doubt(kind: str, text: str) -> Doubt:
    return {"key": None, "kind": kind, "text": text}
