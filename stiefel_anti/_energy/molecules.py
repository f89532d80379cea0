"""Integrals and orbitals from PySCF's objects."""

from typing import Any, NamedTuple

import numpy as np

from stiefel_anti._support.checks import finite_array, is_orthonormal
from stiefel_anti._support.memory import require_memory
from stiefel_anti._support.typing import Array

# Orbitals from another program, or from a file of text, are orthonormal to about this.
_PRINTED = 1e-5


class AtomicBasis(NamedTuple):
    """The Hamiltonian's orbitals in terms of atomic ones, and the overlaps of those."""

    mo_coeff: Array
    overlap: Array


class Molecule(NamedTuple):
    one_body: Array
    two_body: Array
    constant: float
    electrons: tuple[int, int]
    basis: AtomicBasis


def from_mean_field(source: Any) -> Molecule:
    """A CASCI or CASSCF object will do too."""
    name = type(source).__name__
    if not all(hasattr(source, part) for part in ("mol", "mo_coeff", "get_hcore")):
        raise TypeError(
            f"expected a mean-field object of PySCF, such as scf.RHF(mol); got a {name}"
        )
    if source.mo_coeff is None:
        raise ValueError(f"this {name} has no orbitals yet; call its run() first")
    if hasattr(source, "cell") or getattr(source, "with_solvent", None) is not None:
        raise ValueError(
            f"this {name} has a lattice or a solvent, and only molecules are supported"
        )
    from pyscf import ao2mo

    mean_field, orbitals = getattr(source, "_scf", source), np.array(source.mo_coeff)
    if orbitals.ndim != 2 or orbitals.dtype.kind == "c" or mean_field.istype("GHF"):
        raise ValueError(
            f"this {name} has complex orbitals, or others for each spin; pass an RHF or ROHF "
            "object, whose orbitals only serve as the basis and as the first start"
        )
    n = orbitals.shape[1]
    require_memory(n**4, 8, f"the integrals of {n} orbitals", "use a smaller basis")
    if fitting := getattr(source, "with_df", None):
        two_body = fitting.ao2mo(orbitals)
    else:
        stored = getattr(mean_field, "_eri", None)  # a model Hamiltonian has nothing else
        two_body = ao2mo.full(source.mol if stored is None else stored, orbitals)
    alpha, beta = getattr(mean_field, "nelec", source.mol.nelec)
    one_body = orbitals.T @ source.get_hcore() @ orbitals
    basis = AtomicBasis(orbitals, np.array(mean_field.get_ovlp()))
    return Molecule(one_body, two_body, float(source.energy_nuc()), (alpha, beta), basis)


def in_own_basis(start: Any, basis: AtomicBasis | None) -> Array:
    """Orbitals that are given in the atomic basis or in the Hamiltonian's own, in the latter."""
    is_object = hasattr(start, "mo_coeff")
    orbitals = finite_array(start.mo_coeff if is_object else start, "the start")
    if basis is None:
        if is_object:
            raise ValueError(
                "a PySCF object as the start needs a Hamiltonian from Hamiltonian.from_pyscf; this "
                "one knows no atomic basis, so pass orbitals in the basis of its integrals"
            )
        return orbitals
    if orbitals.ndim != 2:
        raise ValueError(f"the start has orbitals of shape {orbitals.shape}; pass one matrix")
    atomic, own = basis.mo_coeff.shape
    is_own = not is_object and len(orbitals) == own and is_orthonormal(orbitals, _PRINTED)
    converted = basis.mo_coeff.T @ basis.overlap @ orbitals if len(orbitals) == atomic else None
    is_atomic = converted is not None and is_orthonormal(converted, _PRINTED)
    if is_own == is_atomic:
        raise ValueError(
            f"the start is orthonormal in {'both' if is_own else 'neither'} the atomic basis "
            f"{'and' if is_own else 'nor'} that of the Hamiltonian's orbitals; pass an earlier "
            "result, or a PySCF object of the same molecule and geometry that holds the orbitals"
        )
    return orbitals if is_own else np.asarray(converted)
