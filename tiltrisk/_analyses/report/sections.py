"""The sections of a report, each from results that a user could have asked for."""

import platform
from collections.abc import Callable
from functools import partial
from importlib.metadata import version

from ..._data.table import Records
from ..._display.summaries import brief, grid_labels, in_sentence
from ..._version import __version__
from ...exceptions import TiltRiskError
from ..bounds import Bounds
from ..fit.curve_plots import draw_calibration, draw_decision_curve, draw_roc
from ..fit.describing import describe_groups, describe_imputation, explain, follow_up_in_words
from ..fit.findings import Findings
from ..fit.results import TiltRiskResults, findings_of
from ..subgroups import Grouped
from ..table_one import TableOne
from ..validation import performance_table
from .page import Grid, Picture, Section

_WIDE = (6.4, 5.0)


def unless_refused(title: str, build: Callable[[], Section]) -> Section:
    """Return a section, or the reason why these data have none."""
    try:
        return build()
    except TiltRiskError as error:
        return Section(title, notes=[f"This could not be computed. {error}"])


def flow(findings: Findings, records: Records) -> Section:
    """Count the rows from those supplied to those analysed."""
    model = findings.model
    samples = ["source"] if model.table else ["source", "target"]
    dropped = {"source": model.dropped_source, "target": model.dropped_target}
    analysed = {"source": model.n_source, "target": model.n_target}
    steps = {
        "Supplied": records.supplied,
        "Outside the subset": {s: records.supplied[s] - records.eligible[s] for s in samples},
        "Dropped for missing values": dropped,
        "With a weight of 0, or used to fit the prediction": {
            s: records.eligible[s] - dropped[s] - analysed[s] for s in samples
        },
        "Analysed": analysed,
    }
    rows = [
        [step, *(f"{counts[s]:,}" for s in samples)]
        for step, counts in steps.items()
        if step.startswith("Dropped") or any(counts[s] for s in samples)
    ]
    text = [f"Source: {findings.kind.describe_source(model)}."]
    if model.follow_up:
        text.append(f"Follow-up: {follow_up_in_words(model.follow_up)}.")
    if model.table:
        text.append(f"Target: a table of {model.n_target:,} people.")
    if model.imputation:
        text.append(f"Imputation: {describe_imputation(model.imputation, [findings])}.")
    return Section("Flow of rows", tables=[Grid(["Rows", *samples], rows)], notes=[" ".join(text)])


def characteristics(table: TableOne) -> Section:
    """Show Table 1."""
    note = (
        "The weighted source stands in for the target at eta = 0, and its n is the effective "
        "sample size. SMD is the standardised mean difference, target minus source, before and "
        "after weighting. Missing values are counted before any are dropped or imputed."
    )
    return Section("Table 1: the two samples", tables=[Grid(*table.cells(), 2)], notes=[note])


def _performance(table: list[Findings], method: str) -> Grid:
    laid_out = performance_table(table, 0.05, method)
    return Grid(laid_out.header, laid_out.rows)


def _remarks(every: list[Findings], known: list[str]) -> list[str]:
    remarks = dict.fromkeys(note for findings in every for note in findings.remarks)
    return [note.text for note in remarks if not note.is_warning and note.text not in known]


def validation(every: list[Findings], method: str) -> Section:
    """Show every measure in the source and at a few values of eta."""
    cuts = {f" The threshold is {f.fit.threshold:g}." for f in every if f.fit.threshold is not None}
    notes = [
        f"Estimates, with 95% intervals in brackets.{''.join(cuts)}",
        *explain(every[0]),
    ]
    return Section(
        "Validation table",
        tables=[_performance(every, method)],
        notes=[" ".join(notes), *_remarks(every, [])],
    )


def sensitivity(findings: Findings, method: str) -> Section:
    """Draw the main measure along the grid."""
    curve, found = TiltRiskResults(findings), findings.estimates
    alt = (
        f"The {in_sentence(findings.label)} against {findings.index_name}. It lies between "
        f"{brief(found.estimate.min())} and {brief(found.estimate.max())}."
    )
    caption = (
        f"The {in_sentence(findings.label)} in {findings.population} as the assumption changes."
    )
    picture = Picture.draw(partial(curve.plot, method=method), _WIDE, alt, caption)
    return Section("Sensitivity to eta", pictures=[picture])


def _masses(results: TiltRiskResults, is_targeted: bool) -> str:
    if not is_targeted or findings_of(results).fit.estimator == "targeted":
        return ""
    return " The fit's own curve would be impossible, so this is the targeted estimator's."


def calibration(results: TiltRiskResults) -> Section:
    """Draw the smooth calibration curves or, where they do not exist, those of ten groups."""
    try:
        frame, size = results.calibration_frame(smooth=True), (5.6, 6.8)
        indices = ", ".join(
            f"{value:.3f}" for value in frame.groupby("eta", sort=False)["ici"].first()
        )
        kind = f"as a smooth curve. The integrated calibration index of each in turn is {indices}"
    except TiltRiskError:
        frame, size, kind = results.calibration_frame(), (5.6, 6.0), "in ten groups"
    name = findings_of(results).mean_name
    alt = f"The estimated {name} against the predicted risk, at each eta, {kind}."
    caption = f"{alt} A perfect prediction lies on the diagonal."
    caption += _masses(results, frame.attrs["targeted"])
    plot = partial(draw_calibration, frame, name, "95%")
    return Section("Calibration", pictures=[Picture.draw(plot, size, alt, caption)])


def roc(results: TiltRiskResults) -> Section:
    """Draw the ROC curves."""
    frame, alt = results.roc_frame(), "Sensitivity against one minus specificity, at each eta."
    plot = partial(draw_roc, frame, findings_of(results).mean_name)
    caption = alt + _masses(results, frame.attrs["targeted"])
    return Section("ROC curve", pictures=[Picture.draw(plot, (5.6, 6.0), alt, caption)])


def decision(results: TiltRiskResults) -> Section:
    """Draw the decision curves."""
    frame = results.decision_curve_frame()
    alt = "Net benefit against the threshold, at each eta, beside treating all and treating none."
    plot = partial(draw_decision_curve, frame, findings_of(results).mean_name)
    caption = alt + _masses(results, frame.attrs["targeted"])
    return Section("Decision curve", pictures=[Picture.draw(plot, _WIDE, alt, caption)])


def bounded(bounds: Bounds, plain: Findings, method: str) -> Section:
    """Tabulate and draw the bounds on the AUC."""
    rows = [
        [
            f"{row.Index:g}",
            f"{row.odds_ratio:.2f}",
            brief(row.lower),
            brief(row.upper),
            f"({brief(row.ci_lower)}, {brief(row.ci_upper)})".replace("nan", "none"),
        ]
        for row in bounds.summary_frame(method=method).itertuples()
    ]
    text = (
        "One eta for everyone hardly changes who ranks above whom. These are the worst and the "
        "best case when each person's eta may differ from the common one by up to the spread, at "
        f"{plain.index_name} = {plain.estimates.grid[0]:g}."
    )
    alt = f"The bounds on the AUC widen with the spread. {bounds.sentence()}"
    picture = Picture.draw(partial(bounds.plot, method=method), _WIDE, alt, bounds.sentence())
    header = ["Spread", "odds ratio", "lower", "upper", "95% interval"]
    return Section("Bounds on the AUC", [text], [Grid(header, rows)], [picture])


def subgroups(found: Grouped, whole: list[Findings], method: str) -> Section:
    """Show each group's size and its validation table."""
    tables = list(found.groups.values())
    sizes = describe_groups([table[0] for table in tables])
    every = [findings for table in tables for findings in table]
    return Section(
        f"Subgroups by {found.by}",
        tables=[Grid(sizes.header, sizes.rows), *(_performance(table, method) for table in tables)],
        notes=_remarks(every, _remarks(whole, [])),
    )


def overlap(results: TiltRiskResults) -> Section:
    """Tabulate the weights, and draw the overlap if the target has rows."""
    findings, found = findings_of(results), results.diagnostics()
    rows = [
        [label, f"{size:,.0f}", f"{share:.1%}"]
        for label, (size, _, share) in zip(
            grid_labels(findings.estimates.grid), found.weights.to_numpy(), strict=True
        )
    ]
    header = [
        findings.index_name,
        f"effective size of {findings.model.n_source:,} source rows",
        "largest row's share",
    ]
    if findings.model.table:
        return Section("Overlap", tables=[Grid(header, rows)])
    alt = (
        f"Histograms of the probability of being in the source. {found.outside_range:.1%} of the "
        "target lies outside the source's range."
    )
    caption = f"{alt} The part below it is estimated by extrapolation."
    return Section(
        "Overlap",
        tables=[Grid(header, rows)],
        pictures=[Picture.draw(results.plot_overlap, _WIDE, alt, caption)],
    )


def software(findings: Findings) -> Section:
    """Give the versions and the seeds."""
    libraries = ", ".join(
        f"{name} {version(name)}" for name in ("numpy", "scipy", "pandas", "patsy")
    )
    text = f"tiltrisk {__version__}, Python {platform.python_version()}, {libraries}. "
    text += f"Seed {findings.fit.seed}"
    imputed = findings.model.imputation
    if imputed is not None and imputed.seed is not None:
        text += f"; seed of the imputations {imputed.seed}"
    return Section("Versions and seed", [f"{text}."])
