"""The model. Each of its methods is at home in ``_analyses``."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from numpy.typing import ArrayLike

from ._analyses.bounds import bounds
from ._analyses.contour import plot_contour
from ._analyses.omitted_covariates import benchmark_eta, eta_for
from ._analyses.rivals import compare
from ._analyses.table_one import table_one
from ._analyses.validation import validation_table
from ._common.checks import Seed, seed_from, show
from ._common.workers import computing
from ._evidence.learning import learn_eta
from ._evidence.new_study import new_study
from ._evidence.published_validations import benchmark_studies
from ._evidence.site_tilts import benchmark_sites
from ._fit.call import fit
from ._forecast.backtest import backtest
from ._forecast.forecasting import forecast
from ._forecast.recalibration import recalibrate
from ._forecast.sample_size import sample_size
from ._formula.expressions import caller_names
from ._formula.tokens import split_formula
from ._inputs.array_input import frame_and_formula
from ._inputs.data_sets import Model, gather, study_of
from ._inputs.options import (
    DEFAULT_N_IMPUTATIONS,
    Gaps,
    Modelling,
    Options,
    Samples,
    Scoring,
    Training,
    outcome_alone,
    read_labels,
)
from ._inputs.predicting import predict
from ._inputs.target_summary import TargetSummary
from ._monitoring.monitor import monitor
from ._report.compose import report
from .exceptions import InputError

__all__ = ["TiltRisk"]


class TiltRisk(Model):
    """A prediction's performance in a target population, under an exponential tilt.

    Most users build it with `from_formula` or, without the source's rows, `from_prediction`. This
    constructor takes arrays.

    Parameters
    ----------
    endog : array_like
        The outcome, for every row. It may be NaN in the target, where it is ignored. Two columns
        are a time and a status.
    exog : array_like or DataFrame
        The covariates. An intercept is added if there is none. The columns of an array are named
        ``x1``, ``x2`` and so on.
    source : array_like
        1 or True in the source, and 0 or False in the target.
    prediction, loss, design, tilt, outcome_model, selection_model, instruments
        As in `from_formula`. Names and right-hand sides refer to the columns of ``exog``.
    horizon, censoring_model, eta_offset, weights, strata, cluster, id, event, subset
        As in `from_formula`.
    missing, n_imputations, auxiliary, engine, train_size, cv, rng, n_jobs, progress
        As in `from_formula`.

    Notes
    -----
    The outcome's density in the target is taken to be proportional to ``exp(eta * q(y))`` times
    its density in the source, at equal covariates (Steingrimsson, Robertson, Voter and Dahabreh,
    Biometrics 2024;80(4):ujae129). The code follows their preprint, arXiv:2306.08084.

    The limits of size are:

    - 1,000 design columns beside the intercept, and 2,000,000,000 rows times columns;
    - for a factor, one level for every four rows, or 10 if that is more;
    - 2,000 values of eta, 100,000 bootstrap replicates, and 20,000,000 of the two multiplied;
    - 1,000 imputations, sites or entries of a target's table;
    - 50 subgroups, or 100 in a forecast, and 10,000 rows of a registry's table;
    - an eta of 100 / (q(1) - q(0)) for a binary outcome, else 100 / sd(q(Y)), and half of that for
      an offset or a spread.

    Examples
    --------
    >>> import tiltrisk
    >>> data = tiltrisk.datasets.load_nhefs()
    >>> exog = data[["age", "sex", "wt71", "smokeyrs"]]
    >>> model = tiltrisk.TiltRisk(data["sbp"], exog, data["s"], data["predicted"])
    >>> model.fit([-0.02, 0, 0.02]).params.round(1).tolist()
    [216.9, 255.2, 349.8]
    """

    fit = fit
    predict = predict
    validation_table = validation_table
    eta_for = eta_for
    benchmark_eta = benchmark_eta
    benchmark_sites = benchmark_sites
    benchmark_studies = benchmark_studies
    new_study = new_study
    forecast = forecast
    backtest = backtest
    learn_eta = learn_eta
    recalibrate = recalibrate
    sample_size = sample_size
    compare = compare
    bounds = bounds
    plot_contour = plot_contour
    table_one = table_one
    report = report
    monitor = monitor

    def __init__(
        self,
        endog: ArrayLike,
        exog: Any,
        source: ArrayLike,
        prediction: Any = None,
        *,
        loss: str | Callable | None = None,
        design: str = "non-nested",
        tilt: str | Callable = "identity",
        outcome_model: Any = None,
        selection_model: Any = None,
        instruments: str | None = None,
        horizon: float | None = None,
        censoring_model: str | None = None,
        eta_offset: str | ArrayLike | None = None,
        weights: str | ArrayLike | None = None,
        strata: str | ArrayLike | None = None,
        cluster: str | ArrayLike | None = None,
        id: str | ArrayLike | None = None,
        event: Any = None,
        subset: str | ArrayLike | None = None,
        missing: str = "drop",
        n_imputations: int = DEFAULT_N_IMPUTATIONS,
        auxiliary: Sequence[str] | None = None,
        engine: str = "patsy",
        train_size: float = 0.5,
        cv: int | None = None,
        rng: Seed = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> None:
        prediction, training = Training.read(prediction, train_size, cv)
        frame, formula, names = frame_and_formula(endog, exog, source, id)
        options = Options(
            formula=formula,
            scoring=Scoring(
                prediction=prediction,
                event=event,
                horizon=horizon,
                loss=loss,
                tilt=tilt,
                eta_offset=eta_offset,
            ),
            training=training,
            modelling=Modelling(
                outcome_model=outcome_model,
                selection_model=selection_model,
                instruments=instruments,
                censoring_model=censoring_model,
                engine=engine,
            ),
            samples=Samples(
                design=design, weights=weights, strata=strata, cluster=cluster, id=id, subset=subset
            ),
            gaps=Gaps(
                missing=missing, n_imputations=n_imputations, auxiliary=auxiliary, n_jobs=n_jobs
            ),
            seed=seed_from(rng),
            exog=names,
        )
        with computing(progress):
            super().__init__(*gather(options, caller_names(), frame))

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        target: Any = None,
        imputation: str | None = None,
        prediction: Any = None,
        loss: str | Callable | None = None,
        design: str = "non-nested",
        tilt: str | Callable = "identity",
        outcome_model: Any = None,
        selection_model: Any = None,
        instruments: str | None = None,
        horizon: float | None = None,
        censoring_model: str | None = None,
        eta_offset: str | ArrayLike | None = None,
        weights: str | ArrayLike | None = None,
        strata: str | ArrayLike | None = None,
        cluster: str | ArrayLike | None = None,
        id: str | ArrayLike | None = None,
        event: Any = None,
        subset: str | ArrayLike | None = None,
        missing: str = "drop",
        n_imputations: int = DEFAULT_N_IMPUTATIONS,
        auxiliary: Sequence[str] | None = None,
        engine: str = "patsy",
        train_size: float = 0.5,
        cv: int | None = None,
        rng: Seed = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
        labels: Mapping[str, str] | None = None,
        eval_env: int | Mapping[str, Any] = 0,
    ) -> TiltRisk:
        """Build a model from a formula and a data frame.

        Parameters
        ----------
        formula : str
            ``outcome ~ covariates | indicator``, in R's or patsy's spelling. The indicator is a
            column or a condition that is 1 or True in the source. The covariates must include the
            prediction's inputs. The outcome may be ``Surv(time, status)``. Formulas are evaluated
            as Python, so use only ones you trust.
        data : DataFrame or list of DataFrame
            Both samples, in a pandas or polars frame; or a list of completed frames, from multiple
            imputation. It is never changed.
        target : DataFrame or TargetSummary, optional
            The target's rows, or its Table 1. ``data`` is then the source, and the formula has no
            bar. Options that are arrays cover the source's rows and then the target's.
        imputation : str, optional
            The column that numbers the completed sets of a long frame, such as ``".imp"`` from R's
            mice or ``"_mi_m"`` from Stata. Set 0, the original, is left out.
        prediction : str, array_like, fitted model or callable, optional
            A column, an equation in the formula's language, the values, a fitted model, or a
            function of the data frame. Models may be from statsmodels or scikit-learn, and with
            ``Surv`` from lifelines or scikit-survival. By default a GLM with the formula's
            covariates is built in the source, by ``train_size`` or ``cv``. So is an unfitted
            scikit-learn estimator, on the formula's design.
        loss : {"brier", "squared", "absolute", "log", "poisson"} or callable, optional
            Or ``f(y, prediction)``, element by element. By default the Brier loss for a binary
            outcome, and else the squared loss. "poisson" is the Poisson deviance.
        design : {"non-nested", "nested"}, default "non-nested"
            Whether the target population is the rows without outcomes, or a cohort of all rows.
        tilt : {"identity", "log", "log1p"} or callable, default "identity"
            The increasing function q of the outcome that eta multiplies.
        outcome_model, selection_model : str or scikit-learn estimator, optional
            Another right-hand side for that working model, or a learner to cross-fit on the
            formula's design. ``s(age)`` is a penalised smooth.
        instruments : str, optional
            A right-hand side that adds moments to the selection design, for ``estimator="gmm"``.
        horizon : float, optional
            With ``Surv``: the time by which the prediction gives the risk, in the units of the
            times.
        censoring_model : str, optional
            A right-hand side for a Cox model of the censoring. By default it is Kaplan-Meier's.
        eta_offset : str or array_like, optional
            A column or an expression that is added to each person's eta.
        weights, strata, cluster : str or array_like, optional
            The survey design. A column that is blank throughout one sample gives that sample no
            such design. Cluster ids are read within strata.
        id : str or array_like, optional
            What identifies a person. It changes no estimate of a fit. It finds people who have
            several rows or are in both samples, and lets `learn_eta` count each outcome once.
        event : optional
            The outcome's label that counts as 1. Not needed for 0/1, True/False or Yes/No. With
            ``Surv`` and several causes, the cause of interest.
        subset : str or array_like, optional
            The rows to analyse: a condition, True or False for each row, or index labels. In a
            survey this is a domain analysis.
        missing : {"drop", "raise", "impute"}, default "drop"
            Drop rows with missing values, with a warning that counts them; refuse them; or impute
            the covariates by chained equations, and pool the results. Outcomes are never imputed.
        n_imputations : int, default 20
            The number of completed data sets.
        auxiliary : sequence of str, optional
            Further columns that help the imputation.
        engine : {"patsy", "formulaic"}, default "patsy"
            The library that codes the design. The estimates are the same.
        train_size : float, default 0.5
            The random share of the source that fits the prediction. The rest evaluates it.
        cv : int, optional
            Cross-validate the prediction in so many folds, in place of that split; 10 is usual.
            The estimates then stand for the model that is fitted to the whole source, which
            `predict` gives. The conditional-loss estimator and forecasts are refused.
        rng : int or numpy.random.Generator, default 0
            The seed of that split or those folds, and of the imputations.
        n_jobs, progress
            As in `fit`, for the imputations.
        labels : mapping of str to str, optional
            Words for a reader, in summaries, figures and the report: by column, and under the keys
            "outcome", "prediction", "source", "target" and "time" (its unit).
        eval_env : int or mapping, default 0
            Where the formula finds names that are not columns: that many calls above the caller,
            or in this mapping.

        Returns
        -------
        TiltRisk

        See Also
        --------
        from_prediction : A model of your own patients, without a source.
        fit : The estimates at each eta.

        Notes
        -----
        A learner, or a splitter inside it, whose ``random_state`` is unset gets one from the fit's
        ``rng``. Folds stay fixed in every replicate, so all copies of a row share a fold.

        Weights must reach every model inside a pipeline, search, stack or vote, by
        ``sample_weight`` or by metadata routing. Otherwise the learner gets repeated rows where the
        weights are whole numbers, with the copies kept in one of its own folds. Where that cannot
        be done it is refused.

        A learner's outcome probability of 0 or 1 is used as it is. A selection probability of 0 in
        the source is refused, unless the fit has ``trim``. For an outcome that is not binary, the
        regressor is fitted at each eta to the loss, and to q(Y), whose tilted mean is integrated
        over eta to give log c.

        References
        ----------
        Steingrimsson, Robertson and Dahabreh. Sensitivity analysis for studies transporting
        prediction models. arXiv:2306.08084, sections 2 to 4.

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
        prediction, training = Training.read(prediction, train_size, cv)
        options = Options(
            formula=split_formula(formula, has_target=target is not None),
            scoring=Scoring(
                prediction=prediction,
                event=event,
                horizon=horizon,
                loss=loss,
                tilt=tilt,
                eta_offset=eta_offset,
            ),
            training=training,
            modelling=Modelling(
                outcome_model=outcome_model,
                selection_model=selection_model,
                instruments=instruments,
                censoring_model=censoring_model,
                engine=engine,
            ),
            samples=Samples(
                design=design,
                weights=weights,
                strata=strata,
                cluster=cluster,
                id=id,
                subset=subset,
                set_number=imputation,
            ),
            gaps=Gaps(
                missing=missing, n_imputations=n_imputations, auxiliary=auxiliary, n_jobs=n_jobs
            ),
            seed=seed_from(rng),
            summary=target if isinstance(target, TargetSummary) else None,
            labels=read_labels(labels),
        )
        model = cls.__new__(cls)
        with computing(progress):
            Model.__init__(model, *gather(options, caller_names(eval_env), data, target))
        return model

    @classmethod
    def from_prediction(
        cls,
        prediction: Any,
        data: Any,
        *,
        outcome: str | None = None,
        horizon: float | None = None,
        event: Any = None,
        weights: str | ArrayLike | None = None,
        strata: str | ArrayLike | None = None,
        cluster: str | ArrayLike | None = None,
        id: str | ArrayLike | None = None,
        subset: str | ArrayLike | None = None,
        missing: str = "drop",
        imputation: str | None = None,
        n_imputations: int = DEFAULT_N_IMPUTATIONS,
        auxiliary: Sequence[str] | None = None,
        rng: Seed = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
        labels: Mapping[str, str] | None = None,
        eval_env: int | Mapping[str, Any] = 0,
    ) -> TiltRisk:
        """Build a model from a published prediction and your own patients, with no source.

        The prediction h is itself the outcome model, so a person's risk is expit(logit h + eta +
        eta_slope (logit h - m)), where m is the mean of logit h. **eta = 0 therefore means that
        the prediction is right**: O/E and the calibration slope are then 1 by assumption, and not
        by evidence. `forecast` says what to expect once that is doubted.

        `compare` is refused, since the prediction would win by assumption, and so is whatever
        needs a source's rows.

        Parameters
        ----------
        prediction : str, array_like, fitted model or callable
            As in `from_formula`. It must give probabilities.
        data : DataFrame or list of DataFrame
            The patients, or completed data sets of them. It is never changed.
        outcome : str, optional
            A column, a condition or ``Surv(time, status)``, for `learn_eta` and `monitor`. It may
            be blank in any row.
        horizon : float, optional
            The time by which the prediction gives the risk. A survival model needs it, and so does
            ``Surv``.
        event, weights, strata, cluster, id, subset, missing, imputation, n_imputations, auxiliary
            As in `from_formula`.
        rng, n_jobs, progress, labels, eval_env
            As in `from_formula`.

        Returns
        -------
        TiltRisk

        See Also
        --------
        from_formula : A model with a source's rows.
        learn_eta : The tilt from a prevalence or a pilot.

        Examples
        --------
        >>> import tiltrisk
        >>> patients = tiltrisk.datasets.load_stays().query("s == 0")
        >>> model = tiltrisk.TiltRisk.from_prediction("risk", patients)
        >>> model.forecast().summary_frame().loc["auc", ["lower", "upper"]].round(2).tolist()
        [0.57, 0.89]
        """
        if prediction is None or (hasattr(prediction, "columns") and isinstance(data, str)):
            raise InputError("from_prediction takes a prediction first, and then the patients.")
        if outcome is not None and (not isinstance(outcome, str) or "~" in outcome):
            raise InputError(
                "outcome must be a column's name, a condition or 'Surv(time, status)', with no "
                f"covariates; got {show([outcome])}."
            )
        options = Options(
            formula=outcome_alone(outcome, data),
            scoring=Scoring(prediction=prediction, event=event, horizon=horizon),
            modelling=Modelling(),
            samples=Samples(
                weights=weights,
                strata=strata,
                cluster=cluster,
                id=id,
                subset=subset,
                set_number=imputation,
            ),
            gaps=Gaps(
                missing=missing, n_imputations=n_imputations, auxiliary=auxiliary, n_jobs=n_jobs
            ),
            seed=seed_from(rng),
            has_source=False,
            labels=read_labels(labels),
        )
        model = cls.__new__(cls)
        with computing(progress):
            Model.__init__(model, *gather(options, caller_names(eval_env), data))
        return model

    @property
    def formula(self) -> str:
        """str: the formula. For a model from `from_prediction` it is the outcome alone."""
        return study_of(self).facts.formula

    @property
    def nobs(self) -> int:
        """int: the number of analysed rows in both samples, without any spent on training."""
        return study_of(self).facts.n_rows

    @property
    def endog_names(self) -> str:
        """str: the name of the outcome."""
        return study_of(self).facts.outcome

    @property
    def exog_names(self) -> list[str]:
        """List of str: the columns of the outcome model's design, less any that are aliased."""
        study = study_of(self)
        return study.outcome_model.design.names if study.facts.has_source else []

    def __repr__(self) -> str:
        facts = study_of(self).facts
        if not facts.has_source:
            return f"<TiltRisk: the prediction {facts.prediction}, in {facts.n_target:,} rows>"
        return (
            f"<TiltRisk: {facts.formula}; {facts.design}, {facts.n_source:,} source and "
            f"{facts.n_target:,} target rows{' in a table' if facts.table else ''}>"
        )
