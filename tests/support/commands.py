"""Running the command line, in this process or in another."""

import contextlib
import io
import json
import subprocess
import sys
from types import SimpleNamespace
from unittest import mock

from driftline.stream.cli import main

PROGRAM = [sys.executable, "-m", "driftline.stream"]
SIPPING = [  # the same, reading so little at a time that a small file has many batches
    *(sys.executable, "-c"),
    "from driftline.connectors.sources import streams; streams.CHUNK_BYTES = 2**16\n"
    "from driftline.stream.cli import main; main()",
]

SMOOTH = """
[nodes.smooth]
kernel = "ewma"
alpha = 0.5
input = "price"
"""
RETURNS = """
[nodes.ret]
kernel = "log_return"
input = "price"

[nodes.mean]
kernel = "ar"
order = 2
input = "ret"
"""


def driftline(*arguments, status=0):
    """Run a command here. Any traceback fails the test, as does another exit status."""
    out, err = io.StringIO(), io.StringIO()
    with (
        mock.patch.object(sys, "argv", ["driftline", *map(str, arguments)]),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
    ):
        try:
            main()
        except SystemExit as ended:
            code = ended.code or 0
    assert code in (status if isinstance(status, tuple) else (status,)), err.getvalue()
    return SimpleNamespace(out=out.getvalue(), err=" ".join(err.getvalue().split()), status=code)


@contextlib.contextmanager
def started(*arguments, program=PROGRAM, **options):
    """A command in another process, which is ended if the test leaves it running."""
    options = {"stderr": subprocess.PIPE, "stdin": subprocess.DEVNULL, "text": True, **options}
    with subprocess.Popen([*program, *map(str, arguments)], **options) as process:
        try:
            yield process
        finally:
            process.kill()


def await_line(process, text):
    """Read standard error up to a line that holds some text."""
    seen = []
    for line in process.stderr:
        if text in line:
            return line
        seen.append(line)
    raise AssertionError(f"it ended without saying {text!r}:\n{''.join(seen)}")


def address(process):
    """The socket that a command says it has bound."""
    return next(word for word in await_line(process, " on tcp://").split() if "://" in word)


def report(path):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    with open(path) as file:
        return json.load(file, parse_constant=refuse)
