"""Minors of a matrix of orbitals over many strings, with their first and second derivatives.

W[s, K] is the minor of U with the rows of the string s, and with the first `ncore` columns and a
choice K of the others. Column operations turn `ncore` well-chosen rows of U, the reference, into
those of the identity. A minor then needs only the rows outside the reference and the core columns
of the reference rows that its string lacks, so its size is the string's excitation level.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from stiefel_anti._kernels import programs
from stiefel_anti._kernels import strings as bits
from stiefel_anti._kernels.batches import LANES, interpret, list_excitations, order_pivots
from stiefel_anti._kernels.programs import UNIT, ZERO
from stiefel_anti._kernels.strings import frozen
from stiefel_anti._kernels.threads import parallel_map, spans
from stiefel_anti._support.lazy import lazy
from stiefel_anti._support.typing import Array

# A rarely occupied row joins the reference only if it is a pivot this many times better.
_RELUCTANCE = 30
_STEPS_PER_TASK = 2**21
# Less work than this is done before another thread has woken.
_FEWEST_TASKS = 2


class Strings:
    """Strings with equal numbers of electrons, and what is worth keeping between their minors.

    With `holes`, every string stands for its empty orbitals, and has the sign that makes the
    minors of a unitary matrix those of its complex conjugate.
    """

    def __init__(self, words: Array, norb: int, *, holes: bool = False) -> None:
        self.words = frozen(words ^ bits.filled(norb) if holes else words)
        self.norb = norb
        self.electrons = bits.electrons_in(self.words)
        odd = bits.packed((np.arange(norb)[None] % 2 == 1) & holes)[0]  # only holes have signs
        self.parities = bits.shared_counts(words, odd).astype(np.uint8) & 1
        sample = self.words[:: len(words) // 4096 + 1]
        self._preference = np.maximum(bits.unpacked(sample, norb).mean(axis=0), 1 / _RELUCTANCE)
        self._last: tuple[bytes, list[Array]] | None = None

    def __len__(self) -> int:
        return len(self.words)

    def reference(self, core: Array) -> Array:
        """Rows in which `core` is well conditioned, and which many of the strings hold."""
        if not core.shape[1]:
            return np.zeros(0, dtype=np.int64)
        weighted = core.T * self._preference
        order = scipy.linalg.qr(weighted, mode="r", pivoting=True, check_finite=False)[1]
        return np.sort(order[: core.shape[1]]).astype(np.int64)

    def by_level(self, mask: Array, size: int) -> list[Array]:
        """The places of the strings that lack 0, 1, 2, ... of the `size` orbitals in `mask`."""
        last = self._last
        if last is None or last[0] != mask.tobytes():
            levels = size - bits.shared_counts(self.words, mask)
            order = np.argsort(levels, kind="stable").astype(np.uint32)
            last = self._last = mask.tobytes(), np.split(order, np.bincount(levels).cumsum()[:-1])
        return last[1]


class _Batch(NamedTuple):
    """Strings of one level, with their rows and forced columns in the order of the pivots.

    Each array has the strings along its last axis.
    """

    places: Array
    rows: Array
    columns: Array
    signs: Array


class Minors:
    """W(U), of shape (strings, choices), as a polynomial in U: nothing here is conjugated.

    `columns` is U, of shape (norb, ncore + ncas), with well-conditioned core columns. All
    arguments of the methods must have its dtype.
    """

    def __init__(self, strings: Strings, columns: Array, ncore: int) -> None:
        self._ncore, self._count = ncore, len(strings)
        self._model = strings.electrons - ncore, columns.shape[1] - ncore
        self._reference = reference = strings.reference(columns[:, :ncore])
        square, self._beside = np.hsplit(columns[reference], [ncore])
        self._inverse, self._volume = np.linalg.inv(square), np.linalg.det(square)
        self._core = columns[:, :ncore] @ self._inverse
        self._chart = np.hstack([self._core, columns[:, ncore:] - self._core @ self._beside])
        mask = bits.from_sets(reference[None], strings.norb)[0]
        column_of = np.zeros(strings.norb, dtype=np.int64)
        column_of[reference] = np.arange(ncore)
        parity = np.uint8((math.comb(strings.electrons, 2) + math.comb(ncore, 2)) % 2)

        def arranged(task: tuple[int, Array]) -> _Batch:
            level, places = task
            rows = np.empty((level + self._model[0], len(places)), dtype=np.uint32)
            holes = np.empty((level, len(places)), dtype=np.uint32)
            batch = _Batch(places, rows, holes, strings.parities[places] ^ parity)
            list_excitations(strings.words, mask, column_of, *batch)
            if level > 1:
                block = np.empty((len(rows), level), dtype=columns.dtype)
                order_pivots(self._chart, block, *batch[1:])
            return batch

        tasks = [
            (level, places[part])
            for level, places in enumerate(strings.by_level(mask, ncore))
            for part in spans(len(places), self._batch_size(level))
        ]
        work = sum(len(places) / self._batch_size(level) for level, places in tasks)
        self._is_short = work < _FEWEST_TASKS
        self._batches = self._map(arranged, tasks)

    @property
    def values(self) -> Array:
        """W. With several choices it is computed anew each time, for it can rival the list."""
        return self._run() if self._model[0] else self._single_column

    @lazy
    def _single_column(self) -> Array:
        return self._run()

    def derivative(self, change: Array) -> Array:
        """The change of `values` when U changes by `change`."""
        chart, growth = self._chart_change(change)
        if electrons := self._model[0]:  # W has that degree in the active columns
            chart[:, self._ncore :] += growth / electrons * self._chart[:, self._ncore :]
            return self._run(chart)
        return np.asarray(self._run(chart) + growth * self._single_column)

    def gradient(self, weights: Array, total: Any) -> "Gradient":
        """The gradient of the sum of `weights * values`; callers know that `total` already."""
        in_chart = self._run(weights=weights)
        return Gradient(self._pulled_back(in_chart, total), in_chart)

    def gradient_derivative(
        self,
        gradient: "Gradient",
        weights: Array,
        change: Array,
        weights_change: Array,
        total_change: Any,
    ) -> Array:
        """The change of a gradient when U, the weights and so the total change."""
        ncore, reference = self._ncore, self._reference
        chart, growth = self._chart_change(change)
        in_chart = self._run(chart, weights, weights_change)
        result = self._pulled_back(in_chart + growth * gradient.in_chart, total_change)
        # The product rule for the factors of `_pulled_back` that depend on U.
        square, beside = np.hsplit(change[reference], [ncore])
        core = -(gradient.in_chart[:, ncore:] @ beside.T) @ self._inverse.T
        core[reference] -= self._core.T @ core
        result[:, :ncore] += core - gradient.matrix[:, :ncore] @ (self._inverse @ square).T
        outside = gradient.matrix.copy()
        outside[reference] = 0
        result[reference] -= chart[:, :ncore].T @ outside
        return result

    def _chart_change(self, change: Array) -> tuple[Array, Any]:
        """The change of the chart, and the relative one of the reference's own minor."""
        ncore, inside = self._ncore, change[self._reference]
        chart = change - self._core @ inside
        chart[:, :ncore] = chart[:, :ncore] @ self._inverse
        chart[:, ncore:] -= chart[:, :ncore] @ self._beside
        return chart, np.sum(self._inverse.T * inside[:, :ncore])

    def _pulled_back(self, in_chart: Array, total: Any) -> Array:
        """The transpose of `_chart_change`, for a gradient that is zero in the reference rows."""
        ncore, result = self._ncore, in_chart.copy()
        core = in_chart[:, :ncore] - in_chart[:, ncore:] @ self._beside.T
        result[:, :ncore] = core @ self._inverse.T
        result[self._reference] = -self._core.T @ result
        result[self._reference, :ncore] += total * self._inverse.T
        return result

    def _map(self, function: Callable[[Any], Any], items: list[Any]) -> list[Any]:
        return list(map(function, items)) if self._is_short else parallel_map(function, items)

    def _batch_size(self, level: int) -> int:
        electrons, ncas = self._model
        steps = (level + electrons + 2) ** 3 + 4 * electrons * math.comb(ncas, electrons)
        return LANES * max(1, _STEPS_PER_TASK // (LANES * steps))

    def _run(
        self, change: Array | None = None, weights: Array | None = None, weights_change: Any = None
    ) -> Array:
        """The minors, or with `weights` their gradient, or the `change` of either in the chart."""
        backward, chart = weights is not None, self._chart
        choices = math.comb(self._model[1], self._model[0])
        matrices = np.array([part.ravel() for part in (chart, change) if part is not None])
        minors = np.empty((0 if backward else self._count, choices), dtype=chart.dtype)
        seeds = [
            minors[:0] if part is None else np.ascontiguousarray(part, dtype=chart.dtype)
            for part in (weights, weights_change)
        ]

        def run(batch: _Batch) -> Array:
            level = len(batch.columns)
            steps, results, registers = programs.program(
                level, *self._model, backward=backward, moving=change is not None
            )
            space = np.empty((registers, LANES), dtype=chart.dtype)
            space[ZERO], space[UNIT] = 0, 1
            where = np.empty((len(batch.rows) * (level + self._model[1]), LANES), np.uint32)
            gradient = np.zeros(chart.size if backward else 0, dtype=chart.dtype)
            arrays = matrices, seeds[0], seeds[1], minors, gradient
            interpret(steps, results, space, where, *batch, self._ncore, chart.shape[1], *arrays)
            return gradient

        parts = self._map(run, self._batches)
        result: Array = np.sum(parts, axis=0).reshape(chart.shape) if backward else minors
        result *= self._volume
        return result


class Gradient(NamedTuple):
    """`matrix` is the gradient, shaped like U."""

    matrix: Array
    in_chart: Array
