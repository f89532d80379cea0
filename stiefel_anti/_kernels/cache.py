"""Keep compiled kernels on disk, so that they are never stale and never in the way.

numba's own cache watches only the file that defines a kernel, not the code that the kernel calls,
and raises if its files are damaged or cannot be written. We keep its choice of folder and its
serialization, and name each file after everything that went into it.
"""

import contextlib
import hashlib
import inspect
import pickle
import secrets
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numba
import numpy as np

from stiefel_anti._kernels.fallback import plain_if_moved

_UNCACHED = "kernels may be compiled anew in every process"
_sources: dict[str, bytes] = {}


def note_source(function: Callable[..., Any]) -> None:
    """Remember the file of `function` as it is imported, since it may change while we run."""
    _sources[function.__code__.co_filename] = _read(function.__code__.co_filename)


def keep_on_disk(kernel: Any, compiler: Callable[..., Any]) -> None:
    """What cache=True does, for which numba takes no class of ours. `compiler` set the options."""
    from numba.core.caching import FunctionCache

    if "_cache" not in vars(kernel):
        raise AttributeError("a dispatcher has no _cache")
    with contextlib.suppress(RuntimeError, OSError):  # no writable folder
        vars(kernel)["_cache"] = _Cache(kernel.py_func, compiler, FunctionCache(kernel.py_func))


class _Cache:
    """One file for each compiled signature of a function. It starts with a checksum."""

    def __init__(self, function: Any, compiler: Callable[..., Any], plain: Any) -> None:
        from numba.core.serialize import dumps

        self._function, self._compiler, self._dumps = function, compiler, dumps
        self._plain, self._serializer = plain, vars(plain)["_impl"]

    def __getattr__(self, name: str) -> Any:
        return getattr(self._plain, name)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with plain_if_moved(_UNCACHED), contextlib.suppress(OSError):
            target_context.refresh()
            stored = self._path(sig, target_context.codegen()).read_bytes()
            if stored[:32] == _digest(stored[32:]):  # damaged machine code could crash Python
                return self._serializer.rebuild(target_context, pickle.loads(stored[32:]))
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with plain_if_moved(_UNCACHED), contextlib.suppress(OSError):
            if not self._serializer.check_cachable(data):
                return
            path = self._path(sig, data.codegen)
            payload = self._dumps(self._serializer.reduce(data))
            path.parent.mkdir(parents=True, exist_ok=True)
            draft = path.with_suffix(f".{secrets.token_hex(4)}")
            try:
                draft.write_bytes(_digest(payload) + payload)
                draft.replace(path)
            finally:
                draft.unlink(missing_ok=True)
            self._remove_older(path)

    def _path(self, signature: Any, codegen: Any) -> Path:
        """module.kernel.python.code.variant.nbc, where variants of one code live side by side."""
        function, versions = self._function, repr((sys.version, numba.__version__, np.__version__))
        code = [_source(self._compiler.__code__.co_filename), *_ingredients(function, set())]
        variant = repr((signature, codegen.magic_tuple(), numba.config.BOUNDSCHECK))
        module = Path(function.__code__.co_filename).stem
        names = module, function.__name__, f"py{sys.version_info[0]}{sys.version_info[1]}"
        hashes = _name([versions.encode(), *code]), _name([variant.encode()])
        return Path(self.cache_path, ".".join([*names, *hashes, "nbc"]))

    def _remove_older(self, new: Path) -> None:
        """The files of this kernel's earlier code, and of kernels that its module has lost."""
        module, kernel, python, code = new.name.split(".")[:4]
        source = Path(self._function.__code__.co_filename).read_text(encoding="utf-8")
        for path in new.parent.glob(f"{module}.*.{python}.*.nbc"):
            _, name, _, other_code = path.name.split(".")[:4]
            if (name == kernel and other_code != code) or f"def {name}(" not in source:
                path.unlink(missing_ok=True)


def _ingredients(value: Any, seen: set[int]) -> Iterator[bytes]:
    """The files of the functions, and the values of the constants, that `value` can reach."""
    value = getattr(value, "py_func", value)
    if inspect.isfunction(value) and value.__module__.partition(".")[0] not in ("numba", "numpy"):
        yield value.__qualname__.encode()
        if id(value) not in seen:
            seen.add(id(value))
            yield _source(value.__code__.co_filename)
            for used in _used_by(value):
                yield from _ingredients(used, seen)
    elif isinstance(value, np.ndarray):
        yield repr((value.dtype, value.shape)).encode() + value.tobytes()
    elif isinstance(value, tuple):
        for item in value:
            yield from _ingredients(item, seen)
    elif isinstance(value, int | float | complex | str | bytes | np.generic | np.dtype | type):
        yield repr((value, getattr(value, "_fields", None))).encode()
    elif inspect.isfunction(wrapped := getattr(value, "__wrapped__", None)):  # an intrinsic
        yield from _ingredients(wrapped, seen)


def _used_by(function: Any) -> list[Any]:
    names = sorted(_names(function.__code__))
    used = [function.__globals__[name] for name in names if name in function.__globals__]
    for module in [value for value in used if isinstance(value, ModuleType)]:
        used += [vars(module)[name] for name in names if name in vars(module) and _ours(module)]
    closure = [cell.cell_contents for cell in function.__closure__ or ()]
    return [*used, *closure, function.__defaults__]


def _ours(module: ModuleType) -> bool:
    return module.__name__.partition(".")[0] == __name__.partition(".")[0]


def _names(code: CodeType) -> set[str]:
    inner = (_names(constant) for constant in code.co_consts if isinstance(constant, CodeType))
    return set(code.co_names).union(*inner)


def _source(filename: str) -> bytes:
    source = _sources.get(filename) or _read(filename)
    if not source:
        raise OSError(f"without {filename} nothing tells whether compiled code is stale")
    return source


def _read(filename: str) -> bytes:
    try:
        return _digest(Path(filename).read_bytes())
    except OSError:
        return b""


def _name(parts: list[bytes]) -> str:
    return _digest(b"".join(map(_digest, parts))).hex()[:16]


def _digest(data: bytes) -> bytes:
    return hashlib.sha256(data).digest()
