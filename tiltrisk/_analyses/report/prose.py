"""A report's sentences, in a reader's words: what was found."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

import numpy as np

from ..._common.arrays import Floats
from ..._common.phrases import for_reader
from ..._display.summaries import PAGE, capital, in_percent, in_sentence, listed
from ..._measures.catalogue import MEASURES
from ..bounds import Bounds
from ..distribution import in_words
from ..fit.findings import Findings, findings_in
from ..fit.results import TiltRiskResults
from ..fit.tipping import estimate_in_words
from ..forecast.forecasting import Forecast
from ..rivals import Comparison
from .material import Material

_SCATTER = (
    "Each interval is for the population's own value. A later validation, in a sample of it, "
    "will scatter more."
)


def findings_of_report(material: Material) -> list[str]:
    """Return the paragraphs with which a report opens."""
    method, made = material.wishes.interval, material.forecast
    table = {findings.fit.measure: findings for findings in findings_in(material.table)}
    curves = {findings.fit.measure: findings for findings in findings_in(material.curves)}
    main = [table[name] for name in material.main]
    if made is None:
        drawn = [curves[name] for name in material.main if name in curves]
        lines = findings_in_words(main, drawn, method, material.origin)
    else:
        lines = forecast_in_words(main, made)
    lines += [*limits_in_words(material.wishes.limits, curves, made, method), _SCATTER]
    if isinstance(material.bounds, Bounds) and made is None:  # a forecast lets the slope vary
        lines.append(bounds_in_words(material.bounds, method))
    if material.comparison is not None:
        lines.append(" ".join(rivals_in_words(material.comparison, method)))
    if material.backtest is not None:
        held = material.backtest.sentence()
        lines.append(f"Each of the source's sites was forecast from the others. {held}")
    return lines


def mean_in_words(findings: Findings, value: float) -> str:
    """Write a mean outcome."""
    return f"{value:.1%}" if findings.kind.has_masses else f"{value:.4g}"


def span(values: Floats, write: Callable[[float], str] = PAGE.brief) -> str:
    """Write the range of some values."""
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
        return f", so the predicted risks are too {'low' if low > 1 else 'high'}"
    if measure == "auc" and low < 0.55:
        return ", so the prediction may rank people little better than chance"
    if measure == "net_benefit_gain":
        verdict = (
            "does better than both" if low > 0 else "does worse" if high < 0 else "may do no better"
        )
        return f", so using it {verdict}"
    return ""


def _headline(findings: Findings, numbers: Iterable[float], kind: str) -> str:
    topics = {
        "observed_expected": "Calibration: the ratio of observed to expected events (O/E)",
        "auc": "Discrimination: the AUC",
        "net_benefit_gain": (
            f"Usefulness: at the threshold {findings.fit.threshold}, the gain in net benefit over "
            "treating all or none"
        ),
    }
    estimate, low, high = numbers
    interval = (
        "no interval" if np.isnan(low) else f"95% {kind} {PAGE.brief(low)} to {PAGE.brief(high)}"
    )
    topic = topics.get(findings.fit.measure, f"The {in_sentence(findings.label)}")
    if findings.model.has_source:
        interval += f"; {PAGE.brief(findings.estimates.source_estimate)} in {findings.source}"
    return f"{topic} is {PAGE.brief(estimate)} ({interval}){_meaning(findings, low, high)}."


def forecast_in_words(main: Sequence[Findings], made: Forecast) -> list[str]:
    """Give the forecast of the main measures, and what it rests on."""
    frame, first = made.summary_frame(), main[0]
    lines = [
        _headline(f, frame.loc[f.fit.measure].iloc[1:], "forecast")
        for f in main
        if f.fit.measure in frame.index
    ]
    if "net_benefit_gain" in frame.index:
        chance = in_percent(made.probability("net_benefit_gain", above=0))
        lines[-1] += f" The chance that it beats both is {chance}."
    basis = (
        "A forecast is only as good as its distribution of η, the log odds ratio of the outcome "
        f"in {first.population} against "
        f"{first.source if first.model.has_source else 'the prediction'}."
    )
    spread = in_words(made.eta, first.model.tilt_gap or 1, first.model.has_source)
    return [
        f"This is what to expect in {first.population}. {lines[0]}",
        *lines[1:],
        f"{basis} {for_reader(spread, first.model.labels)}",
    ]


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
        lead = f"If the outcome depends on the covariates as it does in {first.source} (η = 0)"
        if not first.model.has_source:
            lead = "If the prediction is right (η = 0), which is an assumption and not evidence"
    lines = [
        _headline(f, (f.estimates.estimate[k], *f.limits(0.05, method)[k]), "interval")
        for f in main
    ]
    lines[0] = f"{lead}, then in {first.population} the results are these. {lines[0]}"
    if len(found.grid) > 1:
        ranges = [
            f"the {in_sentence(f.name)} runs from {span(f.estimates.estimate)}" for f in curves
        ]
        eta = span(curves[0].estimates.eta, "{:.2g}".format)
        lines.append(
            f"The assumption about η cannot be tested. {origin} For η from {eta}, {listed(ranges)}."
        )
    return lines


def limits_in_words(
    limits: dict[str, float], curves: Mapping[str, Findings], made: Forecast | None, method: str
) -> Iterator[str]:
    """Yield the chance of passing each limit or, without a forecast, its tipping points."""
    for name, limit in limits.items():
        if name not in curves:
            yield (
                f"The {in_sentence(MEASURES[name].label)} has no estimate to set against its limit."
            )
        elif made is not None:
            side = "below" if MEASURES[name].ideal == "low" else "above"
            chance = in_percent(made.probability(name, **{side: limit}))
            yield (
                f"The chance that the {in_sentence(curves[name].label)} is {side} "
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
    interval = f" (95% interval {PAGE.brief(row.ci_lower)} to {PAGE.brief(row.ci_upper)})"
    return (
        "One η for everyone hardly moves the AUC. If people's odds ratios differed by a factor "
        f"of up to {row.odds_ratio:.2f} either way, it could lie anywhere from "
        f"{PAGE.brief(row.lower)} to "
        f"{PAGE.brief(row.upper)}{'' if np.isnan(row.ci_lower + row.ci_upper) else interval}."
    )


def tilt_in_words(findings: Findings) -> str:
    """Say which value of the grid is led with."""
    index = "η" if findings.fit.index == "eta" else findings.index_name
    return f"{index} = {signed(findings.estimates.grid[findings.centre])}"


def rivals_in_words(comparison: Comparison, method: str) -> Iterator[str]:
    """Yield the paired difference from each rival, in the measures that rank models."""
    for name, difference in comparison.differences.items():
        table, parts = findings_in(difference), []
        for f in [f for f in table if f.fit.measure in ("auc", "net_benefit")] or table[:1]:
            low, high = f.limits(0.05, method)[f.centre]
            parts.append(
                f"{PAGE.brief(f.estimates.estimate[f.centre])} ({PAGE.brief(low)} to "
                f"{PAGE.brief(high)}) in the {in_sentence(f.name)}"
            )
        where = tilt_in_words(table[0])
        own = capital(next(iter(comparison.tables)))
        yield f"{own} minus {name} is {listed(parts)}, at {where}."
