"""A prediction whose intercept and slope suit the target."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special
from scipy.special import logit

from .._common.arrays import Floats, expit
from .._common.checks import Seed, seed_from
from .._common.notes import Notes, texts, without_intervals
from .._common.workers import computing
from .._display.summaries import Printable, Summary, summary_of
from .._display.text_table import TextTable
from .._estimation.quantities import Quantity
from .._evidence.distribution import EtaDistribution, as_distribution, evidence_of
from .._fit.requests import Errors, Method, Request, Tilts
from .._formula.tokens import spell, tokenise
from .._inputs.data_sets import Model, Recipe, recipe_of, sets_of, study_of
from .._inputs.preparing import DataSet
from .._uncertainty.analysis import Analysis
from .._working_models.given import GivenFit
from .._working_models.regressors import Regressors
from .._working_models.solver import Problem, minimise
from ..exceptions import EstimationError, InputError
from .tilted_sets import TiltedSets


def recalibrate(
    self: Model,
    eta: float | EtaDistribution = 0,
    *,
    estimator: str | None = None,
    trim: float | None = None,
    n_folds: int = 5,
    rng: Seed = 0,
) -> Recalibration:
    """Find the intercept and the slope that calibrate the prediction in the target.

    They are those of a logistic regression on logit h, from the case masses averaged over the tilt.

    Parameters
    ----------
    eta : float or EtaDistribution, default 0
        Best from `learn_eta`. With 0, only the case mix and the source's outcomes inform it.
    estimator, trim, n_folds, rng
        As in `forecast`.

    Returns
    -------
    Recalibration
    """
    method = Method(estimator=estimator, trim=trim, n_folds=n_folds, seed=seed_from(rng))
    study, distribution = study_of(self), as_distribution(eta)
    method = method.for_distribution(study, "auto")
    study.require_target_rows("recalibrate")
    with computing(progress=None):
        prepare = None
        if method.name(study) == "conditional-loss":
            prepare = partial(_with_learner_as_given, method)
        request = Request(Tilts(), method, Errors(), None)
        fits = TiltedSets(self, ["prevalence"], request, distribution, True, prepare)
        if not fits.fitting.estimator.regression:
            raise InputError("recalibrate needs an outcome model. Use estimator='targeted'.")
        intercept, slope = _calibration_line(fits)
        notes = Notes(note for note in fits.notes if note in study.notes)  # raised before
        notes.keep(*without_intervals(fits.notes), *evidence_of(distribution).remarks_on_line())
    old = _old_risk(sets_of(self)[0], recipe_of(self), notes)
    return Recalibration(intercept, slope, old, study.risk_limits or (0, 1), fits, notes)


def _with_learner_as_given(method: Method, data: DataSet) -> DataSet:
    """Fix any learner's log odds. A recalibration has no interval, so their error is not needed."""
    if data.study.outcome_model.learner is None:
        return data
    log_odds = method.start(data.study)[0].log_odds
    return data._replace(study=data.study.given(GivenFit(log_odds)))


def _calibration_line(fits: TiltedSets) -> tuple[float, float]:
    """Regress the case masses, averaged over the tilt, on logit h.

    The regression reads the cases only through their number and their total of logit h.
    """

    def summaries(analysis: Analysis) -> list[Floats]:
        """Return the logit of the prevalence, and the cases' mean of logit h."""
        study, population = analysis.study, analysis.population
        among_cases = Quantity(study.response.base, study.predicted_log_odds("Recalibration"))
        cases, total = population.totals([study.response, among_cases])
        return [logit(population.mean), total / cases]

    log_odds, case_mean = (
        fits.grid.at_points(v, "prevalence") for v in fits.on_grid(fits.for_grid(), summaries)
    )
    populations = [analysis.population for analysis in fits.for_grid().analyses()]
    mass = np.hstack([population.whole_masses()[0] for population in populations])
    logit_h = np.hstack([each.study.predicted_log_odds("Recalibration") for each in populations])
    if np.ptp(logit_h[mass > 0]) == 0:
        raise InputError(
            "The prediction never varies in the target, so it has no slope to recalibrate."
        )
    prevalence = expit(log_odds)
    case_totals = mass.sum() * np.array([prevalence.mean(), (prevalence * case_mean).mean()])
    line = Regressors(np.column_stack([np.ones_like(logit_h), logit_h]))
    problem = Problem("logistic", line, mass[None], case_totals[None])
    intercept, slope = minimise(problem, np.array([[0, 1.0]])).coef[0].tolist()
    if not slope > 0:
        raise EstimationError(
            "At this tilt the risk does not rise with the prediction, so recalibration would "
            "reverse it. Check the prediction, and the slope of eta."
        )
    return intercept, slope


def _old_risk(data: DataSet, recipe: Recipe, notes: Notes) -> str:
    """Return the prediction as an equation writes it.

    A model, a function or an array has no name. It gets one that no other column has, so that the
    equation cannot read another model's risks.
    """
    given, (study, records) = recipe.options.scoring.prediction, data
    if isinstance(given, str):
        is_plain = given not in records.table or given.isidentifier()
        if not is_plain:
            return f"`{given}`"
        return given if given in records.table else spell(tokenise(given, "prediction"))
    name = "risk"
    while name in records.table:
        values = records.values(name)
        if values.dtype.kind == "f" and np.allclose(values, study.prediction, rtol=1e-9, atol=0):
            return name
        name = f"old_{name}"
    notes.add(
        f"In the equation, {name!r} stands for the old prediction ({study.facts.prediction}).",
        "Make that a column of this name, or call the recalibration on the old risks.",
    )
    return name


def _as_risks(risk: Any) -> Floats:
    """Return some risks as floats, with NaN for those that are missing."""
    try:
        values = np.asarray(risk)
        if values.dtype == object:
            values = np.where(pd.isna(values), np.nan, values)
        values = values.astype(float)
    except (TypeError, ValueError):
        values = np.array(np.inf)
    if values.ndim > 1 or np.any(np.abs(values - 0.5) > 0.5):
        raise InputError(
            "A recalibration takes old risks, as numbers from 0 to 1. As "
            "from_formula(prediction=), pass its .equation."
        )
    return values


class Recalibration(Printable):
    """The new risk expit(a + b logit h), from `TiltRisk.recalibrate`. Call it on old risks.

    Attributes
    ----------
    intercept, slope : float
        a and b.
    equation : str
        The new risk, for ``prediction=``. If the old one was no column or equation, it is called
        ``risk`` there, or ``old_risk`` if the data have another ``risk``.
    notes : tuple of str
        The remarks and warnings that stand below the summary.
    """

    def __init__(
        self,
        intercept: float,
        slope: float,
        old: str,
        limits: tuple[float, float],
        fits: TiltedSets,
        notes: Notes,
    ) -> None:
        self.intercept, self.slope, self._limits = intercept, slope, limits
        if limits[0] > 0:
            old = f"pmax({old}, {limits[0]:.8g})"
        if limits[1] < 1:
            old = f"pmin({old}, {limits[1]!r})"
        self.equation = f"expit({intercept:.8g} + {slope:.8g} * logit({old}))"
        self.notes, self._in_words = texts(notes), fits.in_words

    def __call__(self, risk: ArrayLike) -> Any:
        """Return the new risks, as a number, an array or a Series like the old."""
        old = _as_risks(risk)
        new = special.expit(self.intercept + self.slope * logit(np.clip(old, *self._limits)))
        return pd.Series(new, risk.index, name=risk.name) if isinstance(risk, pd.Series) else new

    def summary(self) -> Summary:
        """Give the equation, and what it makes of some risks.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        old = np.array([0.01, 0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 0.9])
        grid = TextTable(
            ["old risk", *(f"{r:.0%}" for r in old)],
            [["new risk", *(f"{r:.1%}" for r in self(old))]],
            label=0,
        )
        facts = [
            ("Intercept", f"{self.intercept:.3f}"),
            ("Slope", f"{self.slope:.3f}"),
            ("Prediction", self.equation),
        ]
        basis = (
            "The order of the risks stays. They are only as good as the distribution of eta. "
            f"{self._in_words}"
        )
        return summary_of(
            "The prediction, recalibrated for the target", facts, [grid], [basis, *self.notes]
        )
