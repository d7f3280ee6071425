"""Files read oldest first, whatever order they and their rows are kept in."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from ..batch import Batch, Delivery, Labels
from ..errors import Mismatch
from .base import Position
from .files import FileSource, Reader
from .listing import recording_number
from .parts import Shelf, is_holder
from .planning import Entry, Plan
from .reader import naming
from .rearranging import Rearranger
from .study import Study, runs_forward

_SPOOL_ROWS = 2**30  # in one read; a reader gives at most a chunk of its file


class ArrangedFiles(FileSource):
    """Reads by a plan where files need one, and otherwise just as its base class does."""

    _plan: Plan | None = None
    _study: Study | None = None
    _stage: "Reader | Rearranger | None" = None

    @property
    def is_rearranged(self) -> bool:
        return self._plan is not None

    def study(self, needs_ends: bool = False) -> Study:
        """A look at all its files, which is taken once."""
        if self._study is None:
            self._shelf = Shelf(self.options)
            self._study = Study(self, self.require_files(), self._shelf, needs_ends)
        return self._study

    def open(self, position: Position | None) -> None:
        if position is not None and "stage" in position:
            self._follow(self.study().plan, position)
        elif self.options.follow:
            super().open(position)
            if len(self._files) > 1 and not self._is_recording():
                self.study().doubt_unarranged("followed files are read in order of name")
        elif position is not None:
            super().open(position)
            if not self._is_plain():
                why = "the checkpoint was made by reading in order of name, which goes on"
                self.study().doubt_unarranged(why)
        elif not self._opens_plainly():
            self._follow(self.study().plan, None)

    def read(self, most: int, wait: float) -> Delivery | None:
        if self._plan is None:
            return super().read(most, wait)
        if self._stage is None:
            if self._number + 1 == len(self._plan.stages):
                return None
            self._enter(self._number + 1)
        assert self._stage
        if isinstance(self._stage, Rearranger):
            delivery = self._stage.read(most)
            if delivery is not None and self._stage.is_mixed:
                self._number_by_key(delivery.batch)
        else:
            delivery = self._read_part(self._stage, self._plan.stages[self._number][0], most)
        if delivery is None:
            self._leave()
        elif self._plan.keys:
            self._number_by_key(delivery.batch)
        return delivery or Delivery()

    def empty(self) -> Batch:
        batch = super().empty()
        if self._plan is not None and self._plan.keys:
            batch.columns["key"] = Labels.repeat(self._plan.keys[0], 0)
        return batch

    def position(self) -> Position | None:
        if self._plan is None:
            return super().position()
        if self._stage is None or getattr(self._stage, "converter", True) is None:
            return self._finished
        first = self._plan.stages[self._number][0]
        return {
            "stage": first.glimpse.part.name,
            "key": first.key,
            "is_spooled": isinstance(self._stage, Rearranger),
            "at": self._stage.position(),
        }

    def progress(self) -> tuple[int, int] | None:
        if self._plan is None:
            return super().progress()
        now = 0
        if isinstance(self._stage, Rearranger):  # half for spooling, and half for giving
            now = int(self._spooled_bytes * (1 + self._stage.share_given) / 2)
        elif self._stage is not None:
            now = self._stage.tell()
        return self._done + now, self._total

    def close(self) -> None:
        super().close()
        if self._stage is not None:
            self._stage.close()
        if self._study is not None:
            self._shelf.close()

    def _opens_plainly(self) -> bool:
        """Open the files as they are, unless they need a plan."""
        files = self.require_files()
        with naming(self.name):
            is_lone = len(files) == 1 and not is_holder(files[0])
        if is_lone or self._is_recording():
            super().open(None)
            if self._is_plain():
                return True
            self._close_reader()
            return False
        if self.study().plan.is_plain:
            super().open(None)
        return self.study().plan.is_plain

    def _is_recording(self) -> bool:
        """Whether the files are a recording, which is replayed as it arrived."""
        return recording_number(self._files[0]) is not None

    def _is_plain(self) -> bool:
        """Whether the open files can be read as they stand.

        Once it is open. The usual file is cleared by the sample that has been taken anyway.
        """
        assert self.converter
        if self.options.order == "file" or self._is_recording():
            return True
        if len(self._files) == 1 and self.options.order == "auto" and runs_forward(self.converter):
            return True
        return self.study().plan.is_plain

    def _follow(self, plan: Plan, position: Position | None) -> None:
        self._plan, self._number, self._finished, self._done = plan, -1, None, 0
        self._total = _size(plan.entries)
        self.study().announce()
        if self.converter is None:  # the first part by name settles units and formats
            with contextlib.closing(self._shelf.reader(self.study().first, self)) as reader:
                self._adopt(reader, False)
        if position is not None:
            self._resume_stage(plan, position)

    def _resume_stage(self, plan: Plan, position: Position) -> None:
        saved = position["stage"]
        names = [stage[0].glimpse.part.name for stage in plan.stages]
        alike = [i for i, name in enumerate(names) if Path(name).name == Path(saved).name]
        if not alike:
            raise Mismatch(f"{self.name}: the checkpoint was saved while reading {saved}")
        number = names.index(saved) if saved in names else alike[0]
        self._done = sum(map(_size, plan.stages[:number]))
        if (key := plan.stages[number][0].key) != position["key"]:
            raise Mismatch(f"{saved} had the key {position['key']}, and now has {key}")
        self._enter(number, position["is_spooled"])
        assert self._stage
        if isinstance(self._stage, Rearranger) != position["is_spooled"]:
            raise Mismatch(f"{saved}: the order of its rows has changed since the checkpoint")
        with contextlib.nullcontext() if position["is_spooled"] else naming(saved):
            if getattr(self._stage, "converter", True) is None:
                raise Mismatch("it has changed since the checkpoint")
            self._stage.seek(position["at"])

    def _enter(self, number: int, is_spooled: bool = False) -> None:
        assert self._plan
        self._number, self._spooled_bytes = number, 0
        first, *others = entries = self._plan.stages[number]
        if is_spooled or others or first.glimpse.is_backward:
            self._stage = Rearranger(entries, self._deliveries, self.control.doubts)
        else:
            self._stage = self._shelf.reader(first.glimpse.part, self, self._names)

    def _leave(self) -> None:
        assert self._plan and self._stage
        self._finished = self.position()
        self._stage.close()
        self._stage, self._done = None, self._done + _size(self._plan.stages[self._number])

    def _deliveries(self, entry: Entry) -> Iterator[Delivery]:
        before = self._spooled_bytes
        with contextlib.closing(
            self._shelf.reader(entry.glimpse.part, self, self._names)
        ) as reader:
            while (delivery := self._read_part(reader, entry, _SPOOL_ROWS)) is not None:
                self._spooled_bytes = before + reader.tell()
                yield delivery

    def _read_part(self, reader: Reader, entry: Entry, most: int) -> Delivery | None:
        with naming(reader.name):
            delivery = reader.read(most, 0)
            self._adopt(reader, bool(delivery and len(delivery.batch)))
        if delivery is not None and delivery.batch.columns and entry.key is not None:
            delivery.batch.columns["key"] = Labels.repeat(entry.key, len(delivery.batch))
        return delivery

    def _number_by_key(self, batch: Batch) -> None:
        """Files that take turns share no sequence, though each that is a key may have its own."""
        assert self._plan
        if not self.request.rest and (seq := batch.columns.pop("seq", None)) is not None:
            if self._plan.keys:
                batch.columns.setdefault("key_seq", seq)


def _size(entries: list[Entry]) -> int:
    return sum(entry.glimpse.part.size for entry in entries)
