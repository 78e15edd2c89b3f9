"""Everything that results report, as plain data with no patient rows.

The field names are the keys of the saved format. A change to them needs a new format version and
a migration in ``storage.py``.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._common.arrays import Floats
from .._common.checks import choice, flag, fraction
from .._estimation.catalogue import MEASURES
from .._estimation.facts import ModelFacts
from .._estimation.outcomes import Outcome, kind_of
from .._uncertainty.contrast import Estimates
from .._uncertainty.gmm_errors import GMMEstimates
from .._uncertainty.intervals import (
    critical_value,
    percentile_limits,
    simultaneous_value,
    skew_corrected_multiples,
)
from ..exceptions import InputError

INTERVALS = ["wald", "percentile", "skew-corrected"]

_RISKS = {
    "brier": "Brier score",
    "squared": "Mean squared error",
    "absolute": "Mean absolute error",
    "log": "Log loss",
}


@dataclass(frozen=True)
class FitFacts:
    """A description of the fit. ``index`` is "eta", or the anchor: "prevalence" or "mean"."""

    estimator: str
    measure: str
    threshold: float | None
    difference: bool
    index: str
    anchor_se: float
    cov_type: str
    n_replicates: int
    seed: int
    bias_correction: bool
    n_folds: int | None
    trim: float | None


@dataclass(frozen=True, eq=False)
class Findings:
    """The facts, the numbers and the notes of one fit."""

    model: ModelFacts
    fit: FitFacts
    estimates: Estimates
    gmm: GMMEstimates | None
    notes: tuple[str, ...]

    @property
    def index(self) -> pd.Index:
        """The grid, as the index of a table."""
        return pd.Index(self.estimates.grid.copy(), name=self.fit.index)

    @property
    def kind(self) -> type[Outcome]:
        """The kind of outcome, which has the labels."""
        return kind_of(self.model.event)

    @property
    def mean_name(self) -> str:
        """The word for the outcome's mean."""
        return self.kind.mean_name(self.model)

    @property
    def population(self) -> str:
        """The word for the population that the estimates describe."""
        return "cohort" if self.model.design == "nested" else "target"

    @property
    def label(self) -> str:
        """The name of what was estimated, to begin a sentence."""
        label = MEASURES[self.fit.measure].label
        if self.fit.measure == "risk":
            label = _RISKS.get(self.model.loss, label)
        if self.fit.threshold is not None:
            label += f" at threshold {self.fit.threshold:g}"
        return f"Difference in {in_sentence(label)}" if self.fit.difference else label

    @property
    def remarks(self) -> tuple[str, ...]:
        """The notes, and one more if a long-tailed loss makes Wald intervals lopsided."""
        skewness = self.estimates.skewness
        if self.kind.has_masses or skewness is None or (largest := np.abs(skewness).max()) <= 0.15:
            return self.notes
        return (
            *self.notes,
            f"The estimate's skewness reaches {largest:.2f}, because a few large losses weigh much "
            "in it. Wald intervals then cover too seldom; the results' "
            "conf_int(method='skew-corrected') does better.",
        )

    def standard_errors(self) -> dict[str, Floats]:
        """Return each kind of standard error that the fit has."""
        found = self.estimates
        kinds = [("sandwich", found.cov_sandwich), (self.fit.cov_type, found.cov_resampling)]
        return {kind: np.sqrt(cov.diagonal()) for kind, cov in kinds if cov is not None}

    def limits(self, alpha: float, method: str = "wald", simultaneous: bool = False) -> Floats:
        """Return the lower and the upper confidence limits, as two columns."""
        alpha, found = fraction("alpha", alpha), self.estimates
        simultaneous = flag("simultaneous", simultaneous)
        choice("method", method, INTERVALS)
        if simultaneous and method != "wald":
            raise InputError("Simultaneous bands come from the covariance: use method='wald'.")
        if method == "percentile":
            if found.draws is None:
                raise InputError("Percentile intervals need a fit with cov_type='bootstrap'.")
            return percentile_limits(found.draws, alpha, found.df)
        if method == "skew-corrected":
            if found.skewness is None:
                raise InputError(
                    "Skew-corrected intervals need a valid sandwich, and no strata or clusters. "
                    "Use cov_type='bootstrap' with method='percentile'."
                )
            multiples = skew_corrected_multiples(alpha, found.skewness)
        elif simultaneous:
            multiples = simultaneous_value(alpha, found.df, found.covariance) * np.array([-1, 1])
        else:
            multiples = critical_value(alpha, found.df) * np.array([-1, 1])
        return found.estimate[:, None] + multiples * np.sqrt(found.covariance.diagonal())[:, None]


def in_sentence(label: str) -> str:
    """Return a label as it is written in mid-sentence."""
    is_name = label.startswith("Brier") or label.split()[0].isupper()
    return label if is_name else label[0].lower() + label[1:]


def level(alpha: float) -> str:
    """Write a confidence level, such as '95%'."""
    return f"{100 * (1 - alpha):.6g}%"
