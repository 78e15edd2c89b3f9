"""Covariates that seem to be in different units in the two samples."""

import numpy as np

from .._common.arrays import Ints
from .._common.notes import Notes
from .._data.columns import Column

_MOST_ROWS = 5_000


def warn_of_scales(columns: list[Column], source: Ints, target: Ints, notes: Notes) -> None:
    """Warn when a change of units would explain how a covariate differs between the samples.

    Its middle halves then do not overlap and its median and spread grow together, or its spread
    grows fivefold.
    """
    samples = [rows[:: -(-len(rows) // _MOST_ROWS)] for rows in (source, target)]
    for column in columns:
        if column.kind != "numbers":
            continue
        values = [column.values.to_numpy()[rows] for rows in samples]
        if min(len(np.unique(part)) for part in values) < 8 or not all(
            np.isfinite(v).all() for v in values
        ):
            continue
        quartiles = [np.quantile(part, [0.25, 0.5, 0.75]) for part in values]
        small, large = sorted(quartiles, key=np.ptp)
        scaled = small[0] > 0 and large[0] > small[2] and large[1] > 2 * small[1]
        if np.ptp(small) > 0 and np.ptp(large) > (1.5 if scaled else 5) * np.ptp(small):
            described = ["{1:.4g} (quartiles {0:.4g} to {2:.4g})".format(*q) for q in quartiles]
            notes.warn(
                f"{column.name!r} seems to be on different scales in the two samples: its median "
                f"is {described[0]} in the source and {described[1]} in the target. Check that "
                "both use the same units."
            )
