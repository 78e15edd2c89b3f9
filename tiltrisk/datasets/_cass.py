"""Simulated data with the margins of Table 1 in Steingrimsson, Robertson and Dahabreh.

Covariates are independent. Each differs between the samples by an exponential tilt, so a
logistic selection model with main effects is right, as is the outcome model.
"""

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr, ndtri, softmax

from .._common.arrays import Floats
from .._common.checks import finite_number, random_stream, seed_from, whole_number

# Pairs are (target, source), so that s indexes them.
_SHARES = {
    "angina": (0.783, 0.837),
    "beta_blocker": (0.451, 0.560),
    "diuretic": (0.172, 0.140),
    "employed": (0.703, 0.665),
    "nitrates": (0.576, 0.588),
    "prior_mi": (0.561, 0.549),
    "female": (0.101, 0.091),
    "limited": (0.466, 0.467),
    "active": (0.614, 0.663),
    "hypertension": (0.309, 0.253),
    "diabetes": (0.03, 0.03),
    "proximal": (0.608, 0.737),
}
# Means, then the common standard deviation, then the bounds.
_NORMALS = {
    "age": ((51.42, 51.29), 7.45, (22, 80)),
    "ef": ((60.61, 60.20), 12.4, (20, 100)),
    "sbp": ((129.13, 129.85), 17.84, (70, 190)),
}
_FACTORS = {
    "job": (["physical", "low mental", "high mental"], ((136, 119, 82), (158, 134, 138))),
    "smoking": (["never", "former", "current"], ((56, 148, 133), (76, 211, 143))),
}
# Obstruction in steps of 10%: the log weight of zero, the square term and the linear terms,
# solved to give the table's means and standard deviations.
_OBSTRUCTIONS = {"lmca": (2.611, -4.198, (-1.785, 0.458)), "plma": (1.020, 4.532, (-4.689, -3.922))}
_WALL_SCORE = (7.42, 7.08)

_OUTCOME = {
    "age": 0.05,
    "ef": -0.025,
    "wall_score": 0.08,
    "diabetes": 0.7,
    "diuretic": 0.4,
    "hypertension": 0.3,
    "prior_mi": 0.25,
    "proximal": 0.2,
    "active": -0.2,
    "lmca": 0.008,
    "sbp": 0.005,
}
_PREDICTION = {"age": 0.055, "ef": -0.03, "wall_score": 0.06, "diabetes": 0.5, "prior_mi": 0.3}

CASS_FORMULA = (
    f"y ~ {' + '.join([*_NORMALS, 'wall_score', *_OBSTRUCTIONS, *_SHARES, *_FACTORS])} | s"
)
"""The formula with all 20 covariates of `simulate_cass`, which has 23 design columns."""


def simulate_cass(
    n_source: int = 430,
    n_target: int = 337,
    eta: float = 0.0,
    rng: int | np.random.Generator | None = 0,
) -> pd.DataFrame:
    """Simulate data like the paper's, from the Coronary Artery Surgery Study.

    These are not the CASS data, which the NHLBI releases on application only. The covariates have
    the margins of the paper's Table 1, and about 19% of the source has the event. The outcome
    model and the prediction are invented.

    Parameters
    ----------
    n_source, n_target : int, default 430 and 337
        The sample sizes. The paper spends half of its source on fitting the prediction.
    eta : float, default 0
        The true log odds ratio of the outcome, target against source, at equal covariates.
    rng : int or numpy.random.Generator, default 0
        The seed.

    Returns
    -------
    DataFrame
        ``y`` (blank in the target); the 20 covariates of `CASS_FORMULA`, with ``age`` and ``ef``
        (ejection fraction); ``s``; ``risk``, a fixed prediction from age, ef, wall_score, diabetes
        and prior_mi; and the hidden ``y_true``, with its true probability ``p_true``.

    Examples
    --------
    >>> import tiltrisk
    >>> tiltrisk.datasets.simulate_cass(215, 337, eta=0.5)["s"].value_counts().to_dict()
    {0: 337, 1: 215}
    """
    sizes = [
        whole_number(name, n, 1, 10**8)
        for name, n in (("n_source", n_source), ("n_target", n_target))
    ]
    eta, stream = finite_number("eta", eta), random_stream(seed_from(rng), "cass")
    s = np.repeat([1, 0], sizes)
    data = _covariates(s, stream)
    smokes = np.asarray(data["smoking"] == "current")
    probability = expit(-4.38 + _linear(data, _OUTCOME) + 0.4 * smokes + eta * (1 - s))
    outcome = (stream.random(len(s)) < probability).astype(int)
    hidden = {
        "s": s,
        "risk": expit(-3.2 + _linear(data, _PREDICTION)),
        "y_true": outcome,
        "p_true": probability,
    }
    return pd.DataFrame({"y": np.where(s == 1, outcome, np.nan), **data, **hidden})


def _covariates(s: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
    data = {}
    for name, (means, sd, bounds) in _NORMALS.items():
        mean = np.array(means)[s]
        data[name] = (
            mean + sd * ndtri(rng.uniform(*(ndtr((b - mean) / sd) for b in bounds)))
        ).round(1)
    data["wall_score"] = 5 + rng.negative_binomial(
        0.92, 0.92 / (0.92 + np.array(_WALL_SCORE)[s] - 5)
    )
    share = np.linspace(0, 1, 11)
    for name, (zero, square, linear) in _OBSTRUCTIONS.items():
        weights = softmax(zero * (share == 0) + square * share**2 + np.outer(linear, share), axis=1)
        data[name] = 10 * _draw(weights, s, rng)
    for name, shares in _SHARES.items():
        data[name] = (rng.random(len(s)) < np.array(shares)[s]).astype(int)
    for name, (levels, counts) in _FACTORS.items():
        data[name] = pd.Categorical.from_codes(_draw(np.array(counts, dtype=float), s, rng), levels)
    return data


def _draw(weights: Floats, s: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw a category for each row, with the weights of its sample."""
    edges = np.cumsum(weights, axis=1)[:, :-1] / weights.sum(axis=1, keepdims=True)
    uniform = rng.random(len(s))
    return np.where(s == 1, np.searchsorted(edges[1], uniform), np.searchsorted(edges[0], uniform))


def _linear(data: dict[str, np.ndarray], coefficients: dict[str, float]) -> Floats:
    return sum(
        (value * data[name] for name, value in coefficients.items()), np.zeros(len(data["age"]))
    )
