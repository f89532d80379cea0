"""Bounds on lists and active spaces, against exact and extended arithmetic."""

import itertools
import math
from fractions import Fraction

import numpy as np
import pytest

from stiefel_anti._kernels import strings
from stiefel_anti.fermions import SparseWaveFunction, best_active_space, closest_determinant

EXTENDED = pytest.mark.skipif(np.finfo(np.longdouble).eps > 1e-18, reason="no extended precision")


def nearly_one_determinant(rng, norb, electrons, size, count=150):
    full = (1 << electrons) - 1
    moves = rng.integers([0, electrons], [electrons, norb], (2, count, 2)).tolist()
    alpha, beta = ([full] + [full ^ 1 << i | 1 << a for i, a in own] for own in moves)
    values = [1, *size * rng.standard_normal(count)]
    return SparseWaveFunction.from_bitstrings(alpha, beta, values, norb)


def extended_determinants(matrices):
    matrices, rows = matrices.astype(np.longdouble), np.arange(len(matrices))
    product = np.ones(len(matrices), np.longdouble)
    for _ in range(matrices.shape[1]):
        best = np.abs(matrices[:, :, 0]).argmax(axis=1)
        pivots = matrices[rows, best]
        matrices[rows, best] = matrices[:, 0]
        product *= np.where(best, -1, 1) * pivots[:, 0]
        factors = matrices[:, 1:, :1] / np.where(pivots[:, 0], pivots[:, 0], 1)[:, None, None]
        matrices = matrices[:, 1:, 1:] - factors * pivots[:, None, 1:]
    return product


def extended_loss(state, alpha, beta):
    """Of the determinant with these orbitals, which need not be exactly orthonormal."""
    *words, values = state.to_bitstrings()
    terms = values.astype(np.longdouble)
    square = np.sum(terms**2)
    for own, columns in zip(words, (alpha, beta), strict=True):
        wide = columns.astype(np.longdouble)
        terms = terms * extended_determinants(columns[strings.to_sets(own, state.norb)])
        square *= extended_determinants((wide.T @ wide)[None])[0]
    return float(1 - np.sum(terms) ** 2 / square)


@EXTENDED
@pytest.mark.parametrize("size", [7e-8, 1e-5, 1e-2])
@pytest.mark.parametrize("spin", ["restricted", "unrestricted"])
@pytest.mark.parametrize(("norb", "electrons"), [(12, 6), (30, 15), (44, 21)])
def test_no_bound_is_above_the_true_error_of_a_determinant(rng, norb, electrons, spin, size):
    state = nearly_one_determinant(rng, norb, electrons, size)
    result = closest_determinant(state, spin=spin, starts=1)
    factors = result.factor if spin == "unrestricted" else [result.factor] * 2
    loss = extended_loss(state, *factors)
    assert result.certificate.bound**2 <= loss + 1e-17
    assert abs(result.infidelity - loss) < 1e-13
    assert result.is_proved_best or size < 1e-2
    assert not result.is_proved_best or abs(result.infidelity - loss) < 2e-9 * loss + 1e-17


@pytest.mark.parametrize("spin", ["restricted", "unrestricted"])
def test_a_search_through_idle_orbitals_gets_no_bound_above_its_error(rng, spin):
    """It ends in the used orbitals, but with the rounding of all electrons."""
    texts = ["2" * 25 + used + "0" * 13 for used in ("20", "02")]
    state = SparseWaveFunction.from_occupation_strings(texts, [1, 1e-7])
    for _ in range(4):
        start = np.linalg.qr(np.eye(40, 26) + 0.02 * rng.standard_normal((40, 26)))[0]
        result = closest_determinant(state, spin=spin, start=start, starts=1)
        assert result.certificate.bound <= min(result.relative_error, 1e-7)
        assert not result.is_proved_best or result.relative_error == pytest.approx(1e-7, abs=1e-13)


@pytest.mark.parametrize("size", [1e-8, 1e-6, 1e-2])
@pytest.mark.parametrize("convert", [lambda psi: psi, SparseWaveFunction.to_dense])
@pytest.mark.parametrize("lost", ["022200", "202200", "220002"])
def test_no_bound_is_above_the_exact_error_of_an_active_space(convert, lost, size):
    """The one determinant outside makes the bounds from electrons or holes nearly sharp."""
    values = [0.8, -0.5, 0.3, 0.2, size]
    texts = ["222000", "220200", "220020", "202020" if lost == "022200" else "222000", lost]
    state = convert(SparseWaveFunction.from_occupation_strings(texts, values))
    ncas, nelecas = (4, 4) if lost == "022200" else (3, 2)
    squares = [Fraction(x) ** 2 for x in SparseWaveFunction.to_bitstrings(as_list(state))[2]]
    attained = min(squares) / sum(squares)
    result = best_active_space(state, ncas, nelecas, starts=2)
    assert Fraction(result.certificate.bound) ** 2 <= attained
    assert size < 1e-6 or result.certificate.bound**2 > 0.5 * attained


def as_list(state):
    return state if isinstance(state, SparseWaveFunction) else SparseWaveFunction.from_dense(state)


def test_many_small_terms_are_not_lost():
    """One row has a coefficient 1, and then terms that each vanish beside it."""
    sets = np.array(list(itertools.combinations(range(40), 4)))
    beta, values = strings.from_sets(sets, 40), np.append(1, np.full(len(sets) - 1, 3e-9))
    state = SparseWaveFunction.from_bitstrings(np.ones(len(sets), np.uint64), beta, values, 40)
    assert state.norm() ** 2 == pytest.approx(math.fsum(values**2), abs=2e-15)
    for spin, electrons in (("alpha", 1), ("beta", 4)):
        assert np.trace(state.density_matrix(spin)) == pytest.approx(electrons, abs=2e-14)

    tilted = np.linalg.qr(np.eye(40, 4) + 1e-4 * np.random.default_rng(0).random((40, 4)))[0]
    loss = 1 - math.fsum(values * np.linalg.det(tilted[sets])) ** 2 / math.fsum(values**2)
    cost = state.cost((1, 4), "unrestricted")
    value = cost.value(cost.checked_point([np.eye(40, 1), tilted]))
    assert value == pytest.approx(loss, abs=1e-14)
