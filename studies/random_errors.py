"""Experiment 1: HOSVD, HOOI and Jacobi on random 10 x 10 x 10 tensors, at ranks 3 and 6."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

import stiefel_anti as sa
from stiefel_anti import plots
from studies.figures import column, shared_legend
from studies.harness import Study, main

SOLVERS = ["hosvd", "hooi", "jacobi"]
RANKS = [3, 6]


def draw(ax: Axes, hosvd: Any, hooi: Any, jacobi: Any) -> None:
    order = np.argsort(jacobi)
    places = np.arange(1, len(order) + 1)
    for solver, errors, name in [("hosvd", hosvd, "HOSVD"), ("hooi", hooi, "HOOI's own error")]:
        look = plots.style(solver)
        look.update(markersize=3, markeredgewidth=0.6, linestyle="none")
        ax.plot(places, errors[order], label=name, **look)
    ax.plot(places, jacobi[order], color=plots.style("jacobi")["color"], label="Jacobi")
    ax.set(xlabel="tensors, sorted by Jacobi's error", ylabel="relative error")
    ax.grid()


def run(study: Study) -> None:
    tensors = {seed: sa.gallery.random_tensor(10, 3, seed=seed) for seed in study.seeds(100, 6)}
    table = study.compare(tensors, RANKS, SOLVERS, max_iterations=50 if study.quick else 5000)
    figure, (axes,) = study.figure(1, 3)
    findings = []
    for rank, ax in zip(RANKS, axes, strict=False):
        rows = table.where(rank=rank)
        hosvd, hooi, jacobi = (column(rows, "relative_error", solver=name) for name in SOLVERS)
        asymmetry = column(rows, "asymmetry", solver="hooi")
        own = np.sqrt(1 - column(rows, "unstructured_overlap", solver="hooi") ** 2)
        draw(ax, hosvd, own, jacobi)
        ax.set_title(f"rank {rank}")
        cases = {
            "HOOI and Jacobi both beat the HOSVD": (hooi < hosvd) & (jacobi < hosvd),
            "HOOI's own error equals Jacobi's": abs(own - jacobi) <= 1e-8,
            "HOOI's own error is lower": own < jacobi - 1e-8,
            "HOOI's own error is higher": own > jacobi + 1e-8,
            "HOOI's best factor is better than Jacobi's": hooi < jacobi - 1e-8,
            "HOOI's best factor is worse": hooi > jacobi + 1e-8,
        }
        findings += [
            {
                "rank": rank,
                "case": name,
                "tensors": int(case.sum()),
                "of_which_HOOI_is_not_antisymmetric": int((case & (asymmetry > 1e-6)).sum()),
            }
            for name, case in cases.items()
        ]
    look = plots.style("hooi") | {"markersize": 4, "linestyle": "none"}
    axes[2].plot(asymmetry, 100 * (own / jacobi - 1), **look)
    axes[2].axhline(0, color=plots.style("jacobi")["color"], linewidth=0.8)
    axes[2].set(xlabel="asymmetry of the result", ylabel="error above Jacobi's (%)")
    axes[2].set_title(f"HOOI's own result at rank {RANKS[-1]}")
    axes[2].grid()
    shared_legend(figure, axes[0])
    study.save(figure, table)
    study.report(findings)


if __name__ == "__main__":
    main(run)
