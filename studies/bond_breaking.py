"""The weight that Hartree-Fock, natural and optimised orbitals keep as an H6 chain is stretched."""

import numpy as np

import stiefel_anti as sa
from stiefel_anti.fermions import best_orbitals
from studies import molecules
from studies.figures import column
from studies.harness import Study, main

RANKS = [3, 4]
LOOKS = {
    "Hartree-Fock": {"color": "#D55E00", "linestyle": "--", "marker": "s", "fillstyle": "none"},
    "best": {"color": "#0072B2", "marker": "o"},
}


def weights(case: tuple[float, int, int | None]) -> list[dict[str, float]]:
    spacing, seed, starts = case
    chain = [("H", (0, 0, k * spacing)) for k in range(6)]
    state, energy, _ = molecules.solve(chain, "sto-3g")
    rows = []
    for rank in RANKS:
        result = best_orbitals(state, rank, seed=seed, starts=starts)
        rows.append(
            {
                "spacing": spacing,
                "energy": energy,
                "orbitals": rank,
                "Hartree-Fock": state.rotate(np.eye(state.norb, rank)).norm() ** 2,
                "natural": result.natural_overlap**2,
                "best": result.overlap**2,
            }
        )
    return rows


def run(study: Study) -> None:
    spacings = [1.0, 2.0] if study.quick else [k / 5 for k in range(4, 16)]
    starts = 1 if study.quick else None
    found = study.map(weights, [(spacing, study.seed, starts) for spacing in spacings])
    table = sa.Table(row for rows in found for row in rows)
    figure, ((total, *gains),) = study.figure(1, 1 + len(RANKS))
    for rank, dashes, ax in zip(RANKS, (":", "-"), gains, strict=True):
        natural = 100 * column(table, "natural", orbitals=rank)
        total.plot(spacings, natural, dashes, color="black", label=f"{rank} of 6")
        for name, look in LOOKS.items():
            gain = 100 * column(table, name, orbitals=rank) - natural
            ax.plot(spacings, gain, markersize=4, label=f"{name} orbitals", **look)
        ax.set(title=f"the gain with {rank} orbitals", ylabel="weight above natural orbitals (%)")
    total.set(title="what natural orbitals keep", ylabel="weight (%)", ylim=(0, 100))
    for ax in figure.axes:
        ax.set_xlabel("distance between atoms (Å)")
        ax.grid()
        ax.legend()
    study.save(figure, table)
    study.report(
        {"orbitals": row["orbitals"]}
        | {name: f"{100 * row[name]:.1f} %" for name in ("Hartree-Fock", "natural", "best")}
        for row in table.where(spacing=2.0)
    )


if __name__ == "__main__":
    main(run)
