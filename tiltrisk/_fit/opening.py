"""A fit at one value of its grid, in each completed data set: what opening it starts from."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._common.arrays import Floats, Ints
from .._common.checks import finite_number, show
from .._common.lazy import mapped
from .._data.table import Records
from .._inputs.preparing import DataSet
from .._uncertainty.analysis import Analysis, Item
from .._uncertainty.contrast import Contrast
from ..exceptions import InputError, NotAvailableError
from .findings import Findings


class Opened(NamedTuple):
    """One completed data set's analysis at a single eta, with its measure and its raw columns."""

    analysis: Analysis
    item: Item
    records: Records

    def on_index(self, values: Floats, rows: Ints | None = None) -> pd.Series:
        """Label values with the user's index, in the user's order.

        The values belong to the table's ``rows``: by default the study's, from the first on.
        """
        rows = self.records.rows[: len(values)] if rows is None else rows
        order = np.argsort(rows)
        return pd.Series(values[order], self.records.table.labels[rows[order]])


def open_at(findings: Findings, eta: Any, purpose: str) -> tuple[float, Sequence[Opened]]:
    """Return the chosen value of eta, and each completed data set's analysis there."""
    contrasts, sets = findings.rows(purpose), findings.data(purpose).sets
    if findings.fit.difference:
        raise NotAvailableError(
            f"{purpose} describes one fit, not a difference. Call it on each of the results that "
            "were compared."
        )
    k = _place_on_grid(findings, eta)

    def opened(contrast: Contrast, data: DataSet) -> Opened:
        whole = contrast.analysis
        anchors = None if whole.anchors is None else whole.anchors[k : k + 1]
        measures = {contrast.item: whole.measures[contrast.item]}
        analysis = replace(whole, eta=whole.eta[k : k + 1], anchors=anchors, measures=measures)
        return Opened(analysis, contrast.item, data.records)

    return float(findings.estimates.eta[k]), mapped(opened, contrasts, sets)


def _place_on_grid(findings: Findings, eta: Any) -> int:
    """Find a value of eta on the grid. In an anchored fit, an anchor names its own eta too."""
    if eta is None:
        return findings.centre
    value, found = finite_number("eta", eta), findings.estimates
    for grid in (found.eta, found.grid):
        distances = np.abs(grid - value)
        if distances.min() <= 1e-9 * np.abs(grid).max():
            return int(distances.argmin())
    anchors = ""
    if findings.fit.index != "eta":
        anchors = f" Give one of the results' .eta, or one of the anchors {show(found.grid)}."
    raise InputError(
        f"eta={value:g} is not on the fit's grid, which is {show(found.eta, 9)}."
        + (anchors or " Choose one of those values, or fit again with this one.")
    )
