"""What the source's own sites say about eta."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._common.checks import fraction
from .._estimation.sites import RandomEffects
from .._results.findings import level
from .._uncertainty.intervals import critical_value
from .printable import Printable
from .saved_results import Interval

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary


class SiteBenchmarks(Printable):
    """Each site's eta against the others, from `TiltRisk.benchmark_sites`. It prints as a table.

    Attributes
    ----------
    eta : Series
        Each site's eta.
    bse : Series
        Its standard error.
    mean, tau : float
        The mean of eta, and its standard deviation between sites, by random effects.
    notes : tuple of str
        Remarks, such as the sites that were left out.
    """

    def __init__(self, sites: pd.DataFrame, formula: str, notes: list[str]) -> None:
        self._sites, self._formula, self.notes = sites, formula, tuple(notes)
        self.eta, self.bse = sites["eta"].copy(), sites["se"].copy()
        self._effects = RandomEffects.fit(self.eta.to_numpy(), self.bse.to_numpy() ** 2)
        self.mean, self.tau = self._effects.mean, self._effects.between**0.5

    def prediction_interval(self, alpha: float = 0.05) -> Interval:
        """Return the interval for the eta of a new site that is like these.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus its level.

        Returns
        -------
        lower, upper : float
        """
        return Interval(*self._effects.prediction_interval(fraction("alpha", alpha)))

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return a row for each site.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the level of the Wald intervals.

        Returns
        -------
        DataFrame
            Columns ``rows``, ``events``, ``eta``, ``se``, ``ci_lower`` and ``ci_upper``.
        """
        half = critical_value(fraction("alpha", alpha), None) * self.bse
        return self._sites.assign(ci_lower=self.eta - half, ci_upper=self.eta + half)

    def summary(self, alpha: float = 0.05) -> Summary:
        """Tabulate the sites, and give the prediction interval.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the level of the intervals.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        from .tables.printed import PrintedSummary
        from .tables.text_table import TextTable

        frame, (low, high) = self.summary_frame(alpha), self.prediction_interval(alpha)
        header = [str(frame.index.name), "rows", "events", "eta", "std err"]
        header += [f"[{alpha / 2:.4g}", f"{1 - alpha / 2:.4g}]"]
        rows = [
            [str(site), f"{n_rows:,}", f"{n_events:,}", *(f"{value:.3f}" for value in values)]
            for site, n_rows, n_events, *values in frame.itertuples()
        ]
        facts = [
            ("Formula", self._formula),
            (
                "Mean eta",
                f"{np.round(self.mean, 3) + 0:.3f}, with a standard deviation of {self.tau:.3f} "
                "between sites",
            ),
            (
                "A new site",
                f"eta from {low:.3f} to {high:.3f} ({level(alpha)} prediction interval)",
            ),
        ]
        meaning = (
            "A site's eta gives its observed prevalence under the outcome model of the other "
            "sites. This is a yardstick: the target may differ more than the sites do."
        )
        return PrintedSummary(
            "Eta between the source's sites",
            facts,
            [TextTable(header, rows, label=0)],
            [meaning, *self.notes],
        )
