"""Two starts set against each other on many tensors."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

import stiefel_anti as sa
from stiefel_anti import plots
from studies.convergence import iterations_needed
from studies.figures import column

# A hundredth of the paper's tolerance, to see whether the gradient stays below that.
TOL = 1e-12
# An error within this share of the optimum's has reached it.
REACHED = 1e-8


def paired(table: sa.Table, solver: str, starts: Sequence[str]) -> tuple[Any, Any]:
    """The iterations from each start, on the tensors where both converge to the same error."""
    runs = [table.where(solver=solver, start=start) for start in starts]
    first, second = (np.array([iterations_needed(row) for row in rows]) for rows in runs)
    errors = [column(rows, "relative_error") for rows in runs]
    alike = np.isfinite(first + second) & (abs(errors[0] - errors[1]) < 1e-9)
    return first[alike], second[alike]


def findings(
    table: sa.Table, tensors: Mapping[int, Any], solvers: Sequence[str], starts: Sequence[str]
) -> sa.Table:
    """How often each start leads to the proved optimum, and how fast where both end alike."""
    proofs = {key: sa.approximate(x, table[0]["rank"], certify=True) for key, x in tensors.items()}
    optima = [(str(key), x.relative_error) for key, x in proofs.items() if x.is_proved_best]
    rows = sa.Table()
    for solver in solvers:
        counts = paired(table, solver, starts)
        for start, own, other in zip(starts, counts, counts[::-1], strict=True):
            runs = table.where(solver=solver, start=start)
            errors = {str(row["tensor"]): row["relative_error"] for row in runs}
            hits = sum(errors[key] <= optimum * (1 + REACHED) for key, optimum in optima)
            rows.append(
                {
                    "solver": plots.label(solver),
                    "start": plots.label(start),
                    "mean_error": f"{column(runs, 'relative_error').mean():.4f}",
                    "reaches_the_optimum": f"{hits} of {len(optima)}",
                    "median_iterations": f"{np.median(own):g}" if len(own) else None,
                    "faster_than_the_other_start": f"{(own < other).sum()} of {len(own)}",
                }
            )
    return rows
