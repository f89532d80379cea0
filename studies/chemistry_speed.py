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
from studies.timing import timed

WATER = "O 0 0 0; H 0 0.757 0.587; H 0 -0.757 0.587"


def rotation(norb: int, dtype: type, rng: np.random.Generator) -> list[dict[str, Any]]:
    import ffsim
    from pyscf import fci

    def normal(size: int) -> Any:
        parts = rng.standard_normal((2, size, size))
        return parts[0] + 1j * parts[1] if dtype is complex else parts[0]

    state = WaveFunction(normal(math.comb(norb, 5)), norb, (5, 5))
    unitary = np.linalg.qr(normal(norb))[0]
    seconds, rotated = timed(partial(state.transform, unitary))
    rivals = {
        "ffsim": partial(ffsim.apply_orbital_rotation, state.to_ffsim(), unitary, norb, (5, 5))
    }
    if dtype is float:
        rivals["pyscf"] = partial(fci.addons.transform_ci, state.to_pyscf(), (5, 5), unitary.T)
    rows = []
    for peer, rotate in rivals.items():
        peer_seconds, vector = timed(rotate)
        np.testing.assert_allclose(vector.ravel(), rotated.to_ffsim(), atol=1e-10)
        rows.append(_row(f"rotation, {dtype.__name__}", seconds, peer, peer_seconds))
    return rows


def run(study: Study) -> None:
    rng, table = np.random.default_rng(study.seed), sa.Table()
    for dtype in (float, complex):
        table += rotation(8 if study.quick else 13, dtype, rng)
    water = molecules.solve(WATER, "sto-3g" if study.quick else "6-31g")
    for spin in ("restricted", "unrestricted", "general"):
        closest_determinant(WaveFunction(np.eye(3), 3, 2), spin=spin)  # loads the kernels
        state = WaveFunction(water.state.matrix, water.state.norb, water.state.nelec)
        began = time.perf_counter()
        result = closest_determinant(state, spin=spin, seed=study.seed)
        row = _row(f"determinant, {spin}", time.perf_counter() - began, "FCI", water.fci_seconds)
        weights = {
            "Hartree-Fock": abs(state.matrix[0, 0]) ** 2,
            "natural": result.natural_overlap**2,
            "best": result.overlap**2,
            "energy": water.energy,
        }
        table.append(row | {name: f"{value:.10f}" for name, value in weights.items()})
    figure, ((ax,),) = study.figure()
    labels = [f"{row['task']}\nagainst {row['peer']}" for row in table]
    ax.bar_label(ax.barh(labels, [row["gain"] for row in table], color="#0072B2"), padding=2)
    ax.set(xlabel="the peer's time over ours", xmargin=0.15)
    ax.invert_yaxis()
    study.save(figure, table)
    study.report(table)


def _row(task: str, seconds: float, peer: str, peer_seconds: float) -> dict[str, Any]:
    return {
        "task": task,
        "seconds": round(seconds, 4),
        "peer": peer,
        "peer_seconds": round(peer_seconds, 4),
        "gain": round(peer_seconds / seconds, 1),
    }


if __name__ == "__main__":
    main(run)
