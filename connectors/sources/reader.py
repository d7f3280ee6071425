"""One stream of bytes to batches: detects its format, buffers, and knows its place."""

import time
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from msgspec import structs

from ..batch import Delivery, Reject
from ..errors import DataError, Mismatch, MissingColumn, OptionError
from ..formats.base import HOLDS_NUL, StreamFormat, count_byte
from ..formats.choice import HEAD_BYTES, lead_before_gap, text_format
from ..formats.delimited import too_long
from ..formats.packed import PackedStream
from ..parsing.converter import Converter, Survey
from .base import UNBOUND_RECORDS, Position, Source
from .direction import LiveDirection
from .endings import Ending, report_cut_stream
from .streams import CHUNK_BYTES, FileStream, SerialStream, Stream
from .transcoding import Transcoder

_MARK_BYTES = 4096  # at the start and before a position, by which a file is known again
_END_BYTES = 2**15
_SHEET = {"format": "csv", "separator": "\t", "encoding": "utf-8"}
_SETTLE_SECONDS = 0.1
_LONG_BLANK = 256  # bytes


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
    """A later file with the same columns is read as the first was."""
    if source.converter is not None and source.converter.survey.names == survey.names:
        return source.converter
    return Converter(survey, source.options, source.request, source.control.doubts)


class StreamReader:
    """`names` stand in for a header, in a file that carries on from another without one.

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
        self._transcoder: Transcoder | None = None
        self._buffer = self._head = self._tail = b""
        self._offset = self._line = 0  # of the start of the buffer
        self._has_ended = self._is_skipping = False
        self._problem = ""
        self._lead: bytes | None = None  # what came before a long gap at the start
        self._ending: Ending | None = None

    def bind(self, wait: float) -> bool:
        """Work out the layout, if enough has arrived."""
        while self.converter is None:
            if not self._gather(wait) and not self._has_ended:
                return False
            if self._skip_gap():
                continue
            try:
                self._survey()
            except OptionError as error:
                lines = self._buffer.count(b"\n")
                if not self._source.is_live or self._has_ended or lines >= UNBOUND_RECORDS:
                    raise
                if not self._problem:
                    self._problem = f"{self.name}: so far, {error}"
                    self._source.control.tell(self._problem)
            if self.converter is None and len(self._buffer) > self._options.max_record_bytes:
                raise DataError(f"its first record does not end: {too_long(self._options)}")
            if self._has_ended:
                break
        return self.converter is not None

    def read(self, most: int, wait: float) -> Delivery | None:
        if not self.bind(wait):
            return None if self._has_ended else Delivery()
        if self._is_skipping:
            self._advance(self._buffer.find(b"\n") + 1 or len(self._buffer))
            self._is_skipping = not self._tail.endswith(b"\n")
        if delivery := self._decode(most):
            return delivery
        if self._has_ended:
            if self._direction is not None:
                self._direction.finish()
            if self.stream.was_cut:
                report_cut_stream(self.name, self._source.control)
            return None
        slack = 0 if self._is_text else CHUNK_BYTES
        if len(self._buffer) > self._options.max_record_bytes + slack:
            return self._reject_long_record()
        return (self._fill(wait) and not self._is_skipping and self._decode(most)) or Delivery()

    def position(self) -> Position:
        return {
            "offset": self._offset,
            "line": self._line,
            "skipping": self._is_skipping,
            "head": _checksum(self._head),
            "tail": _checksum(self._tail),
            "names": self.converter.survey.names if self.converter else self._names,
        }

    def tell(self) -> int:
        return self.stream.tell() if isinstance(self.stream, FileStream) else self._offset

    def close(self) -> None:
        self.stream.close()

    def seek(self, position: Position) -> None:
        """After `bind`, go to a saved position, if this is still the data that it was saved in."""
        if (offset := position.get("offset", -1)) < self._offset:
            raise Mismatch("it has changed since the checkpoint")
        if (before := offset - _MARK_BYTES) > self._offset + len(self._buffer):
            self._advance(len(self._buffer))
            is_direct = self._transcoder is None or self._transcoder.encoding == "utf-8"
            if is_direct and len(self._head) == _MARK_BYTES and isinstance(self.stream, FileStream):
                mark = self._transcoder.mark_bytes if self._transcoder else 0
                if self.stream.seek(mark + before):
                    self._offset = before
                    if self._transcoder:
                        self._transcoder.restart()
        while self._offset < offset and (self._buffer or self._fill(0)):
            self._advance(min(offset - self._offset, len(self._buffer)))
        if self._offset < offset:
            raise Mismatch("it is shorter than what had been read at the checkpoint")
        if any(self.position()[part] != position[part] for part in ("head", "tail")):
            raise Mismatch("it has changed since the checkpoint")
        self._line, self._is_skipping = position["line"], position["skipping"]

    def skip_to_end(self) -> None:
        """After `bind`, leave only the last records to be read. Line numbers are then wrong."""
        if not self._format.by_line or self._transcoder is None:
            return
        is_direct = self._transcoder.encoding == "utf-8" and isinstance(self.stream, FileStream)
        if isinstance(self.stream, FileStream) and is_direct and self.stream.size:
            if (start := self.stream.size - _END_BYTES) > self.stream.tell():
                self.stream.seek(start)
                self._transcoder.restart()
                self._buffer, self._is_skipping = b"", True
        while True:
            if len(self._buffer) > _END_BYTES:
                self._buffer, self._is_skipping = self._buffer[-_END_BYTES:], True
            if not self._fill(0):
                return

    def _gather(self, wait: float) -> bool:
        """Read a sample, or as much of one as a live feed brings in a moment."""
        if not self._fill(wait):
            return False
        deadline = time.monotonic() + _SETTLE_SECONDS
        while len(self._buffer) < HEAD_BYTES and not self._has_ended:
            left = deadline - time.monotonic() if self._source.is_live else 1
            try:
                if left <= 0:
                    break
                self._fill(left)
            except DataError:
                break  # it comes again, after the rows before it
        return True

    def _fill(self, wait: float) -> bool:
        data = None if self._has_ended else self.stream.read(wait)
        if data is None:
            return False
        self._has_ended = not data
        if self._is_text:
            if self._transcoder is None:
                head = b"" if isinstance(self.stream, SerialStream) else data  # which may be noise
                self._transcoder = Transcoder(head, self._options.encoding, self._source.is_live)
            data = self._transcoder(data, len(data) >= CHUNK_BYTES)
        self._buffer += data
        return True

    def _survey(self) -> None:
        lead, options, source = self._lead or b"", self._options, self._source
        head = lead + self._buffer
        if self._is_text:
            wanted, compiler = wanted_names(source), source.control.compiler
            self._format = text_format(head, self._suggested, options, wanted, compiler)
        else:
            self._format = PackedStream(options)
        if (found := self._format.survey(head, self._has_ended)) is None:
            if self._has_ended and self.stream.was_cut:
                raise DataError("its compressed data is cut short before the first row")
            if self._has_ended and head.strip(b"[] \t\r\n"):
                raise DataError("it holds no rows of numbers")
            return
        survey, start = found
        if survey.facts.get("header") is False and len(self._names) == len(survey.names):
            survey = survey._replace(names=self._names)
        if self._transcoder and self._transcoder.encoding != "utf-8":
            survey = survey._replace(facts={**survey.facts, "encoding": self._transcoder.encoding})
        if self._is_sheet:
            facts = {name: fact for name, fact in survey.facts.items() if name != "separator"}
            survey = survey._replace(facts=facts | {"format": "workbook"})
        self.converter = converter_for(survey, self._source)
        if self._transcoder and self._transcoder.is_guess:
            advice = "if names look wrong, set source.encoding"
            self._source.control.tell(f"{self.name} is not UTF-8 and is read as cp1252; {advice}")
        self._advance(max(start - len(lead), 0))

    def _skip_gap(self) -> bool:
        """Before the survey, pass a long run of blank lines. True if more must be read first."""
        if self._lead is None and self._is_text and not self._options.skip:
            self._lead = lead_before_gap(self._buffer)
            self._advance(len(self._lead or b""))
        if self._lead is None:
            return False
        self._skip_blank_lines()
        return not self._buffer.strip() and not self._has_ended

    def _skip_blank_lines(self) -> None:
        if self._buffer[:_LONG_BLANK].isspace():
            blank = len(self._buffer) - len(self._buffer.lstrip())
            self._advance(self._buffer.rfind(b"\n", 0, blank) + 1)

    def _decode(self, most: int) -> Delivery | None:
        assert self.converter
        if self._is_text and len(self._buffer) >= _LONG_BLANK:
            self._skip_blank_lines()
        data = self._buffer
        if self._has_ended and self._is_text:
            self._ending = self._ending or self._judge_ending()
            data = data[: max(len(data) - self._ending.damaged_bytes, 0)]
            if self._buffer and not data:
                return self._reject_last_line()
        if not data:
            return None
        piece = self._format.cut(data, self._has_ended, most, self.converter)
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
        self._advance(piece.size, piece.lines)
        if self._ending and not self._buffer:
            last = f"{self.name} {self._place(0)}"
            is_rejected = any(reject.place == last for reject in delivery.rejects[-1:])
            self._ending.report(last, is_rejected, self.name, self._source.control)
        return delivery

    def _judge_ending(self) -> Ending:
        assert self.converter
        end = self._buffer.rfind(b"\n") + 1
        before = (self._tail + self._buffer[max(end - _MARK_BYTES, 0) : end])[-_MARK_BYTES:]
        return Ending(before, self._buffer[end:], self._format, self.converter, self.stream.was_cut)

    def _reject_last_line(self) -> Delivery:
        assert self._ending
        place, text = f"{self.name} {self._place(0)}", self._buffer.rstrip(b"\0")
        self._ending.report(place, True, self.name, self._source.control)
        self._advance(len(self._buffer))
        self._is_skipping = True  # should the rest of the line come after a restart
        if not text.strip():
            return Delivery()
        shown = text.decode(errors="backslashreplace")
        return Delivery(rejects=[Reject(place, "it is cut short", shown, 0)])

    def _reject_long_record(self) -> Delivery:
        place, cause = self._place(0), too_long(self._options)
        if not self._format.by_line:
            raise DataError(f"the record at {place} does not end: {cause}")
        if self._buffer.endswith(b"\0"):
            cause = HOLDS_NUL
            self._doubt_nuls()
        self._is_skipping, text = True, self._buffer[:200].decode(errors="replace")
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
            return f"row {self._offset // self._format.row_bytes + lines + 1}"
        return f"line {self._line + lines + 1}"

    def _advance(self, size: int, lines: int | None = None) -> None:
        rest = self._buffer[size:]
        self._line += lines or count_byte(self._buffer, b"\n") - count_byte(rest, b"\n")
        self._head += self._buffer[: min(size, _MARK_BYTES - len(self._head))]
        self._tail = (self._tail + self._buffer[max(size - _MARK_BYTES, 0) : size])[-_MARK_BYTES:]
        self._offset += size
        self._buffer = rest


def _checksum(data: bytes) -> int:
    return zlib.crc32(data.replace(b"\r", b"\n"))
