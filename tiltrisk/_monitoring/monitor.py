"""The public `monitor`, and its result."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, overload

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._common.arrays import Floats
from .._common.checks import finite_number, fraction
from .._common.notes import Notes, texts
from .._common.workers import computing
from .._display.canvas import Axes, Figure
from .._display.summaries import Printable, Summary, level, summary_of
from .._display.text_table import TextTable
from .._estimation.study import Study
from .._evidence.counting_once import require_new_outcomes
from .._evidence.distribution import (
    EtaDistribution,
    as_normal,
    evidence_of,
    in_patients_of,
    middle_range,
    require_distribution,
    review_reach,
)
from .._evidence.new_study import new_study
from .._evidence.past_periods import from_past_periods
from .._fit.requests import Errors, Method, Request, Tilts
from .._forecast.by_group import SubgroupForecasts
from .._forecast.forecasting import make_forecast
from .._forecast.recalibration import Recalibration, make_recalibration
from .._forecast.result import Forecast
from .._inputs.data_sets import Model, study_of, with_sets
from .._report.compose import forecast_report
from .._report.page import Report
from ..exceptions import InputError
from .alarm import ALARM_LEVEL, log_e_values
from .cells import Likelihood
from .change import caution_on_treatment
from .figure import draw_path
from .pages import Followed
from .path import TiltPath
from .series import PatientSeries, patients_among, read_series
from .walk import fit_walk

_MOST_PRINTED = 24  # periods
_MEASURES = {"observed_expected": "O/E", "net_benefit_gain": "gain"}


def monitor(
    self: Model,
    time: str | ArrayLike,
    *,
    every: str | None = None,
    threshold: float | None = None,
    prior: EtaDistribution | None = None,
    tolerance: float = 1.1,
) -> Monitor:
    """Follow a deployed model through time, and forecast its next period.

    The tilt takes a random step from each period to the next, so recent outcomes count most. The
    model must come from `from_prediction`, with an outcome. To update a monitor, run it again on
    the whole extract. This is not in the paper.

    Parameters
    ----------
    time : str or array_like
        When each prediction was made: dates, or ISO text such as "2024-01-31", with ``every``; or
        pandas periods or whole numbers, without it. A time with a zone keeps its own calendar day.
        Rows without a time are left out, with a warning. There may be at most 600 periods.
    every : {"week", "month", "quarter", "year"}, optional
        The length of a period. Weeks start on Monday.
    threshold : float, optional
        The risk from which you act. With it the monitor follows the gain in net benefit.
    prior : EtaDistribution, optional
        The distribution of the first period's tilt. By default it is `new_study`.
    tolerance : float, default 1.1
        The odds ratio of the outcome, truth against prediction, that is acceptable either way.

    Returns
    -------
    Monitor

    See Also
    --------
    learn_eta : Takes all outcomes as one sample, and assumes no change over time.

    Notes
    -----
    Events are recorded before non-events, so the outcomes of a pending period are not used. With
    ``Surv``, a period is pending while its chance of being followed to the horizon is under a half.
    Censor everyone at a common date of last follow-up, and not at each survivor's last visit. The
    latest periods are also pending if clearly fewer of their patients have an outcome. A 0 that
    means "not yet" cannot be seen: leave it blank.

    References
    ----------
    Ramdas, Grünwald, Vovk and Shafer. Game-theoretic statistics and safe anytime-valid inference.
    Statistical Science 2023;38:576-601.

    Examples
    --------
    >>> import tiltrisk
    >>> model = tiltrisk.TiltRisk.from_prediction(
    ...     "risk", tiltrisk.datasets.load_aids(), outcome="Surv(days, dead)", horizon=365
    ... )
    >>> print(model.monitor("diagnosed", every="quarter").alarm)
    1987Q3
    """
    _require_plain_patients(study_of(self))
    threshold = None if threshold is None else fraction("threshold", threshold)
    if not 1 <= finite_number("tolerance", tolerance) <= 10:
        raise InputError(
            f"tolerance is an odds ratio from 1 to 10, such as 1.1; got {tolerance:g}."
        )
    start = new_study(self) if prior is None else require_distribution("prior", prior)
    notes = Notes(note for note in study_of(self).notes if note.kind != "pilot")
    with computing(progress=None):
        series = read_series(self, time, every, notes)
        series.data.study.remark_on_certainties(notes)
        start = in_patients_of([series.data], start, notes, "prior")
        review_reach(start, 1.0, Notes(quiet=True))
        require_new_outcomes(evidence_of(start).records(), series.outcomes, series.data, notes)
        likelihood = Likelihood.of(series)
        path = TiltPath(series, likelihood, fit_walk(likelihood, as_normal(start)), threshold)
        return Monitor(self, path, start, float(tolerance), notes)


def _require_plain_patients(study: Study) -> None:
    facts = study.facts
    if facts.has_source:
        raise InputError(
            "monitor follows a prediction in your own patients, and takes no source. Build the "
            "model with TiltRisk.from_prediction(prediction, patients, outcome=...)."
        )
    if facts.survey is not None:
        raise InputError(
            "monitor takes each row as one independent patient, so it cannot allow for weights, "
            "strata or clusters. Build the model without them: keep one row for each person, and "
            "monitor each site apart, with from_prediction(subset=)."
        )
    if facts.imputation is not None:
        raise InputError(
            "monitor cannot use imputed data. Give from_prediction the risks that were shown in "
            "practice, as a column, or leave out the patients who had none."
        )


class Monitor(Printable):
    """A model's performance through time, from `TiltRisk.monitor`. It prints as a table.

    Attributes
    ----------
    periods : DataFrame
        By period: the patients ``n``; those with a recorded outcome, ``n_outcomes``; the ``events``
        and the ``expected`` events among the outcomes that are used; whether it is ``pending``; and
        the ``log_e_value``. These counts have no censoring weights, as `summary_frame` has.
    alarm : Period, int or None
        The first period in which the e-value reached 20. A model that stays within the tolerance
        raises an alarm with a chance of at most 5%, however long it is followed.
    step : float
        The learned standard deviation of eta's step from one period to the next.
    eta : EtaDistribution
        The next period's tilt, whose slope turns about the centre of all the rows.
    notes : tuple of str
        The remarks and warnings that stand below the summary.
    """

    def __init__(
        self, model: Model, path: TiltPath, prior: EtaDistribution, tolerance: float, notes: Notes
    ) -> None:
        series, self.step = path.series, path.walk.step
        log_e, is_excess = log_e_values(series, tolerance)
        self.periods = _table_of_periods(series, log_e)
        alarms = np.flatnonzero(log_e >= np.log(ALARM_LEVEL))
        place = int(alarms[0]) if len(alarms) else None
        self.alarm: Any = None if place is None else series.periods.index[place]
        self._found = Followed(path, place, bool(is_excess[place or 0]), tolerance)
        recent = patients_among(series.data, series.latest())
        self._recent = with_sets(model, [recent])
        self.eta = _next_tilt(self._found, prior, notes)
        self._recent_eta = in_patients_of([recent], self.eta, Notes(quiet=True))
        if self._found.pending:
            notes.add(self._found.pending, kind="pending")
        if place is not None and not self._found.is_excess:
            notes.keep(caution_on_treatment(path))
        self._notes, self.notes = tuple(notes), texts(notes)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return each period's measures, in its own patients and at its own tilt.

        Parameters
        ----------
        alpha : float, default 0.05
            The chance that a value lies outside its range.

        Returns
        -------
        DataFrame
            Columns ``period``, ``measure``, ``observed``, ``estimate``, ``lower`` and ``upper``.
            The measures are O/E and the calibration slope, and with a threshold the share flagged
            and the gain in net benefit. A pending period has no observed value that needs outcomes.
        """
        with computing():
            return self._found.path.frame(fraction("alpha", alpha))

    def summary(self, alpha: float = 0.05) -> Summary:
        """Tabulate O/E and any gain by period, with the alarm and the next period's tilt.

        Parameters
        ----------
        alpha
            As in `summary_frame`.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        found, model = self._found, study_of(self._recent).facts
        outcome = model.word("outcome", model.outcome)
        ratios = np.exp(middle_range(self.eta, fraction("alpha", alpha))[0])
        facts = [
            ("Prediction", model.word("prediction", model.prediction)),
            ("Outcome", f"{outcome} by {model.by_when}" if model.follow_up else outcome),
            ("Periods", f"{found.span}; {len(found.path.series.risk):,} patients"),
            ("Alarm", f"{found.on_alarm} The tolerance is an odds ratio of {found.tolerance:g}."),
            ("Step of eta", f"{self.step:.2g} (standard deviation, between periods)"),
            (
                "Next period",
                f"{found.next_period}: an odds ratio, truth against prediction, of "
                f"{ratios[0]:.2f} to {ratios[1]:.2f} ({level(alpha)} range)",
            ),
        ]
        legend = "The estimate for each period borrows from its neighbours."
        if found.path.threshold is not None:
            facts.insert(2, ("Threshold", f"{found.path.threshold:g}"))
            legend += " The gain is the net benefit beyond the better of treating all and none."
        if found.path.series.size > _MOST_PRINTED:
            legend += f" These are the last {_MOST_PRINTED} periods; summary_frame() has them all."
        title = "Performance of the prediction over time"
        return summary_of(title, facts, [self._grid(alpha)], [legend, *self._notes])

    def _grid(self, alpha: float) -> TextTable:
        frame, series = self.summary_frame(alpha), self._found.path.series
        periods = series.periods
        header = [periods.noun, "n"]
        rows = [
            [periods.name(at).split()[-1], f"{n:,.0f}"]
            for at, n in zip(periods.index, series.sums(), strict=True)
        ]
        for measure, own in frame.groupby("measure", sort=False):
            if measure not in _MEASURES:
                continue
            header += [f"{_MEASURES[measure]} seen", "estimate"]
            spec = ".2f" if measure == "observed_expected" else ".3f"
            numbers = own[["observed", "estimate", "lower", "upper"]].to_numpy()
            for row, is_pending, (seen, *ends) in zip(
                rows, series.is_pending, numbers, strict=True
            ):
                row.append("pending" if is_pending else "" if np.isnan(seen) else f"{seen:{spec}}")
                row.append(
                    "" if np.isnan(ends[0]) else "{:{s}} ({:{s}}, {:{s}})".format(*ends, s=spec)
                )
        return TextTable(header, rows[-_MOST_PRINTED:], label=0)

    def plot(self, ax: Axes | Sequence[Axes] | None = None, *, alpha: float = 0.05) -> Figure:
        """Draw O/E and any gain over time, with the observed points, pending periods and the alarm.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; two of them with a threshold.
        alpha
            As in `summary_frame`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        with computing():
            return draw_path(self._found.path, self._found.alarm, fraction("alpha", alpha), ax)

    @overload
    def forecast(
        self, *, measures: Sequence[str] | None = None, n: float | None = None, by: None = None
    ) -> Forecast: ...

    @overload
    def forecast(
        self, *, measures: Sequence[str] | None = None, n: float | None = None, by: str | ArrayLike
    ) -> SubgroupForecasts: ...

    def forecast(
        self,
        *,
        measures: Sequence[str] | None = None,
        n: float | None = None,
        by: str | ArrayLike | None = None,
    ) -> Forecast | SubgroupForecasts:
        """Forecast the next period, in the patients of as few of the latest periods as hold 500.

        Parameters
        ----------
        measures, n, by
            As in `TiltRisk.forecast`. The threshold is the monitor's.

        Returns
        -------
        Forecast, or with ``by`` SubgroupForecasts
        """
        request = Request(Tilts(), Method(), Errors(cov_type="auto"), self._found.path.threshold)
        with computing(progress=None):
            return make_forecast(self._recent, self._recent_eta, request, measures, n, by)

    def recalibrate(self) -> Recalibration:
        """Find the intercept and the slope that calibrate the prediction for the next period.

        Once the new risks are in use, start a new monitor from that date, with
        ``from_prediction(subset=)``.

        Returns
        -------
        Recalibration
        """
        with computing(progress=None):
            return make_recalibration(self._recent, self._recent_eta, Method())

    def report(
        self,
        *,
        title: str = "Monitoring of a prediction",
        limits: Mapping[str, float] | None = None,
    ) -> Report:
        """Write up the monitor as one HTML page, which opens with keep, recalibrate or stop.

        Parameters
        ----------
        title, limits
            As in `TiltRisk.report`.

        Returns
        -------
        Report
        """
        threshold = self._found.path.threshold
        return forecast_report(
            self._recent, self._recent_eta, threshold, limits, title, self._found.pages
        )


def _table_of_periods(series: PatientSeries, log_e_values: Floats) -> pd.DataFrame:
    columns = {
        "n": series.sums().astype(int),
        "n_outcomes": series.sums(series.is_known).astype(int),
        "events": series.sums(series.y).astype(int),
        "expected": series.sums(series.risk * (series.weights > 0)),
        "pending": series.is_pending.copy(),
        "log_e_value": log_e_values,
    }
    return pd.DataFrame(columns, series.periods.index)


def _next_tilt(found: Followed, prior: EtaDistribution, notes: Notes) -> EtaDistribution:
    """Return the next period's distribution, with the record of its evidence."""
    series, walk = found.path.series, found.path.walk
    recent = series.latest()
    would_lower = found.path.risks_at(walk.means[-1], recent).mean() < series.risk[recent].mean()
    return from_past_periods(
        (walk.means[-1], walk.covariances[-1]),
        prior,
        series.outcomes,
        series.data,
        notes,
        periods=found.span,
        next_period=found.next_period,
        step=walk.step,
        caution=caution_on_treatment(found.path) if would_lower else None,
    )
