"""What the live view answers, without holding up the stream.

The stream's thread only ever copies state, between two batches. The rest is done in the thread of
the request. That thread shares the GIL with the stream, so its time is rationed.
"""

import importlib
import json
import math
import re
import threading
import time
from collections import deque
from collections.abc import Callable, Hashable
from concurrent.futures import Future
from itertools import islice
from typing import Any, TypeVar

from ..reporting import report
from ..running import account
from ..running.run import Run
from . import attitude, document, metrics, pages, status
from .scene import Census, Scene, Standing
from .traces import Tracer

_T = TypeVar("_T")
_PATIENCE = 5.0  # seconds that a request waits for the stream, or for its turn
_STALLED = 30.0  # seconds in one read, batch or write
_BUSY_SHARE, _IDLE_SHARE = 0.025, 0.25  # of the time, that answers may take
_POSE_SHARE = 0.01  # apart from those, so that slow plots do not freeze the body
_SAVED_UP = 0.1  # seconds
_DEEPEST_DEBT = 1.0  # seconds
_ANSWERS_KEPT = 32
_KEYS_LISTED, _KEYS_REPORTED, _ALERTS_LISTED = 500, 100, 100


class Busy(Exception):
    """There is no answer just now."""


class Unknown(Exception):
    """What was asked for does not exist."""


class Ration:
    """Time for answers, which accrues as a share of the time that passes."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self.share, self._clock = _BUSY_SHARE, clock
        self._left, self._counted_at = _SAVED_UP, clock()

    def spend(self, seconds: float) -> float:
        """Returns what is left, which may be a debt."""
        now = self._clock()
        earned, self._counted_at = (now - self._counted_at) * self.share, now
        self._left = min(self._left + earned, _SAVED_UP) - seconds
        return self._left


class Live:
    def __init__(self, run: Run, tracer: Tracer) -> None:
        self._run, self._tracer, self._latency = run, tracer, metrics.Latency()
        self._errands: deque[tuple[Callable[[], Any], Future[Any]]] = deque()
        self._turn, self._ration = threading.Lock(), Ration()
        self._pose_ration = Ration()
        self._pose_ration.share = _POSE_SHARE
        self._answers: dict[Hashable, tuple[object, float, bytes]] = {}
        self._has_ended, self._rows = False, 0
        self._seen_at = self._row_at = time.monotonic()
        self._load = (self._seen_at, time.thread_time())
        self._copying = 0.0
        importlib.import_module("scipy.special")  # reports need it, and it is slow to load

    def observe(self) -> None:
        """Note progress and serve waiting requests, on the stream's thread between batches."""
        self._seen_at = time.monotonic()
        if self._run.reading.rows != self._rows:
            self._rows, self._row_at = self._run.reading.rows, self._seen_at
            self._latency.add(self._run.reading.latency)
        if self._errands:
            self._gauge_load()
            self._do_errand()

    def end(self) -> None:
        """Note that the stream has ended, so that requests may read its state themselves."""
        self._has_ended = True

    def index(self) -> bytes:
        return document.render({**status.title(self._run), "live": True}).encode()

    def health(self) -> bytes:
        if not self._has_ended and (stuck := time.monotonic() - self._seen_at) > _STALLED:
            raise Busy(f"the run has been held up for {stuck:.0f} s")
        return b"ok\n"

    def metrics(self) -> bytes:
        idle = time.monotonic() - self._row_at
        return metrics.exposition(self._run, self._latency, idle).encode()

    def status(self) -> bytes:
        now = time.monotonic()
        found = status.status(self._run, _ALERTS_LISTED) | {"latency": self._latency.quantiles()}
        found |= {"clock": now, "idle": now - self._row_at, "ended": self._has_ended}
        return json.dumps(found | status.title(self._run)).encode()

    def report(self, wanted: str | None) -> bytes:
        """The JSON report, for the first keys or for one."""

        def copy() -> tuple[dict[str, Any], dict[str, str], list[Standing]]:
            engine = self._run.engine
            keys = list(islice(engine.keys.slots, _KEYS_REPORTED)) or [None]
            if wanted is not None and not (keys := self._named(wanted)):
                raise Unknown("there is no such key")
            standings = [Standing(engine, key) for key in keys]
            return account.outline(self._run), account.units(self._run), standings

        def compose() -> bytes:
            outline, units, standings = self._between_batches(copy)
            nodes = {
                name: [
                    {"key": None if node.is_shared else of.key, "channel": one.channel}
                    | of.report(one)
                    for of in standings[: 1 if node.is_shared else None]
                    for one in node.instances
                ]
                for name, node in standings[0].wiring.nodes.items()
            }
            whole = report.explained(outline, nodes, self._run.config.findings, units)
            return report.as_json(whole).encode()

        return self._rationed(wanted, compose, self._ration)

    def view(self, key: str | None, name: str) -> bytes:
        """One page of one key, with the outline and the table of keys."""
        findings = self._run.config.findings

        def copy() -> tuple[Scene, Census] | None:
            held = self._run.engine.keys.slots
            if not self._run.has_started or not held:
                return None
            chosen = [*self._named(key or ""), next(iter(held))][0]
            scene = self._tracer.scene(chosen, account.units(self._run))
            return scene, self._tracer.census(findings)

        def compose() -> bytes:
            if (copied := self._between_batches(copy)) is None:
                outline = pages.outline(self._run.engine.wiring, findings)
                return json.dumps({"outline": outline}).encode()
            scene, census = copied
            is_known = name in (pages.OVERVIEW, pages.DATA, *pages.sheets(scene.wiring))
            doubts, alerts = account.doubts(self._run), list(self._run.alerts.recent.copy())
            found = {
                "outline": pages.outline(scene.wiring, findings),
                "keys": pages.key_table(census, _KEYS_LISTED),
                "key": "" if scene.key is None else str(scene.key),
                "page": pages.page(scene, name, findings, doubts, alerts) if is_known else {},
            }
            return json.dumps(found, allow_nan=False).encode()

        return self._rationed((key, name), compose, self._ration)

    def pose(self, key: str, name: str) -> bytes:
        """The orientation that one node has for one key. The page asks many times a second."""

        def copy() -> Standing | None:
            engine = self._run.engine
            keys = self._named(key) or [None]
            return Standing(engine, keys[0]) if keys[0] in engine.keys.slots else None

        def compose() -> bytes:
            standing = self._between_batches(copy)
            node = standing.wiring.nodes.get(name) if standing else None
            if standing is None or node is None or not attitude.is_shown(node):
                return b'{"pose": null}'
            return json.dumps({"pose": attitude.pose(standing, node.instances[0])}).encode()

        return self._rationed(("pose", key, name), compose, self._pose_ration)

    def _named(self, name: str) -> list[Any]:
        """The key that is written so, if there is one."""
        number = int(name) if re.fullmatch(r"-?[0-9]{1,20}", name) else name
        return [key for key in (name, number) if key in self._run.engine.keys.slots][:1]

    def _rationed(self, subject: Hashable, compose: Callable[[], bytes], ration: Ration) -> bytes:
        """An answer, within the time that is allowed for them.

        Someone who keeps asking gets their last answer until there is time for another.

        Any other request may run up a debt, so that a click is answered at once.
        """
        if not self._turn.acquire(timeout=_PATIENCE):
            raise Busy("other requests are being answered")
        try:
            run, now = self._run, time.monotonic()
            version = (self._rows, run.engine.keys.clock, status.losses(run), self._has_ended)
            left = math.inf if self._has_ended else ration.spend(0)
            made, asked_at, answer = self._answers.pop(subject, (None, -math.inf, b""))
            if made != version and (left >= 0 or now - asked_at > _PATIENCE):
                if left < -_DEEPEST_DEBT:
                    raise Busy("the stream comes first; ask again in a moment")
                started, self._copying = time.thread_time(), 0.0
                try:
                    made, answer = version, compose()
                finally:
                    ration.spend(time.thread_time() - started + self._copying)
            if len(self._answers) == _ANSWERS_KEPT:
                del self._answers[next(iter(self._answers))]
            self._answers[subject] = made, now, answer
            return answer
        finally:
            self._turn.release()

    def _between_batches(self, copy: Callable[[], _T]) -> _T:
        future: Future[_T] = Future()
        self._errands.append((copy, future))
        deadline = time.monotonic() + _PATIENCE
        try:
            while time.monotonic() < deadline:
                if self._has_ended:
                    self._do_errand()
                try:
                    return future.result(timeout=0.25)
                except TimeoutError:
                    continue
        finally:
            self._errands.clear()  # requests take turns, so it can only hold this one
        raise Busy("the stream is busy compiling, fitting or writing")

    def _do_errand(self) -> None:
        started = time.thread_time()
        try:
            copy, future = self._errands.popleft()
        except IndexError:
            return  # the request gave up
        try:
            found = copy()
        except Exception as error:  # it belongs to the request, and must not end the run
            future.set_exception(error)
        else:
            self._copying = time.thread_time() - started
            future.set_result(found)

    def _gauge_load(self) -> None:
        """A stream that mostly waits for rows can spare more."""
        (then, used), now = self._load, (self._seen_at, time.thread_time())
        if now[0] - then > 0.5:
            is_idle = self._run.intake.is_live and now[1] - used < 0.25 * (now[0] - then)
            self._load, self._ration.share = now, _IDLE_SHARE if is_idle else _BUSY_SHARE
