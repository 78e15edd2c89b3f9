"""A mixture of fits over a distribution of the tilt.

A measure is smooth in eta and its slope, so a small grid of fits is interpolated to thousands of
equally likely tilts. Errors change slowly, and are found only on a cross through the centre.
"""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from math import ceil
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import distance_transform_edt
from scipy.optimize import brentq
from scipy.special import ndtr, stdtr

from ..._common.arrays import Floats, row_dot
from ..._common.notes import Notes
from ..._common.progress import track
from ..._display.summaries import in_sentence
from ..._estimation.grid import slope_offset
from ..._inputs.preparing import DataSet
from ..._measures.catalogue import OVER_ALL, natural_range
from ..._uncertainty.analysis import Analysis, Item
from ..._uncertainty.contrast import Estimates
from ..._uncertainty.intervals import SCALES, critical_value
from ..._uncertainty.model_variance import validation_variance
from ...exceptions import EstimationError
from ..distribution import EtaDistribution, even_points, held, middle_range
from ..fit.fitting import Fitting
from ..fit.requests import Request, Tilts

_TAIL = 0.002  # of the distribution, at each end, which is read at the edge of the grid
_STEPS = np.array([0.45, 0.3])  # between nodes, in the arcsinh of eta and of the slope
_MOST_FAILED = 0.025
_SIDES = ["net_benefit", OVER_ALL]  # the gain is the smaller of the two
_BATCH = 3  # values of eta that are fitted together


@dataclass(frozen=True, eq=False)
class Mixture:
    """Equally weighted normal or t distributions, on the scale of a transformed interval."""

    scale: str
    centres: Floats
    spreads: Floats
    df: Floats | None

    def _share_below(self, point: float) -> float:
        z = (point - self.centres) / (self.spreads + 1e-300)
        return float(np.mean(ndtr(z) if self.df is None else stdtr(self.df, z)))

    def below(self, value: float) -> float:
        """Return the probability of less than a value."""
        low, high = natural_range(self.scale, 1 if self.scale == "log(1 - x)" else np.inf)
        if not low < value < high:
            return float(value >= high)
        return self._share_below(float(SCALES[self.scale][0](np.array(value))))

    def quantiles(self, shares: Iterable[float]) -> Floats:
        """Return the values below which some shares lie."""
        found = []
        for share in shares:
            each = self.centres + self.spreads * critical_value(2 * (1 - share), self.df)
            ends = each.min() - 1e-9, each.max() + 1e-9
            found.append(brentq(lambda x, p: self._share_below(x) - p, *ends, (share,), 1e-11))
        return SCALES[self.scale][2](np.array(found))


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
        self.eta, self.gap = eta, study.outcome.spread
        if eta.slope or eta.slope_sd:
            study.require_target_rows("A slope of eta", "Give the distribution no slope.")
        self.centre = held(np.array([[eta.eta], [eta.slope]]), self.gap)[:, 0]
        method = replace(request.method, eta_slope=self.centre[1])
        request = replace(request, tilts=Tilts(eta=self.centre[0]), method=method)
        sides = _SIDES if request.threshold is not None and study.is_probability else []
        self.fitting = Fitting(sets, list(dict.fromkeys(names + sides)), request, quiet)
        self.findings = {item.measure: each for item, each in self.fitting.run().items()}
        self.names = [name for name in names if name in self.findings]
        self.notes = Notes(
            note
            for each in self.findings.values()
            for note in each.notes
            if note.kind != "constant eta" and not (note.kind == "pilot" and "pilot" in eta.origin)
        )
        points = held(even_points(eta), self.gap)
        ends = np.quantile(points, [_TAIL, 1 - _TAIL], axis=1)
        self.points = np.clip(points.T, *ends).T
        self.nodes = [
            _nodes(pair, step) for pair, step in zip(ends.T, _STEPS / self.gap, strict=True)
        ]

    def _at(self, k: int, slope: float, eta: Floats) -> Analysis:
        more, study = slope - self.centre[1], self.fitting.models[k].study
        return self.fitting.analysis(k, slope_offset(study, more) if more else None, eta)

    def on_grid(self, read: Callable[[Analysis], Sequence[Floats]]) -> Floats:
        """Return the mean over the sets of some values, by value, eta and slope."""
        batches = np.array_split(self.nodes[0], -(-len(self.nodes[0]) // _BATCH))
        n_sets = len(self.fitting.models)
        found = [
            np.hstack([read(self._at(k, slope, eta)) for eta in batches])
            for k, slope in track(list(product(range(n_sets), self.nodes[1])), "Tilts")
        ]
        return np.moveaxis(np.mean(np.split(np.array(found), n_sets), axis=0), 0, -1)

    def at_points(self, values: Floats, label: str) -> Floats:
        """Interpolate one value of the grid. A fit that failed takes its nearest neighbour's."""
        if (failed := ~np.isfinite(values)).any():
            nearest = [
                np.abs(at[:, None] - nodes).argmin(axis=1)
                for at, nodes in zip(self.points, self.nodes, strict=True)
            ]
            if (share := failed[tuple(nearest)].mean()) > _MOST_FAILED:
                raise EstimationError(
                    f"The {label} has no estimate over {share:.0%} of the distribution of eta, "
                    "where the tilt is extreme. Use a narrower distribution, "
                    "estimator='targeted', or other measures."
                )
            values = values[tuple(distance_transform_edt(failed, None, False, True))]
        by_eta, by_slope = (_weights(*pair) for pair in zip(self.nodes, self.points, strict=True))
        return row_dot(by_eta @ values, by_slope)

    def _errors(self, name: str, found: Estimates, parts: list[dict[Item, Floats]]) -> Floats:
        """Return the correction for bias, and the logs of the two variances, at each eta."""
        forward, derivative, _ = SCALES[self.findings[name].scale]
        plain, later = np.mean([each[Item(name)] for each in parts], axis=0)
        shift = np.nan_to_num(forward(found.estimate) - forward(plain), posinf=0, neginf=0)
        own = found.covariance.diagonal() * derivative(np.where(shift, found.estimate, plain)) ** 2
        return np.array([shift, *np.log(np.array([own, later * derivative(plain) ** 2]) + 1e-200)])

    def _errors_at_points(self, n: float | None) -> dict[str, Floats]:
        """Add what eta does to the centre's errors to what the slope does."""

        def plain(analysis: Analysis) -> dict[Item, Floats]:
            """Return each measure, and its variance in a later validation."""
            found, population = {}, analysis.population
            for item, measure in analysis.measures.items():
                with suppress(EstimationError):
                    value = analysis.estimate(item)[:-1]
                    later = validation_variance(population, measure) / n if n else 0 * value
                    found[item] = np.array([value, later])
            return found

        parts = [plain(each.analysis) for each in next(iter(self.findings.values())).contrasts]
        middle = {name: self._errors(name, f.estimates, parts) for name, f in self.findings.items()}
        total = dict(middle)
        for axis, ends in enumerate(held(middle_range(self.eta), self.gap)):
            changes = {name: {self.centre[axis]: 0 * each[:, 0]} for name, each in middle.items()}
            for end in set(ends) - {self.centre[axis]}:
                eta, slope = np.where(np.arange(2) == axis, end, self.centre)
                analyses = self.fitting.analyses(partial(self._at, slope=slope, eta=eta[None]))
                with suppress(EstimationError):  # the nearest errors then serve
                    found, runs = self.fitting.estimate(analyses, Notes(quiet=True), plain)
                    for name in (name for name in middle if Item(name) in found):
                        errors = self._errors(name, found[Item(name)], [r.beside for r in runs])
                        if np.isfinite(change := errors - middle[name]).all():
                            changes[name][end] = change[:, 0]
            for name, known in changes.items():
                nodes = np.array(sorted(known))
                weights = _weights(nodes, np.clip(self.points[axis], nodes[0], nodes[-1]))
                total[name] = total[name] + (weights @ [known[at] for at in nodes]).T
        return total

    def mixtures(self, n: float | None = None) -> dict[str, Mixture]:
        """Return each measure's forecast: the population's value, or that which n people show."""

        def values(analysis: Analysis) -> list[Floats]:
            return [
                analysis.measures[Item(name)].value(analysis.population) for name in self.findings
            ]

        found, errors = {}, self._errors_at_points(n)
        for (name, findings), grid in zip(self.findings.items(), self.on_grid(values), strict=True):
            centres = self.at_points(SCALES[findings.scale][0](grid), in_sentence(findings.label))
            shift, (own, later) = errors[name][0], np.exp(errors[name][1:])
            df: Any = (
                findings.estimates.df
                if findings.estimates.pooled_df is None
                else findings.estimates.pooled_df
            )
            df = None if df is None else np.minimum(df * (1 + later / own * bool(n)) ** 2, 1e9)
            found[name] = Mixture(findings.scale, centres + shift, np.sqrt(own + later), df)
        if OVER_ALL in found:  # the gain has a corner, through which no spline should run
            none, everyone = (found[name] for name in _SIDES)
            parts = [(getattr(none, a), getattr(everyone, a)) for a in ("centres", "spreads", "df")]
            centres, spreads, df = (
                np.where(none.centres < everyone.centres, *pair) for pair in parts
            )
            found["net_benefit_gain"] = Mixture(
                "none", centres, spreads, None if none.df is None else df
            )
            del found[OVER_ALL]
        return found


def _nodes(ends: Floats, step: float) -> Floats:
    """Return nodes that lie closer together near the middle."""
    low, high = ends
    if high - low < 1e-9:
        return np.array([low])
    reach = np.arcsinh((high - low) / 2)
    return (low + high) / 2 + np.sinh(np.linspace(-reach, reach, 1 + 2 * ceil(reach / step)))


def _weights(nodes: Floats, points: Floats) -> Floats:
    """Return the weight of each node in a cubic spline's value at each point."""
    unit = np.eye(len(nodes))
    return CubicSpline(nodes, unit)(points) if len(nodes) > 1 else np.ones((len(points), 1))
