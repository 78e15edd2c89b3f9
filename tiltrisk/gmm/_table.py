"""The entries of a target's table, as columns z of the source and the means they must reach."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.optimize import minimize
from scipy.special import logsumexp

from .._common.arrays import Floats
from .._common.checks import show
from .._common.notes import Notes
from .._formula.matrix import ColumnInfo
from .._working_models.design import Design
from ..exceptions import EstimationError
from ._moments import Moments, terms_at_fault

_ADVICE = "Check the units and the coding, leave an entry out, or use another source."


@dataclass(frozen=True, eq=False)
class TableEntry:
    """One number of the table, with the source's values. ``at`` is a mean, or a probability."""

    key: str
    statistic: str
    kind: Literal["mean", "sd", "proportion", "quantile"]
    stated: float
    values: Floats
    at: float = 0.0

    @property
    def name(self) -> str:
        """The entry, as messages and tables name it."""
        return f"{self.key}: {self.statistic}"

    def in_source(self, weights: Floats) -> float:
        """Return the same statistic of the weighted source."""
        if self.kind == "quantile":
            order = np.argsort(self.values)
            reached = np.cumsum(weights[order]) >= (self.at - 1e-7) * weights.sum()
            return float(self.values[order][reached.argmax()])
        mean = np.average(self.values, weights=weights)
        spread = np.average((self.values - mean) ** 2, weights=weights) ** 0.5
        return float(spread if self.kind == "sd" else mean)


@dataclass(frozen=True, eq=False)
class TableMeans:
    """A target that has no rows: its size, its entries, and its means of a design's basis."""

    n: float
    entries: list[TableEntry]
    means: Floats


@dataclass(frozen=True, eq=False)
class _Moment:
    """A column and a goal for its mean, which may be higher if ``side`` is 1, and lower if -1."""

    name: str
    values: Floats
    goal: float
    side: int = 0


def _moments(entry: TableEntry, n: float) -> list[_Moment]:
    if entry.kind == "sd":
        return [_Moment(entry.name, (entry.values - entry.at) ** 2, entry.stated**2 * (n - 1) / n)]
    if entry.kind != "quantile":
        return [_Moment(entry.name, entry.values, entry.stated)]
    below, up_to = 1.0 * (entry.values < entry.stated), 1.0 * (entry.values <= entry.stated)
    if np.array_equal(below, up_to):
        return [_Moment(entry.name, below, entry.at)]
    sides = [_Moment(entry.name, below, entry.at, -1), _Moment(entry.name, up_to, entry.at, 1)]
    return [moment for moment in sides if np.ptp(moment.values) > 0]


def _binding(moments: list[_Moment], weights: Floats) -> list[_Moment]:
    """Keep the equalities, and the inequalities that bind in the dual problem at eta = 0."""
    if not any(moment.side for moment in moments):
        return moments
    z = np.array([(m.values - m.goal) / (m.values.std() or 1.0) for m in moments])[:, weights > 0]
    log_weights = np.log(weights[weights > 0])

    def dual(theta: Floats) -> tuple[float, Floats]:
        index = theta @ z + log_weights
        total = logsumexp(index)
        return total, z @ np.exp(index - total)

    limits = [(0 if m.side > 0 else -1e3, 0 if m.side < 0 else 1e3) for m in moments]
    options = {"ftol": 1e-15, "gtol": 1e-10, "maxiter": 5_000}
    theta = minimize(dual, np.zeros(len(z)), jac=True, bounds=limits, options=options).x
    return [m for m, value in zip(moments, theta, strict=True) if not m.side or abs(value) > 1e-7]


def table_design(
    n: float, entries: list[TableEntry], weights: Floats, notes: Notes
) -> tuple[Design, TableMeans]:
    """Return the design (1, z) and the table's means of it, if the given weighting reaches them."""
    moments = []
    for entry in entries:
        for moment in _moments(entry, n):
            low, high = moment.values[weights > 0].min(), moment.values[weights > 0].max()
            if not (low < moment.goal < high or low == moment.goal == high):
                raise EstimationError(
                    f"No weighting of the source can reach the table's {entry.name!r} of "
                    f"{entry.stated:g}: the source's values run from {entry.values.min():g} to "
                    f"{entry.values.max():g}. {_ADVICE}"
                )
            moments.append(moment)
    moments = _binding(moments, weights)
    matrix = np.column_stack([np.ones(len(weights)), *(moment.values for moment in moments)])
    names = ["Intercept", *(moment.name for moment in moments)]
    design = Design.from_matrix(matrix, tuple(map(ColumnInfo, names)), len(weights))
    means = np.array([1.0, *(moment.goal for moment in moments)])[design.kept] @ design.to_columns
    for moment, implied in zip(moments, (design.centre + means @ design.loadings)[1:], strict=True):
        gap = abs(implied - moment.goal) / (moment.values.std() or 1.0)
        if gap > 0.05:
            raise EstimationError(
                f"No weighting of the source can reach the table's {moment.name!r}: in the source "
                f"it follows from the other entries, which contradict it. {_ADVICE}"
            )
        if gap > 1e-6:
            notes.add(
                f"The table's {moment.name!r} follows from its other entries, and is not used."
            )
    if terms := terms_at_fault(Moments(design, weights[None], means)):
        raise EstimationError(
            f"No weighting of the source can reach the table's {show(terms)} together: they lie "
            f"at or beyond the edge of what the source holds. {_ADVICE}"
        )
    return design, TableMeans(n, entries, means)
