"""What differs on systems and processors other than the one that runs the tests."""

from llvmlite import binding as llvm

from driftline.kernels.native import bridge, system
from driftline.kernels.native.writer import DECLARATIONS
from driftline.kernels.portable import targets
from support.devices import TOOLS, require, shell

HALVING = """
#include <stdint.h>
#include <stdio.h>
void execute(void *program, void *columns, int64_t moving, int64_t rows);
static volatile double least = 0x1p-1022, inside = 1;
static void halve(void) { inside = least / 2; }
int main(void) {
    intptr_t calls[] = {(intptr_t)halve, 2, 0}, program[] = {(intptr_t)calls, 0, 0, 1};
    execute(program, 0, 0, 1);
    printf("%d %d", inside > 0, least / 2 > 0);
}
"""


def test_subnormals_are_flushed_on_aarch64_inside_a_call_and_only_there(tmp_path):
    compiler, emulator = TOOLS["aarch64"]
    require(compiler, emulator)
    target = targets.named("aarch64")
    module = target.parse(DECLARATIONS + bridge._execute(target.triple))
    (tmp_path / "bridge.o").write_bytes(target.machine().emit_object(module))
    (tmp_path / "main.c").write_text(HALVING)
    shell(compiler, "-static", "main.c", "bridge.o", "-o", "main", folder=tmp_path)
    assert shell(emulator, "main", folder=tmp_path) == "0 1"


def test_microsofts_name_for_hypot_becomes_the_standard_one():
    module = llvm.parse_assembly("declare double @_hypot(double, double)")
    system.use_standard_names(module)
    assert [function.name for function in module.functions] == ["hypot"]


def test_a_processor_that_hides_its_features_is_taken_to_have_none(monkeypatch):
    def hidden():
        raise RuntimeError("failed to get host cpu features.")

    monkeypatch.setattr(llvm, "get_host_cpu_features", hidden)
    assert targets.named("native")[:3] == (llvm.get_process_triple(), llvm.get_host_cpu_name(), "")
