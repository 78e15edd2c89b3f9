"""One expression of a formula: translated from R to Python, and evaluated on chosen rows.

Columns enter under neutral names, so neither their names nor their values are ever evaluated.
"""

import ast
import builtins
import keyword
import re
import sys
from collections import ChainMap
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from types import CodeType, ModuleType
from typing import Any

import numpy as np
import pandas as pd

from .._common.arrays import Bools, Ints
from .._common.cached import cached
from .._common.checks import count, show, suggest, whole_number
from .._common.decimals import as_typed, one_as_typed
from .._common.notes import Notes, caught_warnings
from .._data import text
from .._data.columns import Column, levels_of, read_column
from .._data.table import Table
from ..exceptions import FormulaError, InputError
from .functions import CONSTANTS, FUNCTIONS, MAKES_FACTOR, RESERVED
from .operators import ASKS_OF_GAPS, HELPERS, UNDEFINED, Trace, UseHelpers
from .spellings import advice_on, advice_on_function
from .tokens import Token, as_typed_signs, bracket_r_operators, closing, odd_sign, spell, tokenise

# Python's words bind as loosely as R's signs do, which its own & and | do not.
_R_OPERATORS = {"^": "**", "&": "and", "&&": "and", "|": "or", "||": "or", "!": "not", "%in%": "in"}
_MOST_SHOWN = 25
_MATCHES = re.compile("==|!=|%in%")


class UnknownName(FormulaError):
    """A name is neither a column nor one of the caller's variables."""


@dataclass(frozen=True)
class Scope:
    """What a formula's names can refer to: the table's columns, then the caller's variables."""

    table: Table
    caller: Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Expression:
    """A compiled expression.

    ``bare`` means that it is a column as it stands. ``wants_text`` means that it makes a factor or
    holds a string, so that text which looks like numbers is what the user intends. ``calls``
    yields the calls inside it. ``variables`` are the values that it took from the caller, as text.
    ``has_logic`` says that it joins conditions with 'and' or 'or'.
    """

    label: str
    code: CodeType
    inputs: dict[str, Column]
    objects: dict[str, Any]
    bare: bool
    wants_text: bool
    n_rows: int
    calls: Callable[[], Iterable["Expression"]] = list
    variables: dict[str, str] = field(default_factory=dict)
    has_logic: bool = False

    @property
    def columns(self) -> list[Column]:
        """The columns that the expression reads."""
        return list(self.inputs.values())

    @cached
    def values_in_gaps(self) -> dict[Column, Bools]:
        """For each column with gaps, the rows where the expression has a value despite the gap."""
        return {
            c: self._is_defined(c, c.missing)
            for c in self.columns
            if not self.bare and c.missing.any()
        }

    def _is_defined(self, column: Column, blank: Bools) -> Bools:
        """Say where the expression has a value, if one column is blank and no other is."""
        inputs = {}
        for name, each in self.inputs.items():
            filled = np.where(each.missing, each.missing.argmin(), np.arange(self.n_rows))
            values = each.values.take(filled).reset_index(drop=True)
            gaps = blank if each is column else np.zeros_like(blank)
            stored = values if each.kind == "True/False" else values.mask(gaps)
            inputs[name] = replace(each, stored=stored, missing=gaps, exact=None)
        defined = replace(self, inputs=inputs).rows_with_value()
        return np.zeros(self.n_rows, dtype=bool) if defined is None else defined

    def rows_with_value(self) -> Bools | None:
        """Return the rows in which the expression has a value, or None if gaps stop it."""
        try:
            return ~self.plain(self._value(np.arange(self.n_rows), Trace()), self.n_rows).missing
        except (InputError, TypeError):
            return None

    @cached
    def needs(self) -> list[Column]:
        """The expression's columns, each missing only where the expression leaves the gap.

        A value in a gap is meant if the expression asks about gaps, or passes on those that it
        reads. One from a test such as isin(), which takes every gap as a no, is not.
        """
        columns, everywhere = list(dict.fromkeys(self.columns)), np.ones(self.n_rows, dtype=bool)
        gaps = {column: column.missing for column in self.values_in_gaps}
        for column, has_value in self.values_in_gaps.items():
            is_meant = self.has_logic or ASKS_OF_GAPS.search(self.label)
            if (column.missing & has_value).any():
                if is_meant or not self._is_defined(column, everywhere).all():
                    gaps[column] = column.missing & ~has_value
        # With gaps in several columns, only all of them together show whether a row is decided.
        decided = self.rows_with_value() if self.has_logic and len(gaps) > 1 else None
        if decided is not None:
            is_unexplained = ~decided & ~np.any(list(gaps.values()), axis=0)
            gaps = {c: (own & ~decided) | (c.missing & is_unexplained) for c, own in gaps.items()}
        return [
            c
            if c not in gaps or np.array_equal(gaps[c], c.missing)
            else replace(c, missing=gaps[c])
            for c in columns
        ]

    def missing(self) -> Bools:
        """Return the rows in which a gap in a column leaves the expression without a value."""
        return missing_in(self.needs, self.n_rows)

    def check_text(self, rows: Ints, notes: Notes) -> None:
        """Check the text columns that the expression reads, for misspelt labels."""
        for column in self.columns:
            if column.kind == "labels":
                levels = levels_of(column.take(rows))
                is_mixed = levels.inferred_type.startswith("mixed")
                if not self.wants_text and (is_mixed or not column.declared):
                    text.refuse_numbers(column.name, levels)
                text.refuse_missing_codes(column.name, levels)
                text.warn_of_twins(column.name, levels, notes)

    def evaluate(self, rows: Ints, notes: Notes) -> Any:
        """Return the expression's value in the given rows, which are in rising order."""
        if self.bare:
            return self.columns[0].take(rows)
        trace = Trace()
        value = self._value(rows, trace)
        if trace.lacking or trace.met_undefined:
            self._require_values(getattr(value, "values", value), len(rows), trace)
        self._warn_of_labels(trace.unmatched, notes)
        return value

    def _value(self, rows: Ints, trace: Trace) -> Any:
        """Run the compiled code on the given rows. The result may have missing values."""
        # What matches values or makes them levels needs every digit of a long id.
        read = Column.identities if self.wants_text or _MATCHES.search(self.label) else Column.take
        names = {name: read(column, rows).copy() for name, column in self.inputs.items()}
        for name, column in self.inputs.items():
            if column.kind == "True/False" and column.missing[rows].any():
                names[name] = names[name].astype("boolean").mask(column.missing[rows])
        for name, value in self.objects.items():
            by_row = isinstance(value, np.ndarray) and value.ndim == 2 and len(value) == self.n_rows
            names[name] = value[rows] if by_row else value
        try:
            with np.errstate(all="ignore"):
                value = eval(self.code, {**HELPERS, "_trace": trace, **names})
            return np.array(value) if isinstance(value, list | tuple) else value
        except Exception as error:
            reason = (
                str(error) if isinstance(error, ValueError) else f"{type(error).__name__}: {error}"
            )
            hint = _lacking(trace, np.ones(len(rows), dtype=bool))
            raise FormulaError(
                f"{self.label} cannot be evaluated: {reason.rstrip('.')}."
                f"{f' Also, {hint}.' if hint else ''}{advice_on(self.label)}"
            ) from error

    def _require_values(self, value: Any, n_rows: int, trace: Trace) -> None:
        """Refuse a result that a look-up or an undefined number has left missing in some row."""
        if np.shape(value)[:1] != (n_rows,):
            return
        missing = np.asarray(pd.isna(value)).reshape(n_rows, -1).sum(axis=1) > 0
        reason = _lacking(trace, missing) or (UNDEFINED if trace.met_undefined else "")
        if missing.any() and reason:
            raise FormulaError(f"{self.label} cannot be evaluated: {reason}.")

    def _warn_of_labels(self, unmatched: list[str], notes: Notes) -> None:
        """Warn of labels in comparisons that no row has, whether that row is in use or not."""
        labelled = [c.values for c in self.columns if c.kind == "labels" and unmatched]
        known = list(dict.fromkeys(text.label(v) for part in labelled for v in levels_of(part)))
        if absent := [label for label in dict.fromkeys(unmatched) if label not in known]:
            hint = suggest(absent[0], known[:1000])
            if known and not hint:
                hint = f" The labels are {show(known)}."
            notes.warn(
                f"{show([self.label])} compares with {show(absent)}, which no row has.{hint} "
                "Check the spelling."
            )

    def plain(self, value: Any, n_rows: int) -> Column:
        """Return a value of this expression as one plain column."""
        if np.ndim(value) == 2 and np.shape(value)[1] == 1:
            value = np.asarray(value)[:, 0]
        if np.ndim(value) != 1 or len(value) != n_rows:
            advice = advice_on(self.label) or " Make it a column of the data."
            raise FormulaError(
                f"{self.label} must give one value for each of the {n_rows:,} rows in use; it "
                f"gives shape {np.shape(value)}.{advice}"
            )
        if isinstance(value, pd.Series) and not value.index.equals(pd.RangeIndex(n_rows)):
            raise FormulaError(
                f"{self.label} gives a Series with another index, so its rows may not line up. "
                "Make it a column of the data."
            )
        return read_column(self.label, value if isinstance(value, pd.Series) else pd.Series(value))

    def series(self, rows: Ints, notes: Notes) -> pd.Series:
        """Return the expression's value as one column, for an outcome, indicator or subset."""
        if self.bare:
            return self.evaluate(rows, notes)
        self.check_text(rows, notes)
        column = self.plain(self.evaluate(rows, notes), len(rows))
        if column.kind != "numbers" and column.missing.any():
            raise FormulaError(
                f"{self.label} is undefined in some rows. Make it cover every value."
            )
        return column.values

    def column(self, rows: Ints, notes: Notes) -> Column:
        """Return `series` as a plain column."""
        if self.bare and self.columns[0].exact is not None:
            return self.columns[0].among(rows)
        return read_column(self.label, self.series(rows, notes))


def _lacking(trace: Trace, missing: Bools) -> str:
    """Name the values that a look-up's table lacks in the ``missing`` rows, if there are any."""
    for values in trace.lacking:
        blamed = values[missing].dropna() if len(values) == len(missing) else values[:0]
        if len(blamed):
            return (
                f"its table lacks {show(sorted(blamed.unique(), key=str))}, which is the value in "
                f"{count(len(blamed), 'row')}. Give every value an entry"
            )
    return ""


def read_option(option: str, value: Any, scope: Scope) -> Expression:
    """Read an option that is a column's name, an expression or an array. A column's name wins."""
    table = scope.table
    if not isinstance(value, str) or value in table:
        column, code = table.option(option, value), compile("_column", "<formula>", "eval")
        return Expression(column.name, code, {"_column": column}, {}, True, False, table.n_rows)
    try:
        tokens = tokenise(as_typed_signs(value, table), option)
        if len(tokens) > 1 or (tokens and tokens[0].kind == "quoted"):
            return compile_expression(tokens, scope)
    except FormulaError:
        if any(sign in value for sign in "+*/^(<>=[") or odd_sign(value):
            raise
    raise InputError(table.unknown(value))


def missing_in(columns: list[Column], n_rows: int) -> Bools:
    """Return the rows in which any of the columns is missing."""
    missing = np.zeros(n_rows, dtype=bool)
    for column in columns:
        missing |= column.missing
    return missing


def compile_expression(tokens: list[Token], scope: Scope) -> Expression:
    """Translate tokens to Python and find what each name refers to. Nothing is evaluated."""
    translation = _Translation(scope)
    label = spell(tokens)
    try:
        with caught_warnings():
            tree = ast.parse(translation.source(bracket_r_operators(tokens)), mode="eval")
            bare = isinstance(tree.body, ast.Name) and bool(translation.inputs)
            has_logic = any(isinstance(node, ast.BoolOp) for node in ast.walk(tree))
            tree = UseHelpers(has_logic and not ASKS_OF_GAPS.search(label)).visit(tree)
            code = compile(ast.fix_missing_locations(tree), "<formula>", "eval")
    except UnknownName as error:
        if advice_on(label):
            raise FormulaError(f"{error}{advice_on(label)}") from None
        raise
    except FormulaError:
        raise
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        reason = getattr(error, "msg", None) or str(error)
        raise FormulaError(
            f"{label!r} is not a valid expression: {reason.rstrip('?')}.{advice_on(label)}"
        ) from error
    inputs = translation.inputs
    return Expression(
        next(iter(inputs.values())).name if bare else label,
        code,
        inputs,
        translation.objects,
        bare,
        translation.wants_text,
        scope.table.n_rows,
        partial(_calls, tokens, scope),
        translation.variables,
        has_logic,
    )


def _calls(tokens: list[Token], scope: Scope) -> Iterator[Expression]:
    """Yield each call in an expression, the shortest first."""
    spans = [
        tokens[i - 1 : closing(tokens, i) + 1]
        for i in range(1, len(tokens))
        if tokens[i].is_one_of("(") and tokens[i - 1].kind == "name"
    ]
    for span in sorted(spans, key=len):
        with suppress(FormulaError):
            yield compile_expression(span, scope)


@dataclass
class _Translation:
    """Python source for the given tokens, with what its neutral names stand for."""

    scope: Scope
    inputs: dict[str, Column] = field(default_factory=dict)
    objects: dict[str, Any] = field(default_factory=dict)
    variables: dict[str, str] = field(default_factory=dict)
    wants_text: bool = False

    def source(self, tokens: list[Token]) -> str:
        pieces, i = [], 0
        while i < len(tokens):
            token, ahead = tokens[i], [t.text for t in tokens[i + 1 : i + 4]]
            if token.text == "Q" and ahead[::2] == ["(", ")"] and tokens[i + 2].kind == "string":
                pieces.append(self._column(ast.literal_eval(ahead[1])))
                i += 3
            elif token.kind == "quoted":
                pieces.append(self._column(token.text[1:-1]))
            elif token.kind == "name":
                attached = i > 0 and (
                    tokens[i - 1].kind == "quoted" or tokens[i - 1].is_one_of(")", "]")
                )
                is_attribute = attached and token.text.startswith(".")
                pieces.append(token.text if is_attribute else self._name(token, ahead[:1]))
            elif token.kind == "helper":
                pieces.append(token.text)
            elif token.kind == "number":
                pieces.append(token.text.removesuffix("L"))
            else:
                self.wants_text |= token.kind == "string"
                pieces.append(_R_OPERATORS.get(token.text, token.text))
            i += 1
        return " ".join(pieces)

    def _column(self, name: str) -> str:
        if name not in self.scope.table:
            raise FormulaError(self.scope.table.unknown(name))
        return self._input(self.scope.table.column(name))

    def _input(self, column: Column) -> str:
        name = f"_column{len(self.inputs)}"
        self.inputs[name] = column
        return name

    def _object(self, value: Any) -> str:
        name = f"_object{len(self.objects)}"
        self.objects[name] = value
        return name

    def _name(self, token: Token, ahead: list[str]) -> str:
        name, table = token.text, self.scope.table
        if ahead == ["="]:
            return name.replace(".", "_")
        function = self._function(name) if ahead == ["("] else None
        if function is not None:
            self.wants_text |= name in MAKES_FACTOR
            return self._object(function)
        if keyword.iskeyword(name) and (name not in table or ahead == ["("]):
            return name
        # The longest run of dotted parts that is a column; the rest are attributes of it.
        parts = name.split(".")
        for length in range(len(parts) - (ahead == ["("]), 0, -1):
            head = ".".join(parts[:length])
            if head in table and (head != "np" or head == name):
                self.wants_text |= length < len(parts)
                return ".".join([self._column(head), *parts[length:]])
        return ".".join([self._outside(name, ahead == ["("]), *parts[1:]])

    def _function(self, name: str) -> Any:
        """Find a function. The caller's own comes first, unless it is math's scalar version."""
        own = self.scope.caller.get(name)
        is_own = callable(own) and getattr(own, "__module__", None) != "math"
        return RESERVED.get(name) or (own if is_own else FUNCTIONS.get(name))

    def _outside(self, name: str, is_call: bool) -> str:
        head, table = name.split(".")[0], self.scope.table
        places = [self.scope.caller, CONSTANTS, {k: v for k, v in FUNCTIONS.items() if k.istitle()}]
        places += [vars(builtins) if is_call else {"int": int, "float": float, "str": str}]
        for place in places:
            if head in place:
                value = place[head]
                break
        else:
            if is_call:
                hint = odd_sign(name) or advice_on_function(
                    name, [*RESERVED, *FUNCTIONS], is_column=name in table
                )
                raise FormulaError(f"The function {name!r} is not known.{hint}")
            if name == "e":
                raise FormulaError(f"{table.unknown(name)} For a power of e, write exp().")
            raise UnknownName(f"{table.unknown(name)}{odd_sign(name)}")
        if isinstance(value, pd.DataFrame):
            raise FormulaError(
                f"The formula reads the data frame {head!r}, whose rows may not line up with those "
                "in use. Name the columns of the data directly."
            )
        if place is self.scope.caller and not callable(value) and not isinstance(value, ModuleType):
            self.variables[head] = _in_brief(value)
        by_row = isinstance(value, pd.Series | pd.Categorical | np.ndarray | list)
        if by_row and _shape(value) == (table.n_rows,):
            return self._input(table.option(head, value))
        return self._object(_plain_constant(value))


def _shape(value: Any) -> tuple[int, ...] | None:
    """Return a variable's shape, or None for a sequence whose elements differ in shape."""
    try:
        return np.shape(value)
    except ValueError:
        return None


def _in_brief(value: Any) -> str:
    """Write a variable's value for a note. A long list may be of people, and is only counted."""
    if isinstance(value, Mapping | pd.Series) and len(value) <= _MOST_SHOWN:
        return f"{{{', '.join(f'{show([k])}: {show([v])}' for k, v in dict(value).items())}}}"
    if _shape(value) is None:
        return f"a {type(value).__name__} of {count(len(value), 'part')}"
    if isinstance(value, Mapping) or np.ndim(value) > 0:
        size = len(value) if isinstance(value, Mapping) else np.size(value)
        return f"[{show(np.ravel(value), size)}]" if size <= _MOST_SHOWN else f"{size:,} values"
    return show([value]) if np.isscalar(value) else f"a {type(value).__name__}"


def _plain_constant(value: Any) -> Any:
    """Read the caller's cut-offs and labels as a column's values are read."""
    if isinstance(value, float | np.floating):
        return one_as_typed(float(value))
    if isinstance(value, np.ndarray) and value.ndim == 1 and value.dtype.kind == "f":
        return as_typed(value.astype(float))
    return [_plain_constant(v) for v in value] if type(value) is list else text.decode(value)


def caller_names(eval_env: int | Mapping[str, Any] = 0) -> Mapping[str, Any]:
    """Return the variables of the code that called into the package, or of one that many above."""
    if isinstance(eval_env, Mapping):
        return eval_env
    frame = sys._getframe(1)  # noqa: SLF001
    while frame.f_back and frame.f_globals.get("__name__", "").split(".")[0] == "tiltrisk":
        frame = frame.f_back
    for _ in range(whole_number("eval_env", eval_env, 0, 1_000)):
        frame = frame.f_back or frame
    return ChainMap(dict(frame.f_locals), frame.f_globals)
