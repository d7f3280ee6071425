"""Reading one stage of a plan whose rows must be turned round or merged."""

import zlib
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from ..batch import Delivery
from ..doubts import Doubts
from ..errors import Mismatch
from ..parsing.asides import COLUMNS
from .base import Position
from .merging import merged, repeated_rows
from .planning import Entry
from .spool import Rows, Run, Spool

_MOST_RUNS = 100_000  # in one file
_DATED = 10**17  # nanoseconds, beyond which a time is no counter and no time of day


class Rearranger:
    """First spools the entries, giving only their rejects, and then gives the rows in order.

    Its position is a count and a checksum of what it gave, so a restart does all this again.
    """

    def __init__(
        self,
        entries: list[Entry],
        deliveries: Callable[[Entry], Iterator[Delivery]],
        doubts: Doubts,
    ) -> None:
        self._entries, self._deliveries, self._doubts = entries, deliveries, doubts
        self._spool = Spool()
        self._steps = self._all_steps()
        self._block: Rows = np.empty((0, 0), np.int64)
        self._given = {"rows": 0, "rejects": 0, "filtered": 0, "checksum": 0}
        self._met = {"rejects": 0, "filtered": 0}
        self._saved: Position | None = None
        self.is_mixed = False
        """Whether the rows of several series take turns."""

    @property
    def share_given(self) -> float:
        return self._given["rows"] / max(self._spool.count, 1)

    def read(self, most: int) -> Delivery | None:
        if not len(self._block):
            if (step := next(self._steps, None)) is None:
                return None
            if isinstance(step, Delivery):
                return self._unreported(step)
            self._block = step
        return Delivery(self._spool.batch(self._take(most)))

    def position(self) -> Position:
        return dict(self._given)

    def seek(self, position: Position) -> None:
        self._given |= {name: position[name] for name in self._met}
        while (left := position["rows"] - self._given["rows"]) > 0:
            if len(self._block):
                self._take(left)
            elif (step := next(self._steps, None)) is None:
                break
            elif isinstance(step, Delivery):
                self._met["rejects"] += len(step.rejects)
                self._met["filtered"] += step.filtered
            else:
                self._block = step
        if self._given != position:
            name = self._entries[0].glimpse.part.name
            raise Mismatch(f"{name}: it, or a file read with it, has changed since the checkpoint")

    def close(self) -> None:
        self._steps.close()  # type: ignore[attr-defined]
        self._spool.close()

    def _take(self, most: int) -> Rows:
        rows, self._block = self._block[:most], self._block[most:]
        kinds = enumerate(self._spool.kinds.items())
        numbers = [i for i, (name, kind) in kinds if kind is not None and name not in COLUMNS]
        self._given["rows"] += len(rows)
        self._given["checksum"] = zlib.crc32(rows.take(numbers, 1).data, self._given["checksum"])
        return rows

    def _unreported(self, found: Delivery) -> Delivery:
        """The rejects and counts, less those that were given before a restart."""
        known = self._given["rejects"] - self._met["rejects"]
        self._met["rejects"] += len(found.rejects)
        self._met["filtered"] += found.filtered
        filtered = max(self._met["filtered"] - self._given["filtered"], 0)
        self._given |= {name: max(self._given[name], met) for name, met in self._met.items()}
        rejects = [reject._replace(row=0) for reject in found.rejects[known:]]
        return Delivery(rejects=rejects, filtered=filtered)

    def _all_steps(self) -> Iterator[Delivery | Rows]:
        runs: list[list[Run]] = []
        for entry in self._entries:
            seams = _Seams(self._spool, entry.glimpse.is_backward)
            for delivery in self._deliveries(entry):
                if len(delivery.batch):
                    seams.add(self._spool.append(delivery.batch))
                yield Delivery(rejects=delivery.rejects, filtered=delivery.filtered)
            runs.append(seams.runs())
            self.is_mixed |= seams.is_grouped
        if len(self._entries) > 1:
            yield Delivery(filtered=self._drop_repeats(runs))
        yield from merged(self._spool, [run for own in runs for run in own])

    def _drop_repeats(self, runs: list[list[Run]]) -> int:
        """Shorten each run that starts with rows of another of its series, and count those rows."""
        latest: dict[Any, tuple[Entry, Run]] = {}
        dropped = 0
        pairs = sorted(
            zip(self._entries, runs, strict=True), key=lambda pair: pair[0].glimpse.start
        )
        for entry, own in pairs:
            later = entry.glimpse
            series = entry.key, later.keys if len(later.keys) == 1 else None
            if len(own) != 1:
                continue
            before, whole = latest.get(series), own[0]
            if before is not None and later.start <= before[0].glimpse.end:
                count = repeated_rows(self._spool, before[1], whole)
                own[0], dropped = whole.without_first(count), dropped + count
                self._doubt_overlap(before[0], entry, count)
            if before is None or later.end >= before[0].glimpse.end:
                latest[series] = entry, whole
        self.is_mixed |= len(latest) > 1
        return dropped

    def _doubt_overlap(self, earlier: Entry, later: Entry, repeats: int) -> None:
        first, second = earlier.glimpse.part.name, later.glimpse.part.name
        if repeats:
            rows = (
                "its first row repeats one"
                if repeats == 1
                else f"its first {repeats:,} rows repeat those"
            )
            text = (
                f"{second}: {rows} of {first}. Repeats are read once, and counted as filtered. "
                'To read all, set source.order to "file".'
            )
            self._doubts.add("repeated_rows", text, later.key, subject=second)
        elif later.glimpse.start < earlier.glimpse.end:
            self.is_mixed = True
            if len(later.glimpse.keys) == 1:
                text = (
                    f"{first} and {second} have different rows for the same key and times, which "
                    "are merged by time. To keep them apart, give each as a source with a label."
                )
                self._doubts.add("overlapping_files", text, subject=second)


class _Seams:
    """Finds where a file that is newest first starts again: at each symbol, or at each page.

    Any other step of its clock, such as a wrap or a bad stamp, is no seam and stays in its place.
    """

    def __init__(self, spool: Spool, is_backward: bool) -> None:
        self._spool, self._is_backward, self._start = spool, is_backward, spool.count
        self._last: Rows | None = None
        self._groups: dict[int, int] | None = {}  # where each key starts, while none comes again
        self._pages: list[int] | None = []  # where time steps up, while that is seldom
        self.is_grouped = False

    def add(self, rows: Rows) -> None:
        if not self._is_backward or "time" not in self._spool.kinds:
            return
        first = self._spool.count - len(rows)
        joined = np.concatenate([rows[:1] if self._last is None else self._last, rows])
        if self._pages is not None:
            times = self._spool.times(joined)
            self._pages += (first + np.flatnonzero(times[1:] > times[:-1])).tolist()
            if len(self._pages) > _MOST_RUNS:
                self._pages = None
        if self._groups is not None and "key" in self._spool.kinds:
            codes = self._spool.field(joined, "key")
            starts = codes[1:] != codes[:-1]
            starts[0] |= self._last is None
            for at in np.flatnonzero(starts).tolist():
                if self._groups.setdefault(int(codes[at + 1]), first + at) != first + at:
                    self._groups = None
                    break
        self._last = rows[-1:].copy()

    def runs(self) -> list[Run]:
        if self._spool.count == self._start:
            return []
        if self._groups and 1 < len(self._groups) <= _MOST_RUNS and self._pages:
            self.is_grouped = True
            return self._between(list(self._groups.values())[1:])
        if self._pages and self._follow_one_another(pages := self._between(self._pages)):
            return pages
        return [Run(self._start, self._spool.count, self._is_backward)]

    def _between(self, seams: list[int]) -> list[Run]:
        return [Run(a, b, True) for a, b in pairwise([self._start, *seams, self._spool.count])]

    def _follow_one_another(self, pages: list[Run]) -> bool:
        """Whether each is later than the one before, as downloads that were joined are."""
        newest = _DATED
        for page in pages:
            first, last = (
                self._spool.times(self._spool.read(page, at, 1))[0] for at in (0, len(page) - 1)
            )
            if len(page) < 2 or first < newest:
                return False
            newest = last
        return True
