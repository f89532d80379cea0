"""Keep shards on the workers of a Dask cluster, and ask them.

Shards are Dask *actors*, which it never moves or spills to disk, and every task is bound to the
worker that has its shards. Dask does not replace a lost actor, so that is done here.
"""

import functools
import math
import operator
import threading
from collections.abc import Callable
from concurrent import futures
from typing import TYPE_CHECKING, Any, NamedTuple, NoReturn

import numpy as np

from stiefel_anti._kernels.strings import word_count
from stiefel_anti._support.memory import TooLargeError, format_bytes
from stiefel_anti._support.remote import ImmovableError
from stiefel_anti._support.typing import Array
from stiefel_anti.fermions._shards.worker import Shards, Source

if TYPE_CHECKING:
    from distributed import Client

# How many seconds to wait for a first worker, or for a paused one to go on.
_PATIENCE = 60.0
# After so many seconds without an answer, see whether the workers are still there.
_LOOK = 0.5
# A request that has lost its workers this often would probably take down all the others too.
_MOST_LOSSES = 3
_MORE_MEMORY = "use more workers and shards, or give the workers more memory"


class _Holder(NamedTuple):
    address: str
    numbers: range
    actor: Any


class Workers:
    """The workers that hold the `count` shards of a file."""

    def __init__(self, client: "Client", source: Source, count: int) -> None:
        if not hasattr(client, "scheduler_info"):
            raise TypeError(f"client must be a distributed.Client, got {type(client).__name__}")
        if client.asynchronous:
            raise TypeError("a solve waits for the workers, so the client must not be asynchronous")
        self._client, self._source, self._shards = client, source, count
        self._lock = threading.Lock()
        self._totals: dict[tuple[Any, ...], Array] = {}
        present = self._awaited_workers()
        addresses = sorted(present)[:count]
        self.count = len(addresses)
        self._require_room(min(present[x]["memory_limit"] or math.inf for x in addresses))
        self._holders = [
            self._placed(address, range(first, count, self.count))
            for first, address in enumerate(addresses)
        ]

    def __reduce__(self) -> NoReturn:
        raise ImmovableError(
            "a sharded list cannot be sent to another process, and every step of a solve on it "
            "already runs on its workers; leave out the executor"
        )

    def ask(self, method: str, *arguments: Any) -> list[Any]:
        """Each shard's answer, in an order that does not depend on who holds it."""
        # Within a partial, Dask does not search the arguments for tasks.
        task = functools.partial(_answer, operator.methodcaller(method, *arguments))
        with self._lock:
            for _ in range(_MOST_LOSSES):
                if (answers := self._answers(task)) is not None:
                    merged = {number: x for part in answers for number, x in part.items()}
                    return [merged[number] for number in sorted(merged)]
                self._replace_lost()
        raise ConnectionError(
            f"workers were lost {_MOST_LOSSES} times in one step; if their logs show that they ran "
            f"out of memory, {_MORE_MEMORY}"
        )

    def total(self, method: str, *arguments: Any) -> Array:
        return np.asarray(functools.reduce(np.add, self.ask(method, *arguments)))

    def kept_total(self, *request: Any) -> Array:
        """A total that takes a pass through the file, and so is computed only once."""
        if request not in self._totals:
            self._totals[request] = self.total(*request)
        return self._totals[request]

    def _answers(self, task: Callable[[Any], Any]) -> list[Any] | None:
        """One from each holder, or None if one of them is lost."""
        self._require_open()
        if any(holder.actor.cancelled() for holder in self._holders):  # as after a restart
            return None
        asked = [
            self._client.get_executor(workers=[x.address], pure=False).submit(task, x.actor)
            for x in self._holders
        ]
        stalled = 0.0
        try:
            while True:
                done, waiting = futures.wait(asked, _LOOK, futures.FIRST_EXCEPTION)
                failed = [x for x in done if x.cancelled() or x.exception()]
                if not (waiting or failed):
                    return [future.result() for future in asked]
                present = self._present()
                if any(holder.address not in present for holder in self._holders):
                    return None
                for future in failed:
                    future.result()
                paused = [x.address for x in self._holders if _is_stalled(present[x.address])]
                stalled = stalled + _LOOK if paused else 0.0
                if stalled > _PATIENCE:
                    raise TooLargeError(
                        f"Dask has paused the worker {paused[0]}, which is short of memory; "
                        + _MORE_MEMORY
                    )
        finally:
            for future in asked:
                future.cancel()

    def _replace_lost(self) -> None:
        present = self._awaited_workers()
        for index, holder in enumerate(self._holders):
            if holder.address not in present or holder.actor.cancelled():
                least_busy = min(sorted(present), key=[x.address for x in self._holders].count)
                self._holders[index] = self._placed(least_busy, holder.numbers)

    def _placed(self, address: str, numbers: range) -> _Holder:
        make = functools.partial(Shards, self._source, numbers, self._shards)
        actor = self._client.submit(make, actor=True, workers=[address], pure=False)
        return _Holder(address, numbers, actor)

    def _present(self) -> dict[str, Any]:
        self._require_open()
        workers = self._client.scheduler_info(n_workers=-1)["workers"]
        return {key: x for key, x in workers.items() if x["status"] in ("running", "paused")}

    def _awaited_workers(self) -> dict[str, Any]:
        if not self._present():  # an adaptive cluster starts workers only for a task that waits
            wake = self._client.get_executor(pure=False).submit(int)
            futures.wait([wake], _PATIENCE)
            wake.cancel()
        if not (present := self._present()):
            raise ConnectionError(
                f"the cluster has had no worker for {_PATIENCE:g} seconds; scale it up, wait with "
                "client.wait_for_workers, and call again"
            )
        return present

    def _require_open(self) -> None:
        if self._client.status != "running":
            raise ConnectionError(
                f"the Dask client is {self._client.status}; load with an open one"
            )

    def _require_room(self, limit: float) -> None:
        source = self._source
        needed = source.count // self.count * (16 * word_count(source.norb) + source.dtype.itemsize)
        if needed > limit:
            raise TooLargeError(
                f"each of {self.count} workers would need at least {format_bytes(needed)} for its "
                f"shards, and one has only {format_bytes(int(limit))}; {_MORE_MEMORY}"
            )


def _is_stalled(worker: dict[str, Any]) -> bool:
    return worker["status"] == "paused" and not worker["metrics"]["task_counts"].get("executing")


def _answer(call: Callable[[Shards], Any], actor: Any) -> Any:
    """Runs on the holder. A call through the actor's proxy would leave the task's thread idle."""
    from distributed import get_worker

    return call(get_worker().state.actors[actor.key])
