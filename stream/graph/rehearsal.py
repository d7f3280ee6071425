"""A table made ready for a copy of a graph, which the plots then step and watch themselves."""

from typing import TYPE_CHECKING, Any

from ...connectors.batch import Batch
from ...kernels.core.checks import Floats
from . import advice, inputs
from .graph import Graph
from .session import Session

if TYPE_CHECKING:
    from .admission import Rows
    from .reader import Reader


class Rehearsal(Session):
    """Reads a table as any session would, but keeps the `rows` for another to step."""

    rows: Batch

    @classmethod
    def of(cls, graph: Graph, data: Any) -> "Rehearsal":
        """One that is a copy of a graph, and has read what `process` takes."""
        rehearsal = cls.copy_of(graph._session)  # noqa: SLF001
        rehearsal.settle()
        try:
            rehearsal.step(inputs.by_name(data), None, None)
        except ValueError as error:
            advice.reword(error, rehearsal.has_config)
            raise
        return rehearsal

    @property
    def units(self) -> dict[str, str]:
        return self._reader.admission.units if self._reader else {}

    def _step_exactly(self, batch: Batch, outputs: Any, out: Any) -> dict[str, Floats]:
        self.rows = batch
        return {}

    def _take(
        self, reader: "Reader", rows: "Rows", is_first: bool, outputs: Any, out: Any
    ) -> dict[str, Floats]:
        engine = reader.admission.engine_for(rows, self.engine, is_first, None)
        self.engine, self.rows, _ = reader.take(rows, engine, None, {})
        self._reader = reader
        self._warn(reader.doubts(self.engine), reader.notes)
        return {}
