"""The driver's part of a run: what is refused, and sinks that get every row once and in order."""

import contextlib
import dataclasses
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from msgspec import structs

from ...connectors.batch import Batch, Reject
from ...connectors.control import Control
from ...connectors.errors import Mismatch
from ...connectors.sources.intake import Intake, is_live
from ...connectors.sources.listing import matches
from ...connectors.wording import amount
from .. import archive
from ..config.model import Config
from ..engine import snapshot
from ..errors import CheckpointError, ConfigError, RunError
from ..running.alerts import Show
from ..running.beats import are_beats
from ..running.checkpoints import Store
from ..running.run import Run
from ..running.stage import Stage, push
from . import blocks, checking
from .blocks import ORDER
from .job import Job, follows_first_key
from .reading import Reading, sizes_of
from .shard import AFRESH, interleave
from .stamps import StampCheck

_LOOK_SECONDS = 0.25


def refuse(config: Config, limit: int | None) -> None:
    """Name the first thing that Spark cannot do as one process does."""
    for source in config.sources:
        if source.uri and is_live(structs.replace(source, follow=False)):
            raise ConfigError(
                "source",
                f"Spark must be able to read rows again, and {source.uri} cannot replay them. "
                "Record it in one process with --record DIR, and give Spark "
                "--source 'DIR?follow=true'",
            )
        if source.follow and source.path and not source.path.is_dir():
            problem = "Spark follows only the folder of a recording, whose files never change"
            raise ConfigError("source.follow", f"{problem}, and {source.uri} is no folder")
    if config.reorder:
        raise ConfigError("time.reorder", "Spark cannot hold rows back across shards")
    if config.record.folder:
        raise ConfigError("record.folder", "Spark does not record; do that in one process")
    if limit and config.checkpoint.folder:
        raise ConfigError("--limit", "Spark saves only between files, so not with --checkpoint")


class Driver:
    """Runs a config on Spark.

    `run` holds the sinks and the counts, for the summary; its own loop is never used.
    """

    def __init__(self, config: Config, limit: int | None, control: Control, show: Show) -> None:
        refuse(config, limit)
        self._follow, self._limit = any(source.follow for source in config.sources), limit
        for path in (source.path for source in config.sources if source.follow and source.path):
            if not matches(path, unfinished=False):
                control.tell(f"waiting for the first file in {path}")
            while not matches(path, unfinished=False) and not control.is_stopping():
                time.sleep(_LOOK_SECONDS)
        sources = [structs.replace(source, follow=False) for source in config.sources]
        self.run = Run(dataclasses.replace(config, sources=sources), control, show=show)
        self._blank = self.run.examine()
        self._head = self._find_head()
        self._dial = self.run.dial(self._blank)
        self._seams = StampCheck(self._dial, self.run.engine)  # between pieces
        self._saved: dict[str, Any] = {"batch": -1, "sizes": [], "is_complete": False}
        self._is_keyed = "key" in (self.run.graph.columns or ())
        self._saved["first_key"] = self._first_key()
        self._nodes = self._job(shards=2).graph["nodes"]  # or a refusal, before any sink is opened
        if not self._is_keyed:
            control.tell("the rows have no key, so one core will do all the work")

    @property
    def batch(self) -> int:
        """The number of the last micro-batch that the sinks hold."""
        return int(self._saved["batch"])

    @contextlib.contextmanager
    def opened(self, folder: Path) -> Iterator[None]:
        """Take the folder, and put the sinks back to where its checkpoint left them."""
        run = self.run
        with contextlib.closing(Store(folder)) as self._store:
            try:
                if self._store.latest:
                    self._resume(self._store.latest)
                else:
                    run.outlets.open()
                run.start(self._blank)
                yield
            finally:
                run.outlets.close(self._saved["is_complete"])

    def require_mostly_good(self) -> None:
        if self._saved["is_complete"]:
            self.run.ledger.require_rows(self.run.config.rejects.max_share)

    def plan(self, asked: int | None, default: int) -> Reading:
        """Settle what must stay the same from now on, and save it before Spark saves anything."""
        run, saved = self.run, self._saved
        if asked and saved.get("asked", asked) != asked:
            problem = f"{self._store.folder} has {amount(saved['asked'], 'shard')}, and not {asked}"
            raise CheckpointError(f"{problem}: keys cannot move between shards. {AFRESH}")
        saved.setdefault("asked", asked or default)
        self._save()
        config = run.config
        return Reading(
            self._job(saved["asked"]),
            config.sources,
            run.reading.request,
            self._head,
            self._follow,
            config.rejects.strict,
            self._limit,
            self._dial,
        )

    def deliver(self, batch: int, chunks: Iterable[list[bytes]]) -> None:
        """Write a micro-batch, given each chunk's blocks, unless it was written before a crash."""
        if batch > self.batch + 1:
            problem = f"the checkpoint of the sinks in {self._store.folder} is older than Spark's"
            raise CheckpointError(f"{problem}. {AFRESH}")
        if batch > self.batch:
            for chunk in chunks:
                self._take(chunk)
            self.run.reading.screen.look()
            self._saved["batch"] = batch
            self._save()

    def _job(self, shards: int) -> Job:
        return Job(
            self.run.engine,
            self.run.graph.outputs,
            shards if self._is_keyed else 1,
            late=self.run.config.time.late,
            closing=True,
            only=None if self.run.outlets.sinks else self.run.alerts.watch(self.run.engine)[::2],
            first_key=self._saved["first_key"],
        )

    def _take(self, chunk: list[bytes]) -> None:
        run = self.run
        outputs, abouts = zip(*map(blocks.unpack, chunk), strict=True)
        account = next(about for about in abouts if "read" in about)
        for note in [*account["notes"], *(note for about in abouts for note in about["told"])]:
            run.control.tell(note)
        if rejects := [Reject(*reject) for reject in account["rejects"]]:
            run.ledger.reject(rejects, quietly=run.config.rejects.strict)
        checking.require_no_repeats(run.reading.screen, account.get("to_check", []))
        self._seams.see(Batch.restore(account["edges"]))
        if account["is_end"]:
            self._seams.finish(False)
        out = interleave(outputs)
        order, failure = min(
            filter(None, (about["stopped"] for about in abouts)), default=(0, None)
        )
        if failure and len(out):
            out = out[out.columns[ORDER] < order]
        push([out], [run.alerts, run.outlets])
        if failure := failure or account.get("failure"):
            raise RunError(failure)
        run.ledger.read += account["read"]
        run.ledger.lost += account["lost"]
        run.ledger.filtered += account["filtered"]
        run.reading.rows += account["read"]
        run.clock.tallied_elsewhere.update(account.get("tallies"))
        for doubt in account["doubts"]:  # that one file has no row to select is no news
            if doubt["kind"] != "no_row_selected" or (account["is_end"] and not run.ledger.read):
                run.control.doubts.add(**doubt)
        self._saved["is_complete"] = account["is_end"]
        self._saved["sizes"] = account.get("sizes", self._saved["sizes"])

    def _find_head(self) -> Path | None:
        """The first file with rows, if every file can be read without those before it."""
        source, *others = (feed.source for feed in self.run.intake.feeds)
        assert source.converter is not None
        causes = {
            "several sources are merged": others,
            "its files are put in order or merged": self.run.intake.is_rearranged,
            "times come from a rate": source.converter.rate,
            "rows have sequence numbers": {"seq", "key_seq"} & source.converter.bound.keys(),
            "there is a limit": self._limit,
        }
        if cause := next((cause for cause, holds in causes.items() if holds), None):
            if self._follow:
                raise ConfigError("source.follow", f"Spark cannot follow a source when {cause}")
            self.run.control.tell(f"one core will read all the input, since {cause}")
            return None
        assert source.options.path is not None
        files = matches(source.options.path, unfinished=False)
        if not self._follow and files != matches(source.options.path):
            problem = "is still being recorded, or was left so. Add ?follow=true, or record again"
            raise ConfigError("source", f"{source.name} {problem} to complete its last file")
        settled = (source.position() or {}).get("file")
        return next((file for file in files if str(file) == settled), files[0])

    def _first_key(self) -> Any:
        if not self._is_keyed or not follows_first_key(self.run.engine):
            return None
        config, sources = self.run.config, self.run.config.sources
        if self._head is not None:  # the files are known to be in order, so none is looked through
            sources = [structs.replace(source, order="file") for source in sources]
        with contextlib.closing(Intake(sources, config.request, Control())) as intake:
            intake.open()
            while (delivery := intake.read(1024, 0)) is not None:
                if rows := delivery.batch[~are_beats(delivery.batch)]:
                    return rows.columns["key"].tolist()[0]
        return ""  # there are no rows, so any will do

    def _identity(self) -> dict[str, Any]:
        sources = [source.uri for source in self.run.config.sources]
        return {"source": sources, "columns": self.run.graph.columns, "reading": self._head is None}

    def _saved_stages(self) -> list[Stage]:
        run = self.run
        return [run.ledger, run.reading.screen, self._seams.clock, run.alerts, run.outlets]

    def _save(self) -> None:
        spark = self._saved | self._identity()
        spark["tallies"] = self.run.clock.tallied_elsewhere
        for stage in self._saved_stages():
            spark |= stage.snapshot()
        self._store.write({"nodes": self._nodes, "spark": spark})

    def _resume(self, path: Path) -> None:
        run = self.run
        try:
            with archive.reading(path) as tree:
                if "spark" not in tree:
                    raise Mismatch("it was saved by one process, and Spark's state is in shards")
                if difference := snapshot.difference(run.engine, tree):
                    raise Mismatch(difference)
                saved = tree["spark"]
                self._require_same_input(saved)
                run.clock.tallied_elsewhere.update(saved.get("tallies"))
                for stage in self._saved_stages():
                    stage.restore(saved)
            run.outlets.open()
        except Mismatch as error:
            raise CheckpointError(f"cannot carry on from {path}: {error}. {AFRESH}") from None
        self._saved = saved
        if run.outlets.newcomers:  # so that they are known again after an early crash
            self._save()
        run.control.tell(f"carrying on from {path}, after {amount(run.ledger.read, 'row')}")

    def _require_same_input(self, saved: dict[str, Any]) -> None:
        for name, now in self._identity().items():
            if saved[name] != now:
                raise Mismatch(f"the {name} of the data changed")
        if saved["batch"] >= 0 and not (spark_folder(self._store.folder) / "offsets").is_dir():
            raise Mismatch(f"{spark_folder(self._store.folder)} is gone")
        files = [Path(name) for name, _ in saved["sizes"]]
        if self._head is None and files:
            paths = filter(None, (source.path for source in self.run.config.sources))
            files = [file for path in paths for file in matches(path)]
        if all(map(Path.exists, files)) and sizes_of(files) != saved["sizes"]:
            raise Mismatch(f"{files[-1]} has changed, and Spark reads each file once, whole")


def spark_folder(folder: Path) -> Path:
    """Where Spark keeps offsets and state."""
    return folder.resolve() / "spark"
