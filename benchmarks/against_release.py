"""Time each measure's replicates beside an earlier commit, in turns, and compare the answers."""

import io
import json
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
import warnings
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np
from workloads import ETA, Workload, agreement, heading, row, timed

COMMIT = "db8db39"
ROOT = Path(__file__).parents[1]
TURNS = 9
RUNS = {
    "215 + 337 rows, 1,000 replicates, Brier score": (215, 337, 1_000, "risk"),
    "5,000 + 15,000 rows, 200 replicates, Brier score": (5_000, 15_000, 200, "risk"),
    "The same, AUC": (5_000, 15_000, 200, "auc"),
    "The same, calibration slope": (5_000, 15_000, 200, "calibration_slope"),
    "The same, default validation table with a threshold": (5_000, 15_000, 200, None),
}


def answers(work: Workload, n_boot: int, measure: str | None) -> list[list[float]]:
    """Return the estimates and the errors, from the formula on."""
    model, options = work.model(), {"cov_type": "bootstrap", "n_boot": n_boot}
    if measure is None:
        fits = model.validation_table(threshold=0.2, **options).results.values()
    else:
        fits = [model.fit(ETA, measure=measure, **options)]
    return np.hstack([[fit.params, fit.bse] for fit in fits]).tolist()


def serve() -> None:
    """Run the workload that each line of input names, with whichever tiltrisk is on the path."""
    warnings.simplefilter("ignore")
    for line in sys.stdin:
        n_source, n_target, *options = RUNS[line.strip()]
        work = Workload.simulate(n_source, n_target)
        print(json.dumps(timed(partial(answers, work, *options))), flush=True)


def release() -> None:
    heading("workload", COMMIT, "now", "ratio", "largest gap")
    archive = subprocess.run(
        ["git", "archive", COMMIT, "tiltrisk"], cwd=ROOT, capture_output=True, check=True
    )
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        stack.enter_context(tarfile.open(fileobj=io.BytesIO(archive.stdout))).extractall(
            folder, filter="data"
        )
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        servers = [
            stack.enter_context(
                subprocess.Popen(
                    [sys.executable, __file__], env=os.environ | {"PYTHONPATH": str(path)}, **pipes
                )
            )
            for path in (folder, ROOT)
        ]

        def ask(server: subprocess.Popen, name: str) -> tuple[float, list]:
            print(name, file=server.stdin, flush=True)
            return json.loads(server.stdout.readline())

        for name, (n_source, *_) in RUNS.items():
            turns = [[ask(server, name) for server in servers] for _ in range(TURNS)]
            old, new = (statistics.median(turn[j][0] for turn in turns) for j in (0, 1))
            (_, before), (_, after) = turns[0]
            # Some replicates of the small source are separated, and then their fit is not unique.
            gap = agreement(after, np.array(before), 1e-8 if n_source > 1_000 else 1e-3)
            row(name, f"{old:.3g} s", f"{new:.3g} s", f"{old / new:.2g}×", f"{gap:.0e}")


if __name__ == "__main__":
    serve()
