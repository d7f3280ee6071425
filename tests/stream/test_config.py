import numpy as np
import pytest

from driftline.stream import Graph
from driftline.stream.config.loading import shipped
from support.commands import RETURNS, SMOOTH, driftline


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            SMOOTH.replace('"ewma"', '"emwa"'),
            "nodes.smooth.kernel: 'emwa' is unknown. Did you mean 'ewma'?",
        ),
        (
            SMOOTH.replace("alpha", "alpah"),
            "nodes.smooth.alpah: is not a parameter of ewma. Did you mean 'alpha'?",
        ),
        (SMOOTH.replace("input", "inputs"), "Did you mean 'input'?"),
        (SMOOTH.replace("0.5", "5"), "nodes.smooth.alpha: must be a number in (0, 1], not 5"),
        (SMOOTH + "fit = 50", "nodes.smooth.fit: EWMA has no parameters to fit"),
        (RETURNS.replace("order = 2", ""), "nodes.mean.order: is required by ar"),
        (
            RETURNS.replace('"ret"', '"rett.value"'),
            "nodes.mean.input: there is no node 'rett'. Did you mean 'ret'?",
        ),
        (
            RETURNS.replace('"ret"', '"ret.valeu"'),
            "nodes.mean.input: 'ret' has no output 'valeu'. Did you mean 'value'?",
        ),
        (RETURNS.replace('"ret"', '"rett"'), "Or did you mean the node 'ret'?"),
        (
            RETURNS.replace('"price"', '"mean"'),
            "nodes.ret.input: this is a cycle: ret reads mean reads ret",
        ),
        (
            RETURNS.replace('"price"', '"prices"'),
            "nodes.ret.input: data.csv: there is no column 'prices'. Did you mean 'price'?",
        ),
        (
            SMOOTH + '[source.columns]\nprice = "cost"',
            "source.columns.price: data.csv: there is no column 'cost'",
        ),
        (
            SMOOTH + '[source]\nseperator = ";"',
            "source: 'seperator' is not an option. Did you mean 'separator'?",
        ),
        (SMOOTH + '[source]\ntime_unit = "sec"', "time_unit cannot be 'sec': choose from"),
        (
            SMOOTH + '[[sinks]]\nuri = "o.csv"\ncolumns = ["smoth.mean"]',
            "sinks.1.columns: 'smoth.mean' is not in the graph. Did you mean 'smooth'?",
        ),
        (SMOOTH + '[[sink]]\nuri = "o.csv"', "sink: is not a section. Did you mean 'sinks'?"),
        (SMOOTH + '[time]\nreorder = "soon"', "time.reorder: must be a duration"),
        (
            SMOOTH + '[time]\nreorder = "1s"',
            "time.reorder: it follows the clock, but the data has no time",
        ),
        (SMOOTH + "oops", "is not TOML: Expected '=' after a key"),
        ("", "nodes: a config needs at least one"),
    ],
    ids=lambda value: value[:40] if ":" in value or "?" in value else "",
)
@pytest.mark.parametrize("command", ["check", "run"])
def test_mistakes_name_their_place_and_the_nearest_name(file, tmp_path, command, text, message):
    result = driftline(command, file(text, "a.toml"), "--source", file("price\n1\n"), status=2)
    assert message in result.err
    assert not (tmp_path / "o.csv").exists()


@pytest.mark.parametrize("name", shipped())
def test_shipped_configs_are_valid_and_show_the_size_of_their_state(name):
    engine = Graph.from_config(name)._engine
    size = sum(one.state.nbytes for one in engine.wiring.instances if not one.node.is_shared)
    assert f"{size:,} bytes for each key" in driftline("check", name).out


def test_an_unknown_config_offers_the_shipped_ones():
    assert "Did you mean 'diagnose'?" in driftline("run", "diagnos", status=2).err


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_nodes_may_come_in_any_order_in_a_file_saved_on_windows(file, encoding):
    text = SMOOTH.replace('"price"', '"ret"') + RETURNS
    graph = Graph.from_config(file(text.replace("\n", "\r\n").encode(encoding), "a.toml"))
    assert graph.process({"price": [1, np.e]})["smooth.mean"][1] == 1


ADAPTIVE = """
[nodes.price]
kernel = "expression"
expression = "(bid + ask) / 2"
fallback = true

[nodes.recent]
kernel = "ewma"
halflife = "1s"
input = "price"
optional = true

[nodes.before]
kernel = "lag"
input = "recent"

[nodes.both]
kernel = "lag"
input = ["price", "size"]
optional = true

[nodes.maybe]
kernel = "lag"
input = "size?"
"""


@pytest.mark.parametrize(
    ("columns", "outputs"),
    [
        (
            "time price size bid ask",
            "recent.mean recent.variance before.value both.value.price both.value.size maybe.value",
        ),
        ("bid ask", "price.value both.value.price maybe.value"),
    ],
)
def test_nodes_adapt_to_the_columns_that_there_are(file, columns, outputs):
    graph = Graph.from_config(file(ADAPTIVE, "a.toml"))
    out = graph.process(dict.fromkeys(columns.split(), (1.0, 2.0)))
    assert list(out) == outputs.split()
    assert out["both.value.price"][1] == 1
    assert np.isnan(out["maybe.value"][1]) == ("size" not in columns)


def test_a_bind_beyond_loopback_is_warned_about_unless_peers_are_listed(file):
    def warnings(uri):
        return driftline("check", file(SMOOTH, "a.toml"), "--output", uri).err

    assert "anyone on the network" in warnings("tcp://*:5556")
    assert (
        warnings("tcp://127.0.0.1:5556") == warnings("tcp://*:5556?secret_key=k&allow=peers") == ""
    )
