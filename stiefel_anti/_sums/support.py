"""Search for a sum in the few dimensions that its input uses, and give it back in all of them."""

import dataclasses
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from stiefel_anti._core.run import Run
from stiefel_anti._proofs.certificate import Certificate
from stiefel_anti._sums.result import AnySum
from stiefel_anti._support.typing import Array


class Support(NamedTuple):
    """Each factor has the first `full` columns of `basis`, and goes on within the others."""

    basis: Array
    full: int = 0

    def widened(self, point: Iterable[Array]) -> list[Array]:
        first, others = np.hsplit(self.basis, [self.full])
        return [np.hstack([first, others @ factor]) for factor in point]

    def shortened(self, point: Sequence[Array]) -> list[Array] | None:
        """The inverse of `widened`, or None for factors of another form."""
        if any(len(x) != len(self.basis) or x.shape[1] < self.full for x in point):
            return None
        short = [self.basis[:, self.full :].conj().T @ factor[:, self.full :] for factor in point]
        pairs = zip(self.widened(short), point, strict=True)
        return short if all(np.allclose(x, y, rtol=0, atol=1e-13) for x, y in pairs) else None

    def result(self, found: AnySum) -> AnySum:
        optima = [dataclasses.replace(x, point=self.widened(x.point)) for x in found.optima]
        point, verdicts = self.widened(found.point), _Verdicts(found)
        return dataclasses.replace(found, point=point, optima=optima, source_cost=verdicts)


class _Verdicts(NamedTuple):
    """Those of the run in few dimensions hold in all."""

    run: Run

    def bounds(self, run: Run) -> Iterable[Certificate]:
        return [self.run.certificate]

    def is_local_optimum(self, point: Any, tol: float) -> bool:
        return self.run.is_local_optimum
