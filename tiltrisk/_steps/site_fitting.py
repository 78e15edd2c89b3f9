"""Leaving out each of the source's sites in turn."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._common.arrays import Bools
from .._common.checks import count, show
from .._common.notes import Notes
from .._common.progress import track
from .._estimation.fitted import WorkingModels
from .._estimation.sites import site_eta
from .._output.site_benchmarks import SiteBenchmarks
from .._uncertainty.pooling import total_covariance
from ..exceptions import EstimationError, InputError
from .grouping import Grouping


def benchmark_sites(sets: Sequence[WorkingModels], sites: Grouping, notes: Notes) -> SiteBenchmarks:
    """Solve for each site's eta, pooled over any completed data sets."""
    study, rows = sets[0].study, {}
    covariates = {
        name for column in study.outcome_model.design.columns for name in column.variables
    }
    if shared := [name for name in sites.columns if name in covariates]:
        raise InputError(
            f"{show(shared)} is a covariate of the outcome model, so the other sites cannot "
            "predict one that is left out. Build the model without it."
        )
    unit = study.sampling.unit[study.source_rows]
    if any(1 < len(np.unique(unit[own])) < own.sum() for own in sites.members[0].values()):
        raise InputError(
            "benchmark_sites treats a site's rows as independent, and cluster= groups them within "
            "the sites, so its errors would be wrong. Keep one row of each cluster, or make the "
            "clusters the sites."
        )
    for site, key in track(sites.levels.items(), "Sites"):
        found = [
            _solve(models, each[site]) for models, each in zip(sets, sites.members, strict=True)
        ]
        if reasons := [reason for reason in found if isinstance(reason, str)]:
            notes.warn(
                f"{site} {reasons[0]}, so it has no eta and is left out. Merge it with another "
                "site."
            )
            continue
        eta, variances = np.array(found, dtype=float).T
        variance = total_covariance(list(eta[:, None]), list(variances[:, None, None]))[0, 0]
        members = sites.members[0][site]
        rows[key] = (
            int(members.sum()),
            int(study.outcome.values[members].sum()),
            eta.mean(),
            variance**0.5,
        )
    if len(rows) < 3:
        raise EstimationError(
            f"The source has {count(len(rows), 'site')} with an eta, and a prediction interval "
            "needs at least 3. Use benchmark_eta(), or an outside figure."
        )
    frame = pd.DataFrame(
        list(rows.values()), pd.Index(list(rows), name=sites.name), ["rows", "events", "eta", "se"]
    )
    return SiteBenchmarks(frame, study.facts.formula, notes.texts)


def _solve(models: WorkingModels, members: Bools) -> tuple[float, float] | str:
    return "has no other site beside it" if members.all() else site_eta(models, members)
