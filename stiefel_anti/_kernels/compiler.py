"""The one place that sets numba's options."""

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.extending import overload

from stiefel_anti._kernels.cache import keep_on_disk, note_source
from stiefel_anti._kernels.fallback import plain_if_moved
from stiefel_anti._kernels.interrupts import make_interruptible

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Compile on first use, keep the result on disk, and run without the GIL."""
    if numba.config.DISABLE_JIT:
        return function
    note_source(function)
    # No fastmath: with it, freshly compiled and cached code can round differently.
    kernel = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True)(function)
    with plain_if_moved("Ctrl-C may be reported as a SystemError"):
        make_interruptible(kernel)
    with plain_if_moved("numba's own cache keeps the kernels"):
        keep_on_disk(kernel, compiled)
        return cast(Function, kernel)
    with contextlib.suppress(RuntimeError, AttributeError):  # no writable folder, or no such call
        kernel.enable_caching()
    return cast(Function, kernel)


note_source(compiled)


def internal(function: Function) -> Function:
    """For a function that only kernels call, which saves compiling its way in from Python."""
    note_source(function)
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(error_model="numpy", **options)(function))


def inlined(function: Function) -> Function:
    """Paste into the calling kernel, for loops too short to pay for a call."""
    note_source(function)
    return cast(Function, numba.njit(inline="always")(function))


def scaled(real: Any, number: Any) -> Any:
    """real * number, which numba would compute as a product of two complex numbers."""
    return real * number


@overload(scaled)  # type: ignore[untyped-decorator]
def _compiled_scaled(real: Any, number: Any) -> Any:
    def by_parts(real: Any, number: Any) -> Any:
        return complex(real * number.real, real * number.imag)

    return by_parts if isinstance(number, numba.types.Complex) else scaled
