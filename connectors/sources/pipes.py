"""Standard input, a named pipe or a serial port."""

from ..batch import Delivery
from .base import Position, Source
from .reader import StreamReader, naming
from .streams import PipeStream, SerialStream, Stream


class PipeSource(Source):
    is_live = True
    _reader: StreamReader | None = None

    def open(self, position: Position | None) -> None:
        stream: Stream
        if self.options.uri.startswith("serial://"):
            device = self.options.uri.removeprefix("serial://")
            stream = SerialStream(device, self.options.baud, self.control)
            self.control.tell(f"reading {device} at {self.options.baud} baud")
        else:
            stream = PipeStream(self.options.path)
        self._reader = StreamReader(self.name, stream, self)

    def read(self, most: int, wait: float) -> Delivery | None:
        assert self._reader
        with naming(self.name):
            delivery = self._reader.read(most, wait)
        self.converter = self._reader.converter
        return delivery

    def close(self) -> None:
        if self._reader is not None:
            self._reader.close()
