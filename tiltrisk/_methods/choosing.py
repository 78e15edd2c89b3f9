"""Finding plausible values of eta."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._common.checks import number_list, seed_from
from .._common.notes import Notes
from .._common.workers import computing
from .._estimation import anchoring
from .._estimation.benchmarks import benchmark
from .._estimation.fitted import WorkingModels
from .._output.site_benchmarks import SiteBenchmarks
from .._steps.grouping import read_grouping
from .._steps.requests import CONDITIONAL_LOSS, Method
from .._steps.site_fitting import benchmark_sites
from ..exceptions import InputError
from .base import ModelBase, Seed, caller_names

_MOST_SITES = 1_000


class Choosing(ModelBase):
    """`eta_for` and the benchmarks."""

    def eta_for(
        self,
        *,
        prevalence: ArrayLike | None = None,
        mean: ArrayLike | None = None,
        estimator: str = CONDITIONAL_LOSS,
        eta_slope: float = 0,
        n_folds: int = 5,
        rng: Seed = 0,
    ) -> float | np.ndarray:
        """Find the eta at which the population has a given prevalence or mean outcome.

        Each estimator has its own answer, so name the one with which you will fit. To carry the
        uncertainty of eta into the standard errors, give the anchor to `fit`.

        Parameters
        ----------
        prevalence, mean : float or sequence of float
            One of them: ``prevalence`` for a binary outcome, ``mean`` for any other. In a nested
            design it is the value in the whole cohort.
        estimator : str, default "conditional-loss"
            As in `fit`. The default solves the paper's equation.
        eta_slope, n_folds, rng
            As in `fit`.

        Returns
        -------
        float or ndarray
            A number for a number, and an array for several.

        Examples
        --------
        >>> import tiltrisk
        >>> formula = "relapse ~ age + C(stage) + histology | s"
        >>> data = tiltrisk.datasets.load_wilms()
        >>> model = tiltrisk.TiltRisk.from_formula(formula, data, prediction="risk")
        >>> round(model.eta_for(prevalence=0.18), 3)
        0.905
        """
        study = self._study
        name = anchoring.anchor_name(study, prevalence, mean)
        if name is None:
            raise InputError("eta_for needs prevalence= for a binary outcome, or else mean=.")
        value: Any = prevalence if mean is None else mean
        method = Method(
            estimator=estimator, n_folds=n_folds, seed=seed_from(rng), eta_slope=eta_slope
        )
        with computing(progress=None):
            goal = number_list(name, value)
            eta = np.mean(
                [anchoring.eta_for(*method.start(s), goal) for s, _ in self._sets], axis=0
            )
        return float(eta[0]) if np.ndim(value) == 0 else eta

    def benchmark_eta(
        self,
        groups: Mapping[str, str | Iterable[str]] | Iterable[str] | None = None,
        *,
        estimator: str = "conditional-loss",
        n_folds: int = 5,
        rng: Seed = 0,
    ) -> pd.DataFrame:
        """Find the eta that leaving out each covariate would amount to.

        It is the eta at which the working models without the covariate give the target the mean
        outcome that the full models give it at eta = 0. This is a yardstick and not a bound: an
        unmeasured variable can matter more than any measured one.

        Parameters
        ----------
        groups : mapping or sequence, optional
            Names for sets of data columns to leave out together, as in
            ``{"liver": ["bili", "albumin"]}``, or a list of single columns. By default, each
            column of the outcome model in turn. Every term that reads a column goes with it.
        estimator : str, default "conditional-loss"
            The estimator of the mean outcome; see `fit`.
        n_folds, rng
            As in `fit`, for a learner.

        Returns
        -------
        DataFrame
            A row for each covariate or group: ``eta``, ``odds_ratio`` (binary outcomes only), and
            the mean outcome at eta = 0 among the rows without outcomes, in ``mean_without`` and
            ``mean_with``.
        """
        self._study.require_target_rows("benchmark_eta", "Use benchmark_sites, or an anchor.")
        method, gap = (
            Method(estimator=estimator, n_folds=n_folds, seed=seed_from(rng)),
            self._study.facts.tilt_gap,
        )
        groups = list(groups) if isinstance(groups, Iterator) else groups
        with computing(progress=None):
            started = (method.start(replace(study, offset=None)) for study, _ in self._sets)
            found = [benchmark(m, replace(e, includes_source=False), groups) for m, e in started]
        means = np.mean([list(each.values()) for each in found], axis=0)
        index = pd.Index(list(found[0]), name="covariate")
        frame = pd.DataFrame(means, index, ["eta", "mean_without", "mean_with"])
        if gap is not None:
            frame.insert(1, "odds_ratio", np.exp(gap * frame["eta"]))
        return frame

    def benchmark_sites(
        self, column: str | ArrayLike, *, n_folds: int = 5, rng: Seed = 0
    ) -> SiteBenchmarks:
        """Find each of the source's sites' eta against the others, and predict a new site's.

        The outcome model is fitted without the site, and eta is solved from the site's observed
        prevalence. The errors treat a site's rows as independent, so clusters within a site are
        refused. The outcome must be binary or censored.

        Parameters
        ----------
        column : str or array_like
            The site of each source row. It must not be a covariate, and may be blank in the target.
        n_folds, rng
            As in `fit`, for a learner.

        Returns
        -------
        SiteBenchmarks
        """
        self._study.outcome.require_masses("benchmark_sites")
        method, notes = (
            Method(estimator=CONDITIONAL_LOSS, n_folds=n_folds, seed=seed_from(rng)),
            Notes(),
        )
        sites = read_grouping(
            "column", column, self._sets, caller_names(), notes, source_only=True, most=_MOST_SITES
        )
        with computing(progress=None):
            sets = [WorkingModels.of(study, method.n_folds, method.seed) for study, _ in self._sets]
            return benchmark_sites(sets, sites, notes)
