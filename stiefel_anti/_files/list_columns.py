"""What the columns of numbers in a printed list mean: states, parts of one, or its weights."""

import re

import numpy as np

from stiefel_anti._files.list_lines import Layout
from stiefel_anti._files.list_source import WHOLE_WEIGHT
from stiefel_anti._files.names import role
from stiefel_anti._files.request import Request
from stiefel_anti._support.typing import Array

# The column of a state's coefficients, or those of their real and imaginary parts.
Columns = tuple[int, ...]
_SENTENCE = re.compile(r"\b(and|at|by|for|in|of|the|with)\b")


def _role(name: str) -> str | None:
    """That of the word in a name that says most, as "abs" does in abs(coefficient)."""
    if name.endswith(("^2", "**2", "\u00b2")):
        return "weight"
    if name == "c":
        return "value"
    roles = set(map(role, re.findall("[a-zA-Z]+", name)))
    return next((x for x in ("imaginary", "phase", "weight", "value") if x in roles), None)


def column_names(header: list[list[str]], layout: Layout) -> list[str]:
    """Those of the values, from the lowest of the lines above a table that names any of them."""
    for cells in reversed(header):
        named, line = sum(_role(cell) is not None for cell in cells), " ".join(cells)
        if not named or len(cells) < layout.before + layout.after or _SENTENCE.search(line):
            continue
        if len(cells) - 1 == named > len(layout.values):
            raise ValueError(f"the header {line!r:.60} names more columns than there are")
        following = "" if layout.values[0] == 1 else "(det|string|occ|conf)"
        if re.match(f"(state|root) {following}", line.lower()):
            raise ValueError(f"the column {cells[0]!r} mixes states; keep one, without that column")
        if any(_role(cells[k]) for k in layout.values):
            return [cells[k] for k in layout.values]
    return []


def states_in(
    values: Array, layout: Layout, names: list[str], program: str | None, request: Request
) -> list[Columns]:
    """The states among the columns of `values`. `names` is empty, or has one for each column."""
    kept, listed = list(range(values.shape[1])), " ".join(names)
    roles = [_role(names[k]) if names else None for k in kept]
    if len(kept) == 1:
        called_weights = roles == ["weight"] or program == "Dice"
        if called_weights or program is None:
            _doubt_signs(values[:, 0], called_weights, request)
        return [(0,)]
    if "phase" in roles or ("imaginary" in roles and roles.count("value") > 1):
        raise ValueError(
            f"the columns are named {listed!r:.60}; keep the real and the imaginary part of one "
            "state under the names re and im, or write each coefficient as in 0.5+0.1j"
        )
    weights = {k for k, x in enumerate(roles) if x == "weight"}
    for k in [] if program in ("Molpro", "SHARC") else kept[:-1]:  # their columns are all states
        for weight, value in ((k + 1, k), (k, k + 1)):
            unnamed = roles[weight] is None and value not in weights
            if unnamed and _is_weight_of(values[:, weight], values[:, value], layout):
                weights.add(weight)
    if not (kept := [k for k in kept if k not in weights]):
        raise ValueError(f"the columns {listed!r:.60} lack the signs; print the coefficients")
    if weights:
        request.notes.append("left out a column of weights or moduli")
    imaginary = [k for k in kept if roles[k] == "imaginary"]
    if len(kept) == 2 and (len(imaginary) == 1 or program == "Dice"):
        return [tuple(sorted(kept, key=imaginary.__contains__))]
    unknown = [names[k] for k in kept if "value" in roles and roles[k] is None]
    if imaginary or (unknown and not request.is_given("state")):
        raise ValueError(
            f"the columns {listed!r:.60} may or may not be states; keep only the coefficients, or "
            "their parts re and im"
            + ("" if imaginary else ", or choose a column, from 0, with state= or --state")
        )
    one_norm = len(kept) == 2 and np.sum(np.abs(values[:, kept]) ** 2) < WHOLE_WEIGHT
    if one_norm and program is None and not names and not request.is_given("state"):
        raise ValueError(
            "the two columns of numbers could be two states, or the real and imaginary parts of "
            "one; choose a state with state= or --state, or name them re and im in a line above"
        )
    return [(k,) for k in kept]


def _is_weight_of(column: Array, coefficients: Array, layout: Layout) -> bool:
    """Whether it has their squares, those in percent, or their moduli, to two printed digits."""
    sizes = np.abs(coefficients)
    if not layout.before and abs(column @ coefficients) < 0.01 * (sizes @ sizes):
        return False  # an orthogonal state, as (1, 1) is beside (1, -1)
    return any(np.abs(column - x).max() < 0.01 * x.max() for x in (sizes**2, 100 * sizes**2, sizes))


def _doubt_signs(column: Array, called_weights: bool, request: Request) -> None:
    """Dice calls its coefficients weights, and some of its versions print only their moduli."""
    if len(column) < 2 or np.iscomplexobj(column) or column.min() < 0:
        return
    doubt = "the numbers seem to be weights and none is negative, so they may lack their signs"
    if called_weights and column.sum() < WHOLE_WEIGHT and not request.is_given("signs"):
        raise ValueError(
            f"{doubt}; print the coefficients, or give signs= or --signs if these are they"
        )
    add_up = np.isclose(column.sum(), [1, 100], rtol=0.005).any() and abs(column @ column - 1) > 0.1
    if called_weights or (add_up and not request.is_given("signs")):
        request.warnings.append(doubt)
