"""Read states from PySCF's solvers, and give orbitals back in its atomic basis."""

import warnings
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from stiefel_anti._support.checks import finite_array, whole_number
from stiefel_anti._support.typing import Array
from stiefel_anti.fermions._states import bitstrings, layouts


class CiVector(NamedTuple):
    """One root. After a selected CI it is a matrix between the strings `words`."""

    vector: Any
    norb: int
    nelec: layouts.Electrons
    words: list[Array] | None = None


def solution(given: Any, norb: Any, nelec: Any, root: int | None) -> CiVector:
    """That of a solver, or a vector with its `norb` and `nelec`."""
    name = type(given).__name__
    if hasattr(given, "cisdvec_to_amplitudes") or hasattr(given, "t2"):
        raise TypeError(f"pass a {name} to SparseWaveFunction.from_cisd or from_ccsd")
    if hasattr(given, "ci"):
        if norb is not None or nelec is not None:
            raise TypeError(f"a {name} has its own norb and nelec; pass them only with a vector")
        if hasattr(given, "select_cutoff"):
            raise ValueError(
                f"outside a CASCI, PySCF's {name} does not keep its whole solution; pass the "
                "vector that its kernel returned, with norb and nelec"
            )
        if given.ci is None:
            raise ValueError(f"the {name} has no CI vector yet; run it first")
        vector = _root(given.ci, root)
        if not isinstance(vector, np.ndarray):
            raise TypeError(f"the {name} holds a {type(vector).__name__}, not a CI vector")
        norb, nelec = _sizes(given, root or 0)
        warn_if_unrestricted(given)
    elif norb is None or nelec is None:
        raise TypeError(
            f"pass a PySCF FCI, selected-CI, CASCI or CASSCF object, or a vector with norb and "
            f"nelec; got only a {name}"
        )
    else:
        vector = given if root is None else _root(given, root)
    norb = whole_number(norb, "norb", 1)
    nelec = layouts.checked_electrons(nelec, norb)
    if (selected := getattr(vector, "_strs", None)) is None:
        return CiVector(vector, norb, nelec)
    words, counts = [], []
    for own, spin in zip(selected, ("alpha", "beta"), strict=True):
        words.append(bitstrings.as_words(own, norb, spin))
        counts.append(bitstrings.labelled(words[-1], norb, spin, "string")[2])
    if tuple(counts) != nelec:
        raise ValueError(f"nelec is {nelec}, but the selected-CI strings hold {tuple(counts)}")
    matrix = finite_array(vector, "the CI vector").reshape(len(words[0]), len(words[1]))
    return CiVector(matrix, norb, nelec, words)


def _root(vectors: Any, root: int | None) -> Any:
    roots = vectors if isinstance(vectors, list | tuple) else [vectors]
    if root is None and len(roots) > 1:
        raise ValueError(f"there are {len(roots)} roots; choose one with root=0, 1, ...")
    if root is not None and whole_number(root, "root", 0) >= len(roots):
        raise ValueError(f"root is {root}, but the roots run from 0 to {len(roots) - 1}")
    return roots[root or 0]


def _sizes(given: Any, root: int) -> tuple[int, Any]:
    """The orbitals and electrons of a root."""
    is_cas = hasattr(given, "ncas")
    norb, nelec = (given.ncas, given.nelecas) if is_cas else (given.norb, given.nelec)
    solver = given.fcisolver if is_cas else given
    if hasattr(solver, "fcisolvers"):  # an average over several solvers
        solver = [each for each in solver.fcisolvers for _ in range(each.nroots)][root]
    if (spin := getattr(solver, "spin", None)) is not None:  # it overrules the pair
        nelec = (np.sum(nelec) + spin) // 2, (np.sum(nelec) - spin) // 2
    return norb, nelec


def warn_if_unrestricted(solver: Any) -> None:
    is_uhf_fci = any(kind.__module__ == "pyscf.fci.direct_uhf" for kind in type(solver).__mro__)
    if is_uhf_fci or _differ_by_spin(np.asarray(getattr(solver, "mo_coeff", None))):
        warnings.warn(
            "alpha and beta electrons have different orbitals, as after UHF; only "
            "spin='unrestricted' is meaningful for this state, and neither an active space, <S^2> "
            "nor spin-summed occupations are",
            stacklevel=4,
        )


def _differ_by_spin(orbitals: Array) -> bool:
    return bool(orbitals.ndim == 3 and np.abs(orbitals[0] - orbitals[1]).max() > 1e-6)


def rotated_mo_coeff(
    source: Any, rotation: Any, ncore: int | None = None, *, general: bool = False
) -> Array:
    """See `OrbitalResult.mo_coeff`. `rotation` is a unitary, or one for each spin."""
    given = getattr(source, "mo_coeff", source)
    if given is None or hasattr(given, "kernel"):
        raise TypeError(
            f"the {type(source).__name__} has no mo_coeff; pass the mean field, after it has run"
        )
    orbitals, turns = finite_array(given, "mo_coeff"), np.asarray(rotation)
    if orbitals.ndim < 2 or orbitals.shape[:-2] not in ((), (2,)):
        raise ValueError(f"mo_coeff has shape {orbitals.shape}; pass a matrix or a pair of them")
    if turns.ndim == 2 and not general and _differ_by_spin(orbitals):
        raise ValueError(
            "mo_coeff differs between the spins, as after UHF, so restricted orbitals of this "
            "state have no meaning; search with spin='unrestricted'"
        )
    nmo, norb = orbitals.shape[-1], turns.shape[-1] // (2 if general else 1)
    first: Any = 0 if ncore is None else whole_number(ncore, "ncore", 0)
    if ncore is None and norb < nmo:
        if getattr(source, "ncas", None) != norb:
            raise ValueError(
                f"mo_coeff has {nmo} orbitals, and the state only {norb}; pass the CASCI or CASSCF "
                "object that it came from, or say with ncore= how many orbitals come before it"
            )
        first = source.ncore
    if np.max(first) + norb > nmo:
        raise ValueError(f"mo_coeff has {nmo} orbitals, fewer than the {first} + {norb} needed")
    both, first = np.broadcast_to(orbitals, (2, *orbitals.shape[-2:])), np.broadcast_to(first, 2)
    # For each spin, the columns before the state's own, those, and the ones after.
    parts = [np.hsplit(both[spin], [first[spin], first[spin] + norb]) for spin in (0, 1)]
    if general:
        parts = [[scipy.linalg.block_diag(*pair) for pair in zip(*parts, strict=True)]]
    pairs = zip(parts, turns if turns.ndim == 3 else [turns], strict=False)
    rotated = np.array([np.hstack([core, own @ turn, rest]) for (core, own, rest), turn in pairs])
    return rotated if turns.ndim == 3 else np.asarray(rotated[0])
