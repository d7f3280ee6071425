"""What was odd about the stamps, in words."""

from zoneinfo import ZoneInfo

from ....connectors.batch import Batch
from ....connectors.parsing.dial import Dial
from ...jobs.job import span
from ...reporting.wording import moment
from .verdicts import DAY, WIDTHS, Verdict

_OFF = "Set time.mend=false to take the stamps as they are."
_TEXTS = {
    "wrap": "The clock is a {bits}counter that wraps round every {size}, first at {place}. "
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
    "sent again or a clock is set. Those rows count as late. If they are repeats, set "
    "time.late=drop; if they are out of order, time.reorder sorts them.",
    "ran_ahead": "The stamps before {place} had run {size} ahead, and there they return. They "
    "were too many to mend, and all later rows count as late. Leave them out with a limit on the "
    "time in source.where.",
    "clock_set": "The time leaps ahead by {size} at {place}, and stays there, as when a clock is "
    "set. It was taken as a gap. Leave out the rows before it with a limit on the time in "
    "source.where.",
    "stamped_on_arrival": "The rows seem to be stamped on arrival: at row {number:,} a stall of "
    "{size} is followed by a rush that makes up for it. That is late delivery and no loss, so such "
    "rows were spread evenly. " + _OFF,
}


def worded(verdict: Verdict, row: Batch, number: int, dial: Dial) -> str:
    """The text of a verdict's doubt. `row` has the stamp as it came."""
    assert verdict.kind and row.clock is not None
    size, ticks = verdict.size, [dial.tick or 1, 1000, 10**6]
    bits = [width for tick in ticks for width in WIDTHS if size == tick << width]
    whose = f" of {row.columns['key'].tolist()[0]!r}" if "key" in row.columns else ""
    kind = "week" if verdict.kind == "wrap" and size == 7 * DAY else verdict.kind
    return _TEXTS[kind].format(
        place=f"row {number:,} (the stamp{whose} is {_stamp(int(row.clock[0]), dial)})",
        number=number,
        before=number - 1,
        size=span(abs(size) / 1e9),
        way="ahead of" if size > 0 else "behind",
        bits=f"{bits[0]}-bit " if bits else "",
        factor=f"{abs(size):,} times {'larger' if size < 0 else 'smaller'}"
        if size != 1
        else "as before",
    )


def _stamp(time: int, dial: Dial) -> str:
    if dial.is_time_of_day:
        minutes, seconds = divmod(time // 10**9, 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return moment(time / 1e9, ZoneInfo(dial.zone) if dial.zone else None)
