"""Weights, strata and clusters, from their columns to numbered sampling units."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._common.arrays import Bools, Floats, Ints
from .._common.checks import count, show
from .._common.notes import Notes
from ..exceptions import InputError
from . import text
from .columns import Column
from .identities import number_ids
from .sampling import Sampling, is_one_cluster
from .table import Table

BySample = dict[str, Bools]


def _samples_with(option: str, column: Column, samples: BySample) -> list[str]:
    """Return the samples in which a design column is filled in. It must be whole or blank."""
    present = []
    for sample, rows in samples.items():
        n_missing, n_rows = int((column.missing & rows).sum()), int(rows.sum())
        if 0 < n_missing < n_rows:
            raise InputError(
                f"{option}={column.name!r} is missing in {n_missing:,} of the {sample}'s "
                f"{count(n_rows, 'row')}. Fill it in, or leave those rows out with subset=. A "
                "sample that has no such design must have it blank throughout."
            )
        if n_missing == 0 and (n_rows or sample == "target"):
            present.append(sample)
    if not present:
        where = "in both samples" if samples["source"].any() else "throughout"
        raise InputError(f"{option}={column.name!r} is blank {where}. Leave {option} out.")
    return present


def read_weights(table: Table, value: Any, samples: BySample, nested: bool, notes: Notes) -> Floats:
    """Return a weight for every row of the table, which is 1 where a sample has none."""
    weights = np.ones(table.n_rows)
    if value is None:
        return weights
    column = table.option("weights", value)
    weighted = _samples_with("weights", column, samples)
    for sample in weighted:
        rows = np.flatnonzero(samples[sample])
        weights[rows] = column.numbers(rows, "weights")
    if (weights < 0).any():
        raise InputError(
            f"weights={column.name!r} is negative in {count(int((weights < 0).sum()), 'row')}: "
            f"{show(weights[weights < 0])}. Correct them, or use 0 to leave a row out."
        )
    if nested and len(weighted) == 1:
        notes.warn(
            f"Only the {weighted[0]} has weights. In a nested design both samples share one "
            "scale, so each of the other rows counts as one person.",
            "If that is wrong, fill them in.",
        )
    return weights


@dataclass(frozen=True, eq=False)
class Survey:
    """The stratum and the unit of every row of the table; -1 where a row is in no unit.

    ``clustered`` marks rows with a cluster id. Rows with a stratum or a cluster stay in the
    design when they are not analysed.
    """

    stratum: Ints
    unit: Ints
    clustered: Bools
    labels: list[str]

    @classmethod
    def read(
        cls,
        table: Table,
        strata_option: Any,
        cluster_option: Any,
        everyone: BySample,
        used: BySample,
        nested: bool,
        is_part: bool,
        notes: Notes,
    ) -> "Survey":
        """Read the options ``strata`` and ``cluster``; either may be None.

        If the samples are only a part of the user's, `is_one_cluster` applies to each.
        """
        strata, names = _codes(table, "strata", strata_option, everyone, used, notes)
        cluster, _ = _codes(table, "cluster", cluster_option, everyone, used, notes)
        for rows in used.values() if is_part else []:
            if is_one_cluster(strata[rows] * table.n_rows + cluster[rows]):
                cluster[rows] = -1
        designed = (strata >= 0) | (cluster >= 0)
        member = (used["source"] | used["target"] | designed) & (strata > -2) & (cluster > -2)
        names = ["the {}", *(f"stratum {text.label(name)!r} of the {{}}" for name in names)]
        samples = ["cohort"] if nested else ["source", "target"]
        labels = [name.replace("{}", sample) for sample in samples for name in names]
        stratum = strata + 1 + (0 if nested else len(names) * everyone["target"])
        within = np.where(cluster >= 0, cluster, table.n_rows + np.arange(table.n_rows))
        unit = np.full(table.n_rows, -1)
        unit[member] = np.unique(
            (stratum * 2 * table.n_rows + within)[member], return_inverse=True
        )[1]
        return cls(np.where(member, stratum, -1), unit, cluster >= 0, labels)

    def sampling(self, rows: Ints, n_source: int, training: Ints) -> Sampling:
        """Return the design of the analysed ``rows``.

        Units without analysed rows stay, as in any domain analysis, unless their whole stratum is
        empty. Units spent on ``training`` go, unless that leaves a stratum with one.
        """
        member = self.unit >= 0
        stratum = np.empty(self.unit.max() + 1, dtype=np.intp)
        stratum[self.unit[member]] = self.stratum[member]
        kept = np.isin(stratum, self.stratum[rows])
        spent = np.zeros_like(kept)
        spent[self.unit[training]] = True
        spent[self.unit[rows]] = False
        left = np.bincount(stratum[kept & ~spent], minlength=len(self.labels))
        kept &= ~spent | (left[stratum] < 2)
        strata, sizes = np.unique(stratum[kept], return_counts=True)
        if lonely := [self.labels[h] for h in strata[sizes < 2][:5]]:
            raise InputError(
                f"There is only one cluster in {' and in '.join(lonely)}, so its variance cannot "
                "be estimated. Merge it with a similar stratum. To analyse part of a survey, pass "
                "all its rows and choose the part with subset=."
            )
        samples = {"source": rows[:n_source], "target": rows[n_source:]}
        clustered = {name: part for name, part in samples.items() if self.clustered[part].any()}
        for name, part in clustered.items():
            if np.ptp(self.unit[part]) == 0:
                raise InputError(
                    f"All the analysed rows of the {name} lie in one cluster, so their variance "
                    "cannot be estimated. Leave cluster blank for that sample, or widen it."
                )
        places = {"source": slice(0, n_source), "target": slice(n_source, len(rows))}
        unit = (np.cumsum(kept) - 1)[self.unit[rows]]
        return Sampling(unit, sizes, True, tuple(places[name] for name in clustered))


def _codes(
    table: Table, option: str, value: Any, everyone: BySample, used: BySample, notes: Notes
) -> tuple[Ints, list[Any]]:
    """Number a design column's values. -1 marks a sample without it, and -2 a stray blank."""
    codes = np.full(table.n_rows, -1)
    if value is None:
        return codes, []
    column = table.option(option, value)
    numbered, known = np.full(table.n_rows, -2), np.flatnonzero(~column.missing)
    numbered[known], names = number_ids(column, known, False, notes)
    for sample in _samples_with(option, column, used):
        codes[everyone[sample]] = numbered[everyone[sample]]
    return codes, list(names) if option == "strata" else []
