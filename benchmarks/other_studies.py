"""The parts of the simulation study that are not a table of one estimate's coverage."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from populations import Cass, Censored, Incomplete, Population, centred_log_odds, true_value
from scenarios import APART, BRIER_AND_AUC, LINEAR
from scipy.special import expit, logit

import tiltrisk
from tiltrisk import TiltRisk
from tiltrisk.datasets import CASS_FORMULA

SEED = 2306_08084
SPREAD = 0.5
Table = list[list[str]]


def _one(analyse: Callable[..., Any], number: int, *arguments: Any) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tiltrisk.TiltRiskWarning)
        return analyse(np.random.default_rng([SEED, number]), *arguments)


def repeat(analyse: Callable[..., Any], n_data_sets: int, *arguments: Any) -> np.ndarray:
    return np.array(Parallel(-1)(delayed(_one)(analyse, k, *arguments) for k in range(n_data_sets)))


def share(hits: np.ndarray) -> str:
    return f"{100 * hits.mean():.1f} ({100 * hits.std() / len(hits) ** 0.5:.1f})"


def _bounds(rng: np.random.Generator, measure: str) -> np.ndarray:
    model = TiltRisk.from_formula(LINEAR, Population().draw(rng), prediction="risk")
    plain = model.fit(0, measure=measure).conf_int().iloc[0]
    return np.append(model.bounds(SPREAD, measure=measure).conf_int().iloc[0], plain)


def bounds(n_data_sets: int) -> Table:
    centred = centred_log_odds(Population())
    offsets = {
        "a slope, cut off at the spread": np.clip(-0.3 * centred, -SPREAD, SPREAD),
        "a step down at the middle risk": -SPREAD * np.sign(centred),
        "the spread, for everyone": SPREAD + 0 * centred,
    }
    rows = [["analysis", "truth", "coverage, %", "sandwich, %"]]
    for measure, label in BRIER_AND_AUC.items():
        limits = repeat(_bounds, 2 * n_data_sets, measure)
        for name, offset in offsets.items():
            truth = true_value(Population(), offset, "risk", {"measure": measure})
            hits = (limits[:, ::2] <= truth) & (truth <= limits[:, 1::2])
            rows.append([f"{label}, {name}", f"{truth:.4f}", *map(share, hits.T)])
    return rows


def _sites(rng: np.random.Generator, size: int, tau: float) -> tuple[float, float]:
    data, effects = Population(sizes=(8 * size, 100)).draw(rng), rng.normal(0, tau, 9)
    site, log_odds = np.arange(len(data)) % 8, logit(data["mean_true"])
    data["y"] = (rng.random(len(data)) < expit(log_odds + effects[site])) + 0 * data["y"]
    model = TiltRisk.from_formula(LINEAR, data.assign(site=site), prediction="risk")
    new = model.benchmark_sites("site").new_site()
    lower, upper = new.eta + 1.96 * new.sd * np.array([-1, 1])
    return lower <= effects[8] - effects[:8].mean() <= upper, upper - lower


def sites(n_data_sets: int) -> Table:
    rows = [["analysis", "mean width", "coverage, %"]]
    for size, tau in ((250, 0.3), (250, 0.6), (1_000, 0.3)):
        hits, widths = repeat(_sites, 2 * n_data_sets, size, tau).T
        rows.append([f"8 sites of {size:,}, sd {tau:g}", f"{widths.mean():.2f}", share(hits)])
    return rows


WARNINGS = {
    "Poor overlap": "overlap poorly",
    "The two estimates differ": "differ by more than chance",
    "Balance is worse": "makes the balance",
    "The prediction carries information": "carries information",
    "The ROC curve uses the targeted masses": "turns back",
    "Censoring depends on the covariates": "Censoring depends",
    "Any other about censored data": "weights are extreme|other units|survival prob",
    "Too few imputations": "imputations are too few",
}


def _warnings(
    rng: np.random.Generator, population: Population, formula: str, options: dict
) -> list:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        data, options = population.draw(rng), {"prediction": "risk"} | options
        try:
            TiltRisk.from_formula(formula, data, **options).fit([-0.5, 0, 0.5]).roc_frame()
        except tiltrisk.PositivityError:
            return [np.nan] * len(WARNINGS)
    texts = pd.Series([str(warning.message) for warning in caught], dtype=object)
    return [texts.str.contains(pattern).any() for pattern in WARNINGS.values()]


def warning_rates(n_data_sets: int) -> Table:
    imputing = {"missing": "impute", "prediction": "expit(0.9*x + 0.3*z - 1.8)"}
    settings = {
        "paper's size": (Cass(sizes=(215, 337)), CASS_FORMULA, {}),
        "2,000 + 2,000": (Population(), LINEAR, {}),
        "censored": (Censored(), "Surv(time, status) ~ x + z | s", {"horizon": 1, "event": 1}),
        "imputed": (Incomplete(sizes=(1_000, 1_000)), LINEAR, imputing),
        "poor overlap": (APART, LINEAR, {}),
    }
    rates = [
        np.nanmean(repeat(_warnings, n_data_sets, *setting), axis=0)
        for setting in settings.values()
    ]
    rows = [
        [f"{setting}: {name}", f"{100 * rate:.1f}"]
        for setting, each in zip(settings, rates, strict=True)
        for name, rate in zip(WARNINGS, each, strict=True)
    ]
    return [["analysis", "warned, %"], *rows]


STUDIES = {study.__name__: study for study in (bounds, sites, warning_rates)}
