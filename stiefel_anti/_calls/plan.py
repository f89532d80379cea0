"""From the arguments of `compare` to the list of its runs."""

import itertools
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

from stiefel_anti._calls.entry import Entry, SolverLike
from stiefel_anti._core.cost import DEFAULT_START, Cost, is_default_start, start_name
from stiefel_anti._core.input import Input
from stiefel_anti._support import remote
from stiefel_anti._support.checks import whole_number
from stiefel_anti._support.memory import TooLargeError
from stiefel_anti._tensors.tensor import as_input
from stiefel_anti._tensors.tucker_tensor import TuckerTensor
from stiefel_anti.solvers._driver.multistart import as_search
from stiefel_anti.solvers._driver.names import NAMES
from stiefel_anti.solvers._driver.solver import warn_direct

Planned: TypeAlias = tuple[remote.Cargo, Entry]
_Problem: TypeAlias = tuple[Any, int | None, str | None, Cost[Any] | None]


def plan(
    tensors: Any,
    rank: Any,
    spin: str | None,
    solvers: Any,
    start: Any,
    options: dict[str, Any],
) -> list[Planned]:
    """Every combination of input, rank, start and solver. A bad request is refused here."""
    named = _named(tensors)
    several = isinstance(start, list | tuple) and all(isinstance(name, str) for name in start)
    labelled = _labelled_solvers(NAMES if solvers is None else solvers)
    searches = {label: as_search(x).with_settings(**options) for label, x in labelled.items()}
    cargoes = {name: remote.Cargo(subject) for name, subject in named.items()}
    planned = []
    for name, wanted, own_spin, cost in _problems(named, rank, spin):
        for first, label in itertools.product(start if several else [start], labelled):
            local, settings = searches[label].solver, options
            shown = first if isinstance(first, str) else "given"
            if cost is not None:
                if solvers is None and not _applies(local, cost):
                    continue
                shown = start_name(cost, first) if isinstance(first, str) else shown
                if local.is_direct and (
                    searches[label].starts != 1 or not is_default_start(cost, first)
                ):
                    if solvers is not None:
                        warn_direct(local)
                    first = shown = DEFAULT_START
                    settings = options | {"starts": 1}
            sized = named[name] if cost is None or isinstance(named[name], TuckerTensor) else cost
            sizes = {key: getattr(sized, key, None) for key in ("n", "order")}
            heading = {"tensor": name, **sizes, "rank": wanted, "solver": label, "start": shown}
            planned.append(
                (cargoes[name], Entry(heading, own_spin, labelled[label], first, settings))
            )
    return planned


def _problems(named: dict[Any, Input | Cost[Any]], rank: Any, spin: str | None) -> list[_Problem]:
    """The name, rank, spin and cost of each. A rank that suits only others leaves no cost."""
    inputs = [subject for subject in named.values() if isinstance(subject, Input)]
    if (rank is None) == bool(inputs):
        raise TypeError(
            f"an input needs a rank and a cost takes none, got rank={rank!r}; for costs write "
            "compare(costs, solvers=[...])"
        )
    listed = rank if _is_collection(rank) else [rank]
    ranks = [whole_number(each, "rank") for each in listed] if inputs else []
    has_spin = any(subject.spins for subject in inputs)
    problems: list[_Problem] = []
    refusals = {wanted: list[ValueError]() for wanted in ranks}
    for name, subject in named.items():
        if isinstance(subject, Cost):
            problems.append((name, None, None, subject))
            continue
        own_spin = spin if subject.spins or not has_spin else None
        for wanted in ranks:
            cost: Cost[Any] | None = None
            try:
                cost = subject.cost(wanted, own_spin)
            except ValueError as error:
                refusals[wanted].append(error)
            problems.append((name, wanted, own_spin, cost))
    for errors in refusals.values():
        if len(errors) >= len(inputs):
            raise errors[0]
    return problems


def _applies(solver: Any, cost: Cost[Any]) -> bool:
    """A solver that would not fit in memory still applies, and its row says so."""
    try:
        solver.require_applies(cost)
    except (TypeError, ValueError) as error:
        return isinstance(error, TooLargeError)
    return True


def _is_collection(value: Any) -> bool:
    scalar = isinstance(value, str) or getattr(value, "ndim", None) == 0
    return isinstance(value, Iterable) and not scalar


def _named(tensors: Any) -> dict[Any, Input | Cost[Any]]:
    if isinstance(tensors, Mapping) and not hasattr(tensors, "shape"):  # a DOK array is a dict
        named = {n if isinstance(n, int) else str(n): tensor for n, tensor in tensors.items()}
    elif hasattr(tensors, "shape") or isinstance(tensors, Input) or not _is_collection(tensors):
        named = {0: tensors}
    else:
        items = list(tensors)
        nested_lists = bool(items) and isinstance(items[0], list | tuple)
        named = {0: items} if nested_lists else dict(enumerate(items))
    if not named:
        raise ValueError("there are no tensors to compare on; pass at least one")
    return {name: x if isinstance(x, Cost) else as_input(x) for name, x in named.items()}


def _labelled_solvers(solvers: Any) -> dict[str, SolverLike]:
    if isinstance(solvers, Mapping):
        pairs = [(str(label), solver) for label, solver in solvers.items()]
    else:
        listed = list(solvers) if _is_collection(solvers) else [solvers]
        pairs = [(s if isinstance(s, str) else as_search(s).name, s) for s in listed]
    labelled, seen = {}, Counter[str]()
    for label, solver in pairs:
        seen[label] += 1
        labelled[label if seen[label] == 1 else f"{label} ({seen[label]})"] = solver
    return labelled
