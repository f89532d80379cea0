"""What a Hamiltonian consists of."""

from typing import NamedTuple

from stiefel_anti._energy.grid import Grid
from stiefel_anti._energy.interactions import Interaction, Pointwise
from stiefel_anti._energy.molecules import AtomicBasis
from stiefel_anti._energy.one_body import OneBody


class Terms(NamedTuple):
    """The three terms of the energy, and what is known of the system."""

    one_body: OneBody
    interaction: Interaction
    constant: float = 0.0
    electrons: tuple[int, int] | None = None
    grid: Grid | None = None
    basis: AtomicBasis | None = None

    def require_finite(self, particles: tuple[int, int]) -> None:
        interaction = self.interaction
        if min(particles) and isinstance(interaction, Pointwise) and not interaction.has_contact:
            raise ValueError(
                "the interaction is not finite at distance 0, where two particles of unlike spin "
                "can meet; soften it, as in 1 / sqrt(1 + distance**2)"
            )
