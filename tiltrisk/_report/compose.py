"""The public `report`. contents.py makes its calls, and layout.py its page."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from numpy.typing import ArrayLike

from .._analyses.bounds import read_spreads
from .._common.checks import Seed, choice, finite_number, seed_from
from .._common.notes import Notes, one_call
from .._common.workers import computing
from .._evidence.distribution import EtaDistribution, evidence_of
from .._evidence.new_study import new_study
from .._fit.difference import WINS_BY_ASSUMPTION
from .._fit.requests import (
    DEFAULT_N_BOOT,
    Errors,
    Method,
    Tilts,
)
from .._inputs.data_sets import Model, study_of
from .._measures.catalogue import NAMES, default_measures, read_measures
from ..exceptions import InputError
from .contents import ReportOptions, gather_contents
from .layout import Pages, lay_out, pages_on_adoption
from .page import Report

_SPREADS = 0.25, 0.5


def report(
    self: Model,
    eta: ArrayLike | EtaDistribution | None = None,
    *,
    prevalence: ArrayLike | None = None,
    mean: ArrayLike | None = None,
    anchor_se: float = 0,
    eta_slope: float = 0,
    estimator: str | None = None,
    measures: Sequence[str] | None = None,
    method: str = "transformed",
    threshold: float | None = None,
    by: str | ArrayLike | None = None,
    rivals: Mapping[str, Any] | None = None,
    sites: str | ArrayLike | None = None,
    limits: Mapping[str, float] | None = None,
    spread: ArrayLike = _SPREADS,
    title: str = "Performance of a prediction in a new population",
    cov_type: str | None = None,
    n_boot: int = DEFAULT_N_BOOT,
    bias_correction: bool = False,
    trim: float | None = None,
    n_folds: int = 5,
    rng: Seed = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Report:
    """Run the whole analysis, and write it up as one self-contained HTML page.

    The report's numbers are the same as the separate calls give. With a distribution, the
    appendix's results at single values of eta keep its central slope. After `learn_eta` they also
    take the joint fit as their outcome model, so they differ from a plain `validation_table`.

    Two defaults differ where they would mislead: it
    uses ``cov_type="auto"`` if the sandwich gets a warning, and odds ratios from 1/2 to 2 if one
    side of the default range is over three times the other.

    Parameters
    ----------
    eta : sequence of float or EtaDistribution, optional
        With a distribution the report opens with two pages on its `forecast`, whose defaults it
        takes. A ``threshold`` lets them say whether to use the model. For a model from
        `from_prediction` the default is `new_study`.
    prevalence, mean
        As in `validation_table`.
    by : str or array_like, optional
        Groups, as in `validation_table`. With a distribution the committee's pages forecast each.
    rivals : mapping, optional
        Named predictions, as in `compare`.
    sites : str or array_like, optional
        The column for a `backtest`.
    limits : mapping of str to float, optional
        Values at which a decision would change, as in ``{"auc": 0.7}``. Each gets its tipping
        points or, with a distribution, its probability for the model that is advised.
    spread : float or sequence of float, default (0.25, 0.5)
        For the bounds on the AUC, which are at the eta nearest 0 or at the middle anchor.
    title : str, optional
        The page's heading.
    method : str, default "transformed"
        The kind of interval; see `TiltRiskResults.conf_int`.
    anchor_se, eta_slope, estimator, measures, threshold, cov_type, n_boot, bias_correction
        As in `validation_table`.
    trim, n_folds, rng, n_jobs, progress
        As in `validation_table`.

    Returns
    -------
    Report

    See Also
    --------
    validation_table, forecast, recalibrate, bounds, compare : The analyses that the page lays out.

    References
    ----------
    Collins and others. TRIPOD+AI statement. BMJ 2024;385:e078378.
    """
    study = study_of(self)
    is_unset = eta is None and prevalence is None and mean is None and not eta_slope
    if is_unset and not study.facts.has_source:
        eta = new_study(self)
    distribution = eta if isinstance(eta, EtaDistribution) else None
    if distribution is not None and eta_slope:
        raise InputError("The distribution has its own slope. Leave eta_slope out.")
    if distribution is not None:
        study.require_fixed_prediction("A report with a distribution")
    if rivals is not None:
        study.require_source("rivals", WINS_BY_ASSUMPTION)
    if sites is not None:
        study.require_source("sites")
    errors = Errors(
        cov_type=cov_type or ("sandwich" if distribution is None else "auto"),
        n_boot=n_boot,
        bias_correction=bias_correction,
        n_jobs=n_jobs,
    )
    errors.require_for(method)
    chosen = Method(
        estimator=estimator, trim=trim, eta_slope=eta_slope, n_folds=n_folds, seed=seed_from(rng)
    )
    options = ReportOptions(
        distribution=distribution,
        tilts=Tilts(eta=eta, prevalence=prevalence, mean=mean, anchor_se=anchor_se),
        method=chosen if distribution is None else chosen.for_distribution(study, errors.cov_type),
        errors=errors,
        cov_type=cov_type,
        measures=_known(read_measures(measures, default_measures(study, threshold))),
        interval=method,
        threshold=threshold,
        by=by,
        rivals=rivals,
        sites=sites,
        limits=_read_limits(limits),
        spreads=read_spreads(spread, study),
    )
    with computing(progress):
        return _written(self, options, title, pages_on_adoption)


def forecast_report(
    model: Model,
    eta: EtaDistribution,
    threshold: float | None,
    limits: Mapping[str, float] | None,
    title: str,
    pages: Pages,
) -> Report:
    """Return the report on a distribution with `report`'s defaults, but other first pages."""
    study = study_of(model)
    options = ReportOptions(
        distribution=eta,
        tilts=Tilts(eta=eta),
        method=Method().for_distribution(study, "auto"),
        errors=Errors(cov_type="auto"),
        cov_type=None,
        measures=default_measures(study, threshold),
        interval="transformed",
        threshold=threshold,
        by=None,
        rivals=None,
        sites=None,
        limits=_read_limits(limits),
        spreads=read_spreads(_SPREADS, study),
    )
    with computing(progress=None):
        return _written(model, options, title, pages)


def _written(model: Model, options: ReportOptions, title: str, pages: Pages) -> Report:
    with one_call(muted=True):  # the calls repeat one another's warnings
        page, warnings = lay_out(gather_contents(model, options), str(title), pages)
    # The warnings of the data, and of the distribution, were raised when each was made.
    doubts = () if options.distribution is None else evidence_of(options.distribution).doubts
    Notes([*study_of(model).notes, *doubts]).keep(*warnings)
    return page


def _known(names: Iterable[str]) -> list[str]:
    return [choice("measure", name, NAMES) for name in names]


def _read_limits(limits: Mapping[str, float] | None) -> dict[str, float]:
    if limits is None:
        return {}
    if not isinstance(limits, Mapping):
        raise InputError(
            f"limits must map measures to values, as in {{'auc': 0.7}}; got {limits!r}."
        )
    return {name: finite_number(f"limits[{name!r}]", limits[name]) for name in _known(limits)}
