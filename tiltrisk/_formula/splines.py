"""Polynomial and spline bases. Their knots come from both samples together."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import patsy
from scipy.interpolate import BSpline

from .._arrays import Floats
from .._checks import MAX_COLUMNS, MAX_DESIGN_CELLS, whole_number
from .operators import number

_DEFAULT_BASIS_SIZE = 10


@dataclass(frozen=True)
class Smooth:
    """A straight line, and then columns whose squared coefficients add up to the roughness."""

    basis: Floats


def _values(x: Any) -> Floats:
    values = np.asarray(number(x), dtype=float)
    if values.ndim != 1 or not np.isfinite(values).all():
        raise ValueError("it needs one finite number for each row")
    return values


def _size(option: str, value: Any, low: int, values: Floats) -> int:
    return whole_number(option, value, low, min(MAX_COLUMNS, MAX_DESIGN_CELLS // len(values)))


def poly(x: Any, degree: int = 1, raw: bool = False) -> Floats:
    """Return orthogonal polynomials, or plain powers, as R's poly does."""
    values = _values(x)
    if _size("degree", degree, 1, values) >= len(np.unique(values)):
        raise ValueError("the degree must be less than the number of distinct values")
    if raw:
        return values[:, None] ** np.arange(1, degree + 1)
    scaled = 2 * (values - values.min()) / np.ptp(values) - 1
    basis, triangle = np.linalg.qr(np.polynomial.legendre.legvander(scaled, int(degree)))
    return (basis * np.sign(triangle.diagonal()))[:, 1:]


def bs(
    x: Any,
    df: int | None = None,
    knots: Any = None,
    degree: int = 3,
    Boundary_knots: Any = None,
    **options: Any,
) -> Floats:
    """Return patsy's B-splines, with R's default of no inner knots."""
    values = _values(x)
    if df is not None or knots is None:
        df = _size("df", degree if df is None else df, 1, values)
    if Boundary_knots is not None:
        options["lower_bound"], options["upper_bound"] = Boundary_knots
    knots = None if knots is None else np.atleast_1d(knots)
    return np.asarray(patsy.bs(values, df, knots, degree, **options))


def ns(x: Any, df: int | None = None, knots: Any = None, Boundary_knots: Any = None) -> Floats:
    """Return natural cubic splines with R's knots, at quantiles of the values."""
    values = _values(x)
    low, high = (values.min(), values.max()) if Boundary_knots is None else Boundary_knots
    if knots is None:
        shares = np.linspace(0, 1, _size("df", 1 if df is None else df, 1, values) + 1)[1:-1]
        knots = np.quantile(values[(values >= low) & (values <= high)], shares)
    if np.size(knots) == 0:
        return values[:, None]
    inner = (np.sort(np.atleast_1d(knots)) - low) / (high - low)
    if np.diff([0, *inner, 1]).min() <= 0:
        raise ValueError("its knots coincide or lie on the boundary; lower df or give knots")
    scaled = (values - low) / (high - low)
    return np.asarray(patsy.cr(scaled, knots=inner, lower_bound=0, upper_bound=1))[:, 1:]


def smooth(x: Any, *others: Any, k: int | None = None, **options: Any) -> Smooth:
    """Return ``k`` cubic B-splines, less the constant, penalised by their second derivative."""
    if others or options:
        raise ValueError("s() takes one covariate and k, as in s(age) or s(age, k=6)")
    values = _values(x)
    distinct = np.unique(values)
    size = min(_DEFAULT_BASIS_SIZE, len(distinct)) if k is None else _size("k", k, 4, values)
    if not 4 <= size <= len(distinct):
        raise ValueError(
            f"it has {len(distinct)} distinct values, and needs {max(size, 4)}; lower k, or enter "
            "it as a plain term or a factor"
        )
    low, span = distinct[0], np.ptp(distinct)
    scaled = (values - low) / span
    breaks = np.quantile((distinct - low) / span, np.linspace(0, 1, size - 2))
    splines = BSpline(np.concatenate([[0.0] * 3, breaks, [1.0] * 3]), np.eye(size), 3)
    # The second derivative is linear between knots, so two Gauss points integrate its square.
    half, middle = np.diff(breaks) / 2, (breaks[1:] + breaks[:-1]) / 2
    points = np.concatenate([middle - half / 3**0.5, middle + half / 3**0.5])
    root = splines(points, nu=2) * np.sqrt(np.tile(half, 2))[:, None]
    _, singular, directions = np.linalg.svd(root)
    rough = directions[: size - 2].T / singular[: size - 2]
    return Smooth(np.column_stack([values, BSpline(splines.t, rough, 3)(scaled)]))
