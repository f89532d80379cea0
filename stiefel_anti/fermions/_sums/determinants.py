"""Short sums of determinants, each in orbitals of its own, that approximate a wave function."""

import dataclasses
import warnings
from typing import Any, ClassVar, Unpack

import numpy as np

from stiefel_anti._calls.verify import rechecked
from stiefel_anti._core import bases
from stiefel_anti._core.run import Run
from stiefel_anti._kernels import strings
from stiefel_anti._proofs.certificate import Certificate
from stiefel_anti._sums.cost import Factors, SumCost, checked_terms
from stiefel_anti._sums.expansion import stacked
from stiefel_anti._sums.fit import DEFAULT_RIDGE
from stiefel_anti._sums.pairs import TermPairs, adjoint, gram
from stiefel_anti._sums.result import SumResult, rechecked_sum, sum_result
from stiefel_anti._sums.search import SumOptions, greedy_sum
from stiefel_anti._sums.support import Support
from stiefel_anti._support.typing import Array
from stiefel_anti.fermions._states import bitstrings, layouts
from stiefel_anti.fermions._states.base import checked_state
from stiefel_anti.fermions._states.bitstrings import Bitstrings
from stiefel_anti.fermions._states.dense import WaveFunction
from stiefel_anti.fermions._states.idle import idle_orbitals
from stiefel_anti.fermions._states.list_base import chosen_density
from stiefel_anti.fermions._states.pyscf_objects import rotated_mo_coeff
from stiefel_anti.fermions._states.sparse import SparseWaveFunction
from stiefel_anti.fermions._sums.targets import DenseTarget, ListTarget, all_minors

InMemory = WaveFunction | SparseWaveFunction
# An overlap or a part of the density below this may be rounding.
_UNSEEN = 1e-10


@dataclasses.dataclass(kw_only=True, repr=False, eq=False)
class DeterminantSum(SumResult):
    """A sum of determinants that approximates a state, and the `Run` that found it.

    The sum of `coefficients[k]` times the determinant of `determinants[k]` approximates
    psi / |psi|, and its norm is `overlap`. See `SumResult` for the errors and the conditioning.
    """

    kind: ClassVar[str] = "determinant-sum"

    @property
    def determinants(self) -> list[tuple[Array, Array]]:
        """For each term its orthonormal alpha and beta orbitals, in the state's own basis."""
        return list(zip(self.point[::2], self.point[1::2], strict=True))

    @property
    def coefficients(self) -> Array:
        """The positive, decreasing coefficients, shape (terms,); the phases are in the orbitals."""
        return self.unit_coefficients

    @property
    def norb(self) -> int:
        """The number of spatial orbitals."""
        return len(self.point[0])

    @property
    def nelec(self) -> tuple[int, int]:
        """The numbers of alpha and beta electrons."""
        return self.point[0].shape[1], self.point[1].shape[1]

    def evaluate(self, alpha: Bitstrings, beta: Bitstrings) -> Array:
        """Those entries of `reconstruct()` that have these strings, without forming it.

        Parameters
        ----------
        alpha, beta : array_like, shape (ndet,) or (ndet, words)
            As for `SparseWaveFunction.from_bitstrings`, with blocked signs.

        Returns
        -------
        ndarray, shape (ndet,)
        """
        minors = []
        for index, (spin, given) in enumerate({"alpha": alpha, "beta": beta}.items()):
            words = bitstrings.as_words(given, self.norb, spin)
            distinct, places, count = bitstrings.labelled(words, self.norb, spin, "determinant")
            if count != self.nelec[index]:
                raise ValueError(
                    f"the {spin} strings have {count} electrons, and the sum {self.nelec[index]}"
                )
            sets = strings.to_sets(distinct, self.norb)
            minors.append(([np.linalg.det(x[sets]) for x in self.point[index::2]], places))
        (up, rows), (down, columns) = minors
        if len(rows) != len(columns):
            raise ValueError(f"there are {len(rows)} alpha and {len(columns)} beta strings")
        terms = zip(self.norm * self.coefficients, up, down, strict=True)
        return np.asarray(sum(c * a[rows] * b[columns] for c, a, b in terms))

    def reconstruct(self) -> WaveFunction:
        """The sum times |psi|, which approximates psi itself, as a dense state."""
        layouts.matrix_shape(self.norb, self.nelec)  # refuses what would not fit
        alpha, beta = map(all_minors, stacked(self.point, 2))
        matrix = alpha * (self.norm * self.coefficients) @ beta.T
        return WaveFunction(matrix, self.norb, self.nelec, copy=False)

    def density_matrix(self, spin: str = "total") -> Array:
        """The one-body density matrix of the normalized sum; see `WaveFunction.density_matrix`."""
        terms, unit = stacked(self.point, 2), self.coefficients / (self.overlap or 1)
        pairs = zip(TermPairs(terms, terms, unit).gradient, terms, strict=True)
        alpha, beta = (np.tensordot(unit, x @ adjoint(own), 1) for x, own in pairs)
        return chosen_density(spin, alpha, beta)

    def mo_coeff(self, source: Any, *, ncore: int | None = None) -> Array:
        """For each term and spin all orbitals in the atomic basis, the occupied ones first.

        The shape is (terms, 2, nao, nmo), and the arguments are those of `OrbitalResult.mo_coeff`.
        """
        frames = ([np.hstack([x, bases.complement(x)]) for x in own] for own in self.determinants)
        return np.array([rotated_mo_coeff(source, pair, ncore) for pair in frames])

    def to_ipie(self) -> tuple[Array, Array]:
        """The normalized sum as a trial state for ipie: `NOCI(result.to_ipie(), nelec, norb)`.

        For its density `trial.G`, ipie 0.7.1 drops each pair of terms whose overlap is not positive
        in both spins. Signs are moved to the coefficients to avoid that, and a warning says how to
        set `trial.G` where they cannot.

        Returns
        -------
        coefficients : ndarray, shape (terms,)
        orbitals : ndarray, shape (terms, norb, alpha + beta)
            The alpha columns come first.
        """
        terms, unit = stacked(self.point, 2), self.coefficients / (self.overlap or 1)
        for stack in terms:
            for k in range(1, self.terms):
                overlaps = gram([stack[:k]], [stack[k : k + 1]]).real.ravel()
                if overlaps[np.abs(overlaps).argmax()] < 0:
                    stack[k, :, 0], unit[k] = -stack[k, :, 0], -unit[k]
        is_dropped = np.any([gram([x], [x]).real < _UNSEEN for x in terms], axis=0)
        shares = (unit[:, None, None, None] * x for x in TermPairs(terms, terms, unit).weighted)
        if max(np.abs(share[is_dropped]).max(initial=0) for share in shares) > _UNSEEN:
            warnings.warn(
                "ipie 0.7.1 computes a wrong density for this trial state, since it drops pairs of "
                "terms whose overlap is not positive; after making it, set trial.G = "
                "np.array([result.density_matrix(s).T for s in ('alpha', 'beta')], complex)",
                stacklevel=2,
            )
        return unit, np.concatenate(terms, axis=2)


class DeterminantSumCost(SumCost):
    """The infidelity of the best sum of given determinants, plus a penalty.

    A point lists the orbitals term by term, alpha then beta, as 2 * `terms` matrices with
    orthonormal columns on a product of Grassmann manifolds. The coefficients are solved for. The
    names for `start` are "greedy" and "random".

    Parameters
    ----------
    state : WaveFunction or SparseWaveFunction
    terms : int
    ridge : float
        The strength of the penalty on terms that cancel; see `wedge_sum`.

    Examples
    --------
    >>> from stiefel_anti.fermions import DeterminantSumCost, WaveFunction
    >>> psi = WaveFunction([[0.8, 0], [0, -0.6]], norb=2, nelec=(1, 1))
    >>> sa.testing.check_cost(DeterminantSumCost(psi, terms=1))
    """

    def __init__(
        self, state: WaveFunction | SparseWaveFunction, terms: int, ridge: float = DEFAULT_RIDGE
    ) -> None:
        if not isinstance(state, InMemory):
            raise TypeError(
                f"expected a WaveFunction or a SparseWaveFunction, got {type(state).__name__}; a "
                "list must be in memory, and a tensor goes to wedge_sum"
            )
        checked_state(state)
        target = DenseTarget(state) if isinstance(state, WaveFunction) else ListTarget(state)
        super().__init__(target, terms, ridge)

    def result(self, run: Run) -> DeterminantSum:
        return sum_result(DeterminantSum, self, run)


@rechecked.register
def _rechecked(result: DeterminantSum, state: object) -> Certificate:
    if not isinstance(state, InMemory) or not state.norm():
        return rechecked_sum(result, None, None)
    state = state.astype(complex) if result.field == "complex" else state
    state, _, point = _shortened(state, result.point)
    return rechecked_sum(result, DeterminantSumCost(state, 1).target, point)


def _shortened(state: InMemory, point: Factors) -> tuple[InMemory, Support | None, Factors]:
    """The problem without the idle orbitals of a list, unless the point mixes them in."""
    if (idle := idle_orbitals(state)) is not None:
        support = Support(idle.basis[:, : idle.used.stop], idle.full)
        if (short := support.shortened(point)) is not None:
            return idle.state, support, short
    return state, None, point


def determinant_sum(
    state: WaveFunction | SparseWaveFunction,
    terms: int | None = None,
    *,
    max_error: float | None = None,
    ridge: float = DEFAULT_RIDGE,
    **options: Unpack[SumOptions],
) -> DeterminantSum:
    """Approximate a state by a few determinants, each with its own orbitals for each spin.

    The determinants need not be orthogonal. Each step adds the closest determinant of the
    residual, and then refines all terms together. A list is never expanded.

    Parameters
    ----------
    state : WaveFunction or SparseWaveFunction
        A real state is searched over real orbitals, a complex one over complex orbitals.
    terms : int, optional
        The most determinants to use. There are fewer if they are exact, or if more gain nothing.
    max_error : float, optional
        Instead of `terms`: add terms until the relative error, which is the root of the weight
        that is lost, is at most this. So 0.1 keeps 99 %.
    ridge : float
        As for `wedge_sum`.
    **options
        As for `wedge_sum`. As `start`, pass the `determinants` of a result to go on from it.

    Returns
    -------
    DeterminantSum

    Examples
    --------
    >>> from stiefel_anti.fermions import SparseWaveFunction, determinant_sum
    >>> psi = SparseWaveFunction.from_occupation_strings(["2200", "0022"], [0.8, -0.6])
    >>> result = determinant_sum(psi, terms=2)
    >>> result.coefficients.round(6), result.relative_errors.round(6)
    (array([0.8, 0.6]), array([0.6, 0. ]))
    """
    target, start = DeterminantSumCost(state, 1, ridge).target, options.get("start")
    given = [] if isinstance(start, str | None) else checked_terms(target, start)
    state, support, point = _shortened(state, given)
    if given:
        options["start"] = point
    cost = DeterminantSumCost(state, 1, ridge)
    return greedy_sum(DeterminantSum, cost, terms, max_error, options, support)
