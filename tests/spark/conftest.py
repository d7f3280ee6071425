import os

import pytest

from driftline.stream.spark import launching


@pytest.fixture(scope="session", autouse=True)
def installed():
    if lacking := launching.lacking():
        pytest.skip(lacking)
    # In runs this short, Java's optimising compiler and parallel collector only cost time.
    os.environ.setdefault("JAVA_TOOL_OPTIONS", "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC")


@pytest.fixture(scope="package")
def spark(tmp_path_factory):
    """One local session for all the tests that can share it. The command line adopts it."""
    with launching.session("local[2]", tmp_path_factory.mktemp("spark") / "log") as session:
        session.conf.set("spark.sql.shuffle.partitions", 2)
        yield session
