"""Long runs: no row goes uncounted over sockets, and memory does not grow with the input."""

import contextlib
import json
import subprocess
import sys
import tempfile
from pathlib import Path

from pipelines import running
from workloads import CONFIG, DRIFTLINE, peak_megabytes

ROWS = 50_000 if "--tiny" in sys.argv else 10_000_000
RUN = [*DRIFTLINE, "run", "graph.toml", "--report", "report.json", "--quiet", "--source"]
SLOW_READER = "import sys, time\nwhile sys.stdin.buffer.read(65536): time.sleep(0.002)"


def counts() -> dict[str, int]:
    return json.loads(Path("report.json").read_text())["rows"]


def over_socket(rows: int, sending: str, receiving: str) -> tuple[dict[str, int], float]:
    """Into a sink that takes at most 32 MB a second. Returns the counts and the peak memory."""
    to = f"tcp://127.0.0.1:*?format=numpy&{sending}"
    with running(*DRIFTLINE, "simulate", "ticks", "--rows", str(rows), "--to", to) as sender:
        address = sender.stderr.readline().split()[2]
        with subprocess.Popen([sys.executable, "-c", SLOW_READER], stdin=subprocess.PIPE) as sink:
            peak = peak_megabytes([*RUN, f"{address}?{receiving}", "--output", "-"], sink.stdin)
    return counts(), peak


def from_file(rows: int) -> float:
    command = [*DRIFTLINE, "simulate", "ticks", "--rows", str(rows), "--to", "ticks.csv"]
    subprocess.run(command, check=True, stderr=subprocess.DEVNULL)
    peak = peak_megabytes([*RUN, "ticks.csv", "--output", "out.csv"])
    assert counts()["read"] == rows
    return peak


def growth(name: str, small: float, large: float) -> None:
    print(f"{name}: {small:.0f} MB, and {large:.0f} MB for ten times the rows", end=" ")
    print(f"({large / small - 1:+.1%})")


with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
    Path("graph.toml").write_text(CONFIG)
    from_file(1000), over_socket(1000, "socket=push", "socket=pull")  # these compile
    growth("file", from_file(ROWS // 10), from_file(ROWS))

    small = over_socket(ROWS // 10, "socket=push", "socket=pull")[1]
    found, large = over_socket(ROWS, "socket=push", "socket=pull")
    growth("socket", small, large)
    print(f"PUSH and PULL: sent {ROWS:,}, read {found['read']:,}, lost {found['lost']:,}")
    assert (found["read"], found["lost"]) == (ROWS, 0)

    found, _ = over_socket(ROWS, "when_slow=drop&queue=10", "queue=10")
    print(f"PUB and SUB: sent {ROWS:,}, read {found['read']:,}, lost {found['lost']:,}")
    assert found["read"] + found["lost"] == ROWS
