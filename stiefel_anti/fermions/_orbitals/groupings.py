"""Ways to share natural orbitals among the core, the active space and the empty orbitals."""

import heapq
import itertools
from collections.abc import Iterator

import numpy as np

from stiefel_anti._support.typing import Array


def groupings(occupations: Array, irreps: Array, ncore: int, ncas: int) -> Iterator[Array]:
    """Orders of the orbitals, one for each way to choose how many of each irrep a group gets.

    The `occupations` decrease, and within an irrep the fuller orbital comes first. The orders come
    roughly by what they lose: the holes in the core and the electrons in the empty orbitals.
    """
    places = np.arange(len(occupations))
    members = [places[irreps == irrep] for irrep in np.unique(irreps)]
    losses = np.array([2 - occupations, 0 * occupations, occupations])
    first = tuple(np.searchsorted([ncore, ncore + ncas], places, "right").tolist())
    waiting, seen = [(0.0, first)], {first}
    while waiting:
        groups = np.array(heapq.heappop(waiting)[1])
        yield np.argsort(groups, kind="stable")
        leaders = [own[np.unique(groups[own], return_index=True)[1]] for own in members]
        for i, j in itertools.combinations(np.concatenate(leaders), 2):
            swapped = groups.copy()
            swapped[[i, j]] = groups[[j, i]]
            for own in members:
                swapped[own] = np.sort(swapped[own])
            if (key := tuple(swapped.tolist())) not in seen:
                seen.add(key)
                heapq.heappush(waiting, (float(losses[swapped, places].sum()), key))
