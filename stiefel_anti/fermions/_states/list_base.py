"""What a list of determinants offers, whether one process holds it or several."""

import abc
from typing import Any

import numpy as np

from stiefel_anti._support.checks import one_of
from stiefel_anti._support.typing import Array
from stiefel_anti.fermions._states import model_space
from stiefel_anti.fermions._states.base import State
from stiefel_anti.fermions._states.degenerate import aligned
from stiefel_anti.fermions._states.dense import WaveFunction


class DeterminantList(State):
    """The base of `SparseWaveFunction` and `ShardedWaveFunction`."""

    spins = ("restricted", "unrestricted")

    @property
    @abc.abstractmethod
    def ndet(self) -> int:
        """The number of distinct determinants."""

    @abc.abstractmethod
    def to_dense(self) -> WaveFunction:
        """The same state as a `WaveFunction`, if that fits in memory."""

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
        return model_space.active_part(self, orbitals, ncas, nelecas)

    def ranks(self, spin: str | None = None) -> list[int]:
        """The numbers of orbitals that can be kept, as far as their determinants fit in memory."""
        self.checked_spin(spin)
        return model_space.fitting_sizes(self, 0) or [max(self.nelec)]

    def checked_spin(self, spin: str | None) -> str:
        if spin == "general":
            raise ValueError(
                "a list keeps the spins apart, so spin is 'restricted' or 'unrestricted'; for "
                "'general', expand a small one with .to_dense()"
            )
        return super().checked_spin(spin)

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


def chosen_density(spin: str, alpha: Array, beta: Array) -> Array:
    spin = one_of(spin, "spin", ["total", "alpha", "beta"])
    return {"total": alpha + beta, "alpha": alpha, "beta": beta}[spin].copy()
