"""Polynomial and spline bases. Their knots come from both samples together."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import patsy
from scipy.interpolate import BSpline

from .._common.arrays import Floats
from .._common.checks import MAX_COLUMNS, MAX_DESIGN_CELLS, whole_number
from .known_rows import known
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


def checked_size(option: str, value: Any, low: int, n_rows: int) -> int:
    """Return a number of columns, if a basis of that size is within the limits."""
    most = min(MAX_COLUMNS, MAX_DESIGN_CELLS // n_rows)
    if isinstance(value, int | float | np.number) and value > most:
        raise ValueError(f"{option} is {value:,.0f}, and the limit is {most:,}; lower it")
    return whole_number(option, value, low, most)


def poly(x: Any, degree: int = 1, raw: bool = False) -> Floats:
    """Return orthogonal polynomials, or plain powers, as R's poly does."""
    values = _values(x)
    if checked_size("degree", degree, 1, len(values)) >= len(np.unique(values)):
        raise ValueError("the degree must be less than the number of distinct values")
    if raw:
        return values[:, None] ** np.arange(1, degree + 1)
    scaled = 2 * (values - known(values).min()) / np.ptp(known(values)) - 1
    legendre = np.polynomial.legendre.legvander(scaled, int(degree))
    basis, triangle = np.linalg.qr(known(legendre))
    if len(basis) < len(values):  # new rows get the same polynomials
        basis = np.vstack([basis, np.linalg.solve(triangle.T, legendre[len(basis) :].T).T])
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
    degree = checked_size("degree", degree, 0, len(values))
    low, high = (
        options.pop("lower_bound", known(values).min()),
        options.pop("upper_bound", known(values).max()),
    )
    low, high = (low, high) if Boundary_knots is None else sorted(Boundary_knots)
    inside, first = (values >= low) & (values <= high), 1 - options.get("include_intercept", False)
    if knots is None:
        df = checked_size(
            "df", degree if df is None else df, max(degree + 1 - first, 1), len(values)
        )
        knots = np.quantile(
            known(values)[known(inside)], np.linspace(0, 1, df - degree + first + 1)[1:-1]
        )
    knots = np.sort(np.atleast_1d(knots))
    checked_size("the number of knots", len(knots), 0, len(values))
    basis = np.asarray(
        patsy.bs(
            values.clip(low, high),
            None,
            knots,
            degree,
            lower_bound=low,
            upper_bound=high,
            **options,
        )
    )
    if not inside.all():  # R continues the polynomials at the ends
        every = np.concatenate([[low] * (degree + 1), knots, [high] * (degree + 1)])
        splines = BSpline(every, np.eye(len(knots) + degree + 1), degree)
        basis[~inside] = splines(values[~inside])[:, first:]
    return basis


def ns(x: Any, df: int | None = None, knots: Any = None, Boundary_knots: Any = None) -> Floats:
    """Return natural cubic splines with R's knots, at quantiles of the values."""
    values = _values(x)
    own = known(values)
    low, high = (own.min(), own.max()) if Boundary_knots is None else sorted(Boundary_knots)
    if knots is None:
        shares = np.linspace(0, 1, checked_size("df", 1 if df is None else df, 1, len(values)) + 1)[
            1:-1
        ]
        knots = np.quantile(own[(own >= low) & (own <= high)], shares)
    if checked_size("the number of knots", np.size(knots), 0, len(values)) == 0:
        return values[:, None] - low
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
    distinct = np.unique(known(values))
    size = (
        min(_DEFAULT_BASIS_SIZE, len(distinct))
        if k is None
        else checked_size("k", k, 4, len(values))
    )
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
    curves, within = BSpline(splines.t, rough, 3), scaled.clip(0, 1)
    basis = curves(within)
    if (within != scaled).any():  # beyond the known range a smooth goes on straight, as in mgcv
        basis += (scaled - within)[:, None] * curves(within, nu=1)
    return Smooth(np.column_stack([values, basis]))
