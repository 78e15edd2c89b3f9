"""The coverage of cov_type="auto", and how often the sandwich is warned against."""

import warnings

import numpy as np
from other_studies import Table, repeat, share
from populations import Cass, Censored, Population, true_value
from scenarios import APART, LINEAR

from tiltrisk import TiltRisk, TiltRiskError
from tiltrisk._analyses.fit.results import findings_of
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
