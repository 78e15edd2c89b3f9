"""The simulated data that the benchmarks time, and how they time and compare.

It uses only names that every release has, so that an earlier release can run it too.
"""

import multiprocessing
import re
import statistics
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import patsy

import tiltrisk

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


def timed(work: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """Return the median time of some runs, and the last result."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - start)
    return statistics.median(seconds), result


def agreement(mine: Any, theirs: Any, tolerance: float) -> float:
    gap = float(np.max(np.abs(np.asarray(mine) / theirs - 1)))
    if not gap <= tolerance:
        raise SystemExit(f"The answers differ by {gap:.2g}, more than {tolerance:g}.")
    return gap


def _memory(field: str) -> float:
    return int(re.findall(rf"{field}:\s+(\d+)", Path("/proc/self/status").read_text())[0]) / 2**20


class Cost(NamedTuple):
    """The seconds of some work, its peak GiB beyond the data and in all, and its result."""

    seconds: float
    memory: float
    whole: float
    result: Any


def _measure(repeats: int, prepare: Callable[..., Callable[[], Any]], *arguments: Any) -> Cost:
    warnings.simplefilter("ignore", tiltrisk.TiltRiskWarning)
    work = prepare(*arguments)
    Path("/proc/self/clear_refs").write_text("5")  # resets this process's peak memory
    before = _memory("VmRSS")
    seconds, result = timed(work, repeats)
    return Cost(seconds, _memory("VmHWM") - before, _memory("VmHWM"), result)


def in_own_process(*job: Any, repeats: int = 3) -> Cost:
    """Return the cost of the work that a function prepares from some arguments."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measure, repeats, *job).result()


def large_fit(n_source: int, measure: str = "risk") -> Callable[[], np.ndarray]:
    work = Workload.simulate(n_source, 4 * n_source)
    return lambda: work.model().fit(work.eta, measure=measure).params.to_numpy()


def heading(*columns: str) -> None:
    print(f"\n| {' | '.join(columns)} |\n{'| --- ' * len(columns)}|", flush=True)


def row(*cells: str) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)
