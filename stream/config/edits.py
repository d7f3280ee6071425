"""Changes to a config from the command line, made before it is checked."""

import re
import tomllib
from collections.abc import Sequence
from typing import Any

from ..errors import ConfigError
from .loading import Edit, Tree, tables

_NOT_RAW = re.compile(r"^[^?]*\.(csv|tsv|json|jsonl|ndjson|parquet|pq)(\.gz|\.zst)?(\?|$)", re.I)


def setting(path: str, value: Any) -> Edit:
    """Set a dotted path. In a list of tables a number picks one, from 1, and a name goes to all."""

    def apply(holder: Any, steps: list[str]) -> None:
        step, rest = steps[0], steps[1:]
        if isinstance(holder, list) and not step.isdecimal():
            for item in holder:
                apply(item, steps)
        elif isinstance(holder, list) and not 1 <= int(step) <= len(holder):
            raise ConfigError(path, f"there is no number {step} among {len(holder)}")
        elif not isinstance(holder, dict | list):
            raise ConfigError(path, f"{holder!r} is a value, and has no {step!r} in it")
        else:
            key = int(step) - 1 if isinstance(holder, list) else step
            if not rest:
                holder[key] = value  # type: ignore[index]
            else:
                apply(holder[key] if isinstance(holder, list) else holder.setdefault(key, {}), rest)  # type: ignore[index]

    return lambda tree: apply(tree, path.split("."))


def assignment(text: str) -> Edit:
    """`--set PATH=VALUE`, where the value is TOML or else plain text."""
    path, value = _split(text, "--set", "PATH=VALUE, such as nodes.vol.forgetting=0.999")
    try:
        return setting(path, tomllib.loads(f"value = {value}")["value"])
    except (ValueError, RecursionError):
        return setting(path, value)


def column(text: str) -> Edit:
    name, given = _split(text, "--column", "NAME=COLUMN, such as price=2 or time=DT")

    def edit(tree: Tree) -> None:
        tree.setdefault("source", {})
        for place, table in tables(tree, "source"):
            if not isinstance(table.setdefault("columns", {}), dict):
                raise ConfigError(f"{place}.columns", "must be a table")
            table["columns"][name] = given

    return edit


def addresses(section: str, uris: Sequence[str]) -> Edit:
    """Replace the sources or sinks. Each keeps the options of the one it replaces."""

    def edit(tree: Tree) -> None:
        old = [table for _, table in tables(tree, section)] or [{}]
        # A sink's other options belong to its address; a source's describe the data.
        kept = [{k: v for k, v in t.items() if section == "source" or k == "columns"} for t in old]
        new = [{**kept[i if i < len(kept) else 0], "uri": uri} for i, uri in enumerate(uris)]
        for table in new:
            if table.get("format") == "binary" and _NOT_RAW.search(table["uri"]):
                for option in ("format", "dtype", "time_unit"):  # which describe the raw rows
                    table.pop(option, None)
            if isinstance(table.get("columns"), dict):
                table["columns"] = dict(table["columns"])
        tree[section] = new[0] if len(new) == 1 and section == "source" else new

    return edit


def _split(text: str, flag: str, form: str) -> tuple[str, str]:
    name, mark, value = text.partition("=")
    if not mark or not name.strip():
        raise ConfigError(flag, f"{text!r} is not {form}")
    return name.strip(), value
