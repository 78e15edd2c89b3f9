"""A measure's level lines over eta and its slope."""

from __future__ import annotations

from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from .._common.arrays import Floats
from .._common.checks import Seed, finite_number, seed_from
from .._common.notes import Notes, without_intervals
from .._common.progress import track
from .._common.workers import computing
from .._display.canvas import ETA, Axes, Figure, axes_for, finish, round_ticks, signed
from .._estimation.grid import read_grid, slope_offset
from .._fit.findings import Findings
from .._fit.fitting import Fitting
from .._fit.requests import Errors, Method, Request, Tilts
from .._fit.sensitivity import axis_labels, measure_label
from .._inputs.data_sets import Model, sets_of, study_of
from .._uncertainty.analysis import Item
from ..exceptions import InputError


def plot_contour(
    self: Model,
    eta: ArrayLike | None = None,
    eta_slope: ArrayLike | None = None,
    *,
    measure: str = "risk",
    threshold: float | None = None,
    limit: float | None = None,
    estimator: str | None = None,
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

    See Also
    --------
    fit : The estimates at one slope, with ``eta_slope``.
    bounds : The worst case when eta varies freely.
    """
    method = Method(estimator=estimator, trim=trim, n_folds=n_folds, seed=seed_from(rng))
    request = Request(Tilts(eta=eta), method, Errors(), threshold)
    slopes = np.linspace(-0.5, 0.5, 21) if eta_slope is None else eta_slope
    slopes = np.sort(read_grid("eta_slope", slopes))
    limit = None if limit is None else finite_number("limit", limit)
    with computing(progress=None):
        slope_offset(study_of(self), np.abs(slopes).max(), "eta_slope")  # refuses extreme slopes
        fitting = Fitting(sets_of(self), [measure], request, quiet=True)
        if min(len(slopes), len(fitting.grid)) < 2:
            raise InputError("A contour needs at least two values of eta, and two of eta_slope.")
        item, order, values = Item(measure), np.argsort(fitting.grid), []
        findings = fitting.run()[item]
        Notes(study_of(self).notes).keep(*without_intervals(findings.notes))
        for k, slope in track(list(product(range(len(sets_of(self))), slopes)), "Slopes"):
            offset = slope_offset(fitting.models[k].study, slope)
            values.append(fitting.analysis(k, offset).estimate(item)[order])
    surface = np.reshape(values, (-1, len(slopes), len(order))).mean(axis=0)
    return _draw(findings, fitting.grid[order], slopes, surface, limit, ax)


def _draw(
    findings: Findings,
    eta: Floats,
    slopes: Floats,
    values: Floats,
    limit: float | None,
    ax: Axes | None,
) -> Figure:
    """Draw a measure's level lines. ``values`` has a row for each slope."""
    ax = axes_for(ax, (6.4, 5.2))
    if np.ptp(values) > 1e-9:
        levels = round_ticks(values.min(), values.max())
        levels = levels if limit is None else levels[~np.isclose(levels, limit)]
        lines = ax.contour(
            eta, slopes, values, levels, colors="0.4", linewidths=0.8, linestyles="solid"
        )
        ax.clabel(lines, fontsize="small", fmt=lambda value: signed(f"{value:.4g}"))
    ax.plot([], [], color="0.4", linewidth=0.8, label=measure_label(findings))
    if limit is not None and values.min() < limit < values.max():
        ax.contour(eta, slopes, values, [limit], colors="black", linewidths=2.5, linestyles="solid")
        ax.plot([], [], color="black", linewidth=2.5, label=f"Limit {limit:g}")
    elif limit is not None:
        Notes().warn(
            f"limit={limit:g} is not reached on this grid, where the measure runs from "
            f"{values.min():.3g} to {values.max():.3g}, so it is not drawn.",
            "Widen eta or eta_slope.",
        )
    has_origin = eta[0] <= 0 <= eta[-1] and slopes[0] <= 0 <= slopes[-1]
    if has_origin and findings.model.eta_offset is None:
        label = findings.model.baseline.at_zero_in_legend
        ax.plot(0, 0, "o", color="black", label=label, clip_on=False)
    ax.set(xlim=eta[[0, -1]], ylim=slopes[[0, -1]])
    return finish(
        ax,
        axis_labels(findings)[0],
        f"Slope of {ETA} in the logit of the prediction",
        findings.caveat,
    )
