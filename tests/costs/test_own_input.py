"""The input that the manual builds from public names is an input like ours."""

import re

import numpy as np
import pytest

import stiefel_anti as sa
from studies.publish import ROOT

X = np.random.default_rng(1).standard_normal((7, 12)) * 0.5 ** np.arange(7)[:, None]
TAILS = np.sqrt(np.cumsum(np.linalg.svd(X)[1][::-1] ** 2))[::-1]


@pytest.fixture(scope="module")
def samples():
    page = (ROOT / "docs" / "inputs.md").read_text(encoding="utf-8")
    (code,) = [x for x in re.findall("```python\n(.*?)```", page, re.DOTALL) if "(Input)" in x]
    assert not re.search(r"\._[a-z]", code)
    names = {}
    exec(code, names)
    return names["Samples"](X)


def test_every_call_finds_the_singular_value_decomposition(samples):
    table = sa.error_by_rank(samples)
    assert [row["error"] for row in table] == pytest.approx([*TAILS[1:], 0])
    assert all(row["proved_best"] and row["status"] == "converged" for row in table)
    assert sa.approximate(samples, 7).is_local_optimum  # where there is no direction to go in
    assert sa.approximate(samples, max_error=1.01 * TAILS[4] / TAILS[0]).rank == 4
    rows = sa.compare(samples, 2, ["newton", "trust-regions", "conjugate-gradient"])
    assert [row["error"] for row in rows] == pytest.approx([TAILS[2]] * 3)


def test_a_saddle_of_its_expansion_is_seen_and_left(samples):
    saddle = np.linalg.svd(X)[0][:, [0, 2]]
    assert not samples.cost(2).is_local_optimum(saddle)
    result = sa.approximate(samples, 2, solver="newton", start=saddle)
    assert (result.error, result.is_local_optimum) == (pytest.approx(TAILS[2]), True)


def test_it_and_its_results_are_saved_and_verified(samples, tmp_path):
    sa.save(tmp_path / "samples.npz", samples)
    sa.save(tmp_path / "result.npz", sa.approximate(samples, 3))
    loaded, result = sa.load(tmp_path / "samples.npz"), sa.load(tmp_path / "result.npz")
    assert np.linalg.norm(X - result.reconstruct().X) == pytest.approx(TAILS[3])
    assert sa.verify(result, loaded)
    result.core = result.core.transform(-np.eye(3))
    assert not sa.verify(result, loaded)
