"""Plain data to JSON's values and back. The type annotations are the schema that a file must fit.

Reading builds only the classes that the annotations name, so a file cannot run code.
"""

import dataclasses
import math
import types
import typing
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np

from .._common.arrays import Floats
from .._common.phrases import Coded, ColumnNames, Phrase, joined, pieces_of
from .._estimation.baselines import PREDICTION, SOURCE, Baseline

_BASELINES = {"source": SOURCE, "prediction": PREDICTION}
_PIECES = tuple[str | Coded | ColumnNames, ...]
_INFINITIES = ("inf", "-inf")


class _Field(typing.NamedTuple):
    """A saved attribute. One that ``may_be_blank`` is a number for which null stands for NaN."""

    name: str
    kind: Any
    may_be_blank: bool

    @property
    def key(self) -> str:
        """The attribute's key in the file."""
        return self.name.lstrip("_")


@cache
def _fields(kind: Any) -> list[_Field] | None:
    """Return what is saved of a data class or a named tuple, and None for any other type."""
    if dataclasses.is_dataclass(kind):
        hints = typing.get_type_hints(kind)
        return [
            _Field(field.name, hints[field.name], field.metadata.get("blank", False))
            for field in dataclasses.fields(kind)
            if field.metadata.get("saved", True)
        ]
    if hasattr(kind, "_fields"):
        return [_Field(name, hint, False) for name, hint in typing.get_type_hints(kind).items()]
    return None


def encode(value: Any) -> Any:
    """Return plain data as JSON's values. A class of a family names its kind in ``saved_as``."""
    if isinstance(value, Baseline):
        return next(name for name, baseline in _BASELINES.items() if baseline == value)
    if isinstance(value, Phrase):
        return encode(pieces_of(value))
    if isinstance(value, np.ndarray):
        return _encode_array(value)
    if fields := _fields(type(value)):  # type: ignore[arg-type]
        tag = {"kind": value.saved_as} if hasattr(value, "saved_as") else {}
        return tag | {field.key: encode(getattr(value, field.name)) for field in fields}
    if isinstance(value, tuple | list):
        return [encode(item) for item in value]
    if isinstance(value, dict):
        return {key: encode(item) for key, item in value.items()}
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and math.isnan(value) else value


def _encode_array(array: Floats) -> Any:
    if array.ndim == 2 and not len(array):  # an empty list would lose the number of columns
        return {"columns": array.shape[1]}
    cells = array.astype(float).astype(object)
    cells[np.isnan(array)] = None
    cells[np.isposinf(array)], cells[np.isneginf(array)] = _INFINITIES
    return cells.tolist()


def decode(kind: Any, value: Any, where: str) -> Any:
    """Build a value of the annotated ``kind``, or raise a ValueError that names ``where``."""
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if origin in (types.UnionType, typing.Union):
        return _decode_either(arguments, value, where)
    if kind is Baseline and isinstance(value, str) and value in _BASELINES:
        return _BASELINES[value]
    if kind is Phrase:
        return joined(decode(_PIECES, value, where), "")
    if kind == Floats:
        return _decode_array(value, where)
    if origin is dict and isinstance(value, dict):
        return {decode(str, k, where): decode(arguments[1], v, where) for k, v in value.items()}
    if origin in (tuple, list) and isinstance(value, list):
        is_fixed = origin is tuple and arguments[-1] is not Ellipsis
        kinds = arguments if is_fixed else arguments[:1] * len(value)
        return origin(decode(each, item, where) for each, item in zip(kinds, value, strict=True))
    if origin is None and isinstance(value, dict) and (hasattr(kind, "saved_as") or _fields(kind)):
        return _decode_record(_subclass(kind, value, where), value, where)
    is_of_kind = type(value) is kind or (kind is float and type(value) is int)
    if is_of_kind and _is_sound(kind(value)):
        return kind(value)
    raise ValueError(f"{where} holds the wrong kind of value")


def _decode_either(kinds: tuple[Any, ...], value: Any, where: str) -> Any:
    if value is None and type(None) in kinds:
        return None
    *others, last = (kind for kind in kinds if kind is not type(None))
    for kind in others:
        with suppress(ValueError):
            return decode(kind, value, where)
    return decode(last, value, where)


def _subclass(kind: Any, value: dict[str, Any], where: str) -> Any:
    """Return the class that a record's key "kind" names, among a class and its descendants."""
    if not hasattr(kind, "saved_as"):
        return kind
    family = [kind]
    for member in family:
        family += member.__subclasses__()
        if member.saved_as and member.saved_as == value.get("kind"):
            return member
    raise ValueError(f"{where} is of an unknown kind")


def _decode_record(kind: Any, value: dict[str, Any], where: str) -> Any:
    found = {}
    for field in _fields(kind) or []:
        if field.key not in value:
            raise ValueError(f"{where} lacks {field.key!r}")
        is_blank = field.may_be_blank and value[field.key] is None
        found[field.name] = (
            math.nan if is_blank else decode(field.kind, value[field.key], repr(field.key))
        )
    return kind(**found)


def _decode_array(value: Any, where: str) -> Floats:
    if isinstance(value, dict):
        return np.zeros((0, decode(int, value.get("columns"), where)))
    if isinstance(value, list):
        is_matrix = bool(value) and all(isinstance(row, list) for row in value)
        cells = [cell for row in value for cell in row] if is_matrix else value
        if all(
            cell is None
            or cell in _INFINITIES
            or (type(cell) in (float, int) and math.isfinite(cell))
            for cell in cells
        ):
            return np.array(value, dtype=object).astype(float)
    raise ValueError(f"{where} holds the wrong kind of value")


def _is_sound(value: Any) -> bool:
    """Say whether text can be printed, a count is not negative, and a number is finite."""
    if isinstance(value, str):
        return not any("\ud800" <= sign <= "\udfff" for sign in value)
    return value >= 0 if isinstance(value, int) else math.isfinite(value)
