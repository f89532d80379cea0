"""The cost of approximating an antisymmetric tensor at a given multilinear rank."""

import functools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pymanopt
from numpy.typing import ArrayLike

from stiefel_anti._core import bases
from stiefel_anti._core.approximation import Approximation
from stiefel_anti._core.capabilities import Screening
from stiefel_anti._core.cost import Cost
from stiefel_anti._core.problem import AnalyticProblem, CostProblem, grassmann
from stiefel_anti._core.proofs import Relaxed, dominance
from stiefel_anti._core.result import Result
from stiefel_anti._core.run import Run
from stiefel_anti._core.subspace import GrassmannExpansion, amplitudes_of
from stiefel_anti._kernels import transforms
from stiefel_anti._kernels.halves import Halves, updates_pay
from stiefel_anti._kernels.jacobi import Frame, RowSource
from stiefel_anti._kernels.spectrum import squared_norm
from stiefel_anti._kernels.split import Split, split
from stiefel_anti._proofs.certificate import Certificate
from stiefel_anti._support.checks import one_of, orthonormal_columns
from stiefel_anti._support.lazy import lazy
from stiefel_anti._support.memory import require_memory
from stiefel_anti._support.typing import Array
from stiefel_anti._tensors import starts
from stiefel_anti._tensors.bounds import attained_factor, lowered, tensor_bounds, tensor_relaxation
from stiefel_anti._tensors.expansion import expansion_of
from stiefel_anti._tensors.packed import attained_rank, divisor
from stiefel_anti._tensors.separate import SeparateFactors, most_entries
from stiefel_anti._tensors.shortcuts import TensorRows, TensorScreening, basis_around
from stiefel_anti._tensors.tensor import AntisymmetricTensor, as_tensor, checked_rank


class TuckerCost(Approximation[Array]):
    """f(U) = 1 - |A x1 U^H ... xd U^H|^2 / |A|^2 for U of shape (n, rank), orthonormal columns.

    This is the squared relative error of the approximation with factor U. It depends on the span
    of U alone; `gradient` and `hessian_product` are those on the Grassmann manifold.

    The names for `start` are "hosvd", "greedy", "blocks", "eigenvector", "identity" and "random".

    Parameters
    ----------
    tensor : AntisymmetricTensor or array_like
        Real tensors are searched over real factors, complex ones over complex factors.
    rank : int
        From the order d to the size n.

    Examples
    --------
    >>> cost = sa.TuckerCost(sa.gallery.form("ghz"), rank=3)
    >>> U = np.eye(6, 3)
    >>> round(cost.value(U), 12), bool(abs(cost.gradient(U)).max() < 1e-12)
    (0.5, True)
    """

    def __init__(self, tensor: AntisymmetricTensor | ArrayLike, rank: int) -> None:
        self.tensor = tensor = as_tensor(tensor)
        self.rank = rank = checked_rank(tensor, rank)
        super().__init__(
            tensor,
            grassmann(tensor.n, rank, tensor.dtype),
            n=tensor.n,
            order=tensor.order,
            mean_kept=math.comb(rank, tensor.order) / len(tensor.values),
            work=6.0 * rank * len(tensor.values),
        )

    def __repr__(self) -> str:
        return f"TuckerCost({self.tensor!r}, rank={self.rank})"

    def problem(self, manifold: str | None = None, derivatives: str = "analytic") -> CostProblem:
        """This cost as a `pymanopt.Problem`.

        Parameters
        ----------
        manifold : {"stiefel", "grassmann"}, optional
            By default Stiefel for a real tensor. A complex one needs ComplexGrassmann.
        derivatives : {"analytic", "autograd"}
            "autograd" differentiates the dense formula, so it suits small tensors only.
        """
        real = self.tensor.dtype.kind == "f"
        if manifold is None:
            manifold = "stiefel" if real else "grassmann"
        stiefel = one_of(manifold, "manifold", ["stiefel", "grassmann"]) == "stiefel"
        if stiefel and not real:
            raise ValueError("pymanopt has no complex Stiefel manifold; use manifold='grassmann'")
        space = pymanopt.manifolds.Stiefel(self.n, self.rank) if stiefel else self.manifold
        if one_of(derivatives, "derivatives", ["analytic", "autograd"]) == "autograd":
            return CostProblem(self, space, self._dense_formula(space))
        return AnalyticProblem(
            self,
            space,
            euclidean_gradient=self._euclidean_gradient,
            hessian_product=self._stiefel_hessian if stiefel else None,
        )

    def _dense_formula(self, manifold: Any) -> Any:
        import autograd.numpy as anp

        dense = self.tensor.to_dense() / (self.norm or 1)
        total = 1.0 if self.norm else 0.0

        def cost(factor: Array) -> Any:
            core = dense
            for _ in range(dense.ndim):
                core = anp.tensordot(core, anp.conj(factor), axes=(0, 0))
            return total - anp.sum(anp.real(core * anp.conj(core)))

        return pymanopt.function.autograd(manifold)(cost)

    def _euclidean_gradient(self, point: Array) -> Array:
        model = self.expand(point, 1)
        assert isinstance(model, GrassmannExpansion)
        within = model.inner * model.natural_occupations @ (model.inner.conj().T @ point)
        return np.asarray(self.gradient(point) - 2 * within)

    def _stiefel_hessian(self, point: Array, direction: Array) -> Array:
        """Before projection: turning U within its span turns the gradient with it."""
        product, model = self.hessian_product(point, direction), self.expand(point, 2)
        gradient = model.tangent(model.slope())
        turned = gradient @ (point.T @ direction) - point @ (direction.T @ gradient)
        return np.asarray(product + turned)

    def evaluate(self, point: Array, depth: int) -> GrassmannExpansion:
        shape, dtype = (self.n, self.rank), self.tensor.dtype
        if np.shape(point) != shape or np.result_type(point) != dtype:
            point = orthonormal_columns(point, shape, dtype, "the point")
        parts = self._split(point, depth)
        kept = squared_norm(parts.core)
        value, kept = (parts.discarded, min(kept, 1.0)) if self.norm else (0.0, 1.0)
        return expansion_of(parts, self.order, depth, point.copy(), value, kept)

    def _split(self, columns: Array, depth: int) -> Split:
        return split(self.tensor.values, self.order, self._divisor, columns, depth)

    @lazy
    def _divisor(self) -> float:
        return divisor(self.tensor)

    def named_starts(self) -> Mapping[str, Callable[[np.random.Generator], Array]]:
        tensor, rank = self.tensor, self.rank
        return {
            "hosvd": lambda _: starts.hosvd(tensor, rank),
            "greedy": lambda rng: starts.greedy(tensor, rank, rng),
            "blocks": lambda _: starts.blocks(tensor, rank),
            "eigenvector": lambda _: starts.eigenvector(tensor, rank),
            "identity": lambda _: np.eye(self.n, rank, dtype=tensor.dtype),
            "random": lambda rng: bases.uniform(self.n, rank, tensor.dtype, rng),
        }

    def further_starts(
        self, rng: np.random.Generator, solve: Callable[[Cost[Any]], Any] | None = None
    ) -> Iterator[Array]:
        """Sketches, which roam, the largest entries, and greedy starts, which find heavy terms."""
        drawn = starts.drawn(self.tensor, self.rank, rng, are_screened=self._screening.can_ascend)
        yield next(drawn)
        # No search ends before this start, unless by a proof or by `gap_width`, which checks it.
        first = self.evaluate(starts.hosvd(self.tensor, self.rank), 0)
        yield from starts.largest_entries(self.tensor, self.rank, first.kept / 4)
        yield from drawn

    def capability(self, kind: type) -> Any:
        if kind is Screening:
            return self._screening
        if kind is RowSource:  # a subclass's own frame comes first
            pays = updates_pay(self.n, self.order) and 2 * self.rank <= self.n
            return TensorRows(self.tensor) if pays and self._is_own("frame") else None
        return super().capability(kind)

    def _is_own(self, method: str) -> bool:
        return getattr(type(self), method) is getattr(TuckerCost, method)

    @lazy
    def _screening(self) -> TensorScreening:
        return TensorScreening(self.tensor, self.rank, is_plain=self._is_own("evaluate"))

    def __getstate__(self) -> dict[str, Any]:
        """Copies and pickles leave the partial contractions behind."""
        state = super().__getstate__()
        return {key: value for key, value in state.items() if key not in ("_halves", "_separate")}

    def checked_point(self, point: ArrayLike) -> Array:
        return orthonormal_columns(point, (self.n, self.rank), self.tensor.dtype, "the start")

    def lifted(self, point: Array) -> Array:
        return bases.completed(point, *self.tensor.natural_orbitals())[:, : self.rank].copy()

    def bounds(self, run: Run | None = None, *, free: bool = False) -> Iterator[Certificate]:
        order, tensor = self.order, self.tensor

        def at_determinant(point: Array) -> GrassmannExpansion:
            return TuckerCost(tensor, order).evaluate(attained_factor(tensor, point), 1)

        if attained_rank(self.rank, order) == order:
            for found in dominance(run, at_determinant, min(order, self.n - order), free=free):
                yield lowered(found, 6 * order * self.n)  # n d rotations of six operations
        yield from tensor_bounds(tensor, self.rank, free)

    def relaxed(self, point: Array) -> Relaxed | str:
        """See `Relaxable`."""
        return tensor_relaxation(self.tensor, self.rank, point)

    def result(self, run: Run) -> Result[AntisymmetricTensor]:
        core = functools.partial(core_of, self.tensor, np.asarray(run.point))
        return Result[AntisymmetricTensor].from_run(run, factor=run.point, core_maker=core)

    def columns(self, point: Array) -> list[Array]:
        """See `Fibres`."""
        return list(point.T)

    def fibres(self, point: Array, column: int) -> tuple[Array, Array]:
        """See `Fibres`. Here F[a, J] = A[J, a] / |A|, for the sets J of the other columns."""
        if not updates_pay(self.n, self.order):
            parts = self._split(np.delete(point, column, axis=1), 1)
            return parts.outer, parts.singles.T
        # Taking the last call's contractions out keeps them from any other thread.
        halves = vars(self).pop("_halves", None)
        if halves is None or not halves.follow(point):
            halves = Halves(self.tensor.values, self.order, 1 / self._divisor, point)
        outer, fibres = halves.fibres(column)
        self._halves = halves
        return outer, fibres

    def frame(self, point: Array) -> Frame:
        """See `Rotations`."""
        basis = basis_around(self.tensor, point)
        values = transforms.in_basis(self.tensor.values, self.order, basis)
        values /= self._divisor
        return Frame.around(values, basis, self.order, self.rank)

    def contracted(self, factors: Sequence[Array] | Array) -> Array:
        """See `Contractions`."""
        if not isinstance(factors, np.ndarray):
            return self._separate.contracted(factors)
        inner, outer, inside, outside = amplitudes_of(self._split(factors, 1), self.order)[:4]
        return np.asarray(inner @ inside.T + outer @ outside.T)

    @lazy
    def _separate(self) -> SeparateFactors:
        return SeparateFactors(self.tensor.values, self.order, 1 / (self.norm or 1))

    def require_contractions(self, what: str, advice: str) -> None:
        """See `Contractions`."""
        entries = most_entries(self.n, self.order, self.rank)
        require_memory(entries, self.tensor.dtype.itemsize, what, advice)


def core_of(tensor: AntisymmetricTensor, factor: Array) -> AntisymmetricTensor:
    values = transforms.projected(tensor.values, tensor.order, factor)
    return AntisymmetricTensor(values, factor.shape[1], tensor.order, copy=False)
