"""All solvers on a suite of tensors: who reaches the best optimum, how often, and how fast."""

import numpy as np

import stiefel_anti as sa
from stiefel_anti import gallery, plots
from studies.figures import column, shared_legend
from studies.harness import Study, main

SOLVERS = [
    "auto",
    "newton",
    "jacobi",
    "hooi",
    "zhang-kollar",
    "trust-regions",
    "conjugate-gradient",
    "steepest-descent",
    "hosvd",
]
FORMS = ["ghz", "w", "special-lagrangian", "g2"]


def suite(study: Study) -> list[tuple[str, sa.AntisymmetricTensor, int]]:
    """Problems as (name, tensor, rank); the first word of a name is its family."""
    problems = []
    for seed in study.seeds(8, 1):
        for n, order, rank in [(10, 3, 3), (10, 3, 6), (10, 4, 4), (9, 4, 6)]:
            tensor = gallery.random_tensor(n, order, seed=seed)
            problems.append((f"random n={n} d={order} seed={seed}", tensor, rank))
    for seed in study.seeds(3, 0):
        for n, order, rank in [(40, 3, 8), (20, 4, 6), (12, 5, 5)]:
            tensor = gallery.planted_tensor(n, order, rank, seed=seed)
            problems.append((f"planted n={n} d={order} seed={seed}", tensor, rank))
        tensor = gallery.gaussian_tensor(10, 3, dtype=complex, seed=seed)
        problems.append((f"complex n=10 d=3 seed={seed}", tensor, 5))
    smooth = {"smooth function n=20 d=3": gallery.function_tensor(20, 3)}
    if not study.quick:
        smooth["smooth function n=12 d=4"] = gallery.function_tensor(12, 4)
        smooth["smooth ground state n=30 d=3"] = gallery.ground_state(30, 3).tensor
    for name, tensor in smooth.items():
        problems += [(name, tensor, rank) for rank in (tensor.order, 7, 9)]
    return problems + [(f"symmetric {name}", gallery.form(name), 3) for name in FORMS]


def run(study: Study) -> None:
    table, at_order = sa.Table(), sa.Table()
    groups: dict[tuple[int, bool], dict[str, sa.AntisymmetricTensor]] = {}
    for name, tensor, rank in suite(study):
        groups.setdefault((rank, rank == tensor.order), {})[name] = tensor
    for (rank, determinant), tensors in groups.items():
        solvers = SOLVERS + ["hopm"] * determinant
        rows = study.compare(tensors, rank, solvers, max_iterations=100 if study.quick else 1000)
        table += rows
        at_order += rows if determinant else []

    figure, axes = study.figure(2, 2)
    general = [row for row in table if row["solver"] != "hopm"]
    plots.performance_profile(general, ax=axes[0, 0]).set_title("all problems")
    plots.performance_profile(at_order, ax=axes[0, 1]).set_title("rank equal to the order")
    for ax, name in zip(axes[1], ["random n=10 d=3", "smooth function n=20"], strict=True):
        rows = sa.Table(r for r in table if r["tensor"].startswith(name) and r["rank"] in (6, 7))
        rows = rows.where(tensor=rows[0]["tensor"])
        plots.convergence(rows, "excess", against="time", ax=ax)
        ax.set_title(f"{rows[0]['tensor']}, rank {rows[0]['rank']}")
    shared_legend(figure, axes[0, 1])
    study.save(figure, table)

    findings = []
    for solver in [*SOLVERS, "hopm"]:
        rows = table.where(solver=solver)
        finding = {"solver": solver, "best": _count(rows)}
        for family in dict.fromkeys(row["tensor"].split()[0] for row in table):
            finding[family] = _count(sa.Table(r for r in rows if r["tensor"].startswith(family)))
        finding["converged"] = _count(rows, "converged")
        findings.append(finding | {"median_ms": round(1e3 * np.nanmedian(column(rows, "time")), 1)})
    study.report(findings)


def _count(rows: sa.Table, name: str = "reached_best") -> str:
    return f"{sum(row[name] for row in rows)}/{len(rows)}"


if __name__ == "__main__":
    main(run)
