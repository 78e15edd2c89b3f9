"""The three things that a fit is asked: at which tilts, by which method, and with which errors."""

from dataclasses import dataclass
from typing import Any

from .._common import checks
from .._common.arrays import Floats
from .._estimation.anchoring import anchor_name
from .._estimation.estimators import ESTIMATORS, Estimator, find_estimator
from .._estimation.fitted import WorkingModels
from .._estimation.grid import few_values, read_eta, read_grid, slope_offset
from .._estimation.study import Study
from .._uncertainty import resampling
from ..exceptions import InputError

DEFAULT_N_BOOT = 1000


class Default(str):
    """The name of an estimator that the user did not choose. A target's table overrides it."""


AUGMENTED, CONDITIONAL_LOSS = Default("augmented"), Default("conditional-loss")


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

    def index(self, study: Study) -> str:
        """Return what the grid holds: "eta", or the name of the anchor."""
        return anchor_name(study, self.prevalence, self.mean) or "eta"

    def grid(self, models: WorkingModels) -> Floats:
        """Return the values of eta, or the anchors."""
        study, outcome = models.study, models.study.outcome
        if (index := self.index(study)) != "eta":
            unit = float(outcome.values.max() - outcome.values.min())
            return read_grid(index, getattr(self, index), unit)
        if self.eta is not None:
            return read_eta(study, self.eta)
        grid = outcome.default_grid(models)
        return few_values(grid) if self.brief else grid


@dataclass(frozen=True, kw_only=True)
class Method:
    """An estimator's name, and how its working models are fitted."""

    estimator: str
    n_folds: int
    seed: int
    trim: float | None = None
    eta_slope: float = 0

    def __post_init__(self) -> None:
        checks.whole_number("n_folds", self.n_folds, 2, 100)
        checks.finite_number("eta_slope", self.eta_slope)
        if self.trim is not None:
            object.__setattr__(self, "trim", checks.fraction("trim", self.trim))

    def name(self, study: Study) -> str:
        """Return the name of the estimator that is used."""
        is_overridden = study.table is not None and isinstance(self.estimator, Default)
        return (
            "gmm" if is_overridden else str(checks.choice("estimator", self.estimator, ESTIMATORS))
        )

    def start(self, study: Study) -> tuple[WorkingModels, Estimator]:
        """Return the working models, not yet fitted, and the estimator."""
        estimator = find_estimator(self.name(study), study)
        if self.trim is not None and estimator.odds != "selection":
            raise InputError(
                f"trim acts on the selection probability, which estimator={self.name(study)!r} "
                "does not use. Leave it out, or use estimator='augmented' or 'weighting'."
            )
        models = WorkingModels.of(study, int(self.n_folds), self.seed, self.trim)
        if self.eta_slope:
            models = models.shifted(slope_offset(study, self.eta_slope))
        return models, estimator


@dataclass(frozen=True, kw_only=True)
class Errors:
    """The kind of standard error, and how any replicates are run."""

    cov_type: str = "sandwich"
    n_boot: int = DEFAULT_N_BOOT
    bias_correction: bool = False
    n_jobs: int | None = None

    def __post_init__(self) -> None:
        checks.choice("cov_type", self.cov_type, ["sandwich", "bootstrap", "jackknife"])
        checks.whole_number("n_boot", self.n_boot, 2, checks.MAX_REPLICATES)
        checks.workers(self.n_jobs)
        if checks.flag("bias_correction", self.bias_correction) and self.cov_type == "sandwich":
            raise InputError(
                "bias_correction needs replicates. Add cov_type='jackknife' or 'bootstrap'."
            )

    def plan(self, study: Study, estimator: Estimator, seed: int) -> resampling.Plan | None:
        """Return the replicates to run."""
        if self.cov_type == "bootstrap":
            return resampling.Bootstrap(study.sampling, int(self.n_boot), seed)
        if self.cov_type == "jackknife":
            slow = estimator.uses_learner(study)
            most = resampling.MAX_DELETIONS_WITH_LEARNER if slow else resampling.MAX_DELETIONS
            return resampling.Jackknife(study.sampling, most, seed)
        return None
