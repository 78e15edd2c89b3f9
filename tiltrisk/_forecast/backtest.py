"""Each of the source's sites as the target of the others."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._common.arrays import Floats
from .._common.checks import Seed, count, fraction, seed_from, workers
from .._common.notes import Notes, texts
from .._common.phrases import phrase
from .._common.workers import computing, run_each
from .._diagnostics.overlap import effective_size
from .._display.canvas import Axes, Figure, finish_panels, forest, panels_for
from .._display.summaries import Summary, brief, in_sentence, level, listed, summary_of
from .._display.text_table import TextTable
from .._estimation.baselines import SOURCE
from .._estimation.estimating import population_at
from .._estimation.estimators import ESTIMATORS, UNTRANSPORTED
from .._estimation.facts import ModelFacts
from .._estimation.fitted import WorkingModels
from .._estimation.outcomes import CensoredOutcome
from .._estimation.study import Study, UndefinedMeasure
from .._evidence.distribution import EtaDistribution, in_words, require_distribution, review_reach
from .._evidence.site_tilts import fit_sites, read_sites
from .._fit.findings import Result
from .._fit.requests import DEFAULT_N_BOOT, Errors, Method, Request, Tilts
from .._fit.subgroups import Grouping
from .._formula.expressions import caller_names
from .._inputs.data_sets import Model, rebuild, recipe_of, sets_of, study_of, with_sets
from .._inputs.preparing import DataSet
from .._measures.catalogue import MEASURES, read_threshold
from ..exceptions import EstimationError, InputError
from .forecasting import forecast_measures
from .result import Forecast, ForecastRecord
from .tilted_fits import TiltedFits
from .tilted_sets import TiltedSets


def backtest(
    self: Model,
    column: str | ArrayLike,
    *,
    eta: EtaDistribution | None = None,
    measures: Sequence[str] | None = None,
    threshold: float | None = None,
    estimator: str | None = None,
    cov_type: str = "auto",
    n_boot: int = DEFAULT_N_BOOT,
    trim: float | None = None,
    n_folds: int = 5,
    rng: Seed = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Backtest:
    """Forecast each of the source's sites from the others, and see whether the forecast held.

    Nothing of a site's outcomes enters its forecast: the model is built, and imputed, again without
    them. The forecast is for a validation of the site's size and censoring, with no ``eta_offset``.

    Parameters
    ----------
    column : str or array_like
        The site of each source row, as in `benchmark_sites`.
    eta : EtaDistribution, optional
        To use for every site. By default each has the distribution of the other sites.
    measures, threshold, estimator, cov_type, n_boot, trim, n_folds, rng, progress
        As in `forecast`.
    n_jobs : int, optional
        The number of joblib workers among which the sites are shared.

    Returns
    -------
    Backtest

    See Also
    --------
    forecast : The forecast that is tested.
    benchmark_sites : The sites' own tilts.

    References
    ----------
    Royston, Parmar and Sylvester. Construction and validation of a prognostic model across several
    studies. Statistics in Medicine 2004;23:907-926.
    """
    method = Method(estimator=estimator, trim=trim, n_folds=n_folds, seed=seed_from(rng))
    errors = Errors(cov_type=cov_type, n_boot=n_boot, n_jobs=n_jobs)
    request = Request(Tilts(), method.for_distribution(study_of(self), cov_type), errors, threshold)
    names = forecast_measures(measures, threshold)
    given = None if eta is None else require_distribution("eta", eta)
    with computing(progress):
        return make_backtest(self, column, given, names, request)


def make_backtest(
    model: Model, column: Any, given: EtaDistribution | None, names: list[str], request: Request
) -> Backtest:
    """Forecast the measures in each site, from a given distribution or from the other sites."""
    study, notes, threshold = study_of(model), Notes(), request.threshold
    sites = read_sites(column, sets_of(model), caller_names(), notes)
    _check(model, sites, given, names, request, notes)
    forecasts = _forecast_each(model, sites, given, names, request)
    tested = {}
    for (site, key), made in zip(sites.levels.items(), forecasts, strict=True):
        if isinstance(made, Forecast):
            tested[key] = made, _observed(sets_of(model), sites, site, names, threshold)
    _review_failures(dict(zip(sites.levels, forecasts, strict=True)), notes)
    return Backtest(study.facts.word(sites.name), tested, study.facts, given, notes)


def _check(
    model: Model,
    sites: Grouping,
    eta: EtaDistribution | None,
    names: list[str],
    request: Request,
    notes: Notes,
) -> None:
    """Refuse what would fail in every site, and say what the backtest leaves out."""
    study, options = study_of(model), recipe_of(model).options
    if options.scoring.prediction is None:
        raise InputError(
            "backtest needs a given prediction: this one was fitted to the sites' own outcomes. "
            "Pass from_formula(prediction=)."
        )
    if len(sites.levels) < (3 if eta is None else 2):
        least = "3, or 2 with an eta of your own" if eta is None else "2"
        raise InputError(
            f"{sites.name!r} has {count(len(sites.levels), 'site')}, and a backtest needs at "
            f"least {least}."
        )
    sides = [] if request.threshold is None else ["net_benefit"]
    read_threshold(study, names + sides, request.threshold)
    method = request.method
    method.require_trim_of(ESTIMATORS[method.estimator or method.default], study)
    if eta is not None:
        review_reach(eta, study.outcome.tilt_scale, notes)
    if options.scoring.eta_offset is not None:
        notes.warn(
            phrase(
                "The offset of {eta} describes the target and not the source's sites, so the "
                "backtest leaves it out and does not test it."
            ),
            "To backtest without this warning, call from_formula without eta_offset.",
        )
    if options.samples.strata is not None:
        notes.add(
            "The backtest keeps any weights and clusters, but its errors ignore the strata.",
            kind="option",
        )


def _forecast_each(
    model: Model, sites: Grouping, eta: EtaDistribution | None, names: list[str], request: Request
) -> list[Forecast | str]:
    """Share the sites among the workers, each of which then runs its replicates alone."""
    study, records = sets_of(model)[0]
    codes = np.full(records.table.n_rows, np.nan)
    for k, members in enumerate(sites.members[0].values()):
        codes[records.rows[study.source_rows][members]] = k
    alone = replace(request, errors=replace(request.errors, n_jobs=1))
    work = partial(_forecast_site, model, codes, eta, names, alone)
    return run_each(work, range(len(sites.levels)), workers(request.errors.n_jobs), "Sites")


def _review_failures(forecasts: dict[str, Forecast | str], notes: Notes) -> None:
    reasons = {site: made for site, made in forecasts.items() if isinstance(made, str)}
    if len(reasons) == len(forecasts):
        raise EstimationError(f"No site has a forecast. {next(iter(reasons.values()))}")
    for site, reason in reasons.items():
        notes.warn(f"{site} has no forecast, and is left out.", reason, "left out")


def _forecast_site(
    model: Model,
    codes: Floats,
    eta: EtaDistribution | None,
    names: list[str],
    request: Request,
    k: int,
) -> Forecast | str:
    """Return the forecast of site k, or why it has none. ``codes`` give each row's site."""
    (study, records), quiet = sets_of(model)[0], Notes(quiet=True)
    try:
        sets = rebuild(model, ~np.isnan(codes), codes == k, apart=True)
        if eta is None:
            others = read_sites(codes, sets, {}, quiet)
            eta = fit_sites(sets, others, request.method, True, quiet).new_site()
        site = study.among(np.flatnonzero(codes[records.rows] == k), "site")
        fits = TiltedFits(TiltedSets(with_sets(model, sets), names, request, eta, quiet=True))
        size = _effective_size(site)
        return Forecast(ForecastRecord.of(fits, fits.mixtures(size), size), None)
    except (InputError, EstimationError) as error:
        return str(error)


def _effective_size(site: Study) -> float:
    """Return the people with complete follow-up whom a site's weighted, censored rows are worth.

    Kaplan-Meier's weights read only when people leave, and not who had which prediction.
    """
    outcome = site.outcome
    if isinstance(outcome, CensoredOutcome):
        outcome = replace(outcome, follow_up=replace(outcome.follow_up, design=None))
    return effective_size(outcome.weights if outcome.is_followed else outcome.row_weights)


def _observed(
    sets: Sequence[DataSet], sites: Grouping, site: str, names: list[str], threshold: float | None
) -> pd.Series:
    """Return what an ordinary validation finds in a site; NaN where it finds nothing."""
    found = np.full((len(sets), len(names)), np.nan)
    for values, (study, _), members in zip(found, sets, sites.members, strict=True):
        own = study.among(np.flatnonzero(members[site]), "site")
        population = population_at(WorkingModels(own, own.weights[None]), UNTRANSPORTED, 0.0)
        for j, name in enumerate(names if own.outcome.is_followed else []):
            with suppress(UndefinedMeasure):
                values[j] = MEASURES[name].build(own, threshold or 0.0).value(population)[0]
    return pd.Series(found.mean(axis=0), names)


def _covers(frame: pd.DataFrame) -> pd.Series:
    """Say which forecasts hold what was observed. A point holds itself, whatever the rounding."""
    return frame["observed"].between(frame["lower"] - 1e-9, frame["upper"] + 1e-9)


class Backtest(Result):
    """Each site's forecast beside what it observed, from `TiltRisk.backtest`. It prints as a table.

    Attributes
    ----------
    coverage : Series
        For each measure, the share of the sites in which the 95% forecast held.
    notes : tuple of str
        Remarks, such as the sites that were left out.
    """

    def __init__(
        self,
        name: str,
        found: dict[Any, tuple[Forecast, pd.Series]],
        facts: ModelFacts,
        eta: EtaDistribution | None,
        notes: Notes,
    ) -> None:
        self._name, self._found, self._facts, self._eta = name, found, facts, eta
        self._frames: dict[float, pd.DataFrame] = {}
        n_absent = self.summary_frame()["observed"].isna().sum()
        if n_absent:
            notes.add(
                f"A site's own data give no value for {n_absent} of the forecasts, which are not "
                "counted."
            )
        super().__init__([], notes)
        self.coverage, self.notes = self._covered(0.05).mean().rename("coverage"), texts(notes)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return a row for each site and measure.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the level of the forecasts.

        Returns
        -------
        DataFrame
            Columns ``site``, ``measure``, ``estimate``, ``lower``, ``upper`` and ``observed``.
        """
        if fraction("alpha", alpha) not in self._frames:
            each = {
                site: made.summary_frame(alpha).assign(observed=seen)
                for site, (made, seen) in self._found.items()
            }
            self._frames[alpha] = (
                pd.concat(each, names=["site"]).drop(columns="source").reset_index()
            )
        return self._frames[alpha].copy()

    def _covered(self, alpha: float) -> Any:
        frame = self.summary_frame(alpha).dropna(subset="observed")
        return _covers(frame).groupby(frame["measure"], sort=False)

    def summary(self, alpha: float = 0.05) -> Summary:
        """Count the sites in which each forecast held, and name the others.

        Parameters
        ----------
        alpha
            As in `summary_frame`.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        frame, rows = self.summary_frame(alpha), []
        for name, covers in self._covered(alpha):
            own = frame.loc[covers.index]
            sites = [str(site) for site in own["site"][~covers]]
            missed = ", ".join(sites if len(sites) <= 4 else [*sites[:4], "..."])
            width = brief((own["upper"] - own["lower"]).median())
            rows.append([MEASURES[name].label, f"{covers.sum()} of {len(covers)}", width, missed])
        source = (
            "the other sites'"
            if self._eta is None
            else str(in_words(self._eta, self._facts.tilt_gap or 1, SOURCE))
        )
        facts = [
            ("Formula", self._facts.formula),
            ("Prediction", self._facts.word("prediction", self._facts.prediction)),
            ("Sites", self._name),
            ("Eta", source),
        ]
        grid = TextTable(["", "held in", "median width", "missed"], rows, label=0)
        return summary_of(
            "Each site, forecast from the others",
            facts,
            [grid],
            [*self._notes, self.sentence(alpha)],
        )

    def sentence(self, alpha: float = 0.05) -> str:
        """Say how often the forecasts held.

        Parameters
        ----------
        alpha
            As in `summary_frame`.

        Returns
        -------
        str
        """
        word = self._name.lower()
        counts: dict[str, list[str]] = {}
        is_noun = re.fullmatch(r"site|hospital|cent(re|er)|clinic|country|region|study|ward", word)
        noun = re.sub("y$", "ie", word) + "s" if is_noun else "sites"
        for name, covers in self._covered(alpha):
            counts.setdefault(f"{covers.sum()} of {len(covers)} {noun}", []).append(
                f"the {in_sentence(MEASURES[name].label)}"
            )
        parts = [f"in {tally} for {listed(names)}" for tally, names in counts.items()]
        if len(counts) == 1:
            parts = [f"in {next(iter(counts))}"]
        return f"The {level(alpha)} forecast held {'; '.join(parts)}."

    def plot(self, ax: Sequence[Axes] | None = None, *, alpha: float = 0.05) -> Figure:
        """Draw a forest plot of each measure's forecasts, with what was observed.

        Parameters
        ----------
        ax : sequence of matplotlib.axes.Axes, optional
            One for each measure.
        alpha
            As in `summary_frame`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        groups = self.summary_frame(alpha).groupby("measure", sort=False)
        axes = panels_for(ax, len(groups), (2.7, min(0.8 + 0.17 * len(self._found), 30)))
        for panel, (name, own) in zip(axes, groups, strict=True):
            own = own.set_index("site").reindex(list(self._found))
            forest(
                panel,
                own.index,
                own[["estimate", "lower", "upper"]].to_numpy(),
                f"{level(alpha)} forecast",
            )
            covers = _covers(own).to_numpy()
            for rows, mark, label in (
                (covers, "ko", "Observed"),
                (~covers, "rX", "Observed, outside"),
            ):
                panel.plot(
                    own["observed"][rows],
                    np.flatnonzero(rows),
                    mark,
                    markersize=6.5 if mark == "rX" else 3.5,
                    label=label,
                )
            panel.set_xlabel(MEASURES[name].label)
        return finish_panels(axes)
