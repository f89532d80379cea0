"""A clock that stands still while numba compiles or loads a kernel, and a notice of that wait.

No solver is then charged for being the first to need a kernel, and no time limit is spent on it.
"""

import contextlib
import contextvars
import gc
import multiprocessing
import os
import sys
import time
from collections.abc import Callable, Iterator

from stiefel_anti._kernels.fallback import plain_if_moved


class _Waits:
    def __init__(self) -> None:
        self.holders: list[None] = []  # a list, because appending and popping are atomic
        self.since = self.total = 0.0
        self.has_garbage = False
        self.always_announce = self.announced = False

    def begin(self) -> None:
        if not self.holders:
            self.since = time.perf_counter()
        self.holders.append(None)

    def end(self) -> None:
        if len(self.holders) == 1:
            self.total += time.perf_counter() - self.since
        del self.holders[-1:]

    def note_collection(self, phase: str, details: dict[str, int]) -> None:
        """The first full collection after compiling is part of the wait."""
        if self.has_garbage and details["generation"] == 2:
            if phase == "start":
                self.begin()
            else:
                self.has_garbage = False
                self.end()

    def note_compilation(self) -> None:
        self.has_garbage = True
        if not self.announced and _is_ours.get() and (self.always_announce or _is_watched()):
            self.announced = True
            notice = "note: compiling the kernels, which takes some seconds; later runs reuse them"
            print(notice, file=sys.stderr, flush=True)


_waits = _Waits()
_is_ours = contextvars.ContextVar("a kernel of ours is being compiled", default=False)


def seconds() -> float:
    """The time since some fixed moment, without compilation."""
    return (_waits.since if _waits.holders else time.perf_counter()) - _waits.total


def seconds_compiling() -> float:
    """The time that this process has spent on compiling and loading kernels."""
    return _waits.total


def always_announce() -> None:
    """Give the notice also where standard error is neither a terminal nor a notebook."""
    _waits.always_announce = True


@contextlib.contextmanager
def compiling() -> Iterator[None]:
    """Stop the clock, and put off collecting garbage until the end, which saves a tenth."""
    collects, token = gc.isenabled(), _is_ours.set(True)
    _waits.begin()
    try:
        gc.disable()
        yield
    finally:
        if collects:
            gc.enable()
            gc.collect(1)  # the young generations; `note_collection` sees to the oldest
        _is_ours.reset(token)
        _waits.end()


def _is_watched() -> bool:
    with contextlib.suppress(AttributeError, ValueError):  # the stream is missing or closed
        in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
        return (in_notebook or sys.stderr.isatty()) and multiprocessing.parent_process() is None
    return False


def _listen(name: str, begin: Callable[[], None], end: Callable[[], None]) -> None:
    from numba.core import event

    class Listener(event.Listener):  # type: ignore[misc]
        def on_start(self, _: object) -> None:
            begin()

        def on_end(self, _: object) -> None:
            end()

    event.register(name, Listener())


with plain_if_moved("the times of solvers may include some compiling"):
    _listen("numba:compiler_lock", _waits.begin, _waits.end)  # also for a user's own kernels
    _listen("numba:compile", _waits.note_compilation, lambda: None)
gc.callbacks.append(_waits.note_collection)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_waits.holders.clear)
