"""The demo: the main job on a rendered video, scored against the truth it was rendered from."""

import threading
from pathlib import Path
from typing import Any

import numpy as np

from rpcabg.evaluation.metrics import Metrics
from rpcabg.evaluation.synthetic import Scene, render
from rpcabg.evaluation.truth import Truth
from rpcabg.jobs.decompose import decompose_into
from rpcabg.media.images.png import write_mask
from rpcabg.media.source import DEFAULT_RATE
from rpcabg.media.writing.encoder import Playback, write_video
from rpcabg.outputs.folder import OutputFolder
from rpcabg.outputs.manifest import numbered, read_record
from rpcabg.outputs.targets import files_of
from rpcabg.runtime.jit import on_first_compile
from rpcabg.runtime.parallel import Workers
from rpcabg.runtime.progress import Progress
from rpcabg.settings.table import Settings

VIDEO, TRUTH = "demo.mp4", "groundtruth/gt#.png"


def run_demo(out: Path, settings: Settings, progress: Progress) -> tuple[dict[str, Any], Metrics]:
    """An earlier demo is replaced without asking: it holds nothing of the user's."""
    outputs = {"masks", "preview", "report", *settings.outputs}
    settings = settings.updated({"outputs": list(outputs), "start": None, "end": None, "step": 1})
    scene, compiled = render(150, (240, 320)), threading.Event()
    with on_first_compile(compiled.set):
        record = _decompose(scene, out, settings, progress)
    if compiled.is_set():  # that run's time says nothing of the program's speed
        record = _decompose(scene, out, settings, progress)
    counts, _ = Truth(out).score(out, Workers())
    return record, counts.metrics()


def _decompose(scene: Scene, out: Path, settings: Settings, progress: Progress) -> dict[str, Any]:
    files = files_of(settings)
    files.names.append(VIDEO)
    files.patterns.append(TRUTH)
    overwrite = settings.overwrite or (read_record(out) or {}).get("command") == "demo"
    with OutputFolder(out, files, overwrite, []) as folder:
        timed = ((image, float(index / DEFAULT_RATE)) for index, image in enumerate(scene.frames))
        write_video(folder.partial / VIDEO, timed, Playback(DEFAULT_RATE))
        for number, truth in enumerate(scene.truth, 1):
            write_mask(folder.partial / numbered(TRUTH, number), truth * np.uint8(255))
        facts = decompose_into(folder, folder.partial / VIDEO, settings, progress)
        return folder.commit("demo", facts | {"input": str(out / VIDEO)})
