"""Fourier transforms: one that a step can run, and the periodogram for reports."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core.checks import Floats
from ..core.step import Fields
from ..native.intrinsics import fma


def params(length: int) -> dict[str, Any]:
    """Twiddle factors for `length` real samples, which is a power of two from 8."""
    half = length // 2
    shifts = 2 * np.arange((half.bit_length() - 1) // 2)[:, None, None]
    turns = np.array([[2], [1], [3]]) * (np.arange(half // 4) >> shifts << shifts) / half
    twiddles = np.exp(-2j * np.pi * turns)  # by stage, output and butterfly
    parting = np.exp(-2j * np.pi * positions(length)[:half] / length)
    return {
        "octaves": float(half.bit_length() - 1),  # not compiled in, so its loop is not unrolled
        "cosines": twiddles.real,
        "sines": twiddles.imag,
        "parting_cosines": parting.real,
        "parting_sines": parting.imag,
    }


def work(length: int) -> dict[str, Any]:
    """Each stage reads one *side* of these arrays and writes the other."""
    return {name: np.zeros((2, length // 2)) for name in ("real", "imaginary")}


def add_power(row: Fields, params: Fields, power: Fields, decay: float, scale: float) -> None:
    """Multiply `power` by `decay`, and add `scale` times the squared magnitudes of a transform.

    The even samples are in `row.real[0]` and the odd ones in `row.imaginary[0]`. They go through
    one complex transform of half their number, and are then parted.

    That transform is in Pease's arrangement, in which every stage is the same loop and so
    vectorises. It leaves the frequencies in bit-reversed order, which `positions` undoes.
    """
    stages = params.cosines.shape[0]
    for pair in range(stages // 2):
        _stage_of_four(row, params, 2 * pair, 0)
        _stage_of_four(row, params, 2 * pair + 1, 1)
    side = stages % 2
    if side:
        _stage_of_four(row, params, stages - 1, 0)
    if row.real.shape[1] > 1 << 2 * stages:
        _last_stage_of_two(row.real, side)
        _last_stage_of_two(row.imaginary, side)
        side = 1 - side
    _add_parted(row, params, side, power, decay, scale)


def _stage_of_four(row: Fields, params: Fields, stage: int, side: int) -> None:
    for i in range(row.real.shape[1] // 4):
        a, b, c, d = _sums_and_differences(row.real, side, i)
        a_i, b_i, c_i, d_i = _sums_and_differences(row.imaginary, side, i)
        _put(row, 1 - side, 4 * i, (a + b, a_i + b_i))
        _put(row, 1 - side, 4 * i + 1, _twiddled(params, stage, 0, i, a - b, a_i - b_i))
        _put(row, 1 - side, 4 * i + 2, _twiddled(params, stage, 1, i, c + d_i, c_i - d))
        _put(row, 1 - side, 4 * i + 3, _twiddled(params, stage, 2, i, c - d_i, c_i + d))


def _sums_and_differences(x: Fields, side: int, i: int) -> tuple[float, float, float, float]:
    """Of the values at `i` in the first and third quarters, and in the second and fourth."""
    quarter = x.shape[1] // 4
    first, second = x[side, i], x[side, i + quarter]
    third, fourth = x[side, i + 2 * quarter], x[side, i + 3 * quarter]
    return first + third, second + fourth, first - third, second - fourth


def _twiddled(
    params: Fields, stage: int, output: int, i: int, real: float, imaginary: float
) -> tuple[float, float]:
    return _times(real, imaginary, params.cosines[stage, output, i], params.sines[stage, output, i])


def _times(real: float, imaginary: float, cosine: float, sine: float) -> tuple[float, float]:
    return fma(real, cosine, -imaginary * sine), fma(real, sine, imaginary * cosine)


def _put(row: Fields, side: int, i: int, value: tuple[float, float]) -> None:
    row.real[side, i], row.imaginary[side, i] = value


def _last_stage_of_two(x: Fields, side: int) -> None:
    half = x.shape[1] // 2
    for i in range(half):
        first, second = x[side, i], x[side, i + half]
        x[1 - side, 2 * i], x[1 - side, 2 * i + 1] = first + second, first - second


def _add_parted(
    row: Fields, params: Fields, side: int, power: Fields, decay: float, scale: float
) -> None:
    """Each frequency is found from itself and its mirror image about half of Nyquist.

    In bit-reversed order the places from 2 to 3, from 4 to 7 and so on are their own mirror images.
    """
    real, imaginary, half = row.real, row.imaginary, len(power) - 1
    power[0] = fma(decay, power[0], scale * (real[side, 0] + imaginary[side, 0]) ** 2)
    power[1] = fma(decay, power[1], scale * _square(real[side, 1], imaginary[side, 1]))
    power[half] = fma(decay, power[half], scale * (real[side, 0] - imaginary[side, 0]) ** 2)
    for octave in range(1, int(params.octaves)):
        first = 1 << octave
        for i in range(first // 2):
            low, high = first + i, 2 * first - 1 - i
            a, a_i = real[side, low], imaginary[side, low]
            b, b_i = real[side, high], imaginary[side, high]
            # Twice the transforms of the even samples and of the odd ones.
            even, even_i = a + b, a_i - b_i
            cosine, sine = params.parting_cosines[low], params.parting_sines[low]
            odd, odd_i = _times(a_i + b_i, b - a, cosine, sine)
            power[low] = fma(decay, power[low], scale / 4 * _square(even + odd, even_i + odd_i))
            power[high] = fma(decay, power[high], scale / 4 * _square(even - odd, even_i - odd_i))


def _square(real: float, imaginary: float) -> float:
    return fma(real, real, imaginary * imaginary)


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
