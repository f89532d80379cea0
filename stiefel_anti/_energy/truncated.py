"""The truncated iteration: a step out of the format, and a rounding back into it."""

from collections.abc import Iterator
from typing import Any, Unpack

import numpy as np
from pymanopt.optimizers.optimizer import Optimizer

from stiefel_anti._core.cost import Cost
from stiefel_anti._core.result import Result
from stiefel_anti._energy.cost import EnergyCost, Point
from stiefel_anti._energy.expansion import EnergyExpansion
from stiefel_anti._energy.result import as_core
from stiefel_anti._support.typing import Array
from stiefel_anti.fermions import WaveFunction
from stiefel_anti.solvers._driver.multistart import as_search
from stiefel_anti.solvers._driver.solver import Settings, Solver

# A step that raises the energy is halved at most this often.
_HALVINGS = 20


class TruncatedIteration(Solver):
    """T <- round(T - t P (H T - E T)), for the lowest state of an `EnergyCost`.

    P is the preconditioner of Newton's method. It keeps the part of the residual that is tangent to
    the states of rank r, so the step leads to rank 2 r. The length t minimises the second-order
    model of the energy, and is halved while the rounded state is higher. Convergence is linear.

    Parameters
    ----------
    rounding : str or pymanopt optimizer
        The solver that approximates at rank r: "hosvd", "jacobi", or at rank d "hopm", for example.
    **settings
        See `Solver`.

    Examples
    --------
    >>> H, jacobi = sa.gallery.cosine_model(50, length=1), sa.solvers.TruncatedIteration("jacobi")
    >>> round(sa.ground_state(H, particles=3, rank=5, solver=jacobi).energy, 7)
    -44.8690194

    References
    ----------
    E. Begović Kovač and D. Kressner, Structure-preserving low multilinear rank approximation of
    antisymmetric tensors, SIAM J. Matrix Anal. Appl. 38 (2017), 967-983.
    """

    default_tol = 1e-6

    def __init__(self, rounding: str | Optimizer = "hosvd", **settings: Unpack[Settings]) -> None:
        super().__init__(**settings)
        self._rounding = as_search(rounding)

    def require_applies(self, cost: Cost[Any]) -> None:
        if not isinstance(cost, EnergyCost) or cost.states > 1 or cost.ncore:
            raise TypeError(
                f"the solver {self.name} does not work on {cost!r}; it takes the EnergyCost of one "
                "state without doubly filled orbitals, and newton works on every cost"
            )

    def iterate(self, cost: EnergyCost, point: Point) -> Iterator[Point]:
        model = cost.expand(point)
        yield point
        while (slope := model.scaled_gradient).any():
            curvature = slope @ model.scaled_hessian(slope)
            length = slope @ slope / curvature if curvature > 0 else 1 / np.linalg.norm(slope)
            step = model.tangent(model.scaled_to_plain(-length * slope))
            for halvings in range(_HALVINGS):
                trial = cost.expand(self._rounded(model, *(part / 2**halvings for part in step)))
                if model.gain(trial) > -model.noise:
                    break
            else:
                return
            model = trial
            yield model.point

    def _rounded(self, model: EnergyExpansion, moves: Array, change: Array) -> Point:
        """Add a tangent vector to the state, in the span of the factor and its moves, and round."""
        ansatz, (factor, core) = model.at.ansatz, model.point
        added = np.linalg.qr(np.hstack([factor, moves]))[0][:, ansatz.rank :]
        basis = np.hstack([factor, added])
        wide = ansatz.at_rank(basis.shape[1])
        wide.require_fits()
        space, shape = wide.determinants, ansatz.determinants.shape
        hops = basis.conj().T @ np.hstack([moves, 0 * added])
        total = space.padded((core + change).reshape(shape))
        total += space.moved_once(hops, space.padded(core.reshape(shape)))
        rounding = as_core(wide, total.ravel()).cost(ansatz.rank)
        found: Result[Any] = self._rounding.run(rounding.problem())
        values = found.core.matrix if isinstance(found.core, WaveFunction) else found.core.values
        return [basis @ found.factor, values.reshape(-1, 1) / np.linalg.norm(values)]
