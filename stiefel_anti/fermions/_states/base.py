"""What dense wave functions and lists of determinants have in common."""

import abc
import functools
from typing import Any

from stiefel_anti._core.approximation import Approximation
from stiefel_anti._core.input import Input
from stiefel_anti._support.typing import Array, Rank


class State(Input):
    """A state with fixed numbers of alpha and beta electrons, however it is stored."""

    _norb: int
    _nelec: tuple[int, int]
    _norm: Any  # a float, which a subclass may compute when it is first asked for

    @property
    def norb(self) -> int:
        """The number of spatial orbitals."""
        return self._norb

    @property
    def nelec(self) -> tuple[int, int]:
        """The numbers of alpha and beta electrons."""
        return self._nelec

    def norm(self) -> float:
        """The Euclidean norm of the coefficients."""
        return float(self._norm)

    @abc.abstractmethod
    def spin_square(self) -> float: ...

    @abc.abstractmethod
    def density_matrix(self, spin: str = "total") -> Array: ...

    @abc.abstractmethod
    def natural_orbitals(self, spin: str = "total") -> tuple[Array, Array]: ...

    def cost(self, rank: Rank, spin: str | None = None) -> Approximation[Any]:
        """The infidelity of keeping `rank` orbitals; see `best_orbitals`."""
        return orbital_cost(self, rank, self.checked_spin(spin))

    def _nonzero_norm(self) -> float:
        if not (norm := self.norm()):
            raise ValueError("the state is zero, so it has no expectation values")
        return norm


@functools.singledispatch
def orbital_cost(state: State, rank: Rank, spin: str) -> Approximation[Any]:
    """The costs are built on the states, so `_orbitals/calls.py` registers them here."""
    raise NotImplementedError


def checked_state(state: object) -> State:
    if not isinstance(state, State):
        given = "solver" if hasattr(state, "ci") else "ci, norb, nelec"
        raise TypeError(
            f"expected a WaveFunction or a SparseWaveFunction, got {type(state).__name__}; make "
            f"one with WaveFunction.from_pyscf({given}) or its siblings"
        )
    if not state.norm():
        raise ValueError("the state is zero, so nothing approximates it best")
    return state
