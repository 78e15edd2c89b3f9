"""The committee's choice: to use the model as it is, to recalibrate it first, or to do without."""

from dataclasses import dataclass
from enum import Enum, auto

import pandas as pd

from .._forecast.result import Forecast

LIKELY, SURE = 0.8, 0.95  # the chances from which a verdict is likely, and very likely
_NOBODY = 1e-9
_LEAST_GAIN = 0.002  # patients per patient; or, for a rare outcome, this share of the cases:
_LEAST_SHARE = 0.02


@dataclass(frozen=True, eq=False)
class Outlook:
    """A forecast's medians and ranges, and its chances of helping and of doing harm.

    The chances are None without a threshold.
    """

    forecast: Forecast
    frame: pd.DataFrame
    helps: float | None
    harms: float | None

    @classmethod
    def of(cls, made: Forecast) -> "Outlook":
        """Read a forecast."""
        frame = made.summary_frame().drop(columns="source")
        if "net_benefit_gain" not in frame.index:
            return cls(made, frame, None, None)
        helps, harms = (made.probability("net_benefit_gain", **{s: 0}) for s in ("above", "below"))
        return cls(made, frame, helps, harms)

    @property
    def is_likely_to_help(self) -> bool:
        """Whether the model is likely to beat both treating all and treating none."""
        return (self.helps or 0) >= LIKELY

    @property
    def is_likely_to_harm(self) -> bool:
        """Whether the model is likely to do worse than the better default."""
        return (self.harms or 0) >= LIKELY

    @property
    def certainty(self) -> float:
        """The larger of the chances that the model helps and that it harms."""
        return max(self.helps or 0, self.harms or 0)

    @property
    def default(self) -> str:
        """Which default the model is the same as, "none" or "all"; or nothing."""
        flagged = self.frame["estimate"].get("flagged", 0.5)
        return "none" if flagged < _NOBODY else "all" if flagged > 1 - _NOBODY else ""

    @property
    def least_gain(self) -> float:
        """The gain in net benefit below which a model is said to gain next to nothing."""
        prevalence = self.frame.loc["prevalence", "estimate"]
        return min(_LEAST_GAIN, _LEAST_SHARE * min(prevalence, 1 - prevalence))

    @property
    def gains_little(self) -> bool:
        """Whether the model's median gain is next to nothing, or is a loss."""
        return bool(self.frame.loc["net_benefit_gain", "estimate"] < self.least_gain)

    @property
    def cannot_gain(self) -> bool:
        """Whether even the top of the range of the model's gain is small."""
        return bool(self.frame.loc["net_benefit_gain", "upper"] < 2.5 * self.least_gain)

    @property
    def miscalibration(self) -> str:
        """What is wrong with the model's risks, if a whole range misses the ideal value."""
        for name, if_above, if_below in [
            ("observed_expected", "too low", "too high"),
            ("calibration_slope", "too close together", "too extreme"),
        ]:
            if name in self.frame.index:
                _, low, high = self.frame.loc[name]
                if not low - 1e-6 <= 1 <= high + 1e-6:
                    return if_above if low > 1 else if_below
        return ""


class Choice(Enum):
    """What a report advises about recalibration."""

    AS_IT_IS = auto()
    RECALIBRATE = auto()
    NO_RESCUE = auto()


def choose(old: Outlook, new: Outlook | None) -> Choice:
    """Say whether to recalibrate. ``new`` is the recalibrated model, if there can be one."""
    if new is None:
        return Choice.AS_IT_IS
    if old.helps is None or old.is_likely_to_help:
        is_needed = old.miscalibration and not new.default
        return Choice.RECALIBRATE if is_needed else Choice.AS_IT_IS
    has_failed = bool(old.miscalibration or old.default) or old.is_likely_to_harm
    if new.gains_little:
        return Choice.NO_RESCUE if has_failed else Choice.AS_IT_IS
    return Choice.RECALIBRATE if has_failed or new.is_likely_to_help else Choice.AS_IT_IS
