"""The eta of each of the source's sites against the others, and of a new site."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import stdtrit

from .._common.arrays import Bools, Floats, expit
from .._working_models.regressions import IndexFit
from .fitted import WorkingModels

_UNMATCHED = 0.02  # of a site's rows, above which their lack elsewhere would move its eta


def unmatched_share(models: WorkingModels, site: Bools) -> float:
    """Return the share of a site's rows whose outcome the other sites' design cannot predict."""
    study = models.study
    design, penalty = study.outcome_model.design.source, study.smoothing["outcome"].penalty
    gram = design.gram((study.outcome.weights * ~site)[None])[0]
    values, vectors = np.linalg.eigh(gram if penalty is None else gram + penalty)
    beyond = design.matrix[site] @ vectors[:, values < 1e-9 * gram[0, 0]]
    return float((np.abs(beyond) > 1e-4).any(axis=1).mean())


def site_eta(models: WorkingModels, site: Bools) -> tuple[float, float] | str:
    """Return the eta that gives a site its observed prevalence, and its variance; or why not.

    g is fitted to the other sites. The site's prevalence uses its own censoring weights.
    """
    study, rows = models.study, models.study.source_rows
    outcome, weights = study.outcome, study.weights[rows] * site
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
    def fit(cls, eta: Floats, variances: Floats) -> "RandomEffects":
        """Combine the sites, with the variance between them by Paule and Mandel's method."""

        def excess(between: float) -> float:
            weights = 1 / (variances + between)
            return float(weights @ (eta - np.average(eta, weights=weights)) ** 2 - (len(eta) - 1))

        between = brentq(excess, 0.0, 2 * eta.var(ddof=1)) if excess(0.0) > 0 else 0.0
        weights = 1 / (variances + between)
        return cls(
            float(np.average(eta, weights=weights)), float(1 / weights.sum()), between, len(eta)
        )

    def prediction_interval(self, alpha: float) -> tuple[float, float]:
        """Return the interval for a new site (Higgins, Thompson and Spiegelhalter 2009)."""
        half = stdtrit(self.n_sites - 2, 1 - alpha / 2) * (self.between + self.variance) ** 0.5
        return float(self.mean - half), float(self.mean + half)
