"""A determinant that holds most of the weight leaves no room for a better one."""

import math

# More than the rounding of a relative error or a gradient, both of a unit state.
_ROUNDING = 2e-14


def dominant_bound(
    value: float, kept: float, gradient_norm: float, angles: int, *, open_shell: bool = False
) -> float:
    """A relative error that no determinant of this spin setting, real or complex, can beat.

    Write the unit state in the orbitals of one determinant. With c the modulus of its coefficient,
    g the norm of the single excitations that the setting can reach, e the relative error and
    k = 2 - 2 / angles, no overlap exceeds

        a + sqrt(max(c - a, 0)^2 + g^2),    a = sqrt(k) e.

    At a stationary point with a weight above k / (k + 1), which is below 2/3, that is c itself.
    Restricted open shells need k + 1/2 in place of k, and so a weight of at most 5/7.

    Parameters
    ----------
    value, kept : float
        The discarded and the kept share at the determinant, e^2 and c^2.
    gradient_norm : float
        The norm of the gradient of `value`, at least 2 c g, in the usual metric of the manifold.
    angles : int
        How many principal angles two determinants can have: the smaller of the numbers of particles
        and of holes, summed over the spins where they are kept apart.
    open_shell : bool
        Whether the orbitals are restricted and the spins have different numbers of electrons.
    """
    if not kept > 0.25:
        return 0.0
    overlap = math.sqrt(kept)
    spread = 2 - 2 / max(angles, 1) + (0.5 if open_shell else 0)
    singles = gradient_norm / (2 * overlap) * (1 + 1e-10) + _ROUNDING
    lead = overlap - math.sqrt(spread * value) * (1 + 1e-12) - _ROUNDING
    # What the overlap can gain, and the error lose, written so that tiny ones keep their digits.
    gain = singles**2 / (math.hypot(lead, singles) + lead) if lead > 0 else singles - lead
    square = value - gain * (2 * overlap + gain)
    return max(0.0, math.sqrt(square) * (1 - 1e-10) - _ROUNDING) if square > 0 else 0.0
