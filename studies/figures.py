"""Pieces of figures that several studies share."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

import stiefel_anti as sa
from stiefel_anti import plots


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
