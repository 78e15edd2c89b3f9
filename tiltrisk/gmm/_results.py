"""The estimates of theta, their standard errors, and Hansen's J."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc, fdtrc, ndtri, stdtrit

from .._common.arrays import Floats, row_blocks
from .._common.checks import fraction
from .._common.progress import track
from .._common.rubin import pooled_freedom
from .._data.sampling import Sampling
from .._display.summaries import Printable, Summary, grid_labels, summary_of
from .._display.text_table import TextTable
from .._working_models.censoring import Censoring
from ..exceptions import EstimationError
from ._moments import MomentFit
from ._table import TableMeans
from ._two_step import TwoStepFit

_MEANING = "a(X, theta; eta) + eta q(Y) is the log odds of the target against the source."
_USE_OF_J = (
    "J tests the form of a at a given eta. Do not use it to choose eta, which the data cannot "
    "identify."
)


@dataclass(frozen=True, eq=False)
class GMMEstimates:
    """theta and its errors, with a row for each eta, and the test of any spare moments.

    ``df`` are each estimate's degrees of freedom, after clusters or imputation.
    """

    terms: tuple[str, ...]
    params: Floats
    bse: Floats
    j_df: int
    j_stat: Floats
    j_pvalue: Floats
    df: Floats | None


class Theta(NamedTuple):
    """theta at one eta, on the design's own columns, with its covariance and Hansen's J."""

    params: Floats
    covariance: Floats
    j_stat: float


def thetas(
    fit: MomentFit,
    weights: Floats,
    sampling: Sampling,
    censoring: Censoring | None,
    table: TableMeans | None,
) -> Iterator[Theta]:
    """Yield theta at each eta of a fit, with its sandwich at fixed eta.

    The moments' covariance is taken at the first step, as the weight matrix is. Without weights
    or clusters the covariance of theta is therefore (G'WG)^-1, and J is g'Wg.
    """
    design, n_source = fit.design, fit.design.n_source
    first, instruments = (
        (fit.first, fit.instruments) if isinstance(fit, TwoStepFit) else (fit, design)
    )
    size, n_moments = fit.coef.shape[1], instruments.basis.shape[1]
    blocks = row_blocks(0, n_source, n_moments) + row_blocks(n_source, len(weights), n_moments)

    def terms(moment: Callable[[slice], Floats], rows: slice) -> Floats:
        return instruments.basis[rows].T * (weights[rows] * moment(rows))

    def moment_variance(moment: Callable[[slice], Floats]) -> Floats:
        if censoring is None:
            return sampling.covariance(partial(terms, moment), blocks)
        source = censoring.include(terms(moment, slice(0, n_source)))
        return sampling.covariance(
            lambda rows: source[:, rows] if rows.start < n_source else terms(moment, rows),
            blocks,
        )

    for k, tilt in enumerate(track(fit.tilt.each(), "Errors of theta")):
        start, final = (
            MomentFit(design, f.coef[k : k + 1], f.balancer, tilt) for f in (first, fit)
        )
        mass = weights[:n_source] * final.balanced(slice(0, n_source))
        jacobian = instruments.source.gram(mass)[0, :, :size]
        variance, j_stat = moment_variance(start.score), 0.0
        params = design.to_columns @ final.coef[0]
        params[0] -= tilt.log_scale[0]  # the fit's tilt was rescaled against overflow
        if table is not None:
            params[0] += np.log(table.n / n_source)  # the fit took a target of the source's size
            # The moments are centred on the table's means, whose own sampling then joins them.
            centring = np.eye(size) - np.outer(table.means, np.eye(size)[0])
            variance = centring @ variance @ centring.T
            variance += centring @ jacobian @ centring.T * mass.sum() / table.n
        if isinstance(fit, TwoStepFit):
            weighted = jacobian.T @ fit.criteria[k].weight_matrix[0]
            bread = np.linalg.solve(weighted @ jacobian, weighted)
            # J is a Wald test of the moments along the directions that theta cannot move.
            unfitted = np.linalg.svd(jacobian)[0][:, size:]
            misfit = fit.criteria[k].moments(final.coef)[1][0] @ unfitted
            j_stat = misfit @ np.linalg.pinv(unfitted.T @ variance @ unfitted) @ misfit
        else:
            bread = np.linalg.inv(jacobian)
        bread = design.to_columns @ bread
        yield Theta(params, bread @ variance @ bread.T, j_stat)


def summarise_gmm(
    fit: MomentFit,
    weights: Floats,
    sampling: Sampling,
    censoring: Censoring | None,
    table: TableMeans | None,
) -> GMMEstimates:
    """Return theta and its standard errors at each eta, and the test of any spare moments."""
    instruments = fit.instruments if isinstance(fit, TwoStepFit) else fit.design
    spare, df = instruments.basis.shape[1] - fit.coef.shape[1], sampling.df
    if df is not None and df < spare:
        raise EstimationError(
            f"There are {spare} instruments beyond the selection design but only {df} "
            "degrees of freedom in the clusters. Use fewer instruments."
        )
    each = [
        (theta.params, np.sqrt(np.maximum(theta.covariance.diagonal(), 0.0)), theta.j_stat)
        for theta in thetas(fit, weights, sampling, censoring, table)
    ]
    params, bse, j_stat = map(np.array, zip(*each, strict=True))
    freedom = None if df is None else np.full_like(params, df)
    return GMMEstimates(
        tuple(fit.design.names), params, bse, spare, j_stat, _p_value(j_stat, spare, df), freedom
    )


def _p_value(j_stat: Floats, spare: int, df: int | None) -> Floats:
    """Refer J to chi-squared or, in a clustered design, to the F of an adjusted Wald test."""
    if spare == 0:
        return np.full_like(j_stat, np.nan)
    if df is None:
        return chdtrc(spare, j_stat)
    return fdtrc(spare, df - spare + 1, j_stat * (df - spare + 1) / (df * spare))


def pool_gmm(sets: Sequence[GMMEstimates]) -> GMMEstimates | None:
    """Pool theta by Rubin's rules, and J by the D2 statistic of Li, Meng, Raghunathan and Rubin.

    There is nothing to pool if the sets differ in their terms.
    """
    first, m, spare = sets[0], len(sets), sets[0].j_df
    if m == 1 or any((each.terms, each.j_df) != (first.terms, spare) for each in sets):
        return first if m == 1 else None
    params = np.array([each.params for each in sets])
    within = np.mean([each.bse**2 for each in sets], axis=0)
    between = (1 + 1 / m) * params.var(axis=0, ddof=1)
    df, _ = pooled_freedom(
        within + between, between, m, None if first.df is None else first.df[0, 0]
    )
    pooled = replace(first, params=params.mean(axis=0), bse=np.sqrt(within + between), df=df)
    if spare == 0:
        return pooled
    stats = np.array([each.j_stat for each in sets])
    rise = (1 + 1 / m) * np.sqrt(np.maximum(stats, 0)).var(axis=0, ddof=1) + 1e-8
    d2 = np.maximum(stats.mean(axis=0) / spare - (m + 1) / (m - 1) * rise, 0) / (1 + rise)
    freedom = np.minimum(spare ** (-3 / m) * (m - 1) * (1 + 1 / rise) ** 2, 1e8)
    return replace(pooled, j_stat=spare * d2, j_pvalue=fdtrc(spare, freedom, d2))


class GMMResults(Printable):
    """The estimates of theta in a(X, theta; eta), from ``fit(estimator="gmm").gmm``.

    The standard errors come from the sandwich and treat eta as fixed, whatever the fit's
    ``cov_type`` and anchoring. It prints as a table.

    Attributes
    ----------
    notes : tuple of str
        The remarks that stand below the summary.
    """

    def __init__(self, estimates: GMMEstimates, index: pd.Index) -> None:
        self._estimates, self._index = estimates, index
        self.notes = (_MEANING, _USE_OF_J) if estimates.j_df else (_MEANING,)

    @property
    def params(self) -> pd.DataFrame:
        """DataFrame: theta, with a row for each eta and a column for each term."""
        return pd.DataFrame(self._estimates.params.copy(), self._index, list(self._estimates.terms))

    @property
    def bse(self) -> pd.DataFrame:
        """DataFrame: the standard errors of `params`."""
        return pd.DataFrame(self._estimates.bse.copy(), self._index, list(self._estimates.terms))

    @property
    def j_df(self) -> int:
        """int: the number of moments beyond the number of parameters."""
        return self._estimates.j_df

    @property
    def j_stat(self) -> pd.Series:
        """Series: Hansen's J at each eta; 0 if the model is just-identified.

        J tests the form of a at a given eta. It cannot choose eta, which the data do not identify.
        """
        return pd.Series(self._estimates.j_stat.copy(), self._index, name="j_stat")

    @property
    def j_pvalue(self) -> pd.Series:
        """Series: the p-value of `j_stat`; NaN if the model is just-identified."""
        return pd.Series(self._estimates.j_pvalue.copy(), self._index, name="j_pvalue")

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return Wald intervals for theta at every eta.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level.

        Returns
        -------
        DataFrame
            Columns ``lower`` and ``upper``, indexed by the grid and the term.
        """
        found, share = self._estimates, 1 - fraction("alpha", alpha) / 2
        half = found.bse * (ndtri(share) if found.df is None else stdtrit(found.df, share))
        index = pd.MultiIndex.from_product(
            [self._index, found.terms], names=[self._index.name, "term"]
        )
        limits = {"lower": (found.params - half).ravel(), "upper": (found.params + half).ravel()}
        return pd.DataFrame(limits, index)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return theta with its errors and intervals, with a row for each term at each eta.

        Parameters
        ----------
        alpha
            As in `conf_int`.

        Returns
        -------
        DataFrame
            Columns ``eta`` (or the anchor), ``term``, ``estimate``, ``se``, ``ci_lower`` and
            ``ci_upper``.
        """
        frame = self.conf_int(alpha).add_prefix("ci_")
        frame.insert(0, "estimate", self._estimates.params.flatten())
        frame.insert(1, "se", self._estimates.bse.flatten())
        return frame.reset_index()

    def summary(self) -> Summary:
        """Tabulate theta and its standard errors by eta and term, and Hansen's J.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        found, name = self._estimates, str(self._index.name)
        labels = grid_labels(np.asarray(self._index))
        rows = [
            [label if j == 0 else "", term, f"{params[j]:#.4g}", f"{bse[j]:#.4g}"]
            for label, params, bse in zip(labels, found.params, found.bse, strict=True)
            for j, term in enumerate(found.terms)
        ]
        grids = [TextTable([name, "term", "theta", "std err"], rows, label=1)]
        if found.j_df:
            tests = zip(labels, found.j_stat, found.j_pvalue, strict=True)
            rows = [[label, f"{j:.3f}", str(found.j_df), f"{p:.4f}"] for label, j, p in tests]
            grids.append(TextTable([name, "Hansen's J", "df", "p-value"], rows))
        facts = [
            (
                "Method",
                "two-step efficient" if found.j_df else "just-identified, so there is no J test",
            ),
            ("Parameters", str(len(found.terms))),
            ("Moments", str(len(found.terms) + found.j_df)),
            ("Std. errors", "sandwich, at fixed eta"),
        ]
        return summary_of("GMM estimates of a(X, theta; eta)", facts, grids, self.notes)
