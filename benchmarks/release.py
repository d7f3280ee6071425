"""Time each row of the table in turns with the same row of the last release, from its commit.

Each side runs its own benchmarks in a process of its own. Name some groups to run only those.
"""

import contextlib
import io
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from pathlib import Path

from measure import Race, Size

RELEASE = "3a478da"
ROOT = Path(__file__).resolve().parents[1]
WORKER = """
import os, sys
answers = os.fdopen(os.dup(1), "w", buffering=1)
os.dup2(2, 1)
from measure import Size
from run import GROUPS
group = GROUPS.get(sys.argv[1], lambda size: ())
for race in group(Size(sys.argv[2] == "True")):
    print(race.rounds, race.work, file=answers)
    while sys.stdin.readline().strip():
        print(race.ours(), file=answers)
"""


class Side:
    """The races of one group in one tree. `meet` gives the title of each, and then none."""

    def __init__(self, process: subprocess.Popen[str]) -> None:
        self._process = process

    def meet(self) -> str:
        rounds, _, title = self._process.stdout.readline().strip().partition(" ")
        self.rounds = int(rounds or 0)
        return title

    def time(self) -> float:
        print("again", file=self._process.stdin, flush=True)
        return float(self._process.stdout.readline())

    def move_on(self) -> None:
        print(file=self._process.stdin, flush=True)


@contextlib.contextmanager
def side(tree: Path, group: str, size: Size) -> Iterator[Side]:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "packages").mkdir()
        Path(folder, "packages", "driftline").symlink_to(tree)
        paths = os.pathsep.join([str(Path(folder, "packages")), str(tree / "benchmarks")])
        command = [sys.executable, "-c", WORKER, group, str(size.is_tiny)]
        pipes = dict.fromkeys(("stdin", "stdout"), subprocess.PIPE)
        environment = os.environ | {"PYTHONPATH": paths}
        with subprocess.Popen(command, cwd=folder, env=environment, text=True, **pipes) as process:
            yield Side(process)
        assert process.returncode == 0, f"{group} failed in {tree}"


def compare(group: str, released: Path, size: Size) -> None:
    with side(ROOT, group, size) as ours, side(released, group, size) as theirs:
        while True:
            title, their_title = ours.meet(), theirs.meet()
            if not title:
                return
            if title == their_title:
                rounds = max(ours.rounds, 9)
                race = Race(title, RELEASE, None, ours.time, theirs.time, rounds, is_cost=True)
                print(f"| {' | '.join(race.run(size)[:-1])} |", flush=True)
                theirs.move_on()
            ours.move_on()


def main() -> None:
    from run import GROUPS

    size = Size("--tiny" in sys.argv)
    names = [name for name in sys.argv[1:] if name != "--tiny"]
    packed = subprocess.run(["git", "-C", ROOT, "archive", RELEASE], capture_output=True)
    if packed.returncode:
        print(f"There is nothing to compare with: this copy lacks the commit {RELEASE}.")
        return
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(packed.stdout)) as archive:
            archive.extractall(folder, filter="data")
        print("| Work | Time | Release | Its time | Ratio (quartiles) |\n" + "|---" * 5 + "|")
        for group in names or (["rows"] if size.is_tiny else GROUPS):
            compare(group, Path(folder), size)


if __name__ == "__main__":
    main()
