"""The gallery's Hamiltonians."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse

from stiefel_anti._energy.grid import Grid
from stiefel_anti._energy.hamiltonian import Hamiltonian, terms_of, with_terms
from stiefel_anti._energy.interactions import Convolution
from stiefel_anti._support.checks import finite_array, non_negative, whole_number
from stiefel_anti._support.typing import Array


def cosine_model(
    n: int = 50, *, length: float = 2 * math.pi, potential: float = 100.0, interaction: float = 5.0
) -> Hamiltonian:
    """The paper's operator, on a periodic grid of n points in [0, length).

    H = -1/2 sum d^2/dx_i^2 + potential sum cos(2 pi x_i) + interaction sum_{i<j} cos(2 pi (x_i -
    x_j)), with central differences. The default length is the paper's, over which the cosines are
    not periodic; with `length=1` they are.

    Examples
    --------
    >>> H = sa.gallery.cosine_model(200, length=1)
    >>> round(sa.ground_state(H, particles=3, accuracy=1e-9).energy, 8)
    -44.34800516

    References
    ----------
    E. Begović Kovač and D. Kressner, Structure-preserving low multilinear rank approximation of
    antisymmetric tensors, SIAM J. Matrix Anal. Appl. 38 (2017), 967-983.
    """
    n = whole_number(n, "n", 2)
    spacing = _positive(length, "length") / n
    grid = Grid.checked(spacing * np.arange(n), periodic=True)
    cosines = np.cos(2 * math.pi * grid.axes[0])
    diagonal = scipy.sparse.diags_array(1 / spacing**2 + potential * cosines)
    alone = Hamiltonian(diagonal - _neighbours(n, closed=True) / (2 * spacing**2))
    pairs = Convolution(grid, finite_array(interaction * cosines, "the interaction"), True)
    return with_terms(Hamiltonian, terms_of(alone)._replace(interaction=pairs, grid=grid))


def atom(charge: float = 2, n: int = 159, *, wall: float | None = None) -> Hamiltonian:
    """An atom in one dimension, on n points between walls at -wall and wall.

    The potential is -charge / sqrt(1 + x^2), and the interaction 1 / sqrt(1 + distance^2). By
    default the walls are at 20, and at 13 for helium, as in the source.

    Examples
    --------
    >>> round(sa.ground_state(sa.gallery.atom(4), particles=(2, 2), rank=8).energy, 8)
    -6.78504083

    References
    ----------
    T. Wu, Q. Zhou, H. Zheng, H. Xie and Z. Xu, arXiv:2603.23897.
    """
    charge = non_negative(charge, "charge")
    points = _between_walls(n, (13 if charge == 2 else 20) if wall is None else wall)
    return Hamiltonian.on_grid(points, lambda x: -charge * _softened(x), _softened)


def harmonic_model(
    n: int = 64, dimensions: int = 1, *, coupling: float = 0.1, wall: float = 8.0
) -> Hamiltonian:
    """The potential |x|^2 / 2 and the interaction coupling * distance^2, on n points per axis.

    If N particles in D dimensions have the energy E0 without interaction, their exact energy is
    D / 2 + (E0 - D / 2) sqrt(1 + 2 N coupling).

    Examples
    --------
    >>> result = sa.ground_state(sa.gallery.harmonic_model(), particles=(1, 1), accuracy=1e-9)
    >>> round(result.energy, 8), round(0.5 + 0.5 * 1.4**0.5, 8)
    (1.09160798, 1.09160798)
    """
    axes = (_between_walls(n, wall),) * whole_number(dimensions, "dimensions", 1)
    return Hamiltonian.on_grid(
        axes, lambda *x: sum(each**2 for each in x) / 2, lambda distance: coupling * distance**2
    )


def hubbard(
    sites: int | Sequence[int] = 8, *, repulsion: float = 4.0, periodic: bool = True
) -> Hamiltonian:
    """Hopping -1 between neighbours, and a repulsion on each site.

    `sites` is the length of a chain, or the shape of a lattice. With `periodic`, each axis of three
    or more sites closes to a ring.

    Examples
    --------
    >>> round(sa.ground_state(sa.gallery.hubbard(8), particles=(3, 3), rank=8).energy, 8)
    -6.672196
    """
    lengths = [whole_number(length, "sites", 1) for length in np.ravel(sites)]
    chains = [_neighbours(length, closed=periodic and length > 2) for length in lengths]
    hops = functools.reduce(scipy.sparse.kronsum, reversed(chains))
    return Hamiltonian(-hops, repulsion * scipy.sparse.eye_array(math.prod(lengths)))


def _neighbours(n: int, *, closed: bool) -> Any:
    first = np.arange(n if closed else n - 1)
    forward = scipy.sparse.coo_array((np.ones(len(first)), (first, (first + 1) % n)), shape=(n, n))
    return forward + forward.T


def _between_walls(n: int, wall: float) -> Array:
    return _positive(wall, "wall") * np.linspace(-1, 1, whole_number(n, "n", 2) + 2)[1:-1]


def _softened(distance: Array) -> Array:
    return np.asarray(1 / np.sqrt(1 + distance**2))


def _positive(value: float, name: str) -> float:
    if not 0 < non_negative(value, name) < math.inf:
        raise ValueError(f"{name} must be positive and finite, got {value}")
    return float(value)
