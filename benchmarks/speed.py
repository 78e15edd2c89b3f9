"""Time tiltrisk beside each baseline, and check that their answers agree.

    python benchmarks/speed.py [workload ...]

It prints the tables in docs/performance.md. The data are simulated, with 24 design columns and 45
values of eta. Memory is read from /proc, so that part needs Linux.

The loops, in baselines.py, fit the two GLMs once for each replicate and use warm starts across eta.
The imputed survey has seven covariates, and a fifth of its rows have a gap.

The "largest gap" is in the standard errors, on the same replicates. For R and for the million rows
it is in the estimates, and for mice in the imputed columns' means. It is larger in the first row
because 8 of its replicates do not determine every target row's probability: they draw nobody with a
rare covariate, or are separated. Both solvers reach the same deviance there, with different
coefficients.
"""

import argparse
import multiprocessing
import platform
import warnings
from collections.abc import Callable
from importlib.metadata import version
from typing import Any

import baselines
import numpy as np
from decisions import decisions
from extensions import IMPUTED, LARGE, imputation, mice_on_records, risk_regression
from workloads import Workload, agreement, heading, in_own_process, large_fit, row, timed

import tiltrisk
from tiltrisk._data.sampling import Sampling
from tiltrisk._uncertainty.resampling import Bootstrap


def resampled_rows(work: Workload, n_boot: int) -> list[np.ndarray]:
    """Return the rows of tiltrisk's own replicates, for the baseline to use too."""
    rows, sizes = np.arange(len(work.data)), work.data["s"].value_counts()[[1, 0]].to_numpy()
    counts = Bootstrap(Sampling(rows, sizes), n_boot, 0).multipliers(0, n_boot)
    return [rows.repeat(count.astype(int)) for count in counts]


def report(name: str, baseline: str, slow: float, fast: float, gap: float) -> None:
    row(name, baseline, f"{slow:.3g} s", f"{fast:.3g} s", f"{slow / fast:.3g}×", f"{gap:.0e}")


def time_bootstrap(work: Workload, **options: Any) -> tuple[float, tiltrisk.TiltRiskResults]:
    """Time from the formula to the errors."""
    return timed(lambda: work.model().fit(work.eta, cov_type="bootstrap", **options), 15)


def against_loop(
    name: str, work: Workload, statistic: Callable, n_boot: int, **options: Any
) -> None:
    arrays, rows = work.arrays(), resampled_rows(work, n_boot)
    slow, replicates = timed(lambda: baselines.bootstrap(statistic, *arrays, rows))
    fast, results = time_bootstrap(work, n_boot=n_boot, **options)
    agreement(results.params, statistic(*arrays), 1e-5)
    # A small replicate can lose a rare covariate or be separated, and then its fit is not unique.
    tolerance = 1e-2 if len(work.data) < 1_000 else 1e-5
    gap = agreement(results.bse, replicates.std(axis=0, ddof=1), tolerance)
    report(
        name,
        "SciPy loop" if statistic is baselines.gmm else "statsmodels loop",
        slow,
        fast,
        gap,
    )


def small() -> None:
    against_loop(
        "215 + 337 rows, 1,000 replicates",
        Workload.simulate(215, 337),
        baselines.augmented,
        1_000,
    )


def small_r() -> None:
    work = Workload.simulate(215, 337)
    if (found := baselines.r_bootstrap(*work.arrays(), 1_000)) is None:
        print("| 215 + 337 rows, 1,000 replicates | R is absent: skipped | | | | |")
        return
    fast, results = time_bootstrap(work, n_boot=1_000)
    gap = agreement(results.params, found[1], 1e-5)
    agreement(results.bse, found[2], 0.2)  # R draws its own replicates
    report("215 + 337 rows, 1,000 replicates", "R `boot`", found[0], fast, gap)


def sandwich() -> None:
    work = Workload.simulate(215, 337)
    arrays, models = work.arrays(), [work.model() for _ in range(25)]
    slow, errors = timed(lambda: baselines.stacked_sandwich(*arrays), 3)
    fast, results = timed(lambda: models.pop().fit(work.eta), len(models))
    report(
        "215 + 337 rows, sandwich, `fit()` alone",
        "delicatessen",
        slow,
        fast,
        agreement(results.bse, errors, 1e-3),
    )


def medium() -> None:
    against_loop(
        "5,000 + 15,000 rows, 200 replicates",
        Workload.simulate(5_000, 15_000),
        baselines.augmented,
        200,
    )


def gmm() -> None:
    work = Workload.simulate(2_000, 2_000)
    against_loop(
        "2,000 + 2,000 rows, 200 replicates, GMM", work, baselines.gmm, 200, estimator="gmm"
    )


def continuous() -> None:
    work = Workload.simulate(2_000, 2_000, binary=False)
    against_loop("2,000 + 2,000 rows, 200 replicates, continuous", work, baselines.continuous, 200)


def large() -> None:
    fast, *_, params = in_own_process(large_fit, 200_000)
    y, x, h, eta = Workload.simulate(200_000, 800_000).arrays()
    in_source = np.arange(len(x)) < len(y)
    slow, _ = timed(lambda: (baselines.logistic(y, x[: len(y)]), baselines.logistic(in_source, x)))
    gap = agreement(params[::11], baselines.augmented(y, x, h, eta[::11]), 1e-6)
    report("200,000 + 800,000 rows, sandwich", "two statsmodels fits", slow, fast, gap)


def outside() -> None:
    heading("workload", "baseline", "its time", "tiltrisk", "ratio", "largest gap")
    for workload in (small, small_r, sandwich, medium, gmm, continuous, large):
        workload()
    for found in (risk_regression(None), risk_regression("logit(risk)"), imputation()):
        if found is not None:
            report(*found)


def scale() -> None:
    heading("a million rows", "time", "peak memory beyond the data frame")
    for label, job in LARGE.items():
        cost = in_own_process(*job)
        row(label, f"{cost.seconds:.3g} s", f"{cost.memory:.2f} GiB")


def gaps() -> None:
    heading("imputing, then a validation table", "time", "peak memory of the process")
    for label, job in IMPUTED.items():
        cost = in_own_process(*job, repeats=1)
        row(label, f"{cost.seconds:.0f} s", f"{cost.whole:.2f} GiB")
    if (found := mice_on_records()) is not None:
        row(f"R `mice` on the first, imputing only (gap {found[1]:.0e})", f"{found[0]:.0f} s", "")


WORKLOADS = {work.__name__: work for work in (outside, scale, gaps, decisions)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("workloads", nargs="*", help=f"any of {', '.join(WORKLOADS)}")
    names = parser.parse_args().workloads
    chosen = [WORKLOADS[name] for name in names or WORKLOADS]
    warnings.simplefilter("ignore", tiltrisk.TiltRiskWarning)
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "statsmodels"))
    print(f"{multiprocessing.cpu_count()} cores, Python {platform.python_version()}, {libraries}")
    for workload in chosen:
        workload()


if __name__ == "__main__":
    main()
