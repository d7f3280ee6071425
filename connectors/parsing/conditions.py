"""The language of `source.where`, from text to a tree. Nothing in it is ever executed.

condition  = conjunction {"or" conjunction}
conjunction = negation {"and" negation}
negation   = "not" negation | "(" condition ")" | test
test       = term [{comparison term} | ["not"] "in" list | ["not"] "between" term "and" term
                   | "is" ["not"] term]
"""

import re
import shlex
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple, NoReturn

from ..errors import OptionError, quote

_TOKEN = re.compile(
    r"""\s*+(?:
        (?P<time>\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d[\d:.]*+Z?)?|\d\d?:\d\d[\d:.]*+)
      | (?P<number>[-+]?(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d++)?(?![\w.]))
      | (?P<word>\w(?:[\w.]|\[\d++\]|[-/](?=\w))*+)
      | (?P<text>"(?:[^"]|"")*+"|'(?:[^']|'')*+')
      | (?P<name>`(?:[^`]|``)*+`)
      | (?P<sign>[=!]==?|<>|[<>]=?|=[<>]?|&&?|\|\|?|[!~()\[\]{},])
    )""",
    re.VERBOSE,
)
_SYNONYMS = {"=": "==", "===": "==", "<>": "!=", "!==": "!=", "=>": ">=", "=<": "<="}
_SYNONYMS |= {"&": "and", "&&": "and", "|": "or", "||": "or", "!": "not", "~": "not"}
_KEYWORDS = ("and", "or", "not", "in", "is", "between")
_CONSTANTS = {"true": "true", "false": "false", "null": "", "none": "", "nan": ""}
_COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")
_CLOSERS = {"(": ")", "[": "]", "{": "}"}
_CURLY = str.maketrans("“”\N{LEFT SINGLE QUOTATION MARK}’", "\"\"''")
_DEEPEST, _LONGEST = 50, 100_000
_EXAMPLE = "side == 'buy' and size >= 100"


class Term(NamedTuple):
    """A word or value of a condition.

    A `name` is a column, and a `word` is one if the data has it. A `flag` is true or false.
    """

    kind: Literal["name", "word", "text", "number", "flag"]
    text: str


class Comparison(NamedTuple):
    operator: str
    left: Term
    right: Term


class Among(NamedTuple):
    left: Term
    choices: tuple[Term, ...]


class Logic(NamedTuple):
    operator: str  # and, or, not
    parts: tuple["Condition", ...]


Condition = Comparison | Among | Logic


class _Token(NamedTuple):
    kind: str
    text: str
    at: int


def parse(text: str) -> Condition:
    """The tree of a condition. Raises OptionError, which says where it goes wrong."""
    if len(text) > _LONGEST:
        raise OptionError(f"where is longer than {_LONGEST:,} characters")
    return _Parser(text if "'" in text or '"' in text else text.translate(_CURLY)).whole()


def flag(column: str, values: Sequence[str], where: str | None) -> str:
    """The option that narrows a condition to some values of a column, as it would be typed."""
    is_word = re.fullmatch(r"[A-Za-z_][\w.]*", column)
    if not is_word or column.lower() in (*_KEYWORDS, *_CONSTANTS):
        column = "`" + column.replace("`", "``") + "`"
    terms = [
        value if re.fullmatch("0|[1-9][0-9]*", value) else "'" + value.replace("'", "''") + "'"
        for value in values
    ]
    test = f"{column} == {terms[0]}" if len(terms) == 1 else f"{column} in ({', '.join(terms)})"
    setting = f"source.where=({where}) and {test}" if where else f"source.where={test}"
    is_safe = not re.search(r'[`$"!\\]', setting)  # within double quotes
    return f'--set "{setting}"' if is_safe else f"--set {shlex.quote(setting)}"


class _Parser:
    def __init__(self, text: str) -> None:
        self._text = text.rstrip()
        self._tokens = [*self._scan(), _Token("end", "", len(self._text))]
        self._next = 0

    def whole(self) -> Condition:
        condition = self._either(0)
        if self._tokens[self._next].kind != "end":
            self._expected("a comparison such as == or in, or else and, or, or the end")
        return condition

    def _either(self, depth: int) -> Condition:
        parts = [self._both(depth)]
        while self._takes("or"):
            parts.append(self._both(depth))
        return parts[0] if len(parts) == 1 else Logic("or", tuple(parts))

    def _both(self, depth: int) -> Condition:
        parts = [self._negation(depth)]
        while self._takes("and"):
            parts.append(self._negation(depth))
        return parts[0] if len(parts) == 1 else Logic("and", tuple(parts))

    def _negation(self, depth: int) -> Condition:
        if depth > _DEEPEST:
            self._fail(self._tokens[self._next].at, f"it is nested more than {_DEEPEST} deep")
        if self._takes("not"):
            return Logic("not", (self._negation(depth + 1),))
        if self._takes("("):
            inner = self._either(depth + 1)
            self._require(")")
            return inner
        return self._test()

    def _test(self) -> Condition:
        left = self._term()
        if self._takes("is"):
            return Comparison("!=" if self._takes("not") else "==", left, self._term())
        if self._takes("not"):
            if (test := self._membership(left)) is None:
                self._expected("in or between")
            return Logic("not", (test,))
        if (test := self._membership(left)) is not None:
            return test
        links = []  # 0 < size < 100 has two
        while operator := self._takes(*_COMPARISONS):
            links.append(Comparison(operator, left, left := self._term()))
        if not links:
            return Comparison("==", left, Term("flag", "true"))
        return links[0] if len(links) == 1 else Logic("and", tuple(links))

    def _membership(self, left: Term) -> Condition | None:
        if self._takes("between"):
            low = Comparison(">=", left, self._term())
            self._require("and")
            return Logic("and", (low, Comparison("<=", left, self._term())))
        if not self._takes("in"):
            return None
        if not (opener := self._takes(*_CLOSERS)):
            self._expected("a list such as ('A', 'B')")
        choices = [self._term()]
        while self._takes(",") and self._tokens[self._next][:2] != ("sign", _CLOSERS[opener]):
            choices.append(self._term())
        self._require(_CLOSERS[opener])
        return Among(left, tuple(choices))

    def _term(self) -> Term:
        kind, text, _ = self._tokens[self._next]
        if kind in ("sign", "end"):
            self._expected("a column or a value")
        self._next += 1
        if kind in ("text", "name"):
            inner = text[1:-1].replace(2 * text[0], text[0])
            return Term("text", inner) if kind == "text" else Term("name", inner)
        if kind == "word" and (constant := _CONSTANTS.get(text.lower())) is not None:
            return Term("flag" if constant else "text", constant)
        if kind == "word":
            return Term("word", text)
        return Term("number" if kind == "number" else "text", text)

    def _takes(self, *signs: str) -> str:
        """Pass the next token and return it, if it is one of these."""
        kind, text, _ = self._tokens[self._next]
        if kind != "sign" or text not in signs:
            return ""
        self._next += 1
        return text

    def _require(self, sign: str) -> None:
        if not self._takes(sign):
            self._expected(repr(sign))

    def _scan(self) -> Iterator[_Token]:
        at = 0
        while at < len(self._text):
            if not (match := _TOKEN.match(self._text, at)):
                rest = self._text[at:].lstrip()
                problem = "a quote is never closed"
                if rest[0] not in "\"'`":
                    problem = f"{rest[0]!r} has no meaning here, and there is no arithmetic"
                self._fail(len(self._text) - len(rest), problem)
            kind = match.lastgroup or ""
            text, start, at = match[kind], match.start(kind), match.end()
            if kind == "sign" or (kind == "word" and text.lower() in _KEYWORDS):
                kind, text = "sign", _SYNONYMS.get(text, text.lower())
            yield _Token(kind, text, start)

    def _expected(self, what: str) -> NoReturn:
        self._fail(self._tokens[self._next].at, f"expected {what}")

    def _fail(self, at: int, problem: str) -> NoReturn:
        place = f"at {quote(self._text[at:], 20)}" if at < len(self._text) else "at its end"
        raise OptionError(
            f"where {quote(self._text, 80)} cannot be read {place}: {problem}. Write it like "
            f'"{_EXAMPLE}", with text in quotes and an odd column name in `backticks`.'
        )
