"""What published validations of a prediction say of its tilt in one's own patients."""

import numpy as np
import pandas as pd

from .._common.checks import count, show
from .._common.notes import Notes
from .._common.phrases import joined, phrase
from .._diagnostics.own_patients import review_against_studies
from .._fit.describing import IS_ASSUMED
from .._inputs.data_sets import Model, sets_of, study_of
from ..exceptions import EstimationError, InputError
from .implied_tilt import tilt_of
from .meta_analysis import Members, SiteBenchmarks
from .priors import (
    ETA_BETWEEN_PAPERS,
    NEW_STUDY_AGAINST_PREDICTION,
    SLOPE_BETWEEN_PAPERS,
    Normal,
    TauPrior,
)
from .random_effects import new_member
from .reference import Reference
from .review_rows import Paper, read_papers
from .sheet import Tabular

_LEAST_SIGMA = 1e-3


def benchmark_studies(self: Model, table: Tabular) -> SiteBenchmarks:
    """Turn published validations of the prediction into tilts, and predict a new site's.

    The model must come from `from_prediction`. Each study's log odds are taken as normal. Without a
    calibration slope, they are taken to vary as much as your own patients' do.

    Parameters
    ----------
    table : DataFrame, list of mappings, or mapping
        A row for each study, 1,000 at most. ``n`` and ``events`` are needed. ``auc`` or
        ``calibration_slope`` informs the slope, and ``observed_expected`` or ``expected`` (a count)
        informs eta. ``prevalence`` is the risk by the horizon in a censored study, and ``study``
        names it. Headers may have any case, and usual names such as ``c-statistic`` and ``O/E``.
        A percent sign, in a header or a cell, is heeded. A cell may be blank or ``NR``, or hold an
        interval after its estimate. Columns that only describe the studies are passed over.
        Subgroups beside their study's total are left out, and one study at two horizons is refused.

    Returns
    -------
    SiteBenchmarks

    See Also
    --------
    benchmark_sites : The same from the sites of a source.

    References
    ----------
    Debray and others. A guide to systematic review and meta-analysis of prediction model
    performance. BMJ 2017;356:i6460.

    Higgins, Thompson and Spiegelhalter. A re-evaluation of random-effects meta-analysis. Journal of
    the Royal Statistical Society A 2009;172:137-159.

    Examples
    --------
    >>> import tiltrisk
    >>> patients = tiltrisk.datasets.load_stays().query("s == 0")
    >>> model = tiltrisk.TiltRisk.from_prediction("risk", patients)
    >>> paper = {"n": 400, "events": 90, "auc": 0.8, "O/E": 1.2}
    >>> round(model.benchmark_studies(paper).new_site().sd, 1)
    0.9
    """
    study, notes = study_of(self), Notes()
    if study.facts.has_source:
        raise InputError(
            "A published validation measures the tilt from the prediction, and this model measures "
            "it from the source's outcomes. Use benchmark_sites(), or build a model of the "
            "target's rows with TiltRisk.from_prediction()."
        )
    papers, sigma = read_papers(table, notes), _spread_of_log_odds(self)
    tilts = pd.DataFrame(
        [tilt_of(paper, sigma) for paper in papers],
        pd.Index([paper.name for paper in papers], name="study"),
    )
    if tilts[["eta", "slope"]].isna().to_numpy().all():
        raise InputError(
            "No study gives a measure of the prediction. Add a column 'auc', 'calibration_slope', "
            "'observed_expected' or 'expected'."
        )
    _remark_on_gaps(papers, tilts, study.facts.follow_up is not None, notes)
    means = tilts["mean_prediction"].fillna(
        pd.Series([max(paper.events, 0.5) / paper.n for paper in papers], tilts.index)
    )
    review_against_studies(
        study.outcome.mean, sigma, means.to_numpy(), tilts["sigma"].dropna().to_numpy(), notes
    )

    usual = NEW_STUDY_AGAINST_PREDICTION
    new_eta = _combined(tilts[["eta", "se"]], ETA_BETWEEN_PAPERS, usual.eta)
    new_slope = _combined(tilts[["slope", "slope_se"]], SLOPE_BETWEEN_PAPERS, usual.slope)
    frame = tilts[["eta", "se", "slope", "slope_se"]].copy()
    frame.insert(0, "rows", [int(paper.n) for paper in papers])
    frame.insert(1, "events", [int(paper.events) for paper in papers])
    members, reference = _members(len(papers)), Reference.of(sets_of(self)[0])
    return SiteBenchmarks(frame, new_eta, new_slope, members, study.facts, notes, reference)


def _spread_of_log_odds(model: Model) -> float:
    """Return the standard deviation of logit h in the target."""
    variances = []
    for study, _ in sets_of(model):
        log_odds = study.predicted_log_odds("A published validation")
        variances.append(np.cov(log_odds, aweights=study.weights, ddof=0))
    sigma = float(np.sqrt(np.mean(variances)))
    if sigma < _LEAST_SIGMA:
        raise EstimationError(
            "The prediction is the same for all your patients, so a published AUC cannot be "
            "turned into a slope. Check the prediction's inputs."
        )
    return sigma


def _combined(part: pd.DataFrame, prior: TauPrior, otherwise: Normal) -> Normal:
    """Combine the estimates and errors of one part of the tilt, if any study speaks of it."""
    estimates, errors = part.dropna().to_numpy().T
    return new_member(estimates, errors**2, prior) if len(estimates) else otherwise


def _remark_on_gaps(
    papers: list[Paper], tilts: pd.DataFrame, is_censored: bool, notes: Notes
) -> None:
    """Say what each study could not inform, and what stood in for what it left out."""
    given = pd.DataFrame(papers, tilts.index)
    borrows = tilts["slope"].notna() & tilts["sigma"].isna()
    remarks = [
        (tilts["eta"].isna(), "Without O/E, nothing is learned of {eta} from {names}."),
        (
            tilts["slope"].isna(),
            "Without an AUC or a calibration slope, nothing is learned of the slope from {names}.",
        ),
        (
            borrows,
            "Without both an AUC and a usable calibration slope, the predictions in {names} "
            "are taken to vary as much as yours do.",
        ),
        (
            (given["events"] == 0) | (given["events"] == given["n"]),
            "Half a person is counted as having the other outcome in {names}, where all had one.",
        ),
        (
            given["prevalence"].isna() & is_censored,
            "Without a prevalence, the events over the people are taken as the risk by the horizon "
            "in {names}. Censoring makes that too low.",
        ),
    ]
    for applies, template in remarks:
        if applies.any():
            is_all = applies.all() and len(papers) > 1
            every = "any study" if "nothing" in template else "every study"
            names = every if is_all else show(tilts.index[applies], 30)
            notes.add(phrase(template, names=names))
    for part, words in [("eta", phrase("{eta}")), ("slope", "the slope")]:
        if tilts[part].isna().all():
            sentence = "No study informs {part}, so it keeps the range assumed of separate studies."
            notes.add(phrase(sentence, part=words), kind="left out")


def _members(n_studies: int) -> Members:
    return Members(
        one="study",
        several="studies",
        against="the prediction",
        title="Eta in published validations",
        meaning=joined(
            [
                phrase(
                    "A study's {eta} is its calibration intercept at the centre of its patients, "
                    "and its slope is its calibration slope less 1."
                ),
                IS_ASSUMED,
            ]
        ),
        origin=(
            f"This rests on {count(n_studies, 'published validation')}, and suits a hospital like "
            f"{'theirs' if n_studies > 1 else 'its own'}."
        ),
    )
