"""What cleaning did to a symbol's prices, and the doubts that they raise, for the market jobs."""

from collections.abc import Iterator

import numpy as np

from ..engine.engine import Engine
from .job import Reports, Suspicion, Units
from .market_words import Nodes, Report, count, on_day, plain

_MOVING = 5  # different negative prices, which are more than a feed's code for "none"
CLOCKS_CHANGED = (
    "Sessions have moved by an hour, as they do in UTC when a market changes its clocks. That "
    "blurs the day's pattern, and so the risk. Give the market's zone, as in --set "
    "source.time_zone=America/New_York."
)
WITHHOLDS = {"crosses_zero": (), "mixed_venues": (), "mixed_messages": ()}


def unproved(clean: Report) -> str:
    return (
        f"The latest price is {clean['pending_move']:+.1%} away, and after "
        f"{count(clean['pending'], 'tick')} that is not yet proved real. The figures leave it out."
    )


def crashes(nodes: Nodes) -> Iterator[str]:
    crash, clean = nodes.get("crash", {}), nodes.get("clean", {})
    if clean.get("pending"):
        yield unproved(clean)
    ways = {"fell": crash.get("falls"), "rose": crash.get("rises")}
    times = {way: "once" if n == 1 else f"{n:,} times" for way, n in ways.items() if n}
    if moves := [f"{way} suddenly {often}" for way, often in times.items()]:
        yield (
            f"The price {' and '.join(moves)}. The largest move had reached "
            f"{crash['largest']:+.1%} at its alert."
        )


def cleaning(nodes: Nodes) -> Iterator[str]:
    quotes, clean = nodes.get("price", {}), nodes.get("clean", {})
    counts = {
        "zero or negative price": quotes.get("nonpositive", 0) + clean.get("nonpositive", 0),
        "crossed quote": quotes.get("crossed", 0),
        "absurdly wide quote": quotes.get("wide", 0),
        "spike": clean.get("spikes", 0) - clean.get("pending", 0),
    }
    if removed := [count(number, noun) for noun, number in counts.items() if number]:
        yield f"Cleaning removed {', '.join(removed)}."
    if starts := clean.get("bad_starts"):
        yield (
            f"{count(starts, 'first price')} proved bad and gave no return, but had by then gone "
            "into the outputs and any bar."
        )
    if jumps := clean.get("jumps"):
        moves, withheld = count(jumps, "large move"), count(clean["delayed"], "tick")
        if clean["delayed"]:
            yield f"{moves} proved real, after cleaning withheld {withheld}."
        else:
            yield f"Cleaning took {moves} for real."


def attention(engine: Engine) -> np.ndarray:
    """How much attention each key needs.

    By slot: most for doubts about prices, then for sudden moves, then for too many breaches.
    """

    def field(node: str, name: str) -> np.ndarray:
        found = engine.field(node, name)
        return np.zeros(engine.keys.capacity) if found is None else found

    is_doubted = (field("clean", "splits") + field("clean", "round_trips") > 0) | (
        field("clean", "negative") + field("price", "negative") >= _MOVING
    )
    needs = 8.0 * is_doubted + 4.0 * (field("crash", "falls") + field("crash", "rises") > 0)
    for name in ("risk", "horizon"):
        if engine.field(name, "breaches") is not None:
            level = engine.wiring.nodes[name].operator.parameter("risk_level")
            expected = level * field(name, "trials")
            needs += field(name, "breaches") > 1.2 * expected + 3 * np.sqrt(expected + 1)
    return np.asarray(needs)


def _crosses_zero(reports: Reports, units: Units) -> str | None:
    ((name, report),) = plain(reports).items()
    if report["negative"] < _MOVING:
        return None
    settings = (
        "nodes.clean.offset" if name == "clean" else "nodes.price.offset and nodes.clean.offset"
    )
    return (
        f"The price goes below zero, as a spread does ({count(report['nonpositive'], 'row')}), so "
        f"it has no log returns, and its risk lies in its differences. To use those, set "
        f"{settings} to a number far above any price, such as 1000000."
    )


def _split(reports: Reports, units: Units) -> str | None:
    clean = plain(reports)["clean"]
    if not clean["splits"]:
        return None
    ratio = clean["split"]
    terms = "3:2" if ratio == 1.5 else f"{ratio:g}:1" if ratio > 1 else f"1:{1 / ratio:g}"
    kind = "split" if 0.01 < ratio < 100 else "split or change of unit"
    among = f", the latest of {clean['splits']:,}" if clean["splits"] > 1 else ""
    return (
        f"The price {'fell' if ratio > 1 else 'rose'} as in a likely {terms} {kind}"
        f"{on_day(clean['split_time'])}{among}. That move is kept out of the estimates. If it was "
        "real, set nodes.clean.splits=false."
    )


def _round_trips(reports: Reports, units: Units) -> str | None:
    clean = plain(reports)["clean"]
    if not (trips := clean["round_trips"]) or clean["negative"] >= _MOVING:
        return None
    return (
        f"The price jumped and was back within 100 ticks, {count(trips, 'time')}. Both moves count "
        "as real. If they were runs of bad prints, raise nodes.clean.confirm above their length."
    )


SUSPICIONS = (
    Suspicion("crosses_zero", ("price",), _crosses_zero, "negative"),
    Suspicion("crosses_zero", ("clean",), _crosses_zero, "negative"),
    Suspicion("likely_split", ("clean",), _split, "splits"),
    Suspicion("round_trip", ("clean",), _round_trips, "round_trips"),
)
TITLES = {
    "price": "price",
    "clean": "cleaned price",
    "clean.adjusted": "cleaned price",
    "crash": "sudden moves",
}
