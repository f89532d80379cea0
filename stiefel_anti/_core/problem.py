"""Cost objects as pymanopt problems."""

import contextlib
import threading
from collections.abc import Callable, Iterator
from typing import Any, Protocol

import numpy as np
import pymanopt

_lending = threading.RLock()


class Differentiable(Protocol):
    """The part of a `Cost` that is a function on a manifold."""

    manifold: Any
    base: Any

    def value(self, point: Any) -> float: ...

    def gradient(self, point: Any) -> Any: ...

    def hessian_product(self, point: Any, direction: Any) -> Any: ...


class CostProblem(pymanopt.Problem):  # type: ignore[misc]
    """A pymanopt problem that remembers its cost object, as `source`, for structured solvers."""

    def __init__(
        self, source: Differentiable, manifold: Any, cost: Any, **derivatives: Any
    ) -> None:
        super().__init__(manifold, cost, **derivatives)
        self.source = source


class AnalyticProblem(CostProblem):
    """A problem with the cost object's own Riemannian derivatives.

    They replace the properties instead of going through pymanopt's constructor, which on product
    manifolds hands plain lists to optimizers that need tangent vectors.
    """

    def __init__(
        self,
        source: Differentiable,
        manifold: Any,
        *,
        euclidean_gradient: Callable[[Any], Any] | None = None,
        hessian_product: Callable[[Any, Any], Any] | None = None,
    ) -> None:
        def on_points(function: Callable[[Any], Any]) -> Any:
            several = isinstance(manifold, pymanopt.manifolds.Product)
            return pymanopt.function.numpy(manifold)(
                lambda *parts: function(list(parts) if several else parts[0])
            )

        # By default the cost is extended so that it is constant along normals.
        gradient = on_points(euclidean_gradient or source.gradient)
        super().__init__(source, manifold, on_points(source.value), euclidean_gradient=gradient)
        self._hessian_product = hessian_product or source.hessian_product

    def riemannian_gradient(self, point: Any) -> Any:
        return self.manifold.projection(point, self.source.gradient(point))

    def riemannian_hessian(self, point: Any, direction: Any) -> Any:
        return self.manifold.projection(point, self._hessian_product(point, direction))


def grassmann(n: int, rank: int, dtype: Any) -> Any:
    """The Grassmann manifold over the real or the complex numbers, also without columns."""
    manifolds = pymanopt.manifolds
    if not rank:
        return manifolds.Euclidean(n, 0)
    return (manifolds.ComplexGrassmann if dtype.kind == "c" else manifolds.Grassmann)(n, rank)


@contextlib.contextmanager
def global_generator_lent(rng: np.random.Generator) -> Iterator[None]:
    """pymanopt draws from NumPy's global generator: seed it for one thread, then put it back."""
    with _lending:
        state = np.random.get_state()  # noqa: NPY002
        np.random.seed(int(rng.integers(2**32)))  # noqa: NPY002
        try:
            yield
        finally:
            np.random.set_state(state)  # noqa: NPY002
