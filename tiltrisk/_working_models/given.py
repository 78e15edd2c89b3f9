"""An outcome model that is given as log odds, and coefficients whose error is known."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._common.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class GivenFit:
    """The logit of g in every row, as a batch of one. No row's weight moves it.

    It is the prediction itself where there is no source, and the joint fit once eta is learned.
    There the coefficients depend on the tilt: logit g gains ``per_eta`` times eta, and
    ``per_slope`` times its slope. Once it is `pinned`, eta only shifts the log odds, and
    ``per_linear_eta`` is what the coefficients would gain.
    """

    log_odds: Floats
    per_eta: Floats | None = None
    per_slope: Floats | None = None
    per_linear_eta: Floats | None = None

    def index(self, rows: slice) -> Floats:
        """Return the log odds of some rows, at no tilt."""
        return self.log_odds[:, rows]

    def pinned(self, eta: float) -> "GivenFit":
        """Return it with its coefficients held where they are at some eta."""
        if self.per_eta is None:
            return self
        return GivenFit(self.log_odds + eta * self.per_eta, None, self.per_slope, self.per_eta)

    def among(self, rows: Ints) -> "GivenFit":
        """Return it for some rows."""
        gains = self.per_eta, self.per_slope, self.per_linear_eta
        return GivenFit(self.log_odds[:, rows], *(None if v is None else v[rows] for v in gains))


class Columns(NamedTuple):
    """Some columns of the log odds, over all rows, as ``matrix @ mixing``.

    The two are kept apart so that the matrix may be sparse, or be shared with a design.
    """

    matrix: Any
    mixing: Floats

    @property
    def width(self) -> int:
        """The number of columns."""
        return self.mixing.shape[1]

    def at(self, rows: slice | Ints) -> Floats:
        """Return the columns in some rows."""
        return self.matrix[rows] @ self.mixing

    def times(self, coefficients: Floats) -> Floats:
        """Return the columns times some coefficients, in every row."""
        return self.matrix @ (self.mixing @ coefficients)


@dataclass(frozen=True, eq=False)
class CoefficientError:
    """The error of log odds whose coefficients are normal, and are known apart from the rows.

    It is the sum of the ``parts``, times one vector of independent standard normals. In an
    anchored fit the logit of the anchor moves with those too, by ``of_anchor``, and has a further
    standard deviation of its own, ``anchor_alone``.
    """

    parts: tuple[Columns, ...]
    of_anchor: Floats | None = None
    anchor_alone: float = 0.0

    @classmethod
    def of(cls, columns: list[Columns], root: Floats) -> "CoefficientError":
        """Return that of some columns whose coefficients have the covariance ``root @ root.T``."""
        roots = np.split(root, np.cumsum([each.width for each in columns])[:-1])
        pairs = zip(columns, roots, strict=True)
        return cls(tuple(Columns(each.matrix, each.mixing @ own) for each, own in pairs))

    def total(self, slopes: Floats, rows: slice) -> Floats:
        """Return how a sum moves with each normal, given its slopes in some rows' log odds."""
        moves = (slopes @ part.matrix[rows] @ part.mixing for part in self.parts)
        return sum(moves, np.zeros((len(slopes), self.parts[0].width if self.parts else 0)))

    def with_anchor(self, root: Floats, per_logit: Floats) -> Floats:
        """Add the anchor's error to the root of an estimate that moves by ``per_logit`` with it."""
        if self.of_anchor is not None:
            root = root + np.outer(per_logit, self.of_anchor)
        return np.column_stack([root, per_logit * self.anchor_alone])

    def among(self, rows: Ints) -> "CoefficientError":
        """Return it for some rows."""
        return replace(self, parts=tuple(p._replace(matrix=p.matrix[rows]) for p in self.parts))
