"""What was odd about the stamps, in words."""

from zoneinfo import ZoneInfo

from ....connectors.batch import Batch
from ....connectors.parsing.dial import Dial
from ...jobs.job import span
from ...reporting.wording import moment
from .verdicts import WIDTHS, Verdict

_OFF = "Set time.mend=false to take the stamps as they are."
_TEXTS = {
    "wrap": "The clock is a {bits}-bit counter that wraps round every {size}, first at {place}. "
    "It was unwrapped, so that time runs on. " + _OFF,
    "week": "The time wraps round at the end of the week, first at {place}. It was unwrapped, so "
    "that time runs on. " + _OFF,
    "midnight": "The times have no date, and pass midnight at {place}. Later rows were given to "
    "the next day. Name a date as well with --column time=DATE+TIME, or set time.mend=false.",
    "restart": "The clock was reset at {place}, as by a reboot: it stepped back by {size}. Time "
    "was carried on from the row before, though the pause is unknown. " + _OFF,
    "bad_stamp": "A bad stamp at {place} is {size} {way} the rows around it. The row was kept, "
    "with a time between theirs. " + _OFF,
    "last_stamps": "The last rows, from {place}, are stamped {size} ahead of all the others. No "
    "later row shows whether that is a gap or a bad stamp, so it was taken as a gap. Leave them "
    "out with --limit {before}.",
    "time_unit_changed": "The unit of the time changes at {place}: its numbers become {factor}. "
    "They were brought back to the earlier unit. " + _OFF,
    "repeated_hour": "The time steps back by an hour at {place}, as local time does when daylight "
    "saving ends. That hour's rows count as late. Name the zone to read them rightly, as in "
    "--set source.time_zone=America/New_York.",
    "hour_carried_on": "The time steps back by an hour at {place}, as local time does when "
    "daylight saving ends. It was carried on. To confirm that, name the zone, as in "
    "--set source.time_zone=America/New_York.",
    "steps_back": "The time steps back by {size} at {place}, and stays there, as when rows are "
    "sent again or a clock is set. Those rows count as late. Set time.late=drop to leave them "
    "out, or time.reorder to sort them.",
    "stamped_on_arrival": "The rows seem to be stamped on arrival: at {place} a stall of {size} is "
    "followed by a rush that makes up for it. That is late delivery and no loss, so such rows "
    "were spread evenly. " + _OFF,
}


def worded(verdict: Verdict, row: Batch, number: int, dial: Dial) -> str:
    """The text of a verdict's doubt. `row` has the stamp as it came."""
    assert verdict.kind and row.clock is not None
    size, bits = verdict.size, (verdict.size & -verdict.size).bit_length() - 1
    widths = [width for width in WIDTHS if width <= bits and str(size >> width).rstrip("0") == "1"]
    if dial.tick and size in [dial.tick << width for width in WIDTHS]:
        widths = [(size // dial.tick).bit_length() - 1]
    whose = f" of {row.columns['key'].tolist()[0]!r}" if "key" in row.columns else ""
    kind = "week" if verdict.kind == "wrap" and not widths else verdict.kind
    return _TEXTS[kind].format(
        place=f"row {number:,} (the stamp{whose} is {_stamp(int(row.clock[0]), dial)})",
        before=number - 1,
        size=span(abs(size) / 1e9),
        way="ahead of" if size > 0 else "behind",
        bits=widths[0] if widths else None,
        factor=f"{abs(size):,} times {'larger' if size < 0 else 'smaller'}"
        if size != 1
        else "as before",
    )


def _stamp(time: int, dial: Dial) -> str:
    if dial.is_time_of_day:
        minutes, seconds = divmod(time // 10**9, 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return moment(time / 1e9, ZoneInfo(dial.zone) if dial.zone else None)
