"""What a graph holds between calls: its engine, how it reads tables, and its doubts."""

import copy
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

from ...connectors.batch import Batch
from ...kernels.core.checks import Floats
from ...kernels.core.warning import warn
from ..engine import snapshot
from ..engine.engine import Engine
from ..engine.schedule import Shape
from . import answers, engines, inputs
from .exact import Exact

if TYPE_CHECKING:
    from ..config.recipes import Recipe
    from .admission import Rows
    from .reader import Reader

Doubt = Mapping[str, Any]
_ENOUGH_ROWS = 1000  # that came a few at a time, for a share of them to be worth a warning
_FEW_ROWS = 24  # in a call, which is then not taken for the whole of the data
_GROWTH = 8  # of the rows, from one look at the nodes' reports to the next


class Session:
    """With a `recipe`, tables are read as the command reads them.

    Without one, they are read by the graph's own names until one comes that cannot be.
    """

    def __init__(self, engine: Engine, recipe: "Recipe | None" = None) -> None:
        self.engine, self.recipe = engine, recipe
        self.is_pending = recipe is not None
        """Whether the first rows have yet to show which of the config's nodes can run."""
        self._exact, self._asked = Exact(), answers.Asked()
        self._reader: Reader | None = None
        self._warned: set[tuple[str, Any, int]] = set()
        self._looked_at = self._late = 0  # the rows and the late rows, when last examined

    @property
    def has_config(self) -> bool:
        return self.recipe is not None and bool(self.recipe.config.nodes)

    def step(self, table: Mapping[str, Any], outputs: Any, out: Any) -> dict[str, Floats]:
        """Convert the columns, admit them as a whole, and run the nodes over them."""
        outputs = None if outputs is None else inputs.output_names(outputs)
        if self._reader is not None or self.recipe is not None:
            return self._step_as_read(table, outputs, out)
        whole = table if type(table) is dict else self._exact.widened(table)
        if not inputs.lack_names(whole, self.engine, self._exact.key):
            try:
                self.engine, batch = self._exact.read(whole, self.engine)
            except ValueError as error:
                return self._step_otherwise(table, outputs, out, error)
            return self._step_exactly(batch, outputs, out)
        return self._step_otherwise(table, outputs, out, None)

    def pin(self, asked: Any, row: Mapping[str, Any], outputs: tuple[str, ...]) -> None:
        """Make a quick route for single rows like the one just taken."""
        engine = self.engine
        if asked not in engine.pinned and engine.keys.slots:
            way = self._reader or self._exact
            is_timed = self._reader.has_time if self._reader else "time" in row
            shape = Shape(outputs, engine.keys.are_named, is_timed, masked=False)
            engine.pinned[asked] = way.pinned(engine, shape, row)

    def settle(self) -> None:
        """Stop waiting for later rows to explain an odd stamp, since the engine is to change."""
        if self._reader:
            self._reader.settle()

    def instant(self, time: Any) -> int:
        """The nanoseconds of a time that is written as the rows' are."""
        found = self._reader.instant(time) if self._reader else None
        return inputs.one_time(time) if found is None else found

    def doubts(self) -> list[Doubt]:
        if self._reader is None:
            return self._exact.doubts(self.engine)
        self._looked_at = self._reader.counts["read"]
        return [*self._reader.doubts(self.engine), *self._reader.suspicions(self.engine)]

    def findings(self) -> list[dict[str, Any]]:
        """The command closes the last bars at the end of its source, so a copy's are closed."""
        if self._reader is None or self._reader.config.findings is None:
            return []
        from ..reporting.report import explained

        engine, reader = self.engine, self._reader
        if len(engine.periods) and reader.has_time:
            engine = engines.copied(engine)
            list(engine.advance(engine.last_end, ()))
        account = {"rows": reader.counts, "doubts": self.doubts()}
        report = explained(account, engine.report(), reader.config.findings, reader.admission.units)
        return list(report["findings"])

    def warn_of_all(self) -> None:
        """Warn of any doubt that has yet to be, since figures are about to be read."""
        if self._reader is None or self._reader.counts["read"] != self._looked_at:
            self._warn(self.doubts())

    def blank(self) -> Self:
        """One that has seen no rows."""
        if self.recipe is None:
            return type(self)(engines.blank(self.engine))
        engine = engines.for_columns(self.recipe.config, self.engine, None, {})[0]
        return type(self)(engine, self.recipe)

    @classmethod
    def copy_of(cls, session: "Session") -> Self:
        other, reader = cls(engines.copied(session.engine), session.recipe), session._reader  # noqa: SLF001
        other._restore(copy.deepcopy(session._snapshot()))  # noqa: SLF001
        if reader and reader.timeline.before and other._reader:
            other._reader.timeline.before = engines.copied(reader.timeline.before)
        return other

    def snapshot(self, in_memory: bool = False) -> dict[str, Any]:
        """All that it holds, as a checkpoint's tree."""
        reading = self._snapshot() | {"recipe": self.recipe and self.recipe.snapshot()}
        if before := self._reader and self._reader.timeline.before:
            reading["before"] = snapshot.capture(before, in_memory)
        return {"graph": snapshot.capture(self.engine, in_memory), "reading": reading}

    @classmethod
    def restored(cls, saved: Mapping[str, Any]) -> Self:
        session = cls(snapshot.rebuild(saved["graph"]))
        if (reading := saved.get("reading")) is not None:
            if reading["recipe"] is not None:
                from ..config.recipes import restored

                session.recipe = restored(reading["recipe"])
            session._restore(reading)
            if session._reader and "before" in reading:
                session._reader.timeline.before = snapshot.rebuild(reading["before"])
        return session

    def _snapshot(self) -> dict[str, Any]:
        return {
            "is_pending": self.is_pending,
            "exact": self._exact.snapshot(),
            "reader": self._reader and self._reader.snapshot(),
            "warned": sorted(self._warned, key=str),
        }

    def _restore(self, saved: Mapping[str, Any]) -> None:
        self.is_pending = bool(saved["is_pending"]) and self.recipe is not None
        self._exact.restore(saved["exact"])
        self._warned = {(kind, key, number) for kind, key, number in saved["warned"]}
        if saved["reader"] is not None:
            self._reader = self._new_reader()
            self._reader.admission.look_for(self.engine, is_first=False)
            self._reader.restore(saved["reader"], self.engine)

    def _new_reader(self) -> "Reader":
        from ..config.recipes import made
        from .reader import Reader

        return Reader(self.recipe or made(None, {"rejects.strict": True}))

    def _step_exactly(self, batch: Batch, outputs: Any, out: Any) -> dict[str, Floats]:
        engine = self.engine
        names, given = self._asked.of(engine, outputs, out, batch.columns, len(batch))
        if "key" in batch.columns:
            engine.require_room(batch.columns["key"])
        (results,) = engine.feed(batch, names, into=given)
        if self._exact.noted or engine.late > self._late:
            self._warn_of_exact(len(batch))
        return answers.placed(results, names, None, 0, given)

    def _step_otherwise(
        self, table: Mapping[str, Any], outputs: Any, out: Any, refusal: ValueError | None
    ) -> dict[str, Floats]:
        """Try a table that the graph's own names do not fit, or else give the plainer refusal."""
        from ...connectors.errors import MissingColumn, OptionError

        reader, is_first = self._new_reader(), not self.engine.keys.slots
        try:
            rows = self._converted(table, reader, is_first)
        except ValueError as error:
            is_choice = isinstance(error, OptionError) and not isinstance(error, MissingColumn)
            is_choice |= str(refusal).startswith("time must be") and "position" in str(error)
            raise (error if is_choice else refusal or error) from None
        if not inputs.lack_names(dict.fromkeys(rows.columns), self.engine, None):
            return self._take(reader, rows, is_first, outputs, out)
        if "time" not in rows.columns and rows.has_vague_time:
            reader.admission.require_no_clock(self.engine)
        if refusal is not None:
            raise refusal
        return self._step_exactly(inputs.as_batch(table, self.engine), outputs, out)

    def _step_as_read(self, table: Mapping[str, Any], outputs: Any, out: Any) -> dict[str, Floats]:
        reader = self._reader or self._new_reader()
        rows = self._converted(table, reader, self.is_pending)
        return self._take(reader, rows, self.is_pending, outputs, out)

    def _converted(self, table: Mapping[str, Any], reader: "Reader", is_first: bool) -> "Rows":
        reader.admission.look_for(self.engine, is_first)
        return reader.admission.convert(table, self.engine, reader.counts)

    def _take(
        self, reader: "Reader", rows: "Rows", is_first: bool, outputs: Any, out: Any
    ) -> dict[str, Floats]:
        """Whatever refuses the call does so before anything has changed."""
        engine = reader.admission.engine_for(rows, self.engine, is_first, outputs)
        names, given = self._asked.of(engine, outputs, out, rows.delivery.batch.columns, rows.given)
        self.engine, results, places = reader.take(rows, engine, names, given)
        if rows.given or not is_first:
            self._reader, self.is_pending = reader, False
        self._warn_of_read(reader, rows.given)
        return answers.placed(results, names, places, rows.given, given)

    def _warn_of_exact(self, rows: int) -> None:
        self._late = self.engine.late + (0 if rows > _FEW_ROWS else self.engine.late // 8)
        self._warn(self._exact.doubts(self.engine, 0 if rows > _FEW_ROWS else _ENOUGH_ROWS))

    def _warn_of_read(self, reader: "Reader", rows: int) -> None:
        """The doubts that take a report to find are looked for ever more seldom."""
        read, is_table = reader.counts["read"], rows > _FEW_ROWS
        is_due = is_table and read > _GROWTH * self._looked_at
        may_count = (is_table or read >= _ENOUGH_ROWS) and (
            reader.has_lapses or self.engine.late > 0
        )
        found = reader.doubts(self.engine, as_if_ended=is_table, with_counts=is_due or may_count)
        if is_due:
            self._looked_at = read
            found += reader.suspicions(self.engine)
        self._warn(found, reader.notes)

    def _warn(self, doubts: Sequence[Doubt], notes: list[str] | None = None) -> None:
        if not doubts and not notes:
            return
        from .advice import in_python

        while notes:
            warn(in_python(notes.pop(0)))
        seen: Counter[tuple[str, Any]] = Counter()
        for doubt in doubts:
            seen[which := (doubt["kind"], doubt["key"])] += 1
            if (*which, seen[which]) not in self._warned:
                self._warned.add((*which, seen[which]))
                warn(f"doubt: {in_python(doubt['text'])}")
