"""Weighted cross-products of a design matrix, for many weight vectors at once."""

from collections.abc import Callable

import numpy as np

from .._common.arrays import Floats, Ints, row_blocks
from .._common.cached import Forgetful, cached
from .._common.linear import band_cells, to_band

_MAX_PAIR_ELEMENTS = 2**24


class Regressors(Forgetful):
    """The rows of a design that a model is fitted to.

    All the Hessians of a batch come from one matrix product, of the weights with the pairwise
    products of the columns. Those products are kept if they are small enough.
    """

    def __init__(self, matrix: Floats) -> None:
        self.matrix = matrix
        self.n_rows, self.n_columns = matrix.shape

    @cached
    def _pairs(self) -> tuple[Floats, Ints]:
        """The products of columns i <= j, then zeros, and the place of each (i, j) among them."""
        left, right = np.triu_indices(self.n_columns)
        place = np.empty((self.n_columns, self.n_columns), dtype=np.intp)
        place[left, right] = place[right, left] = np.arange(left.size)
        columns = np.ascontiguousarray(self.matrix.T)
        products = np.zeros((left.size + 1, self.n_rows))
        for i, first in enumerate(place.diagonal()):
            np.multiply(columns[i:], columns[i], out=products[first : first + len(columns) - i])
        return products.T, place

    def gram(self, weights: Floats) -> Floats:
        """Return X'WX for each row of ``weights``."""
        if self._has_pairs(len(weights)):
            products, place = self._pairs
            return np.take(weights @ products, place, axis=1)
        return self.gram_by_rows(lambda rows: weights[:, rows], len(weights))

    def banded_gram(self, weights: Floats) -> Floats:
        """Return `gram` in band storage."""
        if not self._has_pairs(len(weights)):
            return to_band(self.gram(weights))
        products, place = self._pairs
        row, column, exists = band_cells(self.n_columns)
        return np.take(weights @ products, np.where(exists, place[row, column], -1), axis=1)

    def gram_by_rows(self, weights: Callable[[slice], Floats], batch: int) -> Floats:
        """Return X'WX for weights that are computed a block of rows at a time."""
        if self._has_pairs(batch):
            products, place = self._pairs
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
