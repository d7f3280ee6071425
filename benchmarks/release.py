"""Time each row of the table in turns with the same row of the last release, from its commit.

The release is installed in a virtual environment of its own. Both sides run today's rows on
kernels and graphs, and their own copies of the others. Peak memory is compared last. Name some
groups, or `memory`, to run only those.
"""

import contextlib
import io
import os
import site
import subprocess
import sys
import sysconfig
import tarfile
import tempfile
import venv
from collections.abc import Callable, Iterator
from pathlib import Path

import memory

from measure import Race, Races, Size

Group = Callable[[Size], Races]
RELEASE = "3a478da"
ROOT = Path(__file__).resolve().parents[1]
WORKER = """
import importlib, os, sys
os.environ["OPENBLAS_NUM_THREADS"] = "1"
answers = os.fdopen(os.dup(1), "w", buffering=1)
os.dup2(2, 1)
from measure import Size
group = getattr(importlib.import_module(sys.argv[1]), sys.argv[2], lambda size: ())
for race in group(Size(sys.argv[3] == "True")):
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


def install(tree: Path, folder: Path) -> Path:
    """Install a tree in a new virtual environment, and return its interpreter.

    Where the libraries of this environment suit the tree, they are lent to it, so that the two
    sides differ in Driftline alone.
    """
    venv.create(folder, with_pip=True)
    paths = sysconfig.get_paths("venv", {"base": folder, "platbase": folder})
    Path(paths["purelib"], "lent.pth").write_text("\n".join(site.getsitepackages()))
    python = Path(paths["scripts"], "python")
    pip = [python, "-I", "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
    subprocess.run([*pip, tree], check=True)
    where = [python, "-I", "-c", "import driftline.kernels as k; print(k.__file__)"]
    found = subprocess.run(where, check=True, capture_output=True, text=True).stdout
    assert Path(found.strip()).is_relative_to(folder), f"the release's side would run {found}"
    return python


@contextlib.contextmanager
def side(python: Path, paths: list[str], group: Group, size: Size) -> Iterator[Side]:
    command = [python, "-c", WORKER, group.__module__, group.__name__, str(size.is_tiny)]
    pipes = dict.fromkeys(("stdin", "stdout"), subprocess.PIPE)
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(paths)}
    with tempfile.TemporaryDirectory() as folder:
        with subprocess.Popen(command, cwd=folder, env=environment, text=True, **pipes) as process:
            yield Side(process)
        assert process.returncode == 0, f"{group.__name__} failed under {python}"


def compare(group: Group, released: Path, python: Path, size: Size) -> None:
    workloads = (ROOT if group.__module__ in ("arrays", "graphs") else released) / "benchmarks"
    with (
        side(Path(sys.executable), sys.path, group, size) as ours,
        side(python, [str(workloads)], group, size) as theirs,
    ):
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
    from run import GROUPS, expanded

    size = Size("--tiny" in sys.argv)
    names = expanded(name for name in sys.argv[1:] if name != "--tiny")
    names = names or [*(["rows"] if size.is_tiny else GROUPS), "memory"]
    packed = subprocess.run(["git", "-C", ROOT, "archive", RELEASE], capture_output=True)
    if packed.returncode:
        print(f"There is nothing to compare with: this copy lacks the commit {RELEASE}.")
        return
    with tempfile.TemporaryDirectory() as folder:
        released = Path(folder, "tree")
        with tarfile.open(fileobj=io.BytesIO(packed.stdout)) as archive:
            archive.extractall(released, filter="data")
        python = install(released, Path(folder, "environment").resolve())
        if groups := [name for name in names if name != "memory"]:
            print("| Work | Time | Release | Its time | Ratio (quartiles) |\n" + "|---" * 5 + "|")
        for group in groups:
            compare(GROUPS[group], released, python, size)
        if "memory" in names:
            print("\n| Work | Peak memory | The release's | Ratio | Target |\n" + "|---" * 5 + "|")
            with contextlib.chdir(folder):
                for cells in memory.rows(python, size):
                    print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
