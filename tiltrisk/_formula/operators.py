"""Arithmetic, logic and comparisons with R's meanings, where NumPy's would differ in silence.

NumPy adds two conditions as an 'or', and finds text and numbers unequal without complaint.
Conditions have three values, as in R: false and missing is false, and true or missing is true.
"""

import ast
import operator
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, cast

import numpy as np
import pandas as pd

from .._common.arrays import Floats
from .._common.checks import MAX_COLUMNS, show
from .._data.columns import levels_of, undeclared

UNDEFINED = "a value inside it is undefined, as the log of a negative number is"
# Methods whose result is meant for the rows that are missing.
ASKS_OF_GAPS = re.compile(r"\b(fillna|nan_to_num|combine_first|fm(ax|in)|(is|not)(na|nan|null))\(")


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


@dataclass
class Trace:
    """What one evaluation met on its way, which explains a result that is missing or suspect.

    ``unmatched`` are labels in comparisons that no row has. ``lacking`` holds, for each look-up,
    the values that its table lacks, and is missing in the other rows.
    """

    unmatched: list[str] = field(default_factory=list)
    lacking: list[pd.Series] = field(default_factory=list)
    met_undefined: bool = False


def _truth(value: Any) -> Floats:
    """Return 1 for true, 0 for false and NaN for missing. Every number but 0 is true."""
    return np.sign(np.abs(np.asarray(number(value), dtype=float)))


def _condition(truth: Floats) -> Any:
    """Return plain booleans, or pandas' nullable booleans if any value is missing."""
    if not np.isnan(truth).any():
        return truth == 1
    if truth.ndim != 1:
        raise ValueError(UNDEFINED)
    return pd.Series(pd.arrays.BooleanArray(truth == 1, np.isnan(truth)))


def _connect(decisive: float, *values: Any) -> Any:
    """Combine conditions. One that is ``decisive``, 0 for 'and' and 1 for 'or', settles a row."""
    truths = np.array(np.broadcast_arrays(*map(_truth, values)))
    otherwise = np.where(np.isnan(truths).any(axis=0), np.nan, 1 - decisive)
    return _condition(np.where((truths == decisive).any(axis=0), decisive, otherwise))


def ifelse(test: Any, yes: Any, no: Any) -> Any:
    """Choose row by row, as R's ifelse does. Where the test is missing, so is the result."""
    truth, branches = _truth(test), (yes, no)
    are_conditions = all(getattr(b, "dtype", np.asarray(b).dtype).kind == "b" for b in branches)
    if are_conditions:
        return _condition(
            np.where(np.isnan(truth), np.nan, np.where(truth == 1, *map(_truth, branches)))
        )
    chosen = np.where(truth == 1, *(number(b) if _is_nullable(b) else b for b in branches))
    if not np.isnan(truth).any():
        return chosen
    return np.where(
        np.isnan(truth), np.nan, chosen if chosen.dtype.kind in "fiu" else chosen.astype(object)
    )


def _is_nullable(value: Any) -> bool:
    return isinstance(getattr(value, "dtype", None), pd.BooleanDtype)


def _where(owner: Any, *arguments: Any) -> Any:
    """Call ``owner.where``. NumPy's cannot take a missing condition, so ifelse stands in for it."""
    if owner is np and _is_nullable(arguments[0]):
        return ifelse(*arguments)
    return owner.where(*arguments)


def _with_gaps_of(result: Any, *columns: pd.Series) -> Any:
    """Make a method's test, such as isin(), missing wherever one of its columns is."""
    is_test = np.ndim(result) == 1 and getattr(result, "dtype", np.dtype(float)).kind == "b"
    if not is_test or len(result) != len(columns[0]):
        return result
    gaps = np.any([column.isna() for column in columns], axis=0)
    return _condition(np.where(gaps, np.nan, _truth(result))) if gaps.any() else result


def _compare(name: str, left: Any, right: Any, trace: Trace) -> Any:
    """Compare two sides row by row. The result is missing where either side is."""
    left, right = (number(v) if _is_nullable(v) else v for v in (left, right))
    left, right = (undeclared(v) if isinstance(v, pd.Series) else v for v in (left, right))
    gaps = np.asarray(pd.isna(left))
    if name not in ("In", "NotIn"):
        gaps = gaps | np.asarray(pd.isna(right))
    _require_like_with_like(name, left, right, trace.unmatched)
    result = _compared(name, left, right)
    if not gaps.any():
        return result
    trace.met_undefined = True
    return _condition(np.where(gaps, np.nan, _truth(result)))


def _require_like_with_like(name: str, left: Any, right: Any, unmatched: list[str]) -> None:
    """Refuse text against a number, and collect the labels that no row has."""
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


def _compared(name: str, left: Any, right: Any) -> Any:
    if name in ("In", "NotIn"):
        return pd.Series(left).isin(list(np.atleast_1d(right))) == (name == "In")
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


def _look_up(values: Any, table: Any, trace: Trace, is_filled: bool) -> pd.Series:
    """Return each value's entry in a table, as pandas' map does, and trace the absent values.

    ``is_filled`` says that fillna() follows, which could not add a level to a factor.
    """
    values = pd.Series(values)
    if not isinstance(table, Mapping | pd.Series):
        return values.map(table)
    codes, distinct = pd.factorize(values)
    levels = pd.Series(np.asarray(distinct))
    found = levels.map(table)
    is_lacking = found.isna() & ~levels.isin(list(table.keys()))
    if is_lacking.any():
        trace.lacking.append(levels.where(is_lacking).reindex(codes).reset_index(drop=True))
    result = found.reindex(codes).set_axis(values.index)
    if is_filled and result.isna().any():
        return result
    return _in_order_of(values, table, result) if _is_factor(values) else result


def _in_order_of(factor: pd.Series, table: Any, labels: pd.Series) -> pd.Series:
    """Give looked-up labels the order of the factor that they rename, if it has one of its own."""
    levels = factor.cat.categories
    renamed = pd.Series(np.asarray(levels)).map(table).dropna()
    has_order = factor.cat.ordered or not levels.is_monotonic_increasing
    if not has_order or pd.api.types.infer_dtype(renamed) != "string":
        return labels
    # Levels that get one name keep a place in the order only if they are neighbours.
    in_order = renamed[renamed != renamed.shift()]
    if not in_order.is_unique:
        return labels
    return labels.astype(pd.CategoricalDtype(list(in_order), factor.cat.ordered))


HELPERS: dict[str, Any] = {
    "_look_up": _look_up,
    "_arithmetic": _arithmetic,
    "_range": _range,
    "_number": number,
    "_compare": _compare,
    "_And": partial(_connect, 0.0),
    "_Or": partial(_connect, 1.0),
    "_Not": lambda value: _condition(1 - _truth(value)),
    "_where": _where,
    "_with_gaps_of": _with_gaps_of,
}


def _call(helper: str, *arguments: ast.expr) -> ast.expr:
    return ast.Call(ast.Name(helper, ast.Load()), list(arguments), [])


def _is_look_up(node: ast.AST) -> bool:
    if not isinstance(node, ast.Call) or getattr(node.func, "attr", "") != "map":
        return False
    return len(node.args) == 1 and not node.keywords


_TRACE = ast.Name("_trace", ast.Load())


class UseHelpers(ast.NodeTransformer):
    """Rewrites an expression so that its operators go through ``HELPERS``.

    If it ``carries_gaps``, a test that is written as a method is missing where its columns are.
    """

    def __init__(self, carries_gaps: bool) -> None:
        self._carries_gaps = carries_gaps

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
        """Make map() a look-up, and let other methods pass on missing values."""
        method = node.func
        if not isinstance(method, ast.Attribute):
            return self.generic_visit(node)
        if _is_look_up(node):
            return self._look_up(node, is_filled=False)
        if method.attr == "fillna" and _is_look_up(method.value):
            owner, method.value = self._look_up(method.value, is_filled=True), ast.Constant(None)
            self.generic_visit(node)
            method.value = owner
            return node
        if method.attr == "where" and len(node.args) == 3 and not node.keywords:
            return _call("_where", self.visit(method.value), *map(self.visit, node.args))
        inside = list(ast.walk(node))
        names = [each for each in inside if getattr(each, "id", "").startswith("_column")]
        has_logic = any(isinstance(each, ast.BoolOp) for each in inside)
        self.generic_visit(node)
        if self._carries_gaps and names and not has_logic:
            return _call("_with_gaps_of", node, *cast(list[ast.expr], names))
        return node

    def _look_up(self, node: Any, is_filled: bool) -> ast.expr:
        values, table = self.visit(node.func.value), self.visit(node.args[0])
        return _call("_look_up", values, table, _TRACE, ast.Constant(is_filled))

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
                _TRACE,
            )
            for i, name in enumerate(names)
        ]
        return tests[0] if len(tests) == 1 else _call("_And", *tests)
