"""The table of a validation paper: measures down the side, populations across."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._estimation.catalogue import MEASURES
from .._uncertainty.intervals import critical_value
from .results import TiltRiskResults

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary


class ValidationTable:
    """Several measures from one fit, from `TiltRisk.validation_table`. It prints as a table.

    Attributes
    ----------
    results : dict of str to TiltRiskResults
        The full results of each measure, which can be plotted, compared and saved, and give
        other kinds of interval than the table's.
    """

    def __init__(self, results: dict[str, TiltRiskResults]) -> None:
        self.results = results

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the table's numbers, with a row for each measure in each population.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the level of the Wald intervals.

        Returns
        -------
        DataFrame
            Columns ``measure``, ``population`` ("source" or "target"), ``eta`` (NaN for the
            source), ``outcome_mean``, ``estimate``, ``se``, ``ci_lower`` and ``ci_upper``.
        """
        rows: list[tuple[object, ...]] = []
        for measure, results in self.results.items():
            findings = results._findings
            found, limits = findings.estimates, findings.limits(alpha)
            value, se = (
                found.source_estimate,
                np.nan if found.source_se is None else found.source_se,
            )
            half = critical_value(alpha, found.df) * se
            mean = findings.model.source_mean
            rows.append((measure, "source", np.nan, mean, value, se, value - half, value + half))
            numbers = zip(
                found.eta, found.outcome_mean, found.estimate, results.bse, *limits.T, strict=True
            )
            rows += [(measure, "target", *row) for row in numbers]
        names = [
            "measure",
            "population",
            "eta",
            "outcome_mean",
            "estimate",
            "se",
            "ci_lower",
            "ci_upper",
        ]
        return pd.DataFrame(rows, columns=names)

    def summary(self, alpha: float = 0.05) -> "Summary":
        """Lay the table out, with each interval below its estimate.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the level of the Wald intervals.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            It renders as text, HTML, LaTeX and CSV.
        """
        from .tables.describing import describe, explain
        from .tables.numbers import grid_labels
        from .tables.printed import PrintedSummary
        from .tables.text_table import TextTable

        frame, all_findings = (
            self.summary_frame(alpha),
            [r._findings for r in self.results.values()],
        )
        first = all_findings[0]
        columns = frame[frame["measure"] == first.fit.measure]
        word = "prev." if first.fit.index == "prevalence" else first.fit.index
        header = ["source", *(f"{word} = {label}" for label in grid_labels(first.estimates.grid))]
        rows = [[first.mean_name.capitalize(), *map(_write, columns["outcome_mean"])]]
        if first.fit.index != "eta":
            rows.append(["eta", "", *(f"{eta:.3g}" for eta in first.estimates.eta)])
        for findings in all_findings:
            part = frame[frame["measure"] == findings.fit.measure]
            numbers = part[["estimate", "ci_lower", "ci_upper"]].to_numpy()
            cells = ["{}\n({}, {})".format(*map(_write, values)) for values in numbers]
            rows.append(
                [
                    MEASURES[findings.fit.measure].label
                    if findings.fit.threshold is not None
                    else findings.label,
                    *cells,
                ]
            )
        # Wrapped, "Mean squared error" would put its number beside a bare "Mean".
        grids = [
            TextTable(
                ["", *header],
                rows,
                label=0,
                label_width=20 if first.label.startswith("Mean") else 11,
            )
        ]
        facts = describe(first, alpha, "wald", False)
        facts += {
            ("Threshold", f"{r.fit.threshold:g}")
            for r in all_findings
            if r.fit.threshold is not None
        }
        notes = dict.fromkeys(
            [*explain(first), *(note for r in all_findings for note in r.remarks)]
        )
        return PrintedSummary(
            f"Performance in the source and in the {first.population}", facts, grids, notes
        )

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def _write(value: float) -> str:
    if abs(value) >= 10:
        return f"{value:.4g}"
    return f"{value:.3f}" if abs(value) >= 0.0005 else f"{value:.1g}"
