"""The errors of cov_type="auto" in simulated case-cohort sources.

Each cohort has 8,000 people. All its cases are kept, and 8% of the others.
"""

import warnings
from itertools import product

import numpy as np
import pandas as pd
from scipy.special import expit
from workloads import heading, row

import tiltrisk

MEASURES, ETA = ["auc", "brier", "observed_expected", "calibration_slope"], [0.0, 1.0]


def cohort(seed: int, n_source: int, n_target: int, eta: float = 0.0) -> pd.DataFrame:
    rng, s = np.random.default_rng(seed), np.repeat([1, 0], [n_source, n_target])
    data = pd.DataFrame({"s": s, "x": rng.normal(0.3 * (1 - s)), "z": rng.integers(0, 2, len(s))})
    log_odds = -3.3 + 0.9 * data.x + 0.4 * data.z
    data["risk"], data["y"] = (
        expit(log_odds),
        1 * (rng.random(len(s)) < expit(log_odds + eta * (1 - s))),
    )
    data["w"] = np.where((s == 1) & (data.y == 0), 12.5, 1.0)
    return data[rng.random(len(s)) < 1 / data.w]


def true_values(eta: float) -> np.ndarray:
    target = cohort(10**6, 0, 2_000_000, eta)
    table = tiltrisk.validate(
        "y", target, prediction="risk", measures=MEASURES, cov_type="sandwich"
    )
    return table.summary_frame().estimate.to_numpy()


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    found = []
    for seed in range(200):
        model = tiltrisk.TiltRisk.from_formula(
            "y ~ x + z | s", cohort(seed, 8_000, 2_000), prediction="risk", weights="w"
        )
        table = model.validation_table(ETA, measures=MEASURES, cov_type="auto")
        found.append([[each.params, each.bse] for each in table.results.values()])
    estimates, errors = np.moveaxis(found, 2, 0)
    truth = np.transpose([true_values(eta) for eta in ETA])
    covered = (np.abs(estimates - truth) < 1.96 * errors).mean(axis=0)
    ratios = errors.mean(axis=0) / estimates.std(axis=0, ddof=1)
    heading("measure", "η", "coverage", "mean error over the true one")
    for (m, name), (k, eta) in product(enumerate(MEASURES), enumerate(ETA)):
        row(name, f"{eta:g}", f"{covered[m, k]:.1%}", f"{ratios[m, k]:.2f}")
