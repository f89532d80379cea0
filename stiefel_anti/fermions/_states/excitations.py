"""Determinant lists from amplitudes of single and double excitations, as PySCF keeps them."""

from typing import Any

import numpy as np
import scipy.sparse

from stiefel_anti._kernels import strings
from stiefel_anti._support.checks import finite_array
from stiefel_anti._support.typing import Array
from stiefel_anti.fermions._states.pyscf_objects import warn_if_unrestricted


def of_cisd(solver: Any, vector: Any) -> tuple[Any, Array, Array, int]:
    _require(solver, "cisdvec_to_amplitudes", "a PySCF CISD object, such as ci.CISD(mf).run()")
    vector = solver.ci if vector is None else vector
    if vector is None:
        raise ValueError("the CISD has no vector yet; run it first")
    if np.ndim(vector) != 1:
        raise ValueError("the CISD has several roots; pass one, as in from_cisd(cisd, cisd.ci[0])")
    vector = finite_array(vector, "the CISD vector")
    if len(vector) != solver.vector_size():
        raise ValueError(f"the CISD vector has {len(vector)} entries, not {solver.vector_size()}")
    warn_if_unrestricted(solver)
    reference, singles, doubles = solver.cisdvec_to_amplitudes(vector)
    return _as_list(solver, reference, *_by_spin(singles, doubles))


def of_ccsd(solver: Any) -> tuple[Any, Array, Array, int]:
    _require(solver, "t2", "a PySCF CCSD object, such as cc.CCSD(mf).run()")
    if solver.t2 is None:
        raise ValueError("the CCSD has no amplitudes yet; run it first")
    warn_if_unrestricted(solver)
    (alpha, beta), (same_alpha, mixed, same_beta) = _by_spin(solver.t1, solver.t2)

    def product(first: Array, second: Array) -> Array:
        return np.asarray(first[:, None, :, None] * second[None, :, None, :])

    doubles = (
        same_alpha + _exchanged(product(alpha, alpha)),
        mixed + product(alpha, beta),
        same_beta + _exchanged(product(beta, beta)),
    )
    return _as_list(solver, 1.0, (alpha, beta), doubles)


def _require(solver: Any, attribute: str, expected: str) -> None:
    if not hasattr(solver, attribute):
        raise TypeError(f"expected {expected}, got {type(solver).__name__}")
    occupations = np.asarray(solver.mo_occ, dtype=float)
    if occupations.ndim == 1 and not np.isin(occupations, (0, 2)).all():
        raise ValueError(
            f"{type(solver).__name__} is over spin orbitals that may mix the spins; use a "
            "restricted or an unrestricted calculation"
        )


def _by_spin(singles: Any, doubles: Any) -> tuple[Any, Any]:
    """c1[i, a] for each spin, and c2[i, j, a, b] for alpha-alpha, alpha-beta and beta-beta."""
    if isinstance(doubles, tuple | list):
        return singles, doubles
    same = _exchanged(doubles)
    return (singles, singles), (same, doubles, same)


def _exchanged(doubles: Array) -> Array:
    return np.asarray(doubles - doubles.transpose(1, 0, 2, 3))


def _as_list(solver: Any, c0: Any, singles: Any, doubles: Any) -> tuple[Any, Array, Array, int]:
    """The matrix, its alpha and beta strings, and the number of orbitals, frozen ones included."""
    occupied = np.asarray(solver.mo_occ) > 0
    norb = occupied.shape[-1]
    occupied, correlated = (
        np.broadcast_to(mask, (2, norb)) for mask in (occupied, solver.get_frozen_mask())
    )
    alpha, beta = map(_Excited, occupied, correlated, singles, doubles[::2])
    mixed = doubles[1].transpose(0, 2, 1, 3).reshape(len(alpha.signs), len(beta.signs))
    blocks = [
        [np.array([[c0]]), beta.singles[None], beta.doubles[None]],
        [alpha.singles[:, None], alpha.signs[:, None] * mixed * beta.signs, None],
        [alpha.doubles[:, None], None, None],
    ]
    sparse = [[x if x is None else scipy.sparse.coo_array(x) for x in row] for row in blocks]
    return scipy.sparse.block_array(sparse), alpha.strings, beta.strings, norb


class _Excited:
    """One spin's strings: the reference, the singles, the doubles; and its own coefficients."""

    def __init__(self, occupied: Array, correlated: Array, singles: Array, doubles: Array) -> None:
        holes, particles = (np.flatnonzero(correlated & side) for side in (occupied, ~occupied))
        bits = strings.packed(np.eye(len(occupied), dtype=bool))
        reference = strings.packed(occupied[None])
        # An excitation passes the electrons between its two orbitals.
        below = np.cumsum(occupied) - occupied
        passed = below[holes, None] + below[particles] - (holes[:, None] < particles)
        signs = 1 - 2 * (passed % 2)
        (i, j), (a, b) = np.triu_indices(len(holes), 1), np.triu_indices(len(particles), 1)
        i, j = i[:, None], j[:, None]
        # The first excitation, i to a, changes what the second passes if the two cross.
        hole, other_hole, particle, other = holes[i], holes[j], particles[a], particles[b]
        crossed = (hole < other) ^ (particle < other_hole)
        self.signs = signs.ravel()
        self.singles = (signs * singles).ravel()
        self.doubles = (signs[i, a] * signs[j, b] * (1 - 2 * crossed) * doubles[i, j, a, b]).ravel()
        once = bits[holes, None] ^ bits[particles]
        twice = once[i, a] ^ once[j, b]
        flips = [0 * reference, once, twice]
        self.strings = reference ^ np.vstack([part.reshape(-1, bits.shape[1]) for part in flips])
