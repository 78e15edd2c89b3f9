"""The best and the worst case when eta may differ between people."""

from __future__ import annotations

from collections.abc import Callable
from math import ceil, floor, log10
from typing import TYPE_CHECKING, Protocol

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from .._common.arrays import Floats
from .._common.checks import finite_number
from .._estimation.catalogue import MEASURES
from .._results.findings import Findings, in_sentence, level
from .printable import Printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary

_WIDEST = 8.0  # log odds ratio, beyond which a limit counts as never reached


class _Refitter(Protocol):
    plain: Findings

    def value(self, spread: float, direction: int) -> float: ...

    def findings(self, spread: float, direction: int, quiet: bool = False) -> Findings: ...


class Bounds(Printable):
    """The least and the greatest value of a measure, from `TiltRisk.bounds`. It prints as a table.

    Attributes
    ----------
    lower, upper, bse_lower, bse_upper : Series
        Each bound and its standard error, by spread.
    estimate : float
        The measure with one eta for everyone.
    notes : tuple of str
        The remarks and warnings that stand below the summary.
    """

    def __init__(self, refitter: _Refitter, spread: Floats) -> None:
        self._refitter, self._plain = refitter, refitter.plain
        self._sides = [[refitter.findings(s, direction) for s in spread] for direction in (-1, 1)]
        index = pd.Index(spread, name="spread")
        self.lower, self.upper = (
            pd.Series([f.estimates.estimate[0] for f in side], index, name=name)
            for name, side in zip(("lower", "upper"), self._sides, strict=True)
        )
        self.bse_lower, self.bse_upper = (
            pd.Series([f.estimates.covariance[0, 0] ** 0.5 for f in side], index, name=name)
            for name, side in zip(("se_lower", "se_upper"), self._sides, strict=True)
        )
        self.estimate = float(self._plain.estimates.estimate[0])
        self.notes = tuple(dict.fromkeys(n for side in self._sides for f in side for n in f.notes))

    @property
    def _gap(self) -> float:
        return self._plain.model.tilt_gap or 1.0

    def conf_int(self, alpha: float = 0.05, method: str = "wald") -> pd.DataFrame:
        """Return the interval from the lower bound's lower limit to the upper bound's upper limit.

        Parameters
        ----------
        alpha, method
            As in `TiltRiskResults.conf_int`.

        Returns
        -------
        DataFrame
            Columns ``lower`` and ``upper``, by spread.
        """
        limits = [
            [f.warned_limits(alpha, method)[0, j] for f in side]
            for j, side in enumerate(self._sides)
        ]
        return pd.DataFrame(np.transpose(limits), self.lower.index, ["lower", "upper"])

    def summary_frame(self, alpha: float = 0.05, *, method: str = "wald") -> pd.DataFrame:
        """Return the summary's numbers.

        Parameters
        ----------
        alpha, method
            As in `conf_int`.

        Returns
        -------
        DataFrame
            Columns ``odds_ratio``, ``lower``, ``upper``, ``se_lower``, ``se_upper``, ``ci_lower``
            and ``ci_upper``, by spread.
        """
        index = self.lower.index
        ratio = pd.Series(np.exp(self._gap * index.to_numpy()), index, name="odds_ratio")
        parts = [ratio, self.lower, self.upper, self.bse_lower, self.bse_upper]
        return pd.concat([*parts, self.conf_int(alpha, method).add_prefix("ci_")], axis=1)

    def robustness_value(
        self, limit: float, alpha: float | None = None, *, method: str = "wald"
    ) -> float:
        """Find the smallest spread at which a bound reaches ``limit``.

        It is solved for, so it need not lie among the spreads that were asked for.

        Parameters
        ----------
        limit : float
            The value at which a decision would change.
        alpha : float, optional
            If given, the bound's confidence limit at that level must reach it, in place of the
            bound.
        method : str, default "wald"
            As in `conf_int`.

        Returns
        -------
        float
            The spread, on the scale of eta. It is 0 if the limit is reached already, and infinite
            if odds ratios of 3,000 either way do not reach it.
        """
        limit = finite_number("limit", limit)
        direction = 1 if limit > self.estimate else -1

        def shortfall(spread: float) -> float:
            if alpha is None and not self._plain.fit.bias_correction:
                return direction * (limit - self._refitter.value(spread, direction))
            found = self._refitter.findings(spread, direction, quiet=True)
            if alpha is None:
                return direction * (limit - found.estimates.estimate[0])
            return direction * (limit - found.whole_limits(alpha, method)[0, max(direction, 0)])

        low, high = 0.0, 0.25 / self._gap
        if shortfall(low) <= 0:
            return 0.0
        while shortfall(high) > 0:
            low, high = high, 2 * high
            if high * self._gap > _WIDEST:
                return np.inf
        return float(brentq(shortfall, low, high, xtol=1e-7))

    def sentence(self, limit: float | None = None) -> str:
        """Put the result in a sentence for a paper. It speaks of the bounds, not of their limits.

        Parameters
        ----------
        limit : float, optional
            The value at which a decision would change. By default the sentence gives the bound at
            the widest spread.

        Returns
        -------
        str
        """
        subject, ideal = (
            f"The {in_sentence(self._plain.label)}",
            MEASURES[self._plain.fit.measure].ideal,
        )
        if limit is None:
            spread = self.lower.index.max()
            low, high = _outwards(self.lower[spread], floor), _outwards(self.upper[spread], ceil)
            claim = {"high": f"above {low}", "low": f"below {high}"}.get(
                ideal, f"between {low} and {high}"
            )
        else:
            spread = self.robustness_value(limit)
            written = f"{limit:.2f}" if round(limit, 2) == limit else f"{limit:g}"
            claim = f"{'below' if limit > self.estimate else 'above'} {written}"
        if np.isinf(spread):
            return f"{subject} stays {claim} even if odds ratios vary a thousandfold either way."
        factor = np.exp(spread * self._gap)
        factor = floor(factor * (scale := 10 if factor >= 1.2 else 100) + 1e-6) / scale
        return (
            f"{subject} stays {claim} unless odds ratios vary by more than a factor of "
            f"{factor:g} either way."
        )

    def summary(
        self, alpha: float = 0.05, *, method: str = "wald", limit: float | None = None
    ) -> Summary:
        """Summarise the bounds, with a row for each spread, and end with `sentence`.

        Parameters
        ----------
        alpha, method
            As in `conf_int`.
        limit : float, optional
            As in `sentence`.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        from .tables.describing import describe, explain
        from .tables.numbers import grid_labels, number_format
        from .tables.printed import PrintedSummary
        from .tables.text_table import TextTable

        plain, frame = self._plain, self.summary_frame(alpha, method=method)
        write = number_format(self.upper.to_numpy(), self.bse_upper.to_numpy())
        header = ["spread", "odds ratio", "lower", "upper", "se lower", "se upper"]
        header += [f"[{alpha / 2:.4g}", f"{1 - alpha / 2:.4g}]"]
        rows = [
            [
                label,
                f"{ratio:.2f}",
                *("none" if np.isnan(value) else write(value) for value in values),
            ]
            for label, (ratio, *values) in zip(
                grid_labels(frame.index.to_numpy()), frame.to_numpy(), strict=True
            )
        ]
        facts = describe(plain, alpha, method, False, [f for side in self._sides for f in side])
        facts.append(
            (
                "With one eta",
                f"{write(self.estimate)}, at {plain.index_name} = {plain.estimates.grid[0]:g}",
            )
        )
        meaning = (
            "Each person's eta may lie anywhere within the spread of the common one. The interval "
            "runs from the lower bound's lower limit to the upper bound's upper limit."
        )
        notes = [*explain(plain), meaning, *self.notes, self.sentence(limit)]
        title = f"Bounds on the {in_sentence(plain.label)} in the {plain.population}"
        return PrintedSummary(title, facts, [TextTable(header, rows)], notes)

    def plot(
        self,
        ax: Axes | None = None,
        *,
        alpha: float = 0.05,
        method: str = "wald",
        limit: float | None = None,
    ) -> Figure:
        """Draw both bounds and their interval against the spread, from 0.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.
        alpha, method
            As in `conf_int`.
        limit : float, optional
            A value to draw, with its robustness value.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from .figures.varying import plot_bounds

        frame = self.summary_frame(alpha, method=method)[
            ["lower", "upper", "ci_lower", "ci_upper"]
        ].copy()
        frame.loc[0.0] = [self.estimate, self.estimate, *self._plain.limits(alpha, method)[0]]
        reached = None if limit is None else (limit, self.robustness_value(limit))
        return plot_bounds(self._plain, frame.sort_index(), level(alpha), reached, ax)


def _outwards(value: float, rounding: Callable[[float], int]) -> str:
    """Round a bound away from the estimate, to two digits, so that the sentence stays true."""
    decimals = max(2, 1 - floor(log10(max(abs(value), 1e-4))))
    return f"{rounding(value * 10**decimals) / 10**decimals:.{decimals}f}"
