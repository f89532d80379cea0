"""The look of all figures, and the pieces that several studies share."""

import string
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from cycler import cycler
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

import stiefel_anti as sa
from stiefel_anti import plots

LOOK: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    # Okabe and Ito's colour-blind-safe palette.
    "axes.prop_cycle": cycler(color=["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00"]),
    "axes.formatter.use_mathtext": True,
    "grid.alpha": 0.25,
    "legend.fontsize": 8.5,
    "legend.frameon": False,
    "lines.linewidth": 1.3,
    "pdf.fonttype": 42,  # journals ask for TrueType
}


def panel_inches(columns: int) -> tuple[float, float]:
    """The width and height of one panel, such that the text is legible at the width of a page."""
    return {1: (6.4, 3.6), 2: (4.0, 2.8)}.get(columns, (3.1, 2.6))


def letter_panels(figure: Figure) -> None:
    """Start the titles with (a), (b), ..., so that a text can point at a panel."""
    panels = [ax for ax in figure.axes if ax.axison and ax.get_label() != "<colorbar>"]
    twins = len(panels) - len({ax.get_subplotspec() for ax in panels})
    del panels[len(panels) - twins :]
    for ax, letter in zip(panels if len(panels) > 1 else [], string.ascii_lowercase, strict=False):
        ax.set_title(rf"$\bf({letter})$ {ax.get_title('left')}")


def shared_legend(figure: Figure, source: Axes, columns: int | None = None) -> None:
    """Replace the legends of all panels by one below them."""
    handles, labels = source.get_legend_handles_labels()
    for ax in figure.axes:
        if (legend := ax.get_legend()) is not None:
            legend.remove()
    columns = columns or min(len(labels), int(figure.get_figwidth() // 2.0))
    figure.legend(handles, labels, loc="outside lower center", ncols=columns, handlelength=3)


def against_each_other(
    ax: Axes, values: Mapping[str, Sequence[Any]], starts: list[str], quantity: str = "iterations"
) -> None:
    """Each solver's values from one start against those from another, a point per tensor."""
    for solver, (first, second) in values.items():
        look = plots.style(solver)
        look.update(markersize=3.5, markeredgewidth=0.6, linestyle="none")
        ax.plot(first, second, label=plots.label(solver), **look)
    if quantity == "iterations":
        ax.set(xscale="log", yscale="log")
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter("")
    ends = min(*ax.get_xlim(), *ax.get_ylim()), max(*ax.get_xlim(), *ax.get_ylim())
    ax.plot(ends, ends, color="gray", linewidth=0.7, zorder=0)
    x, y = (plots.label(quantity, start) for start in starts)
    ax.set(xlim=ends, ylim=ends, xlabel=x, ylabel=y)
    ax.grid()


def counted_rows(ax: Axes, names: Sequence[str], counts: Sequence[str], title: str) -> None:
    """Name the rows of a dot plot on the left, and put a count beside each on the right."""
    ax.set_yticks(range(len(names)), names)
    ax.set_ylim(len(names) - 0.5, -0.5)
    right = ax.secondary_yaxis("right")
    right.set_ticks(range(len(names)), counts)
    right.set_ylabel(title)
    ax.grid()


def remark(ax: Axes, row: int, text: str) -> None:
    """Say why a row of a dot plot has no dots."""
    look: dict[str, Any] = {"ha": "center", "va": "center", "backgroundcolor": "white"}
    ax.text(0.5, row, text, color="0.35", fontsize=8, transform=ax.get_yaxis_transform(), **look)


def column(table: sa.Table, name: str, **where: Any) -> Any:
    """One column of some rows as an array, with NaN for a run that failed."""
    return np.array([row.get(name) for row in table.where(**where)], dtype=float)
