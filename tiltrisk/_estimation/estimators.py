"""From an estimator's name to its estimate of the population."""

from dataclasses import replace

from .._arrays import Floats
from .._checks import choice, show
from ..exceptions import InputError
from .binary import BinaryPopulation
from .continuous import ContinuousPopulation
from .nuisances import Nuisances
from .population import ESTIMATORS, Estimator, Population
from .study import Study


def find_estimator(name: str, study: Study) -> Estimator:
    """Return the named estimator for the study's design, if the working models allow it."""
    estimator = ESTIMATORS[choice("estimator", name, ESTIMATORS)]
    if estimator.odds == "gmm":
        model = study.selection_model
        flexible = [model.learner.name] if model.learner else list(model.design.smooths)
        if flexible:
            raise InputError(
                f"estimator='gmm' needs a parametric a(X, theta; eta), but the selection model "
                f"holds {show(flexible)}. Give selection_model a right-hand side with fixed "
                "splines, such as 'bs(age, df=4) + ef', or use estimator='augmented'."
            )
    return replace(estimator, includes_source=study.nested)


def population_at(nuisances: Nuisances, estimator: Estimator, eta: Floats) -> Population:
    """Return the estimated population: at one eta, or at one for each member of a batch."""
    kind = BinaryPopulation if nuisances.study.binary else ContinuousPopulation
    return kind(nuisances, estimator, eta)
