"""The record of a lower bound on an error or a cost."""

import dataclasses
import math
from collections.abc import Iterable, Mapping

from stiefel_anti._support.typing import Array

# No rounding puts a squared relative error this far below its true value.
_ROUNDING = 1e-10


@dataclasses.dataclass(frozen=True, eq=False)
class Certificate:
    """A relative error, or a cost, that no point can beat, and how that was proved.

    Attributes
    ----------
    method : str
        The name of the proof: "occupations", "unfolding", "dominant determinant", "relaxation",
        "zero" for an exact sum, "singular values" in a file of format version 1, or "none".
    bound : float
        The lower bound on the `quantity`.
    field : {"complex", "real"}
        The factors that it holds for. A bound over complex factors holds for real ones too.
    gap : float
        The result's quantity less the bound: the most that could still be gained.
    note : str
        Why a gap is left: which sharper bound was not tried or not finished. From the command
        `verify`, what it did not check.
    witness : mapping from str to ndarray
        What a check of the proof needs beside the input.
    quantity : {"relative error", "cost"}
        What is bounded. For a cost that approximates nothing it is always the cost.
    slack : float
        For a bound on the cost, the largest gap of a proof. The result fills it in, like `gap`.
    """

    method: str
    bound: float
    field: str = "complex"
    gap: float = math.inf
    note: str = ""
    witness: Mapping[str, Array] = dataclasses.field(default_factory=dict, repr=False)
    quantity: str = "relative error"
    slack: float = 0.0

    @property
    def is_tight(self) -> bool:
        """Whether the gap is small beside both the error and the kept share, or is rounding."""
        return self.gap <= (self.slack if self.quantity == "cost" else allowed_gap(self.bound))

    def __str__(self) -> str:
        if self.method == "none":
            return f"not proved best: {self.note or 'this cost offers no bound'}"
        over = " over real factors" if self.field == "real" else ""
        note = f"\n{self.note}" if self.note else ""
        if self.is_tight:
            return f"proved best{over}: at its lower bound ({self.method}), up to rounding{note}"
        digits = 10 if self.quantity == "cost" else 6
        return (
            f"not proved best: no {self.quantity}{over} is below {self.bound:.{digits}g} "
            f"({self.method}), gap {self.gap:.3g}{note}"
        )


def allowed_gap(relative_error: float) -> float:
    """The largest gap of a proof: 1e-9 of the error and 1e-4 of the kept share, plus rounding."""
    return min(1e-9 * relative_error + 1e-13, 1e-4 * (1 - relative_error**2) / 2)


def sharpest(
    bounds: Iterable[Certificate], relative_error: float, cost: float = math.nan, slack: float = 0.0
) -> Certificate:
    """The bound with the least gap to this error or cost. After a tight one, none is computed."""
    best, notes = Certificate("none", 0.0), []
    for found in bounds:
        notes += [found.note] if found.note else []
        is_on_cost = found.quantity == "cost" or math.isnan(relative_error)
        gap = (cost if is_on_cost else relative_error) - found.bound
        is_wrong = gap < -slack if is_on_cost else found.bound**2 > relative_error**2 + _ROUNDING
        if is_wrong:
            notes.append(f"the bound {found.method} is wrong, for it lies above this result")
        elif gap < best.gap:
            best = dataclasses.replace(found, gap=max(gap, 0.0))
            best = dataclasses.replace(best, quantity="cost", slack=slack) if is_on_cost else best
        if best.is_tight:
            return best
    return dataclasses.replace(best, note="; ".join(notes))
