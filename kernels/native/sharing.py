"""Lets two processes share the work of compiling. They meet only in the cache on disk."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

Job = Callable[[], int]
"""Compiles something, or finds it in the cache, and returns its address."""

_listeners: list[Callable[[], None]] = []
_put_off: list[list[Job]] = []


@contextmanager
def listening(listener: Callable[[], None]) -> Iterator[None]:
    """Call `listener` whenever a function is not in the cache, before it is translated."""
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)


def announce() -> None:
    for listener in _listeners:
        listener()


def put_off() -> list[Job]:
    """Start to list compilations in place of doing them.

    From now on jobs only join this list. Their addresses are null, so nothing can be run.
    """
    _put_off.append([])
    return _put_off[-1]


def address_from(job: Job) -> int:
    if not _put_off:
        return job()
    _put_off[-1].append(job)
    return 0
