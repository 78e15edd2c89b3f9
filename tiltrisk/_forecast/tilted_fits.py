"""Fits over a distribution of the tilt, and the mixtures that they give.

The estimates come from tilt_grid.py, and their errors from tilt_errors.py.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from .._common.arrays import Floats
from .._common.cached import cached
from .._common.lazy import mapped
from .._common.notes import Notes
from .._common.progress import track
from .._estimation.fitted import WorkingModels
from .._estimation.grid import slope_offset
from .._estimation.study import Study
from .._evidence.distribution import (
    EtaDistribution,
    clipped,
    evidence_of,
    in_patients_of,
    in_words,
    middle_range,
    require_usable_slope,
    review_reach,
)
from .._fit.fitting import Fitting
from .._fit.requests import Errors, Request, Tilts
from .._inputs.data_sets import Model, sets_of, study_of
from .._inputs.preparing import DataSet
from .._measures.catalogue import OVER_ALL, natural_range, term_for
from .._measures.measures import Measure
from .._uncertainty.analysis import Analysis, Item
from .._uncertainty.contrast import Estimates
from .._uncertainty.intervals import SCALES
from ..exceptions import EstimationError
from .binning import binned, can_bin
from .mixture import Distribution, Mixture, SmallerGain
from .tilt_errors import AtTilt, Axis, TiltErrors, errors_at_points, uncorrected_values
from .tilt_grid import TiltGrid

_DECIDING = "net_benefit", "net_benefit_gain"  # which any forecast with a threshold has
_BATCH = 3  # values of eta that are fitted together
_AS_GOOD_AS_NORMAL = 1e9  # degrees of freedom


class TiltedFits:
    """Fits over a distribution. ``fitting`` and ``findings`` are those at its centre.

    ``given`` is the user's distribution, and ``eta`` is that as it bears on these patients.
    ``prepare`` changes each data set once the evidence has been applied to it.
    """

    def __init__(
        self,
        model: Model,
        names: list[str],
        request: Request,
        eta: EtaDistribution,
        quiet: bool = False,
        prepare: Callable[[DataSet], DataSet] | None = None,
    ) -> None:
        sets, study, notes = sets_of(model), study_of(model), Notes(quiet=quiet)
        study.outcome.require_masses("A distribution of eta", "Use fit().")
        self.given, self.tilt_scale = eta, study.outcome.tilt_scale
        self.eta = eta = in_patients_of(sets, eta, notes)
        review_reach(eta, self.tilt_scale, notes)
        if eta.slope or eta.slope_sd:
            require_usable_slope(eta, study)
        self.grid = TiltGrid(eta, study)
        self.in_words = in_words(eta, self.tilt_scale, study.facts.has_source)

        method = replace(request.method, eta_slope=eta.slope)
        self._sets, self._ridge = evidence_of(eta).applied_to(model, method, notes)
        centre = Tilts(eta=eta.eta)
        if self._ridge is not None:
            centre = Tilts(prevalence=self._ridge.prevalence_at(np.array([eta.eta]), eta.slope))
        self._request = replace(request, tilts=centre, method=method)
        if prepare is not None:
            self._sets = mapped(prepare, self._sets)
        fitted = list(names)
        if request.threshold is not None and study.is_probability:
            fitted += [
                name for name in ("net_benefit", OVER_ALL, "prevalence") if name not in names
            ]
        self.fitting = Fitting(self._sets, fitted, self._request, quiet)
        self.fitting.keep_replicates_of_learners()
        self.findings = {item.measure: each for item, each in self.fitting.run().items()}
        self.names = [name for name in names if name in self.findings]

        self.prevalence = float(next(iter(self.findings.values())).estimates.outcome_mean[0])
        answered = ["constant eta", *evidence_of(eta).answers()]
        remarks = (note for each in self.findings.values() for note in each.notes)
        self.notes = Notes([*notes, *(note for note in remarks if note.kind not in answered)])

    @cached
    def for_grid(self) -> Fitting:
        """The fits away from the centre: those of all the rows, or of their bins."""
        threshold = self.fitting.facts.threshold
        return self._fitting_at([] if threshold is None else [threshold])

    def _fitting_at(self, thresholds: Sequence[float]) -> Fitting:
        if not can_bin(self._sets[0].study):
            return self.fitting.of_target()
        sets = mapped(lambda data: binned(data, thresholds), self._sets)
        request = replace(self._request, errors=Errors())
        return Fitting(sets, list(self.findings), request, quiet=True)

    def _analysis(self, fitting: Fitting, k: int, eta: Floats, slope: float) -> Analysis:
        """Return set k's analysis at some values of eta, and at one slope."""
        study, further = fitting.models[k].study, slope - self.eta.slope
        offset = slope_offset(study, further) if further else np.zeros(study.n_rows)
        if self._ridge is None:
            return fitting.analysis(k, offset if further else None, eta)
        given = study.outcome_model.given
        if given is not None and given.per_linear_eta is not None:
            offset = offset + (eta.item() - self.eta.eta) * given.per_linear_eta / self.tilt_scale
        return fitting.anchored(k, offset, self._ridge.prevalence_at(eta, slope), eta)

    def on_grid(self, fitting: Fitting, read: Callable[[Analysis], Sequence[Floats]]) -> Floats:
        """Return the mean over the sets of some values, by value, eta and slope."""
        etas, slopes = self.grid.eta_nodes, self.grid.slope_nodes
        given = fitting.models[0].study.outcome_model.given
        size = _BATCH if given is None or given.per_linear_eta is None else 1
        batches, n_sets = np.array_split(etas, -(-len(etas) // size)), len(fitting.models)
        values = [
            np.hstack([read(self._analysis(fitting, k, batch, slope)) for batch in batches])
            for k, slope in track(list(product(range(n_sets), slopes)), "Tilts")
        ]
        by_slope = np.reshape(values, (n_sets, len(slopes), -1, len(etas))).mean(axis=0)
        return np.moveaxis(by_slope, 0, -1)

    def _at_tilt(
        self, fitting: Fitting, eta: float, slope: float, n: float | None
    ) -> dict[Item, AtTilt]:
        """Return the measures that have an error at one tilt."""
        analyses = fitting.analyses(lambda k: self._analysis(fitting, k, np.array([eta]), slope))
        try:
            found, runs = fitting.estimate(
                analyses, Notes(quiet=True), lambda analysis: uncorrected_values(analysis, n)
            )
        except EstimationError:  # the nearest errors then serve
            return {}
        return {item: AtTilt.of(item, found[item], [run.beside for run in runs]) for item in found}

    def mixtures(self, n: float | None = None) -> dict[str, Distribution]:
        """Return each measure's forecast: the population's value, or that which n people show."""
        contrasts = next(iter(self.findings.values())).contrasts
        uncorrected = [uncorrected_values(contrast.analysis, n) for contrast in contrasts]
        items = {Item(name): findings for name, findings in self.findings.items()}
        centre = {item: AtTilt.of(item, f.estimates, uncorrected) for item, f in items.items()}
        scales = {item: findings.scale for item, findings in items.items()}
        found = self._mixtures(self.for_grid, centre, scales, n)
        mixtures: dict[str, Distribution] = {item.measure: each for item, each in found.items()}
        threshold = self.fitting.facts.threshold
        if threshold is not None and OVER_ALL in mixtures:
            # The gain has a corner, through which no spline should run.
            mixtures["net_benefit_gain"] = _gain(found, centre, None, threshold, n)
            del mixtures[OVER_ALL]
        return {name: mixtures[name] for name in [*self.names, *_DECIDING] if name in mixtures}

    def others(
        self,
        scales: dict[Item, str],
        build: Callable[[Item, Study], Measure],
        n: float | None,
    ) -> dict[Item, Distribution]:
        """Return the forecasts of further measures, on some scales. ``build`` makes each.

        Each item's place ``at`` is a threshold on the prediction. Where both gains are asked for,
        and the prevalence, the gain over the better default is there too.
        """
        fitting = self._fitting_at(sorted({item.at for item in scales if item.at is not None}))

        def measures(models: WorkingModels) -> dict[Item, Measure]:
            return {item: build(item, models.study) for item in scales}

        fitting = fitting.of_target(mapped(measures, fitting.models))
        centre = self._at_tilt(fitting, self.eta.eta, self.eta.slope, n)
        if not centre:
            raise EstimationError(
                "The curve has no estimate at the centre of the distribution. Use one nearer 0, or "
                "another estimator."
            )
        found = self._mixtures(fitting, centre, scales, n, centre)
        gains = {
            Item("net_benefit_gain", at=item.at): _gain(found, centre, item.at, item.at, n)
            for item in found
            if item.measure == OVER_ALL and item.at is not None
        }
        return {**found, **gains}

    def _mixtures(
        self,
        fitting: Fitting,
        centre: dict[Item, AtTilt],
        scales: dict[Item, str],
        n: float | None,
        middle: dict[Item, AtTilt] | None = None,
    ) -> dict[Item, Mixture]:
        """Return the forecasts of some measures, given their fits at the centre.

        ``middle`` are the fits there of the rows of ``fitting``, which may be bins.
        """
        eta, study = self.eta, self._sets[0].study
        etas, slopes = clipped(middle_range(eta), self.tilt_scale)
        if middle is None:
            is_own = fitting.models[0].study is study
            middle = centre if is_own else self._at_tilt(fitting, eta.eta, eta.slope, n)
        by_eta = {at: self._at_tilt(fitting, at, eta.slope, n) for at in set(etas) - {eta.eta}}
        by_slope = {k: self._at_tilt(fitting, eta.eta, k, n) for k in set(slopes) - {eta.slope}}
        is_sampling_only = study.outcome_model.given is not None and not study.coefficient_error

        def values(analysis: Analysis) -> list[Floats]:
            return [analysis.measures[item].value(analysis.population) for item in centre]

        mixtures = {}
        for item, grid in zip(centre, self.on_grid(fitting, values), strict=True):
            scale = "none" if _is_at_an_edge(grid, scales[item]) else scales[item]
            estimates = self.grid.at_points(
                SCALES[scale].forward(grid), term_for(item.measure).words
            )
            estimates += centre[item].on(scale)[0] - middle[item].on(scale)[0]  # for bins
            cross = [
                _axis(item, scale, eta.eta, by_eta | {eta.eta: middle}, self.grid.points[0]),
                _axis(item, scale, eta.slope, by_slope | {eta.slope: middle}, self.grid.points[1]),
            ]
            errors = errors_at_points(centre[item].errors(scale), cross, is_sampling_only)
            mixtures[item] = _mixture(scale, estimates, errors, centre[item].estimates, n)
        return mixtures


def _axis(
    item: Item, scale: str, middle: float, fits: dict[float, dict[Item, AtTilt]], points: Floats
) -> Axis:
    """Return one measure's errors along an axis, at the tilts where it has them."""
    errors = {at: found[item].errors(scale) for at, found in fits.items() if item in found}
    return Axis(
        middle, {at: e for at, e in errors.items() if at == middle or np.isfinite(e).all()}, points
    )


def _is_at_an_edge(values: Floats, scale: str) -> bool:
    """Say whether a measure is 0, or 1, at every tilt, and so has no logit or logarithm."""
    edges = [edge for edge in natural_range(scale) if np.isfinite(edge)]
    return any(np.allclose(values, edge, rtol=0, atol=1e-12) for edge in edges)


def _mixture(
    scale: str, estimates: Floats, errors: TiltErrors, centre: Estimates, n: float | None
) -> Mixture:
    """Put the estimates and their errors at all the tilts together."""
    df: Any = centre.df if centre.pooled_df is None else centre.pooled_df
    if df is not None and n is not None:
        # Satterthwaite: the validation's variance is known, so it adds degrees of freedom.
        df = df * (1 + errors.validation / errors.fit) ** 2
    if df is not None:
        df = np.broadcast_to(np.minimum(df, _AS_GOOD_AS_NORMAL), estimates.shape)
    return Mixture(scale, estimates + errors.correction, errors.fit, errors.validation, df)


def _gain(
    found: dict[Item, Mixture],
    centre: dict[Item, AtTilt],
    at: float | None,
    threshold: float,
    n: float | None,
) -> SmallerGain:
    """Join the gains over treating none and treating all.

    They differ by the net benefit of treating all, (prevalence - t) / (1 - t). So the variance of
    the prevalence gives the covariance of their fits.
    """
    sides = Item("net_benefit", at=at), Item(OVER_ALL, at=at)
    first, second, prevalence = (
        centre[item].estimates.covariance[0, 0] for item in (*sides, Item("prevalence"))
    )
    covariance = (first + second - prevalence / (1 - threshold) ** 2) / 2
    correlation = np.clip(covariance / max((first * second) ** 0.5, 1e-300), -1, 1)
    return SmallerGain.of(found[sides[0]], found[sides[1]], float(correlation), n)
