"""Whether two sets of rows hold the same people, as far as their data can show it.

A declared id is exact. Without one, people are recognised only where an agreement is far beyond
chance: by predictions that are nearly all distinct, or by an index whose predictions and outcomes
all agree. Otherwise the answer is that the data cannot tell.
"""

from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._common.arrays import Bools, Floats, Ints
from . import text

_NEARLY_DISTINCT = 0.9  # the share of predictions that no other row of their set has
_LOG_UNLIKELY = np.log(1e-3)  # the chance below which an agreement is not put down to luck
_SAME_RISK = 0.006  # the relative or absolute gap that rounding to two decimals can explain
_NO_ID = np.uint64(0)


class Basis(Enum):
    """What settled whether two sets of rows share people."""

    IDS = auto()
    AGREEMENT = auto()
    IDS_OF_OTHERS = auto()
    NOTHING = auto()


class Shared(NamedTuple):
    """The later rows that are earlier people, and the share of the earlier rows that they cover.

    With the basis `Basis.IDS_OF_OTHERS`, equal ids belong to different people. With
    `Basis.NOTHING`, the data cannot tell. In both cases no row is marked.
    """

    rows: Bools
    share_of_earlier: float
    basis: Basis


def hash_ids(ids: pd.Series | pd.Index) -> Ints:
    """Hash each id, so that 12, 12.0 and '012' are one person. A missing id is given 0."""
    if isinstance(ids, pd.MultiIndex):
        return pd.util.hash_pandas_object(ids).to_numpy()
    codes, distinct = pd.factorize(ids)
    values = np.asarray(distinct)
    if values.dtype.kind in "iuf" and not (values % 1).any() and (np.abs(values) < 1e18).all():
        return np.append(_hash_numbers(values), _NO_ID)[codes]
    labels = pd.Series([text.label(value).strip() for value in values], dtype=object)
    hashes = pd.util.hash_array(labels.to_numpy()).copy()
    is_number = labels.str.fullmatch(r"-?[0-9]{1,18}").to_numpy(dtype=bool)
    hashes[is_number] = _hash_numbers(labels[is_number].to_numpy())
    return np.append(hashes, _NO_ID)[codes]


def _hash_numbers(whole_numbers: np.ndarray) -> Ints:
    """Hash whole numbers. pandas hashes 0 to 0, which marks a missing id, so they are shifted."""
    return pd.util.hash_array(whole_numbers.astype(np.int64) + 2**62)


@dataclass(frozen=True, eq=False)
class People:
    """The ids, labels, predictions and outcomes by which a pilot's rows are recognised later.

    ``ids`` are the hashes of a declared id, or of a named and unique index. ``labels`` are those
    of any unique index.
    """

    ids: Ints | None
    labels: Ints | None
    predictions: Floats
    outcomes: Floats

    @classmethod
    def of(
        cls, index: pd.Index, ids: pd.Series | None, predictions: Floats, outcomes: Floats
    ) -> "People":
        """Collect the marks of the given rows. ``ids`` are the values of any option ``id``."""
        labels = hash_ids(index) if index.is_unique else None
        is_named = all(name and not str(name).startswith("Unnamed") for name in index.names)
        hashed = hash_ids(ids) if ids is not None else labels if is_named else None
        return cls(hashed, labels, predictions.astype(np.float32), outcomes.astype(np.float32))

    @property
    def tied_share(self) -> float:
        """The share of the rows whose prediction another row has too."""
        return float(pd.Series(self.predictions).duplicated(keep=False).mean())

    def keys(self, marks: Ints | None = None) -> Ints:
        """Hash each row's prediction and outcome, together with any further marks."""
        keys = pd.util.hash_array(self.predictions) + 3 * pd.util.hash_array(self.outcomes)
        return keys if marks is None else keys ^ marks


def shared_people(earlier: People, later: People, has_same_prediction: bool = True) -> Shared:
    """Find the rows of a later set that belong to the people of an earlier one."""
    by_ids = _by_ids(earlier, later, has_same_prediction)
    if by_ids is not None and by_ids.basis is Basis.IDS and by_ids.rows.any():
        return by_ids
    by_agreement = _by_index(earlier, later) if by_ids is None else None
    if by_agreement is None and has_same_prediction:
        by_agreement = _by_predictions(earlier, later)
    if by_ids is None:
        return by_agreement or _nobody(later, Basis.NOTHING)
    # Ids that are issued afresh for each extract differ, while the predictions recur.
    is_contradicted = by_agreement is not None and by_agreement.share_of_earlier > 0.5
    return _nobody(later, Basis.NOTHING) if is_contradicted else by_ids


def _nobody(later: People, basis: Basis) -> Shared:
    return Shared(np.zeros(len(later.predictions), dtype=bool), 0.0, basis)


def _matching(earlier: Ints, later: Ints, basis: Basis) -> Shared:
    rows = pd.Series(later).isin(earlier).to_numpy() & (later != _NO_ID)
    return Shared(rows, float(pd.Series(earlier).isin(later[rows]).mean()), basis)


def _by_ids(earlier: People, later: People, has_same_prediction: bool) -> Shared | None:
    """Match two sets of people by id, or return None if either set has no ids."""
    if earlier.ids is None or later.ids is None or not (earlier.ids.any() and later.ids.any()):
        return None
    found = _matching(earlier.ids, later.ids, Basis.IDS)
    if not found.rows.any() or not has_same_prediction:
        return found
    pairs = _frame(earlier).merge(_frame(later)[found.rows], on="id", suffixes=("", "_later"))
    return _nobody(later, Basis.IDS_OF_OTHERS) if _are_strangers(pairs, later) else found


def _frame(people: People) -> pd.DataFrame:
    return pd.DataFrame({"id": people.ids, "risk": people.predictions, "y": people.outcomes})


def _are_strangers(pairs: pd.DataFrame, later: People) -> bool:
    """Say whether rows that share an id are different people, as when both sets number from 1."""
    gaps = (pairs["risk"] - pairs["risk_later"]).abs()
    pairs = pairs.loc[gaps.groupby(pairs["id"]).idxmin()]  # a person may have several rows
    risks, later_risks = pairs["risk"].to_numpy(), pairs["risk_later"].to_numpy()

    def share_close(others: Floats) -> float:
        room = np.minimum(_SAME_RISK, 0.2 * np.maximum(risks, others))
        return float(np.mean(np.abs(risks - others) <= room))

    events = pairs["y_later"][pairs["y"] == 1]
    n_lost = int((events == 0).sum())
    if len(events) >= 10 and (pairs["y"] == pairs["y_later"]).all():
        return False  # the same outcomes, so the column of risks has been overwritten
    by_chance = share_close(np.resize(np.roll(later.predictions, len(risks) // 2 + 1), len(risks)))
    if share_close(later_risks) < 0.5 + 0.5 * min(by_chance, 0.8):
        return True
    # Two files that are both sorted by risk agree in it. Their events then tell them apart.
    is_sorted = (np.diff(later.predictions) >= 0).all() or (np.diff(later.predictions) <= 0).all()
    return bool(is_sorted and n_lost >= max(5, 0.3 * len(events)))


def _by_index(earlier: People, later: People) -> Shared | None:
    """Match unique index labels, if their predictions and outcomes all agree beyond chance."""
    if earlier.labels is None or later.labels is None:
        return None
    found = _matching(earlier.labels, later.labels, Basis.AGREEMENT)
    agreeing = _matching(earlier.keys(earlier.labels), later.keys(later.labels), Basis.AGREEMENT)
    if not found.rows.any() or not np.array_equal(found.rows, agreeing.rows):
        return None
    predictions = later.predictions[found.rows]
    log_chance = _log_chance_of_agreeing(later.outcomes[found.rows], later.outcomes)
    steps = np.sign(np.diff(predictions))
    if (steps > 0).any() and (steps < 0).any():  # files that are sorted by risk agree in it anyway
        log_chance += _log_chance_of_agreeing(predictions[1:][steps != 0], later.predictions)
    return found if log_chance < _LOG_UNLIKELY else None


def _log_chance_of_agreeing(values: Floats, among: Floats) -> float:
    """Return the log probability that random draws from ``among`` would reproduce ``values``."""
    shares = pd.Series(among).value_counts(normalize=True)
    return float(np.log(shares.reindex(values).to_numpy()).sum())


def _by_predictions(earlier: People, later: People) -> Shared | None:
    """Match the predictions, if they are nearly all distinct. None says that they cannot tell."""
    tied = max(earlier.tied_share, later.tied_share)
    if tied > 1 - _NEARLY_DISTINCT:
        return None
    hashes = (pd.util.hash_array(people.predictions) for people in (earlier, later))
    found = _matching(next(hashes), next(hashes), Basis.AGREEMENT)
    # A stranger matches one of the later rows about as often as those match each other.
    n_found, n_earlier = found.rows.sum(), len(earlier.predictions)
    by_chance = 1.5 * (later.tied_share + 1 / len(later.predictions)) * n_earlier
    if n_found <= by_chance + 4 * (by_chance + 1) ** 0.5:
        # A handful of rows that all recur are too few to pass that test, but are no strangers.
        is_handful = found.share_of_earlier == 1 and tied == 0
        return found if is_handful else _nobody(later, Basis.AGREEMENT)
    is_exact = (
        found.share_of_earlier >= _NEARLY_DISTINCT or later.tied_share * n_earlier < 0.1 * n_found
    )
    return found if is_exact else None
