"""The shipped jobs, a TOML file each."""

import re
from pathlib import Path


def shipped() -> dict[str, Path]:
    return {path.stem: path for path in sorted(Path(__file__).parent.glob("*.toml"))}


def earlier(job: str) -> list[Path]:
    """A shipped job as releases had it, so that their checkpoints can carry on."""
    folder = Path(__file__).with_name("earlier")
    return sorted(folder.glob(f"{job}.*.toml"), reverse=True)


def shipped_findings() -> dict[str, str]:
    """The values of `findings`, each of which names a module of `stream.jobs`, and their jobs."""
    texts = {job: path.read_text("utf-8") for job, path in shipped().items()}
    named = ((re.search(r'^findings = "(\w+)"', text, re.M), job) for job, text in texts.items())
    return dict(sorted((match[1], job) for match, job in named if match))
