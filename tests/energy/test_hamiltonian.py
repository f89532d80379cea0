import functools
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose

import stiefel_anti as sa
from stiefel_anti._energy.determinants import Determinants, Integrals
from stiefel_anti.fermions import WaveFunction
from tests import reference
from tests.energy import exact

X = np.linspace(-3, 3, 7)


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
def test_the_product_is_that_of_the_dense_tensor(rng, dtype, form):
    h, w = exact.random_pair(rng, 6, dtype)
    hamiltonian, tensor = sa.Hamiltonian(form(h), form(w)), reference.gaussian_tensor(rng, 6, 3)
    assert_allclose(
        (hamiltonian @ tensor).to_dense(), exact.applied(h, w, tensor.to_dense()), atol=1e-13
    )
    for particles in [(2, 1), (1, 3), (0, 2), (1, 0)]:
        whole = exact.matrix(h, w, particles)
        state = WaveFunction(reference.normal(rng, len(whole), dtype), 6, particles)
        assert_allclose(
            (hamiltonian @ state).matrix.ravel(), whole @ state.matrix.ravel(), atol=1e-13
        )


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("order", [2, 3])
def test_the_product_with_a_compressed_tensor(rng, dtype, order):
    h, w = exact.random_pair(rng, 11, dtype)
    core, factor = reference.gaussian_tensor(rng, 4, order), reference.orthonormal(rng, 11, 4)
    tensor = sa.TuckerTensor(core, factor)
    image = (sa.Hamiltonian(h, w) @ tensor).to_tensor().to_dense()
    assert_allclose(image, exact.applied(h, w, tensor.to_tensor().to_dense()), atol=1e-12)


def test_an_interaction_of_rank_two_at_most_quadruples_the_rank(rng):
    tensor = sa.TuckerTensor(
        reference.gaussian_tensor(rng, 5, 3), reference.orthonormal(rng, 45, 5)
    )
    hamiltonian = sa.gallery.cosine_model(45)
    image, whole = hamiltonian @ tensor, hamiltonian @ tensor.to_tensor()
    assert image.factor.shape == (45, 20)
    assert (image.to_tensor() - whole).norm() < 1e-13 * whole.norm()
    long = sa.TuckerTensor(tensor.core, reference.orthonormal(rng, 20_000, 5))
    assert (sa.gallery.cosine_model(20_000) @ long).factor.shape == (20_000, 20)


def kinetic(size, spacing, periodic, stencil):
    if stencil:  # beyond a wall the function is mirrored with the other sign
        weights = {3: [-2, 1], 5: [-5 / 2, 4 / 3, -1 / 12]}[stencil]
        lap, second = size if periodic else 2 * size + 2, np.zeros((size, size))
        for i, step in np.ndindex(size, stencil):
            j, weight = (i + step - stencil // 2) % lap, weights[abs(step - stencil // 2)]
            if j < size:
                second[i, j] += weight
            elif size < j <= 2 * size:
                second[i, 2 * size - j] -= weight
        return -second / (2 * spacing**2)
    if periodic:
        numbers = 2 * np.pi * np.fft.fftfreq(size, spacing)
        waves = np.exp(1j * np.outer(spacing * np.arange(size), numbers))
    else:
        numbers = np.pi * np.arange(1, size + 1) / ((size + 1) * spacing)
        waves = np.sin(np.outer(spacing * np.arange(1, size + 1), numbers))
    return (waves * numbers**2 / 2 @ np.linalg.inv(waves)).real


@pytest.mark.parametrize("stencil", [None, 3, 5])
@pytest.mark.parametrize(
    ("shape", "periodic"),
    [((8,), [False]), ((8,), [True]), ((4, 5), [True, False]), ((3, 2, 3), [False] * 3)],
)
def test_a_grid_is_its_matrices(rng, shape, periodic, stencil):
    axes = [(0.5 + 0.1 * k) * np.arange(size) for k, size in enumerate(shape)]
    points = np.array([each.ravel() for each in np.meshgrid(*axes, indexing="ij")])
    terms, steps = [], np.abs(points[:, :, None] - points[:, None])
    for k, (axis, closed) in enumerate(zip(axes, periodic, strict=True)):
        factors = [np.eye(size) for size in shape]
        factors[k] = kinetic(len(axis), axis[1], closed, stencil)
        terms.append(functools.reduce(np.kron, factors))
        if closed:
            steps[k] = np.minimum(steps[k], len(axis) * axis[1] - steps[k])
    h, w = sum(terms) + np.diag(points[0] + points[-1] ** 2), np.exp(-np.linalg.norm(steps, axis=0))
    hamiltonian = sa.Hamiltonian.on_grid(
        axes, lambda *x: x[0] + x[-1] ** 2, lambda d: np.exp(-d), periodic=periodic, stencil=stencil
    )
    state = WaveFunction(reference.normal(rng, h.shape, complex), len(h), (1, 1))
    assert_allclose((hamiltonian @ state).matrix, exact.applied(h, w, state.matrix), atol=1e-12)
    point = [reference.orthonormal(rng, len(h), 3), reference.orthonormal(rng, 9, 1)]
    costs = (sa.EnergyCost(each, (1, 1), 3) for each in (hamiltonian, sa.Hamiltonian(h, w)))
    assert_allclose(*(cost.value(point) for cost in costs), rtol=1e-13)


@pytest.mark.parametrize(
    ("rank", "particles"),
    [(4, (1, 0)), (5, (3, 0)), (7, (3, 2)), (5, (1, 3)), (3, (3, 3)), (12, (4, 4))],
)
def test_the_core_kernels_agree_with_pyscf(rng, rank, particles):
    from pyscf import ao2mo
    from pyscf.fci import direct_spin1

    h, pairs = exact.random_pair(rng, rank)[0], rank * (rank + 1) // 2
    g = ao2mo.restore(1, rng.standard_normal(pairs * (pairs + 1) // 2), rank)
    space = Determinants(rank, particles)
    core = rng.standard_normal(space.shape)
    absorbed = direct_spin1.absorb_h1e(h, g, rank, particles, 0.5)
    image = direct_spin1.contract_2e(absorbed, core, rank, particles)
    assert_allclose(space.operator(Integrals(h, g))(core), image, atol=1e-11)
    state = WaveFunction(core, rank, particles)
    assert_allclose(
        (sa.Hamiltonian.from_integrals(h, g, 2) @ state).matrix, image + 2 * core, atol=1e-11
    )
    densities = direct_spin1.make_rdm12(core, rank, particles)
    for ours, theirs in zip(space.densities(core, core), densities, strict=True):
        assert_allclose(ours, theirs, atol=1e-10)
    diagonal = direct_spin1.make_hdiag(h, g, rank, particles)
    assert_allclose(space.diagonal(Integrals(h, g)).ravel(), diagonal, atol=1e-12)


def saved_kinds():
    h, w = exact.random_pair(np.random.default_rng(0), 5, complex)
    return {
        "matrices": sa.Hamiltonian(h, w + np.diag(np.full(5, np.inf))),
        "lattice": sa.gallery.hubbard((2, 3)),
        "grid": sa.Hamiltonian.on_grid(
            (X, X[:3]), np.hypot, np.cos, periodic=(True, False), stencil=5
        ),
        "cosines": sa.gallery.cosine_model(7),
        "integrals": sa.Hamiltonian.from_integrals(
            h.real, np.arange(120) / 99, 3.5, electrons=(2, 1)
        ),
    }


@pytest.mark.parametrize("name", saved_kinds())
def test_a_hamiltonian_loads_back_and_so_does_that_of_version_3(rng, tmp_path, name):
    """The files in tests/data are never regenerated."""
    hamiltonian = saved_kinds()[name]
    sa.save(tmp_path / "h.npz", hamiltonian)
    tensor = reference.gaussian_tensor(rng, hamiltonian.n, 2)
    for path in (tmp_path / "h.npz", Path(__file__).parent.parent / "data" / f"v3_{name}.npz"):
        loaded = sa.load(path)
        assert repr(loaded) == repr(hamiltonian)
        assert_allclose((loaded @ tensor).values, (hamiltonian @ tensor).values, atol=1e-13)


def test_the_arguments_are_copied():
    h, w, x = np.diag([0.0, 1, 2]), np.ones((3, 3)), np.arange(3.0)
    made = sa.Hamiltonian(h, w), sa.Hamiltonian.on_grid(x, w[0], lambda d: w[1])
    tensor = sa.AntisymmetricTensor([1, 2, 3], 3, 2)
    before = [each @ tensor for each in made]
    h[:] = w[:] = x[:] = 0
    assert [each @ tensor for each in made] == before


def physicists():
    factor = np.random.default_rng(0).standard_normal((3, 3))
    return np.einsum("pr,qs->pqrs", factor + factor.T, factor + factor.T)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: sa.Hamiltonian([[0, 1], [2, 0]]), r"not symmetric: entry \[0, 1\] is 1"),
        (lambda: sa.Hamiltonian(scipy.sparse.csr_array([[0, 1j], [1j, 0]])), "not Hermitian"),
        (lambda: sa.Hamiltonian(np.ones((2, 3))), "square"),
        (lambda: sa.Hamiltonian(np.eye(2), np.eye(3)), "like the one-body matrix"),
        (lambda: sa.Hamiltonian(np.eye(2), np.ones((2,) * 4)), "from_integrals"),
        (lambda: sa.Hamiltonian(np.eye(2), [[0, 1j], [-1j, 0]]), "is real"),
        (lambda: sa.Hamiltonian(np.eye(2), np.full((2, 2), np.inf)), r"inf at index \[0, 1\]"),
        (lambda: sa.Hamiltonian.on_grid([0, 1, 2.1]), "not equally spaced"),
        (lambda: sa.Hamiltonian.on_grid(X[::-1]), "must increase"),
        (lambda: sa.Hamiltonian.on_grid(np.meshgrid(X, X)), "not a meshgrid"),
        (lambda: sa.Hamiltonian.on_grid((X,) * 4), "one to three axes"),
        (lambda: sa.Hamiltonian.on_grid(X, lambda x: -1 / abs(x)), r"-inf at the point \(0\)"),
        (lambda: sa.Hamiltonian.on_grid(X, lambda x: 1j * x), "not be Hermitian"),
        (lambda: sa.Hamiltonian.on_grid(X, np.ones(3)), r"the grid has \(7,\)"),
        (lambda: sa.Hamiltonian.on_grid(X, None, lambda d: 1 / (d - 2)), "inf at the distance 2"),
        (lambda: sa.Hamiltonian.on_grid(X, stencil=4), "odd"),
        (lambda: sa.Hamiltonian.on_grid(X, periodic=(True, False)), "for each axis"),
        (lambda: sa.Hamiltonian.from_integrals(np.eye(3), np.ones(20)), r"\(6, 6\) or \(21,\)"),
        (lambda: sa.Hamiltonian.from_integrals(np.eye(3), physicists()), "physicists"),
        (
            lambda: sa.Hamiltonian.from_integrals(np.eye(3), physicists().swapaxes(2, 3)),
            "OpenFermion",
        ),
        (lambda: sa.Hamiltonian(np.eye(5)) @ reference.W, "size 5, and the state 6"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_the_advised_transposes_give_chemists_order():
    chemists = physicists().transpose(0, 2, 1, 3)
    sa.Hamiltonian.from_integrals(np.eye(3), chemists)
    assert_allclose(physicists().swapaxes(2, 3).transpose(0, 3, 1, 2), chemists)
