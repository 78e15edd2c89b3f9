"""Checks of single options, the size limits, and the phrases that messages share."""

import difflib
import numbers
from collections.abc import Iterable, Sized
from itertools import islice
from typing import Any

import numpy as np

from ..exceptions import InputError
from .arrays import Floats
from .decimals import as_typed, one_as_typed

MAX_COLUMNS = 1_000
MAX_DESIGN_CELLS = 2_000_000_000
MAX_GRID = 2_000
MAX_IMPUTATIONS = 1_000
MAX_GROUPS = 50
MAX_REPLICATES = 100_000
MAX_REPLICATE_VALUES = 20_000_000

_MOST_SIGNS = 60

Seed = int | np.random.Generator | None


def show(values: Iterable[Any], most: int = 5) -> str:
    """List the first few values for a message."""
    first = list(islice(values, most + 1))
    text = ", ".join(_show_one(value) for value in first[:most])
    return text + (", ..." if len(first) > most else "")


def _show_one(value: Any) -> str:
    if isinstance(value, float | np.floating):
        return f"{value:.8g}"
    text = str(value)
    text = text if len(text) <= _MOST_SIGNS else f"{text[: _MOST_SIGNS - 3]}..."
    return repr(text) if isinstance(value, str) else text


def count(number: int, noun: str) -> str:
    """Write '1 row' or '2 rows'."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def suggest(word: object, known: Iterable[str]) -> str:
    """Return a sentence that offers the nearest known word, or an empty string."""
    by_folded = {name.strip().casefold(): name for name in known}
    nearest = difflib.get_close_matches(str(word)[:200].strip().casefold(), by_folded, n=1)
    return f" Did you mean {by_folded[nearest[0]]!r}?" if nearest else ""


def choice(option: str, value: object, known: Iterable[str], also: str = "") -> str:
    """Return ``value`` if it is one of the ``known`` words."""
    known = list(known)
    if isinstance(value, str) and value in known:
        return value
    raise InputError(
        f"Unknown {option} {value!r}.{suggest(value, known)} Choose from {show(known, 20)}{also}."
    )


def whole_number(option: str, value: Any, low: int, high: int) -> int:
    """Return ``value`` if it is a whole number from ``low`` to ``high``."""
    if _is_number(value) and low <= value <= high and value == int(value):
        return int(value)
    raise InputError(f"{option} must be a whole number from {low:,} to {high:,}; got {value!r}.")


def workers(n_jobs: Any) -> int | None:
    """Return ``n_jobs`` if joblib can take it."""
    if n_jobs is not None and whole_number("n_jobs", n_jobs, -4096, 4096) == 0:
        raise InputError("n_jobs cannot be 0. Use a number of workers, or -1 for all the cores.")
    return None if n_jobs is None else int(n_jobs)


def fraction(option: str, value: Any) -> float:
    """Return ``value`` if it lies strictly between 0 and 1."""
    if _is_number(value) and 0 < value < 1:
        return one_as_typed(value)
    raise InputError(
        f"{option} must be a number strictly between 0 and 1 (not a percentage); got {value!r}."
    )


def finite_number(option: str, value: Any) -> float:
    """Return ``value`` if it is one finite number."""
    if _is_number(value) and np.isfinite(value):
        return one_as_typed(value)
    _refuse_distribution(option, value)
    raise InputError(f"{option} must be one finite number; got {value!r}.")


def flag(option: str, value: Any) -> bool:
    """Return ``value`` if it is True or False."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    raise InputError(f"{option} must be True or False; got {value!r}.")


def _refuse_distribution(option: str, value: Any) -> None:
    if type(value).__name__ == "EtaDistribution":  # which belongs to a later layer
        raise InputError(
            f"{option} takes fixed values here, and was given an EtaDistribution. To average over "
            "a distribution, give it to forecast() or report(). For its centre alone, give its "
            ".eta."
        )


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def number_list(option: str, value: Any) -> Floats:
    """Read a number or a sequence of numbers, at most ``MAX_GRID`` long."""
    _refuse_distribution(option, value)
    wrong = f"{option} must be a number or a flat sequence of numbers"
    try:
        length = len(value) if isinstance(value, Sized) and np.iterable(value) else 1
        values = np.atleast_1d(np.array(value, dtype=float)) if length <= MAX_GRID else None
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{wrong}; got {value!r}.") from error
    if values is None:
        raise InputError(
            f"{option} has {length:,} values and the limit is {MAX_GRID:,}. Use a coarser grid."
        )
    if values.ndim != 1 or values.size == 0:
        raise InputError(f"{wrong}; got shape {values.shape}.")
    if not np.isfinite(values).all():
        raise InputError(f"{option} must be finite; got {show(values[~np.isfinite(values)])}.")
    return as_typed(values)


def seed_from(rng: Any) -> int:
    """Reduce a seed or a generator to one whole number, which a summary can print."""
    if rng is None or isinstance(rng, np.random.Generator | np.random.SeedSequence):
        return int(np.random.default_rng(rng).integers(2**32))
    if isinstance(rng, int | np.integer) and not isinstance(rng, bool) and rng >= 0:
        return int(rng)
    raise InputError(
        f"rng must be a whole number of 0 or more, or a numpy.random.Generator; got {rng!r}."
    )


def random_stream(seed: int, purpose: str) -> np.random.Generator:
    """Start a generator whose stream is independent of every other purpose's stream."""
    return np.random.Generator(np.random.PCG64([seed, *purpose.encode()]))
