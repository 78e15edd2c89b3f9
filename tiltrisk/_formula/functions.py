"""The functions that a formula may call, with R's names and R's meanings."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
import patsy
from scipy.special import expit, logit

from .._arrays import Floats
from .._checks import show
from .._data import text
from .._data.columns import read_column
from .operators import logical, number
from .splines import bs, ns, poly, smooth


@dataclass(frozen=True)
class Contrasted:
    """A factor with a patsy contrast other than treatment coding."""

    values: pd.Series
    contrast: Any


def _place(levels: Sequence[Any], level: Any) -> int:
    labels = [text.label(known) for known in levels]
    if text.label(level) not in labels:
        raise ValueError(f"{level!r} is not one of the levels {show(labels, 10)}")
    return labels.index(text.label(level))


def factor(x: Any, levels: Any = None, labels: Any = None) -> pd.Series:
    """Treat values as categories, as R's factor does."""
    values = read_column("factor", pd.Series(x)).values.astype("category")
    if levels is not None:
        levels, known = list(np.atleast_1d(levels)), values.cat.remove_unused_categories().array
        places = np.array([*(_place(levels, level) for level in known.categories), -1])
        values = pd.Series(pd.Categorical.from_codes(places[known.codes], levels))
    return values if labels is None else values.cat.rename_categories(list(labels))


def relevel(x: Any, ref: Any) -> pd.Series:
    """Make ``ref`` the reference level."""
    values = factor(x).cat.remove_unused_categories()
    levels = list(values.cat.categories)
    return values.cat.reorder_categories([levels.pop(_place(levels, ref)), *levels])


def _categorical(x: Any, contrast: Any = None, levels: Any = None) -> pd.Series | Contrasted:
    values = factor(x, levels)
    if contrast is None or contrast is patsy.Treatment:
        return values
    if not isinstance(contrast, patsy.Treatment):
        return Contrasted(values, contrast)
    reference, known = contrast.reference, list(values.cat.categories)
    if isinstance(reference, int) and reference not in known:
        reference = known[reference]
    return values if reference is None else relevel(values, reference)


def _log(x: Any, base: float | None = None) -> Any:
    return np.log(number(x)) if base is None else np.log(number(x)) / np.log(base)


def _scale(x: Any, center: bool | float = True, scale: bool | float = True) -> Floats:
    values = np.asarray(number(x), dtype=float)
    values = values - (values.mean() if center is True else float(center))
    if scale is True:
        return values / np.sqrt(np.sum(values**2) / (len(values) - 1))
    return values if scale is False else values / scale


def _cut(
    x: Any, breaks: Any, labels: Any = None, right: bool = True, include_lowest: bool = False
) -> Any:
    return pd.cut(number(x), breaks, right=right, labels=labels, include_lowest=include_lowest)


def _as_numeric(x: Any) -> Any:
    if isinstance(getattr(x, "dtype", None), pd.CategoricalDtype):
        raise ValueError("R would give a factor's level numbers; convert the column beforehand")
    return number(x)


def _offset(_: Any) -> None:
    raise ValueError("offsets are not supported; enter it as an ordinary covariate")


def _is_na(_: Any) -> None:
    raise ValueError("rows with missing values are dropped first; make this a column beforehand")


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

# These keep their meaning whatever the caller has under the same names.
RESERVED: dict[str, Any] = {"C": _categorical, "I": lambda x: x, "s": smooth}

MAKES_FACTOR = ("C", "factor", "as.factor", "relevel")

FUNCTIONS: dict[str, Any] = {
    **{name: _elementwise(function) for name, function in _ELEMENTWISE.items()},
    **{name: getattr(patsy, name) for name in ("cr", "cc", "center", "standardize")},
    **{name: getattr(patsy, name) for name in ("Treatment", "Sum", "Poly", "Helmert", "Diff")},
    "as.factor": factor,
    "as.numeric": _as_numeric,
    "bs": bs,
    "c": lambda *values: list(values),
    "cut": _cut,
    "factor": factor,
    "ifelse": lambda test, yes, no: np.where(logical(test), yes, no),
    "is.na": _is_na,
    "log": _log,
    "mean": lambda x: np.mean(number(x)),
    "ns": ns,
    "offset": _offset,
    "pmax": lambda *values: reduce(np.maximum, map(number, values)),
    "pmin": lambda *values: reduce(np.minimum, map(number, values)),
    "poly": poly,
    "relevel": relevel,
    "scale": _scale,
    "sd": lambda x: np.std(number(x), ddof=1),
}

CONSTANTS: dict[str, Any] = {
    "np": np,
    "pd": pd,
    "TRUE": True,
    "FALSE": False,
    "T": True,
    "F": False,
    "Inf": np.inf,
}
