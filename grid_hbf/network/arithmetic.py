"""The arithmetic that MATPOWER files use for entries and unit conversions. Nothing is ever executed.

An expression is respelt as Python, parsed into a tree, and worked out here node by node. In the tree, `table(1, 2)`
is a call with two arguments, the index `:` is `...`, and the range `3:4` is a tuple.
"""

import ast
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from .._types import Array

Variables = dict[str, Any]  # numbers and matrices, by a name such as "k" or "mpc.bus"

CONSTANTS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan}
_FUNCTIONS: dict[str, Callable[[Any], Any]] = {
    "sqrt": np.sqrt,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "exp": np.exp,
    "log": np.log,
    "abs": np.abs,
    "acos": np.arccos,
    "asin": np.arcsin,
    "atan": np.arctan,
}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
_ELEMENTWISE_OPERATOR = re.compile(r"\.([*/^])")
_CHAINED_POWER = re.compile(r"\^[^*/+]*\^")  # a^b^c, which groups the other way in Python
_WHOLE_AXIS = re.compile(r"(?<=[(,])\s*:\s*(?=[,)])")
_RANGE = re.compile(r"(?<=[(,])\s*(\w+)\s*:\s*(\w+)\s*(?=[,)])")
_ROW_VECTOR = re.compile(r"\[[\w\s,]*\]")
_BLANK_BETWEEN_ITEMS = re.compile(r"(?<=\w)\s+(?=\w)")

# These keep a small file from taking much time or memory.
_MAX_CHARACTERS = 500  # in an expression
_MAX_INDICES_PER_ENTRY = 2  # how many times longer than its axis a list of indices may be
_INDEX_LIMIT = 1e9


class UnsupportedError(Exception):
    """The text is more than arithmetic on known names."""


@np.errstate(all="ignore")
def evaluate(text: str, variables: Variables) -> Any:
    """Return the value of an expression such as `mpc.bus(:, [PD QD]) / 1e3`: a number or a matrix."""
    elementwise = bool(_ELEMENTWISE_OPERATOR.search(text))
    try:
        return _value(_parse(text), variables, elementwise)
    except (KeyError, IndexError, ValueError, TypeError, RecursionError):
        raise UnsupportedError from None


def assign(target: str, value: Any, variables: Variables) -> None:
    """Store a value under a name, or in part of a matrix."""
    try:
        match _parse(target):
            case ast.Call(func=matrix, args=[rows, columns]):
                table = variables[ast.unparse(matrix)]
                table[_cells(table, rows, columns, variables)] = value
            case ast.Name() | ast.Attribute() as name:
                variables[ast.unparse(name)] = value
            case _:
                raise UnsupportedError
    except (KeyError, IndexError, ValueError, TypeError, AttributeError, RecursionError):
        raise UnsupportedError from None


def _parse(text: str) -> ast.expr:
    """Build an expression's tree. MATLAB's arithmetic is Python's once a few signs are respelt."""
    if len(text) > _MAX_CHARACTERS or "#" in text or _CHAINED_POWER.search(text):
        raise UnsupportedError
    text = _ELEMENTWISE_OPERATOR.sub(r"\1", text)
    text = text.replace("^", "**")
    text = _WHOLE_AXIS.sub("...", text)
    text = _RANGE.sub(r"(\1, \2)", text)
    text = _ROW_VECTOR.sub(_with_commas, text)
    try:
        return ast.parse(text.strip(), mode="eval").body
    except (SyntaxError, MemoryError):
        raise UnsupportedError from None


def _with_commas(vector: re.Match[str]) -> str:
    """Respell `[PD QD]` as `[PD,QD]`."""
    return _BLANK_BETWEEN_ITEMS.sub(",", vector[0])


def _value(node: ast.expr, variables: Variables, elementwise: bool = False) -> Any:
    """Work out a node of the tree. `elementwise` says that the expression has an operator such as `.*`."""
    match node:
        case ast.Constant(value=int() | float() as number):
            return np.float64(str(number))
        case ast.Name() | ast.Attribute():
            return np.copy(variables[ast.unparse(node)])
        case ast.List(elts=items):
            row = [float(_value(item, variables)) for item in items]
            return np.array([row])
        case ast.UnaryOp(op=operator, operand=operand):
            return _OPERATORS[type(operator)](_value(operand, variables, elementwise))
        case ast.BinOp(left=left, op=operator, right=right):
            left_value = _value(left, variables, elementwise)
            right_value = _value(right, variables, elementwise)
            return _binary(operator, left_value, right_value, elementwise)
        case ast.Call(func=ast.Name(id=name), args=[argument]):
            return _FUNCTIONS[name](_value(argument, variables, elementwise))
        case ast.Call(func=matrix, args=[rows, columns]):
            table = _value(matrix, variables)
            return table[_cells(table, rows, columns, variables)]
    raise UnsupportedError


def _binary(operator: ast.operator, left: Any, right: Any, elementwise: bool) -> Any:
    """Apply an operator. Two matrices must be of one shape, and are only ever combined entry by entry."""
    are_matrices = np.size(left) > 1 and np.size(right) > 1
    if are_matrices:
        is_entry_by_entry = elementwise or isinstance(operator, ast.Add | ast.Sub)
        if not is_entry_by_entry or np.shape(left) != np.shape(right):
            raise UnsupportedError
    return _OPERATORS[type(operator)](left, right)


def _cells(table: Array, rows: ast.expr, columns: ast.expr, variables: Variables) -> tuple[Array, ...]:
    """Return NumPy's index for MATLAB's `table(rows, columns)`."""
    row_indices = _indices(rows, table.shape[0], variables)
    column_indices = _indices(columns, table.shape[1], variables)
    return np.ix_(row_indices, column_indices)


def _indices(node: ast.expr, length: int, variables: Variables) -> Array:
    """Return the indices, from 0, that an expression picks along an axis of this length. MATLAB counts from 1."""
    if isinstance(node, ast.Constant) and node.value is ...:
        return np.arange(length)
    if isinstance(node, ast.Tuple):
        first, last = (float(_value(end, variables)) for end in node.elts)
        if first < 1 or np.isnan(first):
            raise UnsupportedError
        last = min(last, length + 1)  # a range that runs over the end still fails, but is never built in full
        positions = np.arange(first, last + 1)
    else:
        positions = np.ravel(_value(node, variables))
    is_valid = (positions >= 1) & (positions % 1 == 0) & (positions < _INDEX_LIMIT)
    if len(positions) > _MAX_INDICES_PER_ENTRY * length or not is_valid.all():
        raise UnsupportedError
    return positions.astype(int) - 1
