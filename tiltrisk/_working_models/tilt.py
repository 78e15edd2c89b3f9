"""The exponential tilt of the source rows, scaled so that it cannot overflow."""

from dataclasses import dataclass, replace

import numpy as np

from .._common.arrays import Floats, row_blocks
from .._estimation import equations


@dataclass(frozen=True, eq=False)
class Tilt:
    """exp(eta * q(Y) - shift) for a batch of values of eta.

    The shift gives the tilt a mean of 1 in the source. It cancels from every estimate, and it
    keeps a roughness penalty in proportion to the data at every eta. Where eta varies, ``varying``
    holds each row's offset times q(Y) - q(0).
    """

    centred: Floats
    centre: float
    eta: Floats
    shift: Floats
    varying: Floats | None = None

    @classmethod
    def at(
        cls, scores: Floats, weights: Floats, eta: Floats, varying: Floats | None = None
    ) -> "Tilt":
        """Tilt the source's values of q(Y), given the full sample's weights."""
        centre = float(weights @ scores / weights.sum())
        centred, column = scores - centre, eta[:, None]
        # The largest exponent is subtracted first, as in logsumexp, so that the sum cannot
        # overflow.
        peak = np.maximum(column * centred.min(), column * centred.max())
        unscaled = cls(centred, centre, column, peak, varying)
        blocks = row_blocks(0, len(scores), len(eta))
        total = np.sum([unscaled(rows) @ weights[rows] for rows in blocks], axis=0)
        return replace(unscaled, shift=peak + np.log(total / weights.sum())[:, None])

    def __call__(self, rows: slice) -> Floats:
        """Return the tilt of the given source rows."""
        return np.exp(self.log(rows))

    def log(self, rows: slice) -> Floats:
        """Return the log of the tilt of the given source rows."""
        common = equations.log_tilt(self.eta, self.centred[rows]) - self.shift
        return common if self.varying is None else common + self.varying[rows]

    @property
    def log_scale(self) -> Floats:
        """The log of exp(eta * q(Y)) over this tilt, for each eta."""
        return (self.eta * self.centre + self.shift)[:, 0]

    def each(self) -> list["Tilt"]:
        """Split the batch into single values of eta."""
        return [
            replace(self, eta=eta[None], shift=shift[None])
            for eta, shift in zip(self.eta, self.shift, strict=True)
        ]
