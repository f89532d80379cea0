"""A result in the words of quantum chemistry."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from stiefel_anti._core import bases, saved
from stiefel_anti._core.approximation import Approximation
from stiefel_anti._core.cost import Cost
from stiefel_anti._core.input import Input
from stiefel_anti._core.result import Result
from stiefel_anti._core.run import Run
from stiefel_anti._core.saved import Arrays
from stiefel_anti._support.typing import Array, Point, Rank
from stiefel_anti._tensors.tensor import AntisymmetricTensor, root_factorial
from stiefel_anti.fermions._states.degenerate import aligned
from stiefel_anti.fermions._states.dense import WaveFunction

Core = WaveFunction | AntisymmetricTensor
# One matrix, or for unrestricted orbitals those of alpha and beta.
Orbitals = Array | tuple[Array, Array]
_SCALARS = ("spin", "natural_overlap", "natural_infidelity")


@dataclasses.dataclass(kw_only=True, repr=False, eq=False)
class OrbitalResult(Result[Core, Orbitals]):
    """A `Result` in the words of quantum chemistry; `overlap` is |<psi|phi>|, both normalized.

    Orbitals are given in the basis of the state's own. For `spin="unrestricted"` they come as a
    pair (alpha, beta), and for "general" over the 2 norb spin orbitals, all alpha ones first.

    Attributes
    ----------
    spin : str
    orbitals : ndarray, shape (norb, norb)
        A full rotation, so that `mo_coeff @ orbitals` is the new basis. The first `rank` columns
        are the kept orbitals, which are `factor`. They are the natural orbitals of the truncated
        state, fullest first, and the others follow by their occupation in the original state.
    natural_overlap, natural_infidelity : float
        What as many natural orbitals would have given.
    nelec : (int, int)
        The electrons of `ci`. For "general" that is (all, 0): spin orbitals act as one spin.
    """

    kind: ClassVar[str] = "orbital-result"

    spin: str
    orbitals: Orbitals
    natural_overlap: float
    natural_infidelity: float
    nelec: tuple[int, int]
    # The orbitals of each spin, which the factor does not show for restricted open shells.
    _ranks: tuple[int, int] | None = None

    @property
    def infidelity(self) -> float:
        """1 - overlap^2, accurate also when it is tiny."""
        return self.relative_error**2

    @property
    def rank(self) -> Rank:
        """The number of kept orbitals; unrestricted, a pair."""
        if isinstance(self.factor, tuple):
            return self.factor[0].shape[1], self.factor[1].shape[1]
        return super().rank

    @property
    def state(self) -> WaveFunction:
        """The truncated state in the kept orbitals, normalized unless the status is ZERO_CORE."""
        core = self.core
        if isinstance(core, AntisymmetricTensor):
            core = WaveFunction(core.values * root_factorial(core.order), core.n, self.nelec)
        return WaveFunction(core.matrix / (core.norm() or 1), core.norb, self.nelec)

    @property
    def ci(self) -> Array:
        """`state` as a CI vector for PySCF, with `state.norb` orbitals and `nelec` electrons."""
        return self.state.to_pyscf()

    def reconstruct(self) -> Core:
        """The projected state in the original orbitals; for "general", as a tensor."""
        if not isinstance(self.factor, tuple):
            return super().reconstruct()
        size = max(part.shape[1] for part in self.factor)
        return self.core.transform([part[:, :size] for part in self.orbitals])

    def cost_on(self, source: Input) -> Approximation[Any]:
        return source.cost(self._ranks or self.rank, self.spin)

    def _headline(self) -> dict[str, str]:
        return {
            "orbitals": f"{self.rank} of {np.shape(self.orbitals)[-1]}, {self.spin}",
            "overlap": f"{self.overlap:.10g}",
            "weight kept": f"{self.overlap**2:.10g}",
            "natural orbitals": f"would keep {self.natural_overlap**2:.10g}",
            "infidelity": f"{self.infidelity:.6g}",
            "relative error": f"{self.relative_error:.10g}",
        }

    def facts(self) -> dict[str, object]:
        more = {name: getattr(self, name) for name in ("spin", "infidelity", "natural_overlap")}
        return super().facts() | more

    def to_arrays(self) -> dict[str, ArrayLike]:
        scalars = {name: getattr(self, name) for name in (*_SCALARS, "nelec")}
        scalars |= {"ranks": self._ranks} if self._ranks else {}
        return super().to_arrays() | scalars | saved.numbered("orbitals", self.orbitals)

    @classmethod
    def _fields_in(cls, arrays: Arrays) -> dict[str, Any]:
        return {
            **super()._fields_in(arrays),
            **{name: arrays[name].item() for name in _SCALARS},
            "nelec": tuple(arrays["nelec"].tolist()),
            "_ranks": tuple(arrays["ranks"].tolist()) if "ranks" in arrays else None,
            "orbitals": saved.gathered(arrays, "orbitals", tuple),
        }


def orbital_result(
    cost: Cost[Any],
    run: Run,
    point: Point,
    factors: Sequence[Array],
    orbitals: Sequence[Array],
    make_core: Callable[[], Core],
    spin: str,
    nelec: tuple[int, int],
    ranks: tuple[int, int] | None = None,
) -> OrbitalResult:
    """`factors` and `orbitals` have one matrix, or one for each spin."""
    natural = cost.evaluate(cost.start("natural"), 0)
    return OrbitalResult.from_run(
        run,
        point=point,
        factor=factors[0] if len(factors) == 1 else tuple(factors),
        orbitals=orbitals[0] if len(orbitals) == 1 else tuple(orbitals),
        _make_core=make_core,
        spin=spin,
        nelec=nelec,
        _ranks=ranks,
        natural_overlap=math.sqrt(natural.kept),
        natural_infidelity=natural.value,
    )


def ordered(
    kept: Array, density: Array, shells: list[int], occupations: Array, natural: Array
) -> Array:
    """A full rotation in a chemist's order, with each orbital's largest entry positive.

    The `kept` orbitals are cut at `shells`, and each part diagonalizes the truncated state's
    `density`. The others follow by the `occupations` of the state's `natural` orbitals.
    """
    turned = []
    for shell in np.split(np.arange(kept.shape[1]), shells):
        negated, vectors = np.linalg.eigh(-density[np.ix_(shell, shell)])
        turned.append(aligned(kept[:, shell] @ vectors, -negated))
    orbitals = bases.completed(np.hstack(turned), occupations, natural)
    others = orbitals[:, kept.shape[1] :]
    others[:] = aligned(others, np.abs(others.conj().T @ natural) ** 2 @ occupations)
    largest = orbitals[np.abs(orbitals).argmax(axis=0), np.arange(len(orbitals))]
    return np.asarray(orbitals * np.abs(largest) / largest)
