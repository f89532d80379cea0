"""The proofs for closest determinants, however the state is stored."""

from collections.abc import Callable, Iterator
from typing import Any, Protocol

import numpy as np

from stiefel_anti._core import bases
from stiefel_anti._core.expansion import Expansion
from stiefel_anti._core.proofs import Relaxed, dominance
from stiefel_anti._core.run import Run
from stiefel_anti._proofs import forms
from stiefel_anti._proofs.certificate import Certificate
from stiefel_anti._support.typing import Array, Point
from stiefel_anti.fermions._orbitals.spins import Geometry


class _State(Protocol):
    @property
    def norb(self) -> int: ...
    @property
    def nelec(self) -> tuple[int, int]: ...
    @property
    def dtype(self) -> np.dtype[Any]: ...
    def natural_orbitals(self, spin: str) -> tuple[Array, Array]: ...


def determinant_bounds(
    run: Run | None,
    evaluate: Callable[[Any], Expansion[Any]],
    norb: int,
    nelec: tuple[int, int],
    spin: str,
    free: bool,
) -> Iterator[Certificate]:
    """The bound from a dominant determinant, for a cost that keeps one determinant and no more."""
    angles = sum(min(electrons, norb - electrons) for electrons in nelec)
    open_shell = spin == "restricted" and nelec[0] != nelec[1] and min(nelec) > 0
    return dominance(run, evaluate, angles, open_shell=open_shell, free=free)


def orbital_relaxation(
    state: _State, matrix: Callable[[], Array], geometry: Geometry, point: Point
) -> Relaxed | str:
    """The relaxation of a closest determinant; `matrix` gives the dense alpha-by-beta matrix."""
    if geometry.ranks != state.nelec:
        return "with the spins kept apart, the relaxation covers single determinants only"
    return Relaxed(
        forms.determinants(matrix, state.norb, state.nelec, state.dtype),
        geometry.kept(point),
        [state.natural_orbitals(density) for density in geometry.densities],
        lambda found: geometry.point([np.hstack([x, bases.complement(x)]) for x in found]),
    )
