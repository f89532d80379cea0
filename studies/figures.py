"""The two kinds of figure that the paper's experiments share."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

import stiefel_anti as sa
from stiefel_anti import plots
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


def shared_legend(figure: Any, source: Axes) -> None:
    """Replace the legends of all panels by one below them."""
    handles, labels = source.get_legend_handles_labels()
    for ax in figure.axes:
        if (legend := ax.get_legend()) is not None:
            legend.remove()
    columns = min(len(labels), int(figure.get_figwidth() // 2.4))
    figure.legend(handles, labels, loc="outside lower center", ncols=columns, handlelength=3)


def errors_per_tensor(top: Axes, bottom: Axes, errors: Mapping[str, Any], title: str) -> None:
    """Each method's errors on many tensors, sorted by the best, and what they exceed it by."""
    best = np.nanmin(list(errors.values()), axis=0)
    ranking = np.argsort(best)
    for index, (label, values) in enumerate(errors.items()):
        # Shrinking markers nest, so that equal errors all show.
        look = plots.style(label)
        look.update(linestyle="none", markersize=8 - 1.5 * index)
        if "eigenvector" in label:
            look["markerfacecolor"] = look["color"]
        top.plot(values[ranking], label=label, markeredgewidth=0.7, **look)
        bottom.plot(100 * (values / best - 1)[ranking], markeredgewidth=0.7, **look)
    top.set(title=title, ylabel=r"error $\|\mathcal{A} - \mathcal{B}\|$")
    bottom.set(ylabel="error above the best (%)")
    for ax in (top, bottom):
        ax.set_xlabel("tensor, sorted by the best error")
        ax.grid(alpha=0.25)


def column(table: sa.Table, name: str, **where: Any) -> Any:
    """One column of some rows as an array, with NaN for a run that failed."""
    return np.array([row.get(name) for row in table.where(**where)], dtype=float)
