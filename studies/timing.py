"""Warm timings for the benchmarks."""

import math
import statistics
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits


def timed(
    function: Callable[..., Any],
    *,
    setup: Callable[[], Any] | None = None,
    hopeless: float = float("inf"),
    calls: int = 3,
) -> tuple[float, Any]:
    """The median seconds of a call after a warm-up, and the last output.

    There are from `calls` to 300 calls, for about a second, or only one if it takes longer than
    `hopeless`. What `setup` makes, off the clock, is the call's argument.
    """
    time.sleep(0.2)  # idle BLAS threads of whatever ran before spin for a while
    seconds: list[float] = []
    while len(seconds) <= calls or (sum(seconds[1:]) < 1 and len(seconds) < 300):
        arguments = [] if setup is None else [setup()]
        began = time.perf_counter()
        output = function(*arguments)
        seconds.append(time.perf_counter() - began)
        if len(seconds) == 2 and seconds[1] > hopeless:
            break
    return statistics.median(seconds[1:]), output


def once(function: Callable[[], Any]) -> tuple[float, Any]:
    return seconds_of(Call(function), 0)


def with_best_threads(
    function: Callable[[], Any], clock: Callable[..., tuple[float, Any]] = once
) -> tuple[float, Any]:
    """The faster of one core and all: a peer's pools of threads may hinder each other."""
    outcomes = []
    for threads in (1, None):
        with threadpool_limits(threads):
            outcomes.append(clock(function))
    return min(outcomes, key=lambda outcome: outcome[0])


class Call(NamedTuple):
    """What to time. The output of `setup`, made off the clock, is the function's argument."""

    function: Callable[..., Any]
    setup: Callable[[], Any] | None = None
    threads: int | None = None


def seconds_of(call: Call, window: float) -> tuple[float, Any]:
    """The median seconds of the calls that fit the window, at least one, and the last output."""
    seconds: list[float] = []
    with threadpool_limits(call.threads):
        while not seconds or sum(seconds) < window:
            arguments = [] if call.setup is None else [call.setup()]
            began = time.perf_counter()
            output = call.function(*arguments)
            seconds.append(time.perf_counter() - began)
    return statistics.median(seconds), output


def in_turns(calls: Mapping[str, Call], turns: int, window: float) -> dict[str, list[float]]:
    """The seconds of each call in each turn, taken in turns because a machine's speed drifts."""
    seconds: dict[str, list[float]] = {name: [] for name in calls}
    for _ in range(turns):
        for name, call in calls.items():
            _wait(1.5 * window)  # idle BLAS threads of whatever ran before spin for a while
            seconds[name].append(seconds_of(call, window)[0])
    return seconds


def _wait(seconds: float) -> None:
    """Without sleeping, after which some systems keep all threads on one core for a while."""
    end = time.perf_counter() + seconds
    while time.perf_counter() < end:
        pass


def ratio(above: Sequence[float], below: Sequence[float]) -> str:
    """The median of the ratios in each turn, rounded no finer than they scatter.

    It has two digits at most, and is a multiple of the largest 1, 2 or 5 times a power of ten that
    is within their interquartile range.
    """
    low, median, high = np.percentile(np.divide(above, below), [25, 50, 75])
    unit = 10.0 ** (math.floor(math.log10(median)) - 1)
    step = max(k * unit for k in (1, 2, 5, 10) if k == 1 or k * unit <= min(high - low, median / 3))
    return f"{round(median / step) * step:g}"


def two_digits(number: float) -> str:
    return f"{float(f'{number:.2g}'):g}"


def gain_row(task: str, ours: list[float], peer: str, theirs: list[float]) -> dict[str, Any]:
    """A row of a table, from the seconds of each turn."""
    return {
        "task": task,
        "ours (s)": two_digits(statistics.median(ours)),
        "peer": peer,
        "peer (s)": two_digits(statistics.median(theirs)),
        "gain": ratio(theirs, ours),
    }
