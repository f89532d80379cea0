"""Run many tasks on an executor, while each large argument travels to each worker about once.

An executor cannot address its workers. So a task names its cargo by a token, a worker that lacks
the cargo says so, and only then is it sent; now and then it reaches a worker that has it already.
"""

import dataclasses
import functools
import itertools
import os
import pickle
import secrets
import socket
import threading
from collections.abc import Callable, Generator, Iterable
from concurrent import futures
from typing import Any, NamedTuple

from stiefel_anti._support.lazy import lazy

# Sending fewer bytes than this with every task is cheaper than asking first.
_SMALL = 1 << 14
# A worker keeps this many cargoes, and none for longer than this many idle seconds.
_MOST_KEPT, _IDLE_SECONDS = 4, 60.0
_BATCH = 64

_kept: dict[str, tuple[Any, threading.Timer]] = {}


class ImmovableError(TypeError):
    """Raised on pickling by what no executor can take to another process."""


@dataclasses.dataclass(eq=False)
class Cargo:
    """An argument that many tasks share."""

    content: Any
    token: str = dataclasses.field(default_factory=secrets.token_hex)

    @lazy
    def is_small(self) -> bool:
        buffers: list[pickle.PickleBuffer] = []  # arrays are counted here without being copied
        try:
            size = len(pickle.dumps(self.content, 5, buffer_callback=buffers.append))
        except ImmovableError:
            raise
        except Exception:  # threads and Dask can take what pickle cannot
            return False
        return size + sum(memoryview(buffer).nbytes for buffer in buffers) < _SMALL


class Task(NamedTuple):
    """The call `function(cargo.content, *arguments)`."""

    function: Callable[..., Any]
    cargo: Cargo
    arguments: tuple[Any, ...]


def require_executor(executor: object) -> None:
    if executor is not None and not isinstance(executor, futures.Executor):
        raise TypeError(
            f"executor must be a concurrent.futures.Executor, got {executor!r}; for a Dask client "
            "pass client.get_executor()"
        )


def as_finished(
    executor: futures.Executor, tasks: Iterable[Task], *, all_needed: bool = False
) -> Generator[tuple[int, Any], None, None]:
    """Yield the number of each task and its output, or the exception that it raised.

    Two tasks are under way for each worker that has answered. So the first task runs alone, and a
    caller who stops early has wasted little. If all are needed, at least `_BATCH` are under way.
    """
    dispatch, numbered = _Dispatch(executor), enumerate(tasks)
    try:
        while True:
            room = max(_BATCH if all_needed else 1, 2 * len(dispatch.workers)) - dispatch.under_way
            for number, task in itertools.islice(numbered, max(room, 0)):
                dispatch.submit(number, task)
            if not dispatch.under_way:
                return
            yield from dispatch.collect()
    except GeneratorExit:
        # Dask logs a traceback for a cancelled task, and only the standard pools can tell a
        # task that waits from one that runs.
        standard = isinstance(executor, futures.ThreadPoolExecutor | futures.ProcessPoolExecutor)
        if not (standard or all_needed):
            futures.wait(dispatch.running)
        raise
    finally:
        for future in dispatch.running:
            future.cancel()
        dispatch.forget()


class _Dispatch:
    def __init__(self, executor: futures.Executor) -> None:
        self._executor = executor
        self._shares_memory = isinstance(executor, futures.ThreadPoolExecutor)
        self.workers: set[tuple[str, int, int]] = set()
        # A future without a number delivers a cargo, for which the parked tasks wait.
        self.running: dict[futures.Future[Any], tuple[int | None, Task]] = {}
        self._parked: dict[str, list[tuple[int, Task]]] = {}
        self._sent: set[str] = set()

    @property
    def under_way(self) -> int:
        active = sum(number is not None for number, _ in self.running.values())
        return active + sum(map(len, self._parked.values()))

    def submit(self, number: int, task: Task, *, with_cargo: bool = False) -> None:
        cargo = task.cargo
        if self._shares_memory or cargo.is_small:
            token, content = None, cargo.content
        else:
            with_cargo = with_cargo or cargo.token not in self._sent
            token, content = cargo.token, cargo.content if with_cargo else None
            self._sent.add(token)
        self._start(number, task, task.function, token, content, task.arguments)

    def _start(self, number: int | None, task: Task, *arguments: Any) -> None:
        try:
            # The random argument keeps Dask from answering with an earlier, equal call.
            # Within a partial it cannot take a tuple that begins with a function for a task.
            work = functools.partial(_work, secrets.token_hex(8), *arguments)
            future = self._executor.submit(work)
        except Exception as error:  # it cannot be pickled, or the pool is broken
            future = futures.Future()
            future.set_exception(error)
        self.running[future] = number, task

    def collect(self) -> Generator[tuple[int, Any], None, None]:
        done = futures.wait(self.running, return_when=futures.FIRST_COMPLETED).done
        for future in [future for future in self.running if future in done]:
            number, task = self.running.pop(future)
            try:
                worker, had_cargo, output = future.result()
                self.workers.add(worker)
            except Exception as error:  # the task's own, or its worker died
                had_cargo, output = True, error
            token = task.cargo.token
            if number is None:
                for parked in self._parked.pop(token):
                    self.submit(*parked, with_cargo=isinstance(output, Exception))
            elif had_cargo:
                yield number, output
            else:
                if token not in self._parked:
                    self._start(None, task, None, token, task.cargo.content, ())
                self._parked.setdefault(token, []).append((number, task))

    def forget(self) -> None:
        """Drop what workers within this process have kept."""
        for token in self._sent:
            _drop(token)


def _work(
    _: str, function: Callable[..., Any] | None, token: str | None, content: Any, arguments: Any
) -> tuple[tuple[str, int, int], bool, Any]:
    worker = socket.gethostname(), os.getpid(), threading.get_ident()
    if content is None:
        content = _kept.get(token or "", [None])[0]
    if content is None:
        return worker, False, None
    _keep(token, content)
    output = None if function is None else function(content, *arguments)
    _keep(token, content)
    return worker, True, output


def _keep(token: str | None, content: Any) -> None:
    if token is None:
        return
    _drop(token)
    timer = threading.Timer(_IDLE_SECONDS, _drop, [token])
    timer.daemon = True
    _kept[token] = content, timer
    timer.start()
    for oldest in list(_kept)[:-_MOST_KEPT]:
        _drop(oldest)


def _drop(token: str) -> None:
    if (entry := _kept.pop(token, None)) is not None:
        entry[1].cancel()
