"""What kind of clock some stamps come from."""

from typing import Self

from msgspec import Struct

from .times import TimeReader


class Dial(Struct, frozen=True):
    """A `TimeReader`'s account of its stamps, which a recording keeps and the clock stage needs."""

    tick: int | None = None  # nanoseconds for each count, if they are numbers
    is_epoch: bool = False  # on the calendar
    is_time_of_day: bool = False
    is_local: bool = False  # dated, with no offset
    zone: str | None = None  # in which local ones were read

    @classmethod
    def of(cls, time: TimeReader) -> Self:
        zone = time.zone.key if time.zone else None
        return cls(time.tick, time.is_epoch, time.is_time_of_day, time.is_local, zone)

    @property
    def is_counter(self) -> bool:
        return not self.is_epoch and not self.is_time_of_day
