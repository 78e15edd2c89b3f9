"""The coverage of cov_type="auto", and how often the sandwich is warned against."""

import warnings

import numpy as np
import pandas as pd
from other_studies import Table, repeat, share
from populations import TRUTH_ROWS, Cass, Censored, Population, true_value
from scenarios import APART, LINEAR
from scipy.special import expit

from tiltrisk import TiltRisk, TiltRiskError, validate
from tiltrisk._fit.results import findings_of
from tiltrisk.datasets import CASS_FORMULA

MEASURES = {"risk": "Brier", "observed_expected": "O/E", "auc": "AUC", "calibration_slope": "slope"}
NOISE = [f"u{j}" for j in range(7)]
WIDE = f"y ~ x + z + {' + '.join(NOISE)} | s"
COX = {"horizon": 1, "event": 1, "censoring_model": "x"}
ETA = [0, 1.0]
SETTINGS = {
    "2,000 + 2,000 rows": (Population(), LINEAR, {}),
    "moderate overlap": (Population(sizes=(500, 1_000), shift=-1.2), LINEAR, {}),
    "poor overlap": (APART, LINEAR, {}),
    "Cox censoring": (Censored(dependence=0.6), "Surv(time, status) ~ x + z | s", COX),
    "the paper's size": (Cass(sizes=(215, 337)), CASS_FORMULA, {}),
    "poor overlap and few events": (Population(sizes=(200, 1_000), shift=-2.0), WIDE, {}),
}


def _limits(rng: np.random.Generator, population: Population, formula: str, options: dict) -> list:
    """Return, by measure and eta, the limits of three intervals, and whether the warning fired."""
    data = population.draw(rng)
    data[NOISE] = rng.normal(size=(len(data), len(NOISE)))
    found = np.full((len(MEASURES), len(ETA), 7), np.nan)
    try:
        model = TiltRisk.from_formula(formula, data, prediction="risk", **options)
        auto = model.validation_table(ETA, measures=MEASURES, cov_type="auto").results
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            plain = model.validation_table(ETA, measures=MEASURES).results
    except TiltRiskError:
        return found
    for row, name in zip(found, MEASURES, strict=True):
        if name in auto and name in plain:
            limits = auto[name].conf_int(), auto[name].conf_int(method="transformed")
            row[:, :6] = np.hstack([*limits, plain[name].conf_int()])
            row[:, 6] = any("likely too small" in str(each.message) for each in caught)
    return found


def auto(n_data_sets: int) -> Table:
    """An estimate outside its range has no transformed interval, which counts as a miss."""
    rows = [["analysis", "η", "coverage, %", "transformed, %", "sandwich, %", "width ratio"]]
    rows[0] += ["warned, %", "refused, %"]
    for label, (population, *rest) in SETTINGS.items():
        found = repeat(_limits, n_data_sets, population, *rest)
        for m, (measure, name) in enumerate(MEASURES.items()):
            for k, eta in enumerate(ETA):
                truth = true_value(population, eta, "risk", {"measure": measure})
                own = found[~np.isnan(found[:, m, k, 0]), m, k]
                lower, upper = own[:, 0:6:2], own[:, 1:6:2]
                hits, widths = (lower <= truth) & (truth <= upper), upper - lower
                rest = np.median(widths[:, 0] / widths[:, 2]), 100 * own[:, 6].mean()
                rows.append([f"{label}, {name}", f"{eta:g}", *map(share, hits.T)])
                rows[-1] += [f"{rest[0]:.2f}", f"{rest[1]:.1f}"]
                rows[-1] += [f"{100 * (1 - len(own) / len(found)):.1f}"]
    return rows


CENSORED = "Surv(time, status) ~ x + z | s"
VARIANCES = {
    "survey weights": (Population(survey=True), LINEAR, {"weights": "weight", "cluster": "psu"}),
    "nested": (Population(design="nested"), LINEAR, {"design": "nested"}),
    "anchored": (Population(), LINEAR, {}),
    "Kaplan–Meier": (Censored(), CENSORED, {"horizon": 1, "event": 1}),
    "Cox, nested": (
        Censored(design="nested", dependence=0.3),
        CENSORED,
        COX | {"design": "nested"},
    ),
}


def _variances(rng: np.random.Generator, label: str) -> list:
    population, formula, options = VARIANCES[label]
    model = TiltRisk.from_formula(formula, population.draw(rng), prediction="risk", **options)
    grid = {"prevalence": 0.4} if label == "anchored" else {"eta": 0.7}
    table = model.validation_table(**grid, measures=["risk", "auc"])
    contrasts = [findings_of(results).contrasts[0] for results in table.results.values()]
    return [(c.estimate[0], c.model_variance(c.analysis.eta)[0]) for c in contrasts]


def model_variance(n_data_sets: int) -> Table:
    rows = [["analysis", "variance ratio"]]
    for label in VARIANCES:
        estimates, implied = repeat(_variances, 2 * n_data_sets, label).T
        ratios = implied.mean(axis=1) / estimates.var(axis=1, ddof=1)
        rows += [
            [f"{label}, {m}", f"{r:.2f}"] for m, r in zip(["Brier", "AUC"], ratios, strict=True)
        ]
    return rows


def _few_events(rng: np.random.Generator, setting: dict, truth: pd.Series) -> np.ndarray:
    try:
        found = _validated(_validation_sample(rng, **setting), setting)
    except TiltRiskError:
        return np.full(len(truth), np.nan)
    found = found.reindex(truth.index)
    return truth.between(found["ci_lower"], found["ci_upper"]).where(found["estimate"].notna())


def _validation_sample(
    rng: np.random.Generator, size: int, centre: float, spread: float, censored: bool, **_: float
) -> pd.DataFrame:
    """Draw people whose prediction is a little too high and too steep."""
    log_odds = rng.normal(centre, spread, size)
    y = 1 * (rng.random(size) < expit(log_odds))
    ends, leaves = rng.random(size) + 1 - y, rng.exponential(2.2 if censored else 1e9, size)
    risk = expit(1.1 * (log_odds - centre) + centre + 0.1)
    return pd.DataFrame({"risk": risk, "time": np.minimum(ends, leaves), "status": ends <= leaves})


def _validated(data: pd.DataFrame, setting: dict) -> pd.DataFrame:
    options = {"prediction": "risk", "horizon": 1, "threshold": setting["cut"]}
    return validate("Surv(time, status)", data, **options).summary_frame().set_index("measure")


def few_events(n_data_sets: int) -> Table:
    """Return the coverage of validate's default interval, for each default measure."""
    base = {"size": 100, "centre": -3.4, "spread": 1.0, "cut": 0.05, "censored": False}
    settings = {f"{k} events": base | {"size": 20 * k} for k in (5, 10, 20, 40, 60, 100)}
    settings["5 events, a high AUC"] = base | {"centre": -4.5, "spread": 2.0}
    settings["20 events, a high AUC"] = base | {"size": 400, "centre": -4.5, "spread": 2.0}
    settings["5 events in 15 people"] = base | {"size": 15, "centre": -0.8, "cut": 0.3}
    settings["10 events, few flagged"] = base | {"size": 200, "cut": 0.2}
    settings["60 events, most flagged"] = base | {"size": 1_200, "cut": 0.012}
    settings["8 events, censored"] = base | {"size": 200, "censored": True}
    rows = [["analysis", "coverage, %"]]
    for label, setting in settings.items():
        everyone = setting | {"size": min(TRUTH_ROWS, 1_000_000), "censored": False}
        truth = _validated(_validation_sample(np.random.default_rng(0), **everyone), setting)
        held = repeat(_few_events, n_data_sets, setting, truth["estimate"]).astype(float)
        for name, each in zip(truth.index, held.T, strict=True):
            rows.append([f"{label}, {name}", share(each[~np.isnan(each)])])
    return rows
