"""Running blocks of replicates through joblib."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache, partial
from typing import Any, TypeVar

import numpy as np
from joblib import Parallel, cpu_count, delayed, effective_n_jobs, parallel_config
from joblib.parallel import get_active_backend
from threadpoolctl import ThreadpoolController

from .arrays import Floats
from .notes import one_call
from .progress import reporting, track

_TASKS_PER_WORKER = 4
_BUFFER = 256

_Job = TypeVar("_Job")
_Value = TypeVar("_Value")
_lock = threading.Lock()


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def _one_blas_thread() -> AbstractContextManager[Any]:
    """Hold BLAS to one thread, unless another caller already does.

    Workers then never oversubscribe the machine, and sums run in the same order everywhere. Only
    the caller that lowers the setting restores it, so callers may finish in any order.
    """
    with _lock:
        if all(library["num_threads"] == 1 for library in _blas().info()):
            return nullcontext()
        return _blas().limit(limits=1)


@contextmanager
def computing(progress: bool | None = False) -> Iterator[None]:
    """Set up for numerical work, in which NaN marks a failure and is checked for afterwards."""
    with one_call(), reporting(progress), _one_blas_thread(), np.errstate(all="ignore"):
        # With its usual buffer NumPy copies short rows together before each operation on them.
        usual = np.setbufsize(_BUFFER)
        try:
            yield
        finally:
            np.setbufsize(usual)


def default_workers() -> int | None:
    """Return two threads, unless there is one core or the caller has set up joblib or a worker."""
    backend, configured = get_active_backend()
    is_plain = type(backend).__name__ == "LokyBackend" and not backend.nesting_level
    with parallel_config(prefer="threads"):
        is_plain &= type(get_active_backend()[0]).__name__ == "ThreadingBackend"
    return 2 if is_plain and configured is None and cpu_count() > 1 else None


def _run(work: Callable[[_Job], _Value], jobs: Sequence[_Job]) -> list[_Value]:
    with computing():
        return [work(job) for job in jobs]


def run_each(
    work: Callable[[_Job], _Value], jobs: Sequence[_Job], n_jobs: int | None, label: str
) -> list[_Value]:
    """Do the given jobs on joblib's workers, and return their results in order."""
    with parallel_config(prefer="threads"):
        backend, _ = get_active_backend()
        n_tasks = len(jobs)
        if not getattr(backend, "supports_sharedmem", False):
            # Each task carries the data, so that a lost worker loses nothing: keep them few.
            n_tasks = min(n_tasks, _TASKS_PER_WORKER * max(effective_n_jobs(n_jobs), 1))
        edges = [len(jobs) * i // n_tasks for i in range(n_tasks + 1)]
        tasks = (delayed(_run)(work, jobs[edges[i] : edges[i + 1]]) for i in range(n_tasks))
        streams = getattr(backend, "supports_return_generator", False)
        parts = Parallel(n_jobs, return_as="generator" if streams else "list", batch_size=1)(tasks)
        return [value for part in track(parts, label, n_tasks) for value in part]


def share(
    work: Callable[[_Job], _Value], jobs: Sequence[_Job], pays: bool, label: str
) -> list[_Value]:
    """Do jobs that share memory: on two threads if that pays and they are free, or in turn."""
    if pays and (n_jobs := default_workers()):
        return run_each(work, jobs, n_jobs, label)
    return [work(job) for job in (track(jobs, label) if len(jobs) > 1 else jobs)]


def _between(evaluate: Callable[[int, int], Floats], ends: tuple[int, int]) -> Floats:
    return evaluate(*ends)


def run_replicates(
    evaluate: Callable[[int, int], Floats], count: int, block: int, n_jobs: int | None, label: str
) -> Floats:
    """Evaluate replicates 0 to ``count`` in blocks whose bounds do not depend on the workers."""
    blocks = [(first, min(first + block, count)) for first in range(0, count, block)]
    return np.concatenate(run_each(partial(_between, evaluate), blocks, n_jobs, label))
