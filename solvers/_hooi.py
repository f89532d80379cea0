"""The higher-order orthogonal iteration."""

from collections.abc import Iterator
from typing import Any, Unpack

import numpy as np
from stiefel_anti.solvers._driver.solver import Settings, Solver
from stiefel_anti.solvers._singular import leading_singular

from stiefel_anti._support.typing import Array
from stiefel_anti.interfaces import Contractions

# The point's gradient trails that of the factors, so they must be still for this many sweeps.
_STILL_SWEEPS = 10


class HOOI(Solver):
    """Alternating least squares with a separate factor in each mode.

    An iteration replaces each U_mu in turn by the leading left singular vectors of the tensor
    contracted with all other factors. The iterates are not antisymmetric; the point reported is
    the factor that does best when used in all modes. If the factors settle while still different,
    the status is STALLED. `result.details` describes HOOI's own, unstructured approximation B:

    - "asymmetry": the largest |B + B with two neighbouring modes swapped| / (2 |B|), from 0 to 1;
    - "unstructured_overlap": |B| / |A|.

    Its core has r^d entries, so it refuses high orders that the other solvers handle.

    Parameters
    ----------
    tied : bool
        Set all factors to the new one after every SVD. This stays antisymmetric and needs no r^d
        array, but it need not converge.

    Examples
    --------
    >>> result = sa.approximate(sa.gallery.function_tensor(10, 3), 5, solver="hooi")
    >>> result.details["asymmetry"] < 1e-6
    True

    References
    ----------
    E. Begović Kovač and D. Kressner, Structure-preserving low multilinear rank approximation of
    antisymmetric tensors, SIAM J. Matrix Anal. Appl. 38 (2017), 967-983, Algorithm 2.

    L. De Lathauwer, B. De Moor and J. Vandewalle, On the best rank-1 and rank-(R1, ..., RN)
    approximation of higher-order tensors, SIAM J. Matrix Anal. Appl. 21 (2000), 1324-1342.
    """

    needs = (Contractions,)

    def __init__(self, *, tied: bool = False, **settings: Unpack[Settings]) -> None:
        super().__init__(**settings)
        self.tied = tied

    @property
    def name(self) -> str:
        return super().name + ("-tied" if self.tied else "")

    def iterate(self, cost: Contractions, point: Array) -> Iterator[list[Array]]:
        return self._tied(cost, point) if self.tied else self._separate(cost, point)

    def _separate(self, cost: Contractions, point: Array) -> Iterator[list[Array]]:
        factors, still = [point] * cost.order, 0
        while still < _STILL_SWEEPS:
            yield list(factors)
            pulls = []
            for mode, old in enumerate(factors):
                matrix = cost.contracted(factors[:mode] + factors[mode + 1 :])
                vectors, weights = leading_singular(matrix, cost.rank)
                factors[mode] = vectors[:, : cost.rank]
                pulls.append(_pull(old, vectors, weights))
            still = still + 1 if sum(pulls) <= max(self.tol / 10, 1e-14) else 0

    def _tied(self, cost: Contractions, point: Array) -> Iterator[list[Array]]:
        while True:
            yield [point]
            point = leading_singular(cost.contracted(point), cost.rank)[0][:, : cost.rank]

    def point_of(self, cost: Any, state: list[Array]) -> Array:
        """The factor that does best when used in all modes."""
        factors = list({id(factor): factor for factor in state}.values())
        if len(factors) == 1:
            return factors[0]
        # The newest usually wins, and then the driver finds its gradient at hand.
        values = [*map(cost.value, factors[:-1]), cost.expand(factors[-1], 1).value]
        return factors[values.index(min(values))]

    def details_of(self, cost: Contractions, state: list[Array]) -> dict[str, float]:
        if self.tied:
            return {}
        core = state[0].conj().T @ cost.contracted(state[1:])
        overlap = float(np.linalg.norm(core))
        defect = max(_symmetric_part(core, state, mode) for mode in range(cost.order - 1))
        return {"asymmetry": defect / (overlap or 1), "unstructured_overlap": overlap}

    def require_applies(self, cost: Any) -> None:
        super().require_applies(cost)
        if not self.tied:
            what = f"HOOI, whose core has {cost.rank}^{cost.order} entries,"
            cost.require_contractions(what, "use the solver newton or jacobi")


def _pull(factor: Array, vectors: Array, weights: Array) -> float:
    """How far a factor was from spanning singular vectors, each weighed by its singular value."""
    image = vectors * (weights / (weights[0] or 1)) @ (vectors.conj().T @ factor)
    return float(np.linalg.norm(image - factor @ (factor.conj().T @ image)))


def _symmetric_part(core: Array, factors: list[Array], mode: int) -> float:
    """The norm of the part of the approximation that is symmetric in this mode and the next."""
    # In a joint basis of the two factors, swapping their modes is a transposition.
    left, right = np.hsplit(np.linalg.qr(np.hstack(factors[mode : mode + 2]), mode="r"), 2)
    rank, square = len(core), 0.0
    slabs = np.moveaxis(core.reshape(rank**mode, rank, rank, -1), 3, 1)
    for part in np.array_split(slabs.reshape(-1, rank, rank), 1 + core.size // 2**18):
        joint = left @ part @ right.T
        square += float(np.linalg.norm(joint + joint.swapaxes(1, 2))) ** 2
    return float(square**0.5 / 2)
