"""Arithmetic, logic and comparisons with R's meanings, where NumPy's would differ in silence.

NumPy adds two conditions as an 'or', and finds text and numbers unequal without complaint.
"""

import ast
import operator
from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from .._common.arrays import Bools, Floats
from .._common.checks import MAX_COLUMNS, count, show
from .._data.columns import levels_of, undeclared


def _is_factor(value: Any) -> bool:
    return isinstance(getattr(value, "dtype", None), pd.CategoricalDtype)


def number(value: Any) -> Any:
    """Return conditions as 0 and 1, and refuse a factor."""
    if _is_factor(value):
        labels = show(pd.Series(value).cat.categories)
        raise ValueError(f"numbers are needed here, not the categories {labels}")
    if isinstance(value, str):
        raise ValueError(f"numbers are needed here, not the text {value!r}")
    value = np.asarray(value) if isinstance(value, list | tuple) else value
    is_condition = getattr(getattr(value, "dtype", None), "kind", "") == "b"
    return value.astype(float) if is_condition else value


def _defined(value: Any) -> Any:
    if np.any(pd.isna(value)):
        raise ValueError("a value inside it is undefined, as the log of a negative number is")
    return value


def logical(value: Any) -> Bools:
    """Return True for every number but 0."""
    return np.asarray(_defined(number(value))) != 0


def _compare(name: str, left: Any, right: Any, unmatched: list[str]) -> Any:
    left, right = (
        _defined(undeclared(v) if isinstance(v, pd.Series) else v) for v in (left, right)
    )
    members = list(np.atleast_1d(right)) if name in ("In", "NotIn") else [right]
    for member in members:
        sides = (left, member)
        is_text = [isinstance(side, str) or _is_factor(side) for side in sides]
        is_number = [
            not text and np.asarray(side).dtype.kind in "biuf"
            for side, text in zip(sides, is_text, strict=True)
        ]
        if any(is_text) and any(is_number):
            raise ValueError("it compares text with a number; make both text or both numbers")
        for label, values in (sides, sides[::-1]):
            if isinstance(label, str) and np.ndim(values) == 1:
                held = levels_of(pd.Series(values).astype("category"))
                unmatched += [] if label in held else [str(label)]
    if name in ("In", "NotIn"):
        return pd.Series(left).isin(members) == (name == "In")
    if _is_factor(left) and _is_factor(right) and name in ("Eq", "NotEq"):
        left, right = left.astype(object), right.astype(object)
    return _COMPARISONS[name](left, right)


_COMPARISONS = {
    "Eq": operator.eq,
    "NotEq": operator.ne,
    "Lt": operator.lt,
    "LtE": operator.le,
    "Gt": operator.gt,
    "GtE": operator.ge,
}

_ARITHMETIC: dict[str, Any] = {
    "Add": operator.add,
    "Sub": operator.sub,
    "Mult": operator.mul,
    "Div": operator.truediv,
    "FloorDiv": operator.floordiv,
    "Mod": operator.mod,
    "Pow": np.float_power,  # Python's own would work out 9^9^9 digit by digit
}


def _arithmetic(first: Any, *steps: tuple[str, Any]) -> Any:
    total = number(first)
    for name, operand in steps:
        total = _ARITHMETIC[name](total, number(operand()))
    return total


def _range(first: float, last: float) -> Floats:
    if abs(last - first) >= 100 * MAX_COLUMNS:
        raise ValueError(
            f"the limit is {100 * MAX_COLUMNS:,} values in a range; compare with < and >"
        )
    return first + np.sign(last - first) * np.arange(int(abs(last - first) + 1e-10) + 1)


def _look_up(values: Any, table: Any) -> pd.Series:
    """Return each value's entry in a table, as pandas' map does, but refuse one that it lacks."""
    values = pd.Series(values)
    if not isinstance(table, Mapping | pd.Series):
        return values.map(table)
    codes, levels = pd.factorize(values)
    found = pd.Series(np.asarray(levels)).map(table)
    is_lacking = found.isna().to_numpy() & ~pd.Index(np.asarray(levels)).isin(list(table.keys()))
    if is_lacking.any():
        n_rows = int(np.isin(codes, np.flatnonzero(is_lacking)).sum())
        raise ValueError(
            f"its table lacks {show(sorted(np.asarray(levels)[is_lacking], key=str))}, which is "
            f"the value in {count(n_rows, 'row')}. Give every value an entry"
        )
    return found.reindex(codes).set_axis(values.index)


HELPERS: dict[str, Any] = {
    "_look_up": _look_up,
    "_arithmetic": _arithmetic,
    "_range": _range,
    "_number": number,
    "_compare": _compare,
    "_And": lambda *values: reduce(np.logical_and, map(logical, values)),
    "_Or": lambda *values: reduce(np.logical_or, map(logical, values)),
    "_Not": lambda value: ~logical(value),
}


def _call(helper: str, *arguments: ast.expr) -> ast.expr:
    return ast.Call(ast.Name(helper, ast.Load()), list(arguments), [])


class UseHelpers(ast.NodeTransformer):
    """Rewrites an expression so that its operators go through ``HELPERS``."""

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        """Do arithmetic on numbers only, in a loop, so that a long sum needs no deep recursion."""
        steps: list[ast.expr] = []
        left: ast.expr = node
        while isinstance(left, ast.BinOp):
            later = ast.Lambda(
                ast.arguments([], [], None, [], [], None, []), self.visit(left.right)
            )
            steps.append(ast.Tuple([ast.Constant(type(left.op).__name__), later], ast.Load()))
            left = left.left
        return _call("_arithmetic", self.visit(left), *reversed(steps))

    def visit_Call(self, node: ast.Call) -> ast.AST:
        """Make map() a look-up, unless fillna() follows it and so gives the other values."""
        method = node.func
        if isinstance(method, ast.Attribute) and method.attr == "fillna":
            if isinstance(method.value, ast.Call):
                self.generic_visit(method.value)
                node.args = [self.visit(argument) for argument in node.args]
                node.keywords = [self.visit(argument) for argument in node.keywords]
                return node
        if isinstance(method, ast.Attribute) and method.attr == "map":
            if len(node.args) == 1 and not node.keywords:
                return _call("_look_up", self.visit(method.value), self.visit(node.args[0]))
        return self.generic_visit(node)

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        """Negate row by row."""
        if isinstance(node.op, ast.Not | ast.Invert):
            return _call("_Not", self.visit(node.operand))
        return ast.UnaryOp(node.op, _call("_number", self.visit(node.operand)))

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.expr:
        """Combine conditions row by row."""
        return _call(f"_{type(node.op).__name__}", *map(self.visit, node.values))

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        """Compare like with like, row by row."""
        names = [type(op).__name__ for op in node.ops]
        if "In" in names and (
            len(names) > 1 or ast.BinOp in map(type, [node.left, *node.comparators])
        ):
            raise SyntaxError("put the %in% test, or the arithmetic beside it, inside I()")
        sides = [self.visit(side) for side in (node.left, *node.comparators)]
        tests = [
            _call(
                "_compare",
                ast.Constant(name),
                *sides[i : i + 2],
                ast.Name("_unmatched", ast.Load()),
            )
            for i, name in enumerate(names)
        ]
        return tests[0] if len(tests) == 1 else _call("_And", *tests)
