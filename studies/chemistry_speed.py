"""Orbital rotation beside ffsim and PySCF, and the closest determinant beside the FCI before it."""

import math
import time
from functools import partial
from typing import Any

import numpy as np

import stiefel_anti as sa
from stiefel_anti.fermions import WaveFunction, closest_determinant
from studies import molecules
from studies.harness import Study, main
from studies.timing import Call, gain_row, in_turns

WATER = "O 0 0 0; H 0 0.757 0.587; H 0 -0.757 0.587"


def rotations(study: Study) -> list[dict[str, Any]]:
    """ffsim has only complex vectors, so its work is the same for both kinds of state."""
    import ffsim
    from pyscf import fci

    rng, norb = np.random.default_rng(study.seed), 6 if study.quick else 13
    calls: dict[str, Any] = {}
    for kind in ("real", "complex"):
        sizes = math.comb(norb, 5), norb
        parts = [rng.standard_normal((2, size, size)) for size in sizes]
        matrix, square = (x[0] + 1j * x[1] if kind == "complex" else x[0] for x in parts)
        state, unitary = WaveFunction(matrix, norb, (5, 5)), np.linalg.qr(square)[0]
        rivals = {
            "ffsim": partial(ffsim.apply_orbital_rotation, state.to_ffsim(), unitary, norb, (5, 5))
        }
        if kind == "real":
            rivals["PySCF"] = partial(fci.addons.transform_ci, state.to_pyscf(), (5, 5), unitary.T)
        calls[kind], expected = Call(partial(state.transform, unitary)), state.transform(unitary)
        for peer, rotate in rivals.items():  # also the warm-up
            np.testing.assert_allclose(rotate().ravel(), expected.to_ffsim(), atol=1e-10)
            calls[f"{kind} {peer}"] = Call(rotate)
    times = in_turns(calls, *((1, 0.001) if study.quick else (7, 0.2)))
    return [
        gain_row(f"rotation, {kind}", times[kind], peer, times[f"{kind} {peer}"])
        for kind, peer in (name.split() for name in calls if " " in name)
    ]


def run(study: Study) -> None:
    table = sa.Table(rotations(study))
    water = molecules.solve(WATER, "sto-3g" if study.quick else "6-31g")
    for spin in ("restricted", "unrestricted", "general"):
        closest_determinant(WaveFunction(np.eye(10), 5, 4), spin=spin)  # loads the kernels
        seconds = []
        for _ in range(1 if study.quick else 3):
            state = WaveFunction(water.state.matrix, water.state.norb, water.state.nelec)
            began = time.perf_counter()
            result = closest_determinant(state, spin=spin, seed=study.seed)
            seconds.append(time.perf_counter() - began)
        row = gain_row(f"determinant, {spin}", seconds, "FCI", [water.fci_seconds])
        weights = {
            "Hartree-Fock": abs(state.matrix[0, 0]) ** 2,
            "natural": result.natural_overlap**2,
            "best": result.overlap**2,
            "energy": water.energy,
        }
        table.append(row | {name: f"{value:.10f}" for name, value in weights.items()})
    figure, ((ax,),) = study.figure()
    labels = [f"{row['task']}\nagainst {row['peer']}" for row in table]
    ax.bar_label(ax.barh(labels, [float(row["gain"]) for row in table], color="#0072B2"), padding=2)
    ax.set(xlabel="the peer's time over ours", xmargin=0.15)
    ax.invert_yaxis()
    study.save(figure, table)
    study.report({key: row[key] for key in table[0]} for row in table)


if __name__ == "__main__":
    main(run)
