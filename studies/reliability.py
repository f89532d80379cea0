"""How often the default call, and one start from the HOSVD, reach the best of 60 random starts."""

import numpy as np

import stiefel_anti as sa
from stiefel_anti import plots
from studies.figures import column
from studies.harness import Study, main

SIZES = [(10, 3, 3), (10, 3, 6), (10, 4, 4), (9, 4, 6)]
# These tensors played no part in choosing the default's starts.
FRESH = 5000


def run(study: Study) -> None:
    table, findings = sa.Table(), []
    figure, axes = study.figure(1, 2)
    for index, (n, order, rank) in enumerate(SIZES):
        seeds = [FRESH + seed for seed in study.seeds(100, 2)]
        tensors = {seed: sa.gallery.random_tensor(n, order, seed=seed) for seed in seeds}
        # At this tolerance the error is already settled to twelve digits.
        rivals = study.compare(
            tensors, rank, {"60 random starts": "newton"}, start="random", starts=60, tol=1e-7
        )
        ours = study.compare(tensors, rank, ["auto", "newton"])
        table += rivals + ours
        for solver in ("auto", "newton"):
            rows = ours.where(solver=solver)
            reached = column(rows, "error") <= column(rivals, "error") * (1 + 1e-9)
            times, look = column(rows, "time"), plots.style(solver) | {"linestyle": "none"}
            label = None if index else {"auto": "auto", "newton": "newton, one start"}[solver]
            axes[0, 0].plot(index, 100 * reached.mean(), label=label, **look | {"markersize": 9})
            spread = np.linspace(-0.3, 0.3, len(times))
            axes[0, 1].semilogy(index + spread, times, **look | {"markersize": 3})
            findings.append(
                {
                    "n, d, r": f"{n}, {order}, {rank}",
                    "solver": solver,
                    "reached": f"{reached.sum()}/{len(reached)}",
                    "median_starts": float(np.median(column(rows, "starts"))),
                    "median_seconds": round(float(np.median(times)), 4),
                    "longest_seconds": round(float(times.max()), 4),
                }
            )
    for ax, name in zip(axes[0], ["best optimum reached (%)", "time per tensor (s)"], strict=True):
        ax.set_xticks(range(len(SIZES)), [f"{n}, {d}, {r}" for n, d, r in SIZES])
        ax.set(xlabel="size, order, rank", ylabel=name)
        ax.grid(alpha=0.25)
    axes[0, 0].set_ylim(bottom=min(75, axes[0, 0].get_ylim()[0]))
    axes[0, 0].legend(loc="lower left")
    study.save(figure, table)
    study.report(findings)


if __name__ == "__main__":
    main(run)
