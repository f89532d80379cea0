"""How many leading columns of a basis the relaxation keeps, and whether it can be afforded.

The squared error that it proves falls short by the weight of the tail that was cut off.
"""

import math
from typing import NamedTuple

import numpy as np

from stiefel_anti._proofs.forms import Family
from stiefel_anti._support.memory import TooLargeError, require_memory
from stiefel_anti._support.typing import Array

# A proof takes roughly this many seconds times the cube of its rows, and a complex one four times
# as many. The figure is fixed, so that a busy machine does not change what is tried.
_SECONDS = 2e-9
# Without max_time, a proof may take this many seconds.
_DEFAULT_SECONDS = 60
# A bound that leaves a tail is worth less, and may take only this many.
_PARTIAL_SECONDS = 12
# Beyond this, no advice on time or memory would help.
_MOST_ROWS = 30_000
# The rounding of the kept share hides a gap or a tail below this.
_UNSEEN = 5e-15


class Choice(NamedTuple):
    """The number of columns, 0 for none; a bound on their tail; and why there are not more."""

    size: int
    tail: float
    note: str


def choose(
    family: Family, occupations: Array, stake: float, open_gap: float, max_time: float
) -> Choice:
    """The fewest columns whose tail does not matter, or else as many as are affordable and help.

    Parameters
    ----------
    family : Family
    occupations : ndarray, shape (n,)
        Those of the columns. Their sum beyond a size bounds the weight of the tail.
    stake, open_gap : float
        The gap in the squared error that a proof may leave, and the gap that other bounds leave.
    max_time : float
        The user's limit in seconds, or infinity.
    """
    if open_gap < 10 * _UNSEEN:
        return Choice(0, 0.0, "the gap is too small for the relaxation to see")
    tails = np.append(np.cumsum(occupations[::-1])[::-1], 0.0).tolist()
    enough = max(0.3 * stake, _UNSEEN)
    wanted = next(size for size in range(family.rank, len(tails)) if tails[size] <= enough)
    obstacle = _obstacle(family, wanted, _DEFAULT_SECONDS if math.isinf(max_time) else max_time)
    if not obstacle:
        return Choice(wanted, tails[wanted], "")
    seconds = _PARTIAL_SECONDS if math.isinf(max_time) else max_time / 4
    helpful = [size for size in range(family.rank, wanted) if tails[size] < 0.2 * open_gap]
    for size in reversed(helpful):
        if not _obstacle(family, size, seconds):
            cut = f"the input was cut to {size} of {len(occupations)} dimensions, since {obstacle}"
            return Choice(size, tails[size], cut)
    return Choice(0, 0.0, obstacle)


def _obstacle(family: Family, size: int, seconds: float) -> str:
    """Why the relaxation is too large at this size, if it is."""
    rows, is_complex = family.rows(size), family.dtype.kind == "c"
    what = f"the relaxation, with {rows:,} rows," if rows < 10**12 else "the relaxation"
    if rows > _MOST_ROWS:
        return f"{what} is far too large"
    try:
        require_memory(family.entries(size), family.dtype.itemsize, what)
    except TooLargeError as error:
        return str(error)
    needed = _SECONDS * rows**3 * (4 if is_complex else 1)
    if needed > seconds:
        return f"{what} needs a max_time of {math.ceil(needed):,} s or more"
    return ""
