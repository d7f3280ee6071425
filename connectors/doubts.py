"""A doubt says what is odd in the data, what was done, and which setting decides otherwise."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

_MOST_OF_A_KIND = 20
_OTHERS = "the others"  # the subject of the doubt that stands for all beyond that number


class Doubts:
    """The doubts of a run, in fixed memory. `announce` is told of each as it first arises."""

    def __init__(self, announce: Callable[[str], None]) -> None:
        self.announce = announce
        self._kinds: dict[str, dict[tuple[Any, str], str]] = {}

    def add(self, kind: str, text: str, key: Any = None, subject: str = "") -> None:
        """Note a doubt, or reword the one that has the same kind, key and subject.

        The subject tells apart doubts of one kind, such as those on two files or two columns.
        """
        texts = self._kinds.setdefault(kind, {})
        if (key, subject) not in texts and len(texts) >= _MOST_OF_A_KIND:
            key, subject = None, _OTHERS
            text = f"There are more doubts of this kind than are listed. The latest: {text}"
        if (key, subject) not in texts:
            self.announce(f"doubt: {text}")
        texts[key, subject] = text

    def listed(self) -> list[dict[str, Any]]:
        """Each doubt's `key`, `kind` and `text`, in an order that does not depend on batching."""
        return [{name: one[name] for name in ("key", "kind", "text")} for one in self.snapshot()]

    def snapshot(self) -> list[dict[str, Any]]:
        return [
            {"key": key, "kind": kind, "text": text, "subject": subject}
            for kind, texts in sorted(self._kinds.copy().items())
            for (key, subject), text in texts.copy().items()
        ]

    def restore(self, saved: Iterable[Mapping[str, Any]]) -> None:
        for one in saved:
            self._kinds.setdefault(one["kind"], {})[one["key"], one["subject"]] = one["text"]
