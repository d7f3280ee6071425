"""Numba's passes, without the work that only Python objects and debuggers need.

A step holds no references, so nobody need know when a variable dies, which Numba works out six
times for each function. What an operation means is still Numba's to say.
"""

import operator
from collections import Counter
from typing import Any

from llvmlite import ir as llvm
from numba import types
from numba.core import (
    cgutils,
    compiler_machinery,
    errors,
    ir,
    ir_utils,
    lowering,
    rewrites,
    ssa,
    transforms,
    typed_passes,
    untyped_passes,
)

from .slips import RefuseSlips

_register = compiler_machinery.register_pass(mutates_CFG=False, analysis_only=False)
_operations: dict[tuple[Any, ...], Any] = {}


@_register
class _Prepare(compiler_machinery.FunctionPass):  # type: ignore[misc]
    """Marks constant indices, and gives each assignment a variable of its own."""

    _name = "driftline_prepare"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        function = state.func_ir
        if function.is_generator:
            raise errors.TypingError("a step and its helpers cannot yield", loc=function.loc)
        blocks = function.blocks = transforms.canonicalize_cfg(function.blocks)
        for kind in rewrites.rewrite_registry.rewrites["before-inference"]:
            rewrite = kind(state)
            for label in blocks:
                while rewrite.match(function, blocks[label], None, None):
                    blocks[label] = rewrite.apply()
        function = state.func_ir = ssa.reconstruct_ssa(function)
        function._definitions = ir_utils.build_definitions(function.blocks)
        return True


class _Builder(llvm.IRBuilder):  # type: ignore[misc]
    """Leaves out casts between pointers.

    LLVM has one kind of pointer, so a quarter of Numba's instructions would change nothing.
    """

    def bitcast(self, value: Any, kind: Any, name: str = "") -> Any:
        if isinstance(value.type, llvm.PointerType) and isinstance(kind, llvm.PointerType):
            return llvm.FormattedConstant(kind, value.get_reference())
        return super().bitcast(value, kind, name)


class _Lower(lowering.Lower):  # type: ignore[misc]
    def setup_function(self, description: Any) -> None:
        super().setup_function(description)
        self.builder.__class__ = _Builder

    def _find_singly_assigned_variable(self) -> None:
        """What is assigned once needs no memory: it has been, before any block that reads it."""
        assigned = Counter(
            statement.target.name
            for block in self.blocks.values()
            for statement in block.find_insts(ir.Assign)
        )
        self._singly_assigned_vars = {name for name, count in assigned.items() if count == 1}
        self._blk_local_varmap: dict[str, Any] = {}

    def lower_function_body(self) -> Any:
        labels = [self.firstblk]
        for label in labels:  # breadth first, so a block follows those that every path to it takes
            targets = dict.fromkeys(self.blocks[label].terminator.get_targets())
            labels += [target for target in targets if target not in labels]
        # LLVM lays code out by the order of its blocks, so they keep that of the source.
        self.blkmap = {at: self.function.append_basic_block(f"B{at}") for at in sorted(labels)}
        self.pre_lower()
        entry = self.builder.basic_block
        for label in labels:
            self.builder.position_at_end(self.blkmap[label])
            self.lower_block(self.blocks[label])
        return entry

    def lower_block(self, block: Any) -> None:
        self.pre_block(block)
        for statement in block.body:
            self.loc = statement.loc
            try:
                if isinstance(statement, ir.Assign):
                    name = statement.target.name
                    self.storevar(self.lower_assign(self.typeof(name), statement), name)
                else:
                    self.lower_inst(statement)
            except errors.NumbaError as error:
                raise error.add_context(f"lowering at {self.loc}") from None
            except Exception as error:
                raise errors.LoweringError(str(error), loc=self.loc) from error
        self.post_block(block)

    def storevar(self, value: Any, name: str) -> None:
        if name in self._singly_assigned_vars:
            self._blk_local_varmap[name] = value
        else:
            self.builder.store(value, self.getvar(name))

    def lower_assign(self, kind: Any, statement: Any) -> Any:
        if isinstance(kind, types.Dispatcher):  # a call is by name, so it needs no address
            return self.context.get_dummy_value()
        return super().lower_assign(kind, statement)

    def lower_binop(self, kind: Any, expression: Any, operation: Any) -> Any:
        signature = self.fndesc.calltypes[expression]
        result = self._apply(operation, signature, expression.lhs, expression.rhs)
        return self.context.cast(self.builder, result, signature.return_type, kind)

    def lower_getitem(self, kind: Any, _: Any, array: Any, index: Any, signature: Any) -> Any:
        result = self._apply(operator.getitem, signature, array, index)
        return self.context.cast(self.builder, result, signature.return_type, kind)

    def lower_setitem(self, array: Any, index: Any, value: Any, signature: Any) -> Any:
        return self._apply(operator.setitem, signature, array, index, value)

    def _apply(self, operation: Any, signature: Any, *operands: Any) -> Any:
        """Emit an operation, from a cache of Numba's implementations.

        Numba would search for the operation's code each time.
        """
        if (key := (operation, *signature.args)) not in _operations:
            typing = self.context.typing_context
            function = typing.resolve_value_type(operation)
            found = function.get_call_type(typing, signature.args, {})
            _operations[key] = self.context.get_function(function, found)
        return _operations[key](self.builder, [*map(self._cast_var, operands, signature.args)])

    def _lower_call_normal(self, function: Any, call: Any, signature: Any) -> Any:
        """A call of a helper hands on no exception, only the status: raising is refused later."""
        kind = signature.return_type
        if not isinstance(function, types.Dispatcher) or isinstance(kind, types.Optional):
            return super()._lower_call_normal(function, call, signature)
        context, builder = self.context, self.builder
        helper = function.dispatcher.overloads[signature.args]
        context.add_linking_libs([helper.library])
        operands = self.fold_call_args(function, signature, call.args, call.vararg, call.kws)
        operands = context.get_arg_packer(signature.args).as_arguments(builder, operands)
        result = cgutils.alloca_once(builder, self.call_conv.get_return_type(kind).pointee)
        callee = context.declare_function(self.module, helper.fndesc)
        status = builder.call(callee, [result, self.function.args[1], *operands])
        with builder.if_then(builder.icmp_signed(">", status, status.type(0))):
            builder.ret(status)
        return context.get_returned_value(builder, kind, builder.load(result))


@_register
class _Lowering(typed_passes.BaseNativeLowering):  # type: ignore[misc]
    _name = "driftline_lowering"
    lowering_class = _Lower

    def run_pass(self, state: Any) -> bool:
        typed_passes.PreLowerStripPhis()._strip_phi_nodes(state.func_ir)
        return bool(super().run_pass(state))


PASSES = (
    untyped_passes.TranslateByteCode,
    untyped_passes.FixupArgs,
    _Prepare,
    typed_passes.NopythonTypeInference,
    RefuseSlips,
    _Lowering,
    typed_passes.NoPythonBackend,
)
