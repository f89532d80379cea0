"""Vectors of eight doubles, or four complex numbers, that kernels can hold in registers.

Unlike a loop that the compiler vectorizes, they may sum in several lanes at once without fastmath,
and they stay fast on short runs. Each function is replaced by its namesake in `instructions`, and
then exists only inside kernels. The plain bodies here say what it does. They run under
NUMBA_DISABLE_JIT, where they also check bounds, and with a numba that refuses the instructions.
"""

from collections.abc import Callable
from typing import Any, cast

import numba
import numpy as np
from numba.extending import intrinsic
from numpy.lib.stride_tricks import as_strided

from stiefel_anti._kernels.compiler import Function, internal
from stiefel_anti._kernels.fallback import plain_if_moved
from stiefel_anti._support.typing import Array

Vector = Array
_LAST_TESTED_NUMBA = (0, 68)


def _definitions() -> dict[str, Callable[..., Any]]:
    with plain_if_moved("the kernels use no vector instructions and are far slower"):
        from stiefel_anti._kernels import instructions

        if numba.version_info.short > _LAST_TESTED_NUMBA:
            instructions.try_out()
        return vars(instructions)
    return {}


_DEFINITIONS = {} if numba.config.DISABLE_JIT else _definitions()


def _instruction(plain: Function) -> Function:
    if not _DEFINITIONS:
        return internal(plain)
    return cast(Function, intrinsic(_DEFINITIONS[plain.__name__]))


@internal
def _memory(array: Array) -> Array:
    """Everything from the first entry to the last, as it lies in memory."""
    length = 1
    for axis in range(array.ndim):
        length += (array.shape[axis] - 1) * (array.strides[axis] // array.itemsize)
    return as_strided(array, shape=(length if array.size else 0,), strides=(array.itemsize,))


@_instruction
def lanes(array: Array) -> int:
    """How many entries of this array a vector holds."""
    return 4 if np.iscomplexobj(array) else 8


@_instruction
def load(array: Array, offset: int, count: int) -> Vector:
    """Up to `count` entries, from `offset` entries after the first in memory, and then zeros."""
    entries, memory = np.zeros(lanes(array), array.dtype), _memory(array)
    for k in range(min(count, len(entries))):
        entries[k] = memory[offset + k]
    return entries.view(entries.real.dtype).astype(np.float64)


@_instruction
def store(array: Array, offset: int, count: int, vector: Vector) -> None:
    """The reverse of `load`, in double precision; entries beyond `count` are left as they are."""
    entries, memory = vector.view(array.dtype), _memory(array)
    for k in range(min(count, len(entries))):
        memory[offset + k] = entries[k]


@_instruction
def zeros() -> Vector:
    return np.zeros(8)


@_instruction
def wide_zeros() -> Vector:
    """One and a half vectors, which only `add_multiple`, `load_like` and `store_whole` take."""
    return np.zeros(12)


@_instruction
def load_like(like: Vector, array: Array, offset: int) -> Vector:
    """A whole vector as long as `like`, from a flat array in double precision."""
    return array[offset : offset + like.nbytes // array.itemsize].copy().view(np.float64)


@_instruction
def store_whole(array: Array, offset: int, vector: Vector) -> None:
    """The reverse of `load_like`."""
    store(array, offset, len(vector), vector)


@_instruction
def times(real: float, vector: Vector) -> Vector:
    return real * vector


@_instruction
def add_multiple(total: Vector, number: Any, vector: Vector) -> Vector:
    """total + number * vector, for a real or complex number."""
    if number.imag == 0:
        return total + float(number.real) * vector
    return total + (complex(number) * vector.view(np.complex128)).view(np.float64)


@_instruction
def add_products(total: Vector, first: Vector, second: Vector) -> Vector:
    """total + first * second, double by double."""
    return np.asarray(total + first * second)


@_instruction
def twisted(vector: Vector, array: Array, sign: float) -> Vector:
    """The vector with its imaginary parts times `sign`, if it came from a complex `array`."""
    out = vector.copy()
    out[1::2] *= sign if np.iscomplexobj(array) else 1.0
    return out


@_instruction
def summed(vector: Vector) -> float:
    """The sum of the eight doubles."""
    return float(vector.sum())


@_instruction
def larger(sizes: Vector, vector: Vector) -> Vector:
    """The larger of `sizes` and |vector|, double by double, where NaN is the largest of all."""
    return np.asarray(np.maximum(sizes, np.abs(vector)))


# The others only tell the compiler or the processor something.


@_instruction
def prefetch(array: Array, offset: int) -> None:
    """Ask for an entry to be brought into the cache. It need not exist."""


@_instruction
def gap_to_line(array: Array) -> int:
    """How many entries to skip, fewer than `lanes`, to get to the start of a cache line."""
    return 0


@_instruction
def strided(matrix: Array) -> Array:
    """The same matrix with its layout forgotten, so that one compiled version serves all."""
    return matrix


@_instruction
def read_only(array: Array) -> Array:
    """The same array as a tensor's entries are typed, for the same reason."""
    return array


@_instruction
def variable(constant: int) -> int:
    """An integer with its value forgotten, again so that one compiled version serves all."""
    return constant


@_instruction
def keep_small() -> None:
    """Spare LLVM unrolling this kernel, vectorizing it, and pasting it into its callers.

    That is much of the time to compile, and gains little where vectors or callees do the work.
    """
