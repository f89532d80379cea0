"""A wave function split along one subspace per spin, as amplitudes for its expansions."""

from collections.abc import Iterator, Sequence

import numpy as np

from stiefel_anti._core.subspace import Amplitudes, Pairs, amplitudes_of
from stiefel_anti._kernels.split import Split, split_by_rotations
from stiefel_anti._kernels.unfolding import row_blocks, unfold
from stiefel_anti._support.lazy import lazy
from stiefel_anti._support.typing import Array
from stiefel_anti.fermions._states.dense import WaveFunction


class SpinBlocks:
    """The parts of a state with at most `depth` electrons outside the subspaces `columns`."""

    def __init__(self, state: WaveFunction, columns: Sequence[Array], depth: int):
        self._n, self._nelec = state.norb, state.nelec
        self._ranks = [part.shape[1] for part in columns]
        alpha = split_by_rotations(state.matrix, state.nelec[0], state.norm(), columns[0], depth)

        def along_beta(block: Array, left: int) -> Split:
            rows = block.reshape(-1, block.shape[-1])
            return split_by_rotations(rows.T, state.nelec[1], 1.0, columns[1], max(left, 0))

        beta = along_beta(alpha.core, depth)
        one_alpha, two_alpha = along_beta(alpha.singles, depth - 1), along_beta(alpha.doubles, 0)

        def alpha_first(block: Array, like: Array) -> Array:
            return np.ascontiguousarray(block.T).reshape(*like.shape[:-1], len(block))

        # Each spin's core, singles and doubles, with the other spin's core string last.
        self._parts = [
            alpha._replace(
                core=np.ascontiguousarray(beta.core.T),
                singles=alpha_first(one_alpha.core, alpha.singles),
                doubles=alpha_first(two_alpha.core, alpha.doubles),
            ),
            beta,
        ]
        self._both_outside = one_alpha.singles  # [J beta, b, (J alpha, a)]
        self.value = alpha.discarded + beta.discarded
        self.kept = min(float(np.vdot(beta.core, beta.core).real), 1.0)

    def amplitudes(self, spin: int) -> Amplitudes:
        """Those of one spin, for which the other's strings are just more labels."""
        return amplitudes_of(self._parts[spin], self._nelec[spin], self._inside[spin])

    def mixed_pairs(self) -> Iterator[Pairs]:
        """B[p, q] = A[J alpha, p; J beta, q], for all pairs of strings."""
        rank, order = self._ranks[1], self._nelec[1]
        # The beta string goes first, to be unfolded. All four parts are [J beta, q, J alpha, p].
        inside, outside, beta_singles = (
            np.ascontiguousarray(block.transpose(2, 0, 1))
            for block in (self._inside[0], self._parts[0].singles, self._parts[1].singles)
        )
        beta_outside = unfold(beta_singles, self._ranks[0], self._nelec[0]).transpose(2, 3, 0, 1)
        both = self._both_outside.reshape(*beta_outside.shape[:3], outside.shape[2])
        for rows in row_blocks(rank, order, self._n * inside.shape[1]):
            parts = (
                unfold(inside, rank, order, rows),
                beta_outside[rows],
                unfold(outside, rank, order, rows),
                both[rows],
            )
            yield Pairs(*(_merged(part.transpose(0, 2, 3, 1)) for part in parts))

    def spin_summed(self) -> Amplitudes:
        """Those of one subspace that both spins share."""
        alpha, beta = self.amplitudes(0), self.amplitudes(1)

        def pairs() -> Iterator[Pairs]:
            yield from alpha.pairs()
            yield from beta.pairs()
            for mixed in self.mixed_pairs():
                yield mixed
                yield mixed.transposed()

        inside = np.vstack([alpha.inside, beta.inside])
        outside = np.vstack([alpha.outside, beta.outside])
        return Amplitudes(alpha.inner, alpha.outer, inside, outside, pairs)

    @lazy
    def _inside(self) -> list[Array]:
        spins = zip(self._parts, self._ranks, self._nelec, strict=True)
        return [unfold(parts.core, rank, order) for parts, rank, order in spins]


def _merged(block: Array) -> Array:
    return block.reshape(block.shape[0] * block.shape[1], *block.shape[2:])
