"""How long `certify=True` takes, the search included, and how far it reaches in a minute."""

import functools
import statistics
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import stiefel_anti as sa
from stiefel_anti.fermions import closest_determinant
from studies import molecules
from studies.figures import column
from studies.harness import Study, main

PAPER = [(10, 3, 3), (10, 3, 6), (10, 4, 4)]
LARGER = [(16, 3, 3), (12, 3, 6), (22, 3, 3), (13, 3, 7), (16, 4, 4), (27, 3, 3)]
MINUTE = 60
# No case is started after this many seconds, so that a slow machine ends in time too.
LAST_START = 115

Call = Callable[..., sa.Result[Any, Any]]


def cases(study: Study) -> Iterator[tuple[str, str, list[Call]]]:
    """The kind, the name, and one call for each input."""

    def on_random(sizes: list[tuple[int, int, int]], seeds: range) -> Iterator[Any]:
        for n, order, rank in sizes:
            tensors = [sa.gallery.random_tensor(n, order, seed=seed) for seed in seeds]
            calls = [functools.partial(sa.approximate, tensor, rank) for tensor in tensors]
            yield "random tensors", f"random: {n}, {order}, {rank}", calls

    yield from on_random(PAPER[:1] if study.quick else PAPER, study.seeds(20, 1))
    for name in ("w", "special-lagrangian", "g2")[: 1 if study.quick else None]:
        call = functools.partial(sa.approximate, sa.gallery.form(name), 3)
        yield "exact forms", f"form: {name}", [call]
    atoms: dict[str, Any] = {
        f"H{k}": [("H", (0, 0, 2.0 * i)) for i in range(k)] for k in (6, 8, 10)
    }
    for name, atom in [] if study.quick else (atoms | {"N2": "N 0 0 0; N 0 0 2.0"}).items():
        state = molecules.solve(atom, "sto-3g", max_cycle=200).state
        call = functools.partial(closest_determinant, state)
        yield "restricted determinants", f"{name} at 2 Å", [call]
    yield from on_random([] if study.quick else LARGER, study.seeds(1, 1))


def timed(call: Call) -> dict[str, Any]:
    steps: list[bool] = []
    began = time.perf_counter()
    result = call(certify=True, max_time=MINUTE, callback=lambda x: steps.append(hasattr(x, "gap")))
    return {
        "rows": len(result.certificate.witness.get("relations", ())),
        "steps": sum(steps),
        "time": time.perf_counter() - began,
        "proved": result.is_proved_best,
    }


def run(study: Study) -> None:
    began, table, findings = time.perf_counter(), sa.Table(), []
    for kind, name, calls in cases(study):
        if time.perf_counter() - began > LAST_START:
            break
        if len(calls) > 1 or kind != "random tensors":
            timed(calls[0])  # kernels compile or load on their first use
        rows = [{"kind": kind, "input": name, **timed(call)} for call in calls]
        table.extend(rows)
        findings.append(
            {
                "input": name,
                "rows": rows[0]["rows"],
                "proved": f"{sum(row['proved'] for row in rows)} of {len(rows)}",
                "median_steps": round(statistics.median(row["steps"] for row in rows)),
                "median_seconds": f"{statistics.median(row['time'] for row in rows):.2g}",
            }
        )

    figure, ((ax,),) = study.figure()
    looks = {"random tensors": "o", "exact forms": "s", "restricted determinants": "^"}
    for (kind, marker), colour in zip(
        looks.items(), ("#0072B2", "#D55E00", "#009E73"), strict=True
    ):
        inputs = dict.fromkeys(row["input"] for row in table.where(kind=kind, proved=True))
        sizes, times = (
            [statistics.median(column(table, key, input=name, proved=True)) for name in inputs]
            for key in ("rows", "time")
        )
        ax.loglog(sizes, times, marker, color=colour, fillstyle="none", label=kind)
    largest = max(table, key=lambda row: row["rows"])
    shares = np.array([0.1, 1])
    cubic = largest["rows"] * shares, largest["time"] * shares**3
    ax.plot(*cubic, "k:", label="proportional to rows$^3$")
    ax.set(xlabel="rows of the relaxation", ylabel="median time, with the search (s)")
    ax.xaxis.set_major_formatter("{x:g}")
    ax.yaxis.set_major_formatter("{x:g}")
    ax.grid(alpha=0.25)
    ax.legend(loc="upper left")
    study.save(figure, table)
    study.report(findings)


if __name__ == "__main__":
    main(run)
