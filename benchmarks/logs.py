"""Reading the IMU from a bag that is mostly images, beside rosbags' own reader."""

import argparse
import contextlib
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path

import numpy as np
from rosbags.highlevel import AnyReader
from rosbags.rosbag1 import Writer
from rosbags.typesys import Stores, get_typestore

from driftline.connectors.control import Control
from driftline.connectors.options import SourceOptions
from driftline.connectors.parsing.names import Request
from driftline.connectors.sources.intake import Intake

IMU, IMAGE = "sensor_msgs/msg/Imu", "sensor_msgs/msg/Image"


def write(path: Path, rows: int) -> None:
    """A sample every 5 ms, and 600 kB of image for every hundredth."""
    types, random = get_typestore(Stores.ROS1_NOETIC), np.random.default_rng(0)
    with Writer(path) as writer:
        imu = writer.add_connection("/imu", IMU, typestore=types)
        camera = writer.add_connection("/image", IMAGE, typestore=types)
        for row in range(rows):
            stamp = 1_700_000_000 * 10**9 + row * 5 * 10**6
            header = np.array([row, *divmod(stamp, 10**9), 0], "<u4").tobytes()
            writer.write(imu, stamp, header + random.normal(size=37).tobytes())
            if row % 100 == 0:
                writer.write(camera, stamp, bytes(600_000))


def ours(path: Path) -> int:
    request, rows = Request(("gx", "gy", "gz", "ax", "ay", "az")), 0
    with contextlib.closing(Intake([SourceOptions(uri=str(path))], request, Control())) as intake:
        intake.open()
        while (delivery := intake.read(2**20, 0)) is not None:
            rows += len(delivery.batch)
    return rows


def theirs(path: Path) -> int:
    with AnyReader([path]) as reader:
        found = reader.messages([one for one in reader.connections if one.msgtype == IMU])
        return sum(reader.deserialize(data, IMU) is not None for _, _, data in found)


def measure(read: Callable[[Path], int], path: Path) -> tuple[float, float]:
    """Rows for each second of the processor, and the most megabytes that were allocated."""
    read(path)
    start = time.process_time()
    speed = read(path) / (time.process_time() - start)
    tracemalloc.start()
    read(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return speed, peak / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tiny", action="store_true", help="only check that it runs")
    sizes = (1000,) if parser.parse_args().tiny else (20_000, 100_000)
    print("| Bag | Rows a second | rosbags' | Ratio | Peak | rosbags' |\n" + "|---" * 6 + "|")
    for rows in sizes:
        with tempfile.TemporaryDirectory() as folder:
            write(path := Path(folder) / "images.bag", rows)
            (speed, peak), (peer, peer_peak) = measure(ours, path), measure(theirs, path)
            print(
                f"| {path.stat().st_size / 1e6:,.0f} MB | {speed:,.0f} | {peer:,.0f} "
                f"| {speed / peer:.1f}× | {peak:.1f} MB | {peer_peak:.1f} MB |"
            )


if __name__ == "__main__":
    main()
