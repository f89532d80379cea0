"""What the shell of an orbital cost needs of a way to project a state on a model space."""

import abc
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from pymanopt.manifolds import Product
from pymanopt.manifolds.manifold import Manifold

from stiefel_anti._core.expansion import Expansion
from stiefel_anti._core.points import parts_of
from stiefel_anti._support.lazy import lazy
from stiefel_anti._support.typing import Array, Point
from stiefel_anti.fermions._orbitals.flag import Flag, as_point
from stiefel_anti.fermions._states.base import State
from stiefel_anti.fermions._states.list_base import chosen_density
from stiefel_anti.fermions._states.model_space import SpinSpace, matrix_for
from stiefel_anti.fermions._states.projection import Projectable


class Evaluator(abc.ABC):
    """The weight of a state outside the model `spaces` of the two spins.

    Restricted orbitals are one *set*, and unrestricted ones two. A *frame* is a unitary for one
    set, with the core first and the active orbitals next. The lists here have one item per set.

    Attributes
    ----------
    densities : tuple of str
        The name of the density matrix that belongs to each set.
    groups : list of list of SpinSpace
        The spins that use it.
    flags : list of Flag
        Where those spins cut its frame.
    """

    def __init__(
        self, state: State, spaces: Sequence[SpinSpace], spin: str, orbsym: Array | None = None
    ) -> None:
        self.state, self.spaces, self.spin, self.orbsym = state, spaces, spin, orbsym
        self.densities = ("total",) if spin == "restricted" else ("alpha", "beta")
        self.groups = [list(spaces)] if spin == "restricted" else [[space] for space in spaces]
        cuts = ([cut for x in group for cut in (x.ncore, x.rank)] for group in self.groups)
        self.flags = [Flag(state.norb, own, state.dtype, orbsym) for own in cuts]
        self.manifold: Manifold = self.flags[0] if spin == "restricted" else Product(self.flags)
        self.is_determinant = not any(space.ncas for space in spaces)
        self.full_size = math.prod(math.comb(state.norb, count) for count in state.nelec)

    @abc.abstractmethod
    def expansion(self, point: Point, depth: int) -> Expansion[Any]: ...

    @abc.abstractmethod
    def amplitudes(self, point: Point) -> Array:
        """The projected unit state, between the active strings."""

    @abc.abstractmethod
    def work(self) -> float:
        """As in `Cost`."""

    def mean_kept(self) -> float:
        """As in `Approximation`."""
        return math.prod(space.size for space in self.spaces) / self.full_size

    def doubt(self, model: Expansion[Any] | None = None) -> float:
        """How far rounding may move a value, beyond what every bound allows for already."""
        return 0.0

    def point(self, frames: Sequence[Array]) -> Any:
        """The point of the manifold for these frames."""
        return as_point(frames)

    def start(self, frames: Sequence[Array]) -> Any:
        """A point with the same flags, from which to search."""
        return self.point(frames)

    def frames(self, point: Point) -> Sequence[Array]:
        """The inverse of `point`."""
        return parts_of(point)

    def searched(self, point: Point | None = None) -> "Evaluator":
        """The evaluator that does the work at a point, or in whose orbitals starts are chosen."""
        return self

    def from_searched(self, frames: Sequence[Array]) -> Any:
        """The point for frames of `searched()`."""
        return self.point(frames)

    def ordered(self, point: Point) -> list[Array]:
        """Frames for the same point in a chemist's order.

        Active orbitals are the natural ones of the projected state, and all others of the state.
        """
        amplitudes, frames = self.amplitudes(point), []
        kept = float(np.vdot(amplitudes, amplitudes).real)
        alpha = self.spaces[0].density(amplitudes, kept)
        beta = self.spaces[1].density(amplitudes.T, kept)
        sets = zip(self.flags, self.frames(point), self.densities, self.groups, strict=True)
        for flag, frame, density, group in sets:
            priority = frame.conj().T @ self.state.density_matrix(density) @ frame
            for space in group:
                block = space.active, space.active
                priority[block] = chosen_density(density, alpha, beta)[block]
            frames.append(flag.ordered(frame, priority))
        return frames

    @lazy
    def matrix(self) -> Projectable:
        return matrix_for(self.state, self.spaces)

    @lazy
    def natural(self) -> dict[str, tuple[Array, Array]]:
        """The state's occupations and natural orbitals, by the name of the density matrix."""
        names = dict.fromkeys(["alpha", "beta", *self.densities])
        return {name: self.state.natural_orbitals(name) for name in names}
