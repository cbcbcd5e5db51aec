"""Jobs on a Dask cluster whose workers see the same paths. Dask reruns a lost worker's job.

Dask cannot stop a running task: it only marks it as cancelled, also when the client dies. So a job
looks at that mark as it works, and unwinds as it would on Ctrl-C.
"""

import logging
import pickle
import time
from collections.abc import Callable, Generator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from rpcabg.batch.local import with_share
from rpcabg.batch.task import Job, Outcome, run_job
from rpcabg.errors import RpcabgError, describe
from rpcabg.runtime.interrupts import stopping_when
from rpcabg.settings.config import with_files
from rpcabg.version import __version__

CONNECT_SECONDS = 10
WORKER_SECONDS = 60
STOP_SECONDS = 30
POLL_SECONDS = 0.2

_log = logging.getLogger(__name__)


def run_on_cluster(jobs: list[Job], address: str) -> Generator[Outcome, None, None]:
    try:
        from distributed import Client
    except ImportError:
        raise RpcabgError(
            "--scheduler needs Dask: install rpcabg with its 'cluster' extra"
        ) from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise RpcabgError(f"{address}: no Dask scheduler answers ({error})") from None
    with client:
        if trouble := _wait_for_workers(client, address):
            raise RpcabgError(trouble)
        mismatch, work = _for_workers(__version__)
        for worker, found in client.run(mismatch, on_error="ignore").items():
            if found:
                raise RpcabgError(f"{worker}: {found}")
        futures = {
            client.submit(work, pickle.dumps(_with_full_paths(job)), pure=False): job
            for job in jobs
        }
        try:
            yield from _outcomes(client, address, futures)
        finally:
            if futures:
                with suppress(Exception):  # a cluster that is gone has nothing to stop
                    _stop(client, list(futures))


def _outcomes(client: Any, address: str, futures: dict[Any, Job]) -> Generator[Outcome, None, None]:
    """Each job's outcome as it arrives. `futures` keeps those that have not."""
    while futures:
        for future in [future for future in futures if future.done()]:
            try:
                outcome = future.result(WORKER_SECONDS)
            except Exception as error:
                lost = future.cancelled() or isinstance(error, TimeoutError)
                outcome = f"{address}: the cluster lost the job" if lost else describe(error)
            yield _named(futures.pop(future), outcome)
        if futures and (trouble := _wait_for_workers(client, address)):
            yield from (_named(job, trouble) for job in futures.values())
            return
        time.sleep(POLL_SECONDS * bool(futures))


def _named(job: Job, outcome: Outcome | str) -> Outcome:
    if isinstance(outcome, Outcome):
        return outcome
    return Outcome(job.sequence.name, error=f"{job.sequence.footage}: {outcome}")


def _wait_for_workers(client: Any, address: str) -> str | None:
    """What is wrong, if none comes."""
    try:
        if not client.nthreads():
            _log.warning("warning: %s: no workers; waiting %d s for one", address, WORKER_SECONDS)
            client.wait_for_workers(1, WORKER_SECONDS)
    except TimeoutError:
        return f"{address}: the cluster has no workers"
    except Exception:  # which one depends on how far the client has got in closing
        return f"{address}: the scheduler no longer answers"
    return None


def _stop(client: Any, futures: list[Any]) -> None:
    """Returns when the jobs have cleaned up, so that nothing is written after our exit."""
    keys, deadline = {future.key for future in futures}, time.monotonic() + STOP_SECONDS

    def is_busy(dask_worker: Any) -> bool:
        return any(task.key in keys for task in dask_worker.state.executing)

    client.cancel(futures)
    while any(client.run(is_busy, on_error="ignore").values()) and time.monotonic() < deadline:
        time.sleep(POLL_SECONDS)


def _for_workers(version: str) -> tuple[Callable[[], str | None], Callable[[bytes], Any]]:
    """Nested functions travel as code, so these run with any rpcabg on the worker, or none."""

    def mismatch() -> str | None:
        try:
            from rpcabg.version import __version__ as found
        except ImportError:
            return f"this worker has no rpcabg; install version {version} there"
        if found != version:
            return f"this worker has rpcabg {found}, and the client {version}; install the same"
        return None

    def work(job: bytes) -> Any:
        import pickle

        if found := mismatch():  # it may have joined later
            return found
        from rpcabg.batch.cluster import work_on

        return work_on(pickle.loads(job))

    return mismatch, work


def work_on(job: Job) -> Outcome:
    from distributed import get_worker

    worker = get_worker()
    task = worker.state.tasks[worker.get_current_task()]

    def unwanted() -> bool:
        closing = worker.status.name in ("closing", "closed")
        return closing or task.state in ("cancelled", "released", "forgotten")

    with stopping_when(unwanted):
        return run_job(with_share(job, worker.state.nthreads))


def _with_full_paths(job: Job) -> Job:
    """Workers have working folders of their own."""
    sequence = replace(job.sequence, footage=job.sequence.footage.absolute())
    return Job(sequence, job.out.absolute(), with_files(job.settings, Path.absolute))
