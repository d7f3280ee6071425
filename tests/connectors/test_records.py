"""JSON, labelled lines, Parquet and raw rows, from files."""

import datetime
import decimal
import json
import math
import struct

import polars as pl
import pytest

from driftline.connectors.errors import DataError, OptionError
from support.reading import read

RECORDS = [
    {"time": 1.5 + i, "symbol": "AB"[i % 2], "price": 10.25 + i, "note": '"}],['} for i in range(5)
]
LINES = "".join(json.dumps(record) + "\n" for record in RECORDS)
DOCUMENTS = {
    "lines": LINES,
    "lines with gaps": "\ufeff\r\n" + LINES.replace("\n", "\r\n\r\n").rstrip(),
    "array": json.dumps(RECORDS),
    "array by line": "[\n" + ",\n".join(map(json.dumps, RECORDS)) + "\n]\n",
    "indented array": json.dumps(RECORDS, indent=2),
    "indented records": "\n".join(json.dumps(record, indent=2) for record in RECORDS),
    "arrays on lines": json.dumps(RECORDS[:2]) + "\n" + json.dumps(RECORDS[2:]) + "\n",
    "numbers as strings": "".join(
        json.dumps({k: str(v) for k, v in r.items()}) + "\n" for r in RECORDS
    ),
    "nested": "".join(json.dumps({"stream": "x", "data": record}) + "\n" for record in RECORDS),
    "labelled": "".join(
        "time:{time} symbol:{symbol}, price={price}\n".format(**r) for r in RECORDS
    ),
}


@pytest.mark.parametrize("most", [2**30, 2])
@pytest.mark.parametrize("form", DOCUMENTS)
def test_every_layout_gives_the_same_rows(file, form, most):
    got = read(file(DOCUMENTS[form], "data.log"), "price", most)
    assert got.time == [round(record["time"] * 1e9) for record in RECORDS]
    assert (got.key, got.price, got.rejects) == (list("ABABA"), [r["price"] for r in RECORDS], [])


def test_an_array_on_one_line_is_read_in_pieces(file):
    path = file(json.dumps([{"x": i} for i in range(200_000)]), "data.json")
    assert read(path, "x", max_record_bytes=1000).x == list(range(200_000))


def test_fields_by_path_position_and_within_a_list(file):
    path = file('{"t": {"T": 2.5, "t": 7}, "gyro": [1, 2, 3]}\n')
    got = read(path, "gx gz", columns={"time": "t.T"})
    assert (got.time, got.gx, got.gz) == ([2_500_000_000], [1], [3])
    assert read(file("[[1, 5],\n[2, 6]]"), "x", columns={"x": 2}).x == [5, 6]
    got = read(file('{"symbol": "A", "data": [{"x": 1}, {"x": 2}]}\n'), "x", records="data")
    assert (got.key, got.x) == (["A", "A"], [1, 2])


def test_a_time_keeps_digits_that_a_float_would_lose(file):
    line = '{"time": 1403715273.262142977, "x": 1}\n'
    assert read(file(line), "x").time == [1403715273262142977]
    assert read(file(line + '{"time": 1403715274, "x": NaN}\n'), "x").time[0] == 1403715273262142977


def test_null_nan_and_absent_values_are_missing(file):
    got = read(file('{"x": 1, "y": 1}\n{"x": null, "y": 2}\n{"x": NaN, "y": 3}\n{"y": 4}\n'), "x y")
    assert ([math.isnan(x) for x in got.x], got.y) == ([False, True, True, True], [1, 2, 3, 4])


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ('{"time": 3, "symbol": "A", "price": 1', "not JSON"),
        ('{"type": "heartbeat"}', "it has no field 'price'"),
        ('{"time": 3, "symbol": "A", "price": true}', "'True' is not a number"),
        ('{"time": 3, "symbol": "A", "price": [1]}', "is not a number"),
        ('{"symbol": "A", "price": 1}', "'time': it is missing"),
        ('{"a":' * 100_000, "nested too deeply"),
        ("42", "neither a record nor a list"),
    ],
    ids=lambda value: value[:25],
)
def test_a_malformed_record_is_named_and_costs_no_other(file, line, cause):
    got = read(file(LINES + line + "\n" + LINES), "price")
    assert (len(got.price), len(got.rejects)) == (10, 1)
    assert got.rejects[0].startswith("data.csv line 6: ")
    assert cause in got.rejects[0]


def test_a_cut_array_gives_its_whole_records(file):
    got = read(file(DOCUMENTS["array by line"][:-20]), "price")
    assert (len(got.price), got.rejects[0][:32]) == (4, "data.csv line 6: it is not JSON:")


def test_parquet_types(file):
    stamps = [
        datetime.datetime(2024, 1, 1, tzinfo=datetime.UTC),
        None,
        datetime.datetime(2024, 1, 2, tzinfo=datetime.UTC),
    ]
    frame = pl.DataFrame(
        {
            "timestamp": pl.Series(stamps).dt.convert_time_zone("Asia/Tokyo"),
            "symbol": pl.Series(["A", "B", "A"], dtype=pl.Categorical),
            "quote": [{"bid": decimal.Decimal("1.25"), "ask": 2}] * 2
            + [{"bid": None, "ask": None}],
        }
    )
    frame.write_parquet(file(b"", "data.parquet"))
    got = read("data.parquet", "bid ask")
    assert (got.time, got.key) == ([1704067200 * 10**9, 1704153600 * 10**9], ["A", "A"])
    assert (got.bid[0], got.ask[0], math.isnan(got.ask[1])) == (1.25, 2, True)
    assert got.rejects == ["data.parquet row 2: 'timestamp': it is missing"]


def test_float_seconds_in_parquet_equal_their_decimal_text(file):
    pl.DataFrame({"time": [1410946200.531657], "x": [1]}).write_parquet(file(b"", "data.parquet"))
    assert read("data.parquet", "x").time == [1410946200531657000]


def test_damaged_or_oversized_parquet_is_refused(file, tmp_path):
    pl.DataFrame({"x": range(10_000)}).write_parquet(file(b"", "data.parquet"))
    with pytest.raises(DataError, match="max_block_bytes"):
        read("data.parquet", "x", max_block_bytes=1000)
    with pytest.raises(DataError, match="not a whole, readable Parquet file"):
        read(file((tmp_path / "data.parquet").read_bytes()[:-9], "cut.parquet"), "x")


def test_raw_rows_with_padding_vectors_and_a_cut_end(file):
    rows = b"".join(struct.pack(">q2x3f", 5 * i, i, 0, -i) for i in range(3))
    got = read(file(rows + b"\0\0", "data.bin"), "gx gz", dtype="time:>i8,pad:V2,gyro:3>f4")
    assert (got.time, got.gx, got.gz) == ([0, 5, 10], [0, 1, 2], [0, -1, -2])
    assert got.rejects == ["data.bin row 4: the last row has 2 of 22 bytes"]


@pytest.mark.parametrize("dtype", [None, "x:O", "x:f4,x:f4", "x:(2,)f4"])
def test_raw_rows_need_a_plain_dtype(file, dtype):
    with pytest.raises(OptionError, match="dtype"):
        read(file(bytes(16), "data.bin"), "x", dtype=dtype)


STAMPED = {
    "nanoseconds": "{ns} {json}",
    "seconds and a colon": "{seconds}: {json}",
    "iso and a colon": "{iso}Z: {json}",
    "tab": "{iso}+00:00\t{json}",
    "comma": "{seconds},{json}",
    "bar": "{ns}|{json}",
    "brackets": "[{date} {clock}] {json}",
    "a log's level": "{date} {clock} - INFO - {json}",
    "a list of records": "{ns} [{json}]",
    "quoted as CSV": '{ns},"{quoted}"',
}


def stamped(layout, **more):
    lines = []
    for i in range(5):
        record = json.dumps({"price": str(10.25 + i), **more})
        parts = {"date": "2024-03-04", "clock": f"10:00:0{i}.250", "json": record}
        parts |= {"iso": "{date}T{clock}".format(**parts), "quoted": record.replace('"', '""')}
        parts |= {"ns": f"170954640{i}250000000", "seconds": f"170954640{i}.25"}
        lines.append(layout.format(**parts) + "\n")
    return "".join(lines)


@pytest.mark.parametrize("header", ["", "received,message\n"])
@pytest.mark.parametrize("form", STAMPED)
def test_a_time_before_a_record_is_its_time(file, form, header):
    got = read(file(header + stamped(STAMPED[form], symbol="A", time=7), "feed.log"), "price")
    assert got.time == [1_709_546_400_250_000_000 + i * 10**9 for i in range(5)]
    assert (got.key, got.price, got.rejects) == (["A"] * 5, [10.25 + i for i in range(5)], [])


def test_a_stamped_record_keeps_its_own_time_and_its_topic(file):
    path = file(stamped("{ns} desk/one {json}", time=2.5) + "1709546409250000000 reconnecting\n")
    got = read(path, "price", columns={"time": "record.time"})
    assert (got.time, got.key, len(got.rejects)) == ([25 * 10**8] * 5, ["desk/one"] * 5, 1)


def test_csv_with_json_in_its_last_column_stays_csv(file):
    assert read(file('time,x,tags\n1.5,2,"{""x"": 9}"\n2.5,3,"{""x"": 9}"\n'), "x").x == [2, 3]
    assert read(file('x,tags\n2,"{""x"": 9}"\n3,"{""x"": 9}"\n'), "x").x == [2, 3]
