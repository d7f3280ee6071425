"""The text that users put into the reasons of alerts."""

from ..core.checks import ParameterError


def phrase(name: str, value: object) -> str:
    if not isinstance(value, str) or not value.strip() or not value.isprintable():
        raise ParameterError(name, f"must be one line of text, not {value!r}")
    return value.strip()
