"""Can the best unstructured approximation of rank (r, ..., r) be chosen antisymmetric?

For each random tensor, dense HOOI from independent random factors searches the unstructured
problem, and `approximate` the antisymmetric one. A tensor on which the first does better is saved.
"""

from typing import Any

import numpy as np

import stiefel_anti as sa
from studies.harness import Study, main

# Rank d + 1 is apart: no antisymmetric tensor has it, while unstructured ones do.
SIZES = [(6, 3, 3), (6, 3, 5), (8, 3, 3), (8, 3, 5), (8, 3, 7), (10, 3, 6), (7, 4, 4), (8, 4, 6)]
UNATTAINABLE = [(8, 3, 4), (7, 4, 5)]
STARTS, SWEEPS = 20, 100
# Overlaps that differ by less than this count as equal.
MARGIN = 1e-9
# A lead this small gets ten times the sweeps, as HOOI may still be crawling.
CLOSE = 1e-4


def unstructured(dense: Any, factors: Any, sweeps: int) -> tuple[Any, Any]:
    """HOOI on many starts at once; `factors` has shape (d, starts, n, r). Gives |core| too."""
    order, starts, n, rank = factors.shape
    for _ in range(sweeps):
        for mode in range(order):
            part = np.moveaxis(dense, mode, -1)[None]
            for other in np.delete(factors, mode, axis=0):
                part = part.reshape(len(part), n, -1).swapaxes(1, 2) @ other
            part = part.reshape(starts, n, -1)
            squares, vectors = np.linalg.eigh(part @ part.swapaxes(1, 2))
            factors[mode] = vectors[:, :, -rank:]
    return factors, np.sqrt(squares[:, -rank:].sum(axis=1))


def search(case: tuple[int, int, int, int]) -> tuple[dict[str, Any], dict[str, Any]]:
    n, order, rank, seed = case
    tensor = sa.gallery.random_tensor(n, order, seed=seed)
    dense, rng = tensor.to_dense() / tensor.norm(), np.random.default_rng([seed, 1])
    factors = np.linalg.qr(rng.standard_normal((order, STARTS, n, rank)))[0]
    factors, overlaps = unstructured(dense, factors, SWEEPS)
    best = sa.approximate(tensor, rank, seed=seed)
    factors, overlap = factors[:, [overlaps.argmax()]], overlaps.max()
    if abs(overlap - best.overlap) < CLOSE:
        factors, (overlap,) = unstructured(dense, factors, 10 * SWEEPS)
    if overlap > best.overlap + MARGIN:  # make sure that the antisymmetric search did not miss
        rivals = [sa.approximate(tensor, rank, start=f[0], starts=1) for f in factors]
        rivals.append(sa.approximate(tensor, rank, start="random", starts=40, seed=seed))
        best = max(best, *rivals, key=lambda result: result.overlap)
    row = {
        "n": n,
        "order": order,
        "rank": rank,
        "seed": seed,
        "antisymmetric_overlap": best.overlap,
        "unstructured_overlap": float(overlap),
        "lead": float(overlap - best.overlap),
        # No antisymmetric tensor gets below the bound, so this does not rest on our search.
        "proved": bool(1 - overlap**2 < (best.error_lower_bound / best.norm) ** 2 - MARGIN),
    }
    arrays = {"tensor": dense, "factors": factors[:, 0], "antisymmetric_factor": best.factor}
    return row, {name: array.tolist() for name, array in arrays.items()}


def run(study: Study) -> None:
    sizes = SIZES[:3] + UNATTAINABLE[:1] if study.quick else SIZES + UNATTAINABLE
    cases = [(*size, seed) for size in sizes for seed in study.seeds(20, 2)]
    table = sa.Table()
    for row, arrays in study.map(search, cases):
        table.append(row)
        if row["lead"] > MARGIN:
            folder = study.out / "counterexamples"
            folder.mkdir(exist_ok=True)
            np.savez(folder / "n{n}_d{order}_r{rank}_seed{seed}.npz".format(**row), **arrays)

    figure, ((ax,),) = study.figure()
    findings = []
    for index, (n, order, rank) in enumerate(sizes):
        rows = table.where(n=n, order=order, rank=rank)
        leads = np.array([row["lead"] for row in rows])
        spread = np.linspace(-0.25, 0.25, len(leads))
        ax.plot(index + spread, np.where(abs(leads) > MARGIN, leads, 0), "k.", markersize=3)
        findings.append(
            {
                "n": n,
                "order": order,
                "rank": rank,
                "equal": int((abs(leads) <= MARGIN).sum()),
                "unstructured_better": int((leads > MARGIN).sum()),
                "of_which_proved": sum(row["proved"] for row in rows),
                "unstructured_search_worse": int((leads < -MARGIN).sum()),
                "largest_lead": max(round(float(leads.max()), 9), 0.0) + 0.0,
            }
        )
    ax.set_xticks(range(len(sizes)), [f"{n}, {d}, {r}" for n, d, r in sizes], rotation=45)
    ax.set(xlabel="size, order, rank", ylabel="overlap gained without the structure")
    ax.grid(alpha=0.25)
    study.save(figure, table)
    study.report(findings)


if __name__ == "__main__":
    main(run)
