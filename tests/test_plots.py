import io

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from stiefel_anti.solvers._driver.names import NAMES

import stiefel_anti as sa
from stiefel_anti import plots
from tests.own_costs import Rayleigh

TENSOR = sa.gallery.function_tensor(10, 3)


@pytest.fixture
def ax():
    axes = Figure().subplots()
    yield axes
    assert axes.get_xlabel()
    assert axes.get_ylabel()
    axes.figure.savefig(io.BytesIO())


def test_every_solver_has_its_own_colour_and_marker():
    for key in ("color", "marker"):
        assert len({plots.style(name)[key] for name in NAMES}) == len(NAMES)
    assert plots.style("jacobi, start identity") == plots.style("jacobi")


def test_convergence_draws_the_histories(ax):
    table = sa.compare(TENSOR, 5, ["jacobi", "hopm"], start=["hosvd", "identity"])
    assert plots.convergence(table, "error", against="time", ax=ax) is ax
    first, second = ax.lines
    assert_allclose(second.get_xydata().T, [table[2].history.time, table[2].history.error])
    assert first.get_color() == second.get_color()
    assert first.get_linestyle() != second.get_linestyle()


def test_a_linear_rate_is_a_line_that_ends_before_the_rounding(ax):
    steps = np.arange(200.0)
    flat = np.full(200, 0.5)
    history = sa.History(flat, flat, np.maximum(0.7**steps, 3e-16), steps + 1)
    plots.convergence({"linear": history}, "gradient_norm", ax=ax)
    assert (ax.get_xscale(), ax.get_yscale()) == ("linear", "log")
    assert ax.get_ylim()[0] > 1e-15
    assert 0.7 ** ax.get_xlim()[1] == pytest.approx(ax.get_ylim()[0] / 2, rel=0.6, abs=0)


def test_names_stay_text(ax):
    result = sa.approximate(TENSOR, 5, starts=1)
    plots.convergence({r"$\nonsense$": result, "_hidden": result.history}, "excess", ax=ax)
    labels = [text.get_text().strip() for text in ax.get_legend().get_texts()]
    assert labels == [r"\$\nonsense\$", "_hidden"]


def test_singular_values(ax):
    values = TENSOR.singular_values()
    assert_allclose(plots.singular_values(TENSOR, ax=ax).lines[0].get_ydata(), values / values[0])


def test_the_profile_counts_problems_within_a_factor(ax):
    times = {"a": [1, 1, None, 8], "b": [2, 4, 3, 1]}
    table = [
        {"tensor": tensor, "rank": 3, "start": "hosvd", "solver": solver}
        | {"time_to_best": time, "reached_best": time is not None}
        for solver, column in times.items()
        for tensor, time in enumerate(column)
    ]
    a, b = (dict(line.get_xydata()) for line in plots.performance_profile(table, ax=ax).lines)
    assert [a[1], a[8], a[16]] == [0.5, 0.75, 0.75]
    assert [b[1], b[2], b[4]] == [0.5, 0.75, 1]


def test_error_by_rank(ax):
    table = sa.error_by_rank(TENSOR, [3, 5, 6], starts=1)
    line = plots.error_by_rank(table, ax=ax).lines[1]
    assert_allclose(line.get_xydata(), [[row["rank"], row["relative_error"]] for row in table])


def test_the_other_kind_of_table_is_refused():
    with pytest.raises(ValueError, match="pass one from compare"):
        plots.performance_profile(sa.error_by_rank(TENSOR, [3]))
    with pytest.raises(ValueError, match="pass one from error_by_rank"):
        plots.error_by_rank(sa.compare(TENSOR, 3, ["hosvd"]))


@pytest.mark.parametrize("factor", [1e-8, 1e6])
def test_the_axes_follow_the_size_of_a_cost(factor):
    run = sa.approximate(Rayleigh(factor * np.diag(np.arange(7.0) - 9), 3), starts=1)
    for quantity in "excess", "gradient_norm":
        low, high = sa.plots.convergence(run, quantity, ax=Figure().subplots()).get_ylim()
        assert 1e-14 < low / factor < 1e-9 < 1 < high / factor < 100


def test_densities_integrate_to_the_particles():
    line = sa.plots.density(sa.ground_state(sa.gallery.harmonic_model(32), 3, 3, starts=1))
    x, values = line.lines[0].get_data()
    assert values.sum() * (x[1] - x[0]) == pytest.approx(3)
    axes = np.linspace(-4, 4, 9), np.linspace(-3, 3, 5), np.linspace(-1, 1, 4)
    for count in (2, 3):
        hamiltonian = sa.Hamiltonian.on_grid(axes[:count], lambda x, *_: (x - 2) ** 2)
        image = sa.plots.density(sa.ground_state(hamiltonian, 2, 2, starts=1)).collections[0]
        assert image.get_array().sum() * 1.5 == pytest.approx(2)
        assert image.get_array().sum(axis=0).argmax() == 6  # x runs across
    bars = sa.plots.density(sa.ground_state(sa.gallery.hubbard(4), (1, 1), 4, starts=1)).patches
    assert [bar.get_height() for bar in bars] == pytest.approx([0.5] * 4)


def test_the_energy_is_plotted_above_the_exact_one():
    result = sa.ground_state(sa.gallery.atom(2), (1, 1), 4, starts=1)
    truth, estimate = sa.plots.energy_by_rank(result, -2.2382578241).lines
    assert truth.get_xydata()[-1] == pytest.approx([4, 4.37351e-5])
    assert estimate.get_ydata() == pytest.approx(truth.get_ydata(), rel=0.2)
    with pytest.raises(TypeError, match="result of ground_state"):
        sa.plots.energy_by_rank(result.by_rank)
