"""A pilot as evidence: the few rows of the target that have an outcome."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._common.arrays import Floats
from .._common.checks import count
from .._estimation.outcomes import Outcome
from .._estimation.study import Study
from .._inputs.preparing import DataSet
from ..exceptions import InputError
from .normal_tilt import NormalTerm
from .term_record import TermRecord

_FEW_EVENTS = 5
_MOST_KEPT = 1_000  # rows of a pilot, by which it is known again


@dataclass(frozen=True, eq=False)
class PilotPeople:
    """Hashes by which a pilot's rows are known again. None holds a person's outcome.

    ``labels`` are those of the rows' index, and ``risks`` those of their predictions.
    """

    labels: np.ndarray
    risks: np.ndarray
    totals: tuple[int, int, float]

    @classmethod
    def of(cls, pilot: Study, data: DataSet) -> "PilotPeople":
        """Return those of a model's pilot."""
        index = data.records.table.index[data.records.rows[pilot.places]]
        labels = pd.util.hash_pandas_object(index).to_numpy()
        risks = pd.util.hash_array(pilot.prediction.astype(np.float32))
        n_events, expected = int(pilot.outcome.values.sum()), float(pilot.prediction.sum())
        return cls(labels, risks, (pilot.n_rows, n_events, float(f"{expected:.9g}")))

    def thinned(self) -> "PilotPeople":
        """Return enough of the rows to know them again."""
        step = -(-len(self.labels) // _MOST_KEPT)
        return replace(self, labels=self.labels[::step].copy(), risks=self.risks[::step].copy())

    def recur_in(self, later: "PilotPeople") -> bool:
        """Say whether a later pilot holds some of these people.

        Strangers can share a label, or a risk, so either must recur beyond chance.
        """
        if self.totals == later.totals:
            return True
        _, counts = np.unique(later.risks, return_counts=True)
        # The chance that a stranger's risk is among the later ones is about that of a tie there.
        has_tie = counts[counts > 1].sum() / counts.sum() + 1 / counts.sum()
        is_among = np.isin(np.unique(self.risks), later.risks)
        by_chance = min(1.5 * has_tie, 1.0) * len(is_among)
        if is_among.sum() > by_chance + 4 * (by_chance + 1) ** 0.5:
            return True
        n_labels = np.isin(self.labels, later.labels).sum()
        n_both = np.isin(self.labels ^ self.risks, later.labels ^ later.risks).sum()
        same_risk = np.sum((counts / counts.sum()) ** 2)  # the chance of it, for two strangers
        return bool(n_both >= 0.5 * (1 + same_risk) * n_labels and same_risk**n_both < 1e-4)


@dataclass(frozen=True, eq=False, kw_only=True)
class PilotRecord(TermRecord):
    """A pilot's counts and its people. ``n_clusters`` is None if each row is a person apart."""

    size: int
    n_events: int
    n_clusters: int | None
    people: PilotPeople

    name = "the pilot"

    @classmethod
    def of(cls, pilot: Study, people: PilotPeople, normal: NormalTerm) -> "PilotRecord":
        """Return the record of a pilot that has been fitted."""
        return cls(
            normal=normal,
            size=pilot.n_rows,
            n_events=int(pilot.outcome.values.sum()),
            n_clusters=pilot.sampling.n_units if pilot.sampling.clustered else None,
            people=people.thinned(),
        )

    def _counted(self, noun: str) -> str:
        """Write its size. With clusters a row need not be a person, so both are counted."""
        if self.n_clusters is None:
            return count(self.size, noun).replace("persons", "people")
        return f"{self.size:,} rows in {count(self.n_clusters, 'cluster')}"

    def described(self) -> str:
        """Name it in full."""
        return f"a pilot of {self._counted('person')} with {count(self.n_events, 'event')}"

    def in_brief(self) -> str:
        """Name it for a clinician."""
        return f"a pilot of {self._counted('patient')}, {self.n_events:,} with the outcome"

    def observed(self) -> str:
        """Name it for a paper's account of its data."""
        size, events = self._counted("participant"), count(self.n_events, "event")
        return f"the outcomes of a pilot of {size} ({events})"

    def caption(self) -> str:
        """Give its numbers in a sentence."""
        return f"The pilot has {self._counted('patient')} and {count(self.n_events, 'event')}."

    def method(self, verb: str, has_source: bool) -> str:
        """Say how it was used."""
        how = "with the logit of the prediction as its offset"
        if has_source:
            how = "jointly with the outcome model"
        return (
            f"We {verb} the pilot, taken as a random sample of the target, by a logistic "
            f"regression {how}."
        )

    def n_outcomes(self) -> int:
        """Count the target's rows whose own outcomes it has."""
        return self.size


def require_events(outcome: Outcome, expected: Floats) -> None:
    """Refuse a pilot that is too small to stand alone. ``expected`` are its risks at eta = 0."""
    n_rarer, kind = outcome.information
    if n_rarer >= _FEW_EVENTS:
        return
    if kind == "events" and expected.sum() > 4 * _FEW_EVENTS:
        raise InputError(
            f"The pilot has {count(n_rarer, 'event')} in {len(expected):,} people, where about "
            f"{expected.sum():.0f} are expected. Blanks may have become 0: an outcome that has "
            "not been reviewed must be missing."
        )
    raise InputError(
        f"The pilot has {count(n_rarer, kind.removesuffix('s'))}, too few to estimate from alone. "
        f"Wait for {_FEW_EVENTS}, or give a prior, such as new_study()."
    )
