"""Damaged CSV files made from a seed, and what each of the three readers makes of one."""

import math
import random
from pathlib import Path

from driftline.connectors.errors import DataError, OptionError
from driftline.kernels.native.program import compiled

from .reading import read

TIMES = [
    lambda i: f"{1_700_000_000 + i}",
    lambda i: f"{1_700_000_000 + i / 8:.3f}",
    lambda i: f"{1_700_000_000_000_000_000 + i * 1_000_001}",
    lambda i: f"{i / 100:.2f}",
    lambda i: f"2024-03-04T10:{i // 60:02}:{i % 60:02}.5Z",
    lambda i: f"2024-03-04 10:{i // 60:02}:{i % 60:02}",
]
PIECES = [
    *(bytes([byte]) for byte in b"0159.-+eE,;|\t \"'#%/\r\n\0\x1f\x0b\x0c\x7f\xff:TZ_$"),
    *b"NA nan inf null None 1e999 1e-400 -0 00 1e3 0x1 \\N true time key x".split(),
    *(b'""', b"\n\n", b"\r\n", b"9" * 19, b"0" * 30, b"\n" * 70, b"," * 70, b"\xef\xbb\xbf"),
    *(letter.encode() for letter in "é\N{NO-BREAK SPACE}\N{MINUS SIGN}\x85\u2028\u0661"),
]


def damaged(seed):
    """A table of some layout, in which up to three places are changed."""
    rng = random.Random(seed)
    separator, end, time = (
        rng.choice(",,,;\t| "),
        rng.choice(["\n", "\n", "\r\n"]),
        rng.choice(TIMES),
    )
    names = ["x", *rng.sample(["time", "key", "y", "note"], rng.randint(0, 4))]
    rng.shuffle(names)
    mark = rng.choice(".,") if separator == ";" else "."
    rows = [names]
    for i in range(230):
        x = f"{rng.gauss(0, 100):.{rng.choice([1, 2, 4])}f}".replace(".", mark)
        cells = {"x": x, "time": time(i), "key": rng.choice("AB"), "y": str(i), "note": "ok"}
        rows.append([cells[name] for name in names])
    rows = [[cell.encode() for cell in row] for row in rows]
    for _ in range(rng.randint(1, 3)):
        row = rows[rng.choice([1, -1, rng.randrange(len(rows))])]
        at, piece = rng.randrange(len(row)), b"".join(rng.choices(PIECES, k=rng.randint(0, 2)))
        cut = rng.choice([0, len(row[at]), rng.randint(0, len(row[at]))])
        row[at] = rng.choice([piece, row[at][:cut] + piece + row[at][cut + rng.randint(0, 1) :]])
    return b"".join(separator.encode().join(row) + end.encode() for row in rows)


def answers(seed):
    """What the scanner, polars and the reader of lines give, each with those after it to help."""
    Path("fuzz.csv").write_bytes(damaged(seed))
    return [_answer(2**30, compiled), _answer(2**30, None), _answer(50, None)]


def _answer(most, compiler):
    try:
        got = read("fuzz.csv", "x", most, compiler=compiler)
    except (DataError, OptionError) as error:
        return str(error)
    # Every value that is not finite is a missing sample.
    exact = [x.hex() if math.isfinite(x) else None for x in got.x]
    return got.columns | {"x": exact, "rejects": got.rejects, "doubts": got.doubts}
