"""The report of a single run, written as the frames pass. Only summaries stay in memory."""

from collections import deque
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from rpcabg.arrays import Transform
from rpcabg.media.writing.encoder import Playback
from rpcabg.objects.events import event_finder
from rpcabg.objects.frames import TrackedFrame
from rpcabg.outputs.report import files, videos
from rpcabg.outputs.report.events import EventList
from rpcabg.outputs.report.frame_data import NO_OUTLINES, FrameData, outlines_of
from rpcabg.outputs.report.maps import HEAT_COLOURS, ID_COLOURS, SceneMaps
from rpcabg.outputs.report.objects import ObjectList
from rpcabg.outputs.report.run_page import write_run_page
from rpcabg.outputs.report.timeline import Timeline
from rpcabg.outputs.targets import Target
from rpcabg.outputs.writers import Writer
from rpcabg.pipeline.result import FrameResult


class _Unsettled(NamedTuple):
    """What is kept of a frame until the tracker has decided on its objects."""

    position: int
    frame: TrackedFrame
    source: str
    transform: Transform
    outlines: str


class ReportWriter(Writer):
    def __init__(self, target: Target) -> None:
        form, settings, playback = target.form, target.settings, target.form.playback
        self._target, self._settings = target, settings
        self._shape, self._playback = form.grid.full, playback
        self._folder, self._rate = target.folder / files.FOLDER, videos.player_rate(playback.rate)
        self._size = videos.player_shape(self._shape, playback.pixel_aspect)
        played = replace(
            target,
            form=replace(
                form, playback=Playback(self._rate, gamut=playback.gamut), encoder_threads=1
            ),
        )
        self._videos = (
            videos.PlayerInput(played, self._folder / files.INPUT_VIDEO, self._size),
            videos.PlayerBackground(played, self._folder / files.BACKGROUND_VIDEO, self._size),
        )
        self._frames, self._timeline = FrameData(self._save), Timeline()
        self._events = EventList(event_finder(settings, form.layout))
        self._maps = SceneMaps(form.levels, playback.pixel_aspect)
        self._unsettled: deque[_Unsettled] = deque()
        self._objects = ObjectList(target)
        self._count, self._last_time, self._camera_moves = 0, 0.0, False

    def prepare(self, result: FrameResult) -> tuple[list[Any], str]:
        outlines = outlines_of(result.mask_bytes) if result.covered else NO_OUTLINES
        return [video.prepare(result) for video in self._videos], outlines

    def write(self, result: FrameResult, prepared: tuple[list[Any], str]) -> None:
        pictures, outlines = prepared
        for video, picture in zip(self._videos, pictures, strict=True):
            video.write(result, picture)
        frame = result.tracked
        self._timeline.add(frame.time, result.covered)
        self._maps.add_mask(self._count, result)
        source = Path(result.frame.name).name
        self._unsettled.append(_Unsettled(self._count, frame, source, result.transform, outlines))
        self._count, self._last_time = self._count + 1, frame.time
        self._camera_moves |= frame.to_scene is not None
        while self._unsettled and self._unsettled[0].frame.is_settled:
            self._add(self._unsettled.popleft())

    def finish(self) -> None:
        while self._unsettled:
            self._add(self._unsettled.popleft())
        self._frames.flush()
        for video in self._videos:
            video.finish()
        for name in (files.STYLE, *files.SCRIPTS):
            (self._folder / name).write_bytes(files.read_asset(name).encode())
        read = partial(videos.read_pictures, self._folder / files.INPUT_VIDEO, self._rate)
        pictured = {
            "events": self._events.save_pictures(read, self._shape, self._save),
            "maps": self._maps.save_pictures(self._save),
        }
        form = self._target.form
        write_run_page(self._target.path, form, self._facts() | pictured)

    def close(self) -> None:
        with closing(self._videos[0]):
            self._videos[1].close()

    def _add(self, settled: _Unsettled) -> None:
        position, frame = settled.position, settled.frame
        self._frames.add(frame, settled.source, settled.outlines)
        self._events.add(position, frame)
        self._maps.add_objects(position, frame, settled.transform)
        self._objects.add(position, frame)

    def _save(self, name: str, content: bytes) -> None:
        (self._folder / name).write_bytes(content)
        self._target.publish(f"{files.FOLDER}/{name}")

    def _facts(self) -> dict[str, Any]:
        return {
            "folder": files.FOLDER,
            "method": self._settings.method,
            "cameraMoves": self._camera_moves,
            "width": self._shape[1],
            "height": self._shape[0],
            "frameCount": self._count,
            "rate": float(self._playback.rate),
            "start": self._timeline.starts[0],
            "end": self._last_time + float(1 / self._playback.rate),
            "videos": {"input": files.INPUT_VIDEO, "background": files.BACKGROUND_VIDEO},
            "videoRate": float(self._rate),
            "videoSize": self._size[::-1],
            "frameFiles": self._frames.files,
            "timeline": {"starts": self._timeline.starts, "peaks": self._timeline.peaks},
            "hasObjects": "objects" in self._settings.outputs,
            "batchPage": self._target.form.batch_page,
            "eventCount": self._events.count,
            "hasClips": "clips" in self._settings.outputs,
            "mapCount": self._maps.count,
            **self._objects.finish(),
            "idColours": ID_COLOURS,
            "heatColours": HEAT_COLOURS[::17].tolist(),
        }
