"""Active spaces of small molecules: PySCF's CASSCF beside one start of ours, and our default."""

from collections.abc import Callable
from functools import partial
from typing import Any

import stiefel_anti as sa
from studies.harness import Study, main
from studies.timing import once, timed, two_digits, with_best_threads

# Singlets, with lengths in angstrom: geometry, basis, active electrons and active orbitals.
MOLECULES = {
    "F2": ("F 0 0 0; F 0 0 1.41", "6-31g", 2, 2),
    "HF": ("H 0 0 0; F 0 0 0.92", "6-31g*", 4, 4),
    "CH2O": ("C 0 0 0; O 0 0 1.21; H 0 0.94 -0.58; H 0 -0.94 -0.58", "6-31g", 4, 4),
    "H2O": ("O 0 0 0; H 0 0.757 0.587; H 0 -0.757 0.587", "6-31g", 4, 4),
    "N2": ("N 0 0 0; N 0 0 1.1", "cc-pvdz", 6, 6),
    "H6": ("; ".join(f"H 0 0 {2 * k}" for k in range(6)), "6-31g", 4, 4),
    "LiH": ("Li 0 0 0; H 0 0 1.6", "cc-pvdz", 2, 2),
    "BH": ("B 0 0 0; H 0 0 1.23", "cc-pvdz", 4, 4),
    "C2": ("C 0 0 0; C 0 0 1.24", "6-31g", 8, 8),
    "CO": ("C 0 0 0; O 0 0 1.13", "6-31g*", 6, 6),
    "BeH2": ("Be 0 0 0; H 0 0 1.33; H 0 0 -1.33", "cc-pvdz", 4, 4),
    "NH3": ("N 0 0 0; H 0.938 0 0.381; H -0.469 0.812 0.381; H -0.469 -0.812 0.381", "6-31g", 6, 6),
    "HCN": ("H 0 0 -1.07; C 0 0 0; N 0 0 1.16", "6-31g", 4, 4),
    "O3": ("O 0 0 0; O 0 1.09 0.67; O 0 -1.09 0.67", "6-31g", 4, 3),
    "C2H4": (
        "C 0 0 0.667; C 0 0 -0.667; H 0 0.923 1.238; H 0 -0.923 1.238; H 0 0.923 -1.238; "
        "H 0 -0.923 -1.238",
        "6-31g*",
        2,
        2,
    ),
}
# Energies that are nearer than this, in hartree, are the same.
TIE = 1e-6


def compared(name: str, seed: int, clock: Callable[..., tuple[float, Any]]) -> dict[str, Any]:
    """All times begin at the converged RHF object, so ours include the integrals."""
    from pyscf import gto, mcscf, scf

    atom, basis, nelecas, ncas = MOLECULES[name]
    field = scf.RHF(gto.M(atom=atom, basis=basis, verbose=0)).run()

    def ours(**options: Any) -> sa.EnergyResult:
        space: dict[str, Any] = {"ncas": ncas, "nelecas": nelecas, "total_spin": 0, "seed": seed}
        return sa.ground_state(sa.Hamiltonian.from_pyscf(field), **space | options)

    peer_seconds, theirs = with_best_threads(
        lambda: mcscf.CASSCF(field, ncas, nelecas).run(), clock
    )
    single_seconds, single = clock(lambda: ours(starts=1))
    default_seconds, default = once(ours)
    is_minimum = ours(start=theirs, starts=1).start_is_local_optimum
    check = mcscf.CASCI(field, ncas, nelecas).run(default.mo_coeff(), default.core.to_pyscf()).e_tot
    best = min(theirs.e_tot, single.energy, default.energy)

    def above(energy: float) -> str:
        return "0" if energy - best < TIE else two_digits(1e3 * (energy - best))

    return {
        "molecule": f"{name}, {basis}, ({nelecas}, {ncas})",
        "best energy": f"{best:.8f}",
        "PySCF": above(theirs.e_tot),
        "PySCF is at a minimum": is_minimum,
        "one start": above(single.energy),
        "default": above(default.energy),
        "PySCF (s)": two_digits(peer_seconds),
        "one start (s)": two_digits(single_seconds),
        "default (s)": two_digits(default_seconds),
        "CASCI less ours": f"{abs(check - default.energy):.0e}",
    }


def run(study: Study) -> None:
    names = ["LiH"] if study.quick else MOLECULES
    clock = once if study.quick else partial(timed, hopeless=0.5)
    rows = [compared(name, study.seed, clock) for name in names]
    figure, ((ax,),) = study.figure()
    for column, marker in (("PySCF", "s"), ("one start", "o"), ("default", "*")):
        seconds = [float(row[f"{column} (s)"]) for row in rows]
        ax.semilogx(seconds, list(names), marker, fillstyle="none", label=column)
    ax.set(xlabel="time (s)")
    ax.invert_yaxis()
    ax.legend()
    ax.grid()
    study.save(figure, rows)
    study.report(rows)


if __name__ == "__main__":
    main(run)
