"""Warm timings for the benchmarks."""

import statistics
import time
from collections.abc import Callable
from typing import Any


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


def in_turns(*timings: Callable[[], tuple[float, Any]], turns: int) -> list[float]:
    """The median seconds of each timing, taken in turns because a machine's speed drifts."""
    rounds = [[timing()[0] for timing in timings] for _ in range(turns)]
    return [statistics.median(seconds) for seconds in zip(*rounds, strict=True)]
