"""A Taylor test of a pymanopt problem's derivatives."""

import numpy as np

from tests import reference


def random_tangent(manifold, point, rng):
    def like(part):
        return reference.normal(rng, part.shape, part.dtype)

    noise = [like(part) for part in point] if isinstance(point, list) else like(point)
    tangent = manifold.projection(point, noise)
    return tangent / manifold.norm(point, tangent)


def assert_second_order(problem, point, rng):
    """Along a geodesic the model's remainder is of third order, and the Hessian is symmetric."""
    manifold = problem.manifold
    direction, other = (random_tangent(manifold, point, rng) for _ in range(2))
    value = problem.cost(point)
    slope = manifold.inner_product(point, problem.riemannian_gradient(point), direction)
    product = problem.riemannian_hessian(point, direction)
    curvature = manifold.inner_product(point, product, direction)
    mirrored = manifold.inner_product(point, problem.riemannian_hessian(point, other), direction)
    assert abs(manifold.inner_product(point, product, other) - mirrored) < 1e-12
    for step in (1e-2, 1e-3, 1e-4):
        model = value + step * slope + step**2 * curvature / 2
        remainder = abs(problem.cost(manifold.exp(point, step * direction)) - model)
        assert remainder < 10 * step**3 + 20 * np.finfo(float).eps
