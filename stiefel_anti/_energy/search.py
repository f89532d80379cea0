"""The one-call interface to the lowest states."""

from collections.abc import Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np
from pymanopt.optimizers.optimizer import Optimizer

from stiefel_anti._core.run import Run
from stiefel_anti._energy.ansatz import Ansatz, checked_ansatz
from stiefel_anti._energy.arguments import real
from stiefel_anti._energy.evaluation import Evaluation, Orbitals
from stiefel_anti._energy.growth import Growth
from stiefel_anti._energy.hamiltonian import Hamiltonian, terms_of
from stiefel_anti._energy.molecules import in_own_basis
from stiefel_anti._energy.result import EnergyResult
from stiefel_anti._energy.schedule import Schedule
from stiefel_anti._energy.starts import in_orbitals
from stiefel_anti._kernels.threads import own_threads
from stiefel_anti._support.checks import non_negative, orthonormal_columns
from stiefel_anti._support.typing import Seed
from stiefel_anti.solvers import StoppingRule
from stiefel_anti.solvers._driver.multistart import as_search
from stiefel_anti.solvers._driver.solver import Callback
from stiefel_anti.solvers._driver.stopping import by_optimum

# The error of an energy is of second order in the gradient.
_TOL = 1e-7
# With an accuracy, the last rank is solved no further than leaves about a hundredth of that.
_LOOSEST_TOL = 3e-5
# An active space has many local minima.
_MOLECULE_RULE = StoppingRule(confirmations=2, fewest_starts=8, largest_budget=16, stretch=2)


def ground_state(
    hamiltonian: Hamiltonian,
    particles: int | tuple[int, int] | None = None,
    rank: int | None = None,
    *,
    accuracy: float | None = None,
    states: int = 1,
    ncas: int | None = None,
    nelecas: int | tuple[int, int] | None = None,
    total_spin: float | None = None,
    solver: str | Optimizer = "auto",
    start: Any = None,
    starts: int | None = None,
    tol: float | None = None,
    max_iterations: int | None = None,
    max_time: float | None = None,
    seed: Seed = 0,
    callback: Callback | None = None,
    executor: Executor | None = None,
) -> EnergyResult:
    """Find the lowest antisymmetric states of a Hamiltonian, without ever holding their tensors.

    It minimises the energy over a factor and a core together. The rank grows from that of a single
    determinant, each time by the orbitals that promise most.

    Parameters
    ----------
    hamiltonian : Hamiltonian
    particles : int or (int, int), optional
        A number of fermions without spin, or the numbers of alpha and beta ones, which share the
        orbitals. A molecule knows its own.
    rank : int, optional
        The number of orbitals; beside `accuracy`, the largest that is allowed.
    accuracy : float, optional
        Grow until the estimated error of every energy is at most this. The status is
        "no-low-rank" if that takes a rank which is not allowed, or is too large to compute with,
        and "full-rank" if it took all n orbitals.
    states : int
        How many of the lowest states to find. They share the orbitals, which minimise their mean.
    ncas, nelecas : int, optional
        Instead of `rank`: the active orbitals and electrons, as for PySCF's CASSCF. The other
        electrons fill orbitals in pairs. `nelecas` may be a pair (alpha, beta).
    total_spin : float, optional
        Only states with this S, such as 0 for singlets. There must be 2 S more particles of one
        spin than of the other; a molecule's own electrons are divided that way.
    solver : str or pymanopt optimizer
        For the last rank; "auto" runs Newton's method from several starts. The ranks before it
        only make the start, by a few Newton steps each.
    start : EnergyResult, array_like or PySCF object, optional
        Orbitals to begin with, of which the first are taken if there are too many. With
        `Hamiltonian.from_pyscf` they may be a `mo_coeff`, or an object that holds one.
    starts : int, optional
        How many starts to run at the last rank. By default that is one with `accuracy`, and
        otherwise as many as seem needed. With 1 no other determinants are tried on the way
        either, so the search keeps to your start's valley.
    tol, max_iterations, max_time, seed, callback, executor : optional
        As for `approximate`, but `tol` is 1e-7 by default, or as loose as `accuracy` allows.
        `max_iterations` holds for each rank and `max_time` for all. A callback sees every rank,
        with the energy as `cost`.

    Returns
    -------
    EnergyResult
        If the time is up or the callback stops the search, its rank may be lower than asked for.

    Raises
    ------
    TooLargeError
        At once if the core cannot fit in memory, with the rank that would.
    Interrupted
        On Ctrl-C; its `result` is the best state so far.

    Examples
    --------
    >>> x = np.linspace(-7, 7, 50)
    >>> H = sa.Hamiltonian.on_grid(x, lambda x: x**2 / 2, lambda distance: 0.1 * distance**2)
    >>> result = sa.ground_state(H, particles=3, accuracy=1e-8)
    >>> round(result.energy, 6), round(0.5 + 4 * 1.6**0.5, 6)
    (5.559644, 5.559644)
    """
    if (ncas is None) != (nelecas is None):
        raise TypeError(f"pass ncas and nelecas together, got ncas={ncas} and nelecas={nelecas}")
    if (ncas is None) == (rank is None and accuracy is None):
        raise TypeError("pass a rank, an accuracy or both; or else ncas and nelecas")
    if accuracy is not None and not non_negative(accuracy, "accuracy"):
        raise ValueError("accuracy must be above 0; for the exact state pass rank=hamiltonian.n")
    terms, search = terms_of(hamiltonian), as_search(solver)
    search = search.with_settings(
        starts=starts,
        seed=seed,
        executor=executor,
        tol=tol,
        max_iterations=max_iterations,
        max_time=max_time,
        callback=callback,
    )
    if search.stop is None and search.starts is None:
        rule = _enough if ncas is None and terms.electrons is None else _MOLECULE_RULE
        search.stop = rule if accuracy is None else _one_is_enough
    with own_threads():
        target = checked_ansatz(
            terms,
            particles,
            rank if ncas is None else ncas,
            nelecas=nelecas,
            states=states,
            total_spin=total_spin,
            is_limit=accuracy is not None,
        )
        if tol is None and isinstance(solver, str):
            needed = min(10 * (accuracy or 0) / target.gap, _LOOSEST_TOL)
            search = search.with_settings(tol=max(search.solver.tol, _TOL, needed))
        growth = Growth(target, Schedule(accuracy, persists=rank is not None), search)
        return growth.result(None if start is None else _given(target, start))


def _one_is_enough(stage: Any, runs: Sequence[Run]) -> bool:
    """Another start at a rank that is accurate enough could gain no more than that accuracy."""
    return True


def _enough(stage: Any, runs: Sequence[Run]) -> bool:
    """A growth has few local minima: one start from each origin, and three more to confirm."""
    fewest = 1 + max(len(stage.origins), 1)
    return len(runs) >= fewest + (0 if len(by_optimum(runs)[0]) > 1 else 3)


def _given(target: Ansatz, start: Any) -> Evaluation:
    """The lowest states in a user's orbitals."""
    if isinstance(start, str):
        raise TypeError(
            f"start must be an earlier result or orbitals, not a name such as {start!r}"
        )
    is_result = isinstance(start, EnergyResult)
    orbitals = start.factor if is_result else in_own_basis(start, target.terms.basis)
    fewest = target.ncore + target.rank if target.ncore else target.smallest().rank
    if orbitals.ndim != 2 or len(orbitals) != target.n or orbitals.shape[1] < fewest:
        raise ValueError(
            f"the start has orbitals of shape {orbitals.shape}; pass {target.n} rows, and "
            f"{fewest} columns or more"
        )
    if target.terms.one_body.dtype.kind != "c" and np.iscomplexobj(orbitals):
        orbitals = real(orbitals, "the start", "but a real Hamiltonian has real orbitals")
    ansatz = target.at_rank(min(target.rank, orbitals.shape[1] - target.ncore))
    ansatz.require_fits()
    shape, dtype = (ansatz.n, ansatz.ncore + ansatz.rank), ansatz.terms.one_body.dtype
    rows = orthonormal_columns(orbitals[:, : shape[1]], shape, dtype, "the start").T
    return in_orbitals(Orbitals(ansatz, rows), exact=True)
