"""Run kernels on several cores.

Plain threads over kernels that release the GIL, because none of numba's always-available
threading layers is safe both from several Python threads and after a fork. The number of threads
follows that of BLAS, so that the usual variables and threadpoolctl limit us too.
"""

import contextlib
import ctypes
import functools
import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Output = TypeVar("Output")


class _State:
    def __init__(self) -> None:
        self.pool = ThreadPoolExecutor(os.cpu_count(), "stiefel-anti")
        self.lock = threading.Lock()  # held by whoever limits BLAS
        self.taken_over: int | None = None  # the threads that BLAS had before that


def _reset_after_fork() -> None:
    global _state
    _state = _State()


_state = _State()
_this_thread = threading.local()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_reset_after_fork)


@functools.cache
def _blas() -> Any:
    return ThreadpoolController().select(user_api="blas")


def thread_count() -> int:
    """How many threads a kernel may use now."""
    if getattr(_this_thread, "alone", False):
        return 1
    return _state.taken_over or _allowed_threads()


def _allowed_threads() -> int:
    cores = (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    # The largest, because some packages, PySCF among them, bring a BLAS built without threads.
    limits = [cores, max((x.num_threads or 1 for x in _blas().lib_controllers), default=cores)]
    for variable in ("OMP_NUM_THREADS", "NUMBA_NUM_THREADS"):
        setting = os.environ.get(variable, "").split(",")[0].strip()
        if setting.isdecimal():
            limits.append(int(setting))
    return max(1, int(min(limits)))


@contextlib.contextmanager
def own_threads() -> Iterator[None]:
    """Take over BLAS's threads: it gets one, and our kernels as many as it had.

    On the small matrices between two kernels BLAS loses more by waking its threads than it gains,
    and they then spin on the cores that the kernels need. The limit is shared by the process, and
    only the thread that set it can lift it, so whoever comes second leaves it alone.
    """
    state = _state
    if not state.lock.acquire(blocking=False):
        yield
        return
    try:
        state.taken_over = _allowed_threads()
        with _blas().limit(limits=1):
            yield
    finally:
        state.taken_over = None
        state.lock.release()


@contextlib.contextmanager
def single_threaded() -> Iterator[None]:
    """Keep what this thread computes on this thread."""
    before = getattr(_this_thread, "alone", False)
    with own_threads():
        _this_thread.alone = True
        try:
            yield
        finally:
            _this_thread.alone = before


def parallel_map(function: Callable[[Item], Output], items: Sequence[Item]) -> list[Output]:
    """Apply `function` to every item, on as many threads as are allowed, keeping the order."""
    threads = min(thread_count(), len(items)) if len(items) > 1 else 1
    if threads == 1:
        return [function(item) for item in items]
    outputs: list[Any] = [None] * len(items)
    queue = iter(range(len(items)))

    def drain() -> None:
        try:
            with single_threaded():
                for index in queue:
                    outputs[index] = function(items[index])
        finally:
            list(queue)  # after an error or Ctrl-C the other threads find nothing left

    def help_from(cores: set[int]) -> None:
        if cores:
            with contextlib.suppress(OSError):  # a sandbox may not allow it
                os.sched_setaffinity(0, cores)
        drain()

    with own_threads():
        cores = _other_cores()
        helpers = [_state.pool.submit(help_from, cores) for _ in range(threads - 1)]
        try:
            drain()
        finally:
            helpers = [helper for helper in helpers if not helper.cancel()]
            wait(helpers)
    for helper in helpers:
        helper.result()
    return outputs


def _other_cores() -> set[int]:
    """The cores that this thread may use but is not on, or none if that is unknown.

    Linux tends to wake a helper on its caller's core, and moves it only after a kernel has ended.
    """
    if sys.platform != "linux":
        return set()
    return os.sched_getaffinity(0) - {_libc().sched_getcpu()}


@functools.cache
def _libc() -> ctypes.PyDLL:
    return ctypes.PyDLL(None)


def spans(length: int, step: int) -> list[slice]:
    """Cut range(length) into slices of at most `step`."""
    step = max(1, step)
    return [slice(start, min(start + step, length)) for start in range(0, length, step)]
