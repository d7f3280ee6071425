"""The processors that an object can be made for."""

from functools import cache
from typing import Any, NamedTuple

from llvmlite import binding as llvm

from ..native.system import processor

NAMES = ("native", "x86_64", "aarch64", "cortex-m7", "cortex-m4")
# With fewer than four parts, LLVM takes "eabihf" for a system, and passes doubles as integers.
_CORTEX = "thumbv7em-unknown-none-eabihf"
_FLAGS = "-mcpu=cortex-{} -mthumb -mfpu={} -mfloat-abi=hard"


class Target(NamedTuple):
    triple: str
    cpu: str
    features: str = ""
    has_doubles: bool = True  # in hardware
    flags: str = ""  # that a C compiler needs to make code that links with it

    @property
    def is_small(self) -> bool:
        """Whether it is a microcontroller, on which the size of code comes before its speed."""
        return self.triple == _CORTEX

    @property
    def differs_from_x86(self) -> bool:
        """Whether it is another kind of processor than Python's, which is an x86."""
        return llvm.get_process_triple().startswith("x86") and not self.triple.startswith("x86")

    def machine(self) -> Any:
        return _machine(self)

    def parse(self, text: str, is_hot: bool = False) -> Any:
        """What a `Writer` wrote. Each function describes its whole frame, for the budget."""
        on_small = "optsize" if is_hot else "optsize minsize"
        attributes = f"nounwind noredzone {on_small if self.is_small else 'uwtable'} {{"
        return self.adopt(llvm.parse_assembly(text.replace("nounwind {", attributes)))

    def adopt(self, module: Any) -> Any:
        """The module, made out to this target. A step's IR holds nothing of the host's own."""
        module.triple, module.data_layout = self.triple, str(self.machine().target_data)
        return module


def named(name: str) -> Target:
    if name == "native":
        return Target(*processor())
    return {
        "x86_64": Target("x86_64-unknown-linux-gnu", "x86-64"),
        "aarch64": Target("aarch64-unknown-linux-gnu", "generic"),
        "cortex-m7": Target(_CORTEX, "cortex-m7", flags=_FLAGS.format("m7", "fpv5-d16")),
        "cortex-m4": Target(
            _CORTEX, "cortex-m4", has_doubles=False, flags=_FLAGS.format("m4", "fpv4-sp-d16")
        ),
    }[name]


@cache
def _machine(target: Target) -> Any:
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    return llvm.Target.from_triple(target.triple).create_target_machine(
        cpu=target.cpu,
        features=target.features,
        opt=2,
        reloc="static" if target.is_small else "pic",
        codemodel="small",
    )
