"""Equally likely tilts, and the small grid of fits from which a value at each is read off.

A measure is smooth in eta and its slope, so a cubic spline through a few dozen fits gives it at
thousands of tilts.
"""

from math import ceil

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import distance_transform_edt

from .._common.arrays import Floats, row_dot
from .._estimation.study import Study
from .._evidence.distribution import EtaDistribution, clipped, even_points
from ..exceptions import EstimationError

_TAIL = 0.002  # of the distribution, at each end, which lies beyond the grid
_REACH = 0.15  # of the grid's width, by which a straight line carries it further
_ETA_STEP, _SLOPE_STEP = 0.45, 0.3  # between nodes, in their arcsinh
_MOST_FAILED = 0.025
_REMEDIES = "Use a narrower distribution, another estimator, or other measures."


class TiltGrid:
    """The ``points`` of a distribution, as a row of eta and one of slopes, and the nodes."""

    def __init__(self, distribution: EtaDistribution, study: Study) -> None:
        tilt_scale, self._advice = study.outcome.tilt_scale, study.remedy(_REMEDIES)
        points = clipped(even_points(distribution), tilt_scale)
        low, high = np.quantile(points, [_TAIL, 1 - _TAIL], axis=1)
        reach = _REACH * (high - low)
        self.points = np.clip(points.T, low - reach, high + reach).T
        # The least alpha whose range the points can tell. A t's tails pass beyond their reach.
        self.least_alpha = 0.001 if distribution.df is None else 2 * _TAIL
        self.eta_nodes = _nodes(low[0], high[0], _ETA_STEP / tilt_scale)
        self.slope_nodes = _nodes(low[1], high[1], _SLOPE_STEP / tilt_scale)
        self._by_eta = spline_weights(self.eta_nodes, self.points[0])
        self._by_slope = spline_weights(self.slope_nodes, self.points[1])
        self._along: dict[tuple[int, tuple[float, ...]], Floats] = {}

    def along(self, axis: int, nodes: tuple[float, ...]) -> Floats:
        """Return each point's interpolation weights on one axis, constant beyond the last node."""
        if (axis, nodes) not in self._along:
            within = np.clip(self.points[axis], nodes[0], nodes[-1])
            self._along[axis, nodes] = spline_weights(np.array(nodes), within)
        return self._along[axis, nodes]

    def at_points(self, values: Floats, label: str) -> Floats:
        """Interpolate values by eta and slope. A fit that failed takes its nearest neighbour's."""
        failed = ~np.isfinite(values)
        if failed.any():
            nearest_eta = np.abs(self.points[0][:, None] - self.eta_nodes).argmin(axis=1)
            nearest_slope = np.abs(self.points[1][:, None] - self.slope_nodes).argmin(axis=1)
            share = failed[nearest_eta, nearest_slope].mean()
            if share > _MOST_FAILED:
                raise EstimationError(
                    f"The {label} has no estimate over {share:.0%} of the distribution of eta, "
                    f"where the tilted risks are extreme. {self._advice}"
                )
            neighbours = distance_transform_edt(failed, return_distances=False, return_indices=True)
            values = values[tuple(neighbours)]
        return row_dot(self._by_eta @ values, self._by_slope)


def _nodes(low: float, high: float, step: float) -> Floats:
    """Return nodes that lie closer together near the middle."""
    if high - low < 1e-9:
        return np.array([low])
    reach = np.arcsinh((high - low) / 2)
    return (low + high) / 2 + np.sinh(np.linspace(-reach, reach, 1 + 2 * ceil(reach / step)))


def spline_weights(nodes: Floats, points: Floats) -> Floats:
    """Return the weight of each node in a cubic spline, which goes on straight beyond its ends."""
    if len(nodes) == 1:
        return np.ones((len(points), 1))
    spline, within = CubicSpline(nodes, np.eye(len(nodes))), np.clip(points, nodes[0], nodes[-1])
    return spline(within) + (points - within)[:, None] * spline(within, 1)
