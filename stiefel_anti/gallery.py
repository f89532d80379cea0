"""Test tensors and Hamiltonians: those of the paper, and some with known answers."""

import math
from typing import NamedTuple

import numpy as np

from stiefel_anti._core.bases import uniform
from stiefel_anti._energy.hamiltonian import terms_of
from stiefel_anti._energy.models import atom, cosine_model, harmonic_model, hubbard
from stiefel_anti._energy.products import whole_operator
from stiefel_anti._kernels import colex
from stiefel_anti._support.checks import non_negative, one_of, whole_number
from stiefel_anti._support.memory import require_memory, require_packed
from stiefel_anti._support.typing import Array, Seed
from stiefel_anti._tensors.tensor import AntisymmetricTensor, antisymmetrize, attainable_ranks

__all__ = [
    "GroundState",
    "atom",
    "cosine_model",
    "form",
    "function_tensor",
    "gaussian_tensor",
    "ground_state",
    "harmonic_model",
    "hubbard",
    "planted_tensor",
    "random_tensor",
    "tensor_of_rank",
]

FORMS = {
    "ghz": {"123": 1, "456": 1},
    "w": {"235": 1, "145": 1, "136": 1},
    "special-lagrangian": {"135": 1, "146": -1, "236": -1, "245": -1},
    "g2": {"123": 1, "145": 1, "167": 1, "246": 1, "257": -1, "347": -1, "356": -1},
}
# The longest sum of uniform numbers that is drawn term by term: order 5.
_LONGEST_SUM = 120


def random_tensor(n: int = 10, order: int = 3, *, seed: Seed = 0) -> AntisymmetricTensor:
    """The paper's random tensor: the antisymmetric part of uniform entries in [0, 1).

    Each entry is the signed mean of its own d! uniform numbers, so no dense array is needed. From
    order 6 on it is drawn from the normal law with the same variance, 1 / (12 d!).

    Examples
    --------
    >>> A = sa.gallery.random_tensor(10, 3, seed=1)
    >>> A.shape, len(A.values)
    ((10, 10, 10), 120)

    References
    ----------
    E. Begović Kovač and D. Kressner, Structure-preserving low multilinear rank approximation of
    antisymmetric tensors, SIAM J. Matrix Anal. Appl. 38 (2017), 967-983.
    """
    n, order, entries = _sizes(n, order)
    rng, terms = np.random.default_rng(seed), math.factorial(order)
    if terms > _LONGEST_SUM:
        values = rng.standard_normal(entries) * math.exp(-math.log(12 * terms) / 2)
    else:
        values = sum(((-1) ** k * rng.random(entries) for k in range(terms)), np.zeros(1)) / terms
    return AntisymmetricTensor(values, n, order, copy=False)


def gaussian_tensor(
    n: int = 10, order: int = 3, *, dtype: type = float, seed: Seed = 0
) -> AntisymmetricTensor:
    """A tensor of norm 1 whose direction is uniformly random; `dtype` is float or complex.

    Examples
    --------
    >>> round(sa.gallery.gaussian_tensor(8, 4, dtype=complex).norm(), 12)
    1.0
    """
    n, order, entries = _sizes(n, order)
    parts = 2 if np.dtype(dtype).kind == "c" else 1
    values = np.random.default_rng(seed).standard_normal(parts * entries)
    tensor = AntisymmetricTensor(
        values.view(complex) if parts == 2 else values, n, order, copy=False
    )
    return tensor / (tensor.norm() or 1)


def planted_tensor(
    n: int = 20,
    order: int = 4,
    rank: int = 8,
    *,
    noise: float = 3.0,
    dtype: type = float,
    seed: Seed = 0,
) -> AntisymmetricTensor:
    """A tensor of norm 1 in a random subspace of size `rank`, plus Gaussian noise of this norm.

    Examples
    --------
    >>> sa.gallery.planted_tensor(10, 3, rank=6, noise=0).multilinear_rank()
    6
    """
    n, order, _ = _sizes(n, order)
    rank, noise = whole_number(rank, "rank", order), non_negative(noise, "noise")
    if rank > n:
        raise ValueError(f"rank {rank} is above the size {n}; choose a rank from {order} to {n}")
    # A stream of its own, or a random start with the same seed would be the planted subspace.
    rng = np.random.default_rng(seed).spawn(1)[0]
    factor = uniform(n, rank, np.dtype(dtype), rng)
    core = gaussian_tensor(rank, order, dtype=dtype, seed=rng)
    background = noise * gaussian_tensor(n, order, dtype=dtype, seed=rng)
    return core.transform(factor) + background


def function_tensor(n: int = 20, order: int = 3) -> AntisymmetricTensor:
    """The antisymmetric part of exp(-sqrt(x1^2 + 2 x2^2 + ... + d xd^2)) on n points in [0, 1].

    Its singular values decay quickly. It takes all n^d values of the function, and the signed sum
    cancels most of their digits at high order.

    Examples
    --------
    >>> values = sa.gallery.function_tensor(20, 3).singular_values()
    >>> bool(values[10] < 1e-3 * values[0])
    True

    References
    ----------
    E. Begović Kovač and D. Kressner, Structure-preserving low multilinear rank approximation of
    antisymmetric tensors, SIAM J. Matrix Anal. Appl. 38 (2017), 967-983.
    """
    n, order, _ = _sizes(n, order)
    require_memory(2 * n**order, 8, f"the function on {n}^{order} points")
    axes = np.ix_(*[np.linspace(0, 1, n) ** 2] * order)
    grid = np.asarray(sum(weight * axis for weight, axis in enumerate(axes, start=1)))
    np.exp(np.negative(np.sqrt(grid, out=grid), out=grid), out=grid)
    return antisymmetrize(grid)


def tensor_of_rank(n: int = 7, order: int = 3, rank: int = 5) -> AntisymmetricTensor:
    """A tensor with entries 0 and +-1 and exactly this multilinear rank, if that is attainable.

    Examples
    --------
    >>> sa.gallery.tensor_of_rank(n=8, order=4, rank=6).multilinear_rank()
    6

    References
    ----------
    E. Begović Kovač and D. Kressner, Structure-preserving low multilinear rank approximation of
    antisymmetric tensors, SIAM J. Matrix Anal. Appl. 38 (2017), 967-983.
    """
    n, order, _ = _sizes(n, order)
    rank, possible = whole_number(rank, "rank"), attainable_ranks(n, order)
    if rank not in possible:
        raise ValueError(
            f"no antisymmetric tensor of size {n} and order {order} has rank {rank}; "
            f"the attainable ranks are {', '.join(map(str, possible))}"
        )
    if order == 2 or rank == order:
        terms = np.arange(rank).reshape(-1, order)
    else:  # the paper's construction: all windows of consecutive indices on a cycle
        terms = (np.arange(rank)[:, None] + np.arange(order)) % max(rank, 1)
    return _from_terms(terms, np.ones(len(terms)), n)


def form(name: str = "w") -> AntisymmetricTensor:
    """A three-form with tied singular values, on which local solvers from the HOSVD can fail.

    With 123 for e1 ^ e2 ^ e3, the forms and their best squared overlaps at rank 3 are

    - "ghz": 123 + 456, 1/2;
    - "w": 235 + 145 + 136, 4/9;
    - "special-lagrangian": 135 - 146 - 236 - 245, 1/4, or 1/2 with complex factors;
    - "g2": 123 + 145 + 167 + 246 - 257 - 347 - 356, 1/7 with real factors.

    Examples
    --------
    >>> round(9 * sa.approximate(sa.gallery.form("w"), 3).overlap ** 2, 9)
    4.0
    """
    terms = FORMS[one_of(name, "form", FORMS)]
    indices = np.array([[int(digit) - 1 for digit in term] for term in terms])
    return _from_terms(indices, np.array(list(terms.values())), int(indices.max()) + 1)


class GroundState(NamedTuple):
    """An antisymmetric ground state of norm 1, and its energy."""

    tensor: AntisymmetricTensor
    energy: float


def ground_state(
    n: int = 50,
    order: int = 3,
    *,
    length: float = 2 * math.pi,
    potential: float = 100.0,
    interaction: float = 5.0,
) -> GroundState:
    """The lowest state of d fermions under `cosine_model`, as a whole tensor.

    It takes Lanczos's method on all C(n, d) entries. `stiefel_anti.ground_state` finds the same
    state in compressed form, far sooner.

    Examples
    --------
    >>> tensor, energy = sa.gallery.ground_state(n=9, order=4)
    >>> tensor.shape, energy < 0
    ((9, 9, 9, 9), True)

    References
    ----------
    E. Begović Kovač and D. Kressner, Structure-preserving low multilinear rank approximation of
    antisymmetric tensors, SIAM J. Matrix Anal. Appl. 38 (2017), 967-983.
    """
    from scipy.sparse.linalg import LinearOperator, eigsh

    n, order, entries = _sizes(n, order)
    if n < order or not 0 < length < math.inf:
        raise ValueError(f"need n >= order and a positive length, got {n}, {order} and {length}")
    require_memory(entries * (10 * order + 40), 8, "the Hamiltonian and its Lanczos vectors")
    hamiltonian = cosine_model(n, length=length, potential=potential, interaction=interaction)
    product = whole_operator(terms_of(hamiltonian), (order, 0))
    operator = LinearOperator((entries, entries), lambda x: product(x.reshape(-1, 1)), dtype=float)
    if entries < 200:
        energies, states = np.linalg.eigh(operator @ np.eye(entries))
    else:
        start = np.random.default_rng(0).standard_normal(entries)
        energies, states = eigsh(operator, 1, which="SA", v0=start, ncv=40)
    state = states[:, 0] * np.sign(states[np.abs(states[:, 0]).argmax(), 0])
    tensor = AntisymmetricTensor(state, n, order)
    return GroundState(tensor / tensor.norm(), float(energies[0]))


def _sizes(n: int, order: int) -> tuple[int, int, int]:
    n, order = whole_number(n, "n", 1), whole_number(order, "order", 2)
    return n, order, require_packed(n, order)


def _from_terms(indices: Array, coefficients: Array, n: int) -> AntisymmetricTensor:
    positions, signs = colex.locate(indices, n)
    values = np.zeros(math.comb(n, indices.shape[1]))
    values[positions] = signs * coefficients
    return AntisymmetricTensor(values, n, indices.shape[1], copy=False)
