"""The paper's question: does a truncated iteration gain from a better rounding?

And how does compressing the exact ground state compare with solving at that rank?
"""

import math
from typing import Any

import numpy as np

import stiefel_anti as sa
from stiefel_anti import gallery, plots
from stiefel_anti.solvers import ConjugateGradient, Newton, TruncatedIteration, TrustRegions
from studies import figures
from studies.harness import Study, main
from studies.timing import two_digits

# A run has arrived once its energy is this near the best of all.
ARRIVED = 1e-8
# The time limit of each run.
SECONDS = 5.0


def problems(quick: bool) -> dict[str, sa.EnergyCost]:
    if quick:
        return {"length 1, d = 3, r = 3": sa.EnergyCost(gallery.cosine_model(12, length=1), 3, 3)}
    short, long = gallery.cosine_model(50, length=1), gallery.cosine_model(50)
    coupled = gallery.harmonic_model(64, coupling=2)
    return {
        "length 1, d = 3, r = 3": sa.EnergyCost(short, 3, 3),
        "length 1, d = 4, r = 8": sa.EnergyCost(short, 4, 8),
        "length 2 pi, d = 3, r = 7": sa.EnergyCost(long, 3, 7),
        "harmonic, d = 3, r = 3": sa.EnergyCost(coupled, 3, 3),
        "harmonic, d = 3, r = 7": sa.EnergyCost(coupled, 3, 7),
    }


def race(name: str, cost: sa.EnergyCost, limit: int, ax: Any) -> list[dict[str, Any]]:
    """All from the same start. Each solver is timed in its second run."""
    roundings = ["hosvd", "jacobi"] + (["hopm"] if cost.rank == cost.order else [])
    solvers: dict[str, tuple[str, sa.solvers.Solver]] = {
        f"truncated, {plots.label(each)}": (each, TruncatedIteration(each)) for each in roundings
    }
    for solver in (Newton(tol=1e-7), TrustRegions(tol=1e-7), ConjugateGradient()):
        solvers[plots.label(solver.name)] = solver.name, solver
    start, runs = cost.start(), {}
    for label, (_, solver) in solvers.items():
        for iterations in (1, limit):
            limited = solver.with_settings(max_iterations=iterations, max_time=SECONDS)
            runs[label] = limited.run(cost.problem(), initial_point=start)
    best, rows = min(run.cost for run in runs.values()), []
    for label, run in runs.items():
        excess = run.history.cost - best
        arrival = int(np.argmax(excess <= ARRIVED)) if excess.min() <= ARRIVED else None
        rows.append(
            {
                "problem": name,
                "solver": label,
                "iterations": arrival,
                "time (ms)": None
                if arrival is None
                else two_digits(1e3 * run.history.time[arrival]),
                "left": f"{run.cost - best:.0e}" if arrival is None else None,
            }
        )
        if ax is not None:
            look = plots.style(solvers[label][0]) | {"markevery": 0.12, "markersize": 5}
            ax.loglog(
                1e3 * run.history.time[1:], np.maximum(excess[1:], 1e-14), label=label, **look
            )
            ax.set(
                title=name, xlabel="time (ms)", ylabel="energy above the best", ylim=(1e-10, None)
            )
            ax.grid(True)
    return rows


def compressed_or_solved(n: int, length: float, ranks: list[int]) -> list[dict[str, Any]]:
    hamiltonian = gallery.cosine_model(n, length=length)
    exact, energy = gallery.ground_state(n, 3, length=length)
    rows = []
    for rank in ranks:
        found = {
            "compressed": sa.approximate(exact, rank),
            "solved": sa.ground_state(hamiltonian, 3, rank),
        }
        row: dict[str, Any] = {"length": "1" if length == 1 else "2 pi", "rank": rank}
        for way, result in found.items():
            state = result.core.transform(result.factor)
            unit, whole = (each.values / np.linalg.norm(each.values) for each in (state, exact))
            above = unit @ (hamiltonian @ state).values / np.linalg.norm(state.values) - energy
            row[f"energy error, {way}"] = f"{above:.2e}"
            row[f"state error, {way}"] = f"{np.linalg.norm(whole - (unit @ whole) * unit):.2e}"
        rows.append(row)
    return rows


def run(study: Study) -> None:
    figure, (axes,) = study.figure(1, 2)
    costs = problems(study.quick)
    drawn = dict(zip(list(costs)[-2:], axes, strict=False))
    rows = [
        row
        for name, cost in costs.items()
        for row in race(name, cost, 30 if study.quick else 1000, drawn.get(name))
    ]
    figures.shared_legend(figure, axes[0], 3)
    study.save(figure, rows)
    study.report(rows)
    n, lengths, ranks = (12, [1.0], [3]) if study.quick else (50, [1.0, 2 * math.pi], [3, 5, 7])
    study.report([row for x in lengths for row in compressed_or_solved(n, x, ranks)], "compression")


if __name__ == "__main__":
    main(run)
