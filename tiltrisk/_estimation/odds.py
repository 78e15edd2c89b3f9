"""The outcome model's odds, and the parts of the fused masses that are free of eta."""

import numpy as np

from .._common.arrays import Floats
from .._common.cached import cached
from .study import Study


class OutcomeOdds:
    """The odds o = g / (1 - g) in every row, under one block of weights and any offset to eta.

    ``rise`` is the factor by which the offset multiplies the odds of each source row.
    """

    def __init__(
        self, study: Study, weights: Floats, untilted: Floats, offset: Floats | None
    ) -> None:
        self._study, self._weights = study, weights
        self.with_offset = self.untilted = untilted
        self.rise: Floats = np.ones(study.n_source)
        if offset is not None:
            rise = np.exp(offset * study.outcome.tilt_scale)
            self.with_offset, self.rise = untilted * rise, rise[study.source_rows]
        self._in_source: Floats | None = None

    @cached
    def in_target(self) -> Floats:
        """The numerator of a target row's case mass, which is its weight times o / (o + u)."""
        rows = self._study.target_rows
        return self._weights[:, rows] * self.with_offset[:, rows]

    def in_source(self, selection_odds: Floats) -> Floats:
        """Return the factor of u / (o + u)^2 in a source row's case mass, w (Y - g_eta)."""
        if self._in_source is None:
            rows, outcome = self._study.source_rows, self._study.outcome.values
            residual = outcome * self.rise - (1 - outcome) * self.with_offset[:, rows]
            residual *= 1 + self.untilted[:, rows]
            self._in_source = self._weights[:, rows] * selection_odds * residual
        return self._in_source
