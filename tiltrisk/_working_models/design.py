"""A design matrix on an orthonormal basis, with its aliased columns found and set aside."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import eigh, solve_triangular
from scipy.linalg.lapack import dgeqrt

from .._common.arrays import Bools, Floats, Ints, row_blocks
from .._common.cached import Forgetful, cached
from .._common.progress import track
from .._formula.matrix import ColumnInfo
from .regressors import Regressors

_ALIASED = 1e-7  # the share of a column's spread left unexplained; R's lm uses the same
_ROUNDING = 1e-13
FLAT = 1e-8  # the curvature, against that of the design, below which a fit has run off


@dataclass(frozen=True, eq=False)
class Design(Forgetful):
    """A design matrix, source rows first, held as ``centre + basis @ loadings``.

    The basis is orthogonal, its columns have mean square 1, and the first is all ones. Fits
    therefore do not depend on the units of the covariates.
    """

    basis: Floats
    loadings: Floats
    centre: Floats
    columns: tuple[ColumnInfo, ...]
    kept: Ints
    unsupported: Ints
    n_source: int

    @classmethod
    def from_matrix(
        cls, matrix: Floats, columns: tuple[ColumnInfo, ...], n_source: int
    ) -> "Design":
        """Orthogonalise ``matrix`` in place. Its first column is the intercept."""
        n_rows = len(matrix)
        centre = np.ones(n_rows) @ matrix / n_rows
        centre[0] = 0.0
        source = _triangle(matrix[:n_source], centre)
        whole = np.vstack([source, _triangle(matrix[n_source:], centre)])
        tolerance = np.maximum(
            _ALIASED * np.linalg.norm(whole, axis=0), _ROUNDING * n_rows**0.5 * np.abs(centre)
        )
        # Penalised columns come last, so that they are the ones to give way.
        penalised = np.array([column.smooth is not None for column in columns])
        kept = _independent(whole, np.argsort(penalised, kind="stable"), tolerance)
        free = kept[~penalised[kept]]
        unsupported = np.setdiff1d(free, _independent(source, free, tolerance))

        rotation, triangle = np.linalg.qr(whole[:, kept])
        loadings = (rotation * np.sign(triangle.diagonal())).T @ whole / n_rows**0.5
        inverse = np.zeros((len(columns), len(kept)))
        inverse[kept] = solve_triangular(loadings[:, kept], np.eye(len(kept)))
        for rows in row_blocks(0, n_rows, len(columns)):
            matrix[rows, : len(kept)] = (matrix[rows] - centre) @ inverse
        return cls(matrix[:, : len(kept)], loadings, centre, columns, kept, unsupported, n_source)

    @cached
    def source(self) -> Regressors:
        """The source rows."""
        return Regressors(self.basis[: self.n_source])

    @cached
    def everyone(self) -> Regressors:
        """The rows of both samples."""
        return Regressors(self.basis)

    @property
    def names(self) -> list[str]:
        """The names of the columns that are not aliased."""
        return [self.columns[j].name for j in self.kept]

    @property
    def variables(self) -> list[str]:
        """The data columns from which the design was built."""
        return list(dict.fromkeys(name for c in self.columns for name in sorted(c.variables)))

    @property
    def aliased(self) -> list[str]:
        """The names of the columns that the others determine."""
        kept = set(self.kept)
        return [column.name for j, column in enumerate(self.columns) if j not in kept]

    @property
    def smooths(self) -> dict[str, list[int]]:
        """For each smooth, the places of the penalised columns among the kept columns."""
        found: dict[str, list[int]] = {}
        for place, j in enumerate(self.kept):
            if (smooth := self.columns[j].smooth) is not None:
                found.setdefault(smooth, []).append(place)
        return found

    @cached
    def to_columns(self) -> Floats:
        """The matrix that turns the basis's coefficients into the kept columns' coefficients."""
        inverse = solve_triangular(self.loadings[:, self.kept], np.eye(len(self.kept)))
        inverse[0] -= self.centre[self.kept] @ inverse
        return inverse

    def free_of(self, variables: frozenset[str]) -> list[int]:
        """Return the columns in which none of ``variables`` occurs."""
        return [j for j, column in enumerate(self.columns) if not column.variables & variables]

    def values(self, j: int) -> Floats:
        """Return one column in its own units, up to rounding."""
        return self.basis @ self.loadings[:, j] + self.centre[j]

    def unexplained(self, values: Floats) -> float:
        """Return the residual variance of the rows' values, after a regression on the design."""
        centred = values - values.mean()
        return float(np.mean(centred**2) - np.sum((centred @ self.basis / len(values)) ** 2))

    def among(self, rows: Ints) -> "Design":
        """Return the given rows as a sample of their own, on the same basis."""
        return replace(self, basis=self.basis[rows], n_source=len(rows))

    def select(self, chosen: list[int]) -> "Design":
        """Return the design that has only the ``chosen`` columns."""
        matrix = self.basis @ self.loadings[:, chosen] + self.centre[chosen]
        return Design.from_matrix(matrix, tuple(self.columns[j] for j in chosen), self.n_source)

    def extended(self, extra: dict[str, Floats]) -> "Design":
        """Return the design with more columns, given by their names."""
        if not extra:
            return self
        matrix = np.column_stack([self.basis @ self.loadings + self.centre, *extra.values()])
        columns = self.columns + tuple(ColumnInfo(name) for name in extra)
        return Design.from_matrix(matrix, columns, self.n_source)

    def leading_columns(self, directions: Floats, most: int = 5) -> list[str]:
        """Name the columns that contribute most to the given directions on the basis."""
        spread = np.linalg.norm(self.loadings[1:, self.kept], axis=0)
        size = np.linalg.norm(self.to_columns @ directions, axis=1) * spread
        order = [j for j in np.argsort(-size)[:most] if j > 0 and size[j] > 0.2 * size.max()]
        return [self.names[j] for j in order]

    def diverging_columns(self, hessian: Floats, gram: Floats) -> list[str]:
        """Name the columns along which a fit has run off to a limit and lost its curvature."""
        flat = _flat_directions(hessian, gram)
        return (self.leading_columns(flat) or self.names[:1]) if flat.size else []

    def lacks_estimate(self, hessian: Floats, gram: Floats) -> Bools:
        """Mark every kept column whose coefficient moves as the fit runs off to a limit."""
        spread = np.linalg.norm(self.loadings[:, self.kept], axis=0)
        size = np.linalg.norm(self.to_columns @ _flat_directions(hessian, gram), axis=1) * spread
        return size > 1e-4 * size.max()


def _flat_directions(hessian: Floats, gram: Floats) -> Floats:
    """Return, as columns, the directions in which a fit has lost the design's curvature."""
    ridge = 1e-12 * gram[0, 0] * np.eye(len(gram))
    values, vectors = eigh(hessian + ridge * FLAT, gram + ridge)
    return vectors[:, values < FLAT]


def _triangle(matrix: Floats, centre: Floats) -> Floats:
    """Return R of the centred matrix's QR decomposition, a block of rows at a time."""
    size = matrix.shape[1]
    triangle, step = np.zeros((size, size)), max(500, 4 * size)
    for first in track(range(0, len(matrix), step), "Checking the design"):
        stacked = np.vstack([triangle, matrix[first : first + step] - centre])
        triangle = np.triu(dgeqrt(min(8, size), stacked)[0][:size])
    return triangle


def _independent(matrix: Floats, candidates: Ints, tolerance: Floats) -> Ints:
    """Keep each candidate column that the ones kept before it do not explain."""
    found = np.empty((len(candidates), len(matrix)))
    kept: list[int] = []
    for j in candidates:
        known = found[: len(kept)]
        residual = matrix[:, j] - (known @ matrix[:, j]) @ known
        residual -= (known @ residual) @ known
        if (norm := np.linalg.norm(residual)) > tolerance[j]:
            found[len(kept)] = residual / norm
            kept.append(j)
    return np.array(kept, dtype=np.intp)
