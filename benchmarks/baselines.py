"""The same analyses, written as a competent user would write them without tiltrisk.

Working models that do not depend on eta are fitted once for each replicate, and the grid of eta is
vectorised. Every function takes arrays with the source rows first. ``rows`` holds the resampled
row numbers of each replicate, so that the answers can be compared one by one.
"""

import shutil
import subprocess
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import statsmodels.api as sm
from scipy import optimize
from scipy.special import expit

R_SCRIPT = Path(__file__).with_name("baseline.R")


def logistic(y: np.ndarray, x: np.ndarray) -> np.ndarray:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return sm.GLM(y, x, family=sm.families.Binomial()).fit().params


def binary_risk(
    y: np.ndarray, h: np.ndarray, logit_g: np.ndarray, odds: np.ndarray, eta: np.ndarray
) -> np.ndarray:
    """Return the Brier score at each eta, given the odds weights of the source rows."""
    n = len(y)
    b = h**2 + expit(logit_g + eta[:, None]) * (1 - 2 * h)
    correction = (odds * ((y - h[:n]) ** 2 - b[:, :n])).sum(axis=1)
    return (b[:, n:].sum(axis=1) + correction) / (len(h) - n)


def standardised(x: np.ndarray) -> np.ndarray:
    """Centre and scale the columns after the intercept, as general root finders need."""
    return np.column_stack([x[:, 0], (x[:, 1:] - x[:, 1:].mean(axis=0)) / x[:, 1:].std(axis=0)])


def selection_odds(x: np.ndarray, n: int) -> np.ndarray:
    return np.exp(-x[:n] @ logistic(np.arange(len(x)) < n, x))


def augmented(y: np.ndarray, x: np.ndarray, h: np.ndarray, eta: np.ndarray) -> np.ndarray:
    n, tilt = len(y), np.exp(eta)[:, None]
    logit_g = x @ logistic(y, x[:n])
    g = expit(logit_g[:n])
    odds = selection_odds(x, n) * np.where(y == 1, tilt, 1) / (1 - g + g * tilt)
    return binary_risk(y, h, logit_g, odds, eta)


def gmm(y: np.ndarray, x: np.ndarray, h: np.ndarray, eta: np.ndarray) -> np.ndarray:
    """Solve the moments with SciPy at each eta, with their Jacobian and a warm start."""
    n = len(y)
    z = standardised(x)
    source, totals = z[:n], z[n:].sum(axis=0)

    def weights(theta: np.ndarray, value: float) -> np.ndarray:
        return np.exp(source @ theta + value * y)

    def moments(theta: np.ndarray, value: float) -> np.ndarray:
        return weights(theta, value) @ source - totals

    def jacobian(theta: np.ndarray, value: float) -> np.ndarray:
        return (source.T * weights(theta, value)) @ source

    theta, odds = np.zeros(x.shape[1]), []
    for value in eta:
        theta = optimize.root(moments, theta, args=(value,), jac=jacobian).x
        odds.append(weights(theta, value))
    return binary_risk(y, h, x @ logistic(y, x[:n]), np.array(odds), eta)


def continuous(y: np.ndarray, x: np.ndarray, h: np.ndarray, eta: np.ndarray) -> np.ndarray:
    """Fit b by WLS and c by a gamma GLM at each eta, the latter with a warm start."""
    n = len(y)
    loss, odds, start, risk = (y - h[:n]) ** 2, selection_odds(x, n), None, []
    for value in eta:
        tilt = np.exp(value * (y - y.mean()))
        b = x @ sm.WLS(loss, x[:n], weights=tilt).fit().params
        c = np.ones(n)
        if value != 0:
            gamma = sm.GLM(tilt, x[:n], family=sm.families.Gamma(sm.families.links.Log()))
            start = gamma.fit(start_params=start).params
            c = np.exp(x[:n] @ start)
        risk.append((b[n:].sum() + (odds * tilt / c) @ (loss - b[:n])) / (len(x) - n))
    return np.array(risk)


def bootstrap(
    statistic: Callable, y: np.ndarray, x: np.ndarray, h: np.ndarray, eta: np.ndarray, rows: list
) -> np.ndarray:
    return np.array([statistic(y[r[: len(y)]], x[r], h[r], eta) for r in rows])


def stacked_sandwich(y: np.ndarray, x: np.ndarray, h: np.ndarray, eta: np.ndarray) -> np.ndarray:
    """Return the standard errors from delicatessen's stack of both GLMs and every eta."""
    from delicatessen import MEstimator

    n, p, tilt, x = len(y), x.shape[1], np.exp(eta)[:, None], standardised(x)
    s = (np.arange(len(x)) < n).astype(float)
    filled = np.append(y, np.zeros(len(x) - n))

    def equations(theta: np.ndarray) -> np.ndarray:
        theta = np.asarray(theta)
        logit_g, logit_p, risk = x @ theta[:p], x @ theta[p : 2 * p], theta[2 * p :, None]
        g = expit(logit_g)
        b = h**2 + expit(logit_g + eta[:, None]) * (1 - 2 * h)
        odds = np.exp(-logit_p) * np.where(filled == 1, tilt, 1) / (1 - g + g * tilt)
        estimator = (1 - s) * (b - risk) + s * odds * ((filled - h) ** 2 - b)
        return np.vstack([x.T * (s * (filled - g)), x.T * (s - expit(logit_p)), estimator])

    fit = MEstimator(equations, init=[*logistic(y, x[:n]), *logistic(s, x), *[0.15] * len(eta)])
    fit.estimate()
    return np.sqrt(np.diag(fit.variance))[2 * p :]


def r_bootstrap(
    y: np.ndarray, x: np.ndarray, h: np.ndarray, eta: np.ndarray, n_boot: int
) -> tuple[float, np.ndarray, np.ndarray] | None:
    """Return the seconds, estimates and errors of R's boot; None where R is absent."""
    if shutil.which("Rscript") is None:
        return None
    with tempfile.TemporaryDirectory() as folder:
        filled = np.append(y, np.full(len(x) - len(y), -1))
        np.savetxt(Path(folder, "data.txt"), np.column_stack([filled, h, x]))
        np.savetxt(Path(folder, "eta.txt"), eta)
        command = ["Rscript", str(R_SCRIPT), folder, str(n_boot)]
        output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    numbers = np.array(output.split(), dtype=float)
    return numbers[0], *np.split(numbers[1:], 2)
