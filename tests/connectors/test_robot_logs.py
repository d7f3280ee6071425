"""Robots' logs as sources: their kinds, topics, fields, stamps and definitions."""

import builtins
import gzip
import shutil
import sqlite3
import struct
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
from pyulog import ULog
from rosbags import rosbag1
from rosbags.highlevel import AnyReader

from driftline.connectors.errors import DataError, Mismatch, OptionError
from driftline.connectors.logs import series
from driftline.stream.reporting.sources import units
from support import robots
from support.commands import driftline, report
from support.reading import Reading, read
from support.robots import AXES, DELAY, START, STEP, Entry, bag, folder, imu, motion, times

pytestmark = pytest.mark.usefixtures("file")


def values(found):
    return np.column_stack([found.columns[axis] for axis in AXES.split()])


def mixed(count):
    return robots.in_order(imu(count), robots.images(times(count)[::20], 6000))


@pytest.mark.parametrize("name", robots.WRITERS)
def test_every_kind_is_known_by_its_content(name):
    robots.WRITERS[name](name, mixed(100)).rename("recording.dat")
    found = read("recording.dat", AXES)
    assert np.array_equal(values(found), motion(100))
    assert found.time == (
        times(100) if "ulg" not in name else [10**10 + i * STEP for i in range(100)]
    )
    assert not found.doubts and not found.rejects and not found.lost


@pytest.mark.parametrize("storage", ["mcap", "db3"])
@pytest.mark.parametrize("compression", [None, "file", "message"])
def test_ros2_folders(storage, compression):
    folder("run", mixed(50), storage, compression)
    for source in ("run", "run/metadata.yaml", "run/*", "r?n"):
        found = read(source, AXES)
        assert np.array_equal(values(found), motion(50)) and not found.doubts


def test_big_endian_messages():
    assert np.array_equal(values(read(folder("run", imu(5), little_endian=False), AXES)), motion(5))


def test_packed_logs():
    Path("a.bag.gz").write_bytes(gzip.compress(bag("a.bag", imu(20)).read_bytes()))
    with zipfile.ZipFile("a.zip", "w") as archive:
        archive.write("a.bag")
    assert read("a.bag.gz", "gx").gx == read("a.zip", "gx").gx == motion(20)[:, 0].tolist()


def test_split_folder_is_one_series_and_says_what_it_lacks():
    Path("run").mkdir()
    parts = [imu(110)[i : i + 10] for i in range(0, 110, 10)] + [robots.images(times(1), 10)]
    for number, entries in enumerate(parts):
        robots.bare(f"run_{number}.mcap", entries).rename(f"run/run_{number}.mcap")
    listed = "".join(f"    - run_{number}.mcap\n" for number in range(12))
    Path("run/metadata.yaml").write_text(f"info:\n  relative_file_paths:\n{listed}  version: 5\n")
    found = read("run", "gx")
    assert found.time == times(110) and not found.doubts

    Path("run/run_3.mcap").unlink()
    Path("run/run_5.mcap").write_bytes(b"")
    found = read("run", "gx")
    assert len(found.time) == 90 and found.kinds == ["missing_file"] * 2
    assert "lacks run_3.mcap" in found.doubts[0]["text"]
    for spoil in (lambda path: path.write_bytes(b"\xff: [\0"), Path.unlink):
        spoil(Path("run/metadata.yaml"))
        found = read("run", "gx")
        assert len(found.time) == 90 and found.kinds == ["missing_file"] * 2 + ["no_metadata"]


def test_database_without_definitions_has_the_standard_types():
    with sqlite3.connect(robots.bare("old.db3", imu(5), "db3")) as database:
        database.execute("DROP TABLE message_definitions")
    assert np.array_equal(values(read("old.db3", AXES)), motion(5))
    with database:
        database.execute("UPDATE topics SET type = 'acme/msg/Wheel'")
    database.close()
    with pytest.raises(DataError, match="no readable definition of 'acme/msg/Wheel'"):
        read("old.db3", "gx")


def test_pattern_of_bags_is_read_in_order_of_time():
    bag("b.bag", imu(60)[:30]), bag("a.bag", imu(60)[30:]), bag("c.bag", robots.images(times(1), 9))
    found = read("*.bag", "gx")
    assert found.time == times(60) and found.kinds == ["file_order", "left_out"]
    assert read(".", "gx").time == times(60)
    bag("d.bag", imu(70, "/spare")[60:])
    assert "other_sensor" in read("*.bag", "gx").kinds


def test_several_imus_are_listed_and_one_is_chosen():
    bag("two.bag", robots.in_order(imu(7, "/left/imu"), imu(9, "/right/imu", "right")))
    listing = r"/left/imu \(sensor_msgs/Imu, 7 messages\), /right/imu \(sensor_msgs/Imu, 9 mess"
    with pytest.raises(OptionError, match=listing + ".*source.topic=/left/imu"):
        read("two.bag", "gx")
    with pytest.raises(OptionError, match="Did you mean '/left/imu'"):
        read("two.bag", "gx", topic="/lift/imu")
    with Reading("two.bag", "gx az", topic="right/imu") as reading:
        assert len(reading.to_end().gx) == 9
        expected = {"gx": "rad/s", "az": "m/s^2", "topic": "/right/imu", "frame": "right"}
        assert units(reading.intake) == expected


@pytest.mark.parametrize("write", [bag, folder])
def test_other_topics_are_flattened(write):
    def joints(i):  # their names and number vary, and so do the places of the fields
        own = {"name": ["j" * (i % 5)] * (i % 3), "position": [i, -i][: i % 3], "effort": [i / 2]}
        return {"header": robots.header(START + i, ""), **own}

    entries = [
        Entry("/joints", "sensor_msgs/msg/JointState", START + i, joints(i)) for i in range(30)
    ]
    entries += [
        Entry("/volts", "std_msgs/msg/Float32", START + 99 + i, {"data": i}) for i in range(3)
    ]
    path = write("log", entries)
    found = read(path, "a b", topic="/joints", columns={"a": "position[1]", "b": "effort.0"})
    np.testing.assert_array_equal(found.a, [-i if i % 3 == 2 else np.nan for i in range(30)])
    assert found.b == [i / 2 for i in range(30)] and not found.doubts
    found = read(path, "b", topic="/joints", columns={"b": "effort.0"}, where="`name.0` == 'jj'")
    assert found.b == [i / 2 for i in range(30) if i % 3 and i % 5 == 2]
    found = read(path, "value", topic="/volts")
    assert found.value == [0, 1, 2] and found.time[0] == START + 99 and not found.doubts
    with pytest.raises(OptionError, match="no IMU topic, but /joints .* /volts"):
        read(path, "gx")


def test_ulog_agrees_with_pyulog_on_nested_types_and_instances():
    expected = ULog(str(robots.ulog("a.ulg", 100))).get_dataset("battery", 1).data
    found = read("a.ulg", "v level", topic="battery/1", columns={"v": "cells.1.volts"})
    assert found.v == expected["cells[1].volts"].tolist()
    assert found.level == expected["level"].tolist()
    assert found.time == (expected["timestamp"] * 1000).tolist()


@pytest.mark.parametrize(("dropout", "kinds"), [(5, []), (300, ["logger_dropouts"])])
def test_ulog_dropouts_are_mentioned(dropout, kinds):
    robots.ulog("a.ulg", 100, dropout)
    assert read("a.ulg", "gx").kinds == kinds
    said = " ".join(driftline("inspect", "a.ulg").out.split())
    assert "frame forward-right-down" in said and f"1 dropout of the logger, {dropout} ms" in said


def test_fields_keep_their_own_names_too():
    bag("a.bag", imu(40))
    found = read("a.bag", "value", columns={"value": "angular_velocity.y"}, where="az > 9.81")
    assert found.value == [row[1] for row in motion(40) if row[5] > 9.81]
    assert found.filtered == 40 - len(found.value) > 0


@pytest.mark.parametrize("stamp", [0, START])
def test_stamps_that_were_never_set_give_way_to_the_recording(stamp):
    found = read(bag("a.bag", imu(9, stamps=[stamp] * 9)), "gx")
    assert found.time == [time + DELAY for time in times(9)] and found.kinds == ["no_stamps"]
    assert not read("a.bag", "gx", columns={"time": "recorded"}).doubts


def test_stray_zero_stamps_are_mended_but_a_simulation_may_start_at_zero():
    found = read(bag("a.bag", imu(5, stamps=[0, *times(3)[1:], 0, times(5)[4]])), "gx")
    assert found.time == times(5) and found.kinds == ["no_stamps"]
    simulated = [i * STEP for i in range(5)]
    found = read(bag("b.bag", imu(5, stamps=simulated)), "gx")
    assert found.time == simulated and not found.doubts


def test_a_covariance_of_minus_one_means_absent(monkeypatch):
    absent = imu(8, angular_velocity_covariance=[-1] + [0] * 8)
    with pytest.raises(OptionError, match="no column 'gx'.*they have no angular_velocity"):
        read(bag("a.bag", absent), "gx")
    assert read("a.bag", "az").az == motion(8)[:, 5].tolist()
    found = read(bag("b.bag", absent[:4] + imu(8)[4:]), "gx")
    np.testing.assert_array_equal(found.gx, [np.nan] * 4 + motion(8)[4:, 0].tolist())
    monkeypatch.setattr(series, "_BLOCK_MESSAGES", 4)
    assert read("b.bag", "az").kinds == ["absent_at_first"]


def test_two_frames_on_one_topic_are_a_doubt():
    bag("a.bag", robots.in_order(imu(4, frame="left"), imu(4, frame="right")))
    assert read("a.bag", "gx").kinds == ["several_frames"]
    found = read("a.bag", "gx", columns={"key": "frame_id"})
    assert found.key == ["left", "right"] * 4 and not found.doubts


def with_definition(definition, data, kind="acme/msg/Probe"):
    Path("own.bag").unlink(missing_ok=True)
    with rosbag1.Writer("own.bag") as writer:
        connection = writer.add_connection("/probe", kind, msgdef=definition, md5sum="0" * 32)
        writer.write(connection, START, data)
    return "own.bag"


def test_no_text_of_a_definition_is_run(monkeypatch):
    def watched(real):
        def run(source, *more, **named):
            assert "marker" not in repr(source)
            return real(source, *more, **named)

        return run

    definition = (
        "string marker=''';open('ran','w')\r\nint8 low=1\r\nbyte marker_x # '''\r\nfloat32 if"
    )
    path = with_definition(definition, struct.pack("<bf", -3, 1.5))
    for name in ("exec", "eval", "compile"):
        monkeypatch.setattr(builtins, name, watched(getattr(builtins, name)))
    assert read(path, "marker_x if").columns == {"time": [START], "marker_x": [-3], "if": [1.5]}
    assert not Path("ran").exists()


@pytest.mark.parametrize(
    ("definition", "problem"),
    [
        ("Probe inner", "levels"),
        ("float64[999999999999999999999] x", "do not fit"),
        ("Missing x", "no readable definition of 'acme/msg/Missing'"),
        ("A[99] a\n=\nMSG: acme/A\nB[99] b\n=\nMSG: acme/B\nC[99] c\n=\nMSG: acme/C", "fields"),
        ("module acme { module msg { struct Probe { double x[1<<99999999999]; }; }; };", "no read"),
    ],
)
def test_absurd_definitions_are_refused(definition, problem):
    with pytest.raises(DataError, match=problem):
        read(with_definition(definition, bytes(100)), "x")


def test_definitions_in_idl():
    idl = f"""{"=" * 80}\nIDL: acme/msg/Probe\n#include "other.idl"
module acme {{ module msg {{
  typedef float float__2[2];
  module Probe_Constants {{ const uint8 ON = 1; }};
  @verbatim (language="comment", text="Volts (V); see http://x" "\\n" "more")
  struct Probe {{ @default (value=0) octet a; float__2 b; sequence<double> c; }};
}}; }};"""
    with sqlite3.connect(robots.bare("a.db3", imu(1), "db3")) as database:
        kind, data = "acme/msg/Probe", b"\0\1\0\0" + struct.pack("<B3x2fId", 7, 1, 2, 1, 4.5)
        database.execute("UPDATE topics SET type = ?", [kind])
        database.execute("UPDATE messages SET data = ?", [data])
        change = "UPDATE message_definitions SET topic_type = ?, encoded_message_definition = ?"
        database.execute(change, [kind, idl])
    database.close()
    found = read("a.db3", "a x y", columns={"x": "b.1", "y": "c.0"})
    assert (found.a, found.x, found.y) == ([7], [2], [4.5])


def test_the_extra_is_named_and_ulog_needs_none(monkeypatch):
    bag("a.bag", imu(3)), robots.ulog("a.ulg", 3)
    monkeypatch.setitem(sys.modules, "rosbags.typesys", None)
    with pytest.raises(DataError, match="the extra `robotics`"):
        read("a.bag", "gx")
    assert len(read("a.ulg", "gx").gx) == 3


def test_a_log_cannot_be_followed():
    with pytest.raises(OptionError, match="cannot be followed"):
        read(bag("a.bag", imu(3)), "gx", follow=True)


def test_a_changed_log_is_not_resumed():
    with Reading(bag("a.bag", imu(20)), "gx") as reading:
        reading.step(10)
        position = reading.intake.position()
    shutil.move(bag("b.bag", imu(21)[1:]), "a.bag")
    with pytest.raises(Mismatch, match="has changed"):
        Reading("a.bag", "gx", position)


def test_commands(file):
    config = file('[nodes.mean]\nkernel = "ewma"\nalpha = 0.5\ninput = ["gx", "mx"]', "c.toml")
    folder("run", robots.in_order(imu(90), robots.magnetometer(times(90)[::4])))
    run = "run", config, "--source"
    whole = driftline(*run, "run", "--output", "whole.csv")
    assert "topic /imu/data, frame imu_link" in " ".join((whole.out + whole.err).split())
    resumed = *run, "run", "--output", "parts.csv", "--checkpoint", "saved", "--report", "r.json"
    driftline(*resumed, "--limit", 37)
    assert report("r.json")["rows"]["read"] == 37
    driftline(*resumed)
    assert Path("parts.csv").read_text() == Path("whole.csv").read_text()
    driftline("replay", "run", "--to", "copy.csv")
    driftline(*run, "copy.csv", "--output", "copied.csv")
    assert Path("copied.csv").read_text() == Path("whole.csv").read_text()
    assert (
        "/imu/mag (sensor_msgs/msg/MagneticField, 23 messages)" in driftline("inspect", "run").out
    )


@pytest.mark.parametrize(
    ("name", "rows", "time", "gx", "az"),
    [
        ("husky.bag", 11865, 1432235497988949113, 0.025469, 0.205931),
        ("husky_converted_mcap", 11865, 1432235497988949113, 0.025469, 0.205931),
        ("husky_converted_db3", 3000, 1432235497988949113, 0.025469, 0.205931),
        ("ardrone_imu.bag", 4308, 1352907204593772365, 0.000902, 9.681936),
        ("px4_cubeorange.ulg", 1298, 20326716000, 0.002968, -9.634243),
    ],
)
def test_real_logs(data, name, rows, time, gx, az):
    found = read(path := data / "logs" / name, AXES)
    assert (len(found.time), found.time[0], found.doubts) == (rows, time, [])
    assert [found.gx[0], found.az[0]] == pytest.approx([gx, az], abs=5e-7)
    if path.suffix == ".ulg":
        expected = ULog(str(path)).get_dataset("sensor_combined").data["gyro_rad[1]"].tolist()
    else:
        with AnyReader([path]) as reader:
            own = [one for one in reader.connections if one.msgtype == robots.IMU]
            messages = (reader.deserialize(raw, robots.IMU) for *_, raw in reader.messages(own))
            expected = [message.angular_velocity.y for message in messages]
    assert found.gy == expected
