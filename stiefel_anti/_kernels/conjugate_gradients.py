"""Truncated conjugate gradients (Steihaug and Toint), written once for Python and for numba."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from stiefel_anti._kernels import matrices
from stiefel_anti._kernels.compiler import compiled
from stiefel_anti._kernels.hessian import Hessian, hessian_product
from stiefel_anti._support.typing import Array

Operator = Callable[[Array], Array] | Hessian


class Solution(NamedTuple):
    step: Array
    gain: float  # how much lower the model is there
    at_boundary: bool
    residual: float  # squared
    products: int


def truncated_cg(
    operator: Operator, shift: float, gradient: Array, radius: float, target: float, limit: int
) -> Solution:
    """Minimise g s + s (H + shift) s / 2 over real vectors s within the radius.

    It stops at the boundary, where negative curvature also leads, at a squared residual of
    `target`, or after `limit` products. With a `Hessian`, all of it runs in compiled code.
    """
    if not isinstance(operator, Hessian):
        return Solution(*_iterate(operator, shift, gradient, radius, target, limit))
    matrix = gradient.view(operator.turn.dtype).reshape(-1, len(operator.turn))
    step, *rest = _compiled_iterate(operator, shift, matrix, radius, target, limit)
    return Solution(step.ravel().view(float), *rest)


def _iteration(
    apply: Callable[..., Array], dot: Callable[..., float], combination: Callable[..., Array]
) -> Callable[..., Any]:
    """The method in terms of a product, an inner product, and a * first + b * second."""

    def iterate(
        operator: Any, shift: float, gradient: Array, radius: float, target: float, limit: int
    ) -> tuple[Array, float, bool, float, int]:
        residual, direction = gradient, combination(-1.0, gradient, 0.0, gradient)
        step, square = combination(0.0, gradient, 0.0, gradient), dot(gradient, gradient)
        # Squared lengths and the inner product of step and direction follow by recurrence.
        step_square, cross, direction_square, gain, products = 0.0, 0.0, square, 0.0, 0
        while square > target and products < limit:
            product, products = apply(operator, direction), products + 1
            if shift:
                product = combination(1.0, product, shift, direction)
            curvature = dot(direction, product)
            room = max(radius * radius - step_square, 0.0)
            reach = (math.sqrt(cross * cross + direction_square * room) - cross) / direction_square
            at_boundary = square >= reach * curvature
            length = reach if at_boundary else square / curvature
            step = combination(1.0, step, length, direction)
            gain += length * (square - length * curvature / 2)
            if at_boundary:
                return step, gain, True, square, products
            residual = combination(1.0, residual, length, product)
            previous, square = square, dot(residual, residual)
            beta = square / previous
            direction = combination(-1.0, residual, beta, direction)
            step_square += length * (2 * cross + length * direction_square)
            cross = beta * (cross + length * direction_square)
            direction_square = square + beta * beta * direction_square
        return step, gain, False, square, products

    return iterate


_iterate = _iteration(
    lambda operator, vector: operator(vector),
    lambda first, second: float(first @ second),
    lambda a, first, b, second: (first if a == 1 else a * first) + b * second,
)
_compiled_iterate = compiled(_iteration(hessian_product, matrices.dot, matrices.combination))
