"""What the user asked of a reader, and what the reader had to infer."""

import contextlib
import logging
import warnings
from collections.abc import Collection, Iterator
from typing import Any

from stiefel_anti._support.atomic import FilePath
from stiefel_anti._support.checks import one_of, whole_number
from stiefel_anti._tensors.entries import Reading
from stiefel_anti._tensors.foreign import full_array, listed_entries
from stiefel_anti._tensors.symmetry import in_pairs_only, share_kept
from stiefel_anti._tensors.tensor import AntisymmetricTensor, antisymmetrize
from stiefel_anti.fermions._states.signs import SIGNS

Shape = tuple[int, ...]


class Request(Reading):
    """The options of `load`. One that the file's format has no use for is an error."""

    def __init__(
        self,
        variable: str | None = None,
        index_base: int | None = None,
        size: int | None = None,
        decimal: str | None = None,
        antisymmetrize: bool = False,
        state: int | None = None,
        signs: str | None = None,
        sharded: bool = False,
    ) -> None:
        super().__init__(antisymmetrize)
        if index_base not in (None, 0, 1):
            raise ValueError(f"index_base must be 0 or 1, got {index_base!r}")
        self._options = {
            "variable": variable,
            "index_base": None if index_base is None else int(index_base),
            "size": None if size is None else whole_number(size, "size", 1),
            "decimal": None if decimal is None else one_of(decimal, "decimal mark", ".,"),
            "state": None if state is None else whole_number(state, "state", 0),
            "signs": None if signs is None else one_of(signs, "signs", SIGNS),
        }
        self._unused = {name for name, value in self._options.items() if value is not None}
        self.warnings: list[str] = []
        self.is_about_tensor = antisymmetrize or index_base is not None or size is not None
        self.is_about_list = sharded or state is not None or signs is not None
        self.sharded = sharded

    def option(self, name: str) -> Any:
        self._unused.discard(name)
        return self._options[name]

    def is_given(self, name: str) -> bool:
        return self._options[name] is not None

    def require_all_used(self) -> None:
        if self._unused:
            name = min(self._unused)
            raise ValueError(
                f"{name}={self._options[name]!r} (--{name.replace('_', '-')}) does not apply to "
                "this kind of input; leave it out"
            )

    def choose_state(self, states: Collection[Any]) -> int:
        """The state that was asked for, or else the lowest."""
        state, known = self.option("state"), ", ".join(map(str, sorted(states)))
        if state is None and len(states) > 1:
            self.notes.append(f"took the first of the states {known}; see state= or --state")
        if state is not None and state not in states:
            there = f"the states {known}" if len(states) > 1 else f"only state {known}"
            raise ValueError(f"there is no state {state}; the file has {there}")
        return int(min(states) if state is None else state)

    def tensor(self, array: Any) -> AntisymmetricTensor:
        """From a full or a sparse array."""
        if entries := listed_entries(array):
            return AntisymmetricTensor(*entries.as_sptensor(self))
        dense = full_array(array)
        if not self.antisymmetrize:
            return AntisymmetricTensor.from_dense(dense)
        tensor = antisymmetrize(dense)
        self.notes.append(share_kept(tensor.norm(), dense, lambda: in_pairs_only(dense)))
        return tensor

    def report(self, path: FilePath) -> None:
        """Tell the caller of our caller."""
        for note in self.notes:
            logging.getLogger("stiefel_anti").info("%s: %s", path, note)
        for warning in self.warnings:
            warnings.warn(f"{path}: {warning}", stacklevel=3)


class DamageError(ValueError):
    """The file breaks the rules of its own format."""

    @classmethod
    def because(cls, cause: object) -> "DamageError":
        return cls(f"the file is truncated or damaged ({cause}); write it again")


@contextlib.contextmanager
def damage_reported(*kinds: type[Exception]) -> Iterator[None]:
    """Turn what a library raises on a broken file into one kind of error that says so."""
    try:
        yield
    except (MemoryError, DamageError, PermissionError, BlockingIOError, FileNotFoundError):
        raise
    except kinds as error:
        raise DamageError.because(error) from error


@contextlib.contextmanager
def naming(path: FilePath) -> Iterator[None]:
    """Put the file's name before whatever is wrong with it."""
    try:
        yield
    except (ValueError, TypeError) as error:
        if isinstance(error, UnicodeError):  # its text does not come from its arguments
            raise ValueError(f"{path}: {DamageError.because(error)}") from error
        # Where such blocks are nested, the outermost has the name as the user wrote it.
        cause = vars(error).setdefault("cause", str(error))
        error.args = (f"{path}: {cause}",)
        raise
