"""Arithmetic on named numbers, such as `(charge - discharge) * 10`. It is parsed, and never run as Python."""

import ast
import math
import operator
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any

from pydantic import PlainValidator

from controller.text import suggest

Values = Mapping[str, float]
_Node = Callable[[Values], float]

# Several times the longest in any preset, and short enough that parsing cannot run out of stack.
_LONGEST = 300
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.BitAnd: lambda left, right: round(left) & round(right),
    ast.BitOr: lambda left, right: round(left) | round(right),
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
# Each with the number of its arguments.
_FUNCTIONS: dict[str, tuple[Callable[..., Any], int]] = {
    "abs": (abs, 1),
    "round": (round, 1),
    "min": (min, 2),
    "max": (max, 2),
}
_REMEDY = (
    "Use names, numbers, + - * / & |, a comparison, `A if TEST else B`, abs(A), round(A), min(A, B), max(A, B) or "
    "owner(REGISTER)"
)


def owners_key(register: str) -> str:
    """Where `Values` has the owner's value of a register, while the register itself may hold gridhelm's."""
    return f"owner({register})"


@dataclass(frozen=True)
class Formula:
    text: str
    names: frozenset[str]
    # Those of the names whose owner's value it takes.
    owned: frozenset[str]
    _root: _Node = field(compare=False, repr=False)

    def __call__(self, values: Values) -> float:
        """Raises ValueError where the result is no number."""
        try:
            result = float(self._root(values))
        except ArithmeticError:
            result = math.nan
        if not math.isfinite(result):
            given = ", ".join(f"{name} = {values[name]:g}" for name in sorted(self.names))
            raise ValueError(f"`{self.text}` gives no number" + (f" with {given}" if given else ""))
        return result

    def __reduce__(self) -> tuple[Any, ...]:
        return parse_formula, (self.text,)

    def require_names(self, known: Iterable[str]) -> None:
        for name in sorted(self.names.difference(known)):
            raise ValueError(f"nothing is called {name[:40]!r} here. {suggest(name, known)}")


def parse_formula(written: object) -> Formula:
    text = " ".join(str(written).split())
    if isinstance(written, dict | list) or len(text) > _LONGEST:
        raise ValueError(f"expected a number, or a formula of at most {_LONGEST} characters. {_REMEDY}")
    names: set[str] = set()
    owned: set[str] = set()
    try:
        root = _compile(ast.parse(text, mode="eval").body, names, owned)
    except (SyntaxError, ValueError, OverflowError):
        raise ValueError(f"{text[:60]!r} is not a formula. {_REMEDY}") from None
    return Formula(text, frozenset(names), frozenset(owned), root)


def _compile(node: ast.expr, names: set[str], owned: set[str]) -> _Node:
    function: Callable[..., Any]
    match node:
        case ast.Constant(int() | float() as written):
            number = float(written)
            return lambda _: number
        case ast.Name(name):
            names.add(name)
            return operator.itemgetter(name)
        case ast.Call(ast.Name("owner"), [ast.Name(name)], []):
            names.add(name)
            owned.add(name)
            return lambda values: values.get(owners_key(name), values[name])
        case ast.IfExp():
            test, then, otherwise = (_compile(part, names, owned) for part in (node.test, node.body, node.orelse))
            return lambda values: then(values) if test(values) else otherwise(values)
        case ast.BinOp(left, sign, right) | ast.Compare(left, [sign], [right]) if type(sign) in _OPERATORS:
            function, operands = _OPERATORS[type(sign)], [left, right]
        case ast.UnaryOp(ast.USub(), operand):
            function, operands = operator.neg, [operand]
        case ast.Call(ast.Name(name), operands, []) if name in _FUNCTIONS and len(operands) == _FUNCTIONS[name][1]:
            function = _FUNCTIONS[name][0]
        case _:
            raise SyntaxError
    parts = [_compile(operand, names, owned) for operand in operands]
    return lambda values: function(*(part(values) for part in parts))


FormulaField = Annotated[Formula, PlainValidator(parse_formula)]
