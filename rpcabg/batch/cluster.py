"""Jobs on a Dask cluster whose workers see the same paths. Dask reruns a lost worker's job."""

import logging
from collections.abc import Generator
from dataclasses import replace
from pathlib import Path

from rpcabg.batch.local import with_share
from rpcabg.batch.task import Job, Outcome, run_job
from rpcabg.errors import RpcabgError, describe

CONNECT_SECONDS = 10
WORKER_SECONDS = 60


def run_on_cluster(jobs: list[Job], address: str) -> Generator[Outcome, None, None]:
    try:
        from distributed import Client, as_completed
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
        try:
            client.wait_for_workers(1, WORKER_SECONDS)
        except TimeoutError:
            raise RpcabgError(f"{address}: the cluster has no workers") from None
        futures = {client.submit(_work, _with_full_paths(job), pure=False): job for job in jobs}
        for future in as_completed(futures, loop=client.loop):
            sequence = futures.pop(future).sequence
            try:
                yield future.result()
            except Exception as error:
                yield Outcome(sequence.name, error=f"{sequence.footage}: {describe(error)}")


def _with_full_paths(job: Job) -> Job:
    """Workers have working folders of their own."""
    roi = job.settings.roi and str(Path(job.settings.roi).absolute())
    sequence = replace(job.sequence, footage=job.sequence.footage.absolute())
    return Job(sequence, job.out.absolute(), replace(job.settings, roi=roi))


def _work(job: Job) -> Outcome:
    from distributed import get_worker

    return run_job(with_share(job, get_worker().state.nthreads))
