"""An outcome model that is given, as log odds with a covariance, and is not fitted."""

from dataclasses import dataclass

from .._common.arrays import Floats


@dataclass(frozen=True, eq=False)
class GivenFit:
    """The logit of g in every row, as a batch of one. No row's weight moves it.

    It is the prediction itself where there is no source, and the joint fit after a pilot. There the
    coefficients depend on the tilt: logit g gains ``per_eta`` times eta, and ``per_slope`` times
    its slope. At a given tilt their covariance, on the design's basis, is ``root @ root.T``.
    """

    log_odds: Floats
    per_eta: Floats | None = None
    per_slope: Floats | None = None
    root: Floats | None = None

    def index(self, rows: slice) -> Floats:
        """Return the log odds of some rows, at no tilt."""
        return self.log_odds[:, rows]
