"""The error of a sum against its number of terms, beside what is usually done instead.

For molecules that is to keep the largest determinants in Hartree-Fock or in natural orbitals. For
tensors it is tensorly's CP decomposition. A wedge product has as many parameters as a CP term.
"""

from typing import Any

import numpy as np

import stiefel_anti as sa
from stiefel_anti.fermions import determinant_sum
from studies import figures, molecules
from studies.harness import Study, main

MOLECULES = {
    "H6, 2.0 Å": [("H", (0, 0, 2.0 * k)) for k in range(6)],
    "H8, 2.0 Å": [("H", (0, 0, 2.0 * k)) for k in range(8)],
    "N2, 2.0 Å": "N 0 0 0; N 0 0 2.0",
}
TENSORS = {
    "random, n = 12, d = 3": lambda: sa.gallery.random_tensor(12, 3),
    "random, n = 10, d = 4": lambda: sa.gallery.random_tensor(10, 4),
    "function, n = 20, d = 3": lambda: sa.gallery.function_tensor(20, 3),
}
SUM, HARTREE_FOCK, NATURAL, CP = (
    "sum of determinants",
    "largest in Hartree-Fock orbitals",
    "largest in natural orbitals",
    "tensorly's CP",
)
LOOKS = {SUM: "C0o-", HARTREE_FOCK: "C1--", NATURAL: "C2-.", CP: "C3s-"}
_MOST_ORTHOGONAL = 300


def largest_determinants(matrix: Any) -> list[float]:
    """The relative errors of keeping the 1, 2, ... largest entries."""
    squares = np.sort(np.abs(matrix).ravel() ** 2)
    errors = np.sqrt(squares.cumsum()[-2::-1] / squares.sum())
    return list(errors[errors > 1e-6][:_MOST_ORTHOGONAL].tolist())


def cp_error(dense: Any, rank: int, seed: int, starts: int) -> float:
    """The least relative error of alternating least squares from some random starts."""
    from tensorly import cp_to_tensor
    from tensorly.decomposition import parafac

    errors = []
    for start in range(seed * starts, (seed + 1) * starts):
        found = parafac(dense, rank, 500, init="random", tol=1e-9, random_state=start)
        errors.append(np.linalg.norm(dense - cp_to_tensor(found)) / np.linalg.norm(dense))
    return float(min(errors))


def curves(task: tuple[str, int, int, int | None]) -> dict[str, list[float]]:
    """By method, the relative errors with 1, 2, ... terms."""
    name, terms, seed, starts = task
    if name in MOLECULES:
        # Without symmetry, rounding turns the pi orbitals and changes the largest determinants.
        state = molecules.solve(MOLECULES[name], "sto-3g", "D2h", tol=1e-12, max_cycle=1000).state
        natural = state.rotate(state.natural_orbitals()[1])
        return {
            SUM: determinant_sum(state, terms, seed=seed, starts=starts).relative_errors.tolist(),
            HARTREE_FOCK: largest_determinants(state.matrix),
            NATURAL: largest_determinants(natural.matrix),
        }
    tensor = TENSORS[name]()
    dense = tensor.to_dense() / tensor.norm()
    return {
        SUM: sa.wedge_sum(tensor, terms, seed=seed, starts=starts).relative_errors.tolist(),
        CP: [cp_error(dense, rank, seed, starts or 3) for rank in range(1, terms + 1)],
    }


def matching(errors: list[float], goal: float) -> int | str:
    return next((k for k, x in enumerate(errors, 1) if x <= goal), f"over {len(errors)}")


def run(study: Study) -> None:
    width, terms, starts = (1, 2, 1) if study.quick else (3, 8, None)
    names = [*MOLECULES][:width] + [*TENSORS][:width]
    tasks = [(name, terms, study.seed, starts) for name in names]
    found = dict(zip(names, study.map(curves, tasks), strict=True))

    figure, axes = study.figure(2, width)
    for ax, (name, methods) in zip(axes.flat, found.items(), strict=True):
        for method, errors in methods.items():
            ax.plot(range(1, len(errors) + 1), errors, LOOKS[method], markersize=4, label=method)
        ax.set(title=name, xlabel="terms", ylabel="relative error")
        if name in MOLECULES:
            ax.axhline(methods[SUM][-1], color="gray", lw=0.7, label=f"error of {terms} terms")
            ax.set_xscale("log")
            ax.xaxis.set_major_formatter("{x:g}")
        if methods[SUM][-1] < 1e-3:
            ax.set_yscale("log")
        else:
            ax.set_ylim(0, 1)
        ax.grid()
    axes[0, 0].plot([], [], LOOKS[CP], markersize=4, label=CP)
    figures.shared_legend(figure, axes[0, 0], 3)
    rows = [
        {"input": name, "method": method, "terms": count, "relative_error": error}
        for name, methods in found.items()
        for method, errors in methods.items()
        for count, error in enumerate(errors, 1)
    ]
    study.save(figure, rows)

    shown = [count for count in (1, 2, 4, 8) if count <= terms]
    study.report(
        {
            "molecule": name,
            **{f"weight of {k}": f"{1 - methods[SUM][:k][-1] ** 2:.4f}" for k in shown},
            "Hartree-Fock determinants": matching(methods[HARTREE_FOCK], methods[SUM][-1]),
            "natural determinants": matching(methods[NATURAL], methods[SUM][-1]),
        }
        for name, methods in found.items()
        if name in MOLECULES
    )


if __name__ == "__main__":
    main(run)
