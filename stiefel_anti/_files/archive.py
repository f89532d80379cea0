"""Our `.npz` layout, which docs/npz.md specifies. Every released version must stay readable."""

from numpy.typing import ArrayLike

from stiefel_anti import fermions as fermions
from stiefel_anti._core.saved import Members, Saved, class_of
from stiefel_anti._energy import cost as cost
from stiefel_anti._files.npy import Bundle
from stiefel_anti._sums import tensors as tensors

VERSION_KEY = "stiefel_anti_format"
_VERSION = 3
# These have not changed, so they are written in the oldest version that has them.
_OLD_KINDS = {"tensor": 1, "wave-function": 1, "determinant-list": 2}


def fields(content: Saved) -> dict[str, ArrayLike]:
    """The arrays that make up a file."""
    version = _OLD_KINDS.get(content.kind, _VERSION)
    return {VERSION_KEY: version, "kind": content.kind, **content.to_arrays()}


def is_ours(bundle: Bundle) -> bool:
    return VERSION_KEY in bundle


def read(bundle: Bundle) -> Saved:
    version = bundle[VERSION_KEY].tolist()
    if version not in range(1, _VERSION + 1):
        raise ValueError(
            f"the file has format version {version!r}, and this release reads up to {_VERSION}; "
            "upgrade stiefel-anti"
        )
    kind = class_of(str(bundle["kind"]))
    return kind.from_arrays(Members({name: bundle[name] for name in bundle.variables()}))
