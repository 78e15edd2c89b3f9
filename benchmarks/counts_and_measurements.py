"""The coverage of the measures of a count and of a measurement, in simulated data.

    python benchmarks/counts_and_measurements.py [--data-sets 500]

Each data set has 2,000 + 2,000 rows. The second tilt moves the mean by a quarter of the source
outcome's standard deviation.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.optimize import brentq

import tiltrisk


def population(rng: np.random.Generator, size: int, s: int, kind: str, eta: float) -> pd.DataFrame:
    x, z = rng.normal(0.3 * (1 - s), 1, size), 1 * (rng.random(size) < 0.5 - 0.1 * s)
    if kind == "Poisson":
        mean, h = np.exp(0.3 * x + 0.2 * z + 0.7 + eta), np.exp(0.27 * x + 0.8)
        y = rng.poisson(mean)
    else:
        mean, h = 10 + 0.7 * x + 0.5 * z + eta, 10.1 + 0.6 * x + 0.4 * z
        y = rng.normal(mean)
    return pd.DataFrame({"y": 1.0 * y, "x": x, "z": z, "s": s, "h": h, "mean": mean})


def quarter_tilt(kind: str) -> float:
    sd = population(np.random.default_rng(0), 10**6, 1, kind, 0).y.std()

    def mean(eta: float) -> float:
        return population(np.random.default_rng(0), 10**5, 0, kind, eta)["mean"].mean()

    return round(brentq(lambda eta: mean(eta) - mean(0) - sd / 4, 0, 1), 3)


def one_data_set(kind: str, eta: float, seed: int) -> pd.DataFrame:
    rng = np.random.default_rng(seed + 1)
    target = population(rng, 2_000, 0, kind, 0).assign(y=np.nan)
    data = pd.concat([population(rng, 2_000, 1, kind, 0), target])
    loss = "poisson" if kind == "Poisson" else "squared"
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = tiltrisk.TiltRisk.from_formula("y ~ x + z | s", data, prediction="h", loss=loss)
        frames = {
            name: model.validation_table(eta, estimator=name).summary_frame()
            for name in ("augmented", "gmm")
        }
    frame = pd.concat(frames, names=["estimator"]).query("population == 'target'")
    return frame.assign(warned=bool(caught)).reset_index()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data-sets", type=int, default=500)
    count = parser.parse_args().data_sets
    for kind in ("normal", "Poisson"):
        for eta in (0, quarter_tilt(kind)):
            everyone = population(np.random.default_rng(0), 3 * 10**6, 0, kind, eta)
            loss = "poisson" if kind == "Poisson" else "squared"
            true = tiltrisk.validate("y", everyone, prediction="h", loss=loss).summary_frame()
            runs = Parallel(-1)(delayed(one_data_set)(kind, eta, seed) for seed in range(count))
            found = pd.concat(runs)
            truth = found.measure.map(true.set_index("measure").estimate)
            found["covers"] = (found.ci_lower <= truth) & (truth <= found.ci_upper)
            print(f"\n{kind}, eta = {eta}: warnings in {found.warned.mean():.1%} of data sets")
            print(found.pivot_table("covers", "measure", "estimator").round(3), flush=True)
