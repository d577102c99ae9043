"""A workspace whose strips run on a Dask cluster."""

import pickle
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import cloudpickle
from distributed import Client, KilledWorker

from landalloc.errors import InputError
from landalloc.runtime.strips import Item, Output
from landalloc.runtime.workspace import RunWorkspace, memory_bytes, scratch_folder

_PATIENCE = 20  # seconds without any worker before a run gives up


class ClusterWorkspace(RunWorkspace):
    """Steps only write whole rows that are theirs alone, so Dask may safely repeat those of a lost worker."""

    shares_stores = True

    def __init__(self, client: Any, scratch: Path, memory: float) -> None:
        threads = client.nthreads()
        super().__init__(scratch, max(threads.values()), memory)
        self.client, self.threads, self.largest_in_memory = client, sum(threads.values()), 0

    def _spread(self, step: Callable[[Item], Output], items: Sequence[Item]) -> Iterator[Output]:
        packed, waiting = cloudpickle.dumps(step), deque[Any]()
        try:
            for item in items:
                waiting.append(self.client.submit(_unpacked, packed, cloudpickle.dumps(item), pure=False))
                if len(waiting) > 4 * self.threads:
                    yield self._result(waiting.popleft())
            while waiting:
                yield self._result(waiting.popleft())
        except KilledWorker:
            raise InputError(
                "Workers keep dying on one strip. Give them more memory, or lower --memory."
            ) from None
        finally:
            self.client.cancel(list(waiting))

    def _result(self, future: Any) -> Any:
        while True:
            try:
                return future.result(timeout=_PATIENCE)
            except TimeoutError:
                _require_workers(self.client)


def _unpacked(step: bytes, item: bytes) -> Any:
    return pickle.loads(step)(pickle.loads(item))


def _require_workers(client: Any) -> None:
    try:
        client.wait_for_workers(1, timeout=_PATIENCE)
    except TimeoutError:
        raise InputError(
            f"The scheduler has no workers. Start one with: dask worker {client.scheduler.address}"
        ) from None


@contextmanager
def cluster_workspace(scratch: Path | None, scheduler: str, memory: str | float) -> Iterator[RunWorkspace]:
    try:
        client = Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        remedy = "Start one with: dask scheduler"
        raise InputError(f"No Dask scheduler answers at {scheduler} ({error}). {remedy}") from None
    with scratch_folder(scratch) as folder, client:
        _require_workers(client)
        if blind := [address for address, sees in client.run(folder.is_dir).items() if not sees]:
            remedy = "Put --out on storage that all share, at the same path."
            raise InputError(f"The worker {blind[0]} cannot see {folder.parent}. {remedy}")
        yield ClusterWorkspace(client, folder, memory_bytes(memory))
