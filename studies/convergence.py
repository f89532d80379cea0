"""The convergence experiment that six of the paper's figures share."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

import stiefel_anti as sa
from stiefel_anti import plots
from studies.figures import shared_legend
from studies.harness import Study

# The paper's methods, beside the one that the default call runs from each of its starts.
AT_ANY_RANK = ["hooi", "jacobi", "newton"], ["hosvd", "identity"]
AT_RANK_FOUR = ["hopm", "newton"], ["hosvd", "eigenvector"]
PAPERS_TOL = 1e-10
# Smaller values are rounding, so the axes end here.
_RESOLVED = 1e-13
_AXIS_LABELS = {"error": "error above the lowest", "gradient": "gradient norm"}
_START_LOOKS: tuple[dict[str, Any], ...] = (
    {"color": "#0072B2", "marker": "o", "markersize": 4},
    {"color": "#D55E00", "marker": "s", "markersize": 4, "linestyle": "--", "fillstyle": "none"},
)


def ground_states(n: int, order: int) -> dict[str, sa.AntisymmetricTensor]:
    """The Hamiltonian as printed, and on the domain over which its potential is periodic."""
    lengths = {"domain [0, 2π)": 2 * math.pi, "domain [0, 1)": 1.0}
    return {name: sa.gallery.ground_state(n, order, length=x).tensor for name, x in lengths.items()}


def compared(
    study: Study,
    tensors: Mapping[str, sa.AntisymmetricTensor],
    rank: int,
    solvers: Sequence[str],
    starts: Sequence[str],
) -> sa.Table:
    """Run each solver from each start, and report where it ends and how soon."""
    limit = 20 if study.quick else 1000
    # Far below the paper's tolerance, which the HOSVD of some of these tensors already meets.
    table = study.compare(tensors, rank, solvers, start=starts, tol=1e-14, max_iterations=limit)
    study.report(_finding(row) for row in table)
    return table


def curves(
    study: Study, table: sa.Table, shown: int, quantities: Sequence[str] = ("error", "gradient")
) -> Figure:
    """A column of panels for each solver, with a curve for each start, up to iteration `shown`."""
    tensors, solvers = _values(table, "tensor"), _values(table, "solver")
    panel_rows = [(tensor, quantity) for tensor in tensors for quantity in quantities]
    figure, axes = study.figure(len(panel_rows), len(solvers), sharey="row")
    for (tensor, quantity), panels in zip(panel_rows, axes, strict=True):
        lowest = min(row["relative_error"] for row in table.where(tensor=tensor))
        for solver, ax in zip(solvers, panels, strict=True):
            runs: Any = table.where(tensor=tensor, solver=solver)
            values = {
                run["start"]: run.history.relative_error - lowest
                if quantity == "error"
                else run.history.gradient_norm
                for run in runs
            }
            _draw_curves(ax, values, shown)
            ax.set_title(plots.label(solver) + (f", {tensor}" if len(tensors) > 1 else ""))
            if any(run["status"] == "zero-core" for run in runs):
                ax.annotate("stuck at a zero core", (0, 1), (8, -3), textcoords="offset points")
        panels[0].set(ylabel=_AXIS_LABELS[quantity], ylim=(_RESOLVED, 10))
    shared_legend(figure, axes[0, -1])
    return figure


def _draw_curves(ax: Axes, values: Mapping[str, Any], shown: int) -> None:
    """The axis ends where the last curve leaves the picture."""
    last_resolved = max(np.flatnonzero(x >= _RESOLVED).max(initial=0) for x in values.values())
    end = min(max(last_resolved + 1, 3), shown)
    for (start, curve), look in zip(values.items(), _START_LOOKS, strict=True):
        positive = np.maximum(curve, _RESOLVED / 1000)
        ax.semilogy(positive, markevery=1 + end // 25, label=f"{plots.label(start)} start", **look)
    ax.set(xlabel="iteration", xlim=(-0.03 * end, 1.03 * end))
    ax.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], integer=True))
    ax.grid()


def first_steps(study: Study, table: sa.Table, steps: int) -> Figure:
    """For each tensor, HOPM's gradient norm from each start, as bars where curves are too short."""
    tensors = _values(table, "tensor")
    figure, (axes,) = study.figure(1, len(tensors), sharey=True)
    figure.set_figheight(3)
    for tensor, ax in zip(tensors, axes, strict=True):
        runs: Any = table.where(tensor=tensor, solver="hopm")
        for run, shift, look in zip(runs, (-0.19, 0.19), _START_LOOKS, strict=True):
            norms, name = run.history.gradient_norm[: steps + 1], plots.label(run["start"])
            places = np.arange(len(norms)) + shift
            ax.bar(places, norms, 0.36, log=True, color=look["color"], label=f"{name} start")
        ax.axhline(PAPERS_TOL, color="black", linestyle=":", label="the paper's tolerance")
        ax.set(xlabel="iteration", xticks=range(steps + 1), xlim=(-0.6, steps + 0.6))
        ax.set_title(tensor if len(tensors) > 1 else "")
        ax.grid(axis="y")
    axes[0].set_ylabel(_AXIS_LABELS["gradient"])
    shared_legend(figure, axes[0], 3)
    return figure


def _values(table: sa.Table, column: str) -> list[Any]:
    return list(dict.fromkeys(row[column] for row in table))


def points(table: sa.Table) -> list[dict[str, Any]]:
    """One row per iteration of every run."""
    return [
        {key: row[key] for key in ("tensor", "rank", "solver", "start")}
        | {"iteration": iteration}
        | {key: float(column[iteration]) for key, column in vars(history).items()}
        for row in table
        if (history := getattr(row, "history", None)) is not None
        for iteration in range(len(history))
    ]


def iterations_needed(row: Any) -> float:
    """From which iteration on the gradient stays within the paper's tolerance; NaN if from none.

    The first crossing would not do, since HOOI's gradient oscillates by orders of magnitude.
    """
    above = np.flatnonzero(row.history.gradient_norm > PAPERS_TOL)
    needed = int(above.max(initial=-1)) + 1
    return needed if needed < len(row.history) and row["status"] != "zero-core" else math.nan


def _finding(row: Any) -> dict[str, Any]:
    needed = iterations_needed(row)
    return {
        "tensor": row["tensor"],
        "solver": plots.label(row["solver"]),
        "start": plots.label(row["start"]),
        "first_error": f"{row.history.relative_error[0]:#.5g}",
        "last_error": f"{row['relative_error']:#.5g}",
        "iterations": row["status"] if math.isnan(needed) else needed,
    }
