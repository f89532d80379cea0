"""The best few orbitals of a wave function, and its closest determinant."""

from typing import Unpack, cast

from stiefel_anti._calls.approximate import Options, approximate
from stiefel_anti._support.checks import one_of
from stiefel_anti._support.typing import Rank
from stiefel_anti.fermions._orbitals.cost import OrbitalCost
from stiefel_anti.fermions._orbitals.result import OrbitalResult
from stiefel_anti.fermions._orbitals.spin_orbitals import SpinOrbitalCost
from stiefel_anti.fermions._states.base import State, checked_state, orbital_cost
from stiefel_anti.fermions._states.dense import WaveFunction


@orbital_cost.register(State)
def _cost(state: State, rank: Rank, spin: str) -> OrbitalCost | SpinOrbitalCost:
    if spin == "general":
        return SpinOrbitalCost(cast(WaveFunction, state), rank)
    return OrbitalCost(state, rank, spin)


def best_orbitals(
    state: State,
    rank: Rank | None = None,
    *,
    max_error: float | None = None,
    spin: str = "restricted",
    **options: Unpack[Options],
) -> OrbitalResult:
    """Find the `rank` orbitals whose determinants hold the largest share of a state.

    This maximises the overlap; it does not minimise the energy.

    Parameters
    ----------
    state : WaveFunction or SparseWaveFunction
        A real state is searched over real orbitals, a complex one over complex orbitals. A state
        in UHF orbitals, which differ between the spins, must not be given `spin="restricted"`.
    rank : int or (int, int)
        The number of orbitals, or of alpha and of beta orbitals.
    max_error : float, optional
        Instead of `rank`: use the fewest orbitals found to meet this relative error, which is the
        root of the weight that is lost. So 0.1 keeps 99 %.
    spin : {"restricted", "unrestricted", "general"}
        One set of spatial orbitals, one set for each spin, or `rank` spin orbitals that may mix
        the spins. Lists of determinants take the first two.
    **options
        solver, start, starts, tol, max_iterations, max_time, seed, callback, executor and certify,
        as for `approximate`. The first start is "natural" orbitals. The second is the optimum with
        less freedom of spin, from a search of its own with the same limits but no callback.

    Examples
    --------
    >>> rows = [((0,), (0,), 0.8), ((1,), (1,), -0.48), ((2,), (2,), -0.36)]
    >>> psi = sa.fermions.WaveFunction.from_determinants(rows, norb=3)
    >>> result = sa.fermions.best_orbitals(psi, 2)
    >>> round(result.overlap**2, 6), result.ci.shape
    (0.8704, (2, 2))

    References
    ----------
    J. M. Zhang and M. Kollar, Optimal multi-configuration approximation of an N-fermion wave
    function, Phys. Rev. A 89 (2014), 012504.
    """
    for name in options:
        one_of(name, "option", Options.__annotations__)
    found = approximate(checked_state(state), rank, max_error=max_error, spin=spin, **options)
    return cast(OrbitalResult, found)


def closest_determinant(
    state: State, *, spin: str = "restricted", **options: Unpack[Options]
) -> OrbitalResult:
    """Find the Slater determinant with the largest overlap.

    `spin` and `options` are as for `best_orbitals`.
    A restricted determinant with open shells has its doubly occupied orbitals first.

    Examples
    --------
    >>> rows = [((0,), (0,), 0.8), ((1,), (1,), -0.48), ((2,), (2,), -0.36)]
    >>> psi = sa.fermions.WaveFunction.from_determinants(rows, norb=3)
    >>> result = sa.fermions.closest_determinant(psi)
    >>> round(result.overlap, 6), result.is_proved_best
    (0.8, True)
    """
    nelec = checked_state(state).nelec
    return best_orbitals(state, sum(nelec) if spin == "general" else nelec, spin=spin, **options)
