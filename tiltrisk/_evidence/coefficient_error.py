"""Columns of the log odds, and the error of their coefficients given the evidence."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._common.arrays import Floats, Ints, row_dot
from .._working_models.specification import Dependence


class Columns(NamedTuple):
    """Several columns of the log odds, over all rows, as ``matrix @ mixing``.

    The two are kept apart so that the matrix may be sparse, or be shared with a design.
    """

    matrix: Any
    mixing: Floats

    @property
    def width(self) -> int:
        """The number of columns."""
        return self.mixing.shape[1]

    def at(self, rows: slice | Ints) -> Floats:
        """Return the columns in the given rows."""
        return self.matrix[rows] @ self.mixing

    def times(self, coefficients: Floats) -> Floats:
        """Return the columns times the given coefficients, in every row."""
        return self.matrix @ (self.mixing @ coefficients)


@dataclass(frozen=True, eq=False)
class CoefficientError:
    """The error of log odds whose coefficients are normal, and are known apart from the rows.

    The error is the sum of the ``parts``, times one vector of independent standard normals. In an
    anchored fit the logit of the anchor moves with those too, by ``of_anchor``, and has a further
    standard deviation of its own, ``anchor_alone``.
    """

    parts: tuple[Columns, ...]
    of_anchor: Floats | None = None
    anchor_alone: float = 0.0

    @classmethod
    def of(cls, columns: list[Columns], root: Floats) -> "CoefficientError":
        """Return the error of columns whose coefficients have the covariance ``root @ root.T``."""
        roots = np.split(root, np.cumsum([each.width for each in columns])[:-1])
        pairs = zip(columns, roots, strict=True)
        return cls(tuple(Columns(each.matrix, each.mixing @ own) for each, own in pairs))

    def root(self, dependence: Dependence) -> Floats:
        """Return a root of the covariance that this error adds to a batch of estimates.

        The root is a'L, for the estimates' derivative a in the coefficients, and the root L of the
        coefficients' covariance.
        """
        root = self._through(dependence.in_target(), dependence.batch)
        if dependence.in_source is not None:
            # In a cohort the source's outcomes stand for themselves, and also went into the
            # coefficients. Their covariance with those is L L' b, for b the source's own
            # derivative.
            shared = self._through(dependence.in_source(), dependence.batch)
            factor = 1 + 2 * row_dot(root, shared) / (row_dot(root, root) + 1e-300)
            root = root * np.sqrt(np.maximum(factor, 0))[:, None]
        if dependence.on_anchor is None:
            return root
        if self.of_anchor is not None:
            root = root + np.outer(dependence.on_anchor, self.of_anchor)
        return np.column_stack([root, dependence.on_anchor * self.anchor_alone])

    def _through(self, blocks: Iterable[tuple[slice, Floats]], batch: int) -> Floats:
        """Return how a sum moves with each normal, given its slopes in blocks of the log odds."""
        total = np.zeros((batch, self.parts[0].width if self.parts else 0))
        for rows, slopes in blocks:
            for part in self.parts:
                total += slopes @ part.matrix[rows] @ part.mixing
        return total

    def among(self, rows: Ints) -> "CoefficientError":
        """Return the error of the log odds in the given rows."""
        return replace(self, parts=tuple(p._replace(matrix=p.matrix[rows]) for p in self.parts))
