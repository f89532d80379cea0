import copy
import dataclasses
import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import stiefel_anti as sa
from stiefel_anti import _cli
from stiefel_anti._calls import certify
from stiefel_anti._proofs.certificate import Certificate
from stiefel_anti.fermions import WaveFunction, best_orbitals, closest_determinant
from tests import reference

DATA = Path(__file__).parent.parent / "data"
TENSOR = sa.gallery.random_tensor(8, 3)
STATE = WaveFunction(np.random.default_rng(1).standard_normal((10, 10)), 5, (3, 2))


@pytest.fixture(scope="module")
def proved():
    return sa.approximate(TENSOR, 5, starts=2, certify=True)


def changed(result, **fields):
    twin = copy.copy(result)
    vars(twin).update(fields)
    return twin


def with_witness(result, **arrays):
    witness = {**result.certificate.witness, **arrays}
    return changed(result, certificate=dataclasses.replace(result.certificate, witness=witness))


def test_a_saved_proof_verifies(proved, tmp_path):
    open_shell = closest_determinant(STATE, starts=2, certify=True)
    for result, source in (proved, reference.dense(TENSOR)), (open_shell, STATE):
        sa.save(tmp_path / "r.npz", result)
        loaded = sa.load(tmp_path / "r.npz")
        assert str(loaded) == str(result)
        assert loaded.error_lower_bound == result.error_lower_bound < 0.99 * result.error
        assert sa.verify(loaded, source)
        sa.save(tmp_path / "r.mat", loaded)


def test_the_witness_of_format_version_2_still_verifies():
    assert sa.verify(sa.load(DATA / "v2_proved.npz"), reference.W)


def test_a_tampered_witness_fails(proved, rng):
    bases, relations = (proved.certificate.witness[name] for name in ("bases", "relations"))
    one_entry = relations.copy()
    one_entry[3, 3] = -1e-6
    for wrong in (0 * relations, 5 * relations, one_entry, relations[1:], np.nan * relations):
        assert not sa.verify(with_witness(proved, relations=wrong), TENSOR)
    other = reference.orthonormal(rng, 8, 8)[None]
    for wrong in (other, 0.9 * bases, bases[0], bases[..., :7], bases + 0j, np.nan * bases):
        assert not sa.verify(with_witness(proved, bases=wrong), TENSOR)
    for claim in ({"field": "complex"}, {"witness": {}}):
        certificate = dataclasses.replace(proved.certificate, **claim)
        assert not sa.verify(changed(proved, certificate=certificate), TENSOR)


def test_another_input_fails(proved):
    nudged = TENSOR + 1e-6 * sa.gallery.random_tensor(8, 3, seed=1)
    for other in (nudged, 2 * TENSOR, TENSOR.astype(complex), reference.G2, STATE, 0 * TENSOR):
        assert not sa.verify(proved, other)
    with pytest.raises(TypeError, match="the result first"):
        sa.verify(TENSOR, proved)


def test_a_worse_factor_fails_whatever_is_claimed_for_it(proved, rng):
    start = proved.factor + 1e-4 * rng.standard_normal((8, 5))
    worse = sa.approximate(TENSOR, 5, start=start, starts=1, max_iterations=0)
    assert not sa.verify(changed(proved, factor=worse.factor), TENSOR)
    assert not sa.verify(changed(proved, factor=2 * proved.factor), TENSOR)
    assert not sa.verify(changed(proved, factor=proved.factor[0]), TENSOR)
    assert not sa.verify(changed(worse, certificate=proved.certificate), TENSOR)
    forged = changed(worse, certificate=Certificate("occupations", worse.relative_error, gap=0))
    assert forged.is_proved_best
    assert not sa.verify(forged, TENSOR)


def test_a_proof_for_restricted_orbitals_is_none_for_unrestricted_ones():
    restricted = closest_determinant(STATE, starts=2, certify=True)
    options = {"start": restricted.orbitals, "starts": 1, "max_iterations": 0}
    same = closest_determinant(STATE, spin="unrestricted", **options)
    assert same.overlap == pytest.approx(restricted.overlap)
    assert not sa.verify(changed(same, certificate=restricted.certificate), STATE)


@pytest.mark.parametrize(("tensor", "rank"), [(TENSOR, 7), (reference.GHZ, 3), (0 * TENSOR, 3)])
def test_cheap_proofs_verify_and_need_no_relaxation(tensor, rank):
    result = sa.approximate(tensor, rank, certify=True)
    assert not result.certificate.witness
    assert sa.verify(result, tensor)
    assert not sa.verify(sa.approximate(TENSOR, 5, starts=1), TENSOR)


def test_a_gap_must_be_small_beside_the_kept_share_too():
    assert Certificate("any", 0.5, gap=1e-10).is_tight
    assert not Certificate("any", 1 - 1e-9, gap=1e-10).is_tight
    assert not Certificate("any", 1e-6, gap=1e-12).is_tight


def test_what_is_not_covered_or_too_large_gets_the_cheap_bound_and_the_reason(monkeypatch):
    def note(result):
        assert result.certificate.method in ("occupations", "unfolding", "none")
        assert not result.is_proved_best
        return result.certificate.note

    options = {"starts": 1, "certify": True}
    assert "complex factors only" in note(sa.approximate(TENSOR.astype(complex), 5, **options))
    assert "single determinants only" in note(best_orbitals(STATE, 4, **options))
    assert "does not cover" in note(
        sa.approximate(sa.RankOneCost(TENSOR), solver="hopm", **options)
    )
    large = sa.gallery.random_tensor(16, 3)
    assert "12,870 rows" in note(sa.approximate(large, 8, **options))
    assert "far too large" in note(sa.approximate(sa.gallery.random_tensor(20, 3), 8, **options))
    triplet = WaveFunction(STATE.matrix - STATE.matrix.T, 5, (2, 2))  # no restricted overlap
    assert "core does not vanish" in note(closest_determinant(triplet, **options))
    assert "max_time ran out" in note(sa.approximate(TENSOR, 5, max_time=0, **options))
    monkeypatch.setenv("STIEFEL_ANTI_MEMORY_LIMIT", "500kB")
    assert "56 rows, would need" in note(sa.approximate(TENSOR, 5, **options))


def test_a_tail_that_had_to_be_cut_is_accounted_for(monkeypatch):
    tensor = sa.gallery.function_tensor(12, 3)
    monkeypatch.setenv("STIEFEL_ANTI_MEMORY_LIMIT", "1MB")
    result = sa.approximate(tensor, 5, starts=1, certify=True)
    assert "cut to 8 of 12 dimensions" in result.certificate.note
    tail = reference.error(tensor, result.certificate.witness["bases"][0]) / tensor.norm()
    assert tail**2 <= result.cost - result.certificate.bound**2 <= 1.2 * tail**2


@pytest.mark.parametrize("how", ["interrupted", "stopped", "max_time"])
def test_whenever_it_stops_the_bound_is_valid(how, proved, monkeypatch):
    gaps, bounds = [], []

    def callback(now):
        if hasattr(now, "gap"):
            gaps.append(now.gap)
            if now.iteration == last and how == "interrupted":
                raise KeyboardInterrupt
            return now.iteration == last and how == "stopped"

    options = {"start": proved.factor, "starts": 1, "certify": True, "callback": callback}
    for last in (2, 4, 6):
        if how == "max_time":  # every step takes a second
            monkeypatch.setattr(certify, "clock", SimpleNamespace(seconds=lambda: len(gaps)))
            options["max_time"] = last + 2.5
        try:
            result = sa.approximate(TENSOR, 5, **options)
        except sa.Interrupted as interrupt:
            result = interrupt.result
        assert result.status == ("converged" if how == "max_time" else how)
        assert how in result.certificate.note
        assert result.time <= options.get("max_time", np.inf)
        assert result.certificate.gap <= gaps[-1] + 1e-6
        bounds.append(result.certificate.bound)
    assert bounds == sorted(bounds)
    assert proved.error_lower_bound / proved.norm < bounds[-1] < proved.relative_error


def test_certify_follows_max_error_and_fills_the_table():
    result = sa.approximate(TENSOR, max_error=0.6, starts=2, certify=True)
    assert sa.verify(result, TENSOR)
    table = sa.error_by_rank(TENSOR, [3, 5], starts=2, certify=True)
    assert all(row["proved_best"] for row in table)


def test_the_table_says_over_which_field_a_proof_holds():
    form = sa.gallery.form("special-lagrangian")  # complex factors keep twice as much at rank 3
    table = sa.error_by_rank(form, [3, 5], starts=2, certify=True)
    assert [row["proved_over"] for row in table] == ["real", "complex"]
    assert "proved_over" not in sa.error_by_rank(form, [6]).columns
    with pytest.raises(TypeError, match="no option 'max_error'"):
        sa.error_by_rank(form, max_error=0.1)


def test_the_commands(tmp_path, capsys):
    def run(line):
        with pytest.raises(SystemExit) as exit_:
            _cli.main(line.replace("FILE", str(tmp_path / "r.npz")).split())
        return exit_.value.code or 0, capsys.readouterr().out

    status, text = run("approximate random:n=8 -r 5 --starts 2 --certify -o FILE")
    assert (status, "proved best over real factors" in text) == (0, True)
    status, text = run("verify FILE random:n=8 --json")
    assert (status, json.loads(text)["verified"]) == (0, True)
    status, text = run("verify FILE random:n=8,seed=1")
    assert (status, "do not give the stated error" in text) == (1, True)
    assert run("info w -o FILE")[0] == 0
    assert run("verify FILE w")[0] == 2


@pytest.mark.parametrize("name", ["core", "cost", "error_lower_bound", "certificate"])
def test_whatever_is_taken_from_a_result_is_checked(name):
    tensor = sa.gallery.random_tensor(8, 3)
    result = sa.approximate(tensor, 5, certify=True)
    assert sa.verify(result, tensor)
    wrong = {
        "core": -result.core,
        "cost": 0.999 * result.cost,
        "error_lower_bound": result.error * (1 - 1e-9),  # the proof is for real factors only
        "certificate": dataclasses.replace(result.certificate, bound=1.001 * result.relative_error),
    }
    setattr(result, name, wrong[name])
    assert not sa.verify(result, tensor)


@pytest.mark.parametrize("limit", [{"max_iterations": 1}, {"tol": 1e-2}, {"tol": 1e-5}])
def test_a_start_that_the_proof_refines_is_still_one_start_at_one_optimum(limit):
    tensor = sa.gallery.planted_tensor(8, 3, 5, noise=0.8)
    result = sa.approximate(tensor, 5, starts=1, certify=True, **limit)
    assert result.is_proved_best
    assert (result.starts, result.starts_agreed) == (1, 1)
    assert [(optimum.cost, optimum.count) for optimum in result.optima] == [(result.cost, 1)]


def test_a_better_optimum_from_the_proof_is_one_more_start_whatever_the_search_is_called():
    class Mine(sa.solvers.Newton):
        pass

    tensor = sa.gallery.random_tensor(10, 3, seed=2)
    best, worse = sa.approximate(tensor, 6, starts=10).optima
    search = sa.solvers.MultiStart(Mine(), name="mine")
    result = sa.approximate(tensor, 6, solver=search, start=worse.point, starts=1, certify=True)
    assert (result.starts, result.starts_agreed, result.is_proved_best) == (2, 1, True)
    found = [(optimum.cost, optimum.count) for optimum in result.optima]
    assert found == [(pytest.approx(best.cost), 1), (pytest.approx(worse.cost), 1)]
    ours, mine = (sa.approximate(tensor, 6, solver=x) for x in ("auto", search))
    assert (mine.cost, mine.hessian_products) == (ours.cost, ours.hessian_products)
