"""Time the workloads beside the last release, in turns, and compare the answers.

python benchmarks/against_release.py [small] [large] [imputed] [forecasts]
"""

import io
import statistics
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from extensions import IMPUTED, LARGE
from scipy.special import expit
from workloads import ETA, Cost, Workload, agreement, heading, in_own_process, row

import tiltrisk

COMMIT = "7537fd9"
ROOT = Path(__file__).parents[1]


def replicates(n_source: int, n_target: int, n_boot: int, measure: str | None) -> Callable:
    work, options = (
        Workload.simulate(n_source, n_target),
        {"cov_type": "bootstrap", "n_boot": n_boot},
    )

    def answers() -> np.ndarray:
        if measure is None:
            fits = work.model().validation_table(threshold=0.2, **options).results.values()
        else:
            fits = [work.model().fit(ETA, measure=measure, **options)]
        return np.hstack([[fit.params, fit.bse] for fit in fits])

    return answers


SMALL = {
    "215 + 337 rows, 1,000 replicates, Brier score": (replicates, 215, 337, 1_000, "risk"),
    "5,000 + 15,000 rows, 200 replicates, Brier score": (replicates, 5_000, 15_000, 200, "risk"),
    "The same, AUC": (replicates, 5_000, 15_000, 200, "auc"),
    "The same, calibration slope": (replicates, 5_000, 15_000, 200, "calibration_slope"),
    "The same, validation table with a threshold": (replicates, 5_000, 15_000, 200, None),
}


def small_source(call: str) -> Callable:
    """A small trial and a large hospital."""
    model = Workload.simulate(215, 50_000).model()
    eta = tiltrisk.EtaDistribution(sd=1, slope_sd=0.3)

    def work() -> None:
        getattr(model, call)(eta, threshold=0.2)

    return work


def large_hospital(call: str) -> Callable:
    """A million patients with no source, and a pilot of 300."""
    rng = np.random.default_rng(0)
    log_odds = rng.normal(-2, 1, 1_000_000)
    y = pd.Series(1.0 * (rng.random(300) < expit(log_odds[:300] + 0.4)))
    patients = pd.DataFrame({"risk": expit(log_odds)}).assign(y=y)
    model = tiltrisk.TiltRisk.from_prediction("risk", patients, outcome="y")
    eta = model.learn_eta(model.new_study())

    def work() -> None:
        getattr(model, call)(eta, threshold=0.2)

    return work


def large_source(call: str) -> Callable:
    """A large cohort and a larger target."""
    model = Workload.simulate(100_000, 400_000).model()

    def work() -> None:
        getattr(model, call)(model.new_study(), threshold=0.2)

    return work


FORECASTS = {
    f"{rows}, `{call}`": (build, call)
    for rows, build in [
        ("215 + 50,000 rows", small_source),
        ("100,000 + 400,000 rows", large_source),
        ("A million patients", large_hospital),
    ]
    for call in ("forecast", "report")
}


def run_from(path: Path | str, job: tuple, repeats: int) -> Cost:
    """Run a job with the tiltrisk in a folder. A new process takes over this one's path."""
    sys.path.insert(0, str(path))
    try:
        return in_own_process(*job, repeats=repeats)
    finally:
        sys.path.pop(0)


def main() -> None:
    heading("workload", COMMIT, "now", "ratio", "GiB of the process, then", "and now")
    command = ["git", "archive", COMMIT, "tiltrisk"]
    archive = subprocess.run(command, cwd=ROOT, capture_output=True, check=True).stdout
    # The larger imputations take minutes in each turn.
    imputed = dict([next(iter(IMPUTED.items()))])
    with (
        tempfile.TemporaryDirectory() as folder,
        tarfile.open(fileobj=io.BytesIO(archive)) as files,
    ):
        files.extractall(folder, filter="data")
        # The answers' tolerance allows for separated replicates, and for other draws of the gaps.
        parts = {
            "small": (SMALL, 5, 1e-3),
            "large": (LARGE, 1, 1e-8),
            "imputed": (imputed, 1, 0.01),
            "forecasts": (FORECASTS, 1, 0),
        }
        for jobs, repeats, tolerance in (parts[name] for name in sys.argv[1:] or parts):
            for label, job in jobs.items():
                turns = [
                    [run_from(path, job, repeats) for path in (folder, ROOT)] for _ in range(3)
                ]
                old, new = (statistics.median(turn[j].seconds for turn in turns) for j in (0, 1))
                before, after = turns[0]
                if before.result is not None:
                    agreement(after.result, before.result, tolerance)
                memory = f"{before.whole:.2f}", f"{after.whole:.2f}"
                row(label, f"{old:.3g} s", f"{new:.3g} s", f"{old / new:.2g}×", *memory)


if __name__ == "__main__":
    main()
