"""Experiment 2: convergence on random 10 x 10 x 10 tensors at rank 6, from two starts."""

import stiefel_anti as sa
from stiefel_anti import plots
from studies import starts
from studies.convergence import AT_ANY_RANK, compared, curves, points
from studies.figures import against_each_other
from studies.harness import Study, main

RANK = 6


def run(study: Study) -> None:
    tensors = {seed: sa.gallery.random_tensor(10, 3, seed=seed) for seed in study.seeds(100, 1)}
    first = next(iter(tensors.values()))
    table = compared(study, {"random": first}, RANK, *AT_ANY_RANK)
    study.save(curves(study, table, shown=110), points(table))

    # One run says little about a start, so all tensors are asked.
    solvers, names = AT_ANY_RANK
    table = study.compare(tensors, RANK, solvers, start=names, tol=starts.TOL)
    figure, ((ax,),) = study.figure()
    against_each_other(ax, {name: starts.paired(table, name, names) for name in solvers}, names)
    figure.set_size_inches(6.4, 3.6)
    ax.legend(loc="upper left")
    study.save(figure, table, "starts")
    study.report(starts.findings(table, tensors, solvers, names), "starts")

    # All solvers on one tensor, where Newton's method is seen as the default.
    table = study.compare(first, RANK, tol=1e-12, max_iterations=20 if study.quick else 1000)
    table = sa.Table(row for row in table if row["solver"] not in ("newton", "hosvd"))
    figure, ((ax,),) = study.figure()
    figure.set_size_inches(7.2, 2.8)
    plots.convergence(table, "excess", ax=ax)
    ax.set_xlim(-1, 60)
    ax.lines[0].set(label=f"{plots.label('auto')} (Newton)", zorder=3)
    ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), handlelength=3)
    study.save(figure, points(table), "solvers")


if __name__ == "__main__":
    main(run)
