"""Reading a source to its end, with no graph."""

import contextlib
from types import SimpleNamespace

import numpy as np

from driftline.connectors.batch import Batch
from driftline.connectors.control import Control
from driftline.connectors.options import SourceOptions, parse
from driftline.connectors.parsing.names import Request
from driftline.connectors.sources.intake import Intake


class Reading(contextlib.AbstractContextManager):
    def __init__(self, uris, wanted, position=None, compiler=None, **options):
        self.notes, self.rejects, self.lost, self.batches = [], [], 0, []
        uris = uris if isinstance(uris, list) else [uris]
        sources = [parse(SourceOptions, {"uri": str(uri), **options}) for uri in uris]
        self.filtered = 0
        self.control = control = Control(self.notes.append)
        control.compiler = compiler
        self.intake = Intake(sources, Request(tuple(wanted.split())), control)
        try:
            self.intake.open(position)
        except BaseException:
            self.intake.close()
            raise

    def step(self, most=2**30):
        delivery = self.intake.read(most, 0.02)
        if delivery is not None:
            self.batches.append(delivery.batch)
            self.rejects += delivery.rejects
            self.lost += delivery.lost
            self.filtered += delivery.filtered
        return delivery is not None

    def until(self, condition):
        while not condition():
            assert self.step(), "the source ended first"
        return self.result()

    def take(self, rows):
        """Read until that many rows have come, or been rejected."""
        return self.until(lambda: sum(map(len, self.batches)) + len(self.rejects) >= rows)

    def to_end(self, most=2**30):
        while self.step(most):
            pass
        return self.result()

    def result(self):
        batch = Batch.join([b for b in (self.intake.columns, *self.batches) if b is not None])
        columns = {name: column.tolist() for name, column in batch.columns.items()}
        causes = [f"{reject.place}: {reject.cause}" for reject in self.rejects]
        extra = {"notes": " ".join(self.notes), "lost": self.lost, "present": batch.present}
        doubts = self.control.doubts.listed()
        extra |= {"doubts": doubts, "kinds": [doubt["kind"] for doubt in doubts]}
        extra |= {"filtered": self.filtered, "converter": self.intake.feeds[0].source.converter}
        return SimpleNamespace(**columns, columns=columns, rejects=causes, **extra)

    def __exit__(self, *_):
        self.intake.close()


def read(uris, wanted, most=2**30, **options):
    """Columns as lists, with times in nanoseconds; `rejects`, `doubts`, their `kinds` and more."""
    with Reading(uris, wanted, **options) as reading:
        return reading.to_end(most)


def table(header, starts):
    """CSV whose rows begin with the given cells, and end with a 1."""
    return header + "\n" + "".join(f"{start},1\n" for start in starts)


def nanoseconds(moment):
    return int(np.datetime64(moment, "ns").astype(np.int64))
