"""One start on a list of 200,000 determinants, beside L-BFGS on NumPy's batched minors.

Both begin with the three arrays of the list and run until rounding stops them. Our time includes
the natural orbitals that both start from. The two take turns, because a machine's speed drifts.
"""

import statistics
from functools import partial
from typing import Any

from stiefel_anti.fermions import SparseWaveFunction, best_active_space, closest_determinant
from studies import lists
from studies.harness import Study, main
from studies.timing import Call, in_turns, ratio


def solve(rows: lists.Rows, ncas: int) -> Any:
    state = SparseWaveFunction.from_bitstrings(*rows)
    if ncas:
        return best_active_space(state, ncas, ncas, starts=1)
    return closest_determinant(state, starts=1)


def task_name(ncas: int) -> str:
    return f"{ncas} electrons in {ncas} orbitals" if ncas else "closest determinant"


def measured(rows: lists.Rows, ncas: int, turns: int, window: float) -> dict[str, Any]:
    state = SparseWaveFunction.from_bitstrings(*rows)
    natural, ncore = state.natural_orbitals()[1], state.nelec[0] - ncas // 2
    ours, peer = partial(solve, rows, ncas), partial(lists.by_lbfgs, rows, natural, ncore, ncas)
    result, (peer_weight, _) = ours(), peer()
    times = in_turns({"ours": Call(ours), "peer": Call(peer)}, turns, window)
    seconds, peer_seconds = map(statistics.median, times.values())
    return {
        "determinants": state.ndet,
        "task": task_name(ncas),
        "weight": f"{result.overlap**2:.9f}",
        "L-BFGS weight": f"{peer_weight:.9f}",
        "seconds": round(seconds, 3),
        "L-BFGS seconds": round(peer_seconds, 3),
        "gain": ratio(times["peer"], times["ours"]),
    }


def run(study: Study) -> None:
    rows = lists.selected(*((600, 10) if study.quick else (200_000, 26)), study.seed)
    # The active orbitals, the turns, and the seconds that a turn lasts at least.
    tasks = [(0, 1, 0.0), (2, 1, 0.0)] if study.quick else [(0, 9, 0.3), (6, 3, 0.6)]
    table = [measured(rows, *task) for task in tasks]
    figure, ((ax,),) = study.figure()
    for shift, column, label in (
        (-0.2, "seconds", "stiefel-anti"),
        (0.2, "L-BFGS seconds", "L-BFGS on NumPy"),
    ):
        places = [place + shift for place in range(len(table))]
        ax.bar_label(ax.barh(places, [row[column] for row in table], 0.4, label=label), fmt=" %.2g")
    ax.set_yticks(range(len(table)), [row["task"] for row in table])
    ax.set(xlabel="seconds for one start", xmargin=0.1, ylim=(len(table) - 0.5, -0.5))
    ax.legend()
    study.save(figure, table)
    study.report(table)


if __name__ == "__main__":
    main(run)
