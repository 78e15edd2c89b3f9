"""Weighted cross-products of a design matrix, for many weight vectors at once."""

from collections.abc import Callable

import numpy as np

from .._common.arrays import Floats, Ints, row_blocks
from .._common.cached import Forgetful, cached
from .._common.linear import band_cells, to_band

_MAX_PAIR_ELEMENTS = 2**24
_ROUGH_RIDGE = 1e-6  # on the diagonal, which keeps a rounded matrix positive


class Regressors(Forgetful):
    """The rows of a design that a model is fitted to.

    All the Hessians of a batch come from one matrix product, of the weights with the pairwise
    products of the columns. Those products are kept if they are small enough.
    """

    def __init__(self, matrix: Floats) -> None:
        self.matrix = matrix
        self.n_rows, self.n_columns = matrix.shape

    @cached
    def _place(self) -> Ints:
        """The place of each (i, j) among the products."""
        left, right = np.triu_indices(self.n_columns)
        place = np.empty((self.n_columns, self.n_columns), dtype=np.intp)
        place[left, right] = place[right, left] = np.arange(left.size)
        return place

    def _products(self, dtype: type) -> Floats:
        """Return the products of columns i <= j, and then zeros."""
        columns: Floats = np.ascontiguousarray(self.matrix.T, dtype)
        products: Floats = np.zeros((self._place[-1, -1] + 2, self.n_rows), dtype)
        for i, first in enumerate(self._place.diagonal()):
            np.multiply(columns[i:], columns[i], out=products[first : first + len(columns) - i])
        return products.T

    @cached
    def _pairs(self) -> Floats:
        return self._products(float)

    def gram(self, weights: Floats) -> Floats:
        """Return X'WX for each row of ``weights``."""
        if self._has_pairs(len(weights)):
            return np.take(weights @ self._pairs, self._place, axis=1)
        return self.gram_by_rows(lambda rows: weights[:, rows], len(weights))

    @cached
    def _rough_pairs(self) -> Floats:
        return self._products(np.float32)

    def banded_gram(self, weights: Floats, rough: bool = False) -> Floats:
        """Return `gram` in band storage; if ``rough``, perhaps to single precision only."""
        if not self._has_pairs(len(weights)):
            return to_band(self.gram(weights))
        row, column, exists = band_cells(self.n_columns)
        cells = np.where(exists, self._place[row, column], -1)
        if not rough:
            return np.take(weights @ self._pairs, cells, axis=1)
        band = np.take(weights.astype(np.float32) @ self._rough_pairs, cells, axis=1).astype(float)
        band[:, :, 0] *= 1 + _ROUGH_RIDGE
        return band

    def gram_by_rows(self, weights: Callable[[slice], Floats], batch: int) -> Floats:
        """Return X'WX for weights that are computed a block of rows at a time."""
        if self._has_pairs(batch):
            products, place = self._pairs, self._place
            blocks = row_blocks(0, self.n_rows, batch)
            packed = np.sum([weights(rows) @ products[rows] for rows in blocks], axis=0)
            return np.take(packed, place, axis=1)
        gram = np.zeros((batch, self.n_columns, self.n_columns))
        for rows in row_blocks(0, self.n_rows, max(batch, self.n_columns)):
            block = self.matrix[rows]
            for total, weight in zip(gram, weights(rows), strict=True):
                total += np.multiply(block.T, weight, order="C") @ block
        return gram

    def _has_pairs(self, batch: int) -> bool:
        return batch > 2 and self.n_rows * self.n_columns**2 <= 2 * _MAX_PAIR_ELEMENTS
