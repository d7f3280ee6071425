"""All that a run writes to: its sinks, alerts, rejects and recording."""

import contextlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ...connectors.batch import Batch
from ...connectors.control import Control
from ...connectors.errors import Mismatch
from ...connectors.options import SinkOptions, parse
from ...connectors.sinks.backlog import rows_owed
from ...connectors.sinks.base import Sink
from ...connectors.sinks.choice import sink_for
from ...connectors.sources.intake import is_live
from ...connectors.wording import amount
from ..config.loading import output_names
from ..config.model import Config
from ..engine.engine import Engine
from ..errors import ConfigError
from .stage import Saved, Stage

if TYPE_CHECKING:
    from ...connectors.sinks.recorder import Recorder


class Outlets(Stage):
    """The last stage. It writes to the sinks, and opens, saves and closes the others with them."""

    def __init__(self, config: Config, control: Control) -> None:
        def sink(options: SinkOptions) -> Sink | None:
            return sink_for(options, control, has_live_source) if options.uri else None

        self._control, has_live_source = control, any(map(is_live, config.sources))
        control.is_resumable = bool(config.checkpoint.folder)
        self._saved: Saved | None = None
        self._internal = {node.name for node in config.nodes if node.internal}
        self.sinks = list(filter(None, map(sink, config.sinks)))
        self.alerts = sink(config.alerts)
        self.rejects = sink(parse(SinkOptions, {"uri": config.rejects.file or ""}))
        self.recorder: Recorder | None = None
        if config.record.folder:
            from ...connectors.sinks import recorder

            folder, every = Path(config.record.folder), config.record.every
            self.recorder = recorder.Recorder(folder, every, control)
            self.recorder.is_resumable = has_live_source and bool(config.checkpoint.folder)
        self.recorded_from: Any = None  # by a run that crashed before its first checkpoint
        self._signals: list[list[str]] = []
        self._opened: list[Sink] = []
        self.newcomers: list[Sink] = []  # files that the checkpoint lacks, and should soon have

    def __iter__(self) -> Iterator[Sink]:
        return filter(None, (*self.sinks, self.alerts, self.rejects, self.recorder))

    def watch(self, engine: Engine) -> list[str]:
        """Choose each sink's columns, and return all that are needed."""
        self._signals, wiring = [], engine.wiring
        usual = [name for name in wiring.nodes if name not in self._internal]
        for sink in self.sinks:
            asked = output_names(sink.options) or usual
            signals = []
            for name in asked:
                with contextlib.suppress(ConfigError):  # it was checked; its node is left out
                    signals += wiring.select([name], "sinks")
            if not signals:
                raise ConfigError("sinks", f"none of {', '.join(asked)} can be made from this data")
            self._signals.append(list(dict.fromkeys(signals)))
        return [signal for signals in self._signals for signal in signals]

    def open(self) -> None:
        """A file that the checkpoint does not know starts afresh, but never over earlier rows."""
        saved = self._saved
        known = {sink: _entry(sink, saved["sinks"]) if saved else {} for sink in self}
        if saved:
            self._reassign(known, saved["sinks"])
        elif self.recorder:
            known[self.recorder] = {"position": self.recorded_from}
        for sink, shape in self._shapes():
            path = sink.options.path
            if not saved or path is None or sink is self.recorder:
                continue
            if known[sink].get("shape", shape) != shape:
                raise Mismatch(f"the columns or format of {sink.name} have changed")
            if not known[sink] and path.is_file() and path.stat().st_size:
                raise Mismatch(
                    f"{sink.name} was not an output of the last run, and would be overwritten "
                    "with only the rows from here on; move it, or name another file"
                )
            if not known[sink]:
                self.newcomers.append(sink)
        for sink, earlier in known.items():
            if sink in self.newcomers:
                sink.control.tell(f"{sink.name} is new, and will hold only the rows from here on")
            sink.written, sink.dropped = earlier.get("written", 0), earlier.get("dropped", 0)
            self._opened.append(sink)
            sink.open(earlier.get("position"))
        if saved and self.recorder and self.recorder.is_new:
            self.newcomers.append(self.recorder)

    def _reassign(self, known: dict[Sink, dict[str, Any]], entries: list[dict[str, Any]]) -> None:
        """Give the rows that are owed to a socket that is gone to the one that took its place."""
        for entry in entries:
            if not (rows := rows_owed(entry["position"])) or entry in known.values():
                continue
            heirs = [
                sink
                for sink, shape in self._shapes()
                if sink.options.is_socket and not known[sink] and shape == entry["shape"]
                if sink.options.is_mqtt == SinkOptions(uri=entry["uri"]).is_mqtt
            ]
            if heirs and SinkOptions(uri=entry["uri"]).is_socket:
                known[heirs[0]] = entry
            else:
                self._control.doubts.add(
                    "undelivered",
                    f"Up to {amount(rows, 'row')} had yet to reach {entry['uri']} at the "
                    "checkpoint. It is no longer an output, so they were not sent.",
                    subject=entry["uri"],
                )

    def start(self, blank: Batch) -> Batch:
        self._write(blank)
        return blank

    def take(self, batch: Batch) -> Iterable[Batch]:
        if self.sinks and len(batch):
            self._write(batch)
        return ()

    def _write(self, out: Batch) -> None:
        for sink, signals in zip(self.sinks, self._signals, strict=True):
            names = [name for name in ("time", "key") if name in out.columns] + signals
            if not out.present and names == list(out.columns):
                sink.write(out)
                continue
            present = {name: out.present[name] for name in signals if name in out.present}
            batch = Batch({name: out.columns[name] for name in names}, present)
            if len(present) == len(signals):
                batch = batch[np.logical_or.reduce(list(present.values()))]
            if len(batch) or not len(out):
                sink.write(batch)

    def deliver(self, is_complete: bool) -> None:
        """Wait for the rows that are on their way, or for as long as a stop allows."""
        for sink in self._opened:
            sink.finish(is_complete)

    def settle(self) -> list[str]:
        """Get ready for a checkpoint, and name the sinks that owe rows which it would not hold."""
        return [sink.name for sink in self._opened if not sink.settle()]

    def snapshot(self) -> dict[str, Any]:
        """Make all that was written safe from a crash, and note the place after it."""
        sinks = [
            {"uri": sink.options.uri, "shape": shape, "position": sink.commit()}
            | {"written": sink.written, "dropped": sink.dropped}
            for sink, shape in self._shapes()
        ]
        return {"outlets": {"sinks": sinks}}

    def restore(self, saved: Saved) -> None:
        self._saved = saved["outlets"]

    def close(self, is_complete: bool) -> None:
        """Close every sink, even if one fails."""
        with contextlib.ExitStack() as closing:
            for sink in self._opened:
                closing.callback(sink.close, is_complete)
        self._opened = []

    def _shapes(self) -> Iterator[tuple[Sink, list[Any]]]:
        for sink in self:
            options = sink.options
            layout = [options.named_format, options.time_unit, options.separator, options.dtype]
            yield sink, [output_names(options), *layout]


def _entry(sink: Sink, entries: list[dict[str, Any]]) -> dict[str, Any]:
    """What a checkpoint holds on a sink, however its path was spelt."""

    def place(uri: str) -> object:
        path = SinkOptions(uri=uri).path
        return uri if path is None else path.resolve()

    return next((one for one in entries if place(one["uri"]) == place(sink.options.uri)), {})
