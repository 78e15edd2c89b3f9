"""Chained equations with predictive mean matching, within one sample.

Every gap is filled by naming a donor row, so an imputed value is always one that was observed, of
the column's own type.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_solve, solve_triangular
from scipy.spatial import KDTree

from .._common.arrays import Bools, Floats, Ints
from .._common.cached import Forgetful, cached

N_SWEEPS = 10
N_DONORS = 5
_TWINS = 0.6  # the squared partial correlation above which a pair mixes too slowly
_TIED = 1e-10  # the distance below which two standardised means are the same
_RIDGE = 1e-5  # per row, on standardised columns


@dataclass(frozen=True, eq=False)
class Variable:
    """A column as numbers, or as an indicator for each level but one; with a row for each."""

    values: Floats
    missing: Bools

    @classmethod
    def standardised(cls, values: Floats, missing: Bools) -> "Variable":
        """Scale the rows of ``values`` by their observed parts, and drop the constant rows."""
        values = values[np.ptp(values[:, ~missing], axis=1) > 0]
        observed = values[:, ~missing]
        scaled = (values - observed.mean(axis=1, keepdims=True)) / observed.std(
            axis=1, keepdims=True
        )
        return cls(np.where(missing, 0.0, scaled), missing)


@dataclass(frozen=True, eq=False)
class Chain(Forgetful):
    """The variables of one sample, each of which predicts the others."""

    variables: list[Variable]

    @cached
    def _plan(self) -> list[tuple[slice, Ints, Ints, Ints]]:
        """For each incomplete variable: its columns, the others, and its known and missing rows."""
        edges = np.cumsum([1, *(len(variable.values) for variable in self.variables)])
        return [
            (
                slice(first, stop),
                np.r_[:first, stop : edges[-1]],
                np.flatnonzero(~v.missing),
                np.flatnonzero(v.missing),
            )
            for v, first, stop in zip(self.variables, edges, edges[1:], strict=False)
            if v.missing.any()
        ]

    @cached
    def _opening(self) -> list[Ints]:
        """For each incomplete variable, the other columns, less the columns of later twins.

        Twins all but determine each other, so where both are missing they would hold each other at
        the random start. In the first sweeps the earlier one is therefore drawn without the later.
        """
        matrix = np.vstack([variable.values for variable in self.variables])
        seen = np.vstack([np.broadcast_to(~v.missing, v.values.shape) for v in self.variables])
        complete = seen.all(axis=0)
        if complete.sum() >= 3 * len(matrix):
            link = np.linalg.inv(
                np.atleast_2d(np.cov(matrix[:, complete])) + _RIDGE * np.eye(len(matrix))
            )
        else:  # too few rows for partial correlations, so plain ones serve
            link = matrix @ matrix.T / np.maximum(1.0 * seen @ seen.T, 1.0)
        link, found = np.pad(link, (1, 0)), []
        for j, (own, others, *_) in enumerate(self._plan):
            for later, *_ in self._plan[j + 1 :] if own.start < own.stop else []:
                # The trace is the sum of the squared canonical correlations of the two.
                there = np.linalg.pinv(link[own, own]) @ link[own, later]
                back = np.linalg.pinv(link[later, later]) @ link[later, own]
                if np.trace(there @ back) > _TWINS:
                    others = others[(others < later.start) | (others >= later.stop)]
            found.append(others)
        return found

    def draw(self, rng: np.random.Generator) -> list[Ints]:
        """Return, for each incomplete variable, the donor of each of its gaps."""
        n_rows = len(self.variables[0].missing)
        matrix = np.vstack([np.ones(n_rows), *(variable.values for variable in self.variables)])
        donors = [rng.choice(known, len(gaps)) for *_, known, gaps in self._plan]
        for (own, _, _, gaps), rows in zip(self._plan, donors, strict=True):
            matrix[own, gaps] = matrix[own, rows]
        gram = matrix @ matrix.T
        for sweep in range(N_SWEEPS if len(donors) > 1 else 1):
            for j, (own, others, known, gaps) in enumerate(self._plan):
                if own.start == own.stop:
                    continue
                if len(donors) > 1 and sweep < N_SWEEPS // 2:
                    others = self._opening[j]
                before = matrix.take(gaps, axis=1)
                gram -= before @ before.T  # the regression is on the rows where it is known
                fitted, drawn = _regress(gram, own, others, len(known), rng)
                means = (fitted.T @ matrix).take(known, axis=1)
                donors[j] = known[_match(means, drawn.T @ before, rng)]
                matrix[own, gaps] = before[own] = matrix[own, donors[j]]
                gram += before @ before.T
        return donors


def _regress(
    gram: Floats, own: slice, others: Ints, n_rows: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Return least-squares coefficients on all the columns, and a draw from their posterior."""
    cross = gram[others, own]
    root = np.linalg.cholesky(gram[others][:, others] + _RIDGE * n_rows * np.eye(len(others)))
    coef = cho_solve((root, True), cross, check_finite=False)
    squares = np.maximum(gram[own, own].diagonal() - np.sum(coef * cross, axis=0), 0.0)
    sigma = np.sqrt(squares / rng.chisquare(max(n_rows - len(others), 1)))
    noise = solve_triangular(root.T, rng.standard_normal(coef.shape), check_finite=False)
    fitted, drawn = np.zeros((2, len(gram), coef.shape[1]))
    fitted[others], drawn[others] = coef, coef + sigma * noise
    return fitted, drawn


def _sort(values: Floats) -> tuple[Floats, Ints]:
    """Return values in rising order, rounded so that near ties are ties, and their places.

    Each value is packed with its place into one integer, which sorts several times as fast.
    """
    bits, low = len(values).bit_length(), values.min()
    step = max(np.ptp(values) * 2.0 ** (bits - 62), _TIED)
    packed = ((values - low) / step + 0.5).astype(np.int64) << bits | np.arange(len(values))
    packed.sort()
    return low + step * (packed >> bits), packed & (1 << bits) - 1


def _match(known: Floats, wanted: Floats, rng: np.random.Generator) -> Ints:
    """Pick, for each wanted mean, one of the rows whose fitted means are nearest.

    Rows with the same mean share its turns by a Bayesian bootstrap. Otherwise a few categorical
    predictors would hand every gap to the same five donors.
    """
    (ordered, order), (sought, places) = _sort(known[0]), _sort(wanted[0])
    count = min(N_DONORS, len(order))
    turn = rng.integers(count, size=len(places))
    if len(known) == 1:  # the nearest form a run, which moves on as its ends' midpoint is passed
        chosen = np.searchsorted(ordered[count:] + ordered[:-count], 2 * sought) + turn
    else:
        nearest = KDTree(known.T[order]).query(wanted.T[places], list(range(1, count + 1)))[1]
        chosen = nearest[np.arange(len(places)), turn]
    is_repeat = np.append(False, ordered[1:] == ordered[:-1])
    tied = (is_repeat | np.roll(is_repeat, -1))[chosen]
    if tied.any():
        shared = ordered[chosen[tied]]
        first, stop = np.searchsorted(ordered, shared), np.searchsorted(ordered, shared, "right")
        running = np.append(0.0, np.cumsum(rng.standard_exponential(len(order))))
        points = running[first] + rng.random(len(first)) * (running[stop] - running[first])
        chosen[tied] = np.clip(np.searchsorted(running, points) - 1, first, stop - 1)
    donors = np.empty_like(places)
    donors[places] = order[chosen]
    return donors
