"""The order of some predictions, for sums of the mass below each."""

import numpy as np

from .arrays import Floats


class Ranking:
    """The rows in order of their prediction, with ties in one group. It costs one sort."""

    def __init__(self, prediction: Floats) -> None:
        self._order = np.argsort(prediction)
        ordered = prediction[self._order]
        is_new = np.concatenate([[True], ordered[1:] != ordered[:-1]])[: len(ordered)]
        self._starts = np.flatnonzero(is_new)
        self.values = ordered[self._starts]
        self.group = np.empty_like(self._order)
        self.group[self._order] = np.cumsum(is_new) - 1

    def sums(self, mass: Floats) -> Floats:
        """Sum the masses within each group, from the lowest prediction to the highest."""
        ordered = np.take(mass, self._order, axis=-1)
        if len(self._starts) == len(self._order):
            return ordered
        return np.add.reduceat(ordered, self._starts, axis=-1)

    def below(self, mass: Floats) -> Floats:
        """Return the mass below each row's prediction, and half of that which ties with it."""
        grouped = self.sums(mass)
        running = np.cumsum(grouped, axis=-1)
        grouped *= 0.5
        return np.take(np.subtract(running, grouped, out=running), self.group, axis=-1)
