"""Print what pyproject.toml requires, for pip: requirements.py [--lowest] [EXTRA]..."""

import sys
import tomllib
from pathlib import Path

project = tomllib.loads(Path(__file__).parents[1].joinpath("pyproject.toml").read_text())["project"]
requirements = project["dependencies"]
for extra in sys.argv[1:]:
    if extra != "--lowest":
        requirements += project["optional-dependencies"][extra]
for requirement in requirements:
    versions, separator, marker = requirement.partition(";")
    if "--lowest" in sys.argv:
        versions = versions.replace(">=", "==")
    print(versions + separator + marker)
