"""Figures fit for a paper. Each function draws on `ax`, or on new axes, and returns them."""

import re
import zlib
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from stiefel_anti._core.history import History
from stiefel_anti._core.input import Input
from stiefel_anti._core.run import Run
from stiefel_anti._core.table import Row
from stiefel_anti._energy.result import EnergyResult
from stiefel_anti._support.checks import one_of
from stiefel_anti._support.typing import Array
from stiefel_anti._tensors.tensor import as_input

__all__ = [
    "convergence",
    "density",
    "energy_by_rank",
    "error_by_rank",
    "label",
    "performance_profile",
    "singular_values",
    "style",
]

# Colours from Okabe and Ito's and Paul Tol's colour-blind-safe palettes.
_STYLES = {
    "auto": ("#000000", "*"),
    "newton": ("#CC79A7", "D"),
    "hosvd": ("#777777", "x"),
    "jacobi": ("#0072B2", "o"),
    "hooi": ("#D55E00", "s"),
    "hooi-tied": ("#882255", "p"),
    "hopm": ("#332288", "v"),
    "zhang-kollar": ("#E69F00", "P"),
    "trust-regions": ("#009E73", "^"),
    "conjugate-gradient": ("#56B4E9", "<"),
    "steepest-descent": ("#999933", ">"),
    "truncated-iteration": ("#AA4499", "h"),
}
_WORDS = {
    "auto": "default",
    "newton": "Newton",
    "hosvd": "HOSVD",
    "jacobi": "Jacobi",
    "hooi": "HOOI",
    "hooi-tied": "HOOI with tied factors",
    "hopm": "HOPM",
    "zhang-kollar": "Zhang-Kollar",
    "trust-regions": "trust regions",
    "conjugate-gradient": "conjugate gradients",
    "steepest-descent": "steepest descent",
    "truncated-iteration": "truncated iteration",
}
_SPARE_COLOURS = ("#117733", "#661100", "#44AA99", "#004488", "#997700")
_SPARE_MARKERS = "hXd8H12"
_DASHES = ("-", "--", ":", "-.")
_QUANTITIES = {
    "error": r"error $\|\mathcal{A} - \mathcal{B}\|$",
    "relative_error": r"relative error $\|\mathcal{A} - \mathcal{B}\|\,/\,\|\mathcal{A}\|$",
    "excess": "relative error above the best",
    "gradient_norm": "gradient norm",
    "cost": "cost",
}
_FLOOR = 1e-16
# Smaller values are rounding, so the axis ends here and a curve that goes on leaves the picture.
_RESOLVED = 1e-13

Runs: TypeAlias = Run | Row | Iterable[Run | Mapping[str, Any]] | Mapping[Any, Run | Row | History]
Tensor: TypeAlias = Input | ArrayLike


def style(solver: str) -> dict[str, Any]:
    """The colour and marker of a solver, as keywords for `ax.plot`, the same in every figure.

    Only the first word counts, so "jacobi, identity start" looks like "jacobi".

    Examples
    --------
    >>> sa.plots.style("jacobi")["marker"]
    'o'
    """
    word = re.split(r"[\s,]", solver)[0].removeprefix("pymanopt.")
    name = re.sub("(?<=[a-z])(?=[A-Z])", "-", word).lower()
    code = zlib.crc32(solver.split(",")[0].encode())
    spare = _SPARE_COLOURS[code % len(_SPARE_COLOURS)], _SPARE_MARKERS[code % len(_SPARE_MARKERS)]
    colour, marker = _STYLES.get(name, spare)
    return {"color": colour, "marker": marker, "markerfacecolor": "none", "markersize": 6}


def label(solver: str, start: str | None = None) -> str:
    """The name of a solver, and of its start, in words for a legend. Other names stay as they are.

    Examples
    --------
    >>> sa.plots.label("trust-regions", "hosvd")
    'trust regions, HOSVD start'
    """
    words = _WORDS.get(solver, solver)
    return words if start is None else f"{words}, {_WORDS.get(start, start)} start"


def convergence(
    runs: Runs,
    quantity: str = "relative_error",
    *,
    against: str = "iteration",
    ax: Axes | None = None,
) -> Axes:
    """Plot the histories of runs.

    Parameters
    ----------
    runs : Result, list of results, dict from label to result or history, or table from `compare`
    quantity : {"relative_error", "error", "excess", "gradient_norm", "cost"}
        "excess" is the relative error minus the smallest of all runs, which separates curves that
        end at the same optimum. Its axis and that of the gradient norm are logarithmic, so linear
        convergence is a straight line, and they end at 1e-13, below which there is only rounding.
        Where the cost is not the squared relative error, "excess" is that of the cost, and so is an
        error that does not exist.
    against : {"iteration", "time"}

    Examples
    --------
    >>> table = sa.compare(sa.gallery.random_tensor(8, 3), 5, ["newton", "jacobi"])
    >>> ax = sa.plots.convergence(table, "gradient_norm")
    >>> [line.get_label() for line in ax.lines]
    ['Newton', 'Jacobi']
    """
    one_of(quantity, "quantity", _QUANTITIES)
    timed = one_of(against, "axis", ["iteration", "time"]) == "time"
    curves, ax = _histories(runs), _axes(ax)
    own_cost = not all(np.allclose(h.cost, h.relative_error**2, 1e-9, 1e-28) for *_, h in curves)
    if "error" in quantity and any(np.isnan(history.error).any() for *_, history in curves):
        quantity = "cost"
    minimised = "cost" if own_cost else "relative_error"
    best = min(getattr(history, minimised).min() for _, _, history in curves)
    resolved = _resolved([history for *_, history in curves], quantity) if own_cost else _RESOLVED
    floor = resolved * _FLOOR / _RESOLVED
    looks = _distinct_styles(solver for solver, _, _ in curves)
    for index, ((_, name, history), look) in enumerate(zip(curves, looks, strict=True)):
        if quantity == "excess":
            values = np.maximum(getattr(history, minimised) - best, floor)
        else:
            values = getattr(history, quantity)
            values = values if quantity in ("error", "cost") else np.maximum(values, floor)
        if len(values) > 12:  # staggered, so that curves on top of each other all show
            look["markevery"] = (0.12 * index / len(curves), 0.12 * _winding(values, resolved))
        shrink = index / max(len(curves) - 1, 1)  # later curves leave earlier ones a rim
        look.update(linewidth=1.7 - 0.7 * shrink, markersize=6.5 - 2 * shrink)
        steps = history.time if timed else np.arange(len(values))
        ax.plot(steps, values, label=_text(name), **look)

    drawn = np.concatenate([np.asarray(line.get_ydata()) for line in ax.lines])
    if quantity in ("excess", "gradient_norm"):
        ax.set_yscale("log")
        ax.set_ylim(max(drawn.min() / 5, resolved), max(drawn.max(), 100 * resolved) * 5)
        if not timed:  # end where the last curve leaves the picture
            last = max(1, *(_last_resolved(line, resolved) for line in ax.lines))
            ax.set_xlim(-0.03 * last, 1.03 * last)
    elif drawn.min() >= 0 and drawn.max() > 5 * drawn[drawn > 0].min(initial=np.inf):
        ax.set_yscale("log")
    else:
        if (
            not own_cost and np.ptp(drawn) < 1e-5 * drawn.min()
        ):  # or the ticks would spell out rounding
            ax.set_ylim(drawn.min() * (1 - 1e-5), drawn.max() * (1 + 1e-5))
        ax.ticklabel_format(axis="y", useOffset=False, scilimits=(-3, 4), useMathText=True)
    if timed:
        ax.set_xscale("log")
    else:
        ax.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))
    title = "cost above the best" if own_cost and quantity == "excess" else _QUANTITIES[quantity]
    return _finished(ax, "time (s)" if timed else "iteration", title)


def singular_values(tensors: Tensor | Mapping[Any, Tensor], *, ax: Axes | None = None) -> Axes:
    """Plot the relative singular values of an input, or of a dict from label to input.

    For a wave function they are the roots of the occupations of its natural orbitals.

    Examples
    --------
    >>> ax = sa.plots.singular_values(sa.gallery.function_tensor(12, 3))
    >>> ax.get_yscale()
    'log'
    """
    ax = _axes(ax)
    named = tensors if isinstance(tensors, Mapping) else {"": tensors}
    for index, (name, tensor) in enumerate(named.items()):
        values = np.sqrt(as_input(tensor).natural_orbitals()[0])
        look = style(list(_STYLES)[(index + 3) % len(_STYLES)]) | {"markersize": 4}
        relative = np.maximum(values / (values[0] or 1), _FLOOR)
        ax.semilogy(np.arange(1, len(values) + 1), relative, label=_text(name), **look)
    ax.set_ylim(bottom=max(ax.get_ylim()[0], _RESOLVED))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    return _finished(ax, "index $k$", r"singular value $\sigma_k\,/\,\sigma_1$")


def performance_profile(table: Iterable[Mapping[str, Any]], *, ax: Axes | None = None) -> Axes:
    """Plot Dolan and Moré's profile of `time_to_best` in a table from `compare`.

    A curve gives the share of the problems on which a solver reached the best error within a
    factor of the fastest solver's time. Its right end is how often it got there at all.

    Examples
    --------
    >>> tensors = [sa.gallery.random_tensor(8, 3, seed=seed) for seed in range(3)]
    >>> ax = sa.plots.performance_profile(sa.compare(tensors, 3, ["newton", "hopm"]))
    >>> len(ax.lines)
    2

    References
    ----------
    E. D. Dolan and J. J. Moré, Benchmarking optimization software with performance profiles,
    Math. Program. 91 (2002), 201-213.
    """
    rows, ax = _rows_from(table, "compare", "reached_best"), _axes(ax)
    times: dict[str, dict[Any, float]] = defaultdict(dict)
    for row in rows:
        problem = row["tensor"], row["rank"], row["start"]
        # The clock stands still while another thread compiles, so a time can be 0.
        time = max(row["time_to_best"], 1e-6) if row["reached_best"] else np.inf
        times[row["solver"]][problem] = time
    # A solver that takes no start has its own, which is no contest if nobody else had it.
    entrants = Counter(problem for solved in times.values() for problem in solved)
    problems = {p for p, count in entrants.items() if count > 1} or set(entrants)
    times = {name: {p: t for p, t in times[name].items() if p in problems} for name in times}
    if not problems:
        raise ValueError("the table has no rows to plot")
    fastest = {p: min(solved.get(p, np.inf) for solved in times.values()) for p in problems}
    ratios = {
        solver: np.sort([time / fastest[p] for p, time in solved.items() if time < np.inf])
        for solver, solved in times.items()
    }
    end = 2 * max(found.max(initial=1) for found in ratios.values())
    looks = _distinct_styles(ratios)
    for index, (solver, found) in enumerate(ratios.items()):
        marks = end ** ((np.arange(7) + (index + 0.5) / len(ratios)) / 7)
        factors = np.unique([1, *found, *marks, end])
        shares = np.searchsorted(found, factors, side="right") / len(problems)
        look = looks[index] | {"markevery": np.searchsorted(factors, marks).tolist()}
        ax.step(factors, shares, where="post", label=_text(label(solver)), linewidth=1.3, **look)
    ax.set(xscale="log", xlim=(1, end), ylim=(-0.02, 1.02))
    ax.xaxis.set_major_formatter("{x:g}")
    return _finished(
        ax, "time, as a multiple of the fastest", "share of problems at the best error"
    )


def error_by_rank(table: Iterable[Mapping[str, Any]], *, ax: Axes | None = None) -> Axes:
    """Plot a table from `error_by_rank`: the errors found, the HOSVD's, and the lower bound.

    Examples
    --------
    >>> ax = sa.plots.error_by_rank(sa.error_by_rank(sa.gallery.function_tensor(10, 3), [3, 5, 6]))
    >>> [line.get_label() for line in ax.lines]
    ['HOSVD', 'best found', 'lower bound']
    """
    rows, ax = _rows_from(table, "error_by_rank", "relative_lower_bound"), _axes(ax)
    curves: dict[str, tuple[str, dict[str, Any]]] = {
        "hosvd_relative_error": ("HOSVD", style("hosvd") | {"linestyle": ":"}),
        "relative_error": ("best found", style("auto")),
        "relative_lower_bound": ("lower bound", {"color": "#0072B2", "linestyle": "--"}),
    }
    errors = [row["relative_error"] for row in rows if row["relative_error"] > 1e-14]
    logarithmic = bool(errors) and max(errors) > 10 * min(errors)
    for column, (name, look) in curves.items():
        values = np.maximum([row[column] for row in rows], _FLOOR)
        # Steps, since a rank that no tensor has is no better than the one below.
        ax.step([row["rank"] for row in rows], values, where="post", label=name, lw=1.3, **look)
    if logarithmic:  # an exact fit runs off the bottom
        ax.set(yscale="log", ylim=(min(errors) / 10, max(errors) * 3))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    return _finished(ax, "rank $r$", _QUANTITIES["relative_error"])


def density(result: EnergyResult, *, ax: Axes | None = None) -> Axes:
    """Plot the density of a ground state: a curve on a line, and a map in a plane.

    In three dimensions it is integrated over z. Without a grid there is a bar for each orbital.

    Examples
    --------
    >>> sa.plots.density(sa.ground_state(sa.gallery.harmonic_model(), 3, 3)).get_ylabel()
    'density'
    """
    values, axes, ax = _energy_result(result).density, result.axes, _axes(ax)
    if axes is None:
        ax.bar(np.arange(len(values)), values, color=_STYLES["jacobi"][0])
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        return _finished(ax, "orbital or site", "particles")
    if len(axes) == 1:
        ax.plot(axes[0], values, linewidth=1.5)
        ax.set(xlim=axes[0][[0, -1]], ylim=(0, 1.05 * max(values.max(), ax.dataLim.y1)))
        return _finished(ax, "$x$", "density")
    title = "density"
    if len(axes) == 3:
        values, title = (
            values.sum(axis=2) * (axes[2][1] - axes[2][0]),
            "density, integrated over $z$",
        )
    image = ax.pcolormesh(axes[0], axes[1], values.T, vmin=0, cmap="cividis", rasterized=True)
    ax.figure.colorbar(image, ax=ax, label=title)
    ax.set(xlabel="$x$", ylabel="$y$", aspect="equal")
    return ax


def energy_by_rank(
    result: EnergyResult, exact: float | None = None, *, ax: Axes | None = None
) -> Axes:
    """Plot the estimated error of the energy against the rank, and with `exact` the true one.

    With doubly filled orbitals there is no estimate, and the energy itself is shown.

    Examples
    --------
    >>> result = sa.ground_state(sa.gallery.atom(2), (1, 1), 6)
    >>> [line.get_label() for line in sa.plots.energy_by_rank(result, -2.2382578241).lines]
    ['true error', 'estimate']
    """
    rows, ax = _energy_result(result).by_rank, _axes(ax)
    ranks, energies, estimates = (np.array([row[name] for row in rows]) for name in rows.columns)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    if exact is None and result.ncore:
        ax.plot(ranks, energies, **style("jacobi"))
        ax.ticklabel_format(axis="y", useOffset=False)
        return _finished(ax, "rank $r$", "energy")
    if exact is not None:
        ax.semilogy(ranks, abs(energies - exact), label="true error", **style("jacobi"))
    ax.semilogy(ranks, estimates, "--", label="estimate", **style("hooi") | {"marker": "x"})
    return _finished(ax, "rank $r$", "energy above the exact one")


def _energy_result(result: EnergyResult) -> EnergyResult:
    if not isinstance(result, EnergyResult):
        raise TypeError(f"pass a result of ground_state, got a {type(result).__name__}")
    return result


def _distinct_styles(solvers: Iterable[str]) -> list[dict[str, Any]]:
    """Curves that share a colour get different dashes."""
    looks, used = [style(solver) for solver in solvers], Counter[str]()
    for look in looks:
        look["linestyle"] = _DASHES[used[look["color"]] % len(_DASHES)]
        used[look["color"]] += 1
    return looks


def _resolved(histories: list[History], quantity: str) -> float:
    """Below what a quantity is rounding, for a cost of any size and with any constant added."""
    slope = max(float(history.gradient_norm.max()) for history in histories) or 1.0
    offset = max(abs(float(history.cost.min())) for history in histories)
    return _RESOLVED * slope + (1e-15 * offset if quantity == "excess" else 0.0)


def _winding(values: Array, resolved: float) -> float:
    """How much longer a curve is for its oscillations; markers are spaced along that length."""
    heights = np.log(np.maximum(abs(values), resolved))
    return max(1.0, float(abs(np.diff(heights)).sum() / (np.ptp(heights) + 1)))


def _last_resolved(line: Line2D, resolved: float) -> float:
    steps, values = np.asarray(line.get_xydata()).T
    return float(min(steps[values >= resolved].max(initial=0) + 1, steps.max(initial=0)))


def _rows(table: Any) -> list[Any]:
    return list(table.to_dict("records") if hasattr(table, "to_dict") else table)


def _rows_from(table: Any, function: str, column: str) -> list[Any]:
    rows = _rows(table)
    if not all(column in row for row in rows):
        raise ValueError(f"the table has no column {column!r}; pass one from {function}")
    return rows


def _histories(runs: Any) -> list[tuple[str, str, History]]:
    """For each run that has a history: the solver, the label and the history."""
    curves: list[tuple[str, str, Any]]
    if isinstance(runs, Mapping) and not isinstance(runs, Row):
        curves = [
            (getattr(run, "solver", str(name)), str(name), getattr(run, "history", run))
            for name, run in runs.items()
        ]
    else:
        listed = [runs] if isinstance(runs, Run | Row) else _rows(runs)
        rows = [run for run in listed if isinstance(run, Mapping)]
        varying = [key for key in ("tensor", "rank", "start") if len({r[key] for r in rows}) > 1]
        curves = []
        for run in listed:
            solver = run.solver if isinstance(run, Run) else run["solver"]
            extras = {key: run[key] for key in varying if isinstance(run, Mapping)}
            words = [label(solver, extras.pop("start", None))]
            words += [f"{key} {value}" for key, value in extras.items()]
            curves.append((solver, ", ".join(words), getattr(run, "history", None)))
    curves = [curve for curve in curves if isinstance(curve[2], History)]
    if not curves:
        raise ValueError("there is no run with a history to plot; pass results or rows of compare")
    return curves


def _text(name: Any) -> str:
    """Keep a name literal: matplotlib reads $...$ as a formula and hides a leading underscore."""
    text = str(name).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def _axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=(5.5, 4), layout="constrained")[1]


def _finished(ax: Axes, xlabel: str, ylabel: str) -> Axes:
    ax.set(xlabel=xlabel, ylabel=ylabel)
    ax.grid(alpha=0.25)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize="small", framealpha=0.85, handlelength=3)
    return ax
