"""The energy as a cost."""

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pymanopt.manifolds import Product

from stiefel_anti._core.cost import Cost
from stiefel_anti._core.run import Run
from stiefel_anti._energy.ansatz import Ansatz, checked_ansatz
from stiefel_anti._energy.evaluation import Evaluation, Orbitals
from stiefel_anti._energy.expansion import EnergyExpansion
from stiefel_anti._energy.hamiltonian import Hamiltonian, terms_of
from stiefel_anti._energy.result import EnergyResult, result_of
from stiefel_anti._energy.starts import first_guess, grown, in_orbitals
from stiefel_anti._energy.stiefel import stiefel
from stiefel_anti._kernels.threads import own_threads
from stiefel_anti._support.checks import is_orthonormal, orthonormal_columns
from stiefel_anti._support.typing import Array

Point = list[Array]
Starts = Mapping[str, Callable[[np.random.Generator], Point]]


class EnergyCost(Cost[Point]):
    """The energy of a state of a given rank, as a function of its factor and its core.

    A point is the list [factor, cores] on a product of two Stiefel manifolds. `factor` has the
    shape (n, rank), and each column of `cores` holds the coefficients of one state, with the alpha
    strings running slowest. The value is the mean energy of those states.

    The starts are "grown", which adds the most promising orbitals to those of the lowest one-body
    levels, "one-body" and "random". A factor alone will do as a start too. `ground_state` also
    optimises at each rank on the way, which is faster and more reliable.

    Parameters
    ----------
    hamiltonian : Hamiltonian
    particles : int, (int, int) or None
        As for `ground_state`.
    rank : int
        The number of orbitals.
    states : int
        How many of the lowest states share them.

    Examples
    --------
    >>> cost = sa.EnergyCost(sa.gallery.hubbard(6), particles=(2, 2), rank=4)
    >>> table = sa.compare(cost, solvers=["newton", "trust-regions"])
    >>> [row["status"] for row in table]
    ['converged', 'converged']
    """

    def __init__(
        self,
        hamiltonian: Hamiltonian,
        particles: int | tuple[int, int] | None,
        rank: int,
        *,
        states: int = 1,
    ) -> None:
        self._set_up(checked_ansatz(terms_of(hamiltonian), particles, rank, states=states))

    def _set_up(self, ansatz: Ansatz) -> None:
        self._ansatz, dtype = ansatz, ansatz.terms.one_body.dtype
        self._shapes = (
            (ansatz.n, ansatz.ncore + ansatz.rank),
            (ansatz.determinants.size, ansatz.states),
        )
        super().__init__(Product([stiefel(*shape, dtype) for shape in self._shapes]))
        self.n, self.rank, self.order = ansatz.n, ansatz.rank, sum(ansatz.particles)
        self.states, self.ncore, self.work = ansatz.states, ansatz.ncore, ansatz.work()

    def evaluate(self, point: Point, depth: int) -> EnergyExpansion:
        return EnergyExpansion(self._ansatz, point)

    def expand(self, point: Point, depth: int = 2) -> Any:
        return super().expand(point, 2)  # each derivative is computed when it is first used

    def value(self, point: Point) -> float:
        """The mean energy of the states."""
        return float(self.expand(point).value)

    def gradient(self, point: Point) -> Any:
        model = self.expand(point)
        return model.tangent(model.slope())

    def hessian_product(self, point: Point, direction: Point) -> Any:
        model = self.expand(point)
        return model.tangent(model.product(model.coordinates(direction)))

    def contains(self, point: Point) -> bool:
        return all(is_orthonormal(part, 1e-10) for part in point)

    def checked_point(self, point: ArrayLike) -> Point:
        dtype, (factor_shape, cores_shape) = self._ansatz.terms.one_body.dtype, self._shapes
        if isinstance(point, list | tuple) and len(point) == 2 and np.ndim(point[0]) == 2:
            return [
                orthonormal_columns(point[0], factor_shape, dtype, "the start's factor"),
                orthonormal_columns(point[1], cores_shape, dtype, "the start's cores"),
            ]
        factor = orthonormal_columns(point, factor_shape, dtype, "the start")
        return in_orbitals(Orbitals(self._ansatz, factor.T), exact=True).point

    def named_starts(self) -> Starts:
        return {"grown": self._grown, "one-body": self._one_body, "random": self._random_point}

    def _grown(self, rng: np.random.Generator) -> Point:
        return grown(first_guess(self._ansatz.smallest()), self._ansatz).point

    def _one_body(self, rng: np.random.Generator) -> Point:
        return first_guess(self._ansatz).point

    def further_starts(
        self, rng: np.random.Generator, solve: Callable[[Cost[Any]], Any] | None = None
    ) -> Iterator[Point]:
        while True:
            yield grown(first_guess(self._ansatz.smallest(), rng), self._ansatz, rng).point

    @own_threads()
    def result(self, run: Run) -> EnergyResult:
        return result_of(self._ansatz, run)

    def __repr__(self) -> str:
        particles = self._ansatz.particles if self._ansatz.has_spin else self.order
        return f"EnergyCost(n={self.n}, particles={particles}, rank={self.rank})"


class Stage(EnergyCost):
    """One rank of a growth. Its first start is given, and the others grow from the origins."""

    def __init__(self, first: Evaluation, origins: Sequence[Evaluation] = ()) -> None:
        self._set_up(first.ansatz)
        self._first = first.point
        self.origins = [(origin.ansatz, origin.point) for origin in origins]

    def named_starts(self) -> Starts:
        return {"given": self._given}

    def _given(self, rng: np.random.Generator) -> Point:
        return self._first

    def further_starts(
        self, rng: np.random.Generator, solve: Callable[[Cost[Any]], Any] | None = None
    ) -> Iterator[Point]:
        ansatz = self._ansatz
        if not self.origins:
            yield from super().further_starts(rng)
        if ansatz.terms.electrons is not None:  # where CASSCF begins
            yield first_guess(ansatz).point
        for origin in itertools.cycle(Evaluation.at(*each) for each in self.origins):
            yield grown(origin, ansatz, rng).point
