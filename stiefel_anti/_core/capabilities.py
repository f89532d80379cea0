"""What some costs offer beyond derivatives. A solver lists those that it uses in `needs`."""

from collections.abc import Sequence
from typing import Protocol, TypeVar, runtime_checkable

from stiefel_anti._kernels.ascent import Goal, Summit
from stiefel_anti._kernels.jacobi import Frame
from stiefel_anti._support.typing import Array

P = TypeVar("P", contravariant=True)


@runtime_checkable
class Fibres(Protocol[P]):
    """The kept share is a quadratic form in each column, while the others stay fixed."""

    order: int

    def columns(self, point: P) -> list[Array]:
        """Views of all columns of a point, each of shape (n,), through which it can be changed."""

    def fibres(self, point: P, column: int) -> tuple[Array, Array]:
        """A basis V of the directions that this column may take, and a matrix F.

        As the column becomes V x, with |x| = 1, the kept share is |x^H F|^2 plus a constant.
        """


@runtime_checkable
class Rotations(Protocol):
    """A copy of the tensor can be turned by Givens rotations."""

    n: int

    def frame(self, point: Array) -> Frame:
        """The tensor in a basis that starts with the columns of `point`."""


@runtime_checkable
class Contractions(Protocol):
    """The tensor can be contracted with a factor of its own in each mode."""

    order: int
    rank: int

    def contracted(self, factors: Sequence[Array] | Array) -> Array:
        """The unit tensor with the adjoints of d - 1 factors in its last modes, as n rows.

        For a list there are r^(d-1) columns. One matrix stands for all modes, and then only the
        C(r, d - 1) independent columns come, which have the same left singular vectors.
        """

    def require_contractions(self, what: str, advice: str) -> None:
        """Raise `TooLargeError` if contracting with a list of factors would not fit in memory."""


@runtime_checkable
class Screening(Protocol):
    """A search can save on its further starts: they can be tried cheaply, and few may do."""

    @property
    def can_ascend(self) -> bool:
        """Whether `ascend` is much cheaper than Newton's method, also on several threads."""

    def ascend(self, point: Array, goal: Goal) -> Summit:
        """Climb towards a local optimum by a first-order method, without the GIL."""

    def gap_width(self, kept: float) -> float:
        """The gap in the occupations at the rank, in units of the narrowest clear one.

        It is 0 unless a point that keeps this share stands out from a rest that looks like noise.
        """
