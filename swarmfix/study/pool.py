"""Runs independent jobs on all cores, with progress on standard error."""

import multiprocessing
import os
import pickle
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from typing import Any, TypeVar

from rich.console import Console
from rich.progress import Progress

from swarmfix_core.base.errors import RunError

Result = TypeVar("Result")

_MOST_WORKERS = 8
_WORTH_WORKERS = 3.0
"""Seconds of work that repay starting the processes."""


def run_jobs(jobs: Sequence[Callable[[], Result]]) -> list[Result]:
    """The jobs' results, in order. Jobs must pickle, and carry their own seeds."""
    results = []
    with _progress(len(jobs)) as show:
        for result in _results(jobs):
            results.append(result)
            show(len(results))
    return results


def _results(jobs: Sequence[Callable[[], Result]]) -> Iterator[Result]:
    started = time.monotonic()
    yield jobs[0]()
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    workers = min(cores or 1, _MOST_WORKERS, len(jobs) - 1)
    if workers < 2 or (time.monotonic() - started) * len(jobs) < _WORTH_WORKERS:
        yield from (job() for job in jobs[1:])
        return
    # The pool would hang on a job that it cannot pickle, so that is done here.
    pickled = [pickle.dumps(job) for job in jobs[1:]]
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _follow_parent)
    try:
        # Workers inherit the blocked signal, so Ctrl-C reaches only this process.
        with _interrupts_blocked():
            futures = [pool.submit(_call, job) for job in pickled]
        yield from (future.result() for future in futures)
    except BrokenProcessPool:
        raise RunError("a worker process was killed; if memory ran out, use fewer nodes") from None
    finally:
        pool.shutdown(cancel_futures=True)


def _call(job: bytes) -> Any:
    return pickle.loads(job)()


@contextmanager
def _interrupts_blocked() -> Iterator[None]:
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _follow_parent() -> None:
    """Make a worker end when its parent does, even if that is killed."""

    def wait() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=wait, daemon=True).start()


@contextmanager
def _progress(total: int) -> Iterator[Callable[[int], None]]:
    """A bar on a terminal; elsewhere a line for each fifth of the work."""
    if sys.stderr.isatty():
        with Progress(console=Console(stderr=True), transient=True) as bar:
            task = bar.add_task("study", total=total)
            yield lambda done: bar.update(task, completed=done)
        return

    def line(done: int) -> None:
        if 5 * done // total > 5 * (done - 1) // total:
            print(f"study: {done / total:.0%}", file=sys.stderr, flush=True)

    yield line
