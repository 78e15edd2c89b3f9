"""A forecast for each group, side by side."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from .._common.arrays import Bools
from .._common.checks import count, show
from .._common.lazy import mapped
from .._common.notes import Notes
from .._common.phrases import joined, phrase
from .._common.progress import track
from .._display.canvas import Axes, Figure, finish_panels, forest, panels_for, wrapped
from .._display.summaries import Summary, brief, in_percent, level, limit_names, listed, summary_of
from .._display.text_table import TextTable
from .._evidence.informed_model import informed, with_groups
from .._evidence.priors import GROUP_ETA_SD, GROUP_SLOPE_SD
from .._fit.findings import findings_in, notes_of
from .._fit.subgroups import ByLevel, Grouping, grouping_words, level_words
from .._inputs.data_sets import Model, sets_of, with_sets
from .._inputs.preparing import DataSet
from .._measures.catalogue import term_for
from ..exceptions import EstimationError, InputError
from .bands import Bands
from .group_fits import GroupFits
from .result import Forecast, ForecastRecord, caveat_of, facts_of, notes_on_distribution
from .tilted_sets import TiltedSets

MOST_GROUPS = 100
_IDEALS = {"observed_expected": 1, "calibration_slope": 1, "net_benefit_gain": 0}


def in_groups(model: Model, grouping: Grouping) -> Model:
    """Return a model whose studies number each row's group, with -1 for none."""

    def numbered(data: DataSet, members: dict[str, Bools]) -> DataSet:
        groups = np.full(data.study.n_rows, -1)
        for number, rows in enumerate(members.values()):
            groups[rows] = number
        return data._replace(study=with_groups(data.study, groups))

    return with_sets(model, mapped(numbered, sets_of(model), grouping.members))


class SubgroupForecasts(ByLevel[Forecast]):
    """A mapping from each level to its `Forecast`, from ``forecast(by=)``. It prints as tables.

    Each group has its own tilt about the population's. `Forecast.compare` sets two of them against
    each other.

    Attributes
    ----------
    by : str
        The name of the grouping.
    eta : EtaDistribution
        The population's distribution.
    notes : tuple of str
        The remarks and warnings that stand below the summary, such as what was left out.
    """

    def __init__(
        self, tilted: TiltedSets, grouping: Grouping, n: float | None, earlier: Notes
    ) -> None:
        self.eta, self._n = tilted.given, n
        self._in_words, self._threshold = tilted.in_words, tilted.threshold
        groups: dict[Any, Forecast] = {}
        self._sizes: dict[Any, tuple[int, int, int]] = {}
        notes, study = Notes([*earlier, *tilted.notes]), tilted.sets[0].study
        for number, (name, key) in enumerate(track(grouping.levels.items(), "Groups")):
            made = _forecast_group(tilted, number, name, n, notes)
            if made is not None:
                members = informed(study).in_group(number)
                groups[key], self._sizes[key] = made, _sizes(tilted, members)
        if not groups:
            raise EstimationError(f"No group has a forecast. {notes[-1]}")
        self._has_pilot = tilted.pilot is not None
        self._remark_on_priors(notes)
        notes.keep(*notes_on_distribution(tilted, None))
        everyone = [tilted.findings[name].without_rows() for name in tilted.names]
        super().__init__(grouping.names, groups, everyone, notes)

    def _remark_on_priors(self, notes: Notes) -> None:
        alone = [key for key, (_, in_pilot, _) in self._sizes.items() if not in_pilot]
        whose = "each group differs"
        if len(alone) < len(self._sizes):
            whose = f"{show(alone, 20)} {'differs' if len(alone) == 1 else 'differ'}"
        if alone:
            notes.add(
                f"No pilot shows how {whose} from the rest, so that part of the range rests on "
                "the prior alone.",
                kind="prior alone",
            )

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the groups' summary frames, stacked, with the level in the first column.

        Parameters
        ----------
        alpha : float, default 0.05
            The chance that a value lies outside its interval.

        Returns
        -------
        DataFrame
            The other columns are ``measure``, ``source``, ``estimate``, ``lower`` and ``upper``.
        """
        return self._stacked([made.summary_frame(alpha).reset_index() for made in self.values()])

    def _by_measure(self, alpha: float) -> Iterator[tuple[str, str, pd.DataFrame]]:
        """Yield each measure, the measure's label, and a frame of the groups' numbers."""
        frames = [made.summary_frame(alpha).drop(columns="source") for made in self.values()]
        for findings in findings_in(self):
            measure = findings.fit.measure
            rows = [frame.reindex([measure]).iloc[0] for frame in frames]
            yield measure, findings.label, pd.DataFrame(rows, list(map(level_words, self)))

    def summary(self, alpha: float = 0.05) -> Summary:
        """Tabulate the groups' sizes, and each measure's median and interval in every group.

        Parameters
        ----------
        alpha
            As in `summary_frame`.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        every, rows = findings_in(self), []
        by = listed(grouping_words(self))
        for _, name, frame in self._by_measure(alpha):
            rows.append([name, "", "", ""])
            rows += [
                [f"- {group}", *map(brief, numbers)]
                for group, *numbers in frame.dropna().itertuples()
            ]
        measures = TextTable(["", "median", *limit_names(alpha)], rows, label=0)
        caveat = (
            f"The forecast is only as good as the distribution of eta. {self._in_words} A priori "
            f"a group's own eta has a standard deviation of {GROUP_ETA_SD:g} about that, and its "
            f"slope of {GROUP_SLOPE_SD:g}."
        )
        return summary_of(
            f"Forecast of performance in {every[0].place}, by {by}",
            facts_of(every, alpha, self._n),
            [self._table_of_sizes(by), measures],
            [caveat, *self._notes],
        )

    def _table_of_sizes(self, by: str) -> TextTable:
        header = [by, "rows", *(["in the pilot", "events there"] if self._has_pilot else [])]
        rows = [
            [level_words(key), *(f"{size:,}" for size in sizes[: len(header) - 1])]
            for key, sizes in self._sizes.items()
        ]
        with suppress(InputError):  # there is no chance without a threshold
            chances = [made.probability("net_benefit_gain", above=0) for made in self.values()]
            header.append("beats both defaults")
            rows = [[*row, in_percent(chance)] for row, chance in zip(rows, chances, strict=True)]
        return TextTable(header, rows, label=0, label_width=24)

    def plot(self, ax: Sequence[Axes] | None = None, *, alpha: float = 0.05) -> Figure:
        """Draw a forest plot of the groups for each measure.

        Parameters
        ----------
        ax : sequence of matplotlib.axes.Axes, optional
            One for each measure.
        alpha
            As in `summary_frame`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        measures = list(self._by_measure(alpha))
        axes = panels_for(ax, len(measures), (2.9, 0.9 + 0.19 * len(self)))
        for panel, (measure, name, frame) in zip(axes, measures, strict=True):
            forest(panel, frame.index, frame.to_numpy(), f"{level(alpha)} forecast, and its median")
            if measure in _IDEALS:
                panel.axvline(_IDEALS[measure], color="0.3", linestyle=":", linewidth=1)
            panel.set_xlabel(wrapped(name))
            panel.locator_params(axis="x", nbins=5)
        model = findings_in(self)[0].model
        for panel in axes[:1]:
            panel.set_ylabel(wrapped(listed(grouping_words(self))))
        return finish_panels(axes, caveat_of(model, self.eta))


def sizes_in(groups: SubgroupForecasts) -> dict[Any, tuple[int, int, int]]:
    """Return each group's numbers of target rows, of pilot rows and of pilot events."""
    return groups._sizes  # noqa: SLF001


def _sizes(tilted: TiltedSets, members: Bools) -> tuple[int, int, int]:
    n_rows, pilot = int(members[tilted.sets[0].study.target_rows].sum()), tilted.pilot
    if pilot is None:
        return n_rows, 0, 0
    in_pilot = members[pilot.places]
    return n_rows, int(in_pilot.sum()), int(pilot.outcome.values[in_pilot].sum())


def _forecast_group(
    tilted: TiltedSets, number: int, name: str, n: float | None, notes: Notes
) -> Forecast | None:
    """Return one group's forecast, and note each measure that the group lacks."""
    study = tilted.sets[0].study
    if not informed(study).in_group(number)[study.target_rows].any():
        notes.add(f"The target has nobody in {name}, so it is left out.", kind="left out")
        return None
    fits = GroupFits(tilted, number, name, n)
    mixtures = fits.mixtures(n) if fits.findings else {}
    absent = [measure for measure in tilted.names if measure not in mixtures]
    if absent:
        size = count(_sizes(tilted, informed(study).in_group(number))[0], "row")
        fits.notes.add(
            phrase(
                "{name}, with {size}, has no {measures}: it has too few patients or outcomes "
                "where that needs them, or its predictions do not vary.",
                name=f"The group {name}",
                size=size,
                measures=joined(map(term_for, absent), ", "),
            ),
            kind="left out",
        )
    notes.keep(*fits.notes)
    if len(absent) == len(tilted.names):
        return None
    made = Forecast(ForecastRecord.of(fits, mixtures, n), Bands(fits, n))
    notes.keep(*(note for note in notes_of(made) if note.kind == "few events"))
    return made
