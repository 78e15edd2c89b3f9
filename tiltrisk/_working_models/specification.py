"""What each working model is fitted on: its design, and any learner."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._common.arrays import Floats
from .._common.checks import show
from .._common.notes import Notes
from .._formula.matrix import ColumnInfo, Layout, build_matrix
from .._formula.terms import Terms
from ..exceptions import InputError, PositivityError
from .design import Design
from .learners import Learner
from .regressions import StoredFit

Matrix = tuple[Floats, tuple[ColumnInfo, ...]]


class Dependence(NamedTuple):
    """How a batch of estimates depends on the outcome model's log odds.

    ``in_target`` yields blocks of rows, with the estimates' derivatives in their log odds.
    ``in_source`` does so for a nested design's source. ``on_anchor`` is the derivative in the logit
    of an anchored fit's prevalence.
    """

    batch: int
    in_target: Callable[[], Iterator[tuple[slice, Floats]]]
    in_source: Callable[[], Iterator[tuple[slice, Floats]]] | None
    on_anchor: Floats | None


@dataclass(frozen=True, eq=False)
class Specification:
    """A working model: a design, and any learner or given log odds in place of a regression on it.

    The last three methods say how an outcome model answers a tilt, and what error it has of its
    own. The estimators ask nothing else of it.
    """

    design: Design
    learner: Learner | None = None
    given: StoredFit | None = None

    @property
    def is_regression(self) -> bool:
        """Whether the model's coefficients are fitted to the rows."""
        return self.learner is None and self.given is None

    def without(self, variables: frozenset[str]) -> "Specification":
        """Return the model that lacks every term in which one of ``variables`` occurs."""
        chosen = self.design.free_of(variables)
        if self.learner is None or len(chosen) == 1:
            return Specification(self.design.select(chosen))
        features = self.learner.features[:, [j - 1 for j in chosen[1:]]]
        learner = replace(self.learner, features=features)
        return Specification(self.design.select(chosen), learner)

    def with_column(self, name: str, values: Floats) -> "Specification":
        """Return the model with one more covariate, unless it adds nothing in the source."""
        if self.learner is not None:
            features = np.column_stack([self.learner.features, values])
            return replace(self, learner=replace(self.learner, features=features))
        design = self.design.extended({name: values})
        is_new = len(design.kept) > len(self.design.kept) and not len(design.unsupported)
        return Specification(design) if is_new and len(design.kept) < design.n_source else self

    def shift_of_log_odds(self, log_odds_ratio: Floats, rows: slice) -> Floats:
        """Return what a common tilt adds to the given rows' log odds: a column, if alike in all."""
        return log_odds_ratio

    def offset_of_slope(self, offset: Floats, slope: float) -> Floats:
        """Return what a slope of eta adds to each row's eta, given k (logit h - m)."""
        return offset

    def error_root(self, dependence: Dependence) -> Floats:
        """Return a root of the covariance that the model's own error adds to the given estimates.

        A model that is fitted to the rows, or is taken as certain, adds none.
        """
        return np.zeros((dependence.batch, 0))


class Matrices:
    """Raw matrices, which are turned into orthogonal designs in place to spare memory.

    ``terms`` holds the right-hand side of "formula" and of each option that gives one.
    """

    def __init__(self, terms: dict[str, Terms], layout: Layout, engine: str, notes: Notes) -> None:
        self._terms, self._layout, self._engine, self._notes = terms, layout, engine, notes
        self._matrices: dict[str, Matrix] = {}

    def matrix(self, name: str) -> Matrix:
        """Return the raw design of an option, or of the formula if the option gives none."""
        name = name if name in self._terms else "formula"
        if name not in self._matrices:
            self._matrices[name] = build_matrix(
                self._terms[name], self._layout, self._engine, self._notes
            )
        return self._matrices[name]

    def specify(
        self, outcome_model: Any, selection_model: Any, classify: bool
    ) -> tuple[Specification, Specification, Design | None]:
        """Return the outcome model, the selection model and the instruments."""
        if not self._layout.n_source:  # there is nothing to fit
            bare = Specification(Design.from_matrix(*self.matrix("formula"), 0))
            return bare, bare, None
        names = ("outcome_model", "selection_model")
        learners = [
            self._learner(outcome_model, "outcome_model", classify),
            self._learner(selection_model, "selection_model", True),
        ]
        joined = self._joined_instruments()
        sources = [name if name in self._terms else "formula" for name in names]
        designs = {name: self._orthogonal(self.matrix(name)) for name in dict.fromkeys(sources)}
        for design in designs.values():
            if design.aliased:
                self._notes.warn(
                    f"Dropped the aliased columns {show(design.aliased, 20)}: they are constant, "
                    "or the other columns determine them."
                )
        outcome, selection = (
            Specification(designs[source], learner)
            for source, learner in zip(sources, learners, strict=True)
        )
        if outcome.learner is None and outcome.design.basis.shape[1] >= self._layout.n_source:
            raise InputError(
                f"The outcome model has {outcome.design.basis.shape[1]} parameters for "
                f"{self._layout.n_source} source rows. Use fewer terms."
            )
        return outcome, selection, joined and self._instruments(joined, selection.design)

    def _instruments(self, joined: Matrix, selection: Design) -> Design | None:
        instruments = self._orthogonal(joined)
        if len(instruments.kept) == len(selection.kept):
            self._notes.warn(
                "instruments adds nothing to the selection design, so GMM is just-identified."
            )
            return None
        if aliased := [
            name for name in instruments.aliased if name not in selection.names + selection.aliased
        ]:
            self._notes.add(f"The instruments {show(aliased, 20)} are aliased, and add no moment.")
        return instruments

    def _learner(self, value: Any, option: str, classify: bool) -> Learner | None:
        if value is None or isinstance(value, str):
            return None
        features = self.matrix("formula")[0][: self._layout.n_analysed, 1:].copy()
        return Learner.checked(value, features, option, classify)

    def _joined_instruments(self) -> Matrix | None:
        if "instruments" not in self._terms:
            return None
        (selection, own), (extra, added) = (
            self.matrix("selection_model"),
            self.matrix("instruments"),
        )
        if any(column.smooth for column in added):
            raise InputError("instruments cannot hold a smooth. Use bs() in place of s().")
        return np.hstack([selection, extra[:, 1:]]), own + added[1:]

    def _orthogonal(self, matrix: Matrix) -> Design:
        layout = self._layout
        design = Design.from_matrix(matrix[0][: layout.n_analysed], matrix[1], layout.n_source)
        for j in design.unsupported:
            source, everyone = design.values(j)[: layout.n_source], design.values(j)
            is_constant = np.ptp(source) <= 1e-7 * np.ptp(everyone)
            problem = "constant" if is_constant else "determined by the other columns"
            raise PositivityError(
                f"The column {design.columns[j].name!r} is {problem} in the source but not in the "
                f"target (the source has {layout.n_source:,} rows, the design {len(design.kept)} "
                "columns). Positivity fails: the source cannot show how the outcome varies with "
                "it. Leave the term out, or restrict the target with "
                "from_formula(subset=).{layout.split_advice}"
            )
        return design
