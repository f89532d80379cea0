"""Experiment 5: HOPM from the HOSVD and the eigenvector start, on random tensors of order 4."""

import numpy as np

import stiefel_anti as sa
from studies.figures import column, errors_per_tensor, shared_legend
from studies.harness import Study, main

SOLVERS = ["hopm", "trust-regions"]
STARTS = ["hosvd", "eigenvector"]


def run(study: Study) -> None:
    tensors = {seed: sa.gallery.random_tensor(10, 4, seed=seed) for seed in study.seeds(100, 5)}
    table = study.compare(tensors, 4, SOLVERS, start=STARTS, max_iterations=5000)
    errors, findings = {}, []
    for solver in SOLVERS:
        sweeps = {
            start: column(table, "iterations", solver=solver, start=start) for start in STARTS
        }
        for start in STARTS:
            runs = table.where(solver=solver, start=start)
            errors[f"{solver}, start {start}"] = column(runs, "error")
            findings.append(
                {
                    "solver": solver,
                    "start": start,
                    "mean_error": float(column(runs, "error").mean()),
                    "reached_best": int(column(runs, "reached_best").sum()),
                    "median_iterations": float(np.median(sweeps[start])),
                    "fewer_than_other_start": int((2 * sweeps[start] < sum(sweeps.values())).sum()),
                }
            )
    figure, axes = study.figure(1, 2)
    errors_per_tensor(axes[0, 0], axes[0, 1], errors, "order 4, rank 4")
    shared_legend(figure, axes[0, 0])
    study.save(figure, table)
    study.report(findings)


if __name__ == "__main__":
    main(run)
