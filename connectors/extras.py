"""The command that installs an extra's libraries into the Python that is running.

It names the libraries, and never `driftline[extra]`: Driftline is not on PyPI, where that name
could be anybody's.
"""

import sys
from importlib.util import find_spec

_ZSTD = ["backports.zstd"] if sys.version_info < (3, 14) else []
LIBRARIES = {
    "plot": ["bokeh>=3.8,<4"],
    "serial": ["pyserial>=3.5"],
    "feeds": ["paho-mqtt>=2.1", "websockets>=15"],
    "robotics": ["rosbags>=0.10.11", "lz4>=4.3.2", *_ZSTD],
    "spark": ["pyspark[sql]>=4.3", "protobuf"],
}
"""As in pyproject.toml."""


def named(extra: str) -> str:
    """The end of a sentence that says what is needed: "the extra `plot`: COMMAND"."""
    python = f'"{sys.executable}"' if " " in sys.executable else sys.executable
    # Double quotes suit every shell, that of Windows too.
    libraries = " ".join(f'"{one}"' for one in LIBRARIES[extra])
    if find_spec("pip") is None:  # uv makes its environments without it
        return f"the extra `{extra}`: uv pip install --python {python} {libraries}"
    return f"the extra `{extra}`: {python} -m pip install {libraries}"
