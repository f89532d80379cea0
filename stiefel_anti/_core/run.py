"""What a solver returns for any cost."""

import dataclasses
import math
import textwrap
from collections.abc import Iterable
from typing import Any, ClassVar, Protocol, Self

import numpy as np
from numpy.typing import ArrayLike
from pymanopt.optimizers.optimizer import OptimizerResult

from stiefel_anti._core import saved
from stiefel_anti._core.history import EXPLANATIONS, History, Optimum, Status
from stiefel_anti._core.optimality import SAME_OPTIMUM, Resolution
from stiefel_anti._core.points import parts_of
from stiefel_anti._core.saved import Arrays, Reported, Saved
from stiefel_anti._core.table import Table
from stiefel_anti._proofs.certificate import Certificate, sharpest
from stiefel_anti._support.lazy import lazy
from stiefel_anti._support.typing import Point

_COLUMNS = 100  # of a summary
_OPTIMUM = ("cost", "relative_error", "overlap", "count")
_HISTORY = ("error", "relative_error", "gradient_norm", "time")
_CERTIFICATE = ("method", "bound", "field", "gap", "note")
_ERRORS = ("error", "relative_error", "overlap", "norm", "error_lower_bound")


class _Judge(Protocol):
    """What a run needs of its `Cost` to say how sure it is."""

    def bounds(self, run: "Run") -> Iterable[Certificate]: ...

    def is_local_optimum(self, point: Any, tol: float) -> bool: ...


@dataclasses.dataclass(kw_only=True, repr=False, eq=False)
class Run(OptimizerResult, Saved):  # type: ignore[misc]
    """Where a solver ended, how it got there, and how sure it is. `Result` adds the factor.

    It is also a pymanopt `OptimizerResult`, with `point`, `cost`, `iterations`, `time`,
    `gradient_norm`, `cost_evaluations`, `stopping_criterion` and `log`. With several starts, time
    and evaluation counts are totals, while iterations and history are those of the best start.

    Attributes
    ----------
    norm, relative_error, overlap : float
        |A|, |A - B| / |A| and |B| / |A| for the approximation B of A. The zero tensor has relative
        error 0 and overlap 1. All three are NaN for a cost that approximates nothing.
    solver : str
        The name of the solver.
    status : Status
        Why it stopped.
    tol : float
        The tolerance that was asked for.
    history : History
        The error, gradient norm and time at every iteration.
    gradient_evaluations, hessian_products : int
        How often the solver asked for them.
    starts, starts_agreed : int
        How many starts ran, and how many of them ended at this cost.
    optima : list of Optimum
        The distinct costs at which starts converged, best first. A solver that uses no curvature
        can also converge at a saddle, and any solver at a flat one. With a `tol` above 1e-6, a
        start that ends too far from its optimum to tell it from others is left out, unless it is
        the best.
    details : dict
        What only this solver reports, such as HOOI's "asymmetry".
    field_table : tuple of Reported
        The attributes that this class adds to files, to `facts` and to the summary. If it has
        lines of its own and approximates nothing, they take the place of the cost and the errors.
    """

    kind: ClassVar[str] = "run"
    field_table: ClassVar[tuple[Reported, ...]] = (
        Reported("error", line="{0.error:.10g}"),
        Reported("relative_error", line="{0.relative_error:.10g}"),
        Reported("overlap", line="{0.overlap:.10g}"),
        *map(Reported, ["norm", "cost", "solver"]),
        Reported("status", read=Status),
        Reported("converged", saved=False),
        Reported("field", saved=False),
        *map(Reported, ["gradient_norm", "iterations", "time", "starts", "starts_agreed"]),
        Reported("is_local_optimum"),
        Reported("is_proved_best", saved=False),
        Reported("error_lower_bound"),
        Reported("details", saved=False),
        Reported("tol", fact=False),
        Reported("cost_evaluations", fact=False),
        Reported("gradient_evaluations", fact=False),
        Reported("hessian_products", fact=False),
    )

    point: Point
    cost: float
    iterations: int
    stopping_criterion: str = ""
    time: float
    gradient_norm: float
    cost_evaluations: int
    norm: float
    relative_error: float
    overlap: float
    solver: str
    status: Status
    tol: float
    history: History
    gradient_evaluations: int
    hessian_products: int
    starts: int = 1
    starts_agreed: int = 1
    optima: list[Optimum] = dataclasses.field(default_factory=list)
    details: dict[str, float] = dataclasses.field(default_factory=dict)
    # What the certificates are computed from when asked for. A result from a file has them stored.
    source_cost: _Judge | None = None
    cost_resolution: Resolution = dataclasses.field(default_factory=Resolution)

    __eq__, __hash__ = object.__eq__, object.__hash__  # the base would compare arrays

    def __post_init__(self) -> None:
        self.stopping_criterion = EXPLANATIONS[self.status]

    @classmethod
    def from_run(cls, run: "Run", **fields: Any) -> Self:
        """A result of this class with the fields of a `Run`, and these more or instead."""
        return cls(**{name: getattr(run, name) for name in _RUN_FIELDS} | fields)

    @property
    def error(self) -> float:
        """|A - B|, in the Frobenius norm of the full tensor."""
        return self.relative_error * self.norm

    @property
    def converged(self) -> bool:
        """Whether the point is stationary within the tolerance, at a core that is not zero."""
        return self.status in (Status.CONVERGED, Status.FULL_RANK)

    @property
    def field(self) -> str:
        """Whether "real" or "complex" factors were searched."""
        return "complex" if np.iscomplexobj(parts_of(self.point)[0]) else "real"

    @lazy
    def certificate(self) -> Certificate:
        """The best lower bound at hand, with its method and the gap that is left."""
        return best_certificate(self, self._judge().bounds(self))

    @lazy
    def error_lower_bound(self) -> float:
        """An error that no tensor of this rank, real or complex, can beat; compare to `error`."""
        is_on_error = self.certificate.quantity != "cost"
        return (self.certificate.bound if is_on_error else 0.0) * self.norm

    @property
    def is_proved_best(self) -> bool:
        """Whether the error or cost meets the certificate's bound, up to rounding."""
        return self.certificate.is_tight

    @lazy
    def is_local_optimum(self) -> bool:
        """Whether the point is stationary, and neither a saddle nor on a plateau with a way out."""
        return self._judge().is_local_optimum(self.point, self.tol)

    def _judge(self) -> _Judge:
        if self.source_cost is None:
            raise ValueError("this needs the input, which a saved result does not hold")
        return self.source_cost

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}(solver={self.solver!r}, cost={self.cost:.6g}, "
            f"status={self.status.value!r})"
        )

    def __str__(self) -> str:
        """A summary with the cheap certificates, which it computes if that has not been done."""
        is_error = math.isclose(self.cost, self.relative_error**2, rel_tol=1e-9, abs_tol=1e-28)
        steps = "1 iteration" if self.iterations == 1 else f"{self.iterations} iterations"
        others = f"; {len(self.optima)} distinct optima" if len(self.optima) > 1 else ""
        reached = "error" if is_error else "cost"
        lines = {
            **({} if is_error or self._has_own_measure() else {"cost": f"{self.cost:.10g}"}),
            **self.headline_lines(),
            "solver": f"{self.solver}, {steps}, {self.time:.3g} s, over {self.field} factors",
            "status": f"{self.status.value} ({self.stopping_criterion})",
            "gradient norm": f"{self.gradient_norm:.2g}",
            "starts": f"{self.starts_agreed} of {self.starts} reached this {reached}{others}",
            "local optimum": "yes" if self.is_local_optimum else "no",
            "global optimum": str(self.certificate),
            **{name.replace("_", " "): f"{value:.10g}" for name, value in self.details.items()},
        }
        indent, shown = max(map(len, lines)) + 2, []
        wrap = textwrap.TextWrapper(_COLUMNS - indent, break_on_hyphens=False).wrap
        for name, text in lines.items():
            rows = [row for part in text.splitlines() for row in wrap(part)]
            shown.append(name.ljust(indent) + ("\n" + " " * indent).join(rows))
        return "\n".join(shown)

    def headline_lines(self) -> dict[str, str]:
        """The first lines of the summary, by label. By default they are those of the table."""
        lines = {}
        for row in self._rows():
            value = getattr(self, row.name) if row.line else None
            if value is not None and not (isinstance(value, float) and math.isnan(value)):
                lines[row.name.replace("_", " ")] = row.line.format(self)
        return lines

    def _has_own_measure(self) -> bool:
        return math.isnan(self.norm) and bool(self.headline_lines())

    @classmethod
    def _rows(cls) -> list[Reported]:
        """The tables of this class and its bases. A row hides later ones of the same name."""
        rows: dict[str, Reported] = {}
        for base in cls.__mro__:
            for row in vars(base).get("field_table", ()):
                rows.setdefault(row.name, row)
        return list(rows.values())

    def facts(self) -> dict[str, object]:
        hidden = _ERRORS if self._has_own_measure() else ()
        names = [row.name for row in self._rows() if row.fact and row.name not in hidden]
        facts = {
            name: value.tolist() if isinstance(value, np.ndarray) else value
            for name, value in _picked(self, *names).items()
        }
        columns = [name for name in _OPTIMUM if name not in hidden]
        return facts | {
            "certificate": _stated(self.certificate),
            "optima": [_picked(optimum, *columns) for optimum in self.optima],
        }

    def to_arrays(self) -> dict[str, ArrayLike]:
        arrays = saved.numbered("point", self.point)
        for row in self._rows():
            arrays |= row.to_arrays(getattr(self, row.name)) if row.saved else {}
        arrays["status"] = self.status.value
        arrays |= saved.prefixed("history_", vars(self.history))
        arrays |= saved.prefixed("certificate_", _stated(self.certificate))
        arrays |= saved.prefixed("witness_", self.certificate.witness)
        arrays["detail_names"] = np.array(list(self.details), dtype=str)
        arrays["detail_values"] = np.array(list(self.details.values()), dtype=float)
        for name in _OPTIMUM:
            arrays[f"optima_{name}"] = np.array([getattr(found, name) for found in self.optima])
        for index, optimum in enumerate(self.optima):
            arrays |= saved.numbered(f"optimum_{index}_point", optimum.point)
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> Self:
        history, optima = saved.under("history_", arrays), saved.under("optima_", arrays)
        columns = {name: history[name] for name in _HISTORY}
        found = zip(*(optima[name].tolist() for name in _OPTIMUM if optima), strict=True)
        names, values = arrays["detail_names"].tolist(), arrays["detail_values"].tolist()
        rows = [row for row in cls._rows() if row.saved]
        defaults = {field.name: field.default for field in dataclasses.fields(cls)}
        fields = {
            row.name: row.from_arrays(arrays)
            for row in rows
            if row.name in defaults and (defaults[row.name] is not None or row.is_in(arrays))
        }
        run = cls(
            **fields,
            point=saved.gathered(arrays, "point"),
            history=History(**columns, cost=history.get("cost", columns["relative_error"] ** 2)),
            details=dict(zip(names, values, strict=True)),
            optima=[
                Optimum(cost, error, overlap, count, saved.gathered(arrays, f"optimum_{k}_point"))
                for k, (cost, error, overlap, count) in enumerate(found)
            ],
        )
        # These are otherwise computed on demand from the input, which the file does not hold.
        for row in rows:
            if isinstance(getattr(cls, row.name, None), lazy) and row.is_in(arrays):
                setattr(run, row.name, row.from_arrays(arrays))
        if "certificate_method" in arrays:
            stated = {name: x.item() for name, x in saved.under("certificate_", arrays).items()}
            run.certificate = Certificate(**stated, witness=dict(saved.under("witness_", arrays)))
            return run
        # Format version 1 has neither the name of the bound nor the other optima.
        bound = Certificate("singular values", run.error_lower_bound / (run.norm or 1))
        run.certificate = sharpest([bound], run.relative_error)
        run.optima = [as_optimum(run, run.starts_agreed)] if run.converged else []
        return run


_RUN_FIELDS = [field.name for field in dataclasses.fields(Run)]


def as_optimum(run: Run, count: int) -> Optimum:
    return Optimum(run.cost, run.relative_error, run.overlap, count, run.point)


def same_optimum_below(run: Run, share: float = SAME_OPTIMUM) -> float:
    """The highest cost that still counts as the optimum at which a run ended."""
    return run.cost + run.cost_resolution.margin(share)


def best_certificate(run: Run, bounds: Iterable[Certificate]) -> Certificate:
    """The bound that leaves the least gap to a run."""
    return sharpest(bounds, run.relative_error, run.cost, run.cost_resolution.margin())


def _stated(certificate: Certificate) -> dict[str, Any]:
    on_cost = ("quantity", "slack") if certificate.quantity == "cost" else ()
    return _picked(certificate, *_CERTIFICATE, *on_cost)


def _picked(record: object, *names: str) -> dict[str, Any]:
    return {name: getattr(record, name) for name in names}


class Interrupted(KeyboardInterrupt):
    """Ctrl-C, with the best result so far, or the table's finished rows, as `result`."""

    def __init__(self, result: Run | Table) -> None:
        super().__init__(result)
        self.result: Any = result
