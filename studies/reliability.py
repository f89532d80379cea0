"""How often the default call, and one start from the HOSVD, reach the optimum.

That is proved on small problems, and is otherwise the best of 60 random starts and of the default.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

import stiefel_anti as sa
from stiefel_anti.fermions import closest_determinant
from studies import molecules
from studies.figures import column, shared_legend
from studies.harness import Study, main

# These tensors played no part in choosing the default's starts or its stopping rule.
FRESH = 9000
# Distances between neighbouring hydrogen atoms, in angstroms; at equilibrium they are below 1.
BONDS = (1.6, 2.0, 2.4, 2.8)


class Family(NamedTuple):
    """Tensors of one size, or for hydrogen chains, `n` atoms with this `spin` setting."""

    kind: str
    n: int
    order: int = 0
    rank: int = 0
    noise: float = 0.0
    spin: str = ""

    def __str__(self) -> str:
        if self.kind == "chain":
            return f"H{self.n}, {self.spin}"
        noise = f", noise {self.noise:g}" if self.noise else ""
        return f"{self.kind} {self.n}, {self.order}, {self.rank}{noise}"


# Each with its number of problems. The planted ones have so much noise that the HOSVD often fails.
FAMILIES = {
    Family("random", 9, 4, 6): 100,
    Family("random", 14, 4, 6): 20,
    Family("random", 20, 3, 6): 20,
    Family("random", 30, 3, 8): 20,
    Family("planted", 30, 3, 5, 5): 20,
    Family("planted", 20, 4, 6, 6): 20,
    Family("planted", 70, 3, 5, 9): 8,
    **{
        Family("chain", atoms, spin=spin): len(BONDS)
        for atoms in (6, 8, 10)
        for spin in ("restricted", "unrestricted", "general")
        if (atoms, spin) != (10, "general")
    },
}
QUICK = dict.fromkeys(
    [Family("random", 9, 4, 6), Family("planted", 12, 3, 5, 2), Family("chain", 4, spin="general")],
    1,
)


def trial(rivals: int, problem: tuple[tuple[Any, ...], int]) -> dict[str, Any]:
    family, seed = Family(*problem[0]), problem[1]
    n, order, rank = family.n, family.order, family.rank
    solve: Any
    if family.kind == "chain":
        atoms = [("H", (0, 0, BONDS[seed % len(BONDS)] * k)) for k in range(n)]
        state = molecules.solve(atoms, "sto-3g", max_cycle=300).state
        solve = partial(closest_determinant, state, spin=family.spin)
    elif family.kind == "planted":
        tensor = sa.gallery.planted_tensor(n, order, rank, noise=family.noise, seed=seed)
        solve = partial(sa.approximate, tensor, rank)
    else:
        solve = partial(sa.approximate, sa.gallery.random_tensor(n, order, seed=seed), rank)
    default, single = solve(), solve(starts=1)
    reference = solve(certify=True) if n <= 10 and family.spin != "general" else default
    best = reference.cost
    if not reference.is_proved_best:
        # At this tolerance the error is already settled to twelve digits.
        rival = solve(solver="newton", start="random", starts=rivals, tol=1e-7, seed=seed)
        best = min(best, rival.cost)
    if family.kind == "planted":  # random starts can all miss the planted subspace, so add it
        signal = sa.gallery.planted_tensor(n, order, rank, noise=0, seed=seed)
        best = min(best, solve(start=signal.natural_orbitals()[1][:, :rank], starts=1).cost)
    return {
        "family": str(family),
        "seed": seed,
        "proved": reference.is_proved_best,
        "default": bool(default.cost <= best + 1e-9),
        "one start": bool(single.cost <= best + 1e-9),
        "starts": default.starts,
        "starts_agreed": default.starts_agreed,
        "time": default.time,
    }


def run(study: Study) -> None:
    families = QUICK if study.quick else FAMILIES
    problems = [
        (tuple(family), FRESH + seed)
        for family, count in families.items()
        for seed in study.seeds(count, count)
    ]
    table = sa.Table(study.map(partial(trial, 4 if study.quick else 60), problems))
    figure, ((ax,),) = study.figure()
    figure.set_size_inches(6.4, 1.2 + 0.24 * len(families))
    findings, names = [], [str(family) for family in families]
    for name in names:
        rows = table.where(family=name)
        findings.append(
            {
                "problem": name,
                "cases": len(rows),
                "optimum proved": int(column(rows, "proved").sum()),
                "default": int(column(rows, "default").sum()),
                "one start": int(column(rows, "one start").sum()),
                "median starts": round(np.median(column(rows, "starts"))),
            }
        )
    one, default = (
        [100 * x[key] / x["cases"] for x in findings] for key in ("one start", "default")
    )
    ax.hlines(names, one, default, color="0.75", zorder=1)
    ax.plot(default, names, "o", color="#D55E00", markersize=8, label="default call")
    ax.plot(one, names, "s", color="#0072B2", markersize=4, label="one start from the HOSVD")
    ax.set(xlabel="cases in which the best known optimum is reached (%)", xlim=(-3, 103))
    ax.invert_yaxis()
    ax.grid(axis="x")
    shared_legend(figure, ax)
    study.save(figure, table)
    study.report(findings)


if __name__ == "__main__":
    main(run)
