"""A prediction whose intercept and slope suit the target."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, overload

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special
from scipy.special import logit

from .._common.arrays import Bools, Floats, expit
from .._common.cached import share_with
from .._common.checks import Seed, seed_from
from .._common.notes import Note, Notes, texts, without_intervals
from .._common.phrases import Phrase
from .._common.workers import computing
from .._data import text
from .._display.summaries import Printable, Summary, summary_of
from .._display.text_table import TextTable
from .._estimation.quantities import Quantity
from .._evidence.distribution import EtaDistribution, as_distribution, evidence_of
from .._fit.requests import Errors, Method, Request, Tilts
from .._fit.storage import save_record
from .._formula.expressions import Scope, read_option
from .._formula.tokens import spell, tokenise
from .._inputs.data_sets import Model, Recipe, recipe_of, sets_of, study_of
from .._inputs.preparing import DataSet
from .._uncertainty.analysis import Analysis
from .._working_models.regressors import Regressors
from .._working_models.solver import Problem, minimise
from ..exceptions import EstimationError, InputError, NotAvailableError
from .by_group import SubgroupForecasts
from .forecasting import make_forecast
from .result import Forecast
from .tilted_sets import TiltedSets
from .workload import MOST_LEVELS

_USUAL_RISKS = np.array([0.01, 0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 0.9])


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

    The two coefficients come from a logistic regression on logit h, from the case masses averaged
    over the tilt.

    Parameters
    ----------
    eta : float or EtaDistribution, default 0
        Best from `learn_eta`. With 0, only the case mix and the source's outcomes inform it.
    estimator, trim, n_folds, rng
        As in `forecast`.

    Returns
    -------
    Recalibration

    See Also
    --------
    learn_eta : A distribution of the tilt from the target's own outcomes.

    References
    ----------
    Steyerberg and others. Validation and updating of predictive logistic regression models.
    Statistics in Medicine 2004;23:2567-2586.
    """
    method = Method(estimator=estimator, trim=trim, n_folds=n_folds, seed=seed_from(rng))
    with computing(progress=None):
        return make_recalibration(self, as_distribution(eta), method)


def make_recalibration(
    model: Model, distribution: EtaDistribution, method: Method
) -> Recalibration:
    """Return the line that calibrates a model's prediction, averaged over a distribution."""
    study = study_of(model)
    method = method.for_distribution(study, "auto")
    study.require_target_rows("recalibrate")
    prepare = None
    if method.name(study) == "conditional-loss":
        prepare = partial(_with_learner_as_given, method)
    request = Request(Tilts(), method, Errors(), None)
    fits = TiltedSets(model, ["prevalence"], request, distribution, True, prepare)
    if not fits.fitting.estimator.regression:
        raise InputError("recalibrate needs an outcome model. Use estimator='targeted'.")
    intercept, slope = _calibration_line(fits)
    notes = Notes(note for note in fits.notes if note in study.notes)  # raised before
    notes.keep(*without_intervals(fits.notes), *evidence_of(distribution).remarks_on_line())
    scores = table_of_scores(sets_of(model)[0], recipe_of(model))
    old = _old_risk(sets_of(model)[0], recipe_of(model), notes)
    line = _Line(intercept, slope, study.risk_limits or (0, 1))
    record = RecalibrationRecord(line, old, scores, fits.in_words, tuple(notes))
    return Recalibration(record, _Origin(model, distribution, method))


class _Line(NamedTuple):
    """The new log odds in the old, and the limits that stand for old risks of 0 and 1."""

    intercept: float
    slope: float
    limits: tuple[float, float]

    def __call__(self, risks: Floats) -> Floats:
        return special.expit(self.intercept + self.slope * logit(np.clip(risks, *self.limits)))


class _Origin(NamedTuple):
    """What a recalibration was made from, and its forecast needs again."""

    model: Model
    eta: EtaDistribution
    method: Method


class Scores(NamedTuple):
    """The levels of a points score: the name of its column, and each level's points and risk."""

    name: str | None
    points: list[str]
    risks: Floats

    def rule(self, flagged: Bools) -> str:
        """Write the rule in points that flags the marked levels."""
        if flagged.all() or not flagged.any():
            return "everyone" if flagged.any() else "nobody"
        chosen, others = (
            [p for p, f in zip(self.points, flagged, strict=True) if f == side]
            for side in (True, False)
        )
        inside, outside = (
            [float(end) for end in re.split(", | to ", ", ".join(own)) if end != "blank"]
            for own in (chosen, others)
        )
        if min(inside, default=-np.inf) > max(outside, default=np.inf):
            return f"{min(inside):g} or more"
        if max(inside, default=np.inf) < min(outside, default=-np.inf):
            return f"{max(inside):g} or less"
        return ", ".join(chosen)


class RecalibrationRecord(NamedTuple):
    """What is saved of a recalibration. ``old`` is the old prediction, as an equation writes it."""

    line: _Line
    old: str
    scores: Scores | None
    distribution_in_words: Phrase
    notes: tuple[Note, ...]


def table_of_scores(data: DataSet, recipe: Recipe) -> Scores | None:
    """Return a points score's table of risks, as far as these patients show it."""
    (study, records), given = data, recipe.options.scoring.prediction
    if len(np.unique(study.prediction[:10_000])) > MOST_LEVELS:
        return None
    risks, levels = np.unique(study.prediction, return_inverse=True)
    if len(risks) > MOST_LEVELS:
        return None
    inputs = {}
    if isinstance(given, str) and given not in records.table:
        equation = read_option("prediction", given, Scope(records.table.unread(), recipe.names))
        inputs = {column.name: column for column in equation.columns}
    if len(inputs) != 1 or next(iter(inputs.values())).kind != "numbers":
        return Scores(None, [], risks)
    [(name, column)] = inputs.items()
    of_point = pd.Series(levels, column.values.to_numpy()[records.rows]).groupby(level=0).first()
    # A range stands only for neighbouring scores. Two scores far apart may share a risk too.
    points: list[list[str]] = [[] for _ in risks]
    for _, run in of_point.groupby((of_point != of_point.shift()).cumsum().to_numpy()):
        ends = dict.fromkeys(map(text.label, run.index[[0, -1]]))
        points[run.iloc[0]].append(" to ".join(ends))
    return Scores(name, [", ".join(each) or "blank" for each in points], risks)


def _rescored(line: _Line, equation: str, loss: Any, data: DataSet) -> DataSet:
    """Return a data set that scores the new risks. Its true log odds stay as they were."""
    study, risks = data.study, line(data.study.prediction)
    labels = study.facts.labels | {"prediction": "the recalibrated model"}
    rescored = replace(
        study,
        prediction=risks,
        loss=study.outcome.loss(loss or study.outcome.default_loss, risks),
        facts=replace(study.facts, prediction=equation, labels=labels),
        notes=tuple(note for note in study.notes if note.kind != "spread"),  # of the old risks
        tilted_along=study.predicted_log_odds("Recalibration"),
    )
    share_with(study, rescored, "smoothing")
    return data._replace(study=rescored)


def _with_learner_as_given(method: Method, data: DataSet) -> DataSet:
    """Fix any learner's log odds. A recalibration has no interval, so their error is not needed."""
    if data.study.outcome_model.learner is None:
        return data
    log_odds = method.start(data.study)[0].log_odds
    return data._replace(study=data.study.given(log_odds))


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
    """Return the given risks as floats, with NaN for a missing risk."""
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

    def __init__(self, record: RecalibrationRecord, origin: _Origin | None) -> None:
        self._record, self._origin = record, origin
        line, old, self._scores, self._in_words, notes = record
        self._line = line
        self.intercept, self.slope, (low, high) = line
        if low > 0:
            old = f"pmax({old}, {low:.8g})"
        if high < 1:
            old = f"pmin({old}, {high!r})"
        self.equation = f"expit({self.intercept:.8g} + {self.slope:.8g} * logit({old}))"
        self._notes, self.notes = tuple(notes), texts(notes)

    def __getstate__(self) -> dict[str, Any]:
        # A pickle of it is for scoring other people, and must not carry these patients along.
        return self.__dict__ | {"_origin": None}

    def __copy__(self) -> Recalibration:
        # Without this, copying would go through __getstate__, and lose the forecast.
        duplicate = type(self).__new__(type(self))
        duplicate.__dict__.update(self.__dict__)
        return duplicate

    def __deepcopy__(self, memo: dict[int, Any]) -> Recalibration:
        return self.__copy__()  # nothing in it is ever changed, so the parts can be shared

    def __call__(self, risk: ArrayLike) -> Any:
        """Return the new risks, as a number, an array or a Series like the old."""
        new = self._line(_as_risks(risk))
        return pd.Series(new, risk.index, name=risk.name) if isinstance(risk, pd.Series) else new

    @overload
    def forecast(
        self,
        *,
        measures: Sequence[str] | None = None,
        threshold: float | None = None,
        n: float | None = None,
        by: None = None,
    ) -> Forecast: ...

    @overload
    def forecast(
        self,
        *,
        measures: Sequence[str] | None = None,
        threshold: float | None = None,
        n: float | None = None,
        by: str | ArrayLike,
    ) -> SubgroupForecasts: ...

    def forecast(
        self,
        *,
        measures: Sequence[str] | None = None,
        threshold: float | None = None,
        n: float | None = None,
        by: str | ArrayLike | None = None,
    ) -> Forecast | SubgroupForecasts:
        """Forecast the new risks' performance, on the same evidence and with the same estimator.

        Nothing is learned again. At a threshold the new risks flag other people, so their net
        benefit differs. A saved or pickled one holds no patients, and so has no forecast. The
        errors are those of ``cov_type="auto"``, also in a report that names another.

        Parameters
        ----------
        measures, threshold, n, by
            As in `TiltRisk.forecast`.

        Returns
        -------
        Forecast, or with ``by`` SubgroupForecasts
        """
        origin, prepare = rescoring(self)
        request = Request(Tilts(), origin.method, Errors(cov_type="auto"), threshold)
        with computing(progress=None):
            return make_forecast(origin.model, origin.eta, request, measures, n, by, prepare)

    def summary_frame(self) -> pd.DataFrame:
        """Return the old and new risks, at usual values or at each level of a points score.

        Returns
        -------
        DataFrame
            Columns ``old_risk`` and ``new_risk``, after the ``points`` of any score.
        """
        scores = self._scores
        old = _USUAL_RISKS if scores is None else scores.risks
        points = {} if scores is None or scores.name is None else {"points": scores.points}
        return pd.DataFrame(points | {"old_risk": old, "new_risk": self(old)})

    def summary(self) -> Summary:
        """Give the new equation, and tabulate the old risks beside the new ones.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        grid, scores = _usual_risks(self), self._scores
        if scores is not None:
            pairs = zip(scores.risks, self(scores.risks), strict=True)
            grid = TextTable(["old risk", "new risk"], [[*map(risk_in_percent, p)] for p in pairs])
        if scores is not None and scores.name is not None:
            rows = [[points, *row] for points, row in zip(scores.points, grid.rows, strict=True)]
            grid = TextTable([scores.name, *grid.header], rows, label=0)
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
            "The prediction, recalibrated for the target", facts, [grid], [basis, *self._notes]
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the recalibration as JSON, with no patient rows.

        The loaded one gives the same risks, equation and summary. It has no `forecast`.

        Parameters
        ----------
        path : str or path
            Where to write. `tiltrisk.load_results` reads it back. A failure leaves any earlier
            file whole.
        """
        save_record("recalibration", self._record, path)


def _usual_risks(new: Recalibration) -> TextTable:
    return TextTable(
        ["old risk", *(f"{risk:.0%}" for risk in _USUAL_RISKS)],
        [["new risk", *(f"{risk:.1%}" for risk in new(_USUAL_RISKS))]],
        label=0,
    )


def risk_in_percent(risk: float) -> str:
    """Write a risk as a percentage, for a table of old and new risks."""
    return f"{risk:.1%}" if risk >= 0.00995 else f"{100 * risk:.2g}%"


def scores_of(new: Recalibration) -> Scores | None:
    """Return the table of the points score that was recalibrated, if it was one."""
    return new._scores  # noqa: SLF001


def rescoring(new: Recalibration) -> tuple[_Origin, Callable[[DataSet], DataSet]]:
    """Return what a recalibration was made from, and what makes a data set score its risks."""
    origin, line = new._origin, new._line  # noqa: SLF001
    if origin is None:
        raise NotAvailableError(
            "A saved or pickled recalibration holds no patients, so it has no forecast. Call "
            "recalibrate() again on the model."
        )
    loss = recipe_of(origin.model).options.scoring.loss
    return origin, partial(_rescored, line, new.equation, loss)
