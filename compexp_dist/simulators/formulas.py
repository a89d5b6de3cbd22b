"""Formulas in a job: arithmetic and the usual functions, on named numbers.

Python only parses one. Its tree is then checked and worked out here, in floating point, so a
formula runs no code and takes next to no time or memory.
"""

import ast
import graphlib
import math
import operator
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

from compexp_dist.blocks import counted
from compexp_dist.errors import InputError, join_names, suggestion

Number = int | float
_Evaluate = Callable[[Mapping[str, Any]], Number]

MAX_CHARACTERS = 1000
_MAX_DEPTH = 200
_LARGEST_WHOLE = 2**53  # Up to here, a float holds every whole number.
_TOKEN = re.compile(
    r"(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)"
    r"|`(?P<quoted>[^`]+)`|(?P<name>[^\W\d]\w*(?:\.\w+)*)|(?P<sign>\*\*|//|[-+*/%^(),])|\S"
)


class _Operation(NamedTuple):
    function: Callable[..., float]
    arguments: range = range(1, 2)
    keeps_whole: bool = False  # Whether whole numbers give a whole number, where they can.
    makes_whole: bool = False


def _round(value: float, digits: float = 0) -> float:
    return round(value, int(digits))


_TWO, _SEVERAL = range(2, 3), range(2, MAX_CHARACTERS)
_OPERATORS: dict[type[ast.AST], _Operation] = {
    ast.Add: _Operation(operator.add, keeps_whole=True),
    ast.Sub: _Operation(operator.sub, keeps_whole=True),
    ast.Mult: _Operation(operator.mul, keeps_whole=True),
    ast.Div: _Operation(operator.truediv),
    ast.FloorDiv: _Operation(operator.floordiv, makes_whole=True),
    ast.Mod: _Operation(operator.mod, keeps_whole=True),
    ast.Pow: _Operation(math.pow, keeps_whole=True),
    ast.UAdd: _Operation(operator.pos, keeps_whole=True),
    ast.USub: _Operation(operator.neg, keeps_whole=True),
}
_OF_ONE_NUMBER = (
    *("sqrt", "exp", "log", "log10", "log2", "sin", "cos", "tan", "asin", "acos", "atan"),
    *("sinh", "cosh", "tanh", "radians", "degrees"),
)
FUNCTIONS = {name: _Operation(getattr(math, name)) for name in _OF_ONE_NUMBER} | {
    "ln": _Operation(math.log),
    "atan2": _Operation(math.atan2, _TWO),
    "hypot": _Operation(math.hypot, _SEVERAL),
    "pow": _Operation(math.pow, _TWO, keeps_whole=True),
    "abs": _Operation(abs, keeps_whole=True),
    "min": _Operation(min, _SEVERAL, keeps_whole=True),
    "max": _Operation(max, _SEVERAL, keeps_whole=True),
    "floor": _Operation(math.floor, makes_whole=True),
    "ceil": _Operation(math.ceil, makes_whole=True),
    "round": _Operation(_round, range(1, 3), makes_whole=True),
}
_CONSTANTS = {"pi": math.pi, "e": math.e}  # A job's own names win over these.


@dataclass(frozen=True)
class Formula:
    text: str

    @property
    def names(self) -> tuple[str, ...]:
        """The names that it uses. Raises InputError if the text is no formula."""
        return _compiled(self.text).names

    def value(self, values: Mapping[str, Any]) -> Number:
        """NaN where it is undefined. Whole numbers stay so, as a program may need them to."""
        return _compiled(self.text).evaluate(values)

    def check_names(self, known: Collection[str]) -> None:
        for name in self.names:
            if name not in known and name not in _CONSTANTS:
                raise InputError(f"there is no number {name}; {suggestion(name, known)}")


def in_order_of_use(formulas: Mapping[str, Formula]) -> dict[str, Formula]:
    """The formulas, each after those that it uses."""
    uses = {
        name: [used for used in formula.names if used in formulas]
        for name, formula in formulas.items()
    }
    try:
        return {name: formulas[name] for name in graphlib.TopologicalSorter(uses).static_order()}
    except graphlib.CycleError as error:
        _, cycle = error.args
        raise InputError(f"the formulas go round in a circle: {join_names(cycle)}") from None


class _Compiled(NamedTuple):
    evaluate: _Evaluate
    names: tuple[str, ...]


@lru_cache(maxsize=4096)
def _compiled(text: str) -> _Compiled:
    if len(text) > MAX_CHARACTERS:
        raise InputError(f"a formula may have {MAX_CHARACTERS:,} characters, not {len(text):,}")
    compiler = _Compiler(text)
    try:
        tree = ast.parse(compiler.python, mode="eval").body
    except (SyntaxError, RecursionError, MemoryError):
        raise InputError(f"{text[:60]!r} is no formula; check its brackets and signs") from None
    evaluate = compiler.compile(tree, depth=0)
    return _Compiled(evaluate, tuple(dict.fromkeys(compiler.names)))


class _Compiler:
    """Python sees each name or number as a symbol, so even `yield` or `pump.speed` is a name."""

    def __init__(self, text: str) -> None:
        self.names: list[str] = []
        self._text = text
        self._symbols: dict[str, str | Number] = {}
        self.python = " ".join(map(self._python_of, _TOKEN.finditer(text)))

    def _python_of(self, token: re.Match[str]) -> str:
        if token["sign"]:
            return "**" if token["sign"] == "^" else token["sign"]
        if not token.lastgroup:
            raise InputError(f"a formula has only arithmetic, and so no {token[0]}")
        symbol = f"_{len(self._symbols)}"
        if number := token["number"]:
            self._symbols[symbol] = _as_whole(float(number)) if number.isdigit() else float(number)
        else:
            self._symbols[symbol] = token["quoted"] or token["name"]
        return symbol

    def compile(self, node: ast.expr, depth: int) -> _Evaluate:
        if depth > _MAX_DEPTH:
            raise InputError(f"a formula may be {_MAX_DEPTH} operations deep; split it")
        match node:
            case ast.Name(symbol):
                return self._leaf(self._symbols[symbol])
            case ast.BinOp(left, sign, right):
                operation, arguments = _OPERATORS[type(sign)], [left, right]
            case ast.UnaryOp(sign, operand):
                operation, arguments = _OPERATORS[type(sign)], [operand]
            case ast.Call(ast.Name(symbol), arguments, []):
                operation = _function(str(self._symbols[symbol]), len(arguments))
            case _:
                raise InputError(f"{self._text[:60]!r} is no formula of one number")
        parts = [self.compile(argument, depth + 1) for argument in arguments]
        return lambda values: _apply(operation, [part(values) for part in parts])

    def _leaf(self, meaning: str | Number) -> _Evaluate:
        if not isinstance(meaning, str):
            return lambda values: meaning
        self.names.append(meaning)
        return lambda values: values[meaning] if meaning in values else _CONSTANTS[meaning]


def _function(name: str, arguments: int) -> _Operation:
    if name not in FUNCTIONS:
        raise InputError(f"there is no function {name}; {suggestion(name, FUNCTIONS)}")
    if arguments not in FUNCTIONS[name].arguments:
        raise InputError(f"{name} cannot take {counted(arguments, 'argument')}")
    return FUNCTIONS[name]


def _apply(operation: _Operation, arguments: list[Number]) -> Number:
    if any(map(math.isnan, arguments)):  # min and max would pass over it.
        return math.nan
    try:
        value = float(operation.function(*map(float, arguments)))
    except (ArithmeticError, ValueError):
        return math.nan
    are_whole = all(isinstance(argument, int) for argument in arguments)
    is_whole = operation.makes_whole or (operation.keeps_whole and are_whole)
    return _as_whole(value) if is_whole else value


def _as_whole(value: float) -> Number:
    return int(value) if value.is_integer() and abs(value) < _LARGEST_WHOLE else value
