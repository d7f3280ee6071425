"""Small robots' logs: bags by rosbags' writers, and ULog by a writer of our own."""

import struct
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore

START = 1_700_000_000 * 10**9
STEP = 10**7
DELAY = 3 * 10**6
IMU, FIELD = "sensor_msgs/msg/Imu", "sensor_msgs/msg/MagneticField"
VECTOR = "geometry_msgs/msg/Vector3Stamped"
AXES = "gx gy gz ax ay az"


class Entry(NamedTuple):
    topic: str
    kind: str
    recorded: int
    fields: dict  # those left out are zero or empty


@cache
def store(is_ros1):
    return get_typestore(Stores.ROS1_NOETIC if is_ros1 else Stores.ROS2_HUMBLE)


def build(types, kind, given):
    def value(node, about, own):
        if node.name == "NAME":
            return build(types, about, own or {})
        if node.name == "BASE":
            return own if own is not None else "" if about[0] == "string" else 0
        (inner, name), length = about
        if inner.name == "NAME" or name[0] == "string":
            return [value(inner, name, one) for one in own or []]
        return np.asarray([0] * length if own is None else own, name[0])

    fields = types.fielddefs[kind][1]
    return types.types[kind](*(value(*about, given.get(name)) for name, about in fields))


def header(stamp, frame):
    return {"stamp": {"sec": stamp // 10**9, "nanosec": stamp % 10**9}, "frame_id": frame}


def xyz(values):
    return dict(zip("xyz", values, strict=True))


def motion(count):
    """Each row's six values, which a float32 holds exactly."""
    noise = np.random.default_rng(1).normal([0, 0, 0, 0, 0, 9.81], 0.01, (count, 6))
    return noise.astype("f4").astype(float)


def times(count):
    return [START + i * STEP for i in range(count)]


def imu(count, topic="/imu/data", frame="imu_link", stamps=None, **more):
    entries = []
    for row, time, stamp in zip(motion(count), times(count), stamps or times(count), strict=True):
        fields = {"angular_velocity": xyz(row[:3]), "linear_acceleration": xyz(row[3:]), **more}
        entries.append(Entry(topic, IMU, time + DELAY, {"header": header(stamp, frame), **fields}))
    return entries


def magnetometer(stamps, topic="/imu/mag", frame="imu_link", kind=FIELD, recorded=None):
    """The x of each sample is its number."""
    name = "magnetic_field" if kind == FIELD else "vector"
    return [
        Entry(topic, kind, time + DELAY, {"header": header(stamp, frame), name: xyz([i, 2, 3])})
        for i, (stamp, time) in enumerate(zip(stamps, recorded or stamps, strict=True))
    ]


def images(stamps, size):
    pixels = np.random.default_rng(2).integers(0, 256, size, np.uint8)
    return [Entry("/camera/image", "sensor_msgs/msg/Image", t, {"data": pixels}) for t in stamps]


def in_order(*topics):
    return sorted((entry for topic in topics for entry in topic), key=lambda one: one.recorded)


def write_all(writer, entries, types, serialize):
    connections = {}
    with writer:
        for topic, kind, recorded, fields in entries:
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, kind, typestore=types)
            writer.write(connections[topic], recorded, serialize(build(types, kind, fields), kind))


def bag(path, entries, compression=None, chunk_bytes=2**14):
    writer = rosbag1.Writer(path)
    writer.chunk_threshold = chunk_bytes
    if compression:
        writer.set_compression(writer.CompressionFormat[compression.upper()])
    write_all(writer, entries, store(True), store(True).serialize_ros1)
    return Path(path)


def folder(path, entries, storage="mcap", compression=None, types=None, **cdr):
    """A ROS 2 bag. `compression` is by "file", "message" or "storage"."""
    plugin = rosbag2.StoragePlugin.MCAP if storage == "mcap" else rosbag2.StoragePlugin.SQLITE3
    writer, types = rosbag2.Writer(path, version=9, storage_plugin=plugin), types or store(False)
    if compression:
        mode = rosbag2.CompressionMode[compression.upper()]
        writer.set_compression(mode, rosbag2.CompressionFormat.ZSTD)
    write_all(writer, entries, types, lambda *given: types.serialize_cdr(*given, **cdr))
    return Path(path)


def bare(path, entries, storage="mcap", compression=None):
    """The one file of a ROS 2 bag."""
    made = folder(f"{path}.made", entries, storage, compression)
    return next(made.glob(f"*.{storage}")).rename(path)


def record(kind, body):
    return struct.pack("<HB", len(body), ord(kind)) + body


def ulog(path, count, dropout_ms=0, is_old=False):
    """sensor_combined, with a magnetometer's sample 1 ms after every fourth row.

    An old log has those in sensor_combined itself.
    """
    combined = "uint64_t timestamp;float[3] gyro_rad;float[3] accelerometer_m_s2;"
    combined += "int32_t magnetometer_timestamp_relative;float[3] magnetometer_ga;" * is_old
    formats = [
        "cell:float volts;uint8_t state;uint8_t[3] _padding0;",
        "battery:uint64_t timestamp;cell[2] cells;int16_t level;uint8_t[6] _padding0;",
        f"sensor_combined:{combined}",
        "vehicle_magnetometer:uint64_t timestamp;float[3] magnetometer_ga;uint8_t[4] _padding0;",
    ]
    topics = [(0, "sensor_combined"), (0, "vehicle_magnetometer"), (0, "battery"), (1, "battery")]
    parts = [b"ULog\x01\x12\x35\x01" + bytes(8), record("B", bytes(40))]
    parts += [record("F", text.encode()) for text in formats]
    for channel, (instance, name) in enumerate(topics):
        parts.append(record("A", struct.pack("<BH", instance, channel) + name.encode()))
    for i, row in enumerate(motion(count)):
        stamp, body = 10**7 + i * 10**4, b""
        if is_old:
            latest, age = divmod(i - 1, 4)
            body = struct.pack("<i3f", -9000 - 10**4 * age if i else 2**31 - 1, latest, 2, 3)
        parts.append(record("D", struct.pack("<HQ6f", 0, stamp, *row) + body))
        if i % 4 == 0 and not is_old:
            parts.append(record("D", struct.pack("<HQ3f", 1, stamp + 1000, i // 4, 2, 3)))
        if i % 10 == 0:
            for channel in (2, 3):
                cells = struct.pack("<fB3xfB3x", 4, 1, channel + i / 8, 2)
                parts.append(record("D", struct.pack("<HQ16sh", channel, stamp, cells, -i % 99)))
        if i == count // 2 and dropout_ms:
            parts.append(record("O", struct.pack("<H", dropout_ms)))
    Path(path).write_bytes(b"".join(parts))
    return Path(path)


WRITERS = {
    "plain.bag": bag,
    "bz2.bag": lambda path, entries: bag(path, entries, "bz2"),
    "lz4.bag": lambda path, entries: bag(path, entries, "lz4"),
    "plain.mcap": bare,
    "zstd.mcap": lambda path, entries: bare(path, entries, "mcap", "storage"),
    "plain.db3": lambda path, entries: bare(path, entries, "db3"),
    "plain.ulg": lambda path, entries: ulog(path, sum(one.kind == IMU for one in entries)),
}
