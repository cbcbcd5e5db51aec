import os
import signal
from dataclasses import dataclass

import pytest
from clips import encode, write_frames

from rpcabg import cli as command_line
from rpcabg.batch.task import run_job
from rpcabg.evaluation.synthetic import render

# A shell starts background jobs with Ctrl-C ignored, which the commands under test would inherit.
signal.signal(signal.SIGINT, signal.default_int_handler)


# These test what is computed, which is the same on any number of threads. One takes a quarter less
# CPU time than two. A test that is about threads names their number.
ON_ONE_THREAD = {"background", "evaluation", "images", "masks", "motion", "objects", "solvers"}


@pytest.fixture(autouse=True)
def default_threads(request, monkeypatch):
    if request.path.parent.name in ON_ONE_THREAD or request.path.name == "test_checks.py":
        monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0}, raising=False)


@dataclass
class Run:
    code: int
    out: str
    err: str

    def fails_with(self, code, *words):
        """One line on stderr, which holds all the words."""
        lines = [line for line in self.err.splitlines() if not line.startswith("Compiling")]
        assert (self.code, len(lines)) == (code, 1), self.err
        assert lines[0].startswith("error: ") and "unexpected" not in lines[0]
        for word in words:
            assert str(word) in lines[0]


@pytest.fixture
def cli(tmp_path, monkeypatch, capfd):
    """The command line, run in a temporary folder. With `ok`, it must succeed."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("RPCABG_TRACEBACK", raising=False)

    def run(*arguments, ok=True):
        capfd.readouterr()
        result = Run(command_line.run(list(map(str, arguments))), *capfd.readouterr())
        assert not ok or result.code == 0, result.err
        return result

    return run


@pytest.fixture
def jobs_in_process(monkeypatch):
    """A batch job's own process takes longer to start than a small clip does to decompose."""
    monkeypatch.setattr(
        "rpcabg.batch.run.run_locally", lambda jobs, _: (run_job(job) for job in jobs)
    )


@pytest.fixture(scope="session")
def scene():
    return render(40, (96, 128))


@pytest.fixture(scope="session")
def video(scene, tmp_path_factory):
    return encode(tmp_path_factory.mktemp("video") / "clip.mp4", scene.frames)


@pytest.fixture(scope="session")
def sequence(scene, tmp_path_factory):
    folder = tmp_path_factory.mktemp("data") / "walk"
    write_frames(folder / "input", scene.frames, "in{:06d}.png")
    write_frames(folder / "groundtruth", scene.truth, "gt{:06d}.png")
    return folder
