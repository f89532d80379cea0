"""Where each determinant of an alpha-by-beta matrix sits in other people's vectors.

A determinant is the product of its alpha creation operators in increasing order, then its beta
ones. PySCF and ffsim differ from that by one sign for the whole state, if at all.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from stiefel_anti._kernels import colex, strings
from stiefel_anti._kernels.spectrum import norm
from stiefel_anti._support.checks import whole_number
from stiefel_anti._support.memory import require_memory, require_packed
from stiefel_anti._support.typing import Array
from stiefel_anti._tensors.symmetry import ROUNDING_LEVEL

Electrons = tuple[int, int]

# What a text file or an iterative eigensolver leaves of double precision.
_NOISE = 1e-8


def rounding_of(given: Any) -> float:
    """How far a long calculation in the precision of `given` leaves a state or an orbital off."""
    dtype = getattr(given, "dtype", None)
    if isinstance(given, list | tuple) and given:  # a pair of matrices
        dtype = getattr(given[0], "dtype", None)
    if not isinstance(dtype, np.dtype) or dtype.kind not in "fc":
        return _NOISE
    return {16: 4e-3, 32: ROUNDING_LEVEL}.get(np.finfo(dtype).bits, _NOISE)


def checked_electrons(nelec: Any, norb: int) -> Electrons:
    """A pair, or a total that is split as PySCF does, with the odd electron alpha."""
    if np.ndim(nelec) == 0:
        total = whole_number(nelec, "nelec", 0)
        nelec = total - total // 2, total // 2
    if len(nelec) != 2:
        raise ValueError(f"nelec must be a total or a pair (alpha, beta), got {nelec!r}")
    alpha, beta = (whole_number(count, "a number of electrons", 0) for count in nelec)
    if not 1 <= max(alpha, beta) <= norb:
        raise ValueError(
            f"nelec is {(alpha, beta)}; {norb} orbitals hold up to {norb} electrons of each spin, "
            "and a state needs at least one"
        )
    return alpha, beta


def matrix_shape(norb: int, nelec: Electrons) -> tuple[int, int]:
    """The shape of the alpha-by-beta matrix, if it fits in memory."""
    rows, columns = (require_packed(norb, count) for count in nelec)
    require_memory(rows * columns, 8, f"a state of {nelec} electrons in {norb} orbitals")
    return rows, columns


def shape_advice(shape: tuple[int, ...], norb: int, nelec: Electrons) -> str:
    """What a CI vector of the wrong shape may be."""
    singles = [count * (norb - count) for count in nelec]
    same_spin = sum(math.comb(count, 2) * math.comb(norb - count, 2) for count in nelec)
    mixed = 1 + singles[0] * singles[1]
    if shape in ((mixed + singles[0],), (mixed + sum(singles) + same_spin,)):
        return (
            "a CISD vector has this length: use SparseWaveFunction.from_cisd, or PySCF's to_fcivec"
        )
    advice = "check norb and nelec (for CASCI, ncas and nelecas), and pass one root"
    if len(shape) == 2 and (np.array(shape) <= matrix_shape(norb, nelec)).all():
        advice += "; a selected-CI vector loses its strings in arithmetic, a copy or a pickle"
    return advice


def scattered(words: Sequence[Array], coords: Sequence[Array], values: Array, norb: int) -> Array:
    """The matrix in which `values[k]` is added at the strings `words[spin][coords[spin][k]]`."""
    nelec = checked_electrons([strings.electrons_in(own) for own in words], norb)
    matrix = np.zeros(matrix_shape(norb, nelec), dtype=values.dtype)
    rows, columns = (colex.positions(strings.to_sets(own, norb), norb) for own in words)
    np.add.at(matrix, (rows[coords[0]], columns[coords[1]]), values)
    return matrix


def qubit_layout(norb: int, nelec: Electrons) -> tuple[Array, Array]:
    """OpenFermion's index and sign of each determinant.

    Mode 2p is orbital p with spin up, mode 2p + 1 with spin down, and mode 0 is the highest bit.
    """
    alpha, beta = (occupations(norb, count) for count in nelec)
    bits = 4 ** np.arange(norb - 1, -1, -1)
    # Sorting the operators takes each beta past the alphas in higher orbitals.
    swaps = (nelec[0] - alpha.cumsum(axis=1)) @ beta.T
    return (alpha @ (2 * bits))[:, None] + beta @ bits, 1 - 2 * (swaps % 2)


def from_qubits(vector: Array, noise: float) -> tuple[Array, int, Electrons]:
    norb = (len(vector).bit_length() - 1) // 2 if vector.ndim == 1 else 0
    if norb < 1 or len(vector) != 4**norb:
        raise ValueError(
            f"the state has shape {vector.shape}; pass a vector of 4^norb amplitudes, for two spin "
            "orbitals per orbital, or spinless=True for any number of modes"
        )

    def electrons(index: int) -> Electrons:
        bits = format(index, f"0{2 * norb}b")
        return bits[::2].count("1"), bits[1::2].count("1")

    nelec = _main_sector(vector, electrons, norb)
    places, signs = qubit_layout(norb, nelec)
    remedy = "pass spinless=True, which takes every spin orbital as an orbital"
    _require_one_sector(vector, places, electrons, noise, remedy)
    return vector[places] * signs, norb, nelec


def mode_layout(modes: int, particles: int) -> Array:
    """OpenFermion's index of each spinless determinant, as a column. None has a sign."""
    return np.asarray((1 << (modes - 1 - colex.index_sets(modes, particles))).sum(1, keepdims=True))


def from_modes(vector: Array, noise: float) -> tuple[Array, int, Electrons]:
    modes = len(vector).bit_length() - 1 if vector.ndim == 1 else 0
    if modes < 1 or len(vector) != 2**modes:
        raise ValueError(f"the state has shape {vector.shape}; pass a vector of 2^modes amplitudes")

    def electrons(index: int) -> Electrons:
        return index.bit_count(), 0

    nelec = _main_sector(vector, electrons, modes)
    places = mode_layout(modes, nelec[0])
    _require_one_sector(vector, places, electrons, noise, "")
    return vector[places], modes, nelec


def tensor_layout(norb: int, nelec: Electrons) -> Array:
    """The packed position of each determinant among the spin orbitals, all alpha ones first."""
    alpha, beta = nelec
    rows, columns = matrix_shape(norb, nelec)
    # Alpha strings are a prefix of the colex order, so each beta string starts a contiguous run.
    lowest = np.broadcast_to(np.arange(alpha), (columns, alpha))
    first = colex.positions(np.hstack([lowest, norb + colex.index_sets(norb, beta)]), 2 * norb)
    return np.asarray(np.arange(rows)[:, None] + first)


def from_packed(values: Array, n: int, order: int, noise: float) -> tuple[Array, int, Electrons]:
    if n % 2:
        raise ValueError(f"the tensor has odd size {n}; spin orbitals come in alpha-beta pairs")
    norb = n // 2

    def electrons(index: int) -> Electrons:
        alpha = int((colex.index_sets(n, order, np.array([index])) < norb).sum())
        return alpha, order - alpha

    nelec = _main_sector(values, electrons, norb)
    places = tensor_layout(norb, nelec)
    _require_one_sector(values, places, electrons, noise, "pass the tensor itself to approximate")
    return values[places], norb, nelec


def _main_sector(vector: Array, electrons: Any, norb: int) -> Electrons:
    if not vector.any():
        raise ValueError("the state is zero, so its electron numbers are unknown")
    return checked_electrons(electrons(int(np.abs(vector).argmax())), norb)


def _require_one_sector(
    vector: Array, places: Array, electrons: Any, noise: float, if_spin_mixes: str
) -> None:
    outside = np.abs(vector)
    main = electrons(int(outside.argmax()))
    outside[places] = 0
    share = norm(outside) / norm(vector)
    if share > noise:
        other = electrons(int(outside.argmax()))
        spin = sum(other) == sum(main)
        raise ValueError(
            f"the state mixes {'spin projections' if spin else 'particle numbers'}: {share**2:.3g} "
            f"of its weight is outside the (alpha, beta) = {main} sector, for example in {other}; "
            f"project it onto one sector first{f', or {if_spin_mixes}' if spin else ''}"
        )


def occupations(norb: int, electrons: int) -> Array:
    """A row of 0 and 1 for each string."""
    return strings.unpacked(strings.every_string(norb, electrons), norb).astype(np.int64)
