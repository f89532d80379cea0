"""The cost of truncating a wave function to spin orbitals that may mix the spins."""

import functools
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from stiefel_anti._core import bases
from stiefel_anti._core.cost import Cost
from stiefel_anti._core.run import Run
from stiefel_anti._support.checks import whole_number
from stiefel_anti._support.typing import Array, Rank
from stiefel_anti._tensors.tensor import AntisymmetricTensor
from stiefel_anti._tensors.tucker import TuckerCost, core_of
from stiefel_anti.fermions._orbitals.cost import OrbitalCost
from stiefel_anti.fermions._orbitals.flag import Flag
from stiefel_anti.fermions._orbitals.result import OrbitalResult, orbital_fields
from stiefel_anti.fermions._states.base import checked_state
from stiefel_anti.fermions._states.dense import WaveFunction


class SpinOrbitalCost(TuckerCost):
    """The tensor's cost, with starts that keep the spins apart among its own."""

    def __init__(self, state: WaveFunction, rank: Rank) -> None:
        self._state = checked_state(state)
        rank, electrons = whole_number(rank, "the number of spin orbitals"), sum(state.nelec)
        if not electrons <= rank <= 2 * state.norb:
            raise ValueError(
                f"cannot keep {rank} spin orbitals for {electrons} electrons in {state.norb} "
                f"orbitals; choose from {electrons} to {2 * state.norb}"
            )
        if electrons == 1:
            raise ValueError("one electron is a determinant as it is; use spin='restricted'")
        super().__init__(state.to_tensor(), rank)

    def named_starts(self) -> Mapping[str, Callable[[np.random.Generator], Array]]:
        starts = super().named_starts()
        return {"natural": starts["hosvd"], **starts, "identity": self._lowest_orbitals}

    def _lowest_orbitals(self, _: np.random.Generator) -> Array:
        """Those of both spins, not only alpha ones."""
        levels = np.concatenate([np.arange(self._state.norb) - n for n in self._state.nelec])
        lowest = np.argsort(levels, kind="stable")[: self.rank]
        return np.eye(self.n, dtype=self.tensor.dtype)[:, lowest]

    def checked_point(self, point: ArrayLike) -> Array:
        full = np.shape(point) == (self.n, self.n)  # a rotation, of which the first are meant
        return super().checked_point(np.asarray(point)[:, : self.rank] if full else point)

    def further_starts(
        self, rng: np.random.Generator, solve: Callable[[Cost[Any]], Any] | None = None
    ) -> Iterator[Array]:
        if solve is not None:
            # Unrestricted orbitals, shared between the spins as evenly as the electrons allow.
            (alpha, beta), norb, rank = self._state.nelec, self._state.norb, self.rank
            share = np.clip((rank + 1) // 2, max(alpha, rank - norb), min(rank - beta, norb))
            point = solve(OrbitalCost(self._state, (share, rank - share), "unrestricted"))
            yield np.asarray(scipy.linalg.block_diag(*point))
        yield from super().further_starts(rng)

    def result(self, run: Run) -> OrbitalResult:
        kept = np.asarray(run.point)
        frame = bases.completed(kept, *self.tensor.natural_orbitals())
        priority = frame.conj().T @ _density(self.tensor) @ frame
        if self.rank > self.order:
            priority[: self.rank, : self.rank] = _density(core_of(self.tensor, kept))
        orbitals = Flag(self.n, [self.rank], self.tensor.dtype).ordered(frame, priority)
        point = orbitals[:, : self.rank]
        return OrbitalResult.from_run(
            run,
            point=point,
            core_maker=functools.partial(core_of, self.tensor, point),
            spin="general",
            nelec=(self.order, 0),
            **orbital_fields(self, [orbitals], [self.rank]),
        )


def _density(tensor: AntisymmetricTensor) -> Array:
    occupations, orbitals = tensor.natural_orbitals()
    return np.asarray(orbitals * occupations @ orbitals.conj().T)
