"""Experiment 1: HOSVD, HOOI and Jacobi on random 10 x 10 x 10 tensors, at ranks 3 and 6."""

import numpy as np

import stiefel_anti as sa
from studies.figures import column, errors_per_tensor, shared_legend
from studies.harness import Study, main

SOLVERS = ["hosvd", "hooi", "jacobi", "trust-regions"]
RANKS = [3, 6]


def run(study: Study) -> None:
    tensors = {seed: sa.gallery.random_tensor(10, 3, seed=seed) for seed in study.seeds(100, 5)}
    table = study.compare(tensors, RANKS, SOLVERS, max_iterations=5000)
    figure, axes = study.figure(2, 2)
    findings = []
    for rank, (top, bottom) in zip(RANKS, axes.T, strict=True):
        errors = {solver: column(table, "error", rank=rank, solver=solver) for solver in SOLVERS}
        errors_per_tensor(top, bottom, errors, f"rank {rank}")
        hosvd, hooi, jacobi, _ = errors.values()
        lopsided = column(table, "asymmetry", rank=rank, solver="hooi") > 1e-6
        norms = np.array([tensor.norm() for tensor in tensors.values()])
        own = norms * np.sqrt(
            1 - column(table, "unstructured_overlap", rank=rank, solver="hooi") ** 2
        )
        cases = {"both below the HOSVD": (hooi < hosvd) & (jacobi < hosvd)}
        for name, error in {"HOOI's own": own, "HOOI's best factor": hooi}.items():
            cases[f"{name}: as Jacobi"] = abs(error - jacobi) <= 1e-8
            cases[f"{name}: lower"] = error < jacobi - 1e-8
            cases[f"{name}: higher"] = error > jacobi + 1e-8
        findings += [
            {
                "rank": rank,
                "case": name,
                "tensors": int(case.sum()),
                "of_which_HOOI_not_antisymmetric": int((case & lopsided).sum()),
            }
            for name, case in cases.items()
        ]
    shared_legend(figure, axes[0, 0])
    study.save(figure, table)
    study.report(findings)


if __name__ == "__main__":
    main(run)
