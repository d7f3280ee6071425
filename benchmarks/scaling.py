"""Nanoseconds for a sample, against the length of a stream, its kind, and the size of a model."""

import sys
from collections.abc import Callable, Iterable

import numpy as np

from driftline.kernels import ACF, AR, EWMA, GARCH, Allan, HoltWinters, Kalman, Kernel
from graphs import processing
from measure import Size, figure, timer
from workloads import returns, ticks

SIZE = Size("--tiny" in sys.argv)
BLOCK = SIZE(100_000)
KERNELS = [
    EWMA(alpha=0.1),
    ACF(32, forgetting=0.999),
    AR(4, forgetting=0.999),
    GARCH(),
    HoltWinters(0.3, 0.1, 0.2, period=12),
    Kalman(1, 1, 0.1, 1),
    Allan(100.0),
]


def once(kernel: Kernel, x: np.ndarray) -> float:
    return timer(lambda: kernel.update_many(x, outputs=kernel.outputs[:1]), len(x))()


def cost(kernel: Kernel, x: np.ndarray) -> str:
    return figure(min(once(kernel, x) for _ in range(9)))


def row(*cells: object) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def header(*titles: str) -> None:
    print()
    row(*titles)
    print("|---" * len(titles) + "|")


def growing(name: str, sizes: Iterable[int], measure: Callable[[int], str]) -> None:
    row(name, ", ".join(f"{size:,}: {measure(size)}" for size in sizes))


noise = returns(BLOCK)
header("Kernel", "After 1e5 samples", "After 1e8", "Then flat", "Then decaying")
for kernel in KERNELS:
    kernel.update_many(noise[:0], outputs=kernel.outputs[:1])
    young = kernel.copy()
    for _ in range(SIZE(1000, 2)):
        kernel.update_many(noise, outputs=kernel.outputs[:1])
    decaying = noise * np.geomspace(1e-280, 1e-323, BLOCK)  # through the subnormal numbers
    # In turns, since the machine's own speed drifts.
    turns = np.min([[once(one, noise) for one in (young.copy(), kernel)] for _ in range(9)], axis=0)
    later = [cost(kernel, x) for x in (np.zeros(BLOCK), decaying)]
    row(type(kernel).__name__, *map(figure, turns), *later)

header("Growth with", "Size: ns")
growing("ACF lags", (8, 32, 128, 512), lambda lags: cost(ACF(lags), noise))
growing("AR order", (2, 4, 8, 16, 32), lambda order: cost(AR(order), noise))
growing(
    "Keys of the graph",
    (1, 100, 5000, SIZE(100_000)),
    lambda keys: figure(processing(ticks(SIZE(4_000_000), keys))()),
)
