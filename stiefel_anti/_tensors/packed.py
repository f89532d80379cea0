"""What starts and bounds know of an `AntisymmetricTensor`, and facts about its norm and rank."""

import math
from typing import Protocol

from stiefel_anti._support.typing import Array


class PackedTensor(Protocol):
    @property
    def values(self) -> Array: ...
    @property
    def n(self) -> int: ...
    @property
    def order(self) -> int: ...
    def norm(self) -> float: ...
    def natural_orbitals(self) -> tuple[Array, Array]: ...
    def matricization(self, modes: int) -> Array: ...
    def singular_values(self, modes: int) -> Array: ...


def divisor(tensor: PackedTensor) -> float:
    """What to divide `values` by for a unit vector; 1 for the zero tensor."""
    norm = tensor.norm()
    packed_norm = norm / root_factorial(tensor.order)
    if norm and not 1e-300 < packed_norm <= norm < 1e300:
        raise ValueError(f"the tensor has norm {norm:.3g}; scale it towards 1")
    return packed_norm or 1.0


def attained_rank(rank: int, order: int) -> int:
    """The largest rank up to `rank` that exists: none is order + 1, and no matrix's is odd."""
    return rank - 1 if rank == order + 1 or (order == 2 and rank % 2) else rank


def root_factorial(k: int) -> float:
    """sqrt(k!), also where k! overflows."""
    return math.prod(map(math.sqrt, range(2, k + 1))) if k > 170 else math.sqrt(math.factorial(k))
