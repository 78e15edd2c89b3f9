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
    given = models.study.outcome_model.given
    can_fuse = (
        given is None or given.per_eta is None
    )  # the kernels take eta to shift all rows alike
    kind: type[Population] = (
        FusedPopulation if models.takes_short_cuts and can_fuse else BinaryPopulation
    )
    if not models.study.outcome.has_masses:
        kind = ContinuousPopulation
    elif estimator.targeted:
        kind = TargetedPopulation
    return kind(models, estimator, np.atleast_1d(eta))
