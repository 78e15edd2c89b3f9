"""Workers, clusters, progress bars and interrupts."""

import io
import os
import signal
import subprocess
import sys
import tracemalloc

import joblib
import numpy as np
import pytest
from distributed import Client, LocalCluster, WorkerPlugin
from numpy.testing import assert_array_equal
from support import GRID, PBC, SIMULATED, model_of, simulate
from threadpoolctl import threadpool_info

from tiltrisk._common import progress as _progress
from tiltrisk._common.workers import computing, run_replicates

BOOTSTRAP = {"eta": GRID, "cov_type": "bootstrap", "n_boot": 3_000}


@pytest.mark.parametrize("backend", ["threading", "loky"])
@pytest.mark.parametrize(
    "options",
    [
        BOOTSTRAP,
        {"cov_type": "jackknife", "estimator": "gmm"},
        {"prevalence": 0.2, "cov_type": "bootstrap"},
    ],
)
def test_results_do_not_depend_on_the_workers(pbc, backend, options):
    model = model_of(PBC, pbc)
    with joblib.parallel_config(backend=backend):
        parallel = model.fit(n_jobs=2, **options)
    assert_array_equal(parallel.cov_params(), model.fit(**options).cov_params())


def test_workers_use_one_blas_thread():
    def threads(first, stop):
        return np.array([p["num_threads"] for p in threadpool_info() if p["user_api"] == "blas"])

    with computing():
        assert set(run_replicates(threads, 4, 1, 2, "")) <= {1}


def test_memory_does_not_grow_with_replicates_or_the_grid():
    model, peaks = model_of(SIMULATED, simulate(20_000, 20_000)), []
    for n_boot, n_eta in ((60, 3), (300, 20)):
        tracemalloc.start()
        model.fit(np.linspace(-1, 1, n_eta), cov_type="bootstrap", n_boot=n_boot, n_jobs=1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


class Casualty(WorkerPlugin):
    """Ends the first worker that finishes a task, before it can hand the result over."""

    def __init__(self, marker):
        self.marker = marker

    def transition(self, key, start, finish, **_):
        if start == "executing" and finish == "memory":
            try:
                open(self.marker, "x").close()
            except FileExistsError:
                return
            os._exit(1)


@pytest.fixture
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_port": 0}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        yield client


def test_dask_gives_the_same_numbers_with_few_tasks_and_a_lost_worker(client, pbc, tmp_path):
    import cloudpickle

    model = model_of(PBC, pbc)
    expected = model.fit(**BOOTSTRAP).cov_params()
    with joblib.parallel_config(backend="dask"):
        assert_array_equal(model.fit(n_jobs=-1, **BOOTSTRAP).cov_params(), expected)
        tasks = client.run(lambda dask_worker: dask_worker.state.executed_count)
        assert 2 <= sum(tasks.values()) <= 8

        cloudpickle.register_pickle_by_value(sys.modules[__name__])
        client.register_plugin(Casualty(str(tmp_path / "lost")))
        assert_array_equal(model.fit(n_jobs=-1, **BOOTSTRAP).cov_params(), expected)
    assert (tmp_path / "lost").exists()


class Terminal(io.StringIO):
    def isatty(self):
        return True


class NotebookStream(io.StringIO):
    __module__ = "ipykernel.iostream"


@pytest.mark.parametrize(
    ("stdout", "stderr", "patience", "progress", "shown"),
    [
        (Terminal, Terminal, 0, None, True),
        (NotebookStream, NotebookStream, 0, None, True),
        (Terminal, Terminal, 1e6, None, False),
        (Terminal, Terminal, 0, False, False),
        (io.StringIO, io.StringIO, 0, None, False),
        (io.StringIO, Terminal, 0, None, False),
        (io.StringIO, io.StringIO, 1e6, True, True),
    ],
)
def test_when_a_bar_appears(pbc, monkeypatch, stdout, stderr, patience, progress, shown):
    model = model_of(PBC, pbc)
    monkeypatch.setattr(_progress, "PATIENCE_SECONDS", patience)
    monkeypatch.setattr(sys, "stdout", stdout())
    monkeypatch.setattr(sys, "stderr", stderr())
    model.fit(0, cov_type="bootstrap", n_boot=20, progress=progress)
    assert "Bootstrap" in sys.stderr.getvalue() if shown else not sys.stderr.getvalue()
    assert not sys.stdout.getvalue()


LONG_JOB = """
import signal, sys, tiltrisk
signal.signal(signal.SIGINT, signal.default_int_handler)
data = tiltrisk.datasets.simulate_cass(50_000, 50_000)
model = tiltrisk.TiltRisk.from_formula(tiltrisk.datasets.CASS_FORMULA, data, prediction="risk")
model.fit(0, cov_type="bootstrap", n_boot=100_000, progress=True, n_jobs=int(sys.argv[1]))
"""


@pytest.mark.skipif(os.name != "posix", reason="sends SIGINT")
@pytest.mark.parametrize("n_jobs", ["1", "2"])
def test_ctrl_c_stops_a_job_that_would_run_for_many_minutes(n_jobs):
    with subprocess.Popen([sys.executable, "-c", LONG_JOB, n_jobs], stderr=subprocess.PIPE) as job:
        try:
            seen = b""
            while seen.count(b"Bootstrap") < 2 and (byte := job.stderr.read(1)):
                seen += byte
            job.send_signal(signal.SIGINT)
            assert b"KeyboardInterrupt" in job.communicate(timeout=120)[1]
        finally:
            job.kill()


def test_a_backend_that_cannot_stream_its_results(pbc):
    model = model_of(PBC, pbc)
    with joblib.parallel_config(backend="multiprocessing"):
        found = model.fit(n_jobs=2, **BOOTSTRAP)
    assert_array_equal(found.cov_params(), model.fit(**BOOTSTRAP).cov_params())
