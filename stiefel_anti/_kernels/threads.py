"""Run kernels on several cores.

Plain threads over kernels that release the GIL, because none of numba's always-available
threading layers is safe both from several Python threads and after a fork. The number of threads
follows that of BLAS, so that the usual variables and threadpoolctl limit us too.
"""

import contextlib
import functools
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Output = TypeVar("Output")


class _State:
    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.lock = threading.Lock()
        self.pool = ThreadPoolExecutor(os.cpu_count(), "stiefel-anti")
        self.holders = 0
        self.blas_limit: Any = None


_state = _State()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_state.reset)


@functools.cache
def _blas() -> Any:
    return ThreadpoolController().select(user_api="blas")


def thread_count() -> int:
    """How many threads a kernel may use now."""
    if _state.holders:
        return 1
    limits = [library.num_threads for library in _blas().lib_controllers]
    limits.append(
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    for variable in ("OMP_NUM_THREADS", "NUMBA_NUM_THREADS"):
        setting = os.environ.get(variable, "").split(",")[0].strip()
        if setting.isdecimal():
            limits.append(int(setting))
    return max(1, int(min(limits)))


@contextlib.contextmanager
def single_threaded() -> Iterator[None]:
    """Hold BLAS and our kernels to one thread; may be nested and entered from several threads."""
    with _state.lock:
        if _state.holders == 0:
            _state.blas_limit = _blas().limit(limits=1)
        _state.holders += 1
    try:
        yield
    finally:
        with _state.lock:
            _state.holders -= 1
            if _state.holders == 0:
                _state.blas_limit.restore_original_limits()


def parallel_map(function: Callable[[Item], Output], items: Sequence[Item]) -> list[Output]:
    """Apply `function` to every item, on as many threads as are allowed, keeping the order."""
    threads = min(thread_count(), len(items)) if len(items) > 1 else 1
    if threads == 1:
        return [function(item) for item in items]
    outputs: list[Any] = [None] * len(items)
    queue = iter(range(len(items)))

    def drain() -> None:
        try:
            for index in queue:
                outputs[index] = function(items[index])
        finally:
            list(queue)  # after an error or Ctrl-C the other threads find nothing left

    with single_threaded():
        helpers = [_state.pool.submit(drain) for _ in range(threads - 1)]
        try:
            drain()
        finally:
            wait(helpers)
    for helper in helpers:
        helper.result()
    return outputs


def spans(length: int, step: int) -> list[slice]:
    """Cut range(length) into slices of at most `step`."""
    step = max(1, step)
    return [slice(start, min(start + step, length)) for start in range(0, length, step)]
