"""Seven real data sets and one simulated one, each with a source and a target.

``s`` is 1 in the source and 0 in the target. The outcome is blank in the target, and the column
whose name ends in ``_true`` holds it for both samples, so that an estimate can be held against
the truth.
"""

from ._cass import CASS_FORMULA, simulate_cass
from ._real import (
    load_breast,
    load_mgus,
    load_nhanes,
    load_nhefs,
    load_pbc,
    load_visits,
    load_wilms,
)

__all__ = [
    "CASS_FORMULA",
    "load_breast",
    "load_mgus",
    "load_nhanes",
    "load_nhefs",
    "load_pbc",
    "load_visits",
    "load_wilms",
    "simulate_cass",
]
