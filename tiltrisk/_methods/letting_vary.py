"""Letting eta vary between people."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .._common.checks import finite_number, seed_from, show
from .._common.progress import track
from .._common.workers import computing
from .._estimation.grid import read_grid, require_moderate, slope_offset
from .._output.bounds import Bounds
from .._steps.bounding import Bounding
from .._steps.fitting import Fitting
from .._steps.requests import AUGMENTED, DEFAULT_N_BOOT, Errors, Method, Tilts
from .._uncertainty.analysis import Item
from ..exceptions import InputError
from .base import ModelBase, Seed

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class LettingVary(ModelBase):
    """`bounds` and `plot_contour`."""

    def bounds(
        self,
        spread: ArrayLike,
        eta: float = 0,
        *,
        prevalence: float | None = None,
        anchor_se: float = 0,
        eta_slope: float = 0,
        estimator: str = AUGMENTED,
        measure: str = "risk",
        threshold: float | None = None,
        cov_type: str = "sandwich",
        n_boot: int = DEFAULT_N_BOOT,
        bias_correction: bool = False,
        trim: float | None = None,
        n_folds: int = 5,
        rng: Seed = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> Bounds:
        """Find the worst and the best case when each person's eta may differ from the common one.

        The extreme offset is found with the conditional-loss estimator, and then held fixed in a
        fit with ``estimator``. The outcome must be binary or censored.

        Parameters
        ----------
        spread : float or sequence of float
            How far each person's eta may lie from the common one, either way. 0.5 lets odds ratios
            vary by a factor of 1.65.
        eta : float, default 0
            The common value.
        prevalence : float, optional
            In place of ``eta``: the population's prevalence, which every offset must then keep.
        anchor_se, eta_slope, estimator, measure, threshold, cov_type, n_boot, bias_correction
            As in `fit`.
        trim, n_folds, rng, n_jobs, progress
            As in `fit`.

        Returns
        -------
        Bounds

        Examples
        --------
        >>> import tiltrisk
        >>> formula = "relapse ~ age + C(stage) + histology | s"
        >>> data = tiltrisk.datasets.load_wilms()
        >>> model = tiltrisk.TiltRisk.from_formula(formula, data, prediction="risk")
        >>> model.bounds(0.5, measure="auc", estimator="conditional-loss").lower.round(2).tolist()
        [0.66]
        """
        study = self._study
        study.outcome.require_masses("bounds")
        study.require_target_rows("bounds", "Try some offsets of your own, with eta_offset.")
        spreads = require_moderate("spread", read_grid("spread", spread), study.outcome.spread)
        if (spreads < 0).any():
            raise InputError(
                f"spread is a distance, and cannot be negative; got {show(spreads[spreads < 0])}."
            )
        common = None if finite_number("eta", eta) == 0 and prevalence is not None else eta
        anchor = None if prevalence is None else finite_number("prevalence", prevalence)
        tilts = Tilts(eta=common, prevalence=anchor, anchor_se=anchor_se)
        method = Method(
            estimator=estimator,
            n_folds=n_folds,
            seed=seed_from(rng),
            trim=trim,
            eta_slope=eta_slope,
        )
        errors = Errors(
            cov_type=cov_type, n_boot=n_boot, bias_correction=bias_correction, n_jobs=n_jobs
        )
        with computing(progress):
            return Bounds(
                Bounding(Fitting(self._sets, [measure], threshold, tilts, method, errors)), spreads
            )

    def plot_contour(
        self,
        eta: ArrayLike | None = None,
        eta_slope: ArrayLike | None = None,
        *,
        measure: str = "risk",
        threshold: float | None = None,
        limit: float | None = None,
        estimator: str = AUGMENTED,
        trim: float | None = None,
        n_folds: int = 5,
        rng: Seed = 0,
        ax: Axes | None = None,
    ) -> Figure:
        """Draw a measure's level lines over eta and its slope.

        Parameters
        ----------
        eta : sequence of float, optional
            By default, the grid of `fit`.
        eta_slope : sequence of float, optional
            By default, -0.5 to 0.5.
        limit : float, optional
            A value whose line is drawn heavy.
        measure, threshold, estimator, trim, n_folds, rng
            As in `fit`. With a learner the estimator must have a sandwich.
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from .._output.figures.varying import plot_contour

        slopes = np.sort(
            read_grid("eta_slope", np.linspace(-0.5, 0.5, 21) if eta_slope is None else eta_slope)
        )
        limit = None if limit is None else finite_number("limit", limit)
        method = Method(estimator=estimator, n_folds=n_folds, seed=seed_from(rng), trim=trim)
        with computing(progress=None):
            steepest = [slope_offset(study, np.abs(slopes).max()) for study, _ in self._sets]
            fitting = Fitting(self._sets, [measure], threshold, Tilts(eta=eta), method, Errors())
            if min(len(slopes), len(fitting.grid)) < 2:
                raise InputError(
                    "A contour needs at least two values of eta, and two of eta_slope."
                )
            item, order, values = Item(measure), np.argsort(fitting.grid), []
            findings = fitting.run()[item]._findings
            for slope in track(slopes / np.abs(slopes).max(), "Slopes"):
                analyses = fitting.analyses([slope * offset for offset in steepest])
                values.append(
                    np.mean([analysis.estimate(item)[order] for analysis in analyses], axis=0)
                )
        return plot_contour(findings, fitting.grid[order], slopes, np.array(values), limit, ax)
