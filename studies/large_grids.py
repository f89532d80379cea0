"""How the work grows as a grid is refined, and two states that no memory could hold."""

import math
import time
from typing import Any

import numpy as np

import stiefel_anti as sa
from stiefel_anti import gallery, plots
from studies.harness import Study, main
from studies.timing import timed, two_digits


def refined(n: int, rank: int) -> dict[str, Any]:
    seconds, result = timed(lambda: sa.ground_state(gallery.atom(4, n), (2, 2), rank), calls=2)
    return {
        "points": n,
        "energy": f"{result.energy:.10f}",
        "evaluations": result.cost_evaluations,
        "Hessian products": result.hessian_products,
        "time (s)": two_digits(seconds),
    }


def dot(n: int) -> sa.Hamiltonian:
    """A parabolic well in a layer whose thickness softens the Coulomb repulsion."""
    x = np.linspace(-6, 6, n)
    return sa.Hamiltonian.on_grid(
        (x, x), lambda x, y: (x**2 + y**2) / 2, lambda distance: 1 / np.sqrt(distance**2 + 0.25)
    )


def shown(
    name: str, hamiltonian: sa.Hamiltonian, ax: Any, exact: float | None = None, **options: Any
) -> dict[str, Any]:
    began = time.perf_counter()
    result = sa.ground_state(hamiltonian, **options)
    seconds = time.perf_counter() - began
    plots.density(result, ax=ax).set_title(name)
    entries = math.prod(math.comb(hamiltonian.n, int(k)) for k in np.ravel(options["particles"]))
    return {
        "state": name,
        "packed entries": f"{entries:.0e}",
        "rank": result.rank,
        "energy": f"{result.energy:.10f}",
        "error estimate": f"{result.error_estimate:.1e}",
        "true error": exact and f"{result.energy - exact:.1e}",
        "status": result.status.value,
        "time (s)": two_digits(seconds),
    }


def run(study: Study) -> None:
    sizes, rank = ([63], 2) if study.quick else ([160, 1600, 16_000], 8)
    study.report([refined(n, rank) for n in sizes], "refined")
    figure, ((plane, line),) = study.figure(1, 2)
    side, rank, n, count = (12, 3, 48, 3) if study.quick else (128, 15, 1000, 10)
    rows = [
        shown(
            f"six electrons on {side} x {side} points",
            dot(side),
            plane,
            particles=(3, 3),
            rank=rank,
        ),
        shown(
            f"{count} fermions on {n} points",
            gallery.harmonic_model(n),
            line,
            exact=0.5 + (count**2 - 1) / 2 * math.sqrt(1 + 0.2 * count),
            particles=count,
            accuracy=1e-8,
        ),
    ]
    study.save(figure, rows)
    study.report(rows)


if __name__ == "__main__":
    main(run)
