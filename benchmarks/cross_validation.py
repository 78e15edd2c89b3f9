"""Cross-validation against the half split, as estimates of the whole-source model's performance.

    python benchmarks/cross_validation.py [--data-sets 300] [--ist path/to/IST_corrected.csv]

The simulated source has 400 rows and 10 covariates. The stroke trial's is 400 younger UK patients
(Sandercock, Niewada and Członkowska 2011, doi:10.7488/ds/104). Each cell has the root mean squared
error, and the coverage of the 95% interval with cov_type="auto".
"""

import argparse
import warnings
from collections import Counter
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
import statsmodels.api as sm
from joblib import Parallel, delayed
from scipy.special import expit
from sklearn.ensemble import ExtraTreesClassifier
from workloads import timed

import tiltrisk

MEASURES = ["auc", "brier", "calibration_slope"]
COLUMNS = [f"x{j}" for j in range(10)]
FORMULA = f"y ~ {' + '.join(COLUMNS)} | s"
SLOPES = np.array([0.8, -0.6, 0.4, 0.3, 0.2, 0, 0, 0, 0, 0])


def simulated(rng: np.random.Generator, size: int, s: int, eta: float = 0) -> pd.DataFrame:
    x = rng.normal(0.15 * (1 - s), 1, (size, 10))
    y = rng.random(size) < expit(x @ SLOPES - 1 + eta)
    return pd.DataFrame(x, columns=COLUMNS).assign(y=1.0 * y, s=s)


def draw_simulated(eta: float, rng: np.random.Generator) -> tuple:
    target = simulated(rng, 1_500, 0).assign(y=np.nan)
    return FORMULA, pd.concat([simulated(rng, 400, 1), target]), simulated(rng, 40_000, 0, eta)


def draw_stroke(uk: pd.DataFrame, rng: np.random.Generator) -> tuple:
    chances = np.exp(-0.4 * (uk.AGE - uk.AGE.mean()) / uk.AGE.std())
    source = uk.iloc[rng.choice(len(uk), 400, replace=False, p=chances / chances.sum())]
    target = uk.iloc[rng.choice(len(uk), 1_500, replace=False)].assign(y=np.nan, s=0)
    formula = f"y ~ {' + '.join(uk.columns.drop('y'))} | s"
    return formula, pd.concat([source.assign(s=1), target]), uk


def stroke_patients(path: str) -> pd.DataFrame:
    data = pd.read_csv(path, encoding="latin-1", low_memory=False)
    data = data[(data.COUNTRY == "UK") & data.OCCODE.isin([1, 2, 3, 4])]
    deficits = {f"deficit{k}": data[f"RDEF{k}"] == "Y" for k in range(1, 8)}
    flags = {"y": data.OCCODE == 1, "male": data.SEX == "M", "alert": data.RCONSC == "F"}
    return data[["AGE", "RSBP", "RDELAY"]].assign(**flags, **deficits).astype(float)


def one_data_set(draw: Callable, eta: float, learner: object, seed: int) -> tuple[list, set]:
    formula, data, population = draw(np.random.default_rng(seed))
    build = partial(tiltrisk.TiltRisk.from_formula, formula, data, prediction=learner, rng=seed)

    def estimates(model: tiltrisk.TiltRisk) -> pd.DataFrame:
        frame = model.validation_table(eta, measures=MEASURES, cov_type="auto").summary_frame()
        return frame.query("population == 'target'").set_index("measure").reindex(MEASURES)

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = build(cv=10)
        found = {"cross-validated": estimates(model)}
        warned = {str(each.message)[:45] for each in caught}
        found["split"] = estimates(build())
        true = tiltrisk.validate(
            "y", population.assign(h=model.predict), prediction="h", measures=MEASURES
        )
    rows = []
    for method, frame in found.items():
        for name, row in frame.iterrows():
            truth = true.results[name].source_estimate
            rows.append((method, name, row.estimate - truth, row.ci_lower <= truth <= row.ci_upper))
    return rows, warned


def study(title: str, draw: Callable, eta: float, learner: object, count: int) -> None:
    runs = Parallel(-1)(delayed(one_data_set)(draw, eta, learner, seed) for seed in range(count))
    rows = [row for own, _ in runs for row in own]
    frame = pd.DataFrame(rows, columns=["method", "measure", "error", "covers"])
    cells = frame.groupby(["method", "measure"]).agg(
        rmse=("error", lambda errors: np.mean(errors**2) ** 0.5),
        coverage=("covers", "mean"),
        estimated=("error", "count"),
    )
    warned = Counter(text for _, texts in runs for text in texts)
    print(f"\n{title}, eta = {eta}, {count} data sets", cells.round(3), sep="\n")
    print("Data sets with each warning, under cross-validation:", dict(warned), flush=True)


def timing() -> None:
    rng = np.random.default_rng(0)
    source = simulated(rng, 100_000, 1)
    data = pd.concat([source, simulated(rng, 100_000, 0).assign(y=np.nan)]).assign(h=0.3)

    build = partial(tiltrisk.TiltRisk.from_formula, FORMULA, data)
    extra = timed(partial(build, cv=10), 3)[0] - timed(partial(build, prediction="h"), 3)[0]
    one, _ = timed(lambda: sm.Logit(source.y, sm.add_constant(source[COLUMNS])).fit(disp=False), 3)
    print(f"\ncv=10 on 100,000 rows adds {extra:.2f} s; one statsmodels Logit takes {one:.2f} s")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data-sets", type=int, default=300)
    parser.add_argument("--ist", help="the International Stroke Trial's public file")
    arguments = parser.parse_args()
    timing()
    if arguments.ist:
        draw = partial(draw_stroke, stroke_patients(arguments.ist))
        study("The stroke trial, a GLM", draw, 0, None, arguments.data_sets)
    trees = ExtraTreesClassifier(50, min_samples_leaf=5)
    for name, learner in [("a GLM", None), ("randomised trees", trees)]:
        for eta in (0, 1):
            draw = partial(draw_simulated, eta)
            study(f"Simulated, {name}", draw, eta, learner, arguments.data_sets)
