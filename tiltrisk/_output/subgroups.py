"""Results by subgroup."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import pandas as pd

from .._common.checks import show
from .._data import text
from .._results.findings import Findings, level
from .printable import Printable
from .results import TiltRiskResults
from .validation import ValidationTable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary

_Each = TypeVar("_Each", TiltRiskResults, ValidationTable)


class _Groups(Printable, Mapping[Any, _Each], Generic[_Each]):
    """``whole`` has everyone's facts."""

    def __init__(
        self, by: str, groups: dict[Any, _Each], whole: Findings, notes: list[str]
    ) -> None:
        self._groups: dict[Any, _Each] = groups
        self.by, self.notes, self._whole = by, tuple(dict.fromkeys(notes)), whole

    def __getitem__(self, level: Any) -> _Each:
        for key, found in self._groups.items():
            if key == level or text.label(key) == text.label(level):
                return found
        raise KeyError(
            f"{level!r} is not among the groups with an estimate, which are "
            f"{show(self._groups, 20)}. The summary's notes name any that were left out."
        )

    def __iter__(self) -> Iterator[Any]:
        return iter(self._groups)

    def __len__(self) -> int:
        return len(self._groups)

    def _stacked(self, frames: list[pd.DataFrame]) -> pd.DataFrame:
        name = self.by if self.by not in frames[0].columns else "group"
        named = [
            frame.assign(**{name: [key] * len(frame)})
            for key, frame in zip(self, frames, strict=True)
        ]
        return pd.concat(named, ignore_index=True)[[name, *frames[0].columns]]


class SubgroupResults(_Groups[TiltRiskResults]):
    """A mapping from each level to its `TiltRiskResults`, from ``fit(by=)``.

    ``groups["F"].compare(groups["M"])`` is a contrast, with the covariance between the two. A group
    in which the measure does not exist is left out, with a note.

    Attributes
    ----------
    by : str
        The grouping variable.
    notes : tuple of str
        The remarks and warnings of all the groups.
    """

    def summary(
        self, alpha: float = 0.05, *, method: str = "wald", simultaneous: bool = False
    ) -> Summary:
        """Summarise all the groups.

        Parameters
        ----------
        alpha, method, simultaneous
            As in `TiltRiskResults.conf_int`. A simultaneous band covers one group's curve.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        from .tables.describing import summarise_groups

        groups = [results._findings for results in self.values()]
        return summarise_groups(self._whole, groups, alpha, method, simultaneous)

    def summary_frame(
        self, alpha: float = 0.05, *, method: str = "wald", simultaneous: bool = False
    ) -> pd.DataFrame:
        """Return the groups' summary frames, stacked, with the level in the first column.

        Parameters
        ----------
        alpha, method, simultaneous
            As in `summary`.

        Returns
        -------
        DataFrame
            An anchored fit has the whole population's anchor as its second column.
        """
        frames = [
            r.summary_frame(alpha, method=method, simultaneous=simultaneous) for r in self.values()
        ]
        return self._stacked([frame.reset_index(drop=frame.index.name is None) for frame in frames])

    def plot(self, ax: Axes | None = None, *, alpha: float = 0.05, method: str = "wald") -> Figure:
        """Draw each group's estimate and its pointwise band.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.
        alpha, method
            As in `summary`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from .figures.varying import plot_groups

        groups = [(r._findings, r._findings.warned_limits(alpha, method)) for r in self.values()]
        return plot_groups(groups, level(alpha), ax)


class SubgroupTables(_Groups[ValidationTable]):
    """A mapping from each level to its `ValidationTable`, from ``validation_table(by=)``.

    ``tables["F"].compare(tables["M"])`` gives the contrast in every measure.

    Attributes
    ----------
    by, notes
        As in `SubgroupResults`.
    """

    def summary(self, alpha: float = 0.05, *, method: str | None = None) -> Summary:
        """Lay out a table for each group.

        Parameters
        ----------
        alpha, method
            As in `ValidationTable.summary_frame`.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        from .tables.performance_table import summarise_tables

        tables = list(self.values())
        method = tables[0].method if method is None else method
        return summarise_tables([table._findings for table in tables], alpha, method, self._whole)

    def summary_frame(self, alpha: float = 0.05, *, method: str | None = None) -> pd.DataFrame:
        """Return the groups' summary frames, stacked, with the level in the first column.

        Parameters
        ----------
        alpha, method
            As in `summary`.

        Returns
        -------
        DataFrame
        """
        return self._stacked([table.summary_frame(alpha, method=method) for table in self.values()])
