"""Ground states beside Lanczos, iDEA and PySCF, and the product with a core beside PySCF's."""

import contextlib
import io
import itertools
import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import eigsh

import stiefel_anti as sa
from stiefel_anti import gallery
from stiefel_anti.fermions import WaveFunction
from studies.harness import Study, main
from studies.timing import Call, gain_row, in_turns, timed, with_best_threads


def lanczos(n: int) -> float:
    """The paper's operator of length 1 on three fermions, as a sparse matrix on the packed tensor.

    ARPACK stops at a residual of 1e-6, which is the loosest power of ten that gives nine decimals.
    """
    sets = sa.AntisymmetricTensor(np.zeros(math.comb(n, 3)), n, 3).indices()
    phases, size = 2 * math.pi * sets / n, len(sets)
    diagonal = 3 * n**2 + 100 * np.cos(phases).sum(axis=1)
    for first, second in itertools.combinations(phases.T, 2):
        diagonal += 5 * np.cos(first - second)
    matrix = scipy.sparse.diags_array(diagonal).tocsr()
    for particle in range(3):  # no hop changes the sign: around the ring it passes two others
        i, j, k = np.sort((sets + np.eye(3, dtype=int)[particle]) % n, axis=1).T
        free = (i < j) & (j < k)
        places = (i + j * (j - 1) // 2 + k * (k - 1) * (k - 2) // 6)[free], np.flatnonzero(free)
        hop = scipy.sparse.csr_array((np.full(free.sum(), -(n**2) / 2), places), (size, size))
        matrix += hop + hop.T
    start = np.random.default_rng(0).standard_normal(size)
    return float(eigsh(matrix, 1, which="SA", v0=start, ncv=40, tol=1e-6)[0][0])


def against_lanczos(n: int) -> dict[str, Any]:
    def ours() -> float:
        return sa.ground_state(gallery.cosine_model(n, length=1), 3, accuracy=1e-9).energy

    return _duel(f"the paper's operator, n = {n}, to 1e-9", ours, "Lanczos", partial(lanczos, n))


def against_idea(n: int) -> dict[str, Any]:
    """The atom among iDEA's examples, with its own matrices."""
    import iDEA

    x = np.linspace(-20, 20, n)
    system = iDEA.system.System(
        x, -2 / (abs(x) + 1), iDEA.interactions.softened_interaction(x), "ud"
    )

    def ours() -> float:
        kinetic = iDEA.methods.non_interacting.kinetic_energy_operator(system)
        hamiltonian = sa.Hamiltonian(kinetic + np.diag(system.v_ext), system.v_int)
        return sa.ground_state(hamiltonian, (1, 1), accuracy=1e-6).energy

    def theirs() -> float:
        with contextlib.redirect_stdout(io.StringIO()):
            return float(iDEA.methods.interacting.solve(system, k=0).energy)

    return _duel(f"two electrons, n = {n}, to 1e-6", ours, "iDEA", theirs)


def against_casscf(n: int, rank: int) -> dict[str, Any]:
    """PySCF gets the interaction as density fitting, which spares it n^4 integrals."""
    from pyscf import gto, mcscf, scf

    def theirs() -> float:
        k = np.arange(1, n + 1)
        x, waves = 40 * k / (n + 1) - 20, np.sin(np.pi * np.outer(k, k) / (n + 1))
        kinetic = waves * (np.pi * k / 40) ** 2 / (n + 1) @ waves
        values, vectors = np.linalg.eigh(1 / np.sqrt(1 + (x[:, None] - x) ** 2))
        used = values > 1e-10
        molecule = gto.M(verbose=0)
        molecule.nelectron, molecule.incore_anyway, molecule.nao = 4, True, n
        field = scf.RHF(molecule).density_fit()
        field.get_hcore = lambda *_: kinetic - np.diag(4 / np.sqrt(1 + x**2))
        field.get_ovlp = lambda *_: np.eye(n)
        factors = np.zeros((used.sum(), n * (n + 1) // 2))
        factors[:, k * (k + 1) // 2 - 1] = (vectors[:, used] * np.sqrt(values[used])).T
        vars(field.with_df)["_cderi"] = factors
        return float(mcscf.CASSCF(field.run(init_guess="1e"), rank, 4).run().e_tot)

    def ours() -> float:
        return sa.ground_state(gallery.atom(4, n), (2, 2), rank).energy

    return _duel(f"beryllium, n = {n}, rank {rank}", ours, "PySCF's CASSCF", theirs)


def _duel(
    task: str, ours: Callable[[], float], peer: str, theirs: Callable[[], float]
) -> dict[str, Any]:
    """The peer runs once on one core and once on all, since it takes long."""
    seconds, energy = timed(ours)
    peer_seconds, other = with_best_threads(theirs)
    return _row(task, [seconds], peer, [peer_seconds], energy - other)


def against_contract(
    norb: int, count: int, turns: int, threads: int | None = None
) -> dict[str, Any]:
    """PySCF's time is without the preparation of its integrals, and ours with it."""
    from pyscf.fci import direct_spin1

    rng, pairs, nelec = np.random.default_rng(0), norb * (norb + 1) // 2, (count, count)
    one_body, two_body = np.diag(rng.random(norb)), rng.standard_normal(pairs * (pairs + 1) // 2)
    core = rng.standard_normal((math.comb(norb, count),) * 2) / math.comb(norb, count)
    hamiltonian, state = (
        sa.Hamiltonian.from_integrals(one_body, two_body),
        WaveFunction(core, norb, nelec),
    )
    absorbed = direct_spin1.absorb_h1e(one_body, two_body, norb, nelec, 0.5)
    theirs = partial(direct_spin1.contract_2e, absorbed, core, norb, nelec)
    difference = float(np.abs((hamiltonian @ state).matrix - theirs()).max())
    calls = {
        "ours": Call(lambda: hamiltonian @ state, None, threads),
        "theirs": Call(theirs, None, threads),
    }
    times = in_turns(calls, turns, 0.3 if turns > 1 else 0.001)
    task = f"H times a core, {nelec} in {norb} orbitals{', one core' if threads else ''}"
    return _row(task, times["ours"], "PySCF's contract_2e", times["theirs"], difference)


def _row(
    task: str, ours: list[float], peer: str, theirs: list[float], difference: float
) -> dict[str, Any]:
    return gain_row(task, ours, peer, theirs) | {"ours less theirs": f"{difference:.0e}"}


def run(study: Study) -> None:
    if study.quick:
        rows = [
            against_lanczos(16),
            against_idea(24),
            against_casscf(19, 3),
            against_contract(6, 2, 1),
        ]
    else:
        rows = [against_lanczos(200), against_idea(300), against_casscf(159, 8)]
        rows += [
            against_contract(*size, 7, threads)
            for size in [(16, 3), (12, 6)]
            for threads in (None, 1)
        ]
    figure, ((ax,),) = study.figure()
    labels = [f"{row['task']}\nagainst {row['peer']}" for row in rows]
    ax.bar_label(ax.barh(labels, [float(row["gain"]) for row in rows], log=True), padding=2)
    ax.set(xlabel="the peer's time over ours", xmargin=0.15)
    ax.invert_yaxis()
    study.save(figure, rows)
    study.report(rows)


if __name__ == "__main__":
    main(run)
