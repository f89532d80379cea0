"""Find the tensor among a file's variables, their fields and their cells, loading nothing else."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from stiefel_anti._files.request import Request, Shape, damage_reported
from stiefel_anti._support.memory import require_memory
from stiefel_anti._support.typing import Array
from stiefel_anti._tensors.entries import Entries, whole_indices
from stiefel_anti._tensors.tensor import AntisymmetricTensor

# Nobody keeps a tensor deeper in structs, or among more cells; and references may form a loop.
DEEPEST, MOST_CELLS = 8, 10_000


class Variable(NamedTuple):
    """An array of numbers, not yet loaded. An unusual one is taken only if there is no other."""

    shape: Shape
    load: Callable[[], Any]
    usual: bool = True
    packed: bool = False  # it loads as `Entries`, and needs no room for the full array


# The keys of a container are what follows its name: ".field", "{3}" or "(2).field".
Node: TypeAlias = "Variable | dict[str, Node] | None"
Describe: TypeAlias = Callable[[str], Node]


def field_key(field: str, element: int, elements: int) -> str:
    return f".{field}" if elements == 1 else f"({element + 1}).{field}"


def from_csc(shape: Shape, values: Array, rows: Array, starts: Array) -> Array:
    """The full array of MATLAB's compressed columns, which may have room for more entries."""
    with damage_reported(ValueError, IndexError):
        count = int(starts[-1])
        if starts[0] != 0 or count > min(len(rows), len(values)):
            raise ValueError("the columns of a sparse matrix do not fit its entries")
        columns = np.repeat(np.arange(shape[1]), np.diff(starts.astype(np.int64)).tolist())
        places = np.ravel_multi_index((rows[:count].astype(np.int64), columns), shape)
    matrix = np.zeros(shape, dtype=np.result_type(values, float))
    matrix.flat[places] = values[:count]
    return matrix


def chosen(names: Collection[str], describe: Describe, request: Request) -> AntisymmetricTensor:
    """The variable that was asked for, or else the only cubical array."""
    wanted = request.option("variable")
    roots = [name for name in names if wanted is None or _is_within(str(wanted), name)]
    found, faults = _found(roots, describe)
    among = {
        name: x for name, x in found.items() if wanted is None or _is_within(name, str(wanted))
    }
    cubical = {name: x for name, x in among.items() if x and _is_cubical(x.shape)}
    candidates = {name: x for name, x in cubical.items() if x.usual} or cubical
    if (named := found.get(wanted)) is not None:
        candidates = {wanted: named}
    if len(candidates) > 1:
        raise ValueError(
            f"several arrays could be the tensor: {_listed(candidates)}; "
            "choose one with variable= or --variable"
        )
    if not candidates:
        if faults:
            raise next(iter(faults.values()))
        everything, faults = (found, faults) if wanted is None else _found(names, describe)
        has = f"the file has {_listed(everything) or 'no variables, so it is empty or truncated'}"
        has += "".join(f"; at {key}, {fault}" for key, fault in list(faults.items())[:1])
        if wanted is None:
            raise ValueError(f"there is no cubical array of numbers with two or more modes; {has}")
        if among:
            raise ValueError(f"{wanted!r} is not an array of numbers; {has}")
        raise ValueError(f"there is no variable {wanted!r}; {has}")
    ((name, variable),) = candidates.items()
    if name != wanted and (len(found) > 1 or name not in names):
        others = _listed({other: x for other, x in cubical.items() if other != name})
        reason = f"and not {others}" if others else "the only cubical array"
        request.notes.append(f"took the variable {name}, {reason}")
    if wanted is None:
        request.warnings += [f"could not look at {key}: {x}" for key, x in faults.items()]
        if "nelec" in names and len(variable.shape) == 2:
            raise ValueError(
                f"beside nelec, {name} could be a CI vector or a tensor; pass a CI vector to "
                "WaveFunction.from_pyscf, or name a tensor with variable= or --variable"
            )
    if variable.packed:
        return AntisymmetricTensor(*variable.load().as_sptensor(request))
    require_memory(math.prod(variable.shape), 8, f"the variable {name} of shape {variable.shape}")
    return request.tensor(variable.load())


def _found(
    roots: Collection[str], describe: Describe
) -> tuple[dict[str, Variable | None], dict[str, ValueError]]:
    """Every array by its full name, and what is wrong with the variables that cannot be listed."""
    found: dict[str, Variable | None] = {}
    faults = {}
    for root in roots:
        try:
            found.update(_flattened(root, describe(root), top=True))
        except ValueError as error:
            faults[root] = error
    return found, faults


def _flattened(name: str, node: Node, top: bool) -> Iterator[tuple[str, Variable | None]]:
    if isinstance(node, dict):
        node = _toolbox_object(node) or node or None
    if isinstance(node, dict):
        for key, part in node.items():
            yield from _flattened(name + key, part, top=False)
    else:
        yield name, node and node._replace(usual=node.usual and top)


def _toolbox_object(fields: dict[str, Node]) -> Variable | None:
    """The Tensor Toolbox's `tensor` or `sptensor`, if the fields are those of one."""
    size, data, subs, vals = (fields.get(f".{key}") for key in ("size", "data", "subs", "vals"))
    if not isinstance(size, Variable) or not 2 <= math.prod(size.shape) <= 64:
        return None
    lengths = np.ravel(size.load())
    if np.iscomplexobj(lengths) or not all(0 < x < 2**53 and x == int(x) for x in lengths):
        return None
    shape = tuple(map(int, lengths))
    if isinstance(data, Variable) and math.prod(data.shape) == math.prod(shape):
        return Variable(shape, lambda: np.reshape(data.load(), shape, order="F"))
    if not (isinstance(subs, Variable) and isinstance(vals, Variable)):
        return None
    count = math.prod(vals.shape)
    if subs.shape != (count, len(shape)) and (count or math.prod(subs.shape)):
        return None

    def load() -> Entries:
        if not _is_cubical(shape):
            raise ValueError(f"the sptensor has shape {shape}, which is not cubical")
        require_memory(count * (len(shape) + 1), 8, f"the {count} entries of the sptensor")
        indices = np.reshape(subs.load(), (count, len(shape))).astype(complex)
        indices = whole_indices(indices, _entry, "correct it")
        return Entries(indices, np.ravel(vals.load()), _entry, 1, shape[0])

    return Variable(shape, load, usual=False, packed=True)


def _entry(row: int) -> str:
    return f"entry {row + 1}"


def _is_within(name: str, container: str) -> bool:
    return name.startswith(container) and name[len(container) :][:1] in ("", ".", "{", "(")


def _is_cubical(shape: Shape) -> bool:
    return len(shape) >= 2 and len(set(shape)) == 1 and shape[0] >= 2


def _listed(variables: Mapping[str, Variable | None]) -> str:
    names = [f"{name} {x.shape if x else '(not an array)'}" for name, x in variables.items()]
    return ", ".join(names[:20]) + (f" and {len(names) - 20} more" if len(names) > 20 else "")
