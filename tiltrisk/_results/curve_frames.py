"""ROC, calibration and decision curves at a few values of eta, as data frames."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from .._common.arrays import Floats
from .._common.checks import fraction, number_list
from .._common.workers import computing
from .._estimation.catalogue import require_probabilities
from .._estimation.curves import Table
from .._estimation.grid import few_values, read_eta
from .._estimation.measures import Ranking
from .._uncertainty.analysis import Analysis
from ..exceptions import EstimationError


def curve_frame(
    analysis: Analysis,
    eta: Any,
    curve: Callable[[Ranking, Floats, Floats], Table],
    takes_scores: bool = False,
) -> pd.DataFrame:
    """Stack one curve for each eta."""
    study = analysis.study
    study.outcome.require_masses("An ROC, calibration or decision curve")
    if not takes_scores:
        require_probabilities(study, "this curve")
    values = few_values(analysis.eta) if eta is None else read_eta(study, eta)
    ranking, frames = Ranking(study.prediction), []
    for value in values:
        with computing():
            population = analysis.models.population(analysis.estimator, np.array([value]))
            cases, everyone = (mass[0] for mass in population.masses())
            prevalence = cases.sum() / everyone.sum()
            if not 1e-9 < prevalence < 1 - 1e-9:
                raise EstimationError(
                    f"At eta = {value:g} the population has no cases or no non-cases, so there is "
                    "no curve. Use values nearer 0."
                )
            table = curve(ranking, cases, everyone)
        frames.append(pd.DataFrame({"eta": value, "outcome_mean": prevalence, **table}))
    return pd.concat(frames, ignore_index=True)


def read_thresholds(analysis: Analysis, thresholds: Any) -> Floats:
    """Read a decision curve's thresholds. By default they cover nearly all the predictions."""
    if thresholds is not None:
        return np.array(
            [fraction("thresholds", t) for t in number_list("thresholds", thresholds).tolist()]
        )
    top = float(np.clip(np.quantile(analysis.study.prediction, 0.99), 1e-4, 0.9))
    step = 10.0 ** np.floor(np.log10(top / 9))
    return (step * np.arange(1, np.ceil(top / step) + 1)).round(12)
