"""Time and memory on tensors that no dense library can hold, each in a process of its own."""

import math
import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

import stiefel_anti as sa
from studies.figures import column
from studies.harness import Study, main
from studies.timing import in_turns, timed

SERIES = [(n, 10, rank) for rank in (10, 14) for n in (20, 22, 24, 26, 28, 30)]
ORDER_3 = [(500, 3, 20)]


def peak_memory() -> int:
    if sys.platform == "linux":  # there getrusage also counts the process that started this one
        return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def measure(n: int, order: int, rank: int, seed: int) -> dict[str, Any]:
    str(sa.approximate(sa.gallery.planted_tensor(60, 3, 6), 6, starts=2))  # loads all code
    interpreter = peak_memory()
    tensor = sa.gallery.planted_tensor(n, order, rank, seed=seed)
    began = time.perf_counter()
    result = sa.approximate(tensor, rank, starts=1, tol=1e-8)
    solved = time.perf_counter()
    default = sa.approximate(sa.AntisymmetricTensor(tensor.values, n, order), rank)
    default_seconds = time.perf_counter() - solved
    local, gap = result.is_local_optimum, abs(default.relative_error - result.relative_error)
    del default
    memory = peak_memory() - interpreter

    def gradient() -> None:
        sa.TuckerCost(tensor, rank).gradient(result.factor)

    def timed_alone() -> tuple[float, Any]:
        with threadpool_limits(1):
            return timed(gradient)

    gradient_seconds, one_thread, copy_seconds = in_turns(
        partial(timed, gradient), timed_alone, partial(timed, tensor.values.copy), turns=3
    )
    with threadpool_limits(1):
        fresh = sa.AntisymmetricTensor(tensor.values, n, order)
        began_alone = time.perf_counter()
        sa.approximate(fresh, rank, starts=1, tol=1e-8)
        solve_alone = time.perf_counter() - began_alone
    return {
        "n": n,
        "order": order,
        "rank": rank,
        "entries": math.comb(n, order),
        "status": result.status.value,
        "local_optimum": local,
        "overlap": result.overlap,
        "iterations": result.iterations,
        "solve_s": round(solved - began, 3),
        "default_s": round(default_seconds, 3),
        "default_agrees": gap < 1e-10,
        "gradient_ms": round(1e3 * gradient_seconds, 2),
        "copies": round(gradient_seconds / copy_seconds, 1),
        "gradient_thread_gain": round(one_thread / gradient_seconds, 2),
        "solve_thread_gain": round(solve_alone / (solved - began), 2),
        "memory_MB": round(memory / 1e6, 1),
        "packed_sizes": round(memory / tensor.values.nbytes, 2),
    }


def run(study: Study) -> None:
    cases = [(n, 10, 10) for n in (16, 18)] if study.quick else SERIES + ORDER_3
    # Compile the threaded kernels here, or the first large case would be charged for it.
    sa.approximate(sa.gallery.planted_tensor(22, 10, 10), 10, starts=1)
    with ProcessPoolExecutor(
        1, multiprocessing.get_context("spawn"), max_tasks_per_child=1
    ) as pool:
        table = sa.Table(pool.submit(measure, *case, study.seed).result() for case in cases)
    figure, ((times, memory),) = study.figure(1, 2)
    for rank, colour, marker in [(10, "#0072B2", "o"), (14, "#D55E00", "s")]:
        rows = table.where(order=10, rank=rank)
        entries = column(rows, "entries")
        look = {"color": colour, "marker": marker, "fillstyle": "none"}
        times.loglog(rank * entries, column(rows, "solve_s"), label=f"solve, r = {rank}", **look)
        gradients = column(rows, "gradient_ms") / 1e3
        times.loglog(rank * entries, gradients, "--", label=f"gradient, r = {rank}", **look)
        memory.loglog(entries, column(rows, "memory_MB"), label=f"peak, r = {rank}", **look)
    rows = table.where(order=10, rank=10)
    entries = column(rows, "entries")
    slope = column(rows, "gradient_ms")[-1] / entries[-1] / 1e3
    times.loglog(10 * entries, 4 * slope * entries, "k:", label="proportional")
    memory.loglog(entries, 5 * 8e-6 * entries, "k:", label="5 packed sizes")
    times.set(xlabel="r C(n, d), at d = 10", ylabel="time (s)")
    memory.set(xlabel="C(n, d), at d = 10", ylabel="memory above the interpreter (MB)")
    for ax in (times, memory):
        ax.grid(alpha=0.25)
        ax.legend(fontsize="small", loc="lower right")
    study.save(figure, table)
    study.report(table)


if __name__ == "__main__":
    main(run)
