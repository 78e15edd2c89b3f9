"""The thresholds near a chosen one, at which a committee weighs the workload."""

import numpy as np
from scipy.special import expit, logit

from .._common.arrays import Floats
from .._estimation.study import Study
from .._measures.threshold import is_flagged

WORKLOAD = ["flagged", "true_positives", "false_negatives"]
MOST_LEVELS = 30  # of a prediction that is taken as a points score
_ODDS_RATIOS = np.array([1 / 2, 3 / 4, 4 / 3, 2])
_NEIGHBOURS = 2  # on each side


def nearby_thresholds(threshold: float, study: Study) -> Floats:
    """Return a threshold and up to two on each side of it, in rising order.

    A points score changes only at its own levels, so those are the neighbours. For any other risk
    they are round values at half to twice the threshold's odds.
    """
    levels = np.unique(study.prediction)
    if len(levels) > MOST_LEVELS and study.is_probability:
        cuts = expit(logit(threshold) + np.log(_ODDS_RATIOS))
        step = 10.0 ** np.floor(np.log10(threshold * (1 - threshold) / 4))
        cuts = (step * np.round(cuts / step)).round(12)
        return np.union1d(cuts[(cuts > 0) & (cuts < 1)], [threshold])
    place = int((~is_flagged(levels, threshold)).sum())  # of the lowest level that is flagged
    stride = 1 if len(levels) <= MOST_LEVELS else len(levels) // 10
    places = place + stride * np.arange(-_NEIGHBOURS, _NEIGHBOURS + 1)
    is_other = (places >= 0) & (places < len(levels)) & (places != place)
    return np.union1d(levels[places[is_other]], [threshold])
