"""Normal distributions of the tilt theta = (eta, k), and what evidence does to them."""

from typing import NamedTuple

import numpy as np

from .._common.arrays import Floats

_VAGUE = 1e3  # the standard deviation that stands for no prior


class NormalTerm(NamedTuple):
    """What one piece of evidence says of the tilt, as observations with normal errors.

    ``values`` estimate ``rows @ theta``, independently and with these ``variances``.
    """

    rows: Floats
    values: Floats
    variances: Floats

    def recentred(self, distance: float) -> "NormalTerm":
        """Return the term for a tilt about another centre: eta' = eta + k distance."""
        return self._replace(rows=self.rows @ np.array([[1, -distance], [0, 1]]))


class NormalTilt(NamedTuple):
    """The mean of eta and its slope, and a root of their covariance."""

    mean: Floats
    root: Floats

    @classmethod
    def vague(cls) -> "NormalTilt":
        """Return a vague normal prior for eta and its slope."""
        return cls(np.zeros(2), _VAGUE * np.eye(2))

    @property
    def covariance(self) -> Floats:
        """The covariance of eta and its slope."""
        return self.root @ self.root.T

    def updated(self, term: NormalTerm) -> "NormalTilt":
        """Return the posterior, given one more piece of evidence."""
        # The Kalman update, in coordinates in which the prior is a standard normal.
        across = term.rows @ self.root
        gain = across.T @ np.linalg.pinv(across @ across.T + np.diag(term.variances))
        variances, axes = np.linalg.eigh(np.eye(2) - gain @ across)
        mean = self.mean + self.root @ gain @ (term.values - term.rows @ self.mean)
        return NormalTilt(mean, self.root @ axes * np.sqrt(np.maximum(variances, 0)))


def term_between(prior: NormalTilt | None, mean: Floats, covariance: Floats) -> NormalTerm:
    """Return the evidence that takes a prior, or no prior, to the given posterior."""
    start, root = prior or NormalTilt.vague()
    # In units of the prior, the evidence's information is the posterior's less 1.
    to_unit = np.linalg.pinv(root)
    variances, axes = np.linalg.eigh(to_unit @ covariance @ to_unit.T)
    is_informed = (variances > 1e-20) & (variances < 1 - 1e-9)
    variances, rows = variances[is_informed], axes.T[is_informed] @ to_unit
    values = rows @ start + rows @ (mean - start) / (1 - variances)
    return NormalTerm(rows, values, variances / (1 - variances))
