"""Check a result's claim to be the best against the input, without any optimiser."""

import dataclasses
import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stiefel_anti._core.cost import Cost
from stiefel_anti._core.input import Input
from stiefel_anti._core.points import parts_of
from stiefel_anti._core.proofs import Relaxable
from stiefel_anti._core.result import Result
from stiefel_anti._core.run import Run
from stiefel_anti._proofs.certificate import Certificate, allowed_gap, sharpest
from stiefel_anti._proofs.witness import witnessed_bound
from stiefel_anti._support.checks import is_orthonormal
from stiefel_anti._support.memory import TooLargeError, require_memory
from stiefel_anti._support.typing import Array, Point
from stiefel_anti._tensors.tensor import as_input

# Two evaluations of one bound may differ by this.
_ROUNDING = 1e-12
_UNCHECKED = (
    "not checked: the record of the search, comparisons with other orbitals, symmetry labels"
)


def verify(result: Run, tensor: Input | ArrayLike) -> bool:
    """Whether the certificate of a result proves that its factor is the best one for this input.

    The error is computed anew from the factor, and the bound from the input and the saved witness,
    if the proof has one. The claim is that of the result: at its rank, in its spin setting, and
    over the factors that `result.certificate.field` names. The stated error, overlap, norm and
    lower bounds are checked too, and so are the core and the orbitals. The record of the search is
    not: its `point`, `status`, `history`, `optima`, times and counts. Nor are `natural_overlap`,
    `orbsym`, and a sum's `condition_number` and earlier `relative_errors`.

    Parameters
    ----------
    result : Result
        From a solver or from `load`.
    tensor : AntisymmetricTensor, array_like or wave function
        The input that the result is said to approximate.

    Returns
    -------
    bool
        False for a result that is not proved best, another input, a worse factor, or a witness that
        does not prove the claim.

    Examples
    --------
    >>> import stiefel_anti as sa
    >>> A, B = sa.gallery.random_tensor(8, 3, seed=0), sa.gallery.random_tensor(8, 3, seed=1)
    >>> result = sa.approximate(A, 5, certify=True)
    >>> sa.verify(result, A), sa.verify(result, B)
    (True, False)
    """
    return rechecked(result, tensor).is_tight


@functools.singledispatch
def rechecked(result: Run, tensor: Input | ArrayLike) -> Certificate:
    """The certificate computed anew; one without a method has a note that says what is wrong."""
    if not isinstance(result, Run):
        raise TypeError(f"pass the result first and then the input, got {type(result).__name__}")
    source = as_input(tensor)
    if not isinstance(result, Result):
        return _refused("a result of this kind has no proof")
    if result.field == "complex" and source.dtype.kind != "c":
        source = source.astype(complex)
    try:
        cost = result.cost_on(source)
        point = cost.checked_point(result.factor)
    except TooLargeError:
        raise
    except (ValueError, TypeError, IndexError):
        return _refused("the factor does not fit this input")
    if not all(is_orthonormal(part, 1e-10) for part in parts_of(result.factor) if part.size):
        return _refused("the factor is not orthonormal")
    model = cost.evaluate(point, 1)
    error, overlap = math.sqrt(model.value), math.sqrt(model.kept)
    unit = cost.norm or 1
    stated = result.relative_error, result.overlap, result.norm / unit
    if not np.allclose(stated, (error, overlap, cost.norm / unit), rtol=1e-10, atol=1e-13):
        return _refused("the factor and this input do not give the stated error")
    if not result.cost >= model.value * (1 - 1e-9) - 1e-13:
        return _refused("the stated cost is below that of the factor")
    if (fault := next(result.faults_on(source), None)) is not None:
        return _refused(fault)

    figures = {"relative_error": error, "overlap": overlap, "gradient_norm": model.gradient_norm}
    cheap = cost.bounds(Run.from_run(result, point=point, **figures))
    claim = result.certificate
    if claim.witness:
        bound = _witnessed(cost, point, claim.witness)
        if not bound or claim.field != ("complex" if source.dtype.kind == "c" else "real"):
            return _refused("the witness does not fit this input")
        found = sharpest([Certificate("relaxation", bound, claim.field)], error)
    else:
        found = sharpest(cheap, error)
    if not found.is_tight:
        return found
    # `error_lower_bound` also speaks of complex factors, which a proof over real ones does not.
    unconditional = found if found.field == "complex" else sharpest(cheap, error)
    slack = 2 * allowed_gap(error) + _ROUNDING
    if not claim.bound <= found.bound + slack:
        return _refused("the certificate states a higher bound than it proves")
    if not result.error_lower_bound <= (unconditional.bound + slack) * cost.norm:
        return _refused("error_lower_bound is higher than what can be proved")
    return dataclasses.replace(found, note=_UNCHECKED)


def _witnessed(cost: Cost[Any], point: Point, witness: Mapping[str, Array]) -> float:
    relaxed = cost.relaxed(point) if isinstance(cost, Relaxable) else ""
    if isinstance(relaxed, str) or set(witness) != {"bases", "relations"}:
        return 0.0
    family, bases, relations = relaxed.family, witness["bases"], witness["relations"]
    sets, n, size = bases.shape if bases.ndim == 3 else (0, 0, 0)
    fits = (sets, n, bases.dtype) == (len(relaxed.kept), len(relaxed.kept[0]), family.dtype)
    if not (fits and family.rank <= size <= n and relations.shape == (family.rows(size),) * 2):
        return 0.0
    if not all(np.isfinite(basis).all() and is_orthonormal(basis, 1e-12) for basis in bases):
        return 0.0
    require_memory(family.entries(size) // 2, family.dtype.itemsize, "checking the witness")
    return witnessed_bound(family.form(list(bases)), relations)


def _refused(reason: str) -> Certificate:
    return Certificate("none", 0.0, note=reason)
