"""Fourier transforms: one that a step can run, and the periodogram for reports."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core.checks import Floats
from ..core.step import Fields


def params(length: int) -> dict[str, Any]:
    """Twiddle factors for each stage of a transform whose length is a power of two."""
    stage = np.arange(length.bit_length() - 1)[:, None]
    angle = -2 * np.pi * (np.arange(length // 2) >> stage << stage) / length
    return {"cosines": np.cos(angle), "sines": np.sin(angle)}


def work(length: int) -> dict[str, Any]:
    return {name: np.zeros(length) for name in ("real", "imaginary", "real_next", "imaginary_next")}


def add_power(row: Fields, params: Fields, power: Fields, scale: float) -> None:
    """Transform `row.real`, and add `scale` times its squared magnitudes to `power`.

    This is Pease's arrangement, in which every stage is the same loop and so vectorises. It leaves
    the frequencies in bit-reversed order; `positions` undoes that when a report is made.
    """
    stages, half = params.cosines.shape
    for i in range(2 * half):
        row.imaginary[i] = 0.0
    for pair in range(stages // 2):
        _stage(params, 2 * pair, row.real, row.imaginary, row.real_next, row.imaginary_next)
        _stage(params, 2 * pair + 1, row.real_next, row.imaginary_next, row.real, row.imaginary)
    if stages % 2:
        _stage(params, stages - 1, row.real, row.imaginary, row.real_next, row.imaginary_next)
        _add_squares(row.real_next, row.imaginary_next, power, scale)
    else:
        _add_squares(row.real, row.imaginary, power, scale)


def _stage(
    params: Fields,
    stage: int,
    real: Fields,
    imaginary: Fields,
    real_next: Fields,
    imaginary_next: Fields,
) -> None:
    half = params.cosines.shape[1]
    for i in range(half):
        a, b, c, d = real[i], imaginary[i], real[i + half], imaginary[i + half]
        cosine, sine = params.cosines[stage, i], params.sines[stage, i]
        real_next[2 * i], imaginary_next[2 * i] = a + c, b + d
        real_next[2 * i + 1] = (a - c) * cosine - (b - d) * sine
        imaginary_next[2 * i + 1] = (a - c) * sine + (b - d) * cosine


def _add_squares(real: Fields, imaginary: Fields, power: Fields, scale: float) -> None:
    # Frequencies below Nyquist are at the even places. The rest mirror them, but for Nyquist.
    half = len(power) - 1
    for i in range(half):
        power[i] += scale * (real[2 * i] ** 2 + imaginary[2 * i] ** 2)
    power[half] += scale * real[1] ** 2


def positions(length: int) -> NDArray[np.int64]:
    """Where `add_power` puts each frequency from zero to Nyquist."""
    order = np.zeros(1, np.int64)
    while len(order) < length // 2:
        order = np.concatenate([2 * order, 2 * order + 1])
    return np.append(order, length // 2)


def periodogram(x: Floats) -> Floats:
    """|DFT|² / n at the Fourier frequencies strictly between zero and Nyquist.

    Missing samples are taken to equal the mean.
    """
    centred = x - np.nanmean(x)
    centred[np.isnan(centred)] = 0.0
    power: Floats = abs(np.fft.rfft(centred)[1 : (len(x) + 1) // 2]) ** 2 / len(x)
    return power
