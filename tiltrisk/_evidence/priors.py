"""Every prior of the forecast, in one table. Sentences that state a prior are formatted from it.

Values of eta are log odds ratios, and those of its slope are for each unit of logit h.
"""

from typing import NamedTuple


class Normal(NamedTuple):
    """A mean and a standard deviation."""

    mean: float
    sd: float


class TiltPrior(NamedTuple):
    """Independent normal priors on eta and on its slope."""

    eta: Normal
    slope: Normal


class TauPrior(NamedTuple):
    """The median of the spread tau between sites, and any prior on their centre."""

    median: float
    centre: Normal | None = None


# A separate study, against a source's outcomes: the spread seen in 124 pairs of public studies.
NEW_STUDY = TiltPrior(eta=Normal(0.0, 1.0), slope=Normal(0.0, 0.3))
# Against the prediction the slope leans down: most models are weaker elsewhere than they claim.
NEW_STUDY_AGAINST_PREDICTION = TiltPrior(eta=Normal(0.0, 1.0), slope=Normal(-0.15, 0.35))

# The spread between the sites of one study, and between published validations.
ETA_BETWEEN_SITES = TauPrior(median=0.35)
SLOPE_BETWEEN_SITES = TauPrior(median=0.15)
ETA_BETWEEN_PAPERS = TauPrior(median=0.6, centre=Normal(0.0, 0.7))
SLOPE_BETWEEN_PAPERS = TauPrior(median=0.2, centre=Normal(-0.15, 0.3))
# Each such spread is log-normal, as in van Leeuwen and others (2025), with this sd of its log.
SD_OF_LOG_TAU = 0.6

# The sd of a group's own eta, and of its own slope, about the population's.
GROUP_ETA_SD = 0.35
GROUP_SLOPE_SD = 0.2
# The bend of the calibration curve: the sd of each Legendre polynomial's coefficient, by degree.
BEND_SDS = (0.7, 0.15, 0.1)
# The sd of the log odds ratio between the people whose outcomes were counted and the target.
DRIFT_OF_A_COUNT = 0.1

# A monitor's walk. The sd of eta's step between periods is log-normal, with this median and this sd
# of its log. The slope's step is a share of eta's.
MEDIAN_STEP = 0.08
SD_OF_LOG_STEP = 1.0
STEP_OF_SLOPE = 0.3
