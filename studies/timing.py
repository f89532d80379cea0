"""Warm timings for the benchmarks."""

import statistics
import time
from collections.abc import Callable
from typing import Any


def timed(function: Callable[[], Any], *, hopeless: float = float("inf")) -> tuple[float, Any]:
    """The median seconds of 3 to 15 calls after a warm-up, and the last output.

    If the first timed call takes longer than `hopeless` seconds, it is the only one.
    """
    time.sleep(0.2)  # idle BLAS threads of whatever ran before spin for a while
    function()
    seconds: list[float] = []
    while len(seconds) < 3 or (len(seconds) < 15 and sum(seconds) < 1):
        began = time.perf_counter()
        output = function()
        seconds.append(time.perf_counter() - began)
        if seconds[0] > hopeless:
            break
    return statistics.median(seconds), output
