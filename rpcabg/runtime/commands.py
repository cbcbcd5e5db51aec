"""Running the user's command for each message, in order, and never keeping the caller waiting."""

import os
import queue
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress

# In seconds: how long one command may run, and how long the end of a run waits for all that wait.
LONGEST_COMMAND, LONGEST_CLOSING = 30.0, 10.0
MOST_WAITING = 1000
POLL_SECONDS, STDERR = 0.05, 2


class CommandRunner:
    """Warnings name nothing of the command, since they are stored and it may hold a password."""

    def __init__(self, words: list[str], warn: Callable[[str], None]) -> None:
        self._words, self._warn = words, warn
        self._waiting: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        self._deadline = float("inf")
        self._thread = threading.Thread(target=self._work, name="rpcabg-command", daemon=True)
        self._thread.start()

    def send(self, message: bytes) -> None:
        if self._waiting.qsize() < MOST_WAITING:
            self._waiting.put(message)
        else:
            self._warn(f"{MOST_WAITING} alerts wait for the command, so further ones are dropped")

    def close(self) -> None:
        self._deadline = min(self._deadline, time.monotonic() + LONGEST_CLOSING)
        self._waiting.put(None)
        self._thread.join()

    def _work(self) -> None:
        for message in iter(self._waiting.get, None):
            if time.monotonic() > self._deadline:
                self._warn("the run has ended before the command got its last alerts")
            elif failure := self._run(message):
                self._warn(f"the command {failure}")

    def _run(self, message: bytes) -> str | None:
        try:
            # In a session of its own, Ctrl-C spares it, and its children can be stopped with it.
            process = subprocess.Popen(
                self._words, stdin=subprocess.PIPE, stdout=STDERR, start_new_session=True
            )
        except (OSError, ValueError) as error:
            return f"cannot be started ({getattr(error, 'strerror', None) or 'bad argument'})"
        limit = time.monotonic() + LONGEST_COMMAND
        unsent: bytes | None = message
        with process:
            while time.monotonic() < min(limit, self._deadline):
                with suppress(subprocess.TimeoutExpired):
                    process.communicate(unsent, POLL_SECONDS)
                    return (
                        f"failed with exit code {process.returncode}"
                        if process.returncode
                        else None
                    )
                unsent = None
            with suppress(OSError):
                if sys.platform != "win32":
                    os.killpg(process.pid, signal.SIGKILL)
            process.kill()
        return "took too long, and was stopped"
