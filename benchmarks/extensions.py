"""The workloads of censoring, bounds and imputation, with R's riskRegression and mice."""

import shutil
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from workloads import ETA, FORMULA, Workload, agreement, large_fit, timed

import tiltrisk

CENSORED = FORMULA.replace("y ~", "Surv(time, status) ~", 1)
INPUTS = ["age", "chol", "hdl", "sbp", "treated", "smoker", "diabetes"]
EQUATION = (
    "expit(-30 + 4*log(age) + log(chol) - 0.7*log(hdl) + 2*log(sbp) + 0.4*treated + 0.3*smoker "
    "+ 0.9*diabetes)"
)
GAPPY = ["age", "ef", "sbp", "wall_score"]
SCORE = "expit(0.05 * (age - 75) - ef / 100 + 0.3 * diabetes)"
Comparison = tuple[str, str, float, float, float]


def in_r(task: str, data: pd.DataFrame) -> np.ndarray | None:
    """Return what extensions.R prints: the seconds, then its answers. None if R cannot run it."""
    if shutil.which("Rscript") is None:
        return None
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(path := Path(folder, "data.csv"), index=False)
        command = ["Rscript", str(Path(__file__).with_suffix(".R")), task, str(path)]
        run = subprocess.run(command, capture_output=True, text=True)
    if run.returncode:
        print(f"R could not run {task}, which is skipped: {run.stderr.strip()}")
        return None
    return np.array(run.stdout.split(), dtype=float)


def censored_data(n_source: int, n_target: int) -> pd.DataFrame:
    """Give simulated outcomes times, of which 40% are censored before the horizon 1."""
    data, rng = Workload.simulate(n_source, n_target).data, np.random.default_rng(0)
    ends, leaves = rng.random(len(data)) + 1 - data["y"], rng.exponential(1.75, len(data))
    return data.assign(time=np.minimum(ends, leaves), status=(ends <= leaves) + 0 * ends)


def censoring(censoring_model: str | None) -> Callable[[], None]:
    data = censored_data(200_000, 800_000)
    truth = np.mean((data["y_true"] - data["risk"])[data["s"] == 0] ** 2)

    def work() -> None:
        options = {"prediction": "risk", "horizon": 1, "censoring_model": censoring_model}
        agreement(
            tiltrisk.TiltRisk.from_formula(CENSORED, data, **options).fit(ETA).params[0],
            truth,
            0.02,
        )

    return work


def bounds(spread: float | None) -> Callable[[], None]:
    """Return the AUC's bounds at a spread, or with None its plain fit on the default grid."""
    work = Workload.simulate(200_000, 800_000)

    def run() -> None:
        if spread is None:
            work.model().fit(measure="auc")
            return
        found = work.model().bounds(spread, measure="auc")
        if not found.lower.iloc[0] < found.estimate < found.upper.iloc[0]:
            raise SystemExit("The bounds do not enclose the plain fit.")

    return run


def risk_regression(covariates: str | None) -> Comparison | None:
    data = censored_data(100_000, 10_000)
    formula = CENSORED if covariates is None else f"Surv(time, status) ~ {covariates} | s"
    if (found := in_r("score", data.loc[data["s"] == 1, ["time", "status", "risk"]])) is None:
        return None

    def work() -> pd.DataFrame:
        model = tiltrisk.TiltRisk.from_formula(formula, data, prediction="risk", horizon=1)
        return model.validation_table(0, measures=["brier", "auc"]).summary_frame()

    seconds, table = timed(work, 5)
    source = table[table["population"] == "source"]
    # At this size Score's error of the AUC is a seventh of a bootstrap's, so only the other is
    # held.
    agreement(source["se"].iloc[0], found[3], 0.01)
    name = "100,000 + 10,000 rows, 40% censored, Brier score and AUC at one η"
    name = name if covariates is None else "The same, with one covariate"
    return (
        name,
        "R `riskRegression::Score`, source only",
        found[0],
        seconds,
        agreement(source["estimate"], found[1:3], 1e-6),
    )


def survey_with_gaps() -> pd.DataFrame:
    """Simulate a cohort of 300, and a survey of 1,800 of whom a fifth lack an input."""
    rng, s = np.random.default_rng(0), np.repeat([1, 0], [300, 1_800])
    shared = rng.normal(size=len(s))
    data = pd.DataFrame({"s": s, "age": rng.integers(np.where(s, 40, 31), 75)})
    for name, (median, link) in {"chol": (200, 0.1), "hdl": (48, -0.1), "sbp": (130, 0.05)}.items():
        data[name] = (median * np.exp(link * shared + rng.normal(0, 0.13, len(s)))).round()
    data[INPUTS[4:]] = 1.0 * (rng.random((len(s), 3)) < [0.3, 0.3, 0.12])
    data["cvd"] = np.where(s, rng.random(len(s)) < data["age"] / 200, np.nan)
    design = {"weight": rng.gamma(2, size=len(s)), "stratum": rng.integers(15, size=len(s))}
    for name, values in (design | {"psu": rng.integers(2, size=len(s))}).items():
        data[name] = np.where(s, np.nan, values)
    for names, share in ((["chol", "hdl"], 0.1), (["sbp"], 0.11), (["treated"], 0.01)):
        data.loc[(rng.random(len(s)) < share) & (s == 0), names] = np.nan
    return data


def imputation() -> Comparison | None:
    data = survey_with_gaps()
    if (found := in_r("mice", data.loc[data["s"] == 0, [*INPUTS, "weight"]])) is None:
        return None
    formula = "cvd ~ log(age) + log(chol) + log(hdl) + log(sbp) + treated + smoker + diabetes | s"
    options = {"weights": "weight", "strata": "stratum", "cluster": "psu", "missing": "impute"}

    def work() -> tiltrisk.TiltRisk:
        model = tiltrisk.TiltRisk.from_formula(formula, data, prediction=EQUATION, **options)
        model.validation_table()
        return model

    seconds, model = timed(work, 5)
    means = model.table_one()["target"][[(name, "mean") for name in INPUTS[1:4]]]
    name = "300 + 1,800 rows, 20 imputations and a validation table"
    return name, "R `mice`, imputing only", found[0], seconds, agreement(means, found[1:], 0.005)


def records_with_gaps(n_rows: int) -> pd.DataFrame:
    """Simulate two samples of equal size, in which four columns are each 15% missing."""
    data, rng = Workload.simulate(n_rows // 2, n_rows // 2).data, np.random.default_rng(0)
    return data.assign(**{name: data[name].where(rng.random(n_rows) > 0.15) for name in GAPPY})


def imputed_table(n_rows: int, n_imputations: int) -> Callable[[], np.ndarray]:
    data = records_with_gaps(n_rows)
    options = {"prediction": SCORE, "missing": "impute", "n_imputations": n_imputations}

    def work() -> np.ndarray:
        table = tiltrisk.TiltRisk.from_formula(FORMULA, data, **options).validation_table()
        return table.results["risk"].params.to_numpy()

    return work


def mice_on_records() -> tuple[float, float] | None:
    """Return mice's seconds for both samples, and the largest gap in the target's means."""
    data, covariates = records_with_gaps(200_000), FORMULA[4:].split(" + I(")[0].split(" + ")
    found = [in_r("records", data.loc[data["s"] == s, covariates + ["y"] * s]) for s in (1, 0)]
    if found[0] is None or found[1] is None:
        return None
    model = tiltrisk.TiltRisk.from_formula(FORMULA, data, prediction=SCORE, missing="impute")
    means = model.table_one()["target"][[(name, "mean") for name in GAPPY]]
    return found[0][0] + found[1][0], agreement(means, found[1][1:], 0.005)


# By label: a function that prepares some work, and its arguments.
LARGE = {
    "Brier score": (large_fit, 200_000, "risk"),
    "AUC": (large_fit, 200_000, "auc"),
    "Calibration slope": (large_fit, 200_000, "calibration_slope"),
    "AUC, default grid": (bounds, None),
    "Bounds on the AUC, at one spread": (bounds, 0.5),
    "Brier score, 40% censored, Kaplan–Meier": (censoring, None),
    "The same, Cox model on two covariates": (censoring, "age + ef"),
    "Brier score, ten million rows": (large_fit, 2_000_000),
}
IMPUTED = {
    "200,000 rows, 20 imputations": (imputed_table, 200_000, 20),
    "200,000 rows, 100 imputations": (imputed_table, 200_000, 100),
    "A million rows, 20 imputations": (imputed_table, 1_000_000, 20),
}
