"""A result in the words of quantum chemistry."""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from typing import Any, ClassVar, cast

import numpy as np

from stiefel_anti._core.approximation import Approximation
from stiefel_anti._core.cost import Cost
from stiefel_anti._core.input import Input
from stiefel_anti._core.points import parts_of
from stiefel_anti._core.result import Result
from stiefel_anti._core.run import Run
from stiefel_anti._core.saved import Reported
from stiefel_anti._support.checks import is_orthonormal
from stiefel_anti._support.typing import Array, Rank
from stiefel_anti._tensors.tensor import AntisymmetricTensor, root_factorial
from stiefel_anti.fermions._states.dense import WaveFunction
from stiefel_anti.fermions._states.pyscf_objects import rotated_mo_coeff

Core = WaveFunction | AntisymmetricTensor
# One matrix, or for unrestricted orbitals those of alpha and beta.
Orbitals = Array | tuple[Array, Array]
# `verify` compares arrays of size 1 to this accuracy.
_EQUAL = 1e-10


@dataclasses.dataclass(kw_only=True, repr=False, eq=False)
class OrbitalResult(Result[Core, Orbitals]):
    """A `Result` in the words of quantum chemistry; `overlap` is |<psi|phi>|, both normalized.

    Orbitals are given in the basis of the state's own. For `spin="unrestricted"` they come as a
    pair (alpha, beta), and for "general" over the 2 norb spin orbitals, all alpha ones first.

    Attributes
    ----------
    spin : str
    orbitals : ndarray, shape (norb, norb)
        A full rotation, which `mo_coeff` puts into the atomic basis. The first `rank` columns are
        the kept orbitals, which are `factor`. They are the natural orbitals of the truncated state,
        fullest first. Those that it leaves full or empty go by their occupation in the original.
    natural_overlap, natural_infidelity : float
        What as many natural orbitals would have given.
    nelec : (int, int)
        The electrons of `ci`. For "general" that is (all, 0): spin orbitals act as one spin.
    ranks : (int, int) or None
        How many orbitals each spin keeps, where that was asked for.
    """

    kind: ClassVar[str] = "orbital-result"
    field_table: ClassVar[tuple[Reported, ...]] = (
        Reported("rank", saved=False),
        Reported("spin"),
        Reported("infidelity", saved=False),
        Reported("natural_overlap"),
        Reported("natural_infidelity", fact=False),
        Reported("orbitals", fact=False),
        Reported("nelec", fact=False, read=lambda pair: tuple(pair.tolist())),
        Reported("ranks", fact=False, read=lambda pair: tuple(pair.tolist())),
    )

    spin: str
    orbitals: Orbitals
    natural_overlap: float
    natural_infidelity: float
    nelec: tuple[int, int]
    ranks: tuple[int, int] | None = None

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
        return WaveFunction(core.matrix / (core.norm() or 1), core.norb, core.nelec)

    @property
    def ci(self) -> Array:
        """`state` as a CI vector for PySCF, with `state.norb` orbitals and `nelec` electrons."""
        return self.state.to_pyscf()

    def mo_coeff(self, source: Any, *, ncore: int | None = None) -> Array:
        """All orbitals in the atomic basis, ready for PySCF's CASCI, CASSCF or molden writer.

        Parameters
        ----------
        source : PySCF object or array_like
            What the state came from: a mean field, CASCI, CASSCF, CISD or CCSD, or its `mo_coeff`.
        ncore : int, optional
            How many columns come before the state's own orbitals, if it covers only some. A CASCI
            or CASSCF object knows that. The columns before and after are kept as they are.

        Returns
        -------
        ndarray, shape (nao, nmo)
            Unrestricted, (2, nao, nmo). For "general", (2 nao, 2 nmo), as in PySCF's GHF.
        """
        return rotated_mo_coeff(source, self.orbitals, ncore, general=self.spin == "general")

    def reconstruct(self) -> Core:
        """The projected state in the original orbitals; for "general", as a tensor."""
        if not isinstance(self.factor, tuple):
            return super().reconstruct()
        size = max(part.shape[1] for part in self.factor)
        return self.core.transform([part[:, :size] for part in self.orbitals])

    def cost_on(self, source: Input) -> Approximation[Any]:
        return source.cost(self.ranks or self.rank, self.spin)

    def faults_on(self, source: Input) -> Iterator[str]:
        """For `verify`: the orbitals must begin with the factor, and the core belong to them."""
        cost = self.cost_on(source)
        point = cost.checked_point(cast(Array, self.factor))
        fresh = cast(OrbitalResult, cost.result(Run.from_run(self, point=point)))
        if _layout(self) != _layout(fresh) or self.ranks not in (None, fresh.ranks):
            yield "the stated numbers of orbitals and electrons, or the spin, do not fit the factor"
            return
        rank, turns = int(np.max(self.rank)), []
        frames = zip(*map(parts_of, (self.orbitals, self.factor, fresh.orbitals)), strict=True)
        for frame, factor, other in frames:
            leading = frame[:, : factor.shape[1]]
            if not (is_orthonormal(frame, _EQUAL) and np.allclose(leading, factor, 0, _EQUAL)):
                yield "the orbitals are not a unitary matrix that begins with the factor"
            turns.append(frame[:, :rank].conj().T @ other[:, :rank])
        # The fresh result has the same spans in another basis. Full orbitals give only a phase.
        full, found = rank - fresh.state.norb, fresh.state
        if full and found.nelec == (found.norb, found.norb):  # full active orbitals, too
            full = rank
        else:
            found = found.transform([turn[full:, full:] for turn in (turns[0], turns[-1])])
        phase, size = np.linalg.det(turns[0][:full, :full]) ** 2, self.core.norm() / self.norm
        if not np.allclose(size * self.ci, fresh.overlap * phase * found.matrix, 0, _EQUAL):
            yield "the core is not that of the orbitals in this input"

    def headline_lines(self) -> dict[str, str]:
        return {
            "orbitals": f"{self.rank} of {np.shape(self.orbitals)[-1]}, {self.spin}",
            "overlap": f"{self.overlap:.10g}",
            "weight kept": f"{self.overlap**2:.10g}",
            "natural orbitals": f"would keep {self.natural_overlap**2:.10g}",
            "infidelity": f"{self.infidelity:.6g}",
            "relative error": f"{self.relative_error:.10g}",
        }


def _layout(result: OrbitalResult) -> tuple[object, ...]:
    core = result.state.norb, result.state.nelec
    return result.spin, result.rank, result.nelec, np.shape(result.orbitals), core


def orbital_fields(
    cost: Cost[Any], frames: Sequence[Array], widths: Sequence[int]
) -> dict[str, Any]:
    """The fields that follow from one ordered frame or two, whose first columns are kept."""
    factors = tuple(frame[:, :width] for frame, width in zip(frames, widths, strict=True))
    natural = cost.evaluate(cost.start("natural"), 0)
    return {
        "factor": factors[0] if len(frames) == 1 else factors,
        "orbitals": frames[0] if len(frames) == 1 else tuple(frames),
        "natural_overlap": math.sqrt(natural.kept),
        "natural_infidelity": natural.value,
    }
