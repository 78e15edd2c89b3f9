"""The population that suits an outcome and an estimator."""

import numpy as np

from .._common.arrays import Floats
from .binary import BinaryPopulation
from .continuous import ContinuousPopulation
from .estimators import Estimator
from .fitted import WorkingModels
from .kernels import FusedPopulation
from .population import Population
from .targeted import TargetedPopulation


def population_at(models: WorkingModels, estimator: Estimator, eta: Floats | float) -> Population:
    """Return the estimated population: at one eta, or at one for each member of a batch."""
    kind: type[Population] = FusedPopulation if models.takes_short_cuts else BinaryPopulation
    if not models.study.outcome.has_masses:
        kind = ContinuousPopulation
    elif estimator.targeted:
        kind = TargetedPopulation
    return kind(models, estimator, np.atleast_1d(eta))
