"""Patterns, growing files, several sources at once, and positions to carry on from."""

import gzip
import json
import os
from pathlib import Path

import polars as pl
import pytest

from driftline.connectors.errors import DataError, Mismatch, OptionError
from support.reading import Reading, read


def rows(numbers, header="x,y\n"):
    return header + "".join(f"{number},0\n" for number in numbers)


def append(name, text):
    with open(name, "a") as file:
        file.write(text)


def test_a_pattern_is_read_in_the_order_of_its_numbers(file):
    file(rows([1]), "log1.csv"), file("", "log2.csv"), file("y;x\n0;2\n", "log9.csv")
    file(rows([3], header=""), "log10.csv"), file(rows([]), "log11.csv")
    file(rows([1.5], header=""), "log1b.csv")
    assert read("log?.csv", "x").x == [1, 2]
    assert read("log1*.csv", "x").x == [1, 1.5, 3]


def test_files_of_a_pattern_must_agree(file):
    file("time,x\n1.5,1\n", "a.csv"), file("x,y\n2,2\n", "b.csv")
    with pytest.raises(OptionError, match="b.csv: it gives x, but earlier files time, x"):
        read("*.csv", "x")


def test_a_missing_file_names_the_nearest(file):
    with pytest.raises(DataError, match="no such file. Did you mean 'data.csv'"):
        read(file("x\n1\n").replace("ta", "t"), "x")


def test_following_waits_for_whole_lines_and_survives_rotation(file):
    with Reading("live.csv", "x", follow=True) as reading:
        reading.step()
        file(rows([1]) + "2", "live.csv")
        assert reading.take(1).x == [1]
        append("live.csv", "0,0\n")
        assert reading.take(2).x == [1, 20]
        os.rename("live.csv", "live.csv.1")
        append("live.csv.1", "3,0\n")
        file(rows([4, 5]), "live.csv")
        assert reading.take(5).x == [1, 20, 3, 4, 5]
        file(rows([6, 7, 8]), "live.csv")  # rewritten in place, and already longer than it was
        got = reading.take(8)
    assert (got.x, got.rejects) == ([1, 20, 3, 4, 5, 6, 7, 8], [])
    assert "was truncated" in got.notes


def test_following_a_pattern_moves_on_to_each_new_file(file):
    file(rows([1]), "day1.csv")
    with Reading("day*.csv", "x", follow=True) as reading:
        reading.take(1)
        append("day1.csv", "2,0\n")
        file(rows([3]), "day2.csv")
        assert reading.take(3).x == [1, 2, 3]


def test_a_log_that_was_rotated_while_nothing_ran_is_finished_first(file):
    with Reading(file(rows([1, 2]), "live.csv"), "x", follow=True) as reading:
        reading.take(2)
        position = reading.intake.position()
    append("live.csv", "3,0\n")
    os.rename("live.csv", "live.csv.1")
    with Reading(file(rows([4, 5, 6]), "live.csv"), "x", position, follow=True) as reading:
        assert reading.take(4).x == [3, 4, 5, 6]


def test_a_quiet_feed_is_flagged_and_so_is_its_return(file):
    with Reading(file(rows([1])), "x", follow=True, quiet_after=0.05) as reading:
        reading.until(lambda: "has been quiet" in " ".join(reading.notes))
        append("data.csv", "2,0\n")
        assert "is back" in reading.take(2).notes


MANY = list(range(200_000))


def parquet(name):
    pl.DataFrame({"x": MANY}).write_parquet(name, row_group_size=30_000)
    return Path(name).read_bytes()


CONTENTS = {
    "plain": lambda: rows(MANY).encode(),
    "windows with a mark": lambda: rows(MANY).replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16": lambda: rows(MANY).encode("utf-16"),
    "gzip": lambda: gzip.compress(rows(MANY).encode(), 1),
    "array": lambda: json.dumps([{"x": x} for x in MANY]).encode(),
    "parquet": lambda: parquet("made.parquet"),
}


@pytest.mark.parametrize("done", [3, 170_001, len(MANY)])
@pytest.mark.parametrize("form", CONTENTS)
def test_reading_carries_on_from_a_position(file, form, done):
    with Reading(file(CONTENTS[form]()), "x") as reading:
        while (left := done - sum(map(len, reading.batches))) > 0:
            reading.step(left)
        position = reading.intake.position()
    assert read("data.csv", "x", position=position).x == MANY[done:]


@pytest.mark.parametrize(
    "other", [MANY[:10], MANY[1:], [*MANY[:99_999], 11_111, *MANY[100_000:]]], ids=len
)
def test_a_position_is_refused_in_other_data(file, other):
    with Reading(file(rows(MANY)), "x") as reading:
        reading.step(100_000)
        position = reading.intake.position()
    with pytest.raises(Mismatch, match="changed|shorter"):
        read(file(rows(other)), "x", position=position)


@pytest.mark.parametrize("most", [1, 2, 100])
def test_files_are_merged_by_time_and_a_column_one_lacks_has_no_row(file, most):
    gyro, accel = (
        file("time,gx\n1.0,1\n3.0,3\n3.0,4\n", "g.csv"),
        file("time,ax\n2.0,2\n3.0,5\n9.0,6\n", "a.csv"),
    )
    got = read([gyro, accel], "gx ax", most)
    assert got.present["gx"].tolist() == [True, False, True, True, False, False]
    assert [
        g if own else a for g, a, own in zip(got.gx, got.ax, got.present["gx"], strict=True)
    ] == [1, 2, 3, 4, 5, 6]


def test_sources_are_told_apart_by_labels(file):
    file("time,x\n1.0,1\n", "a.csv"), file("time,x\n0.5,2\n", "b.csv")
    assert read(["a.csv?label=left", "b.csv?label=right"], "x").key == ["right", "left"]
    with pytest.raises(OptionError, match="give the others a label"):
        read(["a.csv?label=left", "b.csv"], "x")


@pytest.mark.parametrize("most", [1, 100])
def test_sequence_numbers_count_what_was_lost_but_not_what_was_rejected(file, most):
    path = file("seq,x\n254,1\n255,1\n0,oops\n1,1\n5,1\n5,1\n6,1\n")
    got = read(path, "x", most, seq_modulus=256, rate=1)
    assert (got.lost, len(got.rejects)) == (3, 1)
    assert got.time == [second * 10**9 for second in (0, 1, 3, 7, 8, 9)]
    assert read(file("key,key_seq,x\na,1,0\nb,7,0\na,2,0\nb,9,0\n"), "x", most).lost == 1
