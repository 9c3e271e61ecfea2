"""Guards against the mistakes that compiled code would hide, and that may first happen late in a run.

`comparison` finds the other differences from plain Python. Numba knows every type when it turns a function
into machine code. There, a store that would lose a value is refused, and the class runs as plain Python.
Arithmetic that has no right result stops the run. Either names the line.
"""

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numba
from numba.core import cgutils, ir, ir_utils, lowering, typing

from testbed.radios.model.compiler_notes import notes_of
from testbed.radios.model.refusal import NotCompilable, at_line

types: Any = numba.types  # its stubs lack much of it

#: A little below 2**63, which leaves room for the rounding in the tests.
_LARGEST = 9.2e18
#: By operation on whole numbers: whether the result, worked out in floats, is past 64 bits.
_OVERFLOWS: dict[Any, Callable[[float, float], bool]] = {
    operator.add: lambda a, b: abs(a + b) > _LARGEST,
    operator.sub: lambda a, b: abs(a - b) > _LARGEST,
    operator.mul: lambda a, b: abs(a * b) > _LARGEST,
    operator.pow: lambda a, b: b >= 0 and abs(math.pow(a, b)) > _LARGEST,
    operator.lshift: lambda a, b: abs(a * math.pow(2.0, b)) > _LARGEST,
}
_TOO_LARGE = "a whole number needs more than the 64 bits of compiled code; cap it, or use a float"
_NEGATIVE_POWER = "compiled code has no negative power of a whole number; make the base a float, like 2.0"
_NOT_REAL = "the result is too large, or is not a real number"


def _is_not_real(result: float, a: float, b: float) -> bool:
    return not math.isfinite(result) and math.isfinite(a) and math.isfinite(b)


def _element(kind: Any) -> Any:
    kind = types.unliteral(kind.type if isinstance(kind, types.Optional) else kind)
    return kind.dtype if isinstance(kind, types.Array | types.List) else kind


def _rank(kind: Any) -> int:
    """A type holds the values of those of a lower rank."""
    return 2 if isinstance(kind, types.Float) else 1 if isinstance(kind, types.Integer) else 0


class GuardedLower(lowering.Lower):
    def lower_inst(self, inst: Any) -> Any:
        if isinstance(inst, ir.SetAttr) and isinstance(record := self._type(inst.target), types.Record):
            name, kind = f"self.{inst.attr}", record.typeof(inst.attr)
            if not isinstance(kind, types.Array):
                self._check_fits(name, kind, inst.value, "declare it as `{0}`, or store {1}(...)")
            elif getattr(self._definition(inst.value), "op", None) != "inplace_binop":
                self._refuse(f"a compiled field cannot become another array; write `{name}[:] = ...`")
        elif isinstance(inst, ir.SetItem | ir.StaticSetItem):
            self._check_unshared(inst.target)
            if isinstance(kind := self._type(inst.target), types.Array | types.List):
                what = f"self.{field}" if (field := self._field(inst.target)) else "the array or list"
                fix = "fill it with {0}s from the start, or store {1}(...)"
                self._check_fits(what, _element(kind), inst.value, fix)
        return super().lower_inst(inst)

    def lower_expr(self, result: Any, expr: Any) -> Any:
        if not notes_of(self.func_ir).is_users:
            return super().lower_expr(result, expr)
        if expr.op == "inplace_binop" and isinstance(self._type(expr.lhs), types.Array):
            self._check_unshared(expr.lhs)
        elif expr.op == "getattr" and expr.attr in ("fill", "sort"):
            self._check_unshared(expr.value)
        operation, operands = self._arithmetic(expr)
        if operation in (operator.truediv, operator.floordiv, operator.mod):
            self._guard(lambda b: b == 0, operands[1:], ZeroDivisionError, "division by zero")
        elif (
            operation in _OVERFLOWS
            and isinstance(result, types.Integer)
            and not self._counts(expr, operation)
        ):
            self._guard(_OVERFLOWS[operation], operands, OverflowError, _TOO_LARGE)
            if operation is operator.pow:
                self._guard(lambda b: b < 0, operands[1:], ValueError, _NEGATIVE_POWER)
        if result != types.float64 or not (operation is operator.pow or _is_math(operation)):
            return super().lower_expr(result, expr)
        if operation in (operator.pow, math.pow):
            # As Python does it. Numba multiplies repeatedly for a whole exponent, which rounds differently.
            value = self._run(lambda a, b: math.pow(a, b), types.float64, operands)
        else:
            value = super().lower_expr(result, expr)
        self._guard(_is_not_real, [value, operands[0], operands[-1]], ValueError, _NOT_REAL)
        return value

    def _check_fits(self, what: str, kind: Any, value: ir.Var, fix: str) -> None:
        if _rank(given := _element(self._type(value))) > _rank(kind):
            has, needs = (("bool", "int", "float")[_rank(each)] for each in (kind, given))
            self._refuse(
                f"{what} is of type {has}, and would lose part of this {needs}; {fix.format(needs, has)}"
            )

    def _check_unshared(self, array: ir.Var) -> None:
        if (name := self._field(array)) in notes_of(self.func_ir).fields.shared:
            self._refuse(
                f"self.{name} is shared with the class, a global or another field or node, and compiled nodes"
                " would each change a copy; declare it with state(...), or copy it in setup"
            )

    def _arithmetic(self, expr: Any) -> tuple[Any, list[Any]]:
        """The operation of an expression on single numbers, and their machine values as floats."""
        operation, operands = None, []
        if expr.op in ("binop", "inplace_binop"):
            operation, operands = expr.fn if expr.op == "binop" else expr.immutable_fn, [expr.lhs, expr.rhs]
        elif expr.op == "call" and callable(function := getattr(self._type(expr.func), "typing_key", None)):
            operation, operands = operator.pow if function is pow else function, list(expr.args)
        kinds = [self._type(operand) for operand in operands]
        if not kinds or not all(isinstance(k, types.Boolean | types.Integer | types.Float) for k in kinds):
            return None, []
        values = zip((self.loadvar(operand.name) for operand in operands), kinds, strict=True)
        return operation, [self.context.cast(self.builder, *value, types.float64) for value in values]

    def _counts(self, expr: Any, operation: Any) -> bool:
        """Whether it adds or subtracts a constant. No counter overflows, and a guard prevents vectorising."""
        sides = (
            (expr.lhs, expr.rhs) if expr.op != "call" and operation in (operator.add, operator.sub) else ()
        )
        return any(isinstance(self._definition(side), ir.Const) for side in sides)

    def _type(self, variable: ir.Var) -> Any:
        return types.unliteral(self.typeof(variable.name))

    def _definition(self, variable: ir.Var) -> Any:
        return ir_utils.guard(ir_utils.get_definition, self.func_ir, variable)

    def _field(self, variable: ir.Var) -> str | None:
        """The field that a value is, or is a part of. In a helper's argument, only its type can tell."""
        source = self._definition(variable)
        if getattr(source, "op", None) in ("getitem", "static_getitem"):
            return self._field(source.value)
        if getattr(source, "op", None) == "getattr":
            return str(source.attr)
        return notes_of(self.func_ir).field_of_type(self._type(variable))

    def _run(self, function: Callable[..., Any], result: Any, floats: Sequence[Any]) -> Any:
        signature = typing.signature(result, *[types.float64] * len(floats))
        return self.context.compile_internal(self.builder, function, signature, floats)

    def _guard(self, fails: Callable[..., bool], floats: Sequence[Any], error: type, problem: str) -> None:
        with cgutils.if_unlikely(self.builder, self._run(fails, types.boolean, floats)):
            message = at_line(self.loc.filename, self.loc.line, problem)
            self.call_conv.return_user_exc(self.builder, error, (message,))

    def _refuse(self, problem: str) -> None:
        raise NotCompilable(at_line(self.loc.filename, self.loc.line, problem))


def _is_math(function: Any) -> bool:
    return getattr(function, "__module__", None) == "math"
