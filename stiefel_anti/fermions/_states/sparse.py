"""A state as a list of determinants."""

import copy
import math
import warnings
from collections.abc import Callable, Iterable
from typing import Any, Self, cast

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike, DTypeLike

from stiefel_anti._core.input import as_kind
from stiefel_anti._core.saved import Arrays
from stiefel_anti._kernels import couplings, spectrum, strings
from stiefel_anti._kernels.threads import parallel_map, spans
from stiefel_anti._support.checks import finite_array, non_negative, one_of, whole_number
from stiefel_anti._support.lazy import lazy
from stiefel_anti._support.typing import Array
from stiefel_anti.fermions._states import bitstrings, excitations, layouts, pyscf_objects
from stiefel_anti.fermions._states.bitstrings import Bitstrings
from stiefel_anti.fermions._states.dense import WaveFunction
from stiefel_anti.fermions._states.list_base import DeterminantList, chosen_density
from stiefel_anti.fermions._states.projection import Holes, StringMatrix, string_matrix
from stiefel_anti.fermions._states.signs import (
    SIGNS,
    Readings,
    could_be_couplings,
    exchange_overlap,
    other_signs,
)

_BLOCK = 2**16


class SparseWaveFunction(DeterminantList):
    """A list of determinants, in any number of orbitals. It is immutable and never expanded.

    The list is kept as a sparse matrix between its distinct alpha and beta strings. A string is an
    integer whose bit p says whether orbital p is occupied, or a row of 64-bit words, the low word
    first. Most lists are made by one of the `from_` methods, and need not be normalized.

    Parameters
    ----------
    matrix : array_like or scipy.sparse array, shape (len(alpha), len(beta))
        Real or complex coefficients. Copied, without the zeros of a dense matrix.
    alpha, beta : array_like
        The strings of the rows and of the columns, in any order.
    norb : int
        The number of spatial orbitals.

    Examples
    --------
    >>> from stiefel_anti.fermions import SparseWaveFunction
    >>> psi = SparseWaveFunction.from_bitstrings([0b01, 0b10], [0b01, 0b10], [0.8, -0.6], norb=2)
    >>> psi
    SparseWaveFunction(ndet=2, norb=2, nelec=(1, 1), dtype=float64, norm=1)
    >>> psi.natural_orbitals()[0].round(2)
    array([1.28, 0.72])
    """

    kind = "determinant-list"

    def __init__(self, matrix: Any, alpha: Bitstrings, beta: Bitstrings, norb: int) -> None:
        norb = whole_number(norb, "norb", 1)
        words = bitstrings.as_words(alpha, norb, "alpha"), bitstrings.as_words(beta, norb, "beta")
        if not scipy.sparse.issparse(matrix):
            matrix = finite_array(matrix, "the coefficients")
        if matrix.shape != (len(words[0]), len(words[1])):
            raise ValueError(
                f"the coefficients have shape {matrix.shape}, but there are {len(words[0])} alpha "
                f"and {len(words[1])} beta strings"
            )
        entries = scipy.sparse.coo_array(matrix)
        values = finite_array(entries.data, "the coefficients")
        self._store(words, entries.coords, values, norb)

    def _store(self, words: Any, coords: Any, values: Array, norb: int) -> None:
        """Entry k has the strings `words[spin][coords[spin][k]]`, or `words[spin][k]`."""
        unit = "determinant" if coords is None else "string"
        spins = [(words[0], norb, "alpha", unit), (words[1], norb, "beta", unit)]
        labelled = parallel_map(lambda spin: bitstrings.labelled(*spin), spins)
        found, places, counts = zip(*labelled, strict=True)
        if coords is not None:
            found, places = zip(*map(_in_use, found, places, coords), strict=True)
        self._norb, self._nelec = norb, layouts.checked_electrons(counts, norb)
        self._strings = strings.frozen(found[0]), strings.frozen(found[1])
        shape = len(found[0]), len(found[1])
        self._matrix = _compressed(scipy.sparse.coo_array((values, tuple(places)), shape))
        self._freeze()

    def _freeze(self) -> None:
        for part in (*self._strings, self._matrix.data, self._matrix.indices, self._matrix.indptr):
            part.flags.writeable = False

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._freeze()

    @classmethod
    def from_bitstrings(
        cls,
        alpha: Bitstrings,
        beta: Bitstrings,
        coefficients: ArrayLike,
        norb: int,
        *,
        signs: str = "blocked",
    ) -> Self:
        """From an alpha string, a beta string and a coefficient for each determinant.

        Parameters
        ----------
        alpha, beta : array_like, shape (ndet,) or (ndet, words)
            Python integers of any size, or 64-bit words. Repeated determinants add up.
        coefficients : array_like, shape (ndet,)
        norb : int
        signs : {"blocked", "interleaved"}
            The order of the creation operators: all alpha before all beta, as here and in PySCF,
            or 0a 0b 1a 1b and so on. The wrong choice keeps the norm and changes the state.
        """
        norb = whole_number(norb, "norb", 1)
        interleaved = one_of(signs, "signs", SIGNS) == "interleaved"
        words = bitstrings.as_words(alpha, norb, "alpha"), bitstrings.as_words(beta, norb, "beta")
        values = finite_array(coefficients, "the coefficients", copy=interleaved)
        if values.shape != (len(words[0]),) or len(words[0]) != len(words[1]):
            raise ValueError(
                f"there are {len(words[0])} alpha strings, {len(words[1])} beta strings and "
                f"coefficients of shape {values.shape}; give one of each for every determinant"
            )
        if interleaved:
            for rows in spans(len(values), _BLOCK):
                pair = (part[rows, : strings.word_count(norb)] for part in words)
                values[rows] *= 1 - 2 * strings.interleaving_is_odd(*pair)
        state: Self = cls.__new__(cls)
        state._store(words, None, values, norb)
        return state

    @classmethod
    def from_determinants(cls, determinants: Iterable[Any], norb: int) -> Self:
        """From rows (alpha, beta, coefficient), or a dict from (alpha, beta) to coefficient.

        `alpha` and `beta` list the occupied orbitals, from 0. Their order counts, as that of
        creation operators does, and repeated determinants add up.
        """
        norb = whole_number(norb, "norb", 1)
        return cls.from_bitstrings(*bitstrings.from_rows(determinants, norb), norb)

    @classmethod
    def from_occupation_strings(
        cls, occupations: Iterable[str], coefficients: ArrayLike, *, signs: str = "blocked"
    ) -> Self:
        """From texts such as "22ab00", with orbital 0 first and `signs` as in `from_bitstrings`.

        The letters for both, alpha, beta and none are 2ab0, 2ud0, 2+-0 or dabe, spaced or not.
        There is a warning if the other signs give a clearly purer spin, or if the texts look like
        spin couplings.
        """
        return cls._from_codes(bitstrings.codes_of(occupations), coefficients, signs)

    @classmethod
    def from_block2(
        cls,
        determinants: ArrayLike,
        coefficients: ArrayLike,
        *,
        signs: str = "interleaved",
        reorder: ArrayLike | None = None,
    ) -> Self:
        """From the two arrays of block2's `get_csf_coefficients` in its SZ mode.

        Parameters
        ----------
        determinants : array_like, shape (ndet, norb)
            0 for empty, 1 for alpha, 2 for beta and 3 for both.
        coefficients : array_like, shape (ndet,)
        signs : {"interleaved", "blocked"}
            "blocked" if they were made with `fci_conv=True`. There is a warning if the other signs
            give a clearly purer spin, or if the arrays look like those of the SU2 mode.
        reorder : array_like, shape (norb,), optional
            The driver's `reorder_idx`. block2 puts the orbitals back in their order, but leaves
            the signs as they were on its sites, so without this a reordered state is misread.
        """
        return cls._from_codes(determinants, coefficients, signs, reorder)

    @classmethod
    def _from_codes(
        cls, given: ArrayLike, coefficients: ArrayLike, signs: str, sites: ArrayLike | None = None
    ) -> Self:
        """Occupations by orbital say nothing about the order of the operators, so check it."""
        codes = bitstrings.checked_codes(given)
        norb = codes.shape[1]
        order = np.arange(norb) if sites is None else np.asarray(sites)
        if order.dtype.kind not in "iu" or not np.array_equal(np.sort(order), np.arange(norb)):
            raise ValueError(f"reorder must list each of 0 to {norb - 1} once, got {sites!r:.60}")
        codes = codes[:, order]
        alpha, beta = strings.packed(codes & 1), strings.packed(codes & 2)
        state = cls.from_bitstrings(alpha, beta, coefficients, norb, signs=signs)
        if state.norm():
            other = cls.from_bitstrings(alpha, beta, coefficients, norb, signs=other_signs(signs))
            found = readings_of(signs, state, other)
            if found.neither_is_pure and could_be_couplings(codes):
                warnings.warn(
                    f"{found}, and no string has more beta than alpha electrons up to any orbital, "
                    "so these may be spin couplings (CSFs), which are not determinants; if so, "
                    "have the program print determinants, as block2 does in its SZ mode",
                    stacklevel=3,
                )
            elif found.other_is_purer:
                warnings.warn(found.misreading, stacklevel=3)
        if sites is None:
            return state
        (up, up_signs), (down, down_signs) = (
            bitstrings.from_orbital_lists(order[strings.to_sets(own, norb)].tolist(), norb, spin)
            for own, spin in zip(state.strings, ("alpha", "beta"), strict=True)
        )
        return cls(state.matrix * up_signs[:, None] * down_signs, up, down, norb)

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

        The list of a CASCI or CASSCF is in all of its `mo_coeff`, with the core full and the
        virtual orbitals empty. The arguments are those of `WaveFunction.from_pyscf`.
        """
        found = pyscf_objects.solution(ci, norb, nelec, root)
        if found.words is None:
            state = cls.from_dense(WaveFunction(found.vector, found.norb, found.nelec))
        else:
            state = cls(found.vector, found.words[0], found.words[1], found.norb)
        if not hasattr(ci, "ncas"):
            return state
        return cast(Self, with_core(state, ci.ncore, np.shape(ci.mo_coeff)[-1]))

    @classmethod
    def from_cisd(cls, cisd: object, vector: ArrayLike | None = None) -> Self:
        """From PySCF's restricted or unrestricted CISD object, or from one `vector` of its roots.

        The list is in all of `cisd.mo_coeff`, with the frozen orbitals full or empty. After an
        unrestricted calculation each spin is in its own orbitals, so that only what keeps the
        spins apart has a meaning, such as `spin="unrestricted"`.
        """
        return cls(*excitations.of_cisd(cisd, vector))

    @classmethod
    def from_ccsd(cls, ccsd: object) -> Self:
        """From PySCF's CCSD object, cut at doubles: 1, t1 and t2 + t1 t1. See `from_cisd`."""
        return cls(*excitations.of_ccsd(ccsd))

    @classmethod
    def from_sci_state(cls, state: Any) -> Self:
        """From the `SCIState` of qiskit-addon-sqd."""
        if not hasattr(state, "ci_strs_a"):
            raise TypeError(f"expected an SCIState, got {type(state).__name__}")
        return cls(state.amplitudes, state.ci_strs_a, state.ci_strs_b, state.norb)

    @classmethod
    def from_dense(cls, state: WaveFunction) -> Self:
        """The determinants of a `WaveFunction` whose coefficients are not zero."""
        if not isinstance(state, WaveFunction):
            raise TypeError(f"expected a WaveFunction, got {type(state).__name__}")
        alpha, beta = (strings.every_string(state.norb, count) for count in state.nelec)
        return cls(state.matrix, alpha, beta, state.norb)

    def to_dense(self) -> WaveFunction:
        """The same state as a `WaveFunction`, if that fits in memory."""
        entries = self.matrix.tocoo()
        matrix = layouts.scattered(self.strings, entries.coords, entries.data, self.norb)
        return WaveFunction(matrix, self.norb, self.nelec, copy=False)

    def to_bitstrings(self) -> tuple[Array, Array, Array]:
        """Alpha and beta words, shape (ndet, words), and the coefficients with blocked signs."""
        alpha = np.repeat(self.strings[0], np.diff(self.matrix.indptr), axis=0)
        return alpha, self.strings[1][self.matrix.indices], self.matrix.data.copy()

    def to_arrays(self) -> dict[str, ArrayLike]:
        alpha, beta, coefficients = self.to_bitstrings()
        return {"alpha": alpha, "beta": beta, "coefficients": coefficients, "norb": self.norb}

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> Self:
        alpha, beta, coefficients = arrays["alpha"], arrays["beta"], arrays["coefficients"]
        return cls.from_bitstrings(alpha, beta, coefficients, arrays["norb"].tolist())

    @property
    def matrix(self) -> scipy.sparse.csr_array:
        """The coefficients, read-only, with a row per alpha and a column per beta string."""
        return self._matrix

    @property
    def strings(self) -> tuple[Array, Array]:
        """The distinct alpha and beta strings, increasing, each of shape (strings, words)."""
        return self._strings

    @property
    def ndet(self) -> int:
        """The number of distinct determinants."""
        return int(self.matrix.nnz)

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type of the coefficients, float64 or complex128."""
        return cast(np.dtype[Any], self.matrix.dtype)

    @lazy
    def _norm(self) -> float:
        return spectrum.norm(self.matrix.data)

    def astype(self, dtype: DTypeLike) -> Self:
        """The same state with real or complex coefficients; orbitals of that kind are searched."""
        entries = self.matrix.tocoo()
        entries.data = as_kind(entries.data, dtype)
        return type(self)(entries, *self.strings, self.norb)

    def truncate(self, ndet: int | None = None, *, threshold: float = 0.0) -> Self:
        """The `ndet` largest determinants of those with at least `threshold` in modulus.

        The coefficients stay as they are, so the norm tells what was lost.
        """
        entries, sizes = self.matrix.tocoo(), np.abs(self.matrix.data)
        kept = np.flatnonzero(sizes >= non_negative(threshold, "threshold"))
        if not len(kept):
            raise ValueError(
                f"no coefficient reaches {threshold}; the largest is {sizes.max(initial=0):.6g}"
            )
        if ndet is not None:
            kept = kept[np.argsort(-sizes[kept], kind="stable")[: whole_number(ndet, "ndet", 1)]]
        part = entries.data[kept], (entries.row[kept], entries.col[kept])
        return type(self)(scipy.sparse.coo_array(part, entries.shape), *self.strings, self.norb)

    def spin_square(self) -> float:
        """<S^2> of the normalized state: 0 for a singlet, 2 for a triplet."""
        projection = (self.nelec[0] - self.nelec[1]) / 2
        matrix, square = self._in_range()
        raised = couplings.raised_square(matrix, *self.strings, self.norb) / square
        return max(raised + projection * (projection + 1), 0.0)

    def _in_range(self) -> tuple[scipy.sparse.csr_array, float]:
        """The matrix, scaled if its squares would overflow or vanish, and its squared norm."""
        norm = self._nonzero_norm()
        if 1e-100 < norm < 1e100:
            return self.matrix, norm**2
        scaled = self.matrix * 2.0 ** -max(math.frexp(min(norm, 1e308))[1], -1000)
        return scaled, spectrum.norm(scaled.data) ** 2

    def density_matrix(self, spin: str = "total") -> Array:
        """The one-body density matrix of the normalized state, for "total", "alpha" or "beta".

        Entry [p, q] is <a_q^+ a_p>, as in PySCF, so that its eigenvectors are the natural orbitals.
        """
        return chosen_density(spin, *self._densities)

    @lazy
    def _densities(self) -> tuple[Array, Array]:
        matrix, square = self._in_range()
        spins = [(matrix, self.strings[0])]
        if not self._exchange_sign:
            spins.append((matrix.T.tocsr(), self.strings[1]))
        found = couplings.row_densities(spins, self.norb)
        return found[0] / square, found[-1] / square

    @lazy
    def _exchange_sign(self) -> int:
        """1 or -1 if exchanging the spins multiplies the coefficients by exactly that, else 0."""
        matrix = self.matrix
        if not np.array_equal(*self.strings):
            return 0
        first_row, first_column = matrix.data[: matrix.indptr[1]], matrix.data[matrix.indices == 0]
        if not np.array_equal(np.abs(first_row), np.abs(first_column)):  # spares the transposition
            return 0
        other = matrix.T.tocsr()
        same_rows = np.array_equal(matrix.indptr, other.indptr)
        if not (same_rows and np.array_equal(matrix.indices, other.indices)):
            return 0
        return next((sign for sign in (1, -1) if np.array_equal(matrix.data, sign * other.data)), 0)


@string_matrix.register
def _(state: SparseWaveFunction, holes: Holes = (False, False)) -> StringMatrix:
    sign = state._exchange_sign  # noqa: SLF001
    return StringMatrix(state.matrix, state.strings, state.norb, state.norm(), holes, sign)


def in_other_orbitals(
    state: SparseWaveFunction, norb: int, change: Callable[[int, Array], Array]
) -> SparseWaveFunction:
    """The same matrix, not copied, with `change(spin, table)` applied to the tables of occupations.

    The strings must stay in increasing order.
    """
    words = []
    for spin, own in enumerate(state.strings):
        tables = (strings.unpacked(own[rows], state.norb) for rows in spans(len(own), _BLOCK))
        words.append(strings.frozen(np.vstack([strings.packed(change(spin, x)) for x in tables])))
    other, nelec = copy.copy(state), tuple(map(strings.electrons_in, words))
    vars(other).update(_strings=tuple(words), _norb=norb, _nelec=nelec)
    return other


def with_core(state: SparseWaveFunction, ncore: ArrayLike, norb: int) -> SparseWaveFunction:
    """The state in `norb` orbitals, after `ncore` full ones, which may differ between the spins."""
    margins = [[(0, 0), (full, norb - full - state.norb)] for full in np.broadcast_to(ncore, 2)]
    return in_other_orbitals(
        state, norb, lambda spin, table: np.pad(table, margins[spin], constant_values=(1, 0))
    )


def readings_of(signs: str, taken: SparseWaveFunction, other: SparseWaveFunction) -> Readings:
    """The evidence on a list that was read with `signs`, and also with the other ones."""

    def exchange(state: SparseWaveFunction) -> float:
        alpha, beta, coefficients = state.to_bitstrings()
        return exchange_overlap(alpha, beta, coefficients / state.norm())

    found = Readings(signs, taken.spin_square(), other.spin_square(), taken.nelec)
    if found.other_is_purer:  # only then is the further pass needed
        return found._replace(exchange=(exchange(taken), exchange(other)))
    return found


def _in_use(distinct: Array, places: Array, entries: Array) -> tuple[Array, Array]:
    """The strings that some entry has, unless there is none, and the place of each entry's."""
    used, places = np.zeros(len(distinct), dtype=bool), places[entries]
    used[places] = True
    if used.all() or not used.any():
        return distinct, places
    return distinct[used], (np.cumsum(used, dtype=np.int32) - 1)[places]


def _compressed(entries: scipy.sparse.coo_array) -> scipy.sparse.csr_array:
    """With sorted rows and repeats added. Two counting sorts beat sorting every row."""
    entries.has_canonical_format = True  # so that the first conversion does not sort
    matrix = entries.tocsc().tocsr()
    matrix.has_canonical_format = False
    matrix.sum_duplicates()
    return matrix
