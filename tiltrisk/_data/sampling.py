"""How the rows were sampled, and the variance of a sum over them."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .._common.arrays import Bools, Floats, Ints
from .._common.cached import Forgetful, cached


@dataclass(frozen=True, eq=False)
class Sampling(Forgetful):
    """Sampling units within strata.

    ``unit`` gives each row's unit. Units are numbered stratum by stratum, and ``sizes`` counts
    them in each, including any that a domain leaves without rows. Without a ``survey`` design each
    row is a unit and each sample of a non-nested design is a stratum. ``clustered`` holds the rows
    of each sample that has clusters. Where a row ``stands_for`` several like it, its term in a sum
    is the total of theirs.
    """

    unit: Ints
    sizes: Ints
    survey: bool = False
    clustered: tuple[slice, ...] = ()
    stands_for: Floats | None = None

    @classmethod
    def of_single_rows(cls, *sizes: int) -> "Sampling":
        """Return the design of simple random samples of the given sizes."""
        return cls(np.arange(sum(sizes)), np.array(sizes))

    @cached
    def df(self) -> int | None:
        """The degrees of freedom of a clustered design."""
        return self.df_among(np.ones(len(self.unit), dtype=bool))

    def df_among(self, members: Bools) -> int | None:
        """Return clusters minus strata, counting only units with members, as R's degf() does.

        If both samples have clusters it is the smaller number.
        """
        units = [np.unique(self.unit[rows][members[rows]]) for rows in self.clustered]
        counts = [len(held) - len(np.unique(self.stratum[held])) for held in units if len(held)]
        return max(min(counts), 1) if counts else None

    def among(self, rows: Ints) -> "Sampling":
        """Return the design of the given rows alone: their clusters, in one stratum."""
        if not self.survey or is_one_cluster(self.unit[rows]):
            return Sampling.of_single_rows(len(rows))
        units, unit = np.unique(self.unit[rows], return_inverse=True)
        if len(units) == len(rows):
            return Sampling.of_single_rows(len(rows))
        return Sampling(unit, np.array([len(units)]), True, (slice(0, len(rows)),))

    def of_first(self, n_rows: int) -> "Sampling":
        """Return the design of the first sample, whose strata come before the other's."""
        n_strata = self.stratum[self.unit[:n_rows]].max() + 1
        return Sampling(self.unit[:n_rows], self.sizes[:n_strata], self.survey)

    @property
    def n_units(self) -> int:
        """The number of units."""
        return int(self.sizes.sum())

    @cached
    def stratum(self) -> Ints:
        """The stratum of each unit."""
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    def covariance(self, values: Callable[[slice], Floats], blocks: Iterable[slice]) -> Floats:
        """Return the covariance of sums over rows, from their terms in one block after another.

        ``values`` gives an array with a row for each sum and a column for each data row.
        """
        if self.stands_for is not None:
            parts = (values(rows) / np.sqrt(self.stands_for[rows]) for rows in blocks)
            return sum((part @ part.T for part in parts), np.zeros(()))
        if not self.survey:
            return sum((part @ part.T for part in map(values, blocks)), np.zeros(()))
        inflation = self.sizes / (self.sizes - 1)
        shared = np.flatnonzero(np.bincount(self.unit) > 1)
        covariance = cluster_sums = stratum_sums = np.zeros(())
        for rows in blocks:
            part, unit = values(rows).T, self.unit[rows]
            if stratum_sums.ndim == 0:
                cluster_sums = np.zeros((len(shared), part.shape[1]))
                stratum_sums = np.zeros((len(self.sizes), part.shape[1]))
            stratum, place = self.stratum[unit], np.searchsorted(shared, unit)
            alone = np.append(shared, -1)[place] != unit
            _add_at(stratum_sums, stratum, part)
            _add_at(cluster_sums, place[~alone], part[~alone])
            covariance = covariance + (part[alone].T * inflation[stratum[alone]]) @ part[alone]
        covariance = covariance + (cluster_sums.T * inflation[self.stratum[shared]]) @ cluster_sums
        return covariance - (stratum_sums.T / (self.sizes - 1)) @ stratum_sums


def is_one_cluster(units: Ints) -> bool:
    """Say whether the rows of a part of a study all lie in one cluster.

    The rows then count as independent, since nothing else gives them a variance.
    """
    return len(np.unique(units)) == 1


def _add_at(sums: Floats, places: Ints, values: Floats) -> None:
    """Add each row of ``values`` to the row of ``sums`` at its place."""
    used, group = np.unique(places, return_inverse=True)
    rows = np.arange(len(places))
    grouping = sparse.csr_matrix((np.ones(len(rows)), (group, rows)), (len(used), len(rows)))
    sums[used] += grouping @ values
