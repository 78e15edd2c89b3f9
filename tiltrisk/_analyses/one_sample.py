"""The ordinary validation of one sample that has outcomes."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, overload

from numpy.typing import ArrayLike

from .._common.checks import Seed, choice, seed_from
from .._common.workers import computing
from .._fit.findings import INTERVALS
from .._fit.requests import DEFAULT_N_BOOT, Errors, Method, Request, Tilts
from .._formula.expressions import caller_names
from .._inputs.data_sets import Model, gather
from .._inputs.options import (
    DEFAULT_N_IMPUTATIONS,
    Gaps,
    Modelling,
    Options,
    Samples,
    Scoring,
    outcome_alone,
    read_labels,
)
from ..exceptions import InputError
from .validation import SubgroupTables, ValidationTable, table_of


@overload
def validate(outcome: str, data: Any, *, by: None = None, **options: Any) -> ValidationTable: ...
@overload
def validate(outcome: str, data: Any, *, by: ArrayLike, **options: Any) -> SubgroupTables: ...
def validate(  # type: ignore[misc]
    outcome: str,
    data: Any,
    *,
    prediction: Any,
    loss: str | Callable | None = None,
    event: Any = None,
    horizon: float | None = None,
    censoring_model: str | None = None,
    weights: str | ArrayLike | None = None,
    strata: str | ArrayLike | None = None,
    cluster: str | ArrayLike | None = None,
    id: str | ArrayLike | None = None,
    subset: str | ArrayLike | None = None,
    missing: str = "drop",
    imputation: str | None = None,
    n_imputations: int = DEFAULT_N_IMPUTATIONS,
    auxiliary: Sequence[str] | None = None,
    measures: Sequence[str] | None = None,
    method: str = "wald",
    threshold: float | None = None,
    by: str | ArrayLike | None = None,
    cov_type: str = "auto",
    n_boot: int = DEFAULT_N_BOOT,
    rng: Seed = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
    labels: Mapping[str, str] | None = None,
) -> ValidationTable | SubgroupTables:
    """Validate a prediction in one sample that has outcomes. Nothing is transported.

    Parameters
    ----------
    outcome : str
        A column, a condition, or ``Surv(time, status)``.
    data : DataFrame
        The sample.
    prediction, loss, event, horizon, censoring_model, weights, strata, cluster, subset, missing
        As in `TiltRisk.from_formula`.
    id, imputation, n_imputations, auxiliary, labels
        Likewise.
    measures, method, threshold, by, cov_type, n_boot, rng, n_jobs, progress
        As in `TiltRisk.validation_table`.

    Returns
    -------
    ValidationTable
        With the source's column alone, and the curves. Or, with ``by``, `SubgroupTables`.

    See Also
    --------
    TiltRisk.validation_table : The same measures, transported to a target.

    References
    ----------
    Steyerberg and others. Assessing the performance of prediction models. Epidemiology
    2010;21:128-138.

    Examples
    --------
    >>> import tiltrisk
    >>> hospital = tiltrisk.datasets.load_stays().query("s == 0")
    >>> table = tiltrisk.validate("long_stay_true", hospital, prediction="risk")
    >>> round(table.results["auc"].source_estimate, 3)
    0.858
    """
    if not isinstance(outcome, str) or "~" in outcome or prediction is None:
        raise InputError(
            "validate takes the outcome alone, such as 'y' or 'Surv(time, status)', and a "
            "prediction."
        )
    seed = seed_from(rng)
    options = Options(
        formula=outcome_alone(outcome, data),
        scoring=Scoring(prediction=prediction, event=event, horizon=horizon, loss=loss),
        modelling=Modelling(censoring_model=censoring_model),
        samples=Samples(
            weights=weights,
            strata=strata,
            cluster=cluster,
            id=id,
            subset=subset,
            set_number=imputation,
        ),
        gaps=Gaps(missing=missing, n_imputations=n_imputations, auxiliary=auxiliary, n_jobs=n_jobs),
        seed=seed,
        labels=read_labels(labels),
    )
    errors = Errors(cov_type=cov_type, n_boot=n_boot, n_jobs=n_jobs)
    request = Request(Tilts(eta=0), Method(seed=seed), errors, threshold)
    choice("method", method, INTERVALS)
    with computing(progress):
        sample = Model(*gather(options, caller_names(), data))
        return table_of(sample, request, measures, method, by)
