"""One stream of bytes to batches: detects its format, buffers, and knows its place."""

import re
import time
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from ..batch import Delivery, Reject
from ..errors import DataError, Mismatch, MissingColumn, OptionError
from ..formats.base import StreamFormat, count_byte, whole_lines
from ..formats.delimited import Delimited, too_long
from ..formats.documents import Documents
from ..formats.messages import is_labelled
from ..formats.packed import PackedStream
from ..parsing.converter import Converter, Survey
from .base import UNBOUND_RECORDS, Position, Source
from .streams import CHUNK_BYTES, FileStream, SerialStream, Stream
from .transcoding import Transcoder

_HEAD_BYTES = 2**18
_MARK_BYTES = 4096  # at the start and before a position, by which a file is known again
_SETTLE_SECONDS = 0.1
_JSON_ARRAY = re.compile(rb'\s*\[\s*([\[{\]]|[-\d"][^\n]*,[^\n]*\]\s*(\n|$))')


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
    """`names` stand in for a header, in a file that carries on from another without one."""

    def __init__(
        self, name: str, stream: Stream, source: Source, names: Sequence[str] = ()
    ) -> None:
        self.name, self.stream = name, stream
        self.converter: Converter | None = None
        self._source, self._options, self._names = source, source.options, list(names)
        self._is_text = self._options.named_format != "binary" and not (
            self._options.format == "auto" and self._options.dtype
        )
        self._transcoder: Transcoder | None = None
        self._buffer = self._head = self._tail = b""
        self._offset = self._line = 0  # of the start of the buffer
        self._has_ended = self._is_skipping = False
        self._problem = ""

    def bind(self, wait: float) -> bool:
        """Work out the layout, if enough has arrived."""
        while self.converter is None:
            if not self._gather(wait) and not self._has_ended:
                return False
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
            return None
        if len(self._buffer) > self._options.max_record_bytes + CHUNK_BYTES * (not self._is_text):
            place = self._place(0)
            if not self._format.by_line:
                raise DataError(f"the record at {place} does not end: {too_long(self._options)}")
            self._is_skipping, text = True, self._buffer[:200].decode(errors="replace")
            return Delivery(
                rejects=[Reject(f"{self.name} {place}", too_long(self._options), text, 0)]
            )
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

    def _gather(self, wait: float) -> bool:
        """Read a sample, or as much of one as a live feed brings in a moment."""
        if not self._fill(wait):
            return False
        deadline = time.monotonic() + _SETTLE_SECONDS
        while len(self._buffer) < _HEAD_BYTES and not self._has_ended:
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
        self._format = self._choose_format()
        if (found := self._format.survey(self._buffer, self._has_ended)) is None:
            if self._has_ended and self._buffer.strip(b"[] \t\r\n"):
                raise DataError("it holds no rows of numbers")
            return
        survey, start = found
        if survey.facts.get("header") is False and len(self._names) == len(survey.names):
            survey = survey._replace(names=self._names)
        if self._transcoder and self._transcoder.encoding != "utf-8":
            survey = survey._replace(facts={**survey.facts, "encoding": self._transcoder.encoding})
        self.converter = converter_for(survey, self._source)
        if self._transcoder and self._transcoder.is_guess:
            advice = "if names look wrong, set source.encoding"
            self._source.control.tell(f"{self.name} is not UTF-8 and is read as cp1252; {advice}")
        self._advance(start)

    def _choose_format(self) -> StreamFormat:
        kind = self._options.format
        if not self._is_text:
            return PackedStream(self._options)
        if kind not in ("auto", "csv", "json"):
            raise OptionError(f"the format {kind} cannot be read from here")
        head = whole_lines(self._buffer[:_HEAD_BYTES], True, 40).splitlines()
        lines = [line.strip() for line in head if line.strip() and line[:1] not in b"#/"]
        objects = sum(line.startswith(b"{") for line in lines)
        is_json = 2 * objects > len(lines) or lines[:1] == [b"{"] or _JSON_ARRAY.match(self._buffer)
        if kind == "json" or (kind == "auto" and (is_json or self._options.named_format == "json")):
            return Documents("json", self._options)
        if is_labelled(lines):
            return Documents("labelled", self._options)
        return Delimited(self._options, wanted_names(self._source), self._source.control.compiler)

    def _decode(self, most: int) -> Delivery | None:
        assert self.converter
        if not self._buffer:
            return None
        piece = self._format.cut(self._buffer, self._has_ended, most, self.converter)
        if not piece.size:
            return None

        def locate(record: int) -> tuple[str, object]:
            lines, text = piece.locate(record)
            return f"{self.name} {self._place(lines)}", text

        delivery = self.converter.convert(piece.table, locate)
        self._advance(piece.size, piece.lines)
        is_open = self._has_ended and not self._buffer and not self._tail.endswith(b"\n")
        reads_last = [len(self.converter.names) - 1] in self.converter.bound.values()
        if is_open and isinstance(self._format, Delimited) and reads_last and not delivery.rejects:
            warning = "has no line end; if the file was cut there, its last value may be short"
            self._source.control.tell(f"{self.name} {self._place(0)} {warning}")
        return delivery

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
