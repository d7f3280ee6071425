"""The C header of an export."""

import inspect
import textwrap
from collections.abc import Iterator

from ...kernels.portable import targets
from ..engine.wiring import Node
from ..reporting import units
from . import templates
from .spelling import Scope, comment, identifier, string
from .subject import Subject, rows_seen

_LONGEST = 400  # characters of a kernel's settings, which may hold whole matrices


class Header:
    """Making one refuses names that clash."""

    def __init__(self, subject: Subject, name: str) -> None:
        self._subject, self._name, self._globals = subject, name, Scope()
        for word in ("H", "NO_TIME"):
            self._globals.claim(f"{name.upper()}_{word}", "a macro of the header")
        self._nodes = subject.engine.wiring.nodes
        self.alerting = [node for node in self._nodes.values() if node.operator.reasons]
        self._reasons = [line for node in self.alerting for line in self._reasons_of(node)]
        inputs, outputs = Scope(self._globals), Scope(self._globals)
        inputs.claim("time", "the time")
        self.inputs = {n: inputs.claim(identifier(n), f"the column {n!r}") for n in subject.inputs}
        self.outputs = {
            n: outputs.claim(identifier(n), f"the output {n!r}") for n in subject.outputs
        }

    def reason_function(self, node: Node) -> str:
        return identifier(f"{self._name}_{node.name}_reason")

    def text(self, target: str, state_bytes: int) -> str:
        subject, name = self._subject, self._name
        advance = templates.filled("advance.h", name=name) if len(subject.engine.periods) else ""
        about = textwrap.wrap(comment(subject.description), 95)
        return templates.filled(
            "header.h",
            name=name,
            NAME=name.upper(),
            target=target,
            flags=f", with {flags}" if (flags := targets.named(target).flags) else "",
            guard=templates.filled("guard.h") if target == "cortex-m7" else "",
            about="".join(f"\n * {line}" for line in ["", *about] if about).replace("* \n", "*\n"),
            time=self._time(),
            inputs="\n".join(self._input_lines()),
            outputs="\n".join(self._output_lines()),
            words=state_bytes // 8,
            late="skipped" if subject.drops_late else "no time passes for it",
            advance=advance,
            reasons="".join(f"{line}\n" for line in self._reasons),
        )

    def _time(self) -> str:
        if not self._subject.is_timed:
            return "not read, since the rows that this graph was built for had none"
        if needing := [name for name, node in self._nodes.items() if node.operator.needs_time]:
            return f"ns, from any origin. The node {comment(needing[0])} needs it on every row"
        return f"ns, from any origin, or {self._name.upper()}_NO_TIME if there is no clock"

    def _input_lines(self) -> Iterator[str]:
        columns, has_learned = self._subject.engine.wiring.columns, rows_seen(self._subject.engine)
        unknown = "in the unit of the data that it learned from" if has_learned else "in any unit"
        for column, word in self.inputs.items():
            notes = [self._subject.unit(column) or unknown]
            notes += ["NaN if there is none"] if column not in columns else []
            notes += [f"the column {column!r}"] if word != column else []
            yield f"    double {word}; /* {comment('; '.join(notes))} */"

    def _output_lines(self) -> Iterator[str]:
        wiring, last = self._subject.engine.wiring, None
        for signal, word in self.outputs.items():
            one, output = wiring.makers[signal]
            if one.node is not last:
                yield from [""] if last else []
                yield from _described(last := one.node)
            note = self._unit(signal)
            if output == "emitted":
                note = "1 on the rows for which the node has outputs, and otherwise 0"
            elif output == "alert" and one.node in self.alerting:
                note = f"0, or why: see {self.reason_function(one.node)}"
            yield f"    double {word};" + (f" /* {comment(note)} */" if note else "")

    def _unit(self, signal: str) -> str:
        subject = self._subject
        given = {name: subject.unit(name) or f"as {word}" for name, word in self.inputs.items()}
        return units.unit(signal, subject.engine.wiring, given)

    def _reasons_of(self, node: Node) -> Iterator[str]:
        reasons = list(node.operator.reasons)
        yield f"\n/* The alerts of {comment(node.name)}. */\nenum {{"
        for code, reason in enumerate(reasons, 1):
            again = f"_{code}" if reasons.index(reason) + 1 < code else ""
            word = identifier(f"{self._name}_{node.name}_{reason}{again}").upper()
            self._globals.claim(word, f"the reason {reason!r} of {node.name!r}")
            yield f"    {word} = {code}" + ("," if code < len(reasons) else "")
        function = self._globals.claim(self.reason_function(node), f"the node {node.name!r}")
        yield "};\n\n/* An alert in words, or a null pointer where there is none. */"
        yield f"static inline const char *{function}(double alert) {{"
        for code, reason in enumerate(reasons, 1):
            yield f"    if (alert == {code}.0) return {string(reason)};"
        yield "    return 0;\n}"


def _described(node: Node) -> Iterator[str]:
    settings = textwrap.shorten(f"{node.name}: {node.operator}", _LONGEST, placeholder=" ...")
    purpose = (inspect.getdoc(type(node.operator.kernel)) or "").partition("\n")[0]
    lines = [*textwrap.wrap(comment(settings), 90), *textwrap.wrap(comment(purpose), 90)]
    yield "    /* " + "\n     * ".join(lines) + " */"
