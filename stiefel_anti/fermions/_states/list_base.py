"""What a list of determinants offers, whether one process holds it or several."""

import abc
import itertools
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from stiefel_anti._core.input import Input
from stiefel_anti._support.checks import one_of
from stiefel_anti._support.typing import Array, Rank
from stiefel_anti.fermions._states import model_space
from stiefel_anti.fermions._states.degenerate import aligned
from stiefel_anti.fermions._states.dense import WaveFunction
from stiefel_anti.fermions._states.projection import string_matrix

if TYPE_CHECKING:
    from stiefel_anti._core.approximation import Approximation


class DeterminantList(Input):
    """The base of `SparseWaveFunction` and `ShardedWaveFunction`."""

    spins = ("restricted", "unrestricted")
    _norb: int
    _nelec: tuple[int, int]

    @property
    def norb(self) -> int:
        """The number of spatial orbitals."""
        return self._norb

    @property
    def nelec(self) -> tuple[int, int]:
        """The numbers of alpha and beta electrons."""
        return self._nelec

    @property
    @abc.abstractmethod
    def ndet(self) -> int:
        """The number of distinct determinants."""

    @abc.abstractmethod
    def spin_square(self) -> float:
        """<S^2> of the normalized state: 0 for a singlet, 2 for a triplet."""

    @abc.abstractmethod
    def to_dense(self) -> WaveFunction:
        """The same state as a `WaveFunction`, if that fits in memory."""

    @abc.abstractmethod
    def _spin_densities(self) -> tuple[Array, Array]:
        """Those of alpha and beta, computed once."""

    def density_matrix(self, spin: str = "total") -> Array:
        """The one-body density matrix of the normalized state, for "total", "alpha" or "beta".

        Entry [p, q] is <a_q^+ a_p>, as in PySCF, so that its eigenvectors are the natural orbitals.
        """
        spin = one_of(spin, "spin", ["total", "alpha", "beta"])
        alpha, beta = self._spin_densities()
        return {"total": alpha + beta, "alpha": alpha, "beta": beta}[spin].copy()

    def natural_orbitals(self, spin: str = "total") -> tuple[Array, Array]:
        """The occupations, decreasing, and the orbitals as the columns of a unitary matrix."""
        occupations, orbitals = np.linalg.eigh(-self.density_matrix(spin))
        occupations = np.maximum(-occupations, 0)
        return occupations, aligned(orbitals, occupations)

    def project(self, orbitals: Any, ncas: int, nelecas: int | tuple[int, int]) -> WaveFunction:
        """The part of the state that lies in an active space, not normalized again.

        Parameters
        ----------
        orbitals : array_like, shape (norb, ncore + ncas) or wider
            Orthonormal columns in the basis of the state's own: the core, then the active ones.
        ncas : int
            The number of active orbitals.
        nelecas : int or (int, int)
            The active electrons. The others fill the core.

        Returns
        -------
        WaveFunction
            In the active orbitals. Its squared norm over that of the state is the weight kept.
        """
        from stiefel_anti.fermions._orbitals.active_space import projection

        return projection(self, orbitals, ncas, nelecas)

    def ranks(self, spin: str | None = None) -> list[int]:
        """The numbers of orbitals that can be kept, as far as their determinants fit in memory."""
        self._checked_spin(spin)
        return fitting_ranks(self) or [max(self.nelec)]

    def cost(self, rank: Rank, spin: str | None = None) -> "Approximation[Any]":
        """The infidelity of keeping `rank` orbitals; see `best_orbitals`."""
        from stiefel_anti.fermions._orbitals.list_cost import ListCost

        return ListCost(self, rank, self._checked_spin(spin))

    def _nonzero_norm(self) -> float:
        if not (norm := self.norm()):
            raise ValueError("the state is zero, so it has no expectation values")
        return norm

    def _checked_spin(self, spin: str | None) -> str:
        if spin == "general":
            raise ValueError(
                "a list keeps the spins apart, so spin is 'restricted' or 'unrestricted'; for "
                "'general', expand a small one with .to_dense()"
            )
        return super()._checked_spin(spin)

    def facts(self) -> dict[str, object]:
        return {
            "norb": self.norb,
            "nelec": self.nelec,
            "dtype": str(self.dtype),
            "determinants": self.ndet,
            "norm": self.norm(),
            "spin_square": self.spin_square() if self.norm() else 0.0,
            "occupations": self.natural_orbitals()[0].tolist() if self.norm() else [],
        }

    def __len__(self) -> int:
        return self.ndet

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}(ndet={self.ndet}, norb={self.norb}, nelec={self.nelec}, "
            f"dtype={self.dtype}, norm={self.norm():.6g})"
        )


State: TypeAlias = WaveFunction | DeterminantList


def checked_any_state(state: object) -> State:
    if not isinstance(state, WaveFunction | DeterminantList):
        raise TypeError(
            f"expected a WaveFunction or a SparseWaveFunction, got {type(state).__name__}; make "
            "one with WaveFunction.from_pyscf(ci, norb, nelec) or its siblings"
        )
    if not state.norm():
        raise ValueError("the state is zero, so it has no best orbitals")
    return state


def fitting_ranks(state: DeterminantList) -> list[int]:
    strings = string_matrix(state).strings_per_process

    def fits(rank: int) -> bool:
        spaces = [model_space.SpinSpace.of(state.norb, 0, rank, count) for count in state.nelec]
        return model_space.fits(spaces, strings, state.dtype.itemsize)

    return list(itertools.takewhile(fits, range(max(state.nelec), state.norb + 1)))
