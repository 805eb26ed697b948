"""Runs tasks in this process, in local processes or on a Dask cluster, yielding results as they finish."""

import logging
import signal
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, wait
from itertools import islice
from typing import Any

from .._errors import InputError

Task = tuple[Any, ...]  # the arguments of one call

MAX_WORKERS = 256
_TASKS_PER_WORKER = 2  # handed out at a time, so that a worker finds its next one waiting
_SPARE_CLUSTER_TASKS = 2  # handed out besides, even while a cluster has no workers
_ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}
_IDLE_PROCESS_SECONDS = 30  # after which a local worker exits
_CONNECT_SECONDS = 10
_CLUSTER_PATIENCE = 60  # seconds without any worker
_LOOKS_A_SECOND = 50  # for finished tasks on a cluster


def check_workers(workers: int | None, scheduler: str | None) -> None:
    """Raise InputError if tasks cannot be run with these settings."""
    if workers is None:
        return
    if scheduler:
        raise InputError("Give either a number of workers or a scheduler, not both.")
    if not 1 <= workers <= MAX_WORKERS:
        raise InputError(f"The number of workers must be between 1 and {MAX_WORKERS}, not {workers}.")


def run_tasks(
    function: Callable[..., Any], tasks: Iterable[Task], workers: int | None, scheduler: str | None = None
) -> Iterator[Any]:
    """Call the function for each task, and yield the results in any order. By default each core has a worker."""
    import loky

    check_workers(workers, scheduler)
    if scheduler:
        return _on_cluster(function, iter(tasks), scheduler)
    workers = workers or loky.cpu_count()
    if workers == 1:
        return (function(*task) for task in tasks)
    return _on_processes(function, iter(tasks), workers)


def _on_processes(function: Callable[..., Any], tasks: Iterator[Task], workers: int) -> Iterator[Any]:
    """Run the tasks in loky's pool.

    Unlike the standard pool, it needs no `__main__` guard in users' scripts, and works from a notebook.
    """
    import loky

    pool = loky.ProcessPoolExecutor(
        workers,
        initializer=signal.signal,  # the workers ignore Ctrl-C, and this process ends them
        initargs=(signal.SIGINT, signal.SIG_IGN),
        env=dict(_ONE_THREAD),
        timeout=_IDLE_PROCESS_SECONDS,
    )
    running: set[Any] = set()
    try:
        while True:
            room = _TASKS_PER_WORKER * workers - len(running)
            running |= {pool.submit(function, *task) for task in islice(tasks, room)}
            if not running:
                return
            done, running = wait(running, return_when=FIRST_COMPLETED)
            for future in done:
                yield future.result()
    except loky.BrokenProcessPool:
        raise InputError("A worker process died, perhaps for lack of memory. Try fewer workers.") from None
    finally:
        pool.shutdown(kill_workers=bool(running))


def _on_cluster(function: Callable[..., Any], tasks: Iterator[Task], scheduler: str) -> Iterator[Any]:
    """Run the tasks on a Dask cluster, whose workers may come and go."""
    running: set[Any] = set()
    seconds_without_workers = 0  # a round in which nothing finishes takes a second
    with _connect(scheduler) as client:
        while True:
            threads = sum(client.nthreads().values())
            seconds_without_workers = 0 if threads else seconds_without_workers + 1
            if seconds_without_workers > _CLUSTER_PATIENCE:
                raise InputError(f"The Dask cluster at {scheduler} has had no workers for {_CLUSTER_PATIENCE} s.")
            room = max(_TASKS_PER_WORKER * threads + _SPARE_CLUSTER_TASKS - len(running), 0)
            running |= {client.submit(function, *task, pure=False) for task in islice(tasks, room)}
            if not running:
                return
            for future in _finished(running):
                running.remove(future)
                yield _cluster_result(future)


def _connect(scheduler: str) -> Any:
    try:
        import distributed
    except ImportError:
        raise InputError("A scheduler needs Dask: install this package with its 'cluster' extra.") from None
    logging.getLogger("distributed").setLevel(logging.ERROR)
    try:
        return distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach the Dask scheduler at {scheduler} ({error}).") from None


def _finished(futures: set[Any]) -> list[Any]:
    """Return the futures that are done, after waiting up to a second for one."""
    for _ in range(_LOOKS_A_SECOND):
        done = [future for future in futures if future.done()]
        if done:
            return done
        time.sleep(1 / _LOOKS_A_SECOND)
    return []


def _cluster_result(future: Any) -> Any:
    try:
        return future.result()
    except ModuleNotFoundError as error:
        raise InputError(f"The Dask workers lack {error.name}. Install grid-hbf on each of them.") from None
