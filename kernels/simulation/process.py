"""A process, and a stream of its samples."""

import functools
import inspect
import itertools
from collections.abc import Callable, Iterator
from typing import Any, ParamSpec

import numpy as np

from ..core import checks
from ..core.checks import Floats

BLOCK = 8192
Blocks = Iterator[Floats]
Source = Callable[[np.random.Generator], Blocks]
"""Starts an endless series. Its blocks take no notice of requests, so neither do its samples."""

_P = ParamSpec("_P")


class Stream:
    """One realisation of a process. The samples are the same however they are taken."""

    def __init__(self, blocks: Blocks) -> None:
        self._blocks, self._rest = blocks, np.zeros(0)

    def take(self, rows: int) -> Floats:
        """The next samples."""
        samples, filled = np.empty(checks.whole("rows", rows, least=0, most=2**40)), 0
        while filled < rows:
            if not len(self._rest):
                self._rest = next(self._blocks)
            part, self._rest = self._rest[: rows - filled], self._rest[rows - filled :]
            samples[filled : filled + len(part)] = part
            filled += len(part)
        return samples


class Process:
    """A recipe for a random series. Adding two gives the sum of independent series.

    >>> from driftline.kernels.simulation import drift, white
    >>> process = drift(slope=2.0, start=1.0) + white(sigma=1e-6)
    >>> stream = process.stream(seed=1)
    >>> stream.take(2).round(3), stream.take(1).round(3)
    (array([1., 3.]), array([5.]))
    """

    def __init__(self, sources: tuple[Source, ...], text: str) -> None:
        self._sources, self._text = sources, text

    def stream(self, seed: int = 0) -> Stream:
        """Start a realisation. A seed gives the same one each time, with the same NumPy."""
        seed = checks.whole("seed", seed, least=0, most=2**64 - 1)
        return Stream(self._blocks(np.random.default_rng(seed)))

    def sample(self, rows: int, seed: int = 0) -> Floats:
        """The first samples of `stream(seed)`."""
        return self.stream(seed).take(rows)

    def __add__(self, other: "Process") -> "Process":
        if not isinstance(other, Process):
            return NotImplemented
        return Process(self._sources + other._sources, f"{self._text} + {other._text}")

    def __repr__(self) -> str:
        return self._text

    def _blocks(self, rng: np.random.Generator) -> Blocks:
        # Each term has its own generator, so that adding one leaves those before it as they were.
        own = zip(self._sources, rng.spawn(len(self._sources)), strict=True)
        streams = [Stream(source(generator)) for source, generator in own]
        while True:
            yield functools.reduce(np.add, (stream.take(BLOCK) for stream in streams))


def recipe(make: Callable[_P, Source]) -> Callable[_P, Process]:
    """Turn a function that checks parameters and returns a source into one that names it too."""
    signature = inspect.signature(make)

    @functools.wraps(make)
    def build(*args: _P.args, **kwargs: _P.kwargs) -> Process:
        source = make(*args, **kwargs)
        given = signature.bind(*args, **kwargs).arguments
        plain = {k: v.tolist() if hasattr(v, "tolist") else v for k, v in given.items()}
        listed = ", ".join(f"{name}={value!r}" for name, value in plain.items())
        return Process((source,), f"{make.__name__}({listed})")

    vars(build)["__signature__"] = signature.replace(return_annotation=Process)
    return build


def normal(rng: np.random.Generator, sigma: float) -> Blocks:
    return (sigma * rng.standard_normal(BLOCK) for _ in itertools.count())


def filtered(blocks: Blocks, numerator: Any, denominator: Any, memory: Any = None) -> Blocks:
    """Pass blocks through a rational filter, from rest unless given SciPy's `zi`."""
    from scipy.signal import lfilter

    if memory is None:
        memory = np.zeros(max(len(numerator), len(denominator)) - 1)
    for block in blocks:
        result, memory = lfilter(numerator, denominator, block, zi=memory)
        yield result


def deviation(sigma: float) -> float:
    return checks.number("sigma", sigma, "[0, 1e100)")
