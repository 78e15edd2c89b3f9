"""The three things that a fit is asked: at which tilts, by which method, and with which errors."""

from dataclasses import dataclass, replace
from typing import Any, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from .._common import checks
from .._common.arrays import Floats
from .._common.checks import Seed
from .._estimation.anchoring import anchor_name
from .._estimation.estimators import ESTIMATORS, Estimator, find_estimator
from .._estimation.fitted import WorkingModels
from .._estimation.grid import default_grid, few_values, read_eta, read_grid, slope_offset
from .._estimation.study import Study
from .._uncertainty import resampling
from ..exceptions import InputError
from ..gmm._moments import require_solution
from .findings import COV_TYPES, INTERVALS

DEFAULT_N_BOOT = 1000


@dataclass(frozen=True, kw_only=True)
class Tilts:
    """Values of eta, or anchors from which to solve it. ``brief`` shortens the default grid."""

    eta: Any = None
    prevalence: Any = None
    mean: Any = None
    anchor_se: float = 0
    brief: bool = False

    def __post_init__(self) -> None:
        anchored = self.prevalence is not None or self.mean is not None
        if anchored and self.eta is not None:
            raise InputError("Give eta, or an anchor (prevalence or mean), but not both.")
        if checks.finite_number("anchor_se", self.anchor_se) < 0:
            raise InputError(f"anchor_se cannot be negative; got {self.anchor_se}.")
        if self.anchor_se and not anchored:
            raise InputError(
                "anchor_se is the standard error of an anchor. Give prevalence or mean too."
            )

    @property
    def is_default(self) -> bool:
        """Whether the user gave neither values of eta nor an anchor."""
        return self.eta is None and self.prevalence is None and self.mean is None

    def index(self, study: Study) -> str:
        """Return what the grid holds: "eta", or the name of the anchor."""
        return anchor_name(study, self.prevalence, self.mean) or "eta"

    def grid(self, models: WorkingModels) -> Floats:
        """Return the values of eta, or the anchors."""
        study, outcome = models.study, models.study.outcome
        index = self.index(study)
        if index != "eta":
            anchors = self.prevalence if self.mean is None else self.mean
            return read_grid(index, anchors, unit=float(np.ptp(outcome.extremes)))
        if self.eta is not None:
            return read_eta(study, self.eta)
        grid = default_grid(models)
        return few_values(grid) if self.brief else grid


@dataclass(frozen=True, kw_only=True)
class Method:
    """An estimator's name, and how its working models are fitted.

    With no ``estimator`` named it is the call's ``default``, or the only one that the data allow.
    ``seed`` is that of the folds and the replicates.
    """

    estimator: str | None = None
    default: str = "augmented"
    trim: float | None = None
    eta_slope: float = 0
    n_folds: int = 5
    seed: int = 0

    def __post_init__(self) -> None:
        if self.estimator is not None:
            checks.choice("estimator", self.estimator, ESTIMATORS)
        if self.trim is not None:
            checks.fraction("trim", self.trim)
        checks.finite_number("eta_slope", self.eta_slope)
        checks.whole_number("n_folds", self.n_folds, 2, 100)

    def name(self, study: Study) -> str:
        """Return the name of the estimator that is used."""
        if self.estimator is not None:
            return self.estimator
        return study.facts.baseline.estimator or (self.default if study.table is None else "gmm")

    def for_distribution(self, study: Study, cov_type: str) -> "Method":
        """Return the method with the default that suits a distribution of the tilt.

        Between populations weights add more noise than they remove bias, so it is the
        conditional-loss estimator. Only an option that it cannot serve calls for the targeted one.
        """
        lacks_sandwich = study.outcome_model.learner is not None and cov_type == "sandwich"
        needs_weights = self.trim is not None or lacks_sandwich
        return replace(self, default="targeted" if needs_weights else "conditional-loss")

    def require_trim_of(self, estimator: Estimator, study: Study) -> None:
        """Raise an error if there is a ``trim`` on which the estimator does not act."""
        if self.trim is not None and estimator.odds != "selection":
            other_way = ", or use estimator='augmented' or 'weighting'" if study.is_pair else ""
            raise InputError(
                "trim acts on the selection probability, which this estimator does not use. Leave "
                f"it out{other_way}."
            )

    def start(self, study: Study) -> tuple[WorkingModels, Estimator]:
        """Return the working models, not yet fitted, and the estimator."""
        estimator = find_estimator(self.name(study), study)
        self.require_trim_of(estimator, study)
        models = WorkingModels.of(study, int(self.n_folds), self.seed, self.trim)
        if estimator.odds == "gmm":
            require_solution(models.moments)
        if self.eta_slope:
            models = models.shifted(slope_offset(study, self.eta_slope, "eta_slope"))
        return models, estimator


@dataclass(frozen=True, kw_only=True)
class Errors:
    """The kind of standard error, and how any replicates are run."""

    cov_type: str = "sandwich"
    n_boot: int = DEFAULT_N_BOOT
    bias_correction: bool = False
    n_jobs: int | None = None

    def __post_init__(self) -> None:
        checks.choice("cov_type", self.cov_type, COV_TYPES)
        checks.whole_number("n_boot", self.n_boot, 2, checks.MAX_REPLICATES)
        checks.workers(self.n_jobs)
        if checks.flag("bias_correction", self.bias_correction) and self.cov_type == "sandwich":
            raise InputError(
                "bias_correction needs replicates. Add cov_type='jackknife' or 'bootstrap'."
            )

    def require_for(self, method: str) -> None:
        """Raise an error unless these errors can give that kind of interval."""
        checks.choice("method", method, INTERVALS)
        if method == "percentile" and self.cov_type != "bootstrap":
            raise InputError("Percentile intervals need a fit with cov_type='bootstrap'.")

    def corrects(self, study: Study) -> bool:
        """Say whether the bias is corrected: as asked, or by "auto" for a small source."""
        has_learner = study.outcome_model.learner is not None
        is_small = not has_learner and study.outcome.information[0] < 10 * study.n_parameters
        return bool(self.bias_correction or (self.cov_type == "auto" and is_small))

    def plan(self, study: Study, estimator: Estimator, seed: int) -> resampling.Plan | None:
        """Return the replicates to run."""
        if self.cov_type == "bootstrap":
            return resampling.Bootstrap(study.sampling, int(self.n_boot), seed)
        is_needed = self.corrects(study) or not estimator.has_sandwich(study)
        if self.cov_type != "jackknife" and not is_needed:
            return None
        slow = estimator.uses_learner(study)
        most = resampling.MAX_DELETIONS_WITH_LEARNER if slow else resampling.MAX_DELETIONS
        if self.cov_type == "auto" and estimator.odds is None and not estimator.includes_source:
            # The target then helps to fit nothing, so the sandwich gives its part of the variance.
            source = study.sampling.of_first(study.n_source)
            return resampling.Jackknife(source, most, seed, study.n_rows - study.n_source)
        return resampling.Jackknife(study.sampling, most, seed)


@dataclass(frozen=True)
class Request:
    """The three together, with the threshold of any measure that needs one."""

    tilts: Tilts
    method: Method
    errors: Errors
    threshold: float | None


class Shared(TypedDict, total=False):
    """The options that `fit` and `validation_table` share, for type checkers."""

    prevalence: ArrayLike | None
    mean: ArrayLike | None
    anchor_se: float
    eta_slope: float
    estimator: str | None
    threshold: float | None
    cov_type: str
    n_boot: int
    bias_correction: bool
    trim: float | None
    n_folds: int
    rng: Seed
    n_jobs: int | None
    progress: bool | None
