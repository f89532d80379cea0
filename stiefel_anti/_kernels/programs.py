"""Straight-line programs for the minors of one small matrix, and for their derivatives.

The matrix has `forced` + `electrons` rows and `forced` + `ncas` columns. Its minors are those that
take all forced columns and any choice of the others, in colex order. A program is a list of steps
on registers, without branches, so that one kernel runs it on many matrices side by side, and its
derivatives are again programs.

The forced columns but the last are eliminated, which needs the matrix in the order of complete
pivoting. The rest is a Laplace expansion. Nothing is ever divided by the smallest pivot, and what
cancels after a division by another is no larger than a cofactor. So values and two derivatives are
accurate at singular matrices, where det(M) inv(M) is not.
"""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np

from stiefel_anti._support.typing import Array

# A step (target, first, second, kind) adds or sets plus or minus first * second, or inverts first.
ADD, SUBTRACT, SET, SET_NEGATIVE, INVERT = range(5)
ZERO, UNIT, FIRST_INPUT = range(3)

Operation = tuple[int, int, int, int]


class Program(NamedTuple):
    """Steps of shape (steps, 4), the registers that hold the results, and how many there are.

    From `FIRST_INPUT` on, the registers hold the matrix by rows, its change, the weights of the
    minors, and their change.
    """

    steps: Array
    results: Array
    registers: int


@functools.lru_cache(maxsize=256)
def program(forced: int, electrons: int, ncas: int, *, backward: bool, moving: bool) -> Program:
    """The minors, or `backward` the gradient of their weighted sum; `moving`, its change."""
    entries, minors = (forced + electrons) * (forced + ncas), math.comb(ncas, electrons)
    writer = _Writer()
    matrix, change, weights, weights_change = map(writer.new, (entries, entries, minors, minors))
    results = _minors(writer, matrix, forced, electrons, ncas)
    if backward:
        adjoint = writer.backward(dict(zip(results, weights, strict=True)))
        results = [adjoint.get(entry, ZERO) for entry in matrix]
    if moving:
        tangent = writer.forward(dict(zip(matrix + weights, change + weights_change, strict=True)))
        results = [tangent.get(result, ZERO) for result in results]
    return writer.finished(results, inputs=FIRST_INPUT + 2 * (entries + minors))


def _minors(
    writer: "_Writer", matrix: list[int], forced: int, electrons: int, ncas: int
) -> list[int]:
    width = forced + ncas
    rows = [matrix[row * width : (row + 1) * width] for row in range(forced + electrons)]
    pivots = UNIT
    for _ in range(forced - 1):
        top, *rows = rows
        (inverse,) = writer.new(1)
        writer.steps.append((inverse, top[0], top[0], INVERT))
        for row in rows:
            factor = writer.product(row[0], inverse)
            for entry, above in zip(row[1:], top[1:], strict=True):
                writer.steps.append((entry, factor, above, SUBTRACT))
        pivots, rows = writer.product(pivots, top[0]), [row[1:] for row in rows]
    if not rows:
        return [UNIT]
    if forced:
        rows = [[writer.product(pivots, row[0]), *row[1:]] for row in rows]

    level: dict[tuple[int, ...], int] = {(column,): x for column, x in enumerate(rows[0])}
    for size, row in enumerate(rows[1:], start=2):
        smaller, level = level, {}
        for columns in itertools.combinations(range(len(row)), size):
            if forced and size == len(rows) and columns[0]:
                break
            (level[columns],) = writer.new(1)
            for place, column in enumerate(columns):
                rest = smaller[columns[:place] + columns[place + 1 :]]
                writer.steps.append((level[columns], rest, row[column], (size - 1 - place) % 2))
    wanted = [columns for columns in level if not (forced and columns[0])]
    return [level[columns] for columns in sorted(wanted, key=lambda columns: columns[::-1])]


class _Writer:
    """Steps that only add to registers, each of which is complete before it is read."""

    def __init__(self) -> None:
        self.steps: list[Operation] = []
        self._registers = FIRST_INPUT

    def new(self, count: int) -> list[int]:
        self._registers += count
        return list(range(self._registers - count, self._registers))

    def product(self, first: int, second: int) -> int:
        if first == UNIT:
            return second
        (target,) = self.new(1)
        self.steps.append((target, first, second, ADD))
        return target

    def forward(self, tangent: dict[int, int]) -> dict[int, int]:
        """Carry the registers' changes along, and return where they are."""
        steps, self.steps = self.steps, []
        for step in steps:
            self.steps.append(step)
            for source, factor, kind in self._partial_derivatives(step):
                self._accumulate(tangent, step[0], source, factor, kind)
        return tangent

    def backward(self, adjoint: dict[int, int]) -> dict[int, int]:
        """Append the reverse sweep, and return where the registers' derivatives are."""
        for step in self.steps[::-1]:
            for source, factor, kind in self._partial_derivatives(step):
                self._accumulate(adjoint, source, step[0], factor, kind)
        return adjoint

    def _partial_derivatives(self, step: Operation) -> list[tuple[int, int, int]]:
        target, first, second, kind = step
        if kind == INVERT:
            return [(first, self.product(target, target), SUBTRACT)]
        return [(first, second, kind), (second, first, kind)]

    def _accumulate(
        self, places: dict[int, int], target: int, source: int, factor: int, kind: int
    ) -> None:
        if source in places:
            if target not in places:
                (places[target],) = self.new(1)
            self.steps.append((places[target], places[source], factor, kind))

    def finished(self, results: list[int], inputs: int) -> Program:
        """Drop the steps that no result needs, and let the first step on a register set it."""
        needed, kept = set(results), []
        for step in self.steps[::-1]:
            if step[0] in needed or step[3] == INVERT:  # which also lifts a zero pivot
                needed.update(step[1:3])
                kept.append(step)
        numbers = {register: register for register in range(inputs)}
        steps = []
        for target, first, second, kind in kept[::-1]:
            fresh = target not in numbers and kind != INVERT
            numbers.setdefault(target, len(numbers))
            steps.append((numbers[target], numbers[first], numbers[second], kind + SET * fresh))
        return Program(
            np.array(steps, dtype=np.uint32).reshape(-1, 4),
            np.array([numbers[result] for result in results], dtype=np.uint32),
            len(numbers),
        )
