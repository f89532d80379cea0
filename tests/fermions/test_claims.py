"""Answers beat the obvious, idle orbitals change nothing, and `verify` sees what is wrong."""

import copy
import dataclasses

import numpy as np
import pytest
from numpy.testing import assert_allclose

import stiefel_anti as sa
from stiefel_anti._kernels import strings
from stiefel_anti.fermions import (
    SparseWaveFunction,
    WaveFunction,
    best_active_space,
    best_orbitals,
    closest_determinant,
    determinant_sum,
)
from stiefel_anti.fermions._orbitals.active_space import ActiveSpaceCost
from tests.fermions.lists import thinned

STORED = pytest.mark.parametrize("convert", [lambda psi: psi, SparseWaveFunction.from_dense])


@STORED
@pytest.mark.parametrize(
    "solve",
    [
        lambda psi: closest_determinant(psi, starts=2),
        lambda psi: closest_determinant(psi, spin="unrestricted", starts=3),
        lambda psi: best_active_space(psi, 2, 2, starts=2),
        lambda psi: determinant_sum(psi, 1, starts=3),
    ],
)
def test_a_heavy_determinant_beside_a_dense_block_is_found_at_once(rng, convert, solve):
    """Its orbitals are the emptiest. A default search makes at least four starts."""
    matrix, block = 1e-4 * rng.standard_normal((84, 84)), rng.standard_normal((20, 20))
    matrix[:20, :20], matrix[-1, -1] = block / np.linalg.norm(block), 0.5
    psi = WaveFunction(matrix, 9, (3, 3))
    assert solve(convert(psi)).overlap >= 0.5 / psi.norm() - 1e-12


@STORED
@pytest.mark.parametrize(
    ("make", "kept"),
    [
        (lambda psi: psi.cost(3), 36 + 16),  # the second largest would take four orbitals
        (lambda psi: psi.cost(4), 36 + 25),
        (lambda psi: ActiveSpaceCost(psi, 2, 2), 36 + 16),
    ],
)
def test_a_start_has_the_largest_determinants_that_fit(rng, convert, make, kept):
    texts = ["000022", "220000", "000202", "202000"]
    psi = SparseWaveFunction.from_occupation_strings(texts, [6, 5, 4, 3]).to_dense()
    cost = make(convert(psi))
    assert cost.value(next(cost.further_starts(rng))) == pytest.approx(1 - kept / 86)


def padded(state, pattern):
    """With an orbital that is always full at each "2" of the pattern, and an empty one at "0"."""
    *words, values = state.to_bitstrings()
    letters, signs, tables = np.array(list(pattern)), 1, []
    for own in words:
        table = np.tile(letters == "2", (len(own), 1))
        table[:, letters == "x"] = strings.unpacked(own, state.norb)
        passed = (table & (letters == "x")).cumsum(axis=1)[:, letters == "2"].sum(axis=1)
        signs, tables = signs * (-1) ** passed, [*tables, strings.packed(table)]
    return SparseWaveFunction.from_bitstrings(*tables, signs * values, len(pattern))


@pytest.mark.parametrize(
    ("solve", "dtype"),
    [
        (closest_determinant, complex),
        (lambda psi, **more: best_orbitals(psi, (5, 4), spin="unrestricted", **more), float),
        (lambda psi, **more: best_orbitals(psi, 7, **more), float),
        (lambda psi, **more: best_active_space(psi, 3, 3, **more), complex),
        (lambda psi, **more: best_active_space(psi, 4, 5, **more), float),
        (lambda psi, **more: best_active_space(psi, 2, 1, orbsym=[0, 1] * 4, **more), float),
    ],
)
def test_a_list_with_idle_orbitals_has_the_answers_of_the_dense_state(
    random_state, rng, solve, dtype
):
    state = padded(SparseWaveFunction.from_dense(random_state(4, (2, 1), dtype)), "x20xx02x")
    dense, seen = state.to_dense(), set()
    result = solve(state, starts=5, callback=lambda now: seen.add(np.shape(now.point)[-2:]))
    assert seen == {(8, 8)}
    assert result.is_local_optimum
    assert np.linalg.norm(result.reconstruct().matrix - dense.matrix) == pytest.approx(result.error)
    again = solve(dense, start=result.orbitals, starts=2)
    assert again.overlap == pytest.approx(result.overlap, abs=1e-10)


def test_the_derivatives_of_such_a_list_have_all_directions(random_state, rng):
    state = padded(SparseWaveFunction.from_dense(thinned(random_state(4, (2, 2)), rng)), "x2xx0x")
    short, whole = (ActiveSpaceCost(each, 2, 2) for each in (state, state.to_dense()))
    sa.testing.check_cost(short)
    point, direction = short.start(), np.tril(rng.standard_normal((6, 6)))
    assert len(short.expand(point).slope()) < len(whole.expand(point).slope())
    assert_allclose(short.gradient(point), whole.gradient(point), atol=1e-14)
    products = [cost.hessian_product(point, direction) for cost in (short, whole)]
    assert_allclose(*products, atol=1e-14)


def test_a_sum_leaves_out_idle_orbitals_too(random_state):
    small = SparseWaveFunction.from_dense(random_state(4, (2, 1), complex))
    state, seen = padded(small, "x20xx02x"), set()
    result = determinant_sum(state, 2, starts=1, callback=lambda now: seen.add(now.point[0].shape))
    assert seen == {(8, 4)}
    assert result.overlap == pytest.approx(determinant_sum(small, 2, starts=1).overlap)
    lost = result.reconstruct().matrix - state.to_dense().matrix
    assert np.linalg.norm(lost) == pytest.approx(result.error)
    wide = padded(
        SparseWaveFunction.from_occupation_strings(["20", "02"], [2, 1]), "2xx" + "20" * 40
    )
    exact = determinant_sum(wide, 2, start=determinant_sum(wide, 1).determinants)
    assert (exact.is_proved_best, exact.is_local_optimum, sa.verify(exact, wide)) == (True,) * 3


@pytest.mark.parametrize(
    "solve",
    [
        closest_determinant,
        lambda psi: best_orbitals(psi, 3, spin="unrestricted"),
        lambda psi: best_orbitals(psi, 6, spin="general", solver="newton"),
        lambda psi: best_active_space(psi, 2, 2),
    ],
)
def test_verify_checks_the_orbitals_and_the_core(rng, solve):
    psi = SparseWaveFunction.from_occupation_strings(["2200", "2020"], [0.9, -0.3j]).to_dense()
    psi = psi.rotate(np.linalg.qr(rng.standard_normal((4, 4)))[0])
    result = solve(psi)
    assert sa.verify(result, psi)
    orbitals = np.array(result.orbitals)
    for wrong in (orbitals[..., ::-1], orbitals * np.append(np.ones(len(orbitals.T) - 1), 2)):
        wrong = tuple(wrong) if wrong.ndim == 3 else wrong
        assert not sa.verify(dataclasses.replace(result, orbitals=wrong), psi)
    arrays = result.core.to_arrays()
    name = "matrix" if "matrix" in arrays else "values"
    arrays = {key: np.array(value) for key, value in arrays.items()} | {name: -arrays[name]}
    result.core = type(result.core).from_arrays(arrays)
    assert not sa.verify(result, psi)


def test_verify_checks_the_stated_sizes_and_bounds():
    psi = SparseWaveFunction.from_occupation_strings(["22000", "20200"], [0.9, -0.3])
    one, active = closest_determinant(psi), best_active_space(psi, 3, 2)
    term = determinant_sum(psi, 1)
    for result, name, wrong in [
        (one, "factor", one.orbitals),
        (active, "spin", "unrestricted"),
        (active, "ranks", (1, 1)),
        (active, "core", WaveFunction(active.core.matrix, 3, (2, 2))),
        (term, "error_lower_bound", 0.9),
        (term, "certificate", dataclasses.replace(term.certificate, bound=0.9)),
        (term, "relative_errors", np.append(0.5, term.relative_errors)),
    ]:
        assert sa.verify(result, psi)
        tampered = copy.copy(result)
        setattr(tampered, name, wrong)
        assert not sa.verify(tampered, psi), name


def test_verify_takes_an_active_space_that_is_full():
    psi = SparseWaveFunction.from_occupation_strings(["220222"], [0.3j])
    result = best_active_space(psi, 2, 4)
    assert sa.verify(result, psi.to_dense())
    result.core = WaveFunction(-result.core.matrix, 2, 4)
    assert not sa.verify(result, psi.to_dense())
