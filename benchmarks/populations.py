"""Simulated populations whose performance under any tilt is known.

Each draws a data frame with the outcome's true mean at eta = 0 in ``mean_true``, a prediction in
``risk`` and a rival one in ``old_risk``. The source does not depend on eta, so one data set serves
every eta.
"""

import os
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit, logit, ndtr, ndtri
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score

from tiltrisk.datasets import simulate_cass

TRUTH_ROWS = int(os.environ.get("TRUTH_ROWS", 4_000_000))  # fewer only check that the study runs


@dataclass(frozen=True)
class Population:
    """Two covariates, x and z, whose selection model is logistic unless ``curved``.

    ``curved`` puts a square term in both true models. In a ``survey`` the target is drawn as two
    clusters from each of 15 strata; clusters differ in x, and rows with z = 1 are oversampled.
    ``shift`` is the target's centre of x, and ``link`` ties its z to x.
    """

    kind: str = "binary"
    sizes: tuple[int, int] = (2_000, 2_000)
    design: str = "non-nested"
    curved: bool = False
    survey: bool = False
    shift: float = 0.4
    link: float = 0.0

    def draw(self, rng: np.random.Generator) -> pd.DataFrame:
        """Return one data set. In a nested design the cohort's size is fixed, not each sample's."""
        total, n_source = sum(self.sizes), self.sizes[0]
        if self.design == "nested":
            n_source = rng.binomial(total, n_source / total)
        return self.sample(n_source, total - n_source, rng, 30)

    def sample(
        self, n_source: int, n_target: int, rng: np.random.Generator, n_clusters: int
    ) -> pd.DataFrame:
        """Return samples of the given sizes."""
        s = np.repeat([1, 0], [n_source, n_target])
        centre, spread = self.shift * (1 - s), np.where(s == 1, 1.0, 0.6 if self.curved else 1.0)
        share, design = 0.4 + 0.1 * (1 - s), {}
        if self.survey:
            cluster = rng.integers(n_clusters, size=len(s))
            centre = centre + (1 - s) * rng.normal(0, 0.4, n_clusters)[cluster]
            spread, share = np.where(s == 1, 1.0, 0.84**0.5), np.where(s == 1, 0.4, 0.8)
        limits = (ndtr((end - centre) / spread) for end in (-2.5, 2.5))
        x = centre + spread * ndtri(rng.uniform(*limits))
        z = (rng.random(len(s)) < expit(logit(share) + self.link * (1 - s) * (x - centre))) * 1
        if self.survey:
            design = {"weight": np.where(z == 1, 1, 4), "stratum": cluster // 2, "psu": cluster}
            design = {name: np.where(s == 0, values, np.nan) for name, values in design.items()}
        index = 0.7 * x + 0.5 * z + 0.8 * (x**2 - 1) * self.curved
        if self.kind == "binary":
            mean, risk = expit(index - 1.3), expit(0.9 * x + 0.3 * z - 1.8)
            y = rng.random(len(s)) < mean
        elif self.kind == "count":
            mean, risk = 2.5 + index, 2.2 + 0.4 * x + 0.3 * z
            y = rng.poisson(mean)
        else:
            mean, risk = index, 0.2 * x + 0.4 * z
            y = rng.normal(mean)
        columns = {"y": np.where(s == 1, y, np.nan), "x": x, "z": z, "s": s, "risk": risk}
        return pd.DataFrame(columns | design | {"mean_true": mean})


@dataclass(frozen=True)
class Censored(Population):
    """The event by time 1, with competing events. About 40% of the source is censored before then.

    The log hazard of censoring is ``dependence`` times x.
    """

    dependence: float = 0.0

    def draw(self, rng: np.random.Generator) -> pd.DataFrame:
        """Return one data set."""
        data = super().draw(rng)
        y, size = data["y"], len(data)
        competes = (y == 0) & (rng.random(size) < 0.1)
        ends = rng.random(size) + 1 - y - competes
        leaves = rng.exponential(1.55 * np.exp(-self.dependence * data["x"]))
        status = np.where(ends <= leaves, 1 + competes, 0) + 0 * y
        return data.assign(time=np.minimum(ends, leaves), status=status)


class Incomplete(Population):
    """x is missing for 30% of each sample: at random given z and, in the source, the outcome."""

    def draw(self, rng: np.random.Generator) -> pd.DataFrame:
        """Return one data set."""
        data = super().draw(rng)
        log_odds = np.where(data["s"], -1.85 + 1.5 * data["y"] + data["z"], -2.6 + 2.7 * data["z"])
        return data.assign(x=data["x"].mask(rng.random(len(data)) < expit(log_odds)))


class Cass(Population):
    """The 20 covariates of ``simulate_cass``, for which both working models are right."""

    def sample(
        self, n_source: int, n_target: int, rng: np.random.Generator, n_clusters: int
    ) -> pd.DataFrame:
        """Return samples of the given sizes."""
        data = simulate_cass(n_source, n_target, rng=rng).rename(columns={"p_true": "mean_true"})
        return data.assign(old_risk=expit(0.06 * data["age"] - 4))


@lru_cache(maxsize=1)
def _census(population: Population) -> pd.DataFrame:
    n_source = TRUTH_ROWS * population.sizes[0] // sum(population.sizes)
    n_source = n_source if population.design == "nested" else 1
    rng = np.random.default_rng(0)
    rows = population.sample(n_source, TRUTH_ROWS - n_source, rng, TRUTH_ROWS)
    rows = rows if population.design == "nested" else rows[rows["s"] == 0]
    return rows.assign(weight=rows.get("weight", 1.0))


def centred_log_odds(population: Population) -> pd.Series:
    """Return the prediction's logit, less its mean in the target."""
    rows = _census(population)
    return logit(rows["risk"]) - logit(rows.loc[rows["s"] == 0, "risk"]).mean()


def _tilted_mean(population: Population, eta: float | pd.Series) -> pd.Series:
    rows = _census(population)
    mean, shift = rows["mean_true"], eta * (1 - rows["s"])
    if population.kind == "binary":
        return expit(logit(mean) + shift)
    return mean * np.exp(shift) if population.kind == "count" else mean + shift


def true_eta(population: Population, anchor: float) -> float:
    """Return the eta at which the population has the mean outcome ``anchor``."""
    weights = _census(population)["weight"]
    return brentq(
        lambda eta: np.average(_tilted_mean(population, eta), weights=weights) - anchor, -5, 5
    )


def true_value(
    population: Population, eta: float | pd.Series, prediction: str, fit: dict[str, Any]
) -> float:
    """Return the true value of the measure that the options ``fit`` ask for."""
    if "eta_slope" in fit:
        eta = eta + fit["eta_slope"] * centred_log_odds(population)
    rows, mean = _census(population), _tilted_mean(population, eta)
    h, weights, measure = rows[prediction], rows["weight"], fit.get("measure", "risk")
    if measure == "risk":
        variance = {"binary": mean * (1 - mean), "count": mean, "continuous": 1}[population.kind]
        return np.average(variance + (mean - h) ** 2, weights=weights)
    if measure == "observed_expected":
        return np.average(mean, weights=weights) / np.average(h, weights=weights)
    if measure.startswith("net_benefit"):
        benefit = (mean - fit["threshold"]) / (1 - fit["threshold"])
        default = max(np.average(benefit, weights=weights), 0) * measure.endswith("gain")
        return np.average((h >= fit["threshold"]) * benefit, weights=weights) - default
    # Each row appears as a case and as a non-case, weighted by the chance of each.
    y, h = np.repeat([1, 0], len(h)), np.tile(h, 2)
    weights = np.append(weights * mean, weights * (1 - mean))
    if measure == "auc":
        return roc_auc_score(y, h, sample_weight=weights)
    assert measure == "calibration_slope"
    recalibration = LogisticRegression(
        solver="newton-cholesky", tol=1e-10
    )  # its ridge is negligible
    return recalibration.fit(logit(h)[:, None], y, weights).coef_.item()
