"""A study in words and counts, with no patient rows. The fields are keys of the saved format."""

from dataclasses import dataclass, field

from .baselines import PREDICTION, SOURCE, Baseline

ROLES = ["outcome", "prediction", "source", "target", "time"]  # the labels that are of no column


@dataclass(frozen=True)
class FollowUpFacts:
    """The source's follow-up. ``median`` is by reverse Kaplan-Meier, and None if not reached."""

    horizon: float
    n_competing: int
    n_censored: int
    median: float | None
    censoring_model: str | None


@dataclass(frozen=True)
class ImputationFacts:
    """The completed data sets. Each share is the fraction of a sample's rows with an imputed value.

    ``seed`` is None for imputations that were made elsewhere.
    """

    n_sets: int
    columns: tuple[str, ...]
    share_source: float
    share_target: float
    seed: int | None


@dataclass(frozen=True)
class ModelFacts:
    """A description of the model and its data. ``tilt_gap`` is q(1) - q(0), if Y is binary.

    ``table`` lists what is balanced when the target is known only by a table. Without a source,
    its counts are 0 and its mean is NaN.
    """

    formula: str
    outcome: str
    event: str | None
    design: str
    loss: str
    tilt: str
    tilt_gap: float | None
    prediction: str
    outcome_model: str | None
    selection_model: str | None
    instruments: str | None
    survey: str | None
    n_source: int
    n_target: int
    n_events: int | None
    source_mean: float = field(metadata={"blank": True})
    dropped_source: int
    dropped_target: int
    follow_up: FollowUpFacts | None
    eta_offset: str | None
    imputation: ImputationFacts | None
    table: tuple[str, ...] | None
    labels: dict[str, str]

    def word(self, key: str, default: str | None = None) -> str:
        """Return the reader's word for a column, or for the outcome, a sample and the like."""
        return self.labels.get(key, key if default is None else default)

    def built_with(self, option: str) -> str:
        """Write an option of the data for a later call's advice, with the call that takes it."""
        return f"{option}=" if self.is_ordinary else f"{self.baseline.constructor}({option}=)"

    @property
    def n_rows(self) -> int:
        """The number of analysed rows in both samples. A target's table has none."""
        return self.n_source + (self.n_target if self.table is None else 0)

    @property
    def has_source(self) -> bool:
        """Whether a source's outcomes fit the outcome model, as against the prediction alone."""
        return self.n_source > 0

    @property
    def baseline(self) -> Baseline:
        """What the tilt is measured from."""
        return SOURCE if self.has_source else PREDICTION

    @property
    def horizon(self) -> str:
        """The horizon with the unit of time, or nothing if the outcome is not censored."""
        return (
            f"{self.follow_up.horizon:g} {self.word('time', '')}".strip() if self.follow_up else ""
        )

    @property
    def by_when(self) -> str:
        """The horizon as words after 'by': '5 years' with a unit, and else 'time 5'."""
        return (
            self.horizon if "time" in self.labels or not self.follow_up else f"time {self.horizon}"
        )

    @property
    def is_ordinary(self) -> bool:
        """Whether there is one sample alone, and nothing is transported."""
        return self.n_target == 0 and self.design != "nested"
