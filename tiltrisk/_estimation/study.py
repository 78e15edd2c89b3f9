"""The checked data of an analysis, as arrays with the source rows first."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import logit

from .._common.arrays import Floats
from .._common.cached import Forgetful, cached
from .._data.sampling import Sampling
from .._designs.design import Design
from .._formula.matrix import ColumnInfo
from .._working_models.smoothing import Smoothing, choose_smoothing
from .._working_models.specification import Specification
from .._working_models.table_moments import TableMeans
from ..exceptions import InputError
from .facts import ModelFacts

if TYPE_CHECKING:
    from .outcomes import Outcome

MAX_LOG_TILT = 100.0


@dataclass(frozen=True, eq=False)
class Quantity:
    """A function of the outcome and the prediction, to be summed over a population.

    For a binary outcome its value in each row is ``base + gain * Y``. Otherwise ``base`` holds its
    value in the source rows, and ``name`` says which regression estimates it elsewhere; it then
    counts only in the rows of ``members``. Where source rows stand for themselves, a ``plain``
    quantity is summed without their censoring weights.
    """

    base: Floats
    gain: Floats | None = None
    name: str | None = None
    members: Floats | None = None
    plain: bool = False

    def parts(self, rows: slice) -> tuple[Floats, Floats | None]:
        """Return the base and the gain in some rows."""
        gain = None if self.gain is None else self.gain[..., rows]
        return self.counted(self.base[..., rows], rows), gain

    def counted(self, values: Floats, rows: slice) -> Floats:
        """Return values for some rows, with 0 outside the members."""
        return values if self.members is None else values * self.members[rows]

    def within(self, members: Floats) -> "Quantity":
        """Return the quantity times a group's indicator."""
        if self.name is not None:
            return replace(self, members=members)
        gain = None if self.gain is None else self.gain * members
        return replace(self, base=self.base * members, gain=gain)


@dataclass(frozen=True, eq=False)
class Deferred:
    """A binary outcome's quantity that differs along the batch, made a block of rows at a time."""

    parts: Callable[[slice], tuple[Floats, Floats]]
    plain: bool = False

    def within(self, members: Floats) -> "Deferred":
        """Return the quantity times a group's indicator."""

        def parts(rows: slice) -> tuple[Floats, Floats]:
            base, gain = self.parts(rows)
            return base * members[rows], gain * members[rows]

        return Deferred(parts)


# A weighted sum of quantities, with a coefficient for each member of a batch.
Combination = list[tuple[Floats, Quantity | Deferred]]


@dataclass(frozen=True, eq=False)
class Study(Forgetful):
    """Everything that the estimators read. It holds no data frame or function of the user's.

    ``outcome`` covers the source; ``prediction`` (h) and ``weights`` cover both samples.
    ``limiting`` says that the prediction was fitted here and is 0 or 1 in the limit for some rows.
    ``offset`` is added to eta in each row. With a ``table`` there are no target rows.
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
    offset: Floats | None = None
    table: TableMeans | None = None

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
        has_own = not self.nested and self.table is None
        return {"source": self.source_rows} | ({"target": self.target_rows} if has_own else {})

    def require_target_rows(self, purpose: str, advice: str = "") -> None:
        """Raise an error if the target is only a table."""
        if self.table is not None:
            raise InputError(
                f"{purpose} needs the target's rows, which a TargetSummary lacks. {advice}".strip()
            )

    @cached
    def size(self) -> float:
        """The weight of the lighter sample, against which a mass is judged to be negligible."""
        source, target = self.weights[self.source_rows], self.weights[self.target_rows]
        return float(min(source.sum(), target.sum() or np.inf))

    @cached
    def targeting(self) -> Design:
        """The columns phi = (1, h, logit h), less any that is aliased or infinite."""
        columns = [np.ones(self.n_rows), self.prediction, logit(self.prediction)]
        columns = [values for values in columns if np.isfinite(values).all()]
        described = tuple(ColumnInfo(f"phi {j}") for j in range(len(columns)))
        design = Design.from_matrix(np.column_stack(columns), described, self.n_source)
        return design.select([j for j in design.kept if j not in design.unsupported])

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
