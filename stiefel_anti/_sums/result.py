"""What the results for tensors and for wave functions have in common."""

import abc
import dataclasses
import math
from typing import Any, ClassVar, TypeVar

import numpy as np

from stiefel_anti._core.run import Run
from stiefel_anti._core.saved import Reported
from stiefel_anti._proofs.certificate import Certificate, allowed_gap, sharpest
from stiefel_anti._sums.cost import Factors, SumCost
from stiefel_anti._sums.expansion import listed, stacked
from stiefel_anti._sums.target import Target
from stiefel_anti._support.typing import Array

# The summary lists the errors of this many of the longest sums.
_LISTED = 12
# Two evaluations of one bound may differ by this.
_ROUNDING = 1e-12
_UNCHECKED = "not checked: the record of the search, the errors of shorter sums, the conditioning"


@dataclasses.dataclass(kw_only=True, repr=False, eq=False)
class SumResult(Run):
    """A sum of determinants, and the `Run` that found it.

    `relative_error` and `overlap` are those of the sum as it is given; only `cost` includes the
    penalty. Time and evaluation counts are totals, while the status, the history and the starts
    are those of the last number of terms. `starts` counts only those that ran to the end, and
    `details["rough_starts"]` those that were compared after a few iterations.

    Attributes
    ----------
    unit_coefficients : ndarray, shape (terms,)
        The coefficients when the input and each term have norm 1. They are positive and decrease.
    relative_errors : ndarray, shape (terms,)
        The relative error with at most 1, 2, ... terms, which never grows. It is NaN for numbers
        of terms that the search did not pass.
    condition_number : float
        That of the Gram matrix of the terms: 1 if they are orthogonal, and large if they are
        nearly dependent.
    ridge : float
        The strength of the penalty on terms that cancel.
    """

    field_table: ClassVar[tuple[Reported, ...]] = (
        Reported("terms", saved=False, line="{0.terms}"),
        Reported("absolute_sum", saved=False),
        *map(Reported, ["condition_number", "ridge", "coefficients", "relative_errors"]),
        Reported("unit_coefficients", fact=False),
    )

    point: list[Array]
    unit_coefficients: Array
    relative_errors: Array
    condition_number: float
    ridge: float

    @property
    def terms(self) -> int:
        """The number of terms."""
        return len(self.unit_coefficients)

    @property
    @abc.abstractmethod
    def coefficients(self) -> Array:
        """The coefficients of the terms."""

    @property
    def absolute_sum(self) -> float:
        """The sum of `unit_coefficients`. It is above sqrt(terms) only if the terms cancel."""
        return float(self.unit_coefficients.sum())

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}(terms={self.terms}, relative_error={self.relative_error:.6g}, "
            f"status={self.status.value!r})"
        )

    def headline_lines(self) -> dict[str, str]:
        errors = ["-" if math.isnan(error) else f"{error:.4g}" for error in self.relative_errors]
        cut = "... " if len(errors) > _LISTED else ""
        return {
            **super().headline_lines(),
            "weight kept": f"{self.overlap**2:.10g}",
            "error by terms": cut + " ".join(errors[-_LISTED:]),
            "conditioning": (
                f"absolute sum {self.absolute_sum:.4g}, condition number "
                f"{self.condition_number:.4g}, ridge {self.ridge:g}"
            ),
        }


AnySum = TypeVar("AnySum", bound=SumResult)


def sum_result(kind: type[AnySum], cost: SumCost, run: Run) -> AnySum:
    """With positive coefficients in decreasing order."""
    model = cost.evaluate(list(run.point), 0)
    terms, coefficients = stacked(model.point, len(cost.target.particles)), model.coefficients()
    sizes = np.abs(coefficients)
    phases = np.divide(coefficients, sizes, out=np.ones_like(coefficients), where=sizes > 0)
    max(terms, key=np.size)[:, :, 0] *= phases[:, None]  # one spin may have no electrons
    order = np.argsort(-sizes, kind="stable")
    return kind.from_run(
        run,
        point=listed([stack[order] for stack in terms]),
        unit_coefficients=sizes[order],
        relative_errors=np.append(np.full(cost.terms - 1, np.nan), run.relative_error),
        condition_number=model.fit.condition,
        ridge=cost.ridge,
    )


def rechecked_sum(result: SumResult, target: Target | None, point: Factors | None) -> Certificate:
    """The certificate of a result from nothing but its terms, which are `point` in the target."""
    misfit = Certificate("none", 0.0, note="the terms do not fit this input")
    if target is None or point is None:
        return misfit
    cost = SumCost(target, result.terms, result.ridge)
    shapes = [(target.n, size) for size in target.particles] * result.terms
    if [part.shape for part in point] != shapes or not cost.contains(point):
        return misfit
    model = cost.evaluate(point, 1)
    error, overlap, unit = math.sqrt(model.discarded), math.sqrt(model.kept), cost.norm or 1
    claims: dict[str, tuple[Any, Any]] = {
        "error": ([result.relative_error, result.relative_errors[-1]], error),
        "number of terms": (len(result.relative_errors), result.terms),
        "norm": (result.norm / unit, cost.norm / unit),
        "overlap": (result.overlap, overlap),
        "coefficients": (result.unit_coefficients, model.coefficients()),
        "cost": (result.cost, model.value),
    }
    for name, (stated, found) in claims.items():
        if not np.allclose(stated, found, rtol=1e-10, atol=1e-13):
            return Certificate("none", 0.0, note=f"the sum and this input do not give its {name}")
    figures = {"relative_error": error, "overlap": overlap, "gradient_norm": model.gradient_norm}
    proved = sharpest(cost.bounds(Run.from_run(result, point=point, **figures)), error)
    if not proved.is_tight:
        return proved
    highest = proved.bound + 2 * allowed_gap(error) + _ROUNDING
    if not (result.certificate.bound <= highest and result.error_lower_bound <= highest * unit):
        return Certificate("none", 0.0, note="the sum states a higher bound than can be proved")
    return dataclasses.replace(proved, note=_UNCHECKED)
