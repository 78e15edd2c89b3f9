"""Fits over a distribution of the tilt, for everyone or one group, and the mixtures that they give.

The estimates come from tilt_grid.py, and their errors from tilt_errors.py.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._common.arrays import Bools, Floats
from .._common.cached import cached
from .._common.lazy import mapped
from .._common.notes import Notes
from .._estimation.fitted import WorkingModels
from .._estimation.study import Study
from .._evidence.distribution import clipped, middle_range
from .._evidence.informed_model import informed
from .._fit.findings import Findings
from .._fit.fitting import Fitting
from .._measures.catalogue import OVER_ALL, natural_range, term_for
from .._measures.measures import Measure
from .._measures.threshold import is_flagged
from .._uncertainty.analysis import Analysis, Item
from .._uncertainty.contrast import Estimates
from .._uncertainty.intervals import SCALES
from ..exceptions import EstimationError
from .mixture import Distribution, Mixture, SmallerGain
from .tilt_errors import AtTilt, Axis, TiltErrors, errors_at_points, uncorrected_values
from .tilted_sets import TiltedSets

_DECIDING = "net_benefit", "net_benefit_gain"  # which any forecast with a threshold has
_AS_GOOD_AS_NORMAL = 1e9  # degrees of freedom


class TiltedFits:
    """Everyone's measures over a distribution. ``findings`` are the fits at the centre."""

    def __init__(self, tilted: TiltedSets) -> None:
        self.tilted, self.notes = tilted, Notes(tilted.notes)
        self.findings: dict[str, Findings] = tilted.findings

    def of_own_rows(self, fitting: Fitting) -> Fitting:
        """Return the given fits, restricted to the rows that are being forecast."""
        return fitting

    def at_tilt(
        self, fitting: Fitting, eta: float, slope: float, n: float | None
    ) -> dict[Item, AtTilt]:
        """Return the measures that have an error at one tilt."""
        at = np.array([eta])
        analyses = fitting.analyses(lambda k: self.tilted.analysis(fitting, k, at, slope))
        try:
            found, runs = fitting.estimate(
                analyses, Notes(quiet=True), lambda analysis: uncorrected_values(analysis, n)
            )
        except EstimationError:  # the nearest errors then serve
            return {}
        return {item: AtTilt.of(item, found[item], [run.beside for run in runs]) for item in found}

    def at_centre(self, n: float | None) -> dict[Item, AtTilt]:
        """Return the measures at the centre, from all the rows."""
        contrasts = next(iter(self.findings.values())).contrasts
        uncorrected = [uncorrected_values(contrast.analysis, n) for contrast in contrasts]
        return {
            Item(name): AtTilt.of(Item(name), findings.estimates, uncorrected)
            for name, findings in self.findings.items()
        }

    def mixtures(self, n: float | None = None) -> dict[str, Distribution]:
        """Return each measure's forecast: the population's value, or that which n people show."""
        tilted, centre = self.tilted, self.at_centre(n)
        fitting, middle = self.of_own_rows(tilted.for_grid()), centre
        if tilted.is_binned:
            middle = self.at_tilt(fitting, tilted.eta.eta, tilted.eta.slope, n)
        scales = {item: tilted.findings[item.measure].scale for item in centre}
        found = self._mixtures(fitting, centre, middle, scales, n)
        mixtures: dict[str, Distribution] = {item.measure: each for item, each in found.items()}
        if tilted.threshold is not None and {"net_benefit", OVER_ALL} <= mixtures.keys():
            # The gain has a corner, through which no spline should run.
            mixtures["net_benefit_gain"] = self._gain(found, centre, None, tilted.threshold, n)
        return {name: mixtures[name] for name in [*tilted.names, *_DECIDING] if name in mixtures}

    def others(
        self, scales: dict[Item, str], build: Callable[[Item, Study], Measure], n: float | None
    ) -> dict[Item, Distribution]:
        """Return the forecasts of further measures, on the given scales. ``build`` makes each.

        Each item's place ``at`` is a threshold on the prediction. Where both gains are asked for,
        and the prevalence, the gain over the better default is there too.
        """
        eta = self.tilted.eta
        fitting = self.tilted.for_grid(sorted({item.at for item in scales if item.at is not None}))

        def measures(models: WorkingModels) -> dict[Item, Measure]:
            return {item: build(item, models.study) for item in scales}

        fitting = self.of_own_rows(fitting.of_target(mapped(measures, fitting.models)))
        centre = self.at_tilt(fitting, eta.eta, eta.slope, n)
        if not centre:
            raise EstimationError(
                "The curve has no estimate at the centre of the distribution. Use one nearer 0, or "
                "another estimator."
            )
        found = self._mixtures(fitting, centre, centre, scales, n)
        gains = {
            Item("net_benefit_gain", at=item.at): self._gain(found, centre, item.at, item.at, n)
            for item in found
            if item.measure == OVER_ALL and item.at is not None
        }
        return {**found, **gains}

    def _mixtures(
        self,
        fitting: Fitting,
        centre: dict[Item, AtTilt],
        middle: dict[Item, AtTilt],
        scales: dict[Item, str],
        n: float | None,
    ) -> dict[Item, Mixture]:
        """Return the forecasts of the given measures, given their fits at the centre.

        ``middle`` are the fits there of the rows of ``fitting``, which may be bins.
        """
        eta, study, grid = self.tilted.eta, self.tilted.sets[0].study, self.tilted.grid
        etas, slopes = clipped(middle_range(eta), self.tilted.tilt_scale)
        by_eta = {at: self.at_tilt(fitting, at, eta.slope, n) for at in set(etas) - {eta.eta}}
        by_slope = {k: self.at_tilt(fitting, eta.eta, k, n) for k in set(slopes) - {eta.slope}}
        is_sampling_only = informed(study).is_certain
        items = [item for item in centre if item in middle]

        def values(analysis: Analysis) -> list[Floats]:
            return [analysis.measures[item].value(analysis.population) for item in items]

        mixtures = {}
        for item, at_nodes in zip(items, self.tilted.on_grid(fitting, values), strict=True):
            scale = "none" if _is_at_an_edge(at_nodes, scales[item]) else scales[item]
            estimates = self._at_points(SCALES[scale].forward(at_nodes), item)
            if estimates is None:
                continue
            estimates += centre[item].on(scale)[0] - middle[item].on(scale)[0]  # for bins
            cross = [
                _axis(item, scale, eta.eta, by_eta | {eta.eta: middle}, partial(grid.along, 0)),
                _axis(
                    item, scale, eta.slope, by_slope | {eta.slope: middle}, partial(grid.along, 1)
                ),
            ]
            errors = errors_at_points(centre[item].errors(scale), cross, is_sampling_only)
            errors = self._widened(errors, item, n)
            mixtures[item] = _mixture(scale, estimates, errors, centre[item].estimates, n)
        return mixtures

    def _gain(
        self,
        found: dict[Item, Mixture],
        centre: dict[Item, AtTilt],
        at: float | None,
        threshold: float,
        n: float | None,
    ) -> SmallerGain:
        """Join the gains over treating none and treating all.

        The two gains differ by the net benefit of treating all, (prevalence - t) / (1 - t). So the
        variance of the prevalence gives the covariance of their fits.
        """
        sides = Item("net_benefit", at=at), Item(OVER_ALL, at=at)
        first, second, prevalence = (
            centre[item].estimates.covariance[0, 0] for item in (*sides, Item("prevalence"))
        )
        covariance = (first + second - prevalence / (1 - threshold) ** 2) / 2
        correlation = np.clip(covariance / max((first * second) ** 0.5, 1e-300), -1, 1)
        over_none, over_all = found[sides[0]], found[sides[1]]
        # A model that flags nobody is treating none, so it gains exactly 0 over that; and so for
        # all.
        default = self.default_at(threshold)
        if default == "none":
            over_none = over_none.at_zero()
        elif default == "all":
            over_all = over_all.at_zero()
        return SmallerGain.of(over_none, over_all, float(correlation), n)

    def members(self, study: Study) -> Bools:
        """Return the rows of the population that is being forecast."""
        return np.ones(study.n_rows, bool) if study.nested or study.table else study.in_source == 0

    def default_at(self, threshold: float) -> str:
        """Return "none" or "all" if the model flags nobody or everyone, and else nothing."""
        low, high = self._range_of_predictions
        return (
            "all" if is_flagged(low, threshold) else "" if is_flagged(high, threshold) else "none"
        )

    @cached
    def _range_of_predictions(self) -> tuple[float, float]:
        each = (study.prediction[self.members(study)] for study, _ in self.tilted.sets)
        ends = np.array([(own.min(initial=np.inf), own.max(initial=-np.inf)) for own in each])
        return ends[:, 0].min(), ends[:, 1].max()

    def _at_points(self, at_nodes: Floats, item: Item) -> Floats | None:
        """Return a measure at every tilt. A subclass may return None to leave the measure out."""
        return self.tilted.grid.at_points(at_nodes, term_for(item.measure).words)

    def _widened(self, errors: TiltErrors, item: Item, n: float | None) -> TiltErrors:
        """Return a measure's errors, with any that the fits cannot see."""
        return errors


def _axis(
    item: Item,
    scale: str,
    middle: float,
    fits: dict[float, dict[Item, AtTilt]],
    weights_for: Callable[[tuple[float, ...]], Floats],
) -> Axis:
    """Return a measure's errors along an axis, at the tilts where the errors exist."""
    errors = {at: found[item].errors(scale) for at, found in fits.items() if item in found}
    errors = {at: each for at, each in errors.items() if at == middle or np.isfinite(each).all()}
    return Axis(middle, errors, weights_for(tuple(sorted(errors))))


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
