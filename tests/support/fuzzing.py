"""Random cells and conditions, with checks of what is made of them.

`python -m support.fuzzing times 120`, from the tests' folder, runs one check for that many seconds.
"""

import itertools
import math
import random
import sys
import tempfile
import time
from pathlib import Path
from unittest import mock

from driftline.connectors.errors import DataError, OptionError
from driftline.connectors.formats import delimited
from driftline.kernels.native.program import compiled

from .reading import read

TIMES = [
    lambda i: f"{1_700_000_000 + i / 8:.3f}",
    lambda i: f"{1_700_000_000_000 + i}",
    lambda i: f"{1_700_000_000_000_000 + 7 * i}",
    lambda i: f"{1_700_000_000_000_000_000 + i}",
    lambda i: f"{i / 200 - 0.5:.3f}",
    lambda i: f"{5000 * i}",
    lambda i: f"{45_446.5 + i / 86_400:.8f}",
    lambda i: f"{1959 + i / 12:.4f}",
    lambda i: f"{2000 + i // 12}{1 + i % 12:02}15",
    lambda i: f"9{i // 60:02}{i % 60:02}.5",
    lambda i: f"2024-03-10 0{1 + i // 120}:{i // 2 % 60:02}:00.25",
    lambda i: f"2024-11-03T01:{i % 60:02}:00-04:00",
    lambda i: f"2024-11-03T01:{i % 60:02}:00Z",
    lambda i: f"2024-11-03 01:{i % 60:02} America/New_York",
    lambda i: f"Mon Jun 03 2024 08:{i % 60:02}:00 GMT-0400 (Eastern Daylight Time)",
    lambda i: f"13.03.24 08:{i % 60:02} CST",
    lambda i: f"23:{i % 60:02}:59.5",
]
TIME_OPTIONS = [
    *[{}] * 6,
    *({"time_zone": zone} for zone in ("America/New_York", "Pacific/Apia", "Asia/Kolkata")),
    *({"time_unit": unit} for unit in ("s", "ms", "ns", "d")),
    *({"time_format": f} for f in ("spreadsheet", "years", "number", "%H%M%S", "%Y%m%d", "%j %z")),
]
NUMBERS = ["1.5", "-20", "1e-3", "$1,234.50", "(7.25)", "1.234,5 €", "12,5", "₹1,23,456", "3 USD"]
CONDITIONS = [
    "side == 'buy' and x >= 1.5",
    "not (n in (1, 2) || `side` != sell) AND 0 < x <= 9",
    "time between 22:13:20 and '2023-11-14 22:14' or n is not null",
    "n = x or key > side or time > 1700000003 or !n",
]
PIECES = [
    *"0159 .,:-+/()[]$€−eETZ_'`%\t\0٣²é",
    *("00", "60", "99", "24", "9999", "0001", "e400", "e-400", "nan", "inf", "NA", "UTC", "IST"),
    *(" XYZT", " Europe/Nowhere", "+23:59", "+24:00", "pm", "USD", "kr", "1" * 30),
]
WORDS = [
    *("and", "or", "not", "in", "is", "between", "null", "true", "==", "!=", "<", ">=", "(", ")"),
    *("side", "key", "time", "x", "n", "`9`", "'buy'", '"x"', "1e999", "9:99", "0001-01-01", ","),
]


def damaged(text, rng, pieces=PIECES):
    for _ in range(rng.choice([1, 1, 2, 4])):
        start = rng.randint(0, len(text))
        end = rng.choice([start, start + 1, start + 3, len(text)])
        piece = rng.choice([*pieces, "", ""]) * rng.choice([*[1] * 30, 3, 20_000])
        text = text[:start] + piece + text[end:]
    return text


def assert_readers_agree(folder, lines, **options):
    """The three CSV readers give the same rows, rejects and doubts, or the same clear error."""
    path = folder / "fuzzed.csv"
    path.write_text("".join(";".join(line) + "\n" for line in lines))
    found = []
    for most, compiler in [(150, None), (200, None), (200, compiled)]:
        try:
            with mock.patch.object(delimited, "_WORTH_COMPILING", 1):
                got = read(path, "x", most, compiler=compiler, separator=";", **options)
        except (OptionError, DataError) as error:
            found.append(str(error))
            continue
        got.columns["x"] = [x.hex() if math.isfinite(x) else None for x in got.x]
        found.append((got.columns, got.rejects, sorted(map(str, got.doubts)), got.filtered))
    assert found[0] == found[1] == found[2]


def check_times(rng, folder):
    write, rows = rng.choice(TIMES), rng.choice([1, 6, 200, 200, 400])
    cells = [write(i) for i in range(rows)]
    if rng.random() < 0.3:
        change, other = rng.choice([200, rng.randrange(rows)]), rng.choice(TIMES)
        cells[change:] = [other(i) for i in range(change, rows)]
    for row in rng.sample(range(rows), min(rows, rng.choice([0, 1, 1, 3]))):
        cells[row] = rng.choice([damaged(cells[row], rng)] * 5 + ["0"])
    title = rng.choice(["time", "time", "date", "time (ms)", "time;x;local_time", "date;x;time"])
    if ";" in title:
        other = rng.choice(TIMES)
        lines = [[title], *([cell, "1", other(i)] for i, cell in enumerate(cells))]
    else:
        lines = [[title, "x"], *([cell, "1"] for cell in cells)]
    assert_readers_agree(folder, lines, **rng.choice(TIME_OPTIONS))


def check_numbers(rng, folder):
    cells = [rng.choice([*NUMBERS, "1.5", "1.5", "12,5"])] * rng.choice([1, 200, 200])
    for row in rng.sample(range(len(cells)), min(len(cells), rng.choice([1, 1, 3]))):
        cells[row] = damaged(rng.choice([cells[row], rng.choice(NUMBERS)]), rng)
    options = rng.choice([{}, {}, {"decimal": ","}, {"decimal": "."}, {"missing": "-20,kr"}])
    assert_readers_agree(folder, [["n", "x"], *(["1", cell] for cell in cells)], **options)


def check_conditions(rng, folder):
    where = rng.choice(CONDITIONS)
    if rng.random() < 0.3:
        where = damaged(where, rng)
    else:
        words = where.split()
        for _ in range(rng.randrange(3)):
            words[rng.randrange(len(words))] = rng.choice(WORDS)
        where = " ".join(words)
    lines = [
        [
            f"{1_700_000_000 + i}",
            "AB"[i % 2],
            f"{i % 11}.5",
            rng.choice(["buy", "sell"]),
            f"{i % 4}",
        ]
        for i in range(200)
    ]
    line, column = rng.choice(lines), rng.randrange(5)
    line[column] = rng.choice([damaged(line[column], rng), "", "NA", " buy ", "1.0", "inf"])
    options = rng.choice([{}, {}, {"rate": 10}, {"time_zone": "Asia/Tokyo"}])
    assert_readers_agree(folder, [["time;key;x;side;n"], *lines], where=where, **options)


CHECKS = {"times": check_times, "numbers": check_numbers, "conditions": check_conditions}

if __name__ == "__main__":
    end, longest = time.monotonic() + float(sys.argv[2]), (0, 0)
    with tempfile.TemporaryDirectory() as scratch:
        for seed in itertools.count(int(sys.argv[3]) if sys.argv[3:] else 0):
            if (start := time.monotonic()) > end:
                break
            try:
                CHECKS[sys.argv[1]](random.Random(seed), Path(scratch))
            except Exception as error:
                print(f"seed {seed}: {error!r:.200}")
            longest = max(longest, (time.monotonic() - start, seed))
    print(f"up to seed {seed}; the longest took {longest[0]:.1f} s, with seed {longest[1]}")
