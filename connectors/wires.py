"""What the operating system knows of a ZeroMQ socket's connections.

ZeroMQ tells nobody what has become of a message. But its threads sleep only when every queue is
empty or waits for a full connection, so asleep, with no byte unsent, they have sent everything.
"""

import os
import struct
import sys
from collections.abc import Collection
from pathlib import Path

import zmq

ARE_VISIBLE = sys.platform == "linux" and os.path.isdir("/proc/self/task")
"""Whether unsent bytes and sleeping threads can be seen here."""
_UNSENT_TCP_BYTES = 0x894B  # SIOCOUTQNSD, which does not wait for a delayed acknowledgement


def threads() -> set[str]:
    """The ids of this process's threads."""
    return set(os.listdir("/proc/self/task")) if ARE_VISIBLE else set()


def are_asleep(ids: Collection[str]) -> bool:
    for thread in ids:
        try:
            status = Path(f"/proc/self/task/{thread}/stat").read_bytes()
        except OSError:  # it has ended
            continue
        if not status.rpartition(b") ")[2].startswith(b"S"):
            return False
    return True


def unsent(descriptor: int, is_local: bool) -> int:
    """The bytes that TCP has yet to send, or that the peer of a local socket has yet to read."""
    if sys.platform != "linux":
        return 0
    import fcntl
    import termios

    try:
        answer = fcntl.ioctl(
            descriptor, termios.TIOCOUTQ if is_local else _UNSENT_TCP_BYTES, bytes(4)
        )
    except OSError:  # it has just been closed
        return 0
    return int(struct.unpack("i", answer)[0])


def count_full(descriptors: Collection[int]) -> int:
    """How many connections take no more, because their peers are behind."""
    if not descriptors:
        return 0
    return len(descriptors) - len(zmq.select([], list(descriptors), [], 0)[1])
