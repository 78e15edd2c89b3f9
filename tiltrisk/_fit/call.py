"""The public `fit`."""

from __future__ import annotations

from typing import TYPE_CHECKING, overload

from numpy.typing import ArrayLike

from .._common.checks import Seed, seed_from
from .._common.workers import computing
from .._inputs.data_sets import Model, sets_of
from .._uncertainty.analysis import Item
from .fitting import Fitting
from .requests import DEFAULT_N_BOOT, Errors, Method, Request, Shared, Tilts
from .results import TiltRiskResults
from .subgroups import SubgroupResults, fit_groups

if TYPE_CHECKING:
    from typing_extensions import Unpack


@overload
def fit(
    self: Model,
    eta: ArrayLike | None = None,
    *,
    by: None = None,
    measure: str = "risk",
    **options: Unpack[Shared],
) -> TiltRiskResults: ...
@overload
def fit(
    self: Model,
    eta: ArrayLike | None = None,
    *,
    by: ArrayLike,
    measure: str = "risk",
    **options: Unpack[Shared],
) -> SubgroupResults: ...
def fit(
    self: Model,
    eta: ArrayLike | None = None,
    *,
    prevalence: ArrayLike | None = None,
    mean: ArrayLike | None = None,
    anchor_se: float = 0,
    eta_slope: float = 0,
    estimator: str | None = None,
    measure: str = "risk",
    threshold: float | None = None,
    by: str | ArrayLike | None = None,
    cov_type: str = "sandwich",
    n_boot: int = DEFAULT_N_BOOT,
    bias_correction: bool = False,
    trim: float | None = None,
    n_folds: int = 5,
    rng: Seed = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> TiltRiskResults | SubgroupResults:
    """Estimate a measure of performance at each value of eta.

    Parameters
    ----------
    eta : float or sequence of float, optional
        Rounded to 12 decimals. By default, for a binary outcome, the values that put the
        prevalence between half and twice the source's, and reach at least 0.5 each side of 0;
        otherwise about 21 values within 0.5 / sd(q(Y)) of 0.
    prevalence, mean : float or sequence of float, optional
        In place of ``eta``: the population's prevalence (binary outcome) or mean outcome. eta
        is solved from it, and the standard errors allow for that. They rest on the tilt model
        being right.
    anchor_se : float, default 0
        The standard error of that outside figure, taken as independent of the data.
    eta_slope : float, default 0
        Lets eta vary: each person's is eta plus this times the logit of their prediction, less
        its mean in the target. -0.3 weakens the prediction's log odds there by about 30%.
    estimator : {"augmented", "targeted", "conditional-loss", "weighting", "gmm"}, optional
        By default "augmented"; with a `TargetSummary`, "gmm", which is then the only one.
        "targeted" keeps every measure of a binary outcome in range. Only "gmm" is doubly robust
        at every eta.
    measure : str, default "risk"
        The expected loss; or, for a binary or censored outcome, "brier", "scaled_brier", "auc",
        "observed_expected", "calibration_intercept", "calibration_slope", "sensitivity",
        "specificity", "ppv", "npv", "net_benefit", "prevalence", "flagged", "true_positives" and
        "false_negatives" (as shares of everyone), "net_benefit_all" (of treating everyone),
        "net_benefit_gain" (over the better of treating all and none), "standardized_net_benefit",
        "interventions_avoided" (per person) or "number_needed_to_evaluate". A count or a
        measurement has "rmse", "r_squared", "observed_expected", "calibration_intercept" and
        "calibration_slope".
    threshold : float, optional
        For the measures that classify: the predicted risk from which a person counts as positive.
    by : str, list of str or array_like, optional
        A column or an expression, for results in each of its levels. A list of them gives each
        combination, keyed by a tuple. The working models and any
        anchor are everyone's, so it should be among the covariates. A level that the source lacks,
        such as a new hospital, is a target of its own against the whole source.
    cov_type : {"sandwich", "auto", "bootstrap", "jackknife"}, default "sandwich"
        The errors behind ``bse`` and the intervals. The sandwich is reported beside the others.
        "auto" is recommended: below 10 events per parameter it runs the corrected jackknife, and
        it raises any error to the one that the outcome model implies.
    n_boot : int, default 1000
        The number of bootstrap replicates.
    bias_correction : bool, default False
        Subtract the bias that the bootstrap or the jackknife finds.
    trim : float, optional
        Raise selection probabilities below this value to it, which caps the weights.
    n_folds : int, default 5
        The number of folds in which learners are cross-fitted.
    rng : int or numpy.random.Generator, default 0
        The seed of the replicates and the folds.
    n_jobs : int, optional
        The number of joblib workers for the replicates. By default large data use two
        threads. It does not change the results.
    progress : bool, optional
        By default a bar appears after two seconds in a terminal or a notebook. Ctrl-C stops
        the work within one block.

    Returns
    -------
    TiltRiskResults
        Or, with ``by``, `SubgroupResults`.

    See Also
    --------
    validation_table : Several measures from one fit.
    eta_for : The eta that gives a prevalence or a mean.
    forecast : The average over a distribution of eta.

    Notes
    -----
    In a stratum of n clusters, the sandwich's variance is n / (n - 1) times the sum of squares of
    the clusters' summed influence values about their mean. The bootstrap draws n - 1 clusters and
    rescales their weights. The jackknife deletes each in turn, and weights up the rest.

    References
    ----------
    Steingrimsson, Robertson and Dahabreh. Sensitivity analysis for studies transporting prediction
    models. arXiv:2306.08084, sections 5 and 6.

    van der Laan and Rubin. Targeted maximum likelihood learning. International Journal of
    Biostatistics 2006;2(1):11.

    Rao and Wu. Resampling inference with complex survey data. Journal of the American Statistical
    Association 1988;83:231-241.
    """
    request = Request(
        Tilts(eta=eta, prevalence=prevalence, mean=mean, anchor_se=anchor_se),
        Method(
            estimator=estimator,
            trim=trim,
            eta_slope=eta_slope,
            n_folds=n_folds,
            seed=seed_from(rng),
        ),
        Errors(cov_type=cov_type, n_boot=n_boot, bias_correction=bias_correction, n_jobs=n_jobs),
        threshold,
    )
    with computing(progress):
        if by is None:
            fitting = Fitting(sets_of(self), [measure], request, owner=self)
            return TiltRiskResults(fitting.run()[Item(measure)])
        return SubgroupResults(fit_groups(self, [measure], request, by))
