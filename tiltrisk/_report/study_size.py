"""How many outcomes would settle what a forecast leaves in doubt."""

from contextlib import suppress

import numpy as np
from scipy.optimize import brentq

from .._forecast.recalibration import Recalibration, rescoring
from .._forecast.result import Forecast
from .._forecast.sample_size import EVENTS_TO_PLAN_FOR, sizes_for
from .._inputs.data_sets import Model
from ..exceptions import TiltRiskError

NEAR = 0.2  # the share within which the level of risk is to be known
_NO_GAIN = 1e-7
_WITH_POWER = 1.96 / (1.96 + 0.84)  # of an effect: the half width that has 80% power to show it


def people_needed(
    model: Model, made: Forecast, threshold: float | None, new: Recalibration | None
) -> float | None:
    """Size a validation that would show the sign of the gain or, without one, the level of risk.

    ``new`` is the recalibration whose forecast it is, if it is not the model's own.
    """
    medians = made.summary_frame()["estimate"]
    if "net_benefit_gain" in medians:
        width = {"net_benefit_gain": 2 * _WITH_POWER * _typical_gain(made)}
    elif "observed_expected" in medians:
        width, threshold = {"observed_expected": 2 * NEAR * medians["observed_expected"]}, None
    else:
        return None
    prevalence = medians["prevalence"]
    least = EVENTS_TO_PLAN_FOR / min(prevalence, 1 - prevalence)
    if min(width.values()) < _NO_GAIN:
        return np.inf
    with suppress(TiltRiskError):
        prepare = None if new is None else rescoring(new)[1]
        return max(sizes_for(model, width, made.eta, threshold, prepare).item(), least)
    return None


def _typical_gain(made: Forecast) -> float:
    """Return the median size of the gain or loss. Its own median can be 0 when much is at stake."""

    def excess(size: float) -> float:
        return made.probability("net_benefit_gain", above=-size, below=size) - 0.5

    return 0.0 if excess(_NO_GAIN) >= 0 else brentq(excess, _NO_GAIN, 1e6, xtol=_NO_GAIN, rtol=1e-4)
