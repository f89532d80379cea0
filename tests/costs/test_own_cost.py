"""A cost written against the public interface gets all that ours get."""

import dataclasses
import math

import numpy as np
import pymanopt
import pytest
from matplotlib.figure import Figure

import stiefel_anti as sa
from stiefel_anti.interfaces import Certificate, Expansion, Reported, Run
from stiefel_anti.testing import check_cost
from tests import reference
from tests.own_costs import Penalized, Rayleigh

TENSOR = sa.gallery.planted_tensor(7, 3, 5, noise=0.7)
LEVELS = np.diag(np.arange(7.0) - 3)


@pytest.mark.parametrize("dtype", [float, complex])
def test_the_search_minimises_the_users_cost_and_reports_the_true_error(dtype, tmp_path):
    tensor = TENSOR.astype(dtype)
    cost = Penalized(tensor, 5)
    result = sa.approximate(cost, starts=2)
    theirs = pymanopt.optimizers.TrustRegions(verbosity=0).run(
        cost.problem(), initial_point=cost.start()
    )
    assert result.cost == pytest.approx(theirs.cost, abs=1e-10)
    assert (result.converged, result.is_local_optimum, result.starts_agreed) == (True, True, 2)
    assert result.error == pytest.approx(reference.error(tensor, result.factor))
    assert result.history.cost[-1] == result.cost > 1.1 * result.relative_error**2
    sa.save(tmp_path / "r.npz", result)
    loaded = sa.load(tmp_path / "r.npz")
    assert str(loaded) == str(result)
    assert (tensor - loaded.reconstruct()).norm() == pytest.approx(result.error)


def test_the_best_approximation_is_not_called_the_best_of_another_cost():
    exact = sa.gallery.planted_tensor(7, 3, 5, noise=0)
    result = sa.approximate(Penalized(exact, 5), solver="hosvd")
    assert result.relative_error < 1e-14
    assert (result.is_proved_best, result.is_local_optimum, result.converged) == (False,) * 3


def test_a_cost_on_a_bare_manifold(tmp_path):
    cost = Rayleigh(LEVELS, 3)
    result = sa.approximate(cost, starts=3)
    assert result.cost == pytest.approx(-3 - 2 - 1)
    assert np.isnan(result.relative_error)
    assert "error" not in str(result)
    sa.save(tmp_path / "r.npz", result)
    assert repr(sa.load(tmp_path / "r.npz").optima) == repr(result.optima)

    saddle = np.eye(7)[:, [0, 1, 3]]
    stuck = sa.approximate(cost, solver="trust-regions", start=saddle)
    assert (stuck.converged, stuck.is_local_optimum) == (True, False)
    assert sa.approximate(cost, solver="newton", start=saddle).cost == pytest.approx(-6)


@pytest.mark.parametrize("cost", [Penalized(TENSOR, 5), Rayleigh(LEVELS, 3)], ids=repr)
def test_comparisons_and_plots_go_by_the_cost(cost):
    table = sa.compare(cost, starts=1)
    iterative = [row for row in table if row["solver"] != "hosvd"]
    assert len(iterative) == 5
    assert all(row["reached_best"] for row in iterative)
    assert not any(row["reached_best"] for row in table.where(solver="hosvd"))
    ax = sa.plots.convergence(table, "excess", ax=Figure().subplots())
    best = min(row.history.cost.min() for row in table)
    assert ax.lines[0].get_ydata()[0] == pytest.approx(table[0].history.cost[0] - best)


def test_misuse_is_named():
    class Overriding(sa.TuckerCost):
        def value(self, point):
            return super().value(point) + 1

    class Curved(Rayleigh):
        def __init__(self):
            sa.Cost.__init__(self, pymanopt.manifolds.Positive(7, 3))
            self.matrix = LEVELS

    with pytest.warns(UserWarning, match="Overriding overrides value"):
        sa.approximate(Overriding(TENSOR, 5), starts=1)
    with pytest.raises(ValueError, match="does not measure tangent vectors by their entries"):
        sa.approximate(Curved())
    with pytest.raises(TypeError, match="has its rank already"):
        sa.approximate(Penalized(TENSOR, 5), 5)
    with pytest.raises(TypeError, match=r"jacobi does not work on Penalized\(Tucker.*no rotations"):
        sa.approximate(Penalized(TENSOR, 5), solver="jacobi")
    with pytest.raises(ValueError, match="not finite at the start"):
        sa.approximate(Rayleigh(LEVELS * np.nan, 3))


class Scaled(sa.Cost):
    def __init__(self, base, factor, offset=0.0):
        super().__init__(base)
        self.factor, self.offset = factor, offset

    def value(self, point):
        return self.factor * self.base.value(point) + self.offset

    def gradient(self, point):
        return self.factor * self.base.gradient(point)

    def hessian_product(self, point, direction):
        return self.factor * self.base.hessian_product(point, direction)


class Wells(sa.Cost):
    """On the circle, two minima that are 5e-5 apart, of which the bound knows the lower."""

    def __init__(self, factor, offset):
        super().__init__(pymanopt.manifolds.Sphere(2))
        self.factor, self.offset = factor, offset

    def value(self, x):
        return self.factor * (x[1] ** 2 + 2.5e-5 * x[0]) + self.offset

    def gradient(self, x):
        return self.manifold.projection(x, self._slope(x))

    def hessian_product(self, x, v):
        bent = self.factor * np.array([0, 2 * v[1]])
        return self.manifold.euclidean_to_riemannian_hessian(x, self._slope(x), bent, v)

    def _slope(self, x):
        return self.factor * np.array([2.5e-5, 2 * x[1]])

    def bounds(self, run=None, *, free=False):
        return [] if free else [Certificate("by hand", self.offset - 2.5e-5 * self.factor)]


CHANGES = [(1, -100), (1e-8, 0), (1e-8, 1e-4), (1e6, 0), (1e6, -1e9), (3, 1e5)]


def verdicts(result):
    counts = [optimum.count for optimum in result.optima]
    return counts, result.starts_agreed, result.status, result.is_local_optimum


@pytest.mark.parametrize("solver", ["newton", "trust-regions"])
@pytest.mark.parametrize(("factor", "offset"), CHANGES)
def test_a_factor_and_a_constant_change_no_optimum_and_no_verdict(factor, offset, solver):
    cost = Wells(factor, offset)
    check_cost(cost)
    plain, changed = (sa.approximate(x, solver=solver, starts=10) for x in (Wells(1, 0), cost))
    assert len(plain.optima) == 2
    assert verdicts(changed) == verdicts(plain)
    assert changed.point == pytest.approx([-1, 0], abs=1e-9)
    assert changed.is_proved_best
    higher = sa.approximate(cost, solver=solver, start=[1, 0.1])
    assert (higher.is_local_optimum, higher.is_proved_best) == (True, False)
    assert higher.certificate.gap == pytest.approx(5e-5 * factor, rel=1e-2)
    assert not cost.is_local_optimum(np.array([1.25e-5, np.sqrt(1 - 1.25e-5**2)]))
    rows = sa.compare(cost, solvers=solver, start=[1, 0.1])
    assert rows[0]["resolution"] < 5e-5 * factor


@pytest.mark.parametrize(("factor", "offset"), CHANGES)
def test_nor_do_they_for_a_cost_with_a_base(factor, offset):
    base = sa.TuckerCost(sa.gallery.random_tensor(7, 3, seed=1), 3)
    options = {"solver": "newton", "start": "random", "starts": 6}
    plain, changed = (sa.approximate(x, **options) for x in (base, Scaled(base, factor, offset)))
    assert changed.relative_error == pytest.approx(plain.relative_error, rel=1e-12)
    same = sa.approximate(Scaled(base, 1), **options)
    assert verdicts(changed) == verdicts(same)


def test_a_bound_on_the_cost_is_saved_and_a_wrong_one_is_not_believed(tmp_path):
    result = sa.approximate(Wells(1, -100), starts=10, certify=True)
    sa.save(tmp_path / "r.npz", result)
    assert "proved best: at its lower bound (by hand)" in str(result)
    assert str(sa.load(tmp_path / "r.npz")) == str(result)

    class Boastful(Wells):
        def bounds(self, run=None, *, free=False):
            return [Certificate("wishful", 0.5)]

    assert "wishful is wrong" in str(sa.approximate(Boastful(1, 0), starts=1))
    with pytest.raises(AssertionError, match="wishful is above"):
        check_cost(Boastful(1, 0))


def test_a_long_line_of_the_summary_is_wrapped_in_its_column():
    class Wordy(Wells):
        def bounds(self, run=None, *, free=False):
            return [Certificate("by hand", -1.0, note="and so on " * 20)]

    lines = str(sa.approximate(Wordy(1, 0), starts=1)).splitlines()
    assert 90 < max(map(len, lines)) <= 100
    assert [line[:16].strip() for line in lines[-4:]] == ["global optimum", "", "", ""]
    assert " ".join(lines[-3:]).split() == ["and", "so", "on"] * 20


def test_a_bound_above_the_error_is_no_proof():
    class Boastful(sa.TuckerCost):
        def bounds(self, run=None, *, free=False):
            return [Certificate("wishful", 0.99)]

    result = sa.approximate(Boastful(TENSOR, 5), starts=3)
    assert (result.starts, result.is_proved_best, result.error_lower_bound) == (3, False, 0)
    assert "wishful is wrong" in str(result)


def test_a_cost_whose_weight_was_changed_is_judged_anew():
    cost, fresh = Wells(1e6, 0), sa.approximate(Wells(1e-8, 0), starts=10)
    before = sa.approximate(cost, starts=1)
    cost.factor = 1e-8
    assert sa.approximate(cost, start=before.point, starts=1).history.cost[0] == cost.value(
        before.point
    )
    assert verdicts(sa.approximate(cost, starts=10)) == verdicts(fresh)


def test_a_cost_need_not_be_defined_far_from_its_start():
    class Barrier(sa.Cost):
        def value(self, x):
            return x[0] - 9 - math.log(x[0] - 9)

        def gradient(self, x):
            return 1 - 1 / (x - 9)

        def hessian_product(self, x, v):
            return v / (x - 9) ** 2

    result = sa.approximate(Barrier(pymanopt.manifolds.Euclidean(1)), start=[9.8], starts=1)
    assert (result.point, result.is_local_optimum) == (pytest.approx([10]), True)


class Flat(sa.Cost):
    """x^4 + y^4 - c x^2 y^2, whose origin is a minimum up to c = 2, and a saddle beyond."""

    def __init__(self, c):
        super().__init__(pymanopt.manifolds.Euclidean(2))
        self.form = np.array([[1, -c / 2], [-c / 2, 1]])

    def value(self, x):
        return x**2 @ self.form @ x**2

    def gradient(self, x):
        return 4 * x * (self.form @ x**2)

    def hessian_product(self, x, v):
        return 4 * v * (self.form @ x**2) + 8 * x * (self.form @ (x * v))


@pytest.mark.parametrize(("factor", "offset"), [(1, 0), (1, 1e9), (1e-8, 1e-2), (1e6, -1e9)])
def test_a_constant_hides_no_flat_saddle(factor, offset):
    assert not Scaled(Flat(3), factor, offset).is_local_optimum(np.zeros(2))
    assert Scaled(Flat(1), factor, offset).is_local_optimum(np.zeros(2))


def test_a_callback_sees_the_cost_and_still_unpacks_seven_fields():
    seen = []
    result = sa.approximate(Rayleigh(LEVELS, 3), starts=1, callback=seen.append)
    assert [now.cost for now in seen] == list(result.history.cost)
    assert len(seen[0]) == 7


class SphereModel(Expansion):
    """x.Hx for a diagonal H, in the coordinates of the whole space, of which one is redundant."""

    def __init__(self, levels, x, *kept):
        super().__init__(x, x @ (levels * x), *kept)
        self.shifted = levels - self.value

    def slope(self):
        return 2 * self.shifted * self.point

    def product(self, vector):
        return self.tangent(2 * self.shifted * self.tangent(vector))

    def tangent(self, vector):
        return vector - self.point * (self.point @ vector)

    coordinates = tangent

    def retracted(self, vector):
        moved = self.point + self.tangent(vector)
        return moved / np.linalg.norm(moved)


class Preconditioned(SphereModel):
    def __init__(self, levels, x):
        super().__init__(levels, x)
        self.judge_against(1.0)
        self.roots = np.sqrt(1 + levels - levels[0])

    def scaled_to_plain(self, step):
        return self.tangent(step / self.roots)

    def plain_to_scaled(self, slope):
        return self.tangent(slope) / self.roots

    def without_redundancy(self, step):
        null = self.point * self.roots
        return step - null * (null @ step) / (null @ null)


@dataclasses.dataclass(kw_only=True, repr=False, eq=False)
class Level(Run):
    kind = "level-in-a-test"
    field_table = (Reported("energy", line="{0.energy:.6f}"), Reported("weights", fact=False))

    energy: float
    weights: np.ndarray


class Lowest(sa.Cost):
    def __init__(self, levels, model, *kept):
        super().__init__(pymanopt.manifolds.Sphere(len(levels)))
        self.levels, self.model, self.given = levels, model, kept

    def evaluate(self, x, depth):
        return self.model(self.levels, x.copy(), *self.given)

    def value(self, x):
        return self.expand(x, 0).value

    def gradient(self, x):
        return self.expand(x, 1).slope()

    def hessian_product(self, x, v):
        return self.expand(x, 2).product(v)

    def result(self, run):
        return Level.from_run(run, energy=run.cost, weights=run.point**2)


@pytest.mark.parametrize("kept", [(), (1.0,)])
@pytest.mark.parametrize("factor", [1e-8, 1, 1e6])
def test_an_expansion_of_your_own_may_be_negative(factor, kept):
    cost = Lowest(factor * (np.arange(6.0) - 2), SphereModel, *kept)
    check_cost(cost)
    result = sa.approximate(cost, start=np.eye(6)[2], starts=3)
    assert result.cost == pytest.approx(-2 * factor, rel=1e-14, abs=0)
    assert verdicts(result) == ([3], 3, "converged", True)
    assert np.isnan(result.relative_error)


def test_a_preconditioner_and_a_result_of_your_own(tmp_path):
    levels = np.arange(400.0) ** 2 - 7
    cost, start = Lowest(levels, Preconditioned), 1 / (8 + levels)
    check_cost(cost)
    result = sa.approximate(cost, start=start, starts=1)
    plain = sa.approximate(Lowest(levels, SphereModel), start=start, starts=1)
    assert (result.energy, result.is_local_optimum) == (pytest.approx(-7, rel=1e-14), True)
    assert result.hessian_products < plain.hessian_products / 10
    assert not cost.is_local_optimum(np.eye(400)[1])
    sa.save(tmp_path / "level.npz", result)
    loaded = sa.load(tmp_path / "level.npz")
    assert str(loaded) == str(result)
    assert str(loaded).split()[:2] == ["energy", "-7.000000"]
    assert np.array_equal(loaded.weights, result.weights)
    assert loaded.facts()["energy"] == result.energy
    assert "error" not in str(loaded) + str(loaded.facts())


def test_lists_that_were_joined_instead_of_added_are_refused():
    with pytest.raises(ValueError, match="4 parts, and the point 2"):
        sa.approximate(Scaled(sa.WedgeSumCost(sa.gallery.form("w"), 2), 2), starts=1)


class Quartic(sa.Cost):
    ROWS = np.random.default_rng(5).standard_normal((9, 5))

    def value(self, x):
        return -np.sum((self.ROWS @ x) ** 4) / 50

    def gradient(self, x):
        return self.manifold.projection(x, -4 * self.ROWS.T @ (self.ROWS @ x) ** 3 / 50)

    def hessian_product(self, x, v):
        bent = -12 * self.ROWS.T @ ((self.ROWS @ x) ** 2 * (self.ROWS @ v)) / 50
        return self.manifold.projection(x, bent) - 4 * self.value(x) * v


def test_a_line_search_that_stalls_on_a_large_cost_keeps_its_converged_point():
    cost = Quartic(pymanopt.manifolds.Sphere(5))
    plain, large = (
        sa.approximate(x, solver="conjugate-gradient", starts=6) for x in (cost, Scaled(cost, 1e6))
    )
    assert verdicts(large) == verdicts(plain)
    assert sum(optimum.count for optimum in large.optima) == 6
