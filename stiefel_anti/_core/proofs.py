"""What a cost needs to offer the two proofs that its optimum is the global one."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, Protocol, runtime_checkable

from stiefel_anti._core.expansion import Expansion
from stiefel_anti._core.run import Run
from stiefel_anti._proofs.certificate import Certificate, sharpest
from stiefel_anti._proofs.dominant import dominant_bound
from stiefel_anti._proofs.forms import Family
from stiefel_anti._support.typing import Array, Point


def dominance(
    run: Run | None,
    evaluate: Callable[[Any], Expansion[Any]],
    angles: int,
    *,
    open_shell: bool = False,
    free: bool = False,
) -> Iterator[Certificate]:
    """The bound from the determinant at which a run ended, where that is heavy enough.

    `evaluate` gives the squared error of the determinant of a point, with its gradient. The run's
    own figures only decide whether that is worth a pass over the input, for they may belong to a
    related cost. See `dominant_bound` for `angles` and `open_shell`.
    """

    def bound(value: float, kept: float, gradient_norm: float) -> Certificate:
        error = dominant_bound(value, kept, gradient_norm, angles, open_shell=open_shell)
        return Certificate("dominant determinant", error)

    if run is None or not run.overlap**2 > 0.5:
        return
    hope = bound(run.relative_error**2, run.overlap**2, run.gradient_norm)
    is_worthwhile = sharpest([hope], run.relative_error).is_tight if free else hope.bound > 0
    if is_worthwhile:
        model = evaluate(run.point)
        yield bound(model.value, model.kept, model.gradient_norm)


class Relaxed(NamedTuple):
    """A cost at a point, as the relaxation sees it. The lists have one item per set of orbitals."""

    family: Family
    kept: list[Array]  # the point's columns, in an order whose leading ones each spin takes
    natural: list[tuple[Array, Array]]  # the input's occupations and natural orbitals
    point_of: Callable[[Sequence[Array]], Point]  # the point with the leading columns of bases


@runtime_checkable
class Relaxable(Protocol):
    """The cost has a semidefinite relaxation, which `certify=True` solves."""

    def relaxed(self, point: Any) -> Relaxed | str:
        """The relaxation around a point, or a sentence that says why there is none."""
