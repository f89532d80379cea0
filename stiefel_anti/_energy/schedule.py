"""Which rank comes next, and when a growth has gone far enough."""

from typing import NamedTuple

from stiefel_anti._core.history import Status
from stiefel_anti._energy.ansatz import Ansatz
from stiefel_anti._energy.evaluation import Evaluation
from stiefel_anti._energy.outside import Outside
from stiefel_anti._support.typing import Array

# A stage takes about this many times the work of the one before.
_WORK_RATIO = 3.0
# What the interpreter adds to an evaluation, in multiplications.
_OVERHEAD = 2e6
# A growth towards no low rank goes on only while an evaluation takes less work.
_CHEAP = 5e8
# An error within this many roundings cannot be lowered.
_ROUNDINGS = 10


class Schedule(NamedTuple):
    """Without an `accuracy` it goes to the target's rank. It `persists` if a user chose that."""

    accuracy: float | None
    persists: bool

    def suffices(self, at: Evaluation, errors: Array) -> bool:
        return self.accuracy is not None and bool(errors.max() <= self._goal(at))

    def following(self, target: Ansatz, at: Evaluation, beyond: Outside) -> Ansatz | None:
        """The next stage, unless it would not fit or would lead nowhere."""
        now, most = at.ansatz.rank, target.rank
        if self.accuracy is not None:  # with a margin, as each new orbital lets the next gain more
            most = min(most, now + max(beyond.needed(self._goal(at) / 3), 1))
        rank, allowed = min(now + 2, most), _WORK_RATIO * (at.ansatz.work() + _OVERHEAD)
        while rank < min(most, now * 3 // 2 + 2) and target.at_rank(rank + 1).work() <= allowed:
            rank += 1
        following = target.at_rank(most if rank + 1 == most else rank)
        if not following.fits():
            return None
        if self.persists or following.work() <= _CHEAP:
            return following
        needed = target.at_rank(min(now + beyond.needed(self._goal(at)), target.n))
        return following if needed.rank < target.n and needed.fits() else None

    def status(self, at: Evaluation, errors: Array) -> Status:
        """That of a growth whose last stage has converged."""
        is_whole = at.ansatz.rank == at.ansatz.n
        if self.accuracy is None:
            return Status.CONVERGED
        if errors.max() <= self.accuracy:
            return Status.FULL_RANK if is_whole else Status.CONVERGED
        return Status.STALLED if is_whole or self.suffices(at, errors) else Status.NO_LOW_RANK

    def _goal(self, at: Evaluation) -> float:
        return max(self.accuracy or 0.0, _ROUNDINGS * at.rounding)
