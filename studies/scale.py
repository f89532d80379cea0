"""Time and memory on tensors that no dense library can hold, each in a process of its own."""

import math
import multiprocessing
import resource
import statistics
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import stiefel_anti as sa
from studies.figures import column
from studies.harness import Study, main
from studies.timing import Call, in_turns, ratio, seconds_of, two_digits

SERIES = [(n, 10, 10) for n in (20, 23, 26, 30)] + [(n, 10, 14) for n in (20, 23, 26)]
ORDER_3 = [(500, 3, 20)]


def peak_memory() -> int:
    if sys.platform == "linux":  # there getrusage also counts the process that started this one
        return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def measure(n: int, order: int, rank: int, seed: int, quick: bool) -> dict[str, Any]:
    window = 0.001 if quick else 0.1
    for size, modes in [] if quick else [(60, 3), (14, 7)]:  # loads all code
        str(sa.approximate(sa.gallery.planted_tensor(size, modes, 8), 8, starts=2))
    interpreter = peak_memory()
    tensor = sa.gallery.planted_tensor(n, order, rank, seed=seed)
    # A tensor remembers its HOSVD, so each solve gets a new one, with the same entries.
    fresh = partial(sa.AntisymmetricTensor, tensor.values, n, order, copy=False)
    once = Call(partial(sa.approximate, rank=rank, starts=1, tol=1e-8), fresh)
    solve_seconds, result = seconds_of(once, window)
    default_seconds, default = seconds_of(Call(partial(sa.approximate, rank=rank), fresh), 0)
    local, gap = result.is_local_optimum, abs(default.relative_error - result.relative_error)
    memory = peak_memory() - interpreter

    gradient = Call(lambda: sa.TuckerCost(tensor, rank).gradient(result.factor))
    # Into memory that is in use already, for the time to get fresh pages varies tenfold.
    copy = Call(partial(np.copyto, tensor.values.copy(), tensor.values))
    times = in_turns({"gradient": gradient, "copy": copy}, 3, window)
    alone_seconds = seconds_of(once._replace(threads=1), window)[0]
    return {
        "n": n,
        "order": order,
        "rank": rank,
        "entries": math.comb(n, order),
        "status": result.status.value,
        "local_optimum": local,
        "overlap": result.overlap,
        "iterations": result.iterations,
        "solve_s": solve_seconds,
        "default_s": default_seconds,
        "default_agrees": gap < 1e-10,
        "gradient_ms": 1e3 * statistics.median(times["gradient"]),
        "copies": ratio(times["gradient"], times["copy"]),
        "thread_gain": alone_seconds / solve_seconds,
        "memory_MB": memory / 1e6,
        "packed_sizes": memory / tensor.values.nbytes,
    }


def finding(row: dict[str, Any]) -> dict[str, str]:
    return {
        "n, d, r": f"{row['n']}, {row['order']}, {row['rank']}",
        "entries (millions)": two_digits(row["entries"] / 1e6),
        "one start (s)": two_digits(row["solve_s"]),
        "default call (s)": two_digits(row["default_s"]),
        "time of a gradient over a copy": row["copies"],
        "peak memory over tensor": two_digits(row["packed_sizes"]),
        "gain from all cores": two_digits(row["thread_gain"]),
    }


def run(study: Study) -> None:
    cases = [(13, 10, 10)] if study.quick else SERIES + ORDER_3
    if not study.quick:
        # Compile the threaded kernels here, or the first large case would be charged for it.
        sa.approximate(sa.gallery.planted_tensor(22, 10, 10), 10, starts=1)
    table = sa.Table()
    for case in cases:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            table.append(pool.submit(measure, *case, study.seed, study.quick).result())
    figure, ((times, memory),) = study.figure(1, 2)
    for rank, colour, marker in [(10, "#0072B2", "o"), (14, "#D55E00", "s")]:
        rows = table.where(order=10, rank=rank)
        entries = column(rows, "entries")
        look = {"color": colour, "marker": marker, "fillstyle": "none"}
        times.loglog(
            rank * entries, column(rows, "solve_s"), label=f"one start, $r={rank}$", **look
        )
        gradients = column(rows, "gradient_ms") / 1e3
        times.loglog(rank * entries, gradients, "--", label=f"gradient, $r={rank}$", **look)
        memory.loglog(entries, column(rows, "memory_MB"), label=f"peak, $r={rank}$", **look)
    rows = table.where(order=10, rank=10)
    entries = column(rows, "entries")
    slope = column(rows, "gradient_ms")[-1] / entries[-1] / 1e3
    times.loglog(10 * entries, 4 * slope * entries, "k:", label="proportional")
    memory.loglog(entries, 8e-6 * entries, "k:", label="the packed tensor")
    times.set(xlabel=r"rank times entries, $r\binom{n}{10}$", ylabel="time (s)")
    memory.set(xlabel=r"entries, $\binom{n}{10}$", ylabel="memory (MB)")
    for ax in (times, memory):
        ax.grid(alpha=0.25)
        ax.legend(fontsize="small", loc="lower right")
    study.save(figure, table)
    study.report(finding(row) for row in table if study.quick or row["entries"] > 5e6)


if __name__ == "__main__":
    main(run)
