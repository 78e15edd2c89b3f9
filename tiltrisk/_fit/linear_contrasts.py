"""Wald tests of linear contrasts of a fit's estimates along its grid."""

from typing import Any

import numpy as np
import pandas as pd

from .._common.arrays import Floats
from .._common.checks import number_list
from ..exceptions import InputError
from .findings import Findings


def t_test(findings: Findings, r_matrix: Any, value: Any) -> Any:
    """Return statsmodels' ContrastResults for the hypothesis ``r_matrix @ params == value``."""
    from statsmodels.stats.contrast import ContrastResults

    found = findings.estimates
    matrix = _read_matrix(r_matrix, findings)
    values = number_list("value", value)
    if len(values) not in (1, len(matrix)):
        raise InputError(
            f"value must be one number, or one for each of the {len(matrix)} contrasts; it has "
            f"{len(values)}."
        )
    effect = matrix @ found.estimate
    variance = np.sum((matrix @ found.covariance) * matrix, axis=1)
    rounding = 1e-12 * (matrix**2 @ found.covariance.diagonal()) + (1e-10 * effect) ** 2
    is_fixed = variance <= rounding
    if is_fixed.any():
        raise InputError(
            f"The contrast in row {int(is_fixed.argmax())} has no sampling error, so it has no "
            "test. Its weights are all 0, or the fit's assumptions fix its value."
        )
    sd = np.sqrt(variance)
    statistic = (effect - values) / sd
    if found.pooled_df is None and found.df is None:
        return ContrastResults(effect=effect, statistic=statistic, sd=sd, distribution="norm")
    df: Any = found.df
    if found.pooled_df is not None:  # a contrast takes the fewest among the estimates in it
        df = np.where(matrix != 0, found.pooled_df, np.inf).min(axis=1)
    return ContrastResults(effect=effect, t=statistic, sd=sd, df_denom=df)


def _read_matrix(r_matrix: Any, findings: Findings) -> Floats:
    """Return a row of weights for each contrast. Labelled weights go by their labels."""
    grid = findings.index
    if r_matrix is None:
        return np.eye(len(grid))
    if isinstance(r_matrix, pd.Series):
        r_matrix = r_matrix.to_frame().T
    if isinstance(r_matrix, pd.DataFrame) and set(r_matrix.columns) == set(grid):
        r_matrix = r_matrix[list(grid)]
    try:
        matrix = np.atleast_2d(np.asarray(r_matrix, dtype=float))
    except (TypeError, ValueError):
        matrix = np.zeros((0, 0))
    if matrix.shape[1:] != (len(grid),) or not matrix.size or not np.isfinite(matrix).all():
        raise InputError(
            f"r_matrix must hold a finite weight for each of the grid's {len(grid)} values, in one "
            "row for each contrast. On a grid of three, [-1, 0, 1] is the last less the first."
        )
    return matrix
