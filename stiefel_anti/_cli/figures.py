"""What the commands draw. Matplotlib loads only once a figure is saved."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import stiefel_anti as sa
from stiefel_anti._core.run import Run
from stiefel_anti._sums.result import SumResult
from stiefel_anti._support.atomic import replacing

# Draws with the module `plots` on the given axes.
Panel = Callable[[Any, Any], Any]

SUFFIXES = (".png", ".pdf", ".svg")
# A legend with more entries would cover curves.
_LEGEND_INSIDE = 4


def panels(content: Any) -> list[Panel]:
    """Those of a result or an input."""
    if isinstance(content, SumResult):
        return [functools.partial(_errors_by_terms, content)]
    if isinstance(content, sa.EnergyResult):
        return [
            lambda plots, ax: plots.energy_by_rank(content, ax=ax),
            lambda plots, ax: plots.density(content, ax=ax),
        ]
    if isinstance(content, Run):
        return convergence(content)
    return [lambda plots, ax: plots.singular_values(content, ax=ax)]


def convergence(
    runs: Any, quantity: str = "relative_error", against: str = "iteration"
) -> list[Panel]:
    return [
        lambda plots, ax: plots.convergence(runs, quantity, against=against, ax=ax),
        lambda plots, ax: plots.convergence(runs, "gradient_norm", ax=ax),
    ]


def save(path: Path, *panels: Panel) -> None:
    from matplotlib.figure import Figure

    from stiefel_anti import plots

    figure = Figure(figsize=(5.5 * len(panels), 4.2), layout="constrained")
    for ax, panel in zip(figure.subplots(1, len(panels), squeeze=False)[0], panels, strict=True):
        panel(plots, ax)
    handles, labels = figure.axes[0].get_legend_handles_labels()
    if len(labels) > _LEGEND_INSIDE:
        for ax in figure.axes:
            ax.legend().remove()
        figure.set_figwidth(figure.get_figwidth() + 2)
        figure.legend(handles, labels, loc="outside right upper", fontsize="small", handlelength=3)
    with replacing(path) as file:
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=300)


def _errors_by_terms(result: SumResult, _: Any, ax: Any) -> None:
    ax.plot(range(1, result.terms + 1), result.relative_errors, "o-")
    ax.set(xlabel="terms", ylabel="relative error", xlim=(0.5, result.terms + 0.5))
    ax.locator_params("x", integer=True, min_n_ticks=1)
    ax.grid(alpha=0.25)
    if 0 < result.relative_error < 1e-2:
        ax.set_yscale("log")
