"""From a model to the tables and the report of a paper."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from .._common.checks import seed_from
from .._common.workers import computing
from .._diagnostics.overlap import balancing_weights
from .._output.report import Report, Section
from .._output.table_one import TableOne
from .._results.characteristics import characteristics
from .._steps.requests import AUGMENTED, DEFAULT_N_BOOT, Method
from .._working_models.moments import require_solution
from ..exceptions import EstimationError
from .base import Seed
from .fits import Fits
from .letting_vary import LettingVary


class Reporting(Fits, LettingVary):
    """`table_one` and `report`."""

    def table_one(
        self,
        *,
        estimator: str = AUGMENTED,
        trim: float | None = None,
        n_folds: int = 5,
        rng: Seed = 0,
    ) -> TableOne:
        """Set the covariates of the source, the weighted source and the target side by side.

        It describes the analysed rows, with their survey weights, averaged over any imputations.

        Parameters
        ----------
        estimator, trim, n_folds, rng
            As in `fit`. They decide the weights, which are those at eta = 0.

        Returns
        -------
        TableOne
            A data frame with a row for each variable and statistic: a mean and a standard
            deviation, or the proportion at each level. The columns are ``source``,
            ``weighted_source`` and ``target``; the standardised differences ``smd_before`` and
            ``smd_after`` weighting; and the counts ``missing_source`` and ``missing_target``,
            before any dropping or imputing. The first row counts the people, and gives the weighted
            source's effective size.
        """
        method, frames = (
            Method(estimator=estimator, n_folds=n_folds, seed=seed_from(rng), trim=trim),
            [],
        )
        with computing(progress=None):
            for study, records in self._sets:
                models, chosen = method.start(study)
                if chosen.odds == "gmm":
                    require_solution(models.moments)
                frames.append(characteristics(study, records, balancing_weights(models, chosen)))
        return TableOne(pd.concat(frames).groupby(level=[0, 1], sort=False).mean())

    def report(
        self,
        eta: ArrayLike | None = None,
        *,
        prevalence: ArrayLike | None = None,
        mean: ArrayLike | None = None,
        anchor_se: float = 0,
        eta_slope: float = 0,
        estimator: str = AUGMENTED,
        measures: Sequence[str] | None = None,
        method: str = "transformed",
        threshold: float | None = None,
        by: str | ArrayLike | None = None,
        spread: ArrayLike = (0.25, 0.5),
        title: str = "Performance of a prediction in a new population",
        cov_type: str = "sandwich",
        n_boot: int = DEFAULT_N_BOOT,
        bias_correction: bool = False,
        trim: float | None = None,
        n_folds: int = 5,
        rng: Seed = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> Report:
        """Run the whole analysis, and write it up as one self-contained HTML page.

        Its numbers are those of `validation_table`, `fit`, `bounds` and `table_one` with the same
        options. Sections that do not apply to the outcome or the prediction are left out.

        Parameters
        ----------
        eta, prevalence, mean
            As in `validation_table`. The sensitivity curve uses them too, or else the default grid.
        spread : float or sequence of float, default (0.25, 0.5)
            For the bounds on the AUC, which are at the eta nearest 0 or at the middle anchor.
        title : str, optional
            The page's heading.
        method : str, default "transformed"
            The kind of interval; see `TiltRiskResults.conf_int`.
        anchor_se, eta_slope, estimator, measures, threshold, by, cov_type, n_boot, bias_correction
            As in `validation_table`.
        trim, n_folds, rng, n_jobs, progress
            As in `validation_table`.

        Returns
        -------
        Report
        """
        from .._output import prose
        from .._output import report_sections as sections

        weighting: dict[str, Any] = {
            "estimator": estimator,
            "trim": trim,
            "n_folds": n_folds,
            "rng": seed_from(rng),
        }
        options: dict[str, Any] = weighting | {
            "anchor_se": anchor_se,
            "eta_slope": eta_slope,
            "cov_type": cov_type,
            "n_boot": n_boot,
        }
        options |= {"bias_correction": bias_correction, "n_jobs": n_jobs, "progress": progress}
        grid: dict[str, Any] = {"eta": eta, "prevalence": prevalence, "mean": mean}
        tabulate = partial(
            self.validation_table,
            measures=measures,
            method=method,
            threshold=threshold,
            **grid,
            **options,
        )
        table, study = tabulate(), self._study
        first = next(iter(table.results.values()))
        main = first._findings
        curve = self.fit(measure=main.fit.measure, threshold=main.fit.threshold, **grid, **options)
        findings = prose.findings_in_words(table._findings, curve._findings, method)
        notes = [note for results in (*table.results.values(), curve) for note in results.notes]
        notes += [
            f"Warning: {n}"
            for f in table._findings
            for n in f.without_interval(f.limits(0.05, method))
        ]
        body = [
            sections.flow(main, self._sets[0].records),
            sections.characteristics(self.table_one(**weighting)),
            sections.validation(table),
            sections.sensitivity(curve, method),
        ]
        drawn = {
            "Calibration": sections.calibration,
            "ROC curve": sections.roc,
            "Decision curve": sections.decision,
        }
        for name, draw in drawn.items() if study.outcome.has_masses else []:
            if study.is_probability or draw is sections.roc:
                body.append(sections.unless_refused(name, partial(draw, first)))
        spreads = []
        if study.outcome.has_masses and study.table is None:
            centre = {main.fit.index: main.estimates.grid[prose.central(main)]}
            try:
                bounds = self.bounds(spread, measure="auc", **centre, **options)
            except EstimationError as error:
                body.append(
                    Section("Bounds on the AUC", notes=[f"These could not be computed. {error}"])
                )
            else:
                body.append(sections.bounded(bounds, method))
                findings.append(prose.bounds_in_words(bounds, method))
                notes, spreads = notes + list(bounds.notes), list(bounds.lower.index)
        groups = None if by is None else tabulate(by=by)
        if groups is not None:
            body.append(sections.subgroups(groups, table))
            notes += groups.notes
        methods = prose.methods_paragraph(
            table._findings, curve._findings, method, spreads, None if groups is None else groups.by
        )
        body += [sections.overlap(first), Section("Methods", [methods]), sections.software(main)]
        return Report(str(title), main.model.formula, findings, _warnings(notes), methods, body)


def _warnings(notes: list[str]) -> list[str]:
    """Return each kind of warning once, with poor overlap first."""
    found: dict[str, str] = {}
    for note in notes:
        if note.startswith("Warning: "):
            found.setdefault(note.partition(" at eta = ")[0], note.removeprefix("Warning: "))
    return sorted(found.values(), key=lambda warning: "overlap poorly" not in warning)
