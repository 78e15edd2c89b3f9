"""Fits at the extremes of a measure, when each person's eta may differ by up to some spread."""

from dataclasses import replace

import numpy as np

from .._common.arrays import Floats
from .._common.notes import Notes
from .._common.workers import computing
from .._diagnostics import review
from .._estimation.anchoring import eta_for
from .._estimation.estimators import ESTIMATORS
from .._estimation.extremes import StepSearch
from .._results.findings import Findings
from .._uncertainty.analysis import Item
from .fitting import Fitting


class Bounding:
    """Gives the findings at either bound for any spread. The request has one measure and eta."""

    def __init__(self, fitting: Fitting) -> None:
        self.fitting, self.item = fitting, Item(fitting.names[0])
        self.searches = []
        for models, measures in zip(fitting.models, fitting.measures, strict=True):
            eta = fitting.grid
            if fitting.anchors is not None:
                regression = replace(
                    ESTIMATORS["conditional-loss"], includes_source=models.study.nested
                )
                eta = eta_for(models, regression, fitting.grid)
            self.searches.append(
                StepSearch(models, measures[self.item.measure], eta, fitting.anchors)
            )
        # The plain fit's warnings are those of the working models, which the bounds share.
        self.plain = fitting.run()[self.item]._findings

    def _offsets(self, spread: float, direction: int) -> list[Floats]:
        return [search.extreme(spread, direction) for search in self.searches]

    def value(self, spread: float, direction: int) -> float:
        """Return a bound alone, without its errors or any bias correction."""
        with computing():
            analyses = self.fitting.analyses(self._offsets(spread, direction))
            return float(np.mean([analysis.estimate(self.item)[0] for analysis in analyses]))

    def findings(self, spread: float, direction: int, quiet: bool = False) -> Findings:
        """Return the findings at the upper bound (direction 1) or the lower (-1)."""
        estimates, notes = self.plain.estimates, Notes(self.fitting.notes.texts, quiet)
        if spread > 0:
            with computing(progress=None):
                analyses = self.fitting.analyses(self._offsets(spread, direction))
                estimates = self.fitting.estimate(analyses)[1][self.item]
            review.review_replicates(estimates, self.fitting.plan, notes)
            review.review_range(estimates, self.item, analyses[0].study, notes)
        return replace(self.plain, estimates=estimates, gmm=None, notes=tuple(notes.texts))
