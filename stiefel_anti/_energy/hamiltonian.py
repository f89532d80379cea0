"""The operator whose lowest antisymmetric eigenvectors are sought."""

from collections.abc import Callable, Sequence
from typing import Any, Self, TypeVar

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from stiefel_anti._core import saved
from stiefel_anti._core.saved import Arrays, Saved
from stiefel_anti._energy import arguments, molecules, products
from stiefel_anti._energy.grid import Grid, checked_stencil
from stiefel_anti._energy.interactions import Convolution, FourIndex, PairMatrix
from stiefel_anti._energy.molecules import AtomicBasis
from stiefel_anti._energy.one_body import OnGrid, of_matrix
from stiefel_anti._energy.terms import Terms
from stiefel_anti._support.checks import finite_array
from stiefel_anti._support.typing import Array

Kind = TypeVar("Kind", bound="Hamiltonian")


class Hamiltonian(Saved):
    """H = sum_i h(i) + sum_{i<j} w[x_i, x_j], for any number of fermions in n orbitals or points.

    It is immutable, and acts alike on both spins. `H @ A` applies it to an `AntisymmetricTensor`,
    a `TuckerTensor` or a `WaveFunction`, and `ground_state` finds its lowest states.

    Parameters
    ----------
    one_body : array_like or sparse array, shape (n, n)
        The Hermitian matrix h, real or complex.
    interaction : array_like or sparse array, shape (n, n), optional
        The real, symmetric energy w of a pair at any two points. Only unlike spins feel its
        diagonal, so without them the diagonal of a dense one may be infinite.

    Examples
    --------
    Two sites with hopping -1 and repulsion 3:

    >>> H = sa.Hamiltonian([[0, -1], [-1, 0]], 3 * np.eye(2))
    >>> round(sa.ground_state(H, particles=(1, 1), rank=2).energy, 9)
    -1.0
    """

    kind = "hamiltonian"
    __array_ufunc__ = None  # so that NumPy leaves `array @ H` to us

    def __init__(self, one_body: Any, interaction: Any = None) -> None:
        matrix = of_matrix(arguments.hermitian(one_body, "the one-body matrix"))
        self._terms = Terms(matrix, arguments.pair_matrix(interaction, matrix.n))

    @classmethod
    def on_grid(
        cls,
        points: ArrayLike | Sequence[ArrayLike],
        potential: Callable[..., ArrayLike] | ArrayLike | None = None,
        interaction: Callable[[Array], ArrayLike] | None = None,
        *,
        periodic: bool | Sequence[bool] = False,
        stencil: int | None = None,
    ) -> Self:
        """Particles of unit mass with the kinetic energy -1/2 Laplacian; no n by n array is made.

        Parameters
        ----------
        points : array_like, or a tuple of up to three
            The equally spaced points of each axis. They are numbered with the last axis running
            fastest, so `result.factor[:, k].reshape(len(x), len(y))` is an orbital.
        potential : callable or array_like, optional
            `potential(x)`, `potential(x, y)` or `potential(x, y, z)` for arrays, or its values.
        interaction : callable, optional
            `interaction(distance)` for an array. Without unlike spins it may be infinite at 0.
        periodic : bool, or one for each axis
            By default the wave function vanishes one spacing beyond the ends. On a periodic axis
            the first point follows the last after one spacing, and distances go the short way.
        stencil : int, optional
            By default the kinetic energy is exact for the waves of the box. An odd number takes
            central differences of that many points instead, mirrored at a wall.

        Examples
        --------
        >>> x = np.linspace(-8, 8, 60)
        >>> H = sa.Hamiltonian.on_grid(x, lambda x: x**2 / 2)
        >>> round(sa.ground_state(H, particles=3, rank=3).energy, 9)
        4.5
        """
        grid = Grid.checked(points, periodic)
        one_body = OnGrid(grid, arguments.potential_on(grid, potential), checked_stencil(stencil))
        return with_terms(cls, Terms(one_body, arguments.convolution(grid, interaction), grid=grid))

    @classmethod
    def from_integrals(
        cls,
        one_body: ArrayLike,
        two_body: ArrayLike,
        constant: float = 0.0,
        *,
        electrons: tuple[int, int] | None = None,
    ) -> Self:
        """From real integrals in orthonormal orbitals, which take 4 n^4 bytes.

        Parameters
        ----------
        one_body : array_like, shape (n, n)
        two_body : array_like
            (pq|rs) in chemists' order: the full array, or packed four- or eightfold as by PySCF.
        constant : float
            Added to every energy, such as the repulsion of the nuclei.
        electrons : (int, int), optional
            The numbers of alpha and beta electrons, which `ground_state` then need not be told.
        """
        matrix = arguments.hermitian(finite_array(one_body, "one_body"), "one_body")
        matrix = arguments.real(matrix, "one_body", "and only real orbitals are supported")
        number, n = finite_array(constant, "constant"), len(matrix)
        if number.size != 1 or number.dtype.kind == "c":
            raise ValueError(f"constant must be one real number, got {constant!r:.60}")
        counts = None if electrons is None else arguments.spin_counts(electrons, n, "electrons")
        terms = Terms(of_matrix(matrix), arguments.four_index(two_body, n), number.item(), counts)
        return with_terms(cls, terms)

    @classmethod
    def from_pyscf(cls, mean_field: Any) -> Self:
        """From PySCF's RHF or ROHF object, or a CASSCF one, in the basis of its `mo_coeff`.

        The integrals are density-fitted if the object's are.
        """
        one_body, two_body, constant, electrons, basis = molecules.from_mean_field(mean_field)
        plain = cls.from_integrals(one_body, two_body, constant, electrons=electrons)
        return with_terms(cls, terms_of(plain)._replace(basis=basis))

    @property
    def n(self) -> int:
        """The number of orbitals or points."""
        return self._terms.one_body.n

    @property
    def dtype(self) -> np.dtype[Any]:
        """float64 or complex128. Factors of the same kind are searched."""
        return self._terms.one_body.dtype

    @property
    def electrons(self) -> tuple[int, int] | None:
        """A molecule's numbers of alpha and beta electrons."""
        return self._terms.electrons

    def __matmul__(self, state: Any) -> Any:
        return products.applied(self._terms, state)

    def __repr__(self) -> str:
        facts = ", ".join(f"{name}={value}" for name, value in self.facts().items())
        return f"Hamiltonian({facts})"

    def facts(self) -> dict[str, object]:
        grid, constant = self._terms.grid, self._terms.constant
        known = {"grid": grid and grid.shape, "electrons": self.electrons, "constant": constant}
        return {"n": self.n, "dtype": str(self.dtype)} | {k: x for k, x in known.items() if x}

    def to_arrays(self) -> dict[str, ArrayLike]:
        one_body, interaction, constant, electrons, grid, basis = self._terms
        arrays = {"constant": constant, **one_body.to_arrays(), **interaction.to_arrays()}
        if electrons is not None:
            arrays["electrons"] = electrons
        if grid is not None:
            arrays |= saved.numbered("axis", grid.axes) | {"periodic": grid.periodic}
        return arrays if basis is None else arrays | basis._asdict()

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> Self:
        grid = None
        if "periodic" in arrays:
            grid = Grid.checked(saved.gathered(arrays, "axis"), arrays["periodic"].tolist())
        if grid is not None and "potential" in arrays:
            potential = arguments.potential_on(grid, arrays["potential"].reshape(grid.shape))
            one_body: Any = OnGrid(grid, potential, checked_stencil(int(arrays["stencil"]) or None))
        else:
            one_body = of_matrix(arguments.hermitian(_matrix_in(arrays, "one_body"), "one_body"))
        interaction: FourIndex | Convolution | PairMatrix
        if "two_body" in arrays:
            interaction = arguments.four_index(arrays["two_body"], one_body.n)
        elif grid is not None:
            by_steps = finite_array(arrays["interaction_by_steps"], "the interaction")
            interaction = Convolution(
                grid, by_steps.reshape(grid.shape), bool(arrays["has_contact"])
            )
        else:
            matrix = arguments.hermitian(
                _matrix_in(arrays, "interaction"), "interaction", one_body.n
            )
            interaction = PairMatrix(matrix, bool(arrays["has_contact"]))
        electrons = tuple(arrays["electrons"].tolist()) if "electrons" in arrays else None
        basis = AtomicBasis(arrays["mo_coeff"], arrays["overlap"]) if "overlap" in arrays else None
        terms = Terms(one_body, interaction, float(arrays["constant"]), electrons, grid, basis)
        return with_terms(cls, terms)


def terms_of(hamiltonian: Hamiltonian) -> Terms:
    if not isinstance(hamiltonian, Hamiltonian):
        hint = "; use Hamiltonian.from_pyscf" if hasattr(hamiltonian, "mo_coeff") else ""
        raise TypeError(f"expected a Hamiltonian, got a {type(hamiltonian).__name__}{hint}")
    return hamiltonian._terms  # noqa: SLF001


def with_terms(kind: type[Kind], terms: Terms) -> Kind:
    """A Hamiltonian of this class from terms that have been checked."""
    hamiltonian = object.__new__(kind)
    hamiltonian._terms = terms
    return hamiltonian


def _matrix_in(arrays: Arrays, name: str) -> Any:
    if f"{name}_data" not in arrays:
        return arrays[name]
    parts = tuple(arrays[f"{name}_{part}"] for part in ("data", "indices", "indptr"))
    matrix = scipy.sparse.csr_array(parts, shape=(len(parts[2]) - 1,) * 2)
    matrix.check_format()  # SciPy's loops trust the indices
    return matrix
