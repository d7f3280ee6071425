import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, Phase, settings

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads spin, in every process
pytest.register_assert_rewrite("support")
SLOW_FILES = {  # they drive a browser, or compile many graphs that no other test needs
    *("test_browser", "test_conversion", "test_fitting"),
    *("test_imu_oddities", "test_magnetometer_faults"),
}

settings.register_profile(
    "quick",
    derandomize=True,
    phases=[Phase.explicit, Phase.generate, *[Phase.shrink] * bool(os.environ.get("SHRINK"))],
    database=None,
    deadline=None,
    max_examples=int(os.environ.get("EXAMPLES", 30)),
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Whole runs on the real recordings are slow. Checks of the kernels on them are not."""
    for item in items:
        is_whole_run = "data" in item.fixturenames and item.path.parent.name != "kernels"
        if is_whole_run or item.path.stem in SLOW_FILES:
            item.add_marker("slow")


@pytest.fixture(scope="session")
def data():
    """The folder of reference recordings, which are not part of the repository."""
    named = os.environ.get("DRIFTLINE_DATA")
    folder = Path(named) if named else Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        if named and os.environ.get("CI"):
            pytest.fail(f"DRIFTLINE_DATA names {named}, which does not exist")
        pytest.skip("no reference data: set DRIFTLINE_DATA to its folder")
    return folder


@pytest.fixture
def file(tmp_path, monkeypatch):
    """Writes a file in an empty working directory, and returns its name."""
    monkeypatch.chdir(tmp_path)

    def write(content, name="data.csv"):
        Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
        return name

    return write


@pytest.fixture
def native_calls(monkeypatch):
    """A list that gains an entry whenever Python calls the conductor, or runs a program itself."""
    from driftline.kernels.native.program import Program
    from driftline.stream.engine import engine

    calls, create, conduct = [], Program.__init__, engine._conductor()

    def counting(program, *arguments):
        create(program, *arguments)
        run = program.run
        program.run = lambda *arrays: calls.append(program) or run(*arrays)

    def conducting(*arguments):
        calls.append("conductor")
        return conduct(*arguments)

    monkeypatch.setattr(Program, "__init__", counting)
    monkeypatch.setattr(engine, "_conductor", lambda: conducting)
    return calls
