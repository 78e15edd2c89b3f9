"""A forecast's decision and calibration curves. Each point of one is a forecast of its own."""

from contextlib import suppress
from dataclasses import dataclass
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._common.arrays import Floats
from .._common.cached import Forgetful, cached
from .._common.checks import number_list
from .._estimation.study import Study
from .._fit.masses import given_thresholds
from .._measures.catalogue import MEASURES, OVER_ALL, outcome_mean
from .._measures.measures import Measure
from .._measures.threshold import lowest_flagged
from .._uncertainty.analysis import Item
from ..exceptions import NotAvailableError, TiltRiskError
from .mixture import Distribution
from .tilted_fits import TiltedFits
from .workload import WORKLOAD, nearby_thresholds

_MOST_THRESHOLDS = 12  # by default
_N_GROUPS = 10
_STORED_ALPHA = 0.05
_SHARES = "prevalence", *WORKLOAD
_MOST_VALUES = 4_000_000  # rows times points, that are held at once
_NEGLIGIBLE = 1e-3  # share of the population, below which a group joins the next


@dataclass(frozen=True, eq=False)
class Bands(Forgetful):
    """The curves of the given fits, for the population or for a validation in ``n`` people."""

    fits: TiltedFits
    n: float | None

    @property
    def _study(self) -> Study:
        return self.fits.tilted.fitting.models[0].study

    @cached
    def _predictions(self) -> tuple[Floats, Floats]:
        """The distinct predictions of the first data set, and the population's share at each."""
        analysis = self.fits.of_own_rows(self.fits.tilted.fitting).analysis(0)
        mass = analysis.population.whole_masses()[0] * analysis.members(Item("prevalence"))
        values, places = np.unique(self._study.prediction[mass != 0], return_inverse=True)
        return values, np.bincount(places, mass[mass != 0]) / mass.sum()

    @cached
    def _groups(self) -> tuple[Floats, Floats]:
        """The lower edge, and the mean prediction, of each group of about equal size."""
        values, shares = self._predictions
        middles = np.maximum.accumulate(np.cumsum(shares) - shares / 2)
        groups = np.floor(middles * _N_GROUPS).clip(0, _N_GROUPS - 1)
        _, starts = np.unique(groups, return_index=True)
        starts = starts[(np.add.reduceat(shares, starts) > _NEGLIGIBLE) | (starts == 0)]
        means = np.add.reduceat(shares * values, starts) / np.add.reduceat(shares, starts)
        return np.append(0.0, values[starts[1:]]), means

    def _measure(self, item: Item, study: Study) -> Measure:
        """Build a gain at a threshold, or the prevalence in everyone or in one risk group."""
        if item.at is None:
            return outcome_mean(study)
        if item.measure != "prevalence":
            return MEASURES[item.measure].build(study, item.at)
        edges, _ = self._groups
        place = np.searchsorted(lowest_flagged(edges), study.prediction, side="right") - 1
        return outcome_mean(study).within(edges[place] == item.at)

    def _forecast(self, points: list[list[Item]]) -> dict[Item, Distribution]:
        """Return the forecasts of the given points, a few at a time if the rows are many."""
        of_share = "logit" if self.fits.tilted.fitting.estimator.keeps_range else "none"
        size, mixtures = (
            max(_MOST_VALUES // (2 * self.fits.tilted.for_grid().models[0].study.n_rows), 1),
            {},
        )
        for start in range(0, len(points), size):
            items = chain([Item("prevalence")], *points[start : start + size])
            scales = {item: of_share if item.measure in _SHARES else "none" for item in items}
            mixtures.update(self.fits.others(scales, self._measure, self.n))
        return mixtures

    @cached
    def _by_default(self) -> dict[Item, Distribution]:
        """The points of both curves. They share their fits, which are most of the work."""
        in_groups = [[Item("prevalence", at=edge)] for edge in self._groups[0]]
        return self._forecast([*_deciding(self._default_thresholds()), *in_groups])

    def _default_thresholds(self) -> Floats:
        """Return round thresholds that cover nearly all the predictions, and the chosen one."""
        values, shares = self._predictions
        top = float(np.clip(values[np.argmax(np.cumsum(shares) >= 0.99)], 1e-4, 0.8))
        steps = 10.0 ** np.floor(np.log10(top / _MOST_THRESHOLDS)) * np.array([1, 2, 2.5, 5, 10])
        step = steps[np.argmax(top / steps <= _MOST_THRESHOLDS)]
        thresholds = (step * np.r_[0.25, 1 : np.ceil(top / step) + 1]).round(12)
        own = self.fits.tilted.threshold
        return thresholds if own is None else np.union1d(thresholds, [own])

    def decision_curve(self, thresholds: Any, alpha: float) -> pd.DataFrame:
        """Return the net benefit's band, treating all's median, and the chance of beating both."""
        self._study.require_probabilities("this curve")
        cuts = self._default_thresholds() if thresholds is None else given_thresholds(thresholds)
        mixtures = self._by_default if thresholds is None else self._forecast(_deciding(cuts))
        [prevalence] = mixtures[Item("prevalence")].quantiles([0.5])
        rows = []
        for cut in cuts:
            benefit = mixtures[Item("net_benefit", at=cut)]
            gain = mixtures[Item("net_benefit_gain", at=cut)]
            band = benefit.quantiles([0.5, alpha / 2, 1 - alpha / 2])
            rows.append([*band, (prevalence - cut) / (1 - cut), 1 - gain.up_to(0)])
        columns = ["estimate", "lower", "upper", "treat_all", "chance"]
        return pd.DataFrame(rows, pd.Index(cuts, name="threshold"), columns)

    def calibration_curve(self, alpha: float) -> pd.DataFrame:
        """Return the mean prediction and the prevalence's band, in groups of about equal size."""
        self._study.require_probabilities("this curve")
        rows = []
        for edge, mean in zip(*self._groups, strict=True):
            mixture = self._by_default.get(Item("prevalence", at=edge))
            if mixture is not None:  # it is None if some completed data set has nobody there
                rows.append([mean, *mixture.quantiles([0.5, alpha / 2, 1 - alpha / 2])])
        return pd.DataFrame(rows, columns=["predicted", "estimate", "lower", "upper"])

    def workload(self, thresholds: Any) -> pd.DataFrame:
        """Return the median shares who are flagged, found and missed, at each threshold."""
        study, own = self._study, self.fits.tilted.threshold
        if thresholds is not None:
            cuts = (
                given_thresholds(thresholds)
                if study.is_probability
                else number_list("thresholds", thresholds)
            )
        elif own is not None:
            cuts = nearby_thresholds(own, study)
        else:
            study.require_probabilities("default thresholds")
            cuts = self._default_thresholds()
        items = [[Item(name, at=cut) for name in WORKLOAD] for cut in cuts]
        mixtures = self._forecast(items)
        rows = [
            [mixtures[item].quantiles([0.5])[0] if item in mixtures else np.nan for item in row]
            for row in items
        ]
        return pd.DataFrame(rows, pd.Index(cuts, name="threshold"), WORKLOAD)

    def stored(self) -> "StoredBands":
        """Return the default curves as plain data. A curve that the forecast lacks stays absent."""
        curves = {}
        for name, compute in [
            ("decision", lambda: self.decision_curve(None, _STORED_ALPHA)),
            ("calibration", lambda: self.calibration_curve(_STORED_ALPHA)),
            ("workload", lambda: self.workload(None)),
        ]:
            with suppress(TiltRiskError):
                curves[name] = _StoredFrame.of(compute())
        return StoredBands(curves)


class _StoredFrame(NamedTuple):
    """The saved frame of a curve. The index of a decision curve is its ``thresholds``."""

    columns: tuple[str, ...]
    values: Floats
    thresholds: Floats | None

    @classmethod
    def of(cls, frame: pd.DataFrame) -> "_StoredFrame":
        """Return a frame as plain data."""
        thresholds = frame.index.to_numpy() if frame.index.name else None
        return cls(tuple(frame.columns), frame.to_numpy(float), thresholds)

    def frame(self) -> pd.DataFrame:
        """Return the frame again."""
        index = None if self.thresholds is None else pd.Index(self.thresholds, name="threshold")
        return pd.DataFrame(self.values, index, list(self.columns), copy=True)


@dataclass(frozen=True, eq=False)
class StoredBands:
    """The default curves of a saved forecast, at 95%. It has no rows from which to make others."""

    curves: dict[str, _StoredFrame]

    def _curve(self, name: str, is_default: bool) -> pd.DataFrame:
        if name not in self.curves:
            raise NotAvailableError(f"The forecast had no {name} curve when it was saved.")
        if not is_default:
            raise NotAvailableError(
                "A saved forecast holds only its default curves, at 95%. Other thresholds and "
                "levels need the rows of data: make the forecast again where the data are."
            )
        return self.curves[name].frame()

    def decision_curve(self, thresholds: Any, alpha: float) -> pd.DataFrame:
        """Return the saved decision curve, if that is the one that is asked for."""
        return self._curve("decision", thresholds is None and alpha == _STORED_ALPHA)

    def calibration_curve(self, alpha: float) -> pd.DataFrame:
        """Return the saved calibration curve, if that is the one that is asked for."""
        return self._curve("calibration", alpha == _STORED_ALPHA)

    def workload(self, thresholds: Any) -> pd.DataFrame:
        """Return the saved workload, if it is asked for at the default thresholds."""
        return self._curve("workload", thresholds is None)


def _deciding(thresholds: Floats) -> list[list[Item]]:
    """Name, at each threshold, the gains over treating none and all."""
    return [[Item("net_benefit", at=cut), Item(OVER_ALL, at=cut)] for cut in thresholds]
