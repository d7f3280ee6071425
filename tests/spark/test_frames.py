import json
import runpy
from pathlib import Path

import numpy as np
import pyarrow
import pyarrow.parquet
import pytest

from driftline.kernels import EWMA, Threshold
from driftline.stream import ConfigError, Graph
from driftline.stream.config.loading import shipped
from driftline.stream.spark import alerts, process, reports

pytestmark = [pytest.mark.slow, pytest.mark.timeout(400)]
OUTPUTS = ["vol.variance", "bars.close", "beta.beta", "reference.interval"]


def ticks(rows=6000, keys=9):
    """In order, with ties, and with times that a float or a microsecond would round."""
    rng = np.random.default_rng(1)
    steps = rng.integers(10**9, size=rows) * (rng.random(rows) < 0.5)
    return {
        "time": 1_700_000_000_000_000_001 + steps.cumsum(),
        "key": np.array([f"K{key}" for key in rng.integers(keys, size=rows)]),
        "seq": np.arange(rows),
        "price": 100 * np.exp(rng.normal(0, 1e-4, rows).cumsum()),
    }


def shuffled(columns, rows=slice(None)):
    table = pyarrow.table({name: column[rows] for name, column in columns.items()})
    return table.take(np.random.default_rng(2).permutation(len(table)))


def assert_same(table, columns, graph):
    table = table.sort_by("seq")
    expected = graph.process({**columns, "time": columns["time"].view("M8[ns]")}, OUTPUTS)
    for name in ("time", "key", "seq"):
        assert table[name].to_pylist() == columns[name].tolist()
    for name in OUTPUTS:
        assert np.isfinite(expected[name]).any()
        assert table[name].to_numpy().tobytes() == expected[name].tobytes(), name
    assert table["bars.close"].null_count and not table["beta.beta"].null_count


def test_a_batch_frame_gives_what_one_process_gives(spark):
    columns = ticks()
    frame = spark.createDataFrame(shuffled(columns)).repartition(2)
    out = process(frame, Graph.from_config("ticks"), OUTPUTS, shards=3, order="seq").toArrow()
    assert_same(out, columns, Graph.from_config("ticks"))
    assert not any(out["late"].to_pylist())


def test_a_stream_carries_on_from_its_checkpoint_and_marks_late_rows(spark, tmp_path):
    config, columns = tmp_path / "named.toml", ticks()
    config.write_text(shipped()["ticks"].read_text().replace("# add key", '\nkey = "K4" #'))
    columns["time"][3000] -= 600 * 10**9
    (tmp_path / "in").mkdir()

    def carry_on(rows, shards=3):
        pyarrow.parquet.write_table(shuffled(columns, rows), tmp_path / f"in/{rows.start}.parquet")
        stream = spark.readStream.schema("time long, key string, seq long, price double")
        frame = stream.parquet(str(tmp_path / "in"))
        out = process(frame, Graph.from_config(config), OUTPUTS, shards=shards, order="seq")
        writer = out.writeStream.option("checkpointLocation", str(tmp_path / "saved"))
        writer.trigger(availableNow=True).start(str(tmp_path / "out")).awaitTermination()

    carry_on(slice(0, 3000))
    carry_on(slice(3000, 6000))
    out = spark.read.parquet(str(tmp_path / "out")).toArrow()
    assert_same(out, columns, Graph.from_config(config))
    assert out.filter(out["late"])["seq"].to_pylist() == [3000]
    with pytest.raises(Exception, match="it has 3 shards, and now there are 4"):
        carry_on(slice(5990, 6000), shards=4)


def test_alerts_and_reports_with_timestamps_and_integer_keys(spark):
    def graph():
        return Graph().add("mean", EWMA(alpha=0.5), "x").add("high", Threshold(above=8.0), "x")

    time = np.datetime64("2024-01-01T00:00:00.000001") + np.arange(6)
    columns = {"time": time, "key": [1, 2, 1, 2, 1, 2], "x": [1.0, 2.0, 9.0, None, 3.0, 10.0]}
    stamps = pyarrow.array(time).cast(pyarrow.timestamp("us", "UTC"))
    frame = spark.createDataFrame(
        pyarrow.table({**columns, "time": stamps}).take([5, 2, 0, 3, 1, 4])
    )

    raised = alerts(frame, graph(), shards=2).toArrow().sort_by("time")
    assert raised["time"].to_numpy().tolist() == time[[2, 5]].tolist()
    assert raised.select(["key", "node", "value"]).to_pylist() == [
        {"key": 1, "node": "high", "value": 9.0},
        {"key": 2, "node": "high", "value": 10.0},
    ]
    (alone := graph()).process({**columns, "x": np.array(columns["x"], float)})
    rows = reports(frame, graph(), shards=2).where("node = 'mean'").orderBy("key").collect()
    found = [{"key": r.key, "channel": r.channel, **json.loads(r.report)} for r in rows]
    assert found == alone.report()["mean"]


def test_what_cannot_work_is_refused_before_any_row_is_read(spark):
    def frame(*columns):
        return spark.readStream.format("rate").load().selectExpr(*columns)

    graph = Graph().add("mean", EWMA(alpha=0.5), "price")
    for columns, words in [
        (["value as price"], "no order"),
        (["timestamp as time", "value as prize"], "reads 'price'.*prize"),
        (["string(value) as time", "value as price"], "time is string"),
        (["value as time", "string(value) as price"], "must hold numbers"),
    ]:
        with pytest.raises(ValueError, match=words):
            process(frame(*columns), graph)
    keyed = frame("timestamp as time", "value as key", "value as price")
    with pytest.raises(ConfigError, match="nodes.reference: .* which key came first"):
        process(keyed, Graph.from_config("ticks"))
    with pytest.raises(ValueError, match="raises alerts"):
        alerts(keyed, graph)
    graph.process({"price": [1.0]})
    with pytest.raises(ValueError, match="has seen rows"):
        process(keyed, graph)


def test_the_example_in_the_manual_runs(spark, tmp_path):
    page = (Path(__file__).parents[2] / "docs" / "scale-out.md").read_text()
    script = tmp_path / "example.py"
    script.write_text(page.partition("```python\n")[2].partition("```")[0])
    assert runpy.run_path(str(script))["means"]
