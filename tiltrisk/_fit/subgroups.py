"""Results by subgroup."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from itertools import cycle, product
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from .._common import phrases
from .._common.arrays import Bools, Ints
from .._common.checks import MAX_GROUPS, count, show
from .._common.notes import Note, Notes
from .._common.phrases import Coded, phrase
from .._common.progress import track
from .._data import text
from .._data.identities import number_ids
from .._display.canvas import (
    COLOURS,
    STYLES,
    Axes,
    Figure,
    axes_for,
    finish,
    keep_in_range,
    literal,
)
from .._display.summaries import Summary, in_sentence, level, listed, summary_of
from .._display.text_table import TextTable
from .._estimation.facts import ROLES
from .._estimation.study import Study
from .._formula.expressions import Expression, Scope, caller_names, read_option
from .._inputs.data_sets import Model, rebuild, sets_of, study_of
from .._inputs.preparing import DataSet
from ..exceptions import EstimationError, InputError
from .describing import describe, describe_groups, explain, grid_columns
from .findings import Findings, Result, findings_in
from .fitting import Fitting
from .requests import Request, Tilts
from .results import TiltRiskResults, findings_of
from .sensitivity import axis_labels, measure_label

_Each = TypeVar("_Each")
# The kinds of note that depend on who is in the target.
_OF_TARGET = (
    "one cluster",
    "overlap",
    "balance",
    "agreement",
    "small sample",
    "small error",
    "range",
    "left out",
)


@dataclass(frozen=True, eq=False)
class Grouping:
    """Each group's level by its description, and its rows in each completed data set.

    ``names`` are those of the groupings that were crossed. With several, a level is a tuple.
    """

    names: tuple[str, ...]
    columns: list[str]
    levels: dict[str, Any]
    members: list[dict[str, Bools]]

    @property
    def name(self) -> str:
        """What the grouping is called."""
        return listed(self.names)


def read_grouping(
    option: str,
    value: Any,
    sets: Sequence[DataSet],
    caller: Mapping[str, Any],
    notes: Notes,
    source_only: bool = False,
    most: int = MAX_GROUPS,
    whole: bool = False,
) -> Grouping:
    """Read a column's name, an expression or an array. If ``whole``, it may have no gaps."""
    if isinstance(value, list | tuple) and len(value) != sets[0].records.table.n_rows:
        if option != "by" or not value or not all(isinstance(name, str) for name in value):
            several = "a list of them" if option == "by" else "a column of several combined"
            raise InputError(
                f"{option} takes a column, an expression, {several}, or a value for each row."
            )
        each = [read_grouping(option, name, sets, caller, notes, most=most) for name in value]
        return (
            reduce(partial(_crossed, most=most), map(_keyed_by_tuples, each))
            if value[1:]
            else each[0]
        )
    levels: dict[str, Any] = {}
    members = []
    for study, records in sets:
        expression = read_option(option, value, Scope(records.table, caller))
        rows = records.rows[study.source_rows] if source_only else records.rows
        codes, found = _number_groups(expression, rows, study.n_source, notes)
        if not 1 <= len(found) <= most:
            raise InputError(
                f"{option}={expression.label!r} has {count(len(found), 'level')} "
                f"({show(found, 3)}), and it needs from 1 to {most}. Cut a measurement into "
                "groups, as in 'cut(age, c(0, 50, 120))' or 'age >= 65'."
            )
        label = str(getattr(value, "name", None) or expression.label)
        joint = " = " if expression.bare else ": "
        word = label if label in ROLES else study.facts.word(label)
        described = {f"{word}{joint}{text.label(level)}": _key(level) for level in found}
        levels |= described
        members.append({group: codes == k for k, group in enumerate(described)})
    _review_gaps(
        Coded(f"{option}={label!r}", f"The grouping by {word}"),
        codes < 0,
        study.n_source,
        whole,
        notes,
    )
    nobody = np.zeros(len(rows), dtype=bool)
    members = [{group: each.get(group, nobody) for group in levels} for each in members]
    names = [column.name for column in expression.columns]
    return Grouping((label,), names if isinstance(value, str) else [label], levels, members)


def _keyed_by_tuples(grouping: Grouping) -> Grouping:
    return replace(grouping, levels={group: (key,) for group, key in grouping.levels.items()})


def _crossed(first: Grouping, second: Grouping, most: int) -> Grouping:
    """Return the combinations of two groupings that occur in the data."""
    if set(first.names) & set(second.names):
        raise InputError(f"by names {show(second.names)} twice. Give each column once.")
    sets, levels = list(zip(first.members, second.members, strict=True)), {}
    members: list[dict[str, Bools]] = [{} for _ in sets]
    for one, other in product(first.levels, second.levels):
        rows = [own[one] & theirs[other] for own, theirs in sets]
        if any(each.any() for each in rows):
            levels[f"{one}, {other}"] = first.levels[one] + second.levels[other]
            for of_set, each in zip(members, rows, strict=True):
                of_set[f"{one}, {other}"] = each
        if len(levels) > most:
            raise InputError(
                f"by={list(first.names + second.names)!r} has more than {most} combinations. Use "
                "fewer columns, or merge some of their levels."
            )
    return Grouping(first.names + second.names, first.columns + second.columns, levels, members)


def _number_groups(
    expression: Expression, rows: Ints, n_source: int, notes: Notes
) -> tuple[Ints, pd.Index]:
    """Return each row's group, or -1, and the groups' levels. The source's rows come first."""
    known = np.sort(rows[~expression.missing()[rows]])
    in_table = np.full(expression.n_rows, -1)
    in_table[known], levels = number_ids(
        expression.column(known, notes), np.arange(len(known)), True, notes
    )
    codes = in_table[rows]
    in_target = np.setdiff1d(codes[n_source:], [-1])
    if not len(in_target) or np.isin(in_target, codes[:n_source]).any():
        return codes, levels
    # The samples share no level, so the source's own are no part of the question.
    return np.where(np.isin(codes, in_target), np.searchsorted(in_target, codes), -1), levels[
        in_target
    ]


def _review_gaps(given: Coded, missing: Bools, n_source: int, whole: bool, notes: Notes) -> None:
    """Refuse rows without a group, or warn of them."""
    if missing[:n_source].all():  # it is a column of the target alone
        missing = missing[n_source:]
    n_rows = int(missing.sum())
    if n_rows and whole:
        raise InputError(
            f"{given.code} is missing in {count(n_rows, 'source row')}. Fill it in, or leave "
            "those rows out with from_formula(subset=)."
        )
    if n_rows:
        notes.warn(
            phrase(
                "{given} is missing in {rows}, which belong to no group.",
                given=given,
                rows=count(n_rows, "row"),
            ),
            "Give them a level of their own to see them.",
        )


def _key(level: Any) -> Any:
    """Return a level as a key that a user would type."""
    level = level.item() if isinstance(level, np.generic) else level
    if isinstance(level, pd.Interval):
        return str(level)
    return int(level) if isinstance(level, float) and level.is_integer() else level


class Grouped(NamedTuple):
    """The grouping's names, each level's findings by measure, and everyone's facts."""

    by: tuple[str, ...]
    groups: dict[Any, list[Findings]]
    whole: Findings


def fit_groups(self: Model, names: list[str], request: Request, by: Any) -> Grouped:
    """Estimate the given measures in each level of ``by``."""
    fitting, study = Fitting(sets_of(self), names, request, owner=self), study_of(self)
    grouping = read_grouping("by", by, sets_of(self), caller_names(), fitting.notes)
    members = grouping.members[0]
    apart = [group for group, rows in members.items() if not rows[study.source_rows].any()]
    if not study.facts.has_source:
        apart = []
    shared = [group for group in members if group not in apart]

    groups: dict[Any, list[Findings]] = {}
    if shared:
        _review_grouping(study, grouping, fitting.notes)
        chosen = [{group: each[group] for group in shared} for each in grouping.members]
        for item, findings in fitting.run(chosen).items():
            groups.setdefault(grouping.levels[str(item.group)], []).append(findings)
    if apart and fitting.anchors is not None:
        raise InputError(
            f"The source lacks {show(apart)}, which is therefore a target of its own, and one "
            "anchor cannot serve it. Give eta, from eta_for()."
        )
    for group in track(apart, "Groups"):
        fixed = replace(request, tilts=Tilts(eta=fitting.grid))
        if found := _as_target(self, members[group], group, names, fixed, fitting.notes):
            groups[grouping.levels[group]] = found
    if not groups:
        raise EstimationError(f"No subgroup has an estimate. {fitting.notes[-1]}")
    # A group that is a target of its own has not heard of the others that were left out.
    lost = tuple(note for note in fitting.notes if apart and note.kind == "left out")
    groups = {
        key: [replace(f, notes=f.notes + lost) for f in groups[key]]
        for key in grouping.levels.values()
        if key in groups
    }
    first = next(iter(groups.values()))[0]
    whole = replace(first, model=study.facts, fit=replace(first.fit, group=None))
    return Grouped(grouping.names, groups, whole)


def _review_grouping(study: Study, grouping: Grouping, notes: Notes) -> None:
    absent = [name for name in grouping.columns if name not in study.outcome_model.design.variables]
    if study.table is not None:  # its entries are the only working model
        design = study.selection_model.design
        spanned = all(design.unexplained(1.0 * m) < 1e-9 for m in grouping.members[0].values())
        absent = [] if spanned else absent
    if absent and study.facts.has_source and not study.facts.is_ordinary:
        notes.warn(
            phrase(
                "The groups rest on {absent}, which is not among the covariates, so the working "
                "models cannot tell the groups apart.",
                absent=phrases.columns(absent),
            ),
            "Add it to the formula, if the source has each of its levels.",
        )


def _as_target(
    self: Model, members: Bools, group: str, names: list[str], request: Request, notes: Notes
) -> list[Findings]:
    """Fit one group of the target's rows against the whole source, with notes that name it."""
    study, records = sets_of(self)[0]
    target = np.isin(np.arange(records.table.n_rows), records.rows[members])
    try:
        sets = rebuild(self, ~target, target, apart=True)
        every = list(Fitting(sets, names, request, quiet=True, owner=self).run().values())
    except (InputError, EstimationError) as error:
        notes.warn(f"There is no estimate for {group}.", str(error), "left out")
        return []
    for k, found in enumerate(every):
        own = [note for note in found.notes if note not in sets[0].study.notes]
        if len(sets[0].study.sampling.clustered) < len(study.sampling.clustered):
            own.append(
                Note(
                    "The group is a single cluster, so its people count as apart.",
                    kind="one cluster",
                )
            )
        own = [n.about(group) if n.kind in _OF_TARGET else n for n in own]
        notes.keep(*own)
        every[k] = replace(found, fit=replace(found.fit, group=group), notes=(*study.notes, *own))
    return every


def _as_labels(level: Any) -> list[str]:
    """Return a level as text, with a part for each column of its grouping."""
    return [text.label(part) for part in (level if isinstance(level, tuple) else [level])]


class ByLevel(Result, Mapping[Any, _Each]):
    """A mapping from each level of a grouping to its result. The findings are everyone's."""

    def __init__(
        self,
        by: tuple[str, ...],
        groups: dict[Any, _Each],
        findings: Iterable[Findings],
        notes: Iterable[Note],
    ) -> None:
        super().__init__(findings, notes)
        self.by, self._names, self._groups = listed(by), by, groups

    def __getitem__(self, level: Any) -> _Each:
        """Return the result of a level, which may be given as its text."""
        for key, found in self._groups.items():
            if _as_labels(key) == _as_labels(level) or (np.ndim(level) == 0 and key == level):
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
        """Stack one frame for each level, after a column for each name of the grouping."""
        stacked = pd.concat(frames, ignore_index=True)
        keys = [key for key, frame in zip(self, frames, strict=True) for _ in range(len(frame))]
        for j, name in enumerate(self._names):
            is_crossed = len(self._names) > 1
            heading = name if name not in stacked else f"group_{name}" if is_crossed else "group"
            stacked.insert(j, heading, [key[j] for key in keys] if is_crossed else keys)
        return stacked


def grouping_words(groups: ByLevel[Any]) -> list[str]:
    """Return the reader's word for each column of a grouping."""
    return [findings_in(groups)[0].model.word(name) for name in groups._names]  # noqa: SLF001


def level_words(level: Any) -> str:
    """Write a level, or the levels of a combination."""
    return ", ".join(map(str, level)) if isinstance(level, tuple) else str(level)


class Groups(ByLevel[_Each]):
    """A mapping from each level to what `_wrap` makes of its findings."""

    def __init__(self, found: Grouped) -> None:
        groups = {key: self._wrap(each) for key, each in found.groups.items()}
        notes = (note for each in found.groups.values() for f in each for note in f.remarks)
        super().__init__(found.by, groups, [found.whole], notes)

    @abstractmethod
    def _wrap(self, findings: list[Findings]) -> _Each: ...


class SubgroupResults(Groups[TiltRiskResults]):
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

    def _wrap(self, findings: list[Findings]) -> TiltRiskResults:
        return TiltRiskResults(findings[0])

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
        whole, groups = findings_in(self)[0], [findings_of(results) for results in self.values()]
        rows: list[Sequence[str]] = []
        notes: list[Note | str] = [*explain(whole)]
        sources = []
        for findings in groups:
            columns, source = grid_columns(findings, alpha, method, simultaneous)
            names = [str(findings.fit.group), *[""] * (len(findings.estimates.grid) - 1)]
            rows += zip(names, *columns.values(), strict=True)
            notes += [*findings.remarks, *findings.without_interval(findings.limits(alpha, method))]
            sources.append(source)
        grids = [
            describe_groups(groups, sources),
            TextTable(["", *columns], rows, label=0, label_width=16),
        ]
        title = (
            f"Sensitivity analysis: {in_sentence(whole.label)} in subgroups of {whole.population}"
        )
        facts = describe(whole, alpha, method, simultaneous, groups)
        return summary_of(title, facts, grids, notes)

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
        groups = [
            (each, each.warned_limits(alpha, method)) for each in map(findings_of, self.values())
        ]
        ax, first = axes_for(ax, (6.4, 5.0)), groups[0][0]
        order = np.argsort(first.estimates.grid)
        x = first.estimates.grid[order]
        for k, ((findings, limits), (dashes, marker)) in enumerate(
            zip(groups, cycle(STYLES), strict=False)
        ):
            at = x
            if len(x) == 1:  # side by side, or their intervals would hide each other
                at = x + 0.02 * (k - (len(groups) - 1) / 2) * (abs(x[0]) or 1)
            shade = COLOURS[k % len(COLOURS)]
            ax.plot(
                at, findings.estimates.estimate[order], color=shade, linestyle=dashes, markersize=4,
                marker=marker if len(x) <= 7 else None, label=literal(str(findings.fit.group)),
            )  # fmt: skip
            if len(x) == 1:
                ax.vlines(at, *limits.T, color="0.6", linewidth=3, zorder=1)
            else:
                ax.fill_between(x, *limits[order].T, color=shade, alpha=0.15, linewidth=0)
        if len(x) == 1:
            ax.set_xticks(x)
        ax.margins(x=0.02 if len(x) > 1 else 0.5)
        estimates = np.array([findings.estimates.estimate for findings, _ in groups])
        title = (
            f"With {level(alpha)} pointwise intervals{keep_in_range(ax, first.bounds, estimates)}"
        )
        if first.caveat:
            title += f"\n{first.caveat}"
        tilt, mean = axis_labels(replace(first, fit=replace(first.fit, group=None)))
        return finish(ax, tilt if first.fit.index == "eta" else mean, measure_label(first), title)
