"""Several sources that are files: which of them are one series, and which are keys."""

import contextlib
import math
from collections.abc import Sequence
from itertools import combinations
from pathlib import Path
from typing import NamedTuple

from msgspec import structs

from ..control import Control
from ..errors import DataError, OptionError
from ..options import SourceOptions
from ..parsing.names import ENGINE, Request
from .arranged import ArrangedFiles
from .base import Position
from .listing import matches
from .parts import Shelf
from .path_keys import keys_for
from .planning import overlap
from .probing import Prober

_MOST_OPEN = 32  # sources, each of which holds a file open and a chunk of it in memory


class JoinedFiles(ArrangedFiles):
    """Sources that differ only in their paths, read as if one pattern had matched them all."""

    def __init__(
        self, sources: Sequence[SourceOptions], request: Request, control: Control
    ) -> None:
        super().__init__(sources[0], request, control)
        self._paths = [source.path for source in sources if source.path]
        uris = [source.uri for source in sources]
        self.name = ", ".join(uris) if len(uris) <= 3 else f"{uris[0]}, {uris[1]} and others"

    def open(self, position: Position | None) -> None:
        self._follow(self.study().plan, position)

    def _list(self) -> list[Path]:
        self._files = [file for path in self._paths for file in matches(path)]
        return self._files


class _Start(NamedTuple):
    """What the first rows of a source show."""

    shape: list[str]
    has_rate: bool


class Combination:
    """Looks at the sources of a fresh run. A source that is at fault is left to say so itself."""

    def __init__(
        self, sources: Sequence[SourceOptions], request: Request, loose: Request, control: Control
    ) -> None:
        self._sources, self._control = sources, control
        self._request, self._loose = request, loose
        starts = [self._start(source) for source in sources]
        self._starts = [start for start in starts if start is not None]
        self._are_readable = len(self._starts) == len(sources)
        self._may_key = self._are_readable and all(
            "key" not in start.shape
            and "key" not in source.columns
            and source.label is None
            and source.order != "file"
            for start, source in zip(self._starts, sources, strict=True)
        )

    def joined(self) -> JoinedFiles | None:
        """All the sources as one, if they are alike and there is something to gain."""
        first, are_many = self._sources[0], len(self._sources) > _MOST_OPEN
        if not self._are_readable or not (self._may_key or are_many):
            return None
        is_timed = any(column.startswith("time") for column in self._starts[0].shape)
        if not is_timed or any(start != self._starts[0] for start in self._starts):
            return None
        if not set(self._request.required) <= set(self._starts[0].shape):
            return None
        if any(structs.replace(source, uri=first.uri) != first for source in self._sources):
            return None
        source = JoinedFiles(self._sources, self._request, self._control)
        with contextlib.ExitStack() as stack:
            stack.callback(source.close)
            plan = source.study().plan
            if plan.keys or plan.is_merged or are_many or not plan.is_in_order_of_time:
                stack.pop_all()
                return source
        self._may_key = False
        return None

    def labels(self) -> list[str] | None:
        """A key for each source, if some would otherwise give the same column at the same times."""
        if not self._may_key:
            return None
        values = [{c for c in start.shape if c.split()[0] not in ENGINE} for start in self._starts]
        rivals = [(i, j) for i, j in combinations(range(len(values)), 2) if values[i] & values[j]]
        if not rivals:
            return None
        spans = list(map(self._span, self._sources, self._starts))
        known = [span for span in spans if span is not None]
        if len(known) < len(spans):
            return None
        clashes = [(i, j) for i, j in rivals if overlap(*sorted([known[i], known[j]]))]
        if not clashes:
            return None
        titles = [
            str(Path(source.uri).with_suffix("")).replace("*", "") for source in self._sources
        ]
        keys = keys_for(titles, lambda keys: all(keys[i] != keys[j] for i, j in clashes))
        if any(keys[i] == keys[j] for i, j in clashes):  # one file, read in two ways
            keys = [f"{key} {number}" for number, key in enumerate(keys, 1)]
        return keys

    def doubt_unkeyed(self) -> None:
        """Raise a doubt if the sources would be keys, had the run not begun without."""
        if self.labels() is not None:
            self._control.doubts.add(
                "read_unmerged",
                "The sources cover the same times and have no key column, but the checkpoint took "
                "them for one series, which goes on. A fresh run makes each a key.",
            )

    def _start(self, options: SourceOptions) -> _Start | None:
        assert options.path is not None
        with (
            contextlib.suppress(DataError, OptionError),
            contextlib.closing(Shelf(options)) as shelf,
        ):
            prober = Prober(options, self._loose, shelf)
            for file in matches(options.path):
                for part in shelf.parts(file, str(file)):
                    if (converter := prober.converter_of(part)) is not None:
                        return _Start(converter.shape, bool(converter.rate))
        return None

    def _span(self, options: SourceOptions, start: _Start) -> tuple[float, float] | None:
        """The first and last times of a source that has times and is not keyed by its own files."""
        if start.has_rate:
            return 0, math.inf
        with contextlib.closing(ArrangedFiles(options, self._loose, Control())) as source:
            study = source.study(needs_ends=True)
            timed = [glimpse for glimpse in study.glimpses if glimpse.edges]
            if study.plan.keys or not timed:
                return None
            return min(one.start for one in timed), max(one.end for one in timed)
