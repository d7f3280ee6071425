"""Remedies, which are worded for the command line, as a Python program would apply them."""

import json
import re
import shlex

from ..errors import ConfigError

_SENTENCES = {
    r", or set time\.reorder to how late.*?=5s": "",
    r"If they are repeats, set time\.late=drop.*?sorts them": "Drop any repeats, and sort the rest",
    r", or have it sorted in memory with .*?_rows=\d+": "",
    r"add --set source\.wide=true": "melt the table to the columns time, symbol and price",
    r"--rejects FILE keeps them, with each cause": "Their outputs are NaN",
    r"with --limit (\d+)": r"by giving only the first \1 rows",
    r" ZeroMQ's socket=pull loses none; if": " If",
    r"The config comes first, and the data after --source": "Give the data to process",
    r"=book\.csv, with the columns symbol and value, or --set '[^=]*(=.*)'": r"\1",
}
_VALUE = r"""'(?:[^'\\]|\\.)*'|\{[^}]*\}|\S*?(?=[.,;:)]?(?:\s|$))"""
_KEY = (
    r"source\.(?:(?:units|columns)(?:\.\w+)?|time_\w+|where|rate|decimal|order|seq_modulus)\b"
    r"|time\.mend|rejects\.(?:strict|max_share)|nodes\.[\w-]+\.\w+"
)
_OPTION = (
    rf"""--set (?P<quoted>"[^"]*"|'[^']*'(?:"'"'[^']*')*)"""
    rf"|--column (?P<column>\w+)=(?P<name>{_VALUE})"
    rf"""|(?:--set |(?<![\w.'"]))(?P<key>{_KEY})(?:=(?P<value>{_VALUE}))?"""
)


def in_python(text: str) -> str:
    """The text with each flag and config key as an entry of `settings`."""
    for pattern, instead in _SENTENCES.items():
        text = re.sub(pattern, instead, text)
    return re.sub(_OPTION, _as_setting, text)


def reword(error: Exception, has_config: bool, is_of_rows: bool = True) -> None:
    """Do the same to an error's message. Without a config, limits are arguments of `Graph`.

    One that is not `of_rows` is about a config file, whose keys are the right place to name.
    """
    if isinstance(error, ConfigError):
        error.problem = in_python(error.problem)
        if is_of_rows and error.place.startswith("nodes."):
            error.place = f"node {error.place.split('.')[1]!r}"
        error.args = error.place, error.problem
    elif len(error.args) == 1 and isinstance(text := error.args[0], str):
        limit = r'settings["limits.\1"]' if has_config else r"\1"
        text = re.sub(r"\blimits\.(max_keys|max_state_bytes|idle)\b", limit, text)
        error.args = (in_python(re.sub(r"\bnodes\.([\w-]+):", r"node '\1':", text)),)


def _as_setting(match: re.Match[str]) -> str:
    key, value = match["key"], match["value"]
    if match["column"]:
        key, value = f"source.columns.{match['column']}", match["name"]
        value = value[1:-1] if re.fullmatch(r"'[^'\\]*'", value) else value
        return f'settings={{"{key}": {json.dumps(value, ensure_ascii=False)}}}'
    if match["quoted"]:
        key, _, value = shlex.split(match["quoted"])[0].partition("=")
    return f'settings={{"{key}": {_literal(value)}}}' if value else f'settings["{key}"]'


def _literal(value: str) -> str:
    if value in ("true", "false"):
        return value.title()
    if value.startswith("{"):  # a table of TOML
        return re.sub(r"(\w+)=", r'"\1": ', value)
    return value if value.isdigit() else json.dumps(value, ensure_ascii=False)
