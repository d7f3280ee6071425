"""All the sources of a run as one. Files are merged by time, and live feeds taken as they come."""

import stat
import time
from collections.abc import Sequence

import numpy as np
from msgspec import structs

from ..batch import Batch, Delivery
from ..control import Control
from ..errors import Mismatch, MissingColumn, OptionError
from ..options import SourceOptions
from ..parsing.names import ENGINE, Request
from ..wording import amount
from .base import Position, Source
from .feed import Feed
from .turns import LOOK_AHEAD, turns

_TURN_SECONDS = 0.002
_GATHER_ROWS = 2**18  # held from one live feed while the others have yet to speak


def is_live(options: SourceOptions) -> bool:
    return options.follow or not _is_file(options)


def _is_file(options: SourceOptions) -> bool:
    try:
        mode = options.path.stat().st_mode if options.path else 0
    except OSError:
        return True
    return stat.S_ISREG(mode) or stat.S_ISDIR(mode)


def _source(options: SourceOptions, request: Request, control: Control) -> Source:
    if options.is_websocket:
        from .websocket import WebSocketSource

        return WebSocketSource(options, request, control)
    if options.is_mqtt:
        from .mqtt import MqttSource

        return MqttSource(options, request, control)
    if options.is_zeromq:
        from .sockets import SocketSource

        return SocketSource(options, request, control)
    from .arranged import ArrangedFiles
    from .pipes import PipeSource

    return (ArrangedFiles if _is_file(options) else PipeSource)(options, request, control)


class Intake:
    def __init__(
        self, sources: Sequence[SourceOptions], request: Request, control: Control
    ) -> None:
        self._sources, self._request, self._control = sources, request, control
        self._loose = request
        if len(sources) > 1:  # each may bring only some of the columns
            self._loose = request._replace(
                required=(), optional=request.required + request.optional
            )
        self.feeds = [Feed(_source(options, self._loose, control)) for options in sources]
        """One for each source. `open` may replace them, or join them into one."""
        self._labels: list[str] | None = None  # of sources that are keyed by their names
        self.is_live = any(map(is_live, sources))
        self.columns: Batch | None = None
        """No rows, but the columns of every batch; None until a live source has shown them."""
        self._held = [Batch() for _ in sources]
        self._clocks = [np.iinfo(np.int64).min] * len(sources)  # greatest times passed on
        self._laps = [0] * len(sources)
        self._open = list(range(len(sources)))
        self._deadline = time.monotonic() + min(options.quiet_after for options in sources)
        self._unused: set[str] = set()

    @property
    def is_rearranged(self) -> bool:
        """Whether the files, once open, cannot be read one by one, each from its start."""
        own = (getattr(feed.source, "is_rearranged", False) for feed in self.feeds)
        return self._labels is not None or any(own)

    def open(self, position: Position | None = None) -> None:
        if len(self.feeds) > 1 and not self.is_live:
            self._combine(position)
        if position is not None and len(position["feeds"]) != len(self.feeds):
            sources = amount(len(position["feeds"]), "source")
            raise Mismatch(f"the checkpoint was saved with {sources}")
        for i, feed in enumerate(self.feeds):
            feed.open(position and position["feeds"][i])
        if position is not None:
            self._held, self._clocks = (
                list(map(Batch.restore, position["held"])),
                position["clocks"],
            )
            self._laps = position.get("laps", self._laps)
        if not self.is_live:
            self._settle()

    def read(self, most: int, wait: float) -> Delivery | None:
        """At most `most` rows, an empty delivery if none came in time, or None at the end."""
        if len(self.feeds) == 1:
            delivery = self.feeds[0].read(most, wait)
            if self.columns is None:
                self.columns = self.feeds[0].empty()
            return delivery
        if not self._open and not any(map(len, self._held)):
            return None
        is_timed = not self.is_live and self.columns is not None and self.columns.clock is not None
        delivery = self._by_time(most) if is_timed else self._in_turn(most, wait)
        if len(delivery.batch) and self.columns is not None:
            batch = Batch.join([self.columns, delivery.batch])
            if unused := batch.columns.keys() - self.columns.columns.keys() - self._unused:
                self._unused |= unused
                self._control.tell(f"{', '.join(unused)} arrived after the graph was built without")
            names = self.columns.columns
            present = {name: mask for name, mask in batch.present.items() if name in names}
            delivery.batch = Batch(
                {name: batch.columns[name] for name in names},
                {
                    name: present.get(name, np.ones(len(batch), bool))
                    for name in names
                    if name not in ENGINE
                },
            )
        return delivery

    def position(self) -> Position:
        return {
            "feeds": [feed.position() for feed in self.feeds],
            "held": [batch.snapshot() for batch in self._held],
            "clocks": self._clocks,
            "laps": self._laps,
            "labels": self._labels,
            "joined": len(self._sources) > len(self.feeds),
        }

    def progress(self) -> tuple[int, int] | None:
        parts = [feed.source.progress() for feed in self.feeds]
        known = [part for part in parts if part is not None]
        if len(known) < len(parts):
            return None
        return sum(done for done, _ in known), sum(total for _, total in known)

    def close(self) -> None:
        for feed in self.feeds:
            feed.source.close()

    def _combine(self, position: Position | None) -> None:
        """Join or label sources as their files call for, or as was done before a restart."""
        from .combining import Combination, JoinedFiles
        from .study import keyed_by_name

        sources, joined = self._sources, None
        if position is None:
            combination = Combination(sources, self._request, self._loose, self._control)
            if (joined := combination.joined()) is None:
                self._labels = combination.labels()
            if self._labels is not None:
                text = keyed_by_name("The sources", list(dict.fromkeys(self._labels)))
                self._control.doubts.add("keyed_by_name", text)
        elif position.get("joined"):
            joined = JoinedFiles(sources, self._request, self._control)
        elif "labels" not in position:  # saved before sources were keyed by their names
            Combination(sources, self._request, self._loose, self._control).doubt_unkeyed()
        elif len(position["feeds"]) == len(sources):
            self._labels = position["labels"]
        if joined is not None:
            self.feeds[:] = [Feed(joined)]
        elif self._labels is not None:
            self.feeds[:] = [
                Feed(_source(structs.replace(options, label=label), self._loose, self._control))
                for options, label in zip(sources, self._labels, strict=True)
            ]

    def _settle(self) -> None:
        """Fix the columns, from the sources that have shown theirs."""
        shapes = [shape for feed in self.feeds if (shape := feed.empty()) is not None]
        if not shapes:
            return
        for shape in shapes:
            self._require_alike(shapes[0], shape)
        self.columns = Batch.join(shapes)
        for name in self._request.required:
            if name not in self.columns.columns and len(shapes) == len(self.feeds):
                raise MissingColumn(name, f"none of the sources has a column {name!r}")
            self.columns.columns.setdefault(name, np.empty(0))

    def _require_alike(self, first: Batch, other: Batch) -> None:
        if ("key" in first.columns) != ("key" in other.columns):
            raise OptionError("only some of the sources have a key; give the others a label")
        if len({("time" in one.columns, one.clock is None) for one in (first, other)}) > 1:
            raise OptionError(
                "only some of the sources have a time; give the others a rate or time_unit"
            )

    def _pull(self, index: int, most: int, wait: float) -> Delivery:
        """Read one feed into what is held, and return its losses and rejects."""
        delivery = self.feeds[index].read(most, wait)
        if delivery is None:
            self._open.remove(index)
            return Delivery()
        if len(delivery.batch):
            if self.columns is not None:
                self._require_alike(self.columns, delivery.batch)
            self._held[index] = Batch.join([self._held[index], delivery.batch])
        rejects = [reject._replace(row=0) for reject in delivery.rejects]
        return Delivery(Batch(), rejects, delivery.lost, delivery.filtered)

    def _release(self, index: int, rows: int) -> Batch:
        batch, self._held[index] = self._held[index][:rows], self._held[index][rows:]
        return batch

    def _in_turn(self, most: int, wait: float) -> Delivery:
        delivery = Delivery()
        if self._open and (self.columns is None or not any(map(len, self._held))):
            if self.is_live:
                self._open.append(self._open.pop(0))
            if len(self._held[self._open[0]]) < _GATHER_ROWS:
                delivery = self._pull(self._open[0], most, min(wait, _TURN_SECONDS))
        if self.columns is None:
            is_awaited = any(self.feeds[i].source.converter is None for i in self._open)
            if not is_awaited or time.monotonic() > self._deadline or self._control.is_stopping():
                self._settle()
        waiting = [i for i, batch in enumerate(self._held) if len(batch)]
        if waiting and self.columns is not None:
            delivery.batch = self._release(waiting[0], most)
        return delivery

    def _by_time(self, most: int) -> Delivery:
        """A merge that keeps each source's own order, and gives ties to the earlier source."""
        for index in self._open:
            if len(self._held[index]) <= LOOK_AHEAD:
                return self._pull(index, 2**30, 0)
        clocks, laps = {}, {}
        for i, batch in enumerate(self._held):
            if len(batch):
                clocks[i], laps[i] = turns(batch.clock, self._clocks[i], self._laps[i])
        owners = np.repeat(list(clocks), list(map(len, clocks.values())))
        order = np.concatenate(list(clocks.values())).argsort(kind="stable")
        # The last rows held from an open source are yet to be judged, and could come first.
        ends = [np.flatnonzero(owners[order] == i)[-1 - LOOK_AHEAD] + 1 for i in self._open]
        order = order[: min(most, len(order), *ends)]
        counts = np.bincount(owners[order], minlength=len(self.feeds))
        batch = Batch.join([self._release(i, counts[i]) for i in clocks])
        self._clocks, self._laps = self._clocks.copy(), self._laps.copy()  # positions hold these
        for i in np.flatnonzero(counts).tolist():
            self._clocks[i], self._laps[i] = (
                int(clocks[i][counts[i] - 1]),
                int(laps[i][counts[i] - 1]),
            )
        return Delivery(batch[order.argsort().argsort()])
