"""Weights that depend on the outcome, as in a case-cohort or case-control source.

Any error that imagines a new outcome for a row must then imagine a new weight for it too. A case
in such a source stands for itself, and a non-case for many people.
"""

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.stats import rankdata

from .._common.arrays import Bools, Floats

_CLEAR_Z = 5.0
_CLEAR_RATIO = 1.25  # between the weights of a case and of a non-case with the same covariates


def weights_by_outcome(
    weights: Floats, outcome: Floats, is_known: Bools, covariates: Floats, prediction: Floats
) -> Floats | None:
    """Return the weight that each row would have as a case and as a non-case, as two rows.

    The result is None unless the weights clearly depend on the outcome, given the covariates and
    the prediction. ``is_known`` marks the rows whose outcome was not lost to censoring.
    """
    if np.ptp(weights) <= 1e-9 * weights.max():
        return None
    ranks = 2 * rankdata(prediction) / (len(prediction) + 1) - 1
    x = np.column_stack([covariates, legvander(ranks, 3)[:, 1:]])
    log_weights = np.log(weights)
    if not _depends_on(outcome[is_known], log_weights[is_known], x[is_known]):
        return None
    classes = is_known & (outcome == 1), is_known & (outcome == 0)
    return np.array([_expected_weight(weights, x, members) for members in classes])


def _fitted(x: Floats, values: Floats, weights: Floats) -> Floats:
    """Return the fitted values of a weighted least-squares regression."""
    weighted = x.T * weights
    return x @ (np.linalg.pinv(weighted @ x, rcond=1e-10, hermitian=True) @ (weighted @ values))


def _depends_on(outcome: Floats, log_weights: Floats, x: Floats) -> bool:
    """Test the outcome's coefficient in a regression of the log weight, with a robust error."""
    both = np.column_stack([outcome, log_weights])
    of_outcome, of_weight = (both - _fitted(x, both, np.ones(len(x)))).T
    information = of_outcome @ of_outcome
    if information < 1:  # the covariates all but determine the outcome
        return False
    log_ratio = of_outcome @ of_weight / information
    scores = of_outcome * (of_weight - log_ratio * of_outcome)
    se = np.sqrt(scores @ scores) / information
    return bool(abs(log_ratio) > max(np.log(_CLEAR_RATIO), _CLEAR_Z * se))


def _expected_weight(weights: Floats, x: Floats, members: Bools) -> Floats:
    """Return, at every row's covariates, the mean weight of the people whom a class stands for.

    That mean is sum(v^2) / sum(v), so the regression of log v is itself weighted by v.
    """
    own = weights[members]
    fitted = np.exp(
        np.clip(_fitted(x, np.log(weights), weights * members), *np.log([own.min(), own.max()]))
    )
    return fitted * (own @ own) / (own @ fitted[members])
