"""Eight determinants for a list of 200,000, beside L-BFGS on NumPy's batched minors.

Both add one term at a time and then refine all of them.
"""

import time
from typing import Any

import numpy as np
import scipy.optimize

from stiefel_anti.fermions import SparseWaveFunction, determinant_sum
from studies import lists
from studies.harness import Study, main

_RIDGE = 1e-4
# SciPy's own tolerances are far looser than ours, and this limit spares it the slow end.
_LIMITS = {"maxiter": 200, "maxcor": 30}


class ByLbfgs:
    """The greedy loop in NumPy, with one guess for each new term and a ridge on the Gram matrix.

    A term is a matrix with the alpha and then the beta columns, which need not be orthonormal.
    """

    def __init__(self, state: SparseWaveFunction) -> None:
        self.norb, self.matrix = state.norb, state.matrix / state.norm()
        bits = [np.unpackbits(x.view(np.uint8), axis=1, bitorder="little") for x in state.strings]
        self.sets = [x.nonzero()[1].reshape(len(x), -1) for x in bits]
        self.spins = slice(state.nelec[0]), slice(state.nelec[0], None)
        self.terms = np.zeros((0, state.norb, sum(state.nelec)))
        self.coefficients = np.zeros(0)

    def minors(self, terms: Any) -> tuple[list[Any], list[Any]]:
        """For each spin the blocks (terms, strings, electrons, electrons), and their minors."""
        blocks = [terms[..., own][:, sets] for own, sets in zip(self.spins, self.sets, strict=True)]
        return blocks, [np.linalg.det(block) for block in blocks]

    def overlaps(self, terms: Any) -> tuple[Any, Any]:
        """Those with the list, and their gradients."""
        blocks, (alpha, beta) = self.minors(terms)
        shares = alpha * (self.matrix @ beta.T).T, beta * (alpha @ self.matrix)
        slopes = np.zeros_like(terms)
        for own, sets, block, share in zip(self.spins, self.sets, blocks, shares, strict=True):
            size = sets.shape[1]
            places = (sets[:, None, :] * size + np.arange(size)[:, None]).ravel()
            for slope, inverses, weights in zip(slopes, np.linalg.inv(block), share, strict=True):
                cofactors = (weights[:, None, None] * inverses).ravel()
                slope[:, own] = np.bincount(places, cofactors, self.norb * size).reshape(-1, size)
        return shares[0].sum(axis=1), slopes

    def refine(self, first: int) -> float:
        """Optimise the terms from `first` on, and return the weight that the sum keeps."""
        fixed, shape = self.terms[:first], self.terms[first:].shape
        known = self.overlaps(fixed)[0]
        ridge = 1 + _RIDGE * np.eye(len(self.terms))

        def fit(entries: Any) -> tuple[Any, Any, Any, Any]:
            self.terms = terms = np.concatenate([fixed, entries.reshape(shape)])
            overlaps, slopes = self.overlaps(terms[first:])
            pairs = [terms[:, None, :, own].swapaxes(2, 3) @ terms[..., own] for own in self.spins]
            gram, overlaps = np.prod([*map(np.linalg.det, pairs)], axis=0), np.r_[known, overlaps]
            self.coefficients = np.linalg.solve(gram * ridge, overlaps)
            return overlaps, slopes, pairs, gram

        def cost(entries: Any) -> tuple[float, Any]:
            overlaps, slopes, pairs, gram = fit(entries)
            c = self.coefficients
            for own, pair in zip(self.spins, pairs, strict=True):
                weighted = (gram * ridge * c)[first:, :, None, None] * np.linalg.inv(pair[first:])
                slopes[..., own] -= (self.terms[..., own] @ weighted).sum(axis=1)
            return 1 - overlaps @ c, (-2 * c[first:, None, None] * slopes).ravel()

        start = self.terms[first:].ravel()
        found = scipy.optimize.minimize(cost, start, jac=True, method="L-BFGS-B", options=_LIMITS)
        for own in self.spins:
            self.terms[first:, :, own] = np.linalg.qr(found.x.reshape(shape)[..., own])[0]
        overlaps, _, _, gram = fit(self.terms[first:])
        c = self.coefficients
        return float((overlaps @ c) ** 2 / (c @ gram @ c))

    def add_term(self, rng: np.random.Generator) -> float:
        """Begin at the determinant that the sum misses most, turned so that `inv` exists."""
        entries, (alpha, beta) = self.matrix.tocoo(), self.minors(self.terms)[1]
        missed = entries.data - self.coefficients @ (alpha[:, entries.row] * beta[:, entries.col])
        place = np.abs(missed).argmax()
        occupied = np.r_[self.sets[0][entries.row[place]], self.sets[1][entries.col[place]]]
        term = np.eye(self.norb)[:, occupied] + 0.02 * rng.standard_normal(self.terms.shape[1:])
        self.terms = np.concatenate([self.terms, term[None]])
        weight = self.refine(len(self.terms) - 1)
        return self.refine(0) if len(self.terms) > 1 else weight


def run(study: Study) -> None:
    rows = lists.selected(*((600, 10) if study.quick else (200_000, 26)), study.seed)
    state = SparseWaveFunction.from_bitstrings(*rows)
    terms, rng = 2 if study.quick else 8, np.random.default_rng(study.seed)

    starts = 1 if study.quick else None
    if not study.quick:
        determinant_sum(state.truncate(300), 2)  # compiles
    began = time.perf_counter()
    result = determinant_sum(state, terms, seed=study.seed, starts=starts)
    seconds = time.perf_counter() - began
    began, peer = time.perf_counter(), ByLbfgs(state)
    weights = [peer.add_term(rng) for _ in range(terms)]
    peer_seconds = time.perf_counter() - began

    ours, counts = 1 - result.relative_errors**2, range(1, terms + 1)
    figure, ((ax,),) = study.figure()
    ax.plot(counts[: len(ours)], ours, "o-", label=f"stiefel-anti, {seconds:.3g} s")
    ax.plot(counts, weights, "x--", label=f"L-BFGS on NumPy, {peer_seconds:.3g} s")
    ax.set(xlabel="determinants", ylabel="weight kept", xticks=counts)
    ax.legend()
    columns = zip(counts, ours.tolist(), weights, strict=False)
    study.save(figure, [{"terms": k, "weight": x, "L-BFGS weight": y} for k, x, y in columns])
    summary = {
        "determinants": state.ndet,
        "terms": terms,
        "weight": f"{ours[-1]:.4f}",
        "L-BFGS weight": f"{weights[-1]:.4f}",
        "seconds": round(seconds, 1),
        "L-BFGS seconds": round(peer_seconds, 1),
        "gain": round(peer_seconds / seconds, 1),
    }
    study.report([summary])


if __name__ == "__main__":
    main(run)
