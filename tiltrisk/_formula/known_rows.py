"""A formula in new rows, with the knots, centres and scales of the rows that it was fitted to.

The new rows are put after the known ones. Every function that learns from its argument, as a spline
does, then learns from the known rows alone.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

_n_known: ContextVar[int | None] = ContextVar("n_known", default=None)


@contextmanager
def learning_from_first(n_rows: int) -> Iterator[None]:
    """Let the formula's functions learn only from so many first rows."""
    token = _n_known.set(n_rows)
    try:
        yield
    finally:
        _n_known.reset(token)


def known(values: Any) -> Any:
    """Return the values from which a function such as scale() may learn: usually every row's."""
    n_rows = _n_known.get()
    return values if n_rows is None or not np.ndim(values) else values[:n_rows]
