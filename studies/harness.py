"""The command line of the studies, their workers, and the files that each one leaves."""

import argparse
import contextlib
import dataclasses
import importlib
import json
import multiprocessing
import os
import platform
import signal
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from importlib import metadata
from pathlib import Path
from typing import Any

from matplotlib import rc_context
from matplotlib.figure import Figure
from threadpoolctl import threadpool_info, threadpool_limits

import stiefel_anti as sa
from studies import figures

STUDIES = (
    "random_errors",
    "random_convergence",
    "function_convergence",
    "ground_state_convergence",
    "hopm_errors",
    "hopm_random",
    "hopm_function",
    "hopm_ground_state",
    "solver_profiles",
    "conjecture",
    "global_optimum",
    "smooth_proofs",
    "reliability",
    "bond_breaking",
    "active_spaces",
    "short_sums",
    "truncation",
)
# These time themselves, so they run alone, on all cores, and only when named.
BENCHMARKS = (
    "speed",
    "scale",
    "chemistry_speed",
    "proof_speed",
    "list_speed",
    "list_scale",
    "list_benzene",
    "sum_speed",
    "energy_speed",
    "atoms",
    "large_grids",
    "casscf",
)
_PACKAGES = (
    "stiefel-anti numpy scipy numba pymanopt autograd tensorly pyttb pyscf ffsim iDEA-latest"
)


@dataclasses.dataclass
class Study:
    """What a study's `run` receives."""

    name: str
    out: Path
    quick: bool = False
    seed: int = 0
    executor: Executor | None = None
    written: list[str] = dataclasses.field(default_factory=list)

    def seeds(self, full: int, quick: int) -> range:
        """One seed per random tensor; another `--seed` gives other tensors."""
        return range(10_000 * self.seed, 10_000 * self.seed + (quick if self.quick else full))

    def compare(self, *arguments: Any, **options: Any) -> sa.Table:
        """`sa.compare` on the workers, resuming where an interrupted campaign stopped."""
        options |= {"seed": self.seed, "executor": self.executor, "checkpoint": self.checkpoint}
        table = sa.compare(*arguments, **options)
        if failed := table.where(status="failed"):
            failed.to_csv(path := self.out / f"{self.name}_failed.csv")
            raise RuntimeError(
                f"{len(failed)} of {len(table)} runs failed ({failed[0]['reason']}); they are "
                f"listed in {path}, and the same command tries them again"
            )
        return table

    def map(self, function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
        """`map` on the workers, which also resumes; the outputs must be JSON."""
        keyed, done = {repr(item): item for item in items}, {}
        with self.checkpoint.open("a+") as file:
            file.seek(0)
            for line in file:
                with contextlib.suppress(ValueError):  # a line that was cut off
                    done.update(json.loads(line))
            waiting = {key: (function, item) for key, item in keyed.items() if key not in done}
            mapper = map if self.executor is None else self.executor.map
            for key, output in zip(waiting, mapper(_on_one_thread, waiting.values()), strict=True):
                done[key] = output
                print("\n" + json.dumps({key: output}), end="", file=file, flush=True)
        return [done[key] for key in keyed]

    @property
    def checkpoint(self) -> Path:
        return self.out / f"{self.name}.checkpoint"

    def figure(self, rows: int = 1, columns: int = 1, **layout: Any) -> tuple[Figure, Any]:
        """A figure and its two-dimensional array of axes; `layout` goes to `subplots`."""
        width, height = figures.panel_inches(columns)
        figure = Figure(figsize=(width * columns, height * rows + 0.4), layout="constrained")
        return figure, figure.subplots(rows, columns, squeeze=False, **layout)

    def save(self, figure: Figure, rows: Iterable[dict[str, Any]], part: str = "") -> None:
        """Write the figure, its panels lettered, and the numbers behind it.

        A further figure of the same study gets a `part`, and is then called NAME_part.
        """
        sa.Table(rows).to_csv(self._file(part, ".csv"))
        figures.letter_panels(figure)
        figure.savefig(self._file(part, ".png"), dpi=72 if self.quick else 300)
        figure.set_layout_engine("none")  # it is settled now, and slow to work out again
        with rc_context({"pdf.fonttype": 3} if self.quick else {}):  # TrueType is slow to embed
            figure.savefig(self._file(part, ".pdf"))

    def report(self, rows: Iterable[dict[str, Any]], part: str = "") -> None:
        """Print the findings, and keep them beside the figure; `part` names a further table."""
        table = sa.Table(rows)
        table.to_csv(self._file(part, "_summary.csv"))
        print(table, flush=True)

    def _file(self, part: str, ending: str) -> Path:
        self.written.append(f"{self.name}_{part}".rstrip("_") + ending)
        return self.out / self.written[-1]


def main(run: Callable[[Study], None] | None = None) -> None:
    """Run the studies named on the command line, or just the script whose `run` is given."""
    parser = argparse.ArgumentParser(prog="python -m studies", description="Run studies.")
    if run is None:
        parser.add_argument(
            "names", nargs="*", metavar="NAME", help=", ".join(STUDIES + BENCHMARKS)
        )
    parser.add_argument("--quick", action="store_true", help="fewer and smaller tensors")
    parser.add_argument("--out", type=Path, default=Path("results"), help="default: results")
    parser.add_argument("--seed", type=int, default=0, help="default: 0")
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--jobs", type=int, help="worker processes; default: one per core, up to 8")
    where.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    options = parser.parse_args()
    if options.seed < 0 or (options.jobs is not None and options.jobs < 1):
        parser.error("--seed must be 0 or more, and --jobs 1 or more")
    if run is None:
        names = [name.replace("-", "_") for name in options.names] or list(STUDIES)
        for name in set(names) - set(STUDIES + BENCHMARKS):
            parser.error(f"unknown study {name!r}; choose from {', '.join(STUDIES + BENCHMARKS)}")
        runs = {name: importlib.import_module(f"studies.{name}").run for name in names}
    else:
        runs = {Path(run.__code__.co_filename).stem: run}
    try:
        options.out.mkdir(parents=True, exist_ok=True)
        with _workers(options.jobs, options.scheduler) as executor:
            for name, function in runs.items():
                _run(function, Study(name, options.out, options.quick, options.seed, executor))
    except KeyboardInterrupt:
        print("interrupted; the same command resumes", file=sys.stderr)
        sys.exit(130)
    except (OSError, ImportError, RuntimeError, ValueError) as error:
        sys.exit(f"error: {error}")


def _run(function: Callable[[Study], None], study: Study) -> None:
    print(f"\n== {study.name}", flush=True)
    began = time.perf_counter()
    # One thread, like a worker, so that the numbers do not depend on where they are computed.
    with threadpool_limits(None if study.name in BENCHMARKS else 1), rc_context(figures.LOOK):
        function(study)
    for leftover in (study.checkpoint, study.out / f"{study.name}_failed.csv"):
        leftover.unlink(missing_ok=True)
    seconds = time.perf_counter() - began
    record = {
        "study": study.name,
        "quick": study.quick,
        "seed": study.seed,
        "seconds": round(seconds, 1),
        "executor": None if study.executor is None else type(study.executor).__name__,
        "versions": _versions(),
        "hardware": _hardware(),
        "files": study.written,
    }
    (study.out / f"{study.name}.json").write_text(json.dumps(record, indent=2) + "\n")
    print(f"{seconds:.1f} s, written to {study.out / study.name}.*", flush=True)


@contextlib.contextmanager
def _workers(jobs: int | None, scheduler: str | None) -> Iterator[Executor | None]:
    if scheduler is not None:
        try:
            from distributed import Client
        except ImportError:
            raise ImportError("--scheduler needs Dask; install the extra 'dask'") from None
        import cloudpickle

        # The workers need stiefel_anti, but not this folder.
        cloudpickle.register_pickle_by_value(sys.modules["studies"])
        with Client(scheduler) as client:
            yield client.get_executor(pure=False)
        return
    jobs = jobs or min(os.cpu_count() or 1, 8)
    if jobs == 1:
        yield None
        return
    pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), _ignore_ctrl_c)
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)


def _ignore_ctrl_c() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the main process decides what happens


def _on_one_thread(task: tuple[Callable[[Any], Any], Any]) -> Any:
    with threadpool_limits(1):
        return task[0](task[1])


def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for package in _PACKAGES.split():
        with contextlib.suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return versions


def _hardware() -> dict[str, Any]:
    processor = platform.processor()
    with contextlib.suppress(OSError, StopIteration):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        processor = next(line for line in lines if line.startswith("model name")).split(": ")[1]
    blas = [library for library in threadpool_info() if library["version"]]
    return {
        "processor": processor,
        "cores": os.cpu_count(),
        "system": f"{platform.system()} {platform.machine()}",
        "blas": sorted({f"{library['internal_api']} {library['version']}" for library in blas}),
        "blas_architecture": sorted({library.get("architecture") or "unknown" for library in blas}),
    }
