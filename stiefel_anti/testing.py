"""Check a cost of your own before you rely on it."""

import copy
import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from stiefel_anti._core.bases import gaussian
from stiefel_anti._core.cost import Cost
from stiefel_anti._core.points import flattened, is_finite, parts_of
from stiefel_anti._core.run import same_optimum_below
from stiefel_anti._support.typing import Point, Seed
from stiefel_anti.solvers import Newton

__all__ = ["check_cost"]

_STEPS = 10.0 ** -np.arange(1, 6.5, 0.5)


def check_cost(cost: Cost[Any], *, seed: Seed = 0) -> None:
    """Raise AssertionError, with the cause, where a cost breaks the contract of `Cost`.

    It checks that the starts lie on the manifold; that the value is a finite real number, does not
    change its argument, and is the same for every basis of a subspace on a Grassmann manifold; that
    the derivatives are tangent and agree with finite differences; that the Hessian is linear and
    symmetric; that `evaluate` agrees with all of them; that its scaling has the right transpose;
    that no bound is above what was reached; and that a short run gives a result that prints.

    Parameters
    ----------
    cost : Cost
        Use a small instance, since the cost is evaluated some hundred times.
    seed : int or numpy.random.Generator
        For the points and directions.

    Examples
    --------
    >>> import stiefel_anti as sa
    >>> sa.testing.check_cost(sa.TuckerCost(sa.gallery.form("w"), 3))
    """
    _require(isinstance(cost, Cost), f"a {type(cost).__name__} is not an instance of Cost")
    _require(hasattr(cost, "manifold"), "there is no manifold; call super().__init__(base)")
    rng = np.random.default_rng(seed)
    starts = [cost.start(), *itertools.islice(cost.further_starts(rng), 2)]
    for start in starts:
        _require(is_finite(start) and cost.contains(start), "a start is not on the manifold")
    for start in starts[:2] if cost.manifold.dim else []:
        # Starts are often stationary or symmetric, which would hide a fault.
        point = cost.manifold.retraction(start, 0.3 * _direction(cost, start, rng))
        _check_value(cost, point, rng)
        _check_derivatives(cost, point, rng)
        _check_expansion(cost, point, rng)
    run = Newton(max_iterations=10).descend(cost, starts[0])
    for found in cost.bounds(run):
        is_on_cost = found.quantity == "cost" or np.isnan(run.relative_error)
        reached = same_optimum_below(run, 0) if is_on_cost else run.relative_error
        _require(found.bound <= reached, f"the bound {found.method} is above what was reached")
    _require(bool(str(cost.result(run))), "the result does not print")


def _require(condition: object, fault: str) -> None:
    if not condition:
        raise AssertionError(f"the cost breaks its contract: {fault}")


def _direction(cost: Cost[Any], point: Point, rng: np.random.Generator) -> Any:
    noise = [gaussian(rng, part.shape, part.dtype) for part in parts_of(point)]
    tangent = cost.manifold.projection(point, noise if isinstance(point, list) else noise[0])
    return tangent / cost.manifold.norm(point, tangent)


def _check_value(cost: Cost[Any], point: Point, rng: np.random.Generator) -> None:
    before, value = flattened(point, point), cost.value(point)
    is_number = np.ndim(value) == 0 and np.isrealobj(value) and np.isfinite(value)
    _require(is_number, f"value returns {value!r:.60}, not a finite real number")
    cost.hessian_product(point, _tangent(cost, point, cost.gradient(point), "gradient"))
    _require(np.array_equal(before, flattened(point, point)), "a method changes its point")
    cost.value(cost.start())
    for again in (cost, copy.copy(cost)):
        _require(_close(again.value(point), value), "value depends on the calls before it")
    turned = [part.copy() for part in parts_of(point)]
    spaces = getattr(cost.manifold, "manifolds", [cost.manifold])
    for part, space in zip(turned, spaces, strict=False):
        if "Grassmann" in type(space).__name__:
            part[:] = part @ np.linalg.qr(gaussian(rng, part.shape[-1:] * 2, part.dtype))[0]
    _require(
        _close(cost.value(turned if isinstance(point, list) else turned[0]), value),
        "value changes with the basis of a subspace, so it is no function on a Grassmann manifold",
    )


def _tangent(cost: Cost[Any], point: Point, vector: Any, name: str) -> Any:
    shapes = [[np.shape(part) for part in parts_of(each)] for each in (vector, point)]
    _require(shapes[0] == shapes[1], f"{name} has the shapes {shapes[0]}, the point {shapes[1]}")
    _require(is_finite(vector), f"{name} is not finite")
    tangent = cost.manifold.projection(point, vector)
    _require(
        _close(flattened(tangent, point), flattened(vector, point)),
        f"{name} is not a tangent vector; return the Riemannian derivative, not the Euclidean one",
    )
    return tangent


def _check_derivatives(cost: Cost[Any], point: Point, rng: np.random.Generator) -> None:
    manifold = cost.manifold
    first, second = _direction(cost, point, rng), _direction(cost, point, rng)

    def hessian(direction: Any) -> Any:
        product = cost.hessian_product(point, direction)
        return flattened(_tangent(cost, point, product, "hessian_product"), point)

    def along(step: float) -> float:
        try:
            return cost.value(manifold.exp(point, step * first))
        except NotImplementedError:
            return cost.value(manifold.retraction(point, step * first))

    gradient, x, y = (flattened(each, point) for each in (cost.gradient(point), first, second))
    one, other = hessian(first), hessian(second)
    _require(_close(hessian(first + 2 * second), one + 2 * other), "hessian_product is not linear")
    _check_derivative("gradient", gradient @ x, along, order=1)
    _require(
        abs(one @ y - other @ x) <= 1e-7 * np.linalg.norm(one) + 1e-13,
        "hessian_product is not symmetric",
    )
    _check_derivative("hessian_product", one @ x, along, order=2)


def _check_derivative(name: str, claimed: Any, along: Callable[[float], float], order: int) -> None:
    """Some step must confirm the derivative at 0, beyond what rounding of the value could fake."""
    value = along(0)

    def quotient(t: float) -> float:
        if order == 1:
            return (along(t) - along(-t)) / (2 * t)
        return (along(t) - 2 * value + along(-t)) / t**2

    # Richardson's extrapolation leaves an error of fourth order in the step.
    estimates = np.array([(4 * quotient(step / 2) - quotient(step)) / 3 for step in _STEPS])
    noise = 30 * np.finfo(float).eps * abs(value) / (_STEPS / 2) ** order
    uncertainty = np.abs(np.diff(estimates)) + noise[1:]
    surest = int(uncertainty.argmin())
    found = estimates[surest + 1]
    _require(
        abs(found - claimed) <= 10 * uncertainty[surest] + 1e-6 * abs(found) + 1e-13,
        f"{name} gives the derivative {claimed:.8g} along a direction, but the values give "
        f"{found:.8g}",
    )


def _check_expansion(cost: Cost[Any], point: Point, rng: np.random.Generator) -> None:
    model, direction = copy.copy(cost).expand(point, 2), _direction(cost, point, rng)
    vector = model.coordinates(direction)
    gradient, product = cost.gradient(point), cost.hessian_product(point, direction)
    agree = (
        _close(model.value, cost.value(point))
        and _close(model.slope(), model.coordinates(gradient))
        and _close(model.product(vector), model.coordinates(product))
        and _close(model.gradient_norm, cost.manifold.norm(point, gradient))
    )
    _require(
        agree,
        "evaluate disagrees with value or its derivatives; to add a term to a cost, pass it as "
        "the base of a Cost",
    )
    matrix = model.matrix()
    _require(
        matrix is None or _close(matrix @ vector, model.product(vector)),
        "the expansion's matrix is not its product",
    )

    scaled = rng.standard_normal(len(vector))
    plain = model.scaled_to_plain(scaled)
    _require(
        abs(plain @ vector - scaled @ model.plain_to_scaled(vector))
        <= 1e-9 * np.linalg.norm(plain),
        "plain_to_scaled is not the transpose of scaled_to_plain",
    )

    def along(step: float) -> float:
        return cost.value(model.retracted(step * vector))

    _require(cost.contains(model.retracted(vector)), "the expansion's step leaves the manifold")
    _check_derivative("the expansion", model.slope() @ vector, along, order=1)


def _close(first: Any, second: Any) -> bool:
    return bool(np.linalg.norm(first - second) <= 1e-9 * np.linalg.norm(second) + 1e-13)
