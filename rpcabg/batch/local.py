"""Jobs on this machine. Each has a process of its own, so a crash or a kill costs one job."""

import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Generator
from contextlib import suppress
from dataclasses import replace
from multiprocessing.connection import Connection, wait
from typing import Any

from rpcabg.batch.task import Job, Outcome, run_job
from rpcabg.runtime.heap import share_one_heap
from rpcabg.runtime.interrupts import unwind_on_signals
from rpcabg.runtime.parallel import available_cores


def run_locally(jobs: list[Job], at_once: int) -> Generator[Outcome, None, None]:
    at_once = min(at_once, len(jobs))
    spawning = multiprocessing.get_context("spawn")
    waiting = deque(with_share(job, at_once) for job in jobs)
    running: dict[Any, tuple[Job, Any]] = {}
    try:
        while waiting or running:
            while waiting and len(running) < at_once:
                job, (receiver, sender) = waiting.popleft(), spawning.Pipe(duplex=False)
                process = spawning.Process(target=_work, args=(job, sender))
                process.start()
                sender.close()
                running[receiver] = job, process
            for ready in wait(list(running)):
                yield _collect(ready, *running.pop(ready))
    finally:
        for _, process in running.values():
            process.terminate()
        for _, process in running.values():
            process.join()


def with_share(job: Job, sharers: int) -> Job:
    """The job with its part of the threads and of a given memory budget."""
    threads, memory = job.settings.threads or available_cores(), job.settings.memory
    shared = replace(
        job.settings, threads=max(1, threads // sharers), memory=memory and memory // sharers
    )
    return replace(job, settings=shared)


def _collect(receiver: Any, job: Job, process: Any) -> Outcome:
    outcome: Outcome | None = None
    with receiver, suppress(EOFError, OSError):
        outcome = receiver.recv()
    process.join()
    cause = f"{job.sequence.footage}: its process was killed (code {process.exitcode})"
    return outcome or Outcome(job.sequence.name, error=cause)


def _work(job: Job, sender: Connection) -> None:
    unwind_on_signals()
    share_one_heap()
    threading.Thread(target=_stop_with_parent, daemon=True).start()
    with suppress(KeyboardInterrupt, BrokenPipeError):
        sender.send(run_job(job))


def _stop_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os.kill(os.getpid(), signal.SIGTERM)
