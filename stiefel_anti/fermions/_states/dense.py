"""A state with fixed numbers of alpha and beta electrons."""

from typing import Any, Self

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike, DTypeLike

from stiefel_anti._core.input import as_kind
from stiefel_anti._core.saved import Arrays
from stiefel_anti._kernels import spectrum, strings, transforms
from stiefel_anti._support.checks import finite_array, is_orthonormal, one_of, whole_number
from stiefel_anti._support.lazy import lazy
from stiefel_anti._support.memory import require_memory, require_packed
from stiefel_anti._support.typing import Array
from stiefel_anti._tensors.tensor import (
    AntisymmetricTensor,
    as_tensor,
    attainable_ranks,
    root_factorial,
)
from stiefel_anti.fermions._states import bitstrings, layouts, pyscf_objects
from stiefel_anti.fermions._states.base import State
from stiefel_anti.fermions._states.degenerate import aligned


class WaveFunction(State):
    """A CI vector, kept as its alpha-by-beta matrix. It is immutable and need not be normalized.

    Parameters
    ----------
    matrix : array_like, shape (C(norb, alpha), C(norb, beta)) or flat
        Real or complex coefficients, with the strings in colex order, as in PySCF.
    norb : int
        The number of spatial orbitals.
    nelec : (int, int) or int
        The numbers of alpha and beta electrons. An odd total has one more alpha.
    copy : bool
        If false, an array of the right type is used as it is, and made read-only.

    Examples
    --------
    >>> rows = [((0,), (0,), 0.8), ((1,), (1,), -0.48), ((2,), (2,), -0.36)]
    >>> psi = sa.fermions.WaveFunction.from_determinants(rows, norb=3)
    >>> psi.nelec, psi.natural_orbitals()[0].round(4).tolist()
    ((1, 1), [1.28, 0.4608, 0.2592])
    """

    kind = "wave-function"
    spins = ("restricted", "unrestricted", "general")

    def __init__(
        self, matrix: ArrayLike, norb: int, nelec: int | tuple[int, int], *, copy: bool = True
    ) -> None:
        norb = whole_number(norb, "norb", 1)
        electrons = layouts.checked_electrons(nelec, norb)
        rows, columns = shape = layouts.matrix_shape(norb, electrons)
        array = finite_array(matrix, "the CI vector", copy=copy)
        if array.shape not in (shape, (rows * columns,)):
            raise ValueError(
                f"the CI vector has shape {array.shape}, but {electrons} electrons in {norb} "
                f"orbitals take {shape} or ({rows * columns},); "
                + layouts.shape_advice(array.shape, norb, electrons)
            )
        array.flags.writeable = False
        self._matrix, self._norb, self._nelec = array.reshape(shape), norb, electrons

    @classmethod
    def from_pyscf(
        cls,
        ci: Any,
        norb: int | None = None,
        nelec: int | tuple[int, int] | None = None,
        *,
        root: int | None = None,
    ) -> Self:
        """From PySCF's FCI, selected-CI, CASCI or CASSCF object, or from one of their vectors.

        The state of a CASCI or CASSCF is in its active orbitals alone, and `result.mo_coeff` puts
        the others back. `SparseWaveFunction.from_pyscf` keeps them all.

        Parameters
        ----------
        ci : solver or array_like
            A CISD vector must go through `to_fcivec` first, even where it has the right length, as
            for two electrons; or see `SparseWaveFunction.from_cisd`.
        norb : int
            Only with a vector. For CASCI, `ncas`.
        nelec : (int, int) or int
            Only with a vector: `mol.nelec`, or for CASCI `nelecas`. A total is wrong where
            `mol.spin` is negative.
        root : int, optional
            Which state, from 0, if there are several.

        Warnings
        --------
        Alpha and beta electrons are taken to share their orbitals, as after RHF or ROHF. After UHF
        they do not, and the vector does not show it. Only `spin="unrestricted"` and "general" then
        give true overlaps; restricted ones and spin-summed occupations mean nothing.
        """
        found = pyscf_objects.solution(ci, norb, nelec, root)
        if found.words is None:
            return cls(found.vector, found.norb, found.nelec)
        coords = np.indices(found.vector.shape, sparse=True)
        matrix = layouts.scattered(found.words, coords, found.vector, found.norb)
        return cls(matrix, found.norb, found.nelec, copy=False)

    @classmethod
    def from_ffsim(
        cls, state: Any, norb: int | None = None, nelec: int | tuple[int, int] | None = None
    ) -> Self:
        """From a `StateVector`, or a vector with `norb` and `nelec`; an int means no spin."""
        if hasattr(state, "vec"):
            for name, given in (("norb", norb), ("nelec", nelec)):
                if given is not None and not np.array_equal(given, getattr(state, name)):
                    raise ValueError(
                        f"{name} is {given}, but the state's is {getattr(state, name)}"
                    )
            state, norb, nelec = state.vec, state.norb, state.nelec
        if norb is None or nelec is None:
            raise TypeError("a plain ffsim vector needs norb and nelec; a StateVector has its own")
        pair: Any = nelec if np.ndim(nelec) else (nelec, 0)
        return cls(state, norb, pair)

    @classmethod
    def from_openfermion(cls, state: Any, *, spinless: bool = False) -> Self:
        """From the amplitudes of a Jordan-Wigner state, in single or double precision.

        Parameters
        ----------
        state : array_like, shape (2^modes,)
            Mode 0 is the highest bit. Even modes have spin up, and odd ones spin down.
        spinless : bool
            Take every mode as an orbital, with `nelec` = (particles, 0). This suits spinless
            fermions, and states that fix the number of particles but not that of each spin.

        Examples
        --------
        >>> from stiefel_anti.fermions import WaveFunction
        >>> WaveFunction.from_openfermion([0, 0, 0, 0.6, 0, 0.8, 0, 0], spinless=True).nelec
        (2, 0)
        """
        vector = finite_array(state.toarray() if hasattr(state, "toarray") else state, "the state")
        read = layouts.from_modes if spinless else layouts.from_qubits
        return cls(*read(vector.squeeze(), layouts.rounding_of(state)), copy=False)

    @classmethod
    def from_determinants(cls, determinants: Any, norb: int) -> Self:
        """From rows (alpha, beta, coefficient), or a dict from (alpha, beta) to coefficient.

        `alpha` and `beta` list the occupied orbitals, from 0. Their order counts, as that of
        creation operators does, and repeated determinants add up.
        """
        norb = whole_number(norb, "norb", 1)
        *words, values = bitstrings.from_rows(determinants, norb)
        matrix = layouts.scattered(words, [np.arange(len(values))] * 2, values, norb)
        nelec = strings.electrons_in(words[0]), strings.electrons_in(words[1])
        return cls(matrix, norb, nelec, copy=False)

    @classmethod
    def from_tensor(cls, tensor: AntisymmetricTensor | ArrayLike) -> Self:
        """The inverse of `to_tensor`."""
        packed = as_tensor(tensor)
        noise = layouts.rounding_of(tensor)
        matrix, norb, nelec = layouts.from_packed(packed.values, packed.n, packed.order, noise)
        return cls(matrix * root_factorial(packed.order), norb, nelec, copy=False)

    def to_pyscf(self) -> Array:
        """The alpha-by-beta matrix as a new array."""
        return self.matrix.copy()

    def to_ffsim(self) -> Array:
        """The flat complex vector."""
        return self.matrix.astype(complex).ravel()

    def to_openfermion(self, *, spinless: bool = False) -> Array:
        """The inverse of `from_openfermion`: 4^norb amplitudes, or 2^norb if `spinless`."""
        if spinless and self.nelec[1]:
            raise ValueError(f"a spinless state has no beta electrons, but nelec is {self.nelec}")
        modes = self.norb if spinless else 2 * self.norb
        require_memory(2**modes, self.matrix.itemsize, f"a state of {modes} qubits")
        vector = np.zeros(2**modes, dtype=self.matrix.dtype)
        if spinless:
            vector[layouts.mode_layout(modes, self.nelec[0])] = self.matrix
            return vector
        places, signs = layouts.qubit_layout(self.norb, self.nelec)
        vector[places] = self.matrix * signs
        return vector

    def to_tensor(self) -> AntisymmetricTensor:
        """The tensor of the same norm over the 2 norb spin orbitals, all alpha ones first."""
        n, order = 2 * self.norb, sum(self.nelec)
        if order < 2:
            raise ValueError("one electron makes a vector, not a tensor; use .matrix")
        values = np.zeros(require_packed(n, order, self.matrix.itemsize), dtype=self.matrix.dtype)
        values[layouts.tensor_layout(self.norb, self.nelec)] = self.matrix / root_factorial(order)
        return AntisymmetricTensor(values, n, order, copy=False)

    @property
    def matrix(self) -> Array:
        """The coefficients, read-only, shape (C(norb, alpha), C(norb, beta))."""
        return self._matrix

    @property
    def dtype(self) -> np.dtype[Any]:
        """float64 or complex128."""
        return self.matrix.dtype

    def ranks(self, spin: str | None = None) -> list[int]:
        """The numbers of orbitals that can be kept; for "general", of spin orbitals."""
        if self.checked_spin(spin) == "general":
            return attainable_ranks(2 * self.norb, sum(self.nelec))[1:]
        return list(range(max(self.nelec), self.norb + 1))

    def to_arrays(self) -> dict[str, ArrayLike]:
        return {"matrix": self.matrix, "norb": self.norb, "nelec": self.nelec}

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> Self:
        return cls(arrays["matrix"], arrays["norb"].tolist(), arrays["nelec"].tolist())

    def facts(self) -> dict[str, object]:
        return {
            "norb": self.norb,
            "nelec": self.nelec,
            "dtype": str(self.dtype),
            "determinants": self.matrix.size,
            "norm": self.norm(),
            "occupations": self.natural_orbitals()[0].tolist(),
        }

    @lazy
    def _norm(self) -> float:
        return spectrum.norm(self.matrix)

    def astype(self, dtype: DTypeLike) -> Self:
        """The same state with real or complex coefficients; orbitals of that kind are searched."""
        return type(self)(as_kind(self.matrix, dtype), self.norb, self.nelec, copy=False)

    def density_matrix(self, spin: str = "total") -> Array:
        """The one-body density matrix of the normalized state, for "total", "alpha" or "beta".

        Entry [p, q] is <a_q^+ a_p>, so that its eigenvectors are the natural orbitals. For complex
        states, ffsim, OpenFermion and PySCF's `fci_dhf_slow` give the transpose.
        """
        occupations, orbitals = self.natural_orbitals(spin)
        return np.asarray(orbitals * occupations @ orbitals.conj().T)

    def natural_orbitals(self, spin: str = "total") -> tuple[Array, Array]:
        """The occupations, decreasing, and the orbitals as the columns of a unitary matrix."""
        spin = one_of(spin, "spin", ["total", "alpha", "beta"])
        if spin == "total":
            both = [orbitals * roots for orbitals, roots in self._natural_bases.values()]
            orbitals, roots = spectrum.left_singular(np.hstack(both))
        else:
            orbitals, roots = self._natural_bases[spin]
        return roots**2, aligned(orbitals.copy(), roots**2)

    def spin_square(self) -> float:
        """<S^2> of the normalized state: 0 for a singlet, 2 for a triplet."""
        norm = self._nonzero_norm()
        more, fewer = max(self.nelec), min(self.nelec)
        projection, raised = (more - fewer) / 2, 0.0
        if fewer > 0 and more < self.norb:
            matrix = self.matrix if self.nelec[0] == more else self.matrix.T
            raised = spectrum.norm(_spin_raised(matrix, self.norb, more, fewer)) / norm
        return raised**2 + projection * (projection + 1)

    def rotate(self, orbitals: ArrayLike) -> Self:
        """The same state expressed in new orbitals.

        `orbitals` is a matrix of shape (norb, r) with orthonormal columns, or a pair of them for
        alpha and beta; the new basis is `mo_coeff @ orbitals`. With r < norb the state is
        projected onto those orbitals and not normalized again. PySCF's `transform_ci` does not
        conjugate, and so gives the same for `orbitals.conj()`.
        """
        pair = self._pair(orbitals, "orbitals")
        rounding = layouts.rounding_of(orbitals)
        for matrix in pair:
            if len(matrix) != self.norb or not is_orthonormal(matrix, rounding):
                raise ValueError(
                    f"orbitals of shape {matrix.shape} must have {self.norb} rows and orthonormal "
                    "columns, in the basis of the state's own orbitals, not of atomic ones"
                )
        if rounding > layouts.rounding_of(self):  # the nearest ones that are orthonormal in full
            pair = scipy.linalg.polar(pair[0])[0], scipy.linalg.polar(pair[1])[0]
        return self._mapped(transforms.projected, pair, pair[0].shape[1])

    def transform(self, matrix: ArrayLike) -> Self:
        """Apply a matrix of shape (m, norb), or a pair of them, to every electron.

        For a unitary this is `ffsim.apply_orbital_rotation`, and the inverse of `rotate`.
        """
        pair = self._pair(matrix, "the matrix")
        if pair[0].shape[1] != self.norb:
            raise ValueError(f"the matrix has shape {pair[0].shape}; pass shape (m, {self.norb})")
        return self._mapped(transforms.transformed, pair, len(pair[0]))

    def __repr__(self) -> str:
        return (
            f"WaveFunction(norb={self.norb}, nelec={self.nelec}, dtype={self.matrix.dtype}, "
            f"norm={self.norm():.6g})"
        )

    def _pair(self, matrices: ArrayLike, name: str) -> tuple[Array, Array]:
        array = finite_array(matrices, name)
        if array.ndim == 2:
            return array, array
        if array.ndim != 3 or len(array) != 2:
            raise ValueError(f"{name} has shape {array.shape}; pass a matrix or a pair of them")
        return array[0], array[1]

    def _mapped(self, kernel: Any, pair: tuple[Array, Array], norb: int) -> Self:
        if norb < max(self.nelec):
            raise ValueError(
                f"the matrix leaves {norb} orbitals for {self.nelec} electrons; keep more"
            )
        layouts.matrix_shape(norb, self.nelec)  # refuses what would not fit
        half = kernel(self.matrix, self.nelec[0], pair[0])
        return type(self)(kernel(half.T, self.nelec[1], pair[1]).T, norb, self.nelec, copy=False)

    @lazy
    def _natural_bases(self) -> dict[str, tuple[Array, Array]]:
        """For each spin, the natural orbitals and the square roots of their occupations."""
        whole, norm = self.matrix, self.norm()
        if not 1e-300 < norm < 1e300:  # its reciprocal may not exist
            whole = whole * (2.0**-500 if norm > 1 else 2.0**500)
            norm = spectrum.norm(whole)
        matrices = whole, np.ascontiguousarray(whole.T)
        return {
            spin: spectrum.natural_basis(matrix, self.norb, electrons, norm)
            for spin, matrix, electrons in zip(("alpha", "beta"), matrices, self.nelec, strict=True)
        }


def _spin_raised(matrix: Array, norb: int, alpha: int, beta: int) -> Array:
    """S+ applied to a state. Adding one orbital to the strings that lack it keeps their order."""
    counts = alpha, beta, alpha + 1, beta - 1
    up, down, new_up, new_down = (layouts.occupations(norb, count) for count in counts)
    raised = np.zeros((len(new_up), len(new_down)), matrix.dtype)
    for p in range(norb):
        rows, columns = up[:, p] == 0, down[:, p] == 1
        passed = up[rows, :p].sum(axis=1)[:, None] + down[columns, :p].sum(axis=1)
        part = (1 - 2 * (passed & 1)) * matrix[np.ix_(rows, columns)]
        raised[np.ix_(new_up[:, p] == 1, new_down[:, p] == 0)] += part
    return raised
