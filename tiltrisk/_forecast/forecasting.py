"""The public `forecast`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, overload

from numpy.typing import ArrayLike

from .._common.checks import Seed, finite_number, seed_from
from .._common.notes import Notes
from .._common.workers import computing
from .._evidence.distribution import EtaDistribution, require_distribution
from .._evidence.new_study import new_study
from .._fit.requests import DEFAULT_N_BOOT, Errors, Method, Request, Tilts
from .._fit.subgroups import read_grouping
from .._formula.expressions import caller_names
from .._inputs.data_sets import Model, sets_of, study_of
from .._inputs.preparing import DataSet
from .._measures.catalogue import read_measures
from ..exceptions import InputError
from .bands import Bands
from .by_group import MOST_GROUPS, SubgroupForecasts, in_groups
from .result import Forecast, ForecastRecord
from .tilted_fits import TiltedFits
from .tilted_sets import TiltedSets

DEFAULT_MEASURES = ["prevalence", "observed_expected", "brier", "auc", "calibration_slope"]


@overload
def forecast(
    self: Model,
    eta: EtaDistribution | None = None,
    *,
    measures: Sequence[str] | None = None,
    threshold: float | None = None,
    n: float | None = None,
    by: None = None,
    estimator: str | None = None,
    cov_type: str = "auto",
    n_boot: int = DEFAULT_N_BOOT,
    trim: float | None = None,
    n_folds: int = 5,
    rng: Seed = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Forecast: ...


@overload
def forecast(
    self: Model,
    eta: EtaDistribution | None = None,
    *,
    measures: Sequence[str] | None = None,
    threshold: float | None = None,
    n: float | None = None,
    by: str | ArrayLike,
    estimator: str | None = None,
    cov_type: str = "auto",
    n_boot: int = DEFAULT_N_BOOT,
    trim: float | None = None,
    n_folds: int = 5,
    rng: Seed = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> SubgroupForecasts: ...


def forecast(
    self: Model,
    eta: EtaDistribution | None = None,
    *,
    measures: Sequence[str] | None = None,
    threshold: float | None = None,
    n: float | None = None,
    by: str | ArrayLike | None = None,
    estimator: str | None = None,
    cov_type: str = "auto",
    n_boot: int = DEFAULT_N_BOOT,
    trim: float | None = None,
    n_folds: int = 5,
    rng: Seed = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Forecast | SubgroupForecasts:
    """Forecast the prediction's performance in the target, over a distribution of the tilt.

    The forecast is a Bayesian prior or posterior predictive distribution. The outcome must be
    binary or censored. `backtest` tries such forecasts on the source's sites.

    Parameters
    ----------
    eta : EtaDistribution, optional
        From ``benchmark_sites(column, slope=True).new_site()``, from `learn_eta`, or your own. By
        default it is `new_study`.
    measures : sequence of str, optional
        By default the prevalence, O/E, the Brier score, the AUC and the calibration slope, and with
        a ``threshold`` the net benefit.
    n : float, optional
        Forecast what a validation in so many people will see, in place of the population's value.
        They are taken as a simple random sample, with complete follow-up.
    by : str or array_like, optional
        A column, an expression or an array, as in `fit`, with at most 100 groups. Each group has
        its own tilt about the population's, which any pilot informs. ``n`` is then each one's size.
    threshold, estimator, cov_type, n_boot, trim, n_folds, rng, n_jobs, progress
        As in `fit`, but "conditional-loss" and "auto" by default. That estimator has no use for
        ``trim``, and with a learner no sandwich: either makes "targeted" the default.

    Returns
    -------
    Forecast, or with ``by`` SubgroupForecasts

    See Also
    --------
    fit : The estimates at fixed values of eta.
    recalibrate : The prediction, corrected for the target.

    References
    ----------
    Steingrimsson, Robertson and Dahabreh. Sensitivity analysis for studies transporting prediction
    models. arXiv:2306.08084, section 4, for the tilt.

    Vickers and Elkin. Decision curve analysis. Medical Decision Making 2006;26:565-574.

    Examples
    --------
    >>> import tiltrisk
    >>> formula = "long_stay ~ procedure + male + over_75 + urgent | s"
    >>> data = tiltrisk.datasets.load_stays()
    >>> model = tiltrisk.TiltRisk.from_formula(formula, data, prediction="risk")
    >>> eta = model.benchmark_sites("hospital", slope=True).new_site()
    >>> round(model.forecast(eta).probability("auc", above=0.75), 2)
    0.95
    """
    method = Method(estimator=estimator, trim=trim, n_folds=n_folds, seed=seed_from(rng))
    errors = Errors(cov_type=cov_type, n_boot=n_boot, n_jobs=n_jobs)
    request = Request(Tilts(), method.for_distribution(study_of(self), cov_type), errors, threshold)
    distribution = new_study(self) if eta is None else require_distribution("eta", eta)
    with computing(progress):
        return make_forecast(self, distribution, request, measures, n, by)


def make_forecast(
    model: Model,
    eta: EtaDistribution,
    request: Request,
    measures: Sequence[str] | None,
    n: float | None,
    by: Any,
    prepare: Callable[[DataSet], DataSet] | None = None,
) -> Forecast | SubgroupForecasts:
    """Return the forecast of everyone, or of each group. ``prepare`` is as in `TiltedSets`."""
    names = forecast_measures(measures, request.threshold)
    if n is not None and finite_number("n", n) < 2:
        raise InputError(f"n is the number of people in a validation, at least 2; got {n!r}.")
    if by is None:
        fits = TiltedFits(TiltedSets(model, names, request, eta, prepare=prepare))
        return Forecast(ForecastRecord.of(fits, fits.mixtures(n), n), Bands(fits, n))
    notes = Notes()
    study_of(model).require_target_rows("A forecast by group")
    grouping = read_grouping("by", by, sets_of(model), caller_names(), notes, most=MOST_GROUPS)
    tilted = TiltedSets(in_groups(model, grouping), names, request, eta, prepare=prepare)
    return SubgroupForecasts(tilted, grouping, n, notes)


def forecast_measures(measures: Sequence[str] | None, threshold: float | None) -> list[str]:
    """Return the measures of a forecast."""
    usual = DEFAULT_MEASURES if threshold is None else [*DEFAULT_MEASURES, "net_benefit"]
    return read_measures(measures, usual)
