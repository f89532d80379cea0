"""Each clause of the stopping rule, on runs whose costs are scripted."""

import dataclasses
import itertools

import pytest

import stiefel_anti as sa
from stiefel_anti._core.capabilities import Screening
from stiefel_anti.solvers import MultiStart, StoppingRule

COST = sa.TuckerCost(sa.gallery.random_tensor(10, 3), 6)
PLANTED = sa.TuckerCost(sa.gallery.planted_tensor(16, 3, 5, noise=0.5), 5)


def starts_until_it_stops(rule, steps, cost=COST, **changes):
    """Start k ends `steps[k]` thousandths above the cost that Newton's method reaches."""
    run, runs = sa.approximate(cost, starts=1), []
    for step in itertools.islice(steps, 500):
        runs.append(dataclasses.replace(run, cost=run.cost + step / 1000, **changes))
        if rule(cost, runs):
            return len(runs)
    return None


def with_budget(starts, **settings):
    return StoppingRule(work=starts * COST.work, **settings)


def test_a_proof_ends_the_search_but_only_at_a_converged_run():
    exact = sa.TuckerCost(sa.gallery.random_tensor(10, 2), 4)
    assert starts_until_it_stops(StoppingRule(), itertools.count(), exact) == 1
    unfinished = {"status": sa.Status.MAX_TIME}
    assert starts_until_it_stops(StoppingRule(), itertools.count(), exact, **unfinished) == 48


@pytest.mark.parametrize(
    ("optima", "share", "starts"), [(1, 0.005, 21), (2, 0.005, 36), (3, 0.1, 12)]
)
def test_few_optima_end_it_once_unseen_ones_are_unlikely(optima, share, starts):
    rule = StoppingRule(unseen_share=share)
    assert starts_until_it_stops(rule, itertools.cycle(range(optima))) == starts


@pytest.mark.parametrize(("paid", "starts"), [(1, 4), (9, 9), (1000, 48)])
def test_a_confirmed_best_ends_it_when_the_budget_is_spent(paid, starts):
    steps = itertools.chain([0, 0], itertools.count())
    assert starts_until_it_stops(with_budget(paid, most_starts=96), steps) == starts


def test_only_agreement_on_the_best_confirms_it():
    assert starts_until_it_stops(with_budget(4), [1, 1, 1, 0, 2, 0, 2, 2, 0, 0]) == 9


@pytest.mark.parametrize(("paid", "most", "starts"), [(6, 48, 30), (20, 48, 48), (20, 7, 7)])
def test_without_agreement_it_ends_at_a_multiple_of_the_budget_or_the_limit(paid, most, starts):
    assert starts_until_it_stops(with_budget(paid, most_starts=most), itertools.count()) == starts


@pytest.mark.parametrize(
    ("width", "paid", "starts"), [(1.2, 1, 3), (1.2, 8, 7), (1.6, 1, 2), (4, 15, 4)]
)
def test_a_clear_gap_ends_it_early_only_if_all_agree(width, paid, starts, monkeypatch):
    rule = StoppingRule(gap_work=paid * PLANTED.work)
    assert starts_until_it_stops(rule, itertools.repeat(0), COST) == 21
    monkeypatch.setattr(type(PLANTED.capability(Screening)), "gap_width", lambda *_: width)
    assert starts_until_it_stops(rule, itertools.repeat(0), PLANTED) == starts
    assert starts_until_it_stops(rule, itertools.chain([1], itertools.repeat(0)), PLANTED) == 36


def test_the_search_obeys_a_rule_of_your_own():
    search = MultiStart(stop=lambda cost, runs: len(runs) == 5)
    assert sa.approximate(COST, solver=search).starts == 5
    assert sa.approximate(COST, solver=search, starts=3).starts == 3


@pytest.mark.parametrize("stop", [StoppingRule, 3])
def test_what_is_not_a_rule_is_refused(stop):
    with pytest.raises(TypeError, match=r"StoppingRule\(\)"):
        MultiStart(stop=stop)


def test_the_rule_ends_where_a_far_longer_search_finds_nothing_better():
    for seed in range(8):
        tensor = sa.gallery.random_tensor(10, 3, seed=seed)
        short, long = sa.approximate(tensor, 6), sa.approximate(tensor, 6, starts=200, seed=1)
        assert short.cost == pytest.approx(long.cost, rel=1e-9)
        assert short.starts < long.starts / 3
