"""From the SOURCE argument to a tensor, a wave function, a Hamiltonian or a result."""

import functools
import inspect
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from stiefel_anti import _files, gallery
from stiefel_anti._files.request import Request
from stiefel_anti._support.checks import one_of

_GALLERY: dict[str, Callable[..., Any]] = {
    "random": gallery.random_tensor,
    "gaussian": gallery.gaussian_tensor,
    "planted": gallery.planted_tensor,
    "function": gallery.function_tensor,
    "ground-state": gallery.ground_state,
    "of-rank": gallery.tensor_of_rank,
    **{name: functools.partial(gallery.form, name) for name in gallery.FORMS},
    "atom": gallery.atom,
    "cosine-model": gallery.cosine_model,
    "harmonic-model": gallery.harmonic_model,
    "hubbard": gallery.hubbard,
}
_WORDS: dict[str, dict[str, Any]] = {
    "dtype": {"float": float, "complex": complex},
    "periodic": {"true": True, "false": False},
}


def read(source: str, options: Any) -> tuple[Any, list[str]]:
    """The content of a file or a gallery entry, and notes on what had to be inferred."""
    request = Request(**options.reading)
    name, _, parameters = source.partition(":")
    name = name.lower().replace("_", "-").removesuffix("-tensor")
    if name in _GALLERY and not Path(source).is_file():
        request.require_all_used()
        made = _GALLERY[name](**_parameters(name, parameters))
        if isinstance(made, gallery.GroundState):
            return made.tensor, [f"energy {made.energy:.12g}"]
        return made, []
    if not Path(source).expanduser().exists():
        raise FileNotFoundError(
            f"{source} is neither a file nor a gallery name; the names are {', '.join(_GALLERY)}"
        )
    for output in filter(None, map(vars(options).get, ("out", "plot"))):
        if output.exists() and output.samefile(Path(source).expanduser()):
            raise ValueError(f"writing {output} would destroy the input; name another file")
    content = _files.read(source, request)
    for warning in request.warnings:
        print(f"warning: {source}: {warning}", file=sys.stderr, flush=True)
    return content, request.notes


def _parameters(name: str, text: str) -> dict[str, Any]:
    known = list(inspect.signature(_GALLERY[name]).parameters)
    parameters: dict[str, Any] = {}
    for item in filter(None, text.split(",")):
        key, _, value = (part.strip() for part in item.partition("="))
        if key not in known:
            raise ValueError(
                f"{name} has no parameter {key!r}; it takes {', '.join(known) or 'none'}"
            )
        parameters[key] = _value(key, value)
    return parameters


def _value(key: str, text: str) -> Any:
    if key in _WORDS:
        return _WORDS[key][one_of(text.lower(), key, list(_WORDS[key]))]
    if key == "sites" and re.fullmatch(r"\d+(x\d+)+", text):
        return [int(length) for length in text.split("x")]
    try:
        return int(text) if text.isdecimal() else float(text)
    except ValueError:
        raise ValueError(f"{key} must be a number, got {text!r}") from None
