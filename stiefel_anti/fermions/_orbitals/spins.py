"""How the two spins share their orbitals, and so what a point of an orbital cost is."""

import abc
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
import pymanopt

from stiefel_anti._core.expansion import Expansion
from stiefel_anti._core.problem import grassmann
from stiefel_anti._core.subspace import SubspaceExpansion
from stiefel_anti._support.typing import Array
from stiefel_anti.fermions._orbitals.dense_blocks import SpinBlocks
from stiefel_anti.fermions._orbitals.dense_expansions import NestedExpansion, UnrestrictedExpansion
from stiefel_anti.fermions._orbitals.flag import Flag


class Geometry(abc.ABC):
    """A point has one set of orbitals for each of the `densities`, which also orders them."""

    densities: ClassVar[tuple[str, ...]] = ("total",)
    manifold: Any

    def __init__(self, ranks: tuple[int, int]) -> None:
        self.ranks = ranks

    @abc.abstractmethod
    def point(self, bases: Sequence[Array]) -> Any:
        """The point with the leading columns of one unitary per set."""

    @abc.abstractmethod
    def expansion(self, point: Any, blocks: SpinBlocks) -> Expansion[Any]: ...

    def kept(self, point: Any) -> list[Array]:
        """The orbitals that each set keeps."""
        return [np.asarray(point)[:, : max(self.ranks)]]

    def columns(self, point: Any) -> list[Array]:
        """The orbitals of each spin."""
        return [np.asarray(point)[:, :rank] for rank in self.ranks]


class Shared(Geometry):
    """Both spins have the same subspace. A point is a matrix of shape (norb, rank)."""

    def __init__(self, norb: int, ranks: tuple[int, int], dtype: np.dtype[Any]) -> None:
        super().__init__(ranks)
        self.manifold = grassmann(norb, ranks[0], dtype)

    def point(self, bases: Sequence[Array]) -> Array:
        return bases[0][:, : self.ranks[0]].copy()

    def expansion(self, point: Array, blocks: SpinBlocks) -> SubspaceExpansion:
        return SubspaceExpansion(point, blocks.value, blocks.kept, blocks.spin_summed)


class Nested(Geometry):
    """One spin's subspace lies in the other's. A point is a unitary, and each takes its first."""

    def __init__(self, norb: int, ranks: tuple[int, int], dtype: np.dtype[Any]) -> None:
        super().__init__(ranks)
        self.manifold = Flag(norb, ranks, dtype)

    def point(self, bases: Sequence[Array]) -> Array:
        return bases[0].copy()

    def expansion(self, point: Array, blocks: SpinBlocks) -> NestedExpansion:
        free = UnrestrictedExpansion(self.columns(point), blocks)
        return NestedExpansion(point, self.manifold, free)


class Separate(Geometry):
    """Each spin has a subspace of its own. A point is a list of two matrices."""

    densities = ("alpha", "beta")

    def __init__(self, norb: int, ranks: tuple[int, int], dtype: np.dtype[Any]) -> None:
        super().__init__(ranks)
        self.manifold = pymanopt.manifolds.Product([grassmann(norb, r, dtype) for r in ranks])

    def point(self, bases: Sequence[Array]) -> list[Array]:
        return [basis[:, :rank].copy() for basis, rank in zip(bases, self.ranks, strict=True)]

    def expansion(self, point: list[Array], blocks: SpinBlocks) -> UnrestrictedExpansion:
        return UnrestrictedExpansion(point, blocks)

    def columns(self, point: Any) -> list[Array]:
        return [np.asarray(part)[:, :rank] for part, rank in zip(point, self.ranks, strict=True)]

    kept = columns


def geometry(spin: str, norb: int, ranks: tuple[int, int], dtype: np.dtype[Any]) -> Geometry:
    if spin == "unrestricted":
        return Separate(norb, ranks, dtype)
    return (Shared if ranks[0] == ranks[1] else Nested)(norb, ranks, dtype)
