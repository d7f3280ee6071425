"""The stage that records what is read, and gives back what a crash left beyond the checkpoint."""

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

from ...connectors.batch import Batch, Delivery
from ...connectors.doubts import Doubts
from .. import archive
from .reading import Reading
from .stage import Beat, Stage

if TYPE_CHECKING:
    from ...connectors.sinks.recorder import Recorder


class Recording(Stage):
    """The stage that records rows.

    In a live run that saves checkpoints, each read is recorded with the sources' state after it.

    So a resumed run can replay the recording's end, and open its sources where that leaves them.
    """

    def __init__(self, recorder: "Recorder", reading: Reading, doubts: Doubts) -> None:
        self._recorder, self._reading, self._doubts = recorder, reading, doubts

    def move_sources(self) -> None:
        """Have the sources open after the last recorded row. The recorder is to be open."""
        if self._recorder.has_replay:
            self._reading.replayed_clock = self._recorder.unsaved.clock
            self._reading.replayed_units = self._recorder.unsaved.units
        if (state := self._recorder.last_state) is not None:
            name = f"a note in the recording {self._recorder.name}"
            with archive.decoding(state, name) as saved:
                self._reading.position = saved["intake"]
                self._doubts.restore(saved["doubts"])

    def columns_to_replay(self) -> Batch | None:
        """An empty batch with the columns of the rows that are to be replayed, if any are."""
        return self._recorder.unsaved.columns if self._recorder.has_replay else None

    def replay(self) -> Iterator[Batch]:
        return self._reading.again(self._recorder.replay())

    def start(self, blank: Batch) -> Batch:
        self._recorder.clock, self._recorder.units = self._reading.clock, self._reading.units
        return blank

    def take(self, batch: Batch) -> Iterable[Batch]:
        """Record the rows and pass them on. A read is recorded whole with its first batch."""
        delivery, self._reading.delivery = self._reading.delivery, None
        if delivery is None:
            return (batch,)
        if isinstance(delivery.batch, Beat) and (blank := self._reading.intake.columns) is not None:
            # A beat is made with the graph's columns, and the rows may have more.
            delivery = Delivery(Batch.join([blank, batch]))
        has_news = (
            len(delivery.batch)
            or delivery.rejects
            or delivery.lost
            or delivery.filtered
            or delivery.releases
        )
        if not (self._recorder.is_resumable and has_news):
            self._recorder.record(delivery)
        elif not (self._reading.is_failing and self._reading.can_rewind):  # else it comes again
            state = {"intake": self._reading.intake.position(), "doubts": self._doubts.snapshot()}
            self._recorder.record(delivery, archive.encode(state))
        return (batch,)
