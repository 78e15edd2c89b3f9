"""ROC, calibration and decision curves at a few values of eta, as data frames."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._common.arrays import Bools, Floats
from .._common.checks import number_list, show
from .._common.notes import Notes
from .._common.ranking import Ranking
from .._common.workers import computing
from .._estimation.estimating import population_at
from .._estimation.estimators import Estimator
from .._estimation.fitted import WorkingModels
from .._estimation.grid import few_values, read_eta
from .._measures.threshold import lowest_flagged
from .._uncertainty.contrast import Contrast
from ..exceptions import EstimationError, InputError, NotAvailableError
from .findings import Findings

CurveColumns = dict[str, Floats]
# What can be seen in a figure: a step outside the range, and a fall against the curve's direction.
_BEYOND, VISIBLE_FALL = 0.02, 0.05
_RISK_BINS = 40


@dataclass(frozen=True, eq=False)
class Masses:
    """The case and whole masses at one eta, with the rows of all completed data sets stacked."""

    sets: list[tuple[WorkingModels, Bools]]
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
        sets = [(c.analysis.models, c.analysis.members(c.item)) for c in contrasts]
        parts = [
            np.vstack(population_at(models, estimator, np.array([eta])).masses()) * members
            for models, members in sets
        ]
        cases, everyone = np.hstack(parts) / len(sets)
        return cls(sets, estimator, eta, ranking, cases, everyone)

    @property
    def prevalence(self) -> float:
        """The share of cases."""
        return float(self.cases.sum() / self.everyone.sum())

    def _at_or_above(self) -> tuple[Floats, Floats]:
        """Return the cases and the non-cases at or above each distinct prediction, and then 0."""
        sums = self.ranking.sums(np.array([self.cases, self.everyone - self.cases]))
        true, false = np.pad(np.cumsum(sums[:, ::-1], axis=1)[:, ::-1], ((0, 0), (0, 1)))
        return true, false

    def roc_curve(self) -> CurveColumns:
        """Return the sensitivity and specificity at each distinct prediction, from the top down."""
        true, false = self._at_or_above()
        return {
            "threshold": np.append(self.ranking.values, np.inf)[::-1],
            "sensitivity": (true / true[0])[::-1],
            "specificity": (1 - false / false[0])[::-1],
        }

    def decision_curve(self, thresholds: Floats) -> CurveColumns:
        """Return the net benefit of the model, of treating all and of treating none."""
        true, false = self._at_or_above()
        place = np.searchsorted(self.ranking.values, lowest_flagged(thresholds))
        harm = thresholds / (1 - thresholds)
        return {
            "threshold": thresholds,
            "net_benefit": (true[place] - harm * false[place]) / self.everyone.sum(),
            "treat_all": (true[0] - harm * false[0]) / self.everyone.sum(),
            "treat_none": np.zeros_like(thresholds),
        }

    def calibration_curve(self, bins: int) -> CurveColumns:
        """Return the mean prediction and the prevalence in groups of about equal mass."""
        size = self.ranking.sums(self.everyone)
        middle = (np.cumsum(size) - size / 2) / size.sum()
        group = np.minimum((middle * bins).astype(np.intp), bins - 1)
        mass, observed, predicted = (
            np.bincount(group, values)
            for values in (size, self.ranking.sums(self.cases), size * self.ranking.values)
        )
        used = mass > 0
        return {
            "predicted": predicted[used] / mass[used],
            "observed": observed[used] / mass[used],
            "share": mass[used] / mass.sum(),
        }

    def risk_distribution(self) -> CurveColumns:
        """Return the shares of the cases, and of the non-cases, in bins of the prediction.

        A score with few levels has a narrow bin at each.
        """
        values = self.ranking.values
        low, high = values[0], values[-1]
        edges = np.linspace(low, high, _RISK_BINS + 1)
        if len(values) <= _RISK_BINS:
            half = min(0.4 * np.diff(values).min(initial=np.inf), (high - low or 1) / 80)
            edges = np.add.outer(values, [-half, half]).ravel()
        sums = self.ranking.sums(np.array([self.cases, self.everyone - self.cases]))
        cases, others = (np.histogram(values, edges, weights=mass)[0] / mass.sum() for mass in sums)
        return {"low": edges[:-1], "high": edges[1:], "cases": cases, "others": others}

    def is_proper_distribution(self) -> bool:
        """Say whether no share of that distribution is negative, as far as a figure shows."""
        table = self.risk_distribution()
        return all(
            table[kind].min() >= -_BEYOND * table[kind].max() for kind in ("cases", "others")
        )

    def is_proper_roc(self, back: float) -> bool:
        """Say whether the ROC curve stays in range, and never falls by more than ``back``."""
        table = self.roc_curve()
        return all(
            np.abs(rate - 0.5).max() <= 0.5 + _BEYOND
            and (np.maximum.accumulate(rate) - rate).max() <= back
            for rate in (table["sensitivity"], 1 - table["specificity"])
        )

    def is_proper_calibration(self, bins: int) -> bool:
        """Say whether every group's prevalence lies from 0 to 1, as far as a figure shows."""
        observed = self.calibration_curve(bins)["observed"]
        margin = _BEYOND / 2 * min(observed.max(), 1.0)
        return bool(observed.min() >= -margin and observed.max() <= 1 + margin)


def curve_frame(
    findings: Findings,
    name: str,
    eta: Any,
    curve: Callable[[Masses], CurveColumns],
    is_proper: Callable[[Masses], bool],
) -> pd.DataFrame:
    """Stack one curve for each eta. If any would be impossible, all use the targeted masses."""
    contrasts, grid = _rows_of_one(findings, name), findings.estimates.eta
    study, estimator = contrasts[0].analysis.study, contrasts[0].analysis.estimator
    study.outcome.require_masses(name)
    if curve not in (Masses.roc_curve, Masses.risk_distribution):  # which a score has too
        study.require_probabilities("this curve")
    values = few_values(grid) if eta is None else read_eta(study, eta)
    ranking = Ranking(np.concatenate([c.analysis.study.prediction for c in contrasts]))
    is_signed = not estimator.keeps_range
    frames = []
    with computing():
        every = (Masses.at(contrasts, estimator, value, ranking) for value in values)
        switched = is_signed and not all(0 < m.prevalence < 1 and is_proper(m) for m in every)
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
            "This fit's negative masses would give a curve that leaves its range or turns back, "
            "so the curve uses the targeted estimator's masses.",
            "Use fit(estimator='targeted') for numbers that match it.",
            "targeted masses",
        )
    frame = pd.concat(frames, ignore_index=True)
    frame.attrs["ordinary"] = findings.model.is_ordinary
    frame.attrs["caveat"] = findings.caveat
    frame.attrs["targeted"] = estimator.targeted
    return frame


def _rows_of_one(findings: Findings, name: str) -> Sequence[Contrast]:
    contrasts = findings.rows(name)
    if len(contrasts[0].parts) > 1:
        raise NotAvailableError(
            f"{name} describes one prediction, not a difference. Call it on each of the results "
            "that were compared."
        )
    return contrasts


def calibration_of_numbers(findings: Findings, eta: Any, bins: int) -> pd.DataFrame:
    """Stack, for each eta, the mean of a count or a measurement in groups of the prediction.

    The outcome's total takes the place of the cases' mass.
    """
    contrasts, frames = _rows_of_one(findings, "A calibration curve"), []
    study, estimator = contrasts[0].analysis.study, contrasts[0].analysis.estimator
    values = few_values(findings.estimates.eta) if eta is None else read_eta(study, eta)
    ranking = Ranking(np.concatenate([c.analysis.study.prediction for c in contrasts]))
    with computing():
        for value in values:
            curve = Masses.at(contrasts, estimator, value, ranking).calibration_curve(bins)
            at_eta = (replace(c.analysis, eta=np.array([value]), anchors=None) for c in contrasts)
            mean = np.mean([analysis.outcome_mean(contrasts[0].item) for analysis in at_eta])
            frames.append(pd.DataFrame({"eta": value, "outcome_mean": mean} | curve))
    frame = pd.concat(frames, ignore_index=True)
    frame.attrs |= {"ordinary": findings.model.is_ordinary, "caveat": None, "targeted": False}
    return frame


def given_thresholds(thresholds: Any) -> Floats:
    """Read the thresholds that a user gave for a decision curve."""
    cuts = number_list("thresholds", thresholds)
    if cuts.min() < 0 or cuts.max() >= 1:
        raise InputError(
            "thresholds must lie from 0 to below 1 (not percentages); got "
            f"{show(cuts[(cuts < 0) | (cuts >= 1)])}."
        )
    return cuts


def read_thresholds(contrast: Contrast, thresholds: Any) -> Floats:
    """Read a decision curve's thresholds. By default they cover nearly all the predictions."""
    if thresholds is not None:
        return given_thresholds(thresholds)
    prediction = contrast.analysis.study.prediction[contrast.analysis.members(contrast.item)]
    top = float(np.clip(np.quantile(prediction, 0.99), 1e-4, 0.9))
    step = 10.0 ** np.floor(np.log10(top / 10))
    return (step * np.arange(1, np.ceil(top / step) + 1)).round(12)
