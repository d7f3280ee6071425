"""Whatever a sink writes, a source reads back; and no bytes make a parser crash or hang."""

import contextlib
import csv
import gzip
import json
import threading

import msgspec
import numpy as np
import pytest
import zmq
from hypothesis import given, settings
from hypothesis import strategies as st

from driftline.connectors.batch import TIME, Batch, Labels
from driftline.connectors.control import Control
from driftline.connectors.errors import DataError, OptionError
from driftline.connectors.options import SinkOptions, parse
from driftline.connectors.sinks.choice import sink_for
from support.reading import Reading, read

KEY = st.text(st.characters(exclude_categories=["Cs", "Cc"]), min_size=1, max_size=6)
KEY = KEY.filter(lambda key: key == key.strip() and key[0] not in "=+-@")
ROWS = st.lists(
    st.tuples(st.integers(10**18, 2 * 10**18), KEY, st.floats(allow_infinity=False)),
    min_size=1,
    max_size=8,
)
DTYPE = "time:i8,key:S32,x:f8"
MANY = settings(max_examples=5 * settings().max_examples)


def batch(rows):
    times, keys, values = zip(*rows, strict=True)
    return Batch(
        {"time": np.array(times).view(TIME), "key": Labels.of(keys), "x": np.array(values)}
    )


def write(sink, rows, cut):
    sink.write(batch(rows)[:cut])
    sink.write(batch(rows)[cut:])
    sink.close(True)


def opened(uri):
    sink = sink_for(parse(SinkOptions, {"uri": uri}), Control(), is_live=False)
    sink.open(None)
    return sink


def assert_same(got, rows):
    assert got.rejects == []
    assert repr(list(zip(got.time, got.key, got.x, strict=True))) == repr(rows)


@pytest.mark.parametrize(
    "uri",
    ["a.csv", "a.tsv", "a.csv.gz", "a.jsonl", "a.jsonl.zst", "a.parquet", f"a.bin?dtype={DTYPE}"]
    + [f"a.{kind}?time_unit={unit}" for kind in ("csv", "jsonl") for unit in ("ms", "ns", "iso")],
)
@given(rows=ROWS, cut=st.integers(0, 8), laps=st.sampled_from([1, 200]))
def test_files(file, uri, rows, cut, laps):
    write(opened(uri), rows * laps, cut)
    assert_same(read(uri.replace("?time_unit=iso", ""), "x", order="file"), rows * laps)


@pytest.mark.parametrize(
    "options",
    [
        "format=json",
        "format=json&rows=3&topic=t",
        "format=msgpack&time_unit=ns",
        "format=numpy",
        f"dtype={DTYPE}",
        "format=text&separator=,",
    ],
)
@settings(max_examples=10)
@given(rows=ROWS, cut=st.integers(0, 8))
def test_sockets(options, rows, cut):
    sink = opened(f"tcp://127.0.0.1:*?socket=push&end=true&{options}")
    sender = threading.Thread(target=write, args=(sink, rows, cut))
    sender.start()
    shared = (
        options
        if "dtype" in options
        else options + "&names=time,key,x"
        if "text" in options
        else ""
    )
    assert_same(read(f"{sink.name}?socket=pull&{shared}", "x"), rows)
    sender.join()


@given(st.lists(st.text("=+-@\t\r 1a(", min_size=1, max_size=4), min_size=1, max_size=5))
def test_no_text_becomes_a_formula(file, keys):
    write(opened("a.csv"), [(0, key, -1.0) for key in keys], 0)
    with open("a.csv", newline="") as text:
        rows = list(csv.DictReader(text))
    for row, key in zip(rows, keys, strict=True):
        assert row["key"] in (key, f"'{key}")
        assert row["key"].lstrip()[:1] not in tuple("=+-@") or row["key"][1:].isdigit()
        assert row["x"] == "-1.0"


PIECES = [
    *(bytes([letter]) for letter in b',;\t "\n\r#[]{}:.-e\\\0'),
    b"1",
    b"25",
    b"x",
    b"time",
    b"key",
    b"NaN",
]
PIECES += [b'"x"', b"2024-01-02", b"1/2/24", b"\xff\xfe", b"1e999", b"9" * 30, b"null"]
NOISE = st.binary(max_size=60) | st.lists(st.sampled_from(PIECES), max_size=30).map(b"".join)
VALUES = st.recursive(
    st.none()
    | st.booleans()
    | st.floats()
    | st.integers(-(2**63), 2**64 - 1)
    | st.sampled_from(["1", "f8", "U1", "M8[s]", "V0", "", "x"]),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["x", "time", "key", "seq", "dtype", "shape"]), inner)
    ),
    max_leaves=8,
)
DOCUMENTS = VALUES.map(lambda value: json.dumps(value).encode()) | VALUES.map(
    msgspec.msgpack.encode
)


def damaged(sample):
    """Noise, or a good sample with some of it replaced by noise."""
    place = st.integers(0, len(sample))
    return NOISE | st.builds(
        lambda at, gap, noise: sample[:at] + noise + sample[at + gap :],
        place,
        st.integers(0, 9),
        NOISE | DOCUMENTS,
    )


def sample_file(uri):
    write(opened(uri), [(10**18 + i, "AB"[i % 2], i / 3) for i in range(6)], 0)
    with open(uri.partition("?")[0], "rb") as made:
        return made.read()


@pytest.mark.parametrize(
    "uri",
    [
        "a.csv",
        "a.csv?time_unit=iso",
        "a.jsonl",
        "a.json",
        "a.csv.gz",
        "a.csv.zst",
        "a.parquet",
        f"a.bin?dtype={DTYPE}",
    ],
)
@pytest.mark.slow
@MANY
@given(draws=st.data())
def test_no_file_crashes_a_parser(file, uri, draws):
    sample = sample_file(uri)
    if uri == "a.json":
        sample = b"[" + sample.strip().replace(b"\n", b",\n") + b"]"
    content = draws.draw(damaged(sample))
    file(gzip.compress(content) if draws.draw(st.booleans()) else content, uri.partition("?")[0])
    try:
        got = read(uri.replace("?time_unit=iso", ""), "x")
    except (DataError, OptionError) as error:
        assert str(error).startswith("a.")
    else:
        assert len({len(column) for column in got.columns.values()}) == 1


TAGGED = bytes.fromhex(
    "f05f01" + "00" * 8 + "01" + "00" * 15 + "02000161" + "0c0000000103000000050100000000"
)
HEADER = b'{"dtype": [["time", "M8[s]"], ["key", "U1"], ["x", "f4"]], "shape": [1]}'
MESSAGES = {
    "format=auto": [b'{"time": 1.5, "key": "A", "x": 1, "seq": 1}'],
    "format=msgpack": [msgspec.msgpack.encode({"time": 1.5, "key": "A", "x": 1})],
    "format=text&names=time,x": [b"topic 1.5 2"],
    "format=text": [b"time:1.5 x:2"],
    "format=numpy": [HEADER, bytes(8) + b"A" + bytes(7)],
    "dtype=time:f4,key:S2,x:f2,seq:u8": [bytes(4) + b"AB" + bytes(10)],
    "format=gnuradio&dtype=x:f4": [TAGGED],
}


@pytest.mark.slow
@pytest.mark.parametrize("options", MESSAGES)
@settings(max_examples=2 * settings().max_examples)
@given(draws=st.data())
def test_no_message_crashes_a_parser(options, draws):
    good = MESSAGES[options]
    frames = st.tuples(*(st.just(frame) | damaged(frame) for frame in good)).map(list)
    messages = draws.draw(
        st.lists(frames | st.lists(NOISE | DOCUMENTS, min_size=1, max_size=3), max_size=12)
    )
    with (
        zmq.Context() as context,
        context.socket(zmq.PUSH) as socket,
        contextlib.suppress(OptionError),
    ):
        socket.bind("tcp://127.0.0.1:*")
        with Reading(f"{socket.last_endpoint.decode()}?socket=pull&{options}", "x") as reading:
            for message in [*messages, [b'{"driftline":"end"}']]:
                socket.send_multipart(message)
            got = reading.to_end()
        assert len(got.rejects) <= sum(len(message[-1]) + 1 for message in messages)
        assert len({len(column) for column in got.columns.values()}) <= 1
