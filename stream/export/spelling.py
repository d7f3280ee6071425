"""Users' names and text as C: identifiers, comments and strings that mean nothing else."""

import re
import unicodedata

from ..errors import ConfigError

# Keywords of C and C++, and what compilers and the standard headers define in lower case.
_TAKEN = frozenset(
    """alignas alignof and and_eq asm auto bitand bitor bool break case catch char class co_await
    co_return co_yield compl complex concept const const_cast consteval constexpr constinit
    continue decltype default delete do double dynamic_cast else enum errno explicit export extern
    false float for friend goto i386 if imaginary inline int linux long math_errhandling mutable
    namespace new noexcept noreturn not not_eq nullptr operator or or_eq private protected public
    register reinterpret_cast requires restrict return short signed sizeof static static_assert
    static_cast stderr stdin stdout struct switch template this thread_local throw true try typedef
    typeid typename typeof typeof_unqual union unix unsigned using virtual void volatile while xor
    xor_eq I EOF NULL NAN INFINITY BUFSIZ EDOM ERANGE""".split()  # noqa: SIM905
)
_ALSO_TAKEN = re.compile(
    r"(u?int\w*|w?char\d*|size|ptrdiff)_t|(U?INT|SIZE|PTRDIFF|WCHAR|WINT|SIG|RAND)\w*_(MIN|MAX|WIDTH)"
    r"|(M|FP|SEEK|EXIT|HUGE)_[A-Z0-9_]+"
)
_IN_WORDS = str.maketrans({"²": "^2", "σ": "standard deviations", "°": "deg", "µ": "u", "·": " "})


def identifier(name: str) -> str:
    """A name as a C identifier.

    Accents are dropped, other letters become their code points, and the rest is `_`.
    """
    letters = (c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    plain = "".join(f"u{ord(c):04x}" if c.isalnum() and not c.isascii() else c for c in letters)
    word = "_".join(re.findall("[A-Za-z0-9]+", plain))
    if not word[:1].isalpha():
        word = f"x{word}"
    return f"{word}_" if word in _TAKEN or _ALSO_TAKEN.fullmatch(word) else word


class Scope:
    """Identifiers of which no two may be the same."""

    def __init__(self, outer: "Scope | None" = None) -> None:
        self._origins: dict[str, str] = dict(outer.origins()) if outer else {}

    def origins(self) -> dict[str, str]:
        return self._origins

    def claim(self, word: str, origin: str) -> str:
        if word in self._origins:
            problem = f"{self._origins[word]} and {origin} would both be {word} in C. Rename one"
            raise ConfigError("export", problem)
        self._origins[word] = origin
        return word


def comment(text: str) -> str:
    """One line of ASCII that cannot end a comment, begin one, join lines or hold a trigraph."""
    line = " ".join(text.translate(_IN_WORDS).split()).encode("ascii", "namereplace").decode()
    line = re.sub(r"[^ -~]|\\", " ", re.sub(r"\\N\{(.*?)\}", lambda m: f"<{m[1].lower()}>", line))
    return re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", line)


def string(text: str) -> str:
    """A literal of the text in UTF-8."""
    plain = set(range(32, 127)) - set(b'"\\?')
    raw = text.encode(errors="backslashreplace")
    return '"' + "".join(chr(byte) if byte in plain else f"\\{byte:03o}" for byte in raw) + '"'
