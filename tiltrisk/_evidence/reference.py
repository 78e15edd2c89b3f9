"""What a distribution was measured against: a prediction, its centre, and a model's data.

Only a few sums are kept. They are compared within a tolerance, since their last digits differ
between processors, and no patient can be read from them.
"""

import ast
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._common.arrays import Floats
from .._common.notes import caught_warnings
from .._data.table import Records
from .._estimation.study import Study
from .._inputs.preparing import DataSet

_SAME_LOG_ODDS = 1e-3  # as between a column of risks and the same column rounded
_ORDERED_ROWS = 5_000  # the first, by whose rises and falls some patients are known
_FEWEST_TURNS = 10
_ROUNDING = 1e-10


@dataclass(frozen=True, eq=False)
class Reference:
    """A prediction in one target. ``centre`` is the mean m of logit h, and ``sd`` is its spread.

    ``order`` and ``outcomes`` tell those patients from others: by the rises and falls of the
    prediction from row to row, which a recalibration keeps, and by any pilot's outcomes.
    """

    prediction: str
    horizon: float | None
    is_imputed: bool
    size: int
    centre: float
    sd: float
    order: int | None
    outcomes: int | None

    @classmethod
    def of(cls, data: DataSet) -> "Reference | None":
        """Return a model's reference, or None if the target's predictions have no logit."""
        study, records = data
        if not study.has_log_odds or study.n_rows == study.n_source:
            return None
        rows, follow_up = study.target_rows, study.facts.follow_up
        log_odds, weights = study.predicted_log_odds("A tilt")[rows], study.weights[rows]
        centre = float(np.average(log_odds, weights=weights))
        return cls(
            prediction=study.facts.prediction,
            horizon=follow_up.horizon if follow_up else None,
            is_imputed=study.facts.imputation is not None,
            size=len(log_odds),
            centre=centre,
            sd=float(np.average((log_odds - centre) ** 2, weights=weights)) ** 0.5,
            order=_digest_of_order(log_odds),
            outcomes=_digest_of_outcomes(study, records),
        )

    def _has_log_odds_of(self, other: "Reference") -> bool:
        distances = abs(self.centre - other.centre), abs(self.sd - other.sd)
        return self.size == other.size and max(distances) < _SAME_LOG_ODDS

    def _has_patients_of(self, other: "Reference") -> bool:
        same_order = self.order is not None and self.order == other.order
        same_outcomes = self.outcomes is not None and self.outcomes == other.outcomes
        return self.size == other.size and (same_order or same_outcomes)

    def is_other_horizon_of(self, other: "Reference") -> bool:
        """Say whether two predictions rank the same patients alike, at different horizons."""
        differ = None not in (self.horizon, other.horizon) and self.horizon != other.horizon
        return differ and self._has_patients_of(other) and self.order == other.order

    def has_prediction_of(self, other: "Reference") -> bool:
        """Say whether two references are of one prediction.

        In the same patients its values decide, since a column can be renamed or overwritten. In
        others only its name can.
        """
        if self._has_log_odds_of(other):
            return True
        if self.is_other_horizon_of(other):
            return True
        if self._has_patients_of(other) and not (self.is_imputed or other.is_imputed):
            return False
        return _in_one_spelling(self.prediction) == _in_one_spelling(other.prediction)

    def has_risks_of(self, other: "Reference | None") -> bool:
        """Say whether a person with complete inputs would get one risk under both references."""
        if other is None or self.horizon != other.horizon:
            return False
        return self.has_prediction_of(other)

    def is_same_as(self, other: "Reference | None") -> bool:
        """Say whether two are of one prediction, in the same patients and by the same horizon."""
        if other is None or (
            None not in (self.horizon, other.horizon) and self.horizon != other.horizon
        ):
            return False
        is_alike = self._has_log_odds_of(other) or self._has_patients_of(other)
        return is_alike and self.has_prediction_of(other)

    def distance_from(self, earlier: "Reference") -> float:
        """Return m' - m: how far these patients' centre lies from the earlier patients' centre."""
        distance = self.centre - earlier.centre
        if abs(distance) < _ROUNDING or self.is_other_horizon_of(earlier):
            return 0.0
        return distance


def _in_one_spelling(prediction: str) -> str:
    """Write a prediction's name or equation without its spaces, and with its terms sorted."""

    def terms(node: ast.AST, sign: int) -> list[str]:
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub):
            right_sign = sign if isinstance(node.op, ast.Add) else -sign
            return terms(node.left, sign) + terms(node.right, right_sign)
        if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub):
            return terms(node.operand, -sign)
        if isinstance(node, ast.Call) and len(node.args) == 1 and not node.keywords:
            return [f"{sign}:{ast.unparse(node.func)}({sorted(terms(node.args[0], 1))})"]
        written = ast.unparse(node)
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult) and written[0] == "-":
            return [f"{-sign}:{written[1:]}"]
        return [f"{sign}:{written}"]

    try:
        with caught_warnings():
            tree = ast.parse(prediction.replace("^", "**"), mode="eval")
        return str(sorted(terms(tree.body, 1)))
    except (SyntaxError, ValueError, RecursionError):
        return prediction.replace(" ", "")


def _digest(values: Floats | pd.Series) -> int:
    """Return a number that depends on the given exact values, and on their order."""
    hashes = pd.util.hash_pandas_object(pd.Series(values).reset_index(drop=True))
    return int(hashes.to_numpy().sum())  # pandas 2.0 would give its own sum a sign


def _digest_of_order(log_odds: Floats) -> int | None:
    steps = np.diff(log_odds[:_ORDERED_ROWS])
    rises, falls = steps > _ROUNDING, steps < -_ROUNDING
    if min(rises.sum(), falls.sum()) < _FEWEST_TURNS:
        return None
    return _digest(1.0 * rises - falls)


def _digest_of_outcomes(study: Study, records: Records) -> int | None:
    if not records.response:
        return None
    values = records.values(records.response[-1]).iloc[study.target_rows]
    counts = values.value_counts()
    if counts.sum() - counts.to_numpy().max(initial=0) < _FEWEST_TURNS:
        return None
    return _digest(values)
