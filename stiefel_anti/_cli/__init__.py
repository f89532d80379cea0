"""The `stiefel-anti` command: its options. What they need loads only once they are parsed."""

import atexit
import gc
import inspect
import sys
from collections.abc import Callable
from pathlib import Path
from types import SimpleNamespace
from typing import Annotated, Any

import typer
from typer import Argument, Option

import stiefel_anti
from stiefel_anti.solvers._driver.names import NAMES

app = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)

_SOURCE_HELP = (
    "A file with a tensor (.npy, .npz, .mat, .mtx, .tns, .csv, .txt) or with determinants "
    "(TREXIO, QMCPACK, Dice, occupation strings), or a gallery name with optional "
    "parameters, as in function:n=40,order=3. Names: random, gaussian, planted, function, "
    "ground-state, of-rank, ghz, w, special-lagrangian, g2."
)
_HAMILTONIAN_HELP = (
    "An FCIDUMP file, a saved Hamiltonian (.npz), or a gallery name with optional parameters, as "
    "in hubbard:sites=4x2,repulsion=8. Names: atom, cosine-model, harmonic-model, hubbard."
)
_SOLVERS = ", ".join(NAMES)
_SMOOTH_SOLVERS_HELP = "One of auto, newton, trust-regions, conjugate-gradient, steepest-descent."
# Parsed as a float, so that the library, whose message is the better one, refuses 2.5.
_RANK = "--rank", "-r"
_RANK_HELP = "A whole number from the order to the size."

Source = Annotated[str, Argument(help=_SOURCE_HELP, metavar="SOURCE")]
Start = Annotated[
    str | None,
    Option(help="First start: hosvd (default), greedy, blocks, eigenvector, identity or random."),
]
Starts = Annotated[int | None, Option(help="Number of starts; by default 1, or as auto sees fit.")]
Tol = Annotated[
    float | None, Option(help="The tolerance on the gradient norm and the relative gain.")
]
MaxIterations = Annotated[int | None, Option(help="Iteration limit for each start.")]
MaxTime = Annotated[float | None, Option(help="Time limit in seconds for each search.")]
Seed = Annotated[int, Option(min=0, help="Seed of the further starts.")]
Solver = Annotated[str, Option("--solver", "-s", help=f"One of {_SOLVERS}.")]
Json = Annotated[bool, Option("--json", help="Print JSON instead of text.")]
Plot = Annotated[Path | None, Option(help="Save a figure (.png, .pdf, .svg).")]
TableOut = Annotated[Path | None, Option("--out", "-o", help="Save the table (.csv, .json).")]
ResultOut = Annotated[Path | None, Option("--out", "-o", help="Save the result (.npz, .mat).")]
Ncas = Annotated[
    int | None, Option(help="Instead of --rank: the orbitals of an active space with a core.")
]
Nelecas = Annotated[
    str | None, Option(help="With --ncas: the active electrons, as in 6, or 4,2 by spin.")
]
Complex = Annotated[bool, Option("--complex", help="Search complex factors for real input too.")]
Certify = Annotated[
    bool, Option("--certify", help="Try to prove the result best, by a semidefinite relaxation.")
]
TableSpin = Annotated[
    str | None,
    Option(
        help="For wave functions: restricted, unrestricted or general (default where it exists)."
    ),
]


def _reader_options(
    variable: Annotated[
        str | None, Option(help="Which array to take from a file with several.")
    ] = None,
    index_base: Annotated[
        int | None, Option(help="0 or 1, for a coordinate list; else inferred.")
    ] = None,
    size: Annotated[
        int | None, Option(help="The size n, for a coordinate list; else inferred.")
    ] = None,
    decimal: Annotated[
        str | None, Option(help="The decimal mark of a text file, if it is ambiguous.")
    ] = None,
    antisymmetrize: Annotated[
        bool, Option("--antisymmetrize", help="Take the antisymmetric part of the input.")
    ] = False,
    state: Annotated[int | None, Option(help="Which state of a list of determinants.")] = None,
    signs: Annotated[
        str | None, Option(help="blocked or interleaved: the order of a list's creation operators.")
    ] = None,
) -> None:
    """The keywords of `load`."""


def _command(name: str, reads: bool = True) -> Callable[[Callable[..., None]], Callable[..., int]]:
    """Make a command from a function that only declares its help and its options.

    The function of the same name in `commands` runs it. If it `reads`, it gets those options too.
    """

    def register(declared: Callable[..., None]) -> Callable[..., int]:
        reading = dict(inspect.signature(_reader_options).parameters) if reads else {}

        def run(**options: Any) -> int:
            from stiefel_anti._cli import terminal

            terminal.import_pymanopt_quickly()
            from stiefel_anti._cli import commands
            from stiefel_anti._kernels.clock import always_announce

            always_announce()
            options["reading"] = {key: options.pop(key) for key in reading}
            return int(getattr(commands, declared.__name__)(SimpleNamespace(**options)))

        parameters = [*inspect.signature(declared).parameters.values(), *reading.values()]
        vars(run)["__signature__"] = inspect.Signature(parameters)
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return app.command(name, help=declared.__doc__)(run)

    return register


def _print_version(wanted: bool) -> None:
    if wanted:
        print(stiefel_anti.__version__)
        raise typer.Exit


@app.callback(invoke_without_command=True)
def overview(
    context: typer.Context,
    version: Annotated[
        bool, Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Best low multilinear rank approximation of antisymmetric tensors.

    Exit status: 0 done, 1 not verified, 2 bad input, 3 not converged, 130 interrupted.
    """
    if context.invoked_subcommand is None:
        print(context.get_help())


@_command("approximate")
def approximate(
    source: Source,
    rank: Annotated[float | None, Option(*_RANK, metavar="R", help=_RANK_HELP)] = None,
    max_error: Annotated[
        float | None, Option(help="Instead of --rank: the relative error to meet.")
    ] = None,
    ncas: Ncas = None,
    nelecas: Nelecas = None,
    orbsym: Annotated[
        str | None, Option(help="With --ncas: each orbital's irrep, with commas, to stay within.")
    ] = None,
    solver: Solver = "auto",
    start: Start = None,
    starts: Starts = None,
    tol: Tol = None,
    max_iterations: MaxIterations = None,
    max_time: MaxTime = None,
    seed: Seed = 0,
    certify: Certify = False,
    complex_factors: Complex = False,
    spin: Annotated[
        str | None,
        Option(help="For a wave function: restricted (default), unrestricted or general."),
    ] = None,
    as_json: Json = False,
    out: ResultOut = None,
    plot: Plot = None,
) -> None:
    """Find the best approximation at a rank or within an error, or the best active space."""


@_command("sum")
def short_sum(
    source: Source,
    terms: Annotated[
        float | None, Option("--terms", "-k", metavar="K", help="The most terms to use.")
    ] = None,
    max_error: Annotated[
        float | None, Option(help="Instead of --terms: the relative error to meet.")
    ] = None,
    ridge: Annotated[
        float | None, Option(help="The strength of the penalty on terms that cancel; 0 is none.")
    ] = None,
    solver: Annotated[str, Option("--solver", "-s", help=_SMOOTH_SOLVERS_HELP)] = "auto",
    start: Annotated[
        str | None, Option(help="greedy (default), random, or a saved sum (.npz) to go on from.")
    ] = None,
    starts: Annotated[int | None, Option(help="How many new terms to refine at each step.")] = None,
    tol: Tol = None,
    max_iterations: MaxIterations = None,
    max_time: MaxTime = None,
    seed: Seed = 0,
    complex_factors: Complex = False,
    as_json: Json = False,
    out: ResultOut = None,
    plot: Plot = None,
) -> None:
    """Approximate by a short sum of determinants, each in orbitals of its own."""


@_command("ground-state", reads=False)
def ground_state(
    source: Annotated[str, Argument(help=_HAMILTONIAN_HELP, metavar="HAMILTONIAN")],
    particles: Annotated[
        str | None,
        Option("--particles", "-p", help="As in 3, or 2,2 by spin; a molecule knows its own."),
    ] = None,
    rank: Annotated[
        float | None,
        Option(*_RANK, metavar="R", help="The number of orbitals; beside --accuracy, the most."),
    ] = None,
    accuracy: Annotated[
        float | None, Option(help="Grow the rank until the estimated error of the energy is this.")
    ] = None,
    states: Annotated[int, Option(help="How many of the lowest states to find.")] = 1,
    ncas: Ncas = None,
    nelecas: Nelecas = None,
    total_spin: Annotated[
        float | None, Option(help="Only states with this S; 0 is a singlet.")
    ] = None,
    solver: Annotated[str, Option("--solver", "-s", help=_SMOOTH_SOLVERS_HELP)] = "auto",
    start: Annotated[Path | None, Option(help="A saved result (.npz) to go on from.")] = None,
    starts: Starts = None,
    tol: Tol = None,
    max_iterations: MaxIterations = None,
    max_time: MaxTime = None,
    seed: Seed = 0,
    as_json: Json = False,
    out: ResultOut = None,
    plot: Plot = None,
) -> None:
    """Find the lowest states of a Hamiltonian, in compressed form."""


@_command("compare")
def compare(
    sources: Annotated[list[str], Argument(help=_SOURCE_HELP, metavar="SOURCE...")],
    rank: Annotated[list[float], Option(*_RANK, metavar="R", help=f"{_RANK_HELP} May repeat.")],
    solvers: Annotated[
        list[str] | None,
        Option("--solvers", "--solver", "-s", help=f"With commas; by default all of {_SOLVERS}."),
    ] = None,
    start: Start = None,
    starts: Starts = None,
    tol: Tol = None,
    max_iterations: MaxIterations = None,
    max_time: MaxTime = None,
    seed: Seed = 0,
    complex_factors: Complex = False,
    spin: TableSpin = None,
    checkpoint: Annotated[
        Path | None, Option(help="Keep finished rows in this file, and resume from it.")
    ] = None,
    as_json: Json = False,
    out: TableOut = None,
    plot: Plot = None,
) -> None:
    """Run several solvers and tabulate their errors and times."""


@_command("ranks")
def ranks(
    source: Source,
    max_rank: Annotated[int | None, Option(help="The last rank; by default the size.")] = None,
    solver: Solver = "auto",
    starts: Starts = None,
    tol: Tol = None,
    max_iterations: MaxIterations = None,
    max_time: MaxTime = None,
    seed: Seed = 0,
    certify: Certify = False,
    complex_factors: Complex = False,
    spin: TableSpin = None,
    as_json: Json = False,
    out: TableOut = None,
    plot: Plot = None,
) -> None:
    """Tabulate the error against the rank."""


@_command("info")
def info(
    source: Source,
    as_json: Json = False,
    out: Annotated[
        Path | None, Option("--out", "-o", help="Save what was read; the suffix sets the format.")
    ] = None,
    plot: Plot = None,
) -> None:
    """Describe a tensor, a wave function, a Hamiltonian or a saved result."""


@_command("verify")
def verify(
    result: Annotated[Path, Argument(help="A saved result (.npz).", metavar="RESULT")],
    source: Source,
    as_json: Json = False,
) -> None:
    """Check that a saved result is proved best for its input. If not, the exit status is 1."""


def main(arguments: list[str] | None = None) -> None:
    """Run the command. Whatever is wrong with the input becomes one line and exit status 2."""
    # Collecting numba's many objects on the way out would take a quarter of a small run.
    atexit.register(gc.freeze)
    try:
        status = app(arguments, prog_name="stiefel-anti", standalone_mode=False)
    except (KeyboardInterrupt, typer.Abort):
        status = 130
    except Exception as error:
        if hasattr(error, "format_message"):  # typer's own complaints
            message = error.format_message()
        elif isinstance(error, ValueError | TypeError | OSError | MemoryError):
            message = str(error) or type(error).__name__
        else:
            raise
        print("error:", *message.split(), file=sys.stderr)
        status = 2
    sys.exit(status)
