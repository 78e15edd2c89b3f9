"""The model: it takes the options, and calls the layers below it in order."""

import sys
from collections import ChainMap
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ._common.arrays import Floats
from ._common.checks import number_list, seed_from, whole_number
from ._common.workers import computing
from ._data.table import Table
from ._estimation import anchoring
from ._estimation.benchmarks import benchmark
from ._estimation.catalogue import default_measures
from ._formula.expressions import Scope
from ._formula.tokens import split_formula
from ._output.results import TiltRiskResults
from ._output.validation import ValidationTable
from ._steps.array_input import frame_and_formula
from ._steps.fitting import fit_measures
from ._steps.preparing import prepare_study
from ._steps.requests import DEFAULT_N_BOOT, Errors, Method, Tilts
from .exceptions import InputError

__all__ = ["TiltRisk"]

_Seed = int | np.random.Generator | None
_Loss = str | Callable[[Floats, Floats], ArrayLike] | None
_Tilt = str | Callable[[Floats], ArrayLike]


def _caller_names(eval_env: int | Mapping[str, Any]) -> Mapping[str, Any]:
    """Return the variables of the code that called a constructor."""
    if isinstance(eval_env, Mapping):
        return eval_env
    frame = sys._getframe(2)
    for _ in range(whole_number("eval_env", eval_env, 0, 1_000)):
        frame = frame.f_back or frame
    return ChainMap(dict(frame.f_locals), frame.f_globals)


class TiltRisk:
    """A prediction's performance in a target population, under an exponential tilt.

    Most users build it with `from_formula`. This constructor takes arrays.

    Parameters
    ----------
    endog : array_like
        The outcome, for every row. It may be NaN in the target, where it is ignored.
    exog : array_like or DataFrame
        The covariates. An intercept is added if there is none. The columns of an array are named
        ``x1``, ``x2`` and so on.
    source : array_like
        1 or True in the source, and 0 or False in the target.
    prediction, loss, design, tilt, outcome_model, selection_model, instruments
        As in `from_formula`. Names and right-hand sides refer to the columns of ``exog``.
    weights, strata, cluster, event, subset, missing, engine, train_size, rng
        As in `from_formula`.

    Notes
    -----
    The outcome's density in the target is taken to be proportional to ``exp(eta * q(y))`` times
    its density in the source, at equal covariates (Steingrimsson, Robertson and Dahabreh,
    "Sensitivity analysis for studies transporting prediction models", arXiv:2306.08084).

    Examples
    --------
    >>> import tiltrisk
    >>> data = tiltrisk.datasets.load_nhefs()
    >>> exog = data[["age", "sex", "wt71", "smokeyrs"]]
    >>> model = tiltrisk.TiltRisk(data["sbp"], exog, data["s"], data["predicted"])
    >>> model.fit([-0.02, 0, 0.02]).params.round(1).tolist()
    [216.9, 255.2, 349.8]
    """

    def __init__(
        self,
        endog: ArrayLike,
        exog: Any,
        source: ArrayLike,
        prediction: Any = None,
        *,
        loss: _Loss = None,
        design: str = "non-nested",
        tilt: _Tilt = "identity",
        outcome_model: Any = None,
        selection_model: Any = None,
        instruments: str | None = None,
        weights: str | ArrayLike | None = None,
        strata: str | ArrayLike | None = None,
        cluster: str | ArrayLike | None = None,
        event: Any = None,
        subset: str | ArrayLike | None = None,
        missing: str = "drop",
        engine: str = "patsy",
        train_size: float = 0.5,
        rng: _Seed = 0,
    ) -> None:
        frame, formula, names = frame_and_formula(endog, exog, source)
        scope = Scope(Table(frame), _caller_names(0))
        with computing(progress=None):
            self._study = prepare_study(
                formula,
                scope,
                exog=names,
                prediction=prediction,
                loss=loss,
                design=design,
                tilt=tilt,
                outcome_model=outcome_model,
                selection_model=selection_model,
                instruments=instruments,
                weights=weights,
                strata=strata,
                cluster=cluster,
                event=event,
                subset=subset,
                missing=missing,
                engine=engine,
                train_size=train_size,
                seed=seed_from(rng),
            )

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        prediction: Any = None,
        loss: _Loss = None,
        design: str = "non-nested",
        tilt: _Tilt = "identity",
        outcome_model: Any = None,
        selection_model: Any = None,
        instruments: str | None = None,
        weights: str | ArrayLike | None = None,
        strata: str | ArrayLike | None = None,
        cluster: str | ArrayLike | None = None,
        event: Any = None,
        subset: str | ArrayLike | None = None,
        missing: str = "drop",
        engine: str = "patsy",
        train_size: float = 0.5,
        rng: _Seed = 0,
        eval_env: int | Mapping[str, Any] = 0,
    ) -> "TiltRisk":
        """Build a model from a formula and a data frame.

        Parameters
        ----------
        formula : str
            ``outcome ~ covariates | indicator``, in R's or patsy's spelling. The indicator is a
            column or a condition that is 1 or True in the source. The covariates must include the
            prediction's inputs. Formulas are evaluated as Python, so use only ones you trust.
        data : DataFrame
            Both samples, in a pandas or polars frame; see `stack_samples`. It is never changed.
        prediction : str, array_like, fitted model or callable, optional
            A column, its values, a fitted statsmodels or scikit-learn model, or a function of the
            data frame. By default a GLM with the formula's covariates is fitted to a random
            ``train_size`` of the source, and evaluated on the rest.
        loss : {"brier", "squared", "absolute", "log"} or callable, optional
            Or ``f(y, prediction)``, element by element. By default the Brier loss for a binary
            outcome, and else the squared loss.
        design : {"non-nested", "nested"}, default "non-nested"
            Whether the target population is the rows without outcomes, or a cohort of all rows.
        tilt : {"identity", "log", "log1p"} or callable, default "identity"
            The increasing function q of the outcome that eta multiplies.
        outcome_model, selection_model : str or scikit-learn estimator, optional
            Another right-hand side for that working model, or a learner to cross-fit on the
            formula's design. ``s(age)`` is a penalised smooth.
        instruments : str, optional
            A right-hand side that adds moments to the selection design, for ``estimator="gmm"``.
        weights, strata, cluster : str or array_like, optional
            The survey design. A column that is blank throughout one sample gives that sample no
            such design. Cluster ids are read within strata.
        event : optional
            The outcome's label that counts as 1. Not needed for 0/1, True/False or Yes/No.
        subset : str or array_like, optional
            The rows to analyse: a condition, True or False for each row, or index labels. In a
            survey this is a domain analysis.
        missing : {"drop", "raise"}, default "drop"
            Drop rows with missing values, with a warning that counts them, or refuse them.
        engine : {"patsy", "formulaic"}, default "patsy"
            The library that codes the design. The estimates are the same.
        train_size : float, default 0.5
            The share of the source that fits the prediction when none is given.
        rng : int or numpy.random.Generator, default 0
            The seed of that split.
        eval_env : int or mapping, default 0
            Where the formula finds names that are not columns: that many calls above the caller,
            or in this mapping.

        Returns
        -------
        TiltRisk

        Examples
        --------
        >>> import tiltrisk
        >>> model = tiltrisk.TiltRisk.from_formula(
        ...     "death ~ age + log(bili) + albumin + edema | s",
        ...     tiltrisk.datasets.load_pbc(),
        ...     prediction="risk",
        ...     design="nested",
        ... )
        >>> model.fit([-1, 0, 1]).params.round(4).tolist()
        [0.0604, 0.0679, 0.0838]
        """
        parts = split_formula(formula)
        scope = Scope(Table(data), _caller_names(eval_env))
        model = cls.__new__(cls)
        with computing(progress=None):
            model._study = prepare_study(
                parts,
                scope,
                exog=None,
                prediction=prediction,
                loss=loss,
                design=design,
                tilt=tilt,
                outcome_model=outcome_model,
                selection_model=selection_model,
                instruments=instruments,
                weights=weights,
                strata=strata,
                cluster=cluster,
                event=event,
                subset=subset,
                missing=missing,
                engine=engine,
                train_size=train_size,
                seed=seed_from(rng),
            )
        return model

    def __repr__(self) -> str:
        facts = self._study.facts
        return (
            f"<TiltRisk: {facts.formula}; {facts.design}, {facts.n_source:,} source and "
            f"{facts.n_target:,} target rows>"
        )

    def fit(
        self,
        eta: ArrayLike | None = None,
        *,
        prevalence: ArrayLike | None = None,
        mean: ArrayLike | None = None,
        anchor_se: float = 0,
        estimator: str = "augmented",
        measure: str = "risk",
        threshold: float | None = None,
        cov_type: str = "sandwich",
        n_boot: int = DEFAULT_N_BOOT,
        bias_correction: bool = False,
        trim: float | None = None,
        n_folds: int = 5,
        rng: _Seed = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> TiltRiskResults:
        """Estimate a measure of performance at each value of eta.

        Parameters
        ----------
        eta : float or sequence of float, optional
            Rounded to 12 decimals. By default, for a binary outcome, the values that put the
            prevalence between half and twice the source's; otherwise about 21 values within
            0.5 / sd(q(Y)) of 0.
        prevalence, mean : float or sequence of float, optional
            In place of ``eta``: the population's prevalence (binary outcome) or mean outcome. eta
            is solved from it, and the standard errors allow for that. They rest on the tilt model
            being right.
        anchor_se : float, default 0
            The standard error of that outside figure, taken as independent of the data.
        estimator : {"augmented", "conditional-loss", "weighting", "gmm"}, default "augmented"
            Only "gmm" is doubly robust at every eta.
        measure : str, default "risk"
            The expected loss; or, for a binary outcome, "auc", "scaled_brier",
            "observed_expected", "calibration_intercept", "calibration_slope", "sensitivity",
            "specificity", "ppv", "npv" or "net_benefit".
        threshold : float, optional
            For the last five measures: the predicted risk from which a person counts as positive.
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
            The number of joblib workers for the replicates. It does not change the results.
        progress : bool, optional
            By default a bar appears after two seconds in a terminal or a notebook.

        Returns
        -------
        TiltRiskResults
        """
        tilts = Tilts(eta=eta, prevalence=prevalence, mean=mean, anchor_se=anchor_se)
        method = Method(estimator=estimator, n_folds=n_folds, seed=seed_from(rng), trim=trim)
        errors = Errors(
            cov_type=cov_type, n_boot=n_boot, bias_correction=bias_correction, n_jobs=n_jobs
        )
        with computing(progress):
            return fit_measures(self._study, [measure], threshold, tilts, method, errors)[measure]

    def validation_table(
        self,
        eta: ArrayLike | None = None,
        *,
        prevalence: ArrayLike | None = None,
        mean: ArrayLike | None = None,
        anchor_se: float = 0,
        estimator: str = "augmented",
        measures: Sequence[str] | None = None,
        threshold: float | None = None,
        cov_type: str = "sandwich",
        n_boot: int = DEFAULT_N_BOOT,
        bias_correction: bool = False,
        trim: float | None = None,
        n_folds: int = 5,
        rng: _Seed = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> ValidationTable:
        """Estimate the main measures, in the source and at a few values of eta, in one fit.

        Parameters
        ----------
        eta : float or sequence of float, optional
            By default, 0 and the ends of the default grid.
        measures : sequence of str, optional
            By default all that suit the outcome, with those that need a ``threshold`` if it is
            given.
        prevalence, mean, anchor_se, estimator, threshold, cov_type, n_boot, bias_correction
            As in `fit`.
        trim, n_folds, rng, n_jobs, progress
            As in `fit`.

        Returns
        -------
        ValidationTable
        """
        tilts = Tilts(eta=eta, prevalence=prevalence, mean=mean, anchor_se=anchor_se, brief=True)
        method = Method(estimator=estimator, n_folds=n_folds, seed=seed_from(rng), trim=trim)
        errors = Errors(
            cov_type=cov_type, n_boot=n_boot, bias_correction=bias_correction, n_jobs=n_jobs
        )
        if measures is None:
            measures = default_measures(self._study, threshold)
        names = [measures] if isinstance(measures, str) else list(measures)
        if not names:
            raise InputError("measures is empty. Name at least one, or leave it out.")
        with computing(progress):
            return ValidationTable(
                fit_measures(self._study, names, threshold, tilts, method, errors)
            )

    def eta_for(
        self,
        *,
        prevalence: ArrayLike | None = None,
        mean: ArrayLike | None = None,
        n_folds: int = 5,
        rng: _Seed = 0,
    ) -> float | Floats:
        """Find the eta at which the population has a given prevalence or mean outcome.

        It solves the paper's equation, with the conditional-loss estimator. To carry the
        uncertainty of eta into the standard errors, give the anchor to `fit`.

        Parameters
        ----------
        prevalence, mean : float or sequence of float
            One of them: ``prevalence`` for a binary outcome, ``mean`` for any other. In a nested
            design it is the value in the whole cohort.
        n_folds, rng
            As in `fit`, for a learner.

        Returns
        -------
        float or ndarray
            A number for a number, and an array for several.

        Examples
        --------
        >>> import tiltrisk
        >>> formula = "relapse ~ age + C(stage) + histology | s"
        >>> data = tiltrisk.datasets.load_wilms()
        >>> model = tiltrisk.TiltRisk.from_formula(formula, data, prediction="risk")
        >>> round(model.eta_for(prevalence=0.18), 3)
        0.905
        """
        study = self._study
        name = anchoring.anchor_name(study, prevalence, mean)
        if name is None:
            raise InputError("eta_for needs prevalence= for a binary outcome, or else mean=.")
        value: Any = prevalence if mean is None else mean
        method = Method(estimator="conditional-loss", n_folds=n_folds, seed=seed_from(rng))
        with computing(progress=None):
            eta = anchoring.eta_for(*method.start(study), number_list(name, value))
        return float(eta[0]) if np.ndim(value) == 0 else eta

    def benchmark_eta(
        self,
        groups: Mapping[str, str | Iterable[str]] | Iterable[str] | None = None,
        *,
        estimator: str = "conditional-loss",
        n_folds: int = 5,
        rng: _Seed = 0,
    ) -> pd.DataFrame:
        """Find the eta that leaving out each covariate would amount to.

        It is the eta at which the working models without the covariate give the target the mean
        outcome that the full models give it at eta = 0. This is a yardstick and not a bound: an
        unmeasured variable can matter more than any measured one.

        Parameters
        ----------
        groups : mapping or sequence, optional
            Names for sets of data columns to leave out together, as in
            ``{"liver": ["bili", "albumin"]}``, or a list of single columns. By default, each
            column of the outcome model in turn. Every term that reads a column goes with it.
        estimator : str, default "conditional-loss"
            The estimator of the mean outcome; see `fit`.
        n_folds, rng
            As in `fit`, for a learner.

        Returns
        -------
        DataFrame
            A row for each covariate or group: ``eta``, ``odds_ratio`` (binary outcomes only), and
            the mean outcome at eta = 0 among the rows without outcomes, in ``mean_without`` and
            ``mean_with``.
        """
        study, gap = self._study, self._study.facts.tilt_gap
        models, chosen = Method(estimator=estimator, n_folds=n_folds, seed=seed_from(rng)).start(
            study
        )
        with computing(progress=None):
            found = benchmark(models, replace(chosen, includes_source=False), groups)
        index = pd.Index(list(found), name="covariate")
        frame = pd.DataFrame(list(found.values()), index, ["eta", "mean_without", "mean_with"])
        if gap is not None:
            frame.insert(1, "odds_ratio", np.exp(gap * frame["eta"]))
        return frame
