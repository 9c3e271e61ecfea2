"""Numba's compiler, with methods for records, and with errors that give the user's line and the fix."""

import inspect
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, ClassVar

from numba.core import compiler, errors, ir, ir_utils, lowering, typed_passes, types, untyped_passes
from numba.core.compiler_machinery import FunctionPass, register_pass

from nodes.mac.agent import UNPACKING_FIX
from nodes.user_code.randomness import unseeded_draws
from testbed.radios.model.compiler_notes import NOTES, notes_of
from testbed.radios.model.guards import GuardedLower
from testbed.radios.model.refusal import NotCompilable, at_line

#: By words in Numba's message, the first that match.
_FIXES = {
    "STORE_GLOBAL": "compiled code cannot change a global; keep it in a field",
    "IMPORT_NAME": "compiled code cannot import; move the import to the top of the file",
    "LOAD_SUPER_ATTR": "on this Python, Numba has no super(); write Parent.method(self, ...)",
    "readonly array": "compiled code cannot change a global or a class's array; keep it in a field",
    "Untyped global name|reflected (list|set)": (
        "a global must be a number, a tuple, a NumPy array or a function; convert it, or set compiled = False"
    ),
    "'(append|pop|extend|insert|remove|clear)' of type nestedarray": (
        "a compiled field has a fixed length; use a NumPy array and an index"
    ),
    "wrong tuple length": f"give one name for each item. {UNPACKING_FIX}",
    "Cannot unify|Can't unify": "a variable or a result has one type; give it the same on every path",
    "": "use only numbers, NumPy arrays and `math` here, or set compiled = False",
}


@register_pass(mutates_CFG=False, analysis_only=False)
class ResolveMembers(FunctionPass):
    """Turns `self.method(x)` into `method(self, x)`, and so for properties, `super()` and modules."""

    _name = "testbed_resolve_members"

    def __init__(self) -> None:
        FunctionPass.__init__(self)

    def run_pass(self, state: Any) -> bool:
        _Members(state.func_ir, state.args).resolve()
        return True


class _Members:
    def __init__(self, function_ir: Any, argument_types: Any) -> None:
        self._ir, self._types, self._notes = function_ir, argument_types, notes_of(function_ir)
        self._receivers: dict[str, ir.Var] = {}  #: by the variable that holds a method: its `self`

    def resolve(self) -> None:
        self._ir._definitions = ir_utils.build_definitions(self._ir.blocks)
        for label in ir_utils.find_topo_order(self._ir.blocks):
            block = self._ir.blocks[label]
            block.body = [new for statement in block.body for new in self._rewritten(statement)]
        for block in self._ir.blocks.values():
            for statement in block.find_insts(ir.Assign):
                if self._is_spent(statement.value):
                    statement.value = ir.Const(None, statement.loc)
        self._ir._definitions = ir_utils.build_definitions(self._ir.blocks)

    def _rewritten(self, statement: Any) -> list[Any]:
        if isinstance(statement, ir.SetAttr) and self._holder(statement.target) == "self":
            self._require_field(statement.attr, statement.loc)
        if not (isinstance(statement, ir.Assign) and isinstance(value := statement.value, ir.Expr)):
            return [statement]
        if value.op == "call":
            name = ir_utils.guard(ir_utils.get_definition, self._ir, value.func, lhs_only=True)
            if receiver := self._receivers.get(getattr(name, "name", name)):
                value.args = [receiver, *value.args]
        return self._member(statement, value) if value.op == "getattr" else [statement]

    def _member(self, statement: Any, access: Any) -> list[Any]:
        holder, place = self._holder(access.value), statement.loc
        key = f"{holder}.{access.attr}"
        if holder == "self" and (
            key not in self._notes.members or access.attr in dict(self._notes.fields.unfit)
        ):
            self._require_field(access.attr, place)
        if key not in self._notes.members:
            return [statement]
        statement.value = member = ir.Global(key, self._notes.members[key], place)
        self._ir._definitions[statement.target.name] = [
            member if old is access else old for old in self._ir._definitions[statement.target.name]
        ]
        if holder not in ("self", "super") or self._notes.subject is None:
            return [statement]
        receiver = access.value if holder == "self" else self._first_argument()
        declared = inspect.getattr_static(self._notes.subject.cls, access.attr)
        if isinstance(declared, property):
            getter = statement.target.scope.redefine("$getter", place)
            statement.value = ir.Expr.call(getter, [receiver], (), place)
            return [ir.Assign(member, getter, place), statement]
        if not isinstance(declared, staticmethod):
            self._receivers[statement.target.name] = receiver
        return [statement]

    def _holder(self, variable: ir.Var) -> str | None:
        """What stands before a dot, as `Notes.members` names it."""
        source = ir_utils.guard(ir_utils.get_definition, self._ir, variable)
        if isinstance(source, ir.Arg):
            return "self" if self._notes.is_self(self._types[source.index]) else None
        if isinstance(source, ir.Global | ir.FreeVar):
            return str(source.name)
        return "super" if self._is_super(source) else None

    def _is_super(self, value: Any) -> bool:
        if not (isinstance(value, ir.Expr) and value.op == "call" and self._holder(value.func) == "super"):
            return False
        return not value.args or self._holder(value.args[0]) == self._notes.members.get("super")

    def _is_spent(self, value: Any) -> bool:
        """`super`, and a class before a dot, which have served and have no type in Numba."""
        if isinstance(value, ir.Global | ir.FreeVar):
            owners = self._notes.subject.cls.__mro__ if self._notes.subject else ()
            return any(value.value is each for each in (super, *owners))
        return self._is_super(value)

    def _first_argument(self) -> ir.Var:
        assignments = self._ir.blocks[min(self._ir.blocks)].find_insts(ir.Assign)
        return next(each.target for each in assignments if isinstance(each.value, ir.Arg))

    def _require_field(self, name: str, place: Any) -> None:
        subject = self._notes.subject
        if subject is None or name in (subject.record.names or ()):
            return
        if name in dict(subject.fields.unfit):
            why = dict(subject.fields.unfit)[name]
        elif hasattr(subject.cls, name):
            why = "is of a kind that does not compile; make it a plain method or a field"
        else:
            why = f"does not exist by the end of setup; declare it, like `{name}: float = state(0.0)`"
        raise NotCompilable(at_line(place.filename, place.line, f"self.{name} {why}"))


class _LoopLower(lowering.Lower):
    """Tells LLVM what we know of the slot loop: its inner loops are short, and some fields are constants."""

    def pre_lower(self) -> None:
        super().pre_lower()
        self.function.attributes.add("optsize")  # no unrolling and no vectorising

    def lower_inst(self, inst: Any) -> Any:
        if isinstance(inst, ir.SetItem):
            self._assume_not_negative(inst.index)
        return super().lower_inst(inst)

    def lower_expr(self, result: Any, expr: Any) -> Any:
        constants = notes_of(self.func_ir).constants
        if expr.op == "getitem":
            self._assume_not_negative(expr.index)
        elif expr.op == "getattr" and expr.attr in constants:
            if isinstance(self.typeof(expr.value.name), types.Record):
                return self.context.get_constant(result, constants[expr.attr])
            if constants[expr.attr] == 0 and result.ndim == 1:
                return self.context.get_constant_null(result)  # an empty array
        return super().lower_expr(result, expr)

    def _assume_not_negative(self, variable: ir.Var) -> None:
        """That saves Numba's test for an index that counts from the end."""
        if self.typeof(variable.name) in (types.int32, types.int64):
            index = self.loadvar(variable.name)
            self.builder.assume(self.builder.icmp_signed(">=", index, index.type(0)))


@register_pass(mutates_CFG=True, analysis_only=False)
class _LoopLowering(typed_passes.BaseNativeLowering):
    _name = "testbed_loop_lowering"
    lowering_class = _LoopLower


@register_pass(mutates_CFG=True, analysis_only=False)
class _GuardedLowering(typed_passes.BaseNativeLowering):
    _name = "testbed_guarded_lowering"
    lowering_class = GuardedLower


class OurCompiler(compiler.CompilerBase):
    """For the testbed's own classes, which its tests compare with their plain forms."""

    replaced: ClassVar[dict[Any, Any]] = {}  #: Numba's passes, each with ours or with None

    def define_pipelines(self) -> list[Any]:
        passes = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        passes.add_pass_after(ResolveMembers, untyped_passes.InlineClosureLikes)
        steps = [(self.replaced.get(step, step), title) for step, title in passes.passes]
        passes.passes = [(step, title) for step, title in steps if step]
        passes.finalize()
        return [passes]


class LoopCompiler(OurCompiler):
    replaced: ClassVar[dict[Any, Any]] = {typed_passes.NativeLowering: _LoopLowering}


class UsersCompiler(OurCompiler):
    # Without the fusing of array expressions, which would hide their operations from the guards.
    replaced: ClassVar[dict[Any, Any]] = {
        typed_passes.NativeLowering: _GuardedLowering,
        typed_passes.NopythonRewrites: None,
    }

    def compile_extra(self, function: Any) -> Any:
        if not function.__globals__[NOTES].is_users:
            return super().compile_extra(function)
        if place := next(unseeded_draws(function), None):
            raise NotCompilable(f"{place}: compiled code has other global generators; use uniform(self)")
        try:
            return super().compile_extra(function)
        except (NotCompilable, errors.ForceLiteralArg):
            raise
        except Exception as error:  # Numba's failures share no base class
            raise explain(error, function) from error


@contextmanager
def refusing(part: str) -> Iterator[None]:
    """Turn whatever stops a part from compiling into NotCompilable."""
    try:
        yield
    except Exception as error:  # Numba's failures share no base class
        raise NotCompilable(f"{part} does not compile: {explain(error)}") from error


def explain(error: BaseException, function: Any = None) -> NotCompilable:
    """One line from a failure of Numba's, which in a function of the user's has the line and the fix."""
    cause: BaseException | None = error
    while cause is not None:
        if isinstance(cause, NotCompilable):
            return cause
        cause = cause.__cause__ or cause.__context__
    text = re.sub(r"\x1b\[\d+m", "", str(error))
    lines = [line.strip() for line in text.splitlines() if line.strip() and not line.startswith("Failed in")]
    said = (lines or [type(error).__name__])[0][:160]
    if function is None:
        return NotCompilable(said)
    code = function.__code__
    place = getattr(error, "loc", None)
    named = re.search(r", line (\d+)|\.py \((\d+)\)", text)
    line = place.line if place and place.filename == code.co_filename else named and int(named[1] or named[2])
    fix = next(fix for words, fix in _FIXES.items() if re.search(words, text))
    said = said.partition(" Raised from")[0]
    return NotCompilable(at_line(code.co_filename, line or code.co_firstlineno, f"{fix} (Numba: {said})"))
