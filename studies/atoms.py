"""The one-dimensional atoms from helium to oxygen, beside the lowest published energies."""

import time

import numpy as np
import scipy.fft

import stiefel_anti as sa
from studies.harness import Study, main
from studies.timing import two_digits

# The rank that we take, and the energy of T. Wu, Q. Zhou, H. Zheng, H. Xie and Z. Xu,
# arXiv:2603.23897, as their repository TNN4PDE/SOGTNN_for_Schrodinger lists it.
ATOMS = {
    "He": (14, -2.2382578224),
    "Li": (18, -4.2105316459),
    "Be": (16, -6.7850779426),
    "B": (18, -9.8197122867),
    "C": (18, -13.3315423943),
    "N": (18, -17.2916441398),
    "O": (16, -21.6995537718),
}


def on_a_finer_grid(result: sa.EnergyResult, charge: int, particles: tuple[int, int]) -> float:
    """The energy of the same function at half the spacing; its orbitals are sums of sines."""
    n = 2 * len(result.factor) + 1
    waves = scipy.fft.dst(result.factor, 1, axis=0, norm="ortho")
    factor = scipy.fft.dst(waves, 1, n, axis=0, norm="ortho")
    cost = sa.EnergyCost(sa.gallery.atom(charge, n), particles, result.rank)
    return cost.value([factor, result.point[1]])


def by_pyscf(result: sa.EnergyResult, charge: int, particles: tuple[int, int]) -> float:
    """The energy of the same state, from dense matrices and PySCF's product."""
    from pyscf.fci import direct_spin1

    assert result.axes is not None
    (x,), u, k = result.axes, result.factor, np.arange(1, len(result.factor) + 1)
    waves = scipy.fft.dst(u, 1, axis=0, norm="ortho")
    kinetic = (np.pi * k / ((len(x) + 1) * (x[1] - x[0]))) ** 2 / 2
    one_body = waves.T * kinetic @ waves - u.T * (charge / np.sqrt(1 + x**2)) @ u
    products = (u[:, :, None] * u[:, None]).reshape(len(x), -1)
    two_body = products.T @ (1 / np.sqrt(1 + (x[:, None] - x) ** 2)) @ products
    core = result.point[1] / np.linalg.norm(result.point[1])
    return float(direct_spin1.energy(one_body, two_body, core, result.rank, particles))


def run(study: Study) -> None:
    figure, ((errors, densities),) = study.figure(1, 2)
    sa.ground_state(sa.gallery.atom(3), (2, 1), 4, starts=1)  # loads the kernels
    rows, total = [], 0.0
    atoms = list(ATOMS.items())[: 1 if study.quick else None]
    for charge, (name, (rank, published)) in enumerate(atoms, start=2):
        particles, began = ((charge + 1) // 2, charge // 2), time.perf_counter()
        result = sa.ground_state(sa.gallery.atom(charge), particles, rank, starts=1)
        total += (seconds := time.perf_counter() - began)
        grid_error = on_a_finer_grid(result, charge, particles) - result.energy
        confirmed = by_pyscf(result, charge, particles)
        rows.append(
            {
                "atom": name,
                "rank": rank,
                "energy": f"{result.energy:.10f}",
                "published": f"{published:.10f}",
                "lower by": f"{published - result.energy:.1e}",
                "grid's error": f"{abs(grid_error):.0e}",
                "PySCF differs by": f"{abs(confirmed - result.energy):.0e}",
                "error estimate": f"{result.error_estimate:.0e}",
                "status": result.status.value,
                "time (s)": two_digits(seconds),
            }
        )
        look = {"color": f"{0.75 * (8 - charge) / 6:.2f}", "label": name}
        ranks, estimates = np.array(
            [[row["rank"], row["error_estimate"]] for row in result.by_rank]
        ).T
        errors.semilogy(ranks, estimates, marker="osD^vPX"[charge - 2], markersize=4, **look)
        assert result.axes is not None
        densities.plot(result.axes[0], result.density, **look)
    errors.set(xlabel="rank $r$", ylabel="estimated error of the energy")
    errors.locator_params("x", integer=True)
    errors.legend(ncols=2, loc="lower left")
    densities.set(xlabel="$x$", ylabel="density", xlim=(-12, 12), ylim=(0, None))
    for ax in (errors, densities):
        ax.grid()
    study.save(figure, rows)
    study.report(rows)
    study.report([{"time (s)": two_digits(total)}], "total")


if __name__ == "__main__":
    main(run)
