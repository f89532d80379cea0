"""What each command does. Outputs are checked before the work, and saved before printing."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, cast

import stiefel_anti as sa
from stiefel_anti import _files
from stiefel_anti._calls.certify import ProofIterate
from stiefel_anti._calls.verify import rechecked
from stiefel_anti._cli import figures, reports, sources, terminal
from stiefel_anti._core.input import Input
from stiefel_anti._core.run import Run
from stiefel_anti._sums.result import SumResult
from stiefel_anti.fermions._states.base import State

_NOT_VERIFIED, _NOT_CONVERGED, _INTERRUPTED = 1, 3, 130
_DONE = (sa.Status.CONVERGED, sa.Status.DIRECT, sa.Status.FULL_RANK)


def approximate(options: Any) -> int:
    if [options.rank, options.max_error, options.ncas].count(None) != 2:
        raise ValueError("give either --rank or --max-error, or --ncas for an active space")
    active_space = _active_space(options)
    _require_result_outputs(options)
    content, notes = _input(options.source, options)
    settings = _settings(options, "solver", "start", "spin", "max_error", "certify")

    def solve(show: Callable[[str], None]) -> Run:
        settings["callback"] = _iterate_shown(show)
        if active_space:
            return sa.fermions.best_active_space(cast(Any, content), **active_space, **settings)
        return sa.approximate(content, options.rank, **settings)

    return _report_result(solve, notes, options)


def _active_space(options: Any) -> dict[str, Any]:
    """The arguments of `best_active_space`, if one is asked for."""
    if options.ncas is None and options.nelecas is None and options.orbsym is None:
        return {}
    if options.ncas is None or options.nelecas is None or options.spin is not None:
        raise ValueError("an active space takes both --ncas and --nelecas, and no --spin")
    orbsym = None if options.orbsym is None else options.orbsym.replace(",", " ").split()
    if orbsym and all(label.isdecimal() for label in orbsym):
        orbsym = [int(label) for label in orbsym]
    return {"ncas": options.ncas, "nelecas": _counts("nelecas", options.nelecas), "orbsym": orbsym}


def _counts(option: str, text: str) -> int | tuple[int, ...]:
    """A number of particles, or one for each spin."""
    counts = text.replace(",", " ").split()
    if len(counts) not in (1, 2) or not all(count.isdecimal() for count in counts):
        raise ValueError(f"--{option} is {text!r}; write it as 6, or as 4,2")
    return int(counts[0]) if len(counts) == 1 else tuple(map(int, counts))


def short_sum(options: Any) -> int:
    if (options.terms is None) == (options.max_error is None):
        raise ValueError("give either --terms or --max-error")
    _require_result_outputs(options)
    content, notes = _input(options.source, options)
    settings = _settings(options, "solver", "start", "terms", "max_error", "ridge")
    if str(options.start).lower().endswith(".npz"):
        earlier = sa.load(options.start)
        if not isinstance(earlier, SumResult):
            raise ValueError(f"{options.start} is not a saved sum")
        settings["start"] = earlier.point
    is_tensor = isinstance(content, sa.AntisymmetricTensor | sa.TuckerTensor)
    if not (is_tensor or isinstance(content, State)):
        raise _wrong_kind(options.source, content, "an antisymmetric tensor or a wave function")
    find: Any = sa.wedge_sum if is_tensor else sa.fermions.determinant_sum

    def solve(show: Callable[[str], None]) -> Any:
        def shown(now: sa.Iterate) -> None:
            place = f"term {len(now.point) // (1 if is_tensor else 2)}, iteration {now.iteration}"
            show(f"{place}: relative error {now.relative_error:.8g}")

        return find(content, callback=shown, **settings)

    return _report_result(solve, notes, options)


def ground_state(options: Any) -> int:
    if (options.ncas is None) != (options.nelecas is None):
        raise ValueError("an active space takes both --ncas and --nelecas")
    if (options.ncas is None) == (options.rank is None and options.accuracy is None):
        raise ValueError("give --rank, --accuracy or both, or else --ncas for an active space")
    _require_result_outputs(options)
    settings = _settings(options, "solver", "rank", "accuracy", "states", "ncas", "total_spin")
    for name in ("particles", "nelecas"):
        if getattr(options, name) is not None:
            settings[name] = _counts(name, getattr(options, name))
    if options.start is not None:
        settings["start"] = sa.load(options.start)
        if not isinstance(settings["start"], sa.EnergyResult):
            raise ValueError(f"{options.start} is not a saved result of ground-state")
    hamiltonian, notes = sources.read(options.source, options)
    if not isinstance(hamiltonian, sa.Hamiltonian):
        raise _wrong_kind(options.source, hamiltonian, "a Hamiltonian")
    if options.particles is None and hamiltonian.electrons is None:
        raise ValueError("give --particles, as in 3 without spin or 2,2 with spin")

    def solve(show: Callable[[str], None]) -> Run:
        def shown(now: sa.Iterate) -> None:
            place = f"start {now.start + 1}, iteration {now.iteration}"
            show(f"{place}: energy {now.cost:.12g}, gradient {now.gradient_norm:.1e}")

        return sa.ground_state(hamiltonian, callback=shown, **settings)

    return _report_result(solve, notes, options)


def compare(options: Any) -> int:
    _require_table_outputs(options)
    files = [Path(x).expanduser().resolve() for x in (options.out, options.checkpoint) if x]
    if len(set(files)) < len(files):
        raise ValueError(f"the table would overwrite the checkpoint {options.out}; name two files")
    tensors, spin = _inputs(options.sources, options)
    names = [name.strip() for item in options.solvers or [] for name in item.split(",")]

    def solve(show: Callable[[str], None]) -> sa.Table:
        return sa.compare(
            tensors,
            options.rank,
            names or None,
            spin=spin,
            checkpoint=options.checkpoint,
            callback=lambda row: show(f"finished {row['solver']} on {row['tensor']}"),
            **_settings(options, "start"),
        )

    table, interrupted = _watched(solve)
    _report_table(table, options)
    solved = any(row["status"] != "failed" for row in table)
    if options.plot is not None and solved:
        if len(tensors) == len(options.rank) == 1:
            figures.save(options.plot, *figures.convergence(table, "excess", "time"))
        else:
            figures.save(options.plot, lambda p, ax: p.performance_profile(table, ax=ax))
    return _INTERRUPTED if interrupted else 0 if solved else _NOT_CONVERGED


def ranks(options: Any) -> int:
    _require_table_outputs(options)
    inputs, spin = _inputs([options.source], options)
    tensor = inputs[options.source]
    wanted = tensor.ranks(spin)
    if options.max_rank is not None:
        tensor.cost(options.max_rank, spin)  # refuses a rank out of range
        wanted = [rank for rank in wanted if rank <= options.max_rank]
    settings: dict[str, Any] = _settings(options, "solver", "certify") | {"spin": spin}
    table, interrupted = _watched(
        lambda show: sa.error_by_rank(tensor, wanted, callback=_iterate_shown(show), **settings)
    )
    _report_table(table, options)
    if options.plot is not None:
        figures.save(options.plot, lambda plots, ax: plots.error_by_rank(table, ax=ax))
    done = all(row["status"] in _DONE for row in table)
    return _INTERRUPTED if interrupted else 0 if done else _NOT_CONVERGED


def info(options: Any) -> int:
    reports.require_output(options.plot, figures.SUFFIXES)
    content, notes = sources.read(options.source, options)
    if options.plot is not None and not isinstance(content, Run | Input):
        raise ValueError(f"there is no figure of a {content.kind}; leave out --plot")
    _report(content, notes, options)
    return 0


def verify(options: Any) -> int:
    result = sa.load(options.result)
    if not isinstance(result, Run):
        raise ValueError(f"{options.result} is not a saved result; name the result, then its input")
    if isinstance(result, sa.EnergyResult):
        raise ValueError(f"{options.result} is a result of ground-state, which claims no proof")
    content, notes = _input(options.source, options)
    found = rechecked(result, content)
    if options.as_json:
        facts = {name: getattr(found, name) for name in ("method", "bound", "field", "gap", "note")}
        print(reports.as_json({"verified": found.is_tight, "certificate": facts, "notes": notes}))
    else:
        print(*(f"{options.source}: {note}" for note in notes), found, sep="\n")
    return 0 if found.is_tight else _NOT_VERIFIED


def _input(source: str, options: Any) -> tuple[Input, list[str]]:
    content, notes = sources.read(source, options)
    if not isinstance(content, Input):
        raise _wrong_kind(source, content, "a tensor or a wave function")
    return content.astype(complex) if vars(options).get("complex_factors") else content, notes


def _wrong_kind(source: str, content: Any, wanted: str) -> ValueError:
    found = "saved result" if isinstance(content, Run) else content.kind.replace("-", " ")
    command = "ground-state" if isinstance(content, sa.Hamiltonian) else "info"
    return ValueError(f"{source} is a {found}, and not {wanted}; try the command {command}")


def _inputs(names: list[str], options: Any) -> tuple[dict[str, Input], str | None]:
    """The inputs of a table and their spin, which is by default the most general one."""
    inputs = {}
    for source in names:
        inputs[source], notes = _input(source, options)
        for note in notes:
            terminal.note(f"{source}: {note}")
    choices = [content.spins for content in inputs.values() if content.spins]
    if options.spin is None and choices and all("general" in spins for spins in choices):
        terminal.note("ranks count spin orbitals; with --spin restricted they count spatial ones")
        return inputs, "general"
    return inputs, options.spin


def _settings(options: Any, *more: str) -> dict[str, Any]:
    names = ("starts", "tol", "max_iterations", "max_time", "seed", *more)
    return {name: getattr(options, name) for name in names if getattr(options, name) is not None}


def _watched(solve: Callable[[Callable[[str], None]], Any]) -> tuple[Any, bool]:
    """Run with a progress line; after Ctrl-C, go on with what there is."""
    try:
        with terminal.progress() as show:
            return solve(show), False
    except sa.Interrupted as interrupt:
        terminal.note("interrupted; reporting what was found so far")
        return interrupt.result, True


def _iterate_shown(show: Callable[[str], None]) -> Callable[[sa.Iterate], None]:
    def shown(now: sa.Iterate) -> None:
        error = f"relative error {now.relative_error:.8g}"
        if isinstance(now, ProofIterate):
            show(f"proving, step {now.iteration}: {error}, gap {now.gap:.1e}")
        else:
            place = f"start {now.start + 1}, iteration {now.iteration}"
            show(f"{place}: {error}, gradient {now.gradient_norm:.1e}")

    return shown


def _require_result_outputs(options: Any) -> None:
    if options.out is not None:
        _files.require_savable(options.out, Run)
    reports.require_output(options.plot, figures.SUFFIXES)


def _report_result(
    solve: Callable[[Callable[[str], None]], Run], notes: list[str], options: Any
) -> int:
    result, interrupted = _watched(solve)
    _report(result, notes, options)
    return _INTERRUPTED if interrupted else 0 if result.status in _DONE else _NOT_CONVERGED


def _report(content: Any, notes: list[str], options: Any) -> None:
    if options.out is not None:
        sa.save(options.out, content)
    if options.as_json:
        print(reports.as_json({"source": options.source, "notes": notes, **content.facts()}))
    else:
        print(*(f"{options.source}: {note}" for note in notes), reports.as_text(content), sep="\n")
    if options.plot is not None:
        figures.save(options.plot, *figures.panels(content))


def _require_table_outputs(options: Any) -> None:
    reports.require_output(options.out, reports.TABLE_SUFFIXES)
    reports.require_output(options.plot, figures.SUFFIXES)


def _report_table(table: sa.Table, options: Any) -> None:
    if options.out is not None:
        reports.save_table(options.out, table)
    print(reports.as_json(table) if options.as_json else table)
