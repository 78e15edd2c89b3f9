"""The eta of each of the source's sites against the others, and of a new site."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from .._common.arrays import Bools, Floats, expit
from .._common.checks import Seed, count, fraction, show
from .._common.notes import Notes, texts
from .._common.progress import track
from .._common.workers import computing
from .._display.summaries import Printable, Summary, level, limit_names, summary_of
from .._display.text_table import TextTable
from .._estimation.fitted import WorkingModels
from .._formula.expressions import caller_names
from .._inputs.preparing import Model
from .._uncertainty.intervals import critical_value
from .._uncertainty.pooling import total_covariance
from .._working_models.regressions import IndexFit
from ..exceptions import EstimationError, InputError
from .fit.findings import Interval
from .fit.requests import CONDITIONAL_LOSS, Method
from .subgroups import read_grouping

_MOST_SITES = 1_000
_UNMATCHED = 0.02  # of a site's rows, above which their lack elsewhere would move its eta


def benchmark_sites(
    self: Model, column: str | ArrayLike, *, n_folds: int = 5, rng: Seed = 0
) -> SiteBenchmarks:
    """Find each of the source's sites' eta against the others, and predict a new site's.

    The outcome model is fitted without the site, and eta is solved from the site's observed
    prevalence. The errors treat a site's rows as independent, so clusters within a site are
    refused. The outcome must be binary or censored.

    Parameters
    ----------
    column : str or array_like
        The site of each source row. It must not be a covariate, and may be blank in the target.
    n_folds, rng
        As in `fit`, for a learner.

    Returns
    -------
    SiteBenchmarks
    """
    method, notes = Method(estimator=CONDITIONAL_LOSS, n_folds=n_folds, rng=rng), Notes()
    study, rows = self._sets[0].study, {}
    study.outcome.require_masses("benchmark_sites")
    sites = read_grouping("column", column, self._sets, caller_names(), notes, True, _MOST_SITES)
    sets = [WorkingModels.of(study, method.n_folds, method.seed) for study, _ in self._sets]
    if shared := [name for name in sites.columns if name in study.outcome_model.design.variables]:
        raise InputError(
            f"{show(shared)} is a covariate of the outcome model, so the other sites cannot "
            "predict one that is left out. Build the model without it."
        )
    unit = study.sampling.unit[study.source_rows]
    if any(1 < len(np.unique(unit[own])) < own.sum() for own in sites.members[0].values()):
        raise InputError(
            "benchmark_sites treats a site's rows as independent, and cluster= groups them within "
            "the sites, so its errors would be wrong. Keep one row of each cluster, or make the "
            "clusters the sites."
        )
    for site, key in track(sites.levels.items(), "Sites"):
        found = [
            site_eta(models, each[site]) for models, each in zip(sets, sites.members, strict=True)
        ]
        if reasons := [reason for reason in found if isinstance(reason, str)]:
            notes.warn(
                f"{site} {reasons[0]}, so it has no eta and is left out.",
                "Merge it with another site.",
            )
            continue
        eta, variances = np.array(found, dtype=float).T
        variance = total_covariance(list(eta[:, None]), list(variances[:, None, None]))[0, 0]
        members = sites.members[0][site]
        rows[key] = (
            int(members.sum()),
            int(study.outcome.values[members].sum()),
            eta.mean(),
            variance**0.5,
        )
    if len(rows) < 3:
        raise EstimationError(
            f"The source has {count(len(rows), 'site')} with an eta, and a prediction interval "
            "needs at least 3. Use benchmark_eta(), or an outside figure."
        )
    frame = pd.DataFrame(
        list(rows.values()), pd.Index(list(rows), name=sites.name), ["rows", "events", "eta", "se"]
    )
    return SiteBenchmarks(frame, study.facts.formula, notes)


def unmatched_share(models: WorkingModels, site: Bools) -> float:
    """Return the share of a site's rows whose outcome the other sites' design cannot predict."""
    study = models.study
    design, penalty = study.outcome_model.design.source, study.smoothing["outcome"].penalty
    gram = design.gram((study.outcome.weights * ~site)[None])[0]
    values, vectors = np.linalg.eigh(gram if penalty is None else gram + penalty)
    beyond = design.matrix[site] @ vectors[:, values < 1e-9 * gram[0, 0]]
    return float((np.abs(beyond) > 1e-4).any(axis=1).mean())


@computing()
def site_eta(models: WorkingModels, site: Bools) -> tuple[float, float] | str:
    """Return the eta that gives a site its observed prevalence, and its variance; or why not.

    g is fitted to the other sites. The site's prevalence uses its own censoring weights.
    """
    study, rows = models.study, models.study.source_rows
    outcome, weights = study.outcome, study.weights[rows] * site
    if site.all():
        return "has no other site beside it"
    censoring = outcome.censoring(weights[None])
    known = weights if censoring is None else weights * censoring.factors[0]
    if abs(known.sum() / weights.sum() - 1) > 0.5 or not (
        censoring is None or np.max(censoring.at_horizon()) > 1e-9
    ):
        return "is not followed to the horizon"
    prevalence = known @ outcome.values / known.sum()
    if not 0 < prevalence < 1:
        return "has no events, or nothing else"
    if unmatched_share(models, site) > _UNMATCHED:
        return "has levels of the covariates that no other site has"
    others = models.reweighted(
        study.weights[None] * np.append(~site, np.ones(study.n_rows - len(site)))
    )
    log_odds, share = others.log_odds[0, rows], weights / weights.sum()

    def excess(eta: float) -> float:
        return float(share @ expit(log_odds + eta) - prevalence)

    if not excess(-30.0) < 0 < excess(30.0):
        return "is predicted with certainty by the others"
    eta = brentq(excess, -30.0, 30.0, xtol=1e-12)
    tilted = expit(log_odds + eta)
    own = (known * (outcome.values - prevalence) / known.sum())[None]
    if censoring is not None:
        own = own + censoring.response(own)
    influence, slope = own - share * (tilted - prevalence), share * tilted * (1 - tilted)
    if isinstance(fit := others.outcome, IndexFit):
        response = fit.response((slope @ fit.design.basis[rows])[None])(rows)
        through_g = response * others.outcome_weights[:, rows]
        if others.censoring is not None:
            through_g = through_g + others.censoring.response(through_g)
        influence = influence - through_g
    return eta / outcome.spread, float(np.sum(influence**2) / (slope.sum() * outcome.spread) ** 2)


@dataclass(frozen=True)
class RandomEffects:
    """The sites' mean eta, its variance, and the variance between them."""

    mean: float
    variance: float
    between: float
    n_sites: int

    @classmethod
    def fit(cls, eta: Floats, variances: Floats) -> RandomEffects:
        """Combine the sites, with the variance between them by Paule and Mandel's method."""

        def excess(between: float) -> float:
            weights = 1 / (variances + between)
            return float(weights @ (eta - np.average(eta, weights=weights)) ** 2 - (len(eta) - 1))

        between = brentq(excess, 0.0, 2 * eta.var(ddof=1)) if excess(0.0) > 0 else 0.0
        weights = 1 / (variances + between)
        return cls(
            float(np.average(eta, weights=weights)), float(1 / weights.sum()), between, len(eta)
        )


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

    def __init__(self, sites: pd.DataFrame, formula: str, notes: Notes) -> None:
        self._sites, self._formula, self.notes = sites, formula, texts(notes)
        self.eta, self.bse = sites["eta"].copy(), sites["se"].copy()
        self._effects = RandomEffects.fit(self.eta.to_numpy(), self.bse.to_numpy() ** 2)
        self.mean, self.tau = self._effects.mean, self._effects.between**0.5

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
        effects = self._effects  # by Higgins, Thompson and Spiegelhalter (2009)
        half = critical_value(fraction("alpha", alpha), effects.n_sites - 2)
        half *= (effects.between + effects.variance) ** 0.5
        return Interval(float(effects.mean - half), float(effects.mean + half))

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return a row for each site.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the level of the Wald intervals.

        Returns
        -------
        DataFrame
            Columns ``rows``, ``events``, ``eta``, ``se``, ``ci_lower`` and ``ci_upper``.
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
        frame, (low, high) = self.summary_frame(alpha), self.prediction_interval(alpha)
        header = [str(frame.index.name), "rows", "events", "eta", "std err"]
        header += limit_names(alpha)
        rows = [
            [str(site), f"{n_rows:,}", f"{n_events:,}", *(f"{value:.3f}" for value in values)]
            for site, n_rows, n_events, *values in frame.itertuples()
        ]
        facts = [
            ("Formula", self._formula),
            (
                "Mean eta",
                f"{np.round(self.mean, 3) + 0:.3f}, with a standard deviation of {self.tau:.3f} "
                "between sites",
            ),
            (
                "A new site",
                f"eta from {low:.3f} to {high:.3f} ({level(alpha)} prediction interval)",
            ),
        ]
        meaning = (
            "A site's eta gives its observed prevalence under the outcome model of the other "
            "sites. This is a yardstick: the target may differ more than the sites do."
        )
        return summary_of(
            "Eta between the source's sites",
            facts,
            [TextTable(header, rows, label=0)],
            [meaning, *self.notes],
        )
