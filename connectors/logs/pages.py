"""The rows on the leaves of a SQLite file, found without the tree that leads to them.

SQLite gives up on a file that is cut short or damaged, and the pages that lead to a leaf may have
been written long after it. The layout is that of https://www.sqlite.org/fileformat2.html.
"""

import struct
from collections.abc import Iterator

import numpy as np

from .base import Damage, Limits, text
from .walking import Window

Cell = int | str | bytes | None
_LEAF = 13
_HEADER_BYTES = 100
_INTEGER_BYTES = {1: 1, 2: 2, 3: 3, 4: 4, 5: 6, 6: 8, 7: 8}  # a float is read as an integer too


def page_size(window: Window) -> int:
    """0 if the header gives none that can be right."""
    size = int.from_bytes(window.get(16, 18))
    size = 2**16 if size == 1 else size
    return size if size >= 512 and size.bit_count() == 1 and window.size >= _HEADER_BYTES else 0


def is_cut(window: Window) -> bool:
    size, pages = page_size(window), int.from_bytes(window.get(28, 32))
    return not size or window.size % size > 0 or window.size < pages * size


def leaves(window: Window, limits: Limits) -> list[int]:
    """The places of the whole leaves of all tables, in the order of their rows."""
    size, places, middles = page_size(window), [], []
    for place in range(size, window.size - size + 1, size) if size else ():
        limits.check_stop()
        if (page := window.get(place, place + size))[0] == _LEAF and any(page[3:5]):
            numbers = sorted(_varint(page, _varint(page, at)[1])[0] for at in _row_places(page))
            places.append(place)
            known = [number for number in numbers if 0 < number < 2**63] or [0]
            middles.append(known[len(known) // 2])  # since any one may be damaged
    return [places[i] for i in np.argsort(middles, kind="stable")]


def rows(window: Window, places: list[int], damage: Damage) -> Iterator[tuple[int, list[Cell]]]:
    """The number and cells of each row on some leaves."""
    size = page_size(window)
    usable = size - int.from_bytes(window.get(20, 21))
    for place in places:
        page = window.get(place, place + size)
        is_after_damage = False
        for at in _row_places(page):
            length, at = _varint(page, at)
            number, at = _varint(page, at)
            payload = _payload(window, page[:usable], at, length, size)
            cells = _cells(payload or b"")
            # Rows fill a page from its end, so damage to one may have begun within the next.
            if cells and not is_after_damage:
                yield number, cells
            is_after_damage = not cells and (payload is not None or not damage.ending)
            if is_after_damage:
                damage.note(place)


def _row_places(page: bytes) -> tuple[int, ...]:
    count = min(int.from_bytes(page[3:5]), len(page) // 2 - 4)
    return struct.unpack_from(f">{count}H", page, 8)


def _payload(window: Window, page: bytes, at: int, length: int, size: int) -> bytes | None:
    """A row's bytes, which may go on through other pages. None if those are not in the file."""
    usable = len(page)
    if length <= usable - 35:
        return page[at : at + length] if at + length <= usable else b""
    if length > window.size:
        return None
    least = (usable - 12) * 32 // 255 - 23
    here = least + (length - least) % (usable - 4)
    here = here if here <= usable - 35 else least
    pieces, following = [page[at : at + here]], int.from_bytes(page[at + here : at + here + 4])
    for left in range(length - here, 0, 4 - usable):
        if not 0 < following * size <= window.size:
            return None
        more = window.get((following - 1) * size, following * size)
        pieces.append(more[4:usable][:left])
        following = int.from_bytes(more[:4])
    return b"".join(pieces)


def _cells(payload: bytes) -> list[Cell]:
    """The cells of a row, or none if it is malformed."""
    cells: list[Cell] = []
    header_end, at = _varint(payload, 0)
    start = header_end
    while at < min(header_end, len(payload)):
        kind, at = _varint(payload, at)
        end = start + ((kind - 12) // 2 if kind >= 12 else _INTEGER_BYTES.get(kind, 0))
        data, start = payload[start:end], end
        if kind >= 12:
            cells.append(text(data) if kind % 2 else data)
        else:
            cells.append(int.from_bytes(data, signed=True) + (kind == 9) if kind else None)
    return cells if start == len(payload) else []


def _varint(data: bytes, at: int) -> tuple[int, int]:
    """A number of seven bits to the byte, and the place after it."""
    value = 0
    for count, byte in enumerate(data[at : at + 9], 1):
        value = value << 8 | byte if count == 9 else value << 7 | byte & 0x7F
        if byte < 0x80 or count == 9:
            return value, at + count
    return 0, len(data)
