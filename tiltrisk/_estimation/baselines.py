"""What a tilt is measured from: a source's outcomes or, without a source, the prediction itself."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Baseline:
    """The words and the defaults that differ between the two kinds of model.

    A template's ``{source}`` is the reader's word for the source.
    """

    constructor: str  # the call that builds such a model
    estimator: str | None  # the only one that it allows, if there is only one
    contrast: str  # what eta sets against what
    held_equal: str  # what is compared in the odds ratio exp(eta)
    more_frequent_than: str  # a template: what the outcome's frequency is set against
    at_zero: str  # the name of the assumption that eta = 0
    at_zero_in_legend: str
    if_zero: str  # a template, which opens a sentence on the estimates at eta = 0
    prevalence: str  # the prevalence about which the default grid is laid
    other_population: str  # what shows how far a tilt may reach
    benchmarking: str  # the call that learns from those
    pilot_fit: str  # how a pilot's logistic regression is fitted


SOURCE = Baseline(
    constructor="from_formula",
    estimator=None,
    contrast="target against source",
    held_equal="at equal covariates",
    more_frequent_than="in like patients in {source}",
    at_zero="The usual assumption",
    at_zero_in_legend="Usual assumption",
    if_zero="If like patients have the same outcomes as in {source} (η = 0)",
    prevalence="the source's prevalence",
    other_population="other site",
    benchmarking="benchmark_sites() if the target is like the source's sites",
    pilot_fit="jointly with the outcome model",
)
PREDICTION = Baseline(
    constructor="from_prediction",
    estimator="conditional-loss",
    contrast="truth against prediction",
    held_equal="truth against prediction",
    more_frequent_than="predicted",
    at_zero="A right prediction",
    at_zero_in_legend="The prediction, if right",
    if_zero="If the prediction is right (η = 0), which is an assumption and not evidence",
    prevalence="the predicted prevalence",
    other_population="published validation",
    benchmarking="benchmark_studies() on published validations",
    pilot_fit="with the logit of the prediction as its offset",
)
