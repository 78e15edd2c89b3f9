"""The functions that a formula may call, with R's names and R's meanings."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import numpy as np
import pandas as pd
import patsy
from scipy.special import expit, logit

from .._common.arrays import Floats
from .._common.checks import show
from .._data import text
from .._data.columns import read_column
from .known_rows import known
from .operators import ifelse, number
from .splines import bs, checked_size, ns, poly, smooth


@dataclass(frozen=True)
class Contrasted:
    """A factor with a patsy contrast other than treatment coding."""

    values: pd.Series
    contrast: Any


def _place(levels: Sequence[Any], level: Any) -> int:
    labels = [text.label(present) for present in levels]
    if text.label(level) not in labels:
        raise ValueError(f"{level!r} is not one of the levels {show(labels, 10)}")
    return labels.index(text.label(level))


def factor(x: Any, levels: Any = None, labels: Any = None, ordered: bool = False) -> pd.Series:
    """Treat values as categories, as R's factor does. An ordered one spans the same columns."""
    if ordered:
        return factor(x, levels, labels).cat.as_ordered()
    column = read_column("factor", pd.Series(x))
    values = column.identities(np.arange(len(column.missing))).astype("category")
    if levels is not None:
        levels, present = list(np.atleast_1d(levels)), values.cat.remove_unused_categories().array
        places = np.array([*(_place(levels, level) for level in present.categories), -1])
        values = pd.Series(pd.Categorical.from_codes(places[present.codes], levels))
    if labels is None:
        return values
    if levels is None:
        values = values.cat.remove_unused_categories()
        present = [level for level in values.cat.categories if isinstance(level, str)]
        if present == sorted(present) != sorted(present, key=str.casefold):
            raise ValueError("R's order of these levels depends on the locale; give levels= too")
    return _relabel(values, labels)


def _relabel(values: pd.Series, labels: Any) -> pd.Series:
    """Name a factor's levels. Those that get the same name become one."""
    if np.size(labels) != len(values.cat.categories):
        raise ValueError(f"it has {len(values.cat.categories)} levels and {np.size(labels)} labels")
    merged, names = pd.factorize(np.atleast_1d(np.array(labels, dtype=object)))
    return pd.Series(
        pd.Categorical.from_codes(np.append(merged, -1)[values.cat.codes], list(names))
    )


def relevel(x: Any, ref: Any) -> pd.Series:
    """Make ``ref`` the reference level: the one of that name, or else at that place from 1."""
    values = factor(x).cat.remove_unused_categories()
    levels = list(values.cat.categories)
    by_place = ref in range(1, len(levels) + 1) and text.label(ref) not in map(text.label, levels)
    place = int(ref) - 1 if by_place else _place(levels, ref)
    return values.cat.reorder_categories([levels.pop(place), *levels])


def _categorical(x: Any, contrast: Any = None, levels: Any = None) -> pd.Series | Contrasted:
    values = factor(x, levels)
    if contrast is None or contrast is patsy.Treatment:
        return values
    if not isinstance(contrast, patsy.Treatment):
        return Contrasted(values, contrast)
    reference, present = contrast.reference, list(values.cat.categories)
    if isinstance(reference, int) and reference not in present:
        reference = present[reference]
    return values if reference is None else relevel(values, reference)


def _log(x: Any, base: float | None = None) -> Any:
    return np.log(number(x)) if base is None else np.log(number(x)) / np.log(base)


def _scale(x: Any, center: bool | float = True, scale: bool | float = True) -> Floats:
    values = np.asarray(number(x), dtype=float)
    values = values - (known(values).mean() if center is True else float(center))
    if scale is True:
        return values / np.sqrt(np.sum(known(values) ** 2) / (len(known(values)) - 1))
    return values if scale is False else values / scale


def _cut(
    x: Any, breaks: Any, labels: Any = None, right: bool = True, include_lowest: bool = False
) -> Any:
    values = pd.Series(number(x))
    if np.size(breaks) == 1:
        breaks = checked_size("the number of intervals", np.ravel(breaks)[0], 2, len(values))
        breaks = pd.cut(known(values), breaks, right=right, retbins=True)[1]
    else:
        breaks = np.sort(number(breaks))
        if include_lowest and not right:  # R then closes the highest interval
            values = values.mask(values == breaks[-1], np.nextafter(breaks[-1], -np.inf))
    groups = pd.cut(values, breaks, right=right, include_lowest=include_lowest)
    if labels is False:
        return (groups.cat.codes + 1.0).where(groups.notna())
    return groups if labels is None else _relabel(groups, labels).cat.as_ordered()


def _combine(*values: Any) -> list[Any]:
    return [item for value in values for item in (value if np.ndim(value) else [value])]


def _stateful(function: Any) -> Any:
    """Return one of patsy's stateful transforms, which learns from the known rows alone."""

    def build(x: Any, *arguments: Any, **options: Any) -> Any:
        transform = function.__patsy_stateful_transform__()
        transform.memorize_chunk(known(x), *arguments, **options)
        transform.memorize_finish()
        return transform.transform(x, *arguments, **options)

    return build


def _limited(spline: Any) -> Any:
    """Return a patsy spline that checks the size of the basis before building it."""

    def build(x: Any, df: Any = None, knots: Any = None, *rest: Any, **options: Any) -> Any:
        checked_size("the number of knots", 0 if knots is None else np.size(knots), 0, len(x))
        df = None if df is None else checked_size("df", df, 1, len(x))
        return spline(x, df, knots, *rest, **options)

    return build


def _as_numeric(x: Any) -> Any:
    if isinstance(getattr(x, "dtype", None), pd.CategoricalDtype):
        raise ValueError("R would give a factor's level numbers; convert the column beforehand")
    return number(x)


def _offset(_: Any) -> None:
    raise ValueError("offsets are not supported; enter it as an ordinary covariate")


def _is_na(_: Any) -> None:
    raise ValueError("rows with missing values are dropped first; make this a column beforehand")


def _extreme(pick: np.ufunc) -> Any:
    """Return max or min as equations print them: of one column, or of several row by row."""
    return lambda x, *rest: (
        reduce(pick, map(number, (x, *rest))) if rest else pick.reduce(known(number(x)))
    )


def _elementwise(function: Any) -> Any:
    return lambda x: function(number(x))


_ELEMENTWISE = {
    "abs": np.abs,
    "ceiling": np.ceil,
    "exp": np.exp,
    "expit": expit,
    "floor": np.floor,
    "log10": np.log10,
    "log1p": np.log1p,
    "log2": np.log2,
    "logit": logit,
    "plogis": expit,
    "qlogis": logit,
    "sqrt": np.sqrt,
}

# The following functions keep their meaning whatever the caller has under the same names.
RESERVED: dict[str, Any] = {"C": _categorical, "I": lambda x: x, "s": smooth}

MAKES_FACTOR = ("C", "factor", "as.factor", "ordered", "relevel")

FUNCTIONS: dict[str, Any] = {
    **{name: _elementwise(function) for name, function in _ELEMENTWISE.items()},
    **{name: _limited(_stateful(getattr(patsy, name))) for name in ("cr", "cc")},
    **{name: _stateful(getattr(patsy, name)) for name in ("center", "standardize")},
    **{name: getattr(patsy, name) for name in ("Treatment", "Sum", "Poly", "Helmert", "Diff")},
    "as.factor": factor,
    "as.numeric": _as_numeric,
    "bs": bs,
    "c": _combine,
    "cut": _cut,
    "factor": factor,
    "ifelse": ifelse,
    "is.na": _is_na,
    "ln": _log,
    "log": _log,
    "max": _extreme(np.maximum),
    "mean": lambda x: np.mean(known(number(x))),
    "min": _extreme(np.minimum),
    "ns": ns,
    "offset": _offset,
    "ordered": partial(factor, ordered=True),
    "pmax": lambda *values: reduce(np.maximum, map(number, values)),
    "pmin": lambda *values: reduce(np.minimum, map(number, values)),
    "poly": poly,
    "relevel": relevel,
    "scale": _scale,
    "sd": lambda x: np.std(known(number(x)), ddof=1),
}

CONSTANTS: dict[str, Any] = {
    "np": np,
    "pd": pd,
    "TRUE": True,
    "FALSE": False,
    "T": True,
    "F": False,
    "Inf": np.inf,
    "pi": np.pi,
}
