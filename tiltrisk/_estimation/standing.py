"""The part of an estimated population that is the same at every eta."""

from collections.abc import Callable
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

from .._common.arrays import Floats
from .._common.cached import cached
from .quantities import Quantity

_Value = TypeVar("_Value")


class StandingRows:
    """The rows that count without a weight w: the target's through b, and a cohort's source.

    A tilt moves such a row's mass between cases and non-cases, and leaves their sum alone. So what
    depends on that sum is computed once for all values of eta. ``plain_weights`` lack any censoring
    weights.
    """

    def __init__(self, rows: slice, weights: Floats, plain_weights: Floats) -> None:
        self.rows, self._all_weights, self._all_plain_weights = rows, weights, plain_weights
        self._results: WeakKeyDictionary[Any, Any] = WeakKeyDictionary()

    @cached
    def weights(self) -> Floats:
        """The rows' weights in each replicate, or only once if all replicates agree."""
        return _without_repeats(self._all_weights[:, self.rows])

    @cached
    def plain_weights(self) -> Floats:
        """The same without censoring weights."""
        return _without_repeats(self._all_plain_weights[:, self.rows])

    def once(self, owner: object, compute: Callable[[], _Value]) -> _Value:
        """Compute a measure's or a quantity's result once, and keep it while that owner lives."""
        if owner not in self._results:
            self._results[owner] = compute()
        return self._results[owner]

    def total_of_base(self, quantity: Quantity) -> Floats:
        """Sum the part of a quantity that does not depend on the outcome."""
        weights = self.plain_weights if quantity.plain else self.weights
        return self.once(quantity, lambda: weights @ quantity.base_in(self.rows))


def _without_repeats(weights: Floats) -> Floats:
    # Replicates agree when a jackknife spares the target. Two of them usually show if they do not.
    agree = (weights[-1] == weights[0]).all() and (weights == weights[0]).all()
    return weights[:1] if agree else weights
