"""All solvers on a suite of tensors: how often and how soon each reaches the lowest error found."""

import numpy as np
from matplotlib.axes import Axes

import stiefel_anti as sa
from stiefel_anti import gallery, plots
from studies.figures import column
from studies.harness import Study, main

RANDOM = [(10, 3, 3), (10, 3, 6), (10, 4, 4), (9, 4, 6)]
FORMS = ["ghz", "w", "special-lagrangian", "g2"]


def suite(study: Study) -> list[tuple[str, sa.AntisymmetricTensor, int]]:
    """Problems as (name, tensor, rank); the first word of a name is its family."""
    problems = []
    for seed in study.seeds(8, 1):
        for n, order, rank in RANDOM[:1] if study.quick else RANDOM:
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
        problems += [
            (name, tensor, rank) for rank in (tensor.order, 7, 9)[: 2 if study.quick else 3]
        ]
    return problems + [(f"symmetric {name}", gallery.form(name), 3) for name in FORMS]


def run(study: Study) -> None:
    groups: dict[int, dict[str, sa.AntisymmetricTensor]] = {}
    for name, tensor, rank in suite(study):
        groups.setdefault(rank, {})[name] = tensor
    table = sa.Table()
    for rank, tensors in groups.items():  # without a list, compare takes every solver that applies
        table += study.compare(tensors, rank, max_iterations=10 if study.quick else 1000)
    runs = {name: table.where(solver=name) for name in dict.fromkeys(r["solver"] for r in table)}
    runs = dict(sorted(runs.items(), key=lambda item: -column(item[1], "reached_best").mean()))

    figure, ((times,),) = study.figure()
    for place, (solver, rows) in enumerate(runs.items()):
        seconds = column(rows, "time_to_best", reached_best=True)
        _draw_times(times, place, seconds, plots.style(solver)["color"])
    times.set_yticks(range(len(runs)), map(plots.label, runs))
    times.set(xscale="log", ylim=(len(runs) - 0.5, -0.5))
    times.set_xlabel("time to the lowest error, where that is reached (ms)")
    times.xaxis.set_major_formatter("{x:g}")
    times.grid(axis="x")
    study.save(figure, table)

    findings = []
    for solver, rows in runs.items():
        finding = {"solver": f"`{solver}`", "all": _count(rows)}
        for family in dict.fromkeys(row["tensor"].split()[0] for row in table):
            finding[family] = _count(sa.Table(r for r in rows if r["tensor"].startswith(family)))
        findings.append(finding)
    study.report(findings)


def _draw_times(ax: Axes, place: int, seconds: np.ndarray, colour: str) -> None:
    """A dot for each problem, and a bar at their median."""
    spread = np.linspace(-0.22, 0.22, len(seconds))
    ax.plot(1e3 * seconds, place + spread, ".", color=colour, markersize=3.5, alpha=0.6)
    if len(seconds):
        ax.vlines(1e3 * np.median(seconds), place - 0.38, place + 0.38, color="black", zorder=3)


def _count(rows: sa.Table) -> str:
    return f"{sum(row['reached_best'] for row in rows)} of {len(rows)}" if rows else ""


if __name__ == "__main__":
    main(run)
