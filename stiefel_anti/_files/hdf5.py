"""Open HDF5 files with h5py, which is optional."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from stiefel_anti._files.request import damage_reported

MAGIC = b"\x89HDF"


@contextlib.contextmanager
def opened(path: Path) -> Iterator[Any]:
    try:
        import h5py
    except ImportError:
        raise ValueError(
            "this is an HDF5 file, which needs h5py: pip install 'stiefel-anti[hdf5]'"
        ) from None
    with damage_reported(OSError, KeyError, RuntimeError), h5py.File(path, "r") as file:
        yield file


def dataset(group: Any, *names: str) -> Any:
    """The first of the named arrays that exists, if it can be read."""
    from h5py import h5z

    node = next((x for x in map(group.get, names) if hasattr(x, "shape")), None)
    if node is None:
        raise ValueError(f"the array {group.name.rstrip('/')}/{names[0]} is missing")
    # A whole file may be compressed in a way that h5py lacks, and would then look damaged.
    settings = node.id.get_create_plist()
    for code, _, _, name in map(settings.get_filter, range(settings.get_nfilters())):
        if not h5z.filter_avail(code):
            raise ValueError(
                f"{node.name} needs the HDF5 filter {code} ({name.decode(errors='replace')}); "
                "import hdf5plugin first, or write the file with gzip or no compression"
            )
    return node
