"""Text in any encoding and with any line end, to UTF-8 in which every line ends with \\n."""

import codecs
import re

from ..errors import DataError, OptionError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_LONE_RETURN = re.compile(rb"\r(?!\n)")
_TAR_MARK_AT = 257
_JUDGED_BYTES = 4096


class Transcoder:
    """Turns text of any encoding into UTF-8.

    UTF-8 keeps its length, so that a place in the result is a place in the file.
    """

    def __init__(self, head: bytes, encoding: str | None, is_live: bool) -> None:
        mark = next((mark for mark in _MARKS if head.startswith(mark)), b"")
        self.mark_bytes = self._to_skip = len(mark)
        self.is_guess = False
        self.encoding = _MARKS.get(mark) or _checked(encoding) or self._guess(head, is_live)
        if self.encoding in ("utf-16", "utf-32"):
            self.encoding += "-be" if head.startswith(b"\0") else "-le"
        errors = "replace" if self.encoding.startswith("utf") else "surrogateescape"
        self._decoder = codecs.getincrementaldecoder(self.encoding)(errors)
        self._held = b""

    def restart(self) -> None:
        """Forget any unfinished character, after a jump within UTF-8."""
        self._held = b""

    def __call__(self, data: bytes, more_is_ready: bool) -> bytes:
        if self._to_skip:
            data, self._to_skip = data[self._to_skip :], 0
        if self.encoding != "utf-8":
            try:
                data = self._decoder.decode(data).encode(errors="surrogateescape")
            except UnicodeError as error:
                raise DataError(f"it is not {self.encoding}: {error}") from None
        data, self._held = self._held + data, b""
        if b"\r" in data:
            if more_is_ready and data.endswith(b"\r"):  # it may be the first half of \r\n
                data, self._held = data[:-1], b"\r"
            if data.count(b"\r") != data.count(b"\r\n"):
                data = _LONE_RETURN.sub(b"\n", data)
        return data

    def _guess(self, head: bytes, is_live: bool) -> str:
        start = head[:400]
        if b"\0" * 8 in start:  # damage, which says nothing of the encoding
            start = start[: start.index(b"\0" * 8) + 1]
        even, odd = start[::2].count(0), start[1::2].count(0)
        if 4 * max(even, odd) > len(start) > max(16 * min(even, odd), 3):
            return "utf-16"
        if head[_TAR_MARK_AT:].startswith((b"ustar\0", b"ustar  \0")):
            raise DataError("it is a tar archive. Unpack it first")
        if is_live:  # its first bytes are too few to judge by
            return "utf-8"
        if head and not head[:_JUDGED_BYTES].strip(b"\0") and not head.strip(b"\0"):
            raise DataError("it starts with nothing but NUL bytes, as after a power cut")
        if b"\0" in start and _is_binary(head):
            raise DataError("it is not text. For raw rows, set source.format and source.dtype")
        if head.isascii():
            return "utf-8"
        text = codecs.utf_8_decode(head, "surrogateescape", False)[0]
        stray = len(re.findall("[\udc80-\udcff]", text))
        self.is_guess = 2 * stray > len(re.findall("[^\0-\x7f]", text)) if stray else False
        return "cp1252" if self.is_guess else "utf-8"


def _is_binary(head: bytes) -> bool:
    """Whether control codes are all over it, and not in the few places of a damaged text."""
    sample = head.lstrip(b"\0")[:_JUDGED_BYTES].rstrip(b"\0")
    places = len(re.findall(rb"\0+|[\x01-\x08\x0e-\x1f]", sample))
    return b"\n" not in sample.replace(b"\r", b"\n") or places > 2 + len(sample) // 50


def _checked(encoding: str | None) -> str | None:
    try:
        b"a".decode(encoding or "ascii", "ignore")
    except (LookupError, ValueError):
        raise OptionError(f"encoding {encoding!r} is unknown; try cp1252, or utf-16") from None
    return encoding and codecs.lookup(encoding).name.removesuffix("-sig")
