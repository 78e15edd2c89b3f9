"""A prediction whose intercept and slope suit the target."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special
from scipy.special import logit

from ..._common.arrays import Floats, expit
from ..._common.checks import Seed
from ..._common.notes import REMEDY, Notes, texts
from ..._common.workers import computing
from ..._display.summaries import Printable, Summary, summary_of
from ..._display.text_table import TextTable
from ..._estimation.quantities import Quantity
from ..._inputs.gathering import Model, Recipe, recipe_of
from ..._uncertainty.analysis import Analysis
from ..._working_models.regressors import Regressors
from ..._working_models.solver import Problem, minimise
from ...exceptions import EstimationError, InputError
from ..distribution import EtaDistribution, as_distribution, in_words
from ..fit.requests import TARGETED, Request
from .mixture import TiltedFits


def recalibrate(
    self: Model,
    eta: float | EtaDistribution = 0,
    *,
    estimator: str = TARGETED,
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
    request, study = Request.read(locals(), eta=None), self._sets[0].study
    study.require_target_rows("recalibrate")
    with computing(progress=None):
        fits = TiltedFits(self._sets, ["prevalence"], request, as_distribution(eta), quiet=True)
        if not fits.fitting.estimator.regression:
            raise InputError("recalibrate needs an outcome model. Use estimator='targeted'.")

        def totals(analysis: Analysis) -> list[Floats]:
            own = analysis.study
            among_cases = Quantity(own.response.base, own.predicted_log_odds("Recalibration"))
            cases, weighted = analysis.population.totals([own.response, among_cases])
            return [logit(analysis.population.mean), weighted / cases]

        odds, among_cases = (fits.at_points(each, "prevalence") for each in fits.on_grid(totals))
        populations = (each.analysis.population for each in fits.findings["prevalence"].contrasts)
        rows = np.hstack([[p.whole_masses()[0], logit(p.study.prediction)] for p in populations])
        mass, log_odds = rows[:1], rows[1]
        if np.ptp(log_odds[mass[0] > 0]) == 0:
            raise InputError(
                "The prediction never varies in the target, so it has no slope to recalibrate."
            )
        linear = mass.sum() * np.mean(expit(odds) * [np.ones_like(odds), among_cases], axis=1)
        line = Regressors(np.column_stack([np.ones_like(log_odds), log_odds]))
        coef = minimise(Problem("logistic", line, mass, linear[None]), np.array([[0, 1.0]])).coef[0]
        if not coef[1] > 0:
            raise EstimationError(
                "At this tilt the risk does not rise with the prediction, so recalibration would "
                "reverse it. Check the prediction, and the slope of eta."
            )
        notes = Notes()  # less those about intervals, of which a recalibration has none
        notes.keep(
            *(
                replace(note, advice=note.advice.replace(REMEDY, "").strip())
                for note in fits.notes
                if note.kind != "small error"
            )
        )
    return Recalibration(coef, _old_risk(recipe_of(self)), fits, notes)


def _old_risk(recipe: Recipe) -> str:
    """Return the prediction as an equation writes it."""
    given = recipe.options.scoring.prediction
    if not isinstance(given, str):
        return "risk"
    is_plain = given not in recipe.tables[0] or given.isidentifier()
    return " ".join(given.split()) if is_plain else f"`{given}`"


class Recalibration(Printable):
    """The new risk expit(a + b logit h), from `TiltRisk.recalibrate`. Call it on old risks.

    Attributes
    ----------
    intercept, slope : float
        a and b.
    equation : str
        The new risk, for ``prediction=``. If the old one was no column or equation, it is called
        ``risk`` there.
    notes : tuple of str
        The remarks and warnings that stand below the summary.
    """

    def __init__(self, coef: Floats, old: str, fits: TiltedFits, notes: Notes) -> None:
        self.intercept, self.slope = coef.tolist()
        self.equation = f"expit({self.intercept:.8g} + {self.slope:.8g} * logit({old}))"
        self.notes, self._basis = texts(notes), in_words(fits.eta, fits.gap)

    def __call__(self, risk: ArrayLike) -> Any:
        """Return the new risks, as a number, an array or a Series like the old."""
        if np.ndim(risk) > 1 or np.any(np.abs(np.asarray(risk, dtype=float) - 0.5) > 0.5):
            raise InputError(
                "A recalibration takes old risks, from 0 to 1. As prediction=, pass its .equation."
            )
        return special.expit(self.intercept + self.slope * logit(risk))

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
            f"{self._basis}"
        )
        return summary_of(
            "The prediction, recalibrated for the target", facts, [grid], [basis, *self.notes]
        )
