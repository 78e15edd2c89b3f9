"""Standard errors of theta, and Hansen's J."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import chdtrc, fdtrc

from .._common.arrays import Floats, row_blocks
from .._common.progress import track
from .._estimation.population import Population
from .._working_models.balancing import BalancedFit
from .._working_models.moments import TwoStepFit
from ..exceptions import EstimationError
from .sandwich import through_censoring


@dataclass(frozen=True, eq=False)
class GMMEstimates:
    """theta and its errors, with a row for each eta, and the test of any spare moments."""

    terms: tuple[str, ...]
    params: Floats
    bse: Floats
    j_df: int
    j_stat: Floats
    j_pvalue: Floats


def summarise_gmm(population: Population) -> GMMEstimates:
    """Return theta on the design's own columns, with sandwich errors at fixed eta.

    The moments' covariance is taken at the first step, as the weight matrix is. Without weights
    or clusters the errors are therefore those of (G'WG)^-1, and J is g'Wg.
    """
    fit, study, censoring = population.gmm, population.study, population.models.censoring
    design, weights, sampling = fit.design, population.weights[0], study.sampling
    first, instruments = (
        (fit.first, fit.instruments) if isinstance(fit, TwoStepFit) else (fit, design)
    )
    size, n_moments = fit.coef.shape[1], instruments.basis.shape[1]
    spare = n_moments - size
    if sampling.df is not None and sampling.df < spare:
        raise EstimationError(
            f"There are {spare} instruments beyond the selection design but only {sampling.df} "
            "degrees of freedom in the clusters. Use fewer instruments."
        )
    blocks = row_blocks(0, design.n_source, n_moments) + row_blocks(
        design.n_source, len(weights), n_moments
    )

    def terms(moment: Callable[[slice], Floats], rows: slice) -> Floats:
        return instruments.basis[rows].T * (weights[rows] * moment(rows))

    def moment_variance(moment: Callable[[slice], Floats]) -> Floats:
        if censoring is None:
            return sampling.covariance(partial(terms, moment), blocks)
        source = through_censoring(terms(moment, study.source_rows), censoring)
        return sampling.covariance(
            lambda rows: source[:, rows] if rows.start < study.n_source else terms(moment, rows),
            blocks,
        )

    bse, j_stat = np.empty_like(fit.coef), np.zeros(len(fit.coef))
    for k, tilt in enumerate(track(fit.tilt.each(), "Errors of theta")):
        start, final = (
            BalancedFit(design, f.coef[k : k + 1], f.balancer, tilt) for f in (first, fit)
        )
        mass = weights[: design.n_source] * final.balanced(slice(0, design.n_source))
        jacobian = instruments.source.gram(mass)[0, :, :size]
        variance = moment_variance(start.moment)
        if study.table is not None:
            # The moments are centred on the table's means, whose own sampling then joins them.
            centring = np.eye(size) - np.outer(study.table.means, np.eye(size)[0])
            variance = centring @ variance @ centring.T
            variance += centring @ jacobian @ centring.T * mass.sum() / study.table.n
        if isinstance(fit, TwoStepFit):
            weighted = jacobian.T @ fit.criteria[k].weight_matrix[0]
            bread = np.linalg.solve(weighted @ jacobian, weighted)
            unfitted = np.linalg.svd(jacobian)[0][:, size:]
            misfit = fit.criteria[k].moments(final.coef)[1][0] @ unfitted
            j_stat[k] = misfit @ np.linalg.pinv(unfitted.T @ variance @ unfitted) @ misfit
        else:
            bread = np.linalg.inv(jacobian)
        bread = design.to_columns @ bread
        bse[k] = np.sqrt(np.maximum(np.sum((bread @ variance) * bread, axis=1), 0.0))
    params = fit.coef @ design.to_columns.T
    params[:, 0] -= fit.tilt.log_scale
    if study.table is not None:  # the totals were solved for a target of the source's size
        params[:, 0] += np.log(study.table.n / study.n_source)
    return GMMEstimates(
        tuple(design.names), params, bse, spare, j_stat, _p_value(j_stat, spare, sampling.df)
    )


def _p_value(j_stat: Floats, spare: int, df: int | None) -> Floats:
    """Refer J to chi-squared or, in a clustered design, to the F of an adjusted Wald test."""
    if spare == 0:
        return np.full_like(j_stat, np.nan)
    if df is None:
        return chdtrc(spare, j_stat)
    return fdtrc(spare, df - spare + 1, j_stat * (df - spare + 1) / (df * spare))
