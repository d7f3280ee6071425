"""The doubts that counts of rows and jobs raise, and the figures that doubts withhold."""

import contextlib
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from ..jobs import job
from ..jobs.job import Reports, Suspicion, Units

Doubt = Mapping[str, Any]
_NOTABLE, _RUINOUS = 0.01, 0.1  # shares of the rows
SPOIL_ALL = ("out_of_order", "ran_ahead", "read_backwards", "read_unmerged", "wrong_rate")
"""The kinds that withhold all the findings of any job."""
OF_TIMES = (*SPOIL_ALL, "late", "unsteady_rate", "keys_apart", "clock_set")


def counted(
    rows: Mapping[str, int], tallies: Counter[str], are_late_dropped: bool
) -> Iterator[Doubt]:
    """The doubts that follow from the counts of rows, and from the clock stage's `tallies`."""
    read, late, sent = rows["read"], rows["late"], rows["read"] + rows["rejected"] + rows["lost"]

    def doubt(kind: str, count: int, total: int, text: str) -> Doubt:
        share = f"{count:,} of {total:,} rows ({count / total:.1%})"
        return {"key": None, "kind": kind, "text": f"{share} {text}"}

    if rows["rejected"] > _NOTABLE * sent:
        text = "could not be read, and are left out. --rejects FILE keeps them, with each cause."
        yield doubt("rejected", rows["rejected"], sent, text)
    if rows["lost"] > _NOTABLE * sent:
        text = (
            "never arrived, going by their sequence numbers or a log's index, and the figures are "
            "of the rest. ZeroMQ's socket=pull loses none; if the numbers wrap round, set "
            "source.seq_modulus."
        )
        yield doubt("lost", rows["lost"], sent, text)
    if late > _NOTABLE * read:
        kind, fate = "late", "no time passed for them"
        if are_late_dropped:
            kind, fate = "late_dropped", "were left out"
        elif late > _RUINOUS * read:
            kind = "out_of_order"
        text = (
            f"are earlier than one before them with the same key, and {fate}. Sort the data by "
            "time, or set time.reorder to how late a row may be, as in --set time.reorder=5s."
        )
        yield doubt(kind, late, read, text)
    if (apart := tallies["far_behind"] - late) > _RUINOUS * read:
        text = (
            "come long after later rows of other keys, as in a file sorted by symbol. Each key's "
            "own figures hold, but keys cannot be compared. Sort the data by time, or have it "
            f"sorted in memory with --set time.reorder=36500d --set time.reorder_rows={read}."
        )
        yield doubt("keys_apart", apart, read, text)
    if tallies["unsteady"] > _NOTABLE * read and late <= _NOTABLE * read:
        text = (
            "show no steady rate: it changes, or the rows come in spells, or the stamps stand "
            "still or are too coarse. If the rate is in truth steady, give it with source.rate; if "
            "not, choose a part with source.where."
        )
        yield doubt("unsteady_rate", tallies["unsteady"], read, text)


def suspected(
    suspicions: Iterable[Suspicion], key: Any, reports: Reports, units: Units
) -> Iterator[Doubt]:
    """The doubts that a job has about one key, going by its reports."""
    for kind, nodes, text_of, _, also in suspicions:
        if all(name in reports for name in nodes):
            with contextlib.suppress(KeyError):  # a user's config gave the name to another kernel
                given = {name: reports[name] for name in (*nodes, *also) if name in reports}
                if text := text_of(given, units):
                    whose = "" if key is None else f"{key}: "
                    yield {"key": key, "kind": kind, "text": whose + text}


def withheld(findings: str, doubts: Iterable[Doubt]) -> tuple[str, ...] | None:
    """The nodes of a job whose figures these doubts withhold, or None if it is all of them."""
    rules = dict.fromkeys(SPOIL_ALL, ()) | dict(job.find(findings).withholds)
    spoilt = [rules[doubt["kind"]] for doubt in doubts if doubt["kind"] in rules]
    return tuple(dict.fromkeys(name for some in spoilt for name in some)) if all(spoilt) else None
