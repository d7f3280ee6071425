"""A config's files as pieces that executors read side by side, with our own readers."""

import contextlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...connectors.batch import Batch, Delivery
from ...connectors.control import Control
from ...connectors.errors import DataError, Mismatch, OptionError
from ...connectors.options import SourceOptions
from ...connectors.parsing.dial import Dial
from ...connectors.parsing.names import Request
from ...connectors.sources.feed import Feed
from ...connectors.sources.files import FileSource
from ...connectors.sources.intake import Intake
from ...connectors.sources.listing import matches, rank
from ..engine import snapshot
from ..errors import RunError
from ..running.beats import are_beats
from ..running.screening import without_asides
from . import blocks, checking
from .blocks import ORDER
from .job import Job
from .shard import Shard
from .stamps import StampCheck, edges

Offset = Mapping[str, Any]
Parcel = tuple[int, int, bytes]
"""A shard, the order of the first row of a chunk, and that shard's block of the chunk."""

START: Offset = {"pieces": 0, "last": "", "is_end": False}
_PIECE_ROWS = 2**40  # a row's order is its piece's number times this, plus its place there
_CHUNK_ROWS = 2**18
_FILES_PER_SHARD, _BYTES_PER_SHARD = 8, 2**25  # in one micro-batch


class Piece(NamedTuple):
    number: int
    file: str  # empty for the whole input
    is_end: bool


@dataclass
class Reading:
    """What a task needs in order to read a file.

    `head` is the file that settles units and formats; None if all must be read as one piece.
    """

    job: Job
    sources: list[SourceOptions]
    request: Request
    head: Path | None
    follow: bool = False
    strict: bool = False
    limit: int | None = None
    dial: Dial | None = None  # if the stamps are to be checked
    folder: Path = field(default_factory=Path.cwd)

    def __post_init__(self) -> None:
        self._listed = self.files()

    def files(self) -> list[Path]:
        with contextlib.chdir(self.folder):
            paths = filter(None, (source.path for source in self.sources))
            return [file for path in paths for file in matches(path, self.head is None)]

    def latest(self, start: Offset) -> Offset:
        """Where the micro-batch that begins at `start` is to end."""
        if self.head is None:
            return {"pieces": 1, "last": "", "is_end": True}
        waiting = _after(self.files() if self.follow else self._listed, start)
        taken, size = 0, 0
        for file in waiting[: _FILES_PER_SHARD * self.job.shards]:
            if size < _BYTES_PER_SHARD * self.job.shards:
                taken, size = taken + 1, size + (self.folder / file).stat().st_size
        if not taken:
            return start
        is_end = taken == len(waiting) and not self.follow
        return {
            "pieces": start["pieces"] + taken,
            "last": str(waiting[taken - 1]),
            "is_end": is_end,
        }

    def pieces(self, start: Offset, end: Offset) -> list[Piece]:
        numbers = range(start["pieces"], end["pieces"])
        if self.head is None or not numbers:
            return [Piece(number, "", True) for number in numbers]
        files = [str(file) for file in _after(self.files(), start)[: len(numbers)]]
        if len(files) < len(numbers) or files[-1] != end["last"]:
            raise Mismatch(f"files up to {end['last']} have come or gone since the checkpoint")
        return [
            Piece(number, file, end["is_end"] and number == numbers[-1])
            for number, file in zip(numbers, files, strict=True)
        ]

    def read(self, piece: Piece) -> Iterator[Parcel]:
        """Rejects and counts go with the first shard's block, to reach the driver in order."""
        order = piece.number * _PIECE_ROWS
        with contextlib.chdir(self.folder):
            for batch, account in self._chunks(piece):
                batch.columns[ORDER] = np.arange(order, order + len(batch))
                try:
                    dealt = dict(self.job.deal(batch))
                except RunError as error:
                    dealt, account = {0: Batch()}, account | {"failure": str(error)}
                is_end = account["is_end"]
                for shard in range(self.job.shards) if is_end else dealt:
                    about = {"is_end": is_end} | ({} if shard else account)
                    yield shard, order, blocks.pack(dealt.get(shard, Batch()), **about)
                order += len(batch) + 1

    def _chunks(self, piece: Piece) -> Iterator[tuple[Batch, dict[str, Any]]]:
        notes: list[str] = []
        gathered: list[Delivery] = []
        left, control = self.limit or _PIECE_ROWS, Control(notes.append)
        control.doubts.announce = lambda _: None
        check = StampCheck(self.dial, snapshot.rebuild(self.job.graph))

        def chunk(**more: Any) -> tuple[Batch, dict[str, Any]]:
            whole = Batch.join(one.batch for one in gathered if len(one.batch))
            batch = without_asides(whole)
            account = {
                "read": len(batch) - int(are_beats(batch).sum()),
                "rejects": [reject for one in gathered for reject in one.rejects],
                "lost": sum(one.lost for one in gathered),
                "filtered": sum(one.filtered for one in gathered),
                "notes": notes.copy(),
                "doubts": control.doubts.snapshot() + check.doubts.snapshot(),
                "edges": edges(batch).snapshot(),
                "to_check": checking.packed(whole),
                "is_end": False,
            }
            gathered.clear()
            notes.clear()
            return batch, account | more

        try:
            sizes = sizes_of([Path(piece.file)] if piece.file else self.files())
            with self._opened(piece, control) as intake:
                while left and (delivery := intake.read(min(left, _CHUNK_ROWS), 0)) is not None:
                    check.see(without_asides(delivery.batch))
                    gathered.append(delivery)
                    if delivery.rejects and self.strict:
                        first = delivery.rejects[0]
                        delivery.batch, delivery.rejects = delivery.batch[: first.row], [first]
                        raise RunError(f"{first.place}: {first.cause}")
                    left -= int((~are_beats(without_asides(delivery.batch))).sum())
                    if sum(len(one.batch) + len(one.rejects) for one in gathered) >= _CHUNK_ROWS:
                        yield chunk()
            check.finish(piece.is_end and bool(left))
        except (DataError, OptionError, OSError, RunError) as error:
            yield chunk(failure=str(error))
        else:
            yield chunk(
                sizes=sizes, is_end=piece.is_end and bool(left), tallies=check.clock.tallies
            )

    @contextlib.contextmanager
    def _opened(self, piece: Piece, control: Control) -> Iterator[Intake | Feed]:
        if self.head is None:
            with contextlib.closing(Intake(self.sources, self.request, control)) as intake:
                intake.open()
                yield intake
            return
        silent = Control()  # about the first file, of which the driver has spoken
        silent.doubts = control.doubts
        source = _OneFile(self.sources[0], self.request, silent)
        source.pair = self.head, Path(piece.file)
        with contextlib.closing(source):
            (feed := Feed(source)).open(None)
            source.skip_head(control)
            yield feed


class _OneFile(FileSource):
    """One file of a source, read as it would be after the first."""

    pair: tuple[Path, Path]

    def _list(self) -> list[Path]:
        self._files = sorted(set(self.pair), key=rank)
        return self._files

    def skip_head(self, control: Control) -> None:
        self.control = control
        if self.pair[0] != self.pair[1]:
            self._finish()


def respond(shard: Shard, parcels: list[tuple[int, bytes]]) -> Iterator[tuple[int, bytes]]:
    """A block of outputs for each block of rows, which Spark hands over in any order."""
    for order, block in sorted(parcels):
        rows, about = blocks.unpack(block)
        outputs = [shard.take(rows)]
        if about["is_end"]:
            outputs.append(shard.finish(order + _PIECE_ROWS))
        about |= {"told": shard.notes, "stopped": shard.failure}
        yield order, blocks.pack(Batch.join(filter(len, outputs)), **about)
        shard.notes.clear()


def sizes_of(files: list[Path]) -> list[list[Any]]:
    return [[str(file), file.stat().st_size] for file in files]


def _after(files: list[Path], start: Offset) -> list[Path]:
    last = rank(Path(start["last"]))
    return [file for file in files if not start["last"] or rank(file) > last]
