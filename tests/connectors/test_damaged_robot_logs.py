"""Logs that were cut short, damaged or never closed, and files that are no logs."""

import contextlib
import random
import shutil
import sqlite3
import struct
import tracemalloc
import zlib
from pathlib import Path

import pytest
from rosbags import rosbag1

from driftline.connectors.errors import DataError, OptionError
from support import robots
from support.reading import Reading, read
from support.robots import AXES, WRITERS, bag, imu, motion, times

pytestmark = pytest.mark.usefixtures("file")
COUNT = 300
ROWS = list(map(tuple, motion(COUNT).tolist()))
PLAIN = [name for name in WRITERS if name.startswith("plain")]


@pytest.fixture(scope="module")
def logs(tmp_path_factory):
    entries = robots.in_order(imu(COUNT), robots.images(times(COUNT)[::100], 6000))
    folder = tmp_path_factory.mktemp("logs")
    return {name: write(folder / name, entries).read_bytes() for name, write in WRITERS.items()}


def rows_of(content, name="log", **options):
    Path(name).write_bytes(content)
    found = read(name, AXES, **options)
    return list(zip(*(found.columns[axis] for axis in AXES.split()), strict=True)), found


def place_of(row, content):
    """Of the last of a row's values."""
    return max(content.find(struct.pack(code, *ROWS[row][3:])) for code in ("<3d", "<3f"))


@pytest.mark.parametrize("name", WRITERS)
def test_a_cut_at_any_byte_gives_the_first_rows(logs, name):
    content, counts = logs[name], []
    for end in sorted({*range(0, len(content), len(content) // 25), 5, 20, len(content) - 1}):
        try:
            rows, found = rows_of(content[:end], name)
        except (DataError, OptionError):
            assert not counts
            continue
        assert rows == ROWS[: len(rows)] and not found.rejects
        assert found.kinds == ["cut_short"] or name == "plain.ulg"  # which marks no end
        counts.append(len(rows))
    assert counts == sorted(counts) and counts[-1] >= COUNT - 11


@pytest.mark.parametrize("name", PLAIN)
@pytest.mark.parametrize("padding", [0, 8192])
def test_a_cut_within_a_message_loses_no_other(logs, name, padding):
    rows, found = rows_of(logs[name][: place_of(200, logs[name]) + 3] + bytes(padding))
    assert "cut_short" in found.kinds
    if name == "plain.db3":  # whose pages are filled from their ends
        assert rows[:190] == ROWS[:190] and rows == [row for row in ROWS if row in rows]
    else:
        assert rows == ROWS[:200]


@pytest.mark.parametrize("compression", [None, "lz4"])
def test_a_bag_that_is_still_being_recorded(monkeypatch, compression):
    """The recorder fills in the sizes of a chunk, and the place of the index, at their ends."""
    monkeypatch.setattr(rosbag1.Writer, "close", lambda writer: writer.bio.close())
    content = bytearray(bag("a.bag", imu(COUNT), compression).read_bytes())
    closed, _ = rows_of(content)
    last = content.rindex(b"size=") + 5
    index = content.index(b"\x04\0\0\0op=\x04", last) - 4
    content[last : last + 8] = bytes(8)
    rows, found = rows_of(content[:index], "a.bag.active")
    assert rows == closed == ROWS[: len(rows)] and len(rows) > 250 and found.kinds == ["cut_short"]


def test_a_database_is_read_with_the_journal_of_a_killed_recorder():
    with contextlib.closing(sqlite3.connect(robots.bare("a.db3", imu(9), "db3"))) as database:
        database.execute("PRAGMA journal_mode = WAL")
        with database:
            database.execute("INSERT INTO messages SELECT id + 9, 1, timestamp, data FROM messages")
        shutil.copy("a.db3", "b.db3"), shutil.copy("a.db3-wal", "b.db3-wal")
    before = Path("b.db3").read_bytes()
    assert len(read("b.db3", "gx", order="file").gx) == 18 and Path("b.db3").read_bytes() == before


@pytest.mark.parametrize("name", [name for name in WRITERS if name != "zstd.mcap"])
@pytest.mark.parametrize("filling", [bytes(512), random.Random(0).randbytes(512)], ids=["0", "any"])
def test_damage_loses_only_the_rows_near_it(logs, name, filling):
    content = bytearray(logs[name])
    at = place_of(150, content) if name in PLAIN else content.rindex(b"size=") + 9
    content[at : at + 512] = filling
    rows, found = rows_of(content)
    assert rows == [row for row in ROWS if row in rows] and "damaged_log" in found.kinds
    assert 0 < COUNT - len(rows) <= (15 if name in PLAIN else 50)
    if name.endswith(("bag", "mcap")):  # their indexes count the messages
        assert found.lost + len(found.rejects) == COUNT - len(rows)


def test_a_chunk_that_fails_its_checksum_is_left_out(logs):
    content = bytearray(logs["plain.mcap"])
    chunk = 17 + struct.unpack_from("<Q", content, 9)[0]
    records = content[chunk + 49 :][: struct.unpack_from("<Q", content, chunk + 25)[0]]
    struct.pack_into("<I", content, chunk + 33, zlib.crc32(records))
    assert rows_of(content)[0] == ROWS
    content[place_of(5, content)] ^= 1
    with pytest.raises(DataError, match="none of its messages is whole"):
        rows_of(content)


@pytest.mark.parametrize("word", [b"float64 w", b"Vector3 angular_velocity", b"string frame_id"])
@pytest.mark.parametrize("at", [1, -1])
def test_a_damaged_definition_of_an_imu_gives_way_to_the_standard(logs, word, at):
    spoilt = bytearray(word)
    spoilt[at] ^= 1
    rows, found = rows_of(logs["plain.bag"].replace(word, spoilt))
    assert rows == ROWS and found.time == times(COUNT)


@pytest.mark.parametrize("name", WRITERS)
def test_flipped_bytes_never_crash(logs, name):
    chance, outcomes = random.Random(name), []
    for _ in range(20):
        content = bytearray(logs[name])
        for reach in (len(content), 6000):
            content[chance.randrange(-reach, reach)] = chance.randrange(256)
        with contextlib.suppress(DataError, OptionError):
            outcomes.append(len(rows_of(content, name)[0]))
    assert outcomes and max(outcomes) <= COUNT


@pytest.mark.parametrize(
    ("content", "problem"),
    [
        (b"", "it is empty"),
        (b"<html>Not found</html>", "does not start as a ROS bag"),
        (b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
        (b"#ROSBAG V1.2\n", "version '1.2'"),
        (b"ULogEnc\x01" + bytes(20), "encrypted"),
    ],
)
def test_what_is_no_log_is_named(content, problem):
    with pytest.raises(DataError, match=problem):
        rows_of(content, "a.bag")


def test_another_database_is_refused_and_its_views_are_not_run():
    endless = "WITH RECURSIVE n(topic_id) AS (SELECT 1 UNION ALL SELECT 1 FROM n) SELECT * FROM n"
    with contextlib.closing(sqlite3.connect("a.db3")) as database:
        database.executescript(f"CREATE TABLE topics(id); CREATE VIEW messages AS {endless}")
    with pytest.raises(DataError, match="without the tables of a ROS 2 bag"):
        read("a.db3", "gx")


def test_a_chunk_may_not_unpack_beyond_the_limit(logs):
    with pytest.raises(DataError, match="source.max_block_bytes"):
        rows_of(logs["bz2.bag"], max_block_bytes=10_000)


@pytest.mark.parametrize("compression", [None, "lz4"])
def test_memory_does_not_grow_with_the_images(compression):
    bag("a.bag", robots.in_order(imu(100), robots.images(times(100), 2**18)), compression)
    read(bag("first.bag", imu(1), compression), "gx")  # which imports what is needed
    tracemalloc.start()
    try:
        with Reading("a.bag", "gx") as reading:
            assert len(reading.to_end().gx) == 100
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < Path("a.bag").stat().st_size / 5
