"""A report's sentences, in a reader's words: what was found."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from .._analyses.bounds import Bounds
from .._analyses.rivals import Comparison
from .._common.arrays import Floats
from .._common.phrases import for_reader
from .._display.summaries import PAGE, capital, in_percent, in_sentence, listed
from .._fit.findings import Findings, findings_in
from .._fit.results import TiltRiskResults
from .._fit.tipping import estimate_in_words
from .._measures.catalogue import MEASURES
from .contents import Contents
from .rounding import as_percent, decimals_for, rounded, written

_ROUNDING = 1e-9  # a gain that is 0 but for rounding, as when everyone is flagged

_SCATTER = (
    "Each interval is for the population's own value. A later validation, in a sample of it, "
    "will scatter more."
)


def findings_of_report(contents: Contents) -> list[str]:
    """Return the paragraphs with which a report opens, if it has no forecast."""
    method = contents.options.interval
    table = {findings.fit.measure: findings for findings in findings_in(contents.table)}
    curves = {findings.fit.measure: findings for findings in findings_in(contents.curves)}
    main = [table[name] for name in contents.main]
    drawn = [curves[name] for name in contents.main if name in curves]
    lines = findings_in_words(main, drawn, method, contents.origin)
    lines += [*limits_in_words(contents), _SCATTER]
    if isinstance(contents.bounds, Bounds):
        lines.append(bounds_in_words(contents.bounds, method))
    return [*lines, *rivals_of_report(contents), *backtest_in_words(contents)]


def rivals_of_report(contents: Contents) -> list[str]:
    """Return a paragraph on any rivals."""
    if contents.comparison is None:
        return []
    sentences = rivals_in_words(contents.comparison, contents.options.interval, contents.centre)
    return [" ".join(sentences)]


def backtest_in_words(contents: Contents) -> list[str]:
    """Return a paragraph on any test of the forecast on the source's sites."""
    if contents.backtest is None:
        return []
    held = contents.backtest.sentence()
    return [f"Each of the source's sites was forecast from the others. {held}"]


def mean_in_words(findings: Findings, value: float) -> str:
    """Write a mean outcome."""
    return f"{value:.1%}" if findings.kind.has_masses else f"{value:.4g}"


def span(values: Floats, write: Callable[[float], str] = PAGE.brief) -> str:
    """Write the range of the given values."""
    return " to ".join(dict.fromkeys(PAGE.signed(write(v)) for v in (values.min(), values.max())))


def signed(value: float) -> str:
    """Write a number that the user gave."""
    return PAGE.signed(f"{value:g}")


def _meaning(findings: Findings, low: float, high: float) -> str:
    """Say what a decision should make of a measure's interval."""
    measure = findings.fit.measure
    if not findings.model.has_source and measure != "auc":
        return ""  # at one tilt the rest is as assumed
    if measure == "observed_expected" and not low <= 1 <= high and low == low:
        predictions = "predicted risks" if findings.kind.has_masses else "predictions"
        return f", so the {predictions} are too {'low' if low > 1 else 'high'}"
    if measure == "auc" and low < 0.55:
        return ", so the prediction may rank people little better than chance"
    if measure == "net_benefit_gain":
        verdict = "may do no better"
        if low > _ROUNDING or high < -_ROUNDING:
            verdict = "does better than both" if low > 0 else "does worse"
        return f", so using it {verdict}"
    return ""


def _headline(findings: Findings, estimate: float, low: float, high: float) -> str:
    """Give one measure in plain words, rounded to what its interval supports."""
    numbers, decimals = rounded(estimate, low, high), decimals_for(estimate, low, high)
    interval = "no interval" if np.isnan(low) else f"95% interval {numbers.range}"
    if findings.model.has_source:
        in_source = findings.estimates.source_estimate
        interval += (
            f"; {written(in_source, 3 if decimals is None else decimals)} in {findings.source}"
        )
    value = f"{numbers.estimate} ({interval})"
    if findings.fit.measure == "r_squared":
        sentence = f"The share of the outcome's variance that it explains, R², is {value}"
    elif findings.fit.measure == "calibration_intercept" and not findings.kind.has_masses:
        sentence = f"Calibration: the mean outcome less the mean prediction is {value}"
    elif findings.fit.measure == "observed_expected" and findings.kind.has_masses:
        sentence = f"Calibration: for each event that the model predicts, expect {value}"
    elif findings.fit.measure == "auc":
        sentence = f"Discrimination: the AUC, where 0.5 is chance and 1 is perfect, is {value}"
    elif findings.fit.measure == "net_benefit_gain":
        sentence = (
            f"Usefulness: if you act from a risk of {as_percent(findings.fit.threshold or 0)}, the "
            f"gain in net benefit over treating all or none is {value}"
        )
    else:
        sentence = f"The {in_sentence(findings.label)} is {value}"
    return f"{sentence}{_meaning(findings, low, high)}."


def _run(curve: Findings, method: str) -> str:
    """Write the range of a curve's estimates, to the digits that its intervals support."""
    at_centre = curve.estimates.estimate[curve.centre]
    decimals = decimals_for(at_centre, *curve.limits(0.05, method)[curve.centre])
    if decimals is None:
        return span(curve.estimates.estimate, "{:.2g}".format)
    return span(curve.estimates.estimate, lambda value: written(value, decimals))


def findings_in_words(
    main: Sequence[Findings], curves: Sequence[Findings], method: str, origin: str
) -> list[str]:
    """Say what the main measures are under one assumption, and how far they move."""
    first, k = main[0], main[0].centre
    found, varies = first.estimates, first.fit.eta_slope or first.model.eta_offset
    lead = f"At η = {signed(found.eta[k])}" + (", with its varying part" if varies else "")
    if first.fit.index != "eta":
        lead = f"If the {first.mean_name} is {mean_in_words(first, found.grid[k])}"
    elif found.eta[k] == 0 and not varies:
        lead = first.model.baseline.if_zero.format(source=first.source)
    lines = [_headline(f, f.estimates.estimate[k], *f.limits(0.05, method)[k]) for f in main]
    lines[0] = f"{lead}, then in {first.population} the results are these. {lines[0]}"
    if len(found.grid) > 1:
        ranges = [f"the {in_sentence(f.name)} runs from {_run(f, method)}" for f in curves]
        eta = span(curves[0].estimates.eta, "{:.2g}".format)
        lines.append(
            f"The assumption about η cannot be tested. {origin} For η from {eta}, {listed(ranges)}."
        )
    return lines


def limits_in_words(contents: Contents) -> Iterator[str]:
    """Yield the chance of passing each limit or, without a forecast, its tipping points."""
    curves = {findings.fit.measure: findings for findings in findings_in(contents.curves)}
    decision, method = contents.decision, contents.options.interval
    for name, limit in contents.options.limits.items():
        if name not in curves:
            yield (
                f"The {in_sentence(MEASURES[name].label)} has no estimate to set against its limit."
            )
        elif decision is not None and name in decision.advised.frame.index:
            side = "below" if MEASURES[name].ideal == "low" else "above"
            chance = in_percent(decision.advised.forecast.probability(name, **{side: limit}))
            lead = "The" if decision.advised is decision.old else "For the recalibrated model, the"
            yield (
                f"{lead} chance that the {in_sentence(curves[name].label)} is {side} "
                f"{signed(limit)} is {chance}."
            )
        else:
            yield _tipping(curves[name], limit, method)


def _tipping(curve: Findings, limit: float, method: str) -> str:
    method = "wald" if np.isnan(curve.limits(0.05, method)).any() else method
    if len(curve.estimates.grid) > 1:
        point = TiltRiskResults(curve).tipping_point(limit, method=method)
        if len(point.eta):
            return for_reader(estimate_in_words(point), curve.model.labels)
    (low, high), is_above = curve.limits(0.05, method).T, curve.estimates.estimate[0] > limit
    reaches = (low <= limit) & (limit <= high)
    doubt = "but its interval includes that value"
    if not reaches.all():
        doubt += " in part of the range"
    return (
        f"The estimated {in_sentence(curve.label)} is {'above' if is_above else 'below'} "
        f"{signed(limit)} over the whole range of η, "
        f"{doubt if reaches.any() else 'and so is its whole interval'}."
    )


def bounds_in_words(bounds: Bounds, method: str) -> str:
    """Give the bounds at the widest spread, with their interval."""
    row = bounds.summary_frame(method=method).sort_index().iloc[-1]
    interval = f" (95% interval {row.ci_lower:.2f} to {row.ci_upper:.2f})"
    return (
        "One η for everyone hardly moves the AUC. If people's odds ratios differed by a factor "
        f"of up to {row.odds_ratio:.2f} either way, it could lie anywhere from {row.lower:.2f} to "
        f"{row.upper:.2f}{'' if np.isnan(row.ci_lower + row.ci_upper) else interval}."
    )


def tilt_in_words(findings: Findings, place: int) -> str:
    """Name one value of the grid."""
    index = "η" if findings.fit.index == "eta" else findings.index_name
    return f"{index} = {signed(findings.estimates.grid[place])}"


def rivals_in_words(comparison: Comparison, method: str, eta: float | None) -> Iterator[str]:
    """Yield the paired difference from each rival, at the given eta or the grid's centre."""
    for name, difference in comparison.differences.items():
        table, parts = findings_in(difference), []
        k = table[0].centre if eta is None else int(np.abs(table[0].estimates.eta - eta).argmin())
        for f in [f for f in table if f.fit.measure in ("auc", "net_benefit")] or table[:1]:
            numbers = rounded(f.estimates.estimate[k], *f.limits(0.05, method)[k])
            parts.append(f"{numbers} in the {in_sentence(f.name)}")
        own = capital(next(iter(comparison.tables)))
        yield f"{own} minus {name} is {listed(parts)}, at {tilt_in_words(table[0], k)}."
