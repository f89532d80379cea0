"""How often each of the paper's methods reaches the optimum, once that is proved to be global."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

import stiefel_anti as sa
from stiefel_anti import plots
from studies.figures import column, counted_rows, remark
from studies.harness import Study, main
from studies.starts import REACHED

SIZES = [(10, 3, 3), (10, 3, 6), (10, 4, 4)]
METHODS: dict[str, dict[str, Any]] = {
    "HOSVD": {"solver": "hosvd"},
    "HOOI": {"solver": "hooi"},
    "Jacobi": {"solver": "jacobi"},
    "HOPM": {"solver": "hopm"},
    "HOPM, eigenvector start": {"solver": "hopm", "start": "eigenvector"},
    "Newton, one start": {"solver": "newton"},
    "default call": {"solver": "auto"},
}
PROVED = "optimum proved"


def applies(method: str, order: int, rank: int) -> bool:
    return "HOPM" not in method or (rank == order and (method == "HOPM" or order == 4))


def solve(case: tuple[int, int, int, int]) -> dict[str, Any]:
    """The verified optimum, and by what share each method's error exceeds it."""
    n, order, rank, seed = case
    tensor = sa.gallery.random_tensor(n, order, seed=seed)
    best = sa.approximate(tensor, rank, certify=True)
    row = {"n": n, "order": order, "rank": rank, "seed": seed, "optimum": best.relative_error}
    row["proved"] = sa.verify(best, tensor)
    for method, options in METHODS.items():
        if applies(method, order, rank):
            found = sa.approximate(tensor, rank, max_iterations=5000, **options)
            row[method] = found.error / best.error - 1
    return row


def draw(ax: Axes, rows: sa.Table, methods: list[str]) -> None:
    """One row for each method, with a mark for each miss and the count of hits beside it."""
    hits = []
    for index, method in enumerate(methods):
        excess = column(rows, method)
        missed = 100 * excess[excess > REACHED]
        look = plots.style(METHODS[method]["solver"])
        look.update(linestyle="", markersize=4)
        ax.plot(missed, index + np.linspace(-0.22, 0.22, len(missed)), markeredgewidth=0.8, **look)
        hits.append(f"{len(excess) - len(missed)} of {len(excess)}")
        if not len(missed):
            remark(ax, index, "never missed")
    ax.set_xscale("log")
    ax.xaxis.set_major_formatter("{x:g}")
    counted_rows(ax, methods, hits, "optimum reached")


def run(study: Study) -> None:
    cases = [(*size, seed) for size in SIZES for seed in study.seeds(100, 1)]
    table = sa.Table(study.map(solve, cases))
    heights = [sum(applies(method, *size[1:]) for method in METHODS) for size in SIZES]
    figure, axes = study.figure(len(SIZES), 1, height_ratios=heights)
    figure.set_size_inches(7.2, 5.8)
    findings: dict[str, dict[str, object]] = {name: {} for name in (PROVED, *METHODS)}
    for ax, (n, order, rank) in zip(axes[:, 0], SIZES, strict=True):
        tried, size = table.where(n=n, order=order, rank=rank), f"{n}, {order}, {rank}"
        rows = tried.where(proved=True)
        methods = [method for method in METHODS if applies(method, order, rank)]
        ax.sharex(axes[0, 0])
        draw(ax, rows, methods)
        ax.set_title(f"$n={n}$, $d={order}$, $r={rank}$")
        findings[PROVED][size] = f"{len(rows)} of {len(tried)}"
        for method in METHODS:
            hits = (column(rows, method) <= REACHED).sum()
            findings[method][size] = str(hits) if method in methods else "-"
    axes[-1, 0].set_xlabel("error above the proved optimum, where that is missed (%)")
    study.save(figure, table)
    study.report({"n, d, r": name, **counts} for name, counts in findings.items())


if __name__ == "__main__":
    main(run)
