"""When a search from several starts has seen enough."""

import dataclasses
import math
import operator
from collections.abc import Sequence
from typing import Any

from stiefel_anti._core.capabilities import Screening
from stiefel_anti._core.cost import Cost
from stiefel_anti._core.run import Run, best_certificate, same_optimum_below

# A gap is wide from this multiple of the narrowest clear one.
_WIDE_GAP = 1.5


@dataclasses.dataclass(frozen=True)
class StoppingRule:
    """The default rule of `MultiStart`. It is called after every start, and true ends the search.

    It stops at the first of these:

    - The last start is proved best by a bound that costs next to nothing.
    - The optima not yet seen should attract less than `unseen_share` of the starts. After N starts
      that found w optima, Boender and Rinnooy Kan estimate that share as w (w + 1) / (N (N - 1)).
    - The budget of starts is spent, and `confirmations` of them agree on the best cost. The budget
      is `work` over the operations of one evaluation, from `fewest_starts` to `largest_budget`.
    - The singular values have a clear gap at the rank, and all starts agree: `confirmations` of
      them, or as many as `gap_work` pays for. A wide gap saves one confirmation, and divides that
      work by its width.
    - `stretch` times the budget is spent, or `most_starts` have run.
    """

    unseen_share: float = 0.005
    confirmations: int = 3
    work: float = 2e8
    fewest_starts: int = 4
    most_starts: int = 48
    stretch: int = 5
    gap_work: float = 5e6
    largest_budget: int = 48

    def __call__(self, cost: Cost[Any], runs: Sequence[Run]) -> bool:
        count, groups = len(runs), by_optimum(runs)
        budget = int(
            min(max(self.work / (cost.work or 1), self.fewest_starts), self.largest_budget)
        )
        return (
            is_proved(cost, runs)
            or len(groups) * (len(groups) + 1) <= self.unseen_share * count * (count - 1)
            or (count >= budget and len(groups[0]) >= self.confirmations)
            or count >= min(self.stretch * budget, self.most_starts)
            or (len(groups) == 1 and self._is_plain(cost, groups[0]))
        )

    def _is_plain(self, cost: Cost[Any], agreeing: list[Run]) -> bool:
        screening: Screening | None = cost.capability(Screening)
        if screening is None or len(agreeing) < self.confirmations - 1:
            return False
        width = screening.gap_width(agreeing[0].overlap ** 2)
        if width <= 1:
            return False
        needed = self.confirmations - 1 if width >= _WIDE_GAP else self.confirmations
        return len(agreeing) >= max(needed, self.gap_work / (cost.work or 1) / width)


def is_proved(cost: Cost[Any], runs: Sequence[Run]) -> bool:
    *earlier, last = runs
    if any(run.cost == last.cost and run.converged for run in earlier):
        return False  # the bounds have been tried there
    return last.converged and best_certificate(last, cost.bounds(last, free=True)).is_tight


def by_optimum(runs: Sequence[Run]) -> list[list[Run]]:
    """The runs in groups that ended at the same cost, the lowest first."""
    groups: list[list[Run]] = []
    bar = -math.inf
    for run in sorted(runs, key=operator.attrgetter("cost")):
        if not run.cost <= bar:
            groups.append([])
            bar = same_optimum_below(run)
        groups[-1].append(run)
    return groups
