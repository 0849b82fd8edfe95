"""Running independent tasks on threads or on any executor, in a way that never changes their results."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar, copy_context
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, TypeVar

from xlmort.core import checks
from xlmort.core.errors import collect_warnings, warn

Task = TypeVar("Task")
Result = TypeVar("Result")
Progress = Callable[[str, int, int], None]

# How many tasks an outside executor holds at a time. It bounds the results that wait in memory.
_EXECUTOR_WINDOW = 64


@dataclass(frozen=True)
class _Options:
    threads: int | None = None
    executor: Executor | None = None
    progress: Progress | None = None
    abandoned: threading.Event | None = None


_options: ContextVar[_Options] = ContextVar("xlmort_computing", default=_Options())  # noqa: B039


@contextmanager
def _using(options: _Options) -> Iterator[None]:
    token = _options.set(options)
    try:
        yield
    finally:
        _options.reset(token)


@contextmanager
def computing(
    *, threads: int | None = None, executor: Executor | None = None, progress: Progress | None = None
) -> Iterator[None]:
    """Choose where the work inside the block runs. No choice changes a result.

    `threads` defaults to the usable cores. An `executor` takes the place of the threads. `progress(label, done,
    total)` is called in the caller's thread as long work advances.

    >>> import xlmort as xm
    >>> with xm.computing(threads=1):
    ...     run = xm.sample_balance_sheet().simulate(1000)
    """
    options = _options.get()
    if threads is not None:
        options = replace(options, threads=checks.whole("threads", threads, 1, 1024), executor=None)
    if executor is not None:
        options = replace(options, executor=executor)
    if progress is not None:
        options = replace(options, progress=progress)
    with _using(options):
        yield


def report_progress(label: str, done: int, total: int) -> None:
    progress = _options.get().progress
    if progress is not None:
        progress(label, done, total)


def checkpoint() -> None:
    """End the task that runs in this thread if its caller has gone, as after Ctrl-C. For loops in long tasks."""
    abandoned = _options.get().abandoned
    if abandoned is not None and abandoned.is_set():
        raise CancelledError


@cache
def _blas_libraries() -> list[Any]:
    # SciPy ships a BLAS of its own, which must be loaded to be found.
    import scipy.linalg.cython_lapack  # noqa: F401
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas").lib_controllers


class _SingleThreadedBlas:
    """Holds BLAS to one thread while any thread is inside: small solves run faster so, and round the same way."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._inside = 0
        self._before: list[int] = []

    def __enter__(self) -> None:
        with self._lock:
            if self._inside == 0:
                self._before = [library.get_num_threads() for library in _blas_libraries()]
                for library in _blas_libraries():
                    library.set_num_threads(1)
            self._inside += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._inside -= 1
            if self._inside == 0:
                for library, threads in zip(_blas_libraries(), self._before, strict=True):
                    library.set_num_threads(threads)


single_threaded_blas = _SingleThreadedBlas()


def _usable_cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


def _run_task(
    function: Callable[[Task], Result], task: Task, abandoned: threading.Event | None
) -> tuple[Result, list[str]]:
    with _using(_Options(threads=1, abandoned=abandoned)), single_threaded_blas, collect_warnings() as messages:
        return function(task), messages


def _in_order(
    pool: Executor,
    window: int,
    function: Callable[[Task], Result],
    tasks: Sequence[Task],
    abandoned: threading.Event | None = None,
) -> Iterator[tuple[Result, list[str]]]:
    pending: deque[Future[tuple[Result, list[str]]]] = deque()

    def oldest() -> tuple[Result, list[str]]:
        # An endless wait cannot be interrupted on Windows.
        while not pending[0].done():
            wait([pending[0]], timeout=0.1)
        return pending.popleft().result()

    try:
        for task in tasks:
            # Our own threads word and gather warnings as the caller does. A context cannot go to another process.
            run: Any = (_run_task,) if abandoned is None else (copy_context().run, _run_task)
            pending.append(pool.submit(*run, function, task, abandoned))
            if len(pending) >= window:
                yield oldest()
        while pending:
            yield oldest()
    finally:
        for future in pending:
            future.cancel()


def run_tasks(
    function: Callable[[Task], Result], tasks: Sequence[Task], *, label: str, executor: Executor | None = None
) -> Iterator[Result]:
    """Yield `function(task)` for each task, in order, with progress; a task's warnings reach the caller.

    The function and the tasks must pickle, since an executor may be another process. The split into tasks must not
    depend on the number of workers, and a task that may take a second calls `checkpoint`, so that Ctrl-C is prompt.
    """
    options = _options.get()
    pool = executor or options.executor
    threads = min(options.threads or _usable_cores(), len(tasks))
    with ExitStack() as stack:
        stack.enter_context(single_threaded_blas)
        outcomes: Any
        if pool is not None:
            outcomes = _in_order(pool, _EXECUTOR_WINDOW, function, tasks)
        elif threads > 1:
            pool, abandoned = stack.enter_context(ThreadPoolExecutor(threads)), threading.Event()
            stack.callback(abandoned.set)
            outcomes = _in_order(pool, 4 * threads, function, tasks, abandoned)
        else:
            outcomes = (_run_task(function, task, options.abandoned) for task in tasks)
        stack.callback(outcomes.close)
        for done, (result, messages) in enumerate(outcomes, start=1):
            for message in messages:
                warn(message)
            checkpoint()
            report_progress(label, done, len(tasks))
            yield result
