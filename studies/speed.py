"""Time to convergence beside tensorly, pyttb, and pymanopt with autograd on the dense array."""

from functools import partial
from typing import Any

import numpy as np

import stiefel_anti as sa
from stiefel_anti import plots
from studies import peers
from studies.figures import shared_legend
from studies.harness import Study, main
from studies.timing import in_turns, timed

# Kind, n, d, r, and the speed-up that we aim at.
CASES = [
    ("random", 10, 3, 6, 3),
    ("random", 60, 3, 10, 10),
    ("planted", 200, 3, 10, 5),
    ("planted", 40, 4, 8, 20),
    ("planted", 20, 5, 8, 100),
    ("planted", 14, 6, 8, 500),
    # HOPM needs the rank to equal the order.
    ("planted", 40, 4, 4, None),
    ("planted", 20, 5, 5, None),
    ("planted", 14, 6, 6, None),
]
OURS: dict[str, dict[str, Any]] = {
    "newton": {"starts": 1, "tol": 1e-8},
    "auto": {},
    "jacobi": {"solver": "jacobi", "tol": 1e-8},
    "hopm": {"solver": "hopm", "tol": 1e-8},
}
PEER_STYLES: dict[str, dict[str, Any]] = {
    "tensorly": {"color": "#661100", "marker": "X"},
    "pyttb": {"color": "#CC6677", "marker": "d"},
    "pymanopt": {"color": "#44AA99", "marker": "h"},
}


def ours(rank: int, options: dict[str, Any], tensor: sa.AntisymmetricTensor) -> list[Any]:
    return [sa.approximate(tensor, rank, **options).factor] * tensor.order


def measure(name: str, tensor: sa.AntisymmetricTensor, rank: int) -> sa.Table:
    dense, rows, fastest = tensor.to_dense(), sa.Table(), np.inf
    rivals = peers.configurations(dense, rank)

    def add(method: str, configuration: str, seconds: float, factors: list[Any] | None) -> None:
        error = None if factors is None else peers.relative_error(dense, factors)
        keys = "case", "method", "configuration", "seconds", "relative_error"
        rows.append(dict(zip(keys, (name, method, configuration, seconds, error), strict=True)))

    for (library, configuration), solve in rivals.items():
        seconds, factors = timed(solve, hopeless=2 * fastest)
        add(library, configuration, seconds, factors)
        fastest = min(fastest, seconds)
    leader = min(rows, key=lambda row: row["seconds"])
    # A tensor remembers its HOSVD, so each call gets a new one.
    fresh = partial(sa.AntisymmetricTensor, tensor.values, tensor.n, tensor.order)
    for method, options in OURS.items():
        if method != "hopm" or rank == tensor.order:
            add(method, str(options), *timed(partial(ours, rank, options), setup=fresh))
    (newton,) = rows.where(method="newton")
    leader["seconds"], newton["seconds"] = in_turns(
        partial(timed, rivals[leader["method"], leader["configuration"]], calls=1),
        partial(timed, partial(ours, rank, OURS["newton"]), setup=fresh),
        turns=5,
    )
    add("from_dense", "", timed(partial(sa.AntisymmetricTensor.from_dense, dense))[0], None)
    return rows


def run(study: Study) -> None:
    table, findings = sa.Table(), []
    figure, ((ax,),) = study.figure()
    figure.set_size_inches(8, 5)
    for index, (kind, n, order, rank, target) in enumerate(CASES[:1] if study.quick else CASES):
        if kind == "random":
            tensor = sa.gallery.random_tensor(n, order, seed=study.seed)
        else:
            tensor = sa.gallery.planted_tensor(n, order, rank, seed=study.seed)
        rows = measure(f"{kind} {n}, {order}, {rank}", tensor, rank)
        table += rows
        best = {row["method"]: row for row in sorted(rows, key=lambda row: -row["seconds"])}
        peer = min((best[name] for name in PEER_STYLES), key=lambda row: row["seconds"])
        finding = {"case": peer["case"], "peer": peer["method"], "target": target}
        finding |= {f"{name}_ms": round(1e3 * best[name]["seconds"], 1) for name in sorted(best)}
        for name in filter(best.__contains__, OURS):
            finding[f"{name}_gain"] = round(peer["seconds"] / best[name]["seconds"], 1)
        stock = min(row["seconds"] for row in rows.where(configuration=peers.OWN_START))
        finding["gain_over_own_start"] = round(stock / best["newton"]["seconds"], 1)
        gap = best["newton"]["relative_error"] - peer["relative_error"]
        findings.append(finding | {"ours_minus_peers": float(f"{gap:.1e}")})
        for name in [*PEER_STYLES, *OURS]:
            look = PEER_STYLES.get(name) or plots.style(name)
            seconds = best[name]["seconds"] if name in best else np.nan
            label = None if index else name
            ax.semilogx(seconds, index, linestyle="none", label=label, **look)
    ax.set_yticks(range(len(findings)), [finding["case"] for finding in findings])
    ax.set(xlabel="time to convergence (s)", ylabel="tensor, n, d, r")
    ax.invert_yaxis()
    ax.grid(alpha=0.25)
    shared_legend(figure, ax)
    study.save(figure, table)
    study.report(findings)


if __name__ == "__main__":
    main(run)
