"""The lowest states that a search has found."""

import dataclasses
import math
from typing import Any, ClassVar, Self, cast

import numpy as np
from numpy.typing import ArrayLike

from stiefel_anti._core.bases import complement
from stiefel_anti._core.run import Run
from stiefel_anti._core.saved import Arrays, Reported
from stiefel_anti._core.table import Table
from stiefel_anti._energy.ansatz import Ansatz
from stiefel_anti._energy.evaluation import Evaluation
from stiefel_anti._energy.outside import outside
from stiefel_anti._energy.starts import in_natural_orbitals
from stiefel_anti._support.checks import finite_array
from stiefel_anti._support.typing import Array
from stiefel_anti._tensors.tensor import AntisymmetricTensor, root_factorial
from stiefel_anti.fermions import WaveFunction

Core = AntisymmetricTensor | WaveFunction

_BY_RANK = ("rank", "energy", "error_estimate")


@dataclasses.dataclass(kw_only=True, repr=False, eq=False)
class EnergyResult(Run):
    """The lowest states of a Hamiltonian in compressed form, and the `Run` that found them.

    Each energy is the Rayleigh quotient of its state, and so no lower than the exact eigenvalue.
    With several states, the attributes in the singular belong to the lowest, and `cost` is the
    mean energy. "Exact" refers to the Hamiltonian as given: a grid has an error of its own.

    Attributes
    ----------
    energies : ndarray, shape (states,)
        In increasing order.
    error_estimates : ndarray, shape (states,)
        How far each lies above the exact value, by perturbation theory. It is an estimate and no
        bound. With doubly filled orbitals it is NaN.
    factor : ndarray, shape (n, ncore + rank)
        Orthonormal orbitals: the doubly filled ones, then natural orbitals, the fullest first.
    cores : tuple of AntisymmetricTensor or of WaveFunction
        The states in the last `rank` of those orbitals, with norm 1.
    ncore : int
        The number of doubly filled orbitals, which is 0 unless `nelecas` was given.
    occupations : ndarray, shape (ncore + rank,)
        Those of the factor's columns; with several states, their mean.
    density : ndarray
        The particles in each orbital or site. On a grid it has the grid's shape and counts
        particles per unit of volume.
    axes : tuple of ndarray, or None
        The points of the grid.
    spin_square : float or None
        <S^2>, for particles with spin.
    by_rank : Table
        The rank, energy and error_estimate at each stage of the growth. All but the last were
        solved only roughly.
    start_is_local_optimum : bool or None
        If orbitals of the full rank were given as the start: whether they were a local minimum
        already, in that the solver found one at their energy, within 1e-5 of a level spacing.

    Examples
    --------
    >>> result = sa.ground_state(sa.gallery.atom(2), particles=(1, 1), rank=4)
    >>> round(result.energy, 6), result.occupations.round(3).tolist()
    (-2.238214, [1.982, 0.017, 0.001, 0.0])
    """

    kind: ClassVar[str] = "energy-result"
    field_table: ClassVar[tuple[Reported, ...]] = (
        *map(
            Reported, ["energy", "error_estimate", "energies", "error_estimates", "rank", "ncore"]
        ),
        *map(Reported, ["occupations", "spin_square", "start_is_local_optimum"]),
        *(Reported(name, fact=False) for name in ["factor", "density", "axes", "basis_mo_coeff"]),
    )

    energies: Array
    error_estimates: Array
    factor: Array
    ncore: int
    occupations: Array
    density: Array
    cores: tuple[Core, ...] = ()
    by_rank: Table = dataclasses.field(default_factory=Table)
    axes: tuple[Array, ...] | None = None
    spin_square: float | None = None
    start_is_local_optimum: bool | None = None
    basis_mo_coeff: Array | None = None  # the Hamiltonian's orbitals in the atomic basis

    @property
    def energy(self) -> float:
        """The lowest energy."""
        return float(self.energies[0])

    @property
    def error_estimate(self) -> float:
        """An estimate of how far `energy` lies above the exact value."""
        return float(self.error_estimates[0])

    @property
    def core(self) -> Core:
        """The lowest state in the orbitals of the factor, as an input for the other calls."""
        return self.cores[0]

    @property
    def rank(self) -> int:
        """The number of orbitals of the core."""
        return int(self.factor.shape[1]) - self.ncore

    def mo_coeff(self, source: Any = None) -> Array:
        """All orbitals in the atomic basis, ready for PySCF's CASCI, CASSCF or a molden file.

        The factor's come first. `source` is needed only if the Hamiltonian did not come from
        `Hamiltonian.from_pyscf`: the `mo_coeff` of its integrals, or the object that holds it.
        """
        own, n = self.basis_mo_coeff, len(self.factor)
        if source is not None:
            given = finite_array(getattr(source, "mo_coeff", source), "mo_coeff")
            if own is not None and not (given.shape == own.shape and np.allclose(given, own)):
                raise ValueError(
                    "these are not the orbitals of the Hamiltonian's integrals; it knows its own, "
                    "so call mo_coeff() without an argument"
                )
            own = given
        if own is None:
            raise TypeError(
                "this Hamiltonian knew no atomic basis; pass the mo_coeff of its integrals"
            )
        if own.ndim != 2 or own.shape[1] != n:
            raise ValueError(f"mo_coeff has shape {own.shape}, but the integrals have {n} orbitals")
        return np.asarray(own @ np.hstack([self.factor, complement(self.factor)]))

    def __repr__(self) -> str:
        return (
            f"EnergyResult(energy={self.energy!r}, rank={self.rank}, status={self.status.value!r})"
        )

    def headline_lines(self) -> dict[str, str]:
        lines = {}
        for k, (energy, error) in enumerate(zip(self.energies, self.error_estimates, strict=True)):
            estimate = (
                "" if math.isnan(error) else f", an estimated {error:.1e} above the exact one"
            )
            lines["energy" if len(self.energies) == 1 else f"energy {k}"] = (
                f"{energy:.12g}{estimate}"
            )
        filled = f", beside {self.ncore} doubly filled" if self.ncore else ""
        lines["rank"] = f"{self.rank} of {len(self.factor)}{filled}"
        if self.spin_square is not None:
            lines["<S^2>"] = f"{abs(self.spin_square):.6f}"
        if self.start_is_local_optimum is not None:
            lines["your start"] = f"{'a' if self.start_is_local_optimum else 'not a'} local optimum"
        return lines

    def facts(self) -> dict[str, object]:
        """Without those of a proof, since an energy has no lower bound here."""
        facts = super().facts() | {"by_rank": list(self.by_rank)}
        return {
            name: x for name, x in facts.items() if name not in ("certificate", "is_proved_best")
        }

    def to_arrays(self) -> dict[str, ArrayLike]:
        arrays = super().to_arrays()
        for k, core in enumerate(self.cores):
            arrays |= Reported(f"core_{k}").to_arrays(core)
        return arrays | {
            f"by_rank_{name}": [row[name] for row in self.by_rank] for name in _BY_RANK
        }

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> Self:
        result = super().from_arrays(arrays)
        states = range(len(result.energies))
        result.cores = tuple(Reported(f"core_{k}").from_arrays(arrays) for k in states)
        rows = zip(*(arrays[f"by_rank_{name}"].tolist() for name in _BY_RANK), strict=True)
        result.by_rank = Table(rank_row(*row) for row in rows)
        return result


def rank_row(rank: int, energy: float, error_estimate: float) -> dict[str, Any]:
    return dict(zip(_BY_RANK, (rank, energy, error_estimate), strict=True))


def as_core(ansatz: Ansatz, values: Array) -> Core:
    """A unit vector of coefficients as a state of norm 1."""
    order = ansatz.particles[0]
    if ansatz.has_spin or order == 1:
        return WaveFunction(values, ansatz.rank, ansatz.particles)
    return AntisymmetricTensor(values / root_factorial(order), ansatz.rank, order)


def spin_squares(ansatz: Ansatz, cores: Array) -> Array:
    """<S^2> of each row."""
    states = (WaveFunction(core, ansatz.rank, ansatz.particles) for core in cores)
    return np.array([state.spin_square() for state in states])


def result_of(ansatz: Ansatz, run: Run, estimates: Array | None = None) -> EnergyResult:
    terms, plain = ansatz.terms, dataclasses.replace(ansatz, spin_penalty=0.0)
    point = in_natural_orbitals(Evaluation.at(ansatz, cast(list[Array], run.point)))
    at = Evaluation.at(plain, point)
    energies = at.levels.diagonal().real + (at.orbitals.active.constant + terms.constant)
    if estimates is None:
        estimates = np.full(ansatz.states, np.nan) if ansatz.ncore else outside(at).gains
    estimates = np.maximum(estimates, at.rounding)
    lowest = at if ansatz.states == 1 else Evaluation(at.orbitals, at.cores[:1])
    rows = at.orbitals.rows
    density = np.sum(rows.conj() * (lowest.densities.one @ rows), axis=0).real
    if terms.grid is not None:
        density = density.reshape(terms.grid.shape) / math.prod(terms.grid.spacings)
    return EnergyResult.from_run(
        run,
        point=point,
        energies=energies,
        error_estimates=estimates,
        factor=point[0],
        cores=tuple(as_core(ansatz, core) for core in at.cores),
        ncore=ansatz.ncore,
        occupations=np.maximum(at.densities.one.diagonal().real, 0),
        density=density,
        axes=terms.grid and terms.grid.axes,
        spin_square=float(spin_squares(ansatz, at.cores[:1])[0]) if ansatz.has_spin else None,
        by_rank=Table([rank_row(ansatz.rank, float(energies[0]), float(estimates[0]))]),
        basis_mo_coeff=terms.basis and terms.basis.mo_coeff,
    )
