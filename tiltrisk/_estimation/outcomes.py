"""One object for each kind of outcome. It owns all that differs between the kinds."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from scipy.special import expit, logit

from .._common.arrays import Bools, Floats, Ints
from .._common.cached import Forgetful, cached
from .._common.checks import count, show
from .._working_models.censoring import Censoring, FollowUp
from .._working_models.smoothing import Family
from ..exceptions import InputError
from .facts import ModelFacts
from .losses import BINARY_LOSSES, LossFunction, evaluate_loss, require_counts
from .quantities import Quantity


@dataclass(frozen=True, eq=False)
class Outcome(Forgetful):
    """A count or a measurement: the source's Y, its q(Y) as ``scores``, and its rows' weights.

    The static methods are the labels. They read only the facts, so saved results have them too.
    """

    values: Floats
    scores: Floats
    row_weights: Floats

    default_loss = "squared"
    anchor = "mean"  # the option that gives the population's mean outcome
    family: ClassVar[Family] = "linear"
    mean_range = (-np.inf, np.inf)
    has_masses = False  # of cases and non-cases, which the measures of a binary outcome need
    wrong_anchor = "prevalence= is for a binary outcome. Use mean= for this one."
    bounded_by = "the source's outcomes"

    def censoring(self, weights: Floats, near: Censoring | None = None) -> Censoring | None:
        """Fit the chance that Y is known, under each row of ``weights``, if it is ever unknown."""
        return None

    @cached
    def own_censoring(self) -> Censoring | None:
        """The fit of the censoring under the rows' own weights."""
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
    def tilt_scale(self) -> float:
        """The size of q, which sets the scale of eta: q(1) - q(0), or q's standard deviation."""
        if self.has_masses:
            return float(np.ptp(self.scores))
        deviation = self.scores - np.average(self.scores, weights=self.weights)
        largest = np.abs(deviation).max()
        return float(largest * np.average((deviation / largest) ** 2, weights=self.weights) ** 0.5)

    @cached
    def extremes(self) -> tuple[float, float]:
        """The least and the greatest outcome."""
        return float(self.values.min()), float(self.values.max())

    def is_known_among(self, members: Bools) -> bool:
        """Say whether the given source rows can show their own mean outcome."""
        return True

    def among(self, rows: Ints) -> "Outcome":
        """Return the outcome of the given rows, which then have their own censoring weights."""
        return replace(
            self,
            values=self.values[rows],
            scores=self.scores[rows],
            row_weights=self.row_weights[rows],
        )

    @property
    def is_followed(self) -> bool:
        """Whether enough rows reach the horizon for the censoring weights to stand for them all."""
        fit, share = self.own_censoring, self.weights.sum() / self.row_weights.sum()
        return fit is None or bool(abs(share - 1) <= 0.5 and np.max(fit.at_horizon()) > 1e-9)

    def require_masses(self, purpose: str, advice: str = "") -> None:
        """Raise an error unless there are cases and non-cases."""
        if not self.has_masses:
            raise InputError(
                f"{purpose} needs a binary outcome, or a censored one. {advice}".strip()
            )

    @property
    def information(self) -> tuple[int, str]:
        """How many of what stand behind the outcome model's parameters."""
        return len(self.values), "source rows"

    @classmethod
    def training_family(cls, values: Floats) -> Family:
        """Choose the regression for a prediction that is fitted here."""
        if cls.has_masses:
            return cls.family
        return "Poisson" if 0 <= values.min() <= 1 and not (values % 1).any() else "linear"

    def loss(self, loss: str | LossFunction, prediction: Floats) -> Quantity:
        """Return the loss as a quantity."""
        if loss in BINARY_LOSSES:
            raise InputError(
                f"loss={loss!r} needs a binary outcome, and this one takes the values "
                f"{show(np.unique(self.values))}. Use loss='squared' or 'absolute'."
            )
        if loss == "poisson":
            require_counts(self.values, prediction)
        return Quantity(
            evaluate_loss(loss, self.values, prediction[: len(self.values)]), name="loss"
        )

    def response(self, one: Quantity) -> Quantity:
        """Return Y as a quantity."""
        return Quantity(self.values, name="outcome")

    def regressands(self, loss: Quantity) -> dict[str, Floats]:
        """Return what is regressed on the outcome model's design."""
        return {"outcome": self.values, "loss": loss.base, "tilt": self.scores}

    def mean_and_variance(self, index: Floats) -> tuple[Floats, Floats]:
        """Return the fitted Y of a regression in ``family``, and its variance."""
        return index, np.full_like(index, np.mean((self.values - index) ** 2))

    def scales(self, prediction: Floats) -> dict[str, Floats]:
        """Return the prediction on each scale on which it may be linear, the likeliest first."""
        return {"{}": prediction} | (
            {"log({})": np.log(prediction)} if prediction.min() > 0 else {}
        )

    @classmethod
    def mean_name(cls, facts: ModelFacts) -> str:
        """Return the word for the outcome's mean."""
        return cls.anchor

    @classmethod
    def mean_heading(cls, facts: ModelFacts) -> str:
        """Return the word for the outcome's mean, to head a narrow column."""
        return cls.mean_name(facts)

    @classmethod
    def mean_label(cls, facts: ModelFacts) -> str:
        """Return the word for the outcome's mean, to label an axis."""
        name = facts.word("outcome", "" if cls.has_masses else facts.word(facts.outcome))
        if name and not facts.follow_up:
            return f"{cls.mean_name(facts)} of {name}"
        return cls.mean_name(facts)

    @staticmethod
    def describe_source(facts: ModelFacts) -> str:
        """Sum up the source's outcomes."""
        return f"mean outcome {facts.source_mean:.4g}"

    @staticmethod
    def explain_eta(facts: ModelFacts) -> str:
        """Begin the sentence that says what eta is."""
        score = "y" if facts.tilt == "identity" else f"{facts.tilt.removesuffix('()')}(y)"
        return f"The target's outcome density is the source's times exp(eta {score}), rescaled,"

    @classmethod
    def describe_point(cls, facts: ModelFacts, eta: float, mean: float) -> str:
        """Say what one value of eta amounts to."""
        return f"mean outcome {mean:.4g}"


class BinaryOutcome(Outcome):
    """An event that happened or did not."""

    default_loss, anchor, family, has_masses = "brier", "prevalence", "logistic", True
    mean_range = (0, 1)
    wrong_anchor = "mean= is for a count or continuous outcome. Use prevalence= for this one."
    bounded_by = "a proportion, not a percentage"

    @property
    def information(self) -> tuple[int, str]:
        events, others = (int(((self.values == y) & (self.weights > 0)).sum()) for y in (1, 0))
        return (others, "non-events") if others < events else (events, "events")

    def loss(self, loss: str | LossFunction, prediction: Floats) -> Quantity:
        if prediction.min() < 0 or prediction.max() > 1:
            return Quantity(np.full_like(prediction, np.nan))  # a score has no loss
        if loss == "poisson":
            require_counts(self.values, prediction)
        certain = int(np.isin(prediction, (0, 1)).sum()) if loss == "log" else 0
        if certain:
            raise InputError(
                f"The prediction is exactly 0 or 1 in {count(certain, 'row')}, where the log loss "
                "can be infinite. Use loss='brier', or bound the risks, as with "
                "prediction='pmin(pmax(risk, 0.001), 0.999)'."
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
    """An event by a horizon. A row whose Y is unknown has Y = 0 and no weight."""

    follow_up: FollowUp

    def censoring(self, weights: Floats, near: Censoring | None = None) -> Censoring | None:
        return self.follow_up.fit(weights, near)

    def is_known_among(self, members: Bools) -> bool:
        return not self.follow_up.is_unfollowed(members, self.row_weights, self.weights)

    def among(self, rows: Ints) -> Outcome:
        whole, design = self.follow_up, self.follow_up.design
        design = design and replace(design, basis=design.basis[rows])
        part = FollowUp(whole.times[rows], whole.censored[rows], whole.horizon, design)
        return Outcome.among(replace(self, follow_up=part), rows)

    @classmethod
    def mean_name(cls, facts: ModelFacts) -> str:
        name = facts.word("outcome", "")
        return f"risk of {name} by {facts.horizon}" if name else f"risk by {facts.horizon}"

    @classmethod
    def mean_heading(cls, facts: ModelFacts) -> str:
        return f"{facts.word('outcome', 'risk')} by {facts.horizon}"

    @staticmethod
    def describe_source(facts: ModelFacts) -> str:
        event = "" if facts.event == "1" else f"cause {facts.event}; "
        return f"{facts.n_events:,} events by {facts.horizon} ({event}risk {facts.source_mean:.1%})"


@dataclass(frozen=True, eq=False)
class UnobservedOutcome(BinaryOutcome):
    """The binary outcome of a model without a source, for which no values were observed.

    ``predicted`` is the mean prediction, and ``horizon`` any time by which that is the risk.
    """

    predicted: float
    horizon: float | None

    @cached
    def extremes(self) -> tuple[float, float]:
        return 0.0, 1.0

    @cached
    def mean(self) -> float:
        return self.predicted

    @cached
    def tilt_scale(self) -> float:
        return 1.0


def kind_of(event: str | None, censored: bool = False) -> type[Outcome]:
    """Return the kind of an outcome, from the label of its event."""
    return Outcome if event is None else CensoredOutcome if censored else BinaryOutcome
