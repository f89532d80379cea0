"""The convergence experiment that six of the paper's figures share."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

import stiefel_anti as sa
from stiefel_anti import plots
from studies.figures import shared_legend
from studies.harness import Study


def ground_states(n: int, order: int) -> dict[str, sa.AntisymmetricTensor]:
    """The Hamiltonian as printed, and on the domain over which its potential is periodic."""
    lengths = {"domain [0, 2π)": 2 * math.pi, "domain [0, 1)": 1.0}
    return {name: sa.gallery.ground_state(n, order, length=x).tensor for name, x in lengths.items()}


def convergence_study(
    study: Study,
    tensors: Mapping[str, sa.AntisymmetricTensor],
    rank: int,
    solvers: Sequence[str],
    starts: Sequence[str],
) -> None:
    """One row of panels per tensor: the error, its excess over the best, and the gradient norm."""
    limit = 50 if study.quick else 1000
    # Far below the paper's 1e-10, which the HOSVD of some of these tensors already meets.
    table = study.compare(tensors, rank, solvers, start=starts, tol=1e-14, max_iterations=limit)
    figure, axes = study.figure(len(tensors), 3)
    for name, panels in zip(tensors, axes, strict=True):
        for ax, quantity in zip(panels, ["error", "excess", "gradient_norm"], strict=True):
            plots.convergence(table.where(tensor=name), quantity, ax=ax).set_title(name)
    shared_legend(figure, axes[0, 0])
    points = [
        {key: row[key] for key in ("tensor", "rank", "solver", "start")}
        | {"iteration": iteration}
        | {key: float(column[iteration]) for key, column in vars(history).items()}
        for row in table
        if (history := getattr(row, "history", None)) is not None
        for iteration in range(len(history))
    ]
    study.save(figure, points)
    columns = "tensor", "solver", "start", "error", "iterations", "status", "reason"
    study.report({key: row[key] for key in columns} | milestones(row) for row in table)


def milestones(row: Any) -> dict[str, Any]:
    """The error of the start, and when the gradient first met the paper's tolerance."""
    if row.history is None:
        return {}
    met = np.flatnonzero(row.history.gradient_norm <= 1e-10)
    return {
        "start_error": float(row.history.error[0]),
        "to_1e-10": int(met[0]) if len(met) else None,
    }
