"""The layout of a validation table, for everyone or for each subgroup."""

from collections.abc import Sequence

import numpy as np

from ..._estimation.catalogue import MEASURES
from ..._results.findings import Findings
from .describing import describe, describe_groups, explain
from .numbers import brief, grid_labels
from .printed import PrintedSummary
from .text_table import TextTable


def performance_table(measures: Sequence[Findings], alpha: float, method: str) -> TextTable:
    """Return a row for each measure, with each interval below its estimate."""
    first = measures[0]
    found, is_anchored = first.estimates, first.fit.index != "eta"
    word = {"prevalence": "prev."}.get(first.index_name, first.index_name)
    header = ["source", *(f"{word} = {label}" for label in grid_labels(found.grid))]
    rows = []
    if not first.fit.difference:
        rows.append(
            [
                first.mean_name.capitalize(),
                *map(brief, [first.model.source_mean, *found.outcome_mean]),
            ]
        )
    if is_anchored:
        rows.append(["eta", "", *(f"{eta:.3g}" for eta in found.eta)])
    for findings in measures:
        values = [findings.estimates.source_estimate, *findings.estimates.estimate]
        limits = [findings.source_limits(alpha, method), *findings.limits(alpha, method)]
        cells = [
            f"{brief(value)}\n" + ("(none)" if np.isnan(low) else f"({brief(low)}, {brief(high)})")
            for value, (low, high) in zip(values, limits, strict=True)
        ]
        is_plain = findings.fit.threshold is None and not findings.fit.difference
        rows.append([findings.label if is_plain else _short_label(findings), *cells])
    corner = "" if first.fit.difference else first.fit.group or ""
    # Wrapped, "Mean squared error" would put its number beside a bare "Mean".
    width = 20 if first.label.startswith("Mean") else 11
    return TextTable([corner, *header], rows, label=0, label_width=width)


def _short_label(findings: Findings) -> str:
    if findings.fit.measure == "risk":
        return findings.label.removeprefix("Difference in ").capitalize()
    return MEASURES[findings.fit.measure].label


def summarise_tables(
    groups: Sequence[Sequence[Findings]], alpha: float, method: str, whole: Findings | None = None
) -> PrintedSummary:
    """Lay out the facts, a table for each group, and the notes. ``whole`` is everyone's facts."""
    every = [findings for measures in groups for findings in measures]
    first = whole or every[0]
    facts = describe(first, alpha, method, False, every)
    facts += {("Threshold", f"{f.fit.threshold:g}") for f in every if f.fit.threshold is not None}
    notes = [*explain(first), *(note for findings in every for note in findings.remarks)]
    notes += [note for f in every for note in f.without_interval(f.limits(alpha, method))]
    if method not in ("wald", "transformed"):
        notes.append("The source's intervals are Wald's.")
    grids = [describe_groups([measures[0] for measures in groups])] if whole else []
    grids += [performance_table(measures, alpha, method) for measures in groups]
    title = "Difference in performance" if first.fit.difference else "Performance"
    title += f" in the source and in the {first.place}"
    return PrintedSummary(title, facts, grids, dict.fromkeys(notes))
