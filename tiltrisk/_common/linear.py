"""Batches of small positive semi-definite systems, which separation can make singular.

A trace of ridge leaves a direction that the data cannot identify where it started.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.linalg.lapack import dpbtrf, dpbtrs

from .arrays import Bools, Floats, Ints

_RIDGE = 1e-14


def solve_linear(matrices: Floats, vectors: Floats) -> Floats:
    """Solve one system for each vector; a single matrix serves them all. NaN passes through."""
    size = matrices.shape[-1]
    scale = np.trace(matrices, axis1=-2, axis2=-1)[..., None, None] / size
    ridged = matrices + (_RIDGE * scale + 1e-200) * np.eye(size)
    if len(ridged) == 1:
        return np.linalg.solve(ridged[0], vectors.T).T
    return np.linalg.solve(ridged, vectors[..., None])[..., 0]


@cache
def band_cells(size: int) -> tuple[Ints, Ints, Bools]:
    """Return the row and column of each cell in LAPACK's band storage, and which cells exist."""
    column, below = np.indices((size, size))
    return np.minimum(column + below, size - 1), column, column + below < size


def to_band(matrices: Floats) -> Floats:
    """Return symmetric matrices in band storage: each column from its diagonal down, then zeros."""
    row, column, exists = band_cells(matrices.shape[-1])
    return np.ascontiguousarray(matrices[..., row, column] * exists)


def factorise(bands: Callable[[], Floats], floor: Floats) -> Floats:
    """Return the Cholesky factors of the finite matrices that ``bands`` computes.

    Together they are one band matrix, so a single call to LAPACK serves the whole batch. The ridge
    is in proportion to each matrix's trace, or to ``floor`` if that is larger.
    """
    for ridge in (_RIDGE, 1e4 * _RIDGE, 1.0):
        band = bands()
        band[:, :, 0] += ridge * np.maximum(band[:, :, 0].sum(axis=1), floor)[:, None] + 1e-200
        factors, failed = dpbtrf(band.reshape(-1, band.shape[1]).T, lower=1, overwrite_ab=1)
        if not failed:
            break
    return factors.T.reshape(band.shape)


def solve_factorised(factors: Floats, vectors: Floats) -> Floats:
    """Solve with the factors of `factorise`."""
    solved, _ = dpbtrs(factors.reshape(vectors.size, -1).T, vectors.ravel(), lower=1)
    return solved.reshape(vectors.shape)
