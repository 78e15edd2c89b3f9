"""An outcome model that is given as log odds, and coefficients whose error is known."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._common.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class GivenFit:
    """The logit of g in every row, as a batch of one. No row's weight moves it.

    It is the prediction itself where there is no source, and the joint fit once eta is learned.
    There the coefficients depend on the tilt: logit g gains ``per_eta`` times eta, and
    ``per_slope`` times its slope.
    """

    log_odds: Floats
    per_eta: Floats | None = None
    per_slope: Floats | None = None

    def index(self, rows: slice) -> Floats:
        """Return the log odds of some rows, at no tilt."""
        return self.log_odds[:, rows]

    def among(self, rows: Ints) -> "GivenFit":
        """Return it for some rows."""
        per_eta, per_slope = (
            None if v is None else v[rows] for v in (self.per_eta, self.per_slope)
        )
        return GivenFit(self.log_odds[:, rows], per_eta, per_slope)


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

    It is the sum of the ``parts``, times one vector of independent standard normals.
    """

    parts: tuple[Columns, ...]

    @classmethod
    def of(cls, columns: list[Columns], root: Floats) -> "CoefficientError":
        """Return that of some columns whose coefficients have the covariance ``root @ root.T``."""
        roots = np.split(root, np.cumsum([each.width for each in columns])[:-1])
        pairs = zip(columns, roots, strict=True)
        return cls(tuple(Columns(each.matrix, each.mixing @ own) for each, own in pairs))

    def total(self, slopes: Floats, rows: slice) -> Floats:
        """Return how a sum moves with each normal, given its slopes in some rows' log odds."""
        return np.sum([slopes @ part.matrix[rows] @ part.mixing for part in self.parts], axis=0)

    def among(self, rows: Ints) -> "CoefficientError":
        """Return it for some rows."""
        return CoefficientError(
            tuple(part._replace(matrix=part.matrix[rows]) for part in self.parts)
        )
