"""One object for each kind of outcome. It owns all that differs between the kinds."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import expit, logit

from .._common.arrays import Bools, Floats
from .._common.cached import Forgetful, cached
from .._common.checks import count, show
from .._working_models.censoring import Censoring, FollowUp
from .._working_models.smoothing import Family
from ..exceptions import InputError
from .binary import BinaryPopulation
from .continuous import ContinuousPopulation
from .estimators import Estimator
from .facts import ModelFacts
from .fitted import WorkingModels
from .grid import grid_from_prevalence, grid_from_spread
from .kernels import FusedPopulation
from .losses import BINARY_LOSSES, LossFunction, evaluate_loss
from .population import Population
from .study import Quantity
from .targeted import TargetedPopulation

_MANY_ROWS = 10_000  # from which the fused kernels pay


@dataclass(frozen=True, eq=False)
class Outcome(Forgetful, ABC):
    """The source's Y, its q(Y) as ``scores``, and the weights of its rows.

    The static methods are the labels. They read only the facts, so saved results have them too.
    """

    values: Floats
    scores: Floats
    row_weights: Floats

    default_loss: ClassVar[str]
    anchor: ClassVar[str]  # the option that gives the population's mean outcome
    family: ClassVar[Family]
    mean_range: ClassVar[tuple[float, float]]
    has_masses: ClassVar[bool]  # of cases and non-cases, which all but the expected loss need
    wrong_anchor: ClassVar[str]
    bounded_by: ClassVar[str]

    def censoring(self, weights: Floats, near: Censoring | None = None) -> Censoring | None:
        """Fit the chance that Y is known, under each row of ``weights``, if it is ever unknown."""
        return None

    @cached
    def own_censoring(self) -> Censoring | None:
        """That fit under the rows' own weights."""
        return self.censoring(self.row_weights[None])

    @cached
    def weights(self) -> Floats:
        """The weights of the sums that read Y."""
        fit = self.own_censoring
        return self.row_weights if fit is None else self.row_weights * fit.factors[0]

    @cached
    def mean(self) -> float:
        """The mean outcome in the source."""
        return float(np.average(self.values, weights=self.weights))

    @cached
    def spread(self) -> float:
        """The size of q, which sets the scale of eta."""
        return self._spread()

    def is_known_among(self, members: Bools) -> bool:
        """Say whether some of the source's rows can show their own mean outcome."""
        return True

    def require_masses(self, purpose: str, advice: str = "") -> None:
        """Raise an error unless there are cases and non-cases."""
        if not self.has_masses:
            raise InputError(
                f"{purpose} needs a binary outcome, or a censored one. {advice}".strip()
            )

    @abstractmethod
    def _spread(self) -> float: ...

    @property
    @abstractmethod
    def classes(self) -> Floats | int:
        """The classes within which folds are dealt."""

    @property
    @abstractmethod
    def information(self) -> tuple[int, str]:
        """How many of what stand behind the outcome model's parameters."""

    @property
    @abstractmethod
    def counts(self) -> tuple[float | None, int | None]:
        """The gap q(1) - q(0) and the number of events, if there are events."""

    @classmethod
    def training_family(cls, values: Floats) -> Family:
        """Choose the regression for a prediction that is fitted here."""
        return cls.family

    @abstractmethod
    def loss(self, loss: str | LossFunction, prediction: Floats) -> Quantity:
        """Return the loss as a quantity."""

    @abstractmethod
    def response(self, one: Quantity) -> Quantity:
        """Return Y as a quantity."""

    @abstractmethod
    def regressands(self, loss: Quantity) -> dict[str, Floats]:
        """Return what is regressed on the outcome model's design."""

    @abstractmethod
    def mean_and_variance(self, index: Floats) -> tuple[Floats, Floats]:
        """Return the fitted Y of a regression in ``family``, and its variance."""

    @abstractmethod
    def scales(self, prediction: Floats) -> dict[str, Floats]:
        """Return the prediction on each scale on which it may be linear, the likeliest first."""

    @abstractmethod
    def population(self, models: WorkingModels, estimator: Estimator, eta: Floats) -> Population:
        """Return the estimated population."""

    @abstractmethod
    def default_grid(self, models: WorkingModels) -> Floats:
        """Return round values of eta, 0 among them."""

    @classmethod
    def mean_name(cls, facts: ModelFacts) -> str:
        """Return the word for the outcome's mean."""
        return cls.anchor

    @classmethod
    def mean_label(cls, facts: ModelFacts) -> str:
        """Return that word as it stands on an axis."""
        return cls.mean_name(facts)

    @staticmethod
    @abstractmethod
    def describe_source(facts: ModelFacts) -> str:
        """Sum up the source's outcomes."""

    @staticmethod
    @abstractmethod
    def explain_eta(facts: ModelFacts) -> str:
        """Begin the sentence that says what eta is."""

    @classmethod
    @abstractmethod
    def describe_point(cls, facts: ModelFacts, eta: float, mean: float) -> str:
        """Say what one value of eta amounts to."""


class BinaryOutcome(Outcome):
    """An event that happened or did not."""

    default_loss, anchor, family, mean_range, has_masses = (
        "brier",
        "prevalence",
        "logistic",
        (0, 1),
        True,
    )
    wrong_anchor = "mean= is for a count or continuous outcome. Use prevalence= for this one."
    bounded_by = "a proportion, not a percentage"

    def _spread(self) -> float:
        return float(np.ptp(self.scores))

    @property
    def classes(self) -> Floats:
        return self.values

    @property
    def information(self) -> tuple[int, str]:
        events, others = (int(((self.values == y) & (self.weights > 0)).sum()) for y in (1, 0))
        return (others, "non-events") if others < events else (events, "events")

    @property
    def counts(self) -> tuple[float, int]:
        return self.spread, int(self.values.sum())

    def loss(self, loss: str | LossFunction, prediction: Floats) -> Quantity:
        if prediction.min() < 0 or prediction.max() > 1:
            return Quantity(np.full_like(prediction, np.nan))  # a score has no loss
        if loss == "log" and (certain := int(np.isin(prediction, (0, 1)).sum())):
            raise InputError(
                f"The prediction is exactly 0 or 1 in {count(certain, 'row')}, where the log loss "
                "can be infinite. Use loss='brier', or predictions that have not been rounded."
            )
        base = evaluate_loss(loss, np.zeros_like(prediction), prediction)
        return Quantity(base, evaluate_loss(loss, np.ones_like(prediction), prediction) - base)

    def response(self, one: Quantity) -> Quantity:
        return Quantity(np.zeros_like(one.base), one.base)

    def regressands(self, loss: Quantity) -> dict[str, Floats]:
        return {"outcome": self.values}

    def mean_and_variance(self, index: Floats) -> tuple[Floats, Floats]:
        return expit(index), expit(index) * expit(-index)

    def scales(self, prediction: Floats) -> dict[str, Floats]:
        has_logit = prediction.min() > 0 and prediction.max() < 1
        return ({"logit({})": logit(prediction)} if has_logit else {}) | {"{}": prediction}

    def population(self, models: WorkingModels, estimator: Estimator, eta: Floats) -> Population:
        if estimator.targeted:
            return TargetedPopulation(models, estimator, eta)
        is_heavy = models.full is not None or models.study.n_rows >= _MANY_ROWS
        return (FusedPopulation if is_heavy else BinaryPopulation)(models, estimator, eta)

    def default_grid(self, models: WorkingModels) -> Floats:
        return grid_from_prevalence(models)

    @staticmethod
    def describe_source(facts: ModelFacts) -> str:
        event = "" if facts.event == "1" else f"{facts.outcome} = {facts.event}; "
        return f"{facts.n_events:,} events ({event}{facts.source_mean:.1%})"

    @staticmethod
    def explain_eta(facts: ModelFacts) -> str:
        gap = facts.tilt_gap or 1.0
        power = "eta" if abs(gap - 1) < 1e-12 else f"{gap:.4g} eta"
        return f"exp({power}) is the odds ratio of the outcome, target against source,"

    @classmethod
    def describe_point(cls, facts: ModelFacts, eta: float, mean: float) -> str:
        ratio = np.exp(eta * (facts.tilt_gap or 1.0))
        return f"odds ratio {ratio:.3g}, {cls.mean_name(facts)} {mean:.1%}"


@dataclass(frozen=True, eq=False)
class CensoredOutcome(BinaryOutcome):
    """An event by a horizon. Y is 0 where it is not known, and those rows have no weight."""

    follow_up: FollowUp

    def censoring(self, weights: Floats, near: Censoring | None = None) -> Censoring | None:
        return self.follow_up.fit(weights, near)

    def is_known_among(self, members: Bools) -> bool:
        return not self.follow_up.is_unfollowed(members, self.row_weights, self.weights)

    @classmethod
    def mean_name(cls, facts: ModelFacts) -> str:
        assert facts.follow_up is not None
        return f"risk by {facts.follow_up.horizon:g}"

    @staticmethod
    def describe_source(facts: ModelFacts) -> str:
        assert facts.follow_up is not None
        event = "" if facts.event == "1" else f"cause {facts.event}; "
        return (
            f"{facts.n_events:,} events by {facts.follow_up.horizon:g} "
            f"({event}risk {facts.source_mean:.1%})"
        )


class ContinuousOutcome(Outcome):
    """A count or a measurement."""

    default_loss, anchor, family, has_masses = "squared", "mean", "linear", False
    mean_range = (-np.inf, np.inf)
    wrong_anchor = "prevalence= is for a binary outcome. Use mean= for this one."
    bounded_by = "the source's outcomes"

    def _spread(self) -> float:
        deviation = self.scores - np.average(self.scores, weights=self.weights)
        largest = np.abs(deviation).max()
        return float(largest * np.average((deviation / largest) ** 2, weights=self.weights) ** 0.5)

    @property
    def classes(self) -> int:
        return 0

    @property
    def information(self) -> tuple[int, str]:
        return len(self.values), "source rows"

    @property
    def counts(self) -> tuple[None, None]:
        return None, None

    @classmethod
    def training_family(cls, values: Floats) -> Family:
        return "Poisson" if 0 <= values.min() <= 1 and not (values % 1).any() else "linear"

    def loss(self, loss: str | LossFunction, prediction: Floats) -> Quantity:
        if loss in BINARY_LOSSES:
            raise InputError(
                f"loss={loss!r} needs a binary outcome, and this one takes the values "
                f"{show(np.unique(self.values))}. Use loss='squared' or 'absolute'."
            )
        return Quantity(
            evaluate_loss(loss, self.values, prediction[: len(self.values)]), name="loss"
        )

    def response(self, one: Quantity) -> Quantity:
        return Quantity(self.values, name="outcome")

    def regressands(self, loss: Quantity) -> dict[str, Floats]:
        return {"outcome": self.values, "loss": loss.base, "tilt": self.scores}

    def mean_and_variance(self, index: Floats) -> tuple[Floats, Floats]:
        return index, np.full_like(index, np.mean((self.values - index) ** 2))

    def scales(self, prediction: Floats) -> dict[str, Floats]:
        return {"{}": prediction} | (
            {"log({})": np.log(prediction)} if prediction.min() > 0 else {}
        )

    def population(self, models: WorkingModels, estimator: Estimator, eta: Floats) -> Population:
        return ContinuousPopulation(models, estimator, eta)

    def default_grid(self, models: WorkingModels) -> Floats:
        return grid_from_spread(models)

    @classmethod
    def mean_label(cls, facts: ModelFacts) -> str:
        return f"mean of {facts.outcome}"

    @staticmethod
    def describe_source(facts: ModelFacts) -> str:
        return f"mean outcome {facts.source_mean:.4g}"

    @staticmethod
    def explain_eta(facts: ModelFacts) -> str:
        score = "y" if facts.tilt == "identity" else f"{facts.tilt.removesuffix('()')}(y)"
        return f"The target's outcome density is the source's times exp(eta {score}), rescaled,"

    @classmethod
    def describe_point(cls, facts: ModelFacts, eta: float, mean: float) -> str:
        return f"mean outcome {mean:.4g}"


def kind_of(event: str | None, censored: bool = False) -> type[Outcome]:
    """Return the kind of an outcome, from the label of its event."""
    return ContinuousOutcome if event is None else CensoredOutcome if censored else BinaryOutcome
