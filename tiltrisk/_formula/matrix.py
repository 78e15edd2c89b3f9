"""The design matrix of a right-hand side, built once for the rows of both samples."""

import re
from dataclasses import dataclass
from math import prod

import numpy as np

from .._common.arrays import Floats, Ints
from .._common.checks import MAX_COLUMNS, MAX_DESIGN_CELLS, count, show
from .._common.notes import Notes
from .._common.progress import track
from .._data.columns import require_finite
from ..exceptions import FormulaError, InputError, PositivityError
from .covariates import Covariate, read_covariate
from .engines import ENGINES, Coding
from .terms import Terms, too_many_columns

_NEUTRAL = re.compile(r"f(\d+)(?:\[([A-Z]\.)?(\d+)\])?")
_BLOCK_CELLS = 2**18


@dataclass(frozen=True)
class ColumnInfo:
    """Where a design column came from.

    ``factors`` are the expressions whose product it is, ``variables`` the data columns behind
    them, and ``smooth`` names the smooth whose roughness penalty falls on it.
    """

    name: str
    factors: frozenset[str] = frozenset()
    variables: frozenset[str] = frozenset()
    smooth: str | None = None


@dataclass(frozen=True, eq=False)
class Layout:
    """The table's rows that are in use, and their order in the design.

    ``order`` holds places in ``rows``: the source, then the target, then any training rows.
    """

    rows: Ints
    order: Ints
    n_source: int
    n_analysed: int

    @property
    def analysed(self) -> Ints:
        """The table's rows of the source and the target, in the design's order."""
        return self.rows[self.order[: self.n_analysed]]

    @property
    def training(self) -> Ints:
        """The table's rows that are spent on fitting the prediction model."""
        return self.rows[self.order[self.n_analysed :]]

    @property
    def split_advice(self) -> str:
        """A sentence for errors that a training split may have caused."""
        if len(self.order) == self.n_analysed:
            return ""
        return " The source here is what the training split left; a smaller train_size may help."


def build_matrix(
    terms: Terms, layout: Layout, engine: str, notes: Notes
) -> tuple[Floats, tuple[ColumnInfo, ...]]:
    """Return the design, with the intercept first, and a description of its columns."""
    covariates: list[Covariate] = []
    n_columns = 1
    for expression in terms.expressions:
        covariates.append(read_covariate(expression, layout.rows, notes))
        n_columns += covariates[-1].width
        _check_size(n_columns, len(layout.rows))
    _check_terms(terms, covariates, len(layout.rows))
    for covariate in covariates:
        _require_levels_in_source(covariate, layout)
    return code_covariates(covariates, terms, layout.order, engine)


def code_covariates(
    covariates: list[Covariate], terms: Terms, places: Ints, engine: str
) -> tuple[Floats, tuple[ColumnInfo, ...]]:
    """Return the design's rows for the given places among the covariates' values."""
    if not covariates:
        return np.ones((len(places), 1)), (ColumnInfo("Intercept"),)
    coding = ENGINES[engine](covariates, terms.products)
    _check_size(len(coding.columns), len(places))
    rank = {frozenset(product): i for i, product in enumerate([(), *terms.products])}
    order = sorted(range(len(coding.columns)), key=lambda j: rank[coding.columns[j][1]])
    matrix = np.empty((len(places), len(order)))
    step = max(_BLOCK_CELLS // len(order), 8192)
    for first in track(range(0, len(matrix), step), "Building the design"):
        block = coding.build(places[first : first + step])
        matrix[first : first + step] = block if order == sorted(order) else block[:, order]
    if not np.isfinite(np.ones(len(matrix)) @ matrix).all():
        require_finite("A product of covariates", matrix, "Rescale the largest covariates.")
    return matrix, tuple(_describe(coding, j, covariates) for j in order)


def _check_terms(terms: Terms, covariates: list[Covariate], n_rows: int) -> None:
    parts = [[covariates[i] for i in product] for product in terms.products]
    # Without an intercept a factor takes a column for every level, which is the same model.
    if not terms.intercept and not any(all(c.levels is not None for c in part) for part in parts):
        raise FormulaError("The working models need an intercept. Take the '- 1' or '+ 0' out.")
    for part in parts:
        if len(part) > 1 and any(covariate.smooth for covariate in part):
            raise FormulaError(
                f"A smooth cannot be part of an interaction, as in "
                f"{':'.join(c.label for c in part)}. Use bs() or ns() there."
            )
    _require_margins(terms, covariates)
    known = {frozenset(product) for product in [(), *terms.products]}
    # A factor takes one more column in a term whose margin without it is absent.
    widths = [
        prod(
            covariates[i].width
            + (covariates[i].levels is not None and frozenset(product) - {i} not in known)
            for i in product
        )
        for product in terms.products
    ]
    _check_size(1 + sum(widths), n_rows)


def _require_margins(terms: Terms, covariates: list[Covariate]) -> None:
    """Refuse terms such as x:z + x:f, in which R leaves out a level of f although x is absent."""
    sets = [frozenset(product) for product in terms.products]
    factors = {i for i, covariate in enumerate(covariates) if covariate.levels is not None}
    for place, term in enumerate(sets):
        for margin in (term - {i} for i in term & factors if len(term) > 1):
            if any(margin <= other for other in sets[:place]) and not any(
                margin <= other and other - margin <= factors for other in sets[:place]
            ):
                whole, part = (
                    ":".join(covariates[i].label for i in sorted(s)) for s in (term, margin)
                )
                raise FormulaError(
                    f"Without the term {part}, R would code {whole} in a way that depends on the "
                    f"reference level. Add {part} to the formula."
                )


def _check_size(n_columns: int, n_rows: int) -> None:
    if n_columns - 1 > MAX_COLUMNS:
        raise too_many_columns("The formula", f"{n_columns - 1:,} or more")
    if n_columns * n_rows > MAX_DESIGN_CELLS:
        raise InputError(
            f"The design has {n_rows:,} rows and {n_columns:,} columns, and the limit is "
            f"{MAX_DESIGN_CELLS:,} cells. Use fewer terms, or a random sample of the target."
        )


def _require_levels_in_source(covariate: Covariate, layout: Layout) -> None:
    if covariate.levels is None:
        return
    codes = covariate.values[layout.order[: layout.n_analysed]].astype(np.intp)
    source, target = (
        np.bincount(part, minlength=len(covariate.levels))
        for part in np.split(codes, [layout.n_source])
    )
    absent = np.flatnonzero((source == 0) & (target > 0))
    if absent.size:
        raise PositivityError(
            f"The target has the level {show(covariate.levels[i] for i in absent)} of "
            f"{covariate.label} in {count(int(target[absent].sum()), 'row')}, and the source has "
            f"only {show(covariate.levels[i] for i in np.flatnonzero(source))}. Positivity fails: "
            "nothing is known of the outcome there. Correct the spelling, merge levels, or leave "
            f"those rows out with subset=.{layout.split_advice}"
        )


def _describe(coding: Coding, j: int, covariates: list[Covariate]) -> ColumnInfo:
    """Put the user's words back into a column's name."""

    def restore(match: re.Match[str]) -> str:
        covariate = covariates[int(match[1])]
        if match[3] is None:
            return covariate.label
        level = match[3] if covariate.levels is None else covariate.levels[int(match[3])]
        return f"{covariate.label}[{match[2] or ''}{level}]"

    neutral, term = coding.columns[j]
    parts = [covariates[i] for i in term]
    is_rough = len(parts) == 1 and parts[0].smooth and not neutral.endswith("[0]")
    return ColumnInfo(
        _NEUTRAL.sub(restore, neutral),
        frozenset(part.label for part in parts),
        frozenset().union(*(part.variables for part in parts)),
        parts[0].label if is_rough else None,
    )
