"""Trade ids as numbers, whether they were written as integers, text or UUIDs.

An id first becomes a word of 64 bits: its own value if it is up to 19 digits, and otherwise a
digest of its bytes. A decoder may deliver those words. They are then folded to fit a float, so
that ids travel like any other column. An integer below 2**52 stays as it is.
"""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .cells import as_list

Words = NDArray[np.int64]
NO_ID = -1
MOST_DIGITS, MOST_BYTES = 19, 128  # anything longer than the second is no id
GOLDEN = 0x9E3779B97F4A7C15 - 2**64
_BITS = 52
_CACHED_ROWS = 2048  # so that the arrays of each step stay in the cache
_RETURN, _ZERO = b"\r0"
_MISSING = ("NA", "N/A", "null", "NULL", "None", "nan", "NaN", "-", "-1")


def column(cells: Any) -> Any:
    """A float for each id, and NaN where there is none."""
    if isinstance(cells, list) and len(cells) == 1 and type(cells[0]) is int:  # as a feed's are
        if 0 <= cells[0] < 2**_BITS:
            return np.array(cells, np.float64)
    if isinstance(cells, np.ndarray) and cells.dtype.kind == "f":
        exact = 2.0 ** (np.finfo(cells.dtype).nmant + 1)  # beyond it, two ids may have become one
        numbers = cells.astype(np.float64)
        numbers[np.abs(numbers) >= exact] = np.nan
        return numbers
    is_whole = isinstance(cells, np.ndarray) and cells.dtype.kind in "iu"
    words = cells.astype(np.int64, copy=False) if is_whole else words_of(as_list(cells))
    if not len(words) or words.view(np.uint64).max() < 2**_BITS:
        return words.astype(np.float64)
    numbers = ((words ^ (words >> _BITS) * GOLDEN) & (2**_BITS - 1)).astype(np.float64)
    numbers[(words == _missing_words()).any(axis=0)] = np.nan
    return numbers


def words_of(cells: Sequence[Any]) -> Words:
    """The word of each of some cells of any type."""
    if set(map(type, cells)) == {int} and 0 <= min(cells) <= max(cells) < 2**63:
        return np.array(cells, np.int64)
    words, texts = np.full(len(cells), NO_ID), {}
    for row, cell in enumerate(cells):
        text = _spelling(cell)
        is_stored = type(cell) is int and -(2**63) <= cell < 2**64  # as an array could hold it
        if is_stored or (text.isdigit() and len(text) <= MOST_DIGITS):
            words[row] = (int(text) + 2**63) % 2**64 - 2**63
        elif 0 < len(text) <= MOST_BYTES:
            texts[row] = text
    if texts:
        words[list(texts)] = digests(np.array(list(texts.values()), bytes))
    return words


def words_of_strings(strings: Any) -> Words:
    """The same for a polars series of strings, all at once."""
    from ..frames import pl

    strings = strings.fill_null("")
    sizes, numbers = strings.str.len_bytes().to_numpy(), strings.cast(pl.UInt64, strict=False)
    is_number = (sizes <= MOST_DIGITS) & numbers.is_not_null().to_numpy()
    if is_number.any():
        is_number &= ~strings.str.starts_with("+").to_numpy()
    words: Words = np.where(is_number, numbers.fill_null(0).to_numpy().view(np.int64), NO_ID)
    if (is_text := ~is_number & (sizes > 0) & (sizes <= MOST_BYTES)).any():
        texts, width = strings.filter(is_text), int(sizes[is_text].max())
        if sizes[is_text].min() < width:
            texts = texts.str.pad_end(width, "\0")
        if not (joined := texts.str.join("").item()).isascii():
            return words_of(strings.to_list())
        words[is_text] = digests(np.frombuffer(joined.encode(), f"S{width}"))
    return words


def word_at(text: Any, start: int, separator: int) -> tuple[int, int]:
    """The same for a compiled pass over lines: where a field ends, and its word."""
    at, word = start, 0
    while _ZERO <= text[at] <= _ZERO + 9:
        word, at = 10 * word + (text[at] & 15), at + 1
    digits = at - start
    while text[at] != separator and text[at] > _RETURN:
        at += 1
    if not 0 < at - start <= MOST_BYTES:
        return at, NO_ID
    if digits == at - start <= MOST_DIGITS:
        return at, word
    word = 0
    for place in range((at - start + 7) // 8):
        piece, first = 0, start + 8 * place
        for byte in range(min(at - first, 8)):
            piece |= int(text[first + byte]) << (8 * byte)
        word += stirred(piece, place)
    return at, word


def digests(texts: NDArray[np.bytes_]) -> Words:
    """The words of ids that are not plain integers."""
    width = -(-texts.itemsize // 8)
    pieces = texts.astype(f"S{8 * width}", copy=False).view("<i8").reshape(len(texts), width)
    words: Words = np.empty(len(texts), np.int64)
    for start in range(0, len(texts), _CACHED_ROWS):
        rows = slice(start, start + _CACHED_ROWS)
        words[rows] = stirred(pieces[rows].T.copy(), np.arange(width)[:, None]).sum(axis=0)
    return words


def stirred(piece: Any, place: Any) -> Any:
    """What eight bytes of an id add to its digest. Padding adds nothing."""
    mixed = (piece ^ (piece >> 32)) * GOLDEN * (2 * place + 1)
    mixed = (mixed ^ (mixed >> 29)) * GOLDEN
    return mixed ^ (mixed >> 32)


def _spelling(cell: Any) -> bytes:
    if isinstance(cell, float):
        cell = int(cell) if cell.is_integer() and abs(cell) < 2**53 else None
    if cell is None or isinstance(cell, list | dict):
        return b""
    return cell if isinstance(cell, bytes) else str(cell).encode(errors="surrogatepass")


@cache
def _missing_words() -> Words:
    return np.append(words_of(_MISSING), NO_ID)[:, None]
