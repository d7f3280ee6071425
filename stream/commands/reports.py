"""The files that `--report` writes."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from ...configs import shipped_findings
from ...connectors.disk import replacing
from ...connectors.sinks.base import writing
from ..config.model import Config
from ..errors import ConfigError, RunError
from ..jobs import job
from ..jobs.job import ExtraFile
from ..reporting import report
from ..reporting.doubts import withheld
from ..running import account
from ..running.run import Run

if TYPE_CHECKING:
    from ..viewing.traces import Tracer

_HTML = (".html", ".htm")


def have_plots(paths: Sequence[Path]) -> bool:
    return any(path.suffix.lower() in _HTML for path in paths)


def vet(path: Path, config: Config) -> None:
    """Refuse a report in a format that this config cannot write."""
    suffix, known = path.suffix.lower(), [".json", *_HTML]
    if suffix in known or suffix in _extra_files(config.findings) or str(path).startswith("/dev/"):
        return
    for findings, name in shipped_findings().items():
        if file := _extra_files(findings).get(suffix):
            raise ConfigError("--report", f"{path}: {file.title} comes from the config {name}")
        known += _extra_files(findings)
    raise ConfigError("--report", f"{path} must end in one of {', '.join(known)}")


def write(run: Run, path: Path, tracer: "Tracer | None" = None) -> None:
    if tracer and have_plots([path]):
        from ..viewing import document

        text = document.of_run(run, tracer)
    elif file := _extra_files(run.config.findings).get(path.suffix.lower()):
        try:
            if withheld(run.config.findings or "", doubts := account.doubts(run)) is None:
                cause = next(
                    one for one in doubts if withheld(run.config.findings or "", [one]) is None
                )
                raise ValueError(f"its figures would be wrong. {cause['text']}")
            text = file.text(list(report.by_key(run.engine.report()).values()), account.units(run))
        except ValueError as error:
            raise RunError(f"cannot write {path}: {error}") from None
    else:
        text = report.as_json(account.whole_report(run))
    with writing(str(path)):
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as target:
            target.write(text.encode())


def _extra_files(findings: str | None) -> dict[str, ExtraFile]:
    files = job.find(findings).files if findings else ()
    return {suffix: file for file in files for suffix in file.suffixes}
