"""Where the command starts: it takes charge of Ctrl-C, and only then imports the rest."""

import os
import signal
import sys

_INTERRUPTED = 130  # as shells report it


def main() -> None:
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:  # a shell may ignore it
        signal.signal(signal.SIGINT, _interrupt)
    from ..kernels.native.versions import VersionError
    from . import cli

    try:
        cli.main()
    except VersionError as error:
        sys.exit(f"error: {error}")


def _interrupt(number: int, frame: object) -> None:
    """Unwind as usual, so that half-written files are removed, but show no traceback.

    Catching the exception would not do. An extension that is loading turns it into another, and
    in a finaliser or a callback from C, Python prints it and carries on.
    """
    sys.excepthook = sys.unraisablehook = _leave
    raise KeyboardInterrupt


def _leave(*error: object) -> None:
    os._exit(_INTERRUPTED)


if __name__ == "__main__":
    main()
