"""Where the jobs of many sites run: in local processes, or on a Dask cluster."""

import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor
from contextlib import closing, contextmanager
from dataclasses import dataclass
from types import ModuleType
from typing import Any, Generic, Protocol, TypeVar

from firmware_config.errors import HeatcastError

_LONGEST_JOB_S = 3600
_JOBS_PER_PROCESS = 250  # the runtimes keep a little memory from each
_CLUSTER_PATIENCE_S = 120
_CONNECT_TIMEOUT_S = 20
_ONE_AT_A_TIME = threading.Lock()  # fitting redirects the process's standard error

Job = TypeVar("Job", contravariant=True)
Result = TypeVar("Result")


class Workers(Protocol[Job, Result]):
    def room(self) -> int:
        """How many jobs should be under way. Raises if no more can be done."""

    def submit(self, job: Job) -> Future[Result]: ...

    def close(self) -> None: ...


def why_failed(error: BaseException) -> str:
    if isinstance(error, BrokenExecutor):
        return "Its worker died, or took over an hour. If memory is short, use fewer."
    return str(error) if isinstance(error, HeatcastError) else f"{error!r:.300}"


def _start_process() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # every core has a process already
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what an interruption means

    def end_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()


def _work_in_time(work: Callable[[Job], Result], job: Job) -> Result:
    alarm = getattr(signal, "alarm", lambda seconds: 0)  # Windows has none
    alarm(_LONGEST_JOB_S)  # ends the process
    try:
        return work(job)
    finally:
        alarm(0)


def _work_alone(work: Callable[[Job], Result], job: Job) -> Result:
    with _ONE_AT_A_TIME:
        return work(job)


@contextmanager
def _main_hidden() -> Iterator[None]:
    """A new process would run the user's script again, from the top. Jobs need nothing from it."""
    main, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main


@dataclass
class _Slot:
    pool: ProcessPoolExecutor | None = None
    last: Future[Any] | None = None
    jobs: int = 0


class LocalWorkers(Generic[Job, Result]):
    """Each process is a pool of its own, so that one which dies takes only its own site with it."""

    def __init__(self, work: Callable[[Job], Result], count: int) -> None:
        self._work = work
        self._slots = [_Slot() for _ in range(count)]
        self._others = set(multiprocessing.active_children())

    def room(self) -> int:
        return len(self._slots)

    def submit(self, job: Job) -> Future[Result]:
        slot = next(slot for slot in self._slots if slot.last is None or slot.last.done())
        if slot.pool and slot.jobs < _JOBS_PER_PROCESS:
            try:
                slot.last, slot.jobs = slot.pool.submit(_work_in_time, self._work, job), slot.jobs + 1
                return slot.last
            except BrokenExecutor:
                pass
        if slot.pool:
            slot.pool.shutdown()
        slot.pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _start_process)
        with _main_hidden():
            slot.last, slot.jobs = slot.pool.submit(_work_in_time, self._work, job), 1
        return slot.last

    def close(self) -> None:
        for process in set(multiprocessing.active_children()) - self._others:
            process.kill()  # they hold nothing, and a job under way is not waited for
        for slot in self._slots:
            if slot.pool:
                slot.pool.shutdown()


class DaskWorkers(Generic[Job, Result]):
    """A job carries its data, so workers need no shared folder. Dask reruns the jobs of a worker that is lost."""

    def __init__(self, work: Callable[[Job], Result], address: str) -> None:
        from distributed import Client

        self._work, self._address = work, address
        try:
            self._client = Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
        except (OSError, ValueError, RuntimeError) as error:
            raise HeatcastError(
                f"Cannot reach a Dask scheduler at {address} ({error}). Check that it runs, or leave out --scheduler."
            ) from None
        self._executor = self._client.get_executor(pure=False)
        self._threads, self._counted_s, self._staffed_s = 0, 0.0, time.monotonic()

    def room(self) -> int:
        if time.monotonic() - self._counted_s >= 1:
            try:
                self._threads = sum(self._client.nthreads().values())
            except Exception as error:  # Dask has several ways to say that it is closed
                raise HeatcastError(f"The scheduler at {self._address} was lost ({error!r:.100}).") from None
            self._counted_s = time.monotonic()
        if self._threads:
            self._staffed_s = time.monotonic()
        elif time.monotonic() - self._staffed_s > _CLUSTER_PATIENCE_S:
            raise HeatcastError(
                f"The scheduler at {self._address} has no workers. Start some with `dask worker`."
            )
        return max(1, 2 * self._threads)

    def submit(self, job: Job) -> Future[Result]:
        return self._executor.submit(_work_alone, self._work, job)

    def close(self) -> None:
        self._executor.shutdown(wait=False)
        self._client.close()


@contextmanager
def open_workers(
    work: Callable[[Job], Result], count: int | None, scheduler: str | None
) -> Iterator[Workers[Job, Result]]:
    """`work` is a function at the top of a module, so that another process can find it."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    workers: Workers[Job, Result] = (
        DaskWorkers(work, scheduler) if scheduler else LocalWorkers(work, count or cores)
    )
    with closing(workers):
        yield workers
