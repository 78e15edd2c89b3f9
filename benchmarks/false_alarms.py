"""How often the checks on people, dropped rows, training rows and sheets fire on good data.

Every data set is simulated, and none has the fault that its check looks for.
"""

import re
import warnings
from functools import partial

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from scipy.special import expit
from sklearn.ensemble import RandomForestClassifier
from workloads import heading, row

import tiltrisk
from tiltrisk import EtaDistribution, TiltRisk

N_DATA_SETS = 300
PRIOR, FORMULA = EtaDistribution(sd=0.7, slope_sd=0.2), "y ~ x + z | s"


def people(rng: np.random.Generator, n_source: int = 600, n_target: int = 400) -> pd.DataFrame:
    s = np.repeat([1, 0], [n_source, n_target])
    data = pd.DataFrame({"s": s, "x": rng.normal(0.3 * (1 - s)), "z": rng.integers(0, 2, len(s))})
    data["risk"] = expit(-1.2 + rng.uniform(0.7, 2) * data.x + 0.4 * data.z)
    data["y"] = 1.0 * (rng.random(len(s)) < data.risk)
    data["patient_id"] = rng.choice(10**8, len(s), replace=False)
    return data.assign(provider_id=rng.integers(0, 150, len(s)), w=rng.lognormal(0.5 * data.x, 0.5))


def ids(rng):
    TiltRisk.from_formula(FORMULA, people(rng), prediction="risk")
    TiltRisk.from_formula(FORMULA, people(rng), prediction="risk", id="patient_id")


def second_pilot(rng, **options):
    eta = PRIOR
    for _ in range(2):
        eta = TiltRisk.from_prediction(
            "risk", people(rng, 0, 200), outcome="y", **options
        ).learn_eta(eta)
    return eta.origin


def dropped_rows(rng):
    data = people(rng)
    TiltRisk.from_formula(
        FORMULA, data.assign(z=data.z.mask(rng.random(1_000) < 0.15)), prediction="risk"
    )


def fitted_elsewhere(rng):
    for formula in ("y ~ x + z", "y ~ z"):
        TiltRisk.from_formula(
            FORMULA, people(rng), prediction=smf.logit(formula, people(rng)).fit(disp=0)
        )


def forest_fitted_elsewhere(rng):
    data, forest = (
        people(rng, 1_200),
        RandomForestClassifier(20, min_samples_leaf=10, random_state=0),
    )
    forest.fit(data[["x", "z"]][:600], data.y[:600].astype(int))
    TiltRisk.from_formula(FORMULA, data[600:], prediction=forest).fit(0)


def survey_weights(rng):
    model = TiltRisk.from_formula(FORMULA, people(rng), prediction="risk", weights="w")
    return " ".join(model.fit(0, cov_type="auto").notes)


def joint_fit(rng):
    model = TiltRisk.from_formula(FORMULA, people(rng, 600, 100), prediction="risk")
    model.forecast(model.learn_eta(PRIOR), measures="prevalence")


def sheet(rng):
    n = rng.integers(100, 3_000, 20)
    names = [
        f"{rng.choice(['Wang', 'Li', 'Smith', 'Kim'])} {year}"
        for year in rng.integers(2010, 2025, 20)
    ]
    table = pd.DataFrame({"study": names, "n": n, "events": rng.binomial(n, 0.3), "O/E": 1.0})
    TiltRisk.from_prediction("risk", people(rng)).benchmark_studies(table)


CHECKS = {
    "repeated or shared ids": (ids, "repeats|both samples|id is missing|imputed data sets"),
    "an earlier pilot, by id": (
        partial(second_pilot, id="patient_id"),
        "count once|cannot tell|other people",
    ),
    "an earlier pilot, by its risks": (second_pilot, "count once|cannot tell"),
    "dropped rows that differ": (dropped_rows, "differ clearly"),
    "a model fitted to the source": (fitted_elsewhere, "was fitted to|suspiciously"),
    "a suspiciously good learner": (forest_fitted_elsewhere, "suspiciously|fitted to"),
    "weights that depend on the outcome": (survey_weights, "depend on the outcome"),
    "separation after a pilot": (joint_fit, "separation"),
    "a study that counts twice": (sheet, "twice"),
}


def fires(work, pattern: str, seed: int) -> bool:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            said = work(np.random.default_rng(seed)) or ""
        except tiltrisk.TiltRiskError as error:
            said = str(error)
    return bool(re.search(pattern, " ".join([said, *(str(each.message) for each in caught)])))


if __name__ == "__main__":
    heading("check", f"fires in {N_DATA_SETS} good data sets")
    for name, (work, pattern) in CHECKS.items():
        row(name, str(sum(fires(work, pattern, seed) for seed in range(N_DATA_SETS))))
