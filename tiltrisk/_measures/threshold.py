"""Who is flagged at a threshold: the one rule that every measure, curve and check follows.

A score's table often has the threshold among its risks, and 9.7 / 100 is a little below 0.097 in
binary. So a prediction that equals the threshold but for rounding is flagged.
"""

from typing import Any

import numpy as np

from .._common.arrays import Bools

_ROUNDING = 1e-10  # as a share of the threshold


def lowest_flagged(threshold: Any) -> Any:
    """Return the lowest prediction that is flagged at a threshold, or at each of several."""
    return threshold - _ROUNDING * np.abs(threshold)


def is_flagged(prediction: Any, threshold: float) -> Bools:
    """Say which predictions are at or above a threshold."""
    return prediction >= lowest_flagged(threshold)
