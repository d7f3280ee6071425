"""One stream of bytes to batches: detects its format, buffers, and knows its place."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from msgspec import structs

from ..batch import Delivery, Reject
from ..errors import DataError, MissingColumn, OptionError
from ..formats.base import HOLDS_NUL, StreamFormat
from ..formats.choice import HEAD_BYTES, lead_before_gap, text_format
from ..formats.delimited import Delimited, too_long
from ..formats.packed import PackedStream
from ..parsing.converter import Converter, Survey
from .base import UNBOUND_RECORDS, Position, Source
from .buffering import MARK_BYTES, Buffer
from .direction import LiveDirection
from .endings import Ending, report_cut_stream
from .streams import CHUNK_BYTES, FileStream, Stream

_SHEET = {"format": "csv", "separator": "\t", "encoding": "utf-8"}
_SETTLE_SECONDS = 0.1


@contextmanager
def naming(name: str) -> Iterator[None]:
    """Put the name of a file or socket in front of errors."""
    try:
        yield
    except MissingColumn as error:
        raise MissingColumn(error.column, f"{name}: {error}") from None
    except (OptionError, DataError) as error:
        raise type(error)(f"{name}: {error}") from None
    except OSError as error:
        raise DataError(f"{name}: {error.strerror or error}") from None


def wanted_names(source: Source) -> list[str]:
    mapped = [given for given in source.options.columns.values() if isinstance(given, str)]
    return [*source.request.required, *source.request.optional, *mapped]


def converter_for(survey: Survey, source: Source) -> Converter:
    """The converter for a file. A later one with the same columns is read as the first was."""
    old, units = source.converter, survey.facts.get("units")
    if old and old.survey.names == survey.names and old.survey.facts.get("units") == units:
        return old
    return Converter(survey, source.options, source.request, source.control.doubts)


class StreamReader:
    """Reads rows from a stream of bytes.

    `names` stand in for a header, in a file that carries on from another without one.

    With `is_sheet`, the text was made from a workbook, so the options on text do not apply.
    """

    _format: StreamFormat

    def __init__(
        self,
        name: str,
        stream: Stream,
        source: Source,
        names: Sequence[str] = (),
        is_sheet: bool = False,
    ) -> None:
        self.name, self.stream = name, stream
        self.converter: Converter | None = None
        self._source, self._options, self._names = source, source.options, list(names)
        self._is_sheet = is_sheet
        if is_sheet:
            self._options = structs.replace(self._options, **_SHEET)
        self._direction = None
        if source.is_live and source.options.order != "file":
            self._direction = LiveDirection(name, source.control.doubts)
        self._suggested = self._options.format_of(name)
        self._is_text = self._suggested != "binary" and not (
            self._options.format == "auto" and self._options.dtype
        )
        self._buffer = Buffer(stream, self._is_text, self._options.encoding, source.is_live)
        self._header = self._separator = b""  # of delimited text; the first with all before it
        self._problem = ""
        self._lead: bytes | None = None  # what came before a long gap at the start
        self._ending: Ending | None = None

    def bind(self, wait: float) -> bool:
        """Work out the layout, if enough has arrived."""
        while self.converter is None:
            if not self._gather(wait) and not self._buffer.has_ended:
                return False
            if self._skip_gap():
                continue
            try:
                self._survey()
            except OptionError as error:
                lines = self._buffer.data.count(b"\n")
                if not self._source.is_live or self._buffer.has_ended or lines >= UNBOUND_RECORDS:
                    raise
                if not self._problem:
                    self._problem = f"{self.name}: so far, {error}"
                    self._source.control.tell(self._problem)
            if self.converter is None and len(self._buffer.data) > self._options.max_record_bytes:
                raise DataError(f"its first record does not end: {too_long(self._options)}")
            if self._buffer.has_ended:
                break
        return self.converter is not None

    def read(self, most: int, wait: float) -> Delivery | None:
        if not self.bind(wait):
            return None if self._buffer.has_ended else Delivery()
        if self._buffer.is_in_line:
            self._buffer.skip_rest_of_line()
        if delivery := self._decode(most):
            return delivery
        if self._buffer.has_ended:
            if self._direction is not None:
                self._direction.finish()
            if self.stream.was_cut:
                report_cut_stream(self.name, self._source.control)
            return None
        slack = 0 if self._is_text else CHUNK_BYTES
        if len(self._buffer.data) > self._options.max_record_bytes + slack:
            return self._reject_long_record()
        return (
            self._buffer.fill(wait) and not self._buffer.is_in_line and self._decode(most)
        ) or Delivery()

    def position(self) -> Position:
        names = self.converter.survey.names if self.converter else self._names
        return self._buffer.position() | {"names": names}

    def tell(self) -> int:
        return self.stream.tell() if isinstance(self.stream, FileStream) else self._buffer.offset

    def close(self) -> None:
        self.stream.close()

    def seek(self, position: Position) -> None:
        """After `bind`, go to a saved position, if this is still the data that it was saved in."""
        self._buffer.seek(position)

    def skip_to_end(self) -> None:
        """After `bind`, leave only the last records to be read. Line numbers are then wrong."""
        if self._format.by_line:
            self._buffer.skip_to_end()

    def bind_as(self, other: "StreamReader") -> bool:
        """Take the layout of a file that has the same header, in place of a survey."""
        header = other._header
        if header and self._is_text and self._gather(0) and self._buffer.data.startswith(header):
            self._format, self.converter, self._header = other._format, other.converter, header
            self._buffer.advance(len(header))
        return self.converter is not None

    def _gather(self, wait: float) -> bool:
        """Read a sample, or as much of one as a live feed brings in a moment."""
        if not self._buffer.fill(wait):
            return False
        deadline = time.monotonic() + _SETTLE_SECONDS
        while len(self._buffer.data) < HEAD_BYTES and not self._buffer.has_ended:
            left = deadline - time.monotonic() if self._source.is_live else 1
            try:
                if left <= 0:
                    break
                self._buffer.fill(left)
            except DataError:
                break  # it comes again, after the rows before it
        return True

    def _survey(self) -> None:
        lead, options, source = self._lead or b"", self._options, self._source
        head = lead + self._buffer.data
        if self._is_text:
            wanted, compiler = wanted_names(source), source.control.compiler
            self._format = text_format(head, self._suggested, options, wanted, compiler)
        else:
            self._format = PackedStream(options)
        if (found := self._format.survey(head, self._buffer.has_ended)) is None:
            if self._buffer.has_ended and self.stream.was_cut:
                raise DataError("its compressed data is cut short before the first row")
            if self._buffer.has_ended and head.strip(b"[] \t\r\n"):
                raise DataError("it holds no rows of numbers")
            return
        survey, start = found
        if survey.facts.get("header") is False and len(self._names) == len(survey.names):
            survey = survey._replace(names=self._names)
        if self._buffer.transcoder and self._buffer.transcoder.encoding != "utf-8":
            survey = survey._replace(
                facts={**survey.facts, "encoding": self._buffer.transcoder.encoding}
            )
        if self._is_sheet:
            facts = {name: fact for name, fact in survey.facts.items() if name != "separator"}
            survey = survey._replace(facts=facts | {"format": "workbook"})
        self.converter = converter_for(survey, self._source)
        if self._buffer.transcoder and self._buffer.transcoder.is_guess:
            advice = "if names look wrong, set source.encoding"
            self._source.control.tell(f"{self.name} is not UTF-8 and is read as cp1252; {advice}")
        if isinstance(self._format, Delimited):
            self._separator = self._format.dialect.separator.encode()
            self._header = head[:start] if self._format.dialect.header else b""
        self._buffer.advance(max(start - len(lead), 0))

    def _skip_gap(self) -> bool:
        """Before the survey, pass a long run of blank lines. True if more must be read first."""
        if self._lead is None and self._is_text and not self._options.skip:
            self._lead = lead_before_gap(self._buffer.data)
            self._buffer.advance(len(self._lead or b""))
        if self._lead is None:
            return False
        self._buffer.skip_empty_lines()
        return not self._buffer.data.strip() and not self._buffer.has_ended

    def _decode(self, most: int) -> Delivery | None:
        assert self.converter
        if self._is_text:
            self._buffer.skip_empty_lines(self._separator)
        data = self._buffer.data
        if self._buffer.has_ended and self._is_text:
            self._ending = self._ending or self._judge_ending()
            data = data[: max(len(data) - self._ending.damaged_bytes, 0)]
            if self._buffer.data and not data:
                return self._reject_last_line()
        if not data:
            return None
        piece = self._format.cut(data, self._buffer.has_ended, most, self.converter)
        if not piece.size:
            return None

        def locate(record: int) -> tuple[str, object]:
            lines, text = piece.locate(record)
            return f"{self.name} {self._place(lines)}", text

        delivery = self.converter.convert(piece.table, locate)
        if self._direction is not None:
            self._direction.add(delivery.batch)
            self._direction = None if self._direction.is_settled else self._direction
        if piece.table.faults and any(why == HOLDS_NUL for _, why in piece.table.faults):
            self._doubt_nuls()
        self._buffer.advance(piece.size, piece.lines)
        if self._ending and not self._buffer.data:
            last = f"{self.name} {self._place(0)}"
            is_rejected = any(reject.place == last for reject in delivery.rejects[-1:])
            self._ending.report(last, is_rejected, self.name, self._source.control)
        return delivery

    def _judge_ending(self) -> Ending:
        assert self.converter
        end = self._buffer.data.rfind(b"\n") + 1
        before = (self._buffer.tail + self._buffer.data[max(end - MARK_BYTES, 0) : end])[
            -MARK_BYTES:
        ]
        return Ending(
            before, self._buffer.data[end:], self._format, self.converter, self.stream.was_cut
        )

    def _reject_last_line(self) -> Delivery:
        assert self._ending
        place, text = f"{self.name} {self._place(0)}", self._buffer.data.rstrip(b"\0")
        self._ending.report(place, True, self.name, self._source.control)
        self._buffer.advance(len(self._buffer.data))
        self._buffer.is_in_line = True  # should the rest of the line come after a restart
        if not text.strip():
            return Delivery()
        shown = text.decode(errors="backslashreplace")
        return Delivery(rejects=[Reject(place, "it is cut short", shown, 0)])

    def _reject_long_record(self) -> Delivery:
        place, cause = self._place(0), too_long(self._options)
        if not self._format.by_line:
            raise DataError(f"the record at {place} does not end: {cause}")
        if self._buffer.data.endswith(b"\0"):
            cause = HOLDS_NUL
            self._doubt_nuls()
        self._buffer.is_in_line, text = True, self._buffer.data[:200].decode(errors="replace")
        return Delivery(rejects=[Reject(f"{self.name} {place}", cause, text, 0)])

    def _doubt_nuls(self) -> None:
        self._source.control.doubts.add(
            "nul_bytes",
            f"{self.name} holds NUL bytes, as a power cut or a failing card leaves. The lines "
            "that hold them are rejected, and rows may be missing there. If it is UTF-16, set "
            "source.encoding.",
            subject=self.name,
        )

    def _place(self, lines: int) -> str:
        if isinstance(self._format, PackedStream):
            return f"row {self._buffer.offset // self._format.row_bytes + lines + 1}"
        return f"line {self._buffer.line + lines + 1}"
