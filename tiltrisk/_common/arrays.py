"""Array types, and the blocks of rows that keep the work in cache and the memory bounded."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]

_BLOCK_ELEMENTS = 131_072


def row_blocks(start: int, stop: int, width: int) -> list[slice]:
    """Cut rows into equal blocks, so that ``width`` numbers for each row stay in cache."""
    count = -(-(stop - start) // max(256, _BLOCK_ELEMENTS // width))
    edges = [start + (stop - start) * i // max(count, 1) for i in range(count + 1)]
    return [slice(edges[i], edges[i + 1]) for i in range(count)]


def expit(log_odds: Floats) -> Floats:
    """Return the inverse of the logit, several times as fast as SciPy does."""
    with np.errstate(over="ignore"):
        return 1 / (1 + np.exp(-log_odds))


def row_dot(left: Floats, right: Floats) -> Floats:
    """Multiply two stacks of vectors, row by row."""
    return np.einsum("...i,...i->...", left, right)


def weighted_sum(weights: Floats, values: Floats) -> Floats:
    """Sum values over the last axis, with weights. Either may be the same throughout a batch."""
    if values.ndim == 1:
        return weights @ values
    return values @ weights[0] if len(weights) == 1 else row_dot(weights, values)
