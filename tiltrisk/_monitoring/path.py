"""Each period's performance: in its own patients at its own tilt, and as it was observed."""

from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd
from numpy.polynomial.chebyshev import chebpts1, chebvander
from scipy.special import expit, logit, ndtri

from .._common.arrays import Bools, Floats
from .._common.cached import Forgetful, cached
from .._evidence.distribution import EtaDistribution, even_points
from .._measures.threshold import is_flagged
from .cells import Cells, Likelihood
from .series import PatientSeries
from .walk import Walk

_NODES = 9  # along each axis of the tilt, between which a period's mean risk is interpolated
_NEWTON_STEPS = 60


def gain_from(found: Floats, flagged: Floats, cases: Floats, threshold: float) -> Floats:
    """Return the gain over the better default, from shares of all the patients.

    ``found`` are flagged and have the outcome, and ``cases`` have it.
    """
    over_none = (found - threshold * flagged) / (1 - threshold)
    return over_none - np.maximum((cases - threshold) / (1 - threshold), 0)


@dataclass(frozen=True, eq=False)
class TiltPath(Forgetful):
    """The measures through time. A period's patients are taken as fixed."""

    series: PatientSeries
    likelihood: Likelihood
    walk: Walk
    threshold: float | None

    @cached
    def is_flagged(self) -> Bools:
        """The rows at or above the threshold; without one, none."""
        return is_flagged(self.series.risk, self.threshold or 2.0)

    def risks_at(self, tilt: Floats, rows: Bools) -> Floats:
        """Return the true risks of the given rows at one tilt (eta, k)."""
        log_odds = self.series.log_odds[rows]
        return expit(log_odds + tilt[0] + tilt[1] * (log_odds - self.likelihood.cells.centre))

    @cached
    def _normals(self) -> Floats:
        """Equally likely pairs of independent standard normals."""
        return even_points(EtaDistribution(sd=1, slope_sd=1))

    @cached
    def _at_nodes(self) -> tuple[Floats, Floats, Floats]:
        """The size and the logit of the mean risk of the flagged and the rest; an interpolator.

        That logit is smooth and nearly linear in the tilt, so a few nodes give it at every point.
        """
        reach, nodes = np.abs(self._normals).max(), chebpts1(_NODES)
        weights = chebvander(self._normals / reach, _NODES - 1) @ np.linalg.inv(
            chebvander(nodes, _NODES - 1)
        )
        to_points = np.einsum("pi,pj->ijp", *weights).reshape(_NODES**2, -1)
        means, roots = self.walk.means[:-1], np.linalg.cholesky(self.walk.covariances[:-1])
        tilts = [means + roots @ (reach * np.array(pair)) for pair in product(nodes, nodes)]
        sides = [Cells.of(self.series, side) for side in (self.is_flagged, ~self.is_flagged)]
        sizes = np.array([cells.sums() for cells in sides])
        cases = np.array([[cells.sums(expit(cells.log_odds(t))) for t in tilts] for cells in sides])
        risks = np.clip(cases / np.maximum(sizes[:, None], 1), 1e-300, 1 - 1e-15)
        return sizes, logit(risks), to_points

    def estimates(self, alpha: float) -> dict[str, Floats]:
        """Return each measure's median and limits, with a row for each period."""
        series, shares = self.series, [0.5, alpha / 2, 1 - alpha / 2]
        (sizes, at_nodes, to_points), expected = self._at_nodes, series.sums(series.risk)
        ratio, gain = np.full((2, series.size, 3), np.nan)
        for t in np.flatnonzero(sizes.sum(axis=0)):
            n = sizes[:, t].sum()
            found, missed = sizes[:, t, None] * expit(at_nodes[..., t] @ to_points)
            ratio[t] = np.quantile(found + missed, shares) / (expected[t] or np.nan)
            if self.threshold is not None:
                gains = gain_from(found / n, sizes[0, t] / n, (found + missed) / n, self.threshold)
                gain[t] = np.quantile(gains, shares).round(14) + 0
        sd = np.sqrt(self.walk.covariances[:-1, 1, 1:])
        slope = 1 + self.walk.means[:-1, 1:] + sd * ndtri(shares)
        found_of = {
            "observed_expected": ratio,
            "calibration_slope": np.where(self._varies[:, None], slope, np.nan),
        }
        if self.threshold is None:
            return found_of
        flagged = np.repeat(self._share_flagged[:, None], 3, axis=1)
        return found_of | {"flagged": flagged, "net_benefit_gain": gain}

    @cached
    def _share_flagged(self) -> Floats:
        return self.series.sums(self.is_flagged) / self.series.sums()

    @cached
    def _varies(self) -> Bools:
        """The periods whose predictions differ, so that they have a slope."""
        low, high = self._range_of_risks(slice(None))
        return low < high

    def _range_of_risks(self, rows: Bools | slice) -> tuple[Floats, Floats]:
        """Return each period's lowest and highest prediction among the given rows, or NaN."""
        series = self.series
        by_period = pd.Series(series.risk[rows]).groupby(series.periods.of_rows[rows])
        low, high = by_period.agg(["min", "max"]).reindex(range(series.size)).to_numpy().T
        return low, high

    @cached
    def observed(self) -> dict[str, Floats]:
        """Each measure as a validation of the period alone gives it, and NaN where it has none."""
        series, weights = self.series, self.series.weights
        total = series.sums(weights)
        cases = series.sums(weights * series.y) / total
        expected = series.sums(series.risk * series.is_listed) / series.sums(series.is_listed)
        found_of = {"observed_expected": cases / expected, "calibration_slope": self._own_slopes()}
        if self.threshold is None:
            return found_of
        flagged, found = (series.sums(weights * self.is_flagged * y) / total for y in (1, series.y))
        gain = gain_from(found, flagged, cases, self.threshold).round(14) + 0
        return found_of | {"flagged": self._share_flagged, "net_benefit_gain": gain}

    def _own_slopes(self) -> Floats:
        """Fit each period's calibration slope alone, where its outcomes overlap in risk."""
        series, tilts = self.series, self.walk.means[:-1].copy()
        low_cases, high_cases = self._range_of_risks(series.y == 1)
        low_others, high_others = self._range_of_risks((series.y == 0) & (series.weights > 0))
        exists = (low_cases < high_others) & (low_others < high_cases)
        value, stride = self.likelihood.logarithm(tilts), np.ones(series.size)
        for _ in range(_NEWTON_STEPS):
            score, information = self.likelihood.derivatives(tilts)
            move = (np.linalg.pinv(information) @ score[..., None])[..., 0] * exists[:, None]
            if np.abs(move).max() < 1e-8:
                break
            trial = self.likelihood.logarithm(tilts + stride[:, None] * move)
            rises = trial >= value - 1e-9
            tilts += (stride * rises)[:, None] * move
            value, stride = np.where(rises, trial, value), np.where(rises, 1, stride / 4)
        return np.where(exists & (np.abs(move).max(axis=1) < 1e-4), 1 + tilts[:, 1], np.nan)

    def frame(self, alpha: float) -> pd.DataFrame:
        """Return the long frame of every period's measures."""
        estimates, index = self.estimates(alpha), self.series.periods.index
        numbers = [np.column_stack([self.observed[name], each]) for name, each in estimates.items()]
        frame = pd.DataFrame(
            np.stack(numbers, axis=1).reshape(-1, 4),
            None,
            ["observed", "estimate", "lower", "upper"],
        )
        frame.insert(0, "period", index.repeat(len(estimates)))
        frame.insert(1, "measure", list(estimates) * len(index))
        return frame
