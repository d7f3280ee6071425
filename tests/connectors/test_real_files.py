"""Every reference recording, against a plain reading of it that shares no code with ours."""

import datetime
import gzip
import json
from decimal import Decimal

import pytest

from support.reading import read

IMU = "gx gy gz ax ay az"


def scaled(power):
    return lambda cell: round(Decimal(cell) * 10**power)


def calendar(form=None):
    def parse(cell):
        moment = (
            datetime.datetime.strptime(cell, form)
            if form
            else datetime.datetime.fromisoformat(cell)
        )
        since = moment.replace(
            tzinfo=moment.tzinfo or datetime.UTC
        ) - datetime.datetime.fromtimestamp(0, datetime.UTC)
        return since // datetime.timedelta(microseconds=1) * 1000

    return parse


def cells(skip, separator=","):
    return lambda text: [line.split(separator) for line in text.splitlines()[skip:]]


def lines(text):
    return [json.loads(line) for line in text.splitlines()]


def places(names, *fields):
    return dict(zip(names.split(), fields, strict=True))


SIX = places(IMU, 1, 2, 3, 4, 5, 6)
# name: how to split it, where each column is, how to read the time, and the options that we need
FILES = {
    "imu/euroc.csv": (cells(1), SIX | {"time": 0}, int, {}),
    "imu/xio_fusion.csv": (cells(1), SIX | {"time": 0}, scaled(9), {}),
    "imu/ximu3.csv": (cells(1), SIX | {"time": 0}, scaled(3), {}),
    "imu/microstrain.csv": (
        cells(16),
        places(f"time {IMU}", 2, 18, 19, 20, 15, 16, 17),
        scaled(9),
        {"columns": {"time": "GPS TOW"}},
    ),
    "imu/mpu9150.log": (
        cells(0, None),
        places(IMU, 3, 4, 5, 0, 1, 2),
        None,
        {"names": "ax,ay,az,gx,gy,gz"},
    ),
    "imu/phyphox_semicolon.csv": (
        cells(1, ";"),
        places("time gx gy gz", 0, 1, 2, 3),
        scaled(9),
        {},
    ),
    "imu/sensorlogger.csv": (
        cells(1),
        places("time gx gz", 0, 4, 2),
        int,
        {"columns": {"gx": "x", "gz": "z"}},
    ),
    "imu/static_adis16405_6axis.csv": (cells(1), places(IMU, 0, 1, 2, 3, 4, 5), None, {}),
    "imu/static_adis16405_gx.csv.gz": (cells(1), {"gx": 0}, None, {}),
    "imu/xsens.txt": (
        cells(5, None),
        places(f"time {IMU}", 0, 4, 5, 6, 1, 2, 3),
        lambda count: (int(count) - 2552) * 20_000_000,
        {},
    ),
    "ticks/multi_symbol.csv": (cells(1), places("time key price size", 0, 1, 2, 3), scaled(9), {}),
    "ticks/lean_ibm_trades.csv": (
        cells(0),
        places("time price", 0, 1),
        scaled(6),
        {"columns": {"time": 1, "price": 2}, "time_unit": "ms"},
    ),
    "ticks/tardis_trades.csv": (cells(1), places("time key price size", 2, 1, 6, 7), scaled(3), {}),
    "ticks/histdata_quotes.csv": (
        cells(0),
        places("time bid ask", 0, 1, 2),
        calendar("%Y%m%d %H%M%S%f"),
        {"names": "time,bid,ask"},
    ),
    "ticks/truefx_usdjpy.csv": (cells(1), places("time bid ask", 0, 1, 2), calendar(), {}),
    "ticks/dukascopy_btcusd.json": (
        json.loads,
        places("time bid ask", "timestamp", "bidPrice", "askPrice"),
        scaled(6),
        {},
    ),
    "ticks/coinbase_multi.jsonl": (
        lines,
        places("time key price size", "time", "product_id", "price", "last_size"),
        calendar(),
        {},
    ),
    "ticks/binance_trades.jsonl": (
        lambda text: [record["data"] for record in lines(text)],
        places("time key price", "T", "s", "p"),
        scaled(6),
        {"columns": {"time": "data.T", "key": "data.s", "price": "data.p"}},
    ),
}


def test_no_recording_is_left_out(data):
    assert {
        f"{f.parent.name}/{f.name}" for part in ("imu", "ticks") for f in (data / part).iterdir()
    } == set(FILES)


@pytest.mark.parametrize("name", FILES)
def test_rows_values_and_times(data, name):
    split, where, time, options = FILES[name]
    raw = (data / name).read_bytes()
    rows = split((gzip.decompress(raw) if name.endswith(".gz") else raw).decode())
    got = read(data / name, " ".join(where.keys() - {"time", "key"}), **options)
    assert got.rejects == []
    assert got.columns.keys() == where.keys()
    for column, field in where.items():
        convert = {"time": time, "key": str}.get(column, float)
        assert got.columns[column] == [convert(row[field]) for row in rows], column
