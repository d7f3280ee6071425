"""A magnetometer's samples, each put on the first row of an IMU at or after its stamp."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import DataError, OptionError, quote
from ..wording import amount
from . import sensors
from .base import Log, Topic
from .series import Block, Series

_REACH = 5 * 10**9
"""The nanoseconds by which a sample and its row may differ, in stamps and in times of recording.

So a wild stamp or a clock that starts again holds up no other sample.
"""
_FEW = 9  # times, of which the middle one is not spoilt by a wild one
_FASTEST = 100  # seconds of stamps in one of recording, as a simulation may have
_MOST_WAITING = 2**16
_OFFSET = "magnetometer_timestamp_relative"  # microseconds, in PX4's sensor_combined
_DOUBTED_SHARE = 0.1
_SAMPLE = np.dtype([("time", "i8"), ("recorded", "i8"), ("field", "f8", 3)])


class Pairing:
    """Gives each row of an IMU its magnetometer's sample.

    The magnetometer's topic is read on its own, so the order within the log does not matter.
    """

    def __init__(self, series: Series, imu: Series) -> None:
        self.series, self.vector = series, sensors.magnetic_vector(series.topic)
        self._imu = imu
        self._are_apart = _have_two_clocks(series.first, imu.first)
        self._by_stamp = not self._are_apart and "recorded" not in (series.clock, imu.clock)
        self._waiting = np.zeros(0, _SAMPLE)
        self._paired = self._missed = 0
        self._start: int | None = None  # when the IMU's first rows were recorded

    def field_for(self, block: Block) -> NDArray[np.float64]:
        """Three values for each row: NaN where no sample has come, and the last if several have."""
        field = np.full((len(block.time), 3), np.nan)
        if not len(field):
            return field
        time, recorded = block.time if self._by_stamp else block.recorded, block.recorded
        self._start = _typical(recorded[:_FEW]) if self._start is None else self._start
        reached = _typical(recorded[-_FEW:])
        self._load(reached)
        for start, end in pairwise([0, *(np.flatnonzero(np.diff(time) < 0) + 1), len(time)]):
            samples = self._waiting
            rows = start + time[start:end].searchsorted(samples["time"])
            near = np.minimum(rows, end - 1)
            is_due = (rows < end) & (time[near] - samples["time"] <= _REACH)
            is_due &= np.abs(recorded[near] - samples["recorded"]) <= _REACH
            field[rows[is_due]] = samples["field"][is_due]
            self._paired, self._waiting = self._paired + int(is_due.sum()), samples[~is_due]
        is_past = self._waiting["recorded"] < reached - _REACH
        self._missed += int((self._waiting["recorded"][is_past] >= self._start).sum())
        self._waiting = self._waiting[~is_past]
        return field

    def doubts(self, has_ended: bool) -> Iterator[tuple[str, str]]:
        name, imu = self.series.topic.name, self._imu.topic.name
        if self.series.has_bad_stamps or (self._are_apart and self._imu.clock != "recorded"):
            yield (
                "magnetometer_clock",
                f"The stamps of {name} are not on the clock of {imu}, so its samples are paired "
                "by when they were recorded. To do without them, add --column mx=",
            )
        if has_ended and (not self._paired or self._missed > _DOUBTED_SHARE * self._paired):
            count = f"{amount(self._missed, 'sample')} of {name}" if self._paired else name
            count += " are" if self._paired and self._missed != 1 else " is"
            yield (
                "magnetometer_unpaired",
                f"{count} not used, since {imu} has no rows within {_REACH / 1e9:g} s of them.",
            )

    def _load(self, reached: int) -> None:
        """Read on until the samples are too late for the rows so far."""
        while len(self._waiting) < _MOST_WAITING:
            if (
                len(last := self._waiting["recorded"][-_FEW:])
                and int(last.min()) > reached + _REACH
            ):
                return
            if (block := self.series.read()) is None:
                return
            samples = self._samples(block)
            assert self._start is not None
            samples = samples[samples["recorded"] >= self._start - _REACH]
            self._waiting = np.concatenate([self._waiting, samples])

    def _samples(self, block: Block) -> Any:
        samples = np.zeros(len(block.time), _SAMPLE)
        samples["time"] = block.time if self._by_stamp else block.recorded
        samples["time"] += 1000 * block.fields.numbers(_OFFSET, int)
        samples["recorded"] = block.recorded
        samples["field"] = np.column_stack([block.fields.numbers(f) for f in self.vector.fields])
        return samples[np.isfinite(samples["field"]).all(axis=1)]


def _typical(times: NDArray[np.int64]) -> int:
    return int(np.sort(times)[len(times) // 2])


def _have_two_clocks(one: Block, other: Block) -> bool:
    """Whether the first stamps of two topics are further apart than their recording explains."""
    stamped = _typical(one.time[:_FEW]) - _typical(other.time[:_FEW])
    recorded = _typical(one.recorded[:_FEW]) - _typical(other.recorded[:_FEW])
    return abs(stamped) > _REACH + _FASTEST * abs(recorded)


def stated(log: Log, imu: Series, topic: Topic, most_bytes: int) -> Pairing:
    """The pairing that the user asked for, whatever the frames."""
    if (series := _magnetometer(log, topic, most_bytes)) is None:
        raise OptionError(
            f"the second name in source.topic is the magnetometer's, but {quote(topic.name, 100)} "
            "holds no magnetic field. To read two topics, give the log as two sources"
        )
    return Pairing(series, imu)


def found(log: Log, imu: Series, most_bytes: int) -> tuple[Pairing | None, str]:
    """The pairing with the magnetometer that has the IMU's frame, and any doubt about it."""
    usable, doubt = list[Series](), ""
    for topic in sensors.magnetometers(log.topics, imu.topic):
        if usable and sensors.nearness(topic, imu.topic) < sensors.nearness(
            usable[0].topic, imu.topic
        ):
            break
        if topic == imu.topic and (usable or "magnetometer_ga.0" not in imu.kinds):
            continue
        try:
            series = _magnetometer(log, topic, most_bytes)
        except DataError as error:
            doubt = doubt or f"The magnetometer is not used, since {log.name} fails at {error}."
            continue
        if series is None:
            continue
        frames = {series.frame.strip("/"), imu.frame.strip("/")} - {""}
        if len(frames) < 2:
            usable.append(series)
            continue
        series.close()
        doubt = doubt or (
            f"The magnetometer {topic.name} is not used, since its frame is {quote(series.frame)} "
            f"and that of {imu.topic.name} is {quote(imu.frame)}. If their axes point the same "
            f"way, add {sensors.setting(imu.topic, topic)}"
        )
    if not usable:
        return None, doubt
    taken, *others = usable
    for series in others:
        series.close()
    if not others:
        return Pairing(taken, imu), ""
    return Pairing(taken, imu), (
        f"There are {len(usable)} magnetometers: {taken.topic.name} was taken, and not "
        f"{' or '.join(one.topic.name for one in others)}. Change that with "
        f"{sensors.setting(imu.topic, others[0].topic)}"
    )


def _magnetometer(log: Log, topic: Topic, most_bytes: int) -> Series | None:
    series = Series(log, topic, most_bytes)
    if set(sensors.magnetic_vector(topic).fields) <= series.kinds.keys():
        return series
    series.close()
    return None
