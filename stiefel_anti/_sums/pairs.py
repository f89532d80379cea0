"""The overlaps between determinants, and their derivatives, also where they are singular.

A set of terms is a list with one stack of shape (terms, n, particles) for each factor. Two terms
overlap by the product over the factors of det(M), with M = U^H V. In the singular vectors of M its
first and second cofactors are products of singular values, which stay accurate when some vanish.
"""

from collections.abc import Sequence

import numpy as np

from stiefel_anti._support.typing import Array

Terms = Sequence[Array]
# A singular value is raised to this, far below rounding, so that it can be divided out again.
_SMALLEST = 1e-40


def adjoint(stack: Array) -> Array:
    return stack.conj().swapaxes(-1, -2)


def crossed(left: Array, right: Array) -> Array:
    """U^H V for every U of one stack and every V of another, by a single matrix product."""
    (rows, _, size), columns = left.shape, len(right)
    product = _side_by_side(left).conj().T @ _side_by_side(right)
    return product.reshape(rows, size, columns, size).swapaxes(1, 2)


def mixed(right: Array, matrices: Array) -> Array:
    """For every k, the sum over l of right[l] @ matrices[k, l]."""
    rows, columns, size, _ = matrices.shape
    return np.asarray(_side_by_side(right) @ matrices.reshape(rows, columns * size, size))


def _side_by_side(stack: Array) -> Array:
    return stack.swapaxes(0, 1).reshape(stack.shape[1], -1)


def gram(left: Terms, right: Terms) -> Array:
    """The overlaps <left[k]|right[l]>."""
    return np.asarray(np.prod([*map(np.linalg.det, map(crossed, left, right))], axis=0))


class _Cofactors:
    """The determinants and adjugates of a stack of matrices."""

    def __init__(self, matrices: Array) -> None:
        left, values, right = np.linalg.svd(matrices)
        self._left, self._right = adjoint(left), adjoint(right)
        values = np.maximum(values, _SMALLEST)
        self.determinants: Array = np.linalg.det(left @ right) * values.prod(-1)
        first = self.determinants[..., None] / values
        self._second = first[..., None] / values[..., None, :] * (1 - np.eye(values.shape[-1]))
        self.adjugates: Array = self._right * first[..., None, :] @ self._left

    def changes(self, change: Array) -> tuple[Array, Array]:
        """Those of the determinants and the adjugates."""
        turned = self._left @ change @ self._right
        inside = -self._second * turned
        np.einsum("klii->kli", inside)[...] = np.einsum("klij,kljj->kli", self._second, turned)
        return np.einsum("klij,klji->kl", self.adjugates, change), self._right @ inside @ self._left


class TermPairs:
    """The overlaps of each left term with the sum of the right terms times `coefficients`.

    `gradient` holds their derivatives by the conjugate of the left columns, shaped like those.
    It is the sum over l of right[l] @ weighted[k, l].
    """

    def __init__(self, left: Terms, right: Terms, coefficients: Array) -> None:
        self._left, self._right, self._coefficients = left, right, coefficients
        self._factors = [_Cofactors(crossed(*pair)) for pair in zip(left, right, strict=True)]
        determinants = [factor.determinants for factor in self._factors]
        self._others = determinants[::-1] if len(left) == 2 else [np.ones_like(determinants[0])]
        self.weighted = self._times(coefficients)
        self.gradient = [*map(mixed, right, self.weighted)]

    def changes(self, left: Terms, *, both: bool) -> tuple[Array, list[Array]]:
        """Those of the overlaps and the gradient as the left terms move, or `both` sides alike."""
        moves = [*map(crossed, left, self._right)]
        if both:
            moves = [move + adjoint(move).swapaxes(0, 1) for move in moves]
        changed = [factor.changes(move) for factor, move in zip(self._factors, moves, strict=True)]
        overlaps, gradient = np.zeros_like(self._others[0]), []
        for index, (determinants, adjugates) in enumerate(changed):
            overlaps += determinants * self._others[index]
            matrices = adjugates * (self._others[index] * self._coefficients)[..., None, None]
            if len(changed) == 2:
                other = changed[1 - index][0] * self._coefficients
                matrices += self._factors[index].adjugates * other[..., None, None]
            gradient.append(mixed(self._right[index], matrices))
            if both:
                gradient[index] += mixed(left[index], self.weighted[index])
        return overlaps @ self._coefficients, gradient

    def gradient_for(self, coefficients: Array) -> list[Array]:
        """`gradient` with other coefficients."""
        return [*map(mixed, self._right, self._times(coefficients))]

    def _times(self, coefficients: Array) -> list[Array]:
        pairs = zip(self._factors, self._others, strict=True)
        return [each.adjugates * (other * coefficients)[..., None, None] for each, other in pairs]
