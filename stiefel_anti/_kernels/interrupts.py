"""Let Ctrl-C reach a kernel's caller as a KeyboardInterrupt, and leave numba in working order."""

import contextlib
import signal
import threading
from collections.abc import Iterator
from typing import Any

import numba

from stiefel_anti._kernels import clock

_Dispatcher: Any = object if numba.config.DISABLE_JIT else type(numba.njit(lambda: None))


class _Kernel(_Dispatcher):  # type: ignore[misc]
    def __call__(self, *arguments: Any, **options: Any) -> Any:
        try:
            return _Dispatcher.__call__(self, *arguments, **options)
        except SystemError as error:
            # Python handles the signal while numba wraps a tuple of results, which overlooks it.
            cause = error.__cause__
            while isinstance(cause, SystemError):
                cause = cause.__cause__
            if isinstance(cause, KeyboardInterrupt):
                raise cause from None
            raise

    def compile(self, *arguments: Any, **options: Any) -> Any:
        with _ctrl_c_held_back(), clock.compiling():
            return super().compile(*arguments, **options)


def make_interruptible(kernel: Any) -> None:
    """Change the class of a dispatcher, since numba.njit takes no class of ours."""
    kernel.__class__ = _Kernel


@contextlib.contextmanager
def _ctrl_c_held_back() -> Iterator[None]:
    """An exception in the compiler breaks numba's tables for good, or LLVM's heap."""
    handler = signal.getsignal(signal.SIGINT)
    if not callable(handler) or threading.current_thread() is not threading.main_thread():
        yield
        return
    held: list[tuple[Any, ...]] = []
    signal.signal(signal.SIGINT, lambda *received: held.append(received))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if held:
            handler(*held[0])
