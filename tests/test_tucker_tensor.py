"""A compressed tensor does what the full array does, without anything larger than its factor."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose

import stiefel_anti as sa
from stiefel_anti._cli import main
from tests import reference


def compressed(rng, n, size, dtype=float, order=3):
    """A tensor with a factor that is not orthonormal, and its full array."""
    core = reference.gaussian_tensor(rng, size, order, dtype)
    factor = reference.normal(rng, (n, size), dtype)
    return sa.TuckerTensor(core, factor), reference.multiply(core.to_dense(), factor)


def dense(tensor):
    return reference.multiply(tensor.core.to_dense(), tensor.factor)


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize(("n", "size"), [(12, 5), (7, 5), (5, 7), (6, 2)])
def test_arithmetic_is_that_of_the_full_arrays(n, size, dtype, rng):
    (one, x), (other, y) = compressed(rng, n, size, dtype), compressed(rng, n, 4)
    close = {"atol": 1e-12 * np.linalg.norm(y)}
    assert_allclose(dense(np.float64(2) * one - other / 3), 2 * x - y / 3, **close)
    assert_allclose(dense(other + 1j * one.conj()), y + 1j * x.conj(), **close)
    assert_allclose(one.to_tensor().to_dense(), x, **close)
    assert one.norm() == pytest.approx(np.linalg.norm(x))
    assert one.inner(other) == pytest.approx(np.vdot(x, y))
    assert one.inner(other.to_tensor()) == pytest.approx(np.vdot(x, y))
    places = rng.integers(-n, n, (4, 5, 3))
    assert_allclose(one.entries(places), x[*np.moveaxis(places, -1, 0)], **close)
    assert (one[3, 0, 1], one[1, 0, 1]) == (pytest.approx(x[3, 0, 1]), 0)
    occupations, orbitals = other.natural_orbitals()
    density = 3 * np.einsum("ajk,bjk->ab", y, y) / np.vdot(y, y)
    assert_allclose(orbitals * occupations @ orbitals.T, density, atol=1e-13)


def test_dependent_columns_go_and_short_ones_stay(rng):
    core, factor = reference.gaussian_tensor(rng, 7, 3), rng.standard_normal((9, 7))
    factor[:, 5], factor[:, 6] = factor[:, 0] - 2 * factor[:, 1], 0
    tensor = sa.TuckerTensor(core, factor)
    assert tensor.core.n == 5
    assert_allclose(dense(tensor), reference.multiply(core.to_dense(), factor), atol=1e-12)
    graded = sa.TuckerTensor(sa.wedge(*np.eye(3)), factor[:, :3] * [1e-30, 1, 1e30])
    assert graded[0, 1, 2] == pytest.approx(np.linalg.det(factor[:3, :3]))
    assert sa.approximate(sa.TuckerTensor(core, 0 * factor), 3).error == 0


def test_a_sum_keeps_small_terms_and_adds_no_direction_twice(rng):
    (large, _), (small, y) = compressed(rng, 14, 5), compressed(rng, 14, 5)
    for total in large + 1e-30 * small, 1e-30 * small + large:
        beyond = sa.TuckerTensor(total.core, total.factor) - large
        outside = np.eye(14) - large.factor @ large.factor.T
        expected = reference.multiply(y, outside)
        assert_allclose(1e30 * reference.multiply(dense(beyond), outside), expected, atol=1e-11)
    turn = reference.orthonormal(rng, 5, 5)
    same = sa.TuckerTensor(large.core.transform(turn.T), large.factor @ turn)
    assert (large + same).core.n == 5
    assert (large - same).norm() < 1e-14 * large.norm()
    nudge = 1e-11 * rng.standard_normal((14, 5))
    near = sa.TuckerTensor(large.core, large.factor + nudge)
    expected = np.linalg.norm(dense(near) - dense(large))
    assert (near - large).norm() == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("dtype", [float, complex])
def test_every_solver_rounds_as_it_does_the_packed_tensor(dtype, rng):
    tensor = compressed(rng, 10, 3, dtype)[0] + 0.02 * compressed(rng, 10, 4, dtype)[0]
    packed = tensor.to_tensor()
    best = sa.approximate(packed, 3)
    rows = sa.compare(tensor, 3, starts=1)
    assert {row["solver"] for row in rows} >= {"jacobi", "hooi", "hopm", "hosvd", "newton"}
    assert {row["n"] for row in rows} == {10}
    for row in rows:
        expected = sa.approximate(packed, 3, solver="hosvd") if row["solver"] == "hosvd" else best
        assert row["error"] == pytest.approx(expected.error, rel=1e-8)
    result = sa.approximate(tensor, 3, solver="jacobi", start=best.factor)
    assert (result.iterations, result.is_local_optimum) == (0, True)
    assert result.error == pytest.approx(reference.error(packed, result.factor))
    assert (tensor - result.reconstruct()).norm() == pytest.approx(result.error)


@pytest.mark.parametrize("size", [6, 8])
def test_every_rank_up_to_the_size_works(size, rng):
    tensor, array = compressed(rng, 8, size)
    ours, theirs = (sa.error_by_rank(x, range(3, 9), starts=8) for x in (tensor, array))
    assert_allclose([row["kept"] for row in ours], [row["kept"] for row in theirs], atol=1e-12)
    for rank in 5, 7, 8:
        result = sa.approximate(tensor, rank, starts=1)
        assert reference.error(tensor.to_tensor(), result.factor) == pytest.approx(
            result.error, abs=1e-11
        )
        lifted = tensor.cost(8).lifted(result.point)
        assert_allclose(lifted[:, :rank], result.factor, atol=1e-14)
    assert sa.approximate(tensor, max_error=1e-9).rank == size


def test_a_proof_survives_the_files_and_is_checked_in_the_full_space(tmp_path, rng):
    tensor, _ = compressed(rng, 40, 7)
    sa.save(tmp_path / "t.npz", tensor)
    sa.save(tmp_path / "r.npz", sa.approximate(tensor, 5, certify=True))
    loaded, result = sa.load(tmp_path / "t.npz"), sa.load(tmp_path / "r.npz")
    assert (loaded - tensor).norm() == 0
    assert (tensor - result.reconstruct()).norm() == pytest.approx(result.error)
    assert sa.verify(result, loaded)
    assert not sa.verify(result, compressed(rng, 40, 7)[0])
    outside = np.linalg.qr(tensor.factor, mode="complete")[0][:, -5:]
    result.factor = 0.8 * result.factor + 0.6 * outside
    assert not sa.verify(result, loaded)


@pytest.mark.parametrize("dtype", [float, complex])
def test_sums_of_wedge_products_are_those_of_the_packed_tensor(dtype, tmp_path, rng):
    tensor, array = compressed(rng, 9, 6, dtype)
    result, expected = (sa.wedge_sum(x, 1) for x in (tensor, array))
    assert result.error == pytest.approx(expected.error)
    assert np.linalg.norm(array - result.reconstruct().to_dense()) == pytest.approx(result.error)
    assert result.is_local_optimum
    assert sa.wedge_sum(tensor, 2, start=result.factors).error < result.error
    two = compressed(rng, 30, 3, dtype)[0] + compressed(rng, 30, 3, dtype)[0]
    sa.save(tmp_path / "sum.npz", sa.wedge_sum(two, 2))
    assert sa.verify(sa.load(tmp_path / "sum.npz"), two)
    assert not sa.verify(sa.load(tmp_path / "sum.npz"), two + 1e-3 * compressed(rng, 30, 3)[0])


def test_memory_is_linear_in_the_size(rng):
    def work(n):
        core = reference.gaussian_tensor(rng, 5, 3)
        one, other = (sa.TuckerTensor(core, rng.standard_normal((n, 5))) for _ in range(2))
        total = one + 0.1 * other
        result = sa.approximate(total, 6, starts=2, start=total.factor[:, :6])
        return (
            str(result),
            sa.verify(result, total),
            sa.approximate(total, 12),
            sa.wedge_sum(total, 1),
        )

    work(20)  # compiling allocates too
    tracemalloc.start()
    work(20_000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 200 * 20_000 * 8


def test_misuse_is_named(rng):
    tensor, other = compressed(rng, 9, 5)[0], compressed(rng, 8, 5)[0]
    for call, error, message in [
        (lambda: sa.TuckerTensor(tensor.core, tensor.factor.T), ValueError, r"shape \(n, 5\)"),
        (lambda: sa.TuckerTensor(tensor.core, tensor.factor * np.nan), ValueError, "factor"),
        (lambda: tensor + other, ValueError, "cannot combine"),
        (lambda: tensor.inner(other), ValueError, "cannot combine"),
        (lambda: tensor + tensor.to_tensor(), TypeError, "unsupported operand"),
        (lambda: tensor[0, 1], IndexError, "3 integer indices"),
        (lambda: tensor[0, 1, 9], IndexError, "out of range"),
        (lambda: sa.approximate(tensor, 10), ValueError, "to the size 9"),
        (lambda: sa.approximate(tensor, 3, start=np.eye(8, 3)), ValueError, r"\(9, 3\)"),
    ]:
        with pytest.raises(error, match=message):
            call()


def test_the_commands_take_it(tmp_path, rng, capsys):
    tensor, result = str(tmp_path / "t.npz"), str(tmp_path / "r.npz")
    sa.save(tensor, compressed(rng, 30, 6)[0])
    for command in [
        ["info", tensor],
        ["ranks", tensor],
        ["sum", tensor, "--terms", "1"],
        ["compare", tensor, "--rank", "3", "--solvers", "newton,jacobi"],
        ["approximate", tensor, "--rank", "5", "--certify", "--out", result],
        ["verify", result, tensor],
    ]:
        with pytest.raises(SystemExit) as stop:
            main(command)
        assert not stop.value.code
    printed = capsys.readouterr().out
    assert "5 of 30" in printed
    assert "not checked: the record of the search" in printed
