"""Fits over a distribution of the tilt, and the mixtures that they give.

Estimates come from a grid of fits. Errors change slowly, so they are found only on a cross: at the
centre, and at the ends of the middle 95% of eta and of its slope.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from ..._common.arrays import Floats
from ..._common.notes import Note, Notes
from ..._common.progress import track
from ..._display.summaries import in_sentence
from ..._estimation.grid import slope_offset
from ..._inputs.preparing import DataSet
from ..._measures.catalogue import OVER_ALL, natural_range
from ..._uncertainty.analysis import Analysis, Item
from ..._uncertainty.contrast import Estimates
from ..._uncertainty.intervals import SCALES
from ..._uncertainty.model_variance import validation_variance
from ...exceptions import EstimationError
from ..distribution import EtaDistribution, basis_of, held, middle_range, review_reach
from ..fit.fitting import Fitting
from ..fit.requests import Request, Tilts
from .mixture import Mixture
from .tilt_grid import TiltGrid, spline_weights

_BATCH = 3  # values of eta that are fitted together
_AS_GOOD_AS_NORMAL = 1e9  # degrees of freedom
_NO_VARIANCE = 1e-200  # which still has a logarithm


class _Plain(NamedTuple):
    """A measure before any correction for bias, and its variance in a later validation."""

    value: float
    validation_variance: float


class _AtTilt(NamedTuple):
    """One measure at one tilt: its estimates, and the mean over the sets of its plain values."""

    estimates: Estimates
    plain: _Plain

    def errors(self, scale: str) -> Floats:
        """Return the correction for bias and the logs of the two variances, on some scale."""
        forward, derivative, _ = SCALES[scale]
        estimate, plain = self.estimates.estimate, np.array([self.plain.value])
        correction = np.nan_to_num(
            np.subtract(forward(estimate), forward(plain)), posinf=0, neginf=0
        )
        # The delta method, at the corrected estimate unless that has left the scale.
        fit = self.estimates.covariance[0, 0] * derivative(estimate if correction else plain) ** 2
        validation = self.plain.validation_variance * derivative(plain) ** 2
        return np.hstack(
            [correction, np.log(fit + _NO_VARIANCE), np.log(validation + _NO_VARIANCE)]
        )


class TiltedFits:
    """Fits over a distribution. ``fitting`` and ``findings`` are those at its centre."""

    def __init__(
        self,
        sets: Sequence[DataSet],
        names: list[str],
        request: Request,
        eta: EtaDistribution,
        quiet: bool = False,
    ) -> None:
        study = sets[0].study
        study.outcome.require_masses("A distribution of eta", "Use fit().")
        if eta.slope or eta.slope_sd:
            study.require_target_rows("A slope of eta", "Give the distribution no slope.")
        self.eta, self.gap, self.notes = eta, study.outcome.spread, Notes(quiet=quiet)
        review_reach(eta, self.gap, self.notes)
        self.grid = TiltGrid(eta, self.gap)

        method = replace(request.method, eta_slope=eta.slope)
        request = replace(request, tilts=Tilts(eta=eta.eta), method=method)
        fitted = list(names)
        if request.threshold is not None and study.is_probability:
            fitted += [side for side in ("net_benefit", OVER_ALL) if side not in names]
        self.fitting = Fitting(basis_of(eta).applied_to(sets, method), fitted, request, quiet)
        self.fitting.keep_replicates_of_learners()
        self.findings = {item.measure: each for item, each in self.fitting.run().items()}
        self.names = [name for name in names if name in self.findings]
        if basis_of(eta).uses_pilot and self.fitting.models[0].study.outcome_model.given is None:
            self.notes.add(
                "The pilot enters through the tilt alone, apart from the outcome model, which "
                "makes the forecast wider than it need be.",
                "The joint fit needs the model that learned eta, and the conditional-loss "
                "estimator.",
                "option",
            )
        remarks = (note for each in self.findings.values() for note in each.notes)
        self.notes = Notes([*self.notes, *filter(self._bears_on_forecast, remarks)])

    def _bears_on_forecast(self, note: Note) -> bool:
        if note.kind == "pilot":
            return not basis_of(self.eta).uses_pilot
        return note.kind != "constant eta"

    def _analysis(self, k: int, eta: Floats, slope: float) -> Analysis:
        """Return set k's analysis at some values of eta, and at one slope."""
        further = slope - self.eta.slope
        offset = slope_offset(self.fitting.models[k].study, further) if further else None
        return self.fitting.analysis(k, offset, eta)

    def on_grid(self, read: Callable[[Analysis], Sequence[Floats]]) -> Floats:
        """Return the mean over the sets of some values, by value, eta and slope."""
        etas, slopes = self.grid.eta_nodes, self.grid.slope_nodes
        batches, n_sets = np.array_split(etas, -(-len(etas) // _BATCH)), len(self.fitting.models)
        values = [
            np.hstack([read(self._analysis(k, batch, slope)) for batch in batches])
            for k, slope in track(list(product(range(n_sets), slopes)), "Tilts")
        ]
        by_slope = np.reshape(values, (n_sets, len(slopes), -1, len(etas))).mean(axis=0)
        return np.moveaxis(by_slope, 0, -1)

    def _at_centre(self, n: float | None) -> dict[str, _AtTilt]:
        contrasts = next(iter(self.findings.values())).contrasts
        plain = [_plain_values(contrast.analysis, n) for contrast in contrasts]
        return {
            name: _AtTilt(findings.estimates, _mean_plain(plain, Item(name)))
            for name, findings in self.findings.items()
        }

    def _at_tilt(self, eta: float, slope: float, n: float | None) -> dict[str, _AtTilt]:
        """Return the measures that have an error at one tilt."""
        analyses = self.fitting.analyses(lambda k: self._analysis(k, np.array([eta]), slope))
        try:
            found, runs = self.fitting.estimate(
                analyses, Notes(quiet=True), lambda analysis: _plain_values(analysis, n)
            )
        except EstimationError:  # the nearest errors then serve
            return {}
        plain = [run.beside for run in runs]
        return {item.measure: _AtTilt(found[item], _mean_plain(plain, item)) for item in found}

    def _arms(self, n: float | None) -> list[dict[float, dict[str, _AtTilt]]]:
        """Return the fits at the ends of the cross: by eta, and then by slope."""
        centre = self.eta
        etas, slopes = held(middle_range(centre), self.gap)
        return [
            {eta: self._at_tilt(eta, centre.slope, n) for eta in set(etas) - {centre.eta}},
            {k: self._at_tilt(centre.eta, k, n) for k in set(slopes) - {centre.slope}},
        ]

    def _errors_at_points(
        self, name: str, scale: str, centre: _AtTilt, arms: list[dict[float, dict[str, _AtTilt]]]
    ) -> Floats:
        """Add what eta does to the centre's errors to what the slope does."""
        at_centre = centre.errors(scale)
        total = at_centre[:, None]
        middles = self.eta.eta, self.eta.slope
        for middle, ends, points in zip(middles, arms, self.grid.points, strict=True):
            changes = {middle: np.zeros(3)}
            for end, fits in ends.items():
                change = (
                    fits[name].errors(scale) - at_centre if name in fits else np.full(3, np.nan)
                )
                if np.isfinite(change).all():
                    changes[end] = change
            nodes = np.array(sorted(changes))
            weights = spline_weights(nodes, np.clip(points, nodes[0], nodes[-1]))
            total = total + (weights @ [changes[node] for node in nodes]).T
        return total

    def mixtures(self, n: float | None = None) -> dict[str, Mixture]:
        """Return each measure's forecast: the population's value, or that which n people show."""

        def values(analysis: Analysis) -> list[Floats]:
            measures = [analysis.measures[Item(name)] for name in self.findings]
            return [measure.value(analysis.population) for measure in measures]

        centre, arms, mixtures = self._at_centre(n), self._arms(n), {}
        for (name, findings), grid in zip(self.findings.items(), self.on_grid(values), strict=True):
            scale = "none" if _is_at_an_edge(grid, findings.scale) else findings.scale
            estimates = self.grid.at_points(
                SCALES[scale].forward(grid), in_sentence(findings.label)
            )
            errors = self._errors_at_points(name, scale, centre[name], arms)
            mixtures[name] = _mixture(scale, estimates, errors, findings.estimates, n)
        if OVER_ALL in mixtures:  # the gain has a corner, through which no spline should run
            over_all = mixtures.pop(OVER_ALL)
            mixtures["net_benefit_gain"] = mixtures["net_benefit"].smaller(over_all)
        return mixtures


def _is_at_an_edge(values: Floats, scale: str) -> bool:
    """Say whether a measure is 0, or 1, at every tilt, and so has no logit or logarithm."""
    edges = [edge for edge in natural_range(scale) if np.isfinite(edge)]
    return any(np.allclose(values, edge, rtol=0, atol=1e-12) for edge in edges)


def _plain_values(analysis: Analysis, n: float | None) -> dict[Item, _Plain]:
    found = {}
    for item, measure in analysis.measures.items():
        with suppress(EstimationError):
            value = analysis.estimate(item)[0]
            variance = validation_variance(analysis.population, measure)[0] / n if n else 0.0
            found[item] = _Plain(value, variance)
    return found


def _mean_plain(by_set: list[dict[Item, _Plain]], item: Item) -> _Plain:
    return _Plain(*np.mean([each[item] for each in by_set], axis=0))


def _mixture(
    scale: str, estimates: Floats, errors: Floats, centre: Estimates, n: float | None
) -> Mixture:
    """Put the estimates and their errors at all the tilts together."""
    correction, log_fit_variance, log_validation_variance = errors
    fit_variance, later_variance = np.exp(log_fit_variance), np.exp(log_validation_variance)
    df: Any = centre.df if centre.pooled_df is None else centre.pooled_df
    if df is not None and n is not None:
        # Satterthwaite: the validation's variance is known, so it adds degrees of freedom.
        df = df * (1 + later_variance / fit_variance) ** 2
    if df is not None:
        df = np.broadcast_to(np.minimum(df, _AS_GOOD_AS_NORMAL), estimates.shape)
    return Mixture(scale, estimates + correction, np.sqrt(fit_variance + later_variance), df)
