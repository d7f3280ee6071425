"""Sums over pairs of samples, kept about a pivot so that large offsets cost no digits.

For pairs (a, b) and a pivot p, the moments are (p, count, Σ (a-p) + (b-p), Σ (a-p)(b-p)).
Pairs (x, x) give a mean and a variance; pairs (x[t], x[t-k]) give an autocovariance.
"""

import math

import numpy as np

from ..native.intrinsics import fma, rarely
from .checks import Floats
from .step import Fields

Moments = tuple[float, float, float, float]
PIVOT, COUNT, SUM, PRODUCT = range(4)
EMPTY: Moments = (0.0, 0.0, 0.0, 0.0)


def load(table: Fields, i: int) -> Moments:
    return table[i, PIVOT], table[i, COUNT], table[i, SUM], table[i, PRODUCT]


def store(table: Fields, i: int, moments: Moments) -> None:
    table[i, PIVOT], table[i, COUNT], table[i, SUM], table[i, PRODUCT] = moments


def add(moments: Moments, a: float, b: float, forgetting: float) -> Moments:
    """Age the sums and add a pair, unless part of it is missing."""
    pivot, count, total, product = moments
    if rarely(math.isnan(a + b)):
        return pivot, forgetting * count, forgetting * total, forgetting * product
    if rarely(not count > 0.0):
        pivot = a
    return add_usual((pivot, count, total, product), a, b, forgetting)


def add_usual(moments: Moments, a: float, b: float, forgetting: float) -> Moments:
    """`add`, for a pair that is known to be whole and not the first."""
    pivot, count, total, product = moments
    a, b = a - pivot, b - pivot
    return (
        pivot,
        fma(forgetting, count, 1.0),
        fma(forgetting, total, a + b),
        fma(forgetting, product, a * b),
    )


def of_whole(samples: Fields) -> Moments:
    """The moments of pairs (x, x) for a multiple of four samples; NaN if one is missing."""
    pivot, total, product = samples[0], 0.0, 0.0
    for i in range(0, len(samples), 4):  # so that the sums are waited for a quarter as often
        a, b = samples[i] - pivot, samples[i + 1] - pivot
        c, d = samples[i + 2] - pivot, samples[i + 3] - pivot
        total += (a + c) + (b + d)
        product += fma(a, a, c * c) + fma(b, b, d * d)
    return pivot, float(len(samples)), 2 * total, product


def about(moments: Moments, pivot: float) -> Moments:
    """The same sums about another pivot."""
    old, count, total, product = moments
    shift = pivot - old
    halfway = fma(-shift, count, total)
    return pivot, count, fma(-shift, count, halfway), fma(-shift, halfway, product)


def merge(first: Moments, second: Moments) -> Moments:
    return _added(first, about(second, first[PIVOT])) if first[COUNT] > 0.0 else second


def _added(first: Moments, second: Moments) -> Moments:
    """`merge`, for sums about the same pivot."""
    pivot, count, total, product = first
    return pivot, count + second[COUNT], total + second[SUM], product + second[PRODUCT]


def mean(moments: Moments) -> float:
    return moments[PIVOT] + 0.5 * moments[SUM] / moments[COUNT]


def centred_product(moments: Moments, squares: Moments) -> float:
    """Σ (a - mean)(b - mean), where the mean is that of `squares` and is never rounded."""
    _, count, total, product = moments
    shift = (squares[PIVOT] - moments[PIVOT]) + 0.5 * squares[SUM] / squares[COUNT]
    return product - shift * (total - shift * count)


def variance(squares: Moments, freedom: float) -> float:
    """Σ (x - mean)² / freedom, in one division."""
    _, count, total, product = squares
    return max(fma(count, product, -0.25 * total * total), 0.0) / (count * freedom)


def window(length: int) -> Floats:
    """Starting state for `slide`, over `length` pairs."""
    return np.zeros((length + 1, 4))


def slide(table: Fields, position: int, a: float, b: float) -> Moments:
    """Add a pair at `position` of a ring, and return the moments of the pairs in the window.

    Nothing is ever subtracted, so a value that has left the window leaves no rounding error.
    Rows before `position` hold the pairs of this lap and the last row their moments; the rows
    between hold moments of what remains of the previous lap, computed backwards when it ended.
    Both are about the last pair of that lap, which stays in the window until this one ends.
    """
    length = table.shape[0] - 1
    table[position, 0], table[position, 1] = a, b
    recent = load(table, length)
    if rarely(position + 1 == length):
        return _end_lap(table, recent[COUNT] == length - 1 and not math.isnan(a + b))
    older = load(table, position + 1)
    shares_pivot = older[PIVOT] == recent[PIVOT] and older[COUNT] > 0.0
    if rarely(math.isnan(a) or math.isnan(b)) or rarely(not shares_pivot):
        recent = add(recent, a, b, 1.0)
        store(table, length, recent)
        return merge(recent, older)
    return slide_usual(table, position, a, b)


def slide_usual(table: Fields, position: int, a: float, b: float) -> Moments:
    """`slide`, for a whole pair that does not end the lap, and sums that share their pivot."""
    length = table.shape[0] - 1
    recent, older = add_usual(load(table, length), a, b, 1.0), load(table, position + 1)
    table[position, 0], table[position, 1] = a, b
    _, table[length, COUNT], table[length, SUM], table[length, PRODUCT] = recent
    return _added(recent, older)


def _end_lap(table: Fields, is_whole: bool) -> Moments:
    """Replace each pair with the moments of it and all later ones, and return those of all."""
    length = table.shape[0] - 1
    last = table[length - 1, 0], table[length - 1, 1]
    # A missing pair is no pivot, and NaN equals none.
    pivot = math.nan if math.isnan(last[0] + last[1]) else last[0]
    if is_whole:  # the same, with no tests
        remaining = pivot, 0.0, 0.0, 0.0
        for i in range(length - 1, -1, -1):
            remaining = add_usual(remaining, table[i, 0], table[i, 1], 1.0)
            store(table, i, remaining)
    else:
        remaining = EMPTY
        for i in range(length - 1, -1, -1):
            remaining = add(remaining, table[i, 0], table[i, 1], 1.0)
            store(table, i, remaining)
    store(table, length, (pivot, 0.0, 0.0, 0.0))
    return remaining


def in_window(table: Floats, position: int) -> Moments:
    """What `slide` last returned, to rounding, given the position that comes next."""
    return merge(load(table, len(table) - 1), load(table, position))
