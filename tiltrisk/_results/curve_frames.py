"""ROC, calibration and decision curves at a few values of eta, as data frames."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._common.arrays import Floats
from .._common.checks import fraction, number_list
from .._common.notes import Notes
from .._common.workers import computing
from .._estimation.catalogue import require_probabilities
from .._estimation.curves import Table
from .._estimation.estimators import Estimator
from .._estimation.fitted import WorkingModels
from .._estimation.grid import few_values, read_eta
from .._estimation.measures import Ranking
from .._uncertainty.contrast import Contrast
from ..exceptions import EstimationError


@dataclass(frozen=True, eq=False)
class Masses:
    """The case and whole masses at one eta, with the rows of all completed data sets stacked."""

    sets: list[tuple[WorkingModels, Floats]]
    estimator: Estimator
    eta: float
    ranking: Ranking
    cases: Floats
    everyone: Floats

    @classmethod
    def at(
        cls, contrasts: Sequence[Contrast], estimator: Estimator, eta: float, ranking: Ranking
    ) -> "Masses":
        """Return the masses of the contrasts' rows."""
        sets = [(c.analysis.models, 1.0 * c.analysis.members(c.item)) for c in contrasts]
        parts = [
            np.vstack(models.population(estimator, np.array([eta])).masses()) * members
            for models, members in sets
        ]
        cases, everyone = np.hstack(parts) / len(sets)
        return cls(sets, estimator, eta, ranking, cases, everyone)

    @property
    def prevalence(self) -> float:
        """The share of cases."""
        return float(self.cases.sum() / self.everyone.sum())

    def read(self, function: Callable[..., Any], **options: Any) -> Any:
        """Apply one of the functions of ``curves.py``."""
        return function(self.ranking, self.cases, self.everyone, **options)


def curve_frame(
    contrasts: Sequence[Contrast],
    grid: Floats,
    eta: Any,
    curve: Callable[[Masses], Table],
    is_proper: Callable[[Ranking, Floats, Floats], bool],
    takes_scores: bool = False,
) -> pd.DataFrame:
    """Stack one curve for each eta. If any would be impossible, all use the targeted masses."""
    study, estimator = contrasts[0].analysis.study, contrasts[0].analysis.estimator
    study.outcome.require_masses("An ROC, calibration or decision curve")
    if not takes_scores:
        require_probabilities(study, "this curve")
    values = few_values(grid) if eta is None else read_eta(study, eta)
    ranking = Ranking(np.concatenate([c.analysis.study.prediction for c in contrasts]))
    is_signed = estimator.regression and estimator.odds is not None and not estimator.targeted
    frames = []
    with computing():
        every = (Masses.at(contrasts, estimator, value, ranking) for value in values)
        switched = is_signed and not all(0 < m.prevalence < 1 and m.read(is_proper) for m in every)
        if switched:
            estimator = replace(estimator, odds="selection", targeted=True)
        for value in values:
            masses = Masses.at(contrasts, estimator, value, ranking)
            if not 1e-9 < masses.prevalence < 1 - 1e-9:
                raise EstimationError(
                    f"At eta = {value:g} the population has no cases or no non-cases, so there is "
                    "no curve. Use values nearer 0."
                )
            columns = {"eta": value, "outcome_mean": masses.prevalence}
            frames.append(pd.DataFrame(columns | curve(masses)))
    if switched:
        Notes().warn(
            "This fit's negative masses would give a curve that leaves its range or turns back, so "
            "the curve uses the targeted estimator's masses. Fit with estimator='targeted' for "
            "numbers that match it."
        )
    frame = pd.concat(frames, ignore_index=True)
    frame.attrs["targeted"] = estimator.targeted
    return frame


def read_thresholds(contrast: Contrast, thresholds: Any) -> Floats:
    """Read a decision curve's thresholds. By default they cover nearly all the predictions."""
    if thresholds is not None:
        return np.array(
            [fraction("thresholds", t) for t in number_list("thresholds", thresholds).tolist()]
        )
    prediction = contrast.analysis.study.prediction[contrast.analysis.members(contrast.item)]
    top = float(np.clip(np.quantile(prediction, 0.99), 1e-4, 0.9))
    step = 10.0 ** np.floor(np.log10(top / 10))
    return (step * np.arange(1, np.ceil(top / step) + 1)).round(12)
