"""The public `report`, which runs the analyses and puts their sections in order."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from numpy.typing import ArrayLike

from ..._common.checks import Seed, choice
from ..._common.notes import Note
from ..._common.workers import computing
from ..._inputs.gathering import Model
from ..._measures.catalogue import default_measures, read_measures
from ...exceptions import EstimationError
from ..bounds import Bounding, Bounds
from ..fit.findings import INTERVALS
from ..fit.fitting import Fitting
from ..fit.requests import AUGMENTED, DEFAULT_N_BOOT, Request
from ..fit.results import TiltRiskResults
from ..subgroups import fit_groups
from ..table_one import table_one
from . import prose, sections
from .page import Report, Section


def report(
    self: Model,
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
    request = Request.read(locals())
    with computing(progress):
        choice("method", method, INTERVALS)
        sets, study = self._sets, self._sets[0].study
        names = read_measures(measures, default_measures(study, threshold))
        short = replace(request, tilts=replace(request.tilts, brief=True))
        table = list(Fitting(sets, names, short).run().values())
        main, first = table[0], TiltRiskResults(table[0])
        alone = replace(request, threshold=main.fit.threshold)
        [curve] = Fitting(sets, [main.fit.measure], alone).run().values()
        findings = prose.findings_in_words(table, curve, method)
        notes = [note for each in (*table, curve) for note in each.notes]
        absent = [note for f in table for note in f.without_interval(f.limits(0.05, method))]
        notes += [replace(note, is_warning=True) for note in absent]
        seed = request.method.seed
        body = [
            sections.flow(main, sets[0].records),
            sections.characteristics(
                table_one(self, estimator=estimator, trim=trim, n_folds=n_folds, rng=seed)
            ),
            sections.validation(table, method),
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
            centre: dict[str, Any] = {main.fit.index: main.estimates.grid[main.centre]}
            at_centre = replace(request, tilts=replace(request.tilts, **centre), threshold=None)
            try:
                bounding = Bounding(sets, "auc", at_centre)
                bounds = Bounds(bounding, spread)
            except EstimationError as error:
                body.append(
                    Section("Bounds on the AUC", notes=[f"These could not be computed. {error}"])
                )
            else:
                body.append(sections.bounded(bounds, bounding.plain, method))
                findings.append(prose.bounds_in_words(bounds, method))
                notes, spreads = notes + bounding.notes, list(bounds.lower.index)
        groups = None if by is None else fit_groups(self, names, short, by)
        if groups is not None:
            body.append(sections.subgroups(groups, table, method))
            notes += [note for each in groups.groups.values() for f in each for note in f.notes]
        methods = prose.methods_paragraph(
            table, curve, method, spreads, groups.by if groups else None
        )
        body += [sections.overlap(first), Section("Methods", [methods]), sections.software(main)]
        return Report(str(title), main.model.formula, findings, _warnings(notes), methods, body)


def _warnings(notes: list[Note]) -> list[Note]:
    """Return each warning once, whatever its values of eta, with poor overlap first."""
    found: dict[str, Note] = {}
    for note in (note for note in notes if note.is_warning):
        found.setdefault(note.text.partition(" at eta = ")[0], note)
    return sorted(found.values(), key=lambda note: note.kind != "overlap")
