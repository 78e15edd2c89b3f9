"""The checked data of an analysis, as arrays with the source rows first."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from .._common.arrays import Floats
from .._common.cached import Forgetful, cached
from .._data.sampling import Sampling
from .._designs.design import Design
from .._working_models.smoothing import Smoothing, choose_smoothing
from .._working_models.specification import Specification
from .facts import ModelFacts

if TYPE_CHECKING:
    from .outcomes import Outcome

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
class Study(Forgetful):
    """Everything that the estimators read. It holds no data frame or function of the user's.

    ``outcome`` covers the source; ``prediction`` (h) and ``weights`` cover both samples.
    ``limiting`` says that the prediction was fitted here and is 0 or 1 in the limit for some rows.
    """

    outcome: "Outcome"
    prediction: Floats
    loss: Quantity
    weights: Floats
    nested: bool
    outcome_model: Specification
    selection_model: Specification
    instruments: Design | None
    sampling: Sampling
    limiting: bool
    facts: ModelFacts
    notes: tuple[str, ...]

    @property
    def n_source(self) -> int:
        """The number of source rows."""
        return len(self.outcome.values)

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

    @property
    def described_samples(self) -> dict[str, slice]:
        """The samples for which estimates are given."""
        return {"source": self.source_rows} | ({} if self.nested else {"target": self.target_rows})

    @cached
    def size(self) -> float:
        """The weight of the lighter sample, against which a mass is judged to be negligible."""
        return float(
            min(self.weights[self.source_rows].sum(), self.weights[self.target_rows].sum())
        )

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
        return self.outcome.response(self.one)

    @cached
    def smoothing(self) -> dict[str, Smoothing]:
        """The penalty of each regression. It is chosen once, on the full sample at eta = 0."""
        tasks = self.outcome.regressands(self.loss)
        chosen = dict.fromkeys([*tasks, "selection"], Smoothing(None, {}))
        if self.outcome_model.learner is None:
            for name, values in tasks.items():
                chosen[name] = choose_smoothing(
                    self.outcome_model.design, self.outcome.family, values, self.outcome.weights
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
