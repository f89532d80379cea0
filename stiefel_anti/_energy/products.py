"""The product of a Hamiltonian with a whole state, and with a compressed one."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse

from stiefel_anti._core.bases import gaussian
from stiefel_anti._energy.determinants import Determinants, Integrals
from stiefel_anti._energy.interactions import Fields, Pointwise
from stiefel_anti._energy.terms import Terms
from stiefel_anti._kernels import colex, removals
from stiefel_anti._kernels.threads import own_threads
from stiefel_anti._support.memory import require_memory
from stiefel_anti._support.typing import Array
from stiefel_anti._tensors.tensor import AntisymmetricTensor
from stiefel_anti._tensors.tucker_tensor import TuckerTensor
from stiefel_anti.fermions import WaveFunction

# A direction below this share of the largest one is rounding.
_NEGLIGIBLE = 1e-14


@own_threads()
def applied(terms: Terms, state: Any) -> Any:
    if not isinstance(state, AntisymmetricTensor | TuckerTensor | WaveFunction):
        raise TypeError(
            "a Hamiltonian applies to an AntisymmetricTensor, a TuckerTensor or a WaveFunction, "
            f"not to a {type(state).__name__}; pack an array with AntisymmetricTensor.from_dense"
        )
    n = state.norb if isinstance(state, WaveFunction) else state.n
    if n != terms.one_body.n:
        raise ValueError(f"the Hamiltonian has the size {terms.one_body.n}, and the state {n}")
    if isinstance(state, TuckerTensor):
        return _times_compressed(terms, state)
    if isinstance(state, WaveFunction):
        return WaveFunction(whole_operator(terms, state.nelec)(state.matrix), n, state.nelec)
    image = whole_operator(terms, (state.order, 0))(state.values[:, None])
    return AntisymmetricTensor(image[:, 0], n, state.order)


def whole_operator(terms: Terms, particles: tuple[int, int]) -> Callable[[Array], Array]:
    """The product with a matrix of alpha strings by beta strings of all n orbitals."""
    terms.require_finite(particles)
    one_body, interaction, space = (
        terms.one_body,
        terms.interaction,
        Determinants(terms.one_body.n, particles),
    )
    n, what = one_body.n, f"the Hamiltonian of {sum(particles)} particles on the whole space"
    if not space.size:
        return np.zeros_like
    if not isinstance(interaction, Pointwise):
        require_memory(4 * n**4 + 8 * space.size + space.table_bytes() // 8, 8, what)
        integrals = Integrals(one_body.apply(np.eye(n)).T, interaction.fields(np.eye(n)).integrals)
        product = space.operator(integrals)
        return lambda state: product(state) + terms.constant * state
    require_memory(space.size * (10 * sum(particles) + 4), 8, what, "use a TuckerTensor")
    alpha, beta = (colex.index_sets(n, count).T for count in particles)
    diagonal = np.full(space.shape, terms.constant)
    for first, second in itertools.combinations([*alpha[:, :, None], *beta[:, None, :]], 2):
        diagonal += interaction.between(first, second)
    unfoldings = [_unfolding(n, count) if count else None for count in particles]

    def hopped(unfolding: Any, strings: Array) -> Array | float:
        if unfolding is None:
            return 0.0
        columns = (unfolding @ strings).reshape(n, -1)
        return np.asarray(unfolding.T @ one_body.apply(columns.T).T.reshape(-1, strings.shape[1]))

    return lambda state: (
        diagonal * state
        + hopped(unfoldings[0], state)
        + np.transpose(hopped(unfoldings[1], state.T))
    )


def _unfolding(n: int, particles: int) -> Any:
    """The sparse matrix from strings to pairs of one orbital and the remaining string."""
    labels, places, signs = removals.single_removal(n, particles)
    rows = labels * np.int64(len(labels)) + np.arange(len(labels))[:, None]
    shape = n * len(labels), colex.count(n, particles)
    return scipy.sparse.csr_array(
        (signs.ravel().astype(float), (rows.ravel(), places.ravel())), shape
    )


def _times_compressed(terms: Terms, state: TuckerTensor) -> TuckerTensor:
    """The factor grows by all that h and the interaction make of its columns."""
    order, rank = state.order, state.core.n
    rows = state.factor.T.astype(np.result_type(state.dtype, terms.one_body.dtype))
    if rows.dtype.kind == "c" and not isinstance(terms.interaction, Pointwise):
        raise ValueError("four-index integrals apply to a real TuckerTensor only")
    images, fields = terms.one_body.apply(rows), terms.interaction.fields(rows)
    basis = _with_scattering(fields, _extended(rows, images), rank, order)
    two, index = fields.exchange(basis, basis), np.arange(rank)
    # Each particle shares its own energy among its pairs.
    share = basis.conj() @ (images + terms.constant / order * rows).T / (order - 1)
    two[:, :, index, index] += share[:, :, None]
    two[index, index] += share
    (p, q), (a, b) = np.tril_indices(rank, -1), np.tril_indices(len(basis), -1)
    operator = two[a, p[:, None], b, q[:, None]] - two[b, p[:, None], a, q[:, None]]
    alone, source = removals.removal(0, 0, 0), removals.removal(rank, order, 2)
    target = removals.removal(len(basis), order, 2).first(len(source.signs))
    shape = 1, colex.count(len(basis), order)
    values = removals.applied(
        operator[:, None, :, None], state.core.values[None], (alone, source), (alone, target), shape
    )
    return TuckerTensor(AntisymmetricTensor(values[0], len(basis), order), basis.T)


def _with_scattering(fields: Fields, basis: Array, rank: int, order: int) -> Array:
    """Add what random pairs scatter into, until a batch brings less than it could."""
    rng, n, batch = np.random.default_rng(0), basis.shape[1], rank + 4
    while True:
        pairs = gaussian(rng, (batch, rank, rank), basis.dtype)
        sketch = fields.scattered(
            pairs - pairs.swapaxes(1, 2), gaussian(rng, (batch, n), basis.dtype)
        )
        size, basis = len(basis), _extended(basis, sketch)
        entries = colex.count(len(basis), order) * (4 + order**2) + 4 * len(basis) * rank * n
        what = f"H times this tensor, whose rank is {len(basis)} or more,"
        require_memory(entries, basis.itemsize, what, "ground_state does without that product")
        if len(basis) == size:
            return basis


def _extended(basis: Array, vectors: Array) -> Array:
    """Orthonormal rows, followed by what else the vectors need."""
    rest = vectors - (vectors @ basis.conj().T) @ basis
    _, sizes, directions = np.linalg.svd(rest, full_matrices=False)
    new = directions[sizes > _NEGLIGIBLE * np.linalg.norm(vectors)][: basis.shape[1] - len(basis)]
    return np.vstack([basis, np.linalg.qr(np.vstack([basis, new]).T)[0].T[len(basis) :]])
