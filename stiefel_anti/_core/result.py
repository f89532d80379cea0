"""A run together with the approximation that it found."""

import dataclasses
from collections.abc import Callable, Iterator
from typing import Any, ClassVar, Generic, Self, cast

import numpy as np
from typing_extensions import TypeVar

from stiefel_anti._core import saved
from stiefel_anti._core.approximation import Approximation
from stiefel_anti._core.input import Input
from stiefel_anti._core.points import parts_of
from stiefel_anti._core.run import Run
from stiefel_anti._core.saved import Arrays, Reported
from stiefel_anti._support.lazy import lazy
from stiefel_anti._support.typing import Array, Rank

Core = TypeVar("Core", bound=Input, default=Input)
Factor = TypeVar("Factor", default=Array)


@dataclasses.dataclass(kw_only=True, repr=False, eq=False)
class Result(Run, Generic[Core, Factor]):
    """An approximation B = core x1 factor ... xd factor of A, and the `Run` that found it.

    Attributes
    ----------
    factor : ndarray, shape (n, rank)
        Orthonormal columns.
    core_maker : callable or None
        What a cost passes to `from_run`, to compute the core when that is first asked for.

    Examples
    --------
    >>> A = sa.gallery.random_tensor(8, 3)
    >>> result = sa.approximate(A, 5)
    >>> result.core.shape, result.is_local_optimum
    ((5, 5, 5), True)
    >>> abs((A - result.reconstruct()).norm() - result.error) < 1e-12
    True
    """

    kind: ClassVar[str] = "result"
    field_table: ClassVar[tuple[Reported, ...]] = (
        Reported("rank", saved=False, line="{0.rank} of {0.factor.shape[0]}"),
        Reported("factor", fact=False),
        Reported("core", fact=False),
    )

    factor: Factor
    core_maker: Callable[[], Core] | None = None

    @property
    def rank(self) -> Rank:
        """The number of columns of the factor."""
        return int(cast(Array, self.factor).shape[1])

    @lazy
    def core(self) -> Core:
        """The antisymmetric core, of size `rank`."""
        assert self.core_maker is not None, "a result from a file has its core already"
        return self.core_maker()

    def reconstruct(self) -> Core:
        """The approximation B, stored like A."""
        return cast(Core, cast(Any, self.core).transform(self.factor))

    def cost_on(self, source: Input) -> Approximation[Any]:
        """The cost of approximating an input in the way that this result does."""
        return source.cost(self.rank)

    def faults_on(self, source: Input) -> Iterator[str]:
        """For `verify`: what this class adds to the factor and the errors that is not true.

        Here that is the core, if the cost makes its result of the very factor that it is given.
        """
        cost = self.cost_on(source)
        point = cost.checked_point(cast(Array, self.factor))
        fresh = cost.result(Run.from_run(self, point=point))
        if isinstance(fresh, Result) and _agree(self.factor, fresh.factor, 1.0):
            stated, found = self.core.to_arrays(), fresh.core.to_arrays()
            if not all(_agree(stated.get(name), found[name], None) for name in found):
                yield "the core is not that of the factor in this input"

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}(solver={self.solver!r}, rank={self.rank}, "
            f"relative_error={self.relative_error:.6g}, status={self.status.value!r})"
        )

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> Self:
        if "core_kind" not in arrays:  # format version 1
            kind = "wave-function" if "core_matrix" in arrays else "tensor"
            arrays = saved.Members({**arrays, "core_kind": np.array(kind)})
        return super().from_arrays(arrays)


def _agree(stated: Any, found: Any, size: float | None) -> bool:
    """Whether arrays, or lists of them, agree to ten digits of `size` or of their largest entry."""
    if len(parts_of(stated)) != len(parts_of(found)):
        return False
    for one, other in zip(parts_of(stated), map(np.asarray, parts_of(found)), strict=True):
        if np.shape(one) != other.shape or other.dtype.kind not in "fc":
            if not np.array_equal(one, other):
                return False
        elif not np.all(abs(one - other) <= 1e-10 * (size or abs(other).max(initial=0))):
            return False
    return True
