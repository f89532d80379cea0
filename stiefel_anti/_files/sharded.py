"""Open a list of determinants on the workers of a Dask cluster."""

from pathlib import Path
from typing import TYPE_CHECKING

from stiefel_anti._files import formats
from stiefel_anti._files.list_source import ListSource
from stiefel_anti._files.request import Request, naming
from stiefel_anti._support.atomic import FilePath
from stiefel_anti.fermions import ShardedWaveFunction
from stiefel_anti.fermions._shards.state import sharded_readings

if TYPE_CHECKING:
    from distributed import Client


def load_sharded(
    path: FilePath,
    client: "Client",
    *,
    shards: int | None = None,
    state: int | None = None,
    signs: str | None = None,
) -> ShardedWaveFunction:
    """Read a list of determinants that is too large for one machine, on a Dask cluster.

    Every worker passes through the file and keeps its own shards, so each must find the file under
    the same path. This process keeps no determinants. Notes and warnings are those of `load`.

    Parameters
    ----------
    path : str or path
        Any list that `load` reads, unless it is packed by gzip.
    client : distributed.Client
        Not asynchronous. The shards go to the workers that it has now; see its `wait_for_workers`.
    shards : int, optional
        By default one for every four million determinants, and at least four. No more workers than
        shards take part. The rounding of a result depends on the shards, but not on the workers.
    state, signs : optional
        As for `load`.

    Returns
    -------
    ShardedWaveFunction

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from distributed import Client
    >>> import stiefel_anti as sa
    >>> local = {"processes": False, "host": "tcp://127.0.0.1", "dashboard_address": None}
    >>> with tempfile.TemporaryDirectory() as folder, Client(**local) as client:
    ...     path = pathlib.Path(folder, "state.txt")
    ...     _ = path.write_text("0.8 2200\\n-0.6 2020\\n")
    ...     sa.load_sharded(path, client).natural_orbitals()[0].round(2)
    array([2.  , 1.28, 0.72, 0.  ])
    """
    request, path = Request(state=state, signs=signs, sharded=True), Path(path).expanduser()
    with naming(path):
        if not isinstance(source := formats.opened(path, request), ListSource):
            raise ValueError("workers read only the lists of other programs; use load for this")
    psi = ShardedWaveFunction(source, client, shards)
    source.describe(psi, sharded_readings(psi) if psi.norm() else None, request)
    request.report(path)
    return psi
