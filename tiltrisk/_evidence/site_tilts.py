"""The tilt of each of the source's sites against the others."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from .._common.arrays import Bools, Floats, expit
from .._common.checks import Seed, count, flag, seed_from, show
from .._common.notes import Note, Notes
from .._common.phrases import Wording, phrase
from .._common.progress import track
from .._common.workers import computing
from .._data.sampling import Sampling
from .._estimation.fitted import WorkingModels
from .._estimation.study import Study
from .._fit.requests import Method
from .._fit.subgroups import Grouping, read_grouping
from .._formula.expressions import caller_names
from .._inputs.data_sets import Model, sets_of
from .._inputs.preparing import DataSet
from .._working_models.regressions import IndexFit
from ..exceptions import EstimationError, InputError
from .meta_analysis import Members, SiteBenchmarks
from .posterior import Outcomes, TiltEstimate, covariance_of_sums, fit_posterior, pooled_tilt
from .priors import ETA_BETWEEN_SITES, SLOPE_BETWEEN_SITES, Normal, TauPrior
from .random_effects import new_member
from .tilt_regression import TiltRegression

_MOST_SITES = 1_000
_FEWEST_EVENTS_IN_SITE = 5
_UNMATCHED = 0.02  # of a site's rows, above which their lack elsewhere would move its eta
_NARROW = 0.15  # of the source's spread of logit h, below which a site says nothing of the slope


class _SiteTilt(NamedTuple):
    """A site's tilt, and the events that it expects at eta = 0."""

    tilt: TiltEstimate
    expected: float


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

    See Also
    --------
    benchmark_studies : The same from published validations.
    backtest : How well such forecasts hold in the source's sites.

    References
    ----------
    Higgins, Thompson and Spiegelhalter. A re-evaluation of random-effects meta-analysis. Journal of
    the Royal Statistical Society A 2009;172:137-159.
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
    study.require_fixed_prediction("An eta for each site")
    study.require_source("An eta for each site", "For published ones, use benchmark_studies().")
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
        reasons = [reason for reason in tilts if not isinstance(reason, _SiteTilt)]
        if reasons:
            sentence = phrase(
                "{site} {reason}, so it has no {eta} and is left out.", site=site, reason=reasons[0]
            )
            notes.keep(Note(sentence, "Merge it with another site.", "left out", not slope))
            continue
        tilt, members = pooled_tilt([one.tilt for one in tilts]), sites.members[0][site]
        n_rows, n_events = int(members.sum()), int(study.outcome.values[members].sum())
        numbers = np.column_stack([tilt.estimate, tilt.covariance.diagonal() ** 0.5])
        rows[key] = n_rows, n_events, *numbers.ravel()
        if not 0 < study.among(np.flatnonzero(members), "site").outcome.mean < 1:
            without_slope.append(key)
            _warn_of_one_outcome(site, n_events, tilts[0].expected, notes)
        elif log_odds is not None and log_odds[members].std() < _NARROW * log_odds.std():
            without_slope.append(key)
            notes.add(f"The prediction hardly varies in {site}, so it says nothing of the slope.")
    if len(rows) < 2:
        raise EstimationError(
            f"The source has {count(len(rows), 'site')} with an eta, and a spread between sites "
            "needs at least 2. Use new_study(), or an EtaDistribution of your own."
        )
    columns = ["rows", "events", "eta", "se", *(["slope", "slope_se"] if slope else [])]
    frame = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name=sites.name), columns)
    new_eta, new_slope = _new_site(frame, "eta", "se", ETA_BETWEEN_SITES, study), Normal(0.0, 0.0)
    if slope and len(without_slope) == len(frame):  # only the prior's spread is left
        new_slope = _new_site(
            frame[:1].assign(slope=0, slope_se=0), "slope", "slope_se", SLOPE_BETWEEN_SITES, study
        )
    elif slope:
        new_slope = _new_site(
            frame.drop(without_slope), "slope", "slope_se", SLOPE_BETWEEN_SITES, study
        )
    return SiteBenchmarks(frame, new_eta, new_slope, _members(len(frame)), study.facts, notes)


def _new_site(sites: pd.DataFrame, value: str, error: str, prior: TauPrior, study: Study) -> Normal:
    """Combine one part of the sites' tilts."""
    # A site's tilt is against the rest. Against the whole source it is smaller by their share.
    share = 1 - sites["rows"].to_numpy() / study.n_source
    estimates, variances = share * sites[value].to_numpy(), share * sites[error].to_numpy() ** 2
    return new_member(estimates, variances, TauPrior(prior.median / study.outcome.tilt_scale))


def _members(n_sites: int) -> Members:
    return Members(
        one="site",
        several="sites",
        against="the other sites",
        title="Eta between the source's sites",
        meaning=(
            "A site's eta is its log odds ratio against the other sites, at equal covariates. "
            "This is a yardstick: the target may differ more than the sites do."
        ),
        origin=(
            f"This is the spread between {n_sites} sites of the source, and suits a site like them."
        ),
    )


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


def _site_tilt(models: WorkingModels, site: Bools, log_odds: Floats | None) -> _SiteTilt | Wording:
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
        own = _with_half_an_event(own, expit(models.log_odds[0, own.places]))

    if log_odds is None:
        tilt = _eta_alone(models.fitted_on(rest), own, rest)
    else:
        centred = log_odds - np.average(log_odds[site], weights=own.weights)
        tilt = _eta_and_slope(models, own, rest, centred)
    if not isinstance(tilt, _SiteTilt) or (log_odds is None and not _has_half_an_event(own)):
        return tilt
    # Choosing on the observed count would bias eta.
    if min(tilt.expected, own.n_rows - tilt.expected) < _FEWEST_EVENTS_IN_SITE:
        return f"expects under {_FEWEST_EVENTS_IN_SITE} events or non-events"
    return tilt


def _eta_and_slope(
    models: WorkingModels, own: Study, rest: Study, centred: Floats
) -> _SiteTilt | Wording:
    """Return a site's tilt from the joint fit of it and the others."""
    if not isinstance(models.outcome, IndexFit):  # a learner must not have seen the site's own
        models = models.fitted_on(rest)
    regression = TiltRegression(models, centred)
    of_site = Outcomes(regression, own, is_tilted=True)
    terms = [Outcomes(regression, rest, is_tilted=False), of_site]
    found = fit_posterior(regression, terms, True, not _has_half_an_event(own))
    if found is None:
        return phrase("cannot tell {eta} from its slope")
    untilted = of_site.log_odds.at(np.append(np.zeros(2), found.mode[2:]))
    return _SiteTilt(found.tilt, float(expit(untilted).sum()))


def _with_half_an_event(part: Study, risk: Floats) -> Study:
    """Return a part without events with half of one, shared out by ``risk``; or the reverse.

    Half an event is the correction that a meta-analysis makes to an empty cell.
    """
    outcome = part.outcome
    chance = risk if outcome.mean == 0 else 1 - risk
    # Half of a typical row's weight, so that the weights' scale does not matter.
    half = 0.5 * (outcome.weights @ outcome.weights) / outcome.weights.sum()
    shares = half * chance / (outcome.weights @ chance)
    return replace(
        part, outcome=replace(outcome, values=shares if outcome.mean == 0 else 1 - shares)
    )


def _has_half_an_event(part: Study) -> bool:
    """Say whether the outcomes are such fractions, which leave no residuals for a sandwich."""
    return bool((part.outcome.values % 1).any())


def _unmatched_share(study: Study, site: Bools) -> float:
    """Return the share of a site's rows whose outcome the other sites' design cannot predict."""
    design, penalty = study.outcome_model.design.source, study.smoothing["outcome"].penalty
    gram = design.gram((study.outcome.weights * ~site)[None])[0]
    values, vectors = np.linalg.eigh(gram if penalty is None else gram + penalty)
    beyond = design.matrix[site] @ vectors[:, values < 1e-9 * gram[0, 0]]
    return float((np.abs(beyond) > 1e-4).any(axis=1).mean())


def _eta_alone(others: WorkingModels, own: Study, rest: Study) -> _SiteTilt | Wording:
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
    if _has_half_an_event(own):
        variance = np.full((1, 1), 1 / 0.5)  # that of the log of a count of one half
    tilt_scale = study.outcome.tilt_scale
    tilt = TiltEstimate(np.array([eta / tilt_scale]), variance / tilt_scale**2)
    return _SiteTilt(tilt, float(expit(log_odds).sum()))
