"""The dense libraries, each in several configurations, from its native input to its factors.

Beside its own HOSVD start, each gets the cheapest one there is: one Gram matrix, shared by all
modes. They stop at a change of 1e-10 in the relative error, or at a gradient norm of 1e-6, both
looser than ours.
"""

import contextlib
import io
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

Solve = Callable[..., list[Any]]
OWN_START = "own start"
_PYTTB_OPTIONS = {"stoptol": 1e-10, "maxiters": 5000, "printitn": 0}


def configurations(dense: Any, rank: int) -> dict[tuple[str, str], Solve]:
    """By library and configuration, a function that returns one factor per mode.

    Those that share a start also take another one, as `start`.
    """
    import pyttb
    from pymanopt.optimizers import ConjugateGradient, TrustRegions

    def shared(solve: Solve, start: Any = None, **options: Any) -> list[Any]:
        return solve([_hosvd(dense, rank) if start is None else start] * dense.ndim, **options)

    tensorly, native = partial(_tensorly, dense, rank), partial(_pyttb, pyttb.tensor(dense), rank)
    pymanopt = partial(_pymanopt, dense, rank)
    return {
        ("tensorly", "shared start"): partial(shared, tensorly),
        ("tensorly", OWN_START): tensorly,
        ("pyttb", "shared start"): partial(shared, native),
        ("pyttb", OWN_START): native,
        ("pymanopt", "conjugate gradients"): partial(shared, partial(pymanopt, ConjugateGradient)),
        ("pymanopt", "trust regions"): partial(shared, partial(pymanopt, TrustRegions)),
    }


def rank_one_configurations(dense: Any) -> dict[tuple[str, str], Solve]:
    """The same for rank one. Equal vectors would give zero, so they start from the d leading."""
    import pyttb
    from tensorly.decomposition import parafac

    def tensorly_cp(start: list[Any]) -> list[Any]:
        return list(parafac(dense, 1, init=(np.ones(1), start), tol=1e-10, n_iter_max=5000)[1])

    def pyttb_cp(start: list[Any]) -> list[Any]:
        model = pyttb.cp_als(native, 1, init=pyttb.ktensor(start), **_PYTTB_OPTIONS)[0]
        return list(model.factor_matrices)

    def from_hosvd(solve: Solve) -> list[Any]:
        return solve([vector[:, None].copy() for vector in _hosvd(dense, dense.ndim).T])

    native = pyttb.tensor(dense)
    return {
        ("tensorly", "parafac"): partial(from_hosvd, tensorly_cp),
        ("tensorly", "tucker"): partial(from_hosvd, partial(_tensorly, dense, 1)),
        ("pyttb", "cp_als"): partial(from_hosvd, pyttb_cp),
        ("pyttb", "tucker_als"): partial(from_hosvd, partial(_pyttb, native, 1)),
    }


def relative_error(dense: Any, factors: list[Any]) -> float:
    """The one evaluator of the benchmark: project every mode, and subtract."""
    projected = dense
    for factor in factors:
        basis = np.linalg.qr(factor)[0]
        projected = np.tensordot(projected, basis @ basis.T, axes=(0, 0))
    return float(np.linalg.norm(dense - projected) / np.linalg.norm(dense))


def _hosvd(dense: Any, rank: int) -> Any:
    unfolding = dense.reshape(len(dense), -1)
    return np.linalg.eigh(unfolding @ unfolding.T)[1][:, : -rank - 1 : -1].copy()


def _tensorly(dense: Any, rank: int, start: list[Any] | None = None) -> list[Any]:
    from tensorly.decomposition import tucker

    ranks = [rank] * dense.ndim
    init = (np.zeros(ranks), start) if start else "svd"  # the core of a start is not read
    return list(tucker(dense, ranks, init=init, tol=1e-10, n_iter_max=5000)[1])


def _pyttb(tensor: Any, rank: int, start: list[Any] | None = None) -> list[Any]:
    import pyttb

    init = [*map(np.asfortranarray, start)] if start else "nvecs"
    with contextlib.redirect_stdout(io.StringIO()):  # its own start prints regardless
        return list(pyttb.tucker_als(tensor, rank, init=init, **_PYTTB_OPTIONS)[0].factor_matrices)


def _pymanopt(
    dense: Any, rank: int, optimizer: Any, start: list[Any], max_time: float = 1000
) -> list[Any]:
    import autograd.numpy as anp
    import pymanopt

    manifold = pymanopt.manifolds.Grassmann(len(dense), rank)
    square = np.vdot(dense, dense)

    def cost(factor: Any) -> Any:
        core = dense
        for _ in range(dense.ndim):
            core = anp.tensordot(core, factor, axes=(0, 0))
        return 1 - anp.sum(core**2) / square

    problem = pymanopt.Problem(manifold, pymanopt.function.autograd(manifold)(cost))
    solver = optimizer(verbosity=0, min_gradient_norm=1e-6, max_iterations=5000, max_time=max_time)
    return [solver.run(problem, initial_point=start[0]).point] * int(dense.ndim)
