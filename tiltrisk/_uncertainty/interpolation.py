"""Reading a long grid of eta off a few exact values.

An estimate is an analytic function of eta, so its Chebyshev series converges geometrically: about
16 exact values give a grid of any length to the solver's own precision. The end of the series says
whether they did. Replicates use this, and so does the sandwich of a large data set.
"""

from dataclasses import dataclass
from math import asinh, ceil, log, pi

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from .._common.arrays import Bools, Floats

_TOLERANCE = 1e-9  # on the last two terms of the series, against the curve's largest value
_VARIANCE_TOLERANCE = 1e-13  # on their variance, against the smallest on the grid
_WORTHWHILE = 0.7  # the most nodes for each point of the grid


@dataclass(frozen=True, eq=False)
class Interpolant:
    """Nodes, and the linear maps from values at them to the grid and to the series' end."""

    nodes: Floats
    to_grid: Floats
    to_tail: Floats

    @classmethod
    def for_grid(cls, eta: Floats, tilt_scale: float) -> "Interpolant | None":
        """Return the interpolant for a grid, or None if it would save little."""
        middle, half = (eta.max() + eta.min()) / 2, np.ptp(eta) / 2
        if half == 0:
            return None
        # A tilted probability has its poles pi away from the real values of eta * spread.
        count = 4 + ceil(-log(_TOLERANCE) / asinh(pi / (half * tilt_scale)))
        if count > _WORTHWHILE * len(eta):
            return None
        points = chebpts1(count)
        to_series = np.linalg.inv(chebvander(points, count - 1))
        to_grid = chebvander((eta - middle) / half, count - 1) @ to_series
        return cls(middle + half * points, to_grid.T, to_series[-2:].T)

    def __call__(self, values: Floats) -> tuple[Floats, Bools]:
        """Return curves on the grid from their values at the nodes, and which can be trusted."""
        tail = np.abs(values @ self.to_tail).max(axis=-1)
        return values @ self.to_grid, tail <= _TOLERANCE * np.abs(values).max(axis=-1)

    def covariance(self, at_nodes: Floats) -> Floats | None:
        """Return a curve's covariance on the grid from that at the nodes, if it can be trusted."""
        on_grid = self.to_grid.T @ at_nodes @ self.to_grid
        tail = (self.to_tail.T @ at_nodes @ self.to_tail).diagonal()
        is_settled = np.abs(tail).max() <= _VARIANCE_TOLERANCE * on_grid.diagonal().min()
        return (on_grid + on_grid.T) / 2 if is_settled else None
