"""Keys for files that have none, from the part of their paths that tells them apart."""

import re
from collections.abc import Callable, Iterator, Sequence

_MONTHS = (
    "jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?"
    "|oct(ober)?|nov(ember)?|dec(ember)?"
)
_WEEKDAYS = "(mon|tues|wednes|thurs|fri|satur|sun)day|mon|tue|wed|thu|fri|sat|sun"
_YEAR_FIRST = r"(?:19|20)\d\d[-_./]?(?:0[1-9]|1[0-2])[-_./]?[0-3]\d"
_DATE = rf"(?<!\d)(?:{_YEAR_FIRST}|\d\d?[-_.]\d\d?[-_.]20\d\d)(?!\d)"
_DAY = re.compile(rf"{_DATE}|(?<![a-z])(?:day[-_ ]?\d+|(?:{_WEEKDAYS})(?![a-z]))", re.IGNORECASE)
_CALENDAR = re.compile(rf"(?<![a-z])({_MONTHS}|{_WEEKDAYS})(?![a-z])", re.IGNORECASE)
_WORD = re.compile(rf"{_DATE}|[^/\\_\-. =]+")
_PIECE = re.compile(rf"{_DATE}|\d+|[^/\\_\-. =\d]+")
_MOST_PIECES = 12


def day_in(title: str) -> str:
    """The date or the day that a path names; empty if it names none."""
    return " ".join(match[0] for match in _DAY.finditer(title))


def differ_in_words(first: str, second: str) -> bool:
    """Whether two paths differ in more than numbers, months and days of the week."""
    one, other = (re.sub(r"[\W\d_]", "", _CALENDAR.sub("", title)) for title in (first, second))
    return one != other


def keys_for(titles: Sequence[str], is_valid: Callable[[list[str]], bool]) -> list[str]:
    """The naming with the fewest keys that `is_valid` accepts, else one with a key for each."""
    whole = _differing(titles)
    namings = {tuple(_differing(naming)) for naming in _slices(whole) if all(naming)}
    ranked = sorted(namings, key=lambda keys: (len(set(keys)), -sum(map(len, keys)), keys))
    for keys in ranked:
        if 1 < len(set(keys)) < len(set(whole)) and is_valid(list(keys)):
            return list(keys)
    undated = _differing([_DAY.sub("", title) for title in whole])
    return undated if all(undated) and len(set(undated)) == len(set(whole)) else whole


def _differing(titles: Sequence[str]) -> list[str]:
    """The titles without the words that all have at the start or at the end."""
    words = [list(_WORD.finditer(title)) for title in titles]
    while min(map(len, words)) > 1:
        if len({own[-1][0] for own in words}) == 1:
            words = [own[:-1] for own in words]
        elif len({own[0][0] for own in words}) == 1:
            words = [own[1:] for own in words]
        else:
            break
    return [own[0].string[own[0].start() : own[-1].end()] if own else "" for own in words]


def _slices(titles: list[str]) -> Iterator[list[str]]:
    """Each run of pieces, such as words and numbers, counted from either end of the titles."""
    pieces = [list(_PIECE.finditer(title)) for title in titles]
    most = min(max(map(len, pieces)), _MOST_PIECES)
    places = [*range(most + 1), *range(-most, 0)]
    for start in places:
        for stop in [*places, None]:
            runs = (own[start:stop] for own in pieces)
            if all(own[start:stop] for own in pieces):
                yield [run[0].string[run[0].start() : run[-1].end()] for run in runs]
