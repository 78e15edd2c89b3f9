"""Time tiltrisk beside each baseline, and check that their answers agree.

    python benchmarks/speed.py [workload ...]

It prints the table in docs/performance.md. The data are simulated, with 24 design columns and 45
values of eta. Memory is read from /proc, so that part needs Linux.
"""

import argparse
import multiprocessing
import platform
import re
import statistics
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import baselines
import numpy as np
import pandas as pd
import patsy

import tiltrisk
from tiltrisk._data.sampling import Sampling
from tiltrisk._uncertainty.resampling import Bootstrap

ETA = np.linspace(-0.95, 1.25, 45).round(2)
FORMULA = tiltrisk.datasets.CASS_FORMULA.replace(" | s", " + I(age ** 2) | s")


@dataclass
class Workload:
    """A simulated data set, as a frame for tiltrisk and as arrays for the baselines."""

    data: pd.DataFrame
    eta: np.ndarray

    @classmethod
    def simulate(cls, n_source: int, n_target: int, binary: bool = True) -> "Workload":
        """Draw CASS-like data; a continuous outcome is normal around the true log odds."""
        data = tiltrisk.datasets.simulate_cass(n_source, n_target)
        if binary:
            return cls(data, ETA)
        mean = np.log(data["p_true"] / (1 - data["p_true"]))
        data["y"] += mean - data["y"] + np.random.default_rng(0).normal(size=len(data))
        data["risk"] = np.log(data["risk"] / (1 - data["risk"]))
        return cls(data, np.linspace(-0.44, 0.44, 45).round(2))

    def arrays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Return y, the design, the prediction and eta."""
        x = np.asarray(patsy.dmatrix(FORMULA[4:-4], self.data))
        return self.data["y"].dropna().to_numpy(), x, self.data["risk"].to_numpy(), self.eta

    def model(self) -> tiltrisk.TiltRisk:
        """Build the model from the formula."""
        return tiltrisk.TiltRisk.from_formula(FORMULA, self.data, prediction="risk")

    def resampled_rows(self, n_boot: int) -> list[np.ndarray]:
        """Return the rows of tiltrisk's own replicates, for the baseline to use too."""
        rows, sizes = np.arange(len(self.data)), self.data["s"].value_counts()[[1, 0]].to_numpy()
        counts = Bootstrap(Sampling(rows, sizes), n_boot, 0).multipliers(0, n_boot)
        return [rows.repeat(count.astype(int)) for count in counts]


def timed(work: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """Return the median time of some runs, and the last result."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - start)
    return statistics.median(seconds), result


def report(name: str, baseline: str, slow: float, fast: list[float], goal: int, gap: float) -> None:
    cells = [f"{seconds:.3g} s, {slow / seconds:.3g}×" for seconds in fast] + ["–"]
    print(f"| {name} | {baseline} | {slow:.3g} s | {cells[0]} | {cells[1]} | {goal}× | {gap:.0e} |")


def agreement(mine: Any, theirs: Any, tolerance: float) -> float:
    gap = float(np.max(np.abs(np.asarray(mine) / theirs - 1)))
    if not gap <= tolerance:
        raise SystemExit(f"The answers differ by {gap:.2g}, more than {tolerance:g}.")
    return gap


def time_bootstrap(work: Workload, **options: Any) -> tuple[list[float], tiltrisk.TiltRiskResults]:
    """Time from the formula to the errors, with the default single worker and with all cores."""

    def run(n_jobs: int | None) -> tiltrisk.TiltRiskResults:
        return work.model().fit(work.eta, cov_type="bootstrap", n_jobs=n_jobs, **options)

    runs = [timed(partial(run, n_jobs), 15) for n_jobs in (None, -1)]
    return [seconds for seconds, _ in runs], runs[0][1]


def against_loop(
    name: str, work: Workload, statistic: Callable, n_boot: int, goal: int, **options: Any
) -> None:
    arrays, rows = work.arrays(), work.resampled_rows(n_boot)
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
        goal,
        gap,
    )


def small() -> None:
    against_loop(
        "215 + 337 rows, 1,000 replicates",
        Workload.simulate(215, 337),
        baselines.augmented,
        1_000,
        60,
    )


def small_r() -> None:
    work = Workload.simulate(215, 337)
    if (found := baselines.r_bootstrap(*work.arrays(), 1_000)) is None:
        print("| 215 + 337 rows, 1,000 replicates | R is absent: skipped | | | | | |")
        return
    fast, results = time_bootstrap(work, n_boot=1_000)
    gap = agreement(results.params, found[1], 1e-5)
    agreement(results.bse, found[2], 0.2)  # R draws its own replicates
    report("215 + 337 rows, 1,000 replicates", "R `boot`", found[0], fast, 25, gap)


def sandwich() -> None:
    work = Workload.simulate(215, 337)
    arrays, models = work.arrays(), [work.model() for _ in range(25)]
    slow, errors = timed(lambda: baselines.stacked_sandwich(*arrays), 3)
    fast, results = timed(lambda: models.pop().fit(work.eta), len(models))
    report(
        "215 + 337 rows, sandwich, `fit()` alone",
        "delicatessen",
        slow,
        [fast],
        50,
        agreement(results.bse, errors, 1e-3),
    )


def medium() -> None:
    against_loop(
        "5,000 + 15,000 rows, 200 replicates",
        Workload.simulate(5_000, 15_000),
        baselines.augmented,
        200,
        30,
    )


def gmm() -> None:
    work = Workload.simulate(2_000, 2_000)
    against_loop(
        "2,000 + 2,000 rows, 200 replicates, GMM", work, baselines.gmm, 200, 15, estimator="gmm"
    )


def continuous() -> None:
    work = Workload.simulate(2_000, 2_000, binary=False)
    against_loop(
        "2,000 + 2,000 rows, 200 replicates, continuous", work, baselines.continuous, 200, 15
    )


def _memory(field: str) -> float:
    return int(re.findall(rf"{field}:\s+(\d+)", Path("/proc/self/status").read_text())[0]) / 2**20


def _large_run(n_source: int) -> tuple[float, float, np.ndarray]:
    """Return the seconds, the peak GiB beyond the data frame, and the estimates."""
    work = Workload.simulate(n_source, 4 * n_source)
    Path("/proc/self/clear_refs").write_text("5")  # resets this process's peak memory
    before = _memory("VmRSS")
    seconds, params = timed(lambda: work.model().fit(work.eta).params.to_numpy(), 3)
    return seconds, _memory("VmHWM") - before, params


def large() -> None:
    runs = []
    for n_source in (200_000, 2_000_000):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            runs.append(pool.submit(_large_run, n_source).result())
    y, x, h, eta = Workload.simulate(200_000, 800_000).arrays()
    in_source = np.arange(len(x)) < len(y)
    slow, _ = timed(lambda: (baselines.logistic(y, x[: len(y)]), baselines.logistic(in_source, x)))
    (fast, memory, params), (tenfold, more_memory, _) = runs
    gap = agreement(params[::11], baselines.augmented(y, x, h, eta[::11]), 1e-6)
    report("200,000 + 800,000 rows, sandwich", "two statsmodels fits", slow, [fast], 3, gap)
    print(
        f"\nOne million rows: {memory:.2f} GiB beyond the data frame (target: 1)."
        f"\nTen million rows: {tenfold:.1f} s, {tenfold / fast:.1f} times as long (target: 12), "
        f"and {more_memory:.2f} GiB (target: 6)."
    )


WORKLOADS = {
    work.__name__: work for work in (small, small_r, sandwich, medium, gmm, continuous, large)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("workloads", nargs="*", help=f"any of {', '.join(WORKLOADS)}")
    chosen = [WORKLOADS[name] for name in parser.parse_args().workloads or WORKLOADS]
    warnings.simplefilter("ignore", tiltrisk.TiltRiskWarning)
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "statsmodels"))
    print(f"{multiprocessing.cpu_count()} cores, Python {platform.python_version()}, {libraries}\n")
    print("| workload | baseline | its time | tiltrisk | with `n_jobs=-1` | target | largest gap |")
    print("| --- | --- | --- | --- | --- | --- | --- |", flush=True)
    for workload in chosen:
        workload()


if __name__ == "__main__":
    main()
