"""A model's data sets under a distribution of the tilt: checked, and ready to fit at any tilt."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from .._common.arrays import Floats
from .._common.lazy import mapped
from .._common.notes import Notes
from .._common.progress import track
from .._data.table import Records
from .._estimation.anchoring import solve_eta
from .._estimation.grid import slope_offset
from .._evidence.distribution import (
    EtaDistribution,
    evidence_of,
    from_moments,
    in_patients_of,
    in_words,
    require_usable_slope,
    resting_on,
    review_reach,
)
from .._evidence.informed_model import informed
from .._fit.fitting import Fitting
from .._fit.requests import Errors, Request, Tilts
from .._inputs.data_sets import Model, sets_of, study_of
from .._inputs.preparing import DataSet
from .._measures.catalogue import OVER_ALL, read_threshold
from .._uncertainty.analysis import Analysis
from .binning import binned, can_bin, can_bin_all_fits
from .tilt_grid import TiltGrid

_BATCH = 3  # values of eta that are fitted together
_FOR_THE_GAIN = "net_benefit", OVER_ALL, "prevalence"


class TiltedSets:
    """The data sets that one call's forecasts share, with the fits at the distribution's centre.

    ``given`` is the user's distribution, and ``eta`` is that as it bears on these patients.
    ``prepare`` changes each data set once the evidence has been applied to it. ``pilot`` is the
    one that informed any groups.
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
        study, notes = study_of(model), Notes(quiet=quiet)
        study.outcome.require_masses("A distribution of eta", "Use fit().")
        study.require_fixed_prediction("A forecast or a recalibration")
        self.given, self.tilt_scale = eta, study.outcome.tilt_scale
        eta = in_patients_of(sets_of(model), eta, notes)
        review_reach(eta, self.tilt_scale, notes)
        if eta.slope or eta.slope_sd:
            require_usable_slope(eta, study)
        self.in_words = in_words(eta, self.tilt_scale, study.facts.baseline)

        applied = evidence_of(eta).applied_to(model, request.method, notes)
        if applied.tilt is not None:
            refitted = from_moments(applied.tilt.estimate, applied.tilt.covariance, eta.df)
            eta = resting_on(evidence_of(eta), refitted)
        self.eta, self.grid = eta, TiltGrid(eta, study)
        self.sets = applied.sets if prepare is None else mapped(prepare, applied.sets)
        self.pilot, self._ridge = applied.pilot, informed(self.sets[0].study).ridge
        self._etas_on_ridge: dict[tuple[Records, int, bytes, float], Floats] = {}

        centre = Tilts(eta=eta.eta)
        if self._ridge is not None:
            centre = Tilts(prevalence=self._ridge.prevalence_at(np.array([eta.eta]), eta.slope))
        method = replace(request.method, eta_slope=eta.slope)
        self._request = replace(request, tilts=centre, method=method)
        has_gain = request.threshold is not None and study.is_probability
        fitted = list(dict.fromkeys([*names, *_FOR_THE_GAIN] if has_gain else names))
        self._fits_of_bins: dict[tuple[float, ...], Fitting] = {}
        if can_bin_all_fits(study, request.errors.cov_type):
            threshold = read_threshold(study, fitted, request.threshold)
            cuts = () if threshold is None else (threshold,)
            self.fitting = Fitting(self._in_bins(cuts), fitted, self._request, quiet)
            self._fits_of_bins[cuts] = self.fitting.of_target()
        else:
            self.fitting = Fitting(self.sets, fitted, self._request, quiet)
        self.fitting.keep_replicates_of_learners()
        self.findings = {item.measure: each for item, each in self.fitting.run().items()}
        self.names = [name for name in names if name in self.findings]

        answered = ["constant eta", *evidence_of(eta).answers()]
        remarks = (note for each in self.findings.values() for note in each.notes)
        self.notes = Notes([*notes, *(note for note in remarks if note.kind not in answered)])

    def _in_bins(self, thresholds: Sequence[float]) -> Sequence[DataSet]:
        return mapped(lambda data: binned(data, thresholds), self.sets)

    @property
    def threshold(self) -> float | None:
        """The threshold that the forecast was given, or None."""
        return self.fitting.facts.threshold

    @property
    def is_binned(self) -> bool:
        """Whether bins stand for the rows, away from the centre."""
        return can_bin(self.sets[0].study)

    def for_grid(self, thresholds: Sequence[float] | None = None) -> Fitting:
        """Return the fits of all the rows, or of bins that the given thresholds do not cut.

        By default that is the forecast's own threshold.
        """
        if not self.is_binned:
            return self.fitting.of_target()
        if thresholds is None:
            thresholds = [] if self.threshold is None else [self.threshold]
        cuts = tuple(thresholds)
        if cuts not in self._fits_of_bins:
            request = replace(self._request, errors=Errors())
            self._fits_of_bins[cuts] = Fitting(
                self._in_bins(cuts), list(self.findings), request, quiet=True
            )
        return self._fits_of_bins[cuts]

    def analysis(self, fitting: Fitting, k: int, eta: Floats, slope: float) -> Analysis:
        """Return set k's analysis at the given values of eta, and at one slope.

        On a ridge those are linear values, and eta itself moves to give their prevalence.
        """
        return self._moved(fitting, k, self._at_slope(fitting, k, slope), eta, slope)

    def _at_slope(self, fitting: Fitting, k: int, slope: float) -> Analysis:
        """Return set k's analysis at one slope, to be moved to any values of eta."""
        further = slope - self.eta.slope
        offset = slope_offset(fitting.models[k].study, further) if further else None
        return fitting.analysis(k, offset, np.array([self.eta.eta]))

    def _moved(
        self, fitting: Fitting, k: int, analysis: Analysis, eta: Floats, slope: float
    ) -> Analysis:
        """Return an analysis at other values of eta, with the working models that it has."""
        if self._ridge is None:
            return replace(analysis, eta=eta)
        models, outcome_model = analysis.models, informed(analysis.study)
        if outcome_model.moves_on_ridge:
            models = models.shifted(outcome_model.offset_on_ridge(eta.item() - self.eta.eta))
        anchors, key = (
            self._ridge.prevalence_at(eta, slope),
            (fitting.records, k, eta.tobytes(), slope),
        )
        if key not in self._etas_on_ridge:  # every group and every curve needs the same
            self._etas_on_ridge[key] = solve_eta(models, analysis.estimator, anchors, eta)
        return replace(analysis, models=models, eta=self._etas_on_ridge[key], anchors=anchors)

    def on_grid(self, fitting: Fitting, read: Callable[[Analysis], Sequence[Floats]]) -> Floats:
        """Return the mean over the sets of the given values, by value, eta and slope."""
        etas, slopes = self.grid.eta_nodes, self.grid.slope_nodes
        size = len(etas) if self.is_binned else _BATCH
        if informed(fitting.models[0].study).moves_on_ridge:
            size = 1
        batches, n_sets = np.array_split(etas, -(-len(etas) // size)), len(fitting.models)
        values = []
        for k, slope in track(list(product(range(n_sets), slopes)), "Tilts"):
            at_slope = self._at_slope(fitting, k, slope)
            values.append(
                np.hstack([read(self._moved(fitting, k, at_slope, eta, slope)) for eta in batches])
            )
        by_slope = np.reshape(values, (n_sets, len(slopes), -1, len(etas))).mean(axis=0)
        return np.moveaxis(by_slope, 0, -1)
