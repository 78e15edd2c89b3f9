"""The estimators. Each is a choice of b and w in the totals of equations.py."""

from dataclasses import dataclass, replace
from typing import Literal

from .._common.checks import choice, show
from ..exceptions import InputError
from .study import Study


@dataclass(frozen=True)
class Estimator:
    """Whether b is used, where w comes from, and whether source rows stand for themselves.

    w is 0 if ``odds`` is None, (1 - p) / p * exp(eta q(Y)) / c if it is "selection", and
    exp(a(X, theta; eta) + eta q(Y)) if it is "gmm". A ``targeted`` estimator puts the correction
    inside the logit of g_eta, in place of adding it.
    """

    regression: bool
    odds: Literal["selection", "gmm"] | None
    includes_source: bool = False
    targeted: bool = False

    @property
    def adds_weighted_rows(self) -> bool:
        """Whether the total has a term in w. The targeted estimator has made that term 0."""
        return self.odds is not None and not self.targeted

    @property
    def uses_outcome_model(self) -> bool:
        """Whether the estimate reads the outcome model: through b, or through c in its weights."""
        return self.regression or self.odds == "selection"

    @property
    def keeps_range(self) -> bool:
        """Whether the estimator's masses are all positive, which keeps measures in range."""
        return self.targeted or not (self.regression and self.odds is not None)

    def uses_learner(self, study: Study) -> bool:
        """Say whether the estimate reads a cross-fitted learner."""
        if self.odds == "selection":
            return bool(study.outcome_model.learner or study.selection_model.learner)
        return self.regression and study.outcome_model.learner is not None

    def has_sandwich(self, study: Study) -> bool:
        """With a learner, only an estimator that has both b and w is insensitive to its error."""
        return not self.uses_learner(study) or (self.regression and self.odds is not None)


ESTIMATORS = {
    "augmented": Estimator(regression=True, odds="selection"),
    "conditional-loss": Estimator(regression=True, odds=None),
    "weighting": Estimator(regression=False, odds="selection"),
    "gmm": Estimator(regression=True, odds="gmm"),
    "targeted": Estimator(regression=True, odds="selection", targeted=True),
}
FROM_TABLE = Estimator(regression=False, odds="gmm")
UNTRANSPORTED = Estimator(regression=False, odds=None, includes_source=True)


def find_estimator(name: str, study: Study) -> Estimator:
    """Return the named estimator for the study's design, if the working models allow it."""
    estimator = ESTIMATORS[choice("estimator", name, ESTIMATORS)]
    if study.facts.is_ordinary:
        return UNTRANSPORTED
    if study.table is not None:
        if estimator.odds != "gmm":
            raise InputError(
                f"estimator={name!r} needs the target's rows. A TargetSummary gives only the "
                "moments of estimator='gmm': use that, or leave estimator out."
            )
        return FROM_TABLE
    if estimator.odds is not None:
        study.require_source(f"estimator={name!r}", "Leave estimator out.")
    if estimator.targeted:
        study.outcome.require_masses("estimator='targeted'", "Use 'augmented' or 'gmm'.")
    if estimator.odds == "gmm":
        model = study.selection_model
        flexible = [model.learner.name] if model.learner else list(model.design.smooths)
        if flexible:
            raise InputError(
                "estimator='gmm' needs a parametric a(X, theta; eta), but the selection model "
                f"holds {show(flexible)}. Give from_formula's selection_model a right-hand side "
                "with fixed splines, such as 'bs(age, df=4) + ef', or use estimator='augmented'."
            )
    return replace(estimator, includes_source=study.nested)
