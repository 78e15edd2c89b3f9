"""Formulas, simulated data with a known truth, and comparisons that the tests share."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

from tiltrisk import TiltRisk
from tiltrisk._measures import catalogue

ROOT = Path(__file__).parents[1]
REFERENCE = ROOT / "tests" / "reference"

WILMS = "relapse ~ age + C(stage) + histology | s"
PBC = "death ~ age + log(bili) + albumin + edema | s"
NHEFS = "sbp ~ age + sex + wt71 + smokeyrs | s"
VISITS = "mdvis ~ physlm + disea + hlthg + hlthf + hlthp | s"
NHANES = "high_chol ~ age_group + C(race) + female | s"
SIMULATED = "y ~ x + z | s"
CENSORED = "Surv(time, status) ~ x + z | s"
EQUATION = "expit(0.9*x + 0.3*z - 1.1)"  # the prediction of `simulate`

GRID = [-1.0, 0.0, 1.0]
DESIGNS = ["non-nested", "nested"]
ESTIMATORS = ["augmented", "conditional-loss", "weighting", "gmm"]
COV_TYPES = ["sandwich", "bootstrap", "jackknife"]
SURVEY = {"weights": "weight", "strata": "stratum", "cluster": "psu"}
THRESHOLD_MEASURES = ["sensitivity", "specificity", "ppv", "npv", "net_benefit"]
MEASURES = [
    "risk",
    "scaled_brier",
    "auc",
    "observed_expected",
    "calibration_intercept",
    "calibration_slope",
    *THRESHOLD_MEASURES,
]

# For tests whose data are rough on purpose, and whose subject is not the warnings.
quietly = pytest.mark.filterwarnings("ignore::tiltrisk.TiltRiskWarning")


def model_of(formula, data, **options):
    """Build a model with the data's own prediction column."""
    options.setdefault("prediction", "risk" if "risk" in data.columns else "predicted")
    return TiltRisk.from_formula(formula, data, eval_env=1, **options)


def measure_options(measure, threshold=0.3):
    needs_threshold = catalogue.MEASURES[measure].needs_threshold
    return {"measure": measure, "threshold": threshold if needs_threshold else None}


def assert_same(left, right, rtol=1e-7):
    """Two models, or two results, give the same estimates and errors."""
    left, right = (m.fit(GRID) if isinstance(m, TiltRisk) else m for m in (left, right))
    assert_allclose(left.params, right.params, rtol=rtol)
    assert_allclose(left.bse, right.bse, rtol=10 * rtol)


def assert_recovers(results, truth, most_se):
    """The estimate is within 3.5 standard errors of the truth, and those errors are small."""
    assert results.bse.iloc[0] < most_se
    assert abs(results.params.iloc[0] - truth) < 3.5 * results.bse.iloc[0]


def simulate(n_source, n_target, eta=0.0, kind="binary", seed=0, bend=0.0, squeeze=1.0):
    """Draw two samples whose outcomes differ by an exponential tilt.

    ``bend`` adds a square term to the outcome's mean. With ``squeeze`` other than 1 the target's
    spread of x changes, which puts a square term in the true selection model. ``mean_true`` is
    each row's true mean outcome. The survey columns are unrelated to everything else.
    """
    rng = np.random.default_rng(seed)
    s = np.repeat([1, 0], [n_source, n_target])
    x = rng.normal(0.4 * (1 - s), np.where(s == 1, 1.0, squeeze))
    z = (rng.random(len(s)) < 0.4 + 0.1 * (1 - s)).astype(int)
    index, shift = 0.7 * x + 0.5 * z + bend * (x**2 - 1), eta * (1 - s)
    if kind == "binary":
        mean, risk = expit(index - 1 + shift), expit(0.9 * x + 0.3 * z - 1.1)
        y = (rng.random(len(s)) < mean).astype(float)
    elif kind == "count":
        mean, risk = np.exp(0.4 * index + 0.5 + shift), np.exp(0.25 * x + 0.6)
        y = rng.poisson(mean).astype(float)
    else:
        mean, risk = index + shift, 0.6 * x + 0.4 * z
        y = rng.normal(mean)
    columns = {"y": np.where(s == 1, y, np.nan), "x": x, "z": z, "s": s, "risk": risk}
    survey = {
        "weight": rng.uniform(0.5, 2, len(s)),
        "stratum": rng.integers(4, size=len(s)),
        "psu": rng.integers(5, size=len(s)),
    }
    return pd.DataFrame(columns | survey | {"y_true": y, "mean_true": mean})


def censor(data, dependence=0.0, decimals=9, seed=1):
    """Add a time and a status: y is cause 1 by time 1, and cause 2 competes with it."""
    rng, y = np.random.default_rng(seed), data["y"]
    competes = (y == 0) & (rng.random(len(y)) < 0.1)
    ends = (0.99 * rng.random(len(y)) + 1.1 * (1 - y - competes)).round(decimals)
    leaves = rng.exponential(1.6 * np.exp(-dependence * data["x"])).round(decimals)
    return data.assign(
        time=np.minimum(ends, leaves), status=(ends <= leaves) * (1 + competes) + 0 * y
    )


def cohort(n_source=1_500, n_target=500, seed=0):
    """Simulate times to an event in both samples. y is the event by 4, and risk its chance."""
    rng, s = np.random.default_rng(seed), np.repeat([1, 0], [n_source, n_target])
    data = pd.DataFrame({"s": s, "x": rng.normal(0.3 * (1 - s))})
    data["arm"], data["grade"] = rng.choice(["a", "b"], len(s)), rng.integers(1, 4, len(s))
    rate = 0.07 * np.exp(0.6 * data.x + 0.4 * (data.arm == "b") + 0.5 * (data.grade == 2))
    data["onset"], data["risk"] = rng.exponential(1 / rate), 1 - np.exp(-4 * rate)
    return leaving_at(data.assign(y=1 * (data.onset <= 4)), rng.uniform(1, 12, len(s)))


def leaving_at(data, times):
    return data.assign(time=np.minimum(data.onset, times), status=1 * (data.onset <= times))


def with_gaps(data, seed=2):
    """Blank x at random, given z and the source's outcome."""
    chance = expit(-2.2 + 1.8 * data["z"] + data["y"].fillna(0))
    return data.assign(x=data["x"].mask(np.random.default_rng(seed).random(len(data)) < chance))


def simulate_apart(seed=3):
    """A source of people from 45, and a target from 30 that is much healthier.

    The healthiest person in the source, who stands for much of the target, has the event.
    """
    rng, s = np.random.default_rng(seed), np.repeat([1, 0], [270, 1_400])
    age = rng.integers(np.where(s, 45, 30), np.where(s, 80, 70))
    x = rng.normal(1.6 * s)
    risk = expit(0.06 * age + 0.7 * x - 5.2)
    y = np.where(s, rng.random(len(s)) < risk, np.nan)
    y[np.argmin(risk[:270])] = 1
    return pd.DataFrame({"y": y, "age": age, "x": x, "risk": risk, "s": s})


def simulate_curved(kind="binary"):
    """A large sample at eta = 0.4, in which straight lines get both working models wrong."""
    data = simulate(20_000, 20_000, 0.4, kind, bend=0.8 if kind == "binary" else -0.8, squeeze=0.5)
    return data.assign(risk=data["risk"] / 4)


def assert_removes_bias(flexible, data, kind="binary"):
    """The linear fit is plainly biased, and the flexible one removes most of that."""
    truth, linear = true_risk(data, kind), model_of(SIMULATED, data).fit(0.4)
    bias = abs(linear.params.iloc[0] - truth)
    assert bias > 6 * linear.bse.iloc[0]
    assert abs(flexible.params.iloc[0] - truth) < 0.25 * bias


def true_risk(data, kind="binary", design="non-nested"):
    """The expected squared loss given the covariates, in closed form."""
    rows = data if design == "nested" else data[data["s"] == 0]
    mean = rows["mean_true"]
    variance = {"binary": mean * (1 - mean), "count": mean, "continuous": 1.0}[kind]
    return float(np.mean(variance + (mean - rows["risk"]) ** 2))


def hospital(n=1_000, level=-1.5, spread=1.0, eta=0.0, slope=1.0, pilot=0, seed=0):
    """Simulate one's own patients, whose true log odds are level + eta + slope * spread * x.

    ``truth`` is everybody's outcome, and ``y`` that of the first ``pilot`` rows.
    """
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": rng.normal(size=n), "z": rng.integers(0, 2, n)})
    data["risk"] = expit(level + spread * data.x)
    data["true_risk"] = expit(level + eta + slope * spread * data.x)
    data["truth"] = 1.0 * (rng.random(n) < data.true_risk)
    return data.assign(y=data.truth.where(data.index < pilot))


def own_model(data, prediction="risk", **options):
    """Build a model without a source, whose pilot is in y if that has any values."""
    if "y" in data and data.y.notna().any():
        options.setdefault("outcome", "y")
    return TiltRisk.from_prediction(prediction, data, **options)


def series(n_periods=12, size=200, eta=0.0, seed=0):
    """Simulate a deployed model whose true log odds are its own plus ``eta``, by period."""
    rng, period = np.random.default_rng(seed), np.repeat(np.arange(n_periods), size)
    log_odds = rng.normal(-1.2, 1, len(period))
    y = rng.random(len(period)) < expit(log_odds + np.broadcast_to(eta, n_periods)[period])
    return pd.DataFrame({"period": period, "risk": expit(log_odds), "y": 1.0 * y})


def monitor_of(data, time="period", **options):
    return TiltRisk.from_prediction("risk", data, outcome="y").monitor(time, **options)
