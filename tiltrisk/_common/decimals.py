"""The number that was typed, from the one that another program stored."""

import numpy as np

from .arrays import Floats, row_blocks

XPT_ZERO = 16.0**-65  # what pandas makes of a zero in a SAS transport file

_POWERS = 10.0 ** np.arange(23)  # all of them exact
_SMALLEST = 1e-15


def as_typed(numbers: Floats) -> Floats:
    """Return doubles in which a float32's 5.6999998 is 5.7 again, and an XPT zero is 0.

    A float32 is known by its value, since readers and joins often widen it. Next to no other
    fraction fits in one exactly. ``numbers`` is never written to.
    """
    typed = numbers
    with np.errstate(all="ignore"):
        for rows in row_blocks(0, len(numbers), 2):
            part = numbers[rows]
            narrow = part.astype(np.float32)
            zeros = np.abs(part) == XPT_ZERO
            fractions = (narrow == part) & (narrow != np.rint(narrow))
            if fractions.any() or zeros.any():
                typed = numbers.copy() if typed is numbers else typed
                typed[rows][zeros] = 0.0
                _shorten(typed[rows], narrow, fractions & (np.abs(narrow) > _SMALLEST))
    return typed


def _shorten(values: Floats, narrow: Floats, wanted: np.ndarray) -> None:
    """Put in the decimal of 6 digits, or else 7, that has the same float32. One holds no more."""
    place = np.floor(np.log10(np.where(wanted, np.abs(narrow), np.float32(1)))).astype(np.intp)
    for digits in (6, 7):
        scale = _POWERS.take(digits - 1 - place, mode="clip")
        short = np.rint(values * scale) / scale
        same = wanted & (short.astype(np.float32) == narrow)
        np.copyto(values, short, where=same)
        if not (wanted := wanted & ~same).any():
            return


def one_as_typed(number: float) -> float:
    """Return `as_typed` of one number."""
    return float(as_typed(np.array([number], dtype=float))[0])
