"""Performing runs on a Dask cluster: this machine's cores, or a scheduler that is already there."""

import logging
import pickle
import tempfile
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress

import dask.config
from dask.system import CPU_COUNT
from distributed import Client, Future, KilledWorker, LocalCluster, wait
from distributed.system import MEMORY_LIMIT

from controller.errors import InputError
from plant_sim.sweep.fingerprint import code_digest
from plant_sim.sweep.runs import Failure, Outcome, Run, perform_parcel

_LOOPBACK = "127.0.0.1"
# What a worker needs for a year's backtest with cvxpy and Numba loaded.
_WORKER_BYTES = 500_000_000
_CONNECT_S = 10
# How often to look for workers that have come or gone.
_LOOK_S = 1.0

# Dask reports every connection, and a traceback for every lost one. What matters reaches the user as an outcome.
for _name in ("distributed", "distributed.client", "tornado"):
    logging.getLogger(_name).setLevel(logging.CRITICAL)


def default_workers() -> int:
    return max(min(CPU_COUNT, MEMORY_LIMIT // _WORKER_BYTES), 1)


@contextmanager
def local_client(workers: int) -> Iterator[Client]:
    settings: dict[str, object] = {
        # A solver can hold the interpreter for minutes, and its worker must not be taken for dead meanwhile.
        "distributed.scheduler.worker-ttl": None,
        # These serve only the dashboard.
        "distributed.worker.profile.enabled": False,
        "distributed.scheduler.http.routes": [],
        "distributed.worker.http.routes": [],
    }
    with (
        tempfile.TemporaryDirectory(prefix="gridhelm-") as scratch,
        dask.config.set(settings | {"temporary-directory": scratch}),
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            memory_limit=0,
            host=_LOOPBACK,
            dashboard_address=None,
            # Dask opens an HTTP port even without a dashboard. It serves nothing, and must not take 8787.
            scheduler_kwargs={"dashboard": False, "dashboard_address": f"{_LOOPBACK}:0"},
            silence_logs=logging.CRITICAL,
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client


@contextmanager
def remote_client(address: str) -> Iterator[Client]:
    try:
        client = Client(address, timeout=_CONNECT_S)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"--scheduler {address}: cannot connect ({error}). Give a running scheduler's address, like tcp://HOST:8786."
        ) from None
    with client:
        yield client


def perform_on(
    client: Client, runs: Sequence[Run], say: Callable[[str], None]
) -> Generator[tuple[Run, Outcome], None, None]:
    """Each run with its outcome, as they finish. Dask gives a lost worker's run to another.

    Only as many are handed over as there are workers: Dask blames a worker's death on every task that it was
    given, and gives up on a task that has been blamed too often.
    """
    waiting, running, workers = deque(runs), dict[Future, Run](), -1
    while waiting or running:
        try:
            before, workers = workers, len(client.nthreads())
            if before and not workers:
                say("The cluster has no worker. Waiting for one.")
            while waiting and len(running) < max(workers, 1):
                run = waiting.popleft()
                running[_submit(client, run)] = run
            with suppress(TimeoutError, CancelledError):
                wait(list(running), _LOOK_S, "FIRST_COMPLETED")
            finished = [(running.pop(future), _outcome(future)) for future in list(running) if future.done()]
        except (OSError, CancelledError) as error:
            raise ConnectionError(f"the scheduler was lost ({error})") from None
        yield from finished


def _submit(client: Client, run: Run) -> Future:
    with warnings.catch_warnings():
        # Dask advises scattering large data, but scattered data dies with its worker.
        warnings.filterwarnings("ignore", "Sending large graph")
        return client.submit(perform_parcel, pickle.dumps(run), code_digest(), pure=False)


def _outcome(future: Future) -> Outcome:
    if future.cancelled():
        raise CancelledError("it cancelled a run")
    if (error := future.exception()) is None:
        return future.result()
    if isinstance(error, KilledWorker):
        return Failure("every worker that tried it died. Check their memory.")
    return Failure(f"a worker could not run it ({error!r}). Install the same gridhelm and plugins on each.")
