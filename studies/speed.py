"""The default call on a dense array, beside one run of tensorly, pyttb, and pymanopt."""

import math
import os
import statistics
import subprocess
import sys
import tempfile
import time
from functools import partial
from typing import Any

import numpy as np

import stiefel_anti as sa
from studies import peers
from studies.figures import shared_legend
from studies.harness import Study, main
from studies.timing import Call, in_turns, ratio, seconds_of, two_digits

CASES = [
    ("random", 10, 3, 6),
    ("random", 60, 3, 10),
    ("planted", 200, 3, 10),
    ("planted", 40, 4, 8),
    ("planted", 20, 5, 8),
    ("planted", 14, 6, 8),
]
LIBRARIES = ("tensorly", "pyttb", "pymanopt")
# A peer that is this much slower than the fastest in its first run is not timed again.
CONTENDING = 1.5
# Ours are filled and coloured; the peers are open and grey.
LOOKS: dict[str, dict[str, Any]] = {
    "default": {
        "label": "ours: default call on the dense array",
        "color": "#D55E00",
        "marker": "o",
    },
    "one start": {
        "label": "ours: one start on the packed tensor",
        "color": "#0072B2",
        "marker": "s",
    },
    **{
        name: {"label": f"{name}, one run", "color": "0.3", "marker": marker, "mfc": "white"}
        for name, marker in zip(LIBRARIES, "^vD", strict=True)
    },
}
# pymanopt imports these frameworks if it finds them, which a plain installation does not have.
FIRST_RUN = """
import sys
sys.modules.update(jax=None, torch=None, tensorflow=None)
import stiefel_anti as sa
str(sa.approximate(sa.gallery.random_tensor(30).to_dense(), 6))
"""


def tensor_of(case: tuple[str, int, int, int], dtype: type, seed: int) -> sa.AntisymmetricTensor:
    kind, n, order, rank = case
    if kind == "planted":
        return sa.gallery.planted_tensor(n, order, rank, dtype=dtype, seed=seed)
    real = sa.gallery.random_tensor(n, order, seed=seed)
    return (
        real + 1j * sa.gallery.random_tensor(n, order, seed=seed + 1) if dtype is complex else real
    )


def our_calls(
    tensor: sa.AntisymmetricTensor, other: sa.AntisymmetricTensor, rank: int
) -> dict[str, Call]:
    """`other` is the complex tensor."""

    def once(source: sa.AntisymmetricTensor, **options: Any) -> Call:
        # A tensor remembers its HOSVD, so each call gets a new one.
        fresh = partial(sa.AntisymmetricTensor, source.values, source.n, source.order)
        return Call(partial(sa.approximate, rank=rank, tol=1e-8, **options), fresh)

    dense, pack = tensor.to_dense(), sa.AntisymmetricTensor.from_dense
    rounded = dense * (1 + 1e-15 * np.random.default_rng(0).standard_normal(dense.shape))
    return {
        "default": Call(partial(sa.approximate, dense, rank)),
        "one start": once(tensor, starts=1),
        "default, one core": Call(partial(sa.approximate, dense, rank), threads=1),
        "default, complex": Call(partial(sa.approximate, other.to_dense(), rank)),
        "one start, complex": once(other, starts=1),
        "jacobi": once(tensor, solver="jacobi"),
        "read": Call(dense.sum),
        "from_dense": Call(partial(pack, dense)),
        "from_dense, rounded": Call(partial(pack, rounded)),
    }


def measure(case: tuple[str, int, int, int], study: Study) -> list[dict[str, Any]]:
    """One row for each timing of each method."""
    tensor, rank, window = (
        tensor_of(case, float, study.seed),
        case[3],
        0.001 if study.quick else 0.1,
    )
    dense, rows = tensor.to_dense(), []

    def add(method: str, setting: str, turn: int | None, seconds: float, error: Any = None) -> None:
        keys = "case", "method", "configuration", "turn", "seconds", "relative_error"
        values = "{} {}, {}, {}".format(*case), method, setting, turn, seconds, error
        rows.append(dict(zip(keys, values, strict=True)))

    best: dict[str, tuple[float, str, Call]] = {}
    for (library, setting), solve in peers.configurations(dense, rank).items():
        so_far = best.get(library, [math.inf])[0]
        # Trust regions can take very long, and are given up once their library has done better.
        limit = {"max_time": CONTENDING * so_far} if library == "pymanopt" else {}
        seconds, factors = seconds_of(Call(partial(solve, **limit)), 2 * window)
        if seconds < limit.get("max_time", math.inf):
            add(library, setting, None, seconds, peers.relative_error(dense, factors))
        if seconds < so_far:
            best[library] = seconds, setting, Call(solve)
    fastest = min(seconds for seconds, *_ in best.values())
    calls = {name: call for name, (time, _, call) in best.items() if time < CONTENDING * fastest}
    for name, call in our_calls(tensor, tensor_of(case, complex, study.seed), rank).items():
        seconds, output = seconds_of(call, 0)  # also the warm-up
        if isinstance(output, sa.Result) and "complex" not in name:
            add(
                name, "", None, seconds, peers.relative_error(dense, [output.factor] * tensor.order)
            )
        calls[name] = call
    turns = 1 if study.quick else 3 if fastest > 1 else 5
    for name, times in in_turns(calls, turns, window).items():
        for turn, seconds in enumerate(times):
            add(name, best[name][1] if name in best else "", turn, seconds)
    return rows


def times_of(rows: sa.Table, method: str) -> list[float]:
    """Those in turns, or else that of the fastest configuration."""
    own = rows.where(method=method)
    repeated = [row["seconds"] for row in own if row["turn"] is not None]
    return repeated or [min(row["seconds"] for row in own)]


def findings(rows: sa.Table) -> tuple[dict[str, Any], dict[str, Any]]:
    """The rows of the two tables."""
    times = {method: times_of(rows, method) for method in {row["method"] for row in rows}}
    medians = {method: statistics.median(seconds) for method, seconds in times.items()}
    peer, case = min(LIBRARIES, key=medians.__getitem__), rows[0]["case"]
    scored = [row for row in rows if row["turn"] is None]
    theirs = min(row["relative_error"] for row in scored if row["method"] in LIBRARIES)
    excess = theirs / next(x["relative_error"] for x in scored if x["method"] == "default") - 1
    headline = {
        "tensor n, d, r": case,
        "fastest peer": peer,
        "peer (ms)": two_digits(1e3 * medians[peer]),
        "default call (ms)": two_digits(1e3 * medians["default"]),
        "gain of the default": ratio(times[peer], times["default"]),
        "one start (ms)": two_digits(1e3 * medians["one start"]),
        "gain of one start": ratio(times[peer], times["one start"]),
        "best error of any peer": "same" if abs(excess) < 1e-7 else f"{100 * excess:+.2g} %",
    }
    pairs = {
        "packing in reads": ("from_dense", "read"),
        "with rounding errors": ("from_dense, rounded", "read"),
        "complex over real, default": ("default, complex", "default"),
        "complex over real, one start": ("one start, complex", "one start"),
        "gain from all cores": ("default, one core", "default"),
        "gain of Jacobi": (peer, "jacobi"),
    }
    details = {name: ratio(times[above], times[below]) for name, (above, below) in pairs.items()}
    details["Jacobi (ms)"] = two_digits(1e3 * medians["jacobi"])
    return headline, {"tensor n, d, r": case} | details


def rank_one(n: int, study: Study) -> list[dict[str, Any]]:
    """HOPM beside the peers' approximations of rank one, whose vectors span the best of rank 3."""
    tensor = tensor_of(("planted", n, 3, 3), float, study.seed)
    dense, hopm = tensor.to_dense(), partial(sa.approximate, rank=3, solver="hopm", tol=1e-8)
    theirs = {" ".join(key): Call(x) for key, x in peers.rank_one_configurations(dense).items()}
    ours = {
        "hopm, packed": Call(hopm, partial(sa.AntisymmetricTensor, tensor.values, n, 3)),
        "hopm, dense": Call(partial(hopm, dense)),
    }
    factors = {name: np.hstack(seconds_of(call, 0)[1]) for name, call in theirs.items()}
    factors |= {name: seconds_of(call, 0)[1].factor for name, call in ours.items()}
    times = in_turns(ours | theirs, *((1, 0.001) if study.quick else (5, 0.1)))
    fastest = min((times[name] for name in theirs), key=statistics.median)
    return [
        {
            "method": name,
            "time (ms)": two_digits(1e3 * statistics.median(seconds)),
            "gain over the fastest peer": ratio(fastest, seconds),
            "relative error": f"{peers.relative_error(dense, [factors[name]] * 3):.8f}",
        }
        for name, seconds in times.items()
    ]


def equal_time(case: tuple[str, int, int, int], study: Study) -> list[dict[str, Any]]:
    """Each peer restarts at random until the default call's time is over, and ends its last run."""
    dense, (_, n, order, rank) = tensor_of(case, float, study.seed).to_dense(), case
    budget, ours = seconds_of(Call(partial(sa.approximate, dense, rank)), 0 if study.quick else 2)
    outcomes = {"default call": (budget, ours.starts, [[ours.factor] * order])}
    for (library, setting), solve in peers.configurations(dense, rank).items():
        if setting != peers.OWN_START:
            rng, began = np.random.default_rng(study.seed), time.perf_counter()
            found = [solve()]
            while time.perf_counter() - began < budget:
                found.append(solve(start=np.linalg.qr(rng.standard_normal((n, rank)))[0]))
            outcomes[f"{library}, {setting}"] = time.perf_counter() - began, len(found), found
    return [
        {
            "method": name,
            "time (ms)": two_digits(1e3 * seconds),
            "starts": starts,
            "relative error": f"{min(peers.relative_error(dense, x) for x in found):.6f}",
        }
        for name, (seconds, starts, found) in outcomes.items()
    ]


def start_up() -> list[dict[str, Any]]:
    """A small script in a new process, with nothing compiled and then again."""
    rows = []
    with tempfile.TemporaryDirectory() as cache:
        for name in ("first", "later"):
            began, variables = time.perf_counter(), os.environ | {"NUMBA_CACHE_DIR": cache}
            subprocess.run([sys.executable, "-c", FIRST_RUN], env=variables, check=True)
            rows.append({"run": name, "seconds": two_digits(time.perf_counter() - began)})
    return rows


def draw(study: Study, cases: list[sa.Table]) -> Any:
    figure, ((ax,),) = study.figure()
    figure.set_size_inches(6.8, 4.6)
    for index, rows in enumerate(cases):
        ax.axhspan(index - 0.5, index + 0.5, color="0.95" if index % 2 else "none", linewidth=0)
        for offset, (method, look) in zip(np.linspace(-0.32, 0.32, 5), LOOKS.items(), strict=True):
            times = 1e3 * np.array(times_of(rows, method))
            middle, look = np.median(times), look | ({"label": None} if index else {})
            spread = [[middle - times.min()], [times.max() - middle]]
            ax.errorbar(
                middle,
                index + offset,
                xerr=spread,
                linestyle="none",
                capsize=2,
                markersize=5,
                **look,
            )
    labels = ["{}\n$n={}$, $d={}$, $r={}$".format(*case) for case in CASES[: len(cases)]]
    ax.set_yticks(range(len(cases)), labels)
    ax.set(xscale="log", ylim=(len(cases) - 0.5, -0.5))
    ax.set_xlabel("milliseconds to convergence (median and range)")
    ax.grid(axis="x")
    shared_legend(figure, ax, columns=3)
    return figure


def run(study: Study) -> None:
    for solve in peers.configurations(sa.gallery.random_tensor(6).to_dense(), 3).values():
        solve()  # imports and loads
    cases = [sa.Table(measure(case, study)) for case in (CASES[:1] if study.quick else CASES)]
    study.save(draw(study, cases), [row for rows in cases for row in rows])
    headlines, details = zip(*map(findings, cases), strict=True)
    study.report(headlines)
    study.report(details, "details")
    study.report(rank_one(12 if study.quick else 200, study), "rank_one")
    study.report(equal_time(CASES[0 if study.quick else 1], study), "equal_time")
    if not study.quick:
        study.report(start_up(), "start_up")


if __name__ == "__main__":
    main(run)
