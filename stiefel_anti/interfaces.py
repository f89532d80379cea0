"""What you build on to add a cost, a solver, a result or a kind of input."""

from stiefel_anti._core.approximation import Approximation
from stiefel_anti._core.capabilities import Contractions, Fibres, Rotations
from stiefel_anti._core.cost import Cost
from stiefel_anti._core.expansion import Expansion, Step
from stiefel_anti._core.history import Optimum
from stiefel_anti._core.input import Input
from stiefel_anti._core.run import Run
from stiefel_anti._core.saved import Reported, Saved
from stiefel_anti._kernels.jacobi import Frame
from stiefel_anti._proofs.certificate import Certificate

__all__ = [
    "Approximation",
    "Certificate",
    "Contractions",
    "Cost",
    "Expansion",
    "Fibres",
    "Frame",
    "Input",
    "Optimum",
    "Reported",
    "Rotations",
    "Run",
    "Saved",
    "Step",
]
