"""The tilt of a separate study, when nothing else is known of it."""

from dataclasses import dataclass
from typing import Any

from .._common.arrays import Floats
from .._common.notes import Note
from .._common.phrases import MINUS
from .._estimation.baselines import SOURCE
from .._estimation.study import Study
from .._inputs.data_sets import Model, study_of
from .distribution import EtaDistribution, Evidence, resting_on
from .prevalence import can_take_prevalence
from .priors import NEW_STUDY, NEW_STUDY_AGAINST_PREDICTION


@dataclass(frozen=True, eq=False, kw_only=True)
class SeparateStudies(Evidence):
    """How much separate studies have differed."""

    saved_as = "separate studies"

    def identity(self) -> tuple[Any, ...]:
        """Return the identity of an assumption, since the same numbers typed in mean the same."""
        return Evidence().identity()

    def in_brief(self) -> str:
        """Name the evidence for a clinician, after 'All this rests on'."""
        return "an assumption: that your patients differ as much as separate studies have"

    def in_few_words(self) -> str:
        """Name the assumption in a few words, as beside later evidence."""
        return "the assumption that populations differ as usual"

    def methods(self) -> list[str]:
        """Describe the evidence step by step, for the methods section of a paper."""
        eta, sd, slope, slope_sd, *_ = self.numbers
        return [
            f"The prior was normal: η had mean {eta:g} and standard deviation {sd:.2g}, and the "
            f"slope {slope:g} and {slope_sd:.2g}. That is the spread that was seen between 124 "
            "pairs of public studies.".replace("-", MINUS)
        ]

    def remarks(self, study: Study, ratio_range: Floats | None) -> list[Note]:
        """Say how such forecasts have done, and how to narrow this one."""
        others = (self.baseline or SOURCE).benchmarking
        sentence = (
            "Between those studies, forecasts like this one covered about 96% of what was then "
            "observed."
        )
        if ratio_range is not None and ratio_range[0] > 0:
            factor = (ratio_range[1] / ratio_range[0]) ** 0.5
            sentence += f" This one cannot tell O/E within a factor of {factor:.1f}."
        ways = f"use {others}, or learn_eta() on a pilot"
        if can_take_prevalence(study):
            ways = f"tell learn_eta(prevalence=) how often the outcome occurs. Or {ways}"
        return [Note(sentence, f"This is new_study(). To narrow it, {ways}.", "new study")]


def new_study(self: Model) -> EtaDistribution:
    """Return the distribution of the tilt for a separate study, the default of `forecast`.

    The distribution is as wide as real studies have differed, and knows nothing of this target.
    Against a source's rows it is ``sd=1, slope_sd=0.3``. For a model from `from_prediction` it is
    ``sd=1, slope=-0.15, slope_sd=0.35``, since most models are weaker elsewhere than they claim.

    Returns
    -------
    EtaDistribution
        With a `TargetSummary` it has no slope, which needs the target's rows.

    See Also
    --------
    learn_eta : Narrow the distribution with a prevalence or a pilot.
    forecast : The performance to expect under the distribution.

    Examples
    --------
    >>> import tiltrisk
    >>> formula = "relapse ~ age + C(stage) + histology | s"
    >>> data = tiltrisk.datasets.load_wilms()
    >>> tiltrisk.TiltRisk.from_formula(formula, data, prediction="risk").new_study().sd
    1.0
    """
    study = study_of(self)
    study.outcome.require_masses("A distribution of eta", "Use fit().")
    tilt_scale = study.outcome.tilt_scale
    eta, slope = NEW_STUDY if study.facts.has_source else NEW_STUDY_AGAINST_PREDICTION
    sentence = (
        "This is how much separate studies differ, as seen in 124 pairs of public ones. It is an "
        "assumption, and no evidence about this population."
    )
    distribution = EtaDistribution(
        eta.mean / tilt_scale,
        sd=eta.sd / tilt_scale,
        slope=slope.mean / tilt_scale,
        slope_sd=slope.sd / tilt_scale if study.table is None else 0.0,
    )
    evidence = SeparateStudies(
        sentence=sentence, tilt_scale=tilt_scale, baseline=study.facts.baseline
    )
    return resting_on(evidence, distribution)
