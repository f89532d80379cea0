"""The small records of a run: its status, its iterations, and the optima that it met."""

import copy
import dataclasses
import enum
import math
from typing import Any, NamedTuple, Self, TypeVar

from stiefel_anti._support.typing import Array, Point

AnyRun = TypeVar("AnyRun")


class Status(enum.StrEnum):
    """Why a solver stopped. Only CONVERGED and FULL_RANK claim a stationary point."""

    CONVERGED = "converged"
    DIRECT = "direct"
    MAX_ITERATIONS = "max-iterations"
    MAX_TIME = "max-time"
    STALLED = "stalled"
    ZERO_CORE = "zero-core"
    NOT_FINITE = "not-finite"
    STOPPED = "stopped"
    INTERRUPTED = "interrupted"
    NO_LOW_RANK = "no-low-rank"
    FULL_RANK = "full-rank"


EXPLANATIONS = {
    Status.CONVERGED: "the gradient, and what it could gain, are within the tolerance",
    Status.DIRECT: "a direct method, which does not iterate to a stationary point",
    Status.MAX_ITERATIONS: "not converged within the limit on iterations or evaluations",
    Status.MAX_TIME: "not converged within the time limit",
    Status.STALLED: "not converged, and the solver makes no more progress",
    Status.ZERO_CORE: "the core vanishes here; other starts may do better",
    Status.NOT_FINITE: "the solver produced NaN or infinity; this is its best point before",
    Status.STOPPED: "stopped by the callback",
    Status.INTERRUPTED: "interrupted; this is the best point so far",
    Status.NO_LOW_RANK: "not accurate enough; that takes a rank too high to allow or afford",
    Status.FULL_RANK: "converged, but the rank has grown to the whole space",
}


class _IterateFields(NamedTuple):
    iteration: int
    point: Point
    error: float
    relative_error: float
    gradient_norm: float
    time: float
    start: int = 0


class Iterate(_IterateFields):
    """What a callback receives after every iteration.

    It has the attributes `iteration`, `point`, `error`, `relative_error`, `gradient_norm`, `time`,
    `start`, which counts the starts from 0, and `cost`. It unpacks into all but the last.

    Examples
    --------
    >>> A = sa.gallery.random_tensor(8, 3)
    >>> result = sa.approximate(A, 5, callback=lambda now: now.iteration == 2)
    >>> result.status.value, len(result.history)
    ('stopped', 3)
    """

    cost = math.nan

    def __new__(cls, *fields: Any, cost: float = math.nan, **named: Any) -> Self:
        iterate = super().__new__(cls, *fields, **named)
        iterate.cost = cost
        return iterate

    def _replace(self, **changes: Any) -> Self:
        return type(self)(**{"cost": self.cost, **self._asdict(), **changes})


@dataclasses.dataclass(frozen=True)
class Effort:
    """What runs have spent. Efforts add up, and a `Run` has the same four fields."""

    time: float = 0.0
    cost_evaluations: int = 0
    gradient_evaluations: int = 0
    hessian_products: int = 0

    @classmethod
    def of(cls, *runs: Any) -> "Effort":
        """That of these runs together."""
        return cls(*(sum(getattr(run, name) for run in runs) for name in vars(cls())))

    def charged_to(self, run: AnyRun) -> AnyRun:
        """A copy of the run with this effort in the place of its own."""
        charged = copy.copy(run)
        vars(charged).update(vars(self))
        return charged

    def __add__(self, other: "Effort") -> "Effort":
        return Effort.of(self, other)


@dataclasses.dataclass(frozen=True, eq=False)
class History:
    """One entry per iteration, the start first. Times are seconds, without the recording.

    `cost` is what the solver minimises: the squared relative error, unless the cost is your own.
    """

    error: Array
    relative_error: Array
    gradient_norm: Array
    time: Array
    cost: Array = None  # type: ignore[assignment]

    def __post_init__(self) -> None:
        if self.cost is None:
            object.__setattr__(self, "cost", self.relative_error**2)

    def __len__(self) -> int:
        return len(self.error)


@dataclasses.dataclass(frozen=True)
class Optimum:
    """A cost at which `count` starts converged, and the point of one of them."""

    cost: float
    relative_error: float
    overlap: float
    count: int
    point: Point = dataclasses.field(repr=False, compare=False)
