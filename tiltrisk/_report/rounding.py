"""Numbers for a reader, with no more digits than their range supports."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from .._display.summaries import PAGE

_STEPS_IN_RANGE = 5  # at least, of the last digit that is shown
_LANDMARKS = 0, 1  # on which rounding must not put a range's end, since a verdict turns on them
_MOST_DECIMALS = 6
_FEWEST_CASES = 5


class Rounded(NamedTuple):
    """An estimate and its range, as text."""

    estimate: str
    low: str
    high: str

    @property
    def range(self) -> str:
        """The two ends."""
        return f"{self.low} to {self.high}"

    def __str__(self) -> str:
        return self.estimate if self.low == self.high else f"{self.estimate} ({self.range})"


def rounded(estimate: float, low: float, high: float) -> Rounded:
    """Round an estimate and its range. Without a range it keeps three digits."""
    decimals = decimals_for(estimate, low, high)
    if decimals is None:
        text = PAGE.signed(f"{round(estimate, 9) + 0:.3g}")
        return Rounded(text, text, text)
    return Rounded(written(estimate, decimals), _end(low, decimals), _end(high, decimals))


def decimals_for(estimate: float, low: float, high: float) -> int | None:
    """Return the decimals that a range supports: negative for tens and hundreds.

    A skewed range gets up to two more, where rounding would move the estimate out of it.
    """
    if not 1e-9 < high - low < np.inf:
        return None
    decimals = min(int(-np.floor(np.log10((high - low) / _STEPS_IN_RANGE))), _MOST_DECIMALS)
    for more in (decimals, decimals + 1, decimals + 2):
        if low <= round(estimate, more) <= high:
            return more
    return decimals


def written(value: float, decimals: int) -> str:
    """Write a number to the given decimals."""
    return PAGE.signed(f"{round(value, decimals) + 0:,.{max(decimals, 0)}f}")


def _end(value: float, decimals: int) -> str:
    """Write a range's end, with up to two more digits if it would otherwise seem to be 0 or 1."""
    for more in (decimals, decimals + 1, decimals + 2):
        if round(value, more) not in _LANDMARKS:
            return written(value, more)
    return written(value, decimals)


def patients_for(prevalence: float) -> int:
    """Return the round number of patients, 1,000 or more, among whom a few have the outcome."""
    return 10 ** int(np.clip(np.ceil(np.log10(_FEWEST_CASES / max(prevalence, 1e-9))), 3, 7))


def among(patients: int, numbers: Iterable[float], most: float = 1.0) -> Rounded:
    """Write a share and its range as whole people among so many, in tens if the range is wide.

    Rounding never takes it above the share ``most``, nor makes somebody into nobody.
    """
    share, low, high = numbers
    step = 10 if patients * (high - low) >= 10 * _STEPS_IN_RANGE else 1
    counts = [patients * value for value in (share, low, high)]
    whole = [step * round(n / step) if n >= 20 else round(n) for n in counts]
    if whole[0] > patients * most - step and step > 1:
        whole = [round(n) for n in counts]
    estimate, first, last = (f"{n:,}" for n in whole)
    if whole[0] == 0 and counts[0] > 1e-6:
        estimate = "under 1"
    return Rounded(estimate, first, last)


def gain_among(patients: int, numbers: Iterable[float]) -> Rounded:
    """Write a gain and its range as patients among so many, with decimals for a narrow range."""
    gain, low, high = (patients * value for value in numbers)
    decimals = int(np.clip(decimals_for(gain, low, high) or 0, 0, 2))
    return Rounded(*(written(value, decimals) for value in (gain, low, high)))


def about(count: float) -> int:
    """Round a planned number of people up, to two digits."""
    step = 10 ** max(int(np.log10(max(count, 1))) - 1, 0)
    return step * int(np.ceil(count / step))


def as_percent(threshold: float) -> str:
    """Write a risk threshold."""
    return f"{100 * threshold:g}%"
