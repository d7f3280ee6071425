"""`driftline replay` and `simulate`: rows to a sink, flat out or at the pace of their times."""

import contextlib
import time
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ...connectors.batch import Batch
from ...connectors.control import Control
from ...connectors.errors import OptionError, ReaderGone
from ...connectors.formats import packed
from ...connectors.formats.encoding import exact_times
from ...connectors.options import SinkOptions, SourceOptions, parse
from ...connectors.parsing.converter import Converter
from ...connectors.parsing.dial import Dial
from ...connectors.parsing.names import ENGINE, Request, unit_of
from ...connectors.sinks.base import Sink
from ...connectors.sinks.choice import sink_for
from ...connectors.sources.intake import Intake
from ...connectors.wording import amount
from ..errors import ConfigError
from ..reporting.wording import delivered
from ..running.clock.stage import Clock
from ..running.ledger import Ledger
from ..running.safety import keep_apart
from .inspecting import everything
from .terminal import Terminal

_BATCH_ROWS = 16_384
Timed = tuple[Batch, Any]
"""Rows to send, and their times in nanoseconds if they have any."""


def destination(uri: str) -> SinkOptions:
    """The options of a sink.

    A socket numbers its rows and says when they have ended. ZeroMQ waits for a reader.
    """
    try:
        options = parse(SinkOptions, {"uri": uri})
        if not options.is_socket:
            return options
        has_room = options.dtype is None or bool(_named_fields(options))
        return parse(SinkOptions, {"uri": uri}, wait=1, seq=has_room, end=True)
    except OptionError as error:
        raise ConfigError("--to", str(error)) from None


def _named_fields(to: SinkOptions) -> tuple[str, ...]:
    """Fields without names take the columns in order, and leave no room for a row's number."""
    fields = (packed.row_type(to.dtype).names or ()) if to.dtype else ()
    return () if all(map(str.isdigit, fields)) else fields


def send(batches: Iterable[Timed], sink: Sink, speed: float, terminal: Terminal) -> None:
    """Write to a sink that is open, and close it. A `speed` of 0 is flat out."""
    control, is_complete = sink.control, False
    start: tuple[float, int] | None = None
    try:
        for batch, clock in batches:
            if start is None:
                sink.write(batch[:0])  # it may wait for a reader
            due = np.zeros(len(batch))
            if len(batch):
                start = start or (time.monotonic(), 0 if clock is None else int(clock[0]))
                if speed and clock is not None:
                    due = start[0] + np.maximum.accumulate(clock - start[1]) / 1e9 / speed
            done = 0
            while done < len(batch) and not control.is_stopping():
                ready = int(np.searchsorted(due, time.monotonic(), "right"))
                if ready > done:
                    sink.write(batch[done:ready])
                    done = ready
                else:
                    time.sleep(min(max(due[done] - time.monotonic(), 0), 0.05))
                if terminal.is_due:
                    terminal.progress(sink.written, None)
            if control.is_stopping():
                break
        is_complete = not control.is_stopping()
    finally:
        sink.close(is_complete)


def deliver(
    batches: Iterable[Timed], to: SinkOptions, speed: float, terminal: Terminal, control: Control
) -> None:
    sink = sink_for(to, control, is_live=False)
    sink.open(None)
    with contextlib.suppress(ReaderGone):
        send(batches, sink, speed, terminal)
    terminal.clear()
    for doubt in control.doubts.listed() if to.is_mqtt else ():  # with their final counts
        terminal.tell(f"in the end: {doubt['text']}")
    terminal.tell(f"sent {delivered(sink)}")


def replay(
    source: SourceOptions,
    to: SinkOptions,
    speed: float,
    limit: int,
    terminal: Terminal,
    control: Control,
) -> None:
    keep_apart([source], {"--to": to.path})
    is_packed = to.named_format == "binary" or to.dtype is not None
    request = everything(source)._replace(rest=not is_packed)
    if fields := _named_fields(to):
        request = Request(tuple(name for name in fields if name not in ENGINE))
    intake, ledger = Intake([source], request, control), Ledger(control)

    clock = Clock(control.doubts)

    def rows() -> Iterator[Batch]:
        while ledger.read < limit and not control.is_stopping():
            if (delivery := intake.read(min(limit - ledger.read, _BATCH_ROWS), 0.05)) is None:
                break
            ledger.reject(delivery.rejects)
            ledger.read += len(delivery.batch)
            if delivery.batch.columns and (converter := intake.feeds[0].source.converter):
                # Dates and times of day are sent in UTC, in which the receiver could not mend them.
                reader = converter.time
                if clock.dial is None and reader and (reader.zone or reader.is_time_of_day):
                    clock.set(Dial.of(reader))
                yield from clock.take(delivery.batch)
        yield from clock.finish(False)

    def batches() -> Iterator[Timed]:
        for batch in rows():
            if batch.columns and (converter := intake.feeds[0].source.converter):
                yield (
                    batch if is_packed else _as_recorded(batch, converter, source, to),
                    batch.clock,
                )

    try:
        intake.open()
        if speed and intake.columns is not None and intake.columns.clock is None:
            raise ConfigError(
                "--speed", "needs times: set source.time_unit, source.rate or --column time="
            )
        if intake.columns is not None and {"seq", "key_seq"} & intake.columns.columns.keys():
            to.seq = False  # the data has its own
        deliver(batches(), to, speed, terminal, control)
    finally:
        intake.close()
    if ledger.rejected:
        terminal.tell(f"rejected {amount(ledger.rejected, 'row')}")
        ledger.require_mostly_good(0.5)


def _as_recorded(
    batch: Batch, converter: Converter, source: SourceOptions, to: SinkOptions
) -> Batch:
    """A batch with each column's own name and place, so that the file's config fits."""
    roles = {at: column for column, positions in converter.bound.items() for at in positions}
    is_by_position = source.names or any(str(at).isdigit() for at in source.columns.values())
    out = Batch()
    for i, name in enumerate(converter.names):
        if i in converter.empty_keys and not is_by_position:
            continue  # one message could not show the receiver that it is always empty
        role = roles.get(i, f"#{i}")
        column = batch.columns[role]
        if role == "time":
            column = _times(column, converter, source, to, i)
        is_mapped = role in source.columns and len(converter.bound[role]) == 1
        is_in_topic = role == "key" and "{key}" in to.uri + to.topic
        if (is_mapped or is_in_topic) and role not in converter.names:
            name = role + (f" [{unit}]" if (unit := unit_of(name)) else "")
        unit = converter.survey.facts.get("units", {}).get(converter.names[i])
        if role != "time" and unit_of(name) != unit == unit_of(f"{name} [{unit}]"):
            name += f" [{unit}]"  # which a recording keeps apart from the name
        if name in out.columns:
            name += f" {i + 1}"
        out.columns[name] = column
        if role in batch.present:
            out.present[name] = batch.present[role]
    for made in ("time", "key"):  # from a rate or a label
        if made in batch.columns and made not in converter.bound:
            out.columns[made] = batch.columns[made]
    return out


def _times(
    time: Any, converter: Converter, source: SourceOptions, to: SinkOptions, position: int
) -> Any:
    """Times in a notation that the receiver cannot misread, whichever of these options it has."""
    reader, positions = converter.time, converter.bound["time"]
    assert reader
    # NumPy's times have no zone, so a receiver that has one would take them for local.
    is_typed = to.named_format == "parquet" or (to.named_format == "numpy" and not source.time_zone)
    if reader.is_known and len(positions) == 1 and is_typed:
        return time
    unit = reader.unit if reader.unit in ("s", "ms", "us", "ns") and not source.time_unit else "iso"
    if reader.style is not None or reader.description == "as stored":
        unit = "iso"
    texts = exact_times(time, unit)
    if len(positions) == 2:
        texts = [text.split("T")[positions.index(position)] for text in texts]
    return np.array(texts, object)
