"""The checked data of an analysis, as arrays with the source rows first."""

from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Floats
from .._cached import Forgetful, cached
from .._nuisance.design import Design
from .._nuisance.learners import Learner
from .._nuisance.smoothing import Smoothing, choose_smoothing

MAX_LOG_TILT = 100.0


@dataclass(frozen=True, eq=False)
class Quantity:
    """A function of the outcome and the prediction, to be summed over a population.

    For a binary outcome its value in each row is ``base + gain * Y``. Otherwise ``base`` holds its
    value in the source rows, and ``name`` says which regression estimates it elsewhere.
    """

    base: Floats
    gain: Floats | None = None
    name: str | None = None


# A weighted sum of quantities, with a coefficient for each member of a batch.
Combination = list[tuple[Floats, Quantity]]


@dataclass(frozen=True, eq=False)
class WorkingModel:
    """A design, and the learner that takes the place of a regression on it."""

    design: Design
    learner: Learner | None = None

    def without(self, variables: frozenset[str]) -> "WorkingModel":
        """Return the model that lacks every term in which one of ``variables`` occurs."""
        chosen = self.design.free_of(variables)
        if self.learner is None or len(chosen) == 1:
            return WorkingModel(self.design.select(chosen))
        features = self.learner.features[:, [j - 1 for j in chosen[1:]]]
        learner = replace(self.learner, features=features)
        return WorkingModel(self.design.select(chosen), learner)


@dataclass(frozen=True, eq=False)
class Study(Forgetful):
    """Everything that the estimators read.

    ``outcome`` (Y) and ``scores`` (q(Y)) cover the source; ``prediction`` (h) and ``weights``
    cover both samples.
    """

    outcome: Floats
    scores: Floats
    binary: bool
    prediction: Floats
    loss: Quantity
    weights: Floats
    nested: bool
    outcome_model: WorkingModel
    selection_model: WorkingModel
    instruments: Design | None

    @property
    def n_source(self) -> int:
        """The number of source rows."""
        return len(self.outcome)

    @property
    def n_rows(self) -> int:
        """The number of rows in both samples."""
        return len(self.prediction)

    @property
    def source_rows(self) -> slice:
        """The source."""
        return slice(0, self.n_source)

    @property
    def target_rows(self) -> slice:
        """The rows without an outcome."""
        return slice(self.n_source, self.n_rows)

    @cached
    def spread(self) -> float:
        """The size of q: q(1) - q(0) for a binary outcome, else the source's sd of q(Y)."""
        if self.binary:
            return float(np.ptp(self.scores))
        weights = self.weights[self.source_rows]
        deviation = self.scores - np.average(self.scores, weights=weights)
        largest = np.abs(deviation).max()
        return float(largest * np.average((deviation / largest) ** 2, weights=weights) ** 0.5)

    @cached
    def size(self) -> float:
        """The weight of the lighter sample, against which a mass is judged to be negligible."""
        return float(
            min(self.weights[self.source_rows].sum(), self.weights[self.target_rows].sum())
        )

    @cached
    def source_mean(self) -> float:
        """The mean outcome in the source."""
        return float(np.average(self.outcome, weights=self.weights[self.source_rows]))

    @cached
    def is_probability(self) -> bool:
        """Whether every prediction lies from 0 to 1, as against those of a score."""
        return bool(self.prediction.min() >= 0 and self.prediction.max() <= 1)

    @cached
    def one(self) -> Quantity:
        """The constant 1, whose total is the size of the population."""
        return Quantity(np.ones(self.n_rows))

    @cached
    def response(self) -> Quantity:
        """The outcome itself."""
        if self.binary:
            return Quantity(np.zeros(self.n_rows), self.one.base)
        return Quantity(self.outcome, name="outcome")

    @cached
    def smoothing(self) -> dict[str, Smoothing]:
        """The penalty of each regression. It is chosen once, on the full sample at eta = 0."""
        tasks = {"outcome": self.outcome}
        if not self.binary:
            tasks |= {"loss": self.loss.base, "tilt": self.scores}
        chosen = dict.fromkeys([*tasks, "selection"], Smoothing(None, {}))
        if self.outcome_model.learner is None:
            for name, values in tasks.items():
                chosen[name] = choose_smoothing(
                    self.outcome_model.design,
                    "logistic" if self.binary else "linear",
                    values,
                    self.weights,
                )
        if self.selection_model.learner is None:
            design = self.selection_model.design
            chosen["selection"] = choose_smoothing(design, "logistic", self.in_source, self.weights)
        return chosen

    @cached
    def in_source(self) -> Floats:
        """The indicator S."""
        return (np.arange(self.n_rows) < self.n_source).astype(float)

    def __getstate__(self) -> dict[str, object]:
        # The smoothing is slow to choose, and workers must use the very same penalties.
        return {**super().__getstate__(), "smoothing": self.smoothing}
