"""The bootstrap and the jackknife, as multipliers of the row weights."""

from dataclasses import dataclass

import numpy as np

from .._common.arrays import Floats, Ints
from .._common.checks import random_stream
from .._data.sampling import Sampling

MAX_DELETIONS = 5_000
MAX_DELETIONS_WITH_LEARNER = 100


def _deviations(replicates: Floats) -> tuple[Floats, Floats, Floats]:
    """Return each column's deviations from its mean (0 if failed), its mean and its count."""
    usable = np.isfinite(replicates)
    count = usable.sum(axis=0).astype(float)
    mean = np.where(usable, replicates, 0.0).sum(axis=0) / np.maximum(count, 1)
    return np.where(usable, replicates - mean, 0.0), mean, count


@dataclass(frozen=True)
class Bootstrap:
    """Draws units with replacement within strata; for a survey, with Rao-Wu rescaling."""

    sampling: Sampling
    count: int
    seed: int

    @property
    def identity(self) -> tuple[int, int | None]:
        """What two plans of one kind, on one design, must share to have the same replicates."""
        return self.count, self.seed

    def multipliers(self, first: int, stop: int) -> Floats:
        """Return the factor on each row's weight, for a run of replicates."""
        sampling, batch = self.sampling, stop - first
        sizes, n_units = sampling.sizes, sampling.n_units
        # Rao and Wu draw one unit fewer than a stratum has, which makes the variance unbiased.
        draws = sizes - 1 if sampling.survey else sizes
        # Each replicate has its own stretch of one stream, so blocks and workers do not matter.
        rng = random_stream(self.seed, "bootstrap")
        rng.bit_generator.advance(first * int(draws.sum()))  # type: ignore[attr-defined]
        # A uniform number picks a unit within its stratum, then within its replicate.
        picks = rng.random((batch, draws.sum()))
        picks *= np.repeat(sizes, draws)
        units = picks.astype(np.intp)
        units += np.repeat(np.cumsum(sizes) - sizes, draws)
        units += n_units * np.arange(batch)[:, None]
        counts = np.bincount(units.ravel(), minlength=batch * n_units).reshape(batch, n_units)
        if not sampling.survey:
            return counts.astype(float)
        return (np.repeat(sizes / draws, sizes) * counts)[:, sampling.unit]

    def covariance(self, replicates: Floats) -> Floats:
        """Return the covariance of the estimates. NaN marks a replicate that failed."""
        deviations, _, count = _deviations(replicates)
        scaled = deviations / np.sqrt(count - 1)
        return scaled.T @ scaled

    def bias(self, replicates: Floats, estimate: Floats) -> Floats:
        """Return the bias of the estimates."""
        return _deviations(replicates)[1] - estimate


class Jackknife:
    """Deletes each unit in turn; above ``most`` units, random groups of them within strata.

    ``n_spared`` further rows, those of the target, are never deleted.
    """

    def __init__(self, sampling: Sampling, most: int, seed: int, n_spared: int = 0) -> None:
        self.sampling, self.seed, self.n_spared = sampling, seed, n_spared
        sizes = self.groups = sampling.sizes
        place = np.arange(sampling.n_units) - np.repeat(np.cumsum(sizes) - sizes, sizes)
        if sampling.n_units > most:
            budget = min(most, 1_000)
            least = max(2, budget // (2 * len(sizes)))
            self.groups = np.minimum(sizes, np.maximum(least, budget * sizes // sampling.n_units))
            keys = random_stream(seed, "jackknife").random(sampling.n_units)
            place[np.lexsort((keys, sampling.stratum))] = place.copy()
        first = np.cumsum(self.groups) - self.groups
        self._group: Ints = first[sampling.stratum] + place % self.groups[sampling.stratum]
        self.count = int(self.groups.sum())

    @property
    def grouped(self) -> bool:
        """Whether a replicate deletes more than one unit."""
        return self.count < self.sampling.n_units

    @property
    def identity(self) -> tuple[int, int | None]:
        """What two plans of one kind, on one design, must share to have the same replicates."""
        return self.count, self.seed if self.grouped else None

    def multipliers(self, first: int, stop: int) -> Floats:
        """Return the factor on each row's weight, for a run of replicates."""
        factors = self._factors(first, stop)
        return np.pad(factors, ((0, 0), (0, self.n_spared)), constant_values=1.0)

    def _factors(self, first: int, stop: int) -> Floats:
        sampling = self.sampling
        deleted = self._group == np.arange(first, stop)[:, None]
        if not sampling.survey:
            return 1.0 - deleted
        stratum = np.repeat(np.arange(len(self.groups)), self.groups)[first:stop]
        size = sampling.sizes[stratum]
        inflation = (size / (size - deleted.sum(axis=1)))[:, None]
        factors = np.where(sampling.stratum == stratum[:, None], inflation, 1.0) * ~deleted
        return factors[:, sampling.unit]

    def _by_stratum(self, replicates: Floats) -> list[tuple[int, Floats, Floats, Floats]]:
        parts = np.split(replicates, np.cumsum(self.groups)[:-1])
        return [(len(part), *_deviations(part)) for part in parts]

    def covariance(self, replicates: Floats) -> Floats:
        """Return the covariance of the estimates. NaN marks a replicate that failed."""
        parts = []
        for size, deviations, _, solved in self._by_stratum(replicates):
            # (n - 1) / n times the sum of squares, in which the solved stand for all n.
            parts.append(
                deviations * (size - 1) / np.sqrt(size * np.where(solved > 1, solved - 1, np.nan))
            )
        scaled = np.vstack(parts)
        return scaled.T @ scaled

    def bias(self, replicates: Floats, estimate: Floats) -> Floats:
        """Return the bias of the estimates."""
        parts = self._by_stratum(replicates)
        return np.sum([(size - 1) * (mean - estimate) for size, _, mean, _ in parts], axis=0)


Plan = Bootstrap | Jackknife  # a numbered series of replicates
