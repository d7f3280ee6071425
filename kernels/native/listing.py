"""An optimised function of scalars, read back from LLVM's text as blocks of instructions."""

import re
from typing import NamedTuple

_NAME = r'(?:"[^"]*"|[\w.$-]+)'
_LOCAL = re.compile(f"%({_NAME})")
_LABEL = re.compile(f"({_NAME}):")
_WEIGHTS = re.compile(r'^(!\d+) = !\{!"branch_weights",(?: !"\w+",)? i32 (\d+), i32 (\d+)\}', re.M)
# Promises about values, which a lane that has fallen out would break, and mere remarks.
_PROMISES = re.compile(
    r", !.*|, align \d+| #\d+|\b(?:range|nofpclass|dereferenceable\w*|captures)\([^)]*\) "
    r"|(?<![%@.\w])(?:align \d+|nsw|nuw|nusw|exact|disjoint|samesign|nneg|inbounds|nnan|ninf|nsz"
    r"|tail|noundef|nonnull|noalias|readonly|writeonly) "
)
_REMARKS = re.compile(r"call void @llvm\.(lifetime|assume|experimental\.noalias)")


class Instruction(NamedTuple):
    name: str  # of its result, if it has one
    operation: str
    text: str  # what follows the operation
    odds: float = 1.0  # that a branch takes its first way

    @property
    def operands(self) -> list[str]:
        """The values and labels that it names."""
        return re.findall(r"%\w+", self.text)

    @property
    def targets(self) -> list[str]:
        return list(dict.fromkeys(re.findall(r"label (%\w+)", self.text)))

    @property
    def incoming(self) -> dict[str, str]:
        """The values of a phi, by the block that each comes from."""
        return {block: value for value, block in re.findall(r"\[ (.+?), (%\w+) \]", self.text)}


Blocks = dict[str, list[Instruction]]
"""By label. Each comes after all the blocks that every way to it passes through."""


def read(module: str) -> tuple[list[str], Blocks]:
    """The names of the arguments of `@routine`, and its blocks."""
    odds = {name: (int(a) + 1) / (int(b) + 1) for name, a, b in _WEIGHTS.findall(module)}
    start = re.search(r"^define .*@routine\(", module, re.M)
    assert start is not None
    text = module[start.start() : module.index("\n}", start.start())]
    text = re.sub(r"\n    |\n  (?=\])", " ", text)  # a switch takes several lines
    header, *lines = text.splitlines()
    names: dict[str, str] = {}

    def renamed(found: re.Match[str]) -> str:
        return names.setdefault(found[1], f"%s{len(names)}")

    arguments = [renamed(found) for found in _LOCAL.finditer(header)]
    blocks: Blocks = {}
    for line in filter(None, lines if _LABEL.match(lines[0]) else ["0:", *lines]):
        if label := _LABEL.match(line):
            block = blocks[renamed(label)] = list[Instruction]()
        elif not _REMARKS.search(line):
            weights = re.search(r"!prof (!\d+)", line)
            plain = _PROMISES.sub("", _LOCAL.sub(renamed, line.strip()))
            name, _, rest = plain.rpartition(" = ")
            operation, _, rest = rest.partition(" ")
            chance = odds.get(weights[1], 1.0) if weights else 1.0
            block.append(Instruction(name, operation, rest, chance))
    return arguments, _in_order(blocks)


def needs(module: str) -> dict[str, str]:
    """The lines that define a module's constants and declare its functions, by their names."""
    constants = re.finditer(rf"^@({_NAME}) = .*", module, re.M)
    functions = re.finditer(r"^declare .* @(?!llvm\.)(\w+)\(.*\)(?= |$)", module, re.M)
    return {found[1]: found[0] for found in (*constants, *functions)}


def with_constants_under(prefix: str, module: str) -> str:
    """The module, with its constants renamed as `prefix.0` and so on."""
    names = re.findall(rf"^@({_NAME}) = ", module, re.M)
    renamed = {name: f"@{prefix}.{i}" for i, name in enumerate(names)}
    return re.sub(f"@({_NAME})", lambda found: renamed.get(found[1], found[0]), module)


def _in_order(blocks: Blocks) -> Blocks:
    """The reverse of the order in which a depth-first search leaves them."""
    path, finished = [next(iter(blocks))], []
    seen = set(path)
    while path:
        if unseen := [label for label in blocks[path[-1]][-1].targets if label not in seen]:
            seen.add(unseen[-1])
            path.append(unseen[-1])
        else:
            finished.append(path.pop())
    return {label: blocks[label] for label in reversed(finished)}
