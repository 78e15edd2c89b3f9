"""The tilt of each of the source's sites against the others, and of a new site."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from .._common.arrays import Bools, Floats, expit
from .._common.checks import Seed, count, flag, fraction, seed_from, show
from .._common.notes import Note, Notes, texts
from .._common.phrases import Wording, joined, phrase
from .._common.progress import track
from .._common.workers import computing
from .._data.sampling import Sampling
from .._display.canvas import ETA, Axes, Figure, finish_panels, forest, panels_for
from .._display.summaries import Printable, Summary, level, limit_names, summary_of
from .._display.text_table import TextTable
from .._estimation.facts import ModelFacts
from .._estimation.fitted import WorkingModels
from .._estimation.study import Study
from .._formula.expressions import caller_names
from .._inputs.gathering import Model, sets_of
from .._inputs.preparing import DataSet
from .._uncertainty.intervals import critical_value
from .._working_models.regressions import IndexFit
from ..exceptions import EstimationError, InputError
from .distribution import Basis, EtaDistribution, middle_range, resting_on
from .fit.findings import Interval
from .fit.requests import Method
from .subgroups import Grouping, read_grouping
from .tilting import (
    TiltEstimate,
    covariance_of_sums,
    fit_tilt,
    has_half_an_event,
    pooled_tilt,
    with_half_an_event,
)

_MOST_SITES = 1_000
FEW_SITES = 5
_FEW_EVENTS = 5
_UNMATCHED = 0.02  # of a site's rows, above which their lack elsewhere would move its eta
_SLIGHT = 0.05  # a spread of the slope that would hardly widen a forecast
_UNRESOLVED = (
    "The sites are too small to show how much the slope varies, so a forecast of the AUC or the "
    "calibration slope may be too narrow."
)
_OF_THE_SPREAD = "left out", "one outcome"  # the kinds of note that a forecast repeats
_NARROW = 0.15  # of the source's spread of logit h, below which a site says nothing of the slope


def benchmark_sites(
    self: Model, column: str | ArrayLike, *, slope: bool = False, n_folds: int = 5, rng: Seed = 0
) -> SiteBenchmarks:
    """Find each of the source's sites' eta against the others, and predict a new site's.

    The outcome must be binary or censored. Clusters within a site get robust errors.

    Parameters
    ----------
    column : str or array_like
        The site of each source row. It must not be a covariate, and may be blank in the target.
    slope : bool, default False
        Also find each site's ``eta_slope``, as a forecast needs. Both then come from the outcome
        model with two more columns. Otherwise eta gives the site its observed prevalence under the
        other sites' outcome model.
    n_folds, rng
        As in `fit`, for a learner.

    Returns
    -------
    SiteBenchmarks
    """
    method, notes = (
        Method(default="conditional-loss", n_folds=n_folds, seed=seed_from(rng)),
        Notes(),
    )
    sites = read_sites(column, sets_of(self), caller_names(), notes, flag("slope", slope))
    with computing(progress=None):
        return fit_sites(sets_of(self), sites, method, slope, notes)


def read_sites(
    column: Any,
    sets: Sequence[DataSet],
    caller: Mapping[str, Any],
    notes: Notes,
    whole: bool = True,
) -> Grouping:
    """Read the site of each source row. If ``whole``, every row must have one."""
    study = sets[0].study
    study.outcome.require_masses("An eta for each site")
    sites = read_grouping("column", column, sets, caller, notes, True, _MOST_SITES, whole)
    if shared := [name for name in sites.columns if name in study.outcome_model.design.variables]:
        raise InputError(
            f"{show(shared)} is a covariate of the outcome model, so the other sites cannot "
            "predict one that is left out. Build the model without it."
        )
    return sites


def fit_sites(
    sets: Sequence[DataSet], sites: Grouping, method: Method, slope: bool, notes: Notes
) -> SiteBenchmarks:
    """Estimate each site's tilt, pooled over any completed data sets."""
    study, rows, without_slope = sets[0].study, {}, []
    if slope:
        study.remark_on_certainties(notes)
    by_set = []
    for (each, _), by_site in zip(sets, sites.members, strict=True):
        models = WorkingModels.of(each, method.n_folds, method.seed)
        log_odds = each.predicted_log_odds("A slope of eta")[each.source_rows] if slope else None
        by_set.append(
            [_site_tilt(models, site, log_odds) for site in track(by_site.values(), "Sites")]
        )
    for (site, key), tilts in zip(sites.levels.items(), zip(*by_set, strict=True), strict=True):
        reasons = [reason for reason in tilts if not isinstance(reason, TiltEstimate)]
        if reasons:
            sentence = phrase(
                "{site} {reason}, so it has no {eta} and is left out.", site=site, reason=reasons[0]
            )
            notes.keep(Note(sentence, "Merge it with another site.", "left out", not slope))
            continue
        tilt, members = pooled_tilt(tilts), sites.members[0][site]
        n_rows, n_events = int(members.sum()), int(study.outcome.values[members].sum())
        numbers = np.column_stack([tilt.estimate, tilt.covariance.diagonal() ** 0.5])
        rows[key] = n_rows, n_events, *numbers.ravel()
        if not 0 < study.among(np.flatnonzero(members), "site").outcome.mean < 1:
            without_slope.append(key)
            _warn_of_one_outcome(site, n_events, tilt.expected, notes)
        elif log_odds is not None and log_odds[members].std() < _NARROW * log_odds.std():
            without_slope.append(key)
            notes.add(f"The prediction hardly varies in {site}, so it says nothing of the slope.")
    _require_sites(len(rows), len(rows) - len(without_slope) if slope else None, notes)
    columns = ["rows", "events", "eta", "se", *(["slope", "slope_se"] if slope else [])]
    frame = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name=sites.name), columns)
    return SiteBenchmarks(frame, without_slope, study.facts, notes)


def _warn_of_one_outcome(site: str, n_events: int, expected: float, notes: Notes) -> None:
    notes.warn(
        phrase(
            "{site} has {none} events, where {expected:.0f} are expected. It counts as having half "
            "{one}, which keeps its {eta} finite.",
            site=site,
            none="only" if n_events else "no",
            expected=expected,
            one="a non-event" if n_events else "an event",
        ),
        "Check that its outcomes were recorded.",
        "one outcome",
    )


def _require_sites(n_sites: int, n_slopes: int | None, notes: Notes) -> None:
    if n_slopes is not None and n_slopes < 2:
        n_sites = n_slopes
    if n_sites < 3:
        raise EstimationError(
            f"The source has {count(n_sites, 'site')} with an eta, and a prediction interval "
            "needs at least 3. Use benchmark_eta(), or an EtaDistribution of your own."
        )
    if n_sites < FEW_SITES:
        notes.warn(
            f"With only {n_sites} sites, their spread is poorly known, so a new site's range is "
            "wide and unsure.",
            "Try an EtaDistribution of your own beside it.",
            "few sites",
        )


def _site_tilt(
    models: WorkingModels, site: Bools, log_odds: Floats | None
) -> TiltEstimate | Wording:
    """Return a site's tilt, with a slope if logit h is given; or why it has none."""
    study = models.study
    if site.all() or not site.any():
        return "has no other site beside it"
    own, rest = (
        study.among(np.flatnonzero(site), "site"),
        study.among(np.flatnonzero(~site), "rest"),
    )
    if not own.sampling.clustered:
        # The sites may be the clusters, and their differences are what is being estimated.
        rest = replace(rest, sampling=Sampling.of_single_rows(rest.n_rows))
    if not own.outcome.is_followed:
        return "is not followed to the horizon"
    if not 0 < rest.outcome.mean < 1:
        return "has all the events, or all the non-events"
    if _unmatched_share(study, site) > _UNMATCHED:
        return "has levels of the covariates that no other site has"
    if not 0 < own.outcome.mean < 1:
        own = with_half_an_event(own, expit(models.log_odds[0, own.places]))

    if log_odds is None:
        tilt = _eta_alone(models.fitted_on(rest), own, rest)
    else:
        centred = log_odds[site] - np.average(log_odds[site], weights=own.weights)
        tilt = fit_tilt(models, rest, own, centred) or phrase("cannot tell {eta} from its slope")
    if not isinstance(tilt, TiltEstimate) or (log_odds is None and not has_half_an_event(own)):
        return tilt
    # Choosing on the observed count would bias eta.
    if min(tilt.expected, own.n_rows - tilt.expected) < _FEW_EVENTS:
        return f"expects under {_FEW_EVENTS} events or non-events"
    return tilt


def _unmatched_share(study: Study, site: Bools) -> float:
    """Return the share of a site's rows whose outcome the other sites' design cannot predict."""
    design, penalty = study.outcome_model.design.source, study.smoothing["outcome"].penalty
    gram = design.gram((study.outcome.weights * ~site)[None])[0]
    values, vectors = np.linalg.eigh(gram if penalty is None else gram + penalty)
    beyond = design.matrix[site] @ vectors[:, values < 1e-9 * gram[0, 0]]
    return float((np.abs(beyond) > 1e-4).any(axis=1).mean())


def _eta_alone(others: WorkingModels, own: Study, rest: Study) -> TiltEstimate | Wording:
    """Return the eta that gives a site its observed prevalence under the other sites' g."""
    study, outcome = others.study, own.outcome
    log_odds, share = others.log_odds[0, own.places], own.weights / own.weights.sum()

    def excess(eta: float) -> float:
        return float(share @ expit(log_odds + eta) - outcome.mean)

    if not excess(-30.0) < 0 < excess(30.0):
        return "is predicted with certainty by the others"
    eta = brentq(excess, -30.0, 30.0, xtol=1e-12)
    tilted = expit(log_odds + eta)
    # The excess varies with the site's own rows, and through g with the others'.
    observed = (outcome.weights * (outcome.values - outcome.mean) / outcome.weights.sum())[None]
    if outcome.own_censoring is not None:
        observed = outcome.own_censoring.include(observed)
    variance = covariance_of_sums(own, observed - share * (tilted - outcome.mean))
    slope, fit = share * tilted * (1 - tilted), others.outcome
    if isinstance(fit, IndexFit):
        response = fit.response((slope @ fit.design.basis[own.places])[None])
        through_g = response(study.source_rows) * others.outcome_weights[:, study.source_rows]
        if others.censoring is not None:
            through_g = others.censoring.include(through_g)
        variance += covariance_of_sums(rest, through_g[:, rest.places])
    variance = variance / slope.sum() ** 2  # the delta method, from the excess to eta
    if has_half_an_event(own):
        variance = np.full((1, 1), 1 / 0.5)  # that of the log of a count of one half
    gap = study.outcome.spread
    return TiltEstimate(np.array([eta / gap]), variance / gap**2, float(expit(log_odds).sum()))


def random_effects(values: Floats, errors: Floats) -> tuple[float, float, float]:
    """Return the mean, the spread between sites (Paule and Mandel), and a new site's scale."""

    def excess(between: float) -> float:
        weights = 1 / (errors**2 + between)
        return float(
            weights @ (values - np.average(values, weights=weights)) ** 2 - len(values) + 1
        )

    between = brentq(excess, 0.0, 2 * values.var(ddof=1)) if excess(0.0) > 0 else 0.0
    mean, total = np.average(values, weights=1 / (errors**2 + between), returned=True)
    return float(mean), between**0.5, float(between + 1 / total) ** 0.5


class SiteBenchmarks(Printable):
    """Each site's eta against the others, from `TiltRisk.benchmark_sites`. It prints as a table.

    Attributes
    ----------
    eta : Series
        Each site's eta.
    bse : Series
        Its standard error.
    mean, tau : float
        The mean of eta, and its standard deviation between sites, by random effects.
    notes : tuple of str
        Remarks, such as the sites that were left out.
    """

    def __init__(
        self, sites: pd.DataFrame, narrow: list[Any], facts: ModelFacts, notes: Notes
    ) -> None:
        self._sites, self._facts = sites, facts
        self.eta, self.bse = sites["eta"].copy(), sites["se"].copy()
        self.mean, self.tau, scale = random_effects(self.eta.to_numpy(), self.bse.to_numpy())
        origin = (
            f"This is the spread between {len(sites)} sites of the source, and suits a site like "
            "them."
        )
        sentences = [origin, *(note.wording for note in notes if note.kind in _OF_THE_SPREAD)]
        slope = slope_scale = 0.0
        if "slope" in sites:
            slopes, errors = sites.drop(narrow)[["slope", "slope_se"]].T.to_numpy()
            slope, spread, slope_scale = random_effects(slopes, errors)
            # The root of the standard error of the variance between sites, where that is 0.
            if (2 / np.sum(errors**-4)) ** 0.25 > max(spread, _SLIGHT / (facts.tilt_gap or 1)):
                sentences.append(_UNRESOLVED)
                notes.add(
                    _UNRESOLVED, "Try a larger EtaDistribution(slope_sd=) beside it.", "small sites"
                )
        # It is the prediction interval of Higgins, Thompson and Spiegelhalter (2009).
        new = EtaDistribution(
            self.mean, sd=scale, slope=slope, slope_sd=slope_scale, df=len(sites) - 2
        )
        self._new, self.notes = (
            resting_on(Basis(sentence=joined(sentences), gap=facts.tilt_gap or 1.0), new),
            texts(notes),
        )

    def new_site(self) -> EtaDistribution:
        """Return the distribution of the tilt of a new site that is like these, for a forecast.

        Returns
        -------
        EtaDistribution
        """
        return self._new

    def prediction_interval(self, alpha: float = 0.05) -> Interval:
        """Return the interval for the eta of a new site that is like these.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus its level.

        Returns
        -------
        lower, upper : float
        """
        return Interval(*middle_range(self._new, fraction("alpha", alpha))[0].tolist())

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return a row for each site.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the level of the Wald intervals.

        Returns
        -------
        DataFrame
            Columns ``rows``, ``events``, ``eta``, ``se``, any ``slope`` and ``slope_se``, and
            eta's ``ci_lower`` and ``ci_upper``.
        """
        half = critical_value(fraction("alpha", alpha), None) * self.bse
        return self._sites.assign(ci_lower=self.eta - half, ci_upper=self.eta + half)

    def summary(self, alpha: float = 0.05) -> Summary:
        """Tabulate the sites, and give the prediction interval.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the level of the intervals.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        frame, (eta, slope) = self.summary_frame(alpha), middle_range(self._new, alpha)
        slopes = ["slope", "slope_se"] if "slope" in frame else []
        frame = frame[["rows", "events", "eta", "se", "ci_lower", "ci_upper", *slopes]]
        header = [str(frame.index.name), "rows", "events", "eta", "std err", *limit_names(alpha)]
        rows = [
            [str(site), f"{n_rows:,}", f"{n_events:,}", *(f"{value:.3f}" for value in values)]
            for site, n_rows, n_events, *values in frame.itertuples()
        ]
        mean = f"{np.round(self.mean, 3) + 0:.3f}, with a standard deviation of {self.tau:.3f}"
        new = "eta from {:.3f} to {:.3f}".format(*eta)
        if slopes:
            new += ", and its slope from {:.3f} to {:.3f}".format(*slope)
            header += ["slope", "std err"]
        facts = [("Formula", self._facts.formula), ("Mean eta", f"{mean} between sites")]
        facts += [("A new site", f"{new} ({level(alpha)} prediction interval)")]
        meaning = (
            "A site's eta is its log odds ratio against the other sites, at equal covariates. "
            "This is a yardstick: the target may differ more than the sites do."
        )
        grid = TextTable(header, rows, label=0)
        return summary_of("Eta between the source's sites", facts, [grid], [meaning, *self.notes])

    def plot(self, ax: Axes | Sequence[Axes] | None = None, *, alpha: float = 0.05) -> Figure:
        """Draw a forest plot of eta and of any slope, over the range for a new site.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; two of them with a slope.
        alpha
            As in `summary`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        sites, z = self._sites.sort_values("eta"), critical_value(fraction("alpha", alpha), None)
        parts = sites.iloc[:, 2:].to_numpy().T.reshape(-1, 2, len(sites))
        axes = panels_for(ax, len(parts), (3.6, min(1 + 0.2 * len(sites), 30)))
        labels = f"{ETA} (log odds ratio against the other sites)", f"Slope of {ETA}"
        for k, (panel, (value, se)) in enumerate(zip(axes, parts, strict=True)):
            numbers = np.column_stack([value, value - z * se, value + z * se])
            forest(panel, sites.index, numbers, f"{level(alpha)} interval")
            panel.axvspan(
                *middle_range(self._new, alpha)[k],
                color="0.92",
                zorder=0,
                label=f"A new site, {level(alpha)}",
            )
            panel.axvline(0, color="0.3", linestyle=":", linewidth=1)
            panel.set_xlabel(labels[k])
        return finish_panels(axes)
