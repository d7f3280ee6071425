"""One topic as blocks of rows, each with its time."""

import contextlib
from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import DataError, quote
from .base import Log, Topic
from .decoding import Decoded, Decoder
from .sensors import PX4_FRAME, is_px4, vectors_of

FRAME = "header.frame_id"
SECONDS, _NANOSECONDS = "header.stamp.sec", "header.stamp.nanosec"
_BLOCK_MESSAGES, _BLOCK_BYTES = 2048, 2**22
_SECOND = 10**9


@dataclass
class Block:
    messages: list[bytes]
    fields: Decoded
    recorded: NDArray[np.int64]  # for each row, in nanoseconds, as is `time`
    time: NDArray[np.int64]


class Series:
    """The first block settles which fields there are, and which clock is used."""

    def __init__(self, log: Log, topic: Topic, most_bytes: int) -> None:
        self.topic = topic
        self.count = 0  # of the messages read so far
        self.unstamped = 0  # rows among stamped ones, whose time was made from the recording's
        self.clock, self.has_bad_stamps = "recorded", False
        try:
            self.first = self._start(log, most_bytes)
        except DataError as error:
            raise DataError(f"its topic {quote(topic.name, 100)}: {error}") from None
        self.kinds = self.first.fields.kinds()
        self._choose_clock()
        self._waiting: Block | None = self._timed(self.first)
        frames = Counter(self.first.fields.texts(FRAME).tolist())
        self.frame: str = frames.most_common(1)[0][0]
        if is_px4(topic) and vectors_of(topic):
            self.frame = PX4_FRAME

    def read(self) -> Block | None:
        block, self._waiting = self._waiting, None
        if block is None and (block := self._block()) is not None:
            self._timed(block)
        return block

    def close(self) -> None:
        self._messages.close()  # type: ignore[attr-defined]

    def _start(self, log: Log, most_bytes: int) -> Block:
        """A sensor's definition that is damaged gives way to that of its standard type."""
        topic = self.topic
        if not is_px4(topic) and (vectors := vectors_of(topic)):
            needed = {SECONDS, FRAME, *(field for vector in vectors for field in vector.fields)}
            with contextlib.suppress(DataError):
                block = self._first_block(log, Decoder(topic, most_bytes))
                if needed <= block.fields.kinds().keys():
                    return block
            topic = replace(topic, definition="")
        return self._first_block(log, Decoder(topic, most_bytes))

    def _first_block(self, log: Log, decoder: Decoder) -> Block:
        self._messages, self._decoder, self.count = log.messages(self.topic), decoder, 0
        if (block := self._block()) is None:
            raise DataError("none of its messages is whole")
        if not len(block.time):
            raise DataError(f"its messages do not fit the type {quote(self.topic.type, 80)}")
        return block

    def _block(self) -> Block | None:
        times, messages, size = [], [], 0
        for recorded, packed in self._messages:
            times.append(recorded)
            messages.append(data := self._decoder.unpacked(packed))
            size += len(data)
            if len(messages) == _BLOCK_MESSAGES or size > _BLOCK_BYTES:
                break
        if not messages:
            return None
        self.count += len(messages)
        fields = self._decoder.decode(messages)
        good = np.array(times, np.int64)[fields.origins]
        if self.topic.encoding == "ulog":  # which keeps no time of recording
            good = _px4_stamps(fields)
        return Block(messages, fields, good, good)

    def _choose_clock(self) -> None:
        self._lag = 0  # by which the last stamped row was recorded after its stamp
        if is_px4(self.topic) and "timestamp" in self.kinds:
            self.clock = "timestamp"
        elif SECONDS in self.kinds:
            self.clock = "header.stamp"
        else:
            return
        stamps = self._stamps(self.first)
        is_set = stamps != 0
        is_stuck = len(stamps) > 2 and np.ptp(stamps) == 0 and np.ptp(self.first.recorded) > 0
        if not is_set.any() or is_stuck:
            self.clock, self.has_bad_stamps = "recorded", self.topic.encoding != "ulog"
        else:
            self._lag = int((self.first.recorded - stamps)[is_set][0])

    def _stamps(self, block: Block) -> Any:
        if self.clock == "timestamp":
            return _px4_stamps(block.fields)
        return header_stamps(block)

    def _timed(self, block: Block) -> Block:
        if self.clock != "recorded" and self.topic.encoding != "ulog" and len(block.time):
            stamps = self._stamps(block)
            lags = np.append(self._lag, block.recorded - stamps)
            latest = np.maximum.accumulate(np.where(stamps == 0, 0, np.arange(1, len(lags))))
            expected, self._lag = block.recorded - lags[latest], int(lags[latest[-1]])
            is_unset = (stamps == 0) & (expected > _SECOND)  # a simulation does start at zero
            self.unstamped += int(is_unset.sum())
            block.time = np.where(is_unset, expected, stamps)
        return block


def _px4_stamps(fields: Decoded) -> Any:
    return 1000 * fields.numbers("timestamp", int).clip(0, (2**63 - 1) // 1000)


def header_stamps(block: Block) -> Any:
    return block.fields.numbers(SECONDS, int) * _SECOND + block.fields.numbers(_NANOSECONDS, int)
