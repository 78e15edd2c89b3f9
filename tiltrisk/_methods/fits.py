"""Fitting one measure, or a table of them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from .._common.checks import choice, seed_from
from .._common.workers import computing
from .._estimation.catalogue import default_measures
from .._output.results import TiltRiskResults
from .._output.subgroups import SubgroupResults, SubgroupTables
from .._output.validation import ValidationTable
from .._results.findings import INTERVALS, Findings
from .._steps.fitting import Fitting
from .._steps.grouping import read_grouping
from .._steps.requests import AUGMENTED, DEFAULT_N_BOOT, Errors, Method, Tilts
from ..exceptions import InputError
from .base import ModelBase, Seed, caller_names


class Fits(ModelBase):
    """`fit` and `validation_table`."""

    def fit(
        self,
        eta: ArrayLike | None = None,
        *,
        prevalence: ArrayLike | None = None,
        mean: ArrayLike | None = None,
        anchor_se: float = 0,
        eta_slope: float = 0,
        estimator: str = AUGMENTED,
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
    ) -> Any:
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
        estimator : {"augmented", "targeted", "conditional-loss", "weighting", "gmm"}
            By default "augmented"; with a `TargetSummary`, "gmm", which is then the only one.
            "targeted" keeps every measure of a binary outcome in range. Only "gmm" is doubly robust
            at every eta.
        measure : str, default "risk"
            The expected loss; or, for a binary or censored outcome, "brier", "scaled_brier", "auc",
            "observed_expected", "calibration_intercept", "calibration_slope", "sensitivity",
            "specificity", "ppv", "npv" or "net_benefit".
        threshold : float, optional
            For the last five measures: the predicted risk from which a person counts as positive.
        by : str or array_like, optional
            A column or an expression, for results in each of its levels. The working models and any
            anchor are everyone's, so it should be among the covariates.
        cov_type : {"sandwich", "bootstrap", "jackknife"}, default "sandwich"
            The errors behind ``bse`` and the intervals. The sandwich is reported beside the others.
        n_boot : int, default 1000
            The number of bootstrap replicates.
        bias_correction : bool, default False
            Subtract the bias that the bootstrap or the jackknife finds. Use it with the jackknife
            when there are few events for each parameter.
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
            By default a bar appears after two seconds in a terminal or a notebook.

        Returns
        -------
        TiltRiskResults
            Or, with ``by``, `SubgroupResults`.
        """
        tilts = Tilts(eta=eta, prevalence=prevalence, mean=mean, anchor_se=anchor_se)
        method = Method(
            estimator=estimator,
            n_folds=n_folds,
            seed=seed_from(rng),
            trim=trim,
            eta_slope=eta_slope,
        )
        errors = Errors(
            cov_type=cov_type, n_boot=n_boot, bias_correction=bias_correction, n_jobs=n_jobs
        )
        with computing(progress):
            fitting = Fitting(self._sets, [measure], threshold, tilts, method, errors)
            if by is None:
                return next(iter(fitting.run().values()))
            name, groups, whole, notes = self._by_group(fitting, by)
        return SubgroupResults(
            name, {key: each[measure] for key, each in groups.items()}, whole, notes
        )

    def validation_table(
        self,
        eta: ArrayLike | None = None,
        *,
        prevalence: ArrayLike | None = None,
        mean: ArrayLike | None = None,
        anchor_se: float = 0,
        eta_slope: float = 0,
        estimator: str = AUGMENTED,
        measures: Sequence[str] | None = None,
        method: str = "wald",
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
    ) -> Any:
        """Estimate the main measures, in the source and at a few values of eta, in one fit.

        Parameters
        ----------
        eta : float or sequence of float, optional
            By default, 0 and the ends of the default grid.
        measures : sequence of str, optional
            By default all that suit the outcome, with those that need a ``threshold`` if it is
            given.
        method : str, default "wald"
            The table's kind of interval; see `TiltRiskResults.conf_int`.
        prevalence, mean, anchor_se, eta_slope, estimator, threshold, by, cov_type, n_boot
            As in `fit`.
        bias_correction, trim, n_folds, rng, n_jobs, progress
            As in `fit`.

        Returns
        -------
        ValidationTable
            Or, with ``by``, `SubgroupTables`.
        """
        choice("method", method, INTERVALS)
        tilts = Tilts(eta=eta, prevalence=prevalence, mean=mean, anchor_se=anchor_se, brief=True)
        chosen = Method(
            estimator=estimator,
            n_folds=n_folds,
            seed=seed_from(rng),
            trim=trim,
            eta_slope=eta_slope,
        )
        errors = Errors(
            cov_type=cov_type, n_boot=n_boot, bias_correction=bias_correction, n_jobs=n_jobs
        )
        if measures is None:
            measures = default_measures(self._study, threshold)
        names = [measures] if isinstance(measures, str) else list(measures)
        if not names:
            raise InputError("measures is empty. Name at least one, or leave it out.")
        with computing(progress):
            fitting = Fitting(self._sets, names, threshold, tilts, chosen, errors)
            if by is None:
                return ValidationTable(
                    {item.measure: r for item, r in fitting.run().items()}, method
                )
            name, groups, whole, notes = self._by_group(fitting, by)
        tables = {key: ValidationTable(each, method) for key, each in groups.items()}
        return SubgroupTables(name, tables, whole, notes)

    def _by_group(
        self, fitting: Fitting, by: Any
    ) -> tuple[str, dict[Any, dict[str, TiltRiskResults]], Findings, list[str]]:
        """Return the grouping's name, each level's results, everyone's facts and all the notes."""
        grouping = read_grouping("by", by, self._sets, caller_names(), fitting.notes)
        groups: dict[Any, dict[str, TiltRiskResults]] = {}
        notes: list[str] = []
        for item, results in fitting.run(grouping).items():
            groups.setdefault(grouping.levels[str(item.group)], {})[item.measure] = results
            notes += results.notes
        first = next(iter(next(iter(groups.values())).values()))._findings
        whole = replace(first, model=self._study.facts, fit=replace(first.fit, group=None))
        return grouping.name, groups, whole, notes
