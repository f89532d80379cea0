"""What files and commands need of a thing: a kind, its arrays, and some facts to print."""

import abc
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from stiefel_anti._support.typing import Array

Arrays = Mapping[str, Array]
# Every class that sets `kind`, so that a new one loads without an edit elsewhere.
KINDS: dict[str, type["Saved"]] = {}


class Saved(abc.ABC):
    """Something that `save` writes and `load` reads."""

    kind: ClassVar[str]

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "kind" in vars(cls):
            KINDS.setdefault(cls.kind, cls)

    @abc.abstractmethod
    def to_arrays(self) -> dict[str, ArrayLike]:
        """The members of its `.npz` file: arrays, numbers and text."""

    @classmethod
    @abc.abstractmethod
    def from_arrays(cls, arrays: Arrays) -> Self:
        """The inverse of `to_arrays`, which also takes what earlier releases wrote."""

    @abc.abstractmethod
    def facts(self) -> dict[str, object]:
        """What the command prints with `--json`."""


class Reported(NamedTuple):
    """A row of a result's `field_table`: an attribute, and where it shows.

    The attribute may be a field, or be computed. It holds a number, text, an array, a list or tuple
    of arrays, something `Saved`, or None, which is left out of files.
    """

    name: str
    saved: bool = True  # in files
    fact: bool = True  # in `facts`
    line: str = ""  # a format for the summary, in which {0} is the result: "{0.time:.3g} s"
    read: Callable[[Any], Any] | None = None  # applied to what a file holds

    def to_arrays(self, value: Any) -> dict[str, ArrayLike]:
        if isinstance(value, Saved):
            return prefixed(f"{self.name}_", {"kind": value.kind, **value.to_arrays()})
        if isinstance(value, list | tuple) and value and isinstance(value[0], np.ndarray):
            return numbered(self.name, value)
        return {} if value is None else {self.name: value}

    def is_in(self, arrays: Arrays) -> bool:
        return any(self.name + end in arrays for end in ("", "_0", "_kind"))

    def from_arrays(self, arrays: Arrays) -> Any:
        """Several arrays come back as a tuple."""
        if f"{self.name}_kind" in arrays:
            own = under(f"{self.name}_", arrays)
            return class_of(str(own["kind"])).from_arrays(own)
        value = gathered(arrays, self.name, tuple)
        if isinstance(value, np.ndarray) and not value.ndim:
            value = value.item()
        return value if self.read is None else self.read(value)


def class_of(kind: str) -> type[Saved]:
    if kind not in KINDS:
        raise ValueError(
            f"the file holds a {kind!r}, unknown to this release; upgrade stiefel-anti"
        )
    return KINDS[kind]


def prefixed(prefix: str, arrays: Mapping[str, ArrayLike]) -> dict[str, ArrayLike]:
    return {prefix + name: array for name, array in arrays.items()}


def under(prefix: str, arrays: Arrays) -> "Members":
    """The inverse of `prefixed`."""
    names = [name for name in arrays if name.startswith(prefix)]
    return Members({name.removeprefix(prefix): arrays[name] for name in names})


class Members(dict[str, Array]):
    """Arrays from a file, in which a missing one is the file's fault."""

    def __missing__(self, name: str) -> Array:
        raise ValueError(f"the array {name!r} is missing; write the file again")


def numbered(name: str, value: Array | Sequence[Array]) -> dict[str, ArrayLike]:
    """One array under its name, or several as name_0, name_1, ..."""
    if isinstance(value, Sequence):
        return {f"{name}_{index}": part for index, part in enumerate(value)}
    return {name: value}


def gathered(arrays: Arrays, name: str, container: type = list) -> Any:
    """The inverse of `numbered`."""
    parts: list[Array] = []
    while f"{name}_{len(parts)}" in arrays:
        parts.append(arrays[f"{name}_{len(parts)}"])
    return container(parts) if parts else arrays[name]
