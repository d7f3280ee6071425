"""The compiled pass over plain lines gives what reading them one by one does."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from driftline.connectors.formats import delimited, scanning
from driftline.connectors.sources import streams
from driftline.kernels.native.program import compiled
from support import damaged_csv
from support.reading import read

DECIMAL = st.from_regex(r"-?[0-9]{0,20}(\.[0-9]{0,20})?", fullmatch=True)
ODD = st.sampled_from(
    [
        *["-", ".", "NA", "1e3", "+1", "1.2.3", "é", "#", "%1", "\r", "time", "key", "x"],
        " 1",
        "1 ",
        '"1"',
        "1,2",
        "a\0",
    ]
)
CELL = DECIMAL | ODD | st.text("AB/", max_size=18)
USUAL = ["1.5", "A", "2.5", "note"]


@pytest.fixture
def scanned(monkeypatch):
    """Gains an entry for each block that is offered: whether it was taken."""
    taken, scan = [], scanning.Scanner.read

    def noting(*arguments):
        taken.append((cells := scan(*arguments)) is not None)
        return cells

    monkeypatch.setattr(scanning.Scanner, "read", noting)
    monkeypatch.setattr(delimited, "_WORTH_COMPILING", 1)
    return taken


def assert_alike(path, **options):
    quick, slow = read(path, "x", compiler=compiled, **options), read(path, "x", 50, **options)
    assert (quick.time, quick.key, quick.rejects) == (slow.time, slow.key, slow.rejects)
    assert list(map(float.hex, quick.x)) == list(map(float.hex, slow.x))


@settings(max_examples=150)
@given(st.integers(0, 3), CELL, st.sampled_from(["s", "us", "ns"]), st.sampled_from(["\n", "\r\n"]))
@example(0, "18446744073709551617", "ns", "\n")
@example(0, "9999999999999999999", "ns", "\n")
@example(0, "18446744074", "s", "\n")
@example(2, "18446744073709551617", "s", "\n")
@example(2, "900719925474099.3", "s", "\n")
@example(2, "-0", "s", "\n")
@example(1, "A" * 17, "s", "\n")
@pytest.mark.slow
def test_any_one_cell(file, scanned, place, cell, unit, end):
    usual = ["15", *USUAL[1:]]
    rows = [["time", "key", "x", "y"], *[usual] * 600, [*usual[:place], cell, *usual[place + 1 :]]]
    assert_alike(file("".join(",".join(row) + end for row in [*rows, usual])), time_unit=unit)


@pytest.mark.parametrize(
    "line", ["", "1.5,A,2.5", "1.5,A,2.5,n,n", "time,key,x,y", "# 1.5,A,2.5,n", '1.5,A,2.5,"a\nb"']
)
def test_an_odd_line_is_left_to_the_other_readers(file, scanned, line):
    lines = ["time,key,x,y", *[",".join(USUAL)] * 600, line, ",".join(USUAL), ""]
    assert_alike(file("\n".join(lines)))
    assert scanned == [False]


@pytest.mark.parametrize(("room", "are_all_taken"), [(2**16, True), (2**10, False)])
def test_labels_carry_over_from_block_to_block(file, scanned, monkeypatch, room, are_all_taken):
    monkeypatch.setattr(streams, "CHUNK_BYTES", 2**15)
    monkeypatch.setattr(scanning, "_MOST_LABELS", room)
    rng, rows = np.random.default_rng(0), range(20_000)
    keys = [f"{rng.integers(1 + i // 10):x<{1 + i % 16}}" for i in rows]
    lines = [f"{1.7e9 + i / 7:.6f};{keys[i]};{rng.normal(0, 1e3):.{i % 12}f}\n" for i in rows]
    assert_alike(file("time;key;x\n" + "".join(lines)))
    assert len(scanned) > 5
    assert all(scanned) == are_all_taken


def test_the_three_readers_agree_on_damaged_files(file, scanned):
    for seed in [*range(25), 362, 443, 1443, 1994]:
        scanner, polars, by_line = damaged_csv.answers(seed)
        assert scanner == polars == by_line, seed
    assert any(scanned)
