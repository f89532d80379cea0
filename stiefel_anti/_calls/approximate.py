"""The one-call interface."""

import bisect
import dataclasses
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor
from typing import Any, TypedDict, Unpack

from numpy.typing import ArrayLike
from pymanopt.optimizers.optimizer import Optimizer

from stiefel_anti._calls.certify import certified
from stiefel_anti._core.approximation import Approximation
from stiefel_anti._core.cost import Cost
from stiefel_anti._core.history import Effort, Status
from stiefel_anti._core.input import Input
from stiefel_anti._core.result import Result
from stiefel_anti._core.run import Interrupted
from stiefel_anti._core.table import Table
from stiefel_anti._support.checks import non_negative, whole_number
from stiefel_anti._support.typing import Rank, Seed
from stiefel_anti._tensors.tensor import as_input
from stiefel_anti.solvers._driver.multistart import accepts_shortcuts, as_search
from stiefel_anti.solvers._driver.solver import Callback, finished


class SearchOptions(TypedDict, total=False):
    """The keywords that every search takes."""

    solver: str | Optimizer
    starts: int | None
    tol: float | None
    max_iterations: int | None
    max_time: float | None
    seed: Seed
    callback: Callback | None
    executor: Executor | None


class Options(SearchOptions, total=False):
    """The keywords of `approximate` that say how to search, for the calls that pass them on."""

    start: str | ArrayLike
    certify: bool


def approximate(
    tensor: Input | ArrayLike | Cost[Any],
    rank: Rank | None = None,
    *,
    max_error: float | None = None,
    spin: str | None = None,
    solver: str | Optimizer = "auto",
    start: str | ArrayLike = "hosvd",
    starts: int | None = None,
    tol: float | None = None,
    max_iterations: int | None = None,
    max_time: float | None = None,
    seed: Seed = 0,
    callback: Callback | None = None,
    executor: Executor | None = None,
    certify: bool = False,
) -> Result[Any, Any]:
    """Find the best antisymmetric approximation of a given multilinear rank.

    Parameters
    ----------
    tensor : AntisymmetricTensor, TuckerTensor, array_like, wave function, or Cost
        Real input is searched over real factors, complex input over complex factors. A `Cost` is
        minimised as it is, without a rank.
    rank : int, optional
        From the order d to the size n. For a wave function, the number of orbitals.
    max_error : float, optional
        Instead of `rank`: use the smallest attainable rank found to meet this relative error.
    spin : str, optional
        For a wave function; see `fermions.best_orbitals`.
    solver : str or pymanopt optimizer
        "auto" runs Newton's method from as many starts as the problem seems to need. Each class in
        `solvers` also has a name, such as "jacobi" or "trust-regions".
    start : str or array_like of shape (n, rank)
        The first start: "hosvd", "greedy", "blocks", "eigenvector", "identity", "random", or
        independent columns. After "random", all further starts are uniformly random too.
    starts : int, optional
        How many starts to run; by default one, unless the solver is "auto".
    tol, max_iterations, max_time, callback : optional
        Replace those of the solver; see `solvers.Solver`. `max_time` covers all starts of a rank.
    seed : int or numpy.random.Generator
        For the further starts, and for solvers that draw. The same seed gives the same result.
    executor : concurrent.futures.Executor, optional
        Runs the starts side by side.
    certify : bool
        Unless a cheap bound proves the result best, solve a semidefinite relaxation, which nearly
        always does; see `result.certificate` and `verify`. It shares `max_time` with the search,
        and its steps go to the callback too, with the `gap` that is left as a further attribute.
        If it reveals a better optimum, the solver "auto" returns that one.

    Returns
    -------
    Result
        The factor, the core and the error, with the status and the certificates. A `Cost` makes its
        own kind of result, which is at least an `interfaces.Run`.

    Raises
    ------
    Interrupted
        On Ctrl-C; its `result` is the best point so far.

    Examples
    --------
    >>> A = sa.gallery.function_tensor(n=20, order=3)
    >>> result = sa.approximate(A, rank=7)
    >>> result.factor.shape, round(result.relative_error, 6)
    ((20, 7), 0.003609)
    >>> sa.approximate(A, max_error=1e-3).rank
    9

    References
    ----------
    E. Begović Kovač and D. Kressner, Structure-preserving low multilinear rank approximation of
    antisymmetric tensors, SIAM J. Matrix Anal. Appl. 38 (2017), 967-983.
    """
    search = as_search(solver).with_settings(
        starts=starts,
        seed=seed,
        executor=executor,
        tol=tol,
        max_iterations=max_iterations,
        max_time=max_time,
        callback=callback,
    )

    def solve(cost: Cost[Any]) -> Result[Any, Any]:
        return finished(cost, lambda: search.search(cost, start))

    def prove(cost: Cost[Any]) -> Result[Any, Any]:
        return certified(cost, solve(cost), search) if certify else solve(cost)

    if isinstance(tensor, Cost):
        if any(setting is not None for setting in (rank, max_error, spin)):
            raise TypeError("a cost has its rank already; pass no rank, max_error or spin with it")
        return prove(tensor)
    if (rank is None) == (max_error is None):
        raise TypeError(
            f"pass either rank or max_error, got rank={rank!r} and max_error={max_error!r}"
        )
    source = as_input(tensor)
    if rank is not None:
        return prove(source.cost(rank, spin))
    if not isinstance(start, str):
        raise ValueError("a matrix as start fixes the rank; with max_error pass a start by name")
    result = _smallest(source, spin, non_negative(max_error, "max_error"), solve)
    return certified(result.cost_on(source), result, search) if certify else result


def _smallest(
    source: Input, spin: str | None, target: float, solve: Callable[[Cost[Any]], Result[Any, Any]]
) -> Result[Any, Any]:
    """Bisect from the first rank that the bounds allow to the first where the start suffices."""

    def allowed(cost: Approximation[Any]) -> bool:
        return all(found.bound <= target for found in cost.bounds(free=True))

    ranks = source.ranks(spin)
    low = _first(ranks, 0, lambda rank: allowed(source.cost(rank, spin)))
    high = _first(ranks, low, lambda rank: _start_error(source.cost(rank, spin)) <= target)
    if not allowed(source.cost(ranks[low], spin)):  # a list's ranks end where memory does
        high = low - 1
    found = None
    while low <= high:
        middle = (low + high) // 2
        try:
            result = solve(source.cost(ranks[middle], spin))
        except Interrupted:
            if found is None:
                raise
            raise Interrupted(dataclasses.replace(found, status=Status.INTERRUPTED)) from None
        if result.relative_error <= target:
            found, high = result, middle - 1
        else:
            low = middle + 1
        if result.status is Status.STOPPED:
            return dataclasses.replace(found or result, status=Status.STOPPED)
    return found or solve(source.cost(source.cost(ranks[0], spin).n, spin))


def _first(ranks: Sequence[int], low: int, suffices: Callable[[int], bool]) -> int:
    """Where `suffices` turns true, or the last place. High ranks are dear, so they come last."""
    high, last, stride = low, len(ranks) - 1, 2
    while high < last and not suffices(ranks[high]):
        low, high, stride = high + 1, min(high + stride, last), 2 * stride
    return bisect.bisect(ranks, False, low, high, key=suffices)


def _start_error(cost: Approximation[Any]) -> float:
    return float(cost.value(cost.start()) ** 0.5)


def error_by_rank(
    tensor: Input | ArrayLike,
    ranks: Iterable[int] | None = None,
    *,
    spin: str | None = None,
    **options: Unpack[Options],
) -> Table:
    """Tabulate the error of a tensor or a wave function against the rank.

    With the default solver, a rank that does worse than the one before starts again from that
    one's factor.

    Parameters
    ----------
    tensor : AntisymmetricTensor, array_like or wave function
    ranks : iterable of int, optional
        By default all attainable ones.
    spin : str, optional
        For a wave function; see `fermions.best_orbitals`.
    **options
        As for `approximate`.

    Returns
    -------
    Table
        The columns are rank, error, relative_error, kept (the share of the squared norm),
        hosvd_relative_error (that of natural orbitals), relative_lower_bound, proved_best, status
        and time. With `certify`, proved_over says whether a proof holds over "real" factors only,
        or over "complex" ones too.

    Examples
    --------
    >>> table = sa.error_by_rank(sa.gallery.form("ghz"))
    >>> [(row["rank"], round(row["kept"], 6)) for row in table]
    [(3, 0.5), (5, 0.5), (6, 1.0)]
    """
    if unknown := options.keys() - Options.__annotations__.keys():
        raise TypeError(
            f"error_by_rank has no option {min(unknown)!r}; it takes ranks, spin, "
            f"{', '.join(Options.__annotations__)}"
        )
    source = as_input(tensor)
    wanted = source.ranks(spin) if ranks is None else {whole_number(r, "rank") for r in ranks}
    costs = {rank: source.cost(rank, spin) for rank in sorted(wanted)}  # refuses bad ranks now
    auto = accepts_shortcuts(as_search(options.get("solver", "auto")))
    table, previous = Table(), None
    try:
        for rank in list(costs):
            cost = costs.pop(rank)
            result = approximate(cost, **options)
            if auto and previous is not None and result.error > previous.error:
                again: Options = {"start": cost.lifted(previous.point), "starts": 1}
                better = approximate(cost, **options | again)
                result = Effort.of(result, better).charged_to(better)
            previous = result
            proved_over = result.certificate.field if result.is_proved_best else None
            table.append(
                {
                    "rank": rank,
                    "error": result.error,
                    "relative_error": result.relative_error,
                    "kept": result.overlap**2,
                    "hosvd_relative_error": _start_error(cost),
                    "relative_lower_bound": result.error_lower_bound / (result.norm or 1),
                    "proved_best": result.is_proved_best,
                    **({"proved_over": proved_over} if options.get("certify") else {}),
                    "status": result.status.value,
                    "time": result.time,
                }
            )
            if result.status is Status.STOPPED:
                break
    except KeyboardInterrupt:
        raise Interrupted(table) from None
    return table
